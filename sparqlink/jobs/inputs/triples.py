"""An input's triples as lines of N-Triples on disk, and the hashes by which two states of an input are compared."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import chain
from typing import BinaryIO, cast

import numpy as np
import pyoxigraph as ox
from xxhash import xxh3_64_intdigest

from sparqlink.execution import Execution
from sparqlink.jobs.graphs.keys import Keys, joined, key_order, text_keys
from sparqlink.jobs.graphs.spool import batches, chosen_lines
from sparqlink.measures.arrays import Array, Mask, run_starts
from sparqlink.storage.columns import Column, Numbers, Table, Terms

# The store's format leaves the labels out of these lines when it sums their keys.
_UNLABELLED = re.compile(rb"_:|\S+ \S+ (?:_:|<<)")
_LABEL = re.compile(rb"_:\S+")

# Lines that read back from the store as they are. A double of up to 15 digits is its own shortest spelling.
_PLAIN = re.compile(
    rb"""(?:<[^\\>]*+>|_:\S++)\ <[^\\>]*+>\ (?:
        <[^\\><]*+> | _:\S++
      | "[^"\\\x00-\x1f\x7f\xef]*+"(?:@[a-z0-9-]++)?
      | "(?:0|-?[1-9]\d{0,14})"\^\^<http://www\.w3\.org/2001/XMLSchema\#(?:integer|decimal|double)>
      | "-?(?=[\d.]{3,16}")(?:0|[1-9]\d*+)\.\d*[1-9]"\^\^<http://www\.w3\.org/2001/XMLSchema\#(?:decimal|double)>
    )\ \.""",
    re.VERBOSE,
)


@dataclass(frozen=True)
class Triples:
    """A file of lines that are spelled as the store spells them, so that equal triples have equal keys."""

    file: BinaryIO
    keys: Keys
    """For each line."""
    unlabelled: Keys
    """The same with all blank nodes alike, which is how a checksum counts them."""
    first: Mask
    """False for a line that repeats an earlier one."""

    @classmethod
    def of(cls, file: BinaryIO, execution: Execution) -> Triples:
        exact, unlabelled = [], []
        for batch in batches(file):
            execution.check()
            exact.append(keys := text_keys(batch))
            if b"_:" in b"".join(batch):
                keys = text_keys(_LABEL.sub(b"_:", line) if _UNLABELLED.match(line) else line for line in batch)
            unlabelled.append(keys)
        order = key_order(keys := joined(exact))
        first = np.ones(len(keys), np.bool_)
        first[order[1:]] = keys[order[1:]] != keys[order[:-1]]
        return cls(file, keys, joined(unlabelled), first)

    def lines(self, chosen: Mask) -> Iterator[bytes]:
        return chain.from_iterable(chosen_lines(self.file, chosen))


@dataclass(frozen=True)
class Fingerprints:
    """A hash of the lines about each subject of an input. Those of the last run show which subjects an edit changed."""

    table: Table
    """The columns "subject", "key" (its hash, by which the rows are sorted) and "hash" (the sum of its lines')."""
    lines: Array
    """The row of each line's subject."""

    @classmethod
    def of(cls, chunks: Iterable[bytes]) -> Fingerprints:
        """From chunks of whole lines. Another thread hashes each one while the next is made."""
        with ThreadPoolExecutor(1, "sparqlink-hasher") as pool:
            parts = [pool.submit(_hash_lines, b"")]
            for chunk in chunks:
                parts.append(pool.submit(_hash_lines, chunk))
                parts[-2].result()
        texts, keys, hashes = zip(*(part.result() for part in parts), strict=True)
        order = np.argsort(key := np.concatenate(keys))
        starts = run_starts(key[order])
        firsts, lines = order[starts[:-1]], np.empty(len(order), np.int32)
        lines[order] = np.repeat(np.arange(len(firsts), dtype=np.int32), np.diff(starts))
        sums: Array = np.add.reduceat(np.concatenate(hashes)[order], starts[:-1])
        places = np.sort(firsts)
        terms = Terms(np.frombuffer(b"".join(texts), np.uint8)).lines(places).encode()
        codes = np.empty(len(firsts), np.int32)
        codes[lines[places]] = np.arange(len(places))
        subject = Column(Terms(np.frombuffer(terms, np.uint8)), codes)
        return cls(Table(len(firsts), {"subject": subject, "key": Numbers(key[firsts]), "hash": Numbers(sums)}), lines)

    def changed_since(self, earlier: Table) -> tuple[list[str], Mask]:
        """The earlier subjects that have changed or gone, and the lines about those that have changed or come."""
        keys, hashes, old_keys, old_hashes = (
            cast(Numbers, table.column(name)).values for table in (self.table, earlier) for name in ("key", "hash")
        )
        rows = keys.searchsorted(old_keys)
        same = rows < len(keys)
        same[same] = (keys[rows[same]] == old_keys[same]) & (hashes[rows[same]] == old_hashes[same])
        changed = np.ones(len(keys), np.bool_)
        changed[rows[same]] = False
        return earlier.column("subject").take(~same).tolist(), changed[self.lines]


def _hash_lines(chunk: bytes) -> tuple[bytes, Array, Array]:
    """The subject of each line, each on a line of its own; their hashes; and the lines' hashes."""
    lines = chunk.split(b"\n")
    lines.pop()
    subjects = [line.partition(b" ")[0] for line in lines]
    keys, hashes = (np.fromiter(map(xxh3_64_intdigest, each), np.uint64, len(each)) for each in (subjects, lines))
    return b"\n".join([*subjects, b""]), keys, hashes


def write_as_stored(lines: Iterable[bytes], output: BinaryIO) -> None:
    """Respell lines. Oxigraph keeps the value of a number or date: "007"^^xsd:int reads back as the integer 7."""
    others = []
    for line in lines:
        if _PLAIN.fullmatch(line):
            output.write(line + b"\n")
        else:
            others.append(line)
    if others:
        store = ox.Store()
        store.extend(ox.parse(b"\n".join(others), ox.RdfFormat.N_TRIPLES))
        output.write(store.dump(format=ox.RdfFormat.N_TRIPLES, from_graph=ox.DefaultGraph()) or b"")
