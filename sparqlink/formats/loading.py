"""Read a file, an rdflib graph or a data frame, and bring it into a store or write it as N-Triples."""

import os
import sys
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import pyoxigraph as ox

from sparqlink.errors import SparqlinkError
from sparqlink.execute.frames import is_frame
from sparqlink.formats.containers import plain_name
from sparqlink.formats.names import default_base, named_node
from sparqlink.formats.notes import LoadReport, Notes
from sparqlink.formats.options import ReadOptions
from sparqlink.formats.rdf import RdfFile, as_lines, as_ntriples
from sparqlink.formats.rdflib_graphs import quads_of
from sparqlink.formats.recognition import RDF_FORMATS
from sparqlink.formats.replay import Replay
from sparqlink.formats.sources import open_source
from sparqlink.formats.tables.frames import frame_grid
from sparqlink.formats.tables.grid import Grid
from sparqlink.storage.streams import stream_of

if TYPE_CHECKING:
    from sparqlink.formats.tables.table import TableTriples

_BULK = 10_000
"""Triples from which the bulk loader, which writes new files each time, beats a transaction."""


class Source(ABC):
    """A source that has been read and found sound, and not yet written anywhere."""

    table: "TableTriples | None" = None

    def __init__(
        self, notes: Notes, format: str, triples: int, target: ox.NamedNode | None, names: Iterable[object] = ()
    ) -> None:
        self._notes, self._format, self._triples, self._target = notes, format, triples, target
        own = set(names) or {ox.DefaultGraph()}
        self._fills_target = ox.DefaultGraph() in own
        self.graphs: set[str | None] = {name.value for name in own if isinstance(name, ox.NamedNode)}
        """The graphs that `add_to` writes, with None for the default graph. An empty source has its target."""
        if self._fills_target:
            self.graphs.add(None if target is None else target.value)
        self.has_blank_graphs = any(isinstance(name, ox.BlankNode) for name in own)
        """Whether it also writes graphs that are named by blank nodes."""

    @property
    def report(self) -> LoadReport:
        return self._notes.report(self._format, self._triples)

    @abstractmethod
    def ntriples(self) -> Iterator[bytes]:
        """The triples of all of its graphs as canonical N-Triples, in chunks of whole lines. A line may come twice."""

    @abstractmethod
    def add_to(self, store: ox.Store) -> None:
        """Add all of it in one transaction."""

    def _load(self, store: ox.Store, chunks: Iterable[bytes], format: ox.RdfFormat, **arguments: Any) -> None:
        add = store.load if self._triples < _BULK else store.bulk_load
        add(stream_of(chunks), format, to_graph=self._target, **arguments)


@contextmanager
def read_source(source: Any, graph: str | None = None, **options: Any) -> Iterator[Source]:
    """Read and check all of a path, a frame or an rdflib graph. Triples are for `graph`, which also names rows."""
    settings = ReadOptions.from_keywords(options)
    target = None if graph is None else named_node(graph)
    if isinstance(source, str | os.PathLike):
        notes = Notes(str(source))
        with open_source(source, settings, notes) as content:
            if isinstance(content, RdfFile):
                yield _RdfSource(content, target)
            else:
                yield _TableSource(content, target, plain_name(source).stem, settings, notes)
    elif is_frame(source):
        yield _TableSource(frame_grid(source), target, "frame", settings, Notes("the frame"))
    elif "rdflib" in sys.modules and isinstance(source, sys.modules["rdflib"].Graph):
        yield _RdflibSource(source, target)
    else:
        expected = "a path, an rdflib Graph or Dataset, or a pandas or Polars DataFrame"
        raise SparqlinkError(f"cannot load a {type(source).__name__}: give {expected}")


def load(store: ox.Store, source: Any, graph: str | None = None, **options: Any) -> LoadReport:
    """Add all of a source, or on an error nothing. Triples go to `graph`; named graphs keep their names."""
    with read_source(source, graph, **options) as content:
        content.add_to(store)
        return content.report


class _TableSource(Source):
    table: "TableTriples"

    def __init__(self, grid: Grid, target: ox.NamedNode | None, stem: str, options: ReadOptions, notes: Notes) -> None:
        from sparqlink.formats.tables.table import TableTriples

        base = named_node(options.base).value if options.base else f"{target.value}/" if target else default_base(stem)
        self.table = TableTriples(grid, base, options, notes)
        super().__init__(notes, grid.format, self.table.triples, target)

    def ntriples(self) -> Iterator[bytes]:
        return self.table.ntriples()

    def add_to(self, store: ox.Store) -> None:
        self._load(store, self.ntriples(), ox.RdfFormat.N_TRIPLES, lenient=True)


class _RdfSource(Source):
    def __init__(self, document: RdfFile, target: ox.NamedNode | None) -> None:
        """This first pass checks and counts, so that the later ones need not validate."""
        self._document = document
        self._chunks = Replay(document.ntriples, len)
        names: Counter[object] = Counter()
        if document.format in ("nt", "ttl", "rdf"):  # which name no graphs
            triples = sum(chunk.count(b"\n") for chunk in self._chunks)
        else:
            names.update(quad.graph_name for quad in document.quads())
            triples = names.total()
        super().__init__(document.notes, document.format, triples, target, names)
        if not triples:
            cause = ": JSON-LD needs an @context, and plain JSON the format json" if document.format == "jsonld" else ""
            document.notes.warn(f"it holds no triples{cause}")

    def ntriples(self) -> Iterator[bytes]:
        return iter(self._chunks)

    def add_to(self, store: ox.Store) -> None:
        document = self._document
        if self._target and not self._fills_target:
            found = "all of its triples are in graphs that it names itself"
            document.notes.warn(f"{found}, so none was moved to {self._target}")
        if document.needs_repairs:
            self._load(store, as_lines(document.quads(), ox.RdfFormat.N_QUADS), ox.RdfFormat.N_QUADS, lenient=True)
            return
        lenient = document.format != "jsonld"  # which drops invalid IRIs where the others refuse them
        self._load(store, document.chunks(), RDF_FORMATS[document.format], base_iri=document.base, lenient=lenient)


class _RdflibSource(Source):
    def __init__(self, graph: Any, target: ox.NamedNode | None) -> None:
        notes = Notes("the rdflib graph")
        self._quads = list(quads_of(graph, target or ox.DefaultGraph(), notes))
        names = (quad.graph_name for quad in self._quads)
        super().__init__(notes, "rdflib", len(self._quads), target, names)

    def ntriples(self) -> Iterator[bytes]:
        return as_ntriples(quad.triple for quad in self._quads)

    def add_to(self, store: ox.Store) -> None:
        (store.extend if len(self._quads) < _BULK else store.bulk_extend)(self._quads)
