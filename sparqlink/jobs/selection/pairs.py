"""The distinct pairs in a query's rows, as arrays, and how a pair is written to the store."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, count, islice

import numpy as np
from numpy.typing import NDArray

from sparqlink.execution import Execution
from sparqlink.jobs.graphs.keys import Keys, Mask, joined, text_keys
from sparqlink.jobs.graphs.spool import Rows, is_iri
from sparqlink.jobs.graphs.transaction import BATCH
from sparqlink.messages import counted
from sparqlink.prefixes import LINK, XSD

PAIR = f"{LINK}pair:"
Numbers = NDArray[np.int64]
Scores = NDArray[np.float64]

_MOST_WORDS = 8
_NODE = b"<%b%%b> <%b" % (PAIR.encode(), LINK.encode())
_SOURCE, _TARGET = _NODE + b"source> <%b> .", _NODE + b"target> <%b> ."
_SCORE = _NODE + b'score> "%%r"^^<%bdouble> .' % XSD.encode()


@dataclass(frozen=True)
class Pairs:
    """Sorted by source, then target. A resource's number is its place in `iris`, which is sorted too."""

    iris: list[bytes]
    source: Numbers
    target: Numbers
    score: Scores
    """NaN where there is none."""

    def ends(self, chosen: Mask) -> Iterator[tuple[bytes, bytes]]:
        places = np.flatnonzero(chosen)
        for start in range(0, len(places), BATCH):
            batch = places[start : start + BATCH]
            sources, targets = self.source[batch].tolist(), self.target[batch].tolist()
            yield from zip(map(self.iris.__getitem__, sources), map(self.iris.__getitem__, targets), strict=True)

    def keys(self, graph: str) -> Keys:
        ends = self.ends(np.ones(len(self.source), np.bool_))
        return joined([pair_keys(graph, islice(ends, BATCH)) for _ in range(0, len(self.source), BATCH)])


def pair_keys(graph: str, ends: Iterable[tuple[bytes, bytes]]) -> Keys:
    """A pair's key, in hexadecimal, is also the end of its IRI."""
    template = graph.encode().replace(b"%", b"%%") + b" %b %b"
    return text_keys(map(template.__mod__, ends))


def pair_iri(graph: str, source: str, target: str) -> str:
    return next(pair_iris(pair_keys(graph, [(source.encode(), target.encode())])))


def pair_iris(keys: Keys) -> Iterator[str]:
    return (PAIR + name.decode() for name in _hexadecimal(keys))


def link_lines(predicate: str, ends: Iterable[tuple[bytes, bytes]]) -> Iterator[bytes]:
    template = b"<%%b> <%b> <%%b> ." % predicate.encode().replace(b"%", b"%%")
    return map(template.__mod__, ends)


def pair_lines(pairs: Pairs, keys: Keys, chosen: Mask) -> Iterator[bytes]:
    """What a scores or review graph says of these pairs."""
    return chain(_end_lines(keys[chosen], pairs.ends(chosen)), score_lines(keys[chosen], pairs.score[chosen]))


def _end_lines(keys: Keys, ends: Iterable[tuple[bytes, bytes]]) -> Iterator[bytes]:
    for name, (source, target) in zip(_hexadecimal(keys), ends, strict=True):
        yield _SOURCE % (name, source)
        yield _TARGET % (name, target)


def score_lines(keys: Keys, scores: Scores) -> Iterator[bytes]:
    scored = ~np.isnan(scores)
    return map(_SCORE.__mod__, zip(_hexadecimal(keys[scored]), map(float, scores[scored]), strict=True))


def _hexadecimal(keys: Keys) -> Iterator[bytes]:
    for start in range(0, len(keys), BATCH):
        yield from keys[start : start + BATCH].tobytes().hex(" ", keys.itemsize).encode().split()


def parse_scores(terms: list[bytes]) -> Scores:
    """NaN for whatever is no finite number."""
    numbers = {term: _number(term) for term in set(terms)}
    return np.fromiter(map(numbers.__getitem__, terms), np.float64, len(terms))


