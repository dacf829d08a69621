"""What a graph holds: its classes, and for each the properties that have values, also some steps away."""

from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, islice, pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from sparqlink.errors import NothingToCompareError, SparqlinkError
from sparqlink.execution import Execution
from sparqlink.formats.names import named_node
from sparqlink.learning.rule import CLEANERS, Path
from sparqlink.measures import MEASURES, Values
from sparqlink.measures.arrays import Mask, Positions, distinct, offsets, ranges, run_starts, sort_order
from sparqlink.measures.cleaners import local_name, plain
from sparqlink.measures.literals import texts as read_texts
from sparqlink.measures.placeholders import find_placeholders
from sparqlink.prefixes import PREFIXES
from sparqlink.sparql.engine import Engine
from sparqlink.storage.columns import Column
from sparqlink.storage.columns.spelling import literals

MAX_VALUES = 10
"""So many values of one property are read for each resource."""
MAX_PROPERTIES = 40
MAX_CLASSES = 12
_MIN_COVERAGE = 0.02, 0.1, 0.5
"""A property must have this share of the fullest one's values: one of the resource itself, and those further away."""
_TYPE = PREFIXES["rdf"] + "type"


class Cells(NamedTuple):
    """Each row's values, as numbers. Those of row i are `codes[starts[i] : starts[i + 1]]`."""

    codes: Positions
    starts: Positions

    @classmethod
    def of(cls, owners: Positions, codes: Positions, size: int) -> Self:
        return cls(codes[sort_order(owners)], offsets(np.bincount(owners, minlength=size)))

    @property
    def counts(self) -> Positions:
        return np.diff(self.starts)

    @property
    def owners(self) -> Positions:
        return np.repeat(np.arange(len(self.starts) - 1), self.counts)

    def take(self, rows: Positions) -> "Cells":
        counts = self.starts[rows + 1] - self.starts[rows]
        return Cells(self.codes[ranges(self.starts[rows], counts)], offsets(counts))

    def where(self, kept: Mask) -> "Cells":
        return Cells(self.codes[kept], offsets(kept)[self.starts])


