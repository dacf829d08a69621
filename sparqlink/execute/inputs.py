"""From the columns of two sides to the arrays that a rule reads."""

from collections.abc import Callable, Collection, Hashable, Iterable
from dataclasses import dataclass, field

import numpy as np

from sparqlink.execute.keys import number_beside_text, number_key
from sparqlink.execute.plan.rule import Atom, Key, Leaf, Test, Value
from sparqlink.execute.sides import Operands, Side, Sides
from sparqlink.execution import NEVER_MATCH
from sparqlink.measures import Measure
from sparqlink.measures.arrays import Array, Floats
from sparqlink.storage.columns import AnyColumn, Numbers, Table
from sparqlink.storage.columns.spelling import as_lines, iris, literals
from sparqlink.storage.columns.table import recode

_HUGE = 1e30


@dataclass
class Inputs:
    sides: Sides
    skipped: list[str] = field(default_factory=list)
    """A sentence for each argument that had wrong values."""
    mismatches: list[str] = field(default_factory=list)
    """A sentence for each key that has a number on one side and the same digits as text on the other."""
    loose_keys: set[Key] = field(default_factory=set)
    """Keys on values for which only Oxigraph can tell what is equal."""


def read_inputs(
    leaves: Iterable[Leaf],
    tables: tuple[Table, Table],
    corpus: Callable[[str, str], Hashable],
    optional: Collection[Leaf] = (),
) -> Inputs:
    """`corpus` gives a measure's parameter for a graph and a tokenizer. An `optional` measure may lack its values."""
    inputs = Inputs((Side(tables[0].size, {}), Side(tables[1].size, {})))
    for leaf in dict.fromkeys(leaves):
        match leaf:
            case Atom():
                for place, (side, table) in enumerate(zip(inputs.sides, tables, strict=True)):
                    columns = [table.column(name) for name in leaf.columns[place]]
                    side.operands[leaf] = _operands(leaf.measure, columns)
                    inputs.skipped += _skipped(leaf, place, side.operands[leaf], columns, leaf in optional)
                    if leaf.corpus is not None:
                        side.parameters[leaf] = corpus(leaf.corpus, str(leaf.parameter))
            case Key():
                a, b = (table.column(name).encoded() for table, name in zip(tables, leaf.columns, strict=True))
                if digits := number_beside_text(a, b) or number_beside_text(b, a):
                    inputs.mismatches.append(
                        f'{leaf.text} meets the number {digits} on one side and the text "{digits}" on the other, '
                        f"{NEVER_MATCH}: compare STR() of both"
                    )
                found = number_key(leaf, a, b)
                for side, codes in zip(inputs.sides, found.codes, strict=True):
                    side.arrays[leaf] = codes
                    side.key_terms.update({} if found.term is None else {leaf: found.term})
                inputs.loose_keys.update([] if found.exact else [leaf])
            case Test(place, name, wanted):
                inputs.sides[place].arrays[leaf] = tables[place].column(name).among([str(wanted).lower()])
            case Value(place, name, threshold):
                column = tables[place].column(name)
                inputs.sides[place].arrays[leaf] = column.numbers() if threshold else _operand_of_arithmetic(column)
    return inputs


def _operands(measure: Measure, columns: list[AnyColumn]) -> Operands:
    """Measures with one type of value share them, and they stay with the columns, indexes and all."""

    parse = iris if measure.takes_iris else literals

    def read() -> Operands:
        if measure.takes_numbers(len(columns)):
            return Operands.of(*measure.read_numbers(np.column_stack([column.numbers() for column in columns])))
        if len(columns) > 1 or len(columns[0]) < 2:
            return Operands.of(*measure.read([parse(as_lines(column.tolist())) for column in columns]))
        column = columns[0].encoded()
        used, codes = column.used()
        values, valid = measure.read([parse(column.terms.lines(used))])
        codes = codes if valid.all() else recode(codes, np.where(valid, np.cumsum(valid) - 1, -1))
        return Operands(values, codes, in_order=_rises(codes[codes >= 0]))

    return columns[0].derived((measure.value_type, *columns[1:]), read)


def _rises(codes: Array) -> bool:
    return bool((codes[1:] > codes[:-1]).all())


def _skipped(atom: Atom, place: int, operands: Operands, columns: list[AnyColumn], optional: bool) -> list[str]:
    if (operands.in_order and len(operands.values) == len(operands.codes)) or not len(operands.wrong):
        return []
    wrong = operands.wrong
    if optional and not len(wrong := wrong[np.logical_and.reduce([column.take(wrong).bound for column in columns])]):
        return []
    rows = zip(*(column.take(wrong[:1000]).tolist() for column in columns), strict=True)
    shown = ", ".join(
        term[:80] or "unbound" for term in max(rows, key=all)
    )  # a wrong value says more than a missing one
    side, size = ("left", "right")[place], len(operands.codes)
    return [f"{len(wrong):,} of {size:,} {side} rows have no value for {atom.text}, such as {shown}"]


def _operand_of_arithmetic(column: AnyColumn) -> Floats:
    """NaN for no number, and infinity for one that is too large or too odd to reason about."""
    if isinstance(column, Numbers):
        values = column.values
    else:
        used, codes = column.used()
        endless = [lexical in ("INF", "-INF", "NaN") for lexical in literals(column.terms.lines(used)).lexical]
        values = np.where(np.array([*endless, False])[codes], np.inf, column.numbers())
    return np.where(np.abs(values) >= _HUGE, np.inf, values)
