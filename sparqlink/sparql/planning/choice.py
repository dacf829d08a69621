"""The joins that a group's conditions and scores suggest, in the order in which to try them."""

from collections.abc import Iterable, Iterator
from itertools import chain

from sparqlink.sparql.calls import calls_in
from sparqlink.sparql.planning.context import Context
from sparqlink.sparql.planning.join import Join
from sparqlink.sparql.planning.split import Halves, components, reads, split
from sparqlink.sparql.rewrites.flatten import Flat
from sparqlink.sparql.rewrites.inline import definitions, inline
from sparqlink.sparql.syntax.scope import NONE, Names, has_links, mentioned, possible, union
from sparqlink.sparql.syntax.tree import Node, is_equality

Leads = dict[Node, list[Halves]]
"""For each condition or score, what it compares."""


def possible_joins(context: Context, flat: Flat, scores: list[Node]) -> Iterator[Join]:
    """Between two sides before one with a constant, by a measure before one by keys alone, and by a condition before
    one that only computes `scores`."""
    if not (flat.conditions or scores):
        return
    bound, defined = union(possible, flat.elements), definitions(flat.elements)
    scores = [] if context.blocked else [inline(score, defined) for score in scores]
    measures = {lead: list(_measured(context, lead, bound)) for lead in (*flat.conditions, *scores)}
    two_sided = {lead: [halves for halves in found if all(halves)] for lead, found in measures.items()}
    lookups = {lead: [halves for halves in found if not all(halves)] for lead, found in measures.items()}
    keys = {c: list(_equated(c, flat.elements)) for c in flat.conditions if not (calls_in(c) or c in context.settled)}

    def joins(leads: Leads, among: Iterable[Node], hints: Leads) -> Iterator[Join]:
        """The hints keep apart what other conditions compare."""
        for lead in among:
            halves = [*leads[lead], *chain(*(hints[other] for other in flat.conditions))]
            if leads[lead] and (sides := split(flat.elements, halves, mentioned(lead) & bound, frozenset(defined))):
                yield Join(context, flat, lead, sides, defined)

    by_keys = (join for join in joins(keys, keys, two_sided) if _worth_hashing(join, flat.elements))
    yield from _best_first(context, chain(joins(two_sided, flat.conditions, two_sided), by_keys))
    yield from (join for join in joins(two_sided, scores, two_sided) if not join.follows_links)
    yield from _best_first(context, joins(lookups, flat.conditions, lookups))
    if not flat.elements or flat.elements[0].kind != "subplan":
        yield from joins(lookups, scores, lookups)


def _best_first(context: Context, joins: Iterable[Join]) -> Iterator[Join]:
    """A join of all pairs on arrays still beats one Python call for each."""
    unindexed, opaque = [], []
    for join in joins:
        if join.indexable:
            yield join
        elif join.serves_lead:
            unindexed.append(join)
        elif all(join.split.sides) and calls_in(join.lead, "exists") and not (join.follows_links or context.blocked):
            opaque.append(join)
    yield from unindexed + opaque


def _measured(context: Context, condition: Node, bound: Names) -> Iterator[Halves]:
    """The variables that each measure of a condition compares. A constant half comes first."""
    for call in calls_in(condition, "exists"):
        left, right = (union(mentioned, half) & bound for half in call.halves)
        if (left or right) and call.node not in context.settled:
            yield (left, right) if right else (NONE, left)


def _equated(condition: Node, elements: tuple[Node, ...]) -> Iterator[Halves]:
    for node in filter(is_equality, condition.walk(("exists", "call"))):
        left, right = (mentioned(operand) & union(possible, elements) for operand in node.children)
        if left and right:
            yield left, right


def _worth_hashing(join: Join, elements: tuple[Node, ...]) -> bool:
    """Oxigraph never joins by an equality, so that is ours unless its patterns already lead to the few pairs."""
    seeds = [element for element in elements if possible(element) & mentioned(join.lead)]
    if any(map(has_links, (join.lead, *seeds))):
        return True
    if not (
        join.context.request.has_links or (join.indexable and all(any(map(reads, side)) for side in join.split.sides))
    ):
        return False  # against one resource, Oxigraph's loop is a single pass
    return len(components(seeds, elements)) > 1 or not join.follows_links
