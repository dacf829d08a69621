"""Select the links and the review queue among a job's pairs, by the steps in docs/link-graphs.md."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sparqlink.jobs.selection.cardinality import choose, close_rivals, limited_ends
from sparqlink.jobs.selection.pairs import (
    ACCEPTED,
    CHOSEN,
    DECIDED,
    FOUND,
    LINKED,
    LISTED,
    REJECTED,
    REVIEW,
    TIED,
    Pairs,
)
from sparqlink.jobs.selection.policy import Policy
from sparqlink.measures.arrays import Array, Floats, Mask, Positions

_MOST_ROUNDS = 12
"""Each takes a few passes over all pairs. A change that spreads further is cheaper to select anew."""


class Contenders(NamedTuple):
    """Pairs as they compete, once mirror images have shared their scores and decisions."""

    source: Positions
    target: Positions
    """In the order of IRIs, where pairs meet. A resource has one number for both ends if a link uses up both."""
    score: Floats
    standing: Mask
    """False for a pair that its mirror image stands for."""
    accepted: Mask
    rejected: Mask
    mirrored: Positions
    mirror: Positions
    """The rows that have a mirror image, and the row of each one's."""


def select_links(pairs: Pairs, policy: Policy) -> Pairs:
    """The same pairs, each with its whole state."""
    return _select(pairs, policy, np.ones(len(pairs), np.bool_))


def reselect_links(pairs: Pairs, policy: Policy, touched: Mask) -> tuple[Pairs, Mask]:
    """What `select_links` gives, where pairs have come, gone or changed only between the `touched` resources.

    A pair is chosen unless a better rival is. So the pairs at touched resources are selected against the chosen pairs
    around them. Each pair whose fate changes touches its ends in turn, until none does. The second result tells the
    resources that were touched in the end: no pair elsewhere has changed.
    """
    touched = touched.copy()
    for _ in range(_MOST_ROUNDS):
        near = around = inner = pairs.at(touched)
        if policy.has_rivals:
            near = around = pairs.at(pairs.resources_of(np.flatnonzero(inner)))
            if (accepted := pairs.has(ACCEPTED)).any():  # they rule out the rivals that they beat
                around = near | (accepted & pairs.at(pairs.resources_of(near)))
        rows = np.flatnonzero(around)
        before, free = pairs.take(rows), inner[rows]
        after = _select(before, policy, free | before.has(CHOSEN))
        moved = rows[near[rows] & (before.has(CHOSEN) != after.has(CHOSEN))]
        ends = np.concatenate([pairs.source[moved], pairs.target[moved]])
        if touched[ends].all():
            state, score = pairs.state.copy(), pairs.score.copy()
            state[rows[free]], score[rows[free]] = after.state[free], after.score[free]
            return replace(pairs, state=state, score=score), touched
        touched[ends] = True
    return select_links(pairs, policy), np.ones(len(touched), np.bool_)


def candidates(pairs: Pairs, policy: Policy) -> Contenders:
    """Of a pair and its mirror image, at most one has a decision."""
    _, ends, uses = np.unique(np.concatenate([pairs.source, pairs.target]), return_inverse=True, return_counts=True)
    shared = uses[ends] > 1
    resources, source, target = pairs.ranks(shared[: len(pairs)] | shared[len(pairs) :])  # a lone pair meets no tie
    found, accepted, rejected = pairs.has(FOUND), pairs.has(ACCEPTED), pairs.has(REJECTED)
    score, standing = pairs.found_score.copy(), np.ones(len(pairs), np.bool_)
    mirrored = mirror = np.empty(0, np.int64)
    if policy.symmetric and np.bincount(source, minlength=len(resources))[target].any():
        mirrors = pairs.rows_in(pairs, mirrored=True)
        mirrored = np.flatnonzero((mirrors >= 0) & (source != target))
        mirror = mirrors[mirrored]
        standing[mirrored] = found[mirrored]
        if policy.merges_mirrors:
            standing[mirrored] &= ~found[mirror] | (source[mirrored] < target[mirrored])
            score[mirrored] = np.fmax(score[mirrored], score[mirror])
        accepted[mirrored] |= accepted[mirror] & ~standing[mirror]
        rejected[mirrored] |= rejected[mirror]
    if not policy.merges_mirrors:
        target = target + len(resources)
    return Contenders(source, target, score, standing, accepted & standing, rejected, mirrored, mirror)


def accepted_rivals(pairs: Pairs, policy: Policy, rows: Positions) -> Pairs:
    """The accepted pairs that use up a resource which another one, in one of these rows, uses up too."""
    competing = candidates(pairs, policy)
    ends = np.stack(limited_ends(competing.source, competing.target, policy.cardinality))
    holder = np.full(ends.max(initial=0) + 1, -1)
    holder[ends[:, rows]] = rows
    taken = ((holder[ends] >= 0) & (holder[ends] != np.arange(len(pairs)))).any(axis=0)
    return pairs.take(competing.accepted & taken & policy.has_rivals)


def _select(pairs: Pairs, policy: Policy, eligible: Mask) -> Pairs:
    """Pairs that are not `eligible` are known to lose, and only count as rivals."""
    source, target, score, standing, accepted, rejected, mirrored, mirror = candidates(pairs, policy)
    rank, allowed = np.where(accepted, np.inf, score), standing & ~rejected
    chosen, close = np.zeros((2, len(pairs)), np.bool_)
    rows = np.flatnonzero(allowed & (eligible | accepted))
    chosen[rows] = choose(source[rows], target[rows], rank[rows], policy.cardinality)
    if policy.has_rivals:
        competing = source[allowed], target[allowed], rank[allowed], chosen[allowed]
        close[allowed] = close_rivals(*competing, policy.cardinality, policy.margin or 0)
    doubtful = close & (policy.margin is not None)
    linked = chosen & ~doubtful & (True if policy.accept is None else rank >= policy.accept)
    review = (chosen | doubtful) & ~linked
    tied = linked & close

    if not policy.merges_mirrors and len(mirrored):  # each source has chosen for itself, and a mutual choice is one
        outcome: Array = np.where(np.isnan(rank), -np.inf, rank)
        worst_first = np.lexsort((-source, outcome, review, linked))
        place = np.argsort(worst_first)
        doubles = mirrored[place[mirrored] < place[mirror]]
        linked[doubles] = review[doubles] = False

    listed = pairs.has(FOUND) & standing & ~review & ~(linked & np.isnan(rank))  # a link with no score says it all
    state = pairs.state & (FOUND | DECIDED)
    for bit, mask in {CHOSEN: chosen, LINKED: linked, REVIEW: review, LISTED: listed, TIED: tied}.items():
        state |= mask * np.uint8(bit)
    state[pairs.source == pairs.target] &= FOUND | CHOSEN  # a resource that is on both sides needs no link to itself
    return replace(pairs, score=score, state=state)
