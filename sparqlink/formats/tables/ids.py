"""What identifies the rows of a table: a column, or else each row's own cells."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from unicodedata import normalize

import pyarrow.compute as pc

from sparqlink.formats.names import as_iri, is_prefixed_id, row_iri
from sparqlink.formats.notes import Notes
from sparqlink.formats.tables.blocks import Block
from sparqlink.formats.tables.cells import (
    Strings,
    all_match,
    converted,
    first,
    is_filled,
    joined,
    matching,
    number,
    strings,
    text,
)
from sparqlink.formats.tables.grid import SAMPLE

_ID_WORD = re.compile(
    r"(?:^|_)(?:u?id|identifier|key|pk|code|ur[il]|iri|[gu]uid|no|nr|num|number|ref|sku|isbn|doi|index|subject)\d*(?:_|$)"
    r"|(?<!val|sol|rap|cov|flu|iqu|dro|ybr|.pa|.gr|.ac)id$|nummer$|^_$"
)
_SHARED_VALUE = re.compile(
    r"(?:^|_)(?:zip|post|postal|plz|country|state|region|area|currency|language|house|street|phone|telephone|tel|mobile"
    r"|fax|year|jahr|month|week|day|date|dob|born|age|price|amount|count|quantity|size|score|rating|of)(?:code)?(?:_|$)"
)
"""Words for what many rows may have in common, although it is a code or a number."""
_INDEX_NAMES = ("_", "column_1", "unnamed_0", "index")
_NAME_WORD = re.compile(r"name|title|label")
_IRI = r"<?[A-Za-z][\w+.-]*:\S+"
_CODE = r"#?[A-Za-z]+[-_./#]?[0-9][\w./-]*|[0-9]+[-_]?[A-Za-z][\w-]*|[0-9a-fA-F-]{32,36}"
_PERIOD = (
    r"(?i:(?:FY|Q[1-4]-)?(?:1[5-9]|20)[0-9]{2}(?:[01][0-9][0-3][0-9]|-?[QHW][0-9]+)?"
    r"|[0-9]*-?(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)-?[0-9]+)"
)
_SIMPLE_IRI = r"https?://[a-z0-9.-]+/[\w.~/-]*(?:#[\w.-]*)?"


@dataclass(frozen=True)
class IdColumn:
    position: int
    keeps_values: bool
    """Whether it holds data, such as names, and so gives triples too. A row with an empty cell is then still a row."""


def chosen_column(position: int, headers: list[str], names: list[str], ids: Strings) -> IdColumn:
    """The column that the option `id` names, or that is named id."""
    name, sample = names[position], ids[:SAMPLE]
    of_names = _NAME_WORD.search(name) or 2 * pc.match_substring(sample, " ").true_count > len(sample)
    return IdColumn(position, not _named_like_id(headers[position], name) and bool(of_names or len(names) == 1))


def stand_in(
    position: int, headers: list[str], names: list[str], ids: Strings, of_frame: bool, notes: Notes
) -> IdColumn | None:
    """The first column, if it can stand in for a missing id."""
    ids = _composed(ids)
    name, distinct = names[position], len(ids.unique())
    named = _named_like_id(headers[position], name)
    identifies = named or (not _SHARED_VALUE.search(name) and _valued_like_ids(ids, distinct))
    if distinct < len(ids) and not identifies:
        counts = pc.value_counts(ids)
        repeated = first(counts.field("values"), pc.greater(counts.field("counts"), number(1)))
        found = f"the first column, {name}, repeats {repeated!r}, so each row has an id made from its cells"
        notes.warn(f'{found}: set the option id to false to say so, or to "{name}" to merge the rows that share it')
        return None
    if name in _INDEX_NAMES and any(headers) and _numbers_rows(ids):
        found = "the first column only numbers the rows, so sorting or inserting rows would move decisions to others"
        notes.warn(f'{found}: set the option id to another column or to false, or to "{name}" to keep the numbers')
    keeps_values = not identifies or len(names) == 1 or (of_frame and not named and not all_match(ids, _IRI))
    notes.add(f"the first column, {name}, gives the ids and {'its' if keeps_values else 'no'} triples (option id)")
    return IdColumn(position, keeps_values)


def _numbers_rows(ids: Strings) -> bool:
    """Whether they count up from 0 or 1, like the index that pandas and R write."""
    head = ids[:SAMPLE].to_pylist()
    return len(head) > 1 and any(head == list(map(str, range(start, start + len(head)))) for start in (0, 1))


def _composed(texts: Strings) -> Strings:
    return converted(texts, lambda rest: [normalize("NFC", each) for each in rest], pc.string_is_ascii(texts), texts)


def _named_like_id(header: str, name: str) -> bool:
    if re.search(r"(?:^|_)id(?:_|$)", name) or re.search(r"[a-z]I[Dd]$|^[Ii]d[A-Z]", header):
        return True
    return bool(_ID_WORD.search(name)) and not _SHARED_VALUE.search(name)


def _valued_like_ids(ids: Strings, distinct: int) -> bool:
    if all_match(ids, _IRI):
        return True
    if all_match(ids, _PERIOD):
        return False
    long_codes = all_match(ids, _CODE) and all_match(ids, ".{4,}")
    return long_codes or (2 * distinct >= len(ids) and all_match(ids, rf"{_CODE}|#?[0-9]+(?:\.0)?"))


def subjects_of(ids: Strings, base: str, as_text: bool) -> Strings:
    """Each id's IRI in angle brackets, and null for an empty one."""
    start, simple_iris = row_iri("0", base)[:-1], matching(ids[:1], _SIMPLE_IRI).true_count
    common = matching(ids, _SIMPLE_IRI if simple_iris else r"[\w.~-]+")

    def convert(rest: list[str]) -> list[str | None]:
        return [f"<{row_iri(id, base, as_text=as_text)}>" if id else None for id in rest]

    return converted(ids, convert, common, joined("<" if simple_iris else f"<{start}", ids, ">"))


def prefixed_id(ids: Strings) -> str | None:
    """An id such as rec:1, which is an IRI by its form though hardly by intent."""
    candidates = ids.filter(pc.and_not(pc.match_substring(ids, ":"), pc.match_substring(ids, "://")))
    return next((id for id in candidates[:SAMPLE].to_pylist() if is_prefixed_id(id) and as_iri(id)), None)


def content_ids(blocks: Iterable[Block], names: list[str]) -> Iterator[Strings]:
    """For each row a digest of its filled cells and their columns' names, with a count for the second of equal rows.

    The order of rows and columns plays no part, and neither does an empty column. Stores hold these ids, so the
    recipe cannot change.
    """
    counts: Counter[str] = Counter()
    for block in blocks:
        cells = [(name, block.texts(at)) for name, at in sorted((name, at) for at, name in enumerate(names))]
        parts = [pc.if_else(is_filled(texts), joined(f"{name}\x1f", texts, "\x1e"), text("")) for name, texts in cells]
        ids = []
        for row in _composed(joined(*parts)).cast("binary").to_pylist():
            id = hashlib.blake2b(row, digest_size=10).hexdigest()
            counts[id] = count = counts.get(id, 0) + 1
            ids.append(id if count == 1 else f"{id}-{count}")
        yield strings(ids)
