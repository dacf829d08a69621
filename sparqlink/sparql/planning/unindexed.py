"""Link conditions that no index answers: why not, and how to count their pairs before Oxigraph compares them."""

from collections.abc import Iterator
from itertools import combinations

from sparqlink.execute.plan.operators import Evaluate, Operator, PairCount, Unindexed
from sparqlink.sparql.calls import calls_in
from sparqlink.sparql.planning.context import Context
from sparqlink.sparql.planning.split import components, split
from sparqlink.sparql.planning.subplans import as_text
from sparqlink.sparql.syntax.scope import NONE, Names, certain, has_links, kinds, mentioned, possible, union
from sparqlink.sparql.syntax.tree import Node, bare, group, variable

_ADD = "; add `&&` and a condition that an index serves, such as link:trigramJoin(?a, ?b, 0.5)"
NO_BOUND = (
    "an index finds close pairs, and nothing shows that this condition fails for distant ones (as with a negation, "
    f"a similarity of 0, mongeElkan, or an `||` with something else){_ADD}"
)
NO_FILTER = "no FILTER sets it a threshold; add one with the lowest score of interest, or ask for the best with a LIMIT"
NO_RANKING = (
    "an index lists the nearest partners, and nothing shows that these score best (as when the worst come first, an "
    "error could come first, or a later pattern may drop them); add FILTER(BOUND(?score)), or a FILTER with a threshold"
)
OPAQUE = f"the planner finds no threshold between two sides in its FILTER{_ADD}"
_SOURCES = ("pattern", "values", "subplan", "group", "union", "query")


def decline(context: Context, node: Node, reason: str) -> None:
    """Note why the calls in a node are left to Oxigraph, for the warning that may follow."""
    context.reasons |= {call.node.start: reason for call in calls_in(node)} | context.reasons


def check_leftovers(context: Context, planned: Node) -> None:
    """Plan to count the pairs on which Oxigraph would call the `link:` functions still in a text."""
    if not has_links(planned):
        return
    homes = {element: node for node in _groups(planned) for element in node.children}
    for site in homes:
        if site.kind not in ("filter", "bind") or not has_links(site) or "exists" in kinds(site):
            continue
        calls = [call.node for call in calls_in(site)] or [bare(site.children[0])]
        binders, names = _binders(site, homes)
        if (
            context.settled.issuperset(calls)
            or len({e.value if e.kind == "pattern" and e.value else e for e in binders}) < 2
        ):
            continue
        context.settled.update(calls)
        near = [e for e in homes if any(homes[e] is homes[binder] for binder in binders) and not has_links(e)]
        sources = [element for element in near if element.kind in _SOURCES]
        counts = tuple(_count(context, part, near, names) for part in components(binders, sources))
        reason = context.blocked or context.reasons.get(calls[0].start)
        always, reason = (
            bool(reason) and site.kind == "filter",
            reason or (OPAQUE if site.kind == "filter" else NO_FILTER),
        )
        context.unindexed.append(Unindexed(context.request.line(site), reason, counts, always=always))


def _groups(node: Node) -> Iterator[Node]:
    """A subquery without `link:` calls counts as one source of rows, so its own variables stay hidden."""
    if node.kind in ("service", "pattern") or (node.kind == "query" and not has_links(node)):
        return
    if node.kind == "group":
        yield node
    for child in node.children:
        yield from _groups(child)


def _binders(site: Node, homes: dict[Node, Node]) -> tuple[list[Node], Names]:
    """The elements from which an expression gets its values, through any BINDs, and the variables that they give."""
    candidates = [e for e in homes if e.kind == "bind" or (e.kind in _SOURCES and not has_links(e))]
    candidates.sort(key=lambda element: homes[element] is not homes[site])
    found: dict[str, Node] = {}
    pending = sorted(mentioned(site.children[0]))
    while pending:
        name = pending.pop()
        binder = next((element for element in candidates if name in possible(element)), None)
        if binder and name not in found:
            found[name] = binder
            pending += sorted(mentioned(binder.children[0])) if binder.kind == "bind" else []
    direct = {name: binder for name, binder in found.items() if binder.kind != "bind"}
    return list(dict.fromkeys(direct.values())), frozenset(direct)


def _count(context: Context, elements: list[Node], near: list[Node], names: Names) -> PairCount:
    """The rows of some connected elements, and about how many values of `names` those pair up.

    Few rows are counted one by one. Many are counted by parting the elements, and multiplying for each key.
    """
    filters = [node for node in near if node.kind == "filter" and mentioned(node) <= union(certain, elements)]
    body, own = group([*elements, *filters]), sorted(names & union(possible, elements))
    distinct = " + ".join(["0", *(f"COUNT(DISTINCT ?{name})" for name in own)])

    def up_to(limit: int) -> Operator:
        return _totals(context, "COUNT(*)", distinct, ["SELECT * ", body, f" LIMIT {limit}"])

    halves = ((frozenset([a]), frozenset([b])) for a, b in combinations(own, 2))
    found = next(filter(None, (split(elements, [pair], names, NONE) for pair in halves)), None)
    if found is None or found.rest:
        return PairCount(up_to(PairCount.FIRST), up_to(int(min(context.max_pairs, 2**62)) + 1))
    keys = " ".join(f"?{name}" for name in sorted(union(certain, found.sides[0]) & union(certain, found.sides[1])))
    n, m = f"?{context.prefix}_left", f"?{context.prefix}_right"
    parts: list[str | Node] = []
    for size, side in zip((n, m), found.sides, strict=True):
        kept = [node for node in filters if mentioned(node) <= union(certain, side)]
        parts += [
            f"{{ SELECT {keys} (COUNT(*) AS {size}) ",
            group([*side, *kept]),
            f" GROUP BY {keys} }}" if keys else "}",
        ]
    return PairCount(up_to(PairCount.FIRST), _totals(context, f"SUM({n} * {m})", f"SUM({n} + {m})", parts))


def _totals(context: Context, first: str, second: str, body: list[str | Node]) -> Operator:
    rows, values = variable(f"{context.prefix}_rows"), variable(f"{context.prefix}_values")
    query = Node("text", [f"SELECT ({first} AS ", rows, f") ({second} AS ", values, ") { ", *body, " }"])
    return Evaluate(as_text(group([query])), (rows.value, values.value))
