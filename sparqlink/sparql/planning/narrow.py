"""Keep what follows a join from being a cross product of its own.

Oxigraph evaluates the body of `OPTIONAL { ?s :id ?i . ?t :id ?j }` apart from the pairs (?s, ?t) found before it, for
every ?s with every ?t. Those pairs are therefore written first in the body, which takes away only rows that could
not have matched.
"""

from sparqlink.execute.plan.operators import Distinct, project
from sparqlink.sparql.planning.split import unrelated
from sparqlink.sparql.planning.subplans import subplan
from sparqlink.sparql.rewrites.flatten import Flat, flatten, split_filters
from sparqlink.sparql.syntax.scope import certain, has_links
from sparqlink.sparql.syntax.tree import Node, group


def narrow(element: Node, found: Node) -> Node:
    """`found` is the subplan that the element's group begins with."""
    if element.kind in ("optional", "minus", "union"):
        return element.map(lambda body: narrow(body, found))
    if element.kind != "group":
        return element
    body = split_filters(element)
    keys = certain(found) & certain(element)
    if len(keys) < 2 or not (has_links(element) or unrelated(flatten(group(body.elements)).elements)):
        return element
    pairs = subplan(Distinct(project(found.value.operator, sorted(keys))), keys, keys)
    narrowed = flatten(group([pairs, group(body.elements)]))
    return Flat((narrowed.group(),) if narrowed.conditions else narrowed.elements, body.conditions).group()
