"""An Oxigraph store with its lock, its change log and its kept tables."""

import os
import time
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pyoxigraph as ox

from sparqlink.errors import SparqlinkError
from sparqlink.execution import Execution
from sparqlink.storage.changes import Change, ChangeLog
from sparqlink.storage.directory import open_directory, open_store, save_log, sync_writes, withdraw_log
from sparqlink.storage.kept import KeptTables
from sparqlink.storage.locks import ReadWriteLock
from sparqlink.storage.store import Footprint, Store

_FLUSH_AFTER_SECONDS = 0.1
"""Of writing, so that small writes do not each pay for a flush."""


class Database:
    """A store in a directory, in memory (None), or of the caller's own. All reads and writes go through it."""

    def __init__(
        self, source: ox.Store | Path | None, defaults: Execution, cache_bytes: int, footprint: Footprint
    ) -> None:
        self.path = source.absolute() if isinstance(source, Path) else None
        given, saved = open_store(source) if isinstance(source, Path) else (source, None)
        self._defaults, self._footprint = defaults, footprint
        self.changes = ChangeLog(saved, trusted=not isinstance(source, ox.Store))
        self.kept = KeptTables(self.path, self.changes, cache_bytes)
        self._store: Store | None = self._wrapped(ox.Store() if given is None else given, can_hold=source is None)
        self._lock = ReadWriteLock()
        self._unflushed = 0.0
        self._save_at_last()
        if saved:
            self.save()  # under the new manifest, so that a reader that is killed loses nothing

    @contextmanager
    def reading(self, execution: Execution | None = None) -> Iterator[Store]:
        """Give the store in a state that no writer changes meanwhile. The wait for it ends when `execution` should."""
        with self._lock.reading((execution or self._defaults).check):
            yield self._opened()

    @contextmanager
    def writing(self, changes: Iterable[Change] | None = None, execution: Execution | None = None) -> Iterator[Store]:
        """Give the store, unseen by any reader meanwhile. `changes` name all that may be written; None is anything.

        They are logged before the write and after it, so that nothing read in between passes for current.
        """
        named = [Change(None)] if changes is None else list(changes)
        with self._lock.writing((execution or self._defaults).check):
            store, started = self._opened(), time.perf_counter()
            if named:
                self._withdraw()
                number = self.changes.record(named)
            try:
                yield store
            finally:
                if named:
                    self.changes.record(named, again=number)
                    self._unflushed += time.perf_counter() - started
                    for listener in list(self.changes.listeners):
                        listener(named)
        self._flush()

    def save(self) -> None:
        """Write the change log now, and not only on closing. The caller reads the store, or has just opened it."""
        if self.path and not self._lock.has_writer:
            save_log(self.path, self.changes.to_json())

    def sync(self) -> None:
        """Make all writes so far outlast a power cut."""
        if self.path:
            sync_writes(self.path)
        else:  # the caller's own store may lie on a disk
            with self.reading() as store:
                store.flush()

    def follow(self, checkpoint: Path, *, writable: bool = False) -> None:
        """Read from now on a copy of this store. The caller tells the change log how that differs."""
        with self._lock.writing():
            self._last_save.detach()
            self._store = None  # first, since the checkpoint may be this store's own directory
            self._store = self._wrapped(ox.Store(checkpoint) if writable else ox.Store.read_only(str(checkpoint)))

    def reopen(self) -> None:
        """Open the directory again, as RocksDB needs after a full disk. If that fails, the store can still be read."""
        assert self.path is not None
        with self._lock.writing():
            self.follow(self.path)
            self._store = self._wrapped(open_directory(self.path))
            self._save_at_last()

    def close(self) -> None:
        with self._lock.writing():
            self.kept.trim(0)
            if self._last_save.detach() and self.path:
                save_log(self.path, self.changes.to_json())
            self._store = None

    def _wrapped(self, oxigraph: ox.Store, *, can_hold: bool = False) -> Store:
        return Store(oxigraph, can_hold, self._footprint, self.kept.put_property)

    def _save_at_last(self) -> None:
        self._last_save = weakref.finalize(
            self, _save, self.path, self.changes, self.kept, self._opened(), self._lock, os.getpid()
        )

    def _withdraw(self) -> None:
        if self.path:
            try:
                withdraw_log(self.path)
            except OSError as error:
                raise SparqlinkError(f"cannot write to the store {self.path}: {error.strerror}") from None

    def _flush(self) -> None:
        """RocksDB would keep over a gigabyte of old versions in memory, and every scan would wade through them."""
        store = self._store
        if self.path and store is not None and self._unflushed > _FLUSH_AFTER_SECONDS and not self._lock.held:
            self._unflushed = 0.0
            with suppress(OSError):  # the write itself is safe in RocksDB's own log
                store.flush()

    def _opened(self) -> Store:
        if self._store is None:
            raise SparqlinkError("the store is closed")
        return self._store


def _save(
    path: Path | None, changes: ChangeLog, kept: KeptTables, store: Store, lock: ReadWriteLock, process: int
) -> None:
    """For a store that is never closed. It holds `store`, and so the directory's lock, until the log is written."""
    if path and process == os.getpid() and not lock.has_writer:
        kept.trim(0)
        save_log(path, changes.to_json())
