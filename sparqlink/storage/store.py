"""The Oxigraph store, which is filled only when something needs its triples.

Oxigraph takes ten times as long to insert a triple as a reader takes to put it into a column, and joins need only the
columns. So a store in memory may *hold* the triples of a predicate in a graph as columns alone. Oxigraph then has none
of them, until a query or an update that may touch them is handed to it.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import cache
from itertools import chain
from typing import TYPE_CHECKING, Any

import pyoxigraph as ox

from sparqlink.storage.changes import ANYWHERE, Place, covering, overlap
from sparqlink.storage.graphs import OBJECT, SUBJECT, as_trig, in_graph
from sparqlink.storage.streams import stream_of

if TYPE_CHECKING:
    from sparqlink.storage.columns import Table
    from sparqlink.storage.triples import Triples

Footprint = Callable[[str, bool, Mapping[str, Any]], Collection[Place]]
"""Tells which places a text may touch, given whether it is an update, and pyoxigraph's options for it."""
MOST_KEPT = 100
"""The columns of so many of the largest predicates are cached as they are written. Others are quick to read back."""
BULK_FROM = 2_000
"""The bulk loader writes new files, which only pays from about this many triples."""


@cache
def empty_store() -> ox.Store:
    """Give a store without triples, on which Oxigraph can be asked to parse a text or evaluate an expression."""
    return ox.Store()


class Store:
    """Offers the methods of pyoxigraph's store that we use, and answers for the held triples too."""

    def __init__(
        self, oxigraph: ox.Store, can_hold: bool, footprint: Footprint, on_fill: Callable[[str, str, Table], None]
    ) -> None:
        self.can_hold, self.identity = can_hold, id(oxigraph)
        self._oxigraph, self._footprint, self._on_fill = oxigraph, footprint, on_fill
        self._held: dict[tuple[str, str], Triples] = {}
        self._filling = threading.RLock()

    def held(self, graph: str, predicate: str) -> Table | None:
        """Give the triples of a predicate, if they exist as columns alone."""
        triples = self._held.get((graph, predicate))
        return None if triples is None else triples[predicate]

    def holds(self, graph: str, predicate: str) -> bool:
        return (graph, predicate) in self._held

    def hold(self, graph: str, predicate: str, triples: Triples) -> None:
        """Let a predicate of which Oxigraph has nothing have just its triples among these, which may be none."""
        if graph:
            self._oxigraph.add_graph(ox.NamedNode(graph))
        with self._filling:
            self._held.pop((graph, predicate), None)
            self._held.update({(graph, predicate): triples} if predicate in triples else {})

    def filled(self, places: Collection[Place] = (ANYWHERE,)) -> ox.Store:
        """Give Oxigraph's own store, once it has all triples of some places."""
        from sparqlink.storage.triples import Triples

        with self._filling:
            needed = [own for own in self._held if any(each in places for each in covering(own))]
            tables = {own: self._held[own][own[1]] for own in needed}
            if tables:
                self.insert([(graph, Triples({predicate: table})) for (graph, predicate), table in tables.items()])
            for place in tables:
                del self._held[place]
            for place in sorted(tables, key=lambda own: tables[own].size)[-MOST_KEPT:]:
                self._on_fill(*place, tables[place])
        return self._oxigraph

    def insert(self, parts: Collection[tuple[str, Triples | list[bytes]]]) -> None:
        """Add valid triples or lines to graphs whose predicates are not held, all or none. Blank nodes keep their
        labels.

        One bulk load is one ingestion of all the files that it built, however many batches it took.
        """
        size = sum(len(part) if isinstance(part, list) else part.size for _, part in parts)
        trig = stream_of(as_trig(graph, lines) for graph, part in parts for lines in chunks_of(part))
        if size >= BULK_FROM and not any(graph.startswith("_:") or _may_have_blanks(part) for graph, part in parts):
            self._oxigraph.bulk_load(trig, ox.RdfFormat.TRIG, lenient=True)  # which is faster, but renames blank nodes
        else:
            extend = self._oxigraph.bulk_extend if size >= BULK_FROM else self._oxigraph.extend
            extend(ox.parse(trig, ox.RdfFormat.TRIG, lenient=True))

    def query(self, text: str, **options: Any) -> ox.QuerySolutions | ox.QueryBoolean | ox.QueryTriples:
        return (self.filled(self._footprint(text, False, options)) if self._held else self._oxigraph).query(
            text, **options
        )

    def update(self, text: str, **options: Any) -> None:
        (self.filled(self._footprint(text, True, options)) if self._held else self._oxigraph).update(text, **options)

    def quads_for_pattern(self, subject: Any, predicate: Any, value: Any, graph: Any = None) -> Iterator[ox.Quad]:
        if not self._held:
            return self._oxigraph.quads_for_pattern(subject, predicate, value, graph)
        place = None if graph is None else getattr(graph, "value", ""), predicate and predicate.value
        with self._filling:  # both see the store before a fill, or both after it
            stored = self._oxigraph.quads_for_pattern(subject, predicate, value, graph)
            held = [(*own, triples) for own, triples in self._held.items() if place in covering(own)]
        if subject is not None and len(held) > MOST_KEPT:
            having = cache(lambda triples: triples.predicates_of(str(subject)))
            held = [each for each in held if each[1] in having(each[2])]
        return chain(stored, chain.from_iterable(_quads(*each, subject, value) for each in held))

    def predicates(self, graph: str) -> list[str]:
        """List the IRIs of a graph's predicates, in alphabetical order."""
        with self._filling:
            rows: Any = self._oxigraph.query(f"SELECT DISTINCT ?p {{ {in_graph(graph, '?s ?p ?o')} }}")
            return sorted([*(row[0].value for row in rows), *(name for home, name in self._held if home == graph)])

    def count(self, graph: str, predicate: str | None = None) -> int:
        """Count the triples of a graph, or of one of its predicates."""
        pattern = in_graph(graph, f"?s {f'<{predicate}>' if predicate else '?p'} ?o")
        with self._filling:
            rows: Any = self._oxigraph.query(f"SELECT (COUNT(*) AS ?n) {{ {pattern} }}")
            held = [triples[own[1]].size for own, triples in self._held.items() if overlap([own], [(graph, predicate)])]
        return int(next(rows)[0].value) + sum(held)

    def flush(self) -> None:
        self._oxigraph.flush()

    def named_graphs(self) -> Iterator[ox.NamedNode | ox.BlankNode]:
        return self._oxigraph.named_graphs()

    def contains_named_graph(self, graph: Any) -> bool:
        return self._oxigraph.contains_named_graph(graph)


