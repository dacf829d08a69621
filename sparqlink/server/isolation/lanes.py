"""Which processes a query goes to. Lookups have their own, so that a query which is killed takes no index with it."""

import re
from functools import lru_cache
from typing import NamedTuple

from sparqlink.errors import SparqlinkError
from sparqlink.sparql.syntax.parse import parse
from sparqlink.sparql.syntax.scope import kinds

_LONGEST_LOOKUP = 2_000
_CONSTANT = re.compile(r""""(?:[^"\\\n]|\\.)*+"|'(?:[^'\\\n]|\\.)*+'|<\w+:[^\s<>]*+>""")


class Lane(NamedTuple):
    """A group of processes. A query gives the same answer in any, so a wrong choice costs only time."""

    name: str = "general"
    shape: str | None = None
    """The text of a lookup that may need an index, without its constants."""


def lane_of(query: str) -> Lane:
    if len(query) > _LONGEST_LOOKUP:
        return Lane()
    return _lane_of_shape(_CONSTANT.sub(lambda found: "<a:>" if found[0][0] == "<" else '""', query))


@lru_cache(256)
def _lane_of_shape(shape: str) -> Lane:
    """A lookup has patterns about one subject."""
    try:
        tree = parse(shape)
    except SparqlinkError:
        return Lane()
    if len({str(node.children[0]) for node in tree.walk() if node.kind == "triples"}) != 1:
        return Lane()
    return Lane("fuzzy lookups", shape) if "call" in kinds(tree) else Lane("exact lookups")
