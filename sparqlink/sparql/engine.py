"""The one way to a store, for commands, jobs, the server and LinkStore alike."""

from __future__ import annotations

import time
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar, cast

import pyoxigraph as ox

from sparqlink.errors import CrsError, LimitError, QueryError, SparqlinkError
from sparqlink.execute.progress import terminal_progress
from sparqlink.execution import Execution
from sparqlink.sparql.cross_products import refuse_cross_products
from sparqlink.sparql.diagnosis import Doubt, diagnose, doubts_of
from sparqlink.sparql.outline import is_update
from sparqlink.sparql.places import places_of
from sparqlink.sparql.request import Request, read_request, syntax_errors
from sparqlink.sparql.syntax import footprint
from sparqlink.sparql.syntax.scope import calls_geosparql, needs_planning
from sparqlink.sparql.updates import changes_of_update
from sparqlink.sparql.work import Remainder, Work
from sparqlink.storage.changes import ANYWHERE
from sparqlink.storage.database import Database
from sparqlink.storage.directory import folder_for_copy
from sparqlink.storage.graph import Graph
from sparqlink.storage.interrupts import GuardedResults, interrupts_held
from sparqlink.storage.kept import CACHE_BYTES
from sparqlink.storage.store import Store, empty_store

if TYPE_CHECKING:
    from sparqlink.execute.plan.explain import Explanation
    from sparqlink.execute.rows import Rows
    from sparqlink.storage.columns import Table

Results = ox.QuerySolutions | ox.QueryBoolean | ox.QueryTriples
T = TypeVar("T")
_TRIM_AFTER_SECONDS = 0.003
"""A quicker query has built nothing that could matter to the cache's size."""
_MOST_DIAGNOSES = 64
_SAVE_AFTER_BYTES = 1_000_000
"""Of newly kept columns, which a kill would otherwise cost."""


class RowChanges(NamedTuple):
    """The rows in which one of some variables has one of some terms, as they are now. No other row has changed."""

    subjects: dict[str, frozenset[str]]
    rows: Table
    version: int


