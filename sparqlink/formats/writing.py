"""Writing a source into a store: what it changes, replacing a graph, and keeping a table's columns on the way."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import pyoxigraph as ox

from sparqlink.errors import SparqlinkError
from sparqlink.formats.loading import Source
from sparqlink.prefixes import XSD
from sparqlink.sparql.updates import changes_of_quads
from sparqlink.storage.changes import Change
from sparqlink.storage.graphs import is_empty
from sparqlink.storage.kept import KeptTables

Batches = Iterable[tuple[str, Any, Any]]
"""A table's triples: a predicate, and Arrow arrays of subjects and of objects, spelled as in N-Triples."""
_NAMED_SUBJECTS = 50_000
"""Triples up to which a load tells the change log its subjects."""
_MOST_BYTES = 2_000_000_000
"""Of a table whose columns are kept as it is loaded. Queries read those of a larger one as they need them."""
_BARE = rf'^"(?:(-?\d+)"\^\^<{XSD}integer|(-?\d+\.\d+)"\^\^<{XSD}decimal|(true|false)"\^\^<{XSD}boolean)>$'
_OTHER_ESCAPE = r"(?:^|[^\\])(?:\\\\)*\\[ubf]"


def changes_of_source(source: Source, *, precise: bool) -> list[Change]:
    graphs = [graph or "" for graph in source.graphs]
    if source.has_blank_graphs:
        return [Change(None)]
    if not (precise and len(graphs) == 1 and 0 < source.report.triples <= _NAMED_SUBJECTS):
        return [Change(graph) for graph in graphs]
    triples = ox.parse(b"".join(source.ntriples()), ox.RdfFormat.N_TRIPLES, lenient=True)
    return changes_of_quads(triples, graphs[0])


def replace_graph(store: ox.Store, sources: Sequence[Source]) -> None:
    """Put sources in place of what their one graph holds, in one transaction."""
    graph, *others = sorted({graph or "" for source in sources for graph in source.graphs})
    if others or any(source.has_blank_graphs for source in sources):
        raise SparqlinkError("the data is for several graphs, and replace takes one: DROP them, and then load it")
    if len(sources) == 1 and is_empty(store, graph):
        sources[0].add_to(store)
        return
    cleared, opening = (f"GRAPH <{graph}>", f"GRAPH <{graph}> {{") if graph else ("DEFAULT", "")
    insertions = [f"INSERT DATA {{ {opening} {_apart(source)} {'}' * bool(graph)} }}" for source in sources]
    store.update("; ".join([f"CLEAR SILENT {cleared}", *insertions]))


def _apart(source: Source) -> str:
    """Its triples, with blank nodes whose labels no other source has."""
    lines = b"".join(source.ntriples())
    if b"_:" in lines:
        triples = ox.parse(lines, ox.RdfFormat.N_TRIPLES, rename_blank_nodes=True, lenient=True)
        lines = ox.serialize(triples, format=ox.RdfFormat.N_TRIPLES) or b""
    return lines.decode()


def keep_table(kept: KeptTables, graph: str, batches: Batches) -> list[str] | None:
    """Keep the columns of a table whose triples are all that a graph holds. Gives their predicates, if all are kept."""
    import numpy as np
    import pyarrow.compute as pc

    from sparqlink.execute.scans import OBJECT, SUBJECT, property_key
    from sparqlink.storage.columns import Column, Table

    blocks: list[Any] = []
    columns, held = defaultdict[str, list[tuple[int, Any]]](list), 0
    for predicate, subjects, objects in batches:
        if not blocks or subjects is not blocks[-1]:  # full columns of one block of rows share their subjects
            blocks.append(subjects)
            held += subjects.nbytes
        columns[predicate].append((len(blocks) - 1, objects))
        if (held := held + objects.nbytes) > _MOST_BYTES:
            return None
    every, starts = _encoded(blocks, lambda terms: terms), np.cumsum([0, *map(len, blocks)])
    predicates, count = list(columns), len(columns)
    for predicate in list(columns):
        places, chunks = zip(*columns.pop(predicate), strict=True)
        values = _encoded(chunks, lambda terms: pc.replace_substring_regex(terms, _BARE, r"\1\2\3"))
        codes = np.concatenate([every.codes[starts[place] : starts[place + 1]] for place in places])
        table = Table(len(values), {SUBJECT: Column(every.terms, codes), OBJECT: values})
        if not (codes[1:] > codes[:-1]).all():  # a triple may have been stated twice
            table = table.take(table.distinct()[0])
        if (values.terms.data == ord("\\")).any() and _has_other_escapes(values.terms.lines()):
            predicates.remove(predicate)
        else:
            kept.put(property_key(graph, predicate), table, [(graph, predicate)], patchable=True)
    return predicates if len(predicates) == count else None


def _has_other_escapes(lines: str) -> bool:
    """N-Triples escapes control characters that TSV leaves as they are. Such a column is read from the store."""
    return re.search(_OTHER_ESCAPE, lines) is not None


def _encoded(chunks: Sequence[Any], respell: Callable[[Any], Any]) -> Any:
    """Arrow's dictionary encoding as a column of ours."""
    import numpy as np
    import pyarrow as pa
    import pyarrow.compute as pc

    from sparqlink.storage.columns import Column
    from sparqlink.storage.columns.arrow import as_numpy, as_terms

    encoded = pc.dictionary_encode(
        pa.chunked_array([chunk.cast(pa.large_string()) for chunk in chunks], pa.large_string())
    )
    if not len(encoded):
        return Column.of([])
    lines = pc.replace_substring_regex(respell(encoded.chunks[-1].dictionary), "$", "\n", max_replacements=1)
    terms = as_terms(lines)
    terms.readable = True
    return Column(terms, np.concatenate([as_numpy(chunk.indices) for chunk in encoded.chunks]))
