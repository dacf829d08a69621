"""Leave a subquery alone in its LATERAL, where the planner looks for the best matches of each row.

    LATERAL { { SELECT ... LIMIT 1 } ?t :city ?city FILTER(?score > 0.8) }
    LATERAL { { SELECT ... LIMIT 1 } } LATERAL { ?t :city ?city FILTER(?score > 0.8) }

Only patterns, filters and BINDs may follow: a nested group, for one, would begin to see the subquery's variables.
"""

from sparqlink.sparql.rewrites.flatten import flatten
from sparqlink.sparql.rewrites.setting import Setting
from sparqlink.sparql.syntax.scope import has_links
from sparqlink.sparql.syntax.tree import Node, group


def split_laterals(node: Node, setting: Setting) -> Node:
    return group(part for element in node.children for part in _split(element)) if node.first("lateral") else node


def _split(element: Node) -> list[Node]:
    if element.kind != "lateral":
        return [element]
    parts = [flatten(part).group() if part.kind == "group" else part for part in element.children[0].children]
    first, *rest = [p.children[0] if p.kind == "group" and len(p.children) == 1 else p for p in parts] or [element]
    if first.kind != "query" or not has_links(first) or not rest:
        return [element]
    if any(part.kind not in ("pattern", "filter", "bind") for part in rest):
        return [element]
    return [Node("lateral", ["LATERAL ", group(body)]) for body in ([first], rest)]
