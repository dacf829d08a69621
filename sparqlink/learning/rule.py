"""A rule as a weighted sum of comparisons, and the query and the job that spell it."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from sparqlink.errors import SparqlinkError
from sparqlink.formats.names import named_node
from sparqlink.jobs.inputs.declaration import Input
from sparqlink.jobs.job import Job
from sparqlink.jobs.selection.cardinality import LIMITED_ENDS
from sparqlink.jobs.selection.policy import Clusters
from sparqlink.learning.profiles import Path
from sparqlink.measures import MEASURES, cleaners
from sparqlink.prefixes import PREFIXES


class Cleaner(NamedTuple):
    sparql: str
    function: Callable[[str], str]


def _without(pattern: str, cleaner: str = "fold") -> Cleaner:
    """The patterns list their characters, since Python and Oxigraph differ on what `\\w` and `\\d` hold."""
    clean, unwanted = getattr(cleaners, cleaner), re.compile(pattern)
    return Cleaner(f'REPLACE(link:{cleaner}({{}}), "{pattern}", "")', lambda text: unwanted.sub("", clean(text)))


CLEANERS = {
    "none": Cleaner("{}", str),
    "fold": Cleaner("link:fold({})", cleaners.fold),
    "compact": _without(" ", "plain"),
    "codes": _without("(^| )[^0-9]*( |$)|[^a-z0-9]"),
    # What is left of a code that was read as a number: 01427, 1427 and 1427.0 are one key.
    "key": _without("^[^a-z1-9]+|[.]0+$|[^a-z0-9]"),
    "sortWords": Cleaner("link:sortWords(link:fold({}))", lambda text: cleaners.sort_words(cleaners.fold(text))),
    "stripBrackets": Cleaner(
        "link:stripBrackets(link:fold({}))", lambda text: cleaners.strip_brackets(cleaners.fold(text))
    ),
    "number": Cleaner("link:number({})", lambda text: str(cleaners.first_number(text))),
}
JOINED = {
    "literals": ("STR(?value)", "isLiteral(?value)"),
    "names": ("link:localName(?value)", "isIRI(?value)"),
    "values": ("IF(isIRI(?value), link:localName(?value), STR(?value))", "(isIRI(?value) || isLiteral(?value))"),
}
"""The kinds of values that can be joined into one text: how each is spelled there, and the test for it."""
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
    joined: str | None = None
    """Compare one text that joins this kind of values: those of all the paths, or with no path of the whole record."""

    def __post_init__(self) -> None:
        _require("measure", self.measure, [name for name in MEASURES if name != "minkowski"])
        _require("cleaner", self.cleaner, list(CLEANERS))
        MEASURES[self.measure].parameter(self.tokenizer)
        if not (0 < self.scale < math.inf and 0 < self.weight < math.inf):
            raise SparqlinkError(f"a weight and a scale are positive numbers, not {self.weight} and {self.scale}")
        if self.joined is not None:
            _require("kind of values", self.joined, list(JOINED))
        for paths in (self.source, self.target):
            if not (all(paths) and (self.joined or 1 <= len(paths) <= 1 + (self.measure == "haversine"))):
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
    excluded: tuple[tuple[str, ...], tuple[str, ...]] = ((), ())
    """Classes of the source graph, and of the target graph, whose resources are not linked. "" stands for no class."""
    unshared: bool = False
    """Leave out the resources that both graphs describe under one IRI, which are matched already."""
    margin: float | None = None
    clusters: Clusters = False
    blocking: Comparison | None = None
    floor: float = 0.0
    """What the blocking comparison must reach besides. On large data it lets one index find all the pairs to score."""

    def __post_init__(self) -> None:
        check_cardinality(self.cardinality)
        if not self.comparisons:
            raise SparqlinkError("a rule needs a comparison: choose a pair of properties")
        if not 0 < self.threshold <= 1:
            raise SparqlinkError(f"a rule's threshold is above 0 and at most 1, not {self.threshold}")
        if self.blocking and not 0 < self.floor <= 1:
            raise SparqlinkError(f"the floor of a blocking comparison is above 0 and at most 1, not {self.floor}")
        if not 0 <= self.missing < self.threshold:
            raise SparqlinkError(f"a missing value counts from 0 to less than the threshold, not {self.missing}")

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> Self:
        """The inverse of `dataclasses.asdict`, also after a trip through JSON."""
        try:
            source, target = map(tuple, fields.get("excluded", ((), ())))
            comparisons = tuple(map(_comparison, fields["comparisons"]))
            blocking = fields.get("blocking") and _comparison(fields["blocking"])
            return cls(**{**fields, "comparisons": comparisons, "excluded": (source, target), "blocking": blocking})
        except (TypeError, KeyError, ValueError) as error:
            raise SparqlinkError(f"this does not describe a rule: {error}") from None

    def query(self) -> str:
        names = _Names(self)
        total = sum(each.weight for each in self.comparisons)
        terms = [_term(replace(each, weight=each.weight / total), self, names) for each in self.comparisons]
        sides = [*_side(self, 0, names), *_side(self, 1, names)]
        lines = [
            *(f"PREFIX {prefix}: <{namespace}>" for namespace, prefix in names.declared.items()),
            "SELECT ?source ?target ?score WHERE {",
            *sides,
            *(["  FILTER(?source != ?target)"] if self.source_graph == self.target_graph else []),
            *([f"  FILTER({_term(self.blocking, self, names)} >= {_decimal(self.floor)})"] if self.blocking else []),
            "  BIND(",
            *(f"    {'+' if at else ' '} {term}" for at, term in enumerate(terms)),
            "    AS ?score)",
            f"  FILTER(?score >= {_decimal(min(self.threshold, _highest(self.comparisons)))})",
            "}",
        ]
        return "\n".join(lines) + "\n"

    def job(self, graph: str, inputs: Sequence[Input] = ()) -> Job:
        keys: dict[str, Any] = {"cardinality": self.cardinality, "margin": self.margin, "clusters": self.clusters}
        return Job(graph, self.query(), input=tuple(inputs), **keys)


def check_cardinality(name: str) -> None:
    _require("cardinality", name, list(LIMITED_ENDS))


def _require(name: str, value: object, choices: list[str]) -> None:
    if value not in choices:
        raise SparqlinkError(f"there is no {name} {value!r} in a rule: choose from {', '.join(choices)}")


def _comparison(fields: Mapping[str, Any]) -> Comparison:
    paths = {side: tuple(map(tuple, fields[side])) for side in ("source", "target")}
    source, target = fields.get("optional", (True, True))
    return Comparison(**{**fields, **paths, "optional": (bool(source), bool(target))})


class _Value(NamedTuple):
    """What one variable of a side holds: the values of one path, or the joined values of several."""

    paths: tuple[Path, ...]
    joined: str | None


def _values(comparison: Comparison, side: int) -> list[_Value]:
    paths = (comparison.source, comparison.target)[side]
    return [_Value(paths, comparison.joined)] if comparison.joined else [_Value((path,), None) for path in paths]


class _Names:
    """The variable of each value, whether it is optional, and short forms of IRIs."""

    def __init__(self, rule: Rule) -> None:
        self.declared: dict[str, str] = {}
        self.variables: tuple[dict[_Value, str], dict[_Value, str]] = {}, {}
        self.required: set[str] = set()
        for side in (0, 1):
            for each in filter(None, (*rule.comparisons, rule.blocking)):
                variables = [self._variable(side, value) for value in _values(each, side)]
                self.required.update([] if each.optional[side] else variables)

    def _variable(self, side: int, value: _Value) -> str:
        known = self.variables[side]
        if value not in known:
            last = value.paths[0][-1] if len(value.paths) == 1 else "names" if value.joined == "names" else "record"
            name = cleaners.local_name(last) if isinstance(last, str) else ""
            stem = "_".join(re.findall("[a-z0-9]+", cleaners.fold(name))[-3:]) or "value"
            spellings = (f"?{'st'[side]}_{stem}{count if count > 1 else ''}" for count in range(1, len(known) + 2))
            known[value] = next(name for name in spellings if name not in known.values())
        return known[value]

    def any_of(self, paths: tuple[Path, ...]) -> str:
        return "|".join("/".join(map(self.short, path)) for path in paths) or "?property"

    def short(self, iri: str) -> str:
        iri = named_node(iri, "a property or class").value
        cut = max(map(iri.rfind, "#/:")) + 1
        namespace, local = iri[:cut], iri[cut:]
        if not _LOCAL_NAME.fullmatch(local):
            return f"<{iri}>"
        standard = next((prefix for prefix, known in PREFIXES.items() if known == namespace), None)
        return f"{standard or self.declared.setdefault(namespace, f'ns{len(self.declared) + 1}')}:{local}"


def _side(rule: Rule, side: int, names: _Names) -> Iterator[str]:
    subject, type = (("?source", rule.source_class), ("?target", rule.target_class))[side]
    graph, other = map(named_node, (rule.source_graph, rule.target_graph)[:: 1 - 2 * side])
    listed = [] if type is None else [f"a {names.short(type)}"]
    required, optional = [], []
    for value, variable in names.variables[side].items():
        path = names.any_of(value.paths)
        if value.joined:
            spelled, test = JOINED[value.joined]
            pattern = (
                f"{{ SELECT {subject} (GROUP_CONCAT({spelled}) AS {variable})\n"
                f"      {{ {subject} {path} ?value FILTER {test} }} GROUP BY {subject} }}"
            )
        else:
            pattern = f"{{ {subject} {path} {variable} }}"
        if variable not in names.required:
            optional.append(f"OPTIONAL {pattern}")
        elif value.joined:
            required.append(pattern)
        else:
            listed.append(f"{path} {variable}")
    required[:0] = [f"{subject} {' ; '.join(listed)} ."] if listed else []
    required = required or [f"{{ SELECT DISTINCT {subject} {{ {subject} ?property ?value }} }}"]
    left_out = [
        f"MINUS {{ {subject} a {names.short(each)} }}" if each else f"FILTER EXISTS {{ {subject} a [] }}"
        for each in rule.excluded[side]
    ]
    left_out += [f"MINUS {{ GRAPH {other} {{ {subject} ?any_{'st'[side]} [] }} }}"] if rule.unshared else []
    yield f"  GRAPH {graph} {{"
    yield from (f"    {line}" for line in required + optional + left_out)
    yield "  }"


def _term(comparison: Comparison, rule: Rule, names: _Names) -> str:
    source, target = ([names.variables[side][value] for value in _values(comparison, side)] for side in (0, 1))
    certain = names.required.issuperset(source + target)
    if len(source) != len(target):
        source, target = _as_wkt(source), _as_wkt(target)
    arguments = [CLEANERS[comparison.cleaner].sparql.format(value) for value in source + target]
    arguments += [str(named_node(rule.target_graph))] if MEASURES[comparison.measure].uses_corpus else []
    tokenizer = [] if comparison.tokenizer is None else [f'"{comparison.tokenizer}"']
    call = f"link:{comparison.measure}({', '.join(arguments + tokenizer)})"
    if MEASURES[comparison.measure].distance:
        certain = False  # a value that is there may still be no number
        call = f"link:similarity({call}{'' if comparison.scale == 1 else f' / {_decimal(comparison.scale)}'})"
    call = call if certain else f"COALESCE({call}, {_decimal(rule.missing)})"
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