def chunks_of(part: Triples | list[bytes]) -> Iterable[bytes]:
    """Give triples, or lines without their ends, as chunks of whole lines."""
    if isinstance(part, list):
        return (b"\n".join([*part[at : at + 10_000], b""]) for at in range(0, len(part), 10_000))
    return part.lines()


def _may_have_blanks(part: Triples | list[bytes]) -> bool:
    if isinstance(part, list):
        return any(b"_:" in chunk for chunk in chunks_of(part))
    return any(
        column.encoded().terms.may_be_blank.any() for table in part.values() for column in table.columns.values()
    )


def _quads(graph: str, predicate: str, triples: Triples, subject: Any, value: Any) -> Iterator[ox.Quad]:
    from sparqlink.storage.columns.spelling import spell_term
    from sparqlink.storage.triples import Triples

    table = triples[predicate]
    for name, term in ((SUBJECT, subject), (OBJECT, value)):
        if term is not None and table.size:
            column, spelled = table.column(name).encoded(), spell_term(term)
            initials = column.derived("initials", lambda column=column: set(column.terms.initials.tobytes()))  # type: ignore[misc]
            table = table.take(column.rows_with(spelled) if ord(spelled[0]) in initials else slice(0))
    for lines in Triples({predicate: table}).lines(first=32) if table.size else ():
        yield from ox.parse(as_trig(graph, lines), ox.RdfFormat.TRIG, lenient=True)
