"""What identifies the rows of a table: a column, or else each row's own cells."""

import hashlib
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from unicodedata import normalize
from urllib.parse import unquote

import numpy as np
import pyarrow.compute as pc
from pyarrow import ArrowInvalid

from sparqlink.errors import counted
from sparqlink.formats.names import row_iri
from sparqlink.formats.notes import Notes
from sparqlink.formats.tables.agreement import agreement
from sparqlink.formats.tables.grid import Grid
from sparqlink.formats.tables.header import SAMPLE
from sparqlink.formats.tables.reading import Reading
from sparqlink.measures.arrays import Mask
from sparqlink.storage.columns import Column
from sparqlink.storage.columns.arrow import (
    Strings,
    all_match,
    as_numpy,
    booleans,
    converted,
    first,
    joined,
    matching,
    sizes,
    strings,
    text,
)
from sparqlink.storage.columns.conversion import as_terms, encoded, terms_of, texts_of
from sparqlink.storage.graph import Graph
from sparqlink.storage.triples import ends

_ID_WORD = re.compile(
    r"(?:^|_)(?:u?id|identifier|key|pk|code|ur[il]|iri|[gu]uid|no|nr|num|number|ref|sku|isbn|doi|index|subject)\d*(?:_|$)"
    r"|(?<!val|sol|rap|cov|flu|iqu|dro|ybr|.pa|.gr|.ac)id$|nummer$|^_$"
)
_SHARED_VALUE = re.compile(
    r"(?:^|_)(?:zip|post|postal|plz|country|state|region|area|currency|language|house|street|phone|telephone|tel|mobile"
    r"|fax|year|jahr|month|week|day|date|dob|born|age|price|amount|count|quantity|size|score|rating|of"
    r"|salary|income|revenue|cost|total|balance|population)(?:code)?(?:_|$)"
)
"""Words for what many rows may have in common, although it is a code or a number."""
_INDEX_NAMES = ("_", "column_1", "unnamed_0", "index")
_NAME_WORD = re.compile(r"name|title|label")
_PUBLIC_CODE = re.compile(r"(?:^|_)(?:isbn|issn|ean|gtin|upc|doi)\d*(?:_|$)")
"""Such an id means the same in another table, so it is worth comparing."""
_IRI = r"<?[A-Za-z][\w+.-]*:\S+"
_CODE = r"#?[A-Za-z]+[-_./#]?[0-9][\w./-]*|[0-9]+[-_]?[A-Za-z][\w-]*|[0-9a-fA-F-]{32,36}"
_PERIOD = (
    r"(?i:(?:FY|Q[1-4]-)?(?:1[5-9]|20)[0-9]{2}(?:[01][0-9][0-3][0-9]|-?[QHW][0-9]+)?"
    r"|[0-9]*-?(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)-?[0-9]+)"
)
_SIMPLE_IRI = r"https?://[a-z0-9.-]+/[\w.~/-]*(?:#[\w.-]*)?"


def with_id(reading: Reading, grid: Grid, position: int, *, is_set: bool) -> Reading:
    """Take the ids from the column that the option `id` names, or that is named id."""
    name, sample = grid.names[position], grid.values(position)[1][:SAMPLE]
    of_names = _NAME_WORD.search(name) or 2 * pc.match_substring(sample, " ").true_count > len(sample)
    is_value = not _named_like_id(grid.headers[position], name) and bool(of_names or len(grid.names) == 1)
    return replace(reading, id=name, id_is_set=is_set, id_is_value=is_value or bool(_PUBLIC_CODE.search(name)))


def first_column(grid: Grid) -> int:
    """Give the position of the first column, past an empty margin."""
    return next((at for at, header in enumerate(grid.headers) if header or sizes(grid.columns[at][:SAMPLE]).any()), 0)


