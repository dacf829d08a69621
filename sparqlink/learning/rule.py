"""A rule as a weighted sum of comparisons, and the query and the job that spell it."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from sparqlink.errors import SparqlinkError
from sparqlink.formats.names import named_node
from sparqlink.jobs import Input, Job
from sparqlink.jobs.selection.cardinality import LIMITED_ENDS
from sparqlink.learning.profiles import Path
from sparqlink.measures import MEASURES, cleaners
from sparqlink.prefixes import PREFIXES


class Cleaner(NamedTuple):
    sparql: str
    function: Callable[[str], str]


_NO_WORD = re.compile(r"\W")
_NO_CODE = re.compile(r"(^| )\D*( |$)|\W")
_NO_KEY = re.compile(r"^[\W0]+|\.0+$|\W")
CLEANERS = {
    "none": Cleaner("{}", str),
    "fold": Cleaner("link:fold({})", cleaners.fold),
    "compact": Cleaner(r'REPLACE(link:fold({}), "\\W", "")', lambda text: _NO_WORD.sub("", cleaners.fold(text))),
    "codes": Cleaner(
        r'REPLACE(link:fold({}), "(^| )\\D*( |$)|\\W", "")', lambda text: _NO_CODE.sub("", cleaners.fold(text))
    ),
    # What is left of a code that was read as a number: 01427, 1427 and 1427.0 are one key.
    "key": Cleaner(
        r'REPLACE(link:fold({}), "^[\\W0]+|\\.0+$|\\W", "")', lambda text: _NO_KEY.sub("", cleaners.fold(text))
    ),
    "sortWords": Cleaner("link:sortWords(link:fold({}))", lambda text: cleaners.sort_words(cleaners.fold(text))),
    "stripBrackets": Cleaner(
        "link:stripBrackets(link:fold({}))", lambda text: cleaners.strip_brackets(cleaners.fold(text))
    ),
    "number": Cleaner("link:number({})", lambda text: str(cleaners.first_number(text))),
}
_LOCAL_NAME = re.compile(r"[A-Za-z0-9_]+(-[A-Za-z0-9_]+)*")


@dataclass(frozen=True)
class Comparison:
    """One term of the score, from 0 to 1. A distance d counts as 1 / (1 + d / scale)."""

    source: tuple[Path, ...]
    target: tuple[Path, ...]
    measure: str
    cleaner: str = "none"
    tokenizer: str | None = None
    scale: float = 1.0
    weight: float = 1.0
    optional: tuple[bool, bool] = (True, True)
    """Whether a source, and a target, may lack the value and still be linked."""

    def __post_init__(self) -> None:
        _require("measure", self.measure, [name for name in MEASURES if name != "minkowski"])
        _require("cleaner", self.cleaner, list(CLEANERS))
        MEASURES[self.measure].parameter(self.tokenizer)
        if not (0 < self.scale < math.inf and 0 < self.weight < math.inf):
            raise SparqlinkError(f"a weight and a scale are positive numbers, not {self.weight} and {self.scale}")
        for paths in (self.source, self.target):
            if not (all(paths) and 1 <= len(paths) <= 1 + (self.measure == "haversine")):
                raise SparqlinkError(f"link:{self.measure} cannot compare {paths}: give it one property of each side")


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
        """The inverse of `dataclasses.asdict`, also after a trip through JSON."""
        try:
            return cls(**{**fields, "comparisons": tuple(map(_comparison, fields["comparisons"]))})
        except (TypeError, KeyError, ValueError) as error:
            raise SparqlinkError(f"this does not describe a rule: {error}") from None

    def query(self) -> str:
        names = _Names(self)
        total = sum(each.weight for each in self.comparisons)
        terms = [_term(replace(each, weight=each.weight / total), self.missing, names) for each in self.comparisons]
        lines = [
            *(f"PREFIX {prefix}: <{namespace}>" for namespace, prefix in names.declared.items()),
            "SELECT ?source ?target ?score WHERE {",
            *_side("?source", self.source_graph, self.source_class, 0, names),
            *_side("?target", self.target_graph, self.target_class, 1, names),
            *(["  FILTER(?source != ?target)"] if self.source_graph == self.target_graph else []),
            "  BIND(",
            *(f"    {'+' if at else ' '} {term}" for at, term in enumerate(terms)),
            "    AS ?score)",
            f"  FILTER(?score >= {_decimal(min(self.threshold, _highest(self.comparisons)))})",
            "}",
        ]
        return "\n".join(lines) + "\n"

    def job(self, graph: str, inputs: Sequence[Input] = ()) -> Job:
        return Job(graph=graph, query=self.query(), cardinality=self.cardinality, input=tuple(inputs))


def check_cardinality(name: str) -> None:
    _require("cardinality", name, list(LIMITED_ENDS))


def _require(name: str, value: object, choices: list[str]) -> None:
    if value not in choices:
        raise SparqlinkError(f"there is no {name} {value!r} in a rule: choose from {', '.join(choices)}")


def _comparison(fields: Mapping[str, Any]) -> Comparison:
    paths = {side: tuple(map(tuple, fields[side])) for side in ("source", "target")}
    source, target = fields.get("optional", (True, True))
    return Comparison(**{**fields, **paths, "optional": (bool(source), bool(target))})


class _Names:
    """The variable of each property, whether it is optional, and short forms of IRIs."""

    def __init__(self, rule: Rule) -> None:
        self.declared: dict[str, str] = {}
        self.variables: tuple[dict[Path, str], dict[Path, str]] = {}, {}
        self.required: set[str] = set()
        self.patterns: dict[str, str] = {}
        for side, type in enumerate((rule.source_class, rule.target_class)):
            for each in rule.comparisons:
                for path in (each.source, each.target)[side]:
                    variable = self._variable(side, path)
                    self.patterns[variable] = f"{'/'.join(map(self.short, path))} {variable}"
                    self.required.update([] if each.optional[side] else [variable])
            if type is not None:
                self.short(type)

    def _variable(self, side: int, path: Path) -> str:
        known = self.variables[side]
        if path not in known:
            last = cleaners.local_name(path[-1]) if isinstance(path[-1], str) else ""
            stem = re.sub(r"[^A-Za-z0-9]+", "_", cleaners.fold(last)).strip("_") or "value"
            spellings = (f"?{'st'[side]}_{stem}{count if count > 1 else ''}" for count in range(1, len(known) + 2))
            known[path] = next(name for name in spellings if name not in known.values())
        return known[path]

    def short(self, iri: str) -> str:
        iri = named_node(iri, "a property or class").value
        cut = max(map(iri.rfind, "#/:")) + 1
        namespace, local = iri[:cut], iri[cut:]
        if not _LOCAL_NAME.fullmatch(local):
            return f"<{iri}>"
        standard = next((prefix for prefix, known in PREFIXES.items() if known == namespace), None)
        return f"{standard or self.declared.setdefault(namespace, f'ns{len(self.declared) + 1}')}:{local}"


def _side(subject: str, graph: str, type: str | None, side: int, names: _Names) -> Iterator[str]:
    variables = names.variables[side].values()
    required = [] if type is None else [f"a {names.short(type)}"]
    required += [names.patterns[variable] for variable in variables if variable in names.required]
    yield f"  GRAPH {named_node(graph)} {{"
    if required:
        yield f"    {subject} {' ; '.join(required)} ."
    else:
        yield f"    {{ SELECT DISTINCT {subject} {{ {subject} ?property ?value }} }}"
    for variable in variables:
        if variable not in names.required:
            yield f"    OPTIONAL {{ {subject} {names.patterns[variable]} }}"
    yield "  }"


def _term(comparison: Comparison, missing: float, names: _Names) -> str:
    source = [names.variables[0][path] for path in comparison.source]
    target = [names.variables[1][path] for path in comparison.target]
    certain = names.required.issuperset(source + target)
    if len(source) != len(target):
        source, target = _as_wkt(source), _as_wkt(target)
    arguments = [CLEANERS[comparison.cleaner].sparql.format(value) for value in source + target]
    tokenizer = [] if comparison.tokenizer is None else [f'"{comparison.tokenizer}"']
    call = f"link:{comparison.measure}({', '.join(arguments + tokenizer)})"
    if MEASURES[comparison.measure].distance:
        certain = False  # a value that is there may still be no number
        call = f"link:similarity({call}{'' if comparison.scale == 1 else f' / {_decimal(comparison.scale)}'})"
    call = call if certain else f"COALESCE({call}, {_decimal(missing)})"
    return call if comparison.weight == 1 else f"{_decimal(round(comparison.weight, 4))} * {call}"


def _as_wkt(variables: list[str]) -> list[str]:
    if len(variables) == 1:
        return variables
    return [f'CONCAT("POINT(", STR({variables[1]}), " ", STR({variables[0]}), ")")']


def _highest(comparisons: Sequence[Comparison]) -> float:
    """A threshold that a perfect pair reaches, though the written weights are rounded and so is their sum."""
    return 1.0 if len(comparisons) == 1 else 0.999


def _decimal(number: float) -> str:
    return f"{number:.6g}"
