"""The distance between dates."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cache
from typing import Any

import numpy as np

from sparqlink.measures.arrays import Floats, Mask
from sparqlink.measures.cells import one_column, refuse_other_kind
from sparqlink.measures.literals import Literal, Literals, Values
from sparqlink.measures.measure import Ball
from sparqlink.measures.points import PointMeasure, widened
from sparqlink.prefixes import XSD

DAY = 86_400_000.0
"""In milliseconds. Moments are counted in those, so that their differences are exact."""

_STRINGS = frozenset({XSD + "string", "http://www.w3.org/1999/02/22-rdf-syntax-ns#langString"})
_DATATYPES = _STRINGS | {
    *(XSD + name for name in ("date", "dateTime", "dateTimeStamp", "gYear", "gYearMonth")),
    *(f"{scheme}://schema.org/{name}" for scheme in ("http", "https") for name in ("Date", "DateTime")),
    "http://purl.org/dc/terms/W3CDTF",
}
_MOMENT = re.compile(
    r"([-+]?\d{4,9})(?:-(\d\d)(?:-(\d\d)"
    r"(?:[T ](?:([01]\d|2[0-3]):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?|(24):00(?::00(?:\.0+)?)?))?)?)?"
    # Only a zone that follows a time may lack its colon or its minutes, or 1950-01-01-02 would be a date.
    r"(?:Z|(?(4) ?UTC|(?!))|(?(4) ?)([-+])(0\d|1[0-4])(?(4)(?::?(?=\d)|$)|:(?=\d))([0-5]\d)?)?",
    re.ASCII | re.IGNORECASE,
)
_DAYS_IN_400_YEARS = 146_097
_EPOCH = date(1970, 1, 1).toordinal()


@dataclass(frozen=True, kw_only=True)
class Days(PointMeasure):
    """The days between two moments. Its values have one coordinate: milliseconds since 1970 began in UTC."""

    value_type = "date"
    expects = "a date"

    def read_one(self, arguments: Sequence[Literal]) -> Sequence[float] | None:
        value = moment(*arguments[0])
        return None if value is None else (value,)

    def read(self, columns: Sequence[Literals]) -> tuple[Values, Mask]:
        moments = list(map(cache(moment), *columns[0]))
        return self.read_numbers(np.array(moments, dtype=np.float64).reshape(-1, 1))

    def read_column(self, column: Any) -> tuple[Values, Mask]:
        cells = one_column(column, self.name)
        if isinstance(cells, np.ndarray) and cells.dtype.kind == "M":
            whole = cells.astype("datetime64[ms]")
            millisecond = np.timedelta64(1, "ms")
            moments = (whole - np.datetime64(0, "ms")) / millisecond + (cells - whole) / millisecond
            return self.read_numbers(moments.reshape(-1, 1))
        lexical = [str(cell) if isinstance(cell, str | date | np.datetime64) else None for cell in cells]
        if not any(lexical):
            refuse_other_kind(cells, self.name, "dates")
        return self.read([Literals(lexical, [XSD + "string"] * len(lexical))])

    def takes_numbers(self, argument_count: int) -> bool:
        return False

    def compare(self, left: Sequence[float], right: Sequence[float], parameter: None) -> float:
        return abs(left[0] - right[0]) / DAY

    def compare_rows(self, left: Floats, right: Floats, parameter: None) -> Floats:
        return np.abs(left[:, 0] - right[:, 0]) / DAY

    def ball(self, threshold: float, parameter: None) -> Ball:
        return Ball(widened(threshold, DAY), 1.0)


def moment(lexical: str | None, datatype: str | None) -> float | None:
    """When a year, month, date or time begins. A plain string must give the day: "1950" may be any number."""
    match = _MOMENT.fullmatch(lexical.strip()) if lexical and datatype in _DATATYPES else None
    if match is None:
        return None
    year, month, day, hour, minute, second, midnight, sign, zone_hour, zone_minute = match.groups("0")
    if match[3] is None:
        if datatype in _STRINGS or (len(year.lstrip("-+")) > 4 and datatype != XSD + "gYear"):  # 19500131 is no year
            return None
        month, day = match[2] or "1", "1"
    # The calendar repeats every 400 years, which brings any year into the range of `date`.
    cycles, year_in_cycle = divmod(int(year) - 1, 400)
    try:
        days = date(year_in_cycle + 1, int(month), int(day)).toordinal() + cycles * _DAYS_IN_400_YEARS - _EPOCH
    except ValueError:
        return None
    zone = (int(zone_hour) * 60 + int(zone_minute)) * (-1 if sign == "-" else 1)
    minutes = (days * 24 + int(hour) + int(midnight)) * 60 + int(minute) - zone
    return minutes * 60_000 + float(second.replace(",", ".") + "e3")
