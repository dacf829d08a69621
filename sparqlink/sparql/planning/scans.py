"""Read a large side from disk by scanning each of its properties once.

    { ?s :name ?a . ?s :lat ?x }
    { { SELECT * { ?s :name ?a } } { SELECT * { ?s :lat ?x } } }

Oxigraph answers the first with a seek for each subject and further property, and seeks get slower as a store grows.
It joins subqueries by hash. That is worse where one pattern, or a filter, leaves few subjects to seek.
"""

from collections.abc import Callable

from sparqlink.sparql.syntax.tree import Node, group

FEWEST_ROWS = 20_000
_MOST_ROWS = 4_000_000
"""Of all patterns together, since a hash table takes about 250 bytes a row."""
_MOST_UNEVEN = 3

Count = Callable[[Node, int], int]
"""How many rows a pattern has, or the limit if it has more."""


def as_scans(side: Node, count: Count) -> Node:
    """A group with the same rows. Only patterns on one subject that are followed by nothing but BINDs are changed."""
    patterns = side.all("pattern")
    rest = side.children[len(patterns) :]
    star = len(patterns) > 1 and len({pattern.value for pattern in patterns}) == 1 and all(map(_plain, patterns))
    if not star or any(element.kind != "bind" for element in rest) or not _large_and_even(patterns, count):
        return side
    return group([*(Node("text", [f"{{ SELECT * {{ {pattern} }} }}"]) for pattern in patterns), *rest])


def _plain(pattern: Node) -> bool:
    """A variable subject, an IRI as the predicate, a simple object, and no variable graph."""
    names = [node.children[0] for node in pattern.all("graph_name", "verb")]
    simple = not any(node.kind == "nested" for node in pattern.walk())
    return pattern.value is not None and simple and all(name.kind == "iri" for name in names)


def _large_and_even(patterns: list[Node], count: Count) -> bool:
    """The limit rises in steps, so that no pattern is counted far beyond the smallest."""
    limit = _MOST_UNEVEN * FEWEST_ROWS
    while True:
        counts = [count(pattern, limit) for pattern in patterns]
        if min(counts) < FEWEST_ROWS or max(counts) > _MOST_UNEVEN * min(counts) or sum(counts) > _MOST_ROWS:
            return False
        if max(counts) < limit:
            return True
        limit = _MOST_UNEVEN * min(counts) + 1 if min(counts) < limit else 20 * limit
