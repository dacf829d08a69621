"""Give an update's operations the dataset that the SPARQL protocol's `using-graph-uri` parameters name."""

from collections.abc import Sequence

import pyoxigraph as ox

from sparqlink.errors import QueryError
from sparqlink.sparql.request import Request
from sparqlink.sparql.syntax.tree import Node


def with_using(request: Request, default: Sequence[str], named: Sequence[str]) -> str:
    try:
        clauses = [f" USING {ox.NamedNode(iri)}" for iri in default] + [
            f" USING NAMED {ox.NamedNode(iri)}" for iri in named
        ]
    except ValueError as error:
        raise QueryError(f"a graph to use is not an IRI: {error}") from None

    def change(operation: Node) -> Node:
        if operation.kind != "operation" or operation.value not in ("modify", "delete where"):
            return operation
        if operation.first("dataset"):
            raise QueryError("the update has USING or WITH, and its request names graphs too: leave out one of them")
        templates = "".join(f" {'INSERT' if t.value == 'insert' else 'DELETE'} {t}" for t in operation.all("template"))
        return Node("text", [f"{templates}{''.join(clauses)} WHERE {operation.children[-1]}"])

    return str(request.tree.map(change))
