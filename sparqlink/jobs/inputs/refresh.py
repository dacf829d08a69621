"""Keep an input graph in step with its files, frames and endpoints, by writing the difference."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import pyoxigraph as ox

from sparqlink.errors import SparqlinkError, counted
from sparqlink.execution import Execution
from sparqlink.formats.loading import Source, read_source
from sparqlink.formats.remote.endpoint import fetch_ntriples
from sparqlink.jobs.format import CATALOG
from sparqlink.jobs.graphs.catalog import GUARDED_FROM, edited_graph, foreign_data, mass_removal
from sparqlink.jobs.graphs.keys import checksum, digest, positions
from sparqlink.jobs.graphs.provenance import content_properties
from sparqlink.jobs.graphs.records import Record, describe, subjects, term
from sparqlink.jobs.graphs.spool import batches, chosen_lines, spool
from sparqlink.jobs.graphs.transaction import BATCH, Transaction, graph_lock, has_blank_node
from sparqlink.jobs.inputs.blank_nodes import label_by_content
from sparqlink.jobs.inputs.declaration import locate
from sparqlink.jobs.inputs.triples import Fingerprints, Triples, write_as_stored
from sparqlink.jobs.job import Job
from sparqlink.sparql.engine import Engine
from sparqlink.storage.changes import MOST_SUBJECTS
from sparqlink.storage.directory import RELEASE
from sparqlink.storage.graphs import is_empty

_EMPTIED_FROM = 10
"""The triples from which a run may not leave an input graph with none."""
_SEEKS_A_SCAN = 4
"""Where more than one subject in this many has changed, the graph is read back faster in one scan."""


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


def refresh_input(
    engine: Engine, job: Job, graph: str, execution: Execution, force: bool, copy: Callable[[], Engine] | None = None
) -> None:
    """Bring one input graph up to date, in one transaction. A dry run writes to the engine that `copy` gives."""
    with graph_lock(engine, "write", graph), Transaction(engine.path) as transaction, ExitStack() as files:
        refresh = _Refresh(engine, graph, execution, lambda: files.enter_context(spool(engine.path)))
        sources = _Sources(job, graph)
        sources.fetch(refresh.new_file, files, execution)
        source_digest = sources.digest()
        with engine.reading() as store:
            record, version = Record(store, CATALOG, graph), engine.changes.version
            if record.get("link:checksum") is None and not is_empty(store, graph):
                raise foreign_data(graph)
            mark = engine.changes.marked(f"input {graph}")
            intact = mark is not None and not engine.changes.written_since(mark.version, [(graph, None)])
            intact = intact and mark is not None and mark.value == record.get("link:sourceDigest")
        properties: dict[str, Any] = {
            "rdf:type": term("link:Input"),
            "dcterms:source": sorted({source.name for source in sources.inputs}),
            "link:sourceKey": job.source_key(graph),
            "link:sourceDigest": source_digest,
        }
        held = record.get("void:triples", 0), record.get("link:checksum", 0)
        stored = None if intact else refresh.read_back()
        edited = stored is not None and _content(stored) != held
        fingerprints = None
        if edited or record.get("link:sourceDigest") != source_digest:
            fingerprints = Fingerprints.of(sources.read(lines := refresh.new_file(), files, execution))
            if sources.digest() != source_digest:
                raise SparqlinkError(f"a file for the graph <{graph}> changed while it was read: run again")
            before = held if stored is None else _content(stored)
            stored, wanted = refresh.compare(lines, fingerprints, stored, respell=not sources.are_tables)
            if edited and not force and (positions(stored.unlabelled, wanted.unlabelled) < 0).any():
                raise edited_graph(graph, "make the change in the input's source, or keep it in another graph")
            after = [
                total - old + new for total, old, new in zip(before, _content(stored), _content(wanted), strict=True)
            ]
            if not force:
                _guard_shrinking(graph, before[0], after[0], execution, dry_run=copy is not None)
            transaction.delete(graph, stored.lines(positions(stored.keys, wanted.keys) < 0))
            new = wanted.first & (positions(wanted.keys, stored.keys) < 0)
            transaction.insert(graph, wanted.lines(new), named=before[0] > 0)
            properties |= content_properties(*after)
            rewritten = not before[0] or len(wanted.keys) + len(stored.keys) > MOST_SUBJECTS
        transaction.replace(CATALOG, record.lines(*properties), describe(graph, properties))

        if copy is not None:
            if graph in transaction.graphs:
                transaction.commit(copy())
            return
        with engine.writing([]):
            undisturbed = not engine.changes.written_since(version, [(graph, None)])
            transaction.commit(engine)
            if undisturbed:
                engine.changes.mark(f"input {graph}", source_digest)
            if undisturbed and fingerprints:
                engine.kept.put(f"fingerprints {graph}", fingerprints.table, [(graph, None)], later=True)
                if rewritten and (table := sources.only_table):
                    engine.keep_table(graph, table.columns())


@dataclass(frozen=True)
class _Refresh:
    """Reads what has to be compared of an input graph."""

    engine: Engine
    graph: str
    execution: Execution
    new_file: Callable[[], BinaryIO]

    def compare(
        self, lines: BinaryIO, fingerprints: Fingerprints, stored: Triples | None, *, respell: bool
    ) -> tuple[Triples, Triples]:
        """The triples that the graph has and should have: where possible, only those of the subjects that differ."""
        with self.engine.reading():
            earlier = self.engine.kept.get(f"fingerprints {self.graph}") if stored is None else None
        wanted = batches(lines)
        if earlier is not None:
            changed, chosen = fingerprints.changed_since(earlier)
            if _SEEKS_A_SCAN * len(changed) <= earlier.size + 100:
                stored, wanted, respell = self.read_back(changed), chosen_lines(lines, chosen), True
        if respell:
            lines = self.new_file()
            for batch in wanted:
                self.execution.check()
                write_as_stored(batch, lines)
        return stored or self.read_back(), Triples.of(lines, self.execution)

    def read_back(self, subjects: list[str] | None = None) -> Triples:
        """The graph's triples, or those about some subjects."""
        output, graph = self.new_file(), ox.NamedNode(self.graph)
        with self.engine.reading() as store:
            if subjects is not None:
                nodes = (ox.NamedNode(each[1:-1]) if each[0] == "<" else ox.BlankNode(each[2:]) for each in subjects)
                quads = (quad for node in nodes for quad in store.quads_for_pattern(node, None, None, graph))
                ox.serialize((quad.triple for quad in quads), output, ox.RdfFormat.N_TRIPLES)
                return Triples.of(output, self.execution)
            triples = store.query(f"CONSTRUCT {{ ?s ?p ?o }} WHERE {{ GRAPH {graph} {{ ?s ?p ?o }} }}")
        assert isinstance(triples, ox.QueryTriples)
        triples.serialize(output, ox.RdfFormat.N_TRIPLES)
        return Triples.of(output, self.execution)


