"""Columns, and tables of them."""

from __future__ import annotations

import threading
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any, TypeVar, cast

import numpy as np

from sparqlink.errors import SparqlinkError
from sparqlink.measures.arrays import Array, Floats, Positions, sort_order
from sparqlink.measures.literals import numbers
from sparqlink.storage.columns.spelling import literals, spell_number
from sparqlink.storage.columns.terms import Terms

T = TypeVar("T")
_MOST_DERIVED = 32
_MOST_SAMPLES = 16
"""So often a few rows of a parsed column are spelled by themselves. Then all are."""


class _Deriving:
    """Keeps what has been made of a column, such as its values with their index, for as long as the column lives."""

    def __init__(self) -> None:
        self._derived: dict[Hashable, Any] = {}
        self._lock = threading.RLock()

    def derived(self, key: Hashable, make: Callable[[], T]) -> T:
        """What `make` gives, made once even if several threads ask."""
        found = self._derived.get(key)
        if found is None:
            with self._lock:
                if (found := self._derived.get(key)) is None:
                    found = make()
                    self._derived = dict([*self._derived.items(), (key, found)][-_MOST_DERIVED:])
        return cast(T, found)

    @property
    def derived_bytes(self) -> int:
        return sum(getattr(part, "nbytes", 0) for part in self._derived.values())


class Column(_Deriving):
    """RDF terms, dictionary-encoded: row i holds the term at `codes[i]`, or is unbound where that is -1."""

    def __init__(self, terms: Terms, codes: Array) -> None:
        super().__init__()
        self.terms, self.codes = terms, codes

    @classmethod
    def of(cls, terms: list[str]) -> Column:
        """From each row's term, with "" for unbound."""
        first: dict[str, int] = {"": -1}
        firsts = np.fromiter(map(first.setdefault, terms, count()), np.int32, len(terms))
        if len(first) <= len(terms):  # from the rows where terms first stand to their numbers
            numbers = np.full(len(terms) + 1, -1, np.int32)
            numbers[np.fromiter(first.values(), np.int32, len(first))[1:]] = np.arange(len(first) - 1)
            firsts = numbers[firsts]
        del first[""]
        return cls(Terms.of(list(first)), firsts)

    @classmethod
    def repeated(cls, term: str, size: int) -> Column:
        data = f"{term}\n".encode()
        return cls(Terms(np.frombuffer(data, np.uint8), np.array([0, len(data)])), np.zeros(size, np.int32))

    @classmethod
    def concat(cls, columns: Sequence[AnyColumn]) -> Column:
        """The rows of all. The first one's dictionary is extended, unless most of it would lie unused."""
        first, *rest = (column.encoded() for column in columns)
        terms, codes = first.terms, [first.codes]
        if any(column.terms is not terms for column in rest) and len(terms) > 2 * len(first.codes):
            return cls.of([term for column in columns for term in column.tolist()])
        for column in rest:
            if column.terms is not first.terms:
                used, own = column.used()
                spelled = column.terms.tolist(used)
                places = terms.find(spelled)
                new = np.flatnonzero(places < 0)
                places[new] = np.arange(len(terms), len(terms) + len(new))
                readable = terms.readable and column.terms.readable
                terms = terms.extended([spelled[at] for at in new.tolist()])
                terms.readable |= readable
                column = cls(terms, recode(own, places))
            codes.append(column.codes)
        return cls(terms, np.concatenate(codes))

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def nbytes(self) -> int:
        return int(self.codes.nbytes + self.terms.nbytes + self.derived_bytes)

    @property
    def bound(self) -> Array:
        return self.codes >= 0

    @property
    def complete(self) -> bool:
        """Whether every row is bound."""
        return -1 not in (self.codes if len(self.codes) > 100 else self.codes.tolist())

    def encoded(self) -> Column:
        return self

    def take(self, rows: Array | slice) -> Column:
        return Column(self.terms, self.codes[rows])

    def tolist(self) -> list[str]:
        """Each row's term, with "" for unbound."""
        if len(self.codes) <= len(self.terms) and self.complete:
            return self.terms.tolist(self.codes)
        used, codes = self.used()
        return np.array([*self.terms.tolist(used), ""], dtype=object)[codes].tolist()  # type: ignore[no-any-return]

    def used(self) -> tuple[Positions | None, Array]:
        """The positions of the terms that some row holds (None for all), and each row's code among those alone."""
        if 16 * len(self.codes) < len(self.terms):
            used, codes = np.unique(self.codes, return_inverse=True)
            unbound = int(len(used) and used[0] < 0)
            return used[unbound:], (codes - unbound).astype(np.int32)
        held = np.zeros(len(self.terms) + 1, bool)
        held[self.codes] = True
        if held[:-1].all():
            return None, self.codes
        return np.flatnonzero(held[:-1]), recode(self.codes, np.cumsum(held[:-1]) - 1)

    def numbers(self) -> Floats:
        """The finite number that each row spells, as a `link:` function reads it; NaN where there is none."""
        if self.terms.parsed is None and 2 * len(self.codes) < len(self.terms):
            used, codes = self.used()
            return np.asarray(np.append(numbers(literals(self.terms.lines(used))), np.nan)[codes])
        found = self.terms.numbers.take(self.codes, mode="clip") if len(self.terms) else np.empty(len(self.codes))
        found[self.codes < 0] = np.nan
        return np.asarray(found)

    def among(self, terms: Collection[str]) -> Array:
        """Which rows hold one of these terms."""
        places = self.terms.find(list(terms))
        return np.isin(self.codes, places[places >= 0])

    def rows_with(self, term: str) -> Positions:
        """Find the rows that hold one term. The first search sorts the column, and later ones take microseconds."""
        if (code := self.terms.find([term])[0]) < 0:
            return np.empty(0, np.int64)
        order = self.derived("order", lambda: sort_order(self.codes + 1))
        start, stop = self.derived("sorted", lambda: self.codes[order]).searchsorted(
            np.array([code, code + 1], np.int32)
        )
        return order[start:stop]

    def codes_in(self, terms: Terms) -> Array:
        """Each row's position in another dictionary: -1 if it is unbound, and `len(terms)` if its term is not there."""
        if terms is self.terms:
            return self.codes
        used, codes = self.used()
        places = terms.find(self.terms.tolist(used))
        return recode(codes, np.where(places < 0, len(terms), places))


