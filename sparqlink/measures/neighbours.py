"""`link:neighbours`: how far the neighbours of two resources are linked to each other.

It follows Suchanek, Abiteboul and Senellart's PARIS in that the links themselves tell which relations correspond. The
definition is in functions/neighbours.md. Since hubs give no evidence, few pairs have any, and all of it is worked
out at once as a product of sparse matrices.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from sparqlink.errors import LimitError, SparqlinkError
from sparqlink.measures.arrays import Array, Floats, Mask, Positions, distinct, ranges, sort_order
from sparqlink.measures.literals import Literal, Literals, Values
from sparqlink.measures.measure import Scorer, T
from sparqlink.measures.strings import TextMeasure

RELATIONS = "relations"
"""It stands where `link:tfidf` has a tokenizer, to tell the two kinds of corpus apart."""
HUB = 30
"""A neighbour that more resources share by one relation is no evidence."""
_ANY_RELATION = 0.02
"""The weight of two relations that no link has yet shown to correspond."""
_DOUBT = 5
"""Relations correspond as if they had so many more triples that do not, so that one coincidence counts little."""
_HALF = 0.3
"""So much evidence gives the similarity 0.5."""
_UNIT = 2.0**20
"""Weights are whole multiples of its inverse, so that their sums do not depend on the order."""
_MOST_PAIRS = 100_000_000


class Edges(NamedTuple):
    """A graph's triples between two IRIs, each in both directions. The inverse of a relation has its own number."""

    resource: Positions
    relation: Positions
    neighbour: Positions
    group: Positions
    """Edges with the same relation and neighbour are one group."""
    firsts: Positions
    """An edge of each group."""
    sizes: Positions

    @classmethod
    def of(cls, subjects: Array, predicates: Array, objects: Array) -> Edges:
        s, p, o = (np.asarray(part, np.int64)[subjects != objects] for part in (subjects, predicates, objects))
        resource, relation, neighbour = np.append(s, o), np.append(2 * p, 2 * p + 1), np.append(o, s)
        _, firsts, group, sizes = np.unique(
            neighbour << 32 | relation, return_index=True, return_inverse=True, return_counts=True
        )
        return cls(resource, relation, neighbour, group, firsts, sizes)

    def members(self, count: int) -> Any:
        """Give a sparse matrix with a row for each group, which holds a 1 for each of its resources."""
        return _matrix(np.ones(len(self.group)), self.group, self.resource, (len(self.sizes), count))


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """The relations of two graphs, under one numbering of their resources."""

    numbers: dict[str, int]
    sides: tuple[Edges, Edges]

    @property
    def nbytes(self) -> int:
        return 150 * len(self.numbers) + sum(part.nbytes for side in self.sides for part in side)

    def find(self, iris: Iterable[str]) -> Positions:
        """Give each IRI's number. All that are unknown get the one after the last."""
        return np.fromiter(map(self.numbers.get, iris, repeat(len(self.numbers))), np.int64)


class Evidence:
    """What some links say of all pairs of resources. It is the parameter of `link:neighbours`."""

    def __init__(self, network: Network, subjects: Iterable[str], objects: Iterable[str]) -> None:
        self.network, (a, b), count = network, network.sides, len(network.numbers) + 1
        own, ends = np.arange(count), (network.find(subjects), network.find(objects))
        x, y = np.concatenate([*ends, own]), np.concatenate([*ends[::-1], own])  # each resource is linked to itself
        known = (np.bincount(a.resource, minlength=count)[x] > 0) & (np.bincount(b.resource, minlength=count)[y] > 0)
        x, y = np.divmod(distinct(x[known] * count + y[known]), count)
        linked = np.bincount(x, minlength=count) > 0, np.bincount(y, minlength=count) > 0

        # Each link pairs the groups at its one end with those at its other.
        left, right = (np.flatnonzero(side.sizes <= HUB) for side in (a, b))
        i, link = _equal(a.neighbour[a.firsts[left]], x)
        at, j = _equal(y[link], b.neighbour[b.firsts[right]])
        i, j = left[i[at]], right[j]
        _check_size(int((sizes := a.sizes[i] * b.sizes[j]).sum()))
        weights = _correspondence(a, b, x, y, linked)(a.relation[a.firsts[i]], b.relation[b.firsts[j]])
        weights = np.rint(_UNIT * (weights + _ANY_RELATION) / np.sqrt(np.sqrt(sizes)))
        self._groups = _matrix(weights, i, j, (len(a.sizes), len(b.sizes)))

        self._forward = sums = a.members(count).T.tocsr() @ (self._groups @ b.members(count))
        """A sparse matrix of similarities, with the first graph's resources in its rows and the second's in its
        columns."""
        ours, theirs = (
            np.bincount(e.resource[is_linked[e.neighbour]], minlength=count)
            for e, is_linked in zip((a, b), linked, strict=True)
        )
        sums.data /= _UNIT * np.sqrt(np.sqrt(ours.repeat(np.diff(sums.indptr)) * theirs[sums.indices]))
        sums.data /= sums.data + _HALF

    def of_pairs(self, first: Positions, second: Positions) -> Floats:
        """Give the similarities of listed pairs of resources. Either one may be that of the first graph."""
        return np.maximum(_cells(self._forward, first, second), _cells(self._forward, second, first))

    def with_all(self, resources: Positions) -> Any:
        """Give a sparse matrix of similarities, with a row for every resource and a column for each of these."""
        straight, turned = self._forward[:, resources], self._forward[resources]
        return straight.maximum(turned.T) if turned.nnz else straight

    @property
    def nbytes(self) -> int:
        return int(12 * (self._forward.nnz + self._groups.nnz))

    def witnesses(self, first: str, second: str) -> list[tuple[str, str]]:
        """List the linked neighbours that speak for a pair, the weightiest first."""
        (a, b), iris, found = self.network.sides, list(self.network.numbers), dict[tuple[str, str], float]()
        for way in (1, -1):
            one, other = self.network.find([first, second][::way])
            i, j = np.flatnonzero(a.resource == one), np.flatnonzero(b.resource == other)
            part = self._groups[a.group[i]][:, b.group[j]].tocoo()
            for x, y, weight in zip(a.neighbour[i[part.row]], b.neighbour[j[part.col]], part.data, strict=True):
                pair = (iris[x], iris[y]) if way == 1 else (iris[y], iris[x])
                found[pair] = found.get(pair, 0) + weight
        return sorted(found, key=lambda pair: (-found[pair], pair))


