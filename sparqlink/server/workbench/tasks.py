"""Long work, such as learning a rule, on threads of its own: it outlives its request, and so a reload of the page."""

import secrets
import threading
import time
from collections.abc import Callable
from typing import Any

from sparqlink.execution import Execution
from sparqlink.server.failures import RequestError
from sparqlink.server.workers import start_thread

MOST_RUNNING = 8
MOST_KEPT = 32
UNATTENDED = 1800.0
"""Seconds after which a task that no page has looked at is cancelled and forgotten."""


class Task:
    """One piece of work: how far it is, what it asks of the person, and at last its outcome."""

    def __init__(self, execution: Execution) -> None:
        self.id = secrets.token_urlsafe(16)
        self.execution = execution
        self.stop = execution.stop = threading.Event()
        execution.progress = self._advance
        self.outcome: Any = None
        self.ended = False
        self.seen = time.monotonic()
        self._progress: dict[str, Any] | None = None
        self._question: dict[str, Any] | None = None
        self._asked = 0
        self._answer: Any = None
        self._changed = threading.Condition()

    def look(self, patience: float) -> dict[str, Any]:
        """Its state, as soon as it ends or asks, or else after `patience` seconds."""
        self.seen = time.monotonic()
        with self._changed:
            self._changed.wait_for(lambda: self.ended or self._question, patience)
            return {"id": self.id, "ended": self.ended, "progress": self._progress, "question": self._question}

    def ask(self, question: dict[str, Any]) -> Any:
        """Show a question on the page, and wait for its answer."""
        with self._changed:
            self._asked += 1
            self._question = {**question, "number": self._asked}
            self._changed.notify_all()
            while self._question:
                if self.is_unattended:
                    self.stop.set()
                self.execution.check()
                self._changed.wait(0.2)
            return self._answer

    def reply(self, number: Any, answer: Any) -> None:
        """The number keeps a second tab, or a second click, from answering a question that it has not shown."""
        with self._changed:
            if self._question is None or self._question["number"] != number:
                raise RequestError(409, "that question has been answered already")
            self._question, self._answer = None, answer
            self._changed.notify_all()

    def end(self, outcome: Any) -> None:
        with self._changed:
            self.outcome, self.ended, self._question = outcome, True, None
            self._changed.notify_all()

    @property
    def is_asking(self) -> bool:
        return self._question is not None

    @property
    def is_unattended(self) -> bool:
        return time.monotonic() - self.seen > UNATTENDED

    def _advance(self, task: str, done: int, total: int) -> None:
        self._progress = {"task": task, "done": int(done), "total": int(total)}


class Tasks:
    """Those of one server. Only who has been told a task's id can see it."""

    def __init__(self) -> None:
        self._tasks: dict[str, Task] = {}
        self._threads: list[threading.Thread] = []
        self._lock = threading.Lock()

    def start(self, execution: Execution, work: Callable[[Task], Any]) -> Task:
        """`work` gives the outcome, and raises nothing."""
        task = Task(execution)
        with self._lock:
            self._forget_old()
            asking = [each for each in self._tasks.values() if each.is_asking]
            if len(self._threads) >= MOST_RUNNING and asking:  # its tab may be closed, and its answers are stored
                self._tasks.pop(min(asking, key=lambda each: each.seen).id).stop.set()
            elif len(self._threads) >= MOST_RUNNING:
                raise RequestError(503, f"the server is busy with {MOST_RUNNING} long tasks: try again when one ends")
            self._threads.append(start_thread(lambda: task.end(work(task)), "sparqlink-task"))
            self._tasks[task.id] = task
        return task

    def find(self, id: str) -> Task:
        if (task := self._tasks.get(id)) is None:
            raise RequestError(404, "the server no longer knows this work, as after a restart: start it again")
        return task

    def close(self) -> None:
        """Cancel all, and wait for them."""
        with self._lock:
            for task in self._tasks.values():
                task.stop.set()
            for thread in self._threads:
                thread.join()
            self._tasks.clear()

    def _forget_old(self) -> None:
        self._threads = [thread for thread in self._threads if thread.is_alive()]
        ended = sorted((task for task in self._tasks.values() if task.ended), key=lambda task: task.seen)
        for task in {*ended[:-MOST_KEPT], *(task for task in self._tasks.values() if task.is_unattended)}:
            task.stop.set()
            del self._tasks[task.id]
