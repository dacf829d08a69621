"""The folder through which a command and the server that holds its store pass data.

The command makes it inside the store's directory. That proves to the server that the client could open the store
itself, and it is the only place where the server reads or writes for a command.
"""

import json
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sparqlink.storage.directory import SERVER_FILE, folder_for_copy

HEADER = "Sparqlink-Handover"
"""Names the folder. A request that has one comes from a command, and has no time limit."""
SNAPSHOT = "store"
_NAME = re.compile(r"sparqlink-copy-[0-9a-f]{16}")
_IN_USE = "in-use"


@contextmanager
def new_folder(store: Path) -> Iterator[Path]:
    """A folder that is locked while the command lives, and removed when it ends."""
    with folder_for_copy(store) as folder:
        folder.mkdir()
        if os.name == "posix" and os.geteuid() == 0:  # as under sudo, where the server runs as the store's owner
            os.chown(folder, store.stat().st_uid, -1)
        with held(folder / _IN_USE):
            yield folder


def server_address(store: Path) -> str | None:
    """Read the notice that a server keeps locked. One that was killed, or whose store was copied, leaves it free."""
    try:
        return None if is_abandoned(store / SERVER_FILE) else str(json.loads((store / SERVER_FILE).read_bytes())["url"])
    except (OSError, ValueError, KeyError, TypeError):
        return None


def find_folder(store: Path | None, name: str) -> Path | None:
    folder = store / name if store and _NAME.fullmatch(name) else None
    return folder if folder and folder.is_dir() and not folder.is_symlink() else None


def remove_abandoned(store: Path) -> None:
    """Those of commands that were killed: their hard links would keep old data on the disk."""
    for mark in store.glob(f"sparqlink-copy-*/{_IN_USE}"):
        with suppress(OSError):
            if is_abandoned(mark):
                shutil.rmtree(mark.parent, ignore_errors=True)


@contextmanager
def held(path: Path, content: str = "") -> Iterator[None]:
    """A file that lasts for the block, and shows by its lock that this process lives."""
    draft = path.with_suffix(".new")
    try:
        with draft.open("w", encoding="utf-8") as file:
            print(content, end="", file=file, flush=True)
            if not _try_lock(file.fileno(), shared=False):
                file.close()  # Windows renames no open file
            draft.replace(path)
            yield
    finally:
        path.unlink(missing_ok=True)


def is_abandoned(path: Path) -> bool:
    """Whether the process that `held` a file has ended. Where the system has no such locks, it never seems to."""
    with path.open("rb") as file:
        return _try_lock(file.fileno(), shared=True)


def _try_lock(descriptor: int, *, shared: bool) -> bool:
    with suppress(ImportError, OSError):
        import fcntl

        fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
        return True
    return False
