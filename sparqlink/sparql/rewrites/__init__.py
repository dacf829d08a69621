"""Rewrites: each turns a piece of a query into one with the same rows, in a form that the planner can use."""

from collections.abc import Callable

from sparqlink.sparql.rewrites.flatten import flatten_groups, push_filters
from sparqlink.sparql.rewrites.having import filter_before_having
from sparqlink.sparql.rewrites.hoist import hoist_scores
from sparqlink.sparql.rewrites.inline import inline_binds
from sparqlink.sparql.rewrites.lateral import filter_laterals
from sparqlink.sparql.rewrites.normalize import normalize
from sparqlink.sparql.rewrites.parameters import parameterize
from sparqlink.sparql.rewrites.setting import Setting
from sparqlink.sparql.syntax.tree import Node

REWRITES: tuple[tuple[str, Callable[[Node, Setting], Node]], ...] = (
    ("request", parameterize),
    ("request", normalize),
    ("request", hoist_scores),
    ("query", filter_before_having),
    ("group", flatten_groups),
    ("group", filter_laterals),
    ("group", inline_binds),
    ("group", push_filters),
)
"""In their order, each with what it applies to: a whole query or operation, each query and subquery, or a group."""


def rewrite(level: str, node: Node, setting: Setting) -> Node:
    """Apply the rewrites of one level. The planner asks at each query and group, also at those that it makes."""
    for applies_to, change in REWRITES:
        node = change(node, setting) if applies_to == level else node
    return node
