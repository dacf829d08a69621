"""Copies of a store, made while it is in use: a backup to keep, and a snapshot for one command."""

import os
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import pyoxigraph as ox

from sparqlink.errors import SparqlinkError
from sparqlink.sparql.engine import Engine
from sparqlink.storage import kept
from sparqlink.storage.directory import folder_for_copy, save_log

SAVED_JOBS = "sparqlink-jobs"
"""The folder in a store's directory for the jobs and files that came over HTTP."""


def backup(engine: Engine, directory: Path) -> None:
    """Copy the store as it is at one moment, with its saved jobs and their files, to a new or empty directory."""
    check_outside(engine.path, directory)
    try:
        directory.mkdir(parents=True, exist_ok=True)
        if other := next((each for each in directory.iterdir() if each.name != "lost+found"), None):
            raise SparqlinkError(f"{directory} already holds files, such as {other.name}: name a new directory")
        with folder_for_copy(directory) as draft:
            with engine.reading() as store:
                store.filled().backup(draft) if engine.path else _write_out(store.filled(), draft)
            if engine.path:
                _copy_folder(engine.path / SAVED_JOBS, draft / SAVED_JOBS, shutil.copy2)
            for entry in sorted(draft.iterdir(), key=lambda each: each.name == "CURRENT"):  # which makes it a store
                entry.rename(directory / entry.name)
    except OSError as error:
        raise SparqlinkError(f"cannot write the backup {directory}: {error.strerror or error}") from None


def check_outside(store: Path | None, directory: Path) -> None:
    if store and directory.resolve().is_relative_to(store.resolve()):
        raise SparqlinkError(f"{directory} is inside the store, and would be lost with it: name another directory")


def snapshot(engine: Engine, directory: Path) -> None:
    """A copy made of hard links, inside the store's own directory. It has the kept columns, so it starts warm."""
    assert engine.path is not None
    with engine.reading() as store:
        store.filled().backup(directory)
        log = engine.changes.to_json()
    for name in (kept.FOLDER, SAVED_JOBS):
        _copy_folder(engine.path / name, directory / name, _link)
    save_log(directory, log)


def _write_out(source: ox.Store, directory: Path) -> None:
    copy = ox.Store(directory)
    copy.bulk_extend(source)
    for graph in source.named_graphs():
        copy.add_graph(graph)
    copy.flush()


def _copy_folder(folder: Path, target: Path, copy: Callable[[Path, Path], object]) -> None:
    """Files here are replaced whole or removed, never changed, so each is copied as it once was."""
    for file in list(folder.rglob("*")):
        relative = file.relative_to(folder)
        if file.is_file() and not file.is_symlink() and not any(part.startswith(".") for part in relative.parts):
            (target / relative).parent.mkdir(parents=True, exist_ok=True)
            with suppress(FileNotFoundError):
                copy(file, target / relative)


def _link(file: Path, target: Path) -> None:
    try:
        os.link(file, target)
    except OSError:  # a file system without hard links
        shutil.copy2(file, target)
