"""What a graph holds: its classes, and for each the properties that have values, also one step away."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyoxigraph as ox

from sparqlink.errors import SparqlinkError
from sparqlink.execution import Execution
from sparqlink.formats.names import named_node
from sparqlink.measures import MEASURES, number
from sparqlink.measures.arrays import Positions, lengths, offsets
from sparqlink.measures.cleaners import local_name
from sparqlink.measures.dates import moment
from sparqlink.measures.literals import nfc
from sparqlink.measures.points import wkt_point
from sparqlink.prefixes import PREFIXES, XSD

Path = tuple[str, ...]
"""The predicates that lead from a resource to a value."""
Cells = list[tuple[str, ...]]
"""The values of each resource."""

MAX_VALUES = 10
"""Values of one property that are read for each resource."""
MAX_PROPERTIES = 40
MAX_CLASSES = 12
_MIN_COVERAGE = 0.05
_TYPE = PREFIXES["rdf"] + "type"
_AMOUNT = re.compile(r"[$€£¥] ?[\d,]+(\.\d+)?|[\d,]+(\.\d+)? ?[$€£¥%]")
_LATITUDE = re.compile(r"(?<![a-z])lat(itude)?(?![a-z])")
_LONGITUDE = re.compile(r"(?<![a-z])(lng|long?([a-z]*tude)?)(?![a-z])")


@dataclass(frozen=True, eq=False)
class Property:
    paths: tuple[Path, ...]
    """One path, or those of a latitude and a longitude, whose values are then spelled as WKT points."""
    kind: str
    """text, number, date or coordinates."""
    cells: Cells = field(repr=False)
    contents: "Contents" = field(repr=False)
    joined: str | None = None
    """As in a comparison: each cell is then one text, which joins the values of any number of paths."""

    @property
    def name(self) -> str:
        return ", ".join("/".join(map(local_name, path)) for path in self.paths) or "the whole record"

    @cached_property
    def values(self) -> list[str]:
        return [value for cell in self.cells for value in cell]

    @cached_property
    def encoded(self) -> tuple[list[str], Positions, Positions]:
        """The distinct values, the number of each of `values` among them, and where each cell begins in those."""
        numbers: dict[str, int] = {}
        codes = np.array([numbers.setdefault(value, len(numbers)) for value in self.values], np.int64)
        return list(numbers), codes, offsets(lengths(self.cells))

    @cached_property
    def length(self) -> float:
        """The mean number of characters of a value."""
        return sum(map(len, self.sample)) / len(self.sample)

    @cached_property
    def coverage(self) -> float:
        """The share of the resources that have a value."""
        return sum(map(bool, self.cells)) / len(self.cells)

    @cached_property
    def distinctness(self) -> float:
        """Different values for each value: 1 for a key, near 0 for a category."""
        return len(self.encoded[0]) / len(self.values)

    @cached_property
    def sample(self) -> list[str]:
        return spread(self.values, 500)

    @property
    def examples(self) -> list[str]:
        return spread(list(dict.fromkeys(self.sample)), 3)


@dataclass(frozen=True, eq=False)
class Profile:
    contents: "Contents" = field(repr=False)
    type: str | None
    """The class, or None for all of the graph's resources."""
    resources: list[str] = field(repr=False)
    """IRIs in their order, which is how a job breaks ties."""
    properties: list[Property]

    @cached_property
    def numbers(self) -> dict[str, int]:
        return {iri: number for number, iri in enumerate(self.resources)}

    @cached_property
    def objects(self) -> set[str]:
        """The IRIs that its resources point to, apart from their classes."""
        steps = (step for resource in self.resources for step in self.contents.steps.get(resource, ()))
        return {value for predicate, value in steps if predicate != _TYPE and not value.startswith("_:")}

    def joined(self, kind: str, paths: tuple[Path, ...] = ()) -> Property:
        """Each resource's own values of a kind as one text: those of some properties, or else of all."""
        wanted = {path[0] for path in paths}
        found = (self.contents.own_values(resource, kind, wanted) for resource in self.resources)
        return Property(
            paths, "text", [(" ".join(sorted(each)),) if each else () for each in found], self.contents, kind
        )


