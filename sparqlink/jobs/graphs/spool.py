"""Lines and solutions kept on disk, and read in batches."""

import tempfile
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import pyoxigraph as ox

_BATCH_BYTES = 1 << 20


def spool(folder: Path | None) -> BinaryIO:
    """A file without a name, so a kill leaves nothing behind. It lies beside the store, as /tmp is often memory."""
    return tempfile.TemporaryFile(dir=folder)


def batches(file: BinaryIO) -> Iterator[list[bytes]]:
    """The lines of a file from its start, without their ends."""
    file.seek(0)
    return (block.split(b"\n") for block in _blocks(file))


class Rows:
    """Solutions on disk. Each pass gives batches of rows, each batch as its columns of SPARQL TSV terms."""

    def __init__(self, solutions: ox.QuerySolutions, folder: Path | None) -> None:
        self.variables = [variable.value for variable in solutions.variables]
        self._file = spool(folder)
        weakref.finalize(self, self._file.close)
        solutions.serialize(self._file, ox.QueryResultsFormat.TSV)

    def __iter__(self) -> Iterator[list[list[bytes]]]:
        width = len(self.variables)
        self._file.seek(0)
        self._file.readline()
        for block in _blocks(self._file):
            cells = block.replace(b"\n", b"\t").split(b"\t")
            yield [cells[column::width] for column in range(width)]


def _blocks(file: BinaryIO) -> Iterator[bytes]:
    while block := file.read(_BATCH_BYTES) + file.readline():
        yield block.removesuffix(b"\n")


def is_iri(term: bytes) -> bool:
    return term[:1] == b"<" and term[1:2] != b"<"
