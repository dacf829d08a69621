"""A job's pairs as arrays: those that its query found or that people decided, and what became of each."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, compress
from typing import Any

import numpy as np
import pyoxigraph as ox

from sparqlink.errors import counted
from sparqlink.execution import Execution
from sparqlink.measures.arrays import Array, Floats, Mask, Positions, run_starts
from sparqlink.storage.columns import Column, Table, Terms

# The bits of a pair's state. The first three are given, and the selection sets the others.
FOUND, ACCEPTED, REJECTED = 1, 2, 4
CHOSEN = 8
"""It has won its resources under the cardinality."""
LINKED, REVIEW, LISTED = 16, 32, 64
"""It is in the link graph, the review graph, the scores graph."""
TIED = 128
"""It is a link, although a rival has the same score."""
DECIDED = ACCEPTED | REJECTED

ARRAYS = ("source", "target", "found_score", "score", "state")
_ALL = slice(None)
_BATCH = 10_000
_MOST_WORDS = 8
_FEW = 6
_PLAIN_IRI = r"<[a-z]+:(?://[a-z0-9.-]+/|\w)[\w.~:/-]*(?:#[\w.~-]*)?>\n"


@dataclass(frozen=True)
class Pairs:
    """Directed pairs in no order. A resource's number is its place in `resources`, to which more are only appended."""

    resources: Terms
    source: Array
    target: Array
    found_score: Floats
    """The best score of the query's rows for the pair. NaN where there is none."""
    score: Floats
    """The score that the graphs show: the better one, where a pair and its mirror image are one."""
    state: Array

    @classmethod
    def of(cls, resources: Terms, source: Any = (), target: Any = (), state: Any = 0, score: Any = np.nan) -> Pairs:
        """One state or score may stand for all."""
        scores = np.broadcast_to(np.asarray(score, np.float64), len(source))
        states = np.broadcast_to(np.asarray(state, np.uint8), len(source))
        return cls(resources, np.asarray(source, np.int32), np.asarray(target, np.int32), scores, scores, states)

    @classmethod
    def concat(cls, parts: Sequence[Pairs]) -> Pairs:
        resources = max((part.resources for part in parts), key=len)
        return cls(resources, *(np.concatenate([getattr(part, name) for part in parts]) for name in ARRAYS))

    def __len__(self) -> int:
        return len(self.source)

    def take(self, rows: Array) -> Pairs:
        return Pairs(self.resources, *(getattr(self, name)[rows] for name in ARRAYS))

    def has(self, bits: int) -> Mask:
        """Which pairs have any of these bits of state."""
        return np.asarray(self.state & bits != 0)

    def having(self, bits: int) -> Pairs:
        return self.take(np.flatnonzero(self.has(bits)))

    def count(self, bits: int) -> int:
        return int(np.count_nonzero(self.state & bits))

    def at(self, resources: Mask) -> Mask:
        """Which pairs have one of these resources at either end."""
        return is_among(self.source, resources) | is_among(self.target, resources)

    def around(self, iris: Iterable[str]) -> Pairs:
        """Give the pairs that have one of these IRIs at either end."""
        return self.take(np.flatnonzero(self.at(resources_among(self.resources, [f"<{iri}>" for iri in iris]))))

    def resources_of(self, rows: Array | slice) -> Mask:
        """Which resources are an end of one of these pairs."""
        ends = np.zeros(len(self.resources), np.bool_)
        ends[self.source[rows]] = ends[self.target[rows]] = True
        return ends

    def rows_in(self, others: Pairs, *, mirrored: bool = False) -> Positions:
        """Where each pair, or its mirror image, stands among others of the same numbering, or -1."""
        sought = _codes(self.target, self.source) if mirrored else _codes(self.source, self.target)
        order = np.argsort(codes := _codes(others.source, others.target))
        places = codes[order].searchsorted(sought)
        return np.where(np.append(codes[order], -1)[places] == sought, np.append(order, -1)[places], -1)

    def distinct(self) -> Pairs:
        """One row for each pair, with the best score of its rows and all their bits of state."""
        order = np.argsort(codes := _codes(self.source, self.target))
        starts = run_starts(codes[order])[:-1]
        score = np.fmax.reduceat(self.found_score[order], starts)
        state = np.bitwise_or.reduceat(self.state[order], starts)
        return Pairs(self.resources, self.source[order[starts]], self.target[order[starts]], score, score, state)

    def replacing(self, rows: Mask, new: Pairs, keeping: int) -> Pairs:
        """With new pairs in place of some rows, of whose state the bits `keeping` stay."""
        old = self.take(np.flatnonzero(rows & self.has(keeping)))
        score = np.where(old.has(FOUND & keeping), old.found_score, np.nan)
        merged = Pairs.concat([new, replace(old, found_score=score, state=old.state & keeping)]).distinct()
        return Pairs.concat([self.take(~rows) if rows.any() else self, merged])

    def ranks(self, ordered: Mask | None = None) -> tuple[Positions, Positions, Positions]:
        """The resources of these pairs in the order of their IRIs, and each source's and target's place among them.

        Where only some pairs need to be `ordered`, the resources of the others come last, in any order.
        """
        ends = np.concatenate([self.source, self.target])
        used, codes = Column(self.resources, ends).used()
        used = np.arange(len(self.resources)) if used is None else used
        wanted = np.full(len(used), ordered is None)
        if ordered is not None:
            wanted[codes[np.tile(ordered, 2)]] = True
        first = np.flatnonzero(wanted)
        order = np.concatenate([first[_text_order(_iris(self.resources, used[first]))], np.flatnonzero(~wanted)])
        rank = np.empty(len(used), np.int64)
        rank[order] = np.arange(len(used))
        return used[order], rank[codes[: len(self)]], rank[codes[len(self) :]]

    def end_columns(self, rows: slice = _ALL) -> tuple[list[bytes], list[bytes]]:
        """The IRIs of the sources and of the targets, in UTF-8."""
        return _iris(self.resources, self.source[rows]), _iris(self.resources, self.target[rows])

    def ends(self) -> Iterator[tuple[bytes, bytes]]:
        """The same for each pair, a batch at a time."""
        batches = (self.end_columns(slice(start, start + _BATCH)) for start in range(0, len(self), _BATCH))
        return chain.from_iterable(zip(*batch, strict=True) for batch in batches)

    def iris(self) -> list[tuple[str, str]]:
        return [(source.decode(), target.decode()) for source, target in self.ends()]


