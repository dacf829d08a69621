"""Clusters: the connected components of the links, each named by its smallest IRI."""

from collections.abc import Iterator

import numpy as np

from sparqlink.jobs.selection.pairs import LINKED, Pairs
from sparqlink.measures.arrays import Mask

_EXAMPLES = 3


def find_clusters(pairs: Pairs) -> Pairs:
    """Each linked resource as a source, with the smallest resource that it is connected with as its target."""
    links = pairs.having(LINKED)
    if not len(links):
        return links
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    members, source, target = links.ranks()
    edges = coo_array((np.ones(len(links), np.bool_), (source, target)), shape=(len(members), len(members)))
    _, component = connected_components(edges, directed=False)
    _, smallest = np.unique(component, return_index=True)
    return Pairs.of(pairs.resources, members, members[smallest[component]])


def revise_clusters(clusters: Pairs, pairs: Pairs, touched: Mask) -> tuple[Pairs, Mask]:
    """What `find_clusters` gives, where pairs have changed only between the `touched` resources.

    Only their clusters are found anew. The second result tells those resources and the members of those clusters.
    """
    names = np.zeros(len(touched), np.bool_)
    names[clusters.target[touched.take(clusters.source)]] = True
    stale, reached = names.take(clusters.target), touched.copy()
    reached[clusters.source[stale]] = True
    fresh = find_clusters(pairs.take(np.flatnonzero(reached.take(pairs.source) & reached.take(pairs.target))))
    return Pairs.concat([clusters.take(~stale) if stale.any() else clusters, fresh]), reached


def report_large(clusters: Pairs, limit: int) -> Iterator[str]:
    """A warning of clusters with more members than a limit, which are the usual sign of a rule that is too loose."""
    sizes = np.bincount(clusters.target)
    if len(large := np.flatnonzero(sizes > limit)):
        named = sorted(zip((-sizes[large]).tolist(), clusters.resources.tolist(large), strict=True))
        examples = ", ".join(f"{name} ({-size:,})" for size, name in named[:_EXAMPLES])
        subject = "1 cluster has" if len(large) == 1 else f"{len(large):,} clusters have"
        yield f"{subject} more than {limit:,} members, which may come from wrong links: {examples}"
