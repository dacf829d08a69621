"""Columns of numbers, with a decimal point or comma and with or without groups of thousands."""

import re
from dataclasses import dataclass, field
from unicodedata import category, normalize

import pyarrow as pa
import pyarrow.compute as pc

from sparqlink.formats.tables.cells import (
    Mask,
    Strings,
    all_match,
    as_stored,
    converted,
    first,
    joined,
    matching,
    number,
    text,
)
from sparqlink.prefixes import XSD

_GAPS = "\u00a0\u202f\u2009'\u2019"
_WHOLE = r"-?(?:0|[1-9][0-9]*)"
_FRACTION = re.compile(r"^\D*\d+[.,\uff0e]\d+\D*$")
_BEYOND_DECIMAL = re.compile(r"[eE]|[.,][0-9]{19}|[0-9]{21}[.,]")  # Oxigraph's decimals have 18 places


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    """Read both by `re` and by RE2."""
    fraction = f"[{mark}][0-9]+"
    whole = rf"0|[1-9][0-9]*|[1-9][0-9]{{0,2}}(?:[{group}{_GAPS}][0-9]{{3}})+"
    # A plain space counts only before a fraction: 555 123 456 is more likely a phone number.
    spaced = r"[1-9][0-9]{0,2}(?: [0-9]{3})+"
    return re.compile(f"[-\u2212]?(?:(?:{whole})(?:{fraction})?|(?:{spaced})?{fraction})(?:[eE][-+]?[0-9]+)?")


_SPELLINGS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_XSD = {
    mark: str.maketrans({mark: ".", "\u2212": "-"} | dict.fromkeys(f"{group} {_GAPS}+")) for mark, group in (".,", ",.")
}


@dataclass
class NumberSurvey:
    """What the cells seen so far allow a column to be."""

    marks: list[str] = field(default_factory=lambda: [".", ","])
    """The decimal marks with which every cell is a number."""
    separated: str | None = None
    """A cell with a point or comma in it."""
    fractions: set[str] = field(default_factory=set)
    """The marks that occur in the cells."""
    double: bool = False
    spoiler: str | None = None
    """A cell that keeps a column of fractions and the like from being numeric."""
    padded: str | None = None
    """A cell whose leading zero keeps a column of digits from being numeric."""

    def see(self, cells: Strings) -> None:
        if not self.marks:
            return
        others = cells.filter(pc.invert(matching(cells, _WHOLE)))
        self.marks = [mark for mark in self.marks if all_match(others, _SPELLINGS[mark].pattern)]
        if not self.marks:
            self.spoiler = _spoiler(others.unique(), self.separated is not None)
            self.padded = others[0].as_py() if all_match(others, "[0-9]+") else None
            return
        self.fractions.update(
            mark for mark in {".", ","} - self.fractions if pc.match_substring(others, mark).true_count
        )
        self.double = self.double or bool(pc.match_substring_regex(others, _BEYOND_DECIMAL.pattern).true_count)
        self.separated = self.separated or first(others, pc.match_substring_regex(others, "[.,]"))

    @property
    def proven_mark(self) -> str | None:
        """The decimal mark, if the column has fractions that can be read in no other way."""
        return self.marks[0] if len(self.marks) == 1 and self.marks[0] in self.fractions else None

    def terms(self, cells: Strings, mark: str) -> Strings:
        """The cells of the column, all of one datatype."""
        kind = "double" if self.double else "decimal" if mark in self.fractions else "integer"
        end, table = f'"^^<{XSD}{kind}>', _TO_XSD[mark]
        common, values = _plain_values(cells, mark)
        if self.double:
            common, values = _shortest_doubles(common, values)

        def convert(rest: list[str]) -> list[str | None]:
            return as_stored([f'"{cell.translate(table)}{end}' for cell in rest])

        return converted(cells, convert, common, joined('"', values, end))


def number_terms(cells: Strings, mark: str) -> Strings:
    """Cells that are declared numbers, each with the datatype of its own spelling. Null where one is no number."""
    common, values = _plain_values(cells, mark)
    ends = pc.if_else(pc.match_substring(cells, mark), text(f'"^^<{XSD}decimal>'), text(f'"^^<{XSD}integer>'))
    return converted(
        cells, lambda rest: as_stored([_literal(cell, mark) for cell in rest]), common, joined('"', values, ends)
    )


def number_values(cells: Strings, mark: str) -> Strings:
    """The cells as floats, with null where one is no number."""
    return pc.replace_substring_regex(number_terms(cells, mark), '^"|".+', "").cast(pa.float64())


def _plain_values(cells: Strings, mark: str) -> tuple[Mask, Strings]:
    """Which cells are plain digits with at most a fraction, and how Oxigraph spells the value of each of those."""
    plain = matching(cells, rf"-?(?:0|[1-9][0-9]{{0,17}})(?:[{mark}][0-9]{{1,18}})?")
    values = cells if mark == "." else pc.replace_substring(cells, mark, ".")
    if (padded := pc.ends_with(values, "0")).true_count:
        ends = values.filter(padded)
        trimmed = pc.if_else(pc.match_substring(ends, "."), pc.ascii_rtrim(pc.ascii_rtrim(ends, "0"), "."), ends)
        values = pc.replace_with_mask(values, padded, trimmed)
    return pc.and_(plain, pc.not_equal(values, text("-0"))), values


def _shortest_doubles(plain: Mask, values: Strings) -> tuple[Mask, Strings]:
    """Arrow and Oxigraph both write the shortest digits that give a double back, but for exponents and ties."""
    doubles = pc.if_else(plain, values, text("0")).cast(pa.float64())
    shortest, scaled = doubles.cast(pa.string()), pc.multiply(doubles, number(2.0**40))
    may_tie = pc.and_(pc.greater(pc.binary_length(shortest), number(15)), pc.equal(pc.floor(scaled), scaled))
    return pc.and_not(plain, pc.or_(may_tie, pc.match_substring(shortest, "e"))), shortest


def _spoiler(cells: Strings, after_fractions: bool) -> str | None:
    sample = cells[:100].to_pylist()
    meant = [cell for cell in sample if _literal(cell, ".") or _literal(cell, ",")]
    if not after_fractions and (2 * len(meant) < len(sample) or not any(map(_FRACTION.search, meant))):
        return None
    point, comma = (matching(cells, spelling.pattern) for spelling in _SPELLINGS.values())
    return first(cells, pc.invert(pc.or_(point, comma))) or first(cells, pc.invert(point)) or str(sample[0])


def _literal(cell: str, mark: str) -> str | None:
    """A cell that is declared a number, and so may have a plus, padding zeros, a currency or an accountant's minus."""
    if re.fullmatch("[-+]?inf", cell.lower()):
        return f'"{cell.upper().lstrip("+")}"^^<{XSD}double>'
    bare = "".join(sign for sign in normalize("NFKC", cell) if category(sign) != "Sc").strip()
    bare = re.sub(r"^\((.*)\)$|^(.*)-$", r"-\1\2", bare)
    bare = re.sub(r"^\+?(-?) *0*(?=[0-9])", r"\1", bare).replace(" ", "\u00a0")
    if not _SPELLINGS[mark].fullmatch(bare):
        return None
    kind = "double" if _BEYOND_DECIMAL.search(bare) else "decimal" if mark in bare else "integer"
    return f'"{bare.translate(_TO_XSD[mark])}"^^<{XSD}{kind}>'
