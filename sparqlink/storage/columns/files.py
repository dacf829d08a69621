"""Arrays in files: written end to end, and mapped again only if their checksum is right."""

import mmap
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from zlib import crc32

import numpy as np

from sparqlink.measures.arrays import Array

_MAPPED_FROM = 1 << 20
"""Bytes. A mapping holds a file descriptor, so a smaller file is read."""


class ArrayFile(NamedTuple):
    """What it takes to read a file back. It is JSON, and is kept apart from the file."""

    name: str
    size: int
    checksum: int
    arrays: Sequence[tuple[str, int]]
    """The dtype and length of each."""


def write_arrays(folder: Path, arrays: Sequence[Array]) -> ArrayFile:
    """To a file with a name that has never been used. Each array starts at a multiple of eight bytes."""
    path, checksum = folder / os.urandom(12).hex(), 0
    with path.open("xb") as file:
        for array in arrays:
            for piece in (np.ascontiguousarray(array).view(np.uint8).data, bytes(-array.nbytes % 8)):
                file.write(piece)
                checksum = crc32(piece, checksum)
        return ArrayFile(path.name, file.tell(), checksum, [(array.dtype.str, len(array)) for array in arrays])


def map_arrays(folder: Path, saved: ArrayFile) -> list[Array]:
    """Raises OSError for a file that is missing or damaged."""
    with (folder / saved.name).open("rb") as file:
        if os.fstat(file.fileno()).st_size != saved.size:
            raise OSError(f"{saved.name} has another size")
        content = file.read() if saved.size < _MAPPED_FROM else mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    if crc32(content) != saved.checksum:
        raise OSError(f"{saved.name} is damaged")
    arrays, at = [], 0
    for dtype, length in saved.arrays:
        arrays.append(np.frombuffer(content, dtype, length, at))
        at += arrays[-1].nbytes + -arrays[-1].nbytes % 8
    return arrays