class ParsedColumn(Column):
    """A column of numbers that were read from a file. Measures need only the values, so the terms are made on
    demand."""

    def __init__(self, values: Floats, spell: Callable[[Array | None], Column]) -> None:
        """`spell` makes the column of some rows, or with None of all."""
        _Deriving.__init__(self)
        self._values, self._spell, self._samples = values, spell, 0

    @property
    def terms(self) -> Terms:  # type: ignore[override]
        return self.encoded().terms

    @property
    def codes(self) -> Array:  # type: ignore[override]
        return self.encoded().codes

    def __len__(self) -> int:
        return len(self._values)

    @property
    def nbytes(self) -> int:
        return int(self._values.nbytes + self.derived_bytes)

    @property
    def bound(self) -> Array:
        return np.ones(len(self), np.bool_)

    def encoded(self) -> Column:
        return self.derived("encoded", lambda: self._spell(None))

    def take(self, rows: Array | slice) -> Column:
        if "encoded" in self._derived:
            return self.encoded().take(rows)
        own = np.arange(*rows.indices(len(self))) if isinstance(rows, slice) else rows

        def spell(some: Array | None) -> Column:
            self._samples += 1
            chosen = own if some is None else own[some]
            is_sample = self._samples < _MOST_SAMPLES and 10 * len(chosen) < len(self)
            return self._spell(chosen) if is_sample else self.encoded().take(chosen)

        return ParsedColumn(self._values[own], spell)

    def numbers(self) -> Floats:
        return self._values.copy()