@dataclass(frozen=True, eq=False)
class Property:
    paths: tuple[Path, ...]
    """It has one path; or those of a latitude and a longitude, whose values are WKT points; or those that it joins."""
    texts: Values = field(repr=False)
    """The distinct values, without the placeholders."""
    cells: Cells = field(repr=False)
    contents: "Contents" = field(repr=False)
    joined: str | None = None
    """As in a comparison, it says how several values become one text."""
    kind: str = "text"
    several: tuple[tuple[Path, ...], ...] = ()
    """Where several sources are read as one, these are its paths in each."""
    is_pair: bool = False
    """Whether it gives positions as a latitude and a longitude in one text."""
    _cleaned: dict[str, tuple[Values, Cells]] = field(default_factory=dict, init=False, repr=False)
    _parts: dict[bytes, "Property"] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(
        cls, paths: tuple[Path, ...], texts: Iterable[str], owners: Positions, like: "Property", **more: Any
    ) -> Self:
        """Make a property from its values and their rows, for the same resources as another."""
        once, codes = numbered(texts)
        return cls(paths, once, Cells.of(owners, codes, like.size), like.contents, **more)

    @property
    def name(self) -> str:
        return ", ".join("/".join(map(local_name, path)) for path in self.paths) or "the whole record"

    @property
    def size(self) -> int:
        return len(self.cells.starts) - 1

    def cell(self, row: int) -> list[str]:
        return sorted(self.texts[self.cells.take(np.array([row])).codes])

    def of_rows(self, rows: Positions) -> "Property":
        """Give the property for some resources alone, whose few values are quick to clean."""
        if (key := rows.tobytes()) not in self._parts:
            cells = self.cells.take(rows)
            used, codes = np.unique(cells.codes, return_inverse=True)
            self._parts[key] = replace(self, texts=self.texts[used], cells=cells._replace(codes=codes))
        return self._parts[key]

    @cached_property
    def vocabulary(self) -> Counter[str]:
        """The words of the sample."""
        return Counter(plain(" ".join(text[:200] for text in self.sample)).split())

    def cleaned(self, cleaner: str) -> tuple[Values, Cells]:
        """Give the distinct values after cleaning, and the cells. A value of which nothing is left is missing."""
        if cleaner not in self._cleaned:
            once, codes = numbered(CLEANERS[cleaner].function(self.texts.tolist()))
            cells = self.cells._replace(codes=codes[self.cells.codes])
            self._cleaned[cleaner] = once, cells.where((once != "")[cells.codes])
        return self._cleaned[cleaner]

    @cached_property
    def sample(self) -> list[str]:
        return self.texts[self.cells.codes[:: 1 + len(self.cells.codes) // 400]].tolist()  # type: ignore[no-any-return]

    @cached_property
    def length(self) -> float:
        """The mean number of characters of a value."""
        return sum(map(len, self.sample)) / len(self.sample)

    @cached_property
    def words(self) -> float:
        """The mean number of words of a value."""
        return sum(len(text.split()) for text in self.sample) / len(self.sample)

    @cached_property
    def is_wordy(self) -> bool:
        """Whether its values are mostly letters, as names are and codes are not."""
        return sum(map(str.isalpha, "".join(self.sample))) > 0.6 * self.length * len(self.sample)

    @cached_property
    def is_ideographic(self) -> bool:
        """Whether its values are mostly Chinese, Japanese or Korean, in which one character tells as much as three."""
        text = "".join(self.sample)
        return 3 * sum("\u2e80" <= sign < "\ue000" for sign in text) > len(text)

    @cached_property
    def scripts(self) -> set[str]:
        """The kinds of letter, Latin or other, with which at least a tenth of its values begin."""
        initials = [letter for text in self.sample for letter in islice(filter(str.isalpha, text), 1)]
        counts = Counter("Latin" if each < "\u0370" or "\u1e00" <= each < "\u1f00" else "other" for each in initials)
        return {script for script, count in counts.items() if 10 * count >= len(self.sample)}

    @cached_property
    def counts_rows(self) -> bool:
        """Whether its values are a run of whole numbers, each used once."""
        if self.distinctness < 1 or not all(text.isdecimal() and len(text) < 19 for text in self.texts):
            return False
        return bool(np.ptp(list(map(int, self.texts))) < 1.1 * len(self.texts))

    @cached_property
    def coverage(self) -> float:
        """The share of the resources that have a value."""
        return float(np.mean(self.cells.counts > 0))

    @cached_property
    def is_single(self) -> bool:
        return bool(self.cells.counts.max() <= 1)

    @cached_property
    def distinctness(self) -> float:
        """The different values for each value: 1 for a key, and near 0 for a category."""
        return len(self.texts) / len(self.cells.codes)

    @cached_property
    def information(self) -> float:
        """The bits that it tells if two resources have the same value, which is rarer the more values there are."""
        counts = np.bincount(self.cells.codes)
        return float(np.log2(counts.sum() ** 2 / (counts @ counts)))

    @property
    def examples(self) -> list[str]:
        once = list(dict.fromkeys(self.sample))
        return once[:: max(1, len(once) // 3)][:3]


def numbered(texts: Iterable[str | None]) -> tuple[Values, Positions]:
    """Give the distinct texts, and the number of each text among them. None counts as the empty text."""
    numbers: dict[str, int] = {}
    codes = np.array([numbers.setdefault(text or "", len(numbers)) for text in texts], np.int64)
    return np.array(list(numbers), object), codes


def join_values(parts: Sequence[Property], joined: str, kind: str = "text") -> Property:
    """Make one text of each resource's values. The way "parts" makes one only where all are there."""
    owners = np.concatenate([part.cells.owners for part in parts])
    order = sort_order(owners)
    values, starts = (
        np.concatenate([part.texts[part.cells.codes] for part in parts])[order].tolist(),
        run_starts(owners[order]),
    )
    whole = (np.diff(starts) == len(parts)) | (joined != "parts")
    texts = (" ".join(values[a:b]) for (a, b), kept in zip(pairwise(starts.tolist()), whole, strict=True) if kept)
    paths = tuple(path for part in parts for path in part.paths)
    several = tuple(tuple(chain(*each)) for each in zip(*(part.several for part in parts), strict=True))
    rows = owners[order][starts[:-1]][whole]
    return Property.of(paths, texts, rows, parts[0], joined=joined, kind=kind, several=several)


@dataclass(frozen=True, eq=False)
class Profile:
    """Some resources of a graph, with their properties."""

    contents: "Contents" = field(repr=False)
    type: str | None
    """The class, or None for all of the graph's resources."""
    resources: list[str] = field(repr=False)
    """The IRIs in their order, which is how a job breaks ties."""
    nodes: Positions = field(repr=False)
    properties: list[Property]
    steered: bool = False
    """Whether only these properties may be compared, also as parts of whole records."""
    origins: Positions | None = field(default=None, repr=False)
    """Where several sources are read as one, the source of each resource."""

    @cached_property
    def numbers(self) -> dict[str, int]:
        return {iri: number for number, iri in enumerate(self.resources)}

    @cached_property
    def objects(self) -> set[str]:
        """The IRIs that its resources point to, apart from their classes."""
        links = [cells for predicate, cells in self.contents.links.items() if predicate != _TYPE]
        nodes = np.unique(np.concatenate([self.nodes[:0], *(cells.take(self.nodes).codes for cells in links)]))
        return set(self.contents.iris[nodes]) - {""}

    def whole(self, kind: str, *, by_columns: bool = True) -> Property | None:
        """Read each resource's literals, the names of the IRIs that it points to, or both, as one text."""
        chosen, contents = [each for each in self.properties if each.kind != "coordinates"], self.contents
        single = [each for each in chosen if each.is_single]
        by_columns &= kind == "literals" and single == chosen and len(chosen) < MAX_PROPERTIES
        if self.origins is not None or by_columns:
            return join_values(single, "columns") if single else None
        listed = sorted({path for each in chosen for path in each.paths if len(path) == 1 and self.steered})
        found = [
            each for p, each in contents.values.items() if kind != "names" and ((p,) in listed or not self.steered)
        ]
        if kind != "literals" and not self.steered:
            found += [(contents.names, each.where(contents.iris[each.codes] != "")) for each in contents.links.values()]
        parts = [Property((), texts, cells.take(self.nodes), contents) for texts, cells in found]
        joined = replace(join_values(parts, kind), paths=tuple(listed)) if parts else None
        return joined if joined and len(joined.texts) else None


class Contents:
    """One graph's triples, read once. Its nodes are numbered in the order of their IRIs."""

    def __init__(self, engine: Engine, graph: str, execution: Execution, *, bare: bool = False) -> None:
        """With `bare`, the caller may do without values, and otherwise calls `require_values`."""
        self.graph = named_node(graph).value
        reader = engine.graph(self.graph, execution)
        with engine.reading(execution):
            tables = dict(reader.triples())
        subjects, objects = (
            [table.column(end).encoded() for table in tables.values()] for end in ("subject", "object")
        )
        to_nodes = [np.isin(each.terms.initials, tuple(b"<_"))[each.codes] for each in objects]
        ends = [*subjects, *(each.take(mask) for each, mask in zip(objects, to_nodes, strict=True) if mask.any())]
        nodes = Column.concat(ends) if ends else Column.of([])
        iris = [term[1:-1] if term[0] == "<" != term[1] else "" for term in nodes.terms.tolist()]
        order = np.array(sorted(range(len(iris)), key=iris.__getitem__), np.int64)
        self.iris: Values = np.array(iris, object)[order]
        """Each node's IRI, or the empty text for a blank node."""
        numbers = iter(np.split(np.argsort(order)[nodes.codes], offsets(np.array([len(each) for each in ends]))[1:-1]))
        owners = [next(numbers) for _ in subjects]
        self.values: dict[str, tuple[Values, Cells]] = {}
        self.links: dict[str, Cells] = {}
        """For each predicate, the literals of each node, and the nodes that it points to."""
        self.placeholders: dict[str, set[str]] = {}
        self.resources, self.described = np.zeros((2, len(iris)), np.bool_)
        for predicate, own, column, mask in zip(tables, owners, objects, to_nodes, strict=True):
            execution.check()
            self.resources[own] = self.described[own[~mask]] = True
            if mask.any():
                self.links[predicate] = Cells.of(own[mask], next(numbers), len(iris))
            if not mask.all():
                self._read_literals(predicate, own[~mask], column.take(~mask))
        self.resources &= self.iris != ""
        self._corpora: dict[str, Hashable] = {}
        if not (bare and self.resources.any()):
            self.require_values()

    def require_values(self) -> None:
        if not self.resources.any() or not self.values:
            raise NothingToCompareError(f"the graph <{self.graph}> has no resource with an IRI and a value to compare")

    def _read_literals(self, predicate: str, owners: Positions, column: Column) -> None:
        used, codes = column.used()
        texts, numbers = numbered(read_texts(literals(column.terms.lines(used)).lexical)[0].tolist())
        cells = Cells.of(owners, numbers[codes], len(self.iris))
        if cells.counts.max() > 1:  # which values are read must not depend on the order in the store
            cells = cells._replace(
                codes=cells.codes[np.lexsort((texts.argsort().argsort()[cells.codes], cells.owners))]
            )
        self.values[predicate] = texts, cells
        punctuation = {text for text in texts if not text[:1].isalnum() and not plain(text)}
        self.placeholders[predicate] = find_placeholders(texts.tolist(), np.bincount(cells.codes)) | punctuation

    @cached_property
    def names(self) -> Values:
        return np.array(list(map(local_name, self.iris)), object)

    @cached_property
    def classes(self) -> dict[str, Mask]:
        """The members of each class."""
        if (types := self.links.get(_TYPE)) is None:
            return {}
        owners, found = types.owners, {}
        for node in np.unique(types.codes[self.iris[types.codes] != ""]):
            found[str(self.iris[node])] = np.bincount(owners[types.codes == node], minlength=len(self.iris)) > 0
        return found

    def among(self, iris: Collection[str]) -> Mask:
        """Tell which nodes are resources with one of these IRIs."""
        return np.fromiter(map(iris.__contains__, self.iris), np.bool_, len(self.iris)) & self.resources

    def corpus(self, tokenizer: str) -> Hashable:
        """Give the parameter of `link:tfidf` with this graph as its corpus."""
        if tokenizer not in self._corpora:
            documents = join_values([Property((), *each, self) for each in self.values.values()], "literals")
            texts = documents.texts[documents.cells.codes].tolist()
            self._corpora[tokenizer] = MEASURES["tfidf"].with_corpus(tokenizer, texts)
        return self._corpora[tokenizer]

    def members(self, type: str | None) -> Mask:
        """Give the resources of a class; for None all, and for the empty text those without a class."""
        if type and type not in self.classes:
            known = ", ".join(f"<{name}>" for name in sorted(self.classes)[:MAX_CLASSES]) or "none"
            raise SparqlinkError(f"nothing in <{self.graph}> is a <{type}>; its classes are: {known}")
        if type == "" and self.classes:
            return np.asarray(self.resources & (self.links[_TYPE].counts == 0))
        return self.resources & self.classes[type] if type else self.resources

    def usual_classes(self) -> list[str | None]:
        """Give the largest classes, and None for all resources together if many have no class."""
        largest: list[str | None] = [*sorted(self.classes, key=lambda name: (-self.classes[name].sum(), name))]
        return largest[:MAX_CLASSES] + [None] * (5 * int(self.members("").sum()) > int(self.resources.sum()))

    def profile(self, type: str | None, members: Mask, wanted: Callable[[Path], bool] | None = None) -> Profile:
        """Read the usual properties of some resources, or with `wanted` any that it accepts."""
        nodes = np.flatnonzero(members)
        found: dict[Path, Cells] = {(predicate,): cells.take(nodes) for predicate, (_, cells) in self.values.items()}
        for steps, neighbours in self._reached(members):
            for predicate, (_, cells) in self.values.items():
                if len((further := cells.take(neighbours.codes)).codes):
                    found[(*steps, predicate)] = Cells(further.codes, further.starts[neighbours.starts])
        filled = {path: np.count_nonzero(cells.counts) for path, cells in found.items() if not wanted or wanted(path)}
        paths = sorted(filled, key=lambda path: (-filled[path], len(path), path))
        if len(paths) > MAX_PROPERTIES:  # those with the most different values tell most
            telling = sorted(paths, key=lambda path: -len(distinct(found[path].codes.copy())))[:MAX_PROPERTIES]
            paths = [path for path in paths if path in telling]
        usual = (
            self._property(path, found[path])
            for path in paths
            if filled[path] >= _MIN_COVERAGE[len(path) - 1] * filled[paths[0]]
        )
        properties = [each for each in usual if len(each.texts)]
        return Profile(self, type, self.iris[nodes].tolist(), nodes, properties, wanted is not None)

    def _reached(self, members: Mask) -> Iterator[tuple[Path, Cells]]:
        """Give the nodes one step from each member, and two steps if the way leads through helpers to no member.

        A helper is a blank node, or a resource without a class or without values.
        """
        nodes, steps = np.flatnonzero(members), {step: links for step, links in self.links.items() if step != _TYPE}
        helpers = ((self.iris == "") | self.members("") | ~self.described) & ~members
        for step, links in steps.items():
            if len((near := links.take(nodes)).codes):
                yield (step,), near
            if 2 * len(near.codes) >= len(nodes) and helpers[near.codes].all():
                for second, onward in steps.items():
                    few = 0 < onward.counts[near.codes].sum() <= MAX_VALUES * len(nodes)
                    if few and not members[(far := onward.take(near.codes)).codes].any():
                        yield (step, second), Cells(far.codes, far.starts[near.starts])

    def _property(self, path: Path, cells: Cells) -> Property:
        texts, placeholders = self.values[path[-1]][0], self.placeholders[path[-1]]
        if placeholders:
            cells = cells.where(~np.fromiter(map(placeholders.__contains__, texts), np.bool_)[cells.codes])
        cells = cells.where(np.arange(len(cells.codes)) - cells.starts[cells.owners] < MAX_VALUES)
        used = np.bincount(cells.codes, minlength=len(texts)) > 0
        return Property((path,), texts[used], cells._replace(codes=offsets(used)[cells.codes]), self)
