"""Columns of dates, in the spellings that spreadsheets and people use."""

import datetime
import re
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from itertools import product

import pyarrow as pa
import pyarrow.compute as pc

from sparqlink.formats.tables.reading import ColumnReading
from sparqlink.prefixes import XSD
from sparqlink.storage.columns.arrow import Strings, all_match, converted, joined, signs_in, sizes, text
from sparqlink.storage.columns.spelling import as_stored

DAY_FIRST, MONTH_FIRST = "day first", "month first"
_DAY_ZERO = datetime.datetime(1899, 12, 30)
_DAY_NUMBER = re.compile(r"[1-6][0-9]{4}(?:[.,][0-9]+)?")
"""From 1927 to 2091, with the time of day as the fraction. Four digits are more likely a year."""
_COMPACT = re.compile(r"([0-9]{4})(0[1-9]|1[0-2])([0-3][0-9])(?:\.0|[T ]?([0-9]{2})([0-9]{2})([0-9]{2})?(Z)?)?")
"""ISO 8601's basic format, such as 19800131."""
AS_NUMBERS = {"a spreadsheet's day numbers": _DAY_NUMBER.pattern, "dates without dashes": _COMPACT.pattern}
_ISO_DATE = "[1-9][0-9]{3}-[0-9]{2}-[0-9]{2}"
_ISO_TIME = "[T ][0-9]{2}:[0-9]{2}:[0-5][0-9]"
_ANY_DAY = "2000-01-01"
_PARTS = (
    r"^(?:(?P<day>[^:]*?)(?P<clock>(?:T|,? +)\d\d?:\d\d)(?::(?P<second>[0-5]\d)(?P<fraction>\.\d{1,9})?)?"
    r"(?P<rest>[^\d.,:][^.,]*)?)$"
)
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


_OF_THE_PAST = re.compile(r"birth|born|(?:^|_)dob(?:_|$)|geb|naiss|nacim|nasc|death|died")
_OF_THE_FUTURE = re.compile(r"expir|due|until|valid|matur|renew|deadline|(?:^|_)ends?(?:_|$)|next|planned|ablauf")
_DATE_TEMPLATES = [
    "{Y}-{m:02}-{d:02}",
    *(f"{{Y}}{gap}{{m:02}}{gap}{{d:02}}" for gap in ("/", ".", "")),
    *(
        gap.join([f"{{{one}{pad}}}", f"{{{other}{pad}}}", year])
        for (one, other), gap, pad, year in product((("d", "m"), ("m", "d")), "./-", (":02", ""), ("{Y}", "{y:02}"))
    ),
    *(
        gap.join([day, month, year])
        for gap, day, month, year in product("- ", ("{d:02}", "{d}"), ("{b}", "{B}"), ("{Y}", "{y:02}"))
    ),
    *(f"{month} {{d}}, {{Y}}" for month in ("{B}", "{b}")),
]
_TIME_TEMPLATES = [
    "",
    *(f"{gap}{{clock}}" for gap in "T "),
    *(f" {hour}:{{M:02}}{second}" for hour, second in product(("{H:02}", "{H}"), ("", ":{S:02}"))),
    *(f" {hour}:{{M:02}}{second} {{p}}" for hour, second in product(("{I}", "{I:02}"), ("", ":{S:02}"))),
]


def orders_of(cells: Strings, candidates: Iterable[str]) -> list[str]:
    """List those of some orders, or strptime patterns, with which every cell is a date."""
    orders = list(dict.fromkeys(candidates))
    if _iso_type(cells):
        return [order for order in orders if "%" not in order]
    for part in (cells[:20], cells):
        orders = [order for order in orders if all(iso_date(cell, order) for cell in _distinct(part, order))]
    return orders


def ambiguous_date(cells: Strings) -> str | None:
    """Find a cell whose day and month could be swapped."""
    distinct = [] if _iso_type(cells) else _distinct(cells, DAY_FIRST)
    return next(
        (cell for cell in distinct if len({iso_date(cell, DAY_FIRST), iso_date(cell, MONTH_FIRST)} - {None}) > 1), None
    )


def is_date(cell: str) -> bool:
    return bool(iso_date(cell, DAY_FIRST) or iso_date(cell, MONTH_FIRST))


