"""One run of a job: its inputs, its query, and the difference that they make."""

import logging
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import datetime

import pyoxigraph as ox

from sparqlink.engine import Engine
from sparqlink.errors import QueryError, SparqlinkError, StoppedError
from sparqlink.execution import Execution
from sparqlink.jobs.format import Graphs, check_format
from sparqlink.jobs.graphs.catalog import check_claim, job_graphs, register
from sparqlink.jobs.graphs.memo import Memo
from sparqlink.jobs.graphs.provenance import Linkset, RunReport, record_run, trim_history
from sparqlink.jobs.graphs.publish import Publication, Publisher
from sparqlink.jobs.graphs.records import Record, count, describe, is_empty, now
from sparqlink.jobs.graphs.spool import Rows
from sparqlink.jobs.graphs.stored import Stored
from sparqlink.jobs.graphs.transaction import Transaction
from sparqlink.jobs.graphs.turns import turn
from sparqlink.jobs.graphs.watch import Watch, digest, release
from sparqlink.jobs.inputs.refresh import check_sources, input_change
from sparqlink.jobs.job import Job
from sparqlink.jobs.selection.links import select_links
from sparqlink.jobs.selection.pairs import Pairs, read_pairs

log = logging.getLogger("sparqlink.jobs")


def materialize(
    engine: Engine, job: Job, execution: Execution | None = None, *, force: bool = False, dry_run: bool = False
) -> RunReport:
    """Bring the job's graph to exactly the links found. A run that fails raises, and leaves the last good links."""
    check_format(engine)
    with turn(engine, "run", job.graph):
        run = _Run(engine, job, execution or engine.execution(), force, now())
        try:
            report = run.rehearse() if dry_run else run.perform()
        except StoppedError:
            raise
        except Exception as error:
            run.execution.check()  # a signal can surface as any error
            if not dry_run:
                run.record_failure(error)
            if isinstance(error, OSError):
                raise SparqlinkError(f"the run of <{job.graph}> failed, and left its links alone: {error}") from error
            raise
    log.info("%s", report)
    return report


def failure_report(engine: Engine, graph: str, started: datetime, error: BaseException) -> RunReport:
    text = str(error) if isinstance(error, SparqlinkError) else f"{type(error).__name__}: {error}"
    sizes = 0, 0
    with suppress(SparqlinkError, OSError), engine.reading() as store:
        sizes = _sizes(store, graph)
    return RunReport(graph, "failed", started, now(), *sizes, error=text)


def _sizes(store: ox.Store, graph: str) -> tuple[int, int]:
    return count(store, graph), count(store, Graphs.of(graph).review, "link:source")


