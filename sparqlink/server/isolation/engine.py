"""The engine of a server. It hands queries, files and the WHERE clauses of updates to query processes."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from sparqlink.errors import SparqlinkError, StoppedError
from sparqlink.execution import Execution
from sparqlink.prefixes import PREFIXES
from sparqlink.server.disk import Disk
from sparqlink.server.failures import RequestError
from sparqlink.server.isolation.grounding import FUNCTIONS, ground_update
from sparqlink.server.isolation.lanes import Lane
from sparqlink.server.isolation.processes import Processes
from sparqlink.sparql.engine import Engine, oxigraph_errors
from sparqlink.sparql.syntax.parse import parse
from sparqlink.storage.changes import Change
from sparqlink.storage.columns import Table
from sparqlink.storage.store import Store

_LONGEST_DIRECT_UPDATE = 100_000
_QUICK_SECONDS = 0.5
"""An update that was worked out in this time, and lost to another writer, tries again while the writers wait."""
_MOST_TRIES = 5
T = TypeVar("T")


class ServedEngine(Engine):
    """A store on disk, with its query processes."""

    def __init__(self, source: Path, defaults: Execution | None = None) -> None:
        super().__init__(source, defaults)
        self.processes = Processes(self)
        self.disk = Disk(source, self.reopen)

    def isolated(self, work: Callable[..., T], execution: Execution, *arguments: Any) -> T:
        (result,) = self.processes.stream(Lane(), work, execution, *arguments)
        return result  # type: ignore[no-any-return]

    def apart(self, function: Callable[[], T], execution: Execution) -> T:
        """Call a function that needs no store, and so waits for no writer, within the limits of a query."""
        (result,) = self.processes.stream(Lane(), _call, execution, function, needs_store=False)
        return result  # type: ignore[no-any-return]

    def table(self, text: str, execution: Execution | None = None, **options: Any) -> Table:
        return self.isolated(_select, execution or self.execution(), text, options)

    def update(self, text: str, execution: Execution | None = None, **options: Any) -> None:
        """Work out the triples on a replica, and write them unless someone has written what they came from."""
        execution = execution or self.execution()
        if is_direct_update(text):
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
            yield store

    def close(self) -> None:
        self.processes.close()
        super().close()

    def _try_update(self, text: str, execution: Execution, options: dict[str, Any]) -> bool:
        ground = self.isolated(ground_update, execution, text, options)
        with self.writing([], execution), oxigraph_errors():
            if self.changes.written_since(ground.version, ground.reads):
                return False
            with self.writing(ground.changes, execution) as store:
                store.update(ground.text, prefixes=PREFIXES, custom_functions=FUNCTIONS, **options)
        return True


def is_direct_update(text: str) -> bool:
    """Tell whether an update is short and has nothing to work out, because it names its triples or graphs."""
    with suppress(SparqlinkError):
        if len(text) <= _LONGEST_DIRECT_UPDATE:
            parts = parse(text, update=True).children
            return not any(part.value in ("modify", "delete where", "load") for part in parts)
    return False


def _call(_: Engine, __: Execution, function: Callable[[], T]) -> T:
    return function()


def _select(engine: Engine, execution: Execution, text: str, options: dict[str, Any]) -> Table:
    return engine.table(text, execution, **options)
