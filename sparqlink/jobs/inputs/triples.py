"""An input's triples as lines of N-Triples on disk, and the hashes by which two states of an input are compared."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import compress, count, repeat
from typing import BinaryIO

import numpy as np
import pyoxigraph as ox
from xxhash import xxh3_64_intdigest

from sparqlink.arrays import Array
from sparqlink.columns import Column, Numbers, Table, Terms
from sparqlink.execution import Execution
from sparqlink.jobs.graphs.keys import Keys, joined, key_order, text_keys
from sparqlink.jobs.graphs.spool import batches
from sparqlink.jobs.selection.cardinality import Mask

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
        return (line for batch in chosen_lines(self.file, chosen) for line in batch)


@dataclass(frozen=True)
class Fingerprints:
    """A hash of the lines about each subject in a file. Those of the last run show which subjects an edit changed."""

    subjects: dict[bytes, int]
    """The number of each."""
    hashes: Array
    lines: Array
    """The number of each line's subject."""

    @classmethod
    def of(cls, file: BinaryIO, execution: Execution) -> Fingerprints:
        subjects: defaultdict[bytes, int] = defaultdict(count().__next__)
        numbers, hashes = [np.empty(0, np.int32)], [np.empty(0, np.uint64)]
        for batch in batches(file):
            execution.check()
            numbers.append(np.array([subjects[line.partition(b" ")[0]] for line in batch], np.int32))
            hashes.append(np.fromiter(map(xxh3_64_intdigest, batch), np.uint64, len(batch)))
        lines, sums = np.concatenate(numbers), np.zeros(len(subjects), np.uint64)
        np.add.at(sums, lines, np.concatenate(hashes))
        return cls(subjects, sums, lines)

    def to_table(self) -> Table:
        terms = Terms(np.frombuffer(b"\n".join([*self.subjects, b""]), np.uint8))
        subjects = Column(terms, np.arange(len(terms), dtype=np.int32))
        return Table(len(terms), {"subject": subjects, "hash": Numbers(self.hashes)})

    def changed_since(self, earlier: Table) -> tuple[list[str], Mask]:
        """The earlier subjects that have changed or gone, and the lines about those that have changed or come."""
        terms, hashes = earlier.column("subject").encoded().terms, earlier.column("hash")
        assert isinstance(hashes, Numbers)
        before = terms.data.tobytes().split(b"\n")[:-1]
        numbers = np.fromiter(map(self.subjects.get, before, repeat(-1)), np.int64, len(before))
        same = numbers >= 0
        same[same] = self.hashes[numbers[same]] == hashes.values[same]
        changed = np.ones(len(self.hashes), np.bool_)
        changed[numbers[same]] = False
        return terms.tolist(np.flatnonzero(~same)), changed[self.lines]


def chosen_lines(file: BinaryIO, chosen: Mask) -> Iterator[list[bytes]]:
    """Batches of the lines that a mask picks."""
    start = 0
    for batch in batches(file) if chosen.any() else ():
        yield list(compress(batch, chosen[start : start + len(batch)].tolist()))
        start += len(batch)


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