class Contents:
    """One graph's triples, read once."""

    def __init__(self, store: ox.Store, graph: str, execution: Execution | None = None) -> None:
        self.graph = named_node(graph).value
        self.classes: dict[str, set[str]] = defaultdict(set)
        self.steps: dict[str, list[tuple[str, str]]] = defaultdict(list)
        """From each subject, the predicates and objects that are no literals."""
        self._literals: dict[str, list[tuple[str, str]]] = defaultdict(list)
        self._profiles: dict[Hashable, Profile] = {}
        self._corpora: dict[str, Hashable] = {}
        quads = store.quads_for_pattern(None, None, None, ox.NamedNode(self.graph))
        for count, (subject, predicate, value, _) in enumerate(quads):
            if execution and not count % 10_000:
                execution.check()
            self._add(_key(subject), predicate.value, value)
        self.resources = {key for key in (*self._literals, *self.steps) if not key.startswith("_:")}
        if not self.resources or not self._literals:
            raise SparqlinkError(f"the graph <{self.graph}> has no resource with an IRI and a value to compare")

    def _add(self, subject: str, predicate: str, value: object) -> None:
        if isinstance(value, ox.Literal):
            self._literals[subject].append((predicate, nfc(value.value)))
            return
        self.steps[subject].append((predicate, _key(value)))
        if predicate == _TYPE and isinstance(value, ox.NamedNode):
            self.classes[value.value].add(subject)

    def corpus(self, tokenizer: str) -> Hashable:
        """The parameter of `link:tfidf` with this graph as its corpus."""
        if tokenizer not in self._corpora:
            documents = [" ".join(text for _, text in literals) for literals in self._literals.values()]
            self._corpora[tokenizer] = MEASURES["tfidf"].with_corpus(tokenizer, documents)
        return self._corpora[tokenizer]

    def own_values(self, resource: str, kind: str, predicates: Collection[str]) -> list[str]:
        """Its literals, the local names of the IRIs that it points to, or both. No predicates means all."""
        found = self._literals.get(resource, []) if kind != "names" else []
        if kind != "literals":
            found = found + [(p, local_name(o)) for p, o in self.steps.get(resource, ()) if not o.startswith("_:")]
        return [text for predicate, text in found if not predicates or predicate in predicates]

    def profiles(self) -> list[Profile]:
        """Of the largest classes, and of all resources together if many have no class."""
        largest = sorted(self.classes, key=lambda name: (-len(self.classes[name]), name))[:MAX_CLASSES]
        untyped = self.resources.difference(*self.classes.values())
        types = [*largest, None] if 5 * len(untyped) > len(self.resources) else largest
        return [found for found in map(self.profile, types) if found.properties] or [self.profile(None)]

    def members(self, type: str | None) -> set[str]:
        """The resources of a class, or all."""
        if type is not None and type not in self.classes:
            known = ", ".join(f"<{name}>" for name in sorted(self.classes)[:MAX_CLASSES]) or "none"
            raise SparqlinkError(f"nothing in <{self.graph}> is a <{type}>; its classes are: {known}")
        return self.resources if type is None else self.classes[type] & self.resources

    def profile(self, type: str | None, without: frozenset[str] = frozenset()) -> Profile:
        if (type, without) not in self._profiles:
            resources = sorted(self.members(type) - without)
            self._profiles[type, without] = Profile(self, type, resources, self._properties(resources))
        return self._profiles[type, without]

    def _properties(self, resources: list[str]) -> list[Property]:
        found: dict[Path, dict[int, tuple[str, ...]]] = defaultdict(dict)
        for row, resource in enumerate(resources):
            for path, value in self._values(resource):
                if value.strip():
                    cell = found[path].get(row)
                    found[path][row] = (value,) if cell is None else tuple(sorted({*cell, value})[:MAX_VALUES])
        paths = sorted(found, key=lambda path: (-len(found[path]), len(path), path))[:MAX_PROPERTIES]
        usual = [path for path in paths if len(found[path]) >= _MIN_COVERAGE * len(found[paths[0]])]
        columns = {path: [found[path].get(row, ()) for row in range(len(resources))] for path in usual}
        return _with_coordinates([Property((path,), _kind(cells), cells, self) for path, cells in columns.items()])

    def _values(self, resource: str) -> Iterator[tuple[Path, str]]:
        for predicate, value in self._literals.get(resource, ()):
            yield (predicate,), value
        for step, neighbour in self.steps.get(resource, ()):
            for predicate, value in self._literals.get(neighbour, ()) if step != _TYPE else ():
                yield (step, predicate), value


def spread(values: Sequence[str], count: int) -> list[str]:
    """Up to `count` values, evenly spaced."""
    return list(values[:: max(1, len(values) // count)][:count])


def _key(term: object) -> str:
    return term.value if isinstance(term, ox.NamedNode) else f"_:{term}"


def _kind(cells: Cells) -> str:
    sample = spread([cell[0] for cell in cells if cell], 500)
    tests: dict[str, Callable[[str], object]] = {
        "number": lambda text: number(text) is not None or _AMOUNT.fullmatch(text),
        "date": lambda text: moment(text, XSD + "string") is not None,
        "coordinates": wkt_point,
    }
    return next((kind for kind, test in tests.items() if _mostly(map(test, sample))), "text")


def _mostly(results: Iterable[object]) -> bool:
    passed = list(map(bool, results))
    return sum(passed) >= 0.9 * len(passed)


def _with_coordinates(properties: list[Property]) -> list[Property]:
    """A latitude and a longitude, known by their names and ranges, become one property."""
    latitudes, longitudes = _angles(properties, _LATITUDE, 90), _angles(properties, _LONGITUDE, 360)
    for place in sorted(latitudes.keys() & longitudes.keys()):
        north, east = latitudes[place], longitudes[place]
        cells: Cells = [
            (f"POINT({x[0]} {y[0]})",) if x and y else () for x, y in zip(east.cells, north.cells, strict=True)
        ]
        if any(cells):
            point = Property(north.paths + east.paths, "coordinates", cells, north.contents)
            properties = [point if each is north else each for each in properties if each is not east]
    return properties


def _angles(properties: list[Property], word: re.Pattern[str], limit: float) -> dict[str, Property]:
    """By what is left of the name without the word, so that `home_lat` meets `home_lon`."""
    found = {}
    for each in properties:
        rest, count = word.subn("", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", each.name).lower())
        if count and each.kind == "number" and _mostly(abs(number(text) or 0) <= limit for text in each.sample):
            found[rest] = each
    return found
