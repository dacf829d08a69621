"""Warn of valid SPARQL that is hardly what was meant: a variable out of scope, or a LATERAL in the wrong place."""

from sparqlink.sparql.calls import calls_in
from sparqlink.sparql.planning.context import Context
from sparqlink.sparql.rewrites.flatten import Flat
from sparqlink.sparql.syntax.scope import NONE, Names, has_links, kinds, mentioned, possible, union
from sparqlink.sparql.syntax.tree import Node

_BIND = "a BIND sees only what comes before it in its own group"
_FILTER = "a FILTER sees only what is in its own group"


def warn_of_unbound(context: Context, flat: Flat, named: set[str]) -> None:
    """`named` holds the variables that have had their warning, and grows."""
    uses = [
        (element.children[0], flat.elements[:place], _BIND)
        for place, element in enumerate(flat.elements)
        if element.kind == "bind" and has_links(element)
    ]
    uses += [(condition, flat.elements, _FILTER) for condition in flat.conditions]
    for expression, in_sight, why in uses:
        for name in sorted(_names_used(expression) - union(possible, in_sight) - named):
            named.add(name)
            context.warn(expression, f"nothing binds ?{name} here: {why}")


def warn_of_laterals(context: Context, node: Node, hidden: tuple[tuple[Names, Node], ...] = ()) -> None:
    """`hidden` are variables bound further out that a LATERAL here does not see, each with the element in between."""
    if not has_links(node):
        return
    for place, child in enumerate(node.children):
        before = union(possible, node.children[:place]) if node.kind == "group" else NONE
        if child.kind == "lateral" and has_links(child):
            _check_lateral(context, child, node, before, hidden)
        between = before and child.kind in ("optional", "graph", "group", "union", "minus")
        inner = () if child.kind == "lateral" else (*hidden, (before, child)) if between else hidden
        if before and child.kind == "group" and (query := child.first("query")) and has_links(query):
            _check_subquery(context, query, before)
        if child.kind == "graph" and child.children[0].kind == "var":
            _check_graph_variable(context, child)
        warn_of_laterals(context, child, inner)


def _check_lateral(
    context: Context, lateral: Node, group: Node, before: Names, hidden: tuple[tuple[Names, Node], ...]
) -> None:
    body = _subquery(lateral) or lateral.children[0]
    used = frozenset(node.value for node in body.walk() if node.kind == "var")
    unbound = used - before - possible(body.all("group")[0] if body.kind == "query" else body)
    for names, element in hidden:
        if missed := sorted(unbound & names):
            word = {"optional": "OPTIONAL", "graph": "GRAPH <...>"}.get(element.kind)
            mend = f"write LATERAL {{ {word} {{ ... }} }}" if word else f"move it next to what binds ?{missed[0]}"
            context.warn(
                lateral, f"this LATERAL sees only what comes before it in its own group, not ?{missed[0]}: {mend}"
            )
    if body.kind != "query":
        return
    if listed := " ".join(f"?{name}" for name in sorted(used & before - possible(body))):
        grouping = f" GROUP BY {listed}" if "aggregate" in kinds(body.children[0]) else ""
        context.warn(
            lateral,
            f"the subquery in this LATERAL does not select {listed}, so the outer value does not reach it: write "
            f"SELECT {listed} ...{grouping} (SELECT * leaves out a variable that is only in expressions)",
        )
    order = body.first("order_clause")
    scores = [node.children[1] for node in body.walk() if node.kind in ("alias", "bind") and calls_in(node)]
    partners = possible(body) - before - union(mentioned, [*scores, *(order.children[:1] if order else ())])
    for test in group.all("filter") if body.first("limit") else ():
        if named := sorted(_names_used(test) & partners):
            context.warn(
                test,
                f"this FILTER on ?{named[0]} applies after the LATERAL's LIMIT, so a row whose best partner fails "
                "it gets no other: to choose among those that pass, move it into the subquery",
            )


def _subquery(node: Node) -> Node | None:
    """The subquery that a LATERAL begins with, through any groups, OPTIONAL and GRAPH."""
    while node.kind in ("lateral", "group", "optional", "graph") and node.children:
        node = node.children[-1 if node.kind == "graph" else 0]
    return node if node.kind == "query" else None


def _check_subquery(context: Context, query: Node, before: Names) -> None:
    compared = union(mentioned, [call.node for call in calls_in(query)])
    if missed := sorted(compared & before - possible(query.all("group")[0])):
        context.warn(
            query, f"a subquery does not see the outer ?{missed[0]}: put LATERAL before it, and select ?{missed[0]}"
        )


def _check_graph_variable(context: Context, graph: Node) -> None:
    name = graph.children[0].value
    for lateral in (node for node in graph.walk(("query",)) if node.kind == "lateral" and has_links(node)):
        if (body := _subquery(lateral)) and name not in possible(body):
            message = f"the subquery in this LATERAL does not select ?{name}, so partners come from every graph"
            context.warn(lateral, f"{message}: write SELECT ?{name} ...")


def _names_used(expression: Node) -> Names:
    """The variables that an expression does not expect to be unbound."""
    if expression.kind == "exists" or (expression.kind == "builtin" and expression.value in ("BOUND", "COALESCE")):
        return NONE
    return mentioned(expression) if expression.kind == "var" else union(_names_used, expression.children)
