"""The change log: which graphs, predicates and subjects each write may have touched.

Oxigraph has no change counter, so every writer names beforehand all that it may touch. The log may say that something
has changed when it has not, but never the reverse. Kept columns, skipped runs and runs on change all ask it.
"""

import threading
from collections import deque
from collections.abc import Callable, Collection, Iterable
from itertools import product, takewhile
from typing import Any, NamedTuple

Place = tuple[str | None, str | None]
"""A graph and a predicate. None stands for any, and "" for the default graph."""
ANYWHERE: Place = (None, None)
MOST_SUBJECTS = 200_000
"""That the log remembers in all. Of older writes it then knows only the places."""
_MOST_WRITES = 20_000
_MOST_PLACES = 10_000


class Change(NamedTuple):
    """Triples that a write may add or remove. None stands for any."""

    graph: str | None
    predicate: str | None = None
    subjects: Collection[str] | None = None
    """As terms: `<iri>` or `_:label`."""


class Mark(NamedTuple):
    """A JSON value, and the version of the store of which it is true."""

    version: int
    value: Any


def covering(place: Place) -> Iterable[Place]:
    """Give all places that overlap that of one graph and one predicate."""
    return product((place[0], None), (place[1], None))


def overlap(some: Iterable[Place], others: Collection[Place]) -> bool:
    return any(all(x is None or y is None or x == y for x, y in zip(a, b, strict=True)) for a in some for b in others)


