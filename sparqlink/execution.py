"""How one query or join is to run, and what it has to say afterwards."""

import threading
import time
from collections.abc import Callable, Collection, Iterator, MutableMapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from sparqlink.errors import StoppedError

MAX_PAIRS = 10_000_000
"""Pairs that a condition without an index may compare: a minute or two, one Python call each. On arrays it is more."""
MAX_RESULTS = 50_000_000
"""Pairs that one join may find: about 2 GB of arrays while they are sorted."""
SLOW_JOIN = "a join will take"
"""How the warning of a slow join begins. It is shown at once, even where other warnings wait for the end."""
NEVER_MATCH = "and these never match"
"""A part of each warning of values whose types differ. The first such warning of a query is enough."""
T = TypeVar("T")


@dataclass
class Execution:
    """The settings of one run. `warnings` and `skipped` fill as it goes."""

    index: str | None = None
    threads: int | None = None
    client: Any = None
    """A dask.distributed Client on which the joins run."""
    max_pairs: int = MAX_PAIRS
    max_results: int = MAX_RESULTS
    max_memory: int | None = None
    """The bytes that the work may take. Only a server, which runs queries in processes of their own, can see to it."""
    forms_clusters: bool = False
    """Whether the pairs are to be clustered, so that one value which links thousands of rows is a mistake."""
    fixed_order: bool = False
    """Whether the order of rows must not depend on what is cached. That costs a sort of each join's result."""
    searches: MutableMapping[Any, Any] | None = None
    """Where a query is to be answered many times, what each index has found, which need not be sought again."""
    deadline: float | None = None
    """On the clock of `time.monotonic`."""
    stop: threading.Event | None = None
    progress: Callable[[str, int, int], None] | None = None
    """Called with what is being done, the work done and the work in all."""
    on_warning: Callable[[str], None] | None = None
    """Called with each warning as it arises, so that one of slow work comes before the work."""
    warnings: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    """A sentence for each argument that had wrong values, with their count and an example."""

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            if self.on_warning is not None:
                self.on_warning(message)

    def check(self) -> None:
        """Raise if the run should end now. Long loops call this between batches."""
        if self.stop is not None and self.stop.is_set():
            raise StoppedError("the query was stopped")
        if self.deadline is not None and time.monotonic() > self.deadline:
            raise StoppedError("the query ran past its time limit")

    def advance(self, task: str, done: int, total: int) -> None:
        self.check()
        if self.progress is not None:
            self.progress(task, done, total)

    def through(self, task: str, items: Collection[T]) -> Iterator[T]:
        """Yield the items of a long loop, and report its progress now and then."""
        for done, item in enumerate(items):
            if done % 100 == 99:
                self.advance(task, done, len(items))
            yield item
