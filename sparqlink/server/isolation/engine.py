"""The engine of a server. It hands the queries of jobs and the WHERE clauses of updates to query processes."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sparqlink.errors import StoppedError
from sparqlink.execution import Execution
from sparqlink.prefixes import PREFIXES
from sparqlink.server.disk import Disk
from sparqlink.server.failures import RequestError
from sparqlink.server.isolation.bounded import is_direct_update, is_lookup
from sparqlink.server.isolation.child import Context
from sparqlink.server.isolation.grounding import FUNCTIONS, GroundUpdate, ground_update
from sparqlink.server.isolation.processes import Processes
from sparqlink.sparql.engine import Engine, oxigraph_errors
from sparqlink.sparql.outline import Outline, outline
from sparqlink.storage.changes import Change
from sparqlink.storage.columns import Column, Table, Terms
from sparqlink.storage.store import Store

_LONG_WRITE_SECONDS = 0.5
_QUICK_SECONDS = 0.5
"""An update that was worked out in this time, and lost to another writer, tries again while the writers wait."""
_MOST_TRIES = 5


class ServedEngine(Engine):
    """A store on disk, with its query processes."""

    def __init__(self, source: Path, defaults: Execution | None = None) -> None:
        super().__init__(source, defaults)
        self.processes = Processes(self)
        self.disk = Disk(source, self.reopen)

    def table(self, text: str, execution: Execution | None = None, **options: Any) -> Table:
        execution = execution or self.execution()
        if not options and is_lookup(self, text, execution):
            return super().table(text, execution)
        return self.isolated(_select, execution, text, options)

    def isolated(self, work: Callable[..., Table], execution: Execution, *arguments: Any) -> Table:
        size, columns = self.processes.call(execution, _table, work, arguments)
        return Table(size, {name: make(*parts) for name, (make, *parts) in columns.items()})

    def outline_of_update(self, text: str, execution: Execution, **options: Any) -> Outline:
        """Read an update. A long text, or a constant in one, can take as much as a query."""
        if is_direct_update(self, text, execution):
            return outline(text, update=True, **options)
        return self.processes.call(execution, _outline, text, options)  # type: ignore[no-any-return]

    def update(self, text: str, execution: Execution | None = None, **options: Any) -> None:
        """Work out the triples on a checkpoint, and write them unless someone has written what they came from."""
        execution = execution or self.execution()
        if is_direct_update(self, text, execution):
            return super().update(text, execution, **options)
        for _ in range(_MOST_TRIES):
            started = time.monotonic()
            if self._try_update(text, execution, options):
                return None
            if time.monotonic() - started < _QUICK_SECONDS:
                with self.writing([], execution), suppress(StoppedError):
                    soon = min(time.monotonic() + 2 * _QUICK_SECONDS, execution.deadline or float("inf"))
                    if self._try_update(text, replace(execution, deadline=soon), options):
                        return None
        raise RequestError(409, "the update was not made, because others kept writing what its WHERE clause reads")

    @contextmanager
    def writing(self, changes: Iterable[Change] | None = None, execution: Execution | None = None) -> Iterator[Store]:
        with self.disk.watched(), super().writing(changes, execution) as store:
            started, version = time.monotonic(), self.changes.version
            yield store
            if time.monotonic() - started > _LONG_WRITE_SECONDS:
                self.processes.loaded = version

    def close(self) -> None:
        self.disk.close()
        self.processes.close()
        super().close()

    def _try_update(self, text: str, execution: Execution, options: dict[str, Any]) -> bool:
        with self.reading(execution):
            version = self.changes.version
        ground: GroundUpdate = self.processes.call(execution, _ground, text, options)
        with self.writing([], execution), oxigraph_errors():
            if self.changes.written_since(version, ground.reads):
                return False
            with self.writing(ground.changes, execution) as store:
                store.update(ground.text, prefixes=PREFIXES, custom_functions=FUNCTIONS, **options)
        return True


def _outline(_: Context, text: str, options: dict[str, Any]) -> Outline:
    return outline(text, update=True, **options)


def _ground(context: Context, text: str, options: dict[str, Any]) -> GroundUpdate:
    with oxigraph_errors():
        return ground_update(context, text, options)


def _select(engine: Engine, execution: Execution, text: str, options: dict[str, Any]) -> Table:
    return engine.table(text, execution, **options)


def _table(context: Context, work: Callable[..., Table], arguments: tuple[Any, ...]) -> tuple[int, dict[str, Any]]:
    """Give each column as a function and its arguments, without the indexes and the unused terms that it has here."""
    table = work(context.engine, context.execution, *arguments)
    columns: dict[str, Any] = {}
    for name, column in table.columns.items():
        if isinstance(column, Column):
            used, codes = column.used()
            columns[name] = _column, column.terms.lines(used).encode(), codes
        else:
            columns[name] = type(column), column.values, column.integer
    return table.size, columns


def _column(lines: bytes, codes: Any) -> Column:
    return Column(Terms(np.frombuffer(lines, np.uint8)), codes)
