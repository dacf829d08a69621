"""What starts a job whose schedule is "on change": a write to a graph that it reads, or a saved input file."""

import os
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path

from sparqlink.jobs.format import Graphs
from sparqlink.jobs.inputs.declaration import locate
from sparqlink.jobs.job import Job
from sparqlink.storage.changes import Change
from sparqlink.storage.graphs import CATALOG

AFTER_ONE_WRITE = 0.015
"""The seconds that a run waits for a second write."""
AFTER_A_BURST = 0.1
"""The seconds that it then waits for each further one."""
LONGEST_DELAY = 0.5
"""The seconds after the first write at which it starts, however many more come."""
FILE_AT_REST = 1.0
"""The seconds for which a file must have stayed the same before it is read."""
FILE_LEFT_OPEN = 60.0
"""The same for a file that a program has open for writing."""


class Triggers:
    """The changes that one job has not yet run on. Its scheduler's lock guards it."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._files = [_File(each.graph, locate(job.folder, each.file)) for each in job.input if each.file is not None]
        self._first_write: float | None = None
        self._due = 0.0
        self._unread: set[str] = set()
        """The input graphs that a run was to read, until one has succeeded."""
        self._reading: set[str] = set()
        self._has_run = False

    def note_write(self, changes: list[Change]) -> bool:
        """Whether the job may read what was written. If so, a run is due soon."""
        if not any(self._may_read(change.graph) for change in changes):
            return False
        moment = time.monotonic()
        if self._first_write is None:
            self._first_write, self._due = moment, moment + AFTER_ONE_WRITE
        else:
            self._due = min(moment + AFTER_A_BURST, self._first_write + LONGEST_DELAY)
        return True

    def waits(self) -> list[float]:
        """For each change that calls for a run, the seconds until that may start."""
        rests = self._rests()
        waits = [rests[file.graph] for file in self._files if file.is_unread]
        waits += [] if self._first_write is None else [self._due - time.monotonic()]
        return [max(wait, self.unready()) for wait in waits]

    def unready(self) -> float:
        """The seconds until any run may start: the first must be able to read every file."""
        return 0 if self._has_run else max(self._rests().values(), default=0)

    def start_run(self, *, all_inputs: bool) -> set[str]:
        """The input graphs that a run should read now. One whose file is being written stays as it is meanwhile."""
        writing = {graph for graph, rest in self._rests().items() if rest > 0}
        self._unread |= {*self._job.input_graphs} if all_inputs else {f.graph for f in self._files if f.is_unread}
        self._first_write, self._has_run, self._reading = None, True, self._unread - writing
        for file in self._files:
            if file.graph in self._reading:
                file.read = file.seen
        return self._reading

    def note_success(self) -> None:
        self._unread -= self._reading

    def _rests(self) -> dict[str, float]:
        """For each input graph with files, the seconds until all of them may be read."""
        rests: dict[str, float] = {}
        for file in self._files:
            rests[file.graph] = max(rests.get(file.graph, 0), file.rest())
        return rests

    def _may_read(self, graph: str | None) -> bool:
        read = self._job.outline.graphs
        if graph is None or read is not None:
            return graph is None or graph in (read or ())
        return graph != CATALOG and not graph.endswith(Graphs.of("").provenance)  # or two jobs would never rest


class _File:
    """An input file, known by its state: the inode, the size and the times."""

    def __init__(self, graph: str, path: Path) -> None:
        self.graph, self._path = graph, path
        self.seen = self._state()
        self.read: tuple[int, ...] | None = None
        """Its state when a run last began to read it."""
        age = time.time() - self.seen[-1] / 1e9 if self.seen else FILE_AT_REST
        self._since = time.monotonic() - min(max(age, 0), FILE_AT_REST)

    @property
    def is_unread(self) -> bool:
        return self.seen != self.read

    def rest(self) -> float:
        """Look at the file, and give the seconds until it may be read."""
        if (state := self._state()) != self.seen:
            self.seen, self._since = state, time.monotonic()
        still = time.monotonic() - self._since
        if self.is_unread and FILE_AT_REST <= still < FILE_LEFT_OPEN and _is_open_for_writing(self._path):
            return FILE_AT_REST
        return max(FILE_AT_REST - still, 0) if self.is_unread else 0

    def _state(self) -> tuple[int, ...]:
        try:
            status = self._path.stat()
        except OSError:
            return ()
        return status.st_ino, status.st_size, status.st_ctime_ns, status.st_mtime_ns


def _is_open_for_writing(path: Path) -> bool:
    """Linux refuses a read lease on such a file. Elsewhere, and of another user's file, it is not known."""
    if sys.platform == "linux":
        import fcntl

        with (
            suppress(OSError),
            open(path, "rb", opener=lambda name, flags: os.open(name, flags | os.O_NONBLOCK)) as file,
        ):
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)  # a writer that comes now would send SIGIO, which kills
            try:
                fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
            except BlockingIOError:
                return True
    return False