class Engine(Database):
    """A store that answers queries and updates. Every read and write goes through `reading` and `writing`."""

    def __init__(
        self, source: ox.Store | Path | None = None, defaults: Execution | None = None, cache_bytes: int = CACHE_BYTES
    ) -> None:
        super().__init__(source, defaults or Execution(), cache_bytes, places_of)
        self._diagnoses: dict[tuple[Doubt, ...], tuple[int, list[str]]] = {}

    def execution(self, **settings: Any) -> Execution:
        """A new run with this store's settings, less those that `settings` gives other than None."""
        given = {name: value for name, value in settings.items() if value is not None}
        return Execution(**{**vars(self._defaults), "warnings": list[str](), "skipped": list[str](), **given})

    def graph(self, name: str, execution: Execution | None = None) -> Graph:
        """Give the reader of one graph. Several reads see one state of the store only within `reading`."""

        def scan(predicates: Collection[str]) -> dict[str, Table]:
            from sparqlink.execute.oxigraph import Oxigraph
            from sparqlink.execute.scans import ScanReader

            with self.reading(execution) as store, self._keeping():
                reader = ScanReader(Oxigraph(store, "", {}, execution or self.execution()), self.kept)
                return reader.whole(name, predicates)

        return Graph(name, lambda: self.reading(execution), scan, self.changes)

    def graph_names(self) -> list[str]:
        """List the default graph, as "", and the graphs that an IRI names."""
        with self.reading() as store:
            return ["", *sorted(name.value for name in store.named_graphs() if isinstance(name, ox.NamedNode))]

    def about(self, subject: ox.NamedNode | ox.BlankNode, most: int | None = None) -> list[ox.Quad]:
        """Give the first statements about one resource, from all graphs."""
        with self.reading() as store:
            return list(islice(store.quads_for_pattern(subject, None, None), most))

    def query(self, text: str, execution: Execution | None = None, **options: Any) -> Results:
        execution = execution or self.execution()
        return _as_results(self.answer(text, execution, **options), execution)

    def answer(self, text: str, execution: Execution, **options: Any) -> Results | Rows:
        """`query`, for a caller that can also take rows as columns."""
        return self._answer(_read(text, False, options, execution))

    def table(self, text: str, execution: Execution | None = None, **options: Any) -> Table:
        """Give the rows of a SELECT."""
        return self._table(_read(text, False, options, execution or self.execution()))

    def isolated(self, work: Callable[..., T], execution: Execution, *arguments: Any) -> T:
        """Give `work(engine, execution, *arguments)`, which only reads. A server does it within a query's limits."""
        return work(self, execution, *arguments)

    def changed_rows(self, text: str, version: int, execution: Execution | None = None) -> RowChanges | str:
        """How the rows of a SELECT have changed since a version of the store, or why only all of them can tell."""
        with self.reading(execution):
            weights = self.kept.get(f"weights {text}")
        return self.isolated(Engine._changed_rows, execution or self.execution(), text, version, weights)

    def _changed_rows(self, execution: Execution, text: str, version: int, weights: Table | None) -> RowChanges | str:
        from sparqlink.sparql.answer import executor_of
        from sparqlink.sparql.planning.locality import changed_subjects
        from sparqlink.sparql.reweighing import reweighed_subjects
        from sparqlink.storage.columns import Table

        work = _read(text, False, {}, execution)
        with self.reading(work.execution) as store:
            changed = changed_subjects(
                work.request,
                self.changes,
                version,
                lambda variables: reweighed_subjects(executor_of(work, store, self.kept), weights, version, variables),
            )
            if isinstance(changed, str):
                return changed
            subjects, parts = dict[str, frozenset[str]](), [Table(0, {})]
            for name, (variable, terms) in changed.items():
                rows = self._table(work._replace(only=(variable, terms)))
                rows = rows.where(rows.column(name).among(terms))
                for earlier, its in subjects.items():
                    rows = rows.where(~rows.column(earlier).among(its))
                subjects[name] = terms
                parts.append(rows)
            return RowChanges(subjects, Table.concat(parts), self.changes.version)

    def checkpoint(self, text: str, execution: Execution | None = None) -> int:
        """Give the store's version, and keep what a later `changed_rows` needs to know of a query's corpora."""
        work = _read(text, False, {}, execution or self.execution())
        if not footprint.corpora(work.request.tree) or footprint.link_graphs(work.request.tree):
            return self.changes.version
        version, weights = self.isolated(Engine._weights, work.execution, text)
        with self.reading(work.execution), self._keeping():
            self.kept.put(f"weights {text}", weights, [])
        return version

    def _weights(self, execution: Execution, text: str) -> tuple[int, Table]:
        from sparqlink.sparql.answer import executor_of
        from sparqlink.sparql.reweighing import weigh

        with self.reading(execution) as store, self._keeping():
            version = self.changes.version
            return version, weigh(executor_of(_read(text, False, {}, execution), store, self.kept), version)

    def update(self, text: str, execution: Execution | None = None, **options: Any) -> None:
        work = _read(text, True, options, execution or self.execution())
        with self.writing([], work.execution) as store, oxigraph_errors():
            remainder = self._run_plans(store, work)
            assert isinstance(remainder, Remainder)
            try:
                with interrupts_held():
                    changes = changes_of_update(work.request, store, work.options, self.changes.watched)
                    with self.writing(changes, work.execution):
                        store.update(remainder.text, **remainder.options)
            except (CrsError, LimitError) as error:  # Oxigraph met it, and cannot be stopped before it commits
                work.execution.warn(f"the update has left out some rows, since {error}")

    def explain(
        self, text: str, execution: Execution | None = None, *, run: bool = False, **options: Any
    ) -> Explanation:
        """With `run` the joins are made and a query is answered; an update never writes."""
        from sparqlink.execute.plan.explain import Explanation

        execution, started = execution or self.execution(), time.perf_counter()
        update, explanation = isinstance(text, str) and is_update(text), Explanation(dry=not run)
        work = _read(text, update, options, execution)._replace(explanation=explanation)
        with oxigraph_errors():
            if run and not update:
                explanation.count(_as_results(self._answer(work), execution))
            else:
                with self.reading(execution) as store:
                    self._run_plans(store, work)
        explanation.notes, explanation.seconds = list(execution.warnings), time.perf_counter() - started
        return explanation

    def warn_of_absences(self, request: Request, execution: Execution) -> None:
        """Say which graphs, predicates and classes a query or update needs and the store lacks."""
        from sparqlink.sparql.absences import absences

        with self.reading(execution) as store:
            for cause in absences(request, store):
                execution.warn(cause)

    @contextmanager
    def temporary_copy(self) -> Iterator[Engine]:
        """An engine with the same triples and settings, which may be written freely and is gone afterwards."""
        with ExitStack() as stack:
            folder = stack.enter_context(folder_for_copy(self.path)) if self.path else None
            with self.reading() as store:
                if folder:
                    store.filled().backup(folder)
                copy = stack.enter_context(closing(Engine(folder, self._defaults)))
                if not folder:
                    with copy.writing() as empty:
                        empty.filled().bulk_extend(store.filled())
            yield copy

    def _table(self, work: Work) -> Table:
        from sparqlink.execute.oxigraph import read_solutions

        with oxigraph_errors():
            found = self._answer(work)
            if isinstance(found, ox.QueryBoolean | ox.QueryTriples):
                raise QueryError("this needs a SELECT query")
            return read_solutions(found, work.execution) if isinstance(found, ox.QuerySolutions) else found.whole()

    def _answer(self, work: Work) -> Results | Rows:
        """Oxigraph cannot be stopped, so it gets to hold up writers only if one got in before it took its snapshot."""
        with oxigraph_errors():
            with self.reading(work.execution) as store:
                version, found = self.changes.version, self._run_plans(store, work)
            if not isinstance(found, Remainder):
                return found
            results, chosen = _start(store, found), work.options.keys() & footprint.DATASET_OPTIONS
            places = [ANYWHERE] if chosen else footprint.reads(work.request.tree.children[-1])
            if not self.changes.written_since(version, places):
                return results
            del results  # here, since only the thread that made results may drop them
            if work.explanation:
                work.explanation.plans, work.explanation.joins = [], []
            with self.reading(work.execution) as store:
                found = self._run_plans(store, work)
                return _start(store, found) if isinstance(found, Remainder) else found

    def _run_plans(self, store: Store, work: Work) -> Rows | Remainder:
        request = work.request
        refuse_cross_products(work, store)
        if (doubts := doubts_of(request.tree)) and not work.options.keys() & footprint.DATASET_OPTIONS:
            for message in self._diagnosis(doubts, store):
                work.execution.warn(message)
        if not needs_planning(request.tree) and work.explanation is None:
            if not calls_geosparql(request.tree):
                return Remainder(request.text, work.options)
            from sparqlink.measures.geosparql import geo_functions

            functions = {**geo_functions(), **(work.options.get("custom_functions") or {})}
            return Remainder(request.for_oxigraph, {**work.options, "custom_functions": functions})
        from sparqlink.sparql.answer import answer

        with self._keeping(), terminal_progress(work.execution):
            return answer(work, store, self.kept)

    def _diagnosis(self, doubts: tuple[Doubt, ...], store: Store) -> list[str]:
        version, messages = self._diagnoses.get(doubts, (-1, []))
        if version != self.changes.version or not self.changes.trusted:
            version, messages = self.changes.version, diagnose(doubts, store)
            self._diagnoses = dict([*self._diagnoses.items(), (doubts, (version, messages))][-_MOST_DIAGNOSES:])
        return messages

    @contextmanager
    def _keeping(self) -> Iterator[None]:
        """Around work that may keep columns or build indexes on them, within the store's lock."""
        started, puts = time.perf_counter(), self.kept.puts
        try:
            yield
        finally:
            if self.kept.puts != puts or time.perf_counter() - started > _TRIM_AFTER_SECONDS:
                self.kept.trim()
            if self.kept.unsaved_bytes > _SAVE_AFTER_BYTES:
                self.kept.unsaved_bytes = 0
                self.save()


