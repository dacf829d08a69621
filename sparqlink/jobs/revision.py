"""The step that runs and decisions share: select among a job's changed pairs, and write what that changes."""

from typing import NamedTuple

import numpy as np

from sparqlink.jobs.graphs.difference import Difference, write_clusters, write_pairs
from sparqlink.jobs.graphs.entities import Cause, Identifiers
from sparqlink.jobs.graphs.stored import Stored
from sparqlink.jobs.selection.clusters import find_clusters, revise_clusters
from sparqlink.jobs.selection.entities import find_entities
from sparqlink.jobs.selection.links import reselect_links, select_links
from sparqlink.jobs.selection.pairs import Pairs
from sparqlink.jobs.selection.policy import Policy
from sparqlink.measures.arrays import Mask
from sparqlink.sparql.engine import Engine
from sparqlink.storage.transaction import Transaction


class Revision(NamedTuple):
    """A job's results once its transaction is committed."""

    pairs: Pairs
    clusters: Pairs
    """Each member as a source, with its canonical resource as the target."""
    entities: Pairs
    """Each member as a source, with the smallest member of its entity as the target."""
    identifiers: Identifiers | None
    """Those of the entities, if all have been assigned."""
    difference: Difference

    def commit(self, engine: Engine, transaction: Transaction, stored: Stored) -> bool:
        """Write the transaction, and keep the results. False if they cannot be kept."""
        with engine.writing([]):
            kept = stored.commit(engine, transaction, self.pairs, self.clusters, self.entities)
            if kept and self.identifiers:
                self.identifiers.keep(engine)
        return kept


def revise(
    engine: Engine,
    transaction: Transaction,
    stored: Stored,
    pairs: Pairs,
    policy: Policy,
    touched: Mask | None,
    cause: Cause = "run",
    *,
    summed: bool = True,
) -> Revision:
    """Fill a transaction with the links, scores, review queue, clusters and entities that the pairs lead to.

    They differ from the stored pairs only between the `touched` resources. With None they may differ anywhere, and
    the policy may be another.
    """
    if touched is None:
        pairs = after = select_links(pairs, policy)
        before = stored.pairs
    else:
        pairs, touched = reselect_links(pairs, policy, touched)
        before, after = (each.take(np.flatnonzero(each.at(touched))) for each in (stored.pairs, pairs))
    predicates = (stored.linkset.policy if stored.linkset else policy).predicate, policy.predicate
    difference = write_pairs(transaction, stored.graph, before, after, predicates, first=stored.is_empty, summed=summed)

    old, reached = stored.clusters, None
    if not policy.clusters:
        clusters = new = Pairs.of(pairs.resources)
    elif touched is None:
        clusters = new = find_clusters(pairs)
    else:
        for links in (difference.added, difference.removed):
            touched[links.source] = touched[links.target] = True
        clusters, reached = revise_clusters(old, pairs, touched)
        old, new = (each.take(np.flatnonzero(reached.take(each.source))) for each in (old, clusters))
    write_clusters(transaction, stored.graph, old, new, first=stored.is_empty)

    entities = (
        find_entities(pairs, new, strong=policy.clusters == "strong", duplicate_free=policy.duplicate_free)
        if len(new)
        else new
    )
    scope = None if reached is None else np.flatnonzero(reached)
    identifiers = Identifiers.assign(engine, stored.graph, entities, scope, cause)
    identifiers.write(transaction, cause, first=stored.is_empty)
    if reached is not None:
        entities = Pairs.concat([stored.entities.take(~reached.take(stored.entities.source)), entities])
    return Revision(pairs, clusters, entities, identifiers if scope is None and len(new) else None, difference)
