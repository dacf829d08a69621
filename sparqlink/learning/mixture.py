"""The chance that each pair is a link, by how its fields agree: the model of Fellegi and Sunter, fitted by EM.

Within a class of pairs the fields agree independently. One class holds the links and one the strangers. With only
those two, EM takes any pairs that agree on several fields for links: relatives at one address, or the songs of one
album. So each field that identifies an entity, such as its name, gets classes of lookalikes, which differ in it and may
agree in the rest. Links differ in such a field only as often as mistakes explain.
"""

import re

import numpy as np
import scipy  # which loads its parts only when they are used

from sparqlink.learning.candidates import Candidates
from sparqlink.learning.comparisons import LEAST_INFORMATION, Field
from sparqlink.measures.arrays import Floats, Mask, Positions, offsets

_ROUNDS = 25
_BINS = np.array([0.9, 0.75, 0.6, 0.45, 0.3, 0.15])
"""A similarity has a level for each of these that it reaches, and one for equal values."""
_UNLIKE = 4
"""Two texts differ from this level on."""
_MISTAKES = 0.25
"""At most this share of the links differ outright in a field that identifies them."""
_UNRELATED = 0.02
"""And at most this share have such a text with nothing in common."""
_TAIL = 0.3
"""Among lookalikes, each higher level of a text's similarity is at most this share as frequent as the one below."""
_ALIKE = 0.6
"""EM starts with the pairs of this likeness as the links."""
_NAME = re.compile("name|title|label|tit[er][le]|nom", re.IGNORECASE)
_PERSON = re.compile("name|nom|first|last|given|family|apellido", re.IGNORECASE)
_ROLE = re.compile("artist|author|director|actor|composer|writer|creator|editor|owner|contact|manager", re.IGNORECASE)
_YEAR, _BIRTH = re.compile("year|birth", re.IGNORECASE), re.compile("birth|born|dob|geb|nais|nac|^by", re.IGNORECASE)
_STAMP = re.compile("creat|updat|modif|last|time", re.IGNORECASE)


def identifying(fields: list[Field]) -> list[Field]:
    """Choose the fields that cannot change while an entity stays the same.

    A person has a name and a date of birth, and may move. Anything else has a name or title, an address and a date.
    """
    most = max(_coverage(each) for each in fields)
    usual = [each for each in fields if _coverage(each) > most / 2]
    texts = [each for each in usual if each.kind in ("text", "organisation")]
    named = [each for each in texts if _NAME.search(each.name)]
    short = [each for each in texts if each.source.length < 100 and each.source.is_wordy]
    short.sort(key=lambda each: -each.source.information)
    people = [each for each in usual if each.kind == "person"]
    if short and not any(_PERSON.search(each.name) and not _ROLE.search(each.name) for each in people):
        # These people may be the authors or the contacts of what the records are about.
        most_telling = short[0].source.information > sum(each.source.information for each in people)
        people = [] if named or short[0].kind == "organisation" or most_telling else people
    dates = [each for each in usual if each.kind == "date" and not _STAMP.search(each.name)]
    dates += [each for each in usual if each.kind in ("number", "code") and _YEAR.search(each.name)]
    if people:
        return people + [each for each in dates if _BIRTH.search(each.name)][:1]
    names = named or [each for each in texts if each.kind == "organisation"] or short[:1]
    return names + [each for each in usual if each.kind == "address"] + dates[:1]


