"""The labels of many resources at once, as `jobs.labels.label_of` gives that of one."""

from collections import defaultdict

import numpy as np

from sparqlink.jobs.graphs.catalog import written_graphs
from sparqlink.jobs.labels import naming_properties
from sparqlink.measures.arrays import Array, run_starts
from sparqlink.sparql.engine import Engine
from sparqlink.storage.columns import Table, Terms
from sparqlink.storage.columns.arrow import (
    Strings,
    as_numpy,
    booleans,
    concatenated,
    joined,
    matching,
    numbers,
    signs_in,
    sort_order_of,
    spread,
    strings,
    take,
)
from sparqlink.storage.columns.conversion import as_text, positions, terms_of
from sparqlink.storage.triples import ends


def labels_of(engine: Engine, resources: Terms) -> Strings:
    """Give the label of each resource in any graph, or "" if it has none."""
    with engine.reading() as store:
        graphs = {"", *(graph.value for graph in store.named_graphs() if str(graph)[0] == "<")} - written_graphs(store)
    tables = defaultdict(list)
    for graph in map(engine.graph, sorted(graphs)):
        for predicate in (each for each in graph.predicates() if naming_properties(frozenset([each]))):
            tables[predicate].append(graph.column(predicate))
    values = {predicate: _first_values(parts, resources) for predicate, parts in tables.items()}
    held = {predicate: as_numpy(texts.is_valid()) for predicate, texts in values.items()}
    shapes: Array = np.zeros(len(resources), np.int64)
    for has in held.values():  # resources with the same properties get the same number
        shapes = np.unique(2 * shapes + has, return_inverse=True)[1]
    labels, places = [strings([""])], np.zeros(len(resources), np.int64)
    for shape, row in enumerate(np.unique(shapes, return_index=True)[1]):
        if chosen := naming_properties(frozenset(predicate for predicate, has in held.items() if has[row])):
            rows = np.flatnonzero(shapes == shape)
            places[rows] = sum(map(len, labels)) + np.arange(len(rows))
            labels.append(joined(*[part for each in chosen for part in (" ", take(values[each], rows))][1:]))
    return take(concatenated(labels), places)


def _first_values(tables: list[Table], resources: Terms) -> Strings:
    """Give each resource's first literal of one predicate, English ones first, or null."""
    owners, parts = [], []
    for subjects, values in map(ends, tables):
        own = positions(subjects.terms, resources)[subjects.codes]
        rows = np.flatnonzero((own >= 0) & ~np.isin(values.terms.initials, list(b"<_"))[values.codes])
        owners.append(own[rows])
        parts.append(terms_of(values.take(rows)))
    owner, terms = np.concatenate(owners), concatenated(parts)
    texts, foreign = as_text(terms), np.zeros(len(owner), bool)
    if signs_in(terms, "@"):
        foreign = matching(terms, r'(?s).*"@[\w-]+') & ~matching(terms, r'(?s).*"@en(-[\w-]*)?')
    order = sort_order_of(numbers(owner), booleans(foreign), texts)
    firsts = order[run_starts(owner[order])[:-1]]
    return spread(take(texts, firsts), owner[firsts], len(resources))
