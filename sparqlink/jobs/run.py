"""One run of a job: its inputs, the rows of its query that may have changed, and the difference that they make."""

import logging
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cache
from typing import NamedTuple

import numpy as np
import pyoxigraph as ox

from sparqlink.errors import SparqlinkError, StoppedError
from sparqlink.execution import Execution
from sparqlink.jobs.checks import guard_edits, guard_removal, warn_of_results
from sparqlink.jobs.format import Graphs, check_format
from sparqlink.jobs.graphs.catalog import check_claim, job_graphs, register
from sparqlink.jobs.graphs.decisions import decided_pairs
from sparqlink.jobs.graphs.difference import link_triples
from sparqlink.jobs.graphs.feed import record_difference
from sparqlink.jobs.graphs.keys import digest, spell_checksum
from sparqlink.jobs.graphs.locks import graph_lock
from sparqlink.jobs.graphs.provenance import Linkset, RunReport, content_properties, record_run, trim_history
from sparqlink.jobs.graphs.records import Record, count, describe, now, term
from sparqlink.jobs.graphs.stored import Stored, in_graphs, query_mark
from sparqlink.jobs.inputs.refresh import check_sources, refresh_inputs
from sparqlink.jobs.job import Job
from sparqlink.jobs.revision import Revision, revise
from sparqlink.jobs.rounds import last_round
from sparqlink.jobs.selection.pairs import DECIDED, FOUND, LINKED, REVIEW, Pairs, is_among, read_pairs, resources_among
from sparqlink.jobs.sides import check_sides
from sparqlink.jobs.suspension import check_decisions, take_first_snapshots
from sparqlink.measures.arrays import Mask
from sparqlink.sparql.engine import Engine
from sparqlink.storage.columns import Table
from sparqlink.storage.directory import RELEASE
from sparqlink.storage.store import Store
from sparqlink.storage.transaction import Transaction

log = logging.getLogger("sparqlink.jobs")

_BULK_PAIRS = 500
_NOT_KEPT = "the last run's pairs are not kept, or something else has written the job's graphs"


def materialize(
    engine: Engine,
    job: Job,
    execution: Execution | None = None,
    *,
    force: bool = False,
    dry_run: bool = False,
    inputs: Collection[str] | None = None,
    lasting: bool = True,
) -> RunReport:
    """Bring the job's graph to exactly the links found. A run that fails raises, and leaves the last good links.

    `inputs` are the input graphs whose sources are read first; by default, all. Results that are not `lasting`
    get no checksum, which only later runs and readers of the feed need.
    """
    check_format(engine)
    graphs = [graph for graph in job.input_graphs if inputs is None or graph in inputs]
    with graph_lock(engine, "run", job.graph):
        run = _Run(engine, job, execution or engine.execution(), force, dry_run, lasting, now())
        run.execution.forms_clusters = bool(job.clusters)
        try:
            report = run.rehearse(graphs) if dry_run else run.perform(graphs)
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
        sizes = count(store, graph), count(store, Graphs.of(graph).review, "link:source")
    return RunReport(graph, "failed", started, now(), *sizes, error=text)


class _Answer(NamedTuple):
    """The query's rows at a version of the store: all of them for a reason, or those of some subjects."""

    rows: Table
    version: int
    reason: str | None = None
    subjects: Mapping[str, Collection[str]] = {}
    """Those of ?source, and those of ?target."""


