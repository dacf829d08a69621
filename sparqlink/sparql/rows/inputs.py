"""From the terms of two sides to the arrays that a rule reads."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from sparqlink.measures.literals import number, numbers
from sparqlink.rules.sides import Coded, Side, Sides
from sparqlink.rules.tree import Atom, Key, Leaf, Test, Value
from sparqlink.sparql.rows.keys import number_key
from sparqlink.sparql.rows.tables import Table, literals

_HUGE = 1e30


@dataclass
class Inputs:
    sides: Sides
    skipped: list[str] = field(default_factory=list)
    loose_keys: set[Leaf] = field(default_factory=set)
    """Keys on values for which only Oxigraph can tell what is equal."""


def read_inputs(leaves: Iterable[Leaf], tables: tuple[Table, Table]) -> Inputs:
    inputs = Inputs((Side(tables[0].size, {}, {}), Side(tables[1].size, {}, {})))
    for leaf in dict.fromkeys(leaves):
        match leaf:
            case Atom():
                for place, (side, table) in enumerate(zip(inputs.sides, tables, strict=True)):
                    side.coded[leaf] = _coded(leaf, leaf.columns[place], table)
                    inputs.skipped += _skipped(leaf, place, side.coded[leaf], table)
            case Key():
                found = number_key(leaf, tables)
                for side, codes in zip(inputs.sides, found.codes, strict=True):
                    side.arrays[leaf] = codes
                    side.key_values.update({} if found.terms is None else {leaf: found.terms})
                inputs.loose_keys.update([] if found.exact else [leaf])
            case Test(place, column, wanted):
                verdicts = tables[place].column(column).terms()
                inputs.sides[place].arrays[leaf] = np.array(verdicts, dtype=object) == str(wanted).lower()
            case Value(place, column, threshold=True):
                inputs.sides[place].arrays[leaf] = numbers(literals(tables[place].column(column).terms()))
            case Value(place, column):
                terms = literals(tables[place].column(column).terms())
                inputs.sides[place].arrays[leaf] = np.array(list(map(_value, *terms)), dtype=np.float64)
    return inputs


def _coded(atom: Atom, names: tuple[str, ...], table: Table) -> Coded:
    """Measures of one class read values alike, so they share them."""
    key = (atom.measure.value_type, names)
    return table.derived(key, lambda: Coded.of(*atom.measure.read([literals(table.column(n).terms()) for n in names])))


def _skipped(atom: Atom, place: int, coded: Coded, table: Table) -> list[str]:
    if not len(coded.wrong):
        return []
    columns = [table.column(name).take(coded.wrong[:1000]).terms() for name in atom.columns[place]]
    example = max(zip(*columns, strict=True), key=all)  # a wrong value says more than a missing one
    shown = ", ".join(term[:80] or "unbound" for term in example)
    side = ("left", "right")[place]
    return [f"{len(coded.wrong):,} of {table.size:,} {side} rows have no value for {atom.text}, such as {shown}"]


def _value(lexical: str | None, datatype: str | None) -> float:
    """NaN for no number, and infinity for one too large to reason about."""
    value = number(lexical, datatype)
    if value is None:
        return np.inf if lexical in ("INF", "-INF") else np.nan
    return value if abs(value) < _HUGE else np.inf