def with_stand_in(reading: Reading, grid: Grid, notes: Notes) -> Reading:
    """Take the ids from the first column if its values are unique, and else from each row's cells."""
    position = first_column(grid)
    name, ids = grid.names[position], _composed(grid.values(position)[1])
    counts = pc.value_counts(ids)
    repeated = first(counts.field("values"), as_numpy(counts.field("counts")) > 1)
    if repeated or grid.has_lists(position) or grid.types.get(position) == "geometry":
        cause = f"repeats {repeated!r}" if repeated else "holds no ids"
        notes.add(f"the first column, {name}, {cause}, so each row has an id made from its cells (option id)")
        return reading
    if name in _INDEX_NAMES and any(grid.headers) and _numbers_rows(ids):
        found = "the first column only numbers the rows, so sorting or inserting rows would suspend decisions on them"
        notes.warn(f'{found}: set the option id to another column or to false, or to "{name}" to keep the numbers')
    named = _named_like_id(grid.headers[position], name)
    identifies = (named or (not _SHARED_VALUE.search(name) and _valued_like_ids(ids))) and not _PUBLIC_CODE.search(name)
    is_value = (
        not identifies or len(grid.names) == 1 or (grid.format == "frame" and not named and not all_match(ids, _IRI))
    )
    notes.add(f"the first column, {name}, gives the ids and {'its' if is_value else 'no'} triples (option id)")
    return replace(reading, id=name, id_is_value=is_value)


def name_rows(grid: Grid, reading: Reading, stored: Graph | None, notes: Notes) -> tuple[Column, bool]:
    """Give each row's IRI, and tell whether an id has ever repeated. `stored` has an earlier version of the table.

    Unless an option set the id, rows that share one stay apart: one keeps it, and the others are named by their cells.
    """
    if reading.id is None:
        return encoded(_content_iris(grid, reading)), False
    ids = grid.columns[grid.names.index(reading.id)]
    if not reading.has_repeated and _are_distinct_numbers(ids):  # which spares hashing them
        return Column(
            as_terms(joined(f"<{reading.iri_of('0')[:-1]}", ids, ">")), np.arange(len(ids), dtype=np.int32)
        ), False
    missing = sizes(ids) == 0
    subjects = encoded(_iris(ids, reading))
    counts = np.bincount(subjects.codes[~missing], minlength=len(subjects.terms))
    shared, by_cells = (counts[subjects.codes] > 1) & ~missing, missing
    if shared.any():
        seen = np.flatnonzero(shared)
        row = int(np.delete(seen, np.unique(subjects.codes[seen], return_index=True)[1])[0])
        found = f"{counted(int(np.maximum(counts - 1, 0).sum()), 'duplicate id')} in the column {reading.id}"
        became = "became one resource" if reading.id_is_set else f'stay apart, unless the option id is "{reading.id}"'
        notes.warn(
            f"{found}, first {ids[row].as_py()!r} on {grid.place} {grid.line_of(row)}: rows that share one {became}"
        )
    if has_repeated := not reading.id_is_set and (reading.has_repeated or bool(shared.any())):
        by_cells = missing | _losers(grid, reading, subjects, ~missing if reading.has_repeated else shared, stored)
    if missing.any():
        notes.add(
            f"made an id from the cells for {counted(int(missing.sum()), 'row')} without one in the column {reading.id}"
        )
    if len(ids) and all_match(ids, r".*\.0|"):
        notes.warn(f"every id ends in .0, as {ids[0].as_py()!r} does: other files may give them as whole numbers")
    if by_cells.any():
        made = _content_iris(grid.take(np.flatnonzero(by_cells)), reading)
        subjects = encoded(pc.replace_with_mask(terms_of(subjects), booleans(by_cells), made))
    return subjects, has_repeated


def ids_of(subjects: Column, readings: Sequence[Reading]) -> Strings:
    """Give the id that leads to each IRI under one of some readings. It is empty for a table without ids."""
    found = iris = texts_of(subjects)
    for reading in sorted(readings, key=lambda each: len(each.base)):
        start = row_iri("0", reading.base)[:-1]
        ids = pc.utf8_slice_codeunits(iris, len(start), None if reading.id else len(start))
        ids = converted(ids, lambda rest: list(map(unquote, rest)), ~as_numpy(pc.match_substring(ids, "%")), ids)
        found = pc.if_else(pc.starts_with(iris, start), ids, found)
    return found


