"""A threshold join: draw candidates from each driver, and keep those that pass the rule."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sparqlink.execute.collector import Collector, Joined
from sparqlink.execute.limits import LOOK_AHEAD_AT, TooManyPairsError, check_outlook, most_candidates, value_at, watched
from sparqlink.execute.plan.rule import LEFT, RIGHT, Condition, Probe, Sum, Test, all_of, any_of, leaves
from sparqlink.execute.scoring import Candidates, RuleScorer
from sparqlink.execute.sides import Groups, Sides
from sparqlink.execute.strategy import Strategy, key_codes, keys_of, sieve_for
from sparqlink.execute.sums import addends, sums_of
from sparqlink.execution import Execution
from sparqlink.indexes.choice import build, sifter
from sparqlink.indexes.index import Index
from sparqlink.indexes.matches import NO_MATCHES, Matches
from sparqlink.indexes.sieve import Addend
from sparqlink.indexes.steps import Found, Step, cores, run_steps
from sparqlink.measures.arrays import Array, offsets

BATCH = 1 << 18
"""Pairs that are checked together."""
WORTH_AN_INDEX = 20_000
"""The pairs from which a partition is searched, and not just listed."""
_VALUES_WORTH_A_THREAD = 20_000
_TURN = 0.01
"""Seconds for which a thread goes on by itself: reporting each short step would make threads queue for the GIL."""

Batches = Iterator[tuple[tuple[Array, Array], Array]]
"""Left and right rows, and for each such pair the place of the listed pair that it came from."""
Refine = Callable[[Candidates, Sides], Candidates]
"""Takes away some of the pairs that have passed a rule. The sides may be parts of the join's: see `Side.numbered`."""


@dataclass
class Tally:
    """What a join counts as it runs."""

    compared: int = 0
    """Pairs on which an index computed its measure, or that were listed without one."""
    candidates: int = 0
    found: int = 0
    indexes: dict[Condition, str] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    """The last index's own settings and counts."""

    def add(self, block: "Tally") -> None:
        """Count in a block that was joined elsewhere. A small one may have been scanned where the rest were not."""
        self.compared += block.compared
        self.candidates += block.candidates
        self.found += block.found
        self.indexes |= {
            probe: name for probe, name in block.indexes.items() if self.indexes.get(probe, "scan") == "scan"
        }


def run_join(
    strategy: Strategy,
    sides: Sides,
    execution: Execution,
    tally: Tally,
    refine: Refine | None = None,
    only: int | None = None,
) -> Joined:
    """The pairs that pass, sorted. With `only`, just those for which the driver at that place is the first to hold."""
    if execution.client is not None and not sides[LEFT].judges:
        from sparqlink.execute.cluster import join_in_blocks

        return join_in_blocks(replace(strategy, mirrored=False), sides, execution, tally, refine)
    collector = strategy.collector(sides)
    _Join(strategy, sides, execution, tally, refine, collector.add, collector).run(only)
    return collector.sorted(execution.threads)


def admit_keys(strategy: Strategy, sides: Sides, execution: Execution) -> None:
    """Refuse as `run_join` would where equal keys alone give too many pairs, without making any."""
    join = _Join(strategy, sides, execution, Tally(), None, lambda *_: None)
    listed = [driver for driver in strategy.drivers if keys_of(driver) and driver not in strategy.screened]
    for driver in () if strategy.partitioned else listed:
        groups, codes = join.groups(driver)
        join.admit(driver, groups, (codes, codes))


def sought_side(strategy: Strategy, probe: Probe, sides: Sides) -> int:
    """The side whose values are looked for: as a rule the one with fewer, while the other's are indexed."""
    left, right = (len(side.operands[probe.atom].values) for side in sides)
    return LEFT if strategy.index_right or left <= right else RIGHT


def index_for(strategy: Strategy, probe: Probe, sides: Sides, execution: Execution) -> Index:
    atom, side = probe.atom, sought_side(strategy, probe, sides)
    sought, indexed = sides[side].operands[atom], sides[1 - side].operands[atom]
    name, parameter = execution.index if execution.index in atom.measure.indexes else None, sides[0].parameter(atom)
    measure = atom.measure if (side == LEFT) != atom.flipped else atom.measure.converse
    early = (
        sought is not indexed and len(sought.values) >= _VALUES_WORTH_A_THREAD and (execution.threads or cores()) > 1
    )

    def make(probes: int | None) -> Index:
        awaited = sought.values if early else None
        settings = {"name": name, "probes": probes, "awaited": awaited, "switches": strategy.switches}
        return build(measure, indexed.values, probe.threshold, parameter=parameter, **settings)  # type: ignore[arg-type]

    probes = len(sought.values) if len(indexed.values) else 0
    return indexed.index((measure, atom.parameter, atom.corpus, probe.threshold, name), parameter, probes, make)


