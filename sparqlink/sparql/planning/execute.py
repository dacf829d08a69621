"""The way in: a request and a store go in, and what is left for Oxigraph to do comes out."""

from collections.abc import Mapping
from typing import Any

import pyoxigraph as ox

from sparqlink.errors import SparqlinkError
from sparqlink.execution import Execution
from sparqlink.indexes import INDEX_NAMES
from sparqlink.sparql.cache import SideCache
from sparqlink.sparql.planning.answer import stream
from sparqlink.sparql.planning.context import Context
from sparqlink.sparql.planning.planner import plan
from sparqlink.sparql.report import Plan
from sparqlink.sparql.request import Request, check_syntax
from sparqlink.sparql.rows.splice import spell_out
from sparqlink.sparql.syntax import footprint
from sparqlink.sparql.syntax.scope import has_links
from sparqlink.sparql.syntax.tree import Node
from sparqlink.storage.changes import Place, overlap


def rewrite(
    request: Request,
    store: ox.Store,
    options: Mapping[str, Any],
    execution: Execution,
    cache: SideCache | None,
    report: Plan | None = None,
) -> str | ox.QuerySolutions:
    """A text with the same effect, whose joins are done; or the solutions themselves, if nothing else is left to do.

    All sides of an update are read before any of it runs, since the whole update is one transaction.
    """
    if execution.index is not None and execution.index not in INDEX_NAMES:
        raise SparqlinkError(f"there is no index {execution.index!r}: choose one of {', '.join(INDEX_NAMES)}")
    check_syntax(request, options)
    for warning in request.warnings:
        execution.warn(warning)
    parts: list[str] = []
    written: set[Place] = set()
    for part in request.tree.parts:
        if isinstance(part, Node) and has_links(part):
            context = Context(store, request, part, dict(options), execution, cache, report)
            if overlap(written, footprint.reads(part)):
                context.blocked = "an earlier operation of the update may change its sides; send them separately"
            planned = plan(context)
            if planned is not part and (solutions := stream(context, planned)) is not None:
                return solutions
            parts.append(spell_out(planned, context.prefix, execution))
        else:
            parts.append(str(part))
        if isinstance(part, Node) and part.kind == "operation":
            written |= footprint.writes(part)
    return "".join(parts)
