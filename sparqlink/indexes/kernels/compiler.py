"""How kernels are compiled and cached.

Kernels allocate nothing: their callers hand them every array. So they are compiled without Numba's reference
counting, which would otherwise cost an atomic operation for each array that one function passes to another.
"""

import re
import sys
from collections.abc import Callable
from functools import cache
from hashlib import sha256
from inspect import isfunction
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from sparqlink.indexes.compiling import compiling
from sparqlink.indexes.kernels.caching import KernelCache

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_IMPORT = re.compile(rf"^from ({__package__}\.\w+) import|^from {__package__} import (\w+)", re.MULTILINE)
_inlined: set[Callable[..., Any]] = set()


def _source(module: str) -> str:
    return Path(str(sys.modules[module].__file__)).read_text("utf-8")


@cache
def _digest(module: str) -> str:
    """A hash of all that can be compiled into a module's kernels, since Numba watches only their own file.

    That is its source, the kernel modules that it imports, and the numbers, named tuples and inlined functions that it
    takes from elsewhere.
    """
    source = _source(module)
    parts = [source, *(_digest(whole or f"{__package__}.{name}") for whole, name in _IMPORT.findall(source))]
    for name, value in vars(sys.modules[module]).items():
        if isinstance(value, int | float):
            parts.append(f"{name}={value!r}")
        elif isinstance(value, type) and issubclass(value, tuple):
            parts.append(f"{value.__module__}.{name}{getattr(value, '_fields', ())}")
        elif isfunction(value) and value in _inlined:
            parts.append(_source(value.__module__))
    return sha256("\n".join(parts).encode()).hexdigest()[:12]


def kernel(function: F) -> F:
    """A function that Python calls. It is cached beside its source or, failing that, in the user's cache folder."""
    function.__qualname__ += f"_{_digest(function.__module__)}"  # which names the cache's files
    compiled = numba.njit(**_OPTIONS)(function)
    compiled._cache = KernelCache(function)
    return cast(F, compiled)


def inline(function: F) -> F:
    """A function that only kernels call. `njit` would compile it again for each constant that it is called with."""
    _inlined.add(function)
    return cast(F, register_jitable(forceinline=True, **_OPTIONS)(function))


def view(function: F) -> F:
    """An `inline` function that returns part of an array, which Numba allows only if it pastes the code itself."""
    return cast(F, numba.njit(inline="always")(function))


class _Listener(event.Listener):  # type: ignore[misc]
    """Reports the compiling of our own functions. Numba reports none for what it finds in the cache."""

    def on_start(self, happened: Any) -> None:
        if _is_ours(happened):
            compiling.start()

    def on_end(self, happened: Any) -> None:
        if _is_ours(happened):
            compiling.end()


def _is_ours(happened: Any) -> bool:
    return str(happened.data["dispatcher"].py_func.__module__).startswith(__package__)


event.register("numba:compile", _Listener())