class _Join:
    """Threads search and check side by side, and hand what passes to `keep`."""

    def __init__(
        self,
        strategy: Strategy,
        sides: Sides,
        execution: Execution,
        tally: Tally,
        refine: Refine | None,
        keep: Callable[[Array, Array, Any], None],
        collector: Collector | None = None,
    ) -> None:
        self.strategy, self.sides, self.execution, self.tally = strategy, sides, execution, tally
        self.refine, self.keep = refine, keep
        self.runs = collector if refine is None and strategy.is_one_search else None
        """Set where the index's own lists of partners are the answer."""
        self.max_candidates = most_candidates(strategy, sides, execution)
        self.looked_ahead = self.ended = False
        self._scorers: dict[int, RuleScorer] = {}
        self._addends: dict[Sum, list[Addend]] = {}
        self._lock = threading.Lock()

    @property
    def scorer(self) -> RuleScorer:
        """Each thread has its own, since a scorer prepares values as it meets them."""
        if (thread := threading.get_ident()) not in self._scorers:
            self._scorers[thread] = RuleScorer(self.sides)
        return self._scorers[thread]

    def run(self, only: int | None) -> None:
        if not (self.sides[LEFT].size and self.sides[RIGHT].size):
            return
        if self.strategy.partitioned:
            self._partitions(only)
            return
        for place, driver in enumerate(self.strategy.drivers):
            if only not in (None, place):
                continue
            if isinstance(driver, Probe):
                self._search(driver, place)
            elif sums := sums_of(driver):
                seen: list[Array] = []
                for total in sums:
                    self._sift(total, place, seen if len(sums) > 1 else None)
            elif driver in self.strategy.screened:
                self._sift(self.strategy.screened[driver], place, None)
            else:
                for pairs in self._listed(driver, *self.groups(driver)):
                    self._check(self._new(pairs, place))

    def _new(self, pairs: Candidates, place: int) -> Candidates:
        """Those that no driver before this place gives."""
        return pairs.take(~self.scorer.holds(any_of(*self.strategy.drivers[:place]), pairs)) if place else pairs

    def _check(self, pairs: Candidates) -> None:
        self.execution.check()
        if self.tally.candidates > LOOK_AHEAD_AT and not self.looked_ahead:
            self.looked_ahead = True
            check_outlook(self.strategy, self.sides, self.execution)
        pairs = self.scorer.passing(self.strategy.rule, self._once(pairs))
        if self.strategy.mirrored:
            pairs = pairs.in_both_orders()
        if self.refine:
            pairs = self.refine(pairs, self.sides)
        self._count(len(pairs))
        carried = self.strategy.carried
        self.keep(*pairs.rows, None if carried is None else self.scorer.scores(carried, pairs))

    def _once(self, pairs: Candidates) -> Candidates:
        if self.strategy.mirrored:
            return pairs.take(pairs.rows[LEFT] <= pairs.rows[RIGHT])
        if not self.strategy.once:
            return pairs
        return pairs.take(self.sides[LEFT].numbered(pairs.rows[LEFT]) < self.sides[RIGHT].numbered(pairs.rows[RIGHT]))

    def _count(self, found: int) -> None:
        with self._lock:
            self.tally.found += found
            if self.tally.found > self.execution.max_results:
                raise TooManyPairsError.of(self.execution)

    def _partitions(self, only: int | None) -> None:
        *codes, count = key_codes(self.strategy.keys, self.sides)
        left, right = (Groups.of(side, count) for side in codes)
        large = np.diff(left.starts) * np.diff(right.starts) >= WORTH_AN_INDEX
        for pairs in self._listed(all_of(*self.strategy.keys), (left, right), np.flatnonzero(~large)):
            if only is not None:
                pairs = self._new(pairs.take(self.scorer.holds(self.strategy.drivers[only], pairs)), only)
            self._check(pairs)
        whole, quiet = replace(self.strategy, partitioned=False), replace(self.execution, progress=None)
        for done, code in enumerate(np.flatnonzero(large).tolist()):
            self.execution.advance("joining partitions", done, int(large.sum()))
            rows = left.rows_of(code), right.rows_of(code)

            def keep(i: Array, j: Array, value: Any, rows: tuple[Array, Array] = rows) -> None:
                self.keep(rows[LEFT][i], rows[RIGHT][j], value)

            part = self.sides[LEFT].take(rows[LEFT]), self.sides[RIGHT].take(rows[RIGHT])
            _Join(whole, part, quiet, self.tally, self.refine, keep).run(only)

    def groups(self, driver: Condition) -> tuple[tuple[Groups, Groups], Array]:
        """For a driver that needs no index, the groups of rows whose pairs it gives, and their codes."""
        if keys := keys_of(driver):
            *codes, count = key_codes(keys, self.sides)
        else:  # all pairs, or all of the rows that pass a test
            codes, count = [np.zeros(side.size, np.int32) for side in self.sides], 1
            if isinstance(driver, Test):
                codes[driver.side] = np.where(self.sides[driver.side].arrays[driver], 0, -1)
        if self.sides[LEFT].size < self.sides[RIGHT].size // 16:  # a lookup sorts only the rows that it can meet
            codes[RIGHT] = np.where(np.isin(codes[RIGHT], codes[LEFT]), codes[RIGHT], -1)
        left, right = (Groups.of(side, count) for side in codes)
        return (left, right), np.flatnonzero(np.diff(left.starts) * np.diff(right.starts))

    def _listed(self, driver: Condition, groups: tuple[Groups, Groups], codes: Array) -> Iterator[Candidates]:
        total, done = self.admit(driver, groups, (codes, codes)), 0
        self.tally.compared += total
        for rows, _ in cross(groups, (codes, codes)):
            self.execution.advance("comparing pairs", done, total)
            done += len(rows[LEFT])
            yield Candidates(rows)

    def _search(self, probe: Probe, place: int) -> None:
        side = sought_side(self.strategy, probe, self.sides)
        sought = self.sides[side].operands[probe.atom].values
        if not (len(sought) and len(self.sides[1 - side].operands[probe.atom].values)):
            return
        index = index_for(self.strategy, probe, self.sides, self.execution)
        self.tally.indexes[probe], self.tally.details = index.name, index.details
        searches, task, every = self.execution.searches, f"joining by {probe.atom.name}", list[Matches]()

        def keep(matches: Matches) -> None:
            if self.runs:
                self.runs.add_runs(self._as_runs(probe, matches), index.place)
            else:
                for pairs in self._expand(probe, matches, side):
                    self._check(self._new(pairs, place))

        def step_and_keep(start: int, stop: int) -> Found:
            reached, compared, until = start, 0, time.perf_counter() + _TURN
            while reached == start or (reached < stop and time.perf_counter() < until):
                found = step(reached, stop)
                reached, compared = reached + found.finished, compared + found.compared
                if len(found.matches.left):
                    keep(found.matches)
                    every.extend([] if searches is None else [found.matches])
            return Found(NO_MATCHES, reached - start, compared)

        if searches and index in searches and searches[index][0] is sought:
            keep(searches[index][1])
            return
        step = index.prepare(sought)
        self._run_steps(step_and_keep, len(sought), task)
        if searches is not None and every:
            searches[index] = sought, Matches(*map(np.concatenate, zip(*every, strict=True)))

    def _sift(self, total: Sum, place: int, seen: list[Array] | None) -> None:
        """`seen` gathers the candidates of the driver's sums, if it has several."""
        strategy, earlier = self.strategy, np.sort(np.concatenate([[-1], *(seen or ())]))
        if total not in self._addends:
            self._addends[total] = addends(strategy.levels[total], self.sides)
        equal = (*strategy.keys, *keys_of(strategy.drivers[place]))
        sieve = sieve_for(self._addends[total], equal, self.sides, mirrored=strategy.mirrored)
        pairs, self.tally.indexes[total] = sieve.pairs, "sieve"
        sift = sifter(int(pairs.sum()), compiled=self.execution.index == "sieve")

        def check(left: Array, right: Array) -> None:
            if sieve.mirrored:
                left, right = np.minimum(left, right), np.maximum(left, right)
            if seen is not None:
                seen.append(keys := left * self.sides[RIGHT].size + right)
                new = earlier[np.searchsorted(earlier, keys, side="right") - 1] != keys
                left, right = left[new], right[new]
            if not self.ended:
                self._admit(len(left))
                with self._lock:
                    self.tally.compared += len(left)
                self._check(self._new(self.scorer.passing(all_of(*equal), Candidates((left, right))), place))

        self._run_steps(
            lambda first, stop: Found(NO_MATCHES, sieve.search(sift, first, stop, check) - first, 0),
            len(pairs),
            "sifting blocks of rows",
        )

    def _run_steps(self, step: Step, count: int, task: str) -> None:
        with closing(run_steps(step, count, self.execution.threads)) as steps:
            try:
                for found in watched(steps, count, task, self.execution):
                    with self._lock:
                        self.tally.compared += found.compared
            except BaseException:
                self.ended = True  # for a thread that is in the middle of one value's many pairs
                raise

    def _as_runs(self, probe: Probe, matches: Matches) -> Matches:
        """From the partners of some left values to those of their rows."""
        left, right = (side.operands[probe.atom] for side in self.sides)
        if left.in_order and right.in_order and (left is right or not self.strategy.once):
            matches = matches.ahead() if self.strategy.once else matches  # leaving out skipped rows keeps the order
            matches = matches._replace(left=left.first_rows(matches.left), right=right.first_rows(matches.right))
        else:
            parts = [self._once(pairs) for pairs in self._expand(probe, matches, LEFT)]
            columns = zip(*((*pairs.rows, pairs.known[probe.atom]) for pairs in parts), strict=True)
            matches = Matches.of(*map(np.concatenate, columns)) if parts else NO_MATCHES
        self._count(len(matches.right))
        return matches

    def _expand(self, probe: Probe, matches: Matches, sought: int) -> Iterator[Candidates]:
        """From pairs of values to pairs of rows. Where values repeat much, only rows with equal keys meet."""
        left, right = (side.operands[probe.atom] for side in self.sides)
        *places, value = matches.table()
        codes = places[sought], places[1 - sought]
        if not (left.grouped or right.grouped):
            self._admit(len(value))
            yield Candidates((left.first_rows(codes[LEFT]), right.first_rows(codes[RIGHT])), {probe.atom: value})
            return
        groups = left.groups, right.groups
        if not self.strategy.keys or _sizes(groups, codes).sum() - len(value) < BATCH:
            self.admit(probe, groups, codes)
            batches = cross(groups, codes)
        else:
            batches = self._expand_by_keys(probe, groups, codes)
        for rows, source in batches:
            if self.ended:
                return
            yield Candidates(rows, {probe.atom: value[source]})

    def _expand_by_keys(self, probe: Probe, groups: tuple[Groups, Groups], codes: tuple[Array, Array]) -> Batches:
        left_keys, right_keys, count = key_codes(self.strategy.keys, self.sides)
        values = self.sides[RIGHT].operands[probe.atom].codes.astype(np.int64)
        both = np.where((values >= 0) & (right_keys >= 0), values * count + right_keys, -1)
        known, places = np.unique(both, return_inverse=True)
        finer = _singles(self.sides[LEFT].size), Groups.of(places, len(known))
        for (rows, value), source in cross((groups[LEFT], _singles(len(groups[RIGHT].starts))), codes):
            wanted = value * count + left_keys[rows]
            place = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
            met = np.flatnonzero((known[place] == wanted) & (left_keys[rows] >= 0))
            self.admit(probe, finer, (rows[met], place[met]))
            for pairs, inner in cross(finer, (rows[met], place[met])):
                yield pairs, source[met[inner]]

    def admit(self, driver: Condition, groups: tuple[Groups, Groups], codes: tuple[Array, Array]) -> int:
        """Count the pairs that some groups are about to give, and refuse them before any is made."""
        sizes = _sizes(groups, codes)
        try:
            self._admit(total := int(sizes.sum()))
        except TooManyPairsError:
            worst = int(sizes.argmax())
            left, right = (side.rows_of(code[worst]) for side, code in zip(groups, codes, strict=True))
            value = value_at(next(leaves(driver), None), self.sides[LEFT], left[0]) if sizes[worst] > 1 else None
            raise TooManyPairsError.of(self.execution, value, (len(left), len(right))) from None
        return total

    def _admit(self, candidates: int) -> None:
        with self._lock:
            self.tally.candidates += candidates
            if candidates and self.tally.candidates > self.max_candidates:
                raise TooManyPairsError.of(self.execution)


