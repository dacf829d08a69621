"""Look at one entity of a job, and split it."""

from collections.abc import Callable, Iterable

import pyoxigraph as ox

from sparqlink.errors import SparqlinkError
from sparqlink.formats.names import named_node
from sparqlink.jobs.deciding import Effect, decide_all
from sparqlink.jobs.format import Graphs
from sparqlink.jobs.graphs.catalog import known_job
from sparqlink.jobs.graphs.records import Record, subjects
from sparqlink.jobs.results import Results
from sparqlink.sparql.engine import Engine

_MOST_PAIRS = 10_000


def members(engine: Engine, graph: str, iri: str) -> tuple[str, list[str]]:
    """The entity that an IRI names or belongs to, and its members. A resource that is in none is its own entity.

    A retired identifier leads to the entity that has replaced it, and of several to the largest.
    """
    with engine.reading() as store:
        graphs = Graphs.of(known_job(store, graph))
        waiting, seen, found = [named_node(iri, "a resource").value], set(), []
        while waiting:
            seen.add(name := waiting.pop())
            if heirs := Record(store, graphs.provenance, name).all("dcterms:isReplacedBy"):
                waiting += set(heirs) - seen
                continue
            entity = Record(store, graphs.clusters, name).get("link:entity", name)
            found.append((entity, subjects(store, graphs.clusters, "link:entity", ox.NamedNode(entity)) or [entity]))
    return min(found, key=lambda each: (-len(each[1]), each[1]), default=(iri, [iri]))


def split_entity(
    engine: Engine, graph: str, leaving: Iterable[str], check: Callable[[Effect], None] | None = None
) -> list[tuple[str, str]]:
    """Take some members out of their entity, by rejecting each one's pair with each that stays, and give these pairs.

    So no later record can join them again. In a huge entity, those are the pairs that were found and as many others
    as `_MOST_PAIRS` allows. `check` is that of `decide_all`.
    """
    out = {named_node(iri, "a member").value for iri in leaving}
    if not out:
        raise SparqlinkError("name the members to take out of their entity")
    with engine.reading():
        results = Results.of_job(engine, graph)
        entity, together = members(engine, graph, min(out))
        if strangers := out.difference(together):
            raise SparqlinkError(f"<{min(strangers)}> is no member of the entity <{entity}>")
        if not (staying := set(together) - out):
            raise SparqlinkError(f"no member of the entity <{entity}> would stay: name only those that do not belong")
        # A pair that is no link could take the place of a rejected one.
        pairs = set(filter(staying.intersection, results.pairs.around(out).iris()))
    others = sorted(staying)[: max(_MOST_PAIRS // len(out), 1)]
    pairs |= {(a, b) for a in out for b in others if (b, a) not in pairs}
    rejected = sorted(pair for pair in pairs if pair[::-1] not in pairs or pair < pair[::-1])
    decide_all(engine, graph, [(*pair, "reject") for pair in rejected], overrule=True, check=check)
    return rejected
