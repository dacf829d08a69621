"""A side of a join as arrays: what each leaf of a rule reads from each of its rows."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Hashable
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeVar, cast
from weakref import WeakKeyDictionary

import numpy as np

from sparqlink.execute.plan.rule import Atom, Key, Leaf
from sparqlink.measures import Values
from sparqlink.measures.arrays import Array, Mask, Positions, offsets, sort_order

T = TypeVar("T")
_KEPT_INDEXES = 4
_WORTH_KEEPING = 50_000
"""Values from which a repeated search earns a real index, however few values it looks for."""


class Groups(NamedTuple):
    """Row numbers grouped by a code: those of code c are `rows[starts[c] : starts[c + 1]]`."""

    rows: Positions
    starts: Positions

    @classmethod
    def of(cls, codes: Array, count: int) -> Groups:
        """Rows with a negative code are in no group."""
        rows = np.flatnonzero(codes >= 0)
        return cls(rows[sort_order(codes[rows])], offsets(np.bincount(codes[rows], minlength=count)))

    def sizes(self, codes: Array) -> Positions:
        return np.asarray(self.starts[codes + 1] - self.starts[codes])

    def rows_of(self, code: int) -> Positions:
        return self.rows[self.starts[code] : self.starts[code + 1]]


@dataclass(eq=False)
class Operands:
    """What one side gives a measure: some values, and each row's place among them, or -1 for a wrong or missing one."""

    values: Values
    codes: Array
    in_order: bool = False
    """Whether each valid row has a value of its own, in the order of the rows."""
    indexes: dict[tuple[Hashable, ...], Any] = field(default_factory=dict)

    @classmethod
    def of(cls, values: Values, valid: Mask) -> Operands:
        """From the values of the valid rows. Equal ones become one, if a sample shows enough to repay finding them."""
        places, repeats = np.arange(len(values), dtype=np.int32), len(values) > 1 and _repeats(values)
        if repeats:
            first: dict[object, int] = {}
            firsts = np.fromiter(map(first.setdefault, _keys(values), range(len(values))), np.int32, len(values))
            is_first = firsts == places
            values, places = values[is_first], (np.cumsum(is_first, dtype=np.int32) - 1)[firsts]
        if len(places) == len(valid):
            return cls(values, places, not repeats)
        codes = np.full(len(valid), -1, dtype=np.int32)
        codes[valid] = places
        return cls(values, codes, not repeats)

    @cached_property
    def groups(self) -> Groups:
        if self.in_order:
            return Groups(np.flatnonzero(self.codes >= 0), np.arange(len(self.values) + 1))
        return Groups.of(self.codes, len(self.values))

    @cached_property
    def wrong(self) -> Positions:
        return np.flatnonzero(self.codes < 0)

    @property
    def grouped(self) -> bool:
        """Whether some value is on several rows."""
        return not self.in_order and len(self.values) < len(self.codes) - len(self.wrong)

    def first_rows(self, places: Array) -> Array:
        """A row that holds each of these values."""
        if self.in_order and len(self.values) == len(self.codes):
            return places
        return np.asarray(self.groups.rows[self.groups.starts[places]])

    @property
    def nbytes(self) -> int:
        strings = 64 * len(self.values) if self.values.dtype == object else 0
        indexes = sum(getattr(index, "nbytes", 0) for index in self.indexes.values())
        return strings + self.values.nbytes + 5 * self.codes.nbytes + indexes

    def take(self, rows: Array) -> Operands:
        """Some of the rows, with only the values that they use."""
        codes = self.codes[rows]
        valid = codes >= 0
        if self.in_order:
            values = self.values[codes[valid]]
            codes[valid] = np.arange(len(values))
            return Operands(values, codes, in_order=True)
        used, codes[valid] = np.unique(codes[valid], return_inverse=True)
        return Operands(self.values[used], codes)

    def index(self, purpose: Hashable, parameter: Hashable, probes: int, build: Callable[[int | None], T]) -> T:
        """An index of the values, which `build` makes for so many probes, or with None for many lookups.

        The last few stay with the values, and threads that want the same one build it once. A large side that was
        scanned for a first lookup gets a real index for the second. A new `parameter` takes the place of an earlier one
        for the same purpose, whose corpus has changed since.
        """
        key = purpose, parameter
        kept, large = self.indexes.get(key), len(self.values) >= _WORTH_KEEPING
        if kept is not None and (kept.name != "scan" or (*key, None) in self.indexes):
            return cast(T, kept)
        with _BUILDING.setdefault(self, threading.Lock()) if large else nullcontext():
            if (built := self.indexes.get(key)) is kept or built is None:
                for_lookups = large and kept is not None
                built = build(None if for_lookups else probes)
                entries = [(key, built), *([((*key, None), True)] if for_lookups else [])]
                others = (entry for entry in self.indexes.items() if entry[0][0] != purpose)
                self.indexes = dict([*others, *entries][-2 * _KEPT_INDEXES :])
            return cast(T, built)


_BUILDING: WeakKeyDictionary[Operands, threading.Lock] = WeakKeyDictionary()
"""Kept apart from the values, which must stay fit to be sent to a cluster."""


def _repeats(values: Values) -> bool:
    """Among 8√n of n rows, 64 times the number of equal pairs per row are expected: look for one in eight rows."""
    size = 8 * math.isqrt(len(values))
    if size >= len(values):
        return len(set(_keys(values))) < len(values)
    sample = np.unique(np.random.default_rng(0).integers(len(values), size=size))
    return len(sample) - len(set(_keys(values[sample]))) >= 8


def _keys(values: Values) -> list[object]:
    if values.ndim > 1:
        values = np.ascontiguousarray(values).view(f"V{values.itemsize * values.shape[1]}").ravel()
    return list(values.tolist())


@dataclass(frozen=True)
class Side:
    size: int
    operands: dict[Atom, Operands]
    arrays: dict[Leaf, Array] = field(default_factory=dict)
    """For a Key, codes that both sides share (-1 for none); for a Test, booleans; for a Value, doubles."""
    parameters: dict[Atom, Hashable] = field(default_factory=dict)
    """Those that have been bound to a corpus."""
    key_terms: dict[Key, Callable[[int], str]] = field(default_factory=dict)
    """What a key's codes stand for, where that is known: only messages need it."""
    numbers: Array | None = None
    """If these are some rows of a larger side, their numbers there."""
    judges: dict[Key, Callable[[Array, Array], Mask]] = field(default_factory=dict)
    """For a key whose codes tell only where it might hold, what asks Oxigraph about some left and right rows."""

    def parameter(self, atom: Atom) -> Any:
        return self.parameters.get(atom, atom.parameter)

    def numbered(self, rows: Array) -> Array:
        return rows if self.numbers is None else np.asarray(self.numbers[rows])

    def take(self, rows: Array) -> Side:
        taken = {id(column): column.take(rows) for column in set(self.operands.values())}
        operands = {atom: taken[id(column)] for atom, column in self.operands.items()}
        arrays = {leaf: array[rows] for leaf, array in self.arrays.items()}
        return Side(len(rows), operands, arrays, self.parameters, numbers=self.numbered(rows), judges=self.judges)


Sides = tuple[Side, Side]