@dataclass(frozen=True)
class _Run:
    engine: Engine
    job: Job
    execution: Execution
    force: bool
    dry_run: bool
    lasting: bool
    started: datetime

    def perform(self, inputs: list[str]) -> RunReport:
        engine, job = self.engine, self.job
        with graph_lock(engine, "write", "catalog"):
            transaction = Transaction()
            with engine.reading() as store:
                self._check(store)
                register(transaction, store, job)
            transaction.commit(engine)
        take_first_snapshots(engine, job)
        refresh_inputs(engine, job, inputs, self.execution, self.force)
        return self._skip() or self._publish()

    def rehearse(self, inputs: list[str]) -> RunReport:
        with self.engine.reading() as store:
            self._check(store)
        with ExitStack() as stack:
            copy = cache(lambda: stack.enter_context(self.engine.temporary_copy()))
            refresh_inputs(self.engine, self.job, inputs, self.execution, self.force, copy)
            return replace(self, engine=copy() if copy.cache_info().currsize else self.engine)._publish()

    def record_failure(self, error: Exception) -> None:
        """Add it to the history, if the store takes writes. A job that was refused before it ever ran leaves none."""
        with suppress(SparqlinkError, OSError):
            transaction = Transaction()
            with self.engine.reading() as store:
                if self.job.graph not in job_graphs(store):
                    return
                trim_history(transaction, store, self.job.graph)
                self._record(transaction, store, failure_report(self.engine, self.job.graph, self.started, error))
            transaction.commit(self.engine)

    @property
    def _work(self) -> str:
        """A digest of all that the results depend on, apart from the store."""
        return digest(RELEASE, self.job.query, vars(self.job.policy), self.job.large_cluster)

    def _check(self, store: Store) -> None:
        check_claim(store, self.job)
        check_sources(self.engine, store, self.job, self.force)

    def _doubt(self) -> str | None:
        """Why the last run's rows cannot be built on, whatever has been written since."""
        outline, mark = self.job.outline, self.engine.changes.marked(query_mark(self.job.graph))
        if self.force:
            return "it was forced"
        if not outline.repeatable:
            return "the query's answer can change by itself"
        if outline.graphs is None or not outline.graphs.isdisjoint(Graphs.of(self.job.graph)):
            return "the query may read the job's own graphs"
        if not self.engine.changes.trusted:
            return "others may write a wrapped store unseen"
        if mark is None:
            with self.engine.reading() as store:
                first = Linkset.read(store, self.job.graph) is None
            return "it is the first" if first else "what has changed is not known, as after a kill or another program"
        decisions = in_graphs([Graphs.of(self.job.graph).decisions])
        if self.job.link_graphs and self.engine.changes.written_since(mark.version, decisions):
            return "a decision may have taken a link from its evidence"
        return None if mark.value["work"] == self._work else "the job or the release has changed"

    def _skip(self) -> RunReport | None:
        """Record that the run was skipped, if no graph that the job reads or owns has been written since the last."""
        changes, graph = self.engine.changes, self.job.graph
        with graph_lock(self.engine, "write", graph):
            transaction = Transaction()
            with self.engine.reading() as store:
                mark, version = changes.marked(query_mark(graph)), changes.version
                if (
                    mark is None
                    or self._doubt()
                    or changes.written_since(mark.version, in_graphs(self.job.outline.graphs or ()))
                    or changes.written_since(mark.value["committed"], in_graphs(Graphs.of(graph)))
                    or (linkset := Linkset.read(store, graph)) is None
                ):
                    return None
                for warning in linkset.run.all("link:warning"):
                    self.execution.warn(warning)
                report = self._report("skipped", linkset.links, linkset.run.get("link:review", 0), linkset.checksum)
                trim_history(transaction, store, graph, skipping=True)
                self._record(transaction, store, report)
            with self.engine.writing([]):
                undisturbed = not changes.written_since(version, in_graphs(Graphs.of(graph)))
                transaction.commit(self.engine)
                if undisturbed:
                    self._mark(version)
        return report

    def _publish(self) -> RunReport:
        engine, job = self.engine, self.job
        self.execution.advance("answering the query", 0, 0)
        with self._answered() as (answer, stored):
            transaction = Transaction()
            checksum, links = stored.link_checksum, stored.pairs.count(LINKED)
            pairs, touched = self._pairs(answer, stored, transaction)
            self.execution.advance("selecting links", 0, 0)
            sound = stored.without_damaged_graphs()
            revision = revise(engine, transaction, sound, pairs, job.policy, touched, summed=self.lasting)
            added = len(revision.difference.added)
            removed = len(revision.difference.removed) + stored.strangers.get(job.graph, 0)
            guard_edits(transaction, stored, removed > 0, checksum, self.force)
            if not self.force:
                guard_removal(job, links, removed, self.execution, dry_run=self.dry_run)
            warn_of_results(engine, job, revision, self.execution)
            sizes = revision.pairs.count(LINKED), revision.pairs.count(REVIEW)
            report = replace(self._report("completed", *sizes, checksum), added=added, removed=removed)
            report = replace(report, incremental=not answer.reason, reason=answer.reason)
            if self.dry_run:
                return replace(report, outcome="dry-run", difference=self._listing(stored, revision))
            self.execution.advance("writing links", 0, 0)
            self._describe(transaction, stored, revision, report, checksum)
            with engine.writing([]):
                if revision.commit(engine, transaction, stored):
                    self._mark(answer.version)
        return replace(report, ended=now())

    @contextmanager
    def _answered(self) -> Iterator[tuple[_Answer, Stored]]:
        """The query's answer, and under the graph's write lock what is stored. People may decide during the query."""
        engine, graph = self.engine, self.job.graph
        lock = graph_lock(engine, "write", graph)

        def take(read: Callable[[Engine, str], Stored | None]) -> tuple[int, Stored | None]:
            with lock:
                return lock.taken, read(engine, graph)

        taken, stored = (0, None) if self.force else take(Stored.recall)
        if stored:
            answer = self._ask(self._doubt())
        else:
            with ThreadPoolExecutor(1, "sparqlink-reader") as pool:  # reading back can take as long as the query
                ahead = pool.submit(take, Stored.read)
                answer = self._ask(self._doubt() or _NOT_KEPT)
            taken, stored = ahead.result()
        with lock:
            places = in_graphs(Graphs.of(graph))
            if stored is None or lock.taken != taken + 1 or engine.changes.written_since(stored.version, places):
                stored = (None if self.force else Stored.recall(engine, graph)) or Stored.read(engine, graph)
            if not answer.reason and (self._doubt() or not stored.kept):
                answer = self._ask(_NOT_KEPT)
            yield answer, stored

    def _ask(self, reason: str | None) -> _Answer:
        """The rows that may have changed since the last run, unless there is a reason to ask for all."""
        engine, query = self.engine, self.job.query
        if self.job.rounds or self.job.link_graphs:
            version = self._checkpoint()
            return _Answer(last_round(engine, self.job, self.execution), version, "the job reads links as evidence")
        if not reason:
            mark = engine.changes.marked(query_mark(self.job.graph))
            changed = engine.changed_rows(query, mark.version, self.execution) if mark else _NOT_KEPT
            if isinstance(changed, str):
                reason = changed
            elif others := {name for name, terms in changed.subjects.items() if terms} - {"source", "target"}:
                reason = f"resources for ?{min(others)} have changed, and pairs are kept by ?source and ?target"
            else:
                self._checkpoint()  # if a write has come between, the next run finds no weights of its version
                return _Answer(changed.rows, changed.version, None, changed.subjects)
        version = self._checkpoint()  # if a write comes before the query, the next run only looks at it again
        return _Answer(engine.table(query, self.execution), version, reason)

    def _checkpoint(self) -> int:
        return self.engine.changes.version if self.dry_run else self.engine.checkpoint(self.job.query, self.execution)

    def _pairs(self, answer: _Answer, stored: Stored, transaction: Transaction) -> tuple[Pairs, Mask | None]:
        """All pairs that are now found or decided, and between which resources they differ from the stored ones."""
        old = stored.pairs
        found, reflexive = read_pairs(answer.rows, old.resources, self.execution)
        found = check_sides(self.engine, self.job, found, reflexive, self.execution, whole=bool(answer.reason))
        stale, touched = np.ones(len(old), np.bool_), None
        if not answer.reason:
            sources, targets = (
                resources_among(old.resources, answer.subjects.get(end, ())) for end in ("source", "target")
            )
            stale = is_among(old.source, sources) | is_among(old.target, targets)
            touched = found.resources_of(slice(None))
            touched[: len(old.resources)] |= old.resources_of(np.flatnonzero(stale))
        pairs = old.replacing(stale, found, DECIDED)
        mark = self.engine.changes.marked(query_mark(self.job.graph))
        since = mark.version if mark and stored.has_decisions and not self._doubt() else None
        decisions = check_decisions(self.engine, self.job, transaction, since)
        for warning in decisions.warnings:
            self.execution.warn(warning)
        same_symmetry = stored.linkset and stored.linkset.policy.symmetric == self.job.policy.symmetric
        if stored.has_decisions and same_symmetry and not decisions.changed:
            return pairs, touched
        rows = [decision.as_row() for decision in decisions.in_force(self.engine, self.job.graph)]
        decided = decided_pairs(rows, pairs.resources, self.job.policy.symmetric)
        return pairs.replacing(np.ones(len(pairs), np.bool_), decided, FOUND), None

    def _describe(
        self, transaction: Transaction, stored: Stored, revision: Revision, report: RunReport, checksum: int
    ) -> None:
        """Add the run to the history and the feed, and describe the links that it leaves."""
        graph, home = self.job.graph, Graphs.of(self.job.graph).provenance
        # A first load must hold only insertions for the bulk loader to take it, so it deletes beforehand.
        bulk = stored.is_empty and len(revision.pairs) >= _BULK_PAIRS
        with self.engine.reading() as store:
            trim_history(transaction.beforehand() if bulk else transaction, store, graph)
            linkset = {
                "rdf:type": term("void:Linkset"),
                "void:linkPredicate": ox.NamedNode(self.job.policy.predicate),
                **self._targets(store, revision.pairs),
                **content_properties(report.links, checksum + revision.difference.checksum),
                "prov:wasGeneratedBy": ox.NamedNode(self._record(transaction, store, report)),
            }
            old = Record(store, home, graph).lines()
            if bulk:
                transaction.beforehand().delete(home, old)
            else:
                record_difference(transaction, store, graph, checksum, revision.difference)
        transaction.replace(home, [] if bulk else old, describe(graph, linkset))

    def _targets(self, store: Store, pairs: Pairs) -> dict[str, ox.NamedNode]:
        """For each end of one link, the graph that describes it, if only one of those that the query reads does."""
        read, own, targets = self.job.outline.graphs, Graphs.of(self.job.graph), {}
        for link in pairs.take(np.flatnonzero(pairs.has(LINKED))[:1]).iris():
            for name, iri, side in zip(
                ("void:subjectsTarget", "void:objectsTarget"), link, self.job.side_graphs, strict=True
            ):
                quads = () if len(side) == 1 else store.quads_for_pattern(ox.NamedNode(iri), None, None, None)
                homes = {quad.graph_name.value for quad in quads if isinstance(quad.graph_name, ox.NamedNode)}
                named = [home for home in homes or side if home and home not in own and (read is None or home in read)]
                if len(named) == 1:
                    targets[name] = ox.NamedNode(named[0])
        return targets

    def _listing(self, stored: Stored, revision: Revision) -> str:
        """The links that a dry run would remove and add."""
        new = self.job.policy.predicate
        old = stored.linkset.policy.predicate if stored.linkset else new
        signed = {
            b"- ": link_triples(old, revision.difference.removed),
            b"+ ": link_triples(new, revision.difference.added),
        }
        lines = {sign: sorted(b"".join(triples.lines()).split(b"\n")[:-1]) for sign, triples in signed.items()}
        return b"".join(sign + line + b"\n" for sign, own in lines.items() for line in own).decode()

    def _mark(self, version: int) -> None:
        """Tell the change log, just after the commit, of which version of the store the results are true."""
        changes = self.engine.changes
        changes.mark(query_mark(self.job.graph), {"work": self._work, "committed": changes.version}, version)

    def _record(self, transaction: Transaction, store: Store, report: RunReport) -> str:
        used = sorted({*(self.job.outline.graphs or ()), *self.job.input_graphs} - {""})
        return record_run(transaction, store, report, self.job.query, self.job.policy, used)

    def _report(self, outcome: str, links: int, review: int, checksum: int) -> RunReport:
        said = [*self.execution.warnings, *self.execution.skipped]  # sorted below, as the store gives them back
        warnings = tuple(sorted({f"query, {text}" if text.startswith("line ") else text for text in said}))
        since = spell_checksum(checksum)
        return RunReport(self.job.graph, outcome, self.started, now(), links, review, warnings=warnings, since=since)
