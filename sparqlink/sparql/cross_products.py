"""Refuse a query whose patterns fall into large parts that nothing connects, as after a typo in a variable's name.

?s col:name ?a . ?x col:city ?c . ?t col:name ?b        three parts, with 2,000 * 2,000 * 2,000 rows
"""

import math
from collections.abc import Iterable, Iterator
from itertools import count
from typing import Any, NamedTuple

import pyoxigraph as ox

from sparqlink.errors import LimitError
from sparqlink.execution import MAX_PAIRS
from sparqlink.sparql.syntax import footprint
from sparqlink.sparql.syntax.scope import Names, fact, kinds, mentioned, stops_early, union
from sparqlink.sparql.syntax.tree import Node, filter_by, group
from sparqlink.sparql.work import Work
from sparqlink.storage.store import Store

MOST_ROWS = 2_000_000
"""The rows that a cross product may have, unless `max_pairs` has been set."""
_FEW_ROWS = 100
"""To combine each row with up to so many others is taken to be meant, as with a list of categories."""
_HIDDEN = "_link_blank"


class _Part(NamedTuple):
    """Elements of a group that share no variable and no expression with its other elements."""

    variables: Names
    patterns: list[str]
    """Groups that can be counted, the smallest of which tells about how many rows the part has. There may be none."""


def refuse_cross_products(work: Work, store: Store) -> None:
    """Raise a LimitError that names the parts. The store is read only if the text has several."""
    limit = MOST_ROWS if work.execution.max_pairs == MAX_PAIRS else work.execution.max_pairs
    for prologue, operation, parts in () if work.options.get("substitutions") else _unconnected(work.request.tree):
        dataset = footprint.dataset_of(operation)
        options: dict[str, Any] = {"default_graph": ox.NamedNode(dataset.written)} if dataset.written else {}
        options = ({} if dataset.clauses else options) | dict(work.options)
        for most in (_FEW_ROWS + 1, math.isqrt(limit) + 1, limit // _FEW_ROWS + 1):
            queries = [[f"{dataset.clauses}{pattern} LIMIT {most}" for pattern in part.patterns] for part in parts]
            sizes = [min((_rows(store, prologue, query, options) for query in each), default=1) for each in queries]
            if math.prod(sorted(sizes)[:-1]) <= _FEW_ROWS:
                break
            if math.prod(sizes) > limit:
                names = [_spell(part.variables) for part, size in zip(parts, sizes, strict=True) if size > 1]
                error = LimitError(
                    f"line {work.request.line(operation.children[-1])}: nothing connects {' with '.join(names)}, so "
                    f"the query combines their rows in every way, which gives over {limit:,}. Look for a mistyped "
                    "variable. To run it as it is, raise max_pairs (--max-pairs)"
                )
                if not (work.explanation and work.explanation.dry):
                    raise error
                work.execution.warn(f"it would be refused: {error}")
                break


def _rows(store: Store, prologue: str, query: str, options: dict[str, Any]) -> int:
    try:
        rows: Any = store.query(f"{prologue}SELECT ?{_HIDDEN} {query}", **options)
        return sum(1 for _ in rows)
    except (SyntaxError, RuntimeError):  # the query itself will tell what is wrong
        return 0


def _spell(variables: Names) -> str:
    return f"({' '.join(f'?{name}' for name in sorted(variables) if not name.startswith(_HIDDEN))})"


@fact
def _unconnected(request: Node) -> list[tuple[str, Node, list[_Part]]]:
    """List each WHERE clause that has several parts, with its prologue and its operation."""
    found, prologue = [], ""
    for operation in request.children:
        if operation.kind == "prologue":
            prologue += f"{operation}\n"
        elif operation.first("group") and not _is_one_star(operation):
            from sparqlink.sparql.rewrites.normalize import normalize  # which brings NumPy, and a slower start
            from sparqlink.sparql.rewrites.setting import Setting

            names = (f"{_HIDDEN}{number}" for number in count())
            normal = normalize(operation, Setting(names.__next__))
            found += [(prologue, operation, parts) for parts in _parts_within(normal, []) if len(parts) > 1]
    return found


def _is_one_star(operation: Node) -> bool:
    """Tell quickly that there is nothing to look for, as in most lookups."""
    subjects = {str(node.children[0]) for node in operation.walk(("template",)) if node.kind == "triples"}
    return len(subjects) < 2


def _parts_within(query: Node, outer: list[Node]) -> Iterator[list[_Part]]:
    """Give the parts of a query's WHERE clause, and those of a subquery that is all of that clause."""
    from sparqlink.sparql.rewrites.flatten import flatten

    if query.kind == "query" and stops_early(query):
        return
    expressions = outer + [
        item
        for clause in query.all("projection", "group_clause", "having_clause", "order_clause")
        for item in clause.children
    ]
    flat = flatten(query.all("group")[0])
    if [element.kind for element in flat.elements] == ["query"]:
        yield from _parts_within(flat.elements[0], [*expressions, *flat.conditions])
        return
    elements = [*flat.elements, *query.all("values")]
    parts = _connected([*elements, *flat.conditions, *expressions])
    yield [
        _Part(union(mentioned, own), _countable(own, [each for each in flat.conditions if each in part]))
        for part in parts
        if (own := [element for element in elements if element in part])
    ]


def _countable(elements: list[Node], conditions: list[Node]) -> list[str]:
    """Give a part's patterns with their plain filters, or nothing if something else may leave few of their rows.

    Where only a condition joins two sets of patterns, as in a link query, each row is taken to find one partner.
    """
    if any(element.kind not in ("pattern", "values", "optional", "bind") for element in elements):
        return []
    sides = _connected([element for element in elements if element.kind in ("pattern", "values")])
    groups = []
    for side in sides:
        others = union(mentioned, [element for other in sides if other is not side for element in other])
        tests = [test for test in conditions if not mentioned(test) & others]
        if any(kinds(test) & {"call", "exists"} or not mentioned(test) <= union(mentioned, side) for test in tests):
            return []
        groups.append(str(group([*side, *map(filter_by, tests)])))
    return groups


def _connected(nodes: Iterable[Node]) -> list[list[Node]]:
    """Group the nodes that share variables, directly or through others."""
    groups: list[tuple[Names, list[Node]]] = []
    for node in nodes:
        met = [each for each in groups if each[0] & mentioned(node)]
        groups = [each for each in groups if not each[0] & mentioned(node)]
        names = mentioned(node).union(*(names for names, _ in met))
        groups.append((names, [*(member for _, members in met for member in members), node]))
    return [members for _, members in groups]