def number(resources: Terms, terms: list[str]) -> tuple[Terms, Array]:
    """The numbering, extended by the IRIs that it lacks, and each term's number: -1 for what is no valid IRI."""
    numbers = resources.find(terms) if len(resources) else np.full(len(terms), -1, np.int32)
    unknown = np.flatnonzero(numbers < 0)
    new = Column.of(terms if len(unknown) == len(terms) else [terms[at] for at in unknown.tolist()])
    spelled = new.terms.tolist()
    valid = np.array([*map(_is_iri, spelled), False])
    numbers[unknown] = np.where(valid, len(resources) - 1 + np.cumsum(valid), -1)[new.codes]
    return resources.extended(spelled if valid[:-1].all() else list(compress(spelled, valid))), numbers


def is_among(numbers: Array, resources: Mask) -> Mask:
    """`resources[numbers]`. Comparing with each of a few takes a tenth of the time of one such look-up."""
    if np.count_nonzero(resources) <= _FEW:
        return np.isin(numbers, np.flatnonzero(resources).astype(numbers.dtype), kind="sort")
    return resources.take(numbers)


def resources_among(resources: Terms, terms: Collection[str]) -> Mask:
    """Which resources are among these terms."""
    chosen = np.zeros(len(resources) + 1, np.bool_)
    chosen[resources.find(list(terms))] = True
    return chosen[:-1]


