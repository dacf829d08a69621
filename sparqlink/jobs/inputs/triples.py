"""A graph as lines of N-Triples on disk, spelled as the store spells them, so that equal triples have equal keys."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import compress
from typing import Any, BinaryIO

import numpy as np
import pyoxigraph as ox

from sparqlink.execution import Execution
from sparqlink.jobs.graphs.keys import Keys, Mask, joined, text_keys
from sparqlink.jobs.graphs.spool import batches

ANONYMOUS = "isBlank(?s) || isBlank(?o) || isTRIPLE(?o)"
"""Triples that an update cannot name, or that may hold what it cannot name."""
_ANONYMOUS = re.compile(rb"_:|\S+ \S+ (?:_:|<<)")
_LABEL = re.compile(rb"_:\S+")

# Lines that read back from the store as they are. A double of up to 15 digits is its own shortest spelling.
_PLAIN = re.compile(
    rb"""<[^\\>]*+>\ <[^\\>]*+>\ (?:
        <[^\\><]*+>
      | "[^"\\\x00-\x1f\x7f\xef]*+"(?:@[a-z0-9-]++)?
      | "(?:0|-?[1-9]\d{0,14})"\^\^<http://www\.w3\.org/2001/XMLSchema\#(?:integer|decimal|double)>
      | "-?(?=[\d.]{3,16}")(?:0|[1-9]\d*+)\.\d*[1-9]"\^\^<http://www\.w3\.org/2001/XMLSchema\#(?:decimal|double)>
    )\ \.""",
    re.VERBOSE,
)


@dataclass(frozen=True)
class Triples:
    file: BinaryIO
    keys: Keys
    """For each line. Blank nodes count as all alike, since every load gives them new labels."""
    anonymous: Mask
    first: Mask
    """False for a line that repeats an earlier one."""

    def lines(self, chosen: Mask) -> Iterator[bytes]:
        start = 0
        for batch in batches(self.file) if chosen.any() else ():
            yield from compress(batch, chosen[start : start + len(batch)].tolist())
            start += len(batch)


def index_triples(file: BinaryIO, execution: Execution) -> Triples:
    exact, unlabelled, masks = [], [], [np.empty(0, np.bool_)]
    for batch in batches(file):
        execution.check()
        anonymous = [(b"_:" in line or b"<<" in line) and bool(_ANONYMOUS.match(line)) for line in batch]
        exact.append(text_keys(batch))
        unlabelled.append(text_keys(_LABEL.sub(b"_:", line) for line in compress(batch, anonymous)))
        masks.append(np.array(anonymous))
    keys, mask = joined(exact), np.concatenate(masks)
    first = np.zeros(len(keys), np.bool_)
    first[np.unique(keys, return_index=True)[1]] = True
    keys[mask] = joined(unlabelled)
    return Triples(file, keys, mask, first)


def write_as_stored(lines: Iterable[bytes], output: BinaryIO, scope: int) -> None:
    """Oxigraph keeps the value of a number or date, not its spelling: "007"^^xsd:int reads back as the integer 7.

    Blank nodes of different scopes stay apart.
    """
    others = []
    for line in lines:
        if _PLAIN.fullmatch(line):
            output.write(line + b"\n")
        else:
            others.append(line)
    if others:
        quads: Iterable[ox.Quad] = ox.parse(b"\n".join(others), ox.RdfFormat.N_TRIPLES)
        store = ox.Store()
        store.extend((ox.Quad(*_scoped(quad.triple, scope)) for quad in quads) if scope else quads)
        output.write(store.dump(format=ox.RdfFormat.N_TRIPLES, from_graph=ox.DefaultGraph()) or b"")


def _scoped(term: Any, scope: int) -> Any:
    if isinstance(term, ox.Triple):
        return ox.Triple(*(_scoped(part, scope) for part in term))
    return ox.BlankNode(f"s{scope}s{term.value}") if isinstance(term, ox.BlankNode) else term
