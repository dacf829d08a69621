"""Turn canonical N-Triples into columns. All RDF comes this way, whatever its format."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cache, partial
from itertools import pairwise

import numpy as np

from sparqlink.formats.blank_nodes import label_by_content
from sparqlink.formats.notes import Notes
from sparqlink.formats.values import first_past_limit
from sparqlink.measures.arrays import Array, offsets, sort_order
from sparqlink.storage.columns import Column, Table
from sparqlink.storage.columns.arrow import Strings, as_buffer, as_numpy, concatenated, joined, starts_of, take, where
from sparqlink.storage.columns.conversion import encoded, from_ntriples, pieces_of
from sparqlink.storage.transaction import has_blank_node
from sparqlink.storage.triples import Triples, statements

_CHUNK = 1 << 22
_RARE_BELOW = 2_000
"""Predicates with fewer triples share one dictionary of objects, since a knowledge graph has thousands of them."""


def read_ntriples(chunks: Iterable[bytes], notes: Notes, scope: str | None = None) -> tuple[Triples, int]:
    """Give the triples in chunks of whole lines, and the number of the lines.

    With a `scope`, blank nodes are labelled by what is said of them, so that they keep their labels through an edit.
    """
    predicates: dict[str, int] = {}
    subjects, verbs, objects = list[Strings](), [np.empty(0, np.int32)], list[Strings]()
    for chunk in _gathered(chunks if scope is None else _labelled(chunks, scope)):
        subject, verb, value = _split(chunk)
        if fault := first_past_limit(value):
            raise notes.error(f"{fault[1]} (that of {subject[fault[0]].as_py()})")
        coded = verb.dictionary_encode()
        known = [predicates.setdefault(term[1:-1], len(predicates)) for term in coded.dictionary.to_pylist()]
        subjects.append(subject)
        verbs.append(np.array(known, np.int32)[as_numpy(coded.indices)])
        objects.append(value)
    codes, all_subjects, all_objects = np.concatenate(verbs), encoded(concatenated(subjects)), concatenated(objects)
    order, starts = sort_order(codes), offsets(np.bincount(codes, minlength=len(predicates)))
    rows = {predicate: order[starts[at] : starts[at + 1]] for predicate, at in predicates.items()}
    is_rare = np.diff(starts)[codes] < _RARE_BELOW
    rare, places = cache(partial(_column, where(all_objects, is_rare))), np.cumsum(is_rare) - 1

    def table(subjects: Column, objects: Strings | Array) -> Table:
        return statements(subjects, rare().take(objects) if isinstance(objects, np.ndarray) else _column(objects))

    tables = {
        name: partial(table, all_subjects.take(own), places[own] if is_rare[own[0]] else take(all_objects, own))
        for name, own in rows.items()
    }
    return Triples(tables), len(codes)


def by_graph(chunks: Iterable[bytes]) -> dict[str, list[bytes]]:
    """Sort canonical N-Quads into the N-Triples of each graph.

    A graph's name is its IRI, "" for the default graph, or the label of a blank node.
    """
    graphs = defaultdict[str, list[bytes]](list)
    for chunk in chunks:
        data = np.frombuffer(chunk, np.uint8)
        ends, spaces, quotes = (np.flatnonzero(data == ord(sign)) for sign in '\n "')
        starts, last = np.append(0, ends[:-1] + 1), spaces.searchsorted(ends - 2) - 1
        # The last term names a graph unless it is the third, or the end of a literal or a triple term.
        named = (last > spaces.searchsorted(starts) + 1) & (data[spaces[last] + 1] != ord(")"))
        named &= quotes.searchsorted(spaces[last]) == quotes.searchsorted(ends)
        cuts = np.where(named, spaces[last], ends - 2)
        names = pieces_of(data, cuts, ends - 2).dictionary_encode()
        codes = as_numpy(names.indices)
        lines = joined(pieces_of(data, starts, cuts, sort_order(codes)), " .\n")
        content, bounds = bytes(as_buffer(lines)), starts_of(lines)[offsets(np.bincount(codes))].tolist()
        for name, (start, stop) in zip(names.dictionary.to_pylist(), pairwise(bounds), strict=True):
            graphs[name.strip(" <>")].append(content[start:stop])
    return dict(graphs)


def _column(objects: Strings) -> Column:
    return encoded(from_ntriples(objects))


def _split(chunk: bytes) -> tuple[Strings, Strings, Strings]:
    """Cut each line at its first two spaces, and before the ` .` that ends it."""
    data = np.frombuffer(chunk, np.uint8)
    ends: Array = np.flatnonzero(data == ord("\n"))
    starts, spaces = np.append(0, ends[:-1] + 1), np.flatnonzero(data == ord(" "))
    first = spaces.searchsorted(starts)
    bounds = (starts, spaces[first]), (spaces[first] + 1, spaces[first + 1]), (spaces[first + 1] + 1, ends - 2)
    subjects, predicates, objects = (pieces_of(data, *each) for each in bounds)
    return subjects, predicates, objects


def _gathered(chunks: Iterable[bytes]) -> Iterable[bytes]:
    """Join small chunks, such as those of graphs that take turns in a file."""
    waiting, size = list[bytes](), 0
    for chunk in chunks:
        waiting.append(chunk)
        if (size := size + len(chunk)) >= _CHUNK:
            yield b"".join(waiting)
            waiting, size = [], 0
    yield from [b"".join(waiting)] if size else []


def _labelled(chunks: Iterable[bytes], scope: str) -> Iterable[bytes]:
    blank: list[bytes] = []
    for chunk in chunks:
        if b"_:" in chunk:
            lines = chunk.split(b"\n")[:-1]
            blank += filter(has_blank_node, lines)
            chunk = b"".join(line + b"\n" for line in lines if not has_blank_node(line))
        yield chunk
    yield from (line + b"\n" for line in label_by_content(blank, scope))
