"""The cells of a column, and the way from them to terms and back."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow.compute as pc

from sparqlink.formats.names import as_iri
from sparqlink.formats.tables import dates, numbers
from sparqlink.formats.tables.dates import DAY_FIRST, MONTH_FIRST
from sparqlink.formats.tables.grid import NO_VALUE
from sparqlink.formats.tables.reading import DATES, NUMBERS, ColumnReading
from sparqlink.measures.arrays import Array, Mask
from sparqlink.prefixes import PREFIXES, XSD
from sparqlink.storage.columns.arrow import (
    Strings,
    converted,
    joined,
    matching,
    replaced,
    signs_in,
    take,
    where,
)
from sparqlink.storage.columns.conversion import as_text, encoded, string_terms
from sparqlink.storage.columns.table import Column, ParsedColumn

TRUTHS = {word: words[0] for words in (("true", "yes", "1"), ("false", "no", "0")) for word in words}
_TERMS = {
    **dict.fromkeys(NUMBERS, rf'-?\d.*|"[^"]*"\^\^<{XSD}(?:decimal|double)>'),
    **dict.fromkeys(DATES, rf'"[^"]*"\^\^<{XSD}date(?:Time)?>'),
    "boolean": "true|false",
}
"""The terms that the spelling of a column of each type applies to."""


@dataclass
class ColumnCells:
    """The filled cells of one column, with what they allow it to be, and at last with how they are read."""

    name: str
    rows: Array
    cells: Strings
    stated: str | None
    """The type that the source gives it: see `Grid.types`."""
    pattern: str | None
    """A strptime pattern to try."""
    reading: ColumnReading = field(default_factory=ColumnReading)

    @cached_property
    def markers(self) -> Mask:
        """Which cells say n/a or the like. They count as empty, unless the column is text."""
        return np.zeros(len(self.cells), np.bool_) if self._all_marks else matching(self.cells, NO_VALUE)

    @cached_property
    def values(self) -> Strings:
        return where(self.cells, ~self.markers)

    @cached_property
    def marks(self) -> list[str]:
        """The decimal marks with which every value is a number."""
        return self._all_marks or (numbers.marks_of(self.values) if numbers.marks_of(self.sample) else [])

    @cached_property
    def orders(self) -> list[str]:
        """The orders of day and month, or the pattern, with which every value is a date."""
        orders = dates.orders_of(self.sample, [*filter(None, [self.pattern]), DAY_FIRST, MONTH_FIRST])
        return orders and dates.orders_of(self.values, orders)

    @cached_property
    def sample(self) -> Strings:
        """The first values."""
        return where(self.cells[:100], ~matching(self.cells[:100], NO_VALUE))

    @property
    def proven_mark(self) -> str | None:
        """The decimal mark, if the column has fractions that can be read in no other way."""
        return self.marks[0] if len(self.marks) == 1 and signs_in(self.values, self.marks[0]) else None

    @property
    def size(self) -> int:
        """The number of its triples."""
        return len(self.cells if self.reading.type == "text" else self.values)

    def objects(self) -> tuple[Array, Column]:
        """Give the rows that have a value, and the column of their terms."""
        if (
            self.reading.type in NUMBERS
            and self._all_marks
            and (values := numbers.plain_values(self.cells, self.reading)) is not None
        ):
            cells, reading = self.cells, self.reading
            return self.rows, ParsedColumn(
                values, lambda rows: encoded(_terms(cells if rows is None else take(cells, rows), reading))
            )
        rows, terms = self.terms()
        return rows, encoded(terms)

    def terms(self) -> tuple[Array, Strings]:
        """Give the rows that have a value, and its term. A cell that is not of the column's type is text."""
        if self.reading.type == "text":
            return self.rows, string_terms(self.cells)
        terms = _terms(self.values, self.reading)
        return self.rows if len(terms) == len(self.rows) else self.rows[~self.markers], terms

    @cached_property
    def _all_marks(self) -> list[str]:
        return numbers.marks_of(self.cells)


def typed_terms(cells: Strings, reading: ColumnReading) -> Strings:
    """Give each cell's term, or null where it is not of the column's type."""
    match reading.type:
        case "iri":
            return converted(cells, lambda distinct: [(iri := as_iri(cell)) and f"<{iri}>" for cell in distinct])
        case "boolean":
            return converted(cells, lambda distinct: [TRUTHS.get(cell.lower()) for cell in distinct])
        case "geometry":
            return joined(string_terms(cells), f"^^<{PREFIXES['gsp']}wktLiteral>")
    return (numbers.number_terms if reading.type in NUMBERS else dates.date_terms)(cells, reading)


def _terms(cells: Strings, reading: ColumnReading) -> Strings:
    terms = typed_terms(cells, reading)
    return pc.coalesce(terms, string_terms(cells)) if terms.null_count else terms


def spelled(terms: Strings, reading: ColumnReading) -> Strings:
    """Give the texts of terms as most cells of a column spell them. This is the reverse of `typed_terms`."""
    texts = as_text(terms)
    if reading.type not in _TERMS or (
        reading.type in NUMBERS and not (reading.places or reading.group or reading.mark == ",")
    ):
        return texts

    def spell(own: Strings) -> Strings:
        if reading.type == "boolean":
            words = dict(zip(("true", "false"), (reading.template or "true/false").split("/"), strict=True))
            return converted(own, lambda distinct: [words[each] for each in distinct])
        return (numbers.spell_numbers if reading.type in NUMBERS else dates.spell_dates)(own, reading)

    return replaced(texts, matching(terms, _TERMS[reading.type]), spell)
