"""A user's own table with its matches: each row with its partner, their score, the partner's values and its entity."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparqlink.arrays import Array, offsets, ranges
from sparqlink.columns import Column
from sparqlink.engine import Engine
from sparqlink.export.links import LinkGraph
from sparqlink.export.own_rows import OwnRows, open_rows
from sparqlink.export.properties import Cells, as_columns, choose, free_name, read_properties
from sparqlink.export.row_iris import find_naming, row_terms, warn_of_strangers
from sparqlink.export.terms import Numbering, as_numpy, as_text
from sparqlink.formats.options import ReadOptions
from sparqlink.formats.table_files import as_frame
from sparqlink.formats.tables.cells import numbers


@dataclass(frozen=True)
class _Matches:
    """The columns to append. Row i of the table becomes a row for each link from `starts[i]`, or one if it has none."""

    starts: Array
    counts: Array
    of_links: dict[str, Cells]
    of_rows: dict[str, Cells]

    def expand(self, first: int, size: int) -> tuple[Array, dict[str, Any]]:
        """For some consecutive rows: which of them each new row repeats, and the new cells."""
        starts, counts = (np.pad(each[first : first + size], (0, size))[:size] for each in (self.starts, self.counts))
        rows = np.repeat(np.arange(size), times := np.maximum(counts, 1))
        links = np.where(counts[rows] > 0, ranges(starts, times), -1)
        known = np.where(first + rows < len(self.starts), first + rows, -1)  # a frame may end with empty rows
        columns = {name: cells.take(links) for name, cells in self.of_links.items()}
        return rows, columns | {name: cells.take(known) for name, cells in self.of_rows.items()}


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

    positions = rows.positions()
    row = np.full(positions.max(initial=-1) + 1, -1)
    row[positions] = resource
    taken, of_links, of_rows = set(rows.header[1]), dict[str, Cells](), dict[str, Cells]()
    if not only_entities:
        of_links = _link_columns(resources, own, other, np.tile(links.score, len(directions)), taken)
        partner = of_links[free_name("match", taken)].places
        wanted = np.full(len(resources), -1, np.int32)
        wanted[partner] = partner
        for name, parts in as_columns(properties, {*taken, *of_links}, "match_").items():
            owners = [wanted[resources.of(part.subjects)] for part in parts]
            values, places = choose(parts, owners, len(resources), "all", typed=typed)
            of_links[name] = Cells(values, places[partner])
    if members:
        entity = np.arange(len(resources))
        entity[resources.of(members[0])] = resources.of(members[1])
        texts = as_text(resources.terms.take(numbers(entity[row]))) if len(row) else resources.terms[:0]
        of_rows[free_name("entity", taken)] = Cells(texts, np.where(row < 0, -1, np.arange(len(row))))
    matched = np.where(row < 0, 0, counts[row]) if len(row) else row
    return _Matches(offsets(counts)[row], matched * (not only_entities), of_links, of_rows)


def _link_columns(
    resources: Numbering, own: Array, other: Array, scores: Array, taken: Collection[str]
) -> dict[str, Cells]:
    """The partner and the score of each link. Those of one resource stand together, the best first."""
    iris = as_text(resources.terms)
    keys = [numbers(own), numbers(np.nan_to_num(-scores, nan=np.inf), "float64"), iris.take(numbers(other))]
    table = pa.Table.from_arrays(keys, ["own", "score", "partner"])
    order = as_numpy(pc.sort_indices(table, [(name, "ascending") for name in table.column_names])).astype(np.int64)
    return {
        free_name("match", taken): Cells(iris, other[order]),
        free_name("match_score", taken): Cells(
            numbers(scores, "float64"), np.where(np.isnan(scores[order]), -1, order)
        ),
    }


def _repeated(batch: Any, rows: Array) -> Any:
    """`take`, which Arrow lacks for the string views of Polars."""
    columns = [each.cast(pa.large_string()) if pa.types.is_string_view(each.type) else each for each in batch.columns]
    return pa.Table.from_arrays([each.take(numbers(rows)) for each in columns], batch.column_names)