def fills_pattern(cells: Strings, pattern: str) -> bool:
    """Tell whether cells that are dates by a pattern have all of its digits: strptime takes 202011 for %Y%m%d."""
    digits = (cell for cell in cells.unique().to_pylist() if cell.replace(".", "", 1).isdigit())
    return all(datetime.datetime.strptime(cell, pattern).strftime(pattern) == cell for cell in digits)


def date_reading(cells: Strings, name: str, order: str | None, *, declared: bool = False) -> ColumnReading:
    """Find whether the cells have times, in which century short years lie, and the spelling of the first ones."""
    first = cells[:200].unique().to_pylist()
    distinct = first if _iso_type(cells) else first + _distinct(cells, order or DAY_FIRST)
    dates = {cell: date for cell in distinct if (date := _any_date(cell, order or DAY_FIRST, 0, declared))}
    ahead = _years_ahead(name, {int(date[2:4]) for cell, date in dates.items() if not re.search(r"\d{4}", cell)})
    sample = [
        (cell, _any_date(cell, order or DAY_FIRST, ahead, declared) or "")
        for cell in ([*filter(dates.get, first)] or [*dates])[:20]
    ]
    days = Counter(each for cell, date in sample for each in _DATE_TEMPLATES if cell.startswith(_spelled(date, each)))
    day = max(days, key=lambda each: (days[each], len(_spelled(sample[0][1], each))), default=_DATE_TEMPLATES[0])
    template = day + max(_TIME_TEMPLATES, key=lambda time: sum(cell == _spelled(d, day + time) for cell, d in sample))
    type = "dateTime" if any("T" in date for date in dates.values()) else "date"
    return ColumnReading(type, declared, order=order, years_ahead=ahead, template=template)


def date_terms(cells: Strings, reading: ColumnReading) -> Strings:
    """Give each cell's term, or null where it is no date. In a column of days, midnight is a day too."""
    if _iso_type(cells) == reading.type:
        return joined('"', pc.replace_substring(cells, " ", "T"), f'"^^<{XSD}{reading.type}>')

    def literal(cell: str) -> str | None:
        date = _any_date(cell, reading.order or DAY_FIRST, reading.years_ahead, reading.declared)
        if date and reading.type == "dateTime":
            return f'"{date}{"T00:00:00" * ("T" not in date)}"^^<{XSD}dateTime>'
        date = date and re.sub("T00:00:00Z?$", "", date)
        return date and f'"{date}"^^<{XSD}{"dateTime" if "T" in date else "date"}>'

    def terms(distinct: list[str]) -> list[str | None]:
        return as_stored([*map(literal, distinct)])

    if reading.type != "dateTime" or "%" in (reading.order or ""):
        return converted(cells, terms)
    days, times, seconds = _in_parts(cells)
    start, end = converted(days, terms), converted(joined(_ANY_DAY, times), terms)
    clock = joined(pc.utf8_slice_codeunits(end, 11, 18), seconds)
    timed = joined(pc.utf8_slice_codeunits(start, 0, 11), clock, pc.utf8_slice_codeunits(end, 20))
    return converted(cells, terms, sizes(times) > 0, timed)


def spell_dates(lexical: Strings, reading: ColumnReading) -> Strings:
    """Spell dates, which are given in their canonical form, as most cells of a column do."""
    template, iso = reading.template or _DATE_TEMPLATES[0], _DATE_TEMPLATES[0]
    is_iso = template in (iso, f"{iso}T{{clock}}", f"{iso} {{clock}}")
    if is_iso and all_match(lexical, _ISO_DATE + "T.*" * (template != iso)):
        return pc.replace_substring(lexical, "T", " " if " " in template else "T")

    def spell(dates: Strings, own: str) -> Strings:
        return converted(dates, lambda distinct: [_spelled(date, own) for date in distinct])

    cut = re.search(r".\{[HI]|.\{clock", template)
    if cut is None or not all_match(lexical, rf"{_ISO_DATE}T.*"):
        return spell(lexical, template)
    days, times = pc.utf8_slice_codeunits(lexical, 0, 10), joined(_ANY_DAY, pc.utf8_slice_codeunits(lexical, 10))
    return joined(spell(days, template[: cut.start()]), spell(times, template[cut.start() :]))


