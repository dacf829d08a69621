"""What `link:neighbours` reads: the relations of two graphs and some links, each kept until its graphs are written."""

from collections.abc import Sequence

import numpy as np

from sparqlink.execute.scans import ScanReader
from sparqlink.measures.neighbours import Edges, Evidence, Network
from sparqlink.storage.columns import Column, Numbers, Table
from sparqlink.storage.columns.spelling import iris
from sparqlink.storage.graphs import OBJECT, SUBJECT
from sparqlink.storage.store import Store


def read_evidence(scanner: ScanReader, graphs: Sequence[str]) -> Evidence:
    """The first two graphs hold the resources, and the others the links."""

    def kept(names: Sequence[str], depending_on: Sequence[str]) -> Table:
        key, places = f"relations {names} {depending_on}", [(graph, None) for graph in depending_on]
        return scanner.kept.fetch(key, places, lambda: _relations(scanner, names), None)[0]

    def bind() -> Evidence:
        table = kept(graphs[:2], graphs[:2])
        network = table.column(SUBJECT).derived("network", lambda: _network(table))
        return Evidence(network, *([term[1:-1] for term in links.column(end).tolist()] for end in (SUBJECT, OBJECT)))

    links = kept(graphs[2:], graphs)
    return links.column(SUBJECT).derived("evidence", bind)


def _relations(scanner: ScanReader, graphs: Sequence[str]) -> Table:
    """Give the triples between two IRIs, each with a number for its graph and one for its predicate."""
    from sparqlink.storage.columns.conversion import united

    store = scanner.oxigraph.store
    assert isinstance(store, Store)
    parts = [
        (at, table)
        for at, graph in enumerate(graphs)
        for table in scanner.whole(graph, store.predicates(graph)).values()
    ]
    sizes = np.array([table.size for _, table in parts], np.int64)
    ends = united([table.column(end).encoded() for end in (SUBJECT, OBJECT) for _, table in parts])
    codes = ends.codes.reshape(2, -1)
    columns: dict[str, Column | Numbers] = {
        SUBJECT: Column(ends.terms, codes[0]),
        OBJECT: Column(ends.terms, codes[1]),
        "graph": Numbers(np.repeat([float(at) for at, _ in parts], sizes)),
        "predicate": Numbers(np.repeat(np.arange(float(len(parts))), sizes)),
    }
    is_iri = (ends.terms.initials == ord("<")) & ~ends.terms.may_be_blank
    return Table(codes.shape[1], columns).where(is_iri[codes].all(axis=0))


def _network(table: Table) -> Network:
    ends = Column.concat([table.column(SUBJECT), table.column(OBJECT)])
    used, codes = ends.used()
    triples = codes[: table.size], table.column("predicate").numbers(), codes[table.size :]
    first, second = (Edges.of(*(part[table.column("graph").numbers() == at] for part in triples)) for at in (0, 1))
    return Network({str(iri): at for at, iri in enumerate(iris(ends.terms.lines(used)).lexical)}, (first, second))
