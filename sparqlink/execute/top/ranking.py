"""The order of a row's pairs, and the cut after its first k.

Scores are compared as *merits*, of which more is better. An error has an endless merit: positive where it sorts first.
"""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sparqlink.execute.plan.bounds import direction
from sparqlink.execute.plan.intervals import widened
from sparqlink.execute.plan.operators import TopK
from sparqlink.execute.plan.rule import Atom, leaves
from sparqlink.execute.scoring import Candidates
from sparqlink.execute.sides import Sides
from sparqlink.measures.arrays import Array, Floats, Positions, ranges, run_starts, sort_order


class Ranked(NamedTuple):
    """Pairs by row, each row's best first."""

    rows: Array
    partners: Array
    merit: Floats

    def take(self, which: Array) -> "Ranked":
        return Ranked(self.rows[which], self.partners[which], self.merit[which])


@dataclass(frozen=True)
class Ranking:
    """A `TopK`, with the arrays that it reads from the partners' side."""

    top: TopK
    ranks: Array | None = None
    """Each partner's place among those with the same score. None stands for the order of the rows."""
    identities: Array | None = None
    """For `top.distinct`, a number that is the same for partners that count as one."""
    evaluate: Callable[[Candidates, Sides], Floats] | None = None
    """Has Oxigraph compute a score that is not `top.exact`."""
    then: "Ranking | None" = None

    def merit(self, scores: Floats) -> Floats:
        signed = np.clip(scores if self.top.descending else -scores, -sys.float_info.max, sys.float_info.max)
        return np.where(np.isnan(scores), self.error, signed)

    @property
    def error(self) -> float:
        return math.inf if self.top.errors_first else -math.inf

    def rank(self, partners: Array) -> Array:
        return partners if self.ranks is None else np.asarray(self.ranks[partners])

    def best(self, pairs: Ranked, *, in_order: bool = False) -> Positions:
        """The places of each row's first k pairs, by row and then best first. Partners are numbered as in the join."""
        if in_order:
            order = sort_order(pairs.rows)
        else:
            order = self._promising(pairs)
            order = order[np.lexsort((self.rank(pairs.partners[order]), -pairs.merit[order], pairs.rows[order]))]
        if self.identities is not None:
            merit = pairs.merit[order] if self.top.by_score else np.zeros(len(order))
            same = np.column_stack([pairs.rows[order], self.identities[pairs.partners[order]], merit + 0.0])
            order = order[np.sort(np.unique(same, axis=0, return_index=True)[1])]
        starts = run_starts(pairs.rows[order])
        counts = np.diff(starts)
        firsts = counts.clip(0, self.top.k)
        if self.top.ties is not None and self.top.exact:
            return order if counts.max(initial=0) <= self.top.k else order[ranges(starts[:-1], firsts)]
        merit = pairs.merit[order]
        kept = merit >= np.repeat(self.about(merit[starts[:-1] + firsts - 1]), counts)
        if self.top.ties is not None:  # errors tie exactly
            kept &= np.isfinite(merit)
            kept[ranges(starts[:-1], firsts)] = True
        return np.asarray(order[kept])

    def about(self, merit: Any) -> Any:
        """The least merit that may be as good. Doubles cannot tell all decimals apart, so those near the last stay."""
        if self.top.exact:
            return merit
        with np.errstate(all="ignore"):
            return np.where(np.isfinite(merit), widened(merit, merit).low.clip(-sys.float_info.max), merit)

    def _promising(self, pairs: Ranked) -> Positions:
        """Leaves out, without sorting, most pairs of rows that have very many. A row's run is cut into k stretches:
        each has a best pair, so the worst of those is no better than the row's k-th."""
        starts, k = run_starts(pairs.rows), self.top.k
        counts = np.diff(starts)
        if self.identities is not None or not len(counts) or len(pairs.rows) < 8 * k * len(counts):
            return np.arange(len(pairs.rows))
        cuts = (starts[:-1, None] + counts[:, None] * np.arange(k) // k).ravel()
        least = np.maximum.reduceat(pairs.merit, cuts).reshape(-1, k).min(axis=1)
        return np.flatnonzero(pairs.merit >= np.repeat(np.where(counts >= k, self.about(least), -math.inf), counts))


def ranked_atoms(top: TopK) -> list[Atom]:
    """The measures of a score by whose nearest partners it is best."""
    atoms = dict.fromkeys(leaf for leaf in leaves(top.score) if isinstance(leaf, Atom))
    wanted = 1 if top.descending else -1
    return [
        a
        for a in atoms
        if a.measure.symmetric and direction(top.score, a) == (-wanted if a.measure.distance else wanted)
    ]
