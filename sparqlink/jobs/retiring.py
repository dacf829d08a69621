"""Retire a job: take it out of the catalog, and drop the graphs that it wrote."""

import tomllib
from contextlib import suppress
from pathlib import Path

from sparqlink.errors import SparqlinkError
from sparqlink.formats.decoding import read_text
from sparqlink.formats.names import named_node
from sparqlink.jobs.backup import SAVED_JOBS
from sparqlink.jobs.format import Graphs
from sparqlink.jobs.graphs.catalog import job_graphs, known_job
from sparqlink.jobs.graphs.locks import graph_lock
from sparqlink.jobs.graphs.records import count
from sparqlink.sparql.engine import Engine
from sparqlink.storage.changes import Change
from sparqlink.storage.graphs import CATALOG


def retire(engine: Engine, graph: str, *, keep_decisions: bool = True) -> int:
    """Remove a job in one transaction, and give the number of its decisions. Its input graphs stay.

    Decisions that are kept hold again if the job comes back, and a later call can still drop them. A job file that a
    server has saved in the store's directory is removed too, or the next server would run it again.
    """
    graph = named_node(graph, "the link graph").value
    graphs, files = Graphs.of(graph), _saved_files(engine, graph)
    with graph_lock(engine, "run", graph), graph_lock(engine, "write", graph), engine.writing([]) as store:
        decisions = count(store, graphs.decisions, "link:decision")
        dropped = [] if keep_decisions else [graphs.decisions]
        if graph in job_graphs(store):  # otherwise, what its other graphs hold is not the job's
            dropped += [each for each in graphs if each != graphs.decisions]
        elif not (files or (decisions and dropped)):
            known_job(store, graph)
        for file in files:
            file.unlink(missing_ok=True)
        steps = [f"DELETE WHERE {{ GRAPH <{CATALOG}> {{ <{graph}> ?p ?o }} }}"]
        with engine.writing([Change(each) for each in (CATALOG, *dropped)]):
            store.update("; ".join([*steps, *(f"DROP SILENT GRAPH <{each}>" for each in dropped)]))
    return decisions


def _saved_files(engine: Engine, graph: str) -> list[Path]:
    found = []
    for file in (engine.path / SAVED_JOBS).glob("*.toml") if engine.path else ():
        with suppress(SparqlinkError, tomllib.TOMLDecodeError, KeyError):
            if named_node(tomllib.loads(read_text(file))["graph"]).value == graph:
                found.append(file)
    return found
