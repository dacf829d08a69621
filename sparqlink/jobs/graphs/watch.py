"""Know that graphs are as a piece of work left them, so that it need not be done again."""

import hashlib
import json
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import cache
from importlib.metadata import version
from typing import Any

import pyoxigraph as ox

from sparqlink.engine import Engine


class Watch:
    """Made before the graphs are read. Someone else may write a wrapped store unseen, so nothing is known of one."""

    def __init__(self, engine: Engine, name: str, graphs: Collection[str], work: str) -> None:
        self._engine, self._name, self._graphs, self._work = engine, name, [(g, None) for g in graphs], work
        self._version = engine.changes.version

    @property
    def unchanged(self) -> bool:
        """Whether this same work was the last to be committed, and none of the graphs has been written since."""
        mark = self._engine.changes.marked(self._name)
        return bool(
            mark and mark.value == self._work and not self._engine.changes.written_since(mark.version, self._graphs)
        )

    @contextmanager
    def noting(self) -> Iterator[None]:
        """Around the work's commit. A write by someone else since the watch began counts as coming after it."""
        with self._engine.writing([]):
            undisturbed = not self._engine.changes.written_since(self._version, self._graphs)
            yield
            if undisturbed:
                self._engine.changes.mark(self._name, self._work)


def digest(*settings: Any) -> str:
    return hashlib.sha256(json.dumps(settings, sort_keys=True, default=str).encode()).hexdigest()[:32]


@cache
def release() -> str:
    """Part of every piece of work, since another release may read a file or answer a query differently."""
    return f"{version('sparqlink')} {ox.__version__}"
