"""The wait while Numba compiles an index: what the user is told, and how long a command puts up with it.

This module is quick to import. `indexes.kernels.compiler` reports when it compiles, and `indexes.choice` which index
that is for.
"""

import gc
import os
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path

_LARGE = 10_000_000
_PATIENCE = 2.0
"""The seconds of compiling after which a command scans where that is faster than to compile one more index."""


class _Compiling:
    """What this process has compiled. Numba's lock lets one thread at a time call `start` and `end`."""

    def __init__(self) -> None:
        self._subject = "an index"
        self._announced: set[str] = set()
        self._used: set[str] = set()
        self._depth, self._since, self._collecting = 0, 0.0, False
        self._patience = _PATIENCE
        self._command: threading.Thread | None = None
        self._ahead: Callable[[Collection[str], ExitStack], None] | None = None
        self._ending = ExitStack()

    @contextmanager
    def sparingly(self) -> Iterator[None]:
        """For a command that somebody waits for. It compiles the first index that it needs and lacks, and further ones
        only if they repay that at once. So the cache fills over a few commands, and the waits do not add up in one.

        This holds for the calling thread alone: a server's workers and its scheduler always get their indexes.
        """
        self._command, self._patience = threading.current_thread(), _PATIENCE
        try:
            with self._ending:
                yield
        finally:
            self._command = self._ahead = None

    def meanwhile(self, ahead: Callable[[Collection[str], ExitStack], None]) -> None:
        """Note what a command does once it has to compile. That gets the modules in use, and what ends with it."""
        if threading.current_thread() is self._command:
            self._ahead = ahead

    def would_add_to_wait(self, module: str) -> bool:
        """Whether the command's patience has run out, and a module of kernels is new to this process. After so much
        compiling, it is unlikely to be in the cache."""
        return self._patience <= 0 and threading.current_thread() is self._command and module not in self._used

    def expect(self, module: str, index: str, measure: str) -> None:
        """Note the index that is about to be built."""
        self._used.add(module)
        self._subject = f"an index for {measure} ({index})"

    def start(self) -> None:
        """A function's compiling starts, perhaps within its caller's. The search for garbage pauses meanwhile, since it
        would take a tenth of the time."""
        if self._subject not in self._announced:
            self._announced.add(self._subject)
            print(f"sparqlink: compiling {self._subject}; this takes a few seconds, once on a machine", file=sys.stderr)
        if ahead := self._ahead:
            self._ahead = None
            ahead(self._used, self._ending)
        if not self._depth:
            self._since, self._collecting = time.monotonic(), gc.isenabled()
            gc.disable()
        self._depth += 1

    def end(self) -> None:
        self._depth -= 1
        if not self._depth:
            self._patience -= time.monotonic() - self._since
            if self._collecting:
                gc.enable()


compiling = _Compiling()


@contextmanager
def loading_numba(sources: Iterable[object]) -> Iterator[None]:
    """While large files are read for a join, load Numba, which takes over half a second."""

    def load() -> None:
        import_module("sparqlink.indexes.kernels.compiler")
        with import_module("numba.core.compiler_lock").global_compiler_lock:
            import_module("numba.core.registry").cpu_target.target_context.refresh()

    files = [each for each in sources if isinstance(each, str | os.PathLike) and Path(each).is_file()]
    with ExitStack() as stack:
        if "numba" not in sys.modules and sum(map(os.path.getsize, files)) >= _LARGE:
            (loader := threading.Thread(target=load, name="sparqlink-numba")).start()
            stack.callback(loader.join)
        yield
