"""A canonical identifier, the smallest IRI, for each connected set of links."""

from collections.abc import Iterator

import numpy as np

from sparqlink.jobs.graphs.keys import Mask
from sparqlink.jobs.selection.pairs import Pairs
from sparqlink.prefixes import LINK

CANONICAL = f"{LINK}canonical"
_EXAMPLES = 3


def find_clusters(pairs: Pairs, linked: Mask) -> Pairs:
    """Each linked resource, paired with the smallest one that it is connected with."""
    members, ends = np.unique(np.concatenate([pairs.source[linked], pairs.target[linked]]), return_inverse=True)
    left, right = ends.reshape(2, -1)
    root = np.arange(len(members))
    while len(left):
        np.minimum.at(root, np.maximum(left, right), np.minimum(left, right))
        while not np.array_equal(above := root[root], root):
            root = above
        apart = root[left] != root[right]
        left, right = root[left[apart]], root[right[apart]]
    return Pairs(pairs.iris, members, members[root], np.full(len(members), np.nan))


def report_large(clusters: Pairs, limit: int) -> Iterator[str]:
    """One wrong link joins two clusters, so a large one is the usual sign of a rule that is too loose."""
    roots, sizes = np.unique(clusters.target, return_counts=True)
    if large := np.count_nonzero(sizes > limit):
        largest = np.argsort(-sizes, kind="stable")[: min(large, _EXAMPLES)]
        examples = ", ".join(f"<{clusters.iris[roots[place]].decode()}> ({sizes[place]:,})" for place in largest)
        subject = "1 cluster has" if large == 1 else f"{large:,} clusters have"
        yield f"{subject} more than {limit:,} members, which may come from wrong links: {examples}"
