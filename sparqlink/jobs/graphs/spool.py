"""Spool files: lines and solutions that are too many for memory, kept on disk and read in batches."""

import math
import tempfile
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyoxigraph as ox

from sparqlink.errors import SparqlinkError
from sparqlink.measures.arrays import Array, Floats

_BATCH_BYTES = 1 << 20


def spool(folder: Path | None) -> BinaryIO:
    """A file without a name, so a kill leaves nothing behind. It lies beside the store, as /tmp is often memory."""
    return tempfile.TemporaryFile(dir=folder)


def batches(file: BinaryIO) -> Iterator[list[bytes]]:
    """The lines of a file from its start, without their ends."""
    file.seek(0)
    return (block.split(b"\n") for block in _blocks(file))


def chosen_lines(file: BinaryIO, chosen: Array) -> Iterator[list[bytes]]:
    """Batches of only those lines that a mask picks."""
    file.seek(0)
    first = 0
    for block in _blocks(file) if chosen.any() else ():
        ends = np.concatenate([[-1], np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n")), [len(block)]])
        rows = np.flatnonzero(chosen[first : first + len(ends) - 1])
        yield [block[start + 1 : end] for start, end in zip(ends[rows].tolist(), ends[rows + 1].tolist(), strict=True)]
        first += len(ends) - 1


class Spool:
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
            if len(cells) != width * (block.count(b"\n") + 1):  # Oxigraph escapes nothing in an IRI
                raise SparqlinkError("the graph has an IRI with a tab or a line break, which is not valid RDF")
            yield [cells[column::width] for column in range(width)]


def _blocks(file: BinaryIO) -> Iterator[bytes]:
    while block := file.read(_BATCH_BYTES) + file.readline():
        yield block.removesuffix(b"\n")


def parse_scores(terms: list[bytes]) -> Floats:
    """The number that each term spells. NaN for whatever is no finite number."""
    numbers = {term: _number(term) for term in set(terms)}
    return np.fromiter(map(numbers.__getitem__, terms), np.float64, len(terms))


def _number(term: bytes) -> float:
    try:
        number = float(term[1 : term.rindex(b'"')] if term[:1] == b'"' else term)
    except ValueError:
        return math.nan
    return number if math.isfinite(number) else math.nan


def is_iri(term: bytes) -> bool:
    return term[:1] == b"<" and term[1:2] != b"<"
