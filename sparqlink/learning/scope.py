"""Which resources of two graphs are to be linked."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # which loads its parts only when they are used

from sparqlink.errors import SparqlinkError
from sparqlink.execution import Execution
from sparqlink.formats.names import named_node
from sparqlink.formats.truth import Link
from sparqlink.learning.matching import Pair, find_anchors, match_properties
from sparqlink.learning.profiles import Contents, Profile
from sparqlink.learning.sources import pool
from sparqlink.learning.steering import Steering
from sparqlink.measures.arrays import Mask, Positions, distinct
from sparqlink.prefixes import expanded

_NEARLY_ALL = 0.95
_MOST = 0.8
_CLEAR_MATCH = 0.3
_BACK = re.compile("([^a-z]o|O)f$")
"""Where two resources point to each other, a predicate such as addressOf leads from the part back to the whole."""


class Scope(NamedTuple):
    source: Profile
    target: Profile
    anchors: list[Pair]
    excluded: tuple[tuple[str, ...], tuple[str, ...]] = (), ()
    unshared: bool = False
    """These two mean what they do in a rule."""
    several: tuple[Profile, ...] = ()
    """The sources that were pooled."""


def choose_scope(
    steering: Steering, types: tuple[str | None, str | None], links: list[Link], execution: Execution
) -> Scope:
    """A side is the class given; else the smallest that holds nearly all the known links, or without any the anchors.

    If none does, it is every resource but the parts of others.
    """
    given = [None if type is None else named_node(expanded(type), "a class").value for type in types]
    if steering.pooled:
        several = tuple(steering.profile(each, given[0] or given[1]) for each in steering.graphs)
        return Scope(pooled := pool(several, steering, execution), pooled, [], several=several)
    contents = steering.graphs[0], steering.graphs[-1]
    if contents[0] is contents[1]:
        given = [given[0] or given[1], given[1] or given[0]]
    for end, side in enumerate(contents):
        given[end] = given[end] or _common_class(side, {link[end] for link in links})
    scope = _scope(contents, given, links, steering, execution)
    found = [
        given[end] or _common_class(side.contents, {side.resources[pair[end]] for pair in scope.anchors})
        for end, side in enumerate((scope.source, scope.target))
    ]
    if any(scope.excluded) and not any(given) and contents[0] is not contents[1]:
        found = _past_stand_ins(scope, found)
    if contents[0] is contents[1] and not any(types) and found[0] != found[1]:
        found = [None, None]
    return scope if found == given or links else _scope(contents, found, links, steering, execution)


def _scope(
    contents: tuple[Contents, Contents],
    types: Sequence[str | None],
    links: list[Link],
    steering: Steering,
    execution: Execution,
) -> Scope:
    known, same = {iri for link in links for iri in link}, contents[0] is contents[1]
    shared = set() if same else set.intersection(*(set(side.iris[side.resources]) for side in contents))
    members = [side.members(type) for side, type in zip(contents, types, strict=True)]
    in_scope = shared and any((side.among(shared) & each).any() for side, each in zip(contents, members, strict=True))
    if shared & known or not in_scope:  # a known link shows that equal IRIs mean nothing
        shared = set()
    excluded = [() if type else _parts(side, known, shared) for side, type in zip(contents, types, strict=True)]
    sides: list[Profile] = []
    for side, type, kept, names in zip(contents, types, members, excluded, strict=True):
        for left_out in [*map(side.members, names), *([side.among(shared)] if shared else [])]:
            kept = kept & ~left_out
        if not kept.any():
            cause = "has the same IRI in both graphs, and so is matched already" if shared else "is a blank node"
            raise SparqlinkError(f"each resource of <{side.graph}> that could be linked {cause}")
        sides.append(sides[0] if sides and same and types[0] == types[1] else steering.profile(side, type, kept))
    needless = sides[0] is sides[1] and not contents[0].classes  # there is no class to choose and no property to match
    anchors = [] if needless else find_anchors(sides[0], sides[1], execution)
    return Scope(sides[0], sides[1], anchors, (excluded[0], excluded[1]), bool(shared))


def _past_stand_ins(scope: Scope, types: list[str | None]) -> list[str | None]:
    """Where both sides have values of their own and none of those match, one side only points to the other's
    counterparts, as a page does to the person whom it is about. Then give the class that it points to."""
    sides = scope.source, scope.target
    if not all(any(len(each.paths[0]) == 1 for each in side.properties) for side in sides):
        return types
    fields = [each for each in match_properties(*sides, scope.anchors).properties if each.strength >= _CLEAR_MATCH]
    paths = [(each.source.paths[0], each.target.paths[0]) for each in fields]
    for end in () if any(len(a) == len(b) for a, b in paths) else (1, 0):
        for step in [each[end][0] for each in paths if (len(each[end]), len(each[1 - end])) == (2, 1)][:1]:
            side = sides[end].contents
            if type := _common_class(side, set(side.iris[side.links[step].take(sides[end].nodes).codes])):
                return [type if at == end else types[at] for at in (0, 1)]
    return types


def _common_class(side: Contents, examples: set[str]) -> str | None:
    if not side.classes or not (known := side.among(examples)).any():
        return None
    usual = [name for name, members in side.classes.items() if members[known].mean() >= _NEARLY_ALL]
    return min(usual, key=lambda name: (side.classes[name].sum(), name), default=None)


def _parts(side: Contents, known: set[str], shared: set[str]) -> tuple[str, ...]:
    """Find the classes, such as addresses, whose members each belong to one resource of another class, or to parts."""
    if not side.classes:
        return ()
    links = {name: cells.owners << 32 | cells.codes for name, cells in side.links.items()}
    steps = distinct(np.concatenate(list(links.values())))
    for back in (own for name, own in links.items() if _BACK.search(name)):
        steps = np.setdiff1d(steps, back[np.isin((back & 0xFFFFFFFF) << 32 | back >> 32, steps)], assume_unique=True)
    owner, owned, linked = steps >> 32, steps & 0xFFFFFFFF, side.among(known)
    classes = {name: side.members(name) for name in ["", *sorted(side.classes)]}
    open_classes = {name: members for name, members in classes.items() if members.any() and not linked[members].any()}
    names: list[str] = []
    parts, owners = np.zeros(len(side.iris), np.bool_), np.bincount(owned, minlength=len(side.iris))

    def are_parts(members: Mask) -> bool:
        peers, wholes = (np.bincount(owned, each[owner], len(owners)) for each in (members, ~parts))
        return bool(((owners > 0) & (peers == 0) & ((owners == 1) | (wholes == 0)))[members].mean() >= _NEARLY_ALL)

    while new := [name for name, members in open_classes.items() if are_parts(members)]:
        names += new
        parts |= np.any([open_classes.pop(name) for name in new], axis=0)
    wholes = side.resources & ~parts  # without values, they are records only if they are about as many as their parts
    if not (wholes & side.described).any() and all(2 * wholes.sum() < classes[name].sum() for name in names):
        names, parts = [], np.zeros_like(parts)
    if "" not in names and not linked[classes[""]].any():
        names += [""] * _are_helpers(side, owner, owned, classes[""], side.among(shared), parts)
    return tuple(names)


def _are_helpers(
    side: Contents, subjects: Positions, objects: Positions, untyped: Mask, shared: Mask, parts: Mask
) -> bool:
    """Tell whether the resources without a class form small webs, each around one resource that has a class."""
    wholes, untyped = side.resources & ~(untyped | shared | parts), untyped & ~shared
    inner = untyped | (side.iris == "")
    within, size = inner[subjects] & inner[objects], len(inner)
    edges = scipy.sparse.coo_array((np.ones(within.sum()), (subjects[within], objects[within])), (size, size))
    webs = scipy.sparse.csgraph.connected_components(edges, directed=False)[1].astype(np.int64)
    ends, others = np.append(subjects, objects), np.append(objects, subjects)
    touching = distinct((webs[ends] << 32 | others)[inner[ends] & wholes[others]]) >> 32
    around_one = (np.bincount(touching, minlength=size) == 1) & (np.bincount(webs, untyped, size) <= untyped.sum() / 4)
    return bool(around_one[webs[untyped]].sum() > _MOST * untyped.sum())
