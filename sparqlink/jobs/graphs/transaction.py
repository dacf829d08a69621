"""Transactions: changes to several graphs that reach the store together or not at all."""

import logging
import re
import threading
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from contextlib import nullcontext
from itertools import chain, islice
from pathlib import Path
from typing import BinaryIO, Literal, Self
from weakref import WeakValueDictionary

import pyoxigraph as ox

from sparqlink.errors import SparqlinkError
from sparqlink.jobs.graphs.spool import spool
from sparqlink.prefixes import LINK
from sparqlink.sparql.engine import Engine
from sparqlink.storage.changes import MOST_SUBJECTS, Change

BATCH = 10_000
"""Triples that are formatted at a time."""
_BULK_FROM = 2_000
"""The bulk loader writes new files, which only pays from about this many triples."""
_BYTES_A_TRIPLE = 1_500
"""Of an update: its syntax tree, its write batch and RocksDB's memory tables are all held at once."""
_LARGE = 1_000_000
_BLANK = re.compile(rb'(?:[^"]* )?_:')
_TRIPLE = f"{LINK}triple"
_BY_FUNCTION = (
    "{} {{ GRAPH <{}> {{ ?s ?p ?o }} }} WHERE {{ VALUES ?n {{ {} }} BIND(<{}>(?n) AS ?t) "
    "BIND(SUBJECT(?t) AS ?s) BIND(PREDICATE(?t) AS ?p) BIND(OBJECT(?t) AS ?o) }}"
)

log = logging.getLogger("sparqlink.jobs")


def has_blank_node(line: bytes) -> bool:
    """Whether a line of N-Triples has one, perhaps inside a triple term."""
    return b"_:" in line and _BLANK.match(line) is not None


