"""Transactions: changes to several graphs that reach the store together or not at all."""

from __future__ import annotations

import logging
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from typing import Any, NamedTuple

import pyoxigraph as ox

from sparqlink.errors import SparqlinkError
from sparqlink.execution import Execution
from sparqlink.prefixes import LINK
from sparqlink.storage.changes import MOST_SUBJECTS, Change, Place
from sparqlink.storage.columns import Table
from sparqlink.storage.database import Database
from sparqlink.storage.graph import predicates_mark
from sparqlink.storage.graphs import SUBJECT, graph_term, has_match, in_graph
from sparqlink.storage.store import MOST_KEPT, Store, chunks_of
from sparqlink.storage.triples import Triples, difference, patched

_BYTES_A_TRIPLE = 1_500
"""An update takes so much, since its syntax tree, its write batch and RocksDB's memory tables are all held at once."""
_LARGE, _MANY_GRAPHS = 1_000_000, 100
_BLANK = re.compile(rb'(?:[^"]* )?_:')
_TRIPLE = f"{LINK}triple"
_BY_FUNCTION = (
    "{} {{ {} }} WHERE {{ VALUES ?n {{ {} }} BIND(<{}>(?n) AS ?t) "
    "BIND(SUBJECT(?t) AS ?s) BIND(PREDICATE(?t) AS ?p) BIND(OBJECT(?t) AS ?o) }}"
)

Part = tuple[str, Triples | list[bytes]]
"""A graph, and some triples for it: as columns, or as lines of N-Triples."""

log = logging.getLogger("sparqlink.jobs")


class Rewrite(NamedTuple):
    """Tells how some predicates of a graph go from the triples that they have to new ones."""

    graph: str
    before: Collection[str]
    after: Triples
    removed: Triples
    added: Triples
    whole: bool


def has_blank_node(line: bytes) -> bool:
    """Tell whether a line of triples has one, perhaps inside a triple term."""
    return b"_:" in line and _BLANK.match(line) is not None


