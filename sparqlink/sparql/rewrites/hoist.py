"""Move the `link:` calls of a query's clauses into its group as BINDs, where a join can compute them on arrays.

    SELECT (link:jaro(?a, ?b) AS ?score) { ... }
    SELECT (?_link0 AS ?score) { ... BIND(link:jaro(?a, ?b) AS ?_link0) }

Trailing VALUES are joined between the group and the clauses, so a query that has them stays as it is.
"""

from sparqlink.sparql.rewrites.inline import inline
from sparqlink.sparql.rewrites.setting import Setting
from sparqlink.sparql.syntax.scope import has_links, kinds, mentioned, possible, union, volatile
from sparqlink.sparql.syntax.tree import Node, bare, bind, brackets, group

_HOISTED = ("call", "builtin", "arithmetic", "brackets", "exists")


def hoist_scores(node: Node, setting: Setting) -> Node:
    """In the query and all of its subqueries."""
    if node.kind == "service" or not has_links(node):
        return node
    node = node.map(lambda child: hoist_scores(child, setting))
    return _hoisted(node, setting) if node.kind == "query" else node


def _hoisted(query: Node, setting: Setting) -> Node:
    clauses = query.all("projection", "group_clause", "having_clause", "order_clause")
    where = query.first("group")
    if where is None or query.first("values") or not any(map(has_links, clauses)):
        return query
    aliases = union(possible, [alias for clause in clauses for alias in clause.all("alias")])
    grouped = bool(query.first("group_clause")) or any("aggregate" in kinds(clause) for clause in clauses)
    binds: dict[str, Node] = {}

    def lift(node: Node) -> Node | None:
        if not has_links(node) and not mentioned(node) & union(possible, binds.values()):
            return node
        if node.kind not in _HOISTED or mentioned(node) & aliases or volatile(node):
            return node if node.kind == "exists" else None
        if str(node) not in binds:
            binds[str(node)] = bind(node, setting.fresh())
        return brackets(binds[str(node)].children[1])

    def within_aggregates(node: Node) -> Node | None:
        return node.rewrite(lift) if node.kind == "aggregate" else node if node.kind == "exists" else None

    lifted: dict[str, Node] = {}

    def change(item: Node) -> Node:
        """An alias that has moved is replaced by its new name, so that what builds on it can move too."""
        if grouped:
            return item.rewrite(within_aggregates)
        if item.kind == "var":
            return item
        item = inline(item, lifted).rewrite(lift)
        if item.kind == "alias" and bare(item.children[0]).kind == "var" and not mentioned(item.children[0]) & aliases:
            lifted[item.children[1].value] = item.children[0]
        return item

    query = query.map(lambda clause: clause.map(change) if clause in clauses else clause)
    return query.swap(where, group([*where.children, *binds.values()]))
