"""Columns of numbers, with a decimal point or comma and with or without groups of thousands."""

import re
from unicodedata import category, normalize

import numpy as np
import pyarrow.compute as pc
from pyarrow import ArrowInvalid

from sparqlink.formats.tables.reading import ColumnReading
from sparqlink.measures.arrays import Floats, Mask
from sparqlink.prefixes import XSD
from sparqlink.storage.columns.arrow import (
    Strings,
    all_match,
    as_numpy,
    converted,
    joined,
    matching,
    number,
    replaced,
    signs_in,
    sizes,
    text,
    where,
)
from sparqlink.storage.columns.spelling import as_stored

_GAPS = "\u00a0\u202f\u2009'\u2019"
_BEYOND_DECIMAL = r".*(?:[eE]|[.,][0-9]{18}0*[1-9]|[0-9]{21}[.,]).*"  # Oxigraph's decimals have 18 places


def _pattern(mark: str, group: str) -> str:
    fraction = f"[{mark}][0-9]+"
    whole = rf"0|[1-9][0-9]*|[1-9][0-9]{{0,2}}(?:[{group}{_GAPS}][0-9]{{3}})+"
    # A plain space counts only before a fraction: 555 123 456 is more likely a phone number.
    spaced = r"[1-9][0-9]{0,2}(?: [0-9]{3})+"
    return f"[-\u2212]?(?:(?:{whole})(?:{fraction})?|(?:{spaced})?{fraction})(?:[eE][-+]?[0-9]+)?"


SPELLINGS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
"""For each decimal mark, what a number looks like. The patterns are read both by `re` and by RE2."""
_TO_XSD = {
    mark: str.maketrans({mark: ".", "\u2212": "-"} | dict.fromkeys(f"{group} {_GAPS}+")) for mark, group in (".,", ",.")
}


def marks_of(cells: Strings) -> list[str]:
    """List the decimal marks with which every cell is a number."""
    if not all_match(cells[:100], "|".join(SPELLINGS.values())):
        return []
    if not signs_in(cells, ".,"):
        return [".", ","] * all_match(cells, SPELLINGS["."])
    return [mark for mark, pattern in SPELLINGS.items() if all_match(cells, pattern)]


def number_reading(cells: Strings, mark: str, *, declared: bool = False) -> ColumnReading:
    """Find the datatype that holds all cells, and the spelling of the first ones."""
    signs = signs_in(cells, "eE.,")
    beyond = set(signs) & set("eE") or matching(where(cells, sizes(cells) > 19), _BEYOND_DECIMAL).any()
    sample = [
        cell for cell in cells[:200].to_pylist() if re.fullmatch(SPELLINGS[mark], cell) and "e" not in cell.lower()
    ]
    places = min((len(cell.partition(mark)[2]) for cell in sample), default=0)
    group = next((found[1] for cell in sample if (found := re.search(r"\d(\D)\d{3}", cell.partition(mark)[0]))), "")
    type = "double" if beyond else "decimal" if mark in signs else "integer"
    return ColumnReading(type, declared, mark=mark if set(signs) & set(".,") else None, group=group, places=places)


def number_terms(cells: Strings, reading: ColumnReading) -> Strings:
    """Give each cell's term, or null where it is no number. One that the column's datatype cannot hold gets another."""
    mark = reading.mark or "."
    if signs_in(cells, group := "," if mark == "." else "."):
        grouped = matching(cells, rf"-?[1-9][0-9]{{0,2}}(?:[{group}][0-9]{{3}})+(?:[{mark}][0-9]+)?")
        cells = replaced(cells, grouped, lambda own: pc.replace_substring(own, group, ""))
    plain = matching(cells, rf"-?(?:0|[1-9][0-9]{{0,17}})(?:[{mark}][0-9]{{1,18}})?")
    values = cells if mark == "." else pc.replace_substring(cells, mark, ".")
    fractional = as_numpy(pc.match_substring(values, ".")) if signs_in(values, ".") else plain & False
    padded = fractional & as_numpy(pc.ends_with(values, "0"))
    values = replaced(values, padded, lambda ends: pc.ascii_rtrim(pc.ascii_rtrim(ends, "0"), "."))
    if padded.any():
        fractional[padded] = as_numpy(pc.match_substring(where(values, padded), "."))
    plain &= ~as_numpy(pc.equal(values, text("-0")))
    if reading.type == "double":
        plain, values = _shortest_doubles(plain, values)
    typed = plain & (reading.type == "double" or (reading.type == "decimal" and ~fractional))
    values = replaced(values, typed, lambda digits: joined('"', digits, f'"^^<{XSD}{reading.type}>'))
    return converted(cells, lambda rest: as_stored([_literal(cell, reading) for cell in rest]), plain, values)


