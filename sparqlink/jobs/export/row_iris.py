"""Which resource each row of a table is.

A store does not say with which options a table was read, and two tables may have the same ids. So each way in which
the reader could have named the rows is tried on some of them, and the one wins for which the graph has their cells.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyoxigraph as ox

from sparqlink.errors import counted, suggest
from sparqlink.formats.names import column_name, default_base, former_column_name, named_node
from sparqlink.formats.tables import ids
from sparqlink.formats.tables.blocks import Block
from sparqlink.formats.tables.cells import numbers
from sparqlink.jobs.export.links import LinkGraph, node_of
from sparqlink.jobs.export.own_rows import OwnRows
from sparqlink.jobs.export.terms import concatenated
from sparqlink.measures.arrays import Array
from sparqlink.prefixes import COLUMN, XSD
from sparqlink.storage.columns import Column
from sparqlink.storage.columns.arrow import as_terms
from sparqlink.storage.graphs import graph_term, has_match

_SAMPLE = 200
_MOST_BASES = 3
_AGREEING = 0.75
"""The share of its cells from which a row counts as the one in the graph."""
_CHECKED = 2_000
"""Rows that are looked up, to tell whether the table has changed."""


class Naming(NamedTuple):
    """A way to name a table's rows, and the graph that holds them."""

    graph: str
    base: str
    column: int | None
    """The position of the ids, or None if they are made from the cells."""
    as_text: bool

    def subjects(self, rows: OwnRows, blocks: list[Block] | None = None) -> Iterator[Any]:
        """For each block the IRIs of its rows, in angle brackets. A row without an id is named by its cells."""
        source = rows.blocks if blocks is None else blocks
        if self.column is None:
            yield from (ids.subjects_of(made, self.base, False) for made in ids.content_ids(source, rows.names))
            return
        given = [ids.subjects_of(block.texts(self.column), self.base, self.as_text) for block in source]
        nameless = (block.filter(each.is_null()) for block, each in zip(source, given, strict=True) if each.null_count)
        made = ids.content_ids(nameless, rows.names)
        for each in given:
            if each.null_count:
                each = pc.replace_with_mask(each, each.is_null(), ids.subjects_of(next(made), self.base, False))
            yield each

    def iris(self, rows: OwnRows, blocks: list[Block]) -> list[str]:
        return [term[1:-1] for each in self.subjects(rows, blocks) for term in each.to_pylist()]


def find_naming(rows: OwnRows, links: LinkGraph) -> Naming:
    """Raises if no graph that the links are about holds the table."""
    sample, cells = _sample(rows, _SAMPLE)
    fits = {
        naming: _fit(links.store, rows, naming, dict(zip(naming.iris(rows, sample), cells, strict=True)))
        for naming in _namings(rows, links, sample)
    }
    fitting = [naming for naming, fit in fits.items() if fit or not cells]
    if not fitting:
        graphs = " or ".join(f"<{graph}>" if graph else "the default graph" for graph in links.inputs)
        found = f"its rows are not those of {graphs}, which" if graphs else "no graph describes the resources that"
        raise rows.notes.error(f"{found} <{links.name}> links: give a table that the job has read, or run it again")
    best, *others = (naming for naming in fitting if fits[naming] == max(map(fits.__getitem__, fitting)))
    if cells and (twin := next((each for each in others if each.graph != best.graph and each.base != best.base), None)):
        found = f"it fits both <{best.graph}> and <{twin.graph}>, and was taken for the first"
        rows.notes.warn(f"{found}: for the second, set the option base to {twin.base}")
    return best


def row_terms(rows: OwnRows, naming: Naming) -> Column:
    """The IRI of each row of the blocks. Rows that share one do not share a code."""
    chunks = [concatenated(each.cast(pa.large_string()), "\n") for each in naming.subjects(rows)]
    terms = as_terms(pa.chunked_array(chunks, pa.large_string()).combine_chunks())
    return Column(terms, np.arange(len(terms), dtype=np.int32))


