"""The policies that choose among the values of an entity's records."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from sparqlink.errors import SparqlinkError, suggest
from sparqlink.formats.names import column_name
from sparqlink.jobs.export.cells import Values
from sparqlink.measures.arrays import Array, Mask
from sparqlink.measures.placeholders import find_placeholders
from sparqlink.storage.columns.arrow import as_numpy, first, matching, strings
from sparqlink.storage.columns.conversion import as_text, as_values

POLICIES = ("commonest", "all", "longest")
_GROUPS = {
    "address": r"street(?:_?(?:name|number|no|address))?|stra(?:ss|ß)e|address(?:_?line)?_?\d?|addr\d?|adresse"
    r"|house_?(?:number|no)|hausnummer|suite|apartment|(?:zip|post|postal)(?:_?code)?|plz|postleitzahl|code_postal"
    r"|city|town|ort|stadt|ville|suburb|county|state|province|land|(?:address)?(?:locality|region|country)",
    "position": r"lat|latitude|lng|lon|long|longitude|breitengrad|längengrad",
    "birth": r"(?:birth|dob)_?(?:year|month|day)|(?:year|month|day)_of_birth",
}
"""The columns whose values belong together. Those of one group may have a word before them, such as `home` or
`work`."""


class Records(NamedTuple):
    """A record is one resource in one graph. They stand in the order in which they win a tie."""

    entity: Array
    graph: Array
    graphs: list[str]


def read_policies(given: object, columns: list[str], graphs: list[str]) -> dict[str, str]:
    """Give the policy of each column, from one for all, or from a mapping in which "*" stands for the others."""

    def column(name: object) -> str:
        found = name if name in (*columns, "*") else column_name(str(name))
        if found not in (*columns, "*"):
            raise SparqlinkError(f"the merged records have no column {name!r}: {suggest(str(found), columns)}")
        return str(found)

    named = given if isinstance(given, Mapping) else {"*": POLICIES[0] if given is None else given}
    known = {name: name for name in POLICIES} | {f"prefer:{graph or 'default'}": f"prefer:{graph}" for graph in graphs}
    policies = {"*": POLICIES[0]}
    for name, policy in named.items():
        if isinstance(policy, str) and policy.startswith("newest:"):
            policies[column(name)] = f"newest:{column(policy.removeprefix('newest:'))}"
        elif isinstance(policy, str) and policy in known:
            policies[column(name)] = known[policy]
        else:
            raise SparqlinkError(f"there is no policy {policy!r}: choose from {', '.join(known)}, newest:COLUMN")
    return {name: policies.get(name, policies["*"]) for name in columns}


def choose_values(records: Records, columns: Mapping[str, Values], policies: Mapping[str, str]) -> dict[str, Values]:
    """Keep of each column the values of one record for each entity, or under the policy "all" those of every record."""
    columns = {name: _without_placeholders(records, values) for name, values in columns.items()}
    merits = {name: _merits(records, columns, name, policy) for name, policy in policies.items() if policy != "all"}
    groups: dict[object, list[str]] = {}
    for name in merits:
        groups.setdefault((_group_of(name), policies[name]), []).append(name)
    chosen = dict(columns)
    for names in groups.values():
        eligible = _consistent(records, [columns[name] for name in names], [merits[name] for name in names])
        for name in names:
            has_value = np.bincount(columns[name].rows, minlength=len(records.entity)) > 0
            wins = _best(records.entity, has_value & (eligible > 0), [eligible, *merits[name]])
            chosen[name] = columns[name].take(np.flatnonzero(wins[columns[name].rows]))
    return chosen


def _without_placeholders(records: Records, values: Values) -> Values:
    """Leave out N/A and its like where the entity has a real value. Where it has none, the cell stays as it was
    typed."""
    counts, entities = pc.value_counts(values.texts), records.entity[values.rows]
    if np.bincount(entities).max(initial=0) <= 1:
        return values
    found = find_placeholders(counts.field("values").to_pylist(), as_numpy(counts.field("counts")))
    real = ~as_numpy(pc.is_in(values.texts, strings(list(found))))
    return values.take(np.flatnonzero(real | (np.bincount(entities, real)[entities] == 0)))


def _merits(records: Records, columns: Mapping[str, Values], name: str, policy: str) -> list[Array]:
    """Give what speaks for each record's cell, the weightiest first."""
    values, size = columns[name], len(records.entity)
    keys = records.entity[values.rows].astype(np.int64) << 32 | _codes(values)
    kind, _, argument = policy.partition(":")
    preferred = records.graph == records.graphs.index(argument) if kind == "prefer" else np.zeros(size, np.bool_)
    _, same, counts = np.unique(keys * 2 + preferred[values.rows], return_inverse=True, return_counts=True)
    merits = [preferred, _highest(values.rows, counts[same], size), np.bincount(values.rows, minlength=size)]
    if kind == "longest":
        return [_highest(values.rows, as_numpy(pc.utf8_length(values.texts)), size), *merits]
    if kind == "newest":
        times = columns[argument]
        typed = as_values(times.terms)
        if typed is None and (odd := first(times.texts, ~matching(as_text(times.terms), r"\d{4}(?:-\d\d.*)?"))):
            mend = 'mend that cell, or set the column\'s type to "date", with a date_format if it needs one'
            raise SparqlinkError(f"newest:{argument} cannot tell how new {odd!r} is: {mend}")
        ranks = as_numpy(pc.rank(as_text(times.terms) if typed is None else typed, tiebreaker="dense")).astype(np.int64)
        return [_highest(times.rows, ranks, size), *merits]
    return merits


