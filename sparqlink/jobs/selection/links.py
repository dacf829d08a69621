"""From the pairs found and people's decisions to links and a review queue."""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from sparqlink.jobs.graphs.decisions import Decision
from sparqlink.jobs.graphs.keys import Keys, Mask
from sparqlink.jobs.selection.cardinality import choose
from sparqlink.jobs.selection.pairs import Numbers, Pairs
from sparqlink.jobs.selection.policy import Policy


@dataclass(frozen=True)
class Selection:
    pairs: Pairs
    """Those found, and those that only a person has linked."""
    keys: Keys
    linked: Mask
    review: Mask
    listed: Mask
    """What the scores graph holds: the other pairs found, but for those that a link alone says all about."""


def select_links(found: Pairs, decisions: list[Decision], policy: Policy, graph: str) -> Selection:
    pairs, verdicts, is_found = _with_decisions(found, decisions, policy.symmetric)
    accepted, allowed = verdicts > 0, verdicts >= 0
    rank = np.where(accepted, np.inf, pairs.score)
    target = pairs.target if policy.ends_are_alike else pairs.target + len(pairs.iris)
    chosen = np.zeros(len(rank), np.bool_)
    chosen[allowed] = choose(pairs.source[allowed], target[allowed], rank[allowed], policy.cardinality)
    linked = chosen if policy.accept is None else chosen & (rank >= policy.accept)
    review = chosen & ~linked
    plain_link = linked & np.isnan(rank)
    return Selection(pairs, pairs.keys(graph), linked, review, is_found & ~review & ~plain_link)


def _with_decisions(found: Pairs, decisions: list[Decision], symmetric: bool) -> tuple[Pairs, Numbers, Mask]:
    """The pairs with those accepted but not found; for each 1 (accepted), -1 (rejected) or 0; and which were found."""
    found = _knowing(found, {iri.encode() for decision in decisions for iri in (decision.source, decision.target)})
    size = len(found.iris)
    codes = found.source * size + found.target
    verdicts = np.zeros(len(codes), np.int64)
    extra: dict[int, bool] = {}
    for decision in decisions:
        source, target = (bisect_left(found.iris, iri.encode()) for iri in (decision.source, decision.target))
        ways = [source * size + target, target * size + source][: 1 + symmetric]
        for way in ways:
            extra.pop(way, None)
            place = codes.searchsorted(way)
            if place < len(codes) and codes[place] == way:
                verdicts[place] = 1 if decision.decision == "accept" else -1
                break
        else:
            extra[ways[0]] = decision.decision == "accept"
    added = np.array(sorted(code for code, accepted in extra.items() if accepted), np.int64)
    at = codes.searchsorted(added)
    sources, targets = np.divmod(np.insert(codes, at, added), max(size, 1))
    pairs = Pairs(found.iris, sources, targets, np.insert(found.score, at, np.nan))
    return pairs, np.insert(verdicts, at, 1), np.insert(np.ones(len(codes), np.bool_), at, False)


def _knowing(pairs: Pairs, iris: set[bytes]) -> Pairs:
    """The same pairs, renumbered so that these IRIs have numbers too."""
    places = {iri: bisect_left(pairs.iris, iri) for iri in iris}
    new = sorted(iri for iri, place in places.items() if pairs.iris[place : place + 1] != [iri])
    if not new:
        return pairs
    gaps = np.array([places[iri] for iri in new])
    source, target = (end + gaps.searchsorted(end, "right") for end in (pairs.source, pairs.target))
    return Pairs(sorted(pairs.iris + new), source, target, pairs.score)
