"""Columns of dates, in the spellings that spreadsheets and people use."""

import datetime
import re
from dataclasses import dataclass, field
from functools import lru_cache

import pyarrow as pa
import pyarrow.compute as pc

from sparqlink.formats.tables.cells import Strings, all_match, as_stored, converted, joined
from sparqlink.prefixes import XSD

DAY_FIRST, MONTH_FIRST = "day first", "month first"
_DAY_ZERO = datetime.datetime(1899, 12, 30)
_DAY_NUMBER = re.compile(r"[1-6][0-9]{4}(?:[.,][0-9]+)?")
"""From 1927 to 2091, with the time of day as the fraction. Four digits are more likely a year."""
_COMPACT = re.compile(r"([0-9]{4})(0[1-9]|1[0-2])([0-3][0-9])(?:\.0|[T ]?([0-9]{2})([0-9]{2})([0-9]{2})?(Z)?)?")
"""ISO 8601's basic format, such as 19800131."""
_AS_NUMBERS = {"a spreadsheet's day numbers": _DAY_NUMBER.pattern, "dates without dashes": _COMPACT.pattern}
_ISO_DATE = "[1-9][0-9]{3}-[0-9]{2}-[0-9]{2}"
_ISO_TIME = "[T ][0-9]{2}:[0-9]{2}:[0-5][0-9]"
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    spelling: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for spelling in (name, name[:3], name[:4])
}
_TIME = (
    r"(?:(?:T|,? +)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?P<fraction>[.,]\d+)?)?"
    r"\s?(?P<half>[AP]M)? ?(?P<zone>Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DAY, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?", r"(?P<year>\d{4}|\d\d)"
_SPELLINGS = [
    re.compile(date + _TIME, re.IGNORECASE | re.ASCII)
    for date in (
        r"(?P<year>\d{4})(?P<gap>[-/.])(?P<month>\d\d?)(?P=gap)(?P<day>\d\d?)",
        rf"(?P<first>\d\d?)(?P<gap>[-/]|\. ?)(?P<next>\d\d?)(?P=gap){_YEAR}",
        rf"{_WEEKDAY}{_DAY}[-/ ]?(?P<month>[a-z]{{3,9}})\.?,?[-/ ]?{_YEAR}",
        rf"{_WEEKDAY}(?P<month>[a-z]{{3,9}})\.? {_DAY},? {_YEAR}",
    )
]


@dataclass
class DateSurvey:
    """What the cells seen so far allow a column to be."""

    pattern: str | None = None
    """The option date_format."""
    readings: list[str] = field(default_factory=lambda: [DAY_FIRST, MONTH_FIRST])
    """The orders, or the strptime pattern, with which every cell is a date."""
    ambiguous: str | None = None
    """A cell whose day and month could be swapped."""
    short_year: str | None = None
    timed: bool = False
    spoiler: str | None = None
    """The cell that keeps a column of dates from being one."""
    _seen: int = 0
    _numeric: list[str] = field(default_factory=lambda: list(_AS_NUMBERS))
    _loose: bool = False

    def __post_init__(self) -> None:
        if self.pattern:
            self.readings.append(self.pattern)

    @property
    def fits_pattern(self) -> bool:
        """Whether each cell is a date by the pattern, and has all of its digits: strptime takes 202011 for %Y%m%d."""
        return self.pattern in self.readings and not self._loose

    @property
    def as_numbers(self) -> str | None:
        """The kind of dates that the cells could be, though they look like numbers."""
        return next(iter(self._numeric), None)

    def see(self, cells: Strings) -> None:
        self._numeric = [kind for kind in self._numeric if all_match(cells, _AS_NUMBERS[kind])]
        if not self.readings or not len(cells):
            return
        distinct = cells[:1] if self.pattern not in self.readings and _iso_type(cells) else cells.unique()
        for start in range(0, len(distinct), 1000):
            for cell in distinct[start : start + 1000].to_pylist():
                self._see(cell)
                if not self.readings:
                    self.spoiler = cell if self._mostly_dates(cells) else None
                    return
        self._seen += len(cells)

    def _see(self, cell: str) -> None:
        dates = {reading: date for reading in self.readings if (date := iso_date(cell, reading))}
        self.readings = list(dates)
        if len(set(dates.values())) > 1:
            self.ambiguous = self.ambiguous or cell
        if dates and not re.search(r"\d{4}", cell):
            self.short_year = self.short_year or cell
        self.timed = self.timed or any("T" in date for date in dates.values())
        if self.pattern and self.pattern in dates and cell.replace(".", "", 1).isdigit():
            self._loose = self._loose or datetime.datetime.strptime(cell, self.pattern).strftime(self.pattern) != cell

    def _mostly_dates(self, cells: Strings) -> bool:
        sample = cells[:100].to_pylist()
        readings = DateSurvey(self.pattern).readings
        dates = sum(any(iso_date(cell, reading) for reading in readings) for cell in sample)
        return 2 * (dates + self._seen) > len(sample) + self._seen


def date_terms(cells: Strings, reading: str, timed: bool) -> Strings:
    """The cells of a date column, with null where one is no date."""
    if "%" not in reading and (kind := _iso_type(cells)) and (kind == "dateTime" or not timed):
        return joined('"', pc.replace_substring(cells, " ", "T"), f'"^^<{XSD}{kind}>')
    return converted(cells, lambda distinct: as_stored([_literal(cell, reading, timed) for cell in distinct]))


def _iso_type(cells: Strings) -> str | None:
    """The datatype of cells that are all dates, or all date-times, and already spelt nearly as Oxigraph does."""
    for kind, pattern in ("date", _ISO_DATE), ("dateTime", rf"{_ISO_DATE}{_ISO_TIME}Z?"):
        if all_match(cells, pattern):
            try:
                pc.ascii_rtrim(cells, "Z").cast(pa.timestamp("s"))
            except pa.ArrowInvalid:
                return None
            return kind
    return None


def _literal(cell: str, reading: str, timed: bool) -> str | None:
    """If the column is declared one of dates, a cell may also lack its dashes, or be a spreadsheet's count of days."""
    date = iso_date(cell, reading)
    if date is None and (compact := _COMPACT.fullmatch(cell)):
        year, month, day, hour, minute, second, zone = compact.groups("")
        date = iso_date(f"{year}-{month}-{day}" + (hour and f"T{hour}:{minute}:{second or '00'}{zone}"), DAY_FIRST)
    if date is None and _DAY_NUMBER.fullmatch(cell):
        moment = _DAY_ZERO + datetime.timedelta(seconds=round(float(cell.replace(",", ".")) * 86_400))
        date = moment.isoformat().removesuffix("T00:00:00")
    if date is None:
        return None
    if timed and "T" not in date:
        date += "T00:00:00"
    return f'"{date}"^^<{XSD}{"dateTime" if "T" in date else "date"}>'


@lru_cache(maxsize=1 << 16)
def iso_date(cell: str, reading: str) -> str | None:
    """The cell as an xsd:date or xsd:dateTime, if it is one."""
    try:
        if "%" in reading:
            moment = datetime.datetime.strptime(cell, reading)
            return moment.isoformat() if re.search("%[HIcX]", reading) else moment.date().isoformat()
        found = next(filter(None, (spelling.fullmatch(cell) for spelling in _SPELLINGS)), None)
        return _date(found.groupdict(), reading) + _time(found.groupdict()) if found else None
    except (ValueError, KeyError, re.error):
        return None


def _date(parts: dict[str, str], order: str) -> str:
    if "first" not in parts:
        day, month = parts["day"], parts["month"]
    elif order == DAY_FIRST or parts["gap"].startswith("."):  # nobody writes the month first with points
        day, month = parts["first"], parts["next"]
        if parts["gap"].startswith(".") and len(parts["year"]) == 2 and len(day + month) < 4:
            raise ValueError("more likely a version, such as 1.2.10")
    else:
        month, day = parts["first"], parts["next"]
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year += 1900 if year >= 69 else 2000
    return datetime.date(year, int(month) if month.isdigit() else _MONTHS[month.lower()], int(day)).isoformat()


def _time(parts: dict[str, str]) -> str:
    if not parts["hour"]:
        return ""
    hour = int(parts["hour"])
    if parts["half"]:
        hour = hour % 12 + (12 if parts["half"].upper() == "PM" else 0)
    clock = datetime.time(hour, int(parts["minute"]), int(parts["second"] or 0)).isoformat()
    fraction = (parts["fraction"] or "").replace(",", ".").rstrip("0").rstrip(".")
    zone = (parts["zone"] or "").replace(":", "")
    if zone:
        zone = f"{zone[:3]}:{zone[3:] or '00'}" if zone[0] in "+-" else "Z"
    return f"T{clock}{fraction}{zone}"
