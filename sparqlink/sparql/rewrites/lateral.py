"""Move a filter into the LATERAL whose rows it judges, where it can set a measure's threshold.

    ?s :name ?a LATERAL { ?t :name ?b BIND(link:jaro(?a, ?b) AS ?w) } FILTER(?w > 0.9)
    ?s :name ?a LATERAL { ?t :name ?b BIND(link:jaro(?a, ?b) AS ?w) FILTER(?w > 0.9) }

It would be wrong past a LIMIT, or if a later element can still bind one of the filter's variables.
"""

from sparqlink.sparql.rewrites.flatten import Flat, filtered, flatten, split_filters
from sparqlink.sparql.rewrites.setting import Setting
from sparqlink.sparql.syntax.scope import certain, has_links, kinds, mentioned, possible, union, volatile
from sparqlink.sparql.syntax.tree import Node, group


def filter_laterals(node: Node, setting: Setting) -> Node:
    flat = split_filters(node)
    elements, conditions = list(flat.elements), list(flat.conditions)
    for place, lateral in enumerate(flat.elements):
        if lateral.kind != "lateral" or not has_links(lateral):
            continue
        body, outer = flatten(lateral.children[0]).group(), union(possible, elements[:place])
        later = union(possible, elements[place + 1 :]) - union(certain, [*elements[:place], body])
        for condition in list(conditions):
            names = mentioned(condition)
            if (
                not names & possible(body) - outer
                or names & later
                or volatile(condition)
                or "exists" in kinds(condition)
            ):
                continue
            only = body.children[0] if len(body.children) == 1 else body
            if only.kind != "optional" and (inner := filtered(only if only.kind == "query" else body, condition)):
                body = group([inner]) if only.kind == "query" else inner
                elements[place] = Node("lateral", ["LATERAL ", body])
                conditions.remove(condition)
    return Flat(tuple(elements), tuple(conditions)).group()
