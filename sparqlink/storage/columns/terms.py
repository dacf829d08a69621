"""The dictionary of a column: its distinct terms, end to end in one buffer."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from functools import cached_property
from itertools import repeat
from operator import eq
from typing import Any

import numpy as np

from sparqlink.measures.arrays import Array, Floats, Positions, ranges
from sparqlink.measures.literals import numbers
from sparqlink.storage.columns.spelling import as_lines, literals

_FEW = 48
"""Terms that are quicker cut out one by one than gathered as an array."""
_CHUNK = 1 << 15
_BYTES_AN_ENTRY = 150
"""Of a Python dict of strings."""
_MOST_IN_DICT = 50_000
"""More terms are found by sorted hashes, which take a twelfth of the memory and a third of the time to make."""
_MOST_SCANS = 12
"""So many scans of a large dictionary take about as long as making its lookup table."""
_EXTENDING = threading.Lock()


class Terms:
    """Distinct RDF terms, each on a line of `data`, which is UTF-8. Term i lies from `starts[i]` to `starts[i + 1]`."""

    def __init__(self, data: Array, starts: Positions | None = None, parsed: Floats | None = None) -> None:
        self.data = data
        self.starts = np.concatenate([[0], (data == 10).nonzero()[0] + 1]) if starts is None else starts
        self.parsed = parsed
        """`numbers`, if they have been worked out."""
        self.readable = False
        """Whether Oxigraph's parser is known to accept every term. A store loaded leniently can hold others."""
        self._lookup: _Lookup | None = None
        self._scans = 0

    @classmethod
    def of(cls, terms: list[str]) -> Terms:
        return cls(np.frombuffer(as_lines(terms).encode(), np.uint8))

    def __len__(self) -> int:
        return len(self.starts) - 1

    @property
    def nbytes(self) -> int:
        return int(self.data.nbytes + 2 * self.starts.nbytes + (self._lookup.nbytes if self._lookup else 0))

    def lines(self, positions: Array | None = None) -> str:
        """All the terms, or those at some positions, each with a line break after it."""
        data = self.data.data
        if positions is None:
            return str(data, "utf-8")
        if len(positions) <= _FEW:
            starts = self.starts.data
            return b"".join([data[starts[at] : starts[at + 1]] for at in positions.tolist()]).decode()
        chunks = (positions[at : at + _CHUNK] for at in range(0, len(positions), _CHUNK))
        bounds = ((self.starts[chunk], self.starts[1:][chunk]) for chunk in chunks)
        return "".join([str(self.data.take(ranges(start, stop - start)).data, "utf-8") for start, stop in bounds])

    def tolist(self, positions: Array | None = None) -> list[str]:
        terms = self.lines(positions).split("\n")
        terms.pop()
        return terms

    @property
    def initials(self) -> Array:
        """The first byte of each term: `<` for an IRI or a triple, `_` for a blank node, else a literal's."""
        return np.asarray(self.data[self.starts[:-1]])

    @cached_property
    def may_be_blank(self) -> Array:
        """Which terms are blank nodes, or triple terms, which can hold one."""
        initials, seconds = self.initials, self.data[self.starts[:-1] + 1]
        return np.asarray((initials == ord("_")) | ((initials == ord("<")) & (seconds == ord("<"))))

    @property
    def numbers(self) -> Floats:
        """The finite number that each term spells, as a `link:` function reads it; NaN where there is none."""
        if self.parsed is None:
            self.parsed = numbers(literals(self.lines()))
        return self.parsed

    def as_arrow(self) -> Any:
        """View the terms as an Arrow array, each with its line break."""
        import pyarrow as pa

        starts = np.ascontiguousarray(self.starts, np.int64)
        return pa.LargeStringArray.from_buffers(len(self), pa.py_buffer(starts), pa.py_buffer(self.data))

    def find(self, terms: Sequence[str]) -> Array:
        """Give the position of each of these terms, or -1. Repeated searches build a lookup table, which stays."""
        if not len(terms):
            return np.empty(0, np.int32)
        if self._lookup is None and len(self) > 4 * _MOST_IN_DICT and self._scans < _MOST_SCANS:
            from sparqlink.storage.columns.arrow import places_in, strings

            self._scans += 1
            return places_in(strings([f"{term}\n" for term in terms]), self.as_arrow())
        lookup = self._lookup = self._lookup or _Lookup(self)
        found = np.fromiter(map(lookup.positions.get, terms, repeat(-1)), np.int32, len(terms))
        found[found >= len(self)] = -1  # added by an extension that shares the table
        if len(lookup.hashes):
            hashes = np.fromiter(map(hash, terms), np.int64, len(terms))
            order = np.argsort(hashes)  # seeking them in order keeps within the processor's cache
            places = np.empty(len(terms), np.int64)
            places[order] = lookup.hashes.searchsorted(hashes[order]).clip(max=len(lookup.hashes) - 1)
            hits = np.flatnonzero(lookup.hashes[places] == hashes)
            rows = lookup.rows[places[hits]]
            same = np.fromiter(map(eq, self.tolist(rows), map(terms.__getitem__, hits.tolist())), bool, len(hits))
            found[hits[same]] = rows[same]
        return found

    def expect_searches(self) -> None:
        """Let the next search build the lookup table, so that no later one has to wait for it."""
        self._scans = _MOST_SCANS

    def extended(self, terms: list[str]) -> Terms:
        """These terms, and after them some others that are not among them."""
        if not terms:
            return self
        more = Terms.of(terms)
        starts = np.concatenate([self.starts, more.starts[1:] + self.starts[-1]])
        parsed = None if self.parsed is None else np.concatenate([self.parsed, more.numbers])
        longer = Terms(np.concatenate([self.data, more.data]), starts, parsed)
        longer._scans = self._scans
        with _EXTENDING:
            lookup = self._lookup
            if lookup and lookup.size == len(self) and len(lookup.positions) + len(terms) <= _MOST_IN_DICT:
                lookup.positions.update(zip(terms, range(len(self), len(longer)), strict=True))
                lookup.size, longer._lookup = len(longer), lookup
        return longer


class _Lookup:
    """Where the first `size` of some terms stand: by their sorted hashes, or else in a dict.

    The dict has all of a few terms; and of many, those that share a hash and those that extensions add.
    """

    def __init__(self, terms: Terms) -> None:
        self.size = len(terms)
        hashes = np.empty(self.size if self.size > _MOST_IN_DICT else 0, np.int64)
        for at in range(0, len(hashes), _CHUNK):
            text = str(terms.data.data[terms.starts[at] : terms.starts[min(at + _CHUNK, self.size)] - 1], "utf-8")
            hashes[at : at + _CHUNK] = np.fromiter(map(hash, text.split("\n")), np.int64)
        self.rows = np.argsort(hashes).astype(np.int32)
        self.hashes = hashes[self.rows]
        rest = self.rows[1:][self.hashes[1:] == self.hashes[:-1]] if len(hashes) else np.arange(self.size)
        self.positions = dict(zip(terms.tolist(rest if len(hashes) else None), rest.tolist(), strict=True))

    @property
    def nbytes(self) -> int:
        return int(self.hashes.nbytes + self.rows.nbytes + _BYTES_AN_ENTRY * len(self.positions))
