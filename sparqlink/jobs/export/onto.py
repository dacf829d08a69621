"""A user's own table with its matches: each row with its partner, their score, the partner's values and its entity."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparqlink.formats.options import ReadOptions
from sparqlink.formats.table_files import as_frame
from sparqlink.formats.tables.cells import numbers
from sparqlink.jobs.export.cells import Cells, RowValues, spread
from sparqlink.jobs.export.links import LinkGraph
from sparqlink.jobs.export.own_rows import OwnRows, open_rows
from sparqlink.jobs.export.properties import as_columns, free_name, read_properties
from sparqlink.jobs.export.row_iris import find_naming, row_terms, warn_of_changes, warn_of_strangers
from sparqlink.jobs.export.terms import Numbering
from sparqlink.measures.arrays import Array, offsets, ranges
from sparqlink.sparql.engine import Engine
from sparqlink.storage.columns import Column
from sparqlink.storage.columns.arrow import as_numpy


@dataclass(frozen=True)
class _Matches:
    """What is appended to a table. Links stand in the order of their own ends, and of one resource the best first."""

    resource: Array
    """That of each row, or -1."""
    starts: Array
    """Where the links of each resource start."""
    partners: Array
    scores: Array
    of_partners: dict[str, Cells]
    """Columns with a row for each resource. The first has its IRI, and the score follows it under `score_name`."""
    score_name: str
    of_rows: dict[str, Cells]

    def expand(self, first: int, size: int) -> tuple[Array, dict[str, Any]]:
        """For some consecutive rows: which of them each new row repeats, and the new cells."""
        resource = np.append(self.resource[first : first + size], np.full(size, -1))[:size]  # a frame may end empty
        counts = np.where(resource < 0, 0, self.starts[resource + 1] - self.starts[resource])
        rows = np.repeat(np.arange(size), np.maximum(counts, 1))
        partners, scores = np.full(len(rows), -1), np.full(len(rows), np.nan)
        links, matched = ranges(self.starts[resource], counts), counts[rows] > 0
        partners[matched], scores[matched] = self.partners[links], self.scores[links]
        scored = np.flatnonzero(~np.isnan(scores))
        columns = [(name, cells.take(partners)) for name, cells in self.of_partners.items()]
        if columns:
            columns.insert(1, (self.score_name, spread(numbers(scores[scored], "float64"), scored, len(rows))))
        return rows, dict(columns) | {name: cells.take(resource[rows]) for name, cells in self.of_rows.items()}


@contextmanager
def rows_with_matches(
    engine: Engine, graph: str, table: Any, format: str, options: dict[str, Any]
) -> Iterator[Iterator[Any]]:
    """The rows in batches, for a file of some format."""

    def batches() -> Iterator[Any]:
        first = 0
        for batch in rows.batches(format):
            repeated, columns = matches.expand(first, len(batch))
            first += len(batch)
            own = batch if len(repeated) == len(batch) else _repeated(batch, repeated)
            yield pa.Table.from_arrays([*own.columns, *columns.values()], [*own.column_names, *columns])

    with open_rows(table, ReadOptions.from_keywords(options)) as rows:
        matches = _find_matches(engine, graph, rows, typed=format not in ("csv", "tsv"))
        yield batches()


def frame_with_matches(engine: Engine, graph: str, frame: Any, library: str, options: dict[str, Any]) -> Any:
    """A frame of the same library, whose own columns and index keep their types."""
    with open_rows(frame, ReadOptions.from_keywords(options)) as rows:
        repeated, columns = _find_matches(engine, graph, rows, typed=True).expand(0, len(frame))
    added = as_frame([pa.table(columns)], library)
    if library == "polars":
        return frame[repeated].hstack(added)
    return frame.iloc[repeated].assign(**{name: column.array for name, column in added.items()})


def _find_matches(engine: Engine, graph: str, rows: OwnRows, *, typed: bool) -> _Matches:
    with engine.reading() as store:
        link_graph = LinkGraph.open(engine, store, graph)
        naming, links = find_naming(rows, link_graph), link_graph.links
        is_source, is_target = (naming.graph in side for side in link_graph.sides)
        directions = [0] * is_source + [1] * (is_target and (link_graph.symmetric or not is_source))
        partners = dict.fromkeys(each for end in directions for each in link_graph.sides[1 - end])
        only_entities = link_graph.has_entities and link_graph.inputs == [naming.graph]
        properties = [] if only_entities else read_properties(engine, store, partners)
        entities = link_graph.entities() if link_graph.has_entities else None
        members = [entities.column(name).encoded() for name in ("subject", "object")] if entities else []
        iris, ends = row_terms(rows, naming), [Column(links.resources, each) for each in (links.source, links.target)]
        resources = Numbering([*ends, *members, iris, *(each.subjects for each in properties)])
        own, other = (np.concatenate([resources.of(ends[abs(end - d)]) for d in directions]) for end in (0, 1))
        counts, resource = np.bincount(own, minlength=len(resources)), resources.of(iris)
        warn_of_strangers(store, rows, naming.graph, iris, np.flatnonzero(counts[resource] == 0))
        warn_of_changes(store, rows, naming)

    positions, size, taken = rows.positions(), len(resources), set(rows.header[1])
    row = np.full(positions.max(initial=-1) + 1, -1)
    row[positions] = resource
    scores, of_partners, of_rows = np.tile(links.score, len(directions)), {}, {}
    order = _best_first(own, scores, resources.terms.take(numbers(other)))
    score_name, every = free_name("match_score", taken), np.arange(size, dtype=np.int32)
    if not only_entities:
        wanted = np.full(size, -1, np.int32)
        wanted[other] = other
        iri = RowValues.of("", resources.column(every), wanted, size)
        of_partners[free_name("match", taken)] = Cells.of([iri], "all", typed=False)
        for name, parts in as_columns(properties, {*taken, *of_partners, score_name}, "match_").items():
            values = (
                RowValues.of(part.graph, part.objects, wanted[resources.of(part.subjects)], size) for part in parts
            )
            of_partners[name] = Cells.of(values, "all", typed=typed)
    if members:
        entity = every.copy()
        entity[resources.of(members[0])] = resources.of(members[1])
        iri = RowValues.of("", resources.column(entity), every, size)
        of_rows[free_name("entity", taken)] = Cells.of([iri], "all", typed=False)
    return _Matches(
        row, offsets(counts * (not only_entities)), other[order], scores[order], of_partners, score_name, of_rows
    )


def _best_first(own: Array, scores: Array, partners: Any) -> Array:
    keys = [numbers(own), numbers(np.nan_to_num(-scores, nan=np.inf), "float64"), partners]
    table = pa.Table.from_arrays(keys, ["own", "score", "partner"])
    return as_numpy(pc.sort_indices(table, [(name, "ascending") for name in table.column_names])).astype(np.int64)


def _repeated(batch: Any, rows: Array) -> Any:
    """`take`, which Arrow lacks for the string views of Polars."""
    columns = [each.cast(pa.large_string()) if pa.types.is_string_view(each.type) else each for each in batch.columns]
    return pa.Table.from_arrays([each.take(numbers(rows)) for each in columns], batch.column_names)
