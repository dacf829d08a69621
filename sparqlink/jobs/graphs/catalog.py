"""Which job owns which graph."""

import pyoxigraph as ox

from sparqlink.engine import Engine
from sparqlink.errors import SparqlinkError
from sparqlink.formats.names import named_node
from sparqlink.jobs.format import CATALOG, FORMAT_VERSION, Graphs
from sparqlink.jobs.graphs.provenance import Linkset, read_runs
from sparqlink.jobs.graphs.records import Record, describe, is_empty, nodes, subjects, term
from sparqlink.jobs.graphs.transaction import Transaction
from sparqlink.jobs.job import Job
from sparqlink.messages import suggest


def owned_graphs(engine: Engine) -> dict[str, str]:
    """Each graph that only jobs should write, with words for what it is, such as "an input of the job <urn:x>"."""
    with engine.reading() as store:
        owned = {CATALOG: "the catalog of jobs"}
        for job in job_graphs(store):
            owned |= dict.fromkeys(Record(store, CATALOG, job).all("link:input"), f"an input of the job <{job}>")
            owned |= dict.fromkeys(Graphs.of(job), f"a companion graph of the job <{job}>")
            owned[job] = "the link graph of a job"
        return owned


def job_graphs(store: ox.Store) -> list[str]:
    return subjects(store, CATALOG, "rdf:type", term("link:Job"))


def known_job(store: ox.Store, graph: str) -> str:
    """The IRI of a job's graph, as a user gave it."""
    iri, known = named_node(graph, "the link graph").value, job_graphs(store)
    if iri not in known:
        advice = suggest(iri, known) if known else "run its job first"
        raise SparqlinkError(f"no job has run for the graph <{iri}>: {advice}")
    return iri


def check_claim(store: ox.Store, job: Job) -> None:
    """Refuse a job that would write where another job, or someone else, keeps data."""
    own = Graphs.of(job.graph)
    for other in job_graphs(store):
        if other != job.graph:
            check_apart(job, other, Record(store, CATALOG, other).all("link:input"))
    if Linkset.read(store, job.graph) is None:
        # Decisions may be there first, brought from another store.
        described = [] if read_runs(store, job.graph, 1) else [own.provenance]
        for graph in (*own.results, *described):
            if not is_empty(store, graph):
                raise foreign_data(graph)
    for graph in job.input_graphs:
        if not Record(store, CATALOG, graph).get("link:checksum") and not is_empty(store, graph):
            raise foreign_data(graph)


def check_apart(job: Job, other: str, other_inputs: list[str]) -> None:
    """Two jobs may share inputs, and nothing else."""
    own, theirs = set(Graphs.of(job.graph)), set(Graphs.of(other))
    if clashes := theirs.intersection([*own, *job.input_graphs]) or own.intersection(other_inputs):
        raise SparqlinkError(f"the graph <{min(clashes)}> belongs to the job <{other}>: choose another graph")


def foreign_data(graph: str) -> SparqlinkError:
    return SparqlinkError(
        f"the graph <{graph}> holds data that this job did not write, and a run would replace it: "
        f"choose another graph, or first remove that data with DROP GRAPH <{graph}>"
    )


def edited_graph(graph: str, advice: str) -> SparqlinkError:
    return SparqlinkError(
        f"the graph <{graph}> was changed by something other than its job, and a run could lose that change: "
        f"{advice}; --force (force=True) overwrites the graph"
    )


def register(transaction: Transaction, store: ox.Store, job: Job) -> None:
    if not Record(store, CATALOG, CATALOG):
        transaction.insert(CATALOG, describe(CATALOG, {"link:formatVersion": FORMAT_VERSION}))
    properties = {
        "rdf:type": term("link:Job"),
        "link:schedule": job.schedule,
        "link:timezone": job.timezone,
        "link:input": nodes(job.input_graphs),
    }
    transaction.replace(CATALOG, Record(store, CATALOG, job.graph).lines(*properties), describe(job.graph, properties))
