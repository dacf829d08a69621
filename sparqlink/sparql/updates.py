"""What an update may change, told before it runs: the graphs, the predicates and, if known, the subjects."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pyoxigraph as ox

from sparqlink.sparql.request import Request
from sparqlink.sparql.syntax import footprint
from sparqlink.sparql.syntax.scope import kinds, needs_planning, repeatable
from sparqlink.sparql.syntax.tree import Node
from sparqlink.storage.changes import MOST_SUBJECTS, Change, Place, overlap
from sparqlink.storage.store import Store

_MOST_DATA = 20_000_000
"""Characters of data that are worth parsing a second time."""


def changes_of_update(request: Request, store: Store, options: Mapping[str, Any], precise: bool) -> list[Change]:
    """The changes of all operations. Unless they are to be `precise`, no subjects are worked out."""
    changes: list[Change] = []
    prologue, written = "", set[Place]()
    for part in request.tree.children:
        if part.kind == "prologue":
            prologue += f"{part}\n"
            continue
        places, known = footprint.writes(part), None
        if precise:
            try:
                if part.value == "data":
                    known = _of_data(prologue, part, options)
                elif part.first("template") and not overlap(written, _read(part)):
                    known = _of_templates(prologue, part, store, options)
            except (SyntaxError, RuntimeError):  # the update itself will tell what is wrong
                known = None
        changes += [Change(*place) for place in places] if known is None else known
        written |= places
    return changes


def changes_of_quads(quads: Iterable[ox.Quad], graph: str = "") -> list[Change]:
    """The changes of adding or removing these quads, with `graph` in place of the default graph.

    A blank node gets another label in the store, so it stands for any subject.
    """
    found: defaultdict[Place, set[str]] = defaultdict(set)
    for quad in quads:
        name = quad.graph_name
        home = graph if isinstance(name, ox.DefaultGraph) else name.value if isinstance(name, ox.NamedNode) else None
        found[home, quad.predicate.value].add(str(quad.subject) if isinstance(quad.subject, ox.NamedNode) else "")
    return [Change(*place, None if "" in subjects else subjects) for place, subjects in found.items()]


def _of_data(prologue: str, operation: Node, options: Mapping[str, Any]) -> list[Change] | None:
    if operation.end - operation.start > _MOST_DATA:
        return None
    scratch = ox.Store()
    scratch.update(f"{prologue}INSERT DATA {operation.children[-1]}", **options)
    return changes_of_quads(scratch)


def _read(operation: Node) -> set[Place]:
    return footprint.writes(operation) if operation.value == "delete where" else footprint.reads(operation)


def _of_templates(prologue: str, operation: Node, store: Store, options: Mapping[str, Any]) -> list[Change] | None:
    """Constant subjects stand in the text. Those of variables are found by asking the WHERE clause beforehand."""
    _, _, using, default = footprint.dataset_of(operation)
    blocks = [block for template in operation.all("template") for block in _blocks(template, default)]
    if any(kinds(triples) & {"nested", "blank"} or "~" in str(triples) for _, triples in blocks):
        return None
    names = sorted({triples.children[0].value for _, triples in blocks if triples.children[0].kind == "var"})
    bound: set[str] | None = set()
    if names:
        if needs_planning(operation) or not repeatable(operation) or "query" in kinds(operation):
            return None  # the update might find other rows, as a subquery with a LIMIT or a SAMPLE may
        head = " ".join(f"?{name}" for name in names)
        text = f"{prologue}SELECT DISTINCT {head} {using}{operation.children[-1]} LIMIT {MOST_SUBJECTS + 1}"
        dataset: Any = {"default_graph": ox.NamedNode(default)} if default and not using else {}
        rows = list(store.query(text, **options, **dataset))  # type: ignore[arg-type]
        bound = None if len(rows) > MOST_SUBJECTS else {str(t) for row in rows for t in row if t is not None}
    return [
        Change(graph, predicate, bound if subject.kind == "var" else [f"<{subject.value}>"])
        for graph, triples in blocks
        for subject in triples.children[:1]
        for predicate in footprint.predicates(triples)
    ]


def _blocks(template: Node, graph: str | None) -> Iterator[tuple[str | None, Node]]:
    """Each subject's triples, with their graph."""
    for child in template.children:
        if child.kind == "graph":
            name, body = child.children
            yield from _blocks(body, name.value if name.kind == "iri" else None)
        else:
            yield graph, child
