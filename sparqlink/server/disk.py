"""A full disk: writes are refused while it lasts, and are taken again once there is room."""

import shutil
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sparqlink.server.failures import DISK_FULL, RequestError, is_disk_full, logger

_LEAST_ROOM = 1_000_000
_LOOK_EVERY = 0.1
_RETRY_AFTER = 2.0
_MOST_TRIES = 60


class Disk:
    """The disk of a store. After a write has failed for lack of room, RocksDB refuses all until it is opened again."""

    def __init__(self, store: Path, reopen: Callable[[], None]) -> None:
        self._store, self._reopen = store, reopen
        self._writable, self._closed = threading.Event(), threading.Event()
        self._writable.set()
        self._recovery: threading.Thread | None = None
        self._refusals = 0

    @property
    def is_full(self) -> bool:
        return not (self._writable.is_set() and self._has_room())

    @property
    def is_stuck(self) -> bool:
        """Tell whether there is room, and yet the store has long failed to open. Only a restart helps then."""
        return self._refusals > _MOST_TRIES and self._has_room()

    @contextmanager
    def watched(self) -> Iterator[None]:
        """Surround a write. Its failure for lack of room starts the recovery."""
        if not (self._writable.is_set() or (self._has_room() and self._writable.wait(2 * _RETRY_AFTER))):
            raise RequestError(507, DISK_FULL)
        try:
            yield
        except Exception as error:
            if is_disk_full(error) and self._writable.is_set():
                self._writable.clear()
                self._recovery = threading.Thread(target=self._recover, name="sparqlink-disk", daemon=True)
                self._recovery.start()
            raise

    def close(self) -> None:
        self._closed.set()
        if self._recovery:
            self._recovery.join()

    def _has_room(self) -> bool:
        return shutil.disk_usage(self._store).free >= _LEAST_ROOM

    def _recover(self) -> None:
        """Opening fails if the room is still too little, and while some request still reads the old store."""
        pause = _LOOK_EVERY
        while not self._closed.wait(pause):
            with suppress(OSError, RuntimeError):
                if self._has_room():
                    pause, self._refusals = _RETRY_AFTER, self._refusals + 1
                    self._reopen()
                    self._refusals = 0
                    self._writable.set()
                    return logger.info("the disk has room again, and the store takes writes")
        return None
