"""A rule as a weighted sum of comparisons. The learner and the workbench's form both make one."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from sparqlink.errors import SparqlinkError
from sparqlink.jobs.selection.cardinality import LIMITED_ENDS
from sparqlink.jobs.selection.policy import Clusters
from sparqlink.measures import HELPERS, MEASURES
from sparqlink.measures.cleaners import plain_texts
from sparqlink.measures.spellings import phone

Path = tuple[str, ...]
"""The predicates that lead from a resource to a value."""


class Cleaner(NamedTuple):
    sparql: str
    function: Callable[[list[str]], Sequence[str | None]]
    """It does the same to a list of texts."""


def _cleaner(*names: str, without: str = "") -> Cleaner:
    """Apply `link:` functions in turn, and remove a pattern. That lists its characters, since Python and Oxigraph
    differ on what `\\w` and `\\d` hold."""
    sparql, unwanted = "{}", re.compile(without)
    for name in names:
        sparql = f"link:{name}({sparql})"

    def clean(texts: Any) -> Any:
        for name in names:
            texts = plain_texts(texts) if name == "plain" else list(map(HELPERS[name].function, texts))
        texts = [None if text is None else str(text) for text in texts] if "number" in names else texts
        return [text and unwanted.sub("", text) for text in texts] if without else texts

    return Cleaner(f'REPLACE({sparql}, "{without}", "")' if without else sparql, clean)


_PAIR = "^[(]?([-0-9.]+), ?([-0-9.]+)[)]?$"
CLEANERS = {
    "none": _cleaner(),
    **{name: _cleaner(name) for name in ("fold", "plain", "company", "address", "phone", "number")},
    "compact": _cleaner("plain", without=" "),
    "latin": _cleaner("latin", "plain"),
    "codes": _cleaner("fold", without="(^| )[^0-9]*( |$)|[^a-z0-9]"),
    # What is left of a code that was read as a number: 01427, 1427 and 1427.0 are one key.
    "key": _cleaner("fold", without="^[^a-z1-9]+|[.]0+$|[^a-z0-9]"),
    "sortWords": _cleaner("fold", "sortWords"),
    "stripBrackets": _cleaner("fold", "stripBrackets"),
    "day": Cleaner(
        'REPLACE(link:plain(REPLACE(STR({}), "[T ][0-9]+:.*|Z$", "")), "(^| )0", "$1")',
        lambda texts: [
            re.sub("(^| )0", r"\1", text) for text in plain_texts([re.sub("[T ][0-9]+:.*|Z$", "", t) for t in texts])
        ],
    ),
    "point": Cleaner(
        f'REPLACE(STR({{}}), "{_PAIR}", "POINT($2 $1)")',
        lambda texts: [re.sub(_PAIR, r"POINT(\2 \1)", t) for t in texts],
    ),
    "localPhone": Cleaner(
        'REPLACE(link:phone({}), "^.*(.......)$", "$1")',
        lambda texts: [digits and digits[-7:] for digits in map(phone, texts)],
    ),
}
JOINED = ("columns", "parts", "literals", "names", "values")
"""The ways to make one text of several values: of those columns that are filled; of columns that all must be; and
of any number of literals, of the local names of IRIs, or of both."""
TESTS = ("common", "same", "swapped", "reordered", "close")


@dataclass(frozen=True)
class Level:
    """A degree of agreement, and the share of its comparison's weight that it counts.

    Two values are the `same`, or the same and `common`. One may stand in another column of the other side
    (`swapped`; with the bound 2, both must), or have its words `reordered`. They are `close` if the comparison's
    measure meets the bound.
    """

    test: str
    bound: float = 0.0
    share: float = 1.0

    def __post_init__(self) -> None:
        _require("test", self.test, TESTS)
        if not (math.isfinite(self.bound) and math.isfinite(self.share)):
            raise SparqlinkError(f"the bound and the share of a level are numbers, not {self.bound} and {self.share}")


@dataclass(frozen=True)
class Comparison:
    """One term of the score. It counts the share of the first level that holds, or else one from `low` to `high` as
    the similarity goes from 0 to 1. A distance d has the similarity 1 / (1 + d / scale)."""

    source: tuple[Path, ...]
    target: tuple[Path, ...]
    measure: str
    cleaner: str = "none"
    tokenizer: str | None = None
    scale: float = 1.0
    weight: float = 1.0
    optional: tuple[bool, bool] = (True, True)
    """Whether a source, and a target, may lack the value and still be linked."""
    joined: str | None = None
    """How the values of several paths, or with no path those of the whole record, become one text."""
    emptied: bool = False
    """Whether cleaning leaves nothing of some values, which then count as missing."""
    levels: tuple[Level, ...] = ()
    low: float = 0.0
    high: float = 1.0
    common: tuple[str, ...] = ()
    swapped: tuple[tuple[Path, ...], ...] = ()
    """The cleaned values and each side's other column, for the levels of those names."""
    several: tuple[tuple[Path, ...], ...] = ()
    """In a rule for several sources, its paths in each. Then `swapped` has an entry for each too."""

    def __post_init__(self) -> None:
        _require("measure", self.measure, [name for name in MEASURES if name not in ("minkowski", "neighbours")])
        _require("cleaner", self.cleaner, list(CLEANERS))
        MEASURES[self.measure].parameter(self.tokenizer)
        if not (0 < self.scale < math.inf and 0 < self.weight < math.inf):
            raise SparqlinkError(f"a weight and a scale are positive numbers, not {self.weight} and {self.scale}")
        if self.joined is not None:
            _require("kind of values", self.joined, JOINED)
        tests = [each.test for each in self.levels]
        if "common" in tests[1:] or (tests[:1] == ["common"] and tests[1:2] != ["same"]):
            raise SparqlinkError(f'the level "common" comes first, and "same" after it, not {tests}')
        if "swapped" in tests and len(self.swapped) < 2:
            raise SparqlinkError('the level "swapped" needs the other column of each side')
        fewest = int(self.joined not in JOINED[2:])
        most = math.inf if self.joined else 1 + (self.measure == "haversine")
        for paths in (self.source, self.target):
            if not (all(paths) and fewest <= len(paths) <= most):
                raise SparqlinkError(f"link:{self.measure} cannot compare {paths}: give it one property of each side")

    @property
    def is_stepped(self) -> bool:
        """Whether only its levels count, and not the similarity itself."""
        return self.low == self.high


