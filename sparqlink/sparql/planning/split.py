"""Part a group's elements into the two sides of a link condition, and the rest.

Joins may be reordered at will, so any parting gives the right rows: variables on both sides become keys. The
clustering below only seeks a *good* one, in which no side is itself a cross product. What can go wrong is moving
an element past an OPTIONAL, MINUS or BIND, and `_arrange` leaves in the rest whatever may not move.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, islice

from sparqlink.sparql.syntax.scanner import IRI, SPACE, STRING
from sparqlink.sparql.syntax.scope import NONE, STEPS, Names, certain, fact, kinds, mentioned, possible, union, volatile
from sparqlink.sparql.syntax.tree import Node

Halves = tuple[Names, Names]
"""The variables of the first and the second half of a call's arguments."""
_TERM = re.compile(rf"(?:{SPACE})({IRI}|{STRING}|[^\s#<\"']+)")
_SHORT_LIST = 60
"""Tokens, of which comments are none."""
_OF_ONE = ["iri", "verb", "iri"]


@dataclass(frozen=True)
class Split:
    """The group has the rows of the two sides joined, and then of the rest in its order."""

    sides: tuple[tuple[Node, ...], tuple[Node, ...]]
    rest: tuple[Node, ...]

    def hidden(self, side: int) -> Names:
        """The variables whose final value a row of this side does not tell."""
        return union(possible, (*self.sides[1 - side], *self.rest)) - union(certain, self.sides[side])


def split(elements: Sequence[Node], halves: Sequence[Halves], used: Names, defined: Names) -> Split | None:
    """Sides for the first of `halves`, which comes from a condition that mentions `used`; the others are hints.

    A half without variables, a constant, gets a side without elements. BINDs of `defined` variables stay in the rest.
    """
    clusters = _Clusters(elements)
    for pair in halves:
        clusters.seed(pair)
    seeds = [clusters.sources(half) for half in halves[0]]
    if not any(seeds) or (all(seeds) and clusters.owner[seeds[0][0]] == clusters.owner[seeds[1][0]]):
        return None
    sources = clusters.sources(used)
    # A lookup finds few rows, so what only adorns them is cheaper afterwards.
    late = [e for e in elements if e.kind == "bind" and (possible(e) <= defined or not all(seeds))]
    clusters.grow([i for i, element in enumerate(elements) if i in sources or not (element in late or _open(element))])
    clusters.absorb({clusters.owner[seed[0]] for seed in seeds if seed}, sources)
    owners = [clusters.owner[seed[0]] if seed else -1 for seed in seeds]
    wanted = [owners.index(owner) if (owner := clusters.owner.get(i)) in owners else None for i in range(len(elements))]
    described = [union(subjects, [elements[i] for i in seed]) for seed in seeds]
    for i, element in enumerate(elements):
        if wanted[i] is None and i in sources and _is_short_list(element):  # as a threshold, which may join either
            wanted[i] = 0
        elif element.kind in STEPS and volatile(element):  # it can only stay with all that comes before it
            wanted[i] = wanted[0] if i else 0
        elif i not in sources and _bridges(element) and all(_ties(element) & own for own in described):
            wanted[i] = None
    found = _arrange(elements, wanted)
    return None if any(map(unrelated, found.sides)) else found


def components(seeds: Sequence[Node], elements: Sequence[Node]) -> list[list[Node]]:
    """The sets of elements connected by variables that hold the seeds."""
    found: list[list[Node]] = []
    for seed in seeds:
        if not any(seed in component for component in found):
            component, names = [seed], _ties(seed)
            while more := [e for e in elements if e not in component and _ties(e) & names]:
                component += more
                names |= union(_ties, more)
            found.append(component)
    return found


def unrelated(elements: Sequence[Node]) -> bool:
    """Whether the elements hold a cross product."""
    return len(components([element for element in elements if reads(element)], elements)) > 1


def _is_short_list(element: Node) -> bool:
    """Whether it looks like a setting or a single resource: a few rows, which cannot blow a side up."""
    match element.kind:
        case "subplan":
            return bool(element.value.few)
        case "values":
            return sum(1 for _ in islice(_TERM.finditer(str(element)), _SHORT_LIST)) < _SHORT_LIST
        case "pattern":
            return [node.kind for node in element.walk(("graph_name", "object")) if node.kind != "graph_name"][
                1:4
            ] == _OF_ONE
        case "query":
            total = "aggregate" in kinds(element.children[0]) and not element.first("group_clause")
            return total or any(limit.value < 20 for limit in element.all("limit"))
    return False


def _bridges(element: Node) -> bool:
    """Whether it may relate each of one side's resources to very many of the other's, as `?s :in/^:in ?t` does."""
    return element.kind in ("union", "group") or (element.kind == "pattern" and "path" in kinds(element))


def reads(element: Node) -> bool:
    """Whether it may bring many rows of its own."""
    return element.kind not in STEPS and not _is_short_list(element)