def read_pairs(rows: Table, resources: Terms, execution: Execution) -> tuple[Pairs, Pairs]:
    """The distinct pairs in a query's rows; and apart from them, as no links, the pairs of a resource with itself."""
    sources, targets = (rows.column(name).encoded() for name in ("source", "target"))
    resources, source, target = number_ends(rows, resources)
    culprits = [*sources.take(source < 0).tolist(), *targets.take((source >= 0) & (target < 0)).tolist()]
    for kind, times in sorted(Counter(map(_kind, culprits)).items()):
        execution.warn(f"left out {counted(times, 'row')} where ?source or ?target is {kind}: only IRIs can be linked")
    pairs = Pairs.of(resources, source, target, FOUND, rows.column("score").numbers())
    linkable = (source >= 0) & (target >= 0)
    usable = pairs.take(linkable & (source != target))
    if "score" in rows.columns and (unscored := int(np.isnan(usable.score).sum())):
        execution.warn(f"?score is unbound or no finite number in {counted(unscored, 'row')}: such a pair ranks last")
    return usable.distinct(), pairs.take(linkable & (source == target)).distinct()


def number_ends(rows: Table, resources: Terms) -> tuple[Terms, Array, Array]:
    """Give the numbering, extended by the IRIs that it lacks, and the number of each row's ?source and ?target."""
    columns = [rows.column(end).encoded() for end in ("source", "target")]
    if not len(resources) and rows.size > _BATCH and (found := _number_plain_iris(columns)):
        return found
    (source_terms, source), (target_terms, target) = map(_used_terms, columns)
    resources, numbers = number(resources, source_terms + target_terms)
    return resources, numbers[: len(source_terms)][source], numbers[len(source_terms) :][target]


def _number_plain_iris(columns: list[Column]) -> tuple[Terms, Array, Array] | None:
    """Number the dictionaries of two columns in Arrow, if they hold nothing but IRIs that are known to be valid."""
    from sparqlink.storage.columns.arrow import all_match
    from sparqlink.storage.columns.conversion import Numbering

    for column in columns:
        terms = column.terms
        if not column.complete or (terms.initials != ord("<")).any() or terms.may_be_blank.any():
            return None
        if not (terms.readable or all_match(terms.as_arrow(), _PLAIN_IRI)):
            return None
    numbering = Numbering(columns)
    return numbering.terms, numbering.of(columns[0]), numbering.of(columns[1])


def _used_terms(column: Column) -> tuple[list[str], Array]:
    """The terms that rows hold, and each row's place among them. The last, at -1, stands for unbound."""
    used, codes = column.used()
    return [*column.terms.tolist(used), ""], codes


def _is_iri(term: str) -> bool:
    """A store that was loaded leniently can hold IRIs that no update could spell."""
    try:
        return term[:1] == "<" and ox.NamedNode(term[1:-1]) is not None
    except ValueError:
        return False


def _kind(term: str) -> str:
    if term[:1] == "<" and term[1:2] != "<":
        return "an invalid IRI"
    return "unbound" if not term else "a blank node" if term.startswith("_:") else "a literal or triple"


def _codes(source: Array, target: Array) -> Positions:
    return np.asarray(source.astype(np.int64) << 32 | target)


def _iris(resources: Terms, numbers: Array) -> list[bytes]:
    return resources.lines(numbers)[1:-2].encode().split(b">\n<") if len(numbers) else []


def _text_order(texts: list[bytes]) -> Positions:
    """`argsort`. Short texts sort as rows of numbers, where Python's sort would wait on memory for each comparison."""
    words = max(map(len, texts), default=0) // 8 + 1
    if words > _MOST_WORDS:
        return np.array(sorted(range(len(texts)), key=texts.__getitem__), np.int64)
    columns = np.array(texts, f"S{8 * words}").view(">u8").reshape(-1, words).T
    return np.lexsort(columns[::-1])
