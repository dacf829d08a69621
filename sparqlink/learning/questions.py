"""The learner's questions: first those that teach it most, then a random sample of its links to check them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sparqlink.errors import SparqlinkError
from sparqlink.execution import Execution
from sparqlink.learning.candidates import Candidates
from sparqlink.learning.corrections import Corrections
from sparqlink.learning.labelling import Labels
from sparqlink.learning.matching import ClassPair, Pair
from sparqlink.learning.truth import Link

Ask = Callable[[str, str], bool | None]
"""Whether a source and a target are one thing; None for "cannot tell". It raises EOFError to end the questions."""

_CHECKING = 0.4
"""The share of the questions that check the finished rule."""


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

    def teach(self, candidates: Candidates, corrections: Corrections, random: np.random.Generator) -> None:
        for _ in range(self.left - int(_CHECKING * self.left)):
            at = corrections.question(self.labels.marks(candidates), random)
            if at is None or not self._put((int(candidates.left[at]), int(candidates.right[at]))):
                break

    def check(self, links: Sequence[Pair], random: np.random.Generator) -> Sample:
        """A link whose verdict is known may be drawn too, since leaving those out would slant the sample."""
        known, verdicts = self.labels.pairs, []
        for at in random.permutation(len(links))[: self.left].tolist():
            if links[at] not in known and not self._put(links[at]):
                break
            verdicts.append(self.labels.verdict(links[at]))
        return Sample(*map(verdicts.count, (True, False, None)))

    def answers(self) -> dict[Link, bool | None]:
        return {self.classes.iris(pair): answer for pair, answer in self.labels.answers.items()}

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
