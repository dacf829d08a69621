"""The triples that bring a job's graphs from the pairs and clusters that they hold to new ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from sparqlink.jobs.format import Graphs
from sparqlink.jobs.graphs.keys import KEY, Keys, checksum, pair_keys, pair_nodes
from sparqlink.jobs.graphs.stored import CANONICAL
from sparqlink.jobs.selection.pairs import LINKED, LISTED, REVIEW, Pairs
from sparqlink.prefixes import LINK
from sparqlink.storage.columns import Column, Numbers, Table
from sparqlink.storage.graphs import OBJECT, SUBJECT
from sparqlink.storage.transaction import Transaction
from sparqlink.storage.triples import Triples


@dataclass(frozen=True)
class Difference:
    """The links that a run or a decision adds and removes."""

    added: Pairs
    removed: Pairs
    checksum: int
    """What it adds to the link graph's."""


def write_pairs(
    transaction: Transaction,
    graph: str,
    before: Pairs,
    after: Pairs,
    predicates: tuple[str, str],
    *,
    first: bool,
    summed: bool,
) -> Difference:
    """Write the link, scores and review graphs, which at `first` are empty. The links have `predicates` before and
    after. Unless they are `summed`, the checksum stays as it is."""
    graphs = Graphs.of(graph)
    removed, added = before.having(LINKED), after.having(LINKED)
    if predicates[0] == predicates[1]:
        removed, added = _without(removed, added), _without(added, removed)
    transaction.delete(graph, link_triples(predicates[0], removed))
    transaction.insert(graph, link_triples(predicates[1], added), first=first)
    keys = pair_keys(graph, added.ends()) if summed else None
    for home, state in ((graphs.scores, LISTED), (graphs.review, REVIEW)):
        old, new = before.having(state), after.having(state)
        rows = new.rows_in(old)
        was, now = old.take(rows[rows >= 0]), new.take(rows >= 0)
        rescored = (was.score != now.score) & ~(np.isnan(was.score) & np.isnan(now.score))
        transaction.delete(home, _pair_triples(graph, _without(old, new), removed, None))
        transaction.delete(home, _pair_triples(graph, was.take(rescored), removed, None, ("score",)))
        transaction.insert(home, _pair_triples(graph, now.take(rescored), added, keys, ("score",)))
        transaction.insert(home, _pair_triples(graph, new.take(rows < 0), added, keys), first=first)
    return Difference(
        added, removed, 0 if keys is None else checksum(keys) - checksum(pair_keys(graph, removed.ends()))
    )


def write_clusters(transaction: Transaction, graph: str, before: Pairs, after: Pairs, *, first: bool) -> None:
    home = Graphs.of(graph).clusters
    transaction.delete(home, link_triples(CANONICAL, _without(before, after)))
    transaction.insert(home, link_triples(CANONICAL, _without(after, before)), first=first)


def link_triples(predicate: str, links: Pairs) -> Triples:
    columns = {SUBJECT: Column(links.resources, links.source), OBJECT: Column(links.resources, links.target)}
    return Triples({predicate: Table(len(links), columns)} if len(links) else {})


def _without(pairs: Pairs, others: Pairs) -> Pairs:
    return pairs.take(pairs.rows_in(others) < 0) if len(others) else pairs


def _pair_triples(
    graph: str, pairs: Pairs, known: Pairs, keys: Keys | None, names: Sequence[str] = ("source", "target", "score")
) -> Triples:
    """Give what a scores or review graph says of some pairs. Those of the `known` ones have `keys` already."""
    scored = ~np.isnan(pairs.score)

    @cache
    def nodes() -> Column:
        rows = np.full(len(pairs), -1) if keys is None else pairs.rows_in(known)
        found = np.append(np.zeros(0, KEY) if keys is None else keys, np.zeros(1, KEY))[rows]
        found[rows < 0] = pair_keys(graph, pairs.take(rows < 0).ends())
        return pair_nodes(found)

    def table(name: str) -> Table:
        values = Numbers(pairs.score).encoded() if name == "score" else Column(pairs.resources, getattr(pairs, name))
        return Table(len(pairs), {SUBJECT: nodes(), OBJECT: values}).where(scored | (name != "score"))

    return Triples({LINK + name: partial(table, name) for name in names if (scored | (name != "score")).any()})
