"""Which rows of a query a write can change.

Take a selected variable that every row binds, and that is the subject of some patterns. If those patterns' triples
change only for certain subjects, then only rows with one of those subjects in that variable change. That fails once
rows are counted, paged or merged across subjects, or a pattern is matched where the variable may be unbound.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

from sparqlink.sparql.planning.context import Context
from sparqlink.sparql.planning.sides import places_read, subjects_pattern
from sparqlink.sparql.request import Request
from sparqlink.sparql.rewrites import rewrite
from sparqlink.sparql.rewrites.flatten import flatten
from sparqlink.sparql.syntax import footprint
from sparqlink.sparql.syntax.scope import NONE, STEPS, certain, kinds, repeatable
from sparqlink.sparql.syntax.tree import Node, bare
from sparqlink.storage.changes import ChangeLog, Place


@dataclass(frozen=True)
class Locality:
    subjects: dict[str, tuple[str, set[Place]]]
    """For each such variable as it is selected, its name in the patterns and the places that these read."""
    elsewhere: set[Place]
    """All other places that the query reads. A write to one of them may change any row."""
    corpora: set[Place]


Reweighed = Callable[[Collection[str]], Mapping[str, Collection[str]] | str]
"""From some variables to their subjects whose scores an edit of a corpus has changed, or to why any row may have."""


def changed_subjects(
    request: Request, changes: ChangeLog, version: int, reweighed: Reweighed
) -> dict[str, tuple[str, frozenset[str]]] | str:
    """For each selected variable whose subjects have been written since a version, its name in the patterns and those
    subjects. Or why any row may have changed."""
    found = request.plans.get("locality") or request.plans.setdefault("locality", _locality(request))
    if isinstance(found, str):
        return found
    if not changes.trusted:
        return "others may write the store unseen"
    if changes.written_since(version, found.elsewhere):
        return "triples have changed that the query does not read as properties of one of its selected resources"
    variables = [variable for variable, _ in found.subjects.values()]
    if isinstance(others := reweighed(variables) if changes.written_since(version, found.corpora) else {}, str):
        return others
    changed: dict[str, tuple[str, frozenset[str]]] = {}
    for name, (variable, places) in found.subjects.items():
        if (subjects := changes.since(version, places)) is None:
            return f"a write to the properties of ?{name} was too large or too general to tell its subjects"
        subjects = subjects.union(others.get(variable, ()))
        changed |= {name: (variable, subjects)} if subjects else {}
    return changed


def _locality(request: Request) -> Locality | str:
    context = Context(request, request.tree.children[-1], f"{request.tree.children[0]}\n", {}, 0)
    query = rewrite("request", context.operation, context.setting)
    if not repeatable(query):
        return "the query's answer depends on more than its graphs"
    if query.value != "select" or query.first("limit", "offset"):
        return "the query has a LIMIT or an OFFSET"
    head, where, keys = query.children[0], query.all("group")[0], query.first("group_clause")
    clauses = [child for child in query.children if child is not where]
    flat, selected = flatten(where), _selected(head)
    if keys or any("aggregate" in kinds(clause) for clause in clauses):
        grouped = {key.value for key in keys.all("var")} if keys else set()
        selected = {name: source for name, source in selected.items() if source in grouped}
    places: dict[str, set[Place]] = {source: set() for source in selected.values() if source in certain(where)}
    elsewhere: set[Place] = set()
    bound, unsure = NONE, set[str]()
    parts = [(element, element.kind in STEPS) for element in flat.elements]
    for part, waits in [*parts, *((node, True) for node in (*flat.conditions, *clauses))]:
        sure = bound if waits else certain(part)
        for pattern in (node for node in part.walk(("pattern",)) if node.kind == "pattern"):
            own = (_is_one_step(pattern) and _is_flat(part)) or pattern is subjects_pattern(part)
            if pattern.value in places and pattern.value in sure and own:
                places[pattern.value] |= places_read(context, pattern)
            else:
                elsewhere |= places_read(context, pattern)
                unsure.add(pattern.value)
        bound |= NONE if waits else certain(part)
    for name in unsure & places.keys():
        elsewhere |= places.pop(name)
    subjects = {name: (source, places[source]) for name, source in selected.items() if places.get(source)}
    return Locality(subjects, elsewhere, {(graph, None) for graph in footprint.corpora(query)})


def _selected(head: Node) -> dict[str, str]:
    """The selected variables that are one of the group's, with that one's name."""
    items = [(item.children[1], bare(item.children[0])) if item.children else (item, item) for item in head.children]
    return {name.value: source.value for name, source in items if source.kind == "var"}


def _is_one_step(pattern: Node) -> bool:
    """Whether it matches only triples of its own subject."""
    return not kinds(pattern) & {"path", "nested"} and "~" not in str(pattern.first("object"))


def _is_flat(part: Node) -> bool:
    """Whether each of its patterns is joined with the outer row, with no step in between that could hide a subject."""
    if part.kind not in ("pattern", "union", "group", "optional", "minus", "exists"):
        return False
    return not any(kinds(child) & {"query", "lateral", "minus", "optional", "exists"} for child in part.children)
