"""The one way to a store, for commands, jobs, the server and LinkStore alike."""

import time
from collections.abc import Collection, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyoxigraph as ox

from sparqlink.errors import LimitError, QueryError, SparqlinkError
from sparqlink.execution import Execution
from sparqlink.interrupts import interrupts_held
from sparqlink.progress import terminal_progress
from sparqlink.sparql.cache import CACHE_BYTES, SideCache
from sparqlink.sparql.outline import graphs_read, is_update
from sparqlink.sparql.report import Plan
from sparqlink.sparql.request import Request, read_request, syntax_errors
from sparqlink.sparql.stencil import stencil_of
from sparqlink.sparql.syntax.footprint import DATASET_OPTIONS
from sparqlink.sparql.syntax.scope import has_links
from sparqlink.sparql.trials import empty_store
from sparqlink.sparql.updates import changes_of_update
from sparqlink.storage.changes import Change, overlap
from sparqlink.storage.database import Database
from sparqlink.storage.directory import folder_for_copy

Results = ox.QuerySolutions | ox.QueryBoolean | ox.QueryTriples

if TYPE_CHECKING:
    from sparqlink.formats import LoadReport


class Engine:
    """One Oxigraph store. Every read and write goes through `reading` and `writing`."""

    def __init__(
        self, source: ox.Store | Path | None = None, defaults: Execution | None = None, cache_bytes: int = CACHE_BYTES
    ) -> None:
        self._database = Database(source)
        self.path, self.changes = self._database.path, self._database.changes
        self._defaults = defaults or Execution()
        self._cache = SideCache(cache_bytes, self._version) if self.changes.trusted and cache_bytes else None

    def execution(self, **settings: Any) -> Execution:
        """A new run with this store's settings, less those that `settings` gives other than None."""
        given = {name: value for name, value in settings.items() if value is not None}
        return replace(self._defaults, warnings=[], skipped=[], **given)

    def reading(self, execution: Execution | None = None) -> AbstractContextManager[ox.Store]:
        """The store, in a state that no writer changes meanwhile. The wait for it ends when `execution` should."""
        return self._database.reading((execution or self._defaults).check)

    def writing(
        self, changes: Iterable[Change] | None = None, execution: Execution | None = None
    ) -> AbstractContextManager[ox.Store]:
        """The store, unseen by any reader meanwhile. `changes` name all that may be written; None is anything."""
        return self._database.writing(changes, (execution or self._defaults).check)

    def _version(self, graphs: Collection[str] | None = None) -> int:
        places = [(graph, None) for graph in graphs] if graphs is not None else [(None, None)]
        return max((v[0] for p, v in list(self.changes._latest.items()) if overlap([p], places)), default=0)

    def load(self, source: Any, graph: str | None = None, *, replace: bool = False, **options: Any) -> "LoadReport":
        """Add a file, a frame or an rdflib graph, or with `replace` put it in place of what its graphs hold."""
        from sparqlink.formats import load

        with self.writing() as store:
            return load(store, source, graph, **options)

    def query(self, text: str, execution: Execution | None = None, **options: Any) -> Results:
        execution = execution or self.execution()
        if not options and (solutions := self._look_up(text, execution)) is not None:
            return solutions
        request, options = _read(text, False, options)
        return self._answer(request, options, execution, None)

    def update(self, text: str, execution: Execution | None = None, **options: Any) -> None:
        execution = execution or self.execution()
        request, options = _read(text, True, options)
        with self.writing([], execution) as store, _oxigraph_errors():
            rewritten = self._rewrite(request, options, execution, None)
            assert isinstance(rewritten, str)
            with interrupts_held():
                changes = changes_of_update(request, store, options, self.changes.watched)
                with self.writing(changes, execution):
                    store.update(rewritten, **options)

    def explain(self, text: str, execution: Execution | None = None, *, run: bool = False, **options: Any) -> Plan:
        """With `run` the joins are made and a query is answered; an update never writes."""
        execution, started = execution or self.execution(), time.perf_counter()
        update, plan = isinstance(text, str) and is_update(text), Plan(dry=not run)
        request, options = _read(text, update, options)
        with _oxigraph_errors():
            if run and not update:
                plan.count(self._answer(request, options, execution, plan))
            else:
                self._rewrite(request, options, execution, plan)
        plan.notes, plan.seconds = list(execution.warnings), time.perf_counter() - started
        return plan

    def warn_of_absences(self, request: Request, execution: Execution) -> None:
        """Say which graphs, predicates and classes a query or update needs and the store lacks."""
        from sparqlink.sparql.absences import absences

        with self.reading(execution) as store:
            for cause in absences(request, store):
                execution.warn(cause)

    @contextmanager
    def temporary_copy(self) -> Iterator["Engine"]:
        """An engine with the same triples and settings, which may be written freely and is gone afterwards."""
        with ExitStack() as stack:
            folder = stack.enter_context(folder_for_copy(self.path)) if self.path else None
            with self.reading() as store:
                if folder:
                    store.backup(folder)
                copy = stack.enter_context(closing(Engine(folder, self._defaults)))
                if not folder:
                    with copy.writing() as empty:
                        empty.bulk_extend(store)
            yield copy

    def forget_sides(self) -> None:
        """Free the kept sides, before a write that needs the memory."""
        if cache := self._cache:
            cache.clear()

    def close(self) -> None:
        self._database.close()
        self._cache = None

    def _look_up(self, text: str, execution: Execution) -> ox.QuerySolutions | None:
        cache, stencil = self._cache, stencil_of(text)
        lookup = cache.lookups.get(stencil.frame) if cache and stencil else None
        if not (cache and stencil and lookup) or execution.index or execution.client:
            return None
        with self.reading(execution):
            return lookup.answer(stencil, cache, execution)

    def _answer(self, request: Request, options: dict[str, Any], execution: Execution, plan: Plan | None) -> Results:
        """Oxigraph cannot be stopped, so it gets to hold up writers only if one got in before it took its snapshot."""
        chosen = options.keys() & DATASET_OPTIONS
        graphs = None if chosen else graphs_read(request)
        with _oxigraph_errors():
            with self.reading(execution) as store:
                version, rewritten = self._version(graphs), self._rewrite(request, options, execution, plan)
            if not isinstance(rewritten, str):
                return rewritten
            results = _start(store, rewritten, options)
            if self._version(graphs) == version:
                return results
            del results  # here, since only the thread that made results may drop them
            if plan:
                plan.joins.clear()
            with self.reading(execution) as store:
                rewritten = self._rewrite(request, options, execution, plan)
                return _start(store, rewritten, options) if isinstance(rewritten, str) else rewritten

    def _rewrite(
        self, request: Request, options: dict[str, Any], execution: Execution, plan: Plan | None
    ) -> str | ox.QuerySolutions:
        if not has_links(request.tree) and plan is None:
            return request.text
        from sparqlink.sparql.planning.execute import rewrite

        with self.reading(execution) as store, terminal_progress(execution):
            try:
                return rewrite(request, store, options, execution, self._cache, plan)
            finally:
                if self._cache:
                    self._cache.trim()