def warn_of_strangers(store: ox.Store, rows: OwnRows, graph: str, iris: Column, unmatched: Array) -> None:
    """A row that is not in the graph looks just like one that has no match."""
    checked = unmatched[:: len(unmatched) // _CHECKED + 1]
    terms = zip(checked.tolist(), iris.take(checked).tolist(), strict=True)
    absent = [row for row, term in terms if not has_match(store, node_of(term[1:-1]), None, None, graph_term(graph))]
    if absent:
        line = pa.chunked_array([block.lines for block in rows.blocks])[absent[0]].as_py()
        size = counted(len(absent), "row") if len(checked) == len(unmatched) else "some rows"
        found = f"the graph <{graph or 'default'}> lacks {size}, such as that on {rows.grid.place} {line}"
        rows.notes.warn(f"{found}, so they have no match: if the table has changed, run the job on it again")


def warn_of_changes(store: ox.Store, rows: OwnRows, naming: Naming) -> None:
    """A row that has kept its id and changed its texts would get the matches of what it used to say."""
    (sample, cells), places = _sample(rows, _CHECKED), _places(rows)
    lines = (line for block in sample for line in block.lines.to_pylist())
    for iri, row, line in zip(naming.iris(rows, sample), cells, lines, strict=True):
        quads = store.quads_for_pattern(node_of(iri), None, None, graph_term(naming.graph))
        for at, agrees in _agreeing((quad for quad in quads if _is_text(quad.object)), row, places).items():
            if not agrees:
                place = f"{rows.grid.place} {line}"
                found = f"the graph <{naming.graph or 'default'}> has another {rows.names[at]} than that on {place}"
                rows.notes.warn(f"{found}, so matches may be stale: if the table has changed, run the job on it again")
                return


def _sample(rows: OwnRows, size: int) -> tuple[list[Block], list[tuple[str, ...]]]:
    """About so many rows, as blocks and as the cells of each."""
    step = sum(map(len, rows.blocks)) // size + 1
    sample = [_every(step, block) for block in rows.blocks]
    columns = ([block.texts(at).to_pylist() for at in _all(rows)] for block in sample)
    return sample, [row for block in columns for row in zip(*block, strict=True)]


def _all(rows: OwnRows) -> range:
    return range(len(rows.header[1]))


def _every(step: int, block: Block) -> Block:
    chosen = numbers(np.arange(0, len(block), step))
    return Block(block.lines.take(chosen), [column.take(chosen) for column in block.columns])


def _namings(rows: OwnRows, links: LinkGraph, sample: list[Block]) -> Iterator[Naming]:
    """The likeliest first, as far as the options leave them open."""
    option, names = rows.options.id, rows.names
    columns: list[int | None] = [*sorted(_all(rows), key=lambda at: names[at] != "id"), None]
    if isinstance(option, str) and (name := column_name(option.removeprefix("col:"))) not in names:
        raise rows.notes.error(f"the option id names no column with {option!r}: {suggest(name, names)}")
    if option is not None:
        columns = [None if option is False else names.index(name)]
    for graph in links.inputs:
        bases = [named_node(rows.options.base).value] if rows.options.base else _bases(links, graph)
        for column, base in product(columns, bases):
            yield Naming(graph, base, column, False)
            if column is not None and any(ids.prefixed_id(block.texts(column)) for block in sample):
                yield Naming(graph, base, column, True)


def _bases(links: LinkGraph, graph: str) -> list[str]:
    """What the graph's linked resources, or else its first, have before their ids."""
    store, name = links.store, graph_term(graph)
    iris = [iri for end in (0, 1) if graph in links.sides[end] for iri in links.sample(end)]
    own = [iri for iri in iris if has_match(store, node_of(iri), None, None, name)]
    if first := next(store.quads_for_pattern(None, None, None, name), None):
        own.append(str(first.subject)[1:-1])
    found = dict.fromkeys(start[0] for iri in own if (start := re.match(r".*[/#]", iri)))
    return list(dict.fromkeys([*list(found)[:_MOST_BASES], f"{graph}/" if graph else default_base("frame")]))


def _fit(store: ox.Store, rows: OwnRows, naming: Naming, cells: dict[str, tuple[str, ...]]) -> int:
    """The number of rows and cells that the graph holds as they are. It is 0 if most rows that it knows differ."""
    places = _places(rows)
    known = alike = fit = 0
    for iri, row in cells.items():
        quads = list(store.quads_for_pattern(node_of(iri), None, None, graph_term(naming.graph)))
        agreeing = _agreeing(quads, row, places)
        # Without a cell to compare, an id such as 1 proves little, unless the user says so or has given nothing else.
        only_id = rows.options.id or len(row) == 1 or any(cell.strip("<>") == iri for cell in row)
        known += bool(quads)
        if quads and (sum(agreeing.values()) >= _AGREEING * len(agreeing) if agreeing else only_id):
            alike, fit = alike + 1, fit + 1 + sum(agreeing.values())
    return fit if 2 * alike >= known else 0


def _places(rows: OwnRows) -> dict[str, int]:
    """The position of each predicate's column."""
    return {COLUMN + name: at for at, each in enumerate(rows.names) for name in (former_column_name(each), each)}


def _agreeing(quads: Iterable[ox.Quad], row: tuple[str, ...], places: dict[str, int]) -> dict[int, bool]:
    """For each filled cell of which the quads tell, whether they have its value."""
    agreeing = dict[int, bool]()
    for quad in quads:
        if (at := places.get(quad.predicate.value)) is not None and row[at]:
            agreeing[at] = agreeing.get(at, False) or _agrees(row[at], quad.object)
    return agreeing


def _is_text(value: Any) -> bool:
    return isinstance(value, ox.Literal) and value.datatype.value == f"{XSD}string"


def _agrees(cell: str, value: Any) -> bool:
    """Whether the reader could have made this value of the cell."""
    stored = str(getattr(value, "value", ""))
    if not isinstance(value, ox.Literal) or _is_text(value):
        return stored in cell
    if value.datatype.value.removeprefix(XSD) in ("integer", "decimal", "double"):
        return re.sub(r"\D", "", stored).strip("0") == re.sub(r"[eE].*|\D", "", cell).strip("0")
    if "date" in value.datatype.value.removeprefix(XSD):  # in any order of day, month and year
        return {int(each) % 100 for each in re.findall(r"\d{1,9}", cell)[:3]} <= {
            int(each) % 100 for each in re.findall(r"\d{1,9}", stored)
        }
    return True
