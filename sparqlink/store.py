"""LinkStore, the public face of the engine, the readers and the jobs."""

from __future__ import annotations

import os
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import wraps
from itertools import filterfalse
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, ParamSpec, Self, TypeVar

import pyoxigraph as ox

from sparqlink.errors import SparqlinkError, SparqlinkWarning, warn_caller
from sparqlink.execution import MAX_PAIRS, MAX_RESULTS, SLOW_JOIN, Execution
from sparqlink.jobs.format import check_format
from sparqlink.jobs.operations import Operations
from sparqlink.sparql.engine import Engine, Results
from sparqlink.sparql.request import read_request
from sparqlink.sparql.syntax.footprint import DATASET_OPTIONS
from sparqlink.storage.kept import CACHE_BYTES

if TYPE_CHECKING:
    import rdflib

    from sparqlink.execute.plan.explain import Explanation
    from sparqlink.formats.notes import LoadReport
    from sparqlink.jobs.deciding import Effect
    from sparqlink.jobs.graphs.decisions import Decision
    from sparqlink.jobs.graphs.feed import LinkChanges
    from sparqlink.jobs.graphs.provenance import RunReport
    from sparqlink.jobs.job import Job
    from sparqlink.jobs.listings import Review
    from sparqlink.jobs.scheduling.scheduler import Scheduler
    from sparqlink.jobs.why import Why
    from sparqlink.learning import Evaluation, Learned


P = ParamSpec("P")
T = TypeVar("T")


def _letting_go(method: Callable[P, T]) -> Callable[P, T]:
    """The frames of a traceback refer to the store, and would keep its directory locked after `close`."""

    @wraps(method)
    def call(*arguments: P.args, **options: P.kwargs) -> T:
        try:
            return method(*arguments, **options)
        except (SparqlinkError, SparqlinkWarning, KeyboardInterrupt) as raised:
            error: BaseException | None = raised
            while error is not None:
                traceback.clear_frames(error.__traceback__)
                error = error.__context__
            raise

    return call


