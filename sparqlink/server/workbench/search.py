"""Find resources by words of their values or their id, whatever the case and the accents."""

import re
from collections.abc import Callable, Iterable
from functools import partial
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparqlink.execution import Execution
from sparqlink.measures.arrays import Array, offsets, sort_order
from sparqlink.measures.cleaners import fold
from sparqlink.sparql.engine import Engine
from sparqlink.storage.columns import Column, Table, Terms
from sparqlink.storage.columns.arrow import Strings, as_numpy, concatenated, converted, joined, matching, take, text
from sparqlink.storage.columns.conversion import as_terms, terms_of, texts_of, united
from sparqlink.storage.graph import Graph
from sparqlink.storage.triples import ends

_BLOCK = 32
"""So many lines are scanned as one text at first, which is four times as fast as scanning each."""
_PART = 1 << 15
"""After each part of so many lines, a search that has enough hits goes on only for whole values."""


def search(engine: Engine, graphs: Iterable[str], sought: str, most: int, execution: Execution) -> list[list[str]]:
    """Give the IRIs whose id is the text, those with it as a whole value, and all that hold each of its words."""
    found: list[list[str]] = [[], [], []]
    whole = f"\t{_fold(sought)}\t"
    for graph in graphs if (words := whole.split()) else ():
        table = index(engine, graph, execution)
        lines = table.column("line").encoded()
        room = [most] * 3
        for start in range(0, table.size, _PART):
            rows = _rows_near(lines.terms, start, max(words, key=len) if room[2] else whole)
            texts = terms_of(lines.take(rows))
            tests = pc.starts_with(texts, whole), pc.match_substring(texts, whole)
            masks = *map(as_numpy, tests), np.all([as_numpy(pc.match_substring(texts, each)) for each in words], axis=0)
            for kind, mask in enumerate(masks):
                terms = table.column("subject").encoded().take(rows[mask][: room[kind]]).tolist()
                found[kind] += [term[1:-1] for term in terms if term[0] == "<"]
                room[kind] -= len(terms)
    return found


def _rows_near(lines: Terms, start: int, needle: str) -> Array:
    """Give the rows of those blocks in one part of the lines that hold a text."""
    starts = lines.starts[start : start + _PART + 1]
    bounds = np.append(starts[:-1:_BLOCK], starts[-1])
    blocks = pa.LargeStringArray.from_buffers(len(bounds) - 1, pa.py_buffer(bounds), pa.py_buffer(lines.data))
    hit = as_numpy(pc.match_substring_regex(blocks, re.escape(needle)))
    return start + np.flatnonzero(hit.repeat(_BLOCK)[: len(starts) - 1])


def index(engine: Engine, graph: str, execution: Execution) -> Table:
    """Give each subject of a graph with a line of its id and its values, folded and between tabs. That is cached."""
    with engine.reading(execution):
        read = partial(_lines, engine.graph(graph, execution))
        return engine.kept.fetch(f"search {graph}", [(graph, None)], read, None)[0]


def _lines(graph: Graph) -> Table:
    columns = [ends(table) for table in graph.triples().values()] or [(Column.of([]), Column.of([]))]
    masks = [~np.isin(objects.terms.initials, list(b"<_"))[objects.codes] for _, objects in columns]
    owners = united([subjects.take(mask) for (subjects, _), mask in zip(columns, masks, strict=True)])
    values = concatenated([texts_of(objects.take(mask)) for (_, objects), mask in zip(columns, masks, strict=True)])
    starts = offsets(np.bincount(owners.codes, minlength=len(owners.terms)))
    lists = pa.LargeListArray.from_arrays(starts, take(_folded(values, _fold), sort_order(owners.codes)))
    subjects = Column(owners.terms, rows := np.arange(len(owners.terms), dtype=np.int32))
    ids = _folded(pc.replace_substring_regex(texts_of(subjects), "^.*[/#](.)", r"\1"), lambda id: _fold(unquote(id)))
    lines = as_terms(joined("\t", ids, "\t", pc.binary_join(lists, text("\t")), "\t"))
    return Table(len(rows), {"subject": subjects, "line": Column(lines, rows)})


def _fold(text: str) -> str:
    return fold(text.replace("\u2019", "'"))


def _folded(texts: Strings, change: Callable[[str], str]) -> Strings:
    """Arrow folds the texts in printable ASCII without a percent sign, and `change` the others."""
    return converted(
        texts, lambda others: list(map(change, others)), matching(texts, "[ -$&-~]*"), pc.ascii_lower(texts)
    )
