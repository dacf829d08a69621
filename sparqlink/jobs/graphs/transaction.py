"""Changes to several graphs that reach the store together or not at all."""

import logging
from collections.abc import Collection, Iterable
from contextlib import nullcontext
from itertools import islice
from pathlib import Path
from typing import BinaryIO, Self

import pyoxigraph as ox

from sparqlink.engine import Engine
from sparqlink.errors import SparqlinkError
from sparqlink.jobs.graphs.spool import spool
from sparqlink.storage.changes import Change

BATCH = 10_000
"""Triples that are formatted at a time."""
_BULK_FROM = 2_000
"""The bulk loader writes new files, which only pays from about this many triples."""
_BYTES_A_TRIPLE = 1_500
"""Of an update: its syntax tree, its write batch and RocksDB's memory tables are all held at once."""
_LARGE = 1_000_000

log = logging.getLogger("sparqlink.jobs")


class Transaction:
    """Collects triples, as lines of N-Triples, on disk. Deletions come before insertions.

    Oxigraph has two atomic writes. One update is one RocksDB write batch. One `bulk_load` is one ingestion of all the
    files that it built, however many batches it took; it is several times faster, but can only insert.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self._deletions = spool(folder)
        self._insertions = spool(folder)
        self._blocks: dict[BinaryIO, list[int]] = {self._deletions: [], self._insertions: []}
        """The length in bytes of each block of a file."""
        self._patterns: list[str] = []
        self._triples = 0
        self._earlier: Transaction | None = None
        self.graphs: set[str] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._deletions, self._insertions, self._earlier or nullcontext():
            pass

    def beforehand(self) -> "Transaction":
        """A transaction that is committed just before this one, for what does no harm if this one then fails."""
        self._earlier = self._earlier or Transaction()
        return self._earlier

    def delete(self, graph: str, lines: Iterable[bytes]) -> None:
        self._write(self._deletions, graph, lines)

    def delete_where(self, graph: str, condition: str) -> None:
        """Delete each ?s ?p ?o that meets a condition: the only way to reach blank nodes."""
        pattern = f"GRAPH <{graph}> {{ ?s ?p ?o }}"
        self._patterns.append(f"DELETE {{ {pattern} }} WHERE {{ {pattern} FILTER({condition}) }}")
        self.graphs.add(graph)

    def insert(self, graph: str, lines: Iterable[bytes]) -> None:
        self._write(self._insertions, graph, lines)

    def replace(self, graph: str, old: Collection[bytes], new: Collection[bytes]) -> None:
        self.delete(graph, set(old).difference(new))
        self.insert(graph, set(new).difference(old))

    def commit(self, engine: Engine) -> None:
        if self._earlier:
            self._earlier.commit(engine)
        if not self.graphs:
            return
        bulk = self._triples >= _BULK_FROM and not self._patterns and not self._blocks[self._deletions]
        if not bulk and self._triples >= _LARGE:
            gigabytes = self._triples * _BYTES_A_TRIPLE / 1e9
            log.warning("changing %s triples at once takes about %.1f GB more memory", f"{self._triples:,}", gigabytes)
            engine.forget_sides()
        try:
            self._insertions.seek(0)
            update = None if bulk else self._as_update()
            with engine.writing(map(Change, self.graphs)) as store:
                for leftover in engine.path.glob("bulk-*.sst") if engine.path else ():  # of a load that was killed
                    leftover.unlink()
                if update is None:
                    store.bulk_load(self._insertions, ox.RdfFormat.TRIG)
                else:
                    store.update(update)
        except OSError as error:
            raise SparqlinkError(f"cannot write to the store, which keeps what it had: {error}") from None

    def _as_update(self) -> str:
        """An operation for each block: one for all the triples takes a sixth more memory in Oxigraph."""
        operations = [pattern.encode() for pattern in self._patterns]
        for verb, file in ((b"DELETE", self._deletions), (b"INSERT", self._insertions)):
            file.seek(0)
            operations += (b"%b DATA {%b}" % (verb, file.read(size)) for size in self._blocks[file])
        return b";".join(operations).decode()

    def _write(self, file: BinaryIO, graph: str, lines: Iterable[bytes]) -> None:
        """In blocks that are both TriG and SPARQL."""
        remaining = iter(lines)
        while batch := list(islice(remaining, BATCH)):
            self._blocks[file].append(file.write(b"GRAPH <%b> {\n%b\n}\n" % (graph.encode(), b"\n".join(batch))))
            self.graphs.add(graph)
            self._triples += len(batch)
