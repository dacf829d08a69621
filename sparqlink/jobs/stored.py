"""What a link graph and its companions hold now, and the difference to what they should hold."""

import re
from collections.abc import Iterator
from itertools import compress

import numpy as np
import pyoxigraph as ox

from sparqlink.engine import Engine
from sparqlink.jobs.clusters import CANONICAL
from sparqlink.jobs.format import Graphs
from sparqlink.jobs.pairs import PAIR, Pairs, Scores, end_lines, pair_iris, pair_keys, parse_scores, score_lines
from sparqlink.jobs.provenance import Linkset
from sparqlink.jobs.records import Record, count, select
from sparqlink.jobs.spool import KEY, Keys, Mask, Rows, is_iri, joined, positions
from sparqlink.jobs.transaction import Transaction
from sparqlink.jobs.verdicts import read_decisions

_PAIR_IRIS = re.compile(rb"(?:<%b[0-9a-f]{32}>)*+" % PAIR.encode())


class Stored:
    """All that a run compares its results with. To be read within the graph's turn to write."""

    def __init__(self, engine: Engine, graph: str, predicate: str) -> None:
        graphs = Graphs.of(graph)
        with engine.reading() as store:
            self.linkset = Linkset.read(store, graph)
            self.decisions = read_decisions(store, graph)
        self.links = StoredLinks(engine, graph, self.linkset.policy.predicate if self.linkset else predicate)
        self.scores, self.review = StoredPairs(engine, graphs.scores), StoredPairs(engine, graphs.review)
        self.clusters = StoredLinks(engine, graphs.clusters, CANONICAL)


class StoredLinks:
    """A graph of links with one predicate. `strangers` counts its triples that have another."""

    def __init__(self, engine: Engine, graph: str, predicate: str) -> None:
        self.graph, self.predicate = graph, predicate
        with engine.reading() as store:
            solutions = select(store, f"SELECT ?s ?o {{ GRAPH <{graph}> {{ ?s <{predicate}> ?o }} }}")
            size = count(store, graph)
        self._rows = Rows(solutions, engine.path)
        self.keys = joined([pair_keys(graph, bare(sources, targets)) for sources, targets in self._rows])
        self.strangers = size - len(self.keys)

    def lines(self, chosen: Mask) -> Iterator[bytes]:
        predicate, start = self.predicate.encode(), 0
        for sources, targets in self._rows if chosen.any() else ():
            ends = compress(zip(sources, targets, strict=True), chosen[start : start + len(sources)].tolist())
            yield from (b"%b <%b> %b ." % (s, predicate, o) for s, o in ends if is_iri(s) and is_iri(o))
            start += len(sources)

    def delete_strangers(self, transaction: Transaction) -> None:
        """And whatever else `lines` leaves out."""
        transaction.delete_where(self.graph, f"?p != <{self.predicate}> || !isIRI(?s) || !isIRI(?o)")


class ScoreTable:
    """The pairs of a scores or review graph, sorted by key. Their ends are not read: a key stands for them."""

    def __init__(self, rows: Rows) -> None:
        keys, scores = [], [np.empty(0)]
        for names, terms in rows:
            if _PAIR_IRIS.fullmatch(text := b"".join(names)):
                digits = text.replace(b"<" + PAIR.encode(), b"").replace(b">", b"")
                keys.append(np.frombuffer(bytes.fromhex(digits.decode()), KEY))
                scores.append(parse_scores(terms))
        order = np.argsort(unsorted := joined(keys))
        self.keys, self.scores = unsorted[order], np.concatenate(scores)[order]

    def lookup(self, keys: Keys) -> Scores:
        if not len(self.keys):
            return np.full(len(keys), np.nan)
        nearest = self.keys.searchsorted(keys).clip(max=len(self.keys) - 1)
        return np.where(self.keys[nearest] == keys, self.scores[nearest], np.nan)


def select_scores(store: ox.Store, graph: str) -> ox.QuerySolutions:
    pattern = "?pair link:score ?score"
    if count(store, graph, "link:score") != count(store, graph, "link:source"):
        pattern = f"?pair link:source ?source OPTIONAL {{ {pattern} }}"
    return select(store, f"SELECT ?pair ?score {{ GRAPH <{graph}> {{ {pattern} }} }}")


class StoredPairs:
    """A scores or review graph. It is `intact` if it holds two or three triples for each pair, and no others."""

    def __init__(self, engine: Engine, graph: str) -> None:
        self._engine, self.graph = engine, graph
        with engine.reading() as store:
            size, solutions = count(store, graph), select_scores(store, graph)
        table = ScoreTable(Rows(solutions, engine.path))
        self._keys, self._scores = table.keys, table.scores
        self.intact = size == 2 * len(table.keys) + np.count_nonzero(~np.isnan(table.scores))

    def write_difference(self, transaction: Transaction, pairs: Pairs, keys: Keys, chosen: Mask) -> None:
        stored_keys, stored_scores = self._keys, self._scores
        if not self.intact:
            transaction.delete_where(self.graph, "true")
            stored_keys, stored_scores = stored_keys[:0], stored_scores[:0]
        place = np.where(chosen, positions(keys, stored_keys), -1)
        staying = np.flatnonzero(place >= 0)
        gone = np.ones(len(stored_keys), np.bool_)
        gone[place[staying]] = False
        before, after = stored_scores[place[staying]], pairs.score[staying]
        rescored = (before != after) & ~(np.isnan(before) & np.isnan(after))
        new = chosen & (place < 0)
        transaction.delete(self.graph, self._lines(stored_keys[gone]))
        transaction.delete(self.graph, score_lines(keys[staying[rescored]], before[rescored]))
        transaction.insert(self.graph, score_lines(keys[staying[rescored]], after[rescored]))
        transaction.insert(self.graph, end_lines(keys[new], pairs.ends(new)))
        transaction.insert(self.graph, score_lines(keys[new], pairs.score[new]))

    def _lines(self, keys: Keys) -> Iterator[bytes]:
        for pair in pair_iris(keys):
            with self._engine.reading() as store:
                record = Record(store, self.graph, pair)
            yield from record.lines()


def bare(sources: list[bytes], targets: list[bytes]) -> Iterator[tuple[bytes, bytes]]:
    return zip([source[1:-1] for source in sources], [target[1:-1] for target in targets], strict=True)
