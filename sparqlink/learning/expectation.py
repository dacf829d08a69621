"""What labels show of a learned rule's quality."""

import math
from dataclasses import dataclass
from statistics import harmonic_mean

from sparqlink.errors import counted
from sparqlink.learning.questions import Sample

Interval = tuple[float, float]


@dataclass(frozen=True)
class Expectation:
    """A figure is None unless labels support it."""

    held_out: int = 0
    found: int = 0
    """The rule found so many of the listed links that it had not seen."""
    sample: Sample = Sample()  # noqa: RUF009

    @property
    def precision(self) -> float | None:
        right, wrong, _ = self.sample
        return right / (right + wrong) if right + wrong else None

    @property
    def recall(self) -> float | None:
        return self.found / self.held_out if self.held_out else None

    @property
    def f1(self) -> float | None:
        return None if self.precision is None or self.recall is None else harmonic_mean([self.precision, self.recall])

    @property
    def precision_interval(self) -> Interval | None:
        """It has 95% confidence, from a random sample of the links, and allows for either verdict on an unsure one."""
        right, wrong, unsure = self.sample
        return (_interval(right, wrong + unsure)[0], _interval(right + unsure, wrong)[1]) if right + wrong else None

    @property
    def recall_interval(self) -> Interval | None:
        """It has 95% confidence, if the listed links are a random share of all."""
        return _interval(self.found, self.held_out - self.found) if self.held_out else None

    def explanation(self) -> str:
        """Say what the figures rest on."""
        precision, recall = self.precision_interval, self.recall_interval
        if not (precision or recall):
            return "The rule is unchecked: nothing shows how many of its links are right, or how many it misses."
        sentences = ["Precision is unchecked: no random sample of the links was judged.", "Recall is unchecked."]
        if precision:
            unsure = f" and {self.sample.unsure} could not be told" if self.sample.unsure else ""
            sentences[0] = (
                f"Precision is {_spelled(precision)}: of {counted(sum(self.sample), 'link')} drawn at random, "
                f"the answers confirmed {self.sample.right}{unsure}."
            )
        if recall:
            sentences[1] = (
                f"Recall is {_spelled(recall)}, if the listed links are as hard as the others: of {self.held_out:,} "
                f"that were hidden from the learner, its rule found {self.found:,}."
            )
        return " ".join(sentences)

    def __str__(self) -> str:
        return self.explanation()


def _interval(successes: int, failures: int) -> Interval:
    """Give Clopper and Pearson's interval, which holds the true share at least as often as it claims."""
    from scipy.special import betaincinv

    low = betaincinv(successes, failures + 1, 0.025) if successes else 0
    return float(low), float(betaincinv(successes + 1, failures, 0.975) if failures else 1)


def _spelled(interval: Interval) -> str:
    return f"{math.floor(100 * interval[0]) / 100:.2f} to {math.ceil(100 * interval[1]) / 100:.2f} (95% confidence)"
