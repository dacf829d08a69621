"""A store's directory: opening it, and what sparqlink keeps there beside Oxigraph's files."""

import gc
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from zlib import crc32

import pyoxigraph as ox

from sparqlink import __version__
from sparqlink.errors import SparqlinkError, StoreInUseError

SERVER_FILE = "sparqlink-server.json"
"""The `url` and `pid` of the server that holds the store."""
RELEASE = f"{__version__} {ox.__version__}"
"""What is derived from a store holds for one release, since another may read, spell or compare a value differently."""
_LOG_FILE = "sparqlink-changes"
_COPY = "sparqlink-copy-"


def open_store(path: Path) -> tuple[ox.Store, dict[str, Any] | None]:
    """The store, and the change log that `save_log` left, if Oxigraph's files are still those that it describes."""
    if path.is_file():
        raise SparqlinkError(f"{path} is a file, and a store is a directory: load the file into one, or use --data")
    try:
        path.mkdir(parents=True, exist_ok=True)
        is_new = not (path / "CURRENT").exists()
        if is_new and (other := next((f for f in path.iterdir() if not _is_oxigraphs(f.name)), None)):
            raise SparqlinkError(
                f"{path} is no store, and holds other files, such as {other.name}: name a new directory"
            )
        log = _saved_log(path)
        store = open_directory(path)
    except (OSError, RuntimeError) as error:
        if "lock" in str(error).lower() and "LOCK" in str(error):
            raise StoreInUseError(_in_use(path)) from None
        raise SparqlinkError(f"cannot open the store {path}: {error}") from None
    for abandoned in path.glob(f"{_COPY}*"):  # by a process that was killed
        shutil.rmtree(abandoned, ignore_errors=True)
    return store, log


def open_directory(path: Path) -> ox.Store:
    path = path.resolve()  # within a process, RocksDB's lock goes by how the path is spelled
    try:
        return ox.Store(path)
    except OSError:
        gc.collect()  # Oxigraph has no `close`, so garbage of this process may be all that holds the lock
        return ox.Store(path)


def name_for_copy(path: Path) -> Path:
    """Give a name that is free. Within the store's own file system, Oxigraph makes a copy from hard links."""
    return path / f"{_COPY}{os.urandom(8).hex()}"


@contextmanager
def folder_for_copy(path: Path) -> Iterator[Path]:
    """Give a name for a copy of the store, and remove the copy afterwards."""
    folder = name_for_copy(path)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        if folder.exists():  # garbage still holds the copy open, and RocksDB was writing
            gc.collect()
            shutil.rmtree(folder, ignore_errors=True)


def save_log(path: Path, log: dict[str, Any]) -> None:
    """Write the change log, with what shows that Oxigraph's files are the same. A failure costs only time."""
    with suppress(OSError, ValueError):
        manifest = (path / "CURRENT").read_text(encoding="utf-8").strip()
        sizes = {manifest: (path / manifest).stat().st_size}
        for file in path.glob("*.log"):
            with suppress(FileNotFoundError):  # a flush has just ended, and has lengthened the manifest
                sizes[file.name] = file.stat().st_size
        digest = _digest(path / manifest, sizes[manifest])
        stamp = {"release": RELEASE, "sizes": sizes, "manifest": manifest, "digest": digest}
        text = json.dumps(log | stamp).encode()
        (path / _LOG_FILE).write_bytes(b"%08x%b" % (crc32(text), text))


def withdraw_log(path: Path) -> None:
    """Remove the saved change log before a write, so that a kill or a power cut leaves none that lacks the write."""
    try:
        (path / _LOG_FILE).unlink()
    except FileNotFoundError:
        return
    _sync_names(path)


def sync_writes(path: Path) -> None:
    """Put RocksDB's write-ahead logs on the disk, so that a power cut loses no write.

    A flush would do that too, but writes new tables, and after twenty of them waits for any compaction that runs.
    """
    for log in path.glob("*.log"):
        with suppress(FileNotFoundError), log.open("r+b") as file:  # one that is gone has been flushed
            os.fsync(file.fileno())
    _sync_names(path)


def _sync_names(path: Path) -> None:
    if os.name == "posix":
        folder = os.open(path, os.O_RDONLY)
        try:
            with suppress(OSError):  # some file systems cannot
                os.fsync(folder)
        finally:
            os.close(folder)


def _saved_log(path: Path) -> dict[str, Any] | None:
    """RocksDB starts a new manifest each time that it opens a directory for writing, and only appends to its manifest
    and its write-ahead logs. So another program shows in the manifest, and a restored backup in a shorter file."""
    with suppress(OSError, ValueError, KeyError):
        content = (path / _LOG_FILE).read_bytes()
        log = json.loads(content[8:]) if int(content[:8], 16) == crc32(content[8:]) else {}
        manifest, sizes = (path / "CURRENT").read_text(encoding="utf-8").strip(), log["sizes"]
        now = {name: (path / name).stat().st_size for name in sizes if (path / name).exists()}
        # RocksDB deletes a write-ahead log some time after a flush, which starts a new one and lengthens the manifest.
        newest = max((name for name in sizes if name != manifest), key=lambda name: (len(name), name), default=manifest)
        needed = {newest} if now[manifest] == sizes[manifest] else set()
        if (
            (log["release"], log["manifest"]) == (RELEASE, manifest)
            and log["digest"] == _digest(path / manifest, sizes[manifest])
            and all(now.get(name, 0 if name in needed else size) >= size for name, size in sizes.items())
        ):
            return dict(log)
    return None


def _digest(file: Path, size: int) -> str:
    with file.open("rb") as opened:
        return f"{crc32(head := opened.read(size)):x}-{len(head)}"


def _is_oxigraphs(name: str) -> bool:
    """What an opening that was cut short may have left, and what a fresh volume holds."""
    starts = ("LOCK", "LOG", "IDENTITY", "CURRENT", "MANIFEST", "OPTIONS", "lost+found", ".", "sparqlink-")
    return name.startswith(starts) or name.endswith((".sst", ".log", ".dbtmp"))


def _read(file: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(file.read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        return {}


def _in_use(path: Path) -> str:
    server = _read(path / SERVER_FILE)
    if url := server.get("url") if _is_running(server.get("pid")) else None:
        return (
            f"the store {path} is in use by `sparqlink serve` at {url}. Open that address for the workbench; send "
            f"queries to {url}/sparql, updates to {url}/update, files to {url}/store?graph=IRI and job runs to "
            f"{url}/api/jobs/run; or stop the server (process {server['pid']}) first"
        )
    return (
        f"the store {path} is in use: only one process at a time can open it. Wait for the other to end, or close it; "
        "to share a store, start `sparqlink serve` and use its endpoint"
    )


def _is_running(pid: object) -> bool:
    if not isinstance(pid, int) or pid <= 0:
        return False
    try:
        if os.name == "posix":  # elsewhere this call would end the process
            os.kill(pid, 0)
    except OSError as error:
        return isinstance(error, PermissionError)
    return True
