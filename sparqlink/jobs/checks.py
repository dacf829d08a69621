"""What a run refuses to write, and what it warns of, once it knows its results."""

from itertools import chain

import numpy as np
import pyoxigraph as ox

from sparqlink.errors import counted
from sparqlink.execution import Execution
from sparqlink.jobs.format import Graphs
from sparqlink.jobs.graphs.catalog import GUARDED_FROM, edited_graph, foreign_data, mass_removal
from sparqlink.jobs.graphs.decisions import undescribed
from sparqlink.jobs.graphs.stored import Stored
from sparqlink.jobs.job import Job
from sparqlink.jobs.revision import Revision
from sparqlink.jobs.selection.clusters import report_large
from sparqlink.jobs.selection.entities import rejected_within
from sparqlink.jobs.selection.pairs import DECIDED, FOUND, LINKED, REVIEW, TIED, Pairs
from sparqlink.sparql.engine import Engine
from sparqlink.storage.graphs import CATALOG
from sparqlink.storage.transaction import Transaction


def guard_edits(transaction: Transaction, stored: Stored, removes: bool, checksum: int, force: bool) -> None:
    """Refuse to lose what something else wrote to the job's graphs, or with `force` remove it."""
    graphs, linkset = Graphs.of(stored.graph), stored.linkset
    if removes and linkset is None:
        raise foreign_data(graphs.links)
    if removes and linkset and (stored.strangers.get(graphs.links) or checksum != linkset.checksum):
        if not force:
            raise edited_graph(graphs.links, "accept or reject pairs with `sparqlink decide` instead")
        transaction.delete_where(graphs.links, f"?p != <{linkset.policy.predicate}> || !isIRI(?s) || !isIRI(?o)")
    for graph in filter(stored.strangers.get, (graphs.scores, graphs.review)):
        if not force:
            raise edited_graph(graph, "keep your own triples in another graph")
        transaction.delete_where(graph, "true")


def guard_removal(job: Job, links: int, removed: int, execution: Execution, *, dry_run: bool) -> None:
    if links > GUARDED_FROM and 2 * removed > links:
        what = f"remove {removed:,} of the {links:,} links in <{job.graph}>"
        mass_removal(what, "a cut-off input or a mistake in the query", execution, dry_run=dry_run)


def warn_of_results(engine: Engine, job: Job, revision: Revision, execution: Execution) -> None:
    """These warnings concern all of the pairs, also after an incremental run."""
    pairs = revision.pairs
    for warning in report_large(
        revision.entities if job.clusters == "strong" else revision.clusters, job.large_cluster
    ):
        execution.warn(warning)
    if job.clusters and (joined := rejected_within(pairs, revision.entities).iris()):
        source, target = min(joined)
        execution.warn(
            f"accepted pairs put both ends of {counted(len(joined), 'rejected pair')} into one entity, such as "
            f"<{source}> <{target}>: undo one of the decisions that contradict each other"
        )
    if ties := pairs.count(TIED):
        execution.warn(
            f"{counted(ties, 'link')} {'has' if ties == 1 else 'have'} a rival with an equal score, and in a tie the "
            "smaller IRI wins: margin = 0 sends such pairs to review"
        )
    if job.margin is not None and not job.policy.has_rivals:
        execution.warn("margin has no effect, since no pairs are rivals under many-to-many: set a cardinality")
    if job.accept is not None and not pairs.count(LINKED):
        best = np.fmax.reduce(pairs.having(REVIEW).score, initial=-np.inf)
        if -np.inf < best < job.accept:
            execution.warn(f"no pair reaches accept = {job.accept:g}: the best score is {best:g}")
    if orphans := _orphaned_decisions(engine, job, pairs):
        execution.warn(
            f"{counted(len(orphans), 'decision')} {'names' if len(orphans) == 1 else 'name'} a resource that is not in "
            f"the graphs that the query reads, such as <{min(orphans)}>: `sparqlink review --decided` lists them, to "
            "undo any whose IRI is mistyped"
        )


def _orphaned_decisions(engine: Engine, job: Job, pairs: Pairs) -> list[str]:
    """For each decision that names a resource of which the query's graphs say nothing, give that resource."""
    read, own = job.outline.graphs, {CATALOG, *Graphs.of(job.graph)}
    if job.outline.fetches or read == frozenset():
        return []
    with engine.reading() as store:

        def is_known(iri: str) -> bool:
            node = ox.NamedNode(iri)
            quads = chain(store.quads_for_pattern(node, None, None), store.quads_for_pattern(None, None, node))
            graphs = (getattr(quad.graph_name, "value", "") for quad in quads)
            return any(graph not in own and (read is None or graph in read) for graph in graphs)

        unknown = {iri for iri in undescribed(store, job.graph) if not is_known(iri)}
    decided = pairs.having(DECIDED) if unknown else Pairs.of(pairs.resources)
    return [min(unknown & {*ends}) for ends in decided.take(~decided.has(FOUND)).iris() if unknown & {*ends}]
