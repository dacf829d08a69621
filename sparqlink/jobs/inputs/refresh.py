"""Keep an input graph in step with its files or endpoint, by writing the difference."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import pyoxigraph as ox

from sparqlink.engine import Engine
from sparqlink.errors import SparqlinkError
from sparqlink.execution import Execution
from sparqlink.formats import fetch_ntriples, write_ntriples
from sparqlink.jobs.format import CATALOG
from sparqlink.jobs.graphs.catalog import edited_graph, foreign_data
from sparqlink.jobs.graphs.keys import checksum, positions
from sparqlink.jobs.graphs.provenance import content_properties
from sparqlink.jobs.graphs.records import Record, describe, is_empty, subjects, term
from sparqlink.jobs.graphs.spool import batches, spool
from sparqlink.jobs.graphs.transaction import Transaction
from sparqlink.jobs.graphs.turns import turn
from sparqlink.jobs.graphs.watch import Watch, digest, release
from sparqlink.jobs.inputs.declaration import Input, locate
from sparqlink.jobs.inputs.triples import ANONYMOUS, Triples, index_triples, write_as_stored
from sparqlink.jobs.job import Job


def check_sources(store: ox.Store, job: Job, force: bool) -> None:
    """Refuse to fill an input graph from another source than the jobs that share it."""
    for graph in job.input_graphs:
        record = Record(store, CATALOG, graph)
        users = subjects(store, CATALOG, "link:input", ox.NamedNode(graph))
        others = [user for user in users if user != job.graph]
        if (
            not others
            or record.get("link:sourceKey") in (None, job.source_key(graph))
            or (force and job.graph in users)
        ):
            continue
        if job.graph in users and record.get("link:sourceDigest") == _Sources(job, graph).digest():
            continue  # the files have only moved
        advice = "change that job too and run with --force" if job.graph in users else "declare the same source"
        raise SparqlinkError(
            f"the job <{others[0]}> fills the graph <{graph}> from another source "
            f"({', '.join(record.all('dcterms:source'))}): {advice}, or choose another graph"
        )


@contextmanager
def input_change(
    engine: Engine, job: Job, graph: str, execution: Execution, force: bool
) -> Iterator[tuple[Transaction, Watch]]:
    """What brings one input graph up to date, not yet committed."""
    with turn(engine, "write", graph), Transaction(engine.path) as transaction, ExitStack() as files:
        sources = _Sources(job, graph)
        sources.fetch(lambda: files.enter_context(spool(engine.path)), execution)
        source_digest = sources.digest()
        watch = Watch(engine, f"input {graph}", [graph], source_digest)
        with engine.reading() as store:
            record = Record(store, CATALOG, graph)
            if not record.get("link:checksum") and not is_empty(store, graph):
                raise foreign_data(graph)
        properties = {
            "rdf:type": term("link:Input"),
            "dcterms:source": sorted({source.name for source in sources.inputs}),
            "link:sourceKey": job.source_key(graph),
            "link:sourceDigest": source_digest,
        }
        current = record.get("link:sourceDigest") == source_digest
        if not (current and watch.unchanged):
            stored = _read_graph(engine, graph, files.enter_context(spool(engine.path)), execution)
            intact = all(record.get(name) == value for name, value in _content(stored).items())
            if not (current and intact):
                wanted = sources.read(files.enter_context(spool(engine.path)), engine.path, execution)
                if sources.digest() != source_digest:
                    raise SparqlinkError(f"a file for the graph <{graph}> changed while it was read: run again")
                _write_difference(transaction, graph, stored, wanted, may_remove=intact or force)
                properties |= _content(wanted)
        transaction.replace(CATALOG, record.lines(*properties), describe(graph, properties))
        yield transaction, watch


class _Sources:
    """All that a job declares for one graph."""

    def __init__(self, job: Job, graph: str) -> None:
        self.inputs = [source for source in job.input if source.graph == graph]
        self._folder = job.folder
        self._fetched: dict[int, BinaryIO] = {}

    def fetch(self, new_file: Callable[[], BinaryIO], execution: Execution) -> None:
        for place, source in enumerate(self.inputs):
            if source.file is None:
                self._fetched[place] = new_file()
                execution.skipped += fetch_ntriples(source.remote(), self._fetched[place], execution).notes

    def digest(self) -> str:
        """Of the bytes themselves: a file's size and time can stay the same through an edit."""
        parts = [(self._hash(place, source), source.name, source.options) for place, source in enumerate(self.inputs)]
        return digest(release(), parts)

    def read(self, output: BinaryIO, folder: Path | None, execution: Execution) -> Triples:
        for place, source in enumerate(self.inputs):
            with spool(folder) as converted:
                if source.file is not None:
                    report = write_ntriples(
                        locate(self._folder, source.file), source.graph, converted, **source.options
                    )
                    execution.skipped += report.notes
                for batch in batches(self._fetched.get(place, converted)):
                    execution.check()
                    write_as_stored(batch, output, place)
        return index_triples(output, execution)

    def _hash(self, place: int, source: Input) -> str:
        if source.file is None:
            return _sha256(self._fetched[place])
        try:
            with locate(self._folder, source.file).open("rb") as file:
                return _sha256(file)
        except OSError as error:
            raise SparqlinkError(f"cannot read the input {self._folder / source.file}: {error.strerror}") from None


def _sha256(file: Any) -> str:
    file.seek(0)
    return hashlib.file_digest(file, "sha256").hexdigest()


def _read_graph(engine: Engine, graph: str, output: BinaryIO, execution: Execution) -> Triples:
    with engine.reading() as store:
        triples = store.query(f"CONSTRUCT {{ ?s ?p ?o }} WHERE {{ GRAPH <{graph}> {{ ?s ?p ?o }} }}")
    assert isinstance(triples, ox.QueryTriples)
    triples.serialize(output, ox.RdfFormat.N_TRIPLES)
    return index_triples(output, execution)


def _content(triples: Triples) -> dict[str, object]:
    keys = triples.keys[triples.first]
    return content_properties(len(keys), checksum(keys))


def _write_difference(
    transaction: Transaction, graph: str, stored: Triples, wanted: Triples, *, may_remove: bool
) -> None:
    """Triples with blank nodes are all written anew: nothing tells which old node a new one stands for."""
    gone = positions(stored.keys, wanted.keys) < 0
    if gone.any() and not may_remove:
        raise edited_graph(graph, "make the change in the input's source, or keep it in another graph")
    if stored.anonymous.any():
        transaction.delete_where(graph, ANONYMOUS)
    transaction.delete(graph, stored.lines(gone & ~stored.anonymous))
    new = wanted.anonymous | (positions(wanted.keys, stored.keys) < 0)
    transaction.insert(graph, wanted.lines(new & wanted.first))
