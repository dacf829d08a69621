"""An index of names, which finds those that are spelled like a text, and the resources that bear them."""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import count, islice, takewhile
from typing import Self

import numpy as np

from sparqlink.execution import Execution
from sparqlink.indexes.choice import build_nearest
from sparqlink.measures import MEASURES
from sparqlink.measures.arrays import Array
from sparqlink.measures.cleaners import fold, plain_texts
from sparqlink.storage.columns import Column, Table
from sparqlink.storage.columns.spelling import literals

_SEARCHES = {"levenshteinSimilarity": 0.5, "trigram": 0.25}
"""Each measure with its least value. Edits find typing errors; trigrams find words that are moved or left out."""


def keys_of(texts: Sequence[str]) -> list[str]:
    """Texts without case, accents and punctuation. One that is all punctuation keeps that."""
    return [key or fold(text) for text, key in zip(texts, plain_texts(texts), strict=True)]


class Labels:
    """The distinct keys of some names in sorted order, each with its resources."""

    def __init__(self, keys: list[str], codes: Array, resources: Column) -> None:
        """Row i says that `resources[i]` has a name with the key `keys[codes[i]]`."""
        order = np.argsort(codes, kind="stable")
        self.keys, self._codes, self._resources = keys, codes[order], resources.take(order)
        self._starts = np.searchsorted(self._codes, np.arange(len(keys) + 1))
        values = np.array(keys, dtype=object)
        measures = [MEASURES[name] for name in _SEARCHES]
        self._indexes = [build_nearest(each, values, parameter=each.parameter(None)) for each in measures]

    @classmethod
    def of(cls, tables: Sequence[Table]) -> Self:
        """From the columns "subject" and "object". Blank nodes are left out, since no client could name them."""
        keys, resources = list[str](), [Column.of([])]
        for table in tables:
            subjects, names = table.column("subject").encoded(), table.column("object").encoded()
            own = np.array([*keys_of([text or "" for text in literals(names.terms.lines()).lexical]), ""], object)
            own = own[names.codes]
            rows = np.flatnonzero((own != "") & (subjects.terms.initials[subjects.codes] == ord("<")))
            keys += own[rows].tolist()
            resources.append(subjects.take(rows))
        distinct = sorted(set(keys))
        codes = np.fromiter(map(dict(zip(distinct, count())).__getitem__, keys), np.int32, len(keys))
        return cls(distinct, codes, Column.concat(resources[1:] or resources))

    def only(self, resources: Sequence[str]) -> "Labels":
        """The names of some resources, which are given as terms."""
        rows = np.flatnonzero(self._resources.among(resources))
        if len(rows) == len(self._codes):
            return self
        used, codes = np.unique(self._codes[rows], return_inverse=True)
        return Labels([self.keys[at] for at in used.tolist()], codes, self._resources.take(rows))

    def near(self, keys: Sequence[str], k: int, execution: Execution) -> list[set[int]]:
        """For each key, the positions of the k nearest by each measure, and of those with two letters swapped."""
        found = [{at for swapped in _swaps(key) for at in self._exactly(swapped)} for key in keys]
        values = np.array(keys, dtype=object)
        for index, floor in zip(self._indexes, _SEARCHES.values(), strict=True):
            for batch in index.search(values, k, floor=floor, threads=execution.threads):
                execution.check()
                for left, right in zip(batch.left.tolist(), batch.right.tolist(), strict=True):
                    found[left].add(right)
        return found

    def starting(self, prefix: str, most: int) -> list[int]:
        places = range(bisect_left(self.keys, prefix), len(self.keys))
        return list(islice(takewhile(lambda at: self.keys[at].startswith(prefix), places), most))

    def bearers(self, position: int) -> int:
        return int(self._starts[position + 1] - self._starts[position])

    def resources(self, position: int, most: int) -> list[str]:
        """The IRIs of the first resources that bear the name at a position."""
        codes = dict.fromkeys(self._resources.codes[self._starts[position] : self._starts[position + 1]].tolist())
        return [term[1:-1] for term in self._resources.terms.tolist(np.fromiter(islice(codes, most), np.int64))]

    def has(self, iri: str, keys: Sequence[str]) -> bool:
        """Whether a resource, whose names have these keys, is among those of this index."""
        return any(iri in self.resources(at, len(self._codes)) for key in keys for at in self._exactly(key))

    def _exactly(self, key: str) -> list[int]:
        return [at for at in self.starting(key, 1) if self.keys[at] == key]


def _swaps(key: str) -> list[str]:
    """The commonest typing error is two edits to Levenshtein, so closer strangers could crowd the name out."""
    return [f"{key[:at]}{key[at + 1]}{key[at]}{key[at + 2 :]}" for at in range(len(key) - 1)]
