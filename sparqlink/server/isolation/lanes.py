"""Which processes a query goes to. Lookups have their own, so that a query which is killed takes no index with it."""

import os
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
    width: int = max(2, os.cpu_count() or 1)
    """How many of its processes may be busy with quick or equal work before a request waits for one of them."""
    work: str = ""
    """Is equal for queries that need the same columns and indexes, and empty where that is not known."""


def lane_of(query: str) -> Lane:
    if len(query) > _LONGEST_LOOKUP:
        return Lane(work=query)
    lane = _lane_of_shape(_CONSTANT.sub(lambda found: "<a:>" if found[0][0] == "<" else '""', query))
    return lane if lane.work else lane._replace(work=query)


@lru_cache(256)
def _lane_of_shape(shape: str) -> Lane:
    """A lookup has patterns about one subject."""
    try:
        tree = parse(shape)
    except SparqlinkError:
        return Lane()
    if len({str(node.children[0]) for node in tree.walk() if node.kind == "triples"}) != 1:
        return Lane()
    return Lane("fuzzy lookups", 1, shape) if "call" in kinds(tree) else Lane("exact lookups")
