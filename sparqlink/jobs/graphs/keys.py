"""Keys: short hashes that stand for triples and pairs, and the checksums of graphs that are summed from them."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparqlink.prefixes import LINK
from sparqlink.storage.columns import Column, Terms

Keys = NDArray[np.bytes_]

KEY = np.dtype("S16")
PAIR = f"{LINK}pair:"
_BATCH = 10_000


def digest(*settings: Any) -> str:
    return hashlib.sha256(json.dumps(settings, sort_keys=True, default=str).encode()).hexdigest()[:32]


def text_keys(texts: Iterable[bytes]) -> Keys:
    """The first 128 bits of each text's SHA-256."""
    hashes, parts = map(hashlib.sha256, texts), []
    while batch := [each.digest() for each in islice(hashes, _BATCH)]:
        parts.append(np.frombuffer(b"".join(batch), KEY)[::2].copy())
    return joined(parts)


def pair_keys(graph: str, ends: Iterable[tuple[bytes, bytes]]) -> Keys:
    """The key of each pair of IRIs in a job's graph. In hexadecimal it is the end of the pair's own IRI."""
    template = graph.encode().replace(b"%", b"%%") + b" %b %b"
    return text_keys(map(template.__mod__, ends))


def pair_iri(graph: str, source: str, target: str) -> str:
    return PAIR + pair_keys(graph, [(source.encode(), target.encode())]).tobytes().hex()


def hexadecimal(keys: Keys) -> Iterator[bytes]:
    for start in range(0, len(keys), _BATCH):
        yield from keys[start : start + _BATCH].tobytes().hex(" ", keys.itemsize).encode().split()


def pair_nodes(keys: Keys) -> Column:
    """Give the IRIs by which the scores and review graphs name pairs."""
    lines = np.frombuffer(f"<{PAIR}{'0' * 32}>\n".encode(), np.uint8)
    data = np.tile(lines, (len(keys), 1))
    data[:, -34:-2] = np.frombuffer(keys.tobytes().hex().encode(), np.uint8).reshape(-1, 32)
    return Column(Terms(data.ravel(), np.arange(len(keys) + 1) * len(lines)), np.arange(len(keys), dtype=np.int32))


def joined(parts: list[Keys]) -> Keys:
    return np.concatenate([np.empty(0, KEY), *parts])


def spell_checksum(total: int) -> str:
    return f"{total % 2**64:016x}"


def checksum(keys: Keys) -> int:
    """The same for the same keys in any order, and kept up to date by adding and subtracting, modulo 2^64."""
    return int(np.ascontiguousarray(keys).view("<u8")[::2].sum(dtype=np.uint64))
