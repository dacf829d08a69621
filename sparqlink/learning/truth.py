"""A truth about two data sets: read with their ids in mind, and turned into the IRIs of their resources."""

import os
import re
import warnings
from collections import Counter
from collections.abc import Callable, Collection, Container, Mapping, Sequence
from functools import cache
from itertools import chain, compress
from typing import Any, TypeVar

import numpy as np

from sparqlink.errors import SparqlinkError, SparqlinkWarning
from sparqlink.formats.names import row_iri
from sparqlink.formats.notes import Notes
from sparqlink.formats.options import ReadOptions
from sparqlink.formats.tables.reading import Reading
from sparqlink.formats.truth import Link, Subject, Truth, read_truth
from sparqlink.measures.arrays import Array, Mask

T = TypeVar("T", list[str], list[Link], Array)
_SAMPLE = 200
Exist = Callable[[list[str]], Mask]
"""Tells which of some IRIs name a resource."""


class SideResources:
    """The resources of one side. An id names a row as its table was read, or else lies beside the `examples`."""

    def __init__(self, examples: list[str], exist: Exist, tables: Sequence[Reading] = ()) -> None:
        counts = Counter(map(namespace_of, sample_of(examples)))
        self._bases = [base for base, _ in counts.most_common(5) if base] or ["urn:sparqlink:row:"]
        self._start = (tables[0].iri_of("0") if tables else row_iri("0", self._bases[0]))[:-1]
        self._tables, self.exist, self.placed = tables, exist, bool(counts or tables)
        self.has = cache(lambda id: bool(id and self.find([id])[1][0]))

    def find(self, ids: Sequence[str]) -> tuple[list[str], Mask]:
        """Give the IRI that each id stands for, and tell whether that resource exists."""
        iris = [id if ":" in id else self._start + id for id in ids]  # most ids need no more than this
        found = self.exist(iris)
        found &= np.array(["%" not in id or ":" in id for id in ids], np.bool_) if "%" in "".join(ids) else True
        others = {at: self._meanings(ids[at]) for at in np.flatnonzero(~found).tolist()}
        existing = set(compress(meant := list(chain(*others.values())), self.exist(meant)))
        for at, meanings in others.items():
            iris[at] = next(filter(existing.__contains__, meanings), meanings[0])
            found[at] = iris[at] in existing
        return iris, found

    def _meanings(self, id: str) -> list[str]:
        iris = [table.iri_of(each) for each in _spellings(id) for table in self._tables]
        iris = iris or [row_iri(each, base) for each in _spellings(id) for base in self._bases]
        if ":" in id:  # it may be an IRI, or an id such as rec:1
            iris += [row_iri(id, base, as_iris=True) for base in self._bases]
        return iris


def read_about(
    truth: Any,
    sides: tuple[SideResources, SideResources],
    same: bool,
    options: Mapping[str, Any],
    *,
    columns: Mapping[str, str] | None = None,
    predicates: Collection[str] = (),
    shared: bool = False,
) -> Truth:
    """Read a truth's ids. Reading options that are `shared` with the data apply only if they find more of them."""
    known, roles = Subject(sides[0].has, sides[1].has, same, predicates), columns or {}
    if not (isinstance(roles, Mapping) and all(isinstance(name, str) for name in roles.values())):
        raise SparqlinkError(
            f'truth_columns gives the column of each role, as in {{"cluster": "group"}}, not {roles!r}'
        )
    name, given = (
        str(truth) if isinstance(truth, str | os.PathLike) else "the truth",
        ReadOptions.from_keywords(options),
    )
    if not (shared and options and isinstance(truth, str | os.PathLike)):
        return read_truth(truth, known, given, roles, Notes(name))
    readings: list[tuple[Truth, Notes]] = []
    failure = None
    for attempt in (ReadOptions(id=given.id), given):
        try:
            readings.append((read_truth(truth, known, attempt, roles, notes := Notes(name, quiet=True)), notes))
        except SparqlinkError as error:
            failure = failure or error
    if failure and not readings:
        raise failure
    found, notes = max(readings, key=lambda each: sum(known.joins(*pair) for pair in each[0].links + each[0].non_links))
    for message in notes.messages:
        warnings.warn(message, SparqlinkWarning, stacklevel=2)
    return found


def resolve(
    truth: Truth,
    sides: tuple[SideResources, SideResources],
    likely: Callable[[list[Link]], int] = lambda _: 0,
    *,
    symmetric: bool = True,
) -> Truth:
    """Give the truth in IRIs, without the pairs of a resource with itself. Two spellings of a pair give it twice.

    Its columns are swapped if more of its resources exist that way or, failing that, `likely` counts more of it. So
    is a single pair whose resources exist only the other way round, if links are `symmetric`.
    """
    source, target = sides

    def in_iris(pairs: list[Link], step: int) -> tuple[list[Link], int]:
        """Give the pairs, and count those whose resources exist as they stand."""
        a, b = ([pair[end] for pair in pairs] for end in (0, 1)[::step])
        (sources, has_source), (targets, has_target) = source.find(a), target.find(b)
        lacking = np.flatnonzero(~(has_source & has_target)).tolist()
        turned = (zip(*side.find([ids[at] for at in lacking]), strict=True) for side, ids in ((source, b), (target, a)))
        for at, (first, has_first), (second, has_second) in zip(lacking, *turned, strict=True) if symmetric else ():
            if has_first and has_second:
                sources[at], targets[at] = first, second
        # With no example of either side, equal ids may still be two resources.
        found = zip(sources, targets, a, strict=True)
        return [(x, y) for x, y, id in found if x != y or not (source.placed or ":" in id)], len(pairs) - len(lacking)

    def fit(step: int) -> tuple[int, int]:
        links, existing = in_iris(sample_of(truth.links), step)
        return existing + in_iris(sample_of(truth.non_links), step)[1], likely(links)

    step = max((1, -1), key=fit)
    links, non_links, undecided = (in_iris(pairs, step)[0] for pairs in (truth.links, truth.non_links, truth.undecided))
    return Truth(links, non_links, undecided, truth.directed)


def among(members: Container[str], iris: list[str]) -> Mask:
    return np.fromiter(map(members.__contains__, iris), np.bool_, len(iris))


def namespace_of(iri: str) -> str:
    return iri[: max(iri.rfind("/"), iri.rfind("#")) + 1]


def sample_of(items: T) -> T:
    """Give all of a short list, and of a long one enough to tell its shape."""
    return items[:: 1 + len(items) // _SAMPLE]


def _spellings(id: str) -> list[str]:
    """pandas writes 12.0 for 12 in a column with gaps, in the truth or in the data."""
    whole = re.fullmatch(r"([0-9]+)(\.0)?", id)
    return [id] if whole is None else [id, whole[1] if whole[2] else f"{id}.0"]
