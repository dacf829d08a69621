"""Check sides that use the same IRIs. An IRI that names one thing needs no link, and one that names two is refused."""

from dataclasses import replace

import numpy as np
import pyoxigraph as ox
from rapidfuzz import fuzz

from sparqlink.errors import SparqlinkError, counted
from sparqlink.execution import Execution
from sparqlink.formats.tables.record import TableRecord
from sparqlink.jobs.job import Job
from sparqlink.jobs.labels import label_of
from sparqlink.jobs.selection.pairs import Pairs
from sparqlink.measures.cleaners import fold
from sparqlink.sparql.engine import Engine
from sparqlink.storage.triples import ends

_SAMPLE = 100


def check_sides(
    engine: Engine, job: Job, found: Pairs, reflexive: Pairs, execution: Execution, *, whole: bool
) -> Pairs:
    """Give the pairs to select among. Between two graphs, a resource's pair with itself competes with its others."""
    sources, targets = sides = job.side_graphs
    if not (sources and targets and sources.isdisjoint(targets)):
        return found
    pairs, graphs = Pairs.concat([found, reflexive]), f"<{min(sources)}> and <{min(targets)}>"
    at_both_ends = replace(pairs, target=pairs.source).resources_of(slice(None))
    at_both_ends &= replace(pairs, source=pairs.target).resources_of(slice(None))
    sample = pairs.take(np.flatnonzero(at_both_ends[pairs.source]) if at_both_ends.any() else np.arange(len(pairs)))
    sample = sample.take(np.arange(0, len(sample), len(sample) // _SAMPLE + 1))
    if iri := _shared_row(engine, sides, sample):
        raise SparqlinkError(
            f"the tables of {graphs} each have a row <{iri}>, and their links would be lost or confused: give each "
            'table a `base` of its own or `id = false`, or, if such rows are one thing, the type "iri" for its id'
        )
    if whole and job.policy.symmetric and at_both_ends.any() and (clash := _clash(engine, sides, sample)):
        raise SparqlinkError(f"{graphs} use the same IRIs for different things, {clash}: rename those of one graph")
    if len(reflexive):
        same = f"{counted(len(reflexive), 'resource')} such as <{min(reflexive.iris())[0]}>"
        execution.warn(f"{graphs} have {same} under one IRI, which needs no link")
    return pairs


def _shared_row(engine: Engine, sides: tuple[set[str], set[str]], sample: Pairs) -> str | None:
    """Find an IRI that names a row on each side, unless a table's ids were declared to be IRIs."""
    readings = [[each for graph in side for each in TableRecord.of(engine, graph).readings] for side in sides]
    if not all(readings) or any(each.ids_are_iris for side in readings for each in side):
        return None
    iris = sorted({iri for pair in sample.iris() for iri in pair})
    terms = [f"<{iri}>" for iri in iris if sum(any(each.id_of(iri) for each in side) for side in readings) != 1]
    for side in sides if terms else ():
        subjects = [ends(table)[0] for graph in side for table in engine.graph(graph).triples().values()]
        terms = sorted({term for each in subjects for term in each.take(np.flatnonzero(each.among(terms))).tolist()})
    return terms[0][1:-1] if terms else None


def _clash(engine: Engine, sides: tuple[set[str], set[str]], sample: Pairs) -> str | None:
    """Give an example if most of the sample's sources match another IRI, and have another name on the other side."""
    clashes = []
    for iri in (source for source, target in sample.iris() if source != target):
        quads = ([quad for graph in side for quad in engine.graph(graph).about(ox.NamedNode(iri))] for side in sides)
        first, second = (label_of(each, guess=True) for each in quads)
        if first and second and fuzz.token_set_ratio(fold(first), fold(second)) < 70:
            clashes.append(f"such as <{iri}> for {first!r} and {second!r}")
    return min(clashes) if 2 * len(clashes) > len(sample) else None
