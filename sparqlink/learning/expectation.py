"""How good a learned rule is likely to be."""

import math
from dataclasses import dataclass

import numpy as np

from sparqlink.jobs.selection.cardinality import LIMITED_ENDS
from sparqlink.learning.beliefs import FEW, Beliefs, believe
from sparqlink.learning.candidates import Candidates, Labels
from sparqlink.learning.quality import Quality
from sparqlink.learning.search import Choice, best_rule, links_of
from sparqlink.measures.literals import Mask


@dataclass(frozen=True)
class Expectation(Quality):
    """Each figure is the lower of the model's own estimate and, if there were labels, what held-out labels showed."""

    held_out: int = 0
    found: int = 0
    """Of the held-out links."""

    def explanation(self) -> str:
        if not self.held_out:
            return "That is the learner's own unchecked estimate. It assumes that there are links, and can be far off."
        low, high = _wilson(self.found, self.held_out)
        return (
            f"Rules learned from half of the listed links found {self.found:,} of the {self.held_out:,} in the other "
            f"halves (recall {low:.2f} to {high:.2f} at 95% confidence). No listed link can show a false link between "
            "two unlisted resources, so precision is partly the learner's own estimate."
        )


def expect(
    candidates: Candidates, labels: Labels, beliefs: Beliefs, choice: Choice, random: np.random.Generator
) -> Expectation:
    links = links_of(choice, candidates, beliefs.cardinality)
    own = Quality.of(beliefs.chance[links].sum(), links.sum() + 1, beliefs.links + 1)  # never quite certain
    if labels.true.sum() < FEW:
        return Expectation(own.precision, own.recall)
    sums = candidates.left + candidates.right  # a pair and its mirror image must fall into the same half
    halves = (random.random(sums.max() + 1) < 0.5)[sums]
    found, false = np.sum([_hold_out(candidates, labels, beliefs.cardinality, half) for half in (halves, ~halves)], 0)
    checked = Quality.of(found, found + false, labels.true.sum())
    precision, recall = min(own.precision, checked.precision), min(own.recall, checked.recall)
    return Expectation(precision, recall, int(labels.true.sum()), int(found))


def _hold_out(candidates: Candidates, labels: Labels, cardinality: str, hidden: Mask) -> tuple[float, float]:
    """The hidden links that a rule learned without them finds, and its links that the hidden ones rule out."""
    beliefs = believe(candidates, Labels(labels.true & ~hidden, labels.false & ~hidden), cardinality)
    links = links_of(best_rule(candidates, beliefs), candidates, cardinality)
    held = labels.true & hidden
    ends = zip((candidates.left, candidates.right), LIMITED_ENDS[cardinality], strict=True)
    false = [(links & ~labels.true & np.isin(end, end[held])).sum() for end, one in ends if one]
    return float((links & held).sum()), float(np.mean(false or [0]))


def _wilson(successes: int, trials: int) -> tuple[float, float]:
    z = 1.96
    middle = (successes + z * z / 2) / (trials + z * z)
    half = z * math.sqrt(successes * (trials - successes) / trials + z * z / 4) / (trials + z * z)
    return max(0.0, middle - half), min(1.0, middle + half)
