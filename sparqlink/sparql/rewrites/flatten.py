"""Put a condition and the patterns that it speaks of into one group, wherever that keeps the answers."""

from dataclasses import dataclass

from sparqlink.sparql.rewrites.setting import Setting
from sparqlink.sparql.syntax.scope import blind_to, certain, kinds, mentioned, needs_planning, possible, union, volatile
from sparqlink.sparql.syntax.tree import Node, bare, brackets, conjuncts, filter_by, group, is_builtin


@dataclass(frozen=True)
class Flat:
    """A group as its elements in order, and the conditions that its rows must then pass."""

    elements: tuple[Node, ...]
    conditions: tuple[Node, ...]

    def group(self) -> Node:
        return group([*self.elements, *map(filter_by, self.conditions)])

    def sees_all(self, condition: Node, part: tuple[Node, ...]) -> bool:
        """Whether a condition does the same on the rows of some of the elements as on the rows of all."""
        others = union(possible, [element for element in self.elements if element not in part])
        return not volatile(condition) and mentioned(condition) & others <= union(certain, part)


def split_filters(node: Node) -> Flat:
    conditions = [part for child in node.all("filter") for part in conjuncts(child.children[0])]
    return Flat(tuple(child for child in node.children if child.kind != "filter"), tuple(conditions))


def flatten_groups(node: Node, setting: Setting) -> Node:
    """`{ ?s :p ?a { ?t :p ?b FILTER(?b > 1) } }` becomes `{ ?s :p ?a . ?t :p ?b FILTER(?b > 1) }`.

    A nested group stays when one of its filters, OPTIONALs, BINDs or MINUSes would then see a variable from outside.
    """
    return flatten(node).group()


def flatten(node: Node) -> Flat:
    """`flatten_groups`, with the group's elements and conditions apart."""
    outer = split_filters(node)
    elements: list[Node] = []
    conditions = list(outer.conditions)
    for element in outer.elements:
        inner = flatten(element) if element.kind == "group" else None
        if (
            inner
            and blind_to(union(possible, elements), inner.elements)
            and all(outer.sees_all(condition, (element,)) for condition in inner.conditions)
        ):
            elements += inner.elements
            conditions += inner.conditions
        else:
            elements.append(element)
    return Flat(tuple(elements), tuple(conditions))


def push_filters(node: Node, setting: Setting) -> Node:
    """`{ { A } UNION { B } FILTER(c) }` becomes `{ { A FILTER(c) } UNION { B FILTER(c) } }`; likewise for subqueries.

    Only where that one element gives the condition all its values, and no LIMIT stands between. A grouped
    subquery gets it as a HAVING.
    """
    flat = split_filters(node)
    for condition in flat.conditions:
        for element in flat.elements:
            if (
                element.kind in ("group", "union", "query")
                and (needs_planning(condition) or needs_planning(element))
                and "exists" not in kinds(condition)
                and flat.sees_all(condition, (element,))
                and (inner := filtered(element, condition))
            ):
                elements = tuple(inner if other is element else other for other in flat.elements)
                flat = Flat(elements, tuple(other for other in flat.conditions if other is not condition))
                break
    return flat.group()


def filtered(element: Node, condition: Node) -> Node | None:
    """A group, UNION or subquery with only the rows that pass a condition, if that can be said within it."""
    if element.kind == "group":
        return group([*element.children, filter_by(condition)])
    if element.kind == "union":
        return element.map(lambda branch: group([*branch.children, filter_by(condition.copy())]))
    head, where = element.children[:2]
    if element.first("group_clause") and not element.first("limit", "offset", "values"):
        return _with_having(element, condition)
    if len(element.children) > 2 + len(element.all("order_clause")) or "aggregate" in kinds(element.swap(where, head)):
        return None
    inner_names = {item.value: item for item in head.all("var")}
    for alias in head.all("alias"):
        expression, name = alias.children
        if bare(expression).kind == "var" and not mentioned(expression) & union(possible, head.all("alias")):
            inner_names[name.value] = bare(expression)
    if not mentioned(condition) <= inner_names.keys():
        return None
    renamed = condition.rewrite(lambda node: inner_names[node.value] if node.kind == "var" else None)
    return element.swap(where, group([*where.children, filter_by(brackets(renamed))]))


def _with_having(query: Node, condition: Node) -> Node | None:
    head, last = query.children[0], query.all("group_clause", "having_clause")[-1]
    meanings = {item.value: item for item in head.all("var")}
    meanings |= {alias.children[1].value: brackets(alias.children[0].copy()) for alias in head.all("alias")}
    used = [meanings.get(name) for name in mentioned(condition)]
    aliases = union(possible, head.all("alias"))
    if any(meaning is None or volatile(meaning) or mentioned(meaning) & aliases for meaning in used):
        return None
    if any(is_builtin(node, "BOUND") for node in condition.walk()):
        return None
    test = brackets(condition.rewrite(lambda node: meanings[node.value] if node.kind == "var" else None))
    if last.kind == "having_clause":
        return query.swap(last, Node(last.kind, [*last.parts, " ", test]))
    added = last, " ", Node("having_clause", ["HAVING ", test])
    parts = [piece for part in query.parts for piece in (added if part is last else [part])]
    return Node(query.kind, parts, query.value, query.start, query.end)