def _losers(grid: Grid, reading: Reading, subjects: Column, contested: Mask, stored: Graph | None) -> Mask:
    """Find the rows that have an id and are named by their cells. Each row of the earlier version keeps its IRI."""
    rows, lost = np.flatnonzero(contested), np.zeros(len(grid), np.bool_)
    stored = None if stored is None or stored.is_empty() else stored
    if stored and reading.has_repeated:
        made = encoded(_content_iris(grid.take(rows), reading))
        for table in stored.triples().values():
            known = ends(table)[0]
            lost[rows] |= np.isin(made.codes_in(known.terms), known.codes)
        rows = rows[~lost[rows]]
    rows = rows[np.bincount(subjects.codes[rows])[subjects.codes[rows]] > 1]
    scores = agreement(grid.take(rows), subjects.take(rows), stored).same if stored else np.zeros(len(rows))
    best_first = rows[np.argsort(-scores, kind="stable")]
    lost[rows] = True
    lost[best_first[np.unique(subjects.codes[best_first], return_index=True)[1]]] = False
    return lost


def _are_distinct_numbers(ids: Strings) -> bool:
    try:
        return all_match(ids[:100], "[0-9]+") and bool(
            np.diff(np.sort(as_numpy(ids.cast("int64")), kind="stable")).all()
        )
    except ArrowInvalid:
        return False


def _numbers_rows(ids: Strings) -> bool:
    """Whether they count up from 0 or 1, like the index that pandas and R write."""
    head = ids[:SAMPLE].to_pylist()
    return len(head) > 1 and any(head == list(map(str, range(start, start + len(head)))) for start in (0, 1))


def _composed(texts: Strings) -> Strings:
    return converted(
        texts, lambda rest: [normalize("NFC", each) for each in rest], as_numpy(pc.string_is_ascii(texts)), texts
    )


def _named_like_id(header: str, name: str) -> bool:
    if re.search(r"(?:^|_)id(?:_|$)", name) or re.search(r"[a-z]I[Dd]$|^[Ii]d[A-Z]", header):
        return True
    return bool(_ID_WORD.search(name)) and not _SHARED_VALUE.search(name)


def _valued_like_ids(ids: Strings) -> bool:
    return all_match(ids, _IRI) or (not all_match(ids, _PERIOD) and all_match(ids, rf"{_CODE}|#?[0-9]+(?:\.0)?"))


def _iris(ids: Strings, reading: Reading) -> Strings:
    """Give each id's IRI in angle brackets."""
    start, are_iris = row_iri("0", reading.base)[:-1], matching(ids[:1], _SIMPLE_IRI).any()
    common = matching(ids, _SIMPLE_IRI if are_iris else r"[\w.~-]+")
    usual = joined("<" if are_iris else f"<{start}", ids, ">")
    return converted(ids, lambda rest: [f"<{reading.iri_of(id)}>" for id in rest], common, usual)


def _content_iris(grid: Grid, reading: Reading) -> Strings:
    """Name each row by a digest of its filled cells and their columns' names, with a count for the second of equal
    rows.

    The order of rows and columns plays no part, and neither does an empty column. Stores hold these ids, so the
    recipe cannot change.
    """
    cells = [(name, grid.texts(grid.names.index(name))) for name in sorted(grid.names)]
    parts = [
        pc.if_else(booleans(sizes(texts) > 0), joined(f"{name}\x1f", texts, "\x1e"), text("")) for name, texts in cells
    ]
    ids, counts = [], Counter[str]()
    for row in _composed(joined(*parts)).cast("large_binary").to_pylist():
        id = hashlib.blake2b(row, digest_size=10).hexdigest()
        counts[id] = count = counts.get(id, 0) + 1
        ids.append(id if count == 1 else f"{id}-{count}")
    return _iris(strings(ids), reading)