def plain_values(cells: Strings, reading: ColumnReading) -> Floats | None:
    """Give the values of cells that are all numbers, unless one has groups of thousands or a sign that Arrow lacks."""
    if reading.mark == "," and signs_in(cells, "."):
        return None
    try:
        values = as_numpy((pc.replace_substring(cells, ",", ".") if reading.mark == "," else cells).cast("float64"))
    except ArrowInvalid:
        return None
    return np.where(np.isfinite(values), values + 0.0, np.nan)


def spell_numbers(lexical: Strings, reading: ColumnReading) -> Strings:
    """Spell numbers, which are given in their canonical form, as most cells of a column do."""
    if not (reading.places or reading.group):
        return pc.replace_substring(lexical, ".", ",") if reading.mark == "," else lexical
    parts = pc.split_pattern(joined(lexical, "."), ".")
    whole, fraction = (pc.list_element(parts, number(at)) for at in (0, 1))
    if reading.group:
        grouped = pc.replace_substring_regex(pc.utf8_reverse(whole), r"(\d{3})", rf"\1{reading.group}")
        whole = pc.replace_substring_regex(pc.utf8_reverse(grouped), rf"^(-?)\Q{reading.group}\E", r"\1")
    fraction = pc.ascii_rpad(fraction, reading.places, "0")
    return pc.ascii_rtrim(joined(whole, reading.mark or ".", fraction), reading.mark or ".")


def may_be_number(cell: str) -> bool:
    """Tell whether a cell would be a number in a column that is declared one."""
    return any(_literal(cell, ColumnReading("integer", True, mark=mark)) for mark in ".,")


def _shortest_doubles(plain: Mask, values: Strings) -> tuple[Mask, Strings]:
    """Arrow and Oxigraph both write the shortest digits that give a double back, but for exponents and ties."""
    doubles = replaced(values, ~plain, lambda rest: pc.binary_repeat(text("0"), pc.sign(pc.binary_length(rest))))
    doubles = doubles.cast("float64")
    shortest, scaled = doubles.cast(values.type), as_numpy(doubles) * 2.0**40
    may_tie = (sizes(shortest) > 15) & (scaled % 1 == 0)
    return plain & ~may_tie & ~as_numpy(pc.match_substring(shortest, "e")), shortest


def _literal(cell: str, reading: ColumnReading) -> str | None:
    """Spell one cell. In a declared column it may have a plus, padding zeros, a currency or an accountant's minus."""
    mark = reading.mark or "."
    if reading.declared:
        if re.fullmatch("[-+]?inf", cell.lower()):
            return f'"{cell.upper().lstrip("+")}"^^<{XSD}double>'
        cell = "".join(sign for sign in normalize("NFKC", cell) if category(sign) != "Sc").strip()
        cell = re.sub(r"^\((.*)\)$|^(.*)-$", r"-\1\2", cell)
        cell = re.sub(r"^\+?(-?) *0*(?=[0-9])", r"\1", cell).replace(" ", "\u00a0")
    if not re.fullmatch(SPELLINGS[mark], cell):
        return None
    digits = cell.translate(_TO_XSD[mark])
    if reading.type == "integer":
        digits = re.sub(r"(?<=\d)\.0+$", "", digits)
    wider = "double" if re.fullmatch(_BEYOND_DECIMAL, digits) else "decimal" if "." in digits else "integer"
    return f'"{digits}"^^<{XSD}{wider if reading.type != "double" and wider != "integer" else reading.type}>'
