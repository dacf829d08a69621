"""What a graph holds: its classes, and for each the properties that have values, also one step away."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import pyoxigraph as ox

from sparqlink.errors import SparqlinkError
from sparqlink.formats.names import named_node
from sparqlink.measures import number
from sparqlink.measures.cleaners import local_name
from sparqlink.measures.dates import moment
from sparqlink.measures.literals import nfc
from sparqlink.measures.points import wkt_point
from sparqlink.prefixes import PREFIXES, XSD

Path = tuple[str, ...]
"""The predicates that lead from a resource to a value."""
Cells = list[tuple[str, ...]]
"""The values of each resource."""

MAX_VALUES = 5
"""Values of one property that are read for each resource."""
MAX_PROPERTIES = 40
MAX_CLASSES = 12
_MIN_COVERAGE = 0.05
_TYPE = PREFIXES["rdf"] + "type"
_AMOUNT = re.compile(r"[$€£¥] ?[\d,]+(\.\d+)?|[\d,]+(\.\d+)? ?[$€£¥%]")
_LATITUDE = re.compile(r"(?<![a-z])lat(itude)?(?![a-z])")
_LONGITUDE = re.compile(r"(?<![a-z])(lon|lng|long|longitude)(?![a-z])")


@dataclass(frozen=True, eq=False)
class Property:
    paths: tuple[Path, ...]
    """One path, or those of a latitude and a longitude, whose values are then spelled as WKT points."""
    kind: str
    """text, number, date or coordinates."""
    cells: Cells = field(repr=False)

    @property
    def name(self) -> str:
        return ", ".join("/".join(map(local_name, path)) for path in self.paths)

    @cached_property
    def values(self) -> list[str]:
        return [value for cell in self.cells for value in cell]

    @cached_property
    def coverage(self) -> float:
        """The share of the resources that have a value."""
        return sum(map(bool, self.cells)) / len(self.cells)

    @cached_property
    def distinctness(self) -> float:
        """Different values for each value: 1 for a key, near 0 for a category."""
        return len(set(self.values)) / len(self.values)

    @cached_property
    def sample(self) -> list[str]:
        return spread(self.values, 500)

    @property
    def examples(self) -> list[str]:
        return spread(list(dict.fromkeys(self.sample)), 3)


@dataclass(frozen=True, eq=False)
class Profile:
    graph: str
    type: str | None
    """The class, or None for all of the graph's resources."""
    resources: list[str] = field(repr=False)
    """IRIs in their order, which is how a job breaks ties."""
    properties: list[Property]

    @cached_property
    def numbers(self) -> dict[str, int]:
        return {iri: number for number, iri in enumerate(self.resources)}


class Contents:
    """One graph's triples, read once."""

    def __init__(self, store: ox.Store, graph: str) -> None:
        self.graph = named_node(graph).value
        self.classes: dict[str, set[str]] = defaultdict(set)
        self._profiles: dict[str | None, Profile] = {}
        self._literals: dict[str, list[tuple[str, str]]] = defaultdict(list)
        self._steps: dict[str, list[tuple[str, str]]] = defaultdict(list)
        for subject, predicate, value, _ in store.quads_for_pattern(None, None, None, ox.NamedNode(self.graph)):
            self._add(_key(subject), predicate.value, value)
        self.resources = {key for key in (*self._literals, *self._steps) if not key.startswith("_:")}
        if not self.resources or not self._literals:
            raise SparqlinkError(f"the graph <{self.graph}> has no resource with an IRI and a value to compare")

    def _add(self, subject: str, predicate: str, value: object) -> None:
        if isinstance(value, ox.Literal):
            if value.value.strip():
                self._literals[subject].append((predicate, nfc(value.value)))
        elif predicate != _TYPE:
            self._steps[subject].append((predicate, _key(value)))
        elif isinstance(value, ox.NamedNode):
            self.classes[value.value].add(subject)

    def profiles(self) -> list[Profile]:
        """Of the largest classes, and of all resources together if many have no class."""
        largest = sorted(self.classes, key=lambda name: (-len(self.classes[name]), name))[:MAX_CLASSES]
        untyped = self.resources.difference(*self.classes.values())
        types = [*largest, None] if 5 * len(untyped) > len(self.resources) else largest
        return [found for found in map(self.profile, types) if found.properties] or [self.profile(None)]

    def profiles_for(self, type: str | None, examples: list[str]) -> list[Profile]:
        """Of the class given; else of the smallest that holds most examples, if nearly all; else `profiles`."""
        if type is not None:
            prefix, _, local = type.partition(":")
            return [self.profile(named_node(PREFIXES[prefix] + local if prefix in PREFIXES else type, "a class").value)]
        if not examples:
            return self.profiles()
        held = {name: sum(iri in members for iri in examples) for name, members in self.classes.items()}
        usual = [name for name in held if held[name] >= 0.9 * len(examples)]
        return [self.profile(min(usual, key=lambda name: (-held[name], len(self.classes[name]), name), default=None))]

    def profile(self, type: str | None) -> Profile:
        if type not in self._profiles:
            self._profiles[type] = self._profile(type)
        return self._profiles[type]

    def _profile(self, type: str | None) -> Profile:
        if type is not None and type not in self.classes:
            known = ", ".join(f"<{name}>" for name in sorted(self.classes)[:MAX_CLASSES]) or "none"
            raise SparqlinkError(f"nothing in <{self.graph}> is a <{type}>; its classes are: {known}")
        resources = sorted(self.resources if type is None else self.classes[type] & self.resources)
        found: dict[Path, dict[int, tuple[str, ...]]] = defaultdict(dict)
        for row, resource in enumerate(resources):
            for path, value in self._values(resource):
                cell = found[path].get(row)
                found[path][row] = (value,) if cell is None else tuple(sorted({*cell, value})[:MAX_VALUES])
        paths = sorted(found, key=lambda path: (-len(found[path]), len(path), path))[:MAX_PROPERTIES]
        usual = [path for path in paths if len(found[path]) >= _MIN_COVERAGE * len(found[paths[0]])]
        properties = [_property(path, [found[path].get(row, ()) for row in range(len(resources))]) for path in usual]
        return Profile(self.graph, type, resources, _with_coordinates(properties))

    def _values(self, resource: str) -> Iterator[tuple[Path, str]]:
        for predicate, value in self._literals.get(resource, ()):
            yield (predicate,), value
        for step, neighbour in self._steps.get(resource, ()):
            for predicate, value in self._literals.get(neighbour, ()):
                yield (step, predicate), value


def spread(values: Sequence[str], count: int) -> list[str]:
    """Up to `count` values, evenly spaced."""
    return list(values[:: max(1, len(values) // count)][:count])


def _key(term: object) -> str:
    return term.value if isinstance(term, ox.NamedNode) else f"_:{term}"


def _property(path: Path, cells: Cells) -> Property:
    sample = spread([cell[0] for cell in cells if cell], 500)
    tests: dict[str, Callable[[str], object]] = {
        "number": lambda text: number(text) is not None or _AMOUNT.fullmatch(text),
        "date": lambda text: moment(text, XSD + "string") is not None,
        "coordinates": wkt_point,
    }
    return Property((path,), next((kind for kind, test in tests.items() if _mostly(map(test, sample))), "text"), cells)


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
            point = Property(north.paths + east.paths, "coordinates", cells)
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
