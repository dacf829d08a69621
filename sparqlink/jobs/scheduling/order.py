"""The order in which several jobs run."""

from collections.abc import Iterable
from itertools import permutations

from sparqlink.errors import SparqlinkError
from sparqlink.jobs.format import Graphs
from sparqlink.jobs.graphs.catalog import check_apart
from sparqlink.jobs.job import Job


def in_order(jobs: Iterable[Job]) -> list[Job]:
    """Each after the jobs whose graphs it reads, and otherwise as given. Jobs that clash are refused."""
    waiting = list(jobs)
    for job, other in permutations(waiting, 2):
        _check_together(job, other)
    waiting.sort(key=lambda job: job.outline.graphs is None)  # one that may read any graph comes as late as it can
    ordered = []
    while waiting:
        ready = next((job for job in waiting if not any(reads(job, other) for other in waiting)), None)
        if ready is None:
            circle = ", ".join(f"<{job.graph}>" for job in waiting)
            raise SparqlinkError(f"among {circle}, jobs read each other's graphs, so none can run first")
        waiting.remove(ready)
        ordered.append(ready)
    return ordered


def reads(job: Job, other: Job) -> bool:
    """Whether a job's query names a graph that only the other job keeps up to date."""
    kept = {*Graphs.of(other.graph), *other.input_graphs}.difference(job.input_graphs)
    return job is not other and not kept.isdisjoint(job.outline.graphs or ())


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
