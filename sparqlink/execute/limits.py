"""How many rows and pairs a join may have, and the words in which it refuses more."""

import time
from collections.abc import Callable, Iterable, Iterator
from itertools import product
from typing import Self, TypeVar

import numpy as np

from sparqlink.errors import LimitError, counted
from sparqlink.execute.plan.rule import ALWAYS, Atom, Key, Leaf, leaves
from sparqlink.execute.scoring import Candidates, RuleScorer
from sparqlink.execute.sides import Side, Sides
from sparqlink.execute.strategy import Estimator, Strategy
from sparqlink.execute.sums import sums_of
from sparqlink.execution import MAX_PAIRS, MAX_RESULTS, SLOW_JOIN, Execution
from sparqlink.indexes.index import Batch
from sparqlink.indexes.steps import Found, cores
from sparqlink.measures.arrays import Array

_CANDIDATES_PER_RESULT = 20
"""How many times `max_results` the candidates of a rule with further conditions may be."""
LOOK_AHEAD_AT = 1_000_000
"""The candidates after which a join asks how many will follow."""
FEW_PAIRS_A_ROW = 10
"""Up to this many, patterns are taken to pair each resource with its own partners, not all with all."""
_LEAST_SHARE = 0.005
"""Of all pairs: a sample says too little about a smaller one."""
_RESULTS_A_VALUE = 25
"""Where clusters are formed, the pairs of one value may be one in so many of `max_results`."""
SLOW = 30.0
"""The seconds from which a join is announced as slow."""
_TRIAL_SECONDS = 3
"""After these, the pace of a search tells how long it will take."""
_SIFTING, _SCORING = 2.5e-10, 2e-7
"""About the seconds for a pair in the sieve, and for one measure of a candidate."""
_ON_ARRAYS = 40
"""About how many pairs of short names are scored on arrays in the time of one Python call from Oxigraph."""
Step = TypeVar("Step", Found, Batch)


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


class CommonValueError(LimitError):
    """One value would link thousands of rows with each other. Leaving the join to Oxigraph would not help."""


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
        expected = sum(strategy.candidates(driver, estimator) for driver in strategy.drivers)
        if expected > 2 * limit + _LEAST_SHARE * estimator.possible:
            cause = f": a sample shows about {_about(expected)} candidates"
            raise TooManyPairsError.of(execution, cause=cause)


def check_common_values(
    strategy: Strategy, sides: Sides, execution: Execution, refine: Callable[[Candidates], Candidates]
) -> None:
    """Refuse a join in which a sample shows that the many rows of one value are all linked with each other."""
    limit, random = max(execution.max_results, MAX_RESULTS) // _RESULTS_A_VALUE, np.random.default_rng(0)
    for leaf in dict.fromkeys(leaves(strategy.rule) if sides[0].size * sides[1].size > limit else ()):
        for left, right in product(*(list(_commonest(leaf, side)) for side in sides)):
            if (pairs := len(left) * len(right)) <= limit:
                continue
            sample = Candidates((random.choice(left, 200), random.choice(right, 200)))
            share = len(refine(RuleScorer(sides).passing(strategy.rule, sample))) / len(sample)
            if share > 0.25 and share * pairs > limit:
                value = (value_at(leaf, sides[0], left[0]) or "of a key")[:80]
                raise CommonValueError(
                    f"the value {value} is on {len(left):,} rows and would link them to {len(right):,}, which gives "
                    f"one cluster of {pairs:,} pairs. If it is a placeholder, leave it out with a FILTER; otherwise "
                    f"raise max_results (--max-results) to {_RESULTS_A_VALUE * pairs:,}"
                )


def _commonest(leaf: Leaf, side: Side) -> Iterator[Array]:
    """The rows of each of a leaf's three commonest values."""
    if isinstance(leaf, Atom) or (isinstance(leaf, Key) and leaf.same):
        codes = side.operands[leaf].codes if isinstance(leaf, Atom) else side.arrays[leaf]
        for code in np.argsort(-np.bincount(codes[codes >= 0]))[:3]:
            yield np.flatnonzero(codes == code)


def value_at(leaf: Leaf | None, side: Side, row: int) -> str | None:
    """What a measure or a key reads from a row, for a message."""
    if isinstance(leaf, Atom):
        return repr(side.operands[leaf].values[side.operands[leaf].codes[row] :][:1].tolist()[0])
    return side.key_terms[leaf](side.arrays[leaf][row]) if isinstance(leaf, Key) and leaf in side.key_terms else None


def warn_if_slow(strategy: Strategy, sides: Sides, execution: Execution) -> None:
    """Estimate the time for sifting and for scoring candidates. What an index takes shows only once it runs."""
    estimator, sums = Estimator(sides, strategy.keys), sum(len(sums_of(driver)) for driver in strategy.drivers)
    atoms = {leaf for leaf in leaves(strategy.rule) if isinstance(leaf, Atom)}
    if len(atoms) + sums < 2 or estimator.possible * _SCORING * len(atoms) < SLOW:
        return
    sifted = sums and sums * estimator.keyed / (1 + strategy.mirrored)
    scored = sum(strategy.candidates(driver, estimator) for driver in strategy.drivers) / (1 + strategy.mirrored)
    scored *= scored > _LEAST_SHARE / 10 * estimator.keyed
    sifting = _SIFTING * sifted / (execution.threads or cores())
    scoring = _SCORING * scored * sum(atom.measure.pair_cost(sides[0].operands[atom].values) for atom in atoms)
    if sifting + scoring > SLOW and execution.client is None:
        cause = f"sifts {_about(sifted)} pairs" if sifting > scoring else f"scores about {_about(scored)} candidates"
        _announce_slow(execution, sifting + scoring, cause)


def watched(steps: Iterable[Step], count: int, task: str, execution: Execution) -> Iterator[Step]:
    """Report the progress of a search for `count` values, and announce it once its pace shows that it is slow."""
    done, first, began = 0, 0, 0.0
    for found in steps:
        done = found.done if isinstance(found, Batch) else done + found.finished
        execution.advance(task, done, count)
        if not first:  # the first step may have compiled its kernel
            first, began = done, time.process_time()
        used = (time.process_time() - began) / (execution.threads or cores())
        if used > _TRIAL_SECONDS and done > first and used * (count - done) / (done - first) > 2 * SLOW:
            _announce_slow(execution, used * count / (done - first), f"is slow in {task}")
        yield found


def _announce_slow(execution: Execution, seconds: float, cause: str) -> None:
    minutes = max(1, round(seconds / 60))
    span = counted(minutes, "minute") if minutes < 120 else f"{_about(minutes / 60)} hours"
    if not any(warning.startswith(SLOW_JOIN) for warning in execution.warnings):
        execution.warn(
            f"{SLOW_JOIN} about {span}, since it {cause}. To speed it up, set a tighter threshold, or add to a query "
            "with `&&` an equality or a tight threshold that every link meets"
        )


def _about(count: float) -> str:
    return f"{float(f'{count:.2g}'):,.0f}"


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
