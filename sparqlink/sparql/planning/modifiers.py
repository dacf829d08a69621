"""A SELECT's projection, ORDER BY, DISTINCT, OFFSET and LIMIT as operators on the rows of its group."""

from collections.abc import Callable

from sparqlink.execute.plan.operators import Distinct, Extend, Operator, Slice, Sort, SortKey, project
from sparqlink.sparql.planning.subplans import as_expression, is_row_wise
from sparqlink.sparql.syntax.tree import Node, bare


def is_plain_select(query: Node) -> bool:
    """Whether it forms no groups, and its clauses need nothing of the store."""
    if query.value != "select" or query.first("group_clause", "having_clause", "values"):
        return False
    return all(map(is_row_wise, query.all("projection", "order_clause")))


def select(query: Node, rows: Operator, fresh: Callable[[], str], per: str | None = None) -> Operator:
    """With `per`, that column stays, and each of its values gets a page of its own."""
    head, order = query.children[0], query.first("order_clause")
    offset, limit = query.first("offset"), query.first("limit")

    def page(operator: Operator) -> Operator:
        return (
            Slice(operator, offset.value if offset else 0, limit.value if limit else None, per)
            if offset or limit
            else operator
        )

    rows = rows if order or head.value else page(rows)
    for alias in head.all("alias"):
        rows = Extend(rows, alias.children[1].value, as_expression(alias.children[0]))
    keys = []
    for key, descending in zip(map(bare, order.children), order.value, strict=True) if order else ():
        keys.append(SortKey(key.value if key.kind == "var" else fresh(), descending))
        rows = rows if key.kind == "var" else Extend(rows, keys[-1].variable, as_expression(key))
    names = [*((item.children[1] if item.children else item).value for item in head.children), *([per] if per else [])]
    rows = project(Sort(rows, tuple(keys)) if keys else rows, names)
    return page(Distinct(rows)) if head.value else page(rows) if order else rows
