"""The learner's questions: first those that teach it most, then a random sample of its links to check them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from sparqlink.errors import SparqlinkError
from sparqlink.execution import Execution
from sparqlink.learning.candidates import Candidates
from sparqlink.learning.corrections import Corrections
from sparqlink.learning.labelling import Labels
from sparqlink.learning.matching import Pair
from sparqlink.learning.search import Choice
from sparqlink.learning.teaching import Draft
from sparqlink.learning.truth import Link
from sparqlink.measures.arrays import Mask

Ask = Callable[[str, str], bool | None]
"""Whether a source and a target are one thing; None for "cannot tell". It raises EOFError to end the questions."""

_CHECKING = 0.4
"""The share of the questions that check the finished rule."""
_MISSED = 5
"""One in so many of the other questions looks for a missed link."""


class Sample(NamedTuple):
    """The verdicts on links that were drawn at random once the rule was fixed."""

    right: int = 0
    wrong: int = 0
    unsure: int = 0


class Interview:
    """Puts at most so many questions, none twice, and adds the answers to the labels."""

    def __init__(self, ask: Ask | None, questions: int, candidates: Candidates, labels: Labels, execution: Execution):
        self.ask, self.left = ask, questions if ask else 0
        self.candidates, self.classes, self.labels, self.execution = candidates, candidates.classes, labels, execution

    def teach(self, corrections: Corrections, links: Mask, random: np.random.Generator) -> None:
        """Ask about doubtful pairs, and now and then about one that may be a link which the rule misses."""
        marks = self.labels.marks(self.candidates)
        for number in range(1, self.left - int(_CHECKING * self.left) + 1):
            at = None if number % _MISSED else corrections.missed(marks, links, random)
            at = corrections.question(marks, random) if at is None else at
            if at is None or not self._put(pair := self._pair(at)):
                break
            answer = self.labels.answers[pair]
            marks.asked[at], marks.true[at], marks.false[at] = True, answer is True, answer is False

    def check(self, draft: Draft, random: np.random.Generator) -> Sample:
        """Ask about pairs that the job takes for one thing. Leaving out known ones would slant the sample."""
        if not self.left:
            return Sample()
        counts = draft.estimate.counts * _claimed(self.candidates, draft.choice)
        rows, known, verdicts = np.flatnonzero(counts), self.labels.pairs, []
        for at in rows[np.argsort(random.exponential(1 / counts[rows]))[: self.left]].tolist():
            if self._pair(at) not in known and not self._put(self._pair(at)):
                break
            verdicts.append(self.labels.verdict(self._pair(at)))
        return Sample(*map(verdicts.count, (True, False, None)))

    def answers(self) -> dict[Link, bool | None]:
        return {self.classes.iris(pair): answer for pair, answer in self.labels.answers.items()}

    def _pair(self, at: int) -> Pair:
        return int(self.candidates.left[at]), int(self.candidates.right[at])

    def _put(self, pair: Pair) -> bool:
        """Whether an answer came."""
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


def _claimed(candidates: Candidates, choice: Choice) -> Mask:
    """Give the links, and among duplicates also the pairs that share a partner, since those end in one entity."""
    if not candidates.classes.same or choice.duplicate_free:
        return choice.links
    left, right, links = candidates.left, candidates.right, choice.links
    graph = coo_array((np.ones(links.sum()), (left[links], right[links])), candidates.sizes)
    partners = (graph + graph.T).tocsr()
    return np.asarray(links | (partners[left] * partners[right]).sum(axis=1).astype(np.bool_))