def _correspondence(
    a: Edges, b: Edges, x: Positions, y: Positions, linked: tuple[Mask, Mask]
) -> Callable[[Positions, Positions], Floats]:
    """Tell how far relations of the two graphs join the same linked pairs. `x` and `y` are the ends of the links."""
    left, right = (np.flatnonzero(own[e.resource] & own[e.neighbour]) for e, own in zip((a, b), linked, strict=True))
    i, first = _equal(a.resource[left], x)
    at, second = _equal(a.neighbour[left[i]], x)
    pair, j = _equal(y[first[at]] << 32 | y[second], b.resource[right] << 32 | b.neighbour[right])
    uses = [
        np.bincount(e.relation[rows], minlength=e.relation.max(initial=0) + 1) for e, rows in ((a, left), (b, right))
    ]
    shared = _matrix(np.ones(len(j)), a.relation[left[i[at[pair]]]], b.relation[right[j]], tuple(map(len, uses)))
    return lambda r, s: _cells(shared, r, s) / (_DOUBT + np.sqrt(uses[0][r] * uses[1][s]))


def _equal(left: Positions, right: Positions) -> tuple[Positions, Positions]:
    """Give the two positions of each pair of equal numbers."""
    order, sought = sort_order(right), sort_order(left)  # seeking them in order keeps within the processor's cache
    starts, stops = np.empty((2, len(left)), np.int64)
    starts[sought], stops[sought] = (right[order].searchsorted(left[sought], side) for side in ("left", "right"))
    counts = stops - starts
    _check_size(int(counts.sum()))
    return np.repeat(np.arange(len(left)), counts), order[ranges(starts, counts)]


def _check_size(pairs: int) -> None:
    if pairs > _MOST_PAIRS:
        raise LimitError(
            f"link:neighbours would have to weigh {pairs:,} pairs, and takes at most {_MOST_PAIRS:,}: "
            "give it links in which each resource has few partners, as those of a one-to-one job"
        )


def _matrix(values: Floats, rows: Array, columns: Array, shape: tuple[int, ...]) -> Any:
    from scipy.sparse import csr_array

    return csr_array((values, (rows.astype(np.int32), columns.astype(np.int32))), shape=shape)


def _cells(matrix: Any, rows: Array, columns: Array) -> Floats:
    return np.asarray(matrix[rows, columns]) if len(rows) else np.empty(0)


@dataclass(frozen=True, kw_only=True)
class Neighbours(TextMeasure):
    """Its values are IRIs. Its parameter is `Evidence`, once it is bound."""

    value_type = "resource"
    expects = "an IRI"
    uses_corpus = takes_iris = True

    def split(self, arguments: Sequence[T]) -> tuple[tuple[T, ...], tuple[T, ...], T | None]:
        if len(arguments) < 5:
            expected = "two resources, the IRIs of their two graphs, and the IRIs of one or more graphs of links"
            raise self._wrong_count(arguments, expected)
        return (arguments[0],), (arguments[1],), None

    def corpus_arguments(self, arguments: Sequence[T]) -> Sequence[T]:
        return arguments[2:]

    def parameter(self, lexical: str | None) -> str:
        return RELATIONS

    def with_corpus(self, parameter: Hashable, texts: Sequence[str] | Values, documents: Array | None = None) -> Any:
        raise SparqlinkError("link:neighbours compares the resources of two graphs, so use it in a query on a store")

    def read_one(self, arguments: Sequence[Literal]) -> str | None:
        return arguments[0].lexical

    def read(self, columns: Sequence[Literals]) -> tuple[Values, Mask]:
        iris = np.array(columns[0].lexical, object)
        return iris[valid := iris.astype(bool)], valid

    def compare(self, left: str, right: str, parameter: Evidence) -> float:
        return float(parameter.of_pairs(*parameter.network.find([left, right])[:, None])[0])

    def compare_pairs(self, left: Values, right: Values, parameter: Evidence) -> Scorer:
        rows, columns = parameter.network.find(left), parameter.network.find(right)
        return lambda i, j: parameter.of_pairs(rows[i], columns[j])

    def compare_all(self, right: Values, parameter: Evidence) -> Callable[[Values], Floats]:
        matrix = parameter.with_all(parameter.network.find(right))
        return lambda left: matrix[parameter.network.find(left)].toarray()

    def pair_cost(self, values: Values) -> float:
        return 1.0
