"""The pair that a person means, who may give a table's row by its id in place of its IRI."""

from numbers import Integral
from typing import Any

import pyoxigraph as ox

from sparqlink.formats.names import as_iri, named_node, row_iri
from sparqlink.jobs.job import Job
from sparqlink.storage.graphs import has_match

ROLES = ("the source", "the target")


def is_row_id(given: object) -> bool:
    if isinstance(given, str):
        return bool(given.strip()) and as_iri(given) is None and "://" not in given
    return isinstance(given, Integral) and not isinstance(given, bool)


def is_known(store: ox.Store, iri: str) -> bool:
    """Whether any triple names the resource. A decision still does when the row has gone."""
    node = ox.NamedNode(iri)
    return has_match(store, node, None, None, None) or has_match(store, None, None, node, None)


def pair_iris(store: ox.Store, job: Job, symmetric: bool, pair: tuple[str | int, str | int]) -> list[str]:
    """The IRIs, in the order given. An id needs a side that is one graph.

    Under a symmetric predicate the ids are taken for those of the opposite sides, if more of them are found there.
    """
    ways = [job.side_graphs]
    if symmetric and all(len(graphs) == 1 for graphs in job.side_graphs):
        ways.append(job.side_graphs[::-1])
    found = [list(map(_iri, pair, sides, ROLES)) for sides in ways]
    return max(found, key=lambda iris: sum(is_known(store, iri) for iri in iris))


def _iri(given: Any, graphs: set[str], role: str) -> str:
    if is_row_id(given) and len(graphs) == 1:
        return row_iri(str(given), f"{min(graphs)}/")
    return named_node(given, role).value
