"""Find in a workbook's XML what calamine does not tell: formats that show zeros, and formulas without results."""

import io
import re
from functools import reduce
from typing import Any, NamedTuple
from zipfile import ZipFile

from defusedxml.ElementTree import fromstring

from sparqlink.formats.notes import Notes

_MOST_CELLS = 200_000_000
"""calamine sets aside memory for every cell between the first and the last, filled or not."""
_LITERAL = r'\\.|"[^"]*"|[-() /+]'
_PADDING = re.compile(rf"(?:{_LITERAL}|[0#])+")


class Padded(NamedTuple):
    """A whole number whose format adds zeros or dashes, as those for postcodes and phone numbers do."""

    value: float
    format: str
    text: str


class WorkbookParts:
    def __init__(self, content: bytes, notes: Notes) -> None:
        self._archive, self._notes = ZipFile(io.BytesIO(content)), notes
        self._names = {name.lower().rpartition("xl/")[2]: name for name in self._archive.namelist()}
        targets = {each.get("Id"): each.get("Target") for each in fromstring(self._read("_rels/workbook.xml.rels"))}
        self._paths = {
            sheet.get("name"): targets.get(next((id for key, id in sheet.items() if key.endswith("}id")), None), "")
            for sheet in fromstring(self._read("workbook.xml")).iterfind(".//{*}sheet")
        }
        self._sheets: dict[str, bytes] = {}

    def xml(self, sheet: str) -> bytes:
        if sheet not in self._sheets:
            self._sheets[sheet] = self._read(self._paths.get(sheet, ""))
        return self._sheets[sheet]

    def check(self, sheet: str) -> None:
        """Refuse a sheet whose formulas were never worked out, or whose cells lie too far apart for memory."""
        xml = self.xml(sheet)
        for formula in (
            re.finditer(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^>]*/>)\s*(?:<v\s*/>|<v></v>)?\s*</", xml)
            if b"<f" in xml or b":f" in xml[1000:]
            else ()
        ):
            cell = xml[xml.rfind(b' r="', 0, formula.start()) - 40 : formula.end()].rpartition(b"<c ")[2]
            if b't="str"' not in cell:  # whose result is the empty text
                place = re.search(rb'r="(\w+)"', cell)
                found = f"the formula in the cell {place[1].decode() if place else ''} has no saved result"
                raise self._notes.error(f"{found}: open the workbook in a spreadsheet program, and save it again")
        last = re.search(rb'row [^>]*?\br="(\d+)"', xml[max(xml.rfind(b"row r="), 0) :])
        width = max(map(_column_number, set(re.findall(rb' r="([A-Z]{2,3})\d', xml))), default=26)
        if last and int(last[1]) * width > _MOST_CELLS:
            raise self._notes.error(
                f"the sheet {sheet!r} spans over {_MOST_CELLS:,} cells: delete those far from the table"
            )

    def pad_numbers(self, sheet: str, values: list[list[Any]]) -> None:
        """Put a `Padded` in place of each number that has such a format."""
        styles = fromstring(self._read("styles.xml") or b"<none/>")
        codes = {each.get("numFmtId"): each.get("formatCode", "") for each in styles.iterfind(".//{*}numFmt")}
        formats = {
            str(at): codes.get(each.get("numFmtId"), "") for at, each in enumerate(styles.iterfind("{*}cellXfs/*"))
        }
        padding = {style: code for style, code in formats.items() if _pads(code)}
        if not padding:
            return
        pattern = rf'c r="([A-Z]+)(\d+)"[^>]*? s="({"|".join(padding)})"'.encode()
        for letters, line, style in re.findall(pattern, self.xml(sheet)):
            row, at = values[int(line) - 1] if int(line) <= len(values) else [], _column_number(letters) - 1
            if at < len(row) and type(row[at]) in (int, float) and row[at] >= 0 and row[at] % 1 == 0:
                row[at] = Padded(row[at], code := padding[style.decode()], _formatted(int(row[at]), code))

    def _read(self, path: str) -> bytes:
        name = self._names.get(path.lower().rpartition("xl/")[2])
        return self._archive.read(name) if name else b""


def _sections(code: str) -> list[tuple[float, str]]:
    """Split a format such as `[<=9999999]###-####;(###) ###-####` into the largest number and the mask of each part."""
    parts = [re.fullmatch(r"(?:\[<=(\d+)\])?(.*)", part, re.DOTALL) for part in code.split(";")]
    return [(float(part[1] or "inf"), part[2]) for part in parts if part]


def _pads(code: str) -> bool:
    masks = [mask for _, mask in _sections(code)]
    shows_more = re.search(r"^0.*[0#]|[0#](?:\\?-|\\?\)|\"-\").*[0#]", masks[0])
    return bool(shows_more) and all(map(_PADDING.fullmatch, masks[: 1 + code.startswith("[")]))


def _formatted(number: int, code: str) -> str:
    mask = next((mask for most, mask in _sections(code) if number <= most), "0")
    digits, shown = list(str(number)), []
    tokens = re.findall(rf"{_LITERAL}|[0#]", mask)
    first = next((at for at, token in enumerate(tokens) if token in "0#"), 0)
    for at, token in reversed(list(enumerate(tokens))):
        if token not in "0#":
            shown.append(token.removeprefix("\\").strip('"'))
        elif at == first and digits:
            shown.append("".join(digits))
        else:
            shown.append(digits.pop() if digits else token.strip("#"))
    return "".join(reversed(shown)).strip()


def _column_number(letters: bytes) -> int:
    return reduce(lambda number, letter: 26 * number + letter - ord("A") + 1, letters, 0)
