"""Label blank nodes by what is said of them, so that an edit to a file leaves the other nodes' triples as they were.

Any labelling that keeps different nodes apart gives the same graph. This one is colour refinement (the Weisfeiler-Leman
test): a node's hash comes from its own triples with the labels left out; nodes that are still alike take in the hashes
of their neighbours, for a few rounds; and those that remain alike are counted off in the order of the file.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np
from xxhash import xxh3_64_hexdigest, xxh3_64_intdigest

from sparqlink.measures.arrays import Array, mix, offsets, ranges

_LABEL = re.compile(rb"(?<!\S)_:(\S+)")
_ROUNDS = 8


def label_by_content(lines: Iterable[bytes], scope: str) -> Iterator[bytes]:
    """Give lines of N-Triples, each of which has a blank node, with new labels. No two scopes share a label."""
    numbers: dict[bytes, int] = {}
    templates, nodes, counts = [], [], []
    for line in dict.fromkeys(lines):
        head, quote, literal = line.replace(b"%", b"%%").partition(b'"')  # only the last term can be a literal
        parts = _LABEL.split(head)
        templates.append(b"_:%b".join(parts[::2]) + quote + literal)
        nodes += [numbers.setdefault(label, len(numbers)) for label in parts[1::2]]
        counts.append(len(parts) // 2)
    shapes = np.fromiter(map(xxh3_64_intdigest, templates), np.uint64, len(templates))
    hashes = _refine(shapes, np.array(counts, np.int64), np.array(nodes, np.int64), len(numbers))
    prefix, seen, labels = xxh3_64_hexdigest(scope.encode()).encode(), Counter[int](), []
    for value in hashes.tolist():
        labels.append(b"%b%016x%b" % (prefix, value, b"n%d" % seen[value] if seen[value] else b""))
        seen[value] += 1
    starts = offsets(np.array(counts, np.int64)).tolist()
    for template, start, end in zip(templates, starts, starts[1:], strict=False):
        yield template % tuple([labels[node] for node in nodes[start:end]])


def _refine(shapes: Array, counts: Array, nodes: Array, size: int) -> Array:
    """A hash for each node. Line i has the hash `shapes[i]` without its labels, and the next `counts[i]` of `nodes`."""
    lines = np.repeat(np.arange(len(shapes)), counts)
    roles = mix(shapes[lines] + ranges(np.zeros_like(counts), counts).astype(np.uint64))
    hashes, alike, kinds = np.zeros(size, np.uint64), np.ones(size, np.bool_), 0
    for _ in range(_ROUNDS if size else 0):
        contexts = np.add.reduceat(mix(roles + hashes[nodes]), offsets(counts)[:-1])
        facts = mix(roles + contexts[lines])
        _, once = np.unique(facts + mix(nodes.astype(np.uint64)), return_index=True)
        once = once[alike[nodes[once]]]  # so that one more member leaves the label of a collection alone
        np.add.at(hashes, nodes[once], facts[once])
        _, kind, sizes = np.unique(hashes, return_inverse=True, return_counts=True)
        if len(sizes) in (kinds, size):
            break
        alike, kinds = sizes[kind] > 1, len(sizes)
    return hashes
