"""Each resource's nearest neighbours by the rare tokens that they share. The learner needs most of them, not all."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy  # which loads its parts only when they are used

from sparqlink.execution import Execution
from sparqlink.learning.profiles import Property
from sparqlink.measures.arrays import Array, Floats, Positions, offsets
from sparqlink.measures.tokens import Vocabulary, token_sets

_POSTINGS = 25_000_000
"""About how many entries of the inverted file one search reads. Each probe leaves out its commonest tokens for that."""
_FEW_WORDS = 20
"""Among records of fewer words, the common ones find little, so a search reads a third as much."""
_PROBES_AT_ONCE = 500
_FEW_CHARACTERS = 3_000_000
_ALL = slice(0, None)
_KEYS = ("date", "phone", "coordinates")


def tokenizer_for(*sides: Sequence[Property]) -> str:
    """Pieces of words find more misspelt records than words do, but cost too much on large data."""
    characters = sum(each.length * len(each.cells.codes) for side in sides for each in side)
    if all(any(each.is_ideographic for each in side) for side in sides):
        return "1grams" if characters < _FEW_CHARACTERS else "2grams"
    return "word3grams" if characters < _FEW_CHARACTERS else "words"


class Neighbours:
    """The cosine of TF-IDF vectors. With `balanced`, each property counts by its information, however long it is."""

    def __init__(
        self,
        source: Sequence[Property],
        target: Sequence[Property],
        tokenizer: str,
        execution: Execution,
        *,
        balanced: bool = False,
    ) -> None:
        self.execution, self.same, vocabulary = execution, list(source) == list(target), Vocabulary()
        sides = [source] if self.same else [source, target]
        scripts = {script for side in sides for each in side for script in each.scripts}
        cleaner = "latin" if len(scripts) > 1 and tokenizer.startswith("word") else "plain"
        parts = [[_tokens(each, cleaner, tokenizer, vocabulary) for each in side] for side in sides]
        for part in (part for side in parts for part in side):
            part.resize((part.shape[0], len(vocabulary)))
        records = [sum(side[1:], side[0]).sign() for side in parts]
        holders = sum(np.bincount(each.indices, minlength=len(vocabulary)) for each in records)
        weights = np.log2(1 + sum(each.shape[0] for each in records) / np.maximum(holders, 1)).astype(np.float32)
        short = tokenizer == "words" and records[0].nnz < _FEW_WORDS * records[0].shape[0]
        self.vectors, self.postings = [], _POSTINGS // (3 if short else 1)
        for side, own, record in zip(sides, parts, records, strict=True):
            if balanced:
                scaled = [_unit(part, weights) * each.information**0.5 for each, part in zip(side, own, strict=True)]
                self.vectors.append(_unit(sum(scaled[1:], scaled[0]), np.ones_like(weights)))
            else:
                self.vectors.append(_unit(record, weights))
        self.vectors *= 1 + self.same
        self._inverted: dict[tuple[int, int], scipy.sparse.csr_array] = {}

    def of(self, end: int, rows: Positions, k: int, among: slice = _ALL) -> tuple[Positions, Positions, Floats]:
        """For these sources (`end` 0) or targets (1), give up to k pairs each: their sources, targets and cosines."""
        if (key := (end, among.start)) not in self._inverted:
            self._inverted[key] = self.vectors[1 - end][among].T.tocsr()
        inverted, found = self._inverted[key], [(rows[:0], rows[:0], np.empty(0))]
        for start in range(0, len(rows), _PROBES_AT_ONCE):
            self.execution.advance("finding similar records", start, len(rows))
            own = rows[start : start + _PROBES_AT_ONCE]
            cosines = _rarest(self.vectors[end][own], np.diff(inverted.indptr), self.postings // len(rows)) @ inverted
            for row, first, last in zip(own.tolist(), cosines.indptr[:-1], cosines.indptr[1:], strict=True):
                others, values = cosines.indices[first:last] + among.start, cosines.data[first:last]
                if self.same:
                    values[others == row] = 0
                best = values.argpartition(-k)[-k:] if len(values) > k else slice(None)
                found.append((np.full(min(k, len(values)), row), others[best], values[best]))
        own, other, scores = (np.concatenate(each) for each in zip(*found, strict=True))
        own, other, scores = own[scores > 0], other[scores > 0], scores[scores > 0].round(5)
        return (other, own, scores) if end else (own, other, scores)

    def between(self, left: Positions, right: Positions) -> Floats:
        """Give the cosines of listed pairs."""
        step = 20_000
        parts = (
            self.vectors[0][left[at : at + step]] * self.vectors[1][right[at : at + step]]
            for at in range(0, len(left), step)
        )
        return np.concatenate([np.empty(0), *(part.sum(axis=1) for part in parts)]).round(5)


def _tokens(property: Property, cleaner: str, tokenizer: str, vocabulary: Vocabulary) -> scipy.sparse.csr_array:
    """Make a matrix with a row for each resource and a column for each token. A date or a phone is one word."""
    texts, cells = property.cleaned("phone" if property.kind == "phone" else cleaner)
    words = [text.replace(" ", "") for text in texts] if property.kind in _KEYS else texts.tolist()
    sets = token_sets(words, tokenizer, vocabulary)
    of_values = scipy.sparse.csr_array(
        (np.ones(len(sets.members), np.float32), sets.members, sets.starts), (len(texts), len(vocabulary))
    )
    values = scipy.sparse.csr_array(
        (np.ones(len(cells.codes), np.float32), cells.codes, cells.starts), (property.size, len(texts))
    )
    return (values @ of_values).sign()


def _unit(matrix: scipy.sparse.csr_array, weights: Array) -> scipy.sparse.csr_array:
    """Weigh the columns, and give each row the length 1."""
    data, counts = matrix.data * weights[matrix.indices], np.diff(matrix.indptr)
    lengths = np.sqrt(np.bincount(np.repeat(np.arange(len(counts)), counts), data * data, len(counts)))
    data /= np.repeat(np.maximum(lengths, 1e-9), counts)
    return scipy.sparse.csr_array((data.astype(np.float32), matrix.indices, matrix.indptr), matrix.shape)


def _rarest(probes: scipy.sparse.csr_array, holders: Positions, most: int) -> scipy.sparse.csr_array:
    """Keep each row's rarest tokens, until they have more than `most` holders together."""
    costs, counts = holders[probes.indices], np.diff(probes.indptr)
    order = np.lexsort((costs, np.repeat(np.arange(len(counts)), counts)))
    spent = offsets(costs[order])
    probes.data[order[spent[:-1] - np.repeat(spent[probes.indptr[:-1]], counts) > most]] = 0
    probes.eliminate_zeros()
    return probes
