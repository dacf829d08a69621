"""A call of `join` or `nearest`: its checked arguments, the join of one measure that it stands for, and its result."""

import time
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from sparqlink.errors import LimitError, SparqlinkError, suggest, warn_caller
from sparqlink.execute.collector import Joined
from sparqlink.execute.frames import import_library, index_labels
from sparqlink.execute.join import Tally, index_for, run_join
from sparqlink.execute.limits import TooManyPairsError
from sparqlink.execute.plan.operators import TopK
from sparqlink.execute.plan.rule import LEFT, Atom, Bound, Key, Probe, all_of
from sparqlink.execute.progress import terminal_progress
from sparqlink.execute.sides import Groups, Operands, Side, Sides
from sparqlink.execute.strategy import Strategy
from sparqlink.execute.top import Ranking, run_top
from sparqlink.execution import Execution
from sparqlink.indexes.choice import build, build_nearest
from sparqlink.measures import MEASURES, Measure, Values
from sparqlink.measures.arrays import Array, Mask, Positions, ranges, run_starts
from sparqlink.measures.overlaps import numbers_in
from sparqlink.measures.strings import CharacterMeasure, TextMeasure
from sparqlink.measures.tokens import Vocabulary

_OPTIONS = {"tokenizer": "tokenizer", "p": "order p"}
_OTHER_ROW = Key(("row", "row"), same=False)


@dataclass(frozen=True)
class Stats:
    """How a join went."""

    index: str
    possible: int
    """Pairs of rows, skipped ones left out."""
    compared: int
    """Pairs of values for which the measure was computed."""
    skipped: tuple[int, int]
    """Rows with a missing or wrong value, on the left and on the right."""
    seconds: float
    details: Mapping[str, Any]
    """The index's own settings and counts."""

    @property
    def reduction_ratio(self) -> float:
        """The share of the possible pairs that was never compared."""
        return max(0.0, 1 - self.compared / self.possible) if self.possible else 0.0


@dataclass(frozen=True, eq=False)
class Pairs:
    """Row numbers on each side and the measure's value: from `join` sorted by (left, right), and from `nearest` by left
    and then best first."""

    left: Positions
    right: Positions
    value: Array
    stats: Stats
    _labels: tuple[Any, Any] = field(default=(None, None), repr=False)

    def __len__(self) -> int:
        return len(self.left)

    def to_frame(self, library: str = "pandas") -> Any:
        """The columns `left`, `right` and `value` as a pandas or Polars data frame.

        `left` and `right` are positions, as `iloc` takes them. A side that was a pandas series or frame also gets a
        column `left_label` or `right_label` with the labels of its index, as `loc` and `join` take them.
        """
        columns: dict[str, Any] = {"left": self.left, "right": self.right, "value": self.value}
        for name, labels in zip(("left", "right"), self._labels, strict=True):
            if labels is not None:
                taken = labels.take(columns[name])
                columns[f"{name}_label"] = taken.array if library == "pandas" else taken.tolist()
        return import_library(library).DataFrame(columns)


