"""Keep a job's input graphs in step with their files, frames and endpoints, by writing the difference."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyoxigraph as ox

from sparqlink.errors import SparqlinkError, counted
from sparqlink.execution import Execution
from sparqlink.formats.loading import Source, united
from sparqlink.formats.tables.reading import Reading
from sparqlink.formats.tables.record import TableRecord
from sparqlink.indexes.compiling import loading_numba
from sparqlink.jobs.graphs.catalog import GUARDED_FROM, edited_graph, foreign_data, mass_removal
from sparqlink.jobs.graphs.keys import spell_checksum
from sparqlink.jobs.graphs.locks import graph_lock
from sparqlink.jobs.graphs.records import Record, describe, subjects, term
from sparqlink.jobs.inputs.declaration import locate
from sparqlink.jobs.inputs.keys import shared_types
from sparqlink.jobs.inputs.sources import Sources
from sparqlink.jobs.job import Job
from sparqlink.jobs.migration import recorded_hash
from sparqlink.sparql.engine import Engine
from sparqlink.storage.graphs import CATALOG
from sparqlink.storage.store import Store
from sparqlink.storage.transaction import Transaction
from sparqlink.storage.triples import Triples

_EMPTIED_FROM = 10
"""From so many triples, a run may not leave an input graph with none."""


def check_sources(engine: Engine, store: Store, job: Job, force: bool) -> None:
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
        if (
            job.graph in users
            and record.get("link:sourceDigest") == Sources(engine, job, graph, engine.execution()).digest()
        ):
            continue  # the files have only moved
        advice = "change that job too and run with --force" if job.graph in users else "declare the same source"
        raise SparqlinkError(
            f"the job <{others[0]}> fills the graph <{graph}> from another source "
            f"({', '.join(record.all('dcterms:source'))}): {advice}, or choose another graph"
        )


def refresh_inputs(
    engine: Engine,
    job: Job,
    graphs: Sequence[str],
    execution: Execution,
    force: bool,
    copy: Callable[[], Engine] | None = None,
) -> None:
    """Bring input graphs up to date, each in one transaction. A dry run writes to the engine that `copy` gives."""
    if not graphs:
        return
    with ExitStack() as stack:
        for graph in sorted(job.input_graphs):
            stack.enter_context(graph_lock(engine, "write", graph))
        stack.enter_context(loading_numba([locate(job.folder, each.file) for each in job.input if each.file]))
        inputs = {
            graph: _Input(engine, job, graph, execution, force, Sources(engine, job, graph, execution))
            for graph in job.input_graphs
        }
        execution.advance(f"reading the input {' and '.join(f'<{graph}>' for graph in graphs)}", 0, 0)
        remote = {source.graph for source in job.input if source.endpoint}  # only this thread hears of a signal
        with ThreadPoolExecutor(execution.threads or 2, "sparqlink-reader") as pool:
            local = pool.map(_Input.look, [inputs[graph] for graph in graphs if graph not in remote])
            for graph in filter(remote.__contains__, graphs):
                inputs[graph].look()
            list(local)
        for (graph, name), type in shared_types(job, {graph: each.readings for graph, each in inputs.items()}).items():
            inputs[graph].retype(name, type)
        for each in inputs.values():
            each.write(copy)


@dataclass
class _Input:
    """One input graph during a run."""

    engine: Engine
    job: Job
    graph: str
    execution: Execution
    force: bool
    sources: Sources
    digest: str | None = None
    """That of the sources, once they have been looked at."""
    read: list[Source] | None = None
    """The sources, if the graph may differ from them."""

    @property
    def readings(self) -> Sequence[Reading]:
        return (
            self.sources.record.readings
            if self.read is None
            else [each.table.reading for each in self.read if each.table]
        )

    def look(self) -> None:
        """Read the sources, unless they and the graph are as the last run left them."""
        self.digest, record = self.sources.digest(), self._record()
        if record.get("link:sourceDigest") is None and not self.engine.graph(self.graph).is_empty():
            raise foreign_data(self.graph)
        if record.get("link:sourceDigest") != self.digest or self._is_edited(record):
            self._read()

    def retype(self, name: str, type: str) -> None:
        """Give a column the type of those with which the query compares it, unless the job has declared another."""
        if not all(each.columns[name].declared for each in self.readings if name in each.columns):
            for source in self._read():
                source.retype(name, type)

    def write(self, copy: Callable[[], Engine] | None) -> None:
        if self.digest is None:
            return None
        engine, graph = self.engine, self.graph
        triples = None if self.read is None else united(self.read, graph)
        self.execution.skipped += [note for source in self.read or () for note in source.report.notes]
        while True:
            with engine.reading(self.execution):
                version, transaction = engine.changes.version, self._transaction(triples, dry_run=copy is not None)
            if copy is not None:
                return transaction.commit(copy()) if graph in transaction.graphs else None
            with engine.writing([], self.execution):
                if not engine.changes.written_since(version, [(graph, None)]):
                    transaction.commit(engine)
                    return engine.changes.mark(f"input {graph}", self.digest)
            triples = united(self._read(), graph)

    def _read(self) -> list[Source]:
        if self.read is None:
            self.digest, self.read = self.digest or self.sources.digest(), self.sources.read()
            if any(each.file for each in self.sources.inputs) and self.sources.digest() != self.digest:
                raise SparqlinkError(f"a file for the graph <{self.graph}> changed while it was read: run again")
        return self.read

    def _record(self) -> Record:
        with self.engine.reading() as store:
            return Record(store, CATALOG, self.graph)

    def _is_edited(self, record: Record) -> bool:
        """Tell whether something other than a job has changed the graph since the last run."""
        mark, changes = self.engine.changes.marked(f"input {self.graph}"), self.engine.changes
        if (
            mark
            and mark.value == record.get("link:sourceDigest")
            and not changes.written_since(mark.version, [(self.graph, None)])
        ):
            return False
        with self.engine.reading():
            triples = self.engine.graph(self.graph, self.execution).triples()
            return (triples.size, triples.checksum()) != (record.get("void:triples", 0), recorded_hash(record, triples))

    def _transaction(self, after: Triples | None, *, dry_run: bool) -> Transaction:
        transaction, record = Transaction(), self._record()
        properties: dict[str, Any] = {
            "rdf:type": term("link:Input"),
            "dcterms:source": sorted({source.name for source in self.sources.inputs}),
            "link:sourceKey": self.job.source_key(self.graph),
            "link:sourceDigest": self.digest,
        }
        if after is not None:
            before = self.engine.graph(self.graph, self.execution).triples()
            tables = [source.table for source in self.read or () if source.table]
            _, _, after, removed, added, _ = TableRecord.of(self.engine, self.graph).replace(transaction, after, tables)
            edited = self._is_edited(record)
            if edited and not self.force and not np.isin(removed.hashes(), added.hashes()).all():
                raise edited_graph(self.graph, "make the change in the input's source, or keep it in another graph")
            if before and not self.force:
                _guard_shrinking(self.graph, before.size, after.size, self.execution, dry_run=dry_run)
            known = None if edited else record.get("link:contentHash")
            total = after.checksum() if known is None else known + added.checksum() - removed.checksum()
            properties |= {"void:triples": after.size, "link:contentHash": spell_checksum(total), "link:checksum": None}
        transaction.replace(CATALOG, record.lines(*properties), describe(self.graph, properties))
        return transaction


def _guard_shrinking(graph: str, before: int, after: int, execution: Execution, *, dry_run: bool) -> None:
    if (before > GUARDED_FROM and 2 * after < before) or (before > _EMPTIED_FROM and not after):
        what = f"shrink the input <{graph}> from {counted(before, 'triple')} to {after:,}"
        mass_removal(what, "a file that was cut off or an endpoint that timed out", execution, dry_run=dry_run)