def read_pairs(rows: Rows, symmetric: bool, execution: Execution) -> Pairs:
    """One pair for all its rows, with their best score; none of a resource with itself, or with what is no IRI."""
    terms, source, target, score = _read_rows(rows, execution)
    named = np.fromiter(map(is_iri, terms), np.bool_, len(terms))
    linkable = named[source] & named[target]
    _report_unlinkable(terms, np.where(named[source], target, source)[~linkable], execution)
    usable = linkable & (source != target)
    if "score" in rows.variables and (unscored := int(np.isnan(score[usable]).sum())):
        execution.warn(f"?score is unbound or no finite number in {counted(unscored, 'row')}: such a pair ranks last")
    terms = [term[1:-1] for term in terms]
    order = _text_order(terms)
    rank = np.empty(len(terms), np.int64)
    rank[order] = np.arange(len(terms))
    iris = np.fromiter(terms, object, len(terms))[order].tolist()
    pairs = _distinct(iris, rank[source[usable]], rank[target[usable]], score[usable])
    return _collapse_mirrors(pairs) if symmetric else pairs


def _read_rows(rows: Rows, execution: Execution) -> tuple[list[bytes], Numbers, Numbers, Scores]:
    numbers: defaultdict[bytes, int] = defaultdict(count().__next__)
    sources, targets, scores = [np.empty(0, np.int64)], [np.empty(0, np.int64)], [np.empty(0)]
    for batch in rows:
        execution.check()
        columns = dict(zip(rows.variables, batch, strict=True))
        for name, parts in (("source", sources), ("target", targets)):
            parts.append(np.fromiter(map(numbers.__getitem__, columns[name]), np.int64))
        scores.append(parse_scores(columns["score"]) if "score" in columns else np.full(len(batch[0]), np.nan))
    return list(numbers), np.concatenate(sources), np.concatenate(targets), np.concatenate(scores)


def _text_order(texts: list[bytes]) -> Numbers:
    """`argsort`. Short texts sort as rows of numbers, where Python's sort would wait on memory for each comparison."""
    words = max(map(len, texts), default=0) // 8 + 1
    if words > _MOST_WORDS:
        return np.array(sorted(range(len(texts)), key=texts.__getitem__), np.int64)
    columns = np.array(texts, f"S{8 * words}").view(">u8").reshape(-1, words).T
    return np.lexsort(columns[::-1])


def _distinct(iris: list[bytes], source: Numbers, target: Numbers, score: Scores) -> Pairs:
    code = source * len(iris) + target
    order = np.lexsort((-score, code))  # NaN sorts last
    best = order[np.diff(code[order], prepend=-1) != 0]
    return Pairs(iris, source[best], target[best], score[best])


def _collapse_mirrors(pairs: Pairs) -> Pairs:
    """Turn a pair round only where its mirror image was found too, so that links between two sets keep their way."""
    size = len(pairs.iris)
    if not np.bincount(pairs.source, minlength=size)[pairs.target].any():
        return pairs
    turned = (pairs.source > pairs.target) & np.isin(
        pairs.target * size + pairs.source, pairs.source * size + pairs.target
    )
    if not turned.any():
        return pairs
    source, target = np.where(turned, pairs.target, pairs.source), np.where(turned, pairs.source, pairs.target)
    return _distinct(pairs.iris, source, target, pairs.score)


def _report_unlinkable(terms: list[bytes], culprits: Numbers, execution: Execution) -> None:
    kinds: Counter[str] = Counter()
    for number, times in zip(*np.unique(culprits, return_counts=True), strict=True):
        term = terms[number]
        kinds["unbound" if not term else "a blank node" if term.startswith(b"_:") else "a literal or triple"] += times
    for kind, times in sorted(kinds.items()):
        execution.warn(f"left out {counted(times, 'row')} where ?source or ?target is {kind}: only IRIs can be linked")


def _number(term: bytes) -> float:
    try:
        number = float(term[1 : term.rindex(b'"')] if term[:1] == b'"' else term)
    except ValueError:
        return math.nan
    return number if math.isfinite(number) else math.nan
