"""The feed: the links that recent runs and decisions added and removed, kept in a job's provenance graph.

A reader's cursor is the checksum of the links as it last saw them. So the entries that follow a cursor are known to be
complete if they lead to today's checksum, whatever has been trimmed, restored or written by others in between.
"""

from collections import Counter
from dataclasses import dataclass

import pyoxigraph as ox

from sparqlink.errors import SparqlinkError
from sparqlink.jobs.format import Graphs
from sparqlink.jobs.graphs.catalog import known_job
from sparqlink.jobs.graphs.difference import Difference
from sparqlink.jobs.graphs.keys import checksum, pair_keys, spell_checksum
from sparqlink.jobs.graphs.provenance import Linkset
from sparqlink.jobs.graphs.records import Record, describe, term
from sparqlink.jobs.graphs.stored import Stored
from sparqlink.jobs.selection.pairs import LINKED
from sparqlink.sparql.engine import Engine
from sparqlink.storage.store import Store
from sparqlink.storage.transaction import Transaction

MOST_ENTRIES = 1_000
MOST_LINKS = 100_000
"""In all entries together."""
Link = tuple[str, str]


@dataclass(frozen=True)
class LinkChanges:
    """The links, as (source, target), that a job's graph has gained and lost since a cursor."""

    added: list[Link]
    removed: list[Link]
    cursor: str
    """What to give as `since` the next time."""
    reset: bool
    """Whether `added` holds all links, to replace the reader's own: the feed does not reach back to its cursor."""


def link_changes(engine: Engine, graph: str, since: str | None = None) -> LinkChanges:
    """The net change of a job's links since a cursor, or without one all links."""
    if since is not None and not (isinstance(since, str) and len(since) == 16 and not since.strip("0123456789abcdef")):
        raise SparqlinkError(
            f"since must be the `cursor` of an earlier answer or a report's `since`, not {since!r:.80}"
        )
    with engine.reading() as store:
        graph = known_job(store, graph)
        if (linkset := Linkset.read(store, graph)) is None:
            return LinkChanges([], [], spell_checksum(0), reset=since != spell_checksum(0))
        cursor = spell_checksum(linkset.checksum)
        if since is not None:
            added, removed = ([], []) if since == cursor else _net_change(store, graph, since)
            if spell_checksum(int(since, 16) + _checksum(graph, added) - _checksum(graph, removed)) == cursor:
                return LinkChanges(added, removed, cursor, reset=False)
        links = sorted(Stored.of(engine, graph).pairs.having(LINKED).iris())
    return LinkChanges(links, [], spell_checksum(_checksum(graph, links)), reset=True)


def record_difference(transaction: Transaction, store: Store, graph: str, since: int, change: Difference) -> None:
    """Add an entry for the links whose checksum was `since`, and remove the oldest entries to make room."""
    size = len(change.added) + len(change.removed)
    if not 0 < size <= MOST_LINKS:
        return
    home, head = Graphs.of(graph).provenance, _head(store, graph)
    last = head.get("link:last", 0) + 1
    first, total = max(head.get("link:first", 1), last - MOST_ENTRIES), head.get("link:size", 0) + size
    while first < last and (last - first >= MOST_ENTRIES or total > MOST_LINKS):
        oldest = Record(store, home, f"{head.subject}/{first}")
        transaction.delete(home, oldest.lines())
        first, total = first + 1, total - oldest.get("link:size", 0)
    signed = (("-", change.removed), ("+", change.added))
    text = "".join(f"{sign} {source} {target}\n" for sign, links in signed for source, target in links.iris())
    entry = {"link:since": spell_checksum(since), "link:size": size, "link:difference": text}
    transaction.insert(home, describe(f"{head.subject}/{last}", entry))
    bounds = {"link:first": first, "link:last": last, "link:size": total}
    transaction.replace(home, head.lines(), describe(head.subject, bounds))


def _head(store: Store, graph: str) -> Record:
    """It has the numbers of the first and the last entry, and the links in all."""
    return Record(store, Graphs.of(graph).provenance, f"{graph}/feed")


def _net_change(store: Store, graph: str, since: str) -> tuple[list[Link], list[Link]]:
    home, head = Graphs.of(graph).provenance, _head(store, graph)
    quads = store.quads_for_pattern(None, term("link:since"), ox.Literal(since), ox.NamedNode(home))
    endings = (str(quad.subject).removeprefix(f"<{head.subject}/").removesuffix(">") for quad in quads)
    last, net = head.get("link:last", 0), Counter[Link]()
    first = max((int(ending) for ending in endings if ending.isdecimal() and len(ending) < 19), default=last + 1)
    for number in range(first, last + 1)[:MOST_ENTRIES]:
        for line in Record(store, home, f"{head.subject}/{number}").get("link:difference", "").split("\n")[:-1]:
            source, _, target = line[2:].partition(" ")
            net[source, target] += 1 if line[:1] == "+" else -1
    return sorted(+net), sorted(-net)


def _checksum(graph: str, links: list[Link]) -> int:
    return checksum(pair_keys(graph, ((source.encode(), target.encode()) for source, target in links)))
