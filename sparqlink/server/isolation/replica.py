"""A query process's copy of the store, and the news by which it follows the server's writes.

After a few small writes, it gets the quads of their subjects. Otherwise it gets a new checkpoint, which is made of hard
links. Either way it also gets the change log's entries, so its columns and indexes stay warm.
"""

import shutil
from collections.abc import Callable
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import pyoxigraph as ox

from sparqlink.execution import Execution
from sparqlink.server.disk import has_room
from sparqlink.server.failures import is_disk_full
from sparqlink.sparql.engine import Engine
from sparqlink.storage import kept
from sparqlink.storage.changes import Change, Mark
from sparqlink.storage.directory import name_for_copy
from sparqlink.storage.store import Store

_MOST_SUBJECTS, _MOST_QUADS = 200, 1_000
"""A larger patch takes longer than a checkpoint."""


class _Patch(NamedTuple):
    """All that the store now says of some subjects, and the named graphs that have been written and exist."""

    subjects: list[ox.NamedNode | ox.BlankNode]
    quads: bytes
    graphs: list[ox.NamedNode]


class News(NamedTuple):
    """What brings a replica to the present version of the store."""

    version: int
    writes: list[tuple[int, Change]]
    marks: dict[str, Mark]
    checkpoint: Path | None
    patch: _Patch | None


class Feed:
    """The server's record of what one replica has been told."""

    def __init__(self, engine: Engine) -> None:
        assert engine.path is not None
        self._engine, self._store = engine, engine.path
        self._version = self._puts = -1
        self._checkpoints: list[Path] = []

    @property
    def is_current(self) -> bool:
        return self._version == self._engine.changes.version and bool(self._checkpoints)

    def news(self, store: Store) -> News:
        """Tell what the replica lacks. The caller holds the store for reading."""
        changes, puts = self._engine.changes, self._engine.kept.puts
        writes, marks = changes.writes_after(self._version), changes.marks("") if puts != self._puts else {}
        patch = _patch(store, [change for _, change in writes]) if self._checkpoints and has_room(self._store) else None
        checkpoint = None if patch else self._checkpoint(store)
        self._version, self._puts = changes.version, puts
        return News(changes.version, writes, marks, checkpoint, patch)

    def remove_checkpoints(self, *, keep_last: bool = False) -> None:
        while len(self._checkpoints) > keep_last:
            shutil.rmtree(self._checkpoints.pop(0), ignore_errors=True)

    def _checkpoint(self, store: Store) -> Path:
        self._checkpoints.append(folder := name_for_copy(self._store))
        try:
            store.filled().backup(folder)
        except OSError as error:
            if not is_disk_full(error):
                raise
            self.remove_checkpoints()
            return self._store  # nothing writes to a full disk, so Oxigraph may open these files a second time
        return folder


class Replica(Engine):
    """The engine of a query process. It reads the columns that the server has cached, and writes none to disk."""

    send: Callable[[Any], None]
    """Sends the server a part of the answer, ahead of the work's result."""
    ask: Callable[..., Any]
    """Calls the function that the server has named to `answer` this work's questions."""

    def __init__(self, store: Path) -> None:
        super().__init__()
        self._home, self._is_writable = store, False

    def catch_up(self, news: News) -> None:
        if news.checkpoint:
            self.follow(news.checkpoint)
            self.path, self._is_writable = None if news.checkpoint == self._home else news.checkpoint, False
        if patch := news.patch:
            self._open_for_writing()
            with self.reading() as store:
                quads = store.filled(())
                for quad in [old for subject in patch.subjects for old in quads.quads_for_pattern(subject, None, None)]:
                    quads.remove(quad)
                quads.extend(ox.parse(patch.quads, ox.RdfFormat.N_QUADS, lenient=True))
                for graph in patch.graphs:
                    quads.add_graph(graph)
        self.changes.replay(news.writes, news.version)
        self.kept.borrow(self._home / kept.FOLDER, news.marks)

    def apart(self, function: Callable[[], Any], _: Execution) -> Any:
        """Call a function that the server's engine would send to a query process, since this is one."""
        return function()

    def temporary_copy(self) -> Any:
        self._open_for_writing()  # Oxigraph copies no store that is open only for reading
        return super().temporary_copy()

    def save(self) -> None:
        """A replica's change log ends with its process."""

    def _open_for_writing(self) -> None:
        """This takes several times as long as opening it for reading, so it waits until it is needed."""
        if self.path and not self._is_writable:
            self.follow(self.path, writable=True)
            self._is_writable = True


def _patch(store: Store, changes: list[Change]) -> _Patch | None:
    """Give a patch for some changes, if their subjects are known and little is said of those."""
    if any(change.subjects is None or change.graph is None for change in changes):
        return None
    terms = {term for change in changes for term in change.subjects or () if term[0] in "<_"}
    with suppress(ValueError):  # a store that was loaded leniently may hold invalid IRIs
        if len(terms) <= _MOST_SUBJECTS:
            subjects = [ox.NamedNode(term[1:-1]) if term[0] == "<" else ox.BlankNode(term[2:]) for term in terms]
            graphs = map(ox.NamedNode, {change.graph for change in changes if change.graph})
            found = (quad for subject in subjects for quad in store.quads_for_pattern(subject, None, None))
            if len(quads := list(islice(found, _MOST_QUADS))) < _MOST_QUADS:
                lines = ox.serialize(quads, format=ox.RdfFormat.N_QUADS) or b""
                return _Patch(subjects, lines, list(filter(store.contains_named_graph, graphs)))
    return None
