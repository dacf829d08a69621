"""The triples that bring a job's graphs from the pairs and clusters that they hold to new ones."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sparqlink.jobs.format import Graphs
from sparqlink.jobs.graphs.keys import PAIR, Keys, checksum, hexadecimal, pair_keys
from sparqlink.jobs.graphs.stored import CANONICAL
from sparqlink.jobs.graphs.transaction import BATCH, Transaction
from sparqlink.jobs.selection.pairs import LINKED, LISTED, REVIEW, Pairs
from sparqlink.prefixes import LINK, XSD

_NODE = b"<%b%%b> <%b" % (PAIR.encode(), LINK.encode())
_SOURCE, _TARGET = _NODE + b"source> <%b> .", _NODE + b"target> <%b> ."
_SCORE = _NODE + b'score> "%%r"^^<%bdouble> .' % XSD.encode()


@dataclass(frozen=True)
class Difference:
    """The links that a run or a decision adds and removes."""

    added: Pairs
    removed: Pairs
    checksum: int
    """What it adds to the link graph's."""


def write_pairs(
    transaction: Transaction, graph: str, before: Pairs, after: Pairs, predicates: tuple[str, str], named: bool = True
) -> Difference:
    """Write the link, scores and review graphs. `predicates` are those of the links before and after."""
    graphs = Graphs.of(graph)
    removed, added = before.having(LINKED), after.having(LINKED)
    if predicates[0] == predicates[1]:
        removed, added = _without(removed, added), _without(added, removed)
    transaction.delete(graph, link_lines(predicates[0], removed))
    transaction.insert(graph, link_lines(predicates[1], added), named=named)
    keys = pair_keys(graph, added.ends())
    for home, state in ((graphs.scores, LISTED), (graphs.review, REVIEW)):
        old, new = before.having(state), after.having(state)
        rows = new.rows_in(old)
        was, now = old.take(rows[rows >= 0]), new.take(rows >= 0)
        rescored = (was.score != now.score) & ~(np.isnan(was.score) & np.isnan(now.score))
        rescored_keys = pair_keys(graph, was.take(rescored).ends())
        gone, fresh = _without(old, new), new.take(rows < 0)
        transaction.delete(home, _pair_lines(pair_keys(graph, gone.ends()), gone))
        transaction.delete(home, _score_lines(rescored_keys, was.take(rescored)))
        transaction.insert(home, _score_lines(rescored_keys, now.take(rescored)))
        transaction.insert(home, _pair_lines(_keys_of(graph, fresh, added, keys), fresh), named=named)
    return Difference(added, removed, checksum(keys) - checksum(pair_keys(graph, removed.ends())))


def write_clusters(transaction: Transaction, graph: str, before: Pairs, after: Pairs, named: bool = True) -> None:
    home = Graphs.of(graph).clusters
    transaction.delete(home, link_lines(CANONICAL, _without(before, after)))
    transaction.insert(home, link_lines(CANONICAL, _without(after, before)), named=named)


def link_lines(predicate: str, links: Pairs) -> Iterator[bytes]:
    template = b"<%%b> <%b> <%%b> ." % predicate.encode().replace(b"%", b"%%")
    return map(template.__mod__, links.ends())


def _without(pairs: Pairs, others: Pairs) -> Pairs:
    return pairs.take(pairs.rows_in(others) < 0) if len(others) else pairs


def _keys_of(graph: str, pairs: Pairs, known: Pairs, keys: Keys) -> Keys:
    """The keys of some pairs. Those of the `known` ones are not hashed again."""
    rows = pairs.rows_in(known)
    found = np.append(keys, np.zeros(1, keys.dtype))[rows]
    found[rows < 0] = pair_keys(graph, pairs.take(rows < 0).ends())
    return found


def _pair_lines(keys: Keys, pairs: Pairs) -> Iterator[bytes]:
    """What a scores or review graph says of these pairs."""
    for start in range(0, len(pairs), BATCH):
        rows = np.arange(start, min(start + BATCH, len(pairs)))
        names, batch = list(hexadecimal(keys[rows])), pairs.take(rows)
        for template, iris in zip((_SOURCE, _TARGET), batch.end_columns(), strict=True):
            yield from map(template.__mod__, zip(names, iris, strict=True))
        yield from _score_lines(keys[rows], batch)


def _score_lines(keys: Keys, pairs: Pairs) -> Iterator[bytes]:
    scored = ~np.isnan(pairs.score)
    return map(_SCORE.__mod__, zip(hexadecimal(keys[scored]), pairs.score[scored].tolist(), strict=True))
