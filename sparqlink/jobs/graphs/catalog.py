"""The catalog: which job owns which graph, and which jobs can share a store."""

from collections.abc import Iterable
from itertools import permutations

from sparqlink.errors import SparqlinkError, suggest
from sparqlink.execution import Execution
from sparqlink.formats.names import named_node
from sparqlink.jobs.format import FORMAT_VERSION, Graphs
from sparqlink.jobs.graphs.provenance import Linkset, read_runs
from sparqlink.jobs.graphs.records import Record, describe, nodes, subjects, term
from sparqlink.jobs.job import Job
from sparqlink.sparql.engine import Engine
from sparqlink.storage.graphs import CATALOG, is_empty
from sparqlink.storage.store import Store
from sparqlink.storage.transaction import Transaction

GUARDED_FROM = 100
"""The links or triples from which a run may not remove more than half of a graph."""


def owned_graphs(engine: Engine) -> dict[str, str]:
    """Each graph that only jobs should write, with words for what it is, such as "an input of the job <urn:x>"."""
    with engine.reading() as store:
        owned = {CATALOG: "the catalog of jobs"}
        for job in job_graphs(store):
            owned |= dict.fromkeys(Record(store, CATALOG, job).all("link:input"), f"an input of the job <{job}>")
            owned |= dict.fromkeys(Graphs.of(job), f"a companion graph of the job <{job}>")
            owned[job] = "the link graph of a job"
        return owned


def job_graphs(store: Store) -> list[str]:
    """The link graph of each job that has run on a store."""
    return subjects(store, CATALOG, "rdf:type", term("link:Job"))


def written_graphs(store: Store) -> set[str]:
    """The catalog, and each job's link graph with its companions. None of them describes a resource."""
    return {CATALOG, *(graph for job in job_graphs(store) for graph in Graphs.of(job))}


def known_job(store: Store, graph: str) -> str:
    """The IRI of a job's graph, as a user gave it."""
    iri, known = named_node(graph, "the link graph").value, job_graphs(store)
    if iri not in known:
        advice = suggest(iri, known) if known else "run its job first"
        raise SparqlinkError(f"no job has run for the graph <{iri}>: {advice}")
    return iri


def check_claim(store: Store, job: Job) -> None:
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
        if Record(store, CATALOG, graph).get("link:sourceDigest") is None and not is_empty(store, graph):
            raise foreign_data(graph)


def check_apart(job: Job, other: str, other_inputs: list[str]) -> None:
    """Two jobs may share inputs, and nothing else."""
    own, theirs = set(Graphs.of(job.graph)), set(Graphs.of(other))
    if clashes := theirs.intersection([*own, *job.input_graphs]) or own.intersection(other_inputs):
        raise SparqlinkError(f"the graph <{min(clashes)}> belongs to the job <{other}>: choose another graph")


def in_order(jobs: Iterable[Job]) -> list[Job]:
    """The jobs, each after those whose graphs it reads, and otherwise as given. Jobs that clash are refused."""
    waiting = list(jobs)
    for job, other in permutations(waiting, 2):
        _check_together(job, other)
    waiting.sort(key=lambda job: job.outline.graphs is None)  # one that may read any graph comes as late as it can
    ordered = []
    while waiting:
        ready = next((job for job in waiting if not any(map(job.follows, waiting))), None)
        if ready is None:
            circle = ", ".join(f"<{job.graph}>" for job in waiting)
            raise SparqlinkError(f"among {circle}, jobs read each other's graphs, so none can run first")
        waiting.remove(ready)
        ordered.append(ready)
    return ordered


def _check_together(job: Job, other: Job) -> None:
    if job.graph == other.graph:
        raise SparqlinkError(f"two jobs have the graph <{job.graph}>: give each job a graph of its own")
    check_apart(job, other.graph, other.input_graphs)
    for graph in set(job.input_graphs).intersection(other.input_graphs):
        if job.source_key(graph) != other.source_key(graph):
            raise SparqlinkError(
                f"the jobs <{job.graph}> and <{other.graph}> fill the graph <{graph}> from different sources: "
                "declare the same source, or choose another graph"
            )


def not_run(graph: str) -> SparqlinkError:
    return SparqlinkError(f"the job <{graph}> has not completed a run yet: run it first")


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


def mass_removal(what: str, cause: str, execution: Execution, *, dry_run: bool) -> None:
    """Refuse a run that would remove most of a graph. A dry run only warns."""
    if dry_run:
        execution.warn(f"a real run would stop without --force: it would {what}")
        return
    mend = "--dry-run lists the links that would go, and --force (force=True) goes ahead"
    said = [*execution.warnings, *execution.skipped]
    raise SparqlinkError("; ".join([f"this run would {what}, which often means {cause}: {mend}", *said]))


def register(transaction: Transaction, store: Store, job: Job) -> None:
    """Enter a job in the catalog, or bring its entry up to date."""
    version = {"link:formatVersion": FORMAT_VERSION}
    transaction.replace(CATALOG, Record(store, CATALOG, CATALOG).lines(*version), describe(CATALOG, version))
    properties = {
        "rdf:type": term("link:Job"),
        "link:schedule": job.schedule,
        "link:timezone": job.timezone,
        "link:input": nodes(job.input_graphs),
    }
    transaction.replace(CATALOG, Record(store, CATALOG, job.graph).lines(*properties), describe(job.graph, properties))
