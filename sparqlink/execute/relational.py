"""The operators of relational algebra that need no store: joins on one key, and pages of rows."""

import numpy as np

from sparqlink.errors import LimitError
from sparqlink.execute.keys import shared_dictionary
from sparqlink.execute.sides import Groups
from sparqlink.measures.arrays import Array, ranges, sort_order
from sparqlink.storage.columns import AnyColumn, Column, Numbers, Table

_FEW_ROWS = 20_000


def hash_join(left: Table, right: Table, key: str, *, left_join: bool, limit: int, refusal: LimitError) -> Table:
    """In the order of the left rows, and then of the right. A variable of both has the right's value, if any."""
    own, theirs, count = _codes(left.column(key), right.column(key))
    if len(own) == len(theirs) and (own == theirs).all() and (own[1:] > own[:-1]).all():  # as a table's columns are
        return left.with_columns({**right.columns, key: left.column(key)})
    partners = Groups.of(theirs, count)
    found = partners.sizes(own)
    counts = np.maximum(found, 1) if left_join else found
    if counts.sum() > limit:
        raise refusal
    rows, matched = np.repeat(np.arange(left.size), counts), np.repeat(found > 0, counts)
    others = np.append(partners.rows, 0)[ranges(partners.starts[own], counts)]
    columns = dict(left.take(rows).columns)
    for name, column in right.columns.items():
        if name != key:
            taken = _or_unbound(column, others, matched)
            columns[name] = coalesce(taken, columns[name]) if name in columns else taken
    return Table(len(rows), columns)


def has_partner(left: Table, right: Table, key: str) -> Array:
    own, theirs, _ = _codes(left.column(key), right.column(key))
    return np.isin(own, theirs)


def coalesce(first: AnyColumn, second: AnyColumn) -> AnyColumn:
    """Each row's value in the first column, or else in the second."""
    lacking = np.flatnonzero(~first.bound & second.bound)
    if not len(lacking):
        return first
    rows = np.arange(len(first))
    rows[lacking] = len(first) + np.arange(len(lacking))
    return Column.concat([first, second.take(lacking)]).take(rows)


def page(table: Table, offset: int, limit: int | None, per: str | None) -> Table:
    """OFFSET and LIMIT, of all rows or of those with each number in the column `per`."""
    first, last = min(offset, table.size), table.size if limit is None else min(table.size, offset + limit)
    if per is None:
        return table if last - first == table.size else table.take(slice(first, last))
    numbers = table.column(per).numbers().astype(np.int64)
    order = sort_order(numbers)
    places = np.arange(table.size) - np.searchsorted(numbers[order], numbers[order])
    return table.take(order[(places >= first) & (places < last)])


def in_term_order(table: Table) -> Table:
    """Sort rows by the spelling of their terms, so that their order does not depend on where they were read."""
    if table.size < _FEW_ROWS:  # which is done before Arrow has been imported
        rows = list(zip(*(column.tolist() for column in table.columns.values()), strict=True))
        return table.take(np.array(sorted(range(len(rows)), key=rows.__getitem__), np.int64)) if rows else table
    from sparqlink.storage.columns.arrow import sort_order_of
    from sparqlink.storage.columns.conversion import terms_of

    return (
        table.take(sort_order_of(*(terms_of(each.encoded()) for each in table.columns.values())))
        if table.columns
        else table
    )


def _codes(left: AnyColumn, right: AnyColumn) -> tuple[Array, Array, int]:
    """Keys are subjects or row numbers, which every row binds."""
    if isinstance(left, Numbers):
        own, theirs = (column.numbers().astype(np.int64) for column in (left, right))
        return own, theirs, int(max(own.max(initial=0), theirs.max(initial=0))) + 1
    right = right.encoded()
    terms = left.terms if len(left) * 4 >= len(right) else shared_dictionary(left, right)
    return left.codes_in(terms), right.codes_in(terms), len(terms) + 1


def _or_unbound(column: AnyColumn, rows: Array, matched: Array) -> AnyColumn:
    if isinstance(column, Numbers):
        return Numbers(np.where(matched, np.append(column.values, 0)[rows], np.nan), column.integer)
    return Column(column.terms, np.where(matched, np.append(column.codes, np.int32(0))[rows], np.int32(-1)))