class _Sources:
    """All that a job declares for one graph."""

    def __init__(self, job: Job, graph: str) -> None:
        self.inputs = [source for source in job.input if source.graph == graph]
        self._graph, self._folder = graph, job.folder
        self._fetched: dict[int, BinaryIO] = {}
        self._opened: dict[int, Source] = {}

    @property
    def are_tables(self) -> bool:
        """Whether all are, so that their terms are spelled as the store spells them."""
        return sum(source.table is not None for source in self._opened.values()) == len(self.inputs)

    @property
    def only_table(self) -> Any:
        return self._opened[0].table if len(self.inputs) == 1 and self._opened else None

    def fetch(self, new_file: Callable[[], BinaryIO], stack: ExitStack, execution: Execution) -> None:
        """Endpoints and frames have no bytes of their own to tell whether they have changed, so they are read first."""
        for place, source in enumerate(self.inputs):
            if source.file is None:
                output = self._fetched[place] = new_file()
                if source.endpoint is not None:
                    execution.skipped += fetch_ntriples(source.remote(), output, execution).notes
                else:
                    output.writelines(self._open(place, source.frame, stack, execution))

    def digest(self) -> str:
        """A hash of the bytes themselves: a file's size and time can stay the same through an edit."""
        return digest(RELEASE, [(self._hash(at), each.name, each.options) for at, each in enumerate(self.inputs)])

    def read(self, output: BinaryIO, stack: ExitStack, execution: Execution) -> Iterator[bytes]:
        """Write all their triples as N-Triples, with blank nodes labelled by content, and give each chunk written."""
        documents: list[list[bytes]] = []
        for place, source in enumerate(self.inputs):
            documents.append([])
            if source.file is None:
                chunks = (b"\n".join([*batch, b""]) for batch in batches(self._fetched[place]))
            else:
                chunks = (each for each in self._open(place, locate(self._folder, source.file), stack, execution))
            for chunk in chunks:
                execution.check()
                if b"_" in chunk and b"_:" in chunk:  # one byte is sought several times as fast
                    lines = chunk.split(b"\n")[:-1]
                    documents[-1] += filter(has_blank_node, lines)
                    chunk = b"".join(line + b"\n" for line in lines if not has_blank_node(line))
                output.write(chunk)
                yield chunk
        labelled = label_by_content(documents, self._graph)
        while chunk := b"".join(line + b"\n" for line in islice(labelled, BATCH)):
            output.write(chunk)
            yield chunk

    def _open(self, place: int, content: Any, stack: ExitStack, execution: Execution) -> Iterator[bytes]:
        source = stack.enter_context(read_source(content, self._graph, **self.inputs[place].options))
        self._opened[place] = source
        yield from source.ntriples()
        execution.skipped += source.report.notes

    def _hash(self, place: int) -> str | None:
        if (name := self.inputs[place].file) is None:
            return _sha256(self._fetched[place]) if place in self._fetched else None
        try:
            with (path := locate(self._folder, name)).open("rb") as file:
                hashes = [_sha256(file)]
            for context in self.inputs[place].options.get("contexts", {}).values():  # of JSON-LD
                for found in filter(Path.is_file, (path.parent / context, Path(context))):
                    hashes.append(hashlib.sha256(found.read_bytes()).hexdigest())
            return " ".join(hashes)
        except OSError as error:
            raise SparqlinkError(f"cannot read the input {self._folder / name}: {error.strerror}") from None


def _sha256(file: Any) -> str:
    file.seek(0)
    return hashlib.file_digest(file, "sha256").hexdigest()


def _content(triples: Triples) -> tuple[int, int]:
    """How many they are, and their checksum."""
    return int(triples.first.sum()), checksum(triples.unlabelled[triples.first])


def _guard_shrinking(graph: str, before: int, after: int, execution: Execution, *, dry_run: bool) -> None:
    if (before > GUARDED_FROM and 2 * after < before) or (before > _EMPTIED_FROM and not after):
        what = f"shrink the input <{graph}> from {counted(before, 'triple')} to {after:,}"
        mass_removal(what, "a file that was cut off or an endpoint that timed out", execution, dry_run=dry_run)
