"""The learner's questions: those that teach it most, a test of what they changed, and a random sample of its links."""

import math
from typing import NamedTuple

import numpy as np

from sparqlink.errors import SparqlinkError
from sparqlink.execution import Execution
from sparqlink.formats.truth import Link
from sparqlink.jobs.selection.entities import group
from sparqlink.learning.answers import Ask
from sparqlink.learning.candidates import Candidates
from sparqlink.learning.corrections import Corrections
from sparqlink.learning.labelling import Labels, Marks
from sparqlink.learning.matching import ClassPair, Pair
from sparqlink.learning.search import Choice, choose_rule
from sparqlink.learning.teaching import Draft
from sparqlink.measures.arrays import Floats, Mask, Positions

Ends = tuple[Positions, Positions]

_TEACHING = 0.5
"""This share of the questions teaches. A third of the rest tests the new rule, and the others check the last."""
_LEAST_SAMPLE, _SIGNIFICANT = 4, 1.85
"""A new rule must win by so many standard errors, which eight of ten answers do."""
_MISSED = 5
"""One in so many teaching questions looks for a missed link."""


class Sample(NamedTuple):
    """The verdicts on links that were drawn at random once the rule was fixed."""

    right: int = 0
    wrong: int = 0
    unsure: int = 0


class Interview:
    """Puts at most so many questions, none twice, and adds the answers to the labels."""

    def __init__(self, ask: Ask | None, questions: int, classes: ClassPair, labels: Labels, execution: Execution):
        self.ask, self.left = ask, questions if ask else 0
        self.classes, self.labels, self.execution = classes, labels, execution

    def improve(
        self, candidates: Candidates, draft: Draft, cardinality: str | None, random: np.random.Generator
    ) -> Draft:
        """Ask about doubtful pairs and some that the rule may miss. Give the draft that the labels then favour."""
        corrections, marks = Corrections(candidates, draft.estimate), self.labels.marks(candidates)
        for number in range(1, math.ceil(_TEACHING * self.left) + 1):
            at = None if number % _MISSED else corrections.missed(marks, draft.choice.links, random)
            at = corrections.question(marks, random) if at is None else at
            if at is None or not self._put(pair := (int(candidates.left[at]), int(candidates.right[at]))):
                break
            answer = self.labels.answers[pair]
            marks.asked[at], marks.true[at], marks.false[at] = True, answer is True, answer is False
        if not ((marks.true & ~marks.listed | marks.false) & (draft.choice.links != marks.true)).any():
            return draft
        other = Draft(found := corrections.corrected(marks), choose_rule(candidates, found, cardinality))
        return other if self._prefers(candidates.ends, marks, other, draft, random) else draft

    def _prefers(self, ends: Ends, marks: Marks, new: Draft, old: Draft, random: np.random.Generator) -> bool:
        """Tell whether a new rule is right on clearly more of the pairs on which it differs from the old.

        Fresh questions on a random sample of them decide, since the new rule was fitted to the answers so far. If no
        more can be asked, those answers must do.
        """
        changed = new.choice.links != old.choice.links
        fresh = self._sample(ends, new.estimate.counts * (changed & ~marks.asked), self.left // 3, random)
        judged = np.flatnonzero(changed & (marks.true & ~marks.listed | marks.false))
        verdicts = {at: each for at, each in fresh.items() if each is not None}
        if len(verdicts) < _LEAST_SAMPLE:
            verdicts |= dict(zip(judged.tolist(), marks.true[judged].tolist(), strict=True))
        gain = sum(1 if new.choice.links[at] == verdict else -1 for at, verdict in verdicts.items())
        settled = old.estimate.nothing or len(verdicts) == changed.sum()
        return gain > 0 if settled else gain >= _SIGNIFICANT * math.sqrt(len(verdicts)) > 0

    def check(self, ends: Ends, counts: Floats, random: np.random.Generator) -> Sample:
        """Ask about pairs that the job takes for one thing. Leaving out known ones would slant the sample."""
        verdicts = list(self._sample(ends, counts, self.left, random).values())
        return Sample(*map(verdicts.count, (True, False, None)))

    def _sample(self, ends: Ends, counts: Floats, size: int, random: np.random.Generator) -> dict[int, bool | None]:
        """Draw pairs by how many each stands for, and give their verdicts, which may be known already."""
        rows, known, verdicts = np.flatnonzero(counts), self.labels.pairs, {}
        for at in rows[np.argsort(random.exponential(1 / counts[rows]))[:size]].tolist():
            if (pair := (int(ends[0][at]), int(ends[1][at]))) not in known and not self._put(pair):
                break
            verdicts[at] = self.labels.verdict(pair)
        return verdicts

    def answers(self) -> dict[Link, bool | None]:
        return {self.classes.iris(pair): answer for pair, answer in self.labels.answers.items()}

    def _put(self, pair: Pair) -> bool:
        """Ask about a pair, and tell whether an answer came."""
        assert self.ask is not None
        self.execution.check()
        try:
            answer = self.ask(*self.classes.iris(pair))
        except EOFError:
            self.left = 0
            return False
        if not isinstance(answer, bool | np.bool_ | None):
            raise SparqlinkError(f'ask must return True, False, or None for "cannot tell", not {answer!r}')
        self.labels.answers[pair] = None if answer is None else bool(answer)
        self.left -= 1
        return True


def claimed(candidates: Candidates, choice: Choice) -> Mask:
    """Give the links, or the pairs within entities where the sample holds all the links that form those."""
    if not (candidates.classes.same and candidates.searched[0].all()) or choice.duplicate_free:
        return choice.links
    links = np.column_stack(candidates.ends)[choice.links]
    entity = group(candidates.sizes[0], links, choice.scores[choice.links], links[:0], links[:0], strong=True)
    return np.asarray(entity[candidates.left] == entity[candidates.right])