@dataclass(frozen=True)
class _Run:
    engine: Engine
    job: Job
    execution: Execution
    force: bool
    started: datetime

    def perform(self) -> RunReport:
        engine, job = self.engine, self.job
        with turn(engine, "write", "catalog"), Transaction(engine.path) as transaction:
            with engine.reading() as store:
                self._check(store)
                register(transaction, store, job)
            transaction.commit(engine)
        for graph in job.input_graphs:
            with input_change(engine, job, graph, self.execution, self.force) as (transaction, watch), watch.noting():
                transaction.commit(engine)

        own, read = Graphs.of(job.graph), job.outline.graphs
        work = digest(release(), job.query, job.predicate, job.policy.properties(), job.large_cluster)
        watch = Watch(engine, f"job {job.graph}", [*own, *(read or ())], work)
        predictable = job.outline.repeatable and read is not None and read.isdisjoint(own)
        if predictable and watch.unchanged and not self.force:
            return self._skip(watch)
        return self._publish(watch)

    def rehearse(self) -> RunReport:
        with self.engine.reading() as store:
            self._check(store)
        with ExitStack() as stack:
            run = self
            for graph in self.job.input_graphs:
                with input_change(self.engine, self.job, graph, self.execution, self.force) as (transaction, _):
                    if graph in transaction.graphs:
                        if run is self:
                            run = replace(self, engine=stack.enter_context(self.engine.temporary_copy()))
                        transaction.commit(run.engine)
            with run._prepared(dry_run=True) as (_, result, _):
                return self._report("dry-run", result)

    def record_failure(self, error: Exception) -> None:
        """As far as the store still takes writes. A job that was refused before it ever ran leaves no trace."""
        with suppress(SparqlinkError, OSError), Transaction() as transaction:
            with self.engine.reading() as store:
                if self.job.graph not in job_graphs(store):
                    return
                trim_history(transaction, store, self.job.graph)
                self._record(transaction, store, failure_report(self.engine, self.job.graph, self.started, error))
            transaction.commit(self.engine)

    def _check(self, store: ox.Store) -> None:
        check_claim(store, self.job)
        check_sources(store, self.job, self.force)

    def _find(self) -> Pairs:
        solutions = self.engine.query(self.job.query, self.execution)
        assert isinstance(solutions, ox.QuerySolutions)
        try:
            rows = Rows(solutions, self.engine.path)
        except RuntimeError as error:  # Oxigraph evaluates as the rows are read
            raise QueryError(f"the query failed: {error}") from None
        return read_pairs(rows, self.job.policy.symmetric, self.execution)

    @contextmanager
    def _prepared(self, *, dry_run: bool) -> Iterator[tuple[Transaction, Publication, Memo]]:
        """Reading what is stored can take as long as the query, so another thread does it meanwhile."""
        engine, job = self.engine, self.job
        writing = turn(engine, "write", job.graph)

        def read_ahead() -> tuple[int, Stored]:
            with writing:
                return writing.taken, Stored(engine, job.graph, job.policy.predicate, self.force)

        with ThreadPoolExecutor(1, "sparqlink-reader") as pool:
            ahead = pool.submit(read_ahead)
            found = self._find()
        taken, stored = ahead.result()
        with writing, Transaction(engine.path) as transaction:
            if writing.taken != taken + 1:  # a decision came in between
                stored = Stored(engine, job.graph, job.policy.predicate, self.force)
            selection, memo = select_links(found, stored.decisions, job.policy, job.graph), stored.memo
            result = Publisher(transaction, engine, job, stored, self.execution, self.force, dry_run).prepare(selection)
            if not dry_run:
                memo.save(selection, self.started)
            del found, selection, stored, ahead  # the write needs the memory
            yield transaction, result, memo

    def _publish(self, watch: Watch) -> RunReport:
        with self._prepared(dry_run=False) as (transaction, result, memo):
            self.execution.check()
            self._describe(transaction, result)
            with watch.noting(), memo.watch.noting():
                transaction.commit(self.engine)
        return self._report("completed", result)

    def _describe(self, transaction: Transaction, result: Publication) -> None:
        graph, home = self.job.graph, Graphs.of(self.job.graph).provenance
        with self.engine.reading() as store:
            # A first load must hold only insertions for the bulk loader to take it, so it deletes beforehand.
            first = all(is_empty(store, name) for name in Graphs.of(graph).results)
            old = Record(store, home, graph).lines()
            tidying = transaction.beforehand() if first else transaction
            trim_history(tidying, store, graph)
            run = self._record(transaction, store, self._report("completed", result))
        tidying.delete(home, old)
        transaction.insert(home, describe(graph, {**result.linkset, "prov:wasGeneratedBy": ox.NamedNode(run)}))

    def _skip(self, watch: Watch) -> RunReport:
        with Transaction() as transaction:
            with self.engine.reading() as store:
                linkset = Linkset.read(store, self.job.graph)
                for warning in linkset.run.all("link:warning") if linkset else ():
                    self.execution.warn(warning)
                report = self._report("skipped", Publication(*_sizes(store, self.job.graph)))
                trim_history(transaction, store, self.job.graph, skipping=True)
                self._record(transaction, store, report)
            with watch.noting():
                transaction.commit(self.engine)
        return report

    def _record(self, transaction: Transaction, store: ox.Store, report: RunReport) -> str:
        used = sorted({*(self.job.outline.graphs or ()), *self.job.input_graphs} - {""})
        return record_run(transaction, store, report, self.job.query, self.job.policy, used)

    def _report(self, outcome: str, result: Publication) -> RunReport:
        counts = (result.links, result.review, result.added, result.removed)
        said = [*self.execution.warnings, *self.execution.skipped]  # sorted below, as the store gives them back
        warnings = tuple(sorted({f"query, {text}" if text.startswith("line ") else text for text in said}))
        return RunReport(self.job.graph, outcome, self.started, now(), *counts, warnings, difference=result.difference)
