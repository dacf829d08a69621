"""A full disk: writes are refused while it lasts, and are taken again once there is room."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from sparqlink.server.failures import DISK_FULL, RequestError, is_disk_full, logger

_LEAST_ROOM = 1_000_000
_MOST_TRIES = 10


def has_room(folder: Path) -> bool:
    return shutil.disk_usage(folder).free >= _LEAST_ROOM


class Disk:
    """The disk of a store. After a write has failed for lack of room, RocksDB refuses all until it is opened again."""

    def __init__(self, store: Path, reopen: Callable[[], None]) -> None:
        self._store, self._reopen = store, reopen
        self._has_failed, self._tries = False, 0

    @property
    def status(self) -> str:
        """It is "stuck" if there is room, and yet the store has often failed to open. Only a restart helps then."""
        if not has_room(self._store):
            return "disk full"
        return "stuck" if self._tries > _MOST_TRIES else "disk full" if self._tries else "ok"

    @contextmanager
    def watched(self) -> Iterator[None]:
        """Surround a write. The first one that finds room after a failure opens the store again."""
        if self._has_failed:
            self._recover()
        try:
            yield
        except Exception as error:
            self._has_failed |= is_disk_full(error)
            raise

    def _recover(self) -> None:
        if not has_room(self._store):
            raise RequestError(507, DISK_FULL)
        try:
            self._reopen()
        except (OSError, RuntimeError):  # the room is still too little, or some request still reads the old store
            self._tries += 1
            raise RequestError(507, DISK_FULL) from None
        self._has_failed, self._tries = False, 0
        logger.info("the disk has room again, and the store takes writes")