@dataclass(frozen=True)
class JoinCall:
    """All but the sides. It names its measure, so that it can be sent to a cluster."""

    name: str
    threshold: float | None
    k: int | None
    parameter: Hashable
    index: str | None
    switches: Mapping[str, Any]
    threads: int | None
    max_results: int
    self_join: bool

    @classmethod
    def checked(
        cls, name: str, threshold: float | None, k: int | None, options: dict[str, Any], **rest: Any
    ) -> "JoinCall":
        """Or an error that names the mend. `options` are the keywords that give a measure its parameter."""
        if not isinstance(name, str) or name not in MEASURES:
            raise SparqlinkError(f"there is no measure {name!r}: {suggest(str(name), MEASURES)}")
        measure = MEASURES[name]
        if threshold is not None or k is None:
            if not isinstance(threshold, Real):
                raise SparqlinkError(f"the threshold must be a number, not {threshold!r}")
            measure.check_threshold(threshold := float(threshold))
        for option, value in options.items():
            if value is not None and option != measure.option:
                raise SparqlinkError(f"{name} takes no {_OPTIONS[option]}: leave it out")
        given = options.get(measure.option or "")
        call = cls(name, threshold, k, measure.parameter(None if given is None else str(given)), **rest)
        _check_count("threads", 1 if call.threads is None else call.threads, 1)
        _check_count("max_results", call.max_results, 0)
        return call

    @property
    def measure(self) -> Measure:
        return MEASURES[self.name]

    @property
    def dtype(self) -> type:
        return np.int64 if self.measure.integer else np.float64

    @property
    def atom(self) -> Atom:
        return Atom(self.name, self.parameter, (("left",), ("right",)))

    def check_index(self) -> None:
        """Raise for an index or a switch that the measure does not have."""
        nothing, _ = self.measure.read_column([])
        parameter = self.measure.with_corpus(self.parameter, [])
        settings: Any = {"parameter": parameter, "name": self.index, "probes": 0, "switches": self.switches}
        if self.index is not None or self.switches:
            build_nearest(self.measure, nothing, **settings) if self.k else build(self.measure, nothing, 1, **settings)

    def with_corpus(self, documents: Values) -> "JoinCall":
        return replace(self, parameter=self.measure.with_corpus(self.parameter, documents))

    def side(self, values: Values, valid: Mask, numbers: Array | None = None) -> Side:
        rows = {_OTHER_ROW: np.arange(len(valid))} if self.k and self.self_join else {}
        return Side(len(valid), {self.atom: Operands.of(values, valid)}, rows, numbers=numbers)  # type: ignore[arg-type]

    def run(self, sides: Sides, execution: Execution, tally: Tally) -> Joined:
        atom = self.atom
        probe = None if self.threshold is None else Probe(atom, self.threshold)
        settings: Any = {"index_right": True, "switches": self.switches}
        if self.k is None:
            assert probe is not None
            strategy = Strategy(probe, (probe,), (), False, probe, carried=atom, once=self.self_join, **settings)
            found = run_join(strategy, sides, execution, tally)
            if not tally.indexes and execution.client is None:
                tally.indexes[probe] = index_for(strategy, probe, sides, execution).name
            return found
        rule = all_of(probe or Bound(atom), *[_OTHER_ROW] * self.self_join)
        strategy = Strategy(rule, (all_of(),), (), False, probe or all_of(), **settings)
        top = TopK(LEFT, self.k, atom, descending=not self.measure.distance, errors_first=False)
        return run_top(Ranking(top), strategy, sides, execution, tally)

    def execution(self, client: Any = None) -> Execution:
        return Execution(index=self.index, threads=self.threads, client=client, max_results=self.max_results)

    def pairs(self, left: Any, right: Any, client: Any) -> Pairs:
        """The result for sides that this process holds."""
        began = time.perf_counter()
        a, a_valid = self.measure.read_column(left)
        b, b_valid = (a, a_valid) if self.self_join else self.measure.read_column(right)
        if len(a) and len(b) and a.shape[1:] != b.shape[1:]:
            raise SparqlinkError(f"the points have {a.shape[1]} coordinates on the left but {b.shape[1]} on the right")
        if self.k and self.threshold is None and len(a) * min(self.k, len(b) - self.self_join) > self.max_results:
            raise self.refusal(None)
        call, tally = self.with_corpus(b) if self.measure.uses_corpus else self, Tally()
        source = call.side(a, a_valid)
        execution = replace(call.execution(client), on_warning=warn_caller)
        try:
            with terminal_progress(execution):
                found = call.run((source, source if self.self_join else call.side(b, b_valid)), execution, tally)
        except TooManyPairsError as error:
            raise self.refusal(error) from None
        if self.k and isinstance(self.measure, TextMeasure) and not isinstance(self.measure, CharacterMeasure):
            found = call.with_identical_first(found, (a, a_valid), (b, b_valid))
        possible = len(a) * (len(a) - 1) // (1 if self.k else 2) if self.self_join else len(a) * len(b)
        skipped, index = (len(a_valid) - len(a), len(b_valid) - len(b)), next(iter(tally.indexes.values()), "scan")
        stats = Stats(index, possible, tally.compared, skipped, time.perf_counter() - began, tally.details)
        assert found.value is not None
        rows = (side.astype(np.int64, copy=False) for side in (found.left, found.right))
        labels = index_labels(left), index_labels(left if self.self_join else right)
        return Pairs(next(rows), next(rows), found.value.astype(self.dtype, copy=False), stats, labels)

    def with_identical_first(self, found: Joined, left: tuple[Values, Mask], right: tuple[Values, Mask]) -> Joined:
        """Texts with the same tokens score alike, so a row's very own text may have lost a tie. Let it win."""
        assert self.k and found.value is not None
        (a, a_rows), (b, b_rows) = ((values, np.flatnonzero(valid)) for values, valid in (left, right))
        numbers = Vocabulary()
        holders = Groups.of(np.fromiter(map(numbers.__getitem__, b.tolist()), np.int64, len(b)), len(b) + 1)
        codes = numbers_in(numbers, a.tolist()) % (len(b) + 1)  # the last group is empty
        counts = np.minimum(holders.sizes(codes), self.k + self.self_join)
        i, j = np.repeat(np.arange(len(a)), counts), holders.rows[ranges(holders.starts[codes], counts)]
        i, j = (i[i != j], j[i != j]) if self.self_join else (i, j)
        value = self.measure.score_pairs(a, b, self.parameter)(i, j)
        kept = self.measure.meets(value, self.threshold or 0)
        twins = Joined(a_rows[i[kept]], b_rows[j[kept]], value[kept])
        listed, own = (pairs.left.astype(np.int64) * len(right[1]) + pairs.right for pairs in (found, twins))
        others = ~np.isin(listed, own)
        rows, partners, values = (np.append(own, more[others]) for own, more in zip(twins, found, strict=True))  # type: ignore[arg-type,index]
        order = np.lexsort((-values, rows))  # which is stable
        starts = run_starts(rows[order])
        order = order[ranges(starts[:-1], np.minimum(np.diff(starts), self.k))]
        return Joined(rows[order], partners[order], values[order])

    def refusal(self, error: TooManyPairsError | None) -> LimitError:
        """The executor's refusal in the words of a call, which has rows and values but no query."""
        message = f"the join finds more than the limit of {self.max_results:,} pairs"
        if error is None or error.value is None or error.rows[0] * error.rows[1] <= self.max_results // 100:
            return LimitError(f"{message}: {'lower k' if self.k else 'tighten the threshold'}, or raise max_results")
        return LimitError(
            f"{message}: {error.value[:80]} is on {error.rows[0]:,} rows and matches {error.rows[1]:,}; leave that "
            "value out, or raise max_results"
        )


def check_k(k: object) -> int:
    _check_count("k", k, 1)
    return min(int(k), 2**31)  # type: ignore[call-overload]


def _check_count(name: str, value: object, least: int) -> None:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise SparqlinkError(f"{name} must be a whole number of {least} or more, not {value!r}")
