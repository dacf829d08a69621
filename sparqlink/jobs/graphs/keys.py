"""Arrays of short keys, which stand in memory for triples and pairs."""

import hashlib
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

Keys = NDArray[np.bytes_]
Mask = NDArray[np.bool_]

KEY = np.dtype("S16")


def text_keys(texts: Iterable[bytes]) -> Keys:
    """The first 128 bits of each text's SHA-256."""
    return np.frombuffer(b"".join([digest.digest() for digest in map(hashlib.sha256, texts)]), KEY)[::2].copy()


def joined(parts: list[Keys]) -> Keys:
    return np.concatenate([np.empty(0, KEY), *parts])


def key_order(keys: Keys) -> NDArray[np.intp]:
    """`argsort`, several times as fast: the first halves sort as numbers, and nearly always decide."""
    order = np.argsort(np.ascontiguousarray(keys).view(">u8")[::2].astype(np.uint64))
    ordered = keys[order]
    return np.argsort(keys) if (ordered[1:] < ordered[:-1]).any() else order


def search(keys: Keys, ordered: Keys) -> NDArray[np.intp]:
    """Where each key stands among sorted ones, or -1. Seeking them in order keeps within the processor's cache."""
    places = np.full(len(keys), -1, np.intp)
    if len(ordered):
        order = key_order(keys)
        nearest = ordered.searchsorted(sought := keys[order]).clip(max=len(ordered) - 1)
        places[order] = np.where(ordered[nearest] == sought, nearest, -1)
    return places


def positions(keys: Keys, among: Keys) -> NDArray[np.intp]:
    """Where each key stands in `among`, or -1."""
    order = key_order(among)
    return np.append(order, -1)[search(keys, among[order])]


def checksum(keys: Keys) -> int:
    """The same for the same keys in any order, and kept up to date by adding and subtracting, modulo 2^64."""
    return int(np.ascontiguousarray(keys).view("<u8")[::2].sum(dtype=np.uint64))
