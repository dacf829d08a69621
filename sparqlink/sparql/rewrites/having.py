"""Find the groups that can pass a HAVING before forming them, so that an index can serve its threshold.

    SELECT ?s ?t { P } GROUP BY ?s ?t HAVING(MAX(?score) >= 0.9)
    SELECT ?s ?t { { SELECT DISTINCT ?s ?t { P FILTER(?score >= 0.9) } } { P } } GROUP BY ?s ?t HAVING(...)

MIN, MAX and SAMPLE give one row's value, so a group passes only if one of its rows does. The groups that remain keep
all their rows, so every aggregate stays as it was. It would be wrong for a key that may be unbound, which joins with
anything.
"""

from sparqlink.sparql.calls import as_call, calls_in
from sparqlink.sparql.rewrites.flatten import flatten
from sparqlink.sparql.rewrites.inline import definitions, inline
from sparqlink.sparql.rewrites.setting import Setting
from sparqlink.sparql.syntax.scope import certain, kinds, mentioned, repeatable
from sparqlink.sparql.syntax.tree import Node, bare, brackets, conjuncts, filter_by, group, projection

_TURNED = str.maketrans("<>", "><")


def filter_before_having(query: Node, setting: Setting) -> Node:
    where, keys, having = (query.first(kind) for kind in ("group", "group_clause", "having_clause"))
    if not (where and keys and having) or query.first("values") or not repeatable(where):
        return query
    if any(key.kind != "var" for key in keys.children) or not mentioned(keys) <= certain(where):
        return query
    defined = definitions(flatten(where).elements)
    conditions = (_of_one_row(part, keys) for condition in having.children for part in conjuncts(condition))
    condition = next((found for found in conditions if found and _asks_for_close(inline(found, defined))), None)
    if condition is None:
        return query
    passing = group([*where.copy().children, filter_by(condition)])
    groups = Node("query", ["{ ", projection(keys.children, "DISTINCT"), " ", passing, " }"], "select")
    return query.swap(where, group([groups, where]))


def _asks_for_close(comparison: Node) -> bool:
    """Whether a comparison may be a threshold for an index. One that asks for distant pairs would only add work."""
    left, right = comparison.children
    score, operator = (left, comparison.value) if calls_in(left) else (right, comparison.value.translate(_TURNED))
    call = as_call(bare(score))
    return bool(calls_in(score)) and operator != "!=" and not (call and operator[0] == "<>"[call.measure.distance])


def _of_one_row(condition: Node, keys: Node) -> Node | None:
    """A comparison of one aggregate and some keys, with the aggregate's argument in its place."""
    aggregates = [node for node in condition.walk(("aggregate",)) if node.kind == "aggregate"]
    if condition.kind != "compare" or len(aggregates) != 1 or aggregates[0].value not in ("MIN", "MAX", "SAMPLE"):
        return None
    rest = condition.rewrite(lambda node: Node("literal", ["0"]) if node is aggregates[0] else None)
    if not mentioned(rest) <= mentioned(keys) or not repeatable(condition) or kinds(condition) & {"exists", "builtin"}:
        return None
    return condition.rewrite(lambda node: brackets(node.children[0]) if node is aggregates[0] else None).copy()
