"""A request with all that says how to answer it, and what may be left of it for Oxigraph."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from sparqlink.execution import Execution
from sparqlink.sparql.request import Request

if TYPE_CHECKING:
    from sparqlink.execute.plan.explain import Explanation


class Work(NamedTuple):
    """One query or update that is to be run."""

    request: Request
    options: Mapping[str, Any]
    """pyoxigraph's, with our prefixes added."""
    execution: Execution
    explanation: Explanation | None = None
    """To be filled in, if someone asked for one."""
    only: tuple[str, Collection[str]] | None = None
    """A variable and some terms. Rows in which it has another value may be left out."""


class Remainder(NamedTuple):
    """A text with the same effect as a request, whose joins are done, and pyoxigraph's options for it."""

    text: str
    options: Mapping[str, Any]
