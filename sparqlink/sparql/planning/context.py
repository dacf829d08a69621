"""What the planning of one query or update operation has at hand, and what it has found so far."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import pyoxigraph as ox

from sparqlink.execute.plan.operators import Unindexed
from sparqlink.prefixes import unused_name
from sparqlink.sparql.constants import constant_value
from sparqlink.sparql.request import Request
from sparqlink.sparql.rewrites.setting import Setting
from sparqlink.sparql.syntax.footprint import DATASET_OPTIONS, dataset_of
from sparqlink.sparql.syntax.tree import Node


@dataclass
class Context:
    request: Request
    operation: Node
    prologue: str
    options: Mapping[str, Any]
    max_pairs: int
    blocked: str = ""
    """Why the store as it is now must not be read on the operation's behalf."""
    stops_early: bool = False
    """Whether the query at hand needs only its first rows, which Oxigraph finds without computing the others."""
    settled: set[Node] = field(default_factory=set)
    """The calls and equalities that a join has answered, or that will be counted and warned of."""
    reasons: dict[int, str] = field(default_factory=dict)
    """Why a call, by its place in the text, could not be indexed."""
    unindexed: list[Unindexed] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.prefix = unused_name("_link", self.request.source)
        self._numbers = count()
        aggregates = {function.value for function in self.options.get("custom_aggregate_functions") or ()}
        self.setting = Setting(self.fresh, aggregates, self.request.parameters)
        self.dataset = dataset_of(self.operation)
        self.chosen_dataset = [
            (n, self.options[n]) for n in DATASET_OPTIONS if self.options.get(n) not in (None, False)
        ]
        """The options by which the caller has put other graphs in their place."""

    def fresh(self) -> str:
        return f"{self.prefix}{next(self._numbers)}"

    def constant(self, expression: Node) -> ox.Literal | None:
        """The value of an expression without variables, if it is a literal."""
        request = self.request
        return constant_value(self.prologue, str(expression), tuple(request.prefixes.items()), request.base_iri)

    def warn(self, node: Node, message: str) -> None:
        self.warnings.append(f"line {self.request.line(node)}: {message}")