class ChangeLog:
    """Numbers the writes to one store. `saved` is what an earlier log's `to_json` gave.

    A log that is not `trusted` belongs to a store that others may write unseen, and vouches for nothing.
    """

    def __init__(self, saved: dict[str, Any] | None = None, *, trusted: bool = True) -> None:
        saved = saved or {}
        self.trusted = trusted
        self.version: int = saved.get("version", 0)
        self.listeners: list[Callable[[list[Change]], None]] = []
        """Each is called after every write, while the writer still holds the store."""
        self._latest: dict[Place, tuple[int, int]] = {(g, p): (a, b) for g, p, a, b in saved.get("latest", ())}
        """For each place, the version of its last write, and of the last one whose subjects are not known."""
        self._writes: deque[tuple[int, Place, str]] = deque((v, (g, p), s) for v, g, p, s in saved.get("writes", ()))
        """Those whose subjects are known, with a subject on each line."""
        self._subjects = sum(subjects.count("\n") + 1 for _, _, subjects in self._writes)
        self._merged_at = 0
        self._marks = {name: Mark(*mark) for name, mark in saved.get("marks", {}).items()}
        self._lock = threading.Lock()

    def record(self, changes: Iterable[Change], again: int | None = None) -> int:
        """Number one write. If it was recorded before under the number `again`, this record replaces that."""
        with self._lock:
            while self._writes and self._writes[-1][0] == again != self._merged_at:
                self._subjects -= self._writes.pop()[2].count("\n") + 1
            self.version += 1
            for graph, predicate, subjects in changes:
                if subjects is None or len(subjects) > MOST_SUBJECTS:
                    self._latest[graph, predicate] = self.version, self.version
                elif subjects:
                    self._latest[graph, predicate] = self.version, self._latest.get((graph, predicate), (0, 0))[1]
                    self._writes.append((self.version, (graph, predicate), "\n".join(subjects)))
                    self._subjects += len(subjects)
            for share in (2, 1):
                if len(self._writes) > _MOST_WRITES:
                    self._merge_oldest(len(self._writes) // share)
            while self._subjects > MOST_SUBJECTS or len(self._writes) > _MOST_WRITES:
                self._forget_oldest()
            if len(self._latest) > _MOST_PLACES:
                self._latest, self._writes, self._subjects = {ANYWHERE: (self.version, self.version)}, deque(), 0
            return self.version

    def since(self, version: int, places: Collection[Place]) -> frozenset[str] | None:
        """The subjects whose triples in these places may have been written after a version; None if not known."""
        if not self.trusted:
            return None
        with self._lock:
            if version == self.version:
                return frozenset()
            written = self._written(version, places)
            if any(self._latest[place][1] > version for place in written):
                return None
            found: set[str] = set()
            for at, place, subjects in reversed(self._writes) if written else ():
                if at <= version:
                    break
                if place in written:
                    found.update(subjects.split("\n"))
            return frozenset(found)

    def writes_after(self, version: int) -> list[tuple[int, Change]]:
        """Give all that may have been written after a version, with the number of each write, for `replay`."""
        with self._lock:
            vague = [(at, Change(*place)) for place, (_, at) in self._latest.items() if at > max(version, 0)]
            known = takewhile(lambda write: write[0] > version, reversed(self._writes))
            return vague + [(at, Change(*place, subjects.split("\n"))) for at, place, subjects in known]

    def replay(self, writes: list[tuple[int, Change]], version: int) -> None:
        """Follow the log of another process up to its version."""
        for at, change in sorted(writes, key=lambda write: write[0]):
            self.version = at - 1
            self.record([change])
        self.version = version

    def knows_subjects(self, version: int, places: Collection[Place]) -> bool:
        """Whether `since` can tell them. This takes no longer for many writes than for few."""
        with self._lock:
            return self.trusted and all(self._latest[p][1] <= version for p in self._written(version, places))

    def written_since(self, version: int, places: Collection[Place]) -> bool:
        """Whether a write that this log has seen may have touched these places after a version."""
        with self._lock:
            return version != self.version and bool(self._written(version, places))

    def mark(self, name: str, value: Any, version: int | None = None) -> None:
        """Remember a JSON value for as long as the log lasts, with the version (by default, this) it is true of."""
        if self.trusted:
            with self._lock:
                self._marks[name] = Mark(self.version if version is None else version, value)

    @property
    def watched(self) -> bool:
        """Whether anything may ask which subjects a write touched."""
        return bool(self._marks or self.listeners)

    def marked(self, name: str) -> Mark | None:
        return self._marks.get(name)

    def unmark(self, name: str) -> None:
        with self._lock:
            self._marks.pop(name, None)

    def marks(self, prefix: str) -> dict[str, Mark]:
        with self._lock:
            return {name: mark for name, mark in self._marks.items() if name.startswith(prefix)}

    def to_json(self) -> dict[str, Any]:
        """Only marks outlive a process, so the subjects of writes before the oldest are left out."""
        with self._lock:
            oldest = min((mark.version for mark in self._marks.values()), default=self.version)
            latest = {place: (last, max(vague, min(last, oldest))) for place, (last, vague) in self._latest.items()}
            return {
                "version": self.version,
                "latest": [(*place, *versions) for place, versions in latest.items()],
                "writes": [(at, *place, subjects) for at, place, subjects in self._writes if at > oldest],
                "marks": dict(self._marks),
            }

    def _written(self, version: int, places: Collection[Place]) -> set[Place]:
        """Give those of the log's places that overlap some others, and have been written after a version."""
        if all(None not in place for place in places):  # which spares going through thousands of predicates
            near = {each for place in places for each in covering(place)}
            return {each for each in near if each in self._latest and self._latest[each][0] > version}
        return {each for each, (last, _) in self._latest.items() if last > version and overlap([each], places)}

    def _merge_oldest(self, count: int) -> None:
        """So many of the oldest writes become one for each place, dated as the last of them."""
        merged: dict[Place, set[str]] = {}
        for _ in range(count):
            at, place, subjects = self._writes.popleft()
            self._subjects -= subjects.count("\n") + 1
            merged.setdefault(place, set()).update(subjects.split("\n"))
        self._writes.extendleft((at, place, "\n".join(subjects)) for place, subjects in merged.items())
        self._subjects, self._merged_at = self._subjects + sum(map(len, merged.values())), at

    def _forget_oldest(self) -> None:
        at, place, subjects = self._writes.popleft()
        last, vague = self._latest[place]
        self._latest[place] = last, max(vague, min(at, last))
        self._subjects -= subjects.count("\n") + 1
