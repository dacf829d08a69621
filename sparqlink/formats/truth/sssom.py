"""Mapping sets in SSSOM/TSV, with their metadata in the file or beside it."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import takewhile
from pathlib import Path
from textwrap import dedent

from sparqlink.formats.curies import BUILT_IN
from sparqlink.formats.decoding import read_text
from sparqlink.formats.names import as_iri, is_prefixed_id
from sparqlink.formats.notes import Notes
from sparqlink.formats.truth.relations import Statement
from sparqlink.prefixes import PREFIXES

_SLOTS = ("subject_id", "predicate_id", "object_id")


def is_sssom(header: Iterable[str]) -> bool:
    return {name.strip('"\r\n ') for name in header}.issuperset(_SLOTS)


def read_sssom(lines: list[str], path: Path, notes: Notes) -> Iterator[Statement]:
    comments = list(takewhile(lambda line: line.startswith("#") or not line.strip(), lines))
    metadata = dedent("".join(line.removeprefix("#").rstrip() + "\n" for line in comments))
    stem = re.sub(r"(?i)(\.sssom)?(\.\w+)?(\.(gz|bz2|xz))?$", "", path.name, count=1)
    beside = (path.with_name(stem + suffix) for suffix in (".sssom.yml", ".sssom.yaml", ".yml", ".yaml"))
    if "curie_map" not in metadata and (external := next(filter(Path.is_file, beside), None)):
        prefixes = _curie_map(read_text(external), Notes(str(external)))
    else:
        prefixes = _curie_map(metadata, notes)
    reader = csv.DictReader(lines[len(comments) :], delimiter="\t", restval="", strict=True)
    try:
        yield from mapping_statements(((len(comments) + reader.line_num, row) for row in reader), prefixes, notes)
    except csv.Error as error:
        raise notes.error(f"not valid SSSOM/TSV: {error}", len(comments) + reader.line_num + 1) from None


def mapping_statements(
    rows: Iterable[tuple[int, Mapping[str, str]]], prefixes: Mapping[str, str], notes: Notes
) -> Iterator[Statement]:
    """Give the statement of each numbered row. A row that says that no term was found has none."""
    known = {**PREFIXES, **prefixes, **BUILT_IN}

    def expanded(curie: str, line: int) -> str:
        prefix, colon, local = curie.partition(":")
        if colon and prefix in known:
            return known[prefix] + local
        if is_prefixed_id(curie):
            mend = "declare it in the curie_map, at the top of the file or in a .sssom.yml of the same name"
            raise notes.error(f"the prefix of {curie} is unknown: {mend}", line)
        return as_iri(curie) or curie

    for line, row in rows:
        subject, predicate, object = (expanded(row[slot].strip(), line) for slot in _SLOTS)
        if subject and object and f"{BUILT_IN['sssom']}NoTermFound" not in (subject, object):
            yield Statement((subject, object), predicate or "=", row.get("predicate_modifier", "").strip() == "Not")


def _curie_map(metadata: str, notes: Notes) -> dict[str, str]:
    import yaml

    try:
        # The base loader leaves all values text, so that prefixes such as NO and ON do not become booleans.
        parsed = yaml.load(metadata, yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError) as error:
        raise notes.error(f"its metadata is not valid YAML: {' '.join(str(error).split())}") from None
    found = (parsed.get("curie_map") if isinstance(parsed, dict) else None) or {}
    if not (isinstance(found, dict) and all(isinstance(iri, str) for iri in found.values())):
        raise notes.error("its curie_map must give one IRI for each prefix")
    return found
