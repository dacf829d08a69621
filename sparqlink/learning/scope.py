"""Which resources of two graphs are to be linked."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from sparqlink.errors import SparqlinkError
from sparqlink.execution import Execution
from sparqlink.formats.names import named_node
from sparqlink.learning.matching import Pair, find_anchors
from sparqlink.learning.profiles import Contents, Profile
from sparqlink.learning.truth import Link
from sparqlink.prefixes import expanded

_NEARLY_ALL = 0.95


class Scope(NamedTuple):
    source: Profile
    target: Profile
    anchors: list[Pair]
    excluded: tuple[tuple[str, ...], tuple[str, ...]]
    unshared: bool
    """As in a rule."""


def choose_scope(
    contents: tuple[Contents, Contents], types: tuple[str | None, str | None], links: list[Link], execution: Execution
) -> Scope:
    """A side is the class given; else the smallest that holds nearly all the known links, or without any the anchors.

    If none does, it is every resource but the parts of others.
    """
    given = [None if type is None else named_node(expanded(type), "a class").value for type in types]
    for end, side in enumerate(contents):
        given[end] = given[end] or _common_class(side, [link[end] for link in links if link[end] in side.resources])
    scope = _scope(contents, given, links, execution)
    found = [
        given[end] or _common_class(side.contents, [side.resources[pair[end]] for pair in scope.anchors])
        for end, side in enumerate((scope.source, scope.target))
    ]
    if contents[0] is contents[1] and not any(types) and found[0] != found[1]:
        found = [None, None]
    return scope if found == given or links else _scope(contents, found, links, execution)


def _scope(
    contents: tuple[Contents, Contents], types: Sequence[str | None], links: list[Link], execution: Execution
) -> Scope:
    known = {iri for link in links for iri in link}
    shared = set() if contents[0] is contents[1] else contents[0].resources & contents[1].resources
    members = [side.members(type) for side, type in zip(contents, types, strict=True)]
    if shared & known or not any(shared & each for each in members):  # a known link shows that equal IRIs mean nothing
        shared = set()
    excluded = [() if type else _parts(side, known) for side, type in zip(contents, types, strict=True)]
    source, target = (
        side.profile(type, frozenset(shared.union(*(_members(side, name) for name in names))))
        for side, type, names in zip(contents, types, excluded, strict=True)
    )
    for side in (source, target):
        if not side.resources:
            cause = "has the same IRI in both graphs, and so is matched already" if shared else "is a blank node"
            raise SparqlinkError(f"each resource of <{side.contents.graph}> that could be linked {cause}")
    return Scope(source, target, find_anchors(source, target, execution), (excluded[0], excluded[1]), bool(shared))


def _common_class(side: Contents, examples: list[str]) -> str | None:
    held = {name: sum(iri in members for iri in examples) for name, members in side.classes.items()}
    usual = [name for name in held if examples and held[name] >= _NEARLY_ALL * len(examples)]
    return min(usual, key=lambda name: (len(side.classes[name]), name), default=None)


def _members(side: Contents, name: str) -> set[str]:
    return side.members(name) if name else side.resources.difference(*side.classes.values())


def _parts(side: Contents, known: set[str]) -> tuple[str, ...]:
    """The classes, such as addresses, whose members each belong to one resource of another class, or only to parts."""
    owners: dict[str, set[str]] = defaultdict(set)
    for subject, steps in side.steps.items():
        for _, value in steps:
            owners[value].add(subject)
    classes = {name: _members(side, name) for name in ["", *sorted(side.classes)]}
    open_classes = {name: members for name, members in classes.items() if members.isdisjoint(known)}
    names: list[str] = []
    parts: set[str] = set()

    def is_part(resource: str, peers: set[str]) -> bool:
        held_by = owners[resource]
        return bool(held_by) and held_by.isdisjoint(peers) and (len(held_by) == 1 or held_by <= parts)

    while new := [
        name
        for name, members in open_classes.items()
        if members and sum(is_part(each, members) for each in members) >= _NEARLY_ALL * len(members)
    ]:
        names += new
        parts.update(*map(open_classes.pop, new))
    described = any(side.own_values(each, "literals", ()) for each in side.resources - parts)
    return tuple(names) if described else ()