class Transaction:
    """Triples to delete and then to insert, collected on disk as lines of N-Triples. Blank nodes keep their labels.

    Oxigraph has two atomic writes. One update is one RocksDB write batch. One bulk load is one ingestion of all the
    files that it built, however many batches it took; it is several times faster, but can only insert.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self._deletions, self._insertions = _Triples("DELETE", folder), _Triples("INSERT", folder)
        self._patterns: list[str] = []
        self._sizes: Counter[str] = Counter()
        self._subjects: dict[str, defaultdict[bytes, set[bytes]] | None] = {}
        """For each graph the subjects of each predicate, or None if any may change."""
        self._earlier: Transaction | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._deletions.file, self._insertions.file, self._earlier or nullcontext():
            pass

    @property
    def graphs(self) -> Collection[str]:
        """Those that it writes."""
        return self._subjects.keys()

    def beforehand(self) -> "Transaction":
        """A transaction that is committed just before this one, for what does no harm if this one then fails."""
        self._earlier = self._earlier or Transaction()
        return self._earlier

    def delete(self, graph: str, lines: Iterable[bytes]) -> None:
        self._add(self._deletions, graph, lines, named=True)

    def delete_where(self, graph: str, condition: str) -> None:
        """Delete each ?s ?p ?o that meets a condition."""
        pattern = f"GRAPH <{graph}> {{ ?s ?p ?o }}"
        self._patterns.append(f"DELETE {{ {pattern} }} WHERE {{ {pattern} FILTER({condition}) }}")
        self._subjects[graph] = None

    def insert(self, graph: str, lines: Iterable[bytes], *, named: bool = True) -> None:
        """Their subjects are `named` to the change log. That is not worth its time where a graph is first filled."""
        self._add(self._insertions, graph, lines, named)

    def replace(self, graph: str, old: Collection[bytes], new: Collection[bytes]) -> None:
        self.delete(graph, set(old).difference(new))
        self.insert(graph, set(new).difference(old))

    def commit(self, engine: Engine) -> None:
        if self._earlier:
            self._earlier.commit(engine)
        if not self.graphs:
            return
        size = self._sizes.total()
        bulk = size >= _BULK_FROM and not self._patterns and not self._deletions
        if not bulk and size >= _LARGE:
            gigabytes = size * _BYTES_A_TRIPLE / 1e9
            log.warning("changing %s triples at once takes about %.1f GB more memory", f"{size:,}", gigabytes)
            engine.forget_sides()
        try:
            self._load(engine) if bulk else self._update(engine)
        except OSError as error:
            raise SparqlinkError(f"cannot write to the store, which keeps what it had: {error}") from None
        except SyntaxError as error:
            raise SparqlinkError(f"a graph of the job holds a term that is not valid RDF: {error}") from None

    def _load(self, engine: Engine) -> None:
        """Every term has been checked on its way here. Only `bulk_extend`, which is slower, leaves labels alone."""
        file, blank = self._insertions.file, self._insertions.blank
        file.seek(0)
        with engine.writing(self._changes()) as store:
            _remove_leftovers(engine)
            if blank:
                labelled = (ox.parse(_block(graph, lines), ox.RdfFormat.TRIG) for graph, lines in blank)
                store.bulk_extend(chain(ox.parse(file, ox.RdfFormat.TRIG, lenient=True), chain.from_iterable(labelled)))
            else:
                store.bulk_load(file, ox.RdfFormat.TRIG, lenient=True)

    def _update(self, engine: Engine) -> None:
        """An update cannot name a stored blank node, so a function hands it each triple that has one."""
        blank: list[ox.Triple] = []
        text = ";".join([*self._patterns, *self._deletions.operations(blank), *self._insertions.operations(blank)])
        with engine.writing(self._changes()) as store:
            _remove_leftovers(engine)
            store.update(text, custom_functions={ox.NamedNode(_TRIPLE): lambda number: blank[int(number.value)]})

    def _changes(self) -> Iterator[Change]:
        for graph, predicates in self._subjects.items():
            if predicates is None:
                yield Change(graph)
            for predicate, subjects in (predicates or {}).items():
                yield Change(graph, predicate[1:-1].decode(), [subject.decode() for subject in subjects])

    def _add(self, triples: "_Triples", graph: str, lines: Iterable[bytes], named: bool) -> None:
        remaining = iter(lines)
        while batch := list(islice(remaining, BATCH)):
            triples.add(graph, batch)
            self._sizes[graph] += len(batch)
            if not named or self._sizes[graph] > 4 * MOST_SUBJECTS:
                self._subjects[graph] = None
            if (subjects := self._subjects.setdefault(graph, defaultdict(set))) is not None:
                for line in batch:
                    subject, predicate, _ = line.split(b" ", 2)
                    subjects[predicate].add(subject)


class _Triples:
    """Those that a transaction deletes, or inserts. They lie in blocks that are both TriG and SPARQL."""

    def __init__(self, verb: str, folder: Path | None) -> None:
        self._verb = verb
        self.file: BinaryIO = spool(folder)
        self._lengths: list[int] = []
        self.blank: list[tuple[str, list[bytes]]] = []
        """The lines that have blank nodes, with their graphs. They are not in the file."""

    def __bool__(self) -> bool:
        return bool(self._lengths or self.blank)

    def add(self, graph: str, lines: list[bytes]) -> None:
        block = _block(graph, lines)
        if b"_:" in block and (blank := list(filter(has_blank_node, lines))):
            self.blank.append((graph, blank))
            block = _block(graph, [line for line in lines if not has_blank_node(line)])
        self._lengths.append(self.file.write(block))

    def operations(self, blank: list[ox.Triple]) -> Iterator[str]:
        """One for each block: a single one takes a sixth more memory in Oxigraph. `blank` gets what they refer to."""
        self.file.seek(0)
        for length in self._lengths:
            yield f"{self._verb} DATA {{{self.file.read(length).decode()}}}"
        for graph, lines in self.blank:
            numbers = " ".join(map(str, range(len(blank), len(blank) + len(lines))))
            blank += (quad.triple for quad in ox.parse(b"\n".join(lines), ox.RdfFormat.N_TRIPLES))
            yield _BY_FUNCTION.format(self._verb, graph, numbers, _TRIPLE)


def _block(graph: str, lines: list[bytes]) -> bytes:
    return b"GRAPH <%b> {\n%b\n}\n" % (graph.encode(), b"\n".join(lines))


def _remove_leftovers(engine: Engine) -> None:
    """The files of a bulk load that was killed."""
    for leftover in engine.path.glob("bulk-*.sst") if engine.path else ():
        leftover.unlink()


class GraphLock:
    """A lock that keeps two threads from working on one job's graphs at once."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self.taken = 0
        """How often so far, by which a thread can tell that no other has had it in between."""

    def __enter__(self) -> Self:
        self._lock.acquire()
        self.taken += 1
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.release()


_locks: WeakValueDictionary[tuple[int, str, str], GraphLock] = WeakValueDictionary()
_registry = threading.Lock()


def graph_lock(engine: Engine, work: Literal["run", "write"], graph: str) -> GraphLock:
    """The "run" lock of a graph lasts for a whole run, and its "write" lock from reading it to writing the change."""
    with engine.reading() as store, _registry:
        return _locks.setdefault((id(store), work, graph), GraphLock())  # also for two engines that wrap one store
