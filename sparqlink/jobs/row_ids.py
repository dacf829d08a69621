"""The pair that a person means, who may give a table's row by its id in place of its IRI."""

from numbers import Integral
from typing import Any

import pyoxigraph as ox

from sparqlink.errors import SparqlinkError
from sparqlink.formats.names import as_iri, is_prefixed_id, named_node
from sparqlink.formats.tables.reading import Reading
from sparqlink.formats.tables.record import TableRecord
from sparqlink.jobs.job import Job
from sparqlink.sparql.engine import Engine
from sparqlink.storage.graphs import has_match
from sparqlink.storage.store import Store

ROLES = ("the source", "the target")


def is_row_id(given: object) -> bool:
    if isinstance(given, str):
        return bool(given.strip()) and as_iri(given) is None and "://" not in given
    return isinstance(given, Integral) and not isinstance(given, bool)


def is_known(store: Store, iri: str) -> bool:
    """Whether any triple names the resource. A decision still does when the row has gone."""
    node = ox.NamedNode(iri)
    return has_match(store, node, None, None, None) or has_match(store, None, None, node, None)


def pair_iris(engine: Engine, job: Job, symmetric: bool, pair: tuple[Any, Any], *, strict: bool = False) -> list[str]:
    """Give the IRIs, in the order given. An id needs a side that is one graph, and if `strict` it must name a row.

    Under a symmetric predicate the ids are taken for those of the opposite sides, if more of them are found there.
    """
    ways = [job.side_graphs]
    if symmetric and any(map(_may_be_id, pair)) and all(len(graphs) == 1 for graphs in job.side_graphs):
        ways.append(job.side_graphs[::-1])
    with engine.reading() as store:
        found = [[_iri(engine, store, *each) for each in zip(pair, sides, ROLES, strict=True)] for sides in ways]
        iris = max(found, key=lambda way: sum(is_known(store, iri) for iri in way)) if found[1:] else found[0]
        for given, iri in zip(pair, iris, strict=True):
            if strict and is_row_id(given) and not is_known(store, iri):
                unknown = f"the store says nothing of <{iri}>"
                raise SparqlinkError(f"no row has the id {given!r}, and it is no IRI: {unknown}")
    return iris


def _may_be_id(given: object) -> bool:
    return is_row_id(given) or (isinstance(given, str) and is_prefixed_id(given))


def _iri(engine: Engine, store: Store, given: Any, graphs: set[str], role: str) -> str:
    """Name a row as the tables of its graph were read."""
    if len(graphs) != 1 or not _may_be_id(given):
        return named_node(given, role).value
    readings = TableRecord.of(engine, min(graphs)).readings or [Reading("", f"{min(graphs)}/", ids_are_iris=True)]
    iris = list(dict.fromkeys(reading.iri_of(str(given)) for reading in readings))
    known = [iri for iri in iris if is_known(store, iri)]
    if known[1:]:
        raise SparqlinkError(f"two tables have a row with the id {given!r}: give <{known[0]}> or <{known[1]}>")
    return known[0] if known else iris[0] if is_row_id(given) else named_node(given, role).value
