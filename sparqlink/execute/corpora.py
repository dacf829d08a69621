"""The corpora by which measures such as link:tfidf weigh tokens: read from a graph, and kept until it is written."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from sparqlink.execute.relations import read_evidence
from sparqlink.execute.scans import ScanReader
from sparqlink.measures import MEASURES
from sparqlink.measures.functions import link_functions
from sparqlink.measures.neighbours import RELATIONS
from sparqlink.storage.columns import Table
from sparqlink.storage.columns.spelling import as_lines, literals
from sparqlink.storage.graphs import OBJECT, SUBJECT, is_empty
from sparqlink.storage.store import Store


class Corpora:
    """Those that one plan names, all read at once: Oxigraph may call the functions after the store's lock is let go."""

    def __init__(self, scanner: ScanReader, named: Iterable[tuple[str, str]]) -> None:
        self._bound = {(graph, tokenizer): _read(scanner, graph, tokenizer) for graph, tokenizer in named}

    def parameter(self, graph: str, tokenizer: str) -> Hashable:
        return self._bound[graph, tokenizer]

    def serve(self, options: Mapping[str, Any]) -> Mapping[str, Any]:
        """pyoxigraph's options, with `link:` functions that know these corpora."""
        if not self._bound:
            return options
        return {**options, "custom_functions": {**options["custom_functions"], **link_functions(self.parameter)}}


def _read(scanner: ScanReader, graph: str, tokenizer: str) -> Hashable:
    store = scanner.oxigraph.store
    assert isinstance(store, Store)
    for name in graph.split(" ")[:2]:  # any further ones hold links, of which there may be none yet
        if is_empty(store, name):
            scanner.oxigraph.execution.warn(f"a link: function reads the graph <{name}>, which is empty; check its IRI")
    if tokenizer == RELATIONS:
        return read_evidence(scanner, graph.split(" "))

    def read() -> Table:
        from sparqlink.storage.columns.conversion import united

        tables = list(scanner.whole(graph, store.predicates(graph)).values())
        documents, values = (united([table.column(end).encoded() for table in tables]) for end in (SUBJECT, OBJECT))
        table = Table(len(values), {"document": documents, "text": values})
        return table.where(~np.isin(values.terms.initials, list(b"<_"))[values.codes])

    def bind() -> Hashable:
        texts: Any = literals(as_lines(table.column("text").tolist())).lexical
        return MEASURES["tfidf"].with_corpus(tokenizer, texts, table.column("document").encoded().codes)

    table, _ = scanner.kept.fetch(f"corpus {graph}", [(graph, None)], read, None)
    return table.column("text").derived(("corpus", tokenizer), bind)
