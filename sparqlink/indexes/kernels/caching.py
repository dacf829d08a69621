"""The cache of compiled kernels, which can save time but never fails a join.

Numba's own raises on a damaged or unwritable file, and does not read a folder in which it cannot write.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any

from numba.core import caching, config


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """Loads a kernel from the first folder that has it, and saves it in the first that takes it.

    The folders are NUMBA_CACHE_DIR or else the one beside the source, and then the user's cache folder.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    @cached_property
    def _folders(self) -> list[Any]:
        given, beside_source, users = caching.CacheImpl._locator_classes[:3]
        return [_cache_in(locator, self._function) for locator in (given if config.CACHE_DIR else beside_source, users)]

    def load_overload(self, signature: Any, context: Any) -> Any:
        for folder in self._folders:
            try:
                if (compiled := folder.load_overload(signature, context)) is not None:
                    return compiled
            except Exception:  # unpickling a damaged file can raise anything
                with suppress(OSError):
                    folder.flush()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        for folder in self._folders:
            with suppress(Exception):
                folder.save_overload(signature, compiled)
                return


def _cache_in(locator: Any, function: Callable[..., Any]) -> Any:
    """Make Numba's cache for one of its folders, without its test of whether that is writable."""

    class Locator(locator):  # type: ignore[misc]
        from_function = classmethod(lambda cls, *source: cls(*source))

    class Files(caching.CompileResultCacheImpl):  # type: ignore[misc]
        _locator_classes = (Locator,)

    class Cache(caching.FunctionCache):  # type: ignore[misc]
        _impl_class = Files

    return Cache(function)
