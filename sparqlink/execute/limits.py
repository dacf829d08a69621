"""How many rows and pairs a join may have, and the words in which it refuses more."""

from typing import Self

from sparqlink.errors import LimitError
from sparqlink.execute.plan.rule import ALWAYS, Atom, Leaf, all_of, leaves
from sparqlink.execute.sides import Sides
from sparqlink.execute.strategy import Estimator, Strategy
from sparqlink.execute.sums import sums_of
from sparqlink.execution import MAX_PAIRS, Execution

_CANDIDATES_PER_RESULT = 20
"""How many times `max_results` the candidates of a rule with further conditions may be."""
LOOK_AHEAD_AT = 1_000_000
"""The candidates after which a join asks how many will follow."""
FEW_PAIRS_A_ROW = 10
"""Up to this many, patterns are taken to pair each resource with its own partners, not all with all."""
_LEAST_SHARE = 0.005
"""Of all pairs: a sample says too little about a smaller one."""
_ON_ARRAYS = 40
"""About how many pairs of short names are scored on arrays in the time of one Python call from Oxigraph."""


class TooManyPairsError(LimitError):
    """A join has passed `max_results`. If one `value` is much to blame, `rows` says on how many rows of each side."""

    value: str | None = None
    rows = (0, 0)

    @classmethod
    def of(
        cls, execution: Execution, value: str | None = None, rows: tuple[int, int] = (0, 0), cause: str = ""
    ) -> Self:
        if value is not None:
            cause = f": the value {value[:80]} alone gives {rows[0] * rows[1]:,} pairs"
        error = cls(
            f"a join has more pairs than the limit of {execution.max_results:,} results allows{cause}. Tighten the "
            "threshold, leave out placeholder values or add a key; or raise max_results (--max-results)"
        )
        error.value, error.rows = value, rows
        return error


def most_rows(execution: Execution) -> int:
    """Of one side. A higher `max_pairs` raises it, and a lower one leaves it."""
    return max(MAX_PAIRS, execution.max_pairs)


def too_many_rows(execution: Execution) -> LimitError:
    return LimitError(
        f"one side of a link condition has over {most_rows(execution):,} rows. Look for patterns that multiply each "
        "other, or raise max_pairs (--max-pairs)"
    )


def most_candidates(strategy: Strategy, sides: Sides, execution: Execution) -> float:
    """For all drivers together. A join of all pairs has no such limit: `max_pairs` has admitted it."""
    if strategy.drivers == (ALWAYS,) or strategy.admitted:
        return float("inf")
    if strategy.once:  # each pair comes from both of its ends, and each row finds itself
        return 2 * execution.max_results + sides[0].size
    driven = {leaf for driver in strategy.drivers for leaf in leaves(driver)}
    checked = set(leaves(strategy.rule)) - driven - set(strategy.keys)
    return execution.max_results * (_CANDIDATES_PER_RESULT if checked else 1) * len(strategy.drivers)


def check_outlook(strategy: Strategy, sides: Sides, execution: Execution) -> None:
    """Refuse a join whose sample has over twice the candidates allowed: checking up to the limit could take hours."""
    estimator, limit = Estimator(sides, strategy.keys), most_candidates(strategy, sides, execution)
    if estimator.possible > 2 * limit:
        expected = sum(estimator.pairs(d if sums_of(d) else all_of(*strategy.keys, d)) for d in strategy.drivers)
        if expected > 2 * limit + _LEAST_SHARE * estimator.possible:
            cause = f": a sample shows about {float(f'{expected:.2g}'):,.0f} candidates"
            raise TooManyPairsError.of(execution, cause=cause)


def most_unindexed(execution: Execution, scored: list[Leaf] | None = None, sides: Sides | None = None) -> float:
    """The pairs that a condition without an index may compare.

    `max_pairs` counts Python calls. Pairs whose measures are `scored` on arrays may be as many more as they are
    cheaper, unless the limit has been lowered on purpose.
    """
    if scored is None or sides is None or execution.max_pairs < MAX_PAIRS:
        return execution.max_pairs
    atoms = {leaf for leaf in scored if isinstance(leaf, Atom)}
    cost = sum(max(atom.measure.pair_cost(side.operands[atom].values) for side in sides) for atom in atoms)
    return execution.max_pairs * max(1, int(_ON_ARRAYS / max(1.0, cost)))


def admit_unindexed(execution: Execution, line: int, pairs: int, limit: float, reason: str) -> None:
    """Warn of a condition that compares every pair, or refuse it."""
    if pairs <= limit:
        execution.warn(f"line {line}: a link condition is not indexed, and compares every pair: {reason}")
        return
    message = (
        f"line {line}: a link condition is not indexed, and would compare at least {pairs:,} pairs, more than the "
        f"limit of {limit:,}: {reason}. To run it as it is, raise max_pairs (--max-pairs)"
    )
    raise LimitError(". Also, ".join([message, *execution.warnings]))
