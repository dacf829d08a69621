"""A graph's triples as columns: for each predicate a table with the columns "subject" and "object"."""

from __future__ import annotations

import threading
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cache, cached_property, partial

import numpy as np
from xxhash import xxh3_64_intdigest

from sparqlink.measures.arrays import Array, Mask, mix
from sparqlink.storage.columns import Column, Table, Terms
from sparqlink.storage.graphs import OBJECT, SUBJECT

_LEAST_LINES, _LINES = 1_000, 10_000
"""So many triples are spelled at a time."""


class Triples(Mapping[str, Table]):
    """The triples of each predicate, each triple once. A table may be given as a function, which runs on first use."""

    def __init__(self, tables: Mapping[str, Table | Callable[[], Table]] | None = None) -> None:
        self._tables = dict(tables or {})
        self._locks = {predicate: threading.Lock() for predicate in self._tables}

    __hash__, __eq__ = object.__hash__, object.__eq__

    def __getitem__(self, predicate: str) -> Table:
        with self._locks[predicate]:
            if callable(table := self._tables[predicate]):
                table = self._tables[predicate] = table()
        return table

    def __contains__(self, predicate: object) -> bool:
        return predicate in self._tables

    def __iter__(self) -> Iterator[str]:
        return iter(self._tables)

    def __len__(self) -> int:
        return len(self._tables)

    @property
    def size(self) -> int:
        """The number of triples."""
        return sum(table.size for table in self.values())

    def predicates_of(self, subject: str) -> set[str]:
        """Give the predicates that one subject has. The first call indexes all subjects."""
        return {self._names[at] for column, owners in self._subjects for at in owners[column.rows_with(subject)]}

    @cached_property
    def _names(self) -> list[str]:
        return list(self)

    @cached_property
    def _subjects(self) -> list[tuple[Column, Array]]:
        """The subjects of all triples, in one column for each dictionary, with the number of each one's predicate."""
        parts = defaultdict[Terms, dict[int, Array]](dict)
        for at, table in enumerate(self.values()):
            column = table.column(SUBJECT).encoded()
            parts[column.terms][at] = column.codes
        return [
            (Column(terms, np.concatenate([*own.values()])), np.repeat([*own], [*map(len, own.values())]))
            for terms, own in parts.items()
        ]

    @classmethod
    def union(cls, parts: Sequence[Triples]) -> Triples:
        def united(predicate: str) -> Table:
            from sparqlink.storage.columns.conversion import united

            tables = [part[predicate] for part in parts if predicate in part]
            return tables[0] if len(tables) == 1 else statements(*map(united, zip(*map(ends, tables), strict=True)))

        return cls({predicate: partial(united, predicate) for part in parts for predicate in part})

    def lines(self, first: int = _LINES) -> Iterator[bytes]:
        """Spell the triples as Turtle that is also valid in SPARQL, one on each line and many lines at a time.

        The predicates take turns, which keeps a subject's triples close together. Oxigraph loads that faster.
        """
        most = max((table.size for table in self.values()), default=0)
        waiting = deque((predicate, table, 0, first) for predicate, table in self.items() if table.size)
        while waiting:
            predicate, table, start, count = waiting.popleft()
            part = table.take(slice(start, start + max(count * table.size // most, min(count, _LEAST_LINES))))
            cells = ["", f" <{predicate}> ", "", " .\n"] * part.size
            cells[::4], cells[2::4] = (column.tolist() for column in ends(part))
            yield "".join(cells).encode()
            if start + part.size < table.size:
                waiting.append((predicate, table, start + part.size, min(8 * count, _LINES)))

    def hashes(self) -> Array:
        """Give each triple a hash in which all blank nodes are alike. Stores hold sums of these, so it cannot
        change."""
        known, found = dict[Terms, Array](), [np.empty(0, np.uint64)]
        for predicate, table in self.items():
            subjects, objects = (_hashes(column, known) for column in ends(table))
            found.append(mix(mix(subjects + np.uint64(xxh3_64_intdigest(predicate.encode()))) + objects))
        return np.concatenate(found)

    def checksum(self) -> int:
        """Sum the hashes. Triples that come and go can be added and subtracted, modulo 2^64."""
        return int(self.hashes().sum(dtype=np.uint64))


def statements(subjects: Column, objects: Column) -> Table:
    """Make the table of one predicate, without the rows that repeat an earlier one."""
    table = Table(len(subjects), {SUBJECT: subjects, OBJECT: objects})
    if (subjects.codes[1:] > subjects.codes[:-1]).all():
        return table
    firsts = table.distinct()[0]
    return table if len(firsts) == table.size else table.take(np.sort(firsts))


def ends(table: Table) -> tuple[Column, Column]:
    """Give the subjects and the objects of a predicate's table."""
    return table.column(SUBJECT).encoded(), table.column(OBJECT).encoded()


def difference(before: Triples, after: Triples) -> tuple[Triples, Triples]:
    """Give the triples that only `before` has, and those that only `after` has."""
    if not (before and after):
        return before, after
    removed, added = (
        {name: one[name] for name in one if name not in other} for one, other in [(before, after), (after, before)]
    )
    places: dict[tuple[Terms, Terms], Array] = {}
    for predicate in [name for name in after if name in before]:
        old, new = before[predicate], after[predicate]
        old, new = (table.where(~same) for table, same in zip((old, new), _aligned(old, new, places), strict=True))
        if not (old.size and new.size):
            removed[predicate], added[predicate] = old, new
            continue
        _, kinds = Table.concat([old, new]).distinct()
        was, now = kinds[: old.size], kinds[old.size :]
        removed[predicate], added[predicate] = old.where(~np.isin(was, now)), new.where(~np.isin(now, was))
    gone, come = (Triples({name: table for name, table in part.items() if table.size}) for part in (removed, added))
    return gone, come


def patched(before: Triples, subjects: Collection[str], part: Triples) -> tuple[Triples, Triples, Triples]:
    """Give some subjects the triples of `part` alone. The results are all triples, those removed and those added."""
    places = cache(lambda terms: terms.find(list(subjects)))  # the columns of a table share their subjects
    columns = {predicate: table.column(SUBJECT).encoded() for predicate, table in before.items()}
    theirs = {predicate: np.isin(column.codes, places(column.terms)) for predicate, column in columns.items()}
    removed, added = difference(
        Triples({name: before[name].where(own) for name, own in theirs.items() if own.any()}), part
    )
    after = dict(before)
    for name in [*removed, *(name for name in added if name not in removed)]:
        others = [before[name].where(~theirs[name])] if name in before else []
        after[name] = Table.concat([*others, *([part[name]] if name in part else [])])
    return Triples({name: table for name, table in after.items() if table.size}), removed, added


def _aligned(old: Table, new: Table, places: dict[tuple[Terms, Terms], Array]) -> tuple[Mask, Mask]:
    """Find most of the rows that two tables share, by comparing each new row with one old row of its subject."""
    import pyarrow.compute as pc

    from sparqlink.storage.columns.arrow import as_numpy
    from sparqlink.storage.columns.conversion import positions, terms_of

    (old_subjects, old_objects), (subjects, objects) = ends(old), ends(new)
    if (pair := (subjects.terms, old_subjects.terms)) not in places:  # the columns of a table share their subjects
        places[pair] = positions(*pair)
    row_of = np.full(len(old_subjects.terms) + 1, -1)
    row_of[old_subjects.codes] = np.arange(old.size)
    partner = row_of[places[pair][subjects.codes]]
    rows = np.flatnonzero(partner >= 0)
    rows = rows[as_numpy(pc.equal(terms_of(objects.take(rows)), terms_of(old_objects.take(partner[rows]))))]
    stayed, known = np.zeros(old.size, np.bool_), np.zeros(new.size, np.bool_)
    stayed[partner[rows]] = known[rows] = True
    return stayed, known


def _hashes(column: Column, known: dict[Terms, Array]) -> Array:
    used, codes = column.used()
    if used is not None or (hashes := known.get(column.terms)) is None:
        lines = column.terms.lines(used).encode().split(b"\n")[:-1]
        hashes = np.fromiter(map(xxh3_64_intdigest, lines), np.uint64, len(lines))
        hashes[column.terms.may_be_blank if used is None else column.terms.may_be_blank[used]] = 0
        known.update({column.terms: hashes} if used is None else {})
    return np.asarray(hashes[codes])
