"""What a link graph and its companions hold now."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import compress
from typing import Self

import numpy as np
import pyoxigraph as ox

from sparqlink.engine import Engine
from sparqlink.jobs.format import Graphs
from sparqlink.jobs.graphs.decisions import read_decisions
from sparqlink.jobs.graphs.keys import KEY, Keys, Mask, joined, key_order, search
from sparqlink.jobs.graphs.memo import Memo
from sparqlink.jobs.graphs.provenance import Linkset
from sparqlink.jobs.graphs.records import Record, count, select
from sparqlink.jobs.graphs.spool import Rows, is_iri
from sparqlink.jobs.selection.clusters import CANONICAL, find_clusters
from sparqlink.jobs.selection.pairs import (
    PAIR,
    Pairs,
    Scores,
    link_lines,
    pair_iris,
    pair_keys,
    pair_lines,
    parse_scores,
)

Lines = Callable[[Mask], Iterator[bytes]]
"""The triples that stand for those of the `keys` that a mask picks."""
_PAIR_IRIS = re.compile(rb"(?:<%b[0-9a-f]{32}>)*+" % PAIR.encode())


class Stored:
    """All that a run compares its results with. To be read within the graph's turn to write."""

    def __init__(self, engine: Engine, graph: str, predicate: str, force: bool) -> None:
        graphs, self.memo = Graphs.of(graph), Memo(engine, graph)
        with engine.reading() as store:
            self.linkset = linkset = Linkset.read(store, graph)
            self.decisions = read_decisions(store, graph)
        predicate = linkset.policy.predicate if linkset else predicate
        if linkset and not force and (last := self.memo.recall(linkset)):
            clusters = find_clusters(last.pairs, last.linked & linkset.policy.clusters)
            every = np.ones(len(clusters.source), np.bool_)
            self.links = StoredLinks.of(graph, predicate, last.pairs, last.keys, last.linked)
            self.clusters = StoredLinks.of(graphs.clusters, CANONICAL, clusters, clusters.keys(graphs.clusters), every)
            self.scores = StoredPairs.of(graphs.scores, last.pairs, last.keys, last.listed)
            self.review = StoredPairs.of(graphs.review, last.pairs, last.keys, last.review)
        else:
            self.links = StoredLinks.read(engine, graph, predicate)
            self.clusters = StoredLinks.read(engine, graphs.clusters, CANONICAL)
            self.scores, self.review = StoredPairs.read(engine, graphs.scores), StoredPairs.read(engine, graphs.review)


@dataclass(frozen=True)
class StoredLinks:
    """A graph of links with one predicate."""

    graph: str
    predicate: str
    keys: Keys
    lines: Lines
    """It leaves out links whose ends are not both IRIs."""
    strangers: int = 0
    """How many triples have another predicate."""

    @classmethod
    def of(cls, graph: str, predicate: str, pairs: Pairs, keys: Keys, held: Mask) -> Self:
        return cls(graph, predicate, keys[held], lambda chosen: link_lines(predicate, pairs.ends(_among(held, chosen))))

    @classmethod
    def read(cls, engine: Engine, graph: str, predicate: str) -> Self:
        with engine.reading() as store:
            solutions = select(store, f"SELECT ?s ?o {{ GRAPH <{graph}> {{ ?s <{predicate}> ?o }} }}")
            size = count(store, graph)
        rows = Rows(solutions, engine.path)

        def lines(chosen: Mask) -> Iterator[bytes]:
            verb, start = predicate.encode(), 0
            for sources, targets in rows if chosen.any() else ():
                ends = compress(zip(sources, targets, strict=True), chosen[start : start + len(sources)].tolist())
                yield from (b"%b <%b> %b ." % (s, verb, o) for s, o in ends if is_iri(s) and is_iri(o))
                start += len(sources)

        keys = joined([pair_keys(graph, unbracketed(sources, targets)) for sources, targets in rows])
        return cls(graph, predicate, keys, lines, size - len(keys))


@dataclass(frozen=True)
class StoredPairs:
    """A scores or review graph."""

    graph: str
    keys: Keys
    scores: Scores
    lines: Lines
    intact: bool = True
    """Whether it holds two or three triples for each pair, and no others."""

    @classmethod
    def of(cls, graph: str, pairs: Pairs, keys: Keys, held: Mask) -> Self:
        return cls(graph, keys[held], pairs.score[held], lambda chosen: pair_lines(pairs, keys, _among(held, chosen)))

    @classmethod
    def read(cls, engine: Engine, graph: str) -> Self:
        with engine.reading() as store:
            size, solutions = count(store, graph), select_scores(store, graph)
        table = ScoreTable(Rows(solutions, engine.path))

        def lines(chosen: Mask) -> Iterator[bytes]:
            for pair in pair_iris(table.keys[chosen]):
                with engine.reading() as store:
                    record = Record(store, graph, pair)
                yield from record.lines()

        expected = 2 * len(table.keys) + int(np.count_nonzero(~np.isnan(table.scores)))
        return cls(graph, table.keys, table.scores, lines, size == expected)


class ScoreTable:
    """The pairs of a scores or review graph, sorted by key. Their ends are not read: a key stands for them."""

    def __init__(self, rows: Rows) -> None:
        keys, scores = [], [np.empty(0)]
        for names, terms in rows:
            if _PAIR_IRIS.fullmatch(text := b"".join(names)):
                digits = text.replace(b"<" + PAIR.encode(), b"").replace(b">", b"")
                keys.append(np.frombuffer(bytes.fromhex(digits.decode()), KEY))
                scores.append(parse_scores(terms))
        order = key_order(unsorted := joined(keys))
        self.keys, self.scores = unsorted[order], np.concatenate(scores)[order]

    def lookup(self, keys: Keys) -> Scores:
        """NaN for a pair that is not there."""
        places, found = search(keys, self.keys), np.full(len(keys), np.nan)
        found[places >= 0] = self.scores[places[places >= 0]]
        return found


def select_scores(store: ox.Store, graph: str) -> ox.QuerySolutions:
    pattern = "?pair link:score ?score"
    if count(store, graph, "link:score") != count(store, graph, "link:source"):
        pattern = f"?pair link:source ?source OPTIONAL {{ {pattern} }}"
    return select(store, f"SELECT ?pair ?score {{ GRAPH <{graph}> {{ {pattern} }} }}")


def unbracketed(sources: list[bytes], targets: list[bytes]) -> Iterator[tuple[bytes, bytes]]:
    return zip([source[1:-1] for source in sources], [target[1:-1] for target in targets], strict=True)


def _among(held: Mask, chosen: Mask) -> Mask:
    """From a mask over the rows that `held` picks to one over all rows."""
    picked = held.copy()
    picked[held] = chosen
    return picked