def _in_parts(cells: Strings) -> tuple[Strings, Strings, Strings]:
    """Cut each cell into its day, its time without seconds, and its canonical seconds. The first two repeat often."""
    if not signs_in(cells, ":"):
        return cells, *[pc.utf8_slice_codeunits(cells, 0, 0)] * 2
    days, clocks, seconds, fractions, rest = pc.extract_regex(cells, _PARTS).flatten()
    seconds = joined(pc.ascii_lpad(seconds, 2, "0"), pc.ascii_rtrim(pc.ascii_rtrim(fractions, "0"), "."))
    return pc.coalesce(days, cells), joined(clocks, rest).fill_null(text("")), seconds


def _distinct(cells: Strings, order: str) -> list[str]:
    """List cells that stand for all: each distinct day, and each distinct time on some day."""
    if "%" in order:
        return list(cells.unique().to_pylist())
    days, times, _ = _in_parts(cells)
    return [*days.unique().to_pylist(), *(_ANY_DAY + time for time in times.unique().to_pylist() if time)]


def _spelled(date: str, template: str) -> str:
    found = re.fullmatch(r"(\d{4})-(0[1-9]|1[0-2])-(\d\d)(?:T((\d\d):(\d\d):(\d\d).*))?", date)
    if not found:
        return date
    year, month, day, clock, hour, minute, second = found.groups("0")
    name = _MONTH_NAMES.split()[int(month) - 1].title()
    return template.format(
        Y=year,
        y=int(year) % 100,
        m=int(month),
        b=name[:3],
        B=name,
        d=int(day),
        H=int(hour),
        I=int(hour) % 12 or 12,
        M=int(minute),
        S=int(second),
        clock=clock if found[4] else "00:00:00",
        p="PM" if int(hour) > 11 else "AM",
    )


def _years_ahead(name: str, years: set[int]) -> int:
    """A year of two digits is not in the future, unless the header says so or the years run on through the present."""
    ahead = {(year - datetime.date.today().year) % 100 for year in years}
    runs_on = any(each == 0 or each > 90 for each in ahead) and not any(15 < each < 50 for each in ahead)
    return 0 if _OF_THE_PAST.search(name) or not years else 50 if _OF_THE_FUTURE.search(name) else 15 * runs_on


def _iso_type(cells: Strings) -> str | None:
    """Give the datatype of cells that are all dates, or all date-times, and already spelt nearly as Oxigraph does."""
    for kind, pattern in ("date", _ISO_DATE), ("dateTime", rf"{_ISO_DATE}{_ISO_TIME}Z?"):
        if all_match(cells, pattern):
            try:
                pc.ascii_rtrim(cells, "Z").cast(pa.timestamp("s"))
            except pa.ArrowInvalid:
                return None
            return kind
    return None


def _any_date(cell: str, order: str, years_ahead: int, declared: bool) -> str | None:
    """Read a cell. In a declared column it may also lack its dashes, or be a spreadsheet's count of days."""
    date = iso_date(cell, order) or ("%" in order and re.match(_ISO_DATE, cell) and iso_date(cell, DAY_FIRST)) or None
    if date and (re.search("%[yD]", order) if "%" in order else not re.search(r"\d{4}", cell.partition(":")[0])):
        today = datetime.date.today()
        latest = f"{today.year + years_ahead}{today.isoformat()[4:]}"
        century = int(latest[:2]) - (date[2:10] > latest[2:])
        return f"{century}{date[2:]}"
    if date or not declared:
        return date
    if compact := _COMPACT.fullmatch(cell):
        year, month, day, hour, minute, second, zone = compact.groups("")
        return iso_date(f"{year}-{month}-{day}" + (hour and f"T{hour}:{minute}:{second or '00'}{zone}"), DAY_FIRST)
    if _DAY_NUMBER.fullmatch(cell):
        moment = _DAY_ZERO + datetime.timedelta(seconds=round(float(cell.replace(",", ".")) * 86_400))
        return moment.isoformat().removesuffix("T00:00:00")
    return None


@lru_cache(maxsize=1 << 16)
def iso_date(cell: str, order: str) -> str | None:
    """Give the cell as an xsd:date or xsd:dateTime, if it is one. A year of two digits gets any century."""
    try:
        if "%" in order:
            moment = datetime.datetime.strptime(cell, order)
            return moment.isoformat() if re.search("%[HIcX]", order) else moment.date().isoformat()
        found = next(filter(None, (spelling.fullmatch(cell) for spelling in _SPELLINGS)), None)
        return _date(found.groupdict(), order) + _time(found.groupdict()) if found else None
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
    year = int(parts["year"]) + 2000 * (len(parts["year"]) == 2)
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
