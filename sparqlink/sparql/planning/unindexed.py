"""Link conditions that no index answers: say why, and refuse them when they would take too long."""

import math

from sparqlink.errors import LimitError
from sparqlink.sparql.calls import calls_in
from sparqlink.sparql.planning.context import Context
from sparqlink.sparql.rewrites.split import components
from sparqlink.sparql.syntax.scope import kinds, mentioned, possible
from sparqlink.sparql.syntax.tree import Node, group, variable

_NO_CONDITION = "no FILTER sets it a threshold between two sides"


def admit_unindexed(context: Context, line: int, pairs: int, reason: str) -> None:
    limit = context.execution.max_pairs
    if pairs > limit:
        context.refuse(
            LimitError(
                f"line {line}: a link condition is not indexed, and would compare {pairs:,} pairs, more than the limit "
                f"of {limit:,}: {reason}. Add `&&` and a condition that an index serves, such as "
                "link:trigramJoin(?a, ?b, 0.5); or raise max_pairs (--max-pairs)"
            )
        )
    else:
        context.execution.warn(f"line {line}: a link condition is not indexed, and compares every pair: {reason}")


def check_leftovers(context: Context, planned: Node) -> None:
    """Before Oxigraph gets a text, look at the calls still in it whose arguments come from unrelated patterns."""
    calls = [call for call in calls_in(planned) if call.node not in context.settled]
    if not calls:
        return
    groups = [node for node in planned.walk(("service",)) if node.kind == "group"]
    home = {e: parent for parent in groups for e in parent.children if e.kind in ("pattern", "values", "table", "bind")}
    sources = [element for element in home if element.kind != "bind"]
    ties = [element for element in home if element.kind != "bind" or not calls_in(element)]
    filters = [element for parent in groups for element in parent.all("filter") if "exists" not in kinds(element)]
    for call in calls:
        condition = next((element for element in filters if call in calls_in(element)), call.node)
        binders = [next((e for e in ties if name in possible(e)), None) for name in sorted(mentioned(condition))]
        unrelated = components([binder for binder in binders if binder], ties)
        reason = context.blocked or context.reasons.get(call.node.start)
        sizes = []
        for component in unrelated if len(unrelated) > 1 else ():
            found = [element for element in component if element in sources]
            sizes.append(_count(context, [element for element in found if home[element] is home[found[0]]]))
        if reason or sum(size > 1 for size in sizes) > 1:
            context.settled.add(call.node)
            admit_unindexed(context, context.request.line(call.node), math.prod(sizes), reason or _NO_CONDITION)


def _count(context: Context, elements: list[Node]) -> int:
    name = f"{context.prefix}_count"
    head = Node("projection", ["SELECT (COUNT(*) AS ", variable(name), ")"], "")
    table, _ = context.fetch(group([Node("query", [head, group(elements)], "select")]), frozenset([name]))
    return int(table.column(name).terms()[0])
