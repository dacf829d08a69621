"""What a query or update does, as far as its text tells."""

from collections.abc import Callable
from dataclasses import dataclass

from sparqlink.prefixes import LINK
from sparqlink.sparql.request import read_request
from sparqlink.sparql.syntax import footprint
from sparqlink.sparql.syntax.parse import UPDATES
from sparqlink.sparql.syntax.scanner import Lexer
from sparqlink.sparql.syntax.scope import fact, possible, repeatable
from sparqlink.sparql.syntax.tree import Node, bare
from sparqlink.storage.changes import Place


@dataclass(frozen=True)
class Outline:
    form: str
    """select, ask, construct, describe or update."""
    variables: tuple[str, ...]
    """What a SELECT projects, without the question marks."""
    graphs: frozenset[str] | None
    """The graphs it reads, with "" for the default graph; None where it may read any."""
    writes: frozenset[str] | None
    """The graphs it may write, in the same way."""
    fetches: tuple[str | None, ...]
    """The IRI of each SERVICE and LOAD; None for one given by a variable."""
    distances: frozenset[str]
    """The projected variables that are bound to a bare distance."""
    repeatable: bool
    """Whether the same graphs always give the same answer: no RAND, NOW, UUID, SERVICE or the like."""


def outline(text: str, *, update: bool = False, base_iri: str | None = None) -> Outline:
    """Raises for a text that cannot be read or is past the limits, and for a wrong `link:` call."""
    return _outline(read_request(text, update=update, base_iri=base_iri).tree)


@fact
def _outline(tree: Node) -> Outline:
    update = tree.first("query") is None
    operations = tree.all("query", "operation")
    form = "update" if update else operations[0].value
    variables = _projected(operations[0]) if form == "select" else ()
    remote = [node.children[0] for node in tree.walk() if node.kind == "service" or _is_load(node)]
    return Outline(
        form=form,
        variables=variables,
        graphs=_graphs(footprint.reads, operations),
        writes=_graphs(footprint.writes, tree.all("operation")),
        fetches=tuple(name.value if name.kind == "iri" else None for name in remote),
        distances=_distances(tree) & frozenset(variables),
        repeatable=repeatable(tree),
    )


def _graphs(places: Callable[[Node], set[Place]], operations: list[Node]) -> frozenset[str] | None:
    return footprint.graphs_of(set().union(*map(places, operations)))


def is_update(text: str) -> bool:
    """By the first keyword after the prologue, whether or not the rest is valid."""
    scanner = Lexer(text)
    while scanner.kind in ("name", "iri", "string") or scanner.token in ("PREFIX", "BASE", "VERSION"):
        scanner.take()
    return scanner.token in UPDATES


def _is_load(node: Node) -> bool:
    return node.kind == "operation" and node.value == "load"


def _projected(query: Node) -> tuple[str, ...]:
    items = query.children[0].children
    return tuple(name for item in items for name in possible(item)) or tuple(sorted(possible(query)))


def _distances(tree: Node) -> frozenset[str]:
    found: set[str] = set()

    def is_distance(expression: Node) -> bool:
        node = bare(expression)
        if node.kind == "call" and node.value.startswith(LINK):
            from sparqlink.measures import MEASURES

            measure = MEASURES.get(node.value.removeprefix(LINK))
            return measure is not None and measure.distance
        if node.kind == "aggregate" and node.value in ("MIN", "MAX", "AVG", "SAMPLE"):
            return any(map(is_distance, node.children))
        return node.kind == "var" and node.value in found

    definitions = [node.children for node in tree.walk() if node.kind in ("bind", "alias")]
    while more := {name.value for expression, name in definitions if is_distance(expression)} - found:
        found |= more
    return frozenset(found)
