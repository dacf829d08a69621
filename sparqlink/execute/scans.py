"""Reading the store: one predicate's triples, for all subjects or for some, and whole patterns.

A predicate that is read whole is kept. Oxigraph looks up the text of each term that it returns, which takes far longer
than any join, so the rows for a few subjects are sought one by one instead.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from sparqlink.execute.limits import most_rows, too_many_rows
from sparqlink.execute.oxigraph import Oxigraph, as_values
from sparqlink.execute.plan.operators import Scan
from sparqlink.storage.columns import Column, Table
from sparqlink.storage.columns.spelling import as_stored
from sparqlink.storage.graphs import OBJECT, SUBJECT, in_graph
from sparqlink.storage.kept import Kept, KeptTables, property_key
from sparqlink.storage.store import MOST_KEPT, Store

_SCANNED_A_SEEK = 8
"""About how many triples a scan reads in the time of one seek."""
_FEW_SUBJECTS = 2_000
"""So many are sought even if the predicate is kept, since finding them there takes a hash table of all."""
_SOUGHT_AT_ONCE = 50_000
_LOOK_AHEAD_AT = 0.02
"""The share of the limit on rows that a pattern may have without anyone asking how many will follow."""


def replace_subjects(kept: Kept, name: str, read: Callable[[Column], Table]) -> Table:
    """A kept table with new rows for the subjects that have changed. `name` is the column of subjects."""
    same = kept.table.where(~kept.table.column(name).among(kept.changed))
    return Table.concat([same, read(subjects_column(kept.changed))])


def subjects_column(subjects: Collection[str]) -> Column:
    return Column.of(sorted(subjects))


def of_subjects(table: Table, name: str, subjects: Column) -> Table:
    own = table.column(name).encoded()
    if own.terms is subjects.terms:
        return table.where(np.isin(own.codes, subjects.codes, kind="table"))
    return table.where(own.among(subjects.terms.tolist(subjects.used()[0])))


@dataclass
class ScanReader:
    """Reads for one run of a plan. `oxigraph` has no dataset of the query's own: a scan names its graph."""

    oxigraph: Oxigraph
    kept: KeptTables
    _counts: dict[str, int] = field(default_factory=dict)

    def size(self, scan: Scan, limit: int) -> int:
        """The rows of a scan, or about so many if it is kept; the limit if it has more."""
        key = _key(scan)
        known = self._counts[key] if key in self._counts else self.kept.size(key)
        if known is None and (table := self._from_columns(scan)) is not None:
            known = table.size
        if known is None:
            known = self.oxigraph.count(f"{{ {_pattern(scan)} }}", limit)
            self._counts |= {key: known} if known < limit else {}
        return min(known, limit)

    def whole(self, graph: str, predicates: Collection[str]) -> dict[str, Table]:
        """Give all triples of some predicates. Of very many, those that are not at hand are read and kept as one."""
        scans = {predicate: Scan(graph, predicate, SUBJECT, OBJECT) for predicate in predicates}
        rest = [name for name, scan in scans.items() if not self._is_held(scan) and self.kept.size(_key(scan)) is None]
        found = self._together(graph, rest) if len(rest) > MOST_KEPT else {}
        return {name: found.get(name) or self._whole(scan) for name, scan in scans.items()}

    def read(self, scan: Scan, wanted: Column | None = None) -> Table:
        """All rows, or at least those of the `wanted` subjects."""
        if wanted is None or self.size(scan, most := _SCANNED_A_SEEK * len(wanted) + 1) < most:
            table = self._whole(scan)
        elif self._is_held(scan) or (len(wanted) > _FEW_SUBJECTS and self.kept.size(_key(scan)) is not None):
            table = of_subjects(self._whole(scan), SUBJECT, wanted)
        else:
            table = self._seek(scan, wanted)
        return table.renamed([(scan.subject, SUBJECT), *([(scan.object, OBJECT)] if scan.object else [])])

    def _is_held(self, scan: Scan) -> bool:
        return isinstance(store := self.oxigraph.store, Store) and store.holds(scan.graph, scan.predicate)

    def _from_columns(self, scan: Scan) -> Table | None:
        """Give a scan's rows without asking Oxigraph, if its predicate is held, or is cached and it names a value."""
        table = self.oxigraph.store.held(scan.graph, scan.predicate) if isinstance(self.oxigraph.store, Store) else None
        if scan.value is None:
            return table
        if (table := table or self.kept.get(property_key(scan.graph, scan.predicate))) is None:
            return None
        value = scan.value if scan.value.startswith("<") else str(as_stored([scan.value])[0])
        return table.take(table.column(OBJECT).encoded().rows_with(value)).select([SUBJECT])

    def _whole(self, scan: Scan) -> Table:
        if (table := self._from_columns(scan)) is not None:
            return table

        def read() -> Table:
            return read_pattern(self.oxigraph, _names(scan), f"{{ {_pattern(scan)} }}", stored=True)

        def patch(kept: Kept) -> Table:
            if _SCANNED_A_SEEK * len(kept.changed) > kept.table.size + _FEW_SUBJECTS:
                return read()
            return replace_subjects(kept, SUBJECT, lambda subjects: self._seek(scan, subjects))

        return self.kept.fetch(_key(scan), [(scan.graph, scan.predicate)], read, patch)[0]

    def _together(self, graph: str, predicates: list[str]) -> dict[str, Table]:
        terms, store = [f"<{predicate}>" for predicate in predicates], self.oxigraph.store
        bare = Oxigraph(store.filled(()) if isinstance(store, Store) else store, "", {}, self.oxigraph.execution)
        pattern = f"{{ VALUES ?p {{ {' '.join(terms)} }} LATERAL {{ {in_graph(graph, f'?{SUBJECT} ?p ?{OBJECT}')} }} }}"
        read = partial(read_pattern, bare, ("p", SUBJECT, OBJECT), pattern)
        table = self.kept.fetch(f"properties {pattern}", [(graph, None)], read, None)[0]
        column, ends = table.column("p").encoded(), table.select((SUBJECT, OBJECT))
        return {name: ends.take(column.rows_with(term)) for name, term in zip(predicates, terms, strict=True)}

    def _seek(self, scan: Scan, wanted: Column) -> Table:
        subjects, parts = Table(len(wanted), {SUBJECT: wanted}), []
        subjects = subjects.take(subjects.distinct()[0])
        for start in range(0, max(1, subjects.size), _SOUGHT_AT_ONCE):
            values = as_values(subjects.take(slice(start, start + _SOUGHT_AT_ONCE)), self.oxigraph.execution)
            parts.append(read_pattern(self.oxigraph, _names(scan), f"{{ {values} LATERAL {{ {_pattern(scan)} }} }}"))
        return Table.concat(parts)


def read_pattern(oxigraph: Oxigraph, names: Collection[str], pattern: str, *, stored: bool = False) -> Table:
    """Oxigraph's rows for a pattern. One that is `stored` can be counted ahead, so that too many are refused early."""
    limit, head = most_rows(oxigraph.execution), " ".join(f"?{name}" for name in names) or "?_link_none"

    def on_rows(rows: int) -> None:
        nonlocal stored
        look_ahead = stored and rows > _LOOK_AHEAD_AT * limit
        stored &= not look_ahead
        if rows > limit or (look_ahead and oxigraph.count(pattern, limit + 1) > limit):
            raise too_many_rows(oxigraph.execution)

    return oxigraph.table(f"SELECT {head} {pattern}", on_rows).select(names)


def _key(scan: Scan) -> str:
    return property_key(scan.graph, scan.predicate, scan.value)


def _names(scan: Scan) -> list[str]:
    return [SUBJECT] if scan.value else [SUBJECT, OBJECT]


def _pattern(scan: Scan) -> str:
    return in_graph(scan.graph, f"?{SUBJECT} <{scan.predicate}> {scan.value or f'?{OBJECT}'}")
