"""Kept tables: columns that have been read out of the store, held in memory and in its directory for later queries.

Oxigraph holds the truth. A kept table is derived from it, is believed only while the change log vouches for it, and
may be deleted at any time. The log's marks list the files, so a file that no mark names is garbage.
"""

from __future__ import annotations

import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import lru_cache
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakKeyDictionary, WeakValueDictionary

from sparqlink.storage.changes import ChangeLog, Mark, Place

if TYPE_CHECKING:
    from sparqlink.storage.columns import Table, Terms
    from sparqlink.storage.columns.files import ArrayFile

CACHE_BYTES = 1_000_000_000
FOLDER = "sparqlink-columns"
_LEAST_DISK_BYTES = 100_000_000
"""The files may take as much as Oxigraph's own, or this much if that is more."""
_MOST_TABLES = 1_000
_MOST_IN_MEMORY = 200
_MARK = "kept "


class Kept(NamedTuple):
    """A table, and the subjects whose rows in it may be out of date."""

    table: Table
    changed: frozenset[str]


class KeptTables:
    """The tables of one store, by key. Callers hold the store's lock, so its version stays that of the rows."""

    def __init__(self, path: Path | None, changes: ChangeLog, cache_bytes: int) -> None:
        self._path, self._folder = path, path and path / FOLDER
        self._source = self._folder
        """Where the files are read. A borrowed folder is never written."""
        self._changes, self._cache_bytes = changes, cache_bytes
        self._tables: OrderedDict[str, Table] = OrderedDict()
        """Those in memory, least recently used first."""
        self._files: WeakKeyDictionary[Terms, ArrayFile] = WeakKeyDictionary()
        self._terms: WeakValueDictionary[str, Terms] = WeakValueDictionary()
        """Tables share dictionaries, in memory and on disk."""
        self._lock = threading.RLock()
        self._readers: WeakValueDictionary[str, Any] = WeakValueDictionary()
        self.puts = self.unsaved_bytes = 0
        """How often a table has been kept, and how much has been written since the marks were last saved."""
        self._has_grown = False
        if not changes.marks(_MARK):
            self._sweep()

    @property
    def disk_bytes(self) -> int:
        return sum(_sizes(self._changes.marks(_MARK).values()).values())

    def fetch(
        self, key: str, places: Collection[Place], read: Callable[[], Table], patch: Callable[[Kept], Table] | None
    ) -> tuple[Table, bool]:
        """A current table, and whether it was kept whole. Of threads that want the same one, only one reads it."""
        if (kept := self.find(key)) and not kept.changed:
            return kept.table, True
        with self._lock:
            reader = self._readers.setdefault(key, threading.Lock())
        with reader:
            kept = self.find(key)
            if kept and not kept.changed:
                return kept.table, True
            table = patch(kept) if kept and patch else read()
            self.put(key, table, places, patchable=patch is not None)
            return table, False

    def get(self, key: str) -> Table | None:
        """A table that is current."""
        kept = self.find(key) if self.size(key, current=True) is not None else None
        return kept and kept.table

    def size(self, key: str, *, current: bool = False) -> int | None:
        """The rows of a table that is current or can be patched, without loading it."""
        mark = self._changes.marked(_name(key))
        return int(mark.value["size"]) if mark and self._is_usable(mark, current=current) else None

    def find(self, key: str) -> Kept | None:
        """A table that is current or can be patched."""
        with self._lock:
            mark = self._changes.marked(name := _name(key))
            if mark is None:
                return None
            changed = self._changed(mark)
            table = None if changed is None else self._tables.get(name) or self._load(mark.value)
            if changed is None or table is None:
                self._drop(name)
                return None
            self._tables[name] = table
            self._tables.move_to_end(name)
            mark.value["used"] = time.time()
            if not changed and mark.version != self._changes.version:
                self._changes.mark(name, mark.value)  # so that the log need not keep the writes before this one
            return Kept(table, changed)

    def put(
        self, key: str, table: Table, places: Collection[Place], *, patchable: bool = False, later: bool = False
    ) -> None:
        """Keep a table until one of the places is written; or if it is `patchable`, while the log knows the subjects.

        With `later`, its files are written only when it leaves memory: for a table that may soon be replaced.
        """
        if not self._changes.trusted:
            return
        with self._lock:
            entry = {"places": list(places), "size": table.size, "patchable": patchable, "used": time.time()}
            self._tables[name := _name(key)] = table
            self._tables.move_to_end(name)
            self._changes.mark(name, entry | ({"later": True} if later else self._save(table)))
            self.puts += 1
            self._has_grown |= not later

    def put_property(self, graph: str, predicate: str, table: Table) -> None:
        """Keep all triples of a predicate, unless they are kept already."""
        if self.size(key := property_key(graph, predicate), current=True) is None:
            self.put(key, table, [(graph, predicate)], patchable=True)

    def borrow(self, folder: Path, marks: dict[str, Mark]) -> None:
        """Take over the marks and read the files of another process, except for tables that are as good here."""
        self._source = folder
        for name, mark in marks.items():
            own = self._changes.marked(name) if name in self._tables else None
            if not (own and (own.version >= mark.version or self._is_usable(own, current=True))):
                self._tables.pop(name, None)
                self._changes.mark(name, mark.value, mark.version)

    def trim(self, cache_bytes: int | None = None) -> None:
        """Free what the least recently used tables take. They grow with their indexes, so this follows a query."""
        with self._lock:
            room = self._cache_bytes if cache_bytes is None else cache_bytes
            counted: set[int] = set()
            for age, (name, table) in enumerate(reversed(list(self._tables.items()))):
                columns = [column for column in table.columns.values() if id(column) not in counted]
                size = 200 + sum(column.nbytes for column in columns)
                mark = self._changes.marked(name)
                if mark and size < room and age < _MOST_IN_MEMORY and self._is_usable(mark):
                    room -= size
                    counted.update(map(id, columns))
                elif mark and "file" in self._saved(name, mark, table):
                    self._tables.pop(name, None)
                else:
                    self._drop(name)
            if self._has_grown:
                self._has_grown = False
                self._trim_disk()

    def _saved(self, name: str, mark: Mark, table: Table) -> dict[str, Any]:
        """A table's entry, once the files that were left for later have been written."""
        entry: dict[str, Any] = mark.value
        if entry.get("later") and self._is_usable(mark):
            self._changes.mark(name, entry := entry | {"later": False} | self._save(table), mark.version)
            self._has_grown = True
        return entry

    def _is_usable(self, mark: Mark, *, current: bool = False) -> bool:
        """Whether a table is current, or else can be patched."""
        if mark.value["patchable"] and not current:
            return self._changes.knows_subjects(mark.version, mark.value["places"])
        return not self._changes.written_since(mark.version, mark.value["places"])

    def _changed(self, mark: Mark) -> frozenset[str] | None:
        if mark.value["patchable"]:
            return self._changes.since(mark.version, mark.value["places"])
        return None if self._changes.written_since(mark.version, mark.value["places"]) else frozenset()

    def _drop(self, name: str) -> None:
        self._tables.pop(name, None)
        self._changes.unmark(name)

    def _save(self, table: Table) -> dict[str, Any]:
        """What a mark must say of the table's files. Nothing, if the disk does not take them."""
        from sparqlink.storage.columns import Column
        from sparqlink.storage.columns.files import write_arrays

        if self._folder is None or table.nbytes > 4 * self._disk_budget():
            return {}
        try:
            self._folder.mkdir(exist_ok=True)
            columns, arrays = list[Any](), []
            for name, column in table.columns.items():
                if isinstance(column, Column):
                    columns.append((name, self._save_terms(self._folder, column.terms), column.terms.readable))
                    arrays.append(column.codes)
                else:
                    columns.append((name, None, column.integer))
                    arrays.append(column.values)
            file = write_arrays(self._folder, arrays)
        except OSError:
            return {}
        self.unsaved_bytes += table.nbytes
        return {"file": file, "columns": columns}

    def _save_terms(self, folder: Path, terms: Terms) -> ArrayFile:
        import numpy as np

        from sparqlink.storage.columns.files import write_arrays

        if (file := self._files.get(terms)) is None or not (folder / file.name).exists():
            sample = terms.lines(np.arange(0, len(terms), len(terms) // 8 + 1))
            numeric = terms.parsed is not None or sum(map(_is_number, sample.split("\n"))) > 4
            file = write_arrays(folder, [terms.data, terms.starts, *([terms.numbers] if numeric else [])])
            self._files[terms], self._terms[file.name] = file, terms
        return file

    def _load(self, entry: dict[str, Any]) -> Table | None:
        from sparqlink.storage.columns import AnyColumn, Column, Numbers, Table, Terms
        from sparqlink.storage.columns.files import ArrayFile, map_arrays

        if self._source is None or "file" not in entry:
            return None
        columns: dict[str, AnyColumn] = {}
        try:
            arrays = map_arrays(self._source, ArrayFile(*entry["file"]))
            for (name, saved, flag), array in zip(entry["columns"], arrays, strict=True):
                if saved is None:
                    columns[name] = Numbers(array, integer=flag)
                    continue
                if (terms := self._terms.get(saved[0])) is None:
                    terms = self._terms[saved[0]] = Terms(*map_arrays(self._source, ArrayFile(*saved)))
                    self._files[terms], terms.readable = ArrayFile(*saved), flag
                columns[name] = Column(terms, array)
        except OSError:
            return None
        return Table(entry["size"], columns)

    def _disk_budget(self) -> int:
        own = 0
        with suppress(OSError):  # RocksDB may be compacting
            for file in self._path.glob("*.sst") if self._path else ():
                own += file.stat().st_size
        return max(_LEAST_DISK_BYTES, own)

    def _trim_disk(self) -> None:
        """Drop what is out of date for good, then the least recently used, and delete the files that only they need."""
        marks = sorted(self._changes.marks(_MARK).items(), key=lambda item: -item[1].value["used"])
        room, kept = self._disk_budget(), dict[str, int]()
        for age, (name, mark) in enumerate(marks):
            files = {file: size for file, size in _sizes([mark]).items() if file not in kept}
            if age >= _MOST_TABLES or not self._is_usable(mark):
                self._drop(name)
            elif self._folder and sum(files.values()) > room:
                entry = {field: value for field, value in mark.value.items() if field not in ("file", "columns")}
                self._changes.mark(name, entry, mark.version) if name in self._tables else self._drop(name)
            else:
                room -= sum(files.values())
                kept |= files
        self._sweep(kept)

    def _sweep(self, needed: Collection[str] = ()) -> None:
        with suppress(OSError):
            for file in self._folder.iterdir() if self._folder else ():
                if file.name not in needed:
                    with suppress(OSError):
                        file.unlink()


def property_key(graph: str, predicate: str, value: str | None = None) -> str:
    """Give the key of a predicate's triples, or of those with one value."""
    return f"property {graph} {predicate} {value or ''}"


@lru_cache(maxsize=256)
def _name(key: str) -> str:
    return _MARK + sha256(key.encode()).hexdigest()[:32]


def _sizes(marks: Collection[Mark]) -> dict[str, int]:
    """The bytes of each file that some marks name."""
    entries = [mark.value for mark in marks if "file" in mark.value]
    files = [
        file for entry in entries for file in (entry["file"], *(terms for _, terms, _ in entry["columns"])) if file
    ]
    return {file[0]: file[1] for file in files}


def _is_number(term: str) -> bool:
    return term.lstrip('"-').partition('"')[0].replace(".", "", 1).isdigit()
