"""JSON as a table: an array of objects, or JSON Lines. Each object is a row, and each key a column."""

import json
import re
from dataclasses import replace
from decimal import Decimal
from typing import Any, NamedTuple

import pyarrow as pa

from sparqlink.formats.decoding import Text
from sparqlink.formats.notes import Notes
from sparqlink.formats.tables.geojson import feature_row, features_of
from sparqlink.formats.tables.grid import Grid
from sparqlink.formats.tables.typed import python_columns, typed_grid
from sparqlink.storage.columns.arrow import STRING, strings

_GAP = re.compile(r"[\s\x1a\x1e\ufeff]*")
_IRI_KEY = re.compile(r"https?://|urn:")
_DECODER = json.JSONDecoder(parse_float=lambda number: Decimal(number.removesuffix(".0")))


class JsonValues(NamedTuple):
    """The values at the top of a file: one, or for JSON Lines many."""

    values: list[Any]
    lines: list[int]

    @property
    def is_json_ld(self) -> bool:
        """Whether it has a context, or the keywords or IRIs of the expanded form."""
        top = self.values[0] if len(self.values) == 1 and isinstance(self.values[0], list) else self.values
        keys = {key for record in top[:1000] if isinstance(record, dict) for key in record}
        return bool(keys & {"@context", "@graph"}) or any(
            ":" in key and ("@id" in keys or _IRI_KEY.match(key)) for key in keys
        )


def parse_json(text: Text, notes: Notes) -> JsonValues:
    content, parsed, line, start, end = re.sub("\r\n?", "\n", text.utf8.decode()), JsonValues([], []), 1, 0, 0
    while (gap := _GAP.match(content, end)) and gap.end() < len(content):
        line, start = line + content.count("\n", start, gap.end()), gap.end()
        try:
            value, end = _DECODER.raw_decode(content, start)
        except json.JSONDecodeError as error:
            cut = (
                parsed.lines[-1:] == [line - 1] and error.lineno > line
            )  # the parser went on into the next line's record
            fault = "the record is not complete" if cut else f"{error.msg.removesuffix(' at')} at column {error.colno}"
            raise notes.error(f"not valid JSON: {fault}; mend it there", line if cut else error.lineno) from None
        except (RecursionError, ValueError, ArithmeticError) as error:
            fault = (
                "is nested over 100 deep: flatten it"
                if isinstance(error, RecursionError)
                else "has too long a number: quote it"
            )
            raise notes.error(f"the JSON {fault}", line) from None
        parsed.values.append(value)
        parsed.lines.append(line)
    if not parsed.values:
        raise notes.error("the file is empty")
    return parsed


def json_grid(parsed: JsonValues, notes: Notes) -> Grid:
    if len(parsed.values) > 1:
        format, place, records, lines = "jsonl", "line", parsed.values, parsed.lines
    else:
        features = features_of(parsed.values[0], notes)
        records = _records_in(parsed.values[0], notes) if features is None else features
        format, place, lines = "json", "record", list(range(1, len(records) + 1))
    for line, record in zip(lines, records, strict=True):
        if not isinstance(record, dict):
            found = "a list" if isinstance(record, list) else json.dumps(record, default=float)[:40]
            raise notes.error(f'a row must be an object, such as {{"name": "Ada"}}, and not {found}', line, place)
    if records and records[0].get("type") == "Feature" and ("geometry" in records[0] or "properties" in records[0]):
        format, place = "geojson", place.replace("record", "feature")
        records = [feature_row(record, notes, line, place) for line, record in zip(lines, records, strict=True)]
    keys = list(dict.fromkeys(key for record in records for key in record)) or ["id"]
    if format == "geojson":
        keys.sort(key=lambda key: key == "geometry")
    columns = []
    for key in keys:
        kind = "geometry" if (format, key) == ("geojson", "geometry") else "text or date"
        columns += python_columns(key, [record.get(key) for record in records], notes, kind)
    grid = typed_grid(format, columns, place, lines.__getitem__)

    def as_json() -> Any:
        spell = json.JSONEncoder(ensure_ascii=False, default=float).encode
        rows = [records[row] for row in grid.rows]
        texts = {key: strings([spell(row[key]) if key in row else None for row in rows]) for key in keys}
        return pa.table({key: pa.ExtensionArray.from_storage(pa.json_(STRING), each) for key, each in texts.items()})

    return grid if format == "geojson" else replace(grid, as_json=as_json)


def _records_in(value: Any, notes: Notes) -> list[Any]:
    """An array, the one array of objects in an object such as an API's answer, or else a single row."""
    if not isinstance(value, dict):
        return value if isinstance(value, list) else [value]
    parts = list(value.values())
    arrays = [key for key, part in value.items() if isinstance(part, list) and part and isinstance(part[0], dict)]
    if "id" in value or value.get("type") == "Feature":
        return [value]
    if len(arrays) == 1:
        notes.add(f"took the array under the key {arrays[0]!r} as the rows")
        return list(value[arrays[0]])
    if arrays:
        raise notes.error(f"it holds several tables ({', '.join(arrays)}): save each array in a file of its own")
    if parts and all(isinstance(part, dict | list) for part in parts):
        mend = 'write an array with an object for each row, as pandas does with orient="records"'
        raise notes.error(f"it is an object of lists or objects, in which the rows cannot be told: {mend}")
    return [value]