def _consistent(records: Records, columns: list[Values], merits: list[list[Array]]) -> Array:
    """Rank the records for a group of columns: 2 for the best of its entity, 1 if it agrees with that, and else 0."""
    size = len(records.entity)
    if len(columns) == 1:
        return np.ones(size, np.int64)
    cells = np.array([_highest(values.rows, _codes(values) + 1, size) for values in columns])
    summed = [
        np.sum(each, axis=0) if place >= len(merits[0]) - 2 else np.max(each, axis=0)
        for place, each in enumerate(zip(*merits, strict=True))
    ]
    leads = _best(records.entity, np.asarray(cells.any(axis=0)), [*summed[:-2], (cells > 0).sum(axis=0), *summed[-2:]])
    leader = np.zeros(records.entity.max(initial=0) + 1, np.int64)
    leader[records.entity[leads]] = np.flatnonzero(leads)
    both = (cells > 0) & ((theirs := cells[:, leader[records.entity]]) > 0)
    return np.asarray(leads.astype(np.int64) + (both.any(axis=0) & ~(both & (cells != theirs)).any(axis=0)))


def _group_of(name: str) -> object:
    for group, pattern in _GROUPS.items():
        found = re.fullmatch(rf"(?:(.*?)_)??(?:{pattern})(?:_(\d))?", name.lower())
        if found and not re.search(r"e_?mail|ip$|web|url|birth|born", found[1] or ""):
            return group, (found[1] or "").removesuffix("address").rstrip("_")
    return name


def _codes(values: Values) -> Array:
    return as_numpy(values.terms.dictionary_encode().indices).astype(np.int64)


def _highest(rows: Array, numbers: Array, size: int) -> Array:
    highest = np.zeros(size, np.int64)
    np.maximum.at(highest, rows, numbers)
    return highest


def _best(entity: Array, among: Mask, merits: list[Array]) -> Mask:
    """Find for each entity the one of some records with the highest merits, which are taken in turn."""
    kept = np.flatnonzero(among)
    for merit in (*merits, len(entity) - np.arange(len(entity))):
        own = merit[kept].astype(np.int64)
        kept = kept[own == _highest(entity[kept], own, len(entity))[entity[kept]]]
    return np.bincount(kept, minlength=len(entity)) > 0