class LinkStore:
    """An Oxigraph store that answers `link:` conditions from indexes. Threads may share one."""

    def __init__(
        self,
        store: str | os.PathLike[str] | ox.Store | None = None,
        *,
        max_pairs: int = MAX_PAIRS,
        max_results: int = MAX_RESULTS,
        threads: int | None = None,
        client: Any = None,
        cache_bytes: int = CACHE_BYTES,
    ) -> None:
        if not isinstance(store, str | os.PathLike | ox.Store | None) or store == "":
            given = "an empty name" if store == "" else f"a {type(store).__name__}"
            raise SparqlinkError(
                f"LinkStore takes a directory or a pyoxigraph.Store, not {given}: add data with `load`"
            )
        _check_counts(max_pairs=max_pairs, max_results=max_results, cache_bytes=cache_bytes)
        if threads is not None and not (isinstance(threads, Integral) and threads > 0):
            raise SparqlinkError(f"threads is a positive whole number, or None for one a core, not {threads!r}")
        source = store if store is None or isinstance(store, ox.Store) else Path(store)
        defaults = Execution(max_pairs=max_pairs, max_results=max_results, threads=threads, client=client)
        self._engine = Engine(source, defaults, cache_bytes)
        try:
            check_format(self._engine)
        except SparqlinkError:
            self.close()
            raise

    @_letting_go
    def load(self, source: Any, graph: str | None = None, *, replace: bool = False, **options: Any) -> LoadReport:
        """Add a file, an rdflib Graph or Dataset, or a data frame: all of it, or on an error nothing.

        With `replace`, the graph holds nothing else afterwards. That too is one transaction.
        """
        return Operations(self._engine).load([source], graph, options, replace=replace)[0]

    @_letting_go
    def query(self, text: str, index: str | None = None, **options: Any) -> Results:
        """Answer a SPARQL query, with pyoxigraph's options and result types."""
        with self._execution(index) as execution:
            return self._engine.query(text, execution, **options)

    @_letting_go
    def update(self, text: str, index: str | None = None, **options: Any) -> None:
        """Run a SPARQL update as one transaction."""
        with self._execution(index) as execution:
            Operations(self._engine, execution).update(text, **options)

    @_letting_go
    def explain(self, text: str, index: str | None = None, *, run: bool = False, **options: Any) -> Explanation:
        """The printable plan of a query or update; with `run`, also the counts and time of each stage."""
        return self._engine.explain(text, self._engine.execution(index=index), run=run, **options)

    @_letting_go
    def frame(self, text: str, library: str = "pandas", **options: Any) -> Any:
        """The rows of a SELECT query as a pandas or Polars data frame with native types."""
        from sparqlink.formats.table_files import result_frame

        with self._execution(options.pop("index", None)) as execution:
            frame = result_frame(self._engine.table(text, execution, **options), library)
            if not len(frame) and not options.keys() & DATASET_OPTIONS:
                request = read_request(text, prefixes=options.get("prefixes"), base_iri=options.get("base_iri"))
                self._engine.warn_of_absences(request, execution)
        return frame

    @_letting_go
    def to_rdflib(self, graph: str | None = None) -> rdflib.Graph:
        """A copy of one graph as an rdflib Graph, or of the whole store as a Dataset."""
        from sparqlink.formats.rdflib_graphs import to_rdflib

        with self._engine.reading() as store:
            return to_rdflib(store, graph)

    @_letting_go
    def export(self, graph: str, file: Any, format: str | None = None, **options: Any) -> int:
        """Write a graph to a path (replaced atomically) or a binary file, and return the number of triples or rows.

        For a link graph, `onto=table` writes that table's rows with their matches, and `merged=True` its entities.
        """
        from sparqlink.jobs.export import export

        return export(self._engine, graph, file, format, **options)

    @_letting_go
    def export_frame(self, graph: str, library: str | None = None, **options: Any) -> Any:
        """The table that `export` writes with `onto` or `merged`, as a pandas or Polars data frame."""
        from sparqlink.jobs.export import export_frame

        return export_frame(self._engine, graph, library, **options)

    @_letting_go
    def materialize(self, job: Job, *, force: bool = False, dry_run: bool = False) -> RunReport:
        """Run a job, and bring its graph to exactly the links found."""
        with self._execution(at_once=False) as execution:
            return Operations(self._engine, execution).run(_checked(job), force=force, dry_run=dry_run)

    @_letting_go
    def review(self, graph: str, *, limit: int | None = None) -> list[Review]:
        """The pairs of a link graph that wait for a decision, best first."""
        from sparqlink.jobs.listings import review_queue

        return review_queue(self._engine, graph, limit=limit)

    @_letting_go
    def decide(self, graph: str, source: str | int, target: str | int, decision: str | None) -> Effect:
        """Record "accept" or "reject" for a pair, for every later run; None undoes the decision.

        A row of a table may be given by its id. The result lists the links that this `added` and `removed`.
        """
        return Operations(self._engine).decide(graph, [(source, target, decision)])

    @_letting_go
    def decisions(self, graph: str, *, suspended: bool = False) -> list[Decision]:
        """The decisions that are in force, or else those that are `suspended`, newest first."""
        from sparqlink.jobs.listings import decisions

        return decisions(self._engine, graph, suspended=suspended)

    @_letting_go
    def members(self, graph: str, iri: str) -> tuple[str, list[str]]:
        """The entity that a resource belongs to, or that has replaced a retired one, and its members."""
        from sparqlink.jobs.entities import members

        return members(self._engine, graph, iri)

    @_letting_go
    def split_entity(self, graph: str, leaving: Iterable[str]) -> list[tuple[str, str]]:
        """Take some members out of their entity. The result lists the pairs that this has rejected."""
        from sparqlink.jobs.entities import split_entity

        return split_entity(self._engine, graph, leaving)

    @_letting_go
    def why(self, job: Job | str, source: str | int, target: str | int) -> Why:
        """Why a job, or the job of a link graph, links two resources or does not: the rule part by part."""
        from sparqlink.jobs.why import why

        return why(self._engine, job, source, target)

    @_letting_go
    def changes(self, graph: str, since: str | None = None) -> LinkChanges:
        """The links that a job has added and removed since the `cursor` of an earlier answer, or without one all."""
        from sparqlink.jobs.graphs.feed import link_changes

        return link_changes(self._engine, graph, since)

    def schedule(self, jobs: Iterable[Job]) -> Scheduler:
        """A scheduler for the jobs: start and stop it, or use it in a `with` statement."""
        from sparqlink.jobs.scheduling.scheduler import Scheduler

        return Scheduler(self._engine, [_checked(job) for job in jobs])

    @_letting_go
    def evaluate(self, graph: str, truth: Any, **options: Any) -> Evaluation:
        """Precision, recall and F1 of a link graph against a truth."""
        from sparqlink.learning import evaluate

        return evaluate(self._engine, graph, truth, **options)

    @_letting_go
    def learn(self, source: str | list[str], target: str | None = None, truth: Any = None, **options: Any) -> Learned:
        """Learn a job for two graphs of this store, or for one or a list. Decisions on their pairs serve as labels."""
        from sparqlink.learning import learn_from_store

        return learn_from_store(self._engine, source, target, truth, **options)

    @_letting_go
    def retire(self, graph: str, *, keep_decisions: bool = True) -> int:
        """Remove a job with its link graph and that graph's companions, and give the number of its decisions."""
        return Operations(self._engine).retire(graph, keep_decisions=keep_decisions).decisions

    @_letting_go
    def backup(self, directory: str | os.PathLike[str]) -> None:
        """Copy the store, as it is at one moment, to a new directory that opens as a store."""
        from sparqlink.jobs.backup import backup

        backup(self._engine, Path(directory))

    def close(self) -> None:
        """Let go of the store. Its directory is free once no unfinished result refers to it."""
        self._engine.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextmanager
    def _execution(self, index: str | None = None, *, at_once: bool = True) -> Iterator[Execution]:
        """Warnings come `at_once`, before the work that they warn of, or else only when all has gone well."""

        def is_urgent(message: str) -> bool:
            return at_once or message.startswith(SLOW_JOIN)

        execution = self._engine.execution(
            index=index, on_warning=lambda text: warn_caller(text) if is_urgent(text) else None
        )
        yield execution
        for message in filterfalse(is_urgent, execution.warnings):
            warn_caller(message)


def _check_counts(**counts: object) -> None:
    for name, count in counts.items():
        if not (isinstance(count, Real) and float(count) >= 0):
            raise SparqlinkError(f"{name} is a number, 0 or more, not {count!r}")


def _checked(job: object) -> Job:
    from sparqlink.jobs.job import Job

    if not isinstance(job, Job):
        raise SparqlinkError(f"a job is a Job, not {job!r:.80}: read a job file with Job.from_file")
    return job