def log_odds(candidates: Candidates) -> Floats:
    """Give the logarithm of the odds that each pair is a link."""
    fields = [each for each in candidates.fields if not each.is_record] or list(candidates.fields)
    fields = [each for each in fields if each.source.information > LEAST_INFORMATION] or fields
    keys, counts = [fields.index(each) for each in identifying(fields)], candidates.counts(candidates.directions[0])
    levels, sizes, unlike = zip(*(_levels(candidates, each) for each in fields), strict=True)
    codes = np.column_stack(levels) @ np.random.default_rng(0).integers(1 << 56, size=len(fields))
    _, examples, pattern_of = np.unique(codes, return_index=True, return_inverse=True)
    patterns, pairs = np.column_stack(levels)[examples], np.bincount(pattern_of, counts) + 1e-9
    starts = offsets(np.array(sizes) + 1)
    cells = np.ones(patterns.size), (patterns + starts[:-1]).ravel(), np.arange(len(patterns) + 1) * len(fields)
    indicators = scipy.sparse.csr_array(cells, (len(patterns), starts[-1]))
    usual = [np.bincount(column, pairs, size + 1)[:size] + 0.5 for column, size in zip(patterns.T, sizes, strict=True)]
    usual = [each / each.sum() for each in usual]

    differs = (patterns >= unlike) & (patterns < sizes)
    alike = np.bincount(pattern_of, counts * candidates.likeness) / pairs > _ALIKE
    seeds = alike & ~differs[:, keys].any(axis=1)
    surprise = np.column_stack([np.append(-np.log(u.cumsum()), 0)[x] for u, x in zip(usual, patterns.T, strict=True)])
    surprise /= np.log(max(candidates.sizes))  # 1 is what singles out one resource
    members, differing = [seeds, ~seeds * (surprise.sum(axis=1) < 1) + 1e-3], [-1, -1]
    for key in keys:
        band = np.digitize(surprise.sum(axis=1) - surprise[:, key], [1 / 3, 0.7, 1, 1.3, 1.6, 2])
        members += [differs[:, key] & (band == each) for each in range(1, 7)]
        differing += [key] * 6
    shares = np.column_stack(members).astype(np.float64)
    is_link = np.arange(len(members)) == 0
    for _ in range(_ROUNDS):
        shares *= (pairs / shares.sum(axis=1))[:, None]
        seen, weights = indicators.T @ shares, np.zeros((starts[-1], len(members)))
        for at, (start, size) in enumerate(zip(starts, sizes, strict=False)):
            table = seen[start : start + size] + np.outer(usual[at] + 0.02, ~is_link)
            table[:, 0] += 0.3 + 2 * (np.arange(size) == 0)
            table[:, 1] += 0.1 * candidates.each_other * (usual[at] < 1e-3)  # the sample may have missed a rare level
            table /= table.sum(axis=0)
            if at in keys:
                _constrain(table, unlike[at], np.equal(differing, at), fields[at].ways[0].is_stepped)
            weights[start : start + size] = np.log(table)
        logs = indicators @ weights + np.log(shares.sum(axis=0) + 1e-9)
        shares = np.exp(logs - logs.max(axis=1, keepdims=True))
    return np.asarray(logs[:, 0] - np.logaddexp.reduce(logs[:, 1:], axis=1))[pattern_of]


def _constrain(table: Floats, unlike: int, lookalikes: Mask, stepped: bool) -> None:
    """Let links differ in an identifying field as often as mistakes explain, and lookalikes agree only by chance.

    Texts that differ may still share words, the more of them the more rarely.
    """
    table[:unlike, 0] *= (1 - _MISTAKES) / table[:unlike, 0].sum()
    table[unlike:, 0] *= _MISTAKES / table[unlike:, 0].sum()
    if not stepped:
        table[-1, 0] = min(table[-1, 0], _UNRELATED)
    tail = table[unlike, lookalikes] * _TAIL ** np.arange(unlike, 0, -1)[:, None]
    table[:unlike, lookalikes] = table[:unlike, [1]] if stepped else np.minimum(table[:unlike, lookalikes], tail)
    table[:, lookalikes] /= table[:, lookalikes].sum(axis=0)


def _coverage(field: Field) -> float:
    return min(field.source.coverage, field.target.coverage)


def _levels(candidates: Candidates, field: Field) -> tuple[Positions, int, int]:
    """Give each pair's level, the number of levels, and the first at which values differ. The last is for no value."""
    ways = candidates.fields[field]
    way, (similarity, level) = candidates.ways[ways[0]][1], candidates.outcomes[ways[0]]
    if way.is_stepped:
        size = len(way.levels) + 1
        loose = sum(way.measure == "nameSimilarity" and 0 < each.bound < 0.6 for each in way.levels)
        return np.where(np.isnan(similarity), size, level), size, 1 if field.kind == "number" else size - 1 - loose
    graded = np.where(level < len(way.levels), 0, 1 + (similarity[:, None] < _BINS).sum(axis=1))
    return np.where(np.isnan(similarity), len(_BINS) + 2, graded), len(_BINS) + 2, _UNLIKE