def _start(store: ox.Store, text: str, options: dict[str, Any]) -> Results:
    with interrupts_held():
        return store.query(text, **options)


def _read(text: str, update: bool, options: dict[str, Any]) -> tuple[Request, dict[str, Any]]:
    """The request, and pyoxigraph's options with our prefixes and functions added."""
    if options:
        # pyoxigraph takes graphs from an iterator, such as its `named_graphs()`, and we hand them over many times.
        options = {name: list(given) if isinstance(given, Iterator) else given for name, given in options.items()}
        _check_options(update, options)
    request = read_request(text, update=update, prefixes=options.get("prefixes"), base_iri=options.get("base_iri"))
    options = {**options, "prefixes": request.prefixes}
    if has_links(request.tree):
        from sparqlink.sparql.planning.context import with_functions

        options = with_functions(options)
    return request, options


def _check_options(update: bool, options: dict[str, Any]) -> None:
    try:
        with suppress(RuntimeError):  # a substitution's variable is not in this trial
            empty_store().update("", **options) if update else empty_store().query("ASK {}", **options)
    except (TypeError, ValueError) as error:
        raise QueryError(f"the options ({', '.join(options)}) are not as pyoxigraph takes them: {error}") from None


@contextmanager
def _oxigraph_errors() -> Iterator[None]:
    try:
        with syntax_errors():
            yield
    except RecursionError:
        raise LimitError("the query is nested too deeply to plan: flatten it") from None
    except RuntimeError as error:
        raise QueryError(str(error)) from None
    except OSError as error:
        raise SparqlinkError(f"the store, a SERVICE or a LOAD failed: {error}") from None