class Numbers(_Deriving):
    """A column of computed doubles or integers, with NaN for unbound. They are spelled only when they leave."""

    def __init__(self, values: Floats, integer: bool = False) -> None:
        super().__init__()
        self.values, self.integer = values, integer

    def __len__(self) -> int:
        return len(self.values)

    @property
    def nbytes(self) -> int:
        return int(self.values.nbytes + self.derived_bytes)

    @property
    def bound(self) -> Array:
        return np.asarray(~np.isnan(self.values))

    def encoded(self) -> Column:
        spelled, places = self._spelled()
        return Column.of(spelled).take(places)

    def take(self, rows: Array | slice) -> Numbers:
        return Numbers(self.values[rows], self.integer)

    def tolist(self) -> list[str]:
        if len(self.values) < 100:
            return [spell_number(value, self.integer) for value in self.values.tolist()]
        spelled, places = self._spelled()
        return np.array(spelled, dtype=object)[places].tolist()  # type: ignore[no-any-return]

    def numbers(self) -> Floats:
        return np.where(np.isfinite(self.values), self.values, np.nan)

    def among(self, terms: Collection[str]) -> Array:
        return self.encoded().among(terms)

    def _spelled(self) -> tuple[list[str], Array]:
        bits, places = np.unique(np.ascontiguousarray(self.values).view(np.int64), return_inverse=True)
        return [spell_number(value, self.integer) for value in bits.view(np.float64).tolist()], places


AnyColumn = Column | Numbers


def recode(codes: Array, new: Array | list[int]) -> Array:
    """`new[code]` for each code, with -1 left as it is."""
    return np.asarray(np.append(new, -1).astype(np.int32)[codes])


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of a query, as a column for each variable."""

    size: int
    columns: Mapping[str, AnyColumn]

    @classmethod
    def from_tsv(cls, text: str) -> Table:
        names = [name[1:] for name in text[: text.index("\n")].split("\t")]
        cells = text.replace("\n", "\t").split("\t")[len(names) : -1]
        if len(cells) != len(names) * (text.count("\n") - 1):  # Oxigraph escapes nothing in an IRI
            raise SparqlinkError("a side has an IRI with a tab or a line break, which is not valid RDF: mend the data")
        return cls(len(cells) // len(names), {name: Column.of(cells[i :: len(names)]) for i, name in enumerate(names)})

    @classmethod
    def concat(cls, tables: Sequence[Table]) -> Table:
        """The rows of all, with the columns of any."""
        names = dict.fromkeys(name for table in tables for name in table.columns)
        tables = [table for table in tables if table.size] or tables[:1]
        if len(tables) == 1:
            return tables[0].select(names)
        columns: dict[str, AnyColumn] = {}
        for name in names:
            parts = [table.column(name) for table in tables]
            scores = [part for part in parts if isinstance(part, Numbers)]
            if len(scores) == len(parts) and len({part.integer for part in scores}) == 1:
                columns[name] = Numbers(np.concatenate([part.values for part in scores]), scores[0].integer)
            else:
                columns[name] = Column.concat(parts)
        return cls(sum(table.size for table in tables), columns)

    @property
    def nbytes(self) -> int:
        return sum(column.nbytes for column in self.columns.values())

    def column(self, name: str) -> AnyColumn:
        """A variable that the table lacks is unbound in every row."""
        found = self.columns.get(name)
        return Column(Terms.of([]), np.full(self.size, -1, np.int32)) if found is None else found

    def select(self, names: Iterable[str]) -> Table:
        return Table(self.size, {name: self.column(name) for name in names})

    def renamed(self, sources: Iterable[tuple[str, str]]) -> Table:
        """With only some columns, each given as its new name and its old."""
        return Table(self.size, {name: self.column(source) for name, source in sources})

    def with_columns(self, columns: Mapping[str, AnyColumn]) -> Table:
        return Table(self.size, {**self.columns, **columns})

    def take(self, rows: Array | slice) -> Table:
        size = len(range(self.size)[rows]) if isinstance(rows, slice) else len(rows)
        return Table(size, {name: column.take(rows) for name, column in self.columns.items()})

    def where(self, kept: Array) -> Table:
        return self if kept.all() else self.take(np.flatnonzero(kept))

    def distinct(self) -> tuple[Positions, Positions]:
        """The first row of each set of equal rows, and for every row the number of its set."""
        sets, most = np.zeros(self.size, np.int64), 1
        for column in self.columns.values():
            encoded = column.encoded()
            if most * (len(encoded.terms) + 1) >= 2**62:
                sets, most = np.unique(sets, return_inverse=True)[1], self.size
            sets, most = sets * (len(encoded.terms) + 1) + encoded.codes + 1, most * (len(encoded.terms) + 1)
        _, first, sets = np.unique(sets, return_index=True, return_inverse=True)
        return first, sets
