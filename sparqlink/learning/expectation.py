"""How good a learned rule is likely to be, and what that rests on."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv

from sparqlink.errors import counted
from sparqlink.execution import Execution
from sparqlink.learning.candidates import Candidates
from sparqlink.learning.corrections import Corrections
from sparqlink.learning.estimates import FEW, estimate
from sparqlink.learning.labelling import Marks
from sparqlink.learning.quality import Quality
from sparqlink.learning.questions import Sample
from sparqlink.learning.search import best_rule

Interval = tuple[float, float]


@dataclass(frozen=True)
class Expectation(Quality):
    """Precision and recall. A figure without an interval is the learner's own guess, which nothing has checked."""

    held_out: int = 0
    found: int = 0
    """Of the held-out links."""
    sample: Sample = Sample()  # noqa: RUF009

    @classmethod
    def checked(cls, guess: Quality, held_out: int, found: int, sample: Sample) -> "Expectation":
        judged = sample.right + sample.wrong
        precision = sample.right / judged if judged else guess.precision
        return cls(precision, found / held_out if held_out else guess.recall, held_out, found, sample)

    @property
    def precision_interval(self) -> Interval | None:
        """At 95% confidence, from a random sample of the links. It allows for either verdict on an unsure one."""
        right, wrong, unsure = self.sample
        return (_interval(right, wrong + unsure)[0], _interval(right + unsure, wrong)[1]) if right + wrong else None

    @property
    def recall_interval(self) -> Interval | None:
        """At 95% confidence, if the listed links are a random share of all."""
        return _interval(self.found, self.held_out - self.found) if self.held_out else None

    def explanation(self) -> str:
        """What the figures rest on."""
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
                f"Recall is {_spelled(recall)}, if the listed links are as hard as the others: rules learned from "
                f"each half of them found {self.found:,} of the {self.held_out:,} in the other halves."
            )
        return " ".join(sentences)

    def __str__(self) -> str:
        return self.explanation()


def hold_out(
    candidates: Candidates, marks: Marks, cardinality: str | None, random: np.random.Generator, execution: Execution
) -> tuple[int, int]:
    """How many listed links were hidden from a learner, half at a time, and how many of them its rule found."""
    if marks.listed.sum() < FEW:
        return 0, 0
    half, held, found = random.random(len(candidates)) < 0.5, 0, 0
    for hidden in (marks.listed & half, marks.listed & ~half):
        rest = Marks(*(each & ~hidden for each in marks))
        judged = Corrections(candidates, estimate(candidates, rest, cardinality, execution)).corrected(rest)
        tested = hidden & candidates.of_searched(judged.end)  # the others lack their rivals
        held += int(tested.sum())
        found += int((best_rule(candidates, judged, cardinality, execution).links(candidates) & tested).sum())
    return held, found


def _interval(successes: int, failures: int) -> Interval:
    """Clopper and Pearson's, which holds the true share at least as often as it claims."""
    low = betaincinv(successes, failures + 1, 0.025) if successes else 0
    return float(low), float(betaincinv(successes + 1, failures, 0.975) if failures else 1)


def _spelled(interval: Interval) -> str:
    return f"{math.floor(100 * interval[0]) / 100:.2f} to {math.ceil(100 * interval[1]) / 100:.2f} (95% confidence)"
