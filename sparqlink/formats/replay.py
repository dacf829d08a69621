"""Read once where memory allows."""

from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

_KEPT_BYTES = 1 << 29
T = TypeVar("T")


class Replay(Generic[T]):
    """What a generator gives, any number of times: from memory if it fits, else by running the generator again."""

    def __init__(self, generate: Callable[[], Iterator[T]], size: Callable[[T], int]) -> None:
        self._generate, self._size = generate, size
        self._kept: list[T] | None = None

    def __iter__(self) -> Iterator[T]:
        if self._kept is not None:
            yield from self._kept
            return
        kept, size = [], 0
        for item in self._generate():
            size += self._size(item)
            kept.append(item)
            if size > _KEPT_BYTES:
                kept.clear()
            yield item
        if size <= _KEPT_BYTES:
            self._kept = kept