@fact
def _ties(element: Node) -> Names:
    """The variables that tie an element to others. A graph's is too weak a tie: all its resources share it."""
    if element.kind == "pattern":
        return union(mentioned, [child for child in element.children if child.kind != "graph_name"])
    return mentioned(element)


@fact
def subjects(element: Node) -> Names:
    """The variables that are the subjects of its patterns."""
    return frozenset(node.value for node in element.walk(("pattern",)) if node.kind == "pattern" and node.value)


class _Clusters:
    """Elements by their places; `owner` gives the cluster of each that has one."""

    def __init__(self, elements: Sequence[Node]) -> None:
        self.elements = elements
        self.owner: dict[int, int] = {}
        self.apart: list[tuple[int, int]] = []

    def sources(self, names: Names) -> list[int]:
        """The elements that the variables get their values from, through any BINDs."""
        found: list[int] = []
        pending = sorted(names, reverse=True)
        while pending:
            name = pending.pop()
            binders = [i for i, element in enumerate(self.elements) if name in possible(element)]
            for i in [i for i in binders if name in certain(self.elements[i])][:1] or binders:
                if i not in found:
                    found.append(i)
                    pending += sorted(mentioned(self.elements[i])) if self.elements[i].kind == "bind" else []
        return found

    def seed(self, halves: Halves) -> None:
        left, right = map(self.sources, halves)
        for half in (left, right):
            for i in half:
                self.owner.setdefault(i, i)
                self._merge(half[0], i)
        if left and right and self.owner[left[0]] != self.owner[right[0]]:
            self.apart.append((left[0], right[0]))

    def grow(self, free: list[int]) -> None:
        """Take in neighbours ring by ring, by subjects before other variables, so that sides meet half way."""
        seeds = list(self.owner)
        for i, j in combinations(seeds, 2):
            if subjects(self.elements[i]) & subjects(self.elements[j]):
                self._merge(i, j)
        while ties := sorted(self._ties_to_clusters(free)):
            for weak, _, i, neighbour in ties:
                if weak == ties[0][0]:
                    self.owner.setdefault(i, self.owner[neighbour])
        joined = [i for i in self.owner if i in seeds or self.elements[i].kind not in STEPS]
        for name in sorted(union(_ties, self.elements)):
            sharing = {self.owner[i]: i for i in joined if name in _ties(self.elements[i])}
            if len(sharing) == 2:  # as a resource and its address; three would be sides with a common key
                self._merge(*sharing.values())

    def _ties_to_clusters(self, free: list[int]) -> Iterator[tuple[bool, bool, int, int]]:
        for i in free:
            for j in () if i in self.owner else self.owner:
                if shared := _ties(self.elements[i]) & _ties(self.elements[j]):
                    own = bool(shared & subjects(self.elements[i]))
                    yield not (own or shared & subjects(self.elements[j])), not own, i, j

    def absorb(self, sides: set[int], wanted: list[int]) -> None:
        """Merge other clusters that the condition reads into a side that they touch."""
        for i in wanted:
            if i in self.owner and self.owner[i] not in sides:
                names = union(_ties, [self.elements[j] for j, owner in self.owner.items() if owner == self.owner[i]])
                touched = [j for j, owner in self.owner.items() if owner in sides and _ties(self.elements[j]) & names]
                for j in touched:
                    if self.owner[i] not in sides:
                        self._merge(j, i)

    def _merge(self, kept: int, other: int) -> None:
        both = {self.owner[kept], self.owner[other]}
        if not any({self.owner[i], self.owner[j]} == both for i, j in self.apart):
            self.owner = {i: self.owner[kept] if owner in both else owner for i, owner in self.owner.items()}


def _open(element: Node) -> bool:
    """`?t ?p ?o` restricts nothing and multiplies the rows, so it is better matched after the join."""
    return [node.children[0].kind for node in element.all("verb", "object")] == ["var", "var"]


def _arrange(elements: Sequence[Node], wanted: list[int | None]) -> Split:
    sides: tuple[list[Node], list[Node]] = ([], [])
    rest: list[Node] = []
    barred = NONE  # what no later element may bind, if it is to pass the steps in the rest
    frozen = False  # whether none may pass them at all
    for place, (element, side) in enumerate(zip(elements, wanted, strict=True)):
        movable = side is not None and not frozen and not possible(element) & barred
        if movable and side is not None and element.kind in STEPS:
            outside = (*sides[1 - side], *rest)
            movable = mentioned(element) & union(possible, outside) <= union(certain, sides[side])
            movable &= not (outside and volatile(element)) and element.kind != "lateral"
        if movable and side is not None:
            sides[side].append(element)
            continue
        rest.append(element)
        if element.kind in STEPS:
            barred |= mentioned(element) - union(certain, elements[:place])
            frozen |= volatile(element) or element.kind == "lateral"
    return Split((tuple(sides[0]), tuple(sides[1])), tuple(rest))