def _as_results(found: Results | Rows, execution: Execution) -> Results:
    if isinstance(found, Results):
        return found
    with oxigraph_errors():
        return found.solutions(execution)


def _start(store: Store, remainder: Remainder) -> Results:
    with interrupts_held():
        results = store.query(remainder.text, **remainder.options)
    lazily_calls_python = remainder.options.get("custom_functions") and not isinstance(results, ox.QueryBoolean)
    return cast(Results, GuardedResults(results)) if lazily_calls_python else results


def _read(text: str, update: bool, options: dict[str, Any], execution: Execution) -> Work:
    if options:
        # pyoxigraph takes graphs from an iterator, such as its `named_graphs()`, and we hand them over many times.
        options = {name: list(given) if isinstance(given, Iterator) else given for name, given in options.items()}
        _check_options(update, options)
    own = frozenset(function.value for function in options.get("custom_functions") or ())
    request = read_request(
        text, update=update, prefixes=options.get("prefixes"), base_iri=options.get("base_iri"), own_functions=own
    )
    return Work(request, {**options, "prefixes": request.prefixes}, execution)


def _check_options(update: bool, options: dict[str, Any]) -> None:
    try:
        with suppress(RuntimeError):  # a substitution's variable is not in this trial
            empty_store().update("", **options) if update else empty_store().query("ASK {}", **options)
    except (TypeError, ValueError) as error:
        raise QueryError(f"the options ({', '.join(options)}) are not as pyoxigraph takes them: {error}") from None


@contextmanager
def oxigraph_errors() -> Iterator[None]:
    try:
        with syntax_errors():
            yield
    except RecursionError:
        raise LimitError("the query is nested too deeply to plan: flatten it") from None
    except RuntimeError as error:
        raise QueryError(str(error)) from None
    except OSError as error:
        raise SparqlinkError(f"the store, a SERVICE or a LOAD failed: {error}") from None
