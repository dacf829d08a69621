"""rdflib's graphs and terms, to and from Oxigraph's."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import pyoxigraph as ox

from sparqlink.errors import SparqlinkError, counted
from sparqlink.formats.names import named_node
from sparqlink.formats.notes import Notes
from sparqlink.formats.repairs import NEED_A_TAG
from sparqlink.prefixes import PREFIXES, XSD
from sparqlink.storage.store import Store

if TYPE_CHECKING:
    import rdflib

_CACHED_TERMS = 1 << 16
_HEX_LABEL = "hex-"


def quads_of(source: rdflib.Graph, default: ox.NamedNode | ox.DefaultGraph, notes: Notes) -> Iterator[ox.Quad]:
    """The triples of a Graph, or of a Dataset's default graph, go to `default`."""
    import rdflib

    term = oxigraph_terms()
    if not isinstance(source, rdflib.ConjunctiveGraph):
        parts: list[tuple[rdflib.Graph, Any]] = [(source, default)]
    else:
        unnamed = (source.default_graph if hasattr(source, "default_graph") else source.default_context).identifier
        names = [context.identifier for context in source.store.contexts()]
        parts = [(source.get_context(name), default if name == unnamed else term(name)) for name in names]
    untagged = 0
    for graph, name in parts:
        for triple in graph:
            untagged += str(getattr(triple[2], "datatype", None)) in NEED_A_TAG
            try:
                yield ox.Quad(term(triple[0]), term(triple[1]), term(triple[2]), name)
            except TypeError:
                raise SparqlinkError(f"the rdflib graph holds {triple}, which is not an RDF triple") from None
    if untagged:
        notes.add(f"read {counted(untagged, 'rdf:langString')} without a language tag as plain text")


def to_rdflib(store: Store, graph: str | None = None) -> rdflib.Graph:
    """A copy of one graph as a Graph, or of the whole store as a Dataset."""
    import rdflib

    term = rdflib_terms()
    name = None if graph is None else named_node(graph)
    copy = rdflib.Dataset() if name is None else rdflib.Graph(identifier=term(name))
    for prefix, namespace in PREFIXES.items():
        copy.bind(prefix, namespace, replace=True)
    parts: dict[Any, rdflib.Graph] = {name or ox.DefaultGraph(): copy}
    if isinstance(copy, rdflib.Dataset):
        parts |= {each: copy.graph(term(each)) for each in store.named_graphs()}
    for quad in store.quads_for_pattern(None, None, None, name):
        parts[quad.graph_name].add((term(quad.subject), term(quad.predicate), term(quad.object)))
    return copy


def oxigraph_terms() -> Callable[[Any], Any]:
    """A converter of rdflib's terms. A blank node keeps its identity through it and `rdflib_terms`."""
    import rdflib

    def convert(term: Any) -> Any:
        try:
            if isinstance(term, rdflib.Literal):
                datatype = (
                    ox.NamedNode(term.datatype) if term.datatype and str(term.datatype) not in NEED_A_TAG else None
                )
                return ox.Literal(str(term), language=term.language, datatype=datatype)
            if isinstance(term, rdflib.URIRef):
                return ox.NamedNode(term)
        except ValueError as error:
            raise SparqlinkError(f"the rdflib term {term!r} is not valid RDF: {error}") from None
        if not isinstance(term, rdflib.BNode):
            raise SparqlinkError(f"{term!r} is not an rdflib URIRef, BNode or Literal")
        return ox.BlankNode(term if term.isascii() and term.isalnum() else _HEX_LABEL + term.encode().hex())

    return convert


def rdflib_terms() -> Callable[[Any], Any]:
    """A converter of Oxigraph's terms."""
    import rdflib

    @lru_cache(_CACHED_TERMS)
    def convert(term: Any) -> Any:
        match term:
            case ox.NamedNode():
                return rdflib.URIRef(term.value)
            case ox.BlankNode() if term.value.startswith(_HEX_LABEL):
                return rdflib.BNode(bytes.fromhex(term.value.removeprefix(_HEX_LABEL)).decode())
            case ox.BlankNode():
                return rdflib.BNode(term.value)
            case ox.Literal() if term.language or term.datatype.value == f"{XSD}string":
                return rdflib.Literal(term.value, lang=term.language)
            case ox.Literal():
                return rdflib.Literal(term.value, datatype=convert(term.datatype))
        raise SparqlinkError(f"rdflib cannot hold the triple term <<( {term} )>>: select its parts instead")

    return convert