def _sizes(groups: tuple[Groups, Groups], codes: tuple[Array, Array]) -> Array:
    """How many pairs of rows each listed pair of groups gives."""
    return groups[LEFT].sizes(codes[LEFT]) * groups[RIGHT].sizes(codes[RIGHT])


def _singles(count: int) -> Groups:
    return Groups(np.arange(count), np.arange(count + 1))


def cross(groups: tuple[Groups, Groups], codes: tuple[Array, Array]) -> Batches:
    """All pairs of rows of each listed pair of groups."""
    (left, right), widths = groups, groups[RIGHT].sizes(codes[RIGHT])
    firsts = left.starts[codes[LEFT]], right.starts[codes[RIGHT]]
    starts = offsets(left.sizes(codes[LEFT]) * widths)
    for start in range(0, int(starts[-1]), BATCH):
        stop = min(start + BATCH, int(starts[-1]))
        low, high = np.searchsorted(starts, [start, stop - 1], side="right")
        source = np.repeat(np.arange(low - 1, high), np.diff(starts[low - 1 : high + 1].clip(start, stop)))
        i, j = np.divmod(np.arange(start, stop) - starts[source], widths[source])
        yield (left.rows[firsts[LEFT][source] + i], right.rows[firsts[RIGHT][source] + j]), source