@dataclass(frozen=True)
class Block:
    """One way in which a pair comes to be scored: it has the same values in all of some comparisons, or with a `floor`
    its one comparison reaches that similarity."""

    comparisons: tuple[Comparison, ...]
    floor: float | None = None


@dataclass(frozen=True)
class Rule:
    """Link two resources when the weighted mean of the comparisons reaches the threshold."""

    source_graph: str
    target_graph: str
    comparisons: tuple[Comparison, ...]
    threshold: float
    cardinality: str = "one-to-one"
    source_class: str | None = None
    target_class: str | None = None
    missing: float = 0.0
    """What a comparison counts when a value is missing."""
    excluded: tuple[tuple[str, ...], tuple[str, ...]] = ((), ())
    """Classes of the source graph, and of the target graph, whose resources are not linked. "" stands for no class."""
    unshared: bool = False
    """Leave out the resources that both graphs describe under one IRI, which are matched already."""
    margin: float | None = None
    clusters: Clusters = False
    blocks: tuple[Block, ...] = ()
    """If there are any, a pair must be in one of them. That lets indexes find the pairs to score."""
    placeholders: tuple[tuple[str, str, tuple[str, ...]], ...] = ()
    """Each is a graph, a predicate, and those of its values that count as missing."""
    several: tuple[tuple[str, str | None], ...] = ()
    """Graphs, each with a class or None, that are read as one in place of the source and the target graph."""
    duplicate_free: tuple[str, ...] = ()
    neighbours: float | None = None
    """If given, a pair also passes when `link:neighbours` reaches this, by the job's own links."""

    def __post_init__(self) -> None:
        check_cardinality(self.cardinality)
        if not self.comparisons:
            raise SparqlinkError("a rule needs a comparison: choose a pair of properties")
        if not 0 < self.threshold <= 1:
            raise SparqlinkError(f"a rule's threshold is above 0 and at most 1, not {self.threshold}")
        if not 0 <= self.missing < self.threshold:
            raise SparqlinkError(f"a missing value counts from 0 to less than the threshold, not {self.missing}")

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> Self:
        """Invert `dataclasses.asdict`, also after a trip through JSON."""
        try:
            known = {name: _frozen(value) for name, value in fields.items() if name not in ("blocking", "floor")}
            known["comparisons"] = tuple(map(_comparison, fields["comparisons"]))
            blocks = fields.get("blocks", ())
            known["blocks"] = tuple(Block(tuple(map(_comparison, b["comparisons"])), b["floor"]) for b in blocks)
            return cls(**known)
        except (TypeError, KeyError, ValueError, AttributeError) as error:
            raise SparqlinkError(f"this does not describe a rule: {error}") from None


def check_cardinality(name: str) -> None:
    _require("cardinality", name, list(LIMITED_ENDS))


def _require(name: str, value: object, choices: Sequence[str]) -> None:
    if value not in choices:
        raise SparqlinkError(f"there is no {name} {value!r} in a rule: choose from {', '.join(choices)}")


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value


def _comparison(fields: Mapping[str, Any]) -> Comparison:
    known = {name: _frozen(value) for name, value in fields.items()}
    source, target = fields.get("optional", (True, True))
    levels = tuple(Level(**level) for level in fields.get("levels", ()))
    known.update(levels=levels, optional=(bool(source), bool(target)))
    return Comparison(**known)
