"""The requests that the server answers in its own process, where they need no checkpoint after a write.

Their form bounds their work, whatever the data: they read one triple pattern, and compare it only with constants.
"""

from sparqlink.errors import SparqlinkError
from sparqlink.execute.plan import operators
from sparqlink.execution import Execution
from sparqlink.sparql.calls import link_name
from sparqlink.sparql.planning.planner import plan_request
from sparqlink.sparql.request import read_request
from sparqlink.sparql.syntax.parse import parse
from sparqlink.sparql.syntax.scope import mentioned
from sparqlink.sparql.syntax.tree import Node, bare

_LONGEST_QUERY = 2_000
_LONGEST_UPDATE = 100_000
_MOST_CLAUSES = 20
_ANY_BASE = "http://localhost/"
_PATTERNS = {"request", "prologue", "group", "graph", "triples", "verb", "object", "var", "iri", "literal"}
_PLAIN = _PATTERNS | {"query", "projection", "limit"}
_SCORING = _PLAIN | {"filter", "bind", "alias", "brackets", "compare", "call", "builtin", "order_clause"}
_WRITING = _PATTERNS | {"operation", "dataset", "optional", "graphs", "template"}
_CLEANERS = ("LCASE", "UCASE", "STR")


def is_lookup(text: str, execution: Execution) -> bool:
    """Tell whether a query streams one pattern's triples, or looks up a constant in an index of them."""
    try:
        if len(text) > _LONGEST_QUERY:
            return False
        tree = parse(text, base_iri=_ANY_BASE)
        nodes = list(tree.walk())
        kinds = {node.kind for node in nodes}
        if not _reads_one_pattern(nodes) or tree.children[-1].value not in ("select", "ask"):
            return False
        if any(node.kind == "projection" and node.value for node in nodes):  # DISTINCT holds all rows
            return False
        return kinds <= _PLAIN or (kinds <= _SCORING and all(map(_is_simple, nodes)) and _is_indexed(text, execution))
    except SparqlinkError:
        return False


def is_direct_update(text: str) -> bool:
    """Tell whether an update has nothing to work out: it names its triples or graphs, or edits one resource."""
    try:
        operations = (
            parse(text, update=True, base_iri=_ANY_BASE).all("operation") if len(text) < _LONGEST_UPDATE else []
        )
    except SparqlinkError:
        return False
    edits = [operation for operation in operations if operation.value in ("modify", "delete where", "load")]
    return bool(operations) and len(edits) <= _MOST_CLAUSES and all(map(_is_simple_edit, edits))


def _is_simple_edit(operation: Node) -> bool:
    if operation.value == "load":
        return False
    nodes = list(operation.children[-1].walk())
    if not ({node.kind for node in nodes} <= _WRITING and _reads_one_pattern(nodes)):
        return False
    subjects = [node.children[0].kind for node in nodes if node.kind == "triples"]
    templates = sum(node.kind == "object" for node in operation.walk())
    return operation.value == "delete where" or (subjects == ["iri"] and templates <= _MOST_CLAUSES)


def _reads_one_pattern(nodes: list[Node]) -> bool:
    """A variable that stands twice in the pattern would have Oxigraph scan without giving rows, and so without end."""
    graphs = [node.children[0] for node in nodes if node.kind == "graph"]
    terms = [term for node in nodes if node.kind == "triples" for term in node.walk()]
    names = [term.value for term in (*graphs, *terms) if term.kind == "var"]
    patterns = sum(node.kind == "object" for node in nodes)
    return len(graphs) <= patterns <= 1 and len(names) == len(set(names))


def _is_simple(node: Node) -> bool:
    """Allow the measures and the cleaners, and an order by scores. Oxigraph's sort can crash on other numbers."""
    match node.kind:
        case "builtin":
            return node.value in _CLEANERS
        case "call":
            return link_name(node) is not None and len(list(filter(mentioned, node.children))) <= 1
        case "query":
            scores = {each.children[1].value for each in node.walk() if each.kind in ("bind", "alias")}
            keys = [bare(key) for clause in node.all("order_clause") for key in clause.children]
            return all(key.kind == "call" or (key.kind == "var" and key.value in scores) for key in keys)
        case "bind" | "alias":
            return bare(node.children[0]).kind == "call"
    return True


def _is_indexed(text: str, execution: Execution) -> bool:
    """Tell whether our own executor gives the rows, which can be stopped between its steps."""
    request = read_request(text)
    plans = list(plan_request(request, {"prefixes": request.prefixes}, execution.max_pairs).values())
    if len(plans) != 1 or plans[0].unindexed or not isinstance(plans[0].result, operators.Operator):
        return False
    return any(isinstance(operator, operators.SimilarityJoin) for operator in operators.walk(plans[0].result))