class Transaction:
    """Collects triples to delete and then to insert. Blank nodes keep their labels.

    Oxigraph has two atomic writes. One update is one RocksDB write batch. One bulk load is several times faster, but
    can only insert.
    """

    def __init__(self) -> None:
        self._deletions: list[Part] = []
        self._insertions: list[Part] = []
        self._rewrites: list[Rewrite] = []
        self._patterns: list[tuple[str, str]] = []
        self._earlier: Transaction | None = None
        self._derived: list[tuple[str, Table, Collection[Place]]] = []

    @property
    def graphs(self) -> set[str]:
        """The graphs that it writes."""
        rewritten = (each.graph for each in self._rewrites if each.removed or each.added)
        return {*rewritten, *(graph for graph, _ in (*self._deletions, *self._insertions, *self._patterns))}

    def beforehand(self) -> Transaction:
        """Give a transaction that is committed just before this one, for what does no harm if this one then fails."""
        self._earlier = self._earlier or Transaction()
        return self._earlier

    def delete(self, graph: str, triples: Triples | Iterable[bytes]) -> None:
        self._deletions += _part(graph, triples)

    def delete_where(self, graph: str, condition: str) -> None:
        """Delete each ?s ?p ?o that meets a condition."""
        pattern = in_graph(graph, "?s ?p ?o")
        self._patterns.append((graph, f"DELETE {{ {pattern} }} WHERE {{ {pattern} FILTER({condition}) }}"))

    def insert(self, graph: str, triples: Triples | Iterable[bytes], *, first: bool = False) -> None:
        """Add triples. If they are the `first` of their predicates in the graph, a store in memory holds the
        columns."""
        if first and isinstance(triples, Triples):
            self.rewrite(graph, Triples(), triples)
        else:
            self._insertions += _part(graph, triples)

    def replace(self, graph: str, old: Collection[bytes], new: Collection[bytes]) -> None:
        self.delete(graph, set(old).difference(new))
        self.insert(graph, set(new).difference(old))

    def rewrite(self, graph: str, before: Triples, after: Triples, *, whole: bool = False) -> Rewrite:
        """Take predicates from all the triples that they have to new ones, by writing the difference.

        A store in memory holds the new columns in place of writing them. If they are the `whole` graph, any other
        store caches them.
        """
        self._rewrites.append(rewrite := Rewrite(graph, list(before), after, *difference(before, after), whole))
        return rewrite

    def rewrite_subjects(self, graph: str, before: Triples, subjects: Collection[str], part: Triples) -> Rewrite:
        """Rewrite a whole graph in which only some subjects change, whose new triples are those of `part`."""
        self._rewrites.append(rewrite := Rewrite(graph, list(before), *patched(before, subjects, part), whole=True))
        return rewrite

    def keep(self, key: str, table: Table, places: Collection[Place]) -> None:
        """Cache a table that is true of some places once this has been committed."""
        self._derived.append((key, table, places))

    def commit(self, database: Database, execution: Execution | None = None) -> None:
        if self._earlier:
            self._earlier.commit(database)
        try:
            with database.writing([], execution) as store:
                self._commit(database, store)
        except OSError as error:
            raise SparqlinkError(f"cannot write to the store, which keeps what it had: {error}") from None
        except SyntaxError as error:
            raise SparqlinkError(f"the graph holds a term that is not valid RDF: {error}") from None

    def _commit(self, database: Database, store: Store) -> None:
        deletions, insertions, held = self._apart_from_held(store)
        changes = list(self._changes(precise=database.changes.watched))
        store.filled({change[:2] for change in changes if change[:2] not in held})
        with database.writing(changes):
            for leftover in database.path.glob("bulk-*.sst") if database.path else ():  # of a bulk load that was killed
                leftover.unlink()
            if deletions or self._patterns:
                self._update(database, store, deletions, insertions)
            elif insertions:
                store.insert(insertions)
            for (graph, predicate), triples in held.items():
                store.hold(graph, predicate, triples)
        if database.changes.trusted:
            self._keep(database, store)

    def _keep(self, database: Database, store: Store) -> None:
        """Cache the columns of the largest predicates of whole graphs, and the derived tables."""
        written: dict[tuple[str, str], Table] = {}
        for graph, _, triples, *_ in (each for each in self._rewrites if each.whole):
            database.changes.mark(predicates_mark(graph), sorted(triples))
            written |= {(graph, name): triples[name] for name in triples if not store.holds(graph, name)}
        for place in sorted(written, key=lambda own: written[own].size)[-MOST_KEPT:]:
            database.kept.put_property(*place, written[place])
        for derived in self._derived:
            database.kept.put(*derived)
        if written or self._derived:
            database.kept.trim()

    def _apart_from_held(self, store: Store) -> tuple[list[Part], list[Part], dict[tuple[str, str], Triples]]:
        """Give what Oxigraph has to delete and insert, and the predicates that the store can hold instead."""
        deletions, insertions, held = list(self._deletions), list(self._insertions), {}
        for graph, before, after, removed, added, _ in self._rewrites:
            for predicate in [*before, *after] if store.can_hold else ():
                stored = None, ox.NamedNode(predicate), None, graph_term(graph)
                if store.holds(graph, predicate) or not has_match(store, *stored):
                    held[graph, predicate] = after
            for parts, triples in ((deletions, removed), (insertions, added)):
                parts += _part(graph, Triples({name: triples[name] for name in triples if (graph, name) not in held}))
        return deletions, insertions, held

    def _update(self, database: Database, store: Store, deletions: list[Part], insertions: list[Part]) -> None:
        """An update cannot name a stored blank node, so a function hands it each triple that has one."""
        size = sum(len(part) if isinstance(part, list) else part.size for _, part in (*deletions, *insertions))
        if size >= _LARGE:
            gigabytes = size * _BYTES_A_TRIPLE / 1e9
            log.warning("changing %s triples at once takes about %.1f GB more memory", f"{size:,}", gigabytes)
            database.kept.trim(0)
        blank: list[ox.Triple] = []
        operations = [text for _, text in self._patterns]
        operations += [*_operations("DELETE", deletions, blank), *_operations("INSERT", insertions, blank)]
        functions: Any = {ox.NamedNode(_TRIPLE): lambda number: blank[int(number.value)]}
        store.filled(()).update(";".join(operations), custom_functions=functions)

    def _changes(self, *, precise: bool) -> Iterator[Change]:
        """Tell the change log what is written. Subjects are worth naming only to those who may ask for them."""
        yield from (Change(graph) for graph, _ in self._patterns)
        parts = [*self._deletions, *self._insertions]
        for each in self._rewrites:
            if each.before:
                parts += [(each.graph, each.removed), (each.graph, each.added)]
            else:
                yield from (Change(each.graph, predicate) for predicate in each.after)
        vague = graphs - {each.graph for each in self._rewrites} if len(graphs := self.graphs) > _MANY_GRAPHS else ()
        for graph, part in parts:
            if graph.startswith("_:"):
                yield Change(None)
            elif graph in vague:
                yield Change(graph)
            elif isinstance(part, Triples):
                for predicate, table in part.items():
                    named = precise and table.size <= MOST_SUBJECTS
                    yield Change(graph, predicate, set(table.column(SUBJECT).tolist()) if named else None)
            else:
                subjects = defaultdict[bytes, set[str]](set)
                for subject, verb, _ in (line.split(b" ", 2) for line in part):
                    subjects[verb].add(subject.decode())
                yield from (Change(graph, verb[1:-1].decode(), named) for verb, named in subjects.items())


def _part(graph: str, triples: Triples | Iterable[bytes]) -> list[Part]:
    content = triples if isinstance(triples, Triples) else list(triples)
    return [(graph, content)] if content else []


def _operations(verb: str, parts: list[Part], blank: list[ox.Triple]) -> Iterator[str]:
    """Give one operation for each chunk, as a single one takes a sixth more memory. `blank` gets what they refer to."""
    for graph, chunk in ((graph, chunk) for graph, part in parts for chunk in chunks_of(part)):
        if b"_:" in chunk and (labelled := list(filter(has_blank_node, lines := chunk.split(b"\n")))):
            numbers = " ".join(map(str, range(len(blank), len(blank) + len(labelled))))
            blank += (quad.triple for quad in ox.parse(b"\n".join(labelled), ox.RdfFormat.TURTLE))
            yield _BY_FUNCTION.format(verb, in_graph(graph, "?s ?p ?o"), numbers, _TRIPLE)
            chunk = b"\n".join(line for line in lines if not has_blank_node(line))
        yield f"{verb} DATA {{ {in_graph(graph, chunk.decode())} }}"
