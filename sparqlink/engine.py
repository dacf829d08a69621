"""Queries and updates on a store: locking and reuse."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyoxigraph as ox

from sparqlink.errors import QueryError, SparqlinkError, StoreInUseError
from sparqlink.execution import Execution
from sparqlink.locks import ReadWriteLock
from sparqlink.prefixes import PREFIXES

Results = ox.QuerySolutions | ox.QueryBoolean | ox.QueryTriples


class Engine:
    """One Oxigraph store. Every read and write goes through `reading` and `writing`."""

    def __init__(self, source: ox.Store | Path | None = None, defaults: Execution | None = None) -> None:
        self.path = source if isinstance(source, Path) else None
        self.wrapped = isinstance(source, ox.Store)
        """Whether someone else holds the store too, and so may change it unseen."""
        self._store: ox.Store | None = source if isinstance(source, ox.Store) else _open(source)
        self._defaults = defaults or Execution()
        self._lock = ReadWriteLock()
        self._writes = 0
        self._last_write: dict[str | None, int] = {}

    def execution(self, **settings: Any) -> Execution:
        """A new run with this store's settings, less those that `settings` gives other than None."""
        given = {name: value for name, value in settings.items() if value is not None}
        return replace(self._defaults, warnings=[], skipped=[], **given)

    @contextmanager
    def reading(self) -> Iterator[ox.Store]:
        """The store, in a state that no writer changes meanwhile."""
        with self._lock.reading():
            yield self._opened()

    @contextmanager
    def writing(self, graphs: Collection[str] | None = None) -> Iterator[ox.Store]:
        """The store, unseen by any reader meanwhile. Name the graphs to be written, so that others stay cached."""
        with self._lock.writing():
            self._count_write(graphs)
            try:
                yield self._opened()
            finally:
                self._count_write(graphs)

    def version(self, graphs: Collection[str] | None = None) -> int:
        """A number that changes whenever this engine may have written one of the graphs (by default, any)."""
        if graphs is None:
            return self._writes
        return max(self._last_write.get(graph, 0) for graph in (None, *graphs))

    def query(self, text: str, execution: Execution | None = None, **options: Any) -> Results:
        from sparqlink.measures import custom_functions

        with self.reading() as store:
            try:
                return store.query(text, prefixes=PREFIXES, custom_functions=custom_functions(), **options)
            except SyntaxError as error:
                raise QueryError(str(error)) from None

    def update(self, text: str, execution: Execution | None = None, **options: Any) -> None:
        from sparqlink.measures import custom_functions

        with self.writing() as store:
            try:
                store.update(text, prefixes=PREFIXES, custom_functions=custom_functions(), **options)
            except SyntaxError as error:
                raise QueryError(str(error)) from None

    def explain(self, text: str, execution: Execution | None = None, *, run: bool = False, **options: Any) -> object:
        raise NotImplementedError

    def close(self) -> None:
        with self._lock.writing():
            self._store = None

    def _opened(self) -> ox.Store:
        if self._store is None:
            raise SparqlinkError("the store is closed")
        return self._store

    def _count_write(self, graphs: Collection[str] | None) -> None:
        self._writes += 1
        self._last_write.update(dict.fromkeys([None] if graphs is None else graphs, self._writes))


def _open(path: Path | None) -> ox.Store:
    if path is None:
        return ox.Store()
    try:
        path.mkdir(parents=True, exist_ok=True)
        return ox.Store(path)
    except OSError as error:
        if "lock" in str(error).lower():
            raise StoreInUseError(f"the store {path} is in use by another process") from None
        raise SparqlinkError(f"cannot open the store {path}: {error}") from None
