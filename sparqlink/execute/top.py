"""A top-k join: for each row of one side, the k pairs that pass a rule and come first by a score.

It is the threshold algorithm of Fagin, Lotem and Naor ("Optimal aggregation algorithms for middleware"). Each measure
of the score lists a row's nearest partners to some depth, and the whole rule and score are computed on those. No
unlisted partner is nearer in any measure than the last one listed, which bounds its score. A row is finished once its
k-th pair is ahead of that bound; for the others the depth grows, until comparing all their pairs is cheaper.

Scores are compared as *merits*, of which more is better. An error has an endless merit: positive where it sorts first.
"""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sparqlink.arrays import Array, Floats, Positions, offsets, ranges, run_starts, sort_order
from sparqlink.execute.collector import Joined
from sparqlink.execute.join import BATCH, Refine, Tally, cross, run_join
from sparqlink.execute.limits import FEW_PAIRS_A_ROW, TooManyPairsError
from sparqlink.execute.scoring import Candidates, Scorer
from sparqlink.execute.sides import Groups, Operands, Sides
from sparqlink.execute.strategy import Estimator, Strategy, key_codes
from sparqlink.execution import Execution
from sparqlink.indexes import NearestIndex, build_nearest
from sparqlink.measures.literals import Mask
from sparqlink.plan.bounds import direction, needed_atoms
from sparqlink.plan.intervals import Interval, interval, widened
from sparqlink.plan.operators import TopK
from sparqlink.plan.rule import ALWAYS, AllOf, AnyOf, Atom, Bound, Condition, Key, Probe, Value, leaves

_GROWTH = 4
_LISTED_SHARE = 8
"""Once the lists would hold more than one in so many partners, all are compared."""
_FEW_PARTNERS = 64
"""A key that leaves a row no more than this needs no index."""
_PAIRS_A_ROW = 30
"""A threshold that is expected to leave a row no more than this finds its best pairs sooner than ranked lists."""
_CHUNK = 1 << 21
"""Listed pairs that are held at a time."""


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
        starts = run_starts(pairs.rows[order]) if len(order) else np.zeros(1, np.int64)
        counts = np.diff(starts)
        if self.top.ties is not None:
            return (
                order if counts.max(initial=0) <= self.top.k else order[ranges(starts[:-1], counts.clip(0, self.top.k))]
            )
        last = pairs.merit[order[starts[:-1] + counts.clip(0, self.top.k) - 1]]
        return np.asarray(order[pairs.merit[order] >= np.repeat(last, counts)])

    def _promising(self, pairs: Ranked) -> Positions:
        """Leaves out, without sorting, most pairs of rows that have very many. A row's run is cut into k stretches:
        each has a best pair, so the worst of those is no better than the row's k-th."""
        starts, k = run_starts(pairs.rows) if len(pairs.rows) else np.zeros(1, np.int64), self.top.k
        counts = np.diff(starts)
        if self.identities is not None or not len(counts) or len(pairs.rows) < 8 * k * len(counts):
            return np.arange(len(pairs.rows))
        cuts = (starts[:-1, None] + counts[:, None] * np.arange(k) // k).ravel()
        least = np.maximum.reduceat(pairs.merit, cuts).reshape(-1, k).min(axis=1)
        return np.flatnonzero(pairs.merit >= np.repeat(np.where(counts >= k, least, -math.inf), counts))


Admit = Callable[[int], None]
"""Is told how many pairs are about to be compared without an index, and may refuse them."""


def run_top(
    ranking: Ranking,
    strategy: Strategy,
    sides: Sides,
    execution: Execution,
    tally: Tally,
    refine: Refine | None = None,
    admit: Admit = lambda _: None,
) -> Joined:
    """Each row's first k pairs, by row and then best first, with their scores. `refine` comes before the cut."""
    top, size = ranking.top, sides[ranking.top.side].size
    search = _Search(ranking, strategy, sides, execution, tally, refine, admit)
    if top.overall and top.k > 1 and size > top.k:
        # The k best pairs of all belong to rows whose own best is at least as good as the k-th row's.
        firsts = replace(search, ranking=replace(ranking, top=replace(top, k=1, ties=()))).run()
        least = np.sort(firsts.merit)[-top.k :].min(initial=math.inf)
        found = search.on_rows(np.unique(firsts.rows[firsts.merit >= least]))
    else:
        found = search.run()
    tally.found = len(found.rows)
    if tally.found > execution.max_results:
        raise TooManyPairsError.of(execution)
    rows = (found.rows, found.partners)[:: 1 - 2 * top.side]
    scores = np.where(np.isinf(found.merit), np.nan, found.merit if top.descending else -found.merit)
    return Joined(rows[0], rows[1], scores)


def ranked_atoms(top: TopK) -> list[Atom]:
    """The measures of a score by whose nearest partners it is best."""
    atoms = dict.fromkeys(leaf for leaf in leaves(top.score) if isinstance(leaf, Atom))
    wanted = 1 if top.descending else -1
    return [
        a
        for a in atoms
        if a.measure.symmetric and direction(top.score, a) == (-wanted if a.measure.distance else wanted)
    ]


def prefers_threshold(strategy: Strategy, sides: Sides, top: TopK) -> bool:
    """Whether a threshold of the rule leaves so few pairs that it is best to find them all."""
    if not all(isinstance(driver, Probe) for driver in strategy.drivers):
        return False
    if not ranked_atoms(top):
        return True
    estimator = Estimator(sides)
    return sum(map(estimator.pairs, strategy.drivers)) <= (_PAIRS_A_ROW + top.k) * sides[top.side].size


@dataclass(frozen=True)
class _Search:
    """On some rows of the join's sides. Its results number rows as its own sides do, and partners as the join does."""

    ranking: Ranking
    strategy: Strategy
    sides: Sides
    execution: Execution
    tally: Tally
    refine: Refine | None
    admit: Admit

    @property
    def mine(self) -> int:
        return self.ranking.top.side

    def run(self) -> Ranked:
        mine, other = self.sides[self.mine], self.sides[1 - self.mine]
        if not (mine.size and other.size and self.ranking.top.k and self.strategy.drivers):
            return _merged([])
        if prefers_threshold(self.strategy, self.sides, self.ranking.top):
            return self._by_threshold()
        if self.execution.client is not None and self.refine is None and ranked_atoms(self.ranking.top):
            from sparqlink.execute.cluster import top_in_blocks

            parts = top_in_blocks(self.ranking, self.strategy, self.sides, self.execution, self.tally)
            return self._cut(_merged(parts))
        rows = np.flatnonzero(self._usable(self.mine))
        return self._by_keys(rows) if self.strategy.keys else self._by_lists(rows)

    def on_rows(self, rows: Array, partners: Array | None = None) -> Ranked:
        """`run` for some rows; with `partners`, all of them have the same keys."""
        mine, other = self.sides[self.mine].take(rows), self.sides[1 - self.mine]
        other = other if partners is None else other.take(partners)
        part = replace(self, sides=(other, mine) if self.mine else (mine, other))
        found = part.run() if partners is None else part._by_lists(np.arange(len(rows)))
        return found._replace(rows=rows[found.rows])

    def _usable(self, side: int) -> Mask:
        """The rows that have a value for each measure that the rule cannot pass without."""
        usable = np.ones(self.sides[side].size, bool)
        for atom in needed_atoms(self.strategy.rule):
            usable[self.sides[side].operands[atom].wrong] = False
        return usable

    def _by_threshold(self) -> Ranked:
        def cut(pairs: Candidates, sides: Sides) -> Candidates:
            pairs = self.refine(pairs, sides) if self.refine else pairs
            return pairs.take(self.ranking.best(self._ranked(pairs, Scorer(sides))))

        strategy = replace(self.strategy, carried=self.ranking.top.score, admitted=bool(ranked_atoms(self.ranking.top)))
        *rows, scores = run_join(strategy, self.sides, self.execution, self.tally, cut)
        assert scores is not None
        partners = self.sides[1 - self.mine].numbered(rows[1 - self.mine])
        return self._cut(Ranked(rows[self.mine], partners, self.ranking.merit(scores)))

    def _by_keys(self, rows: Array) -> Ranked:
        *codes, count = key_codes(self.strategy.keys, self.sides)
        own, theirs = np.full_like(codes[self.mine], -1), codes[1 - self.mine]
        own[rows] = codes[self.mine][rows]
        groups = Groups.of(own, count), Groups.of(np.where(np.isin(theirs, own), theirs, -1), count)
        sizes = [np.diff(side.starts) for side in groups]
        large = (sizes[1] > _FEW_PARTNERS * self.ranking.top.k) & (sizes[0] > _LISTED_SHARE)
        parts = [
            self._compare_all(
                groups, np.flatnonzero(~large & (sizes[0] > 0)), quietly=bool(ranked_atoms(self.ranking.top))
            )
        ]
        for done, code in enumerate(np.flatnonzero(large).tolist()):
            self.execution.advance("ranking partitions", done, int(large.sum()))
            quiet = replace(self, execution=replace(self.execution, progress=None))
            parts.append(quiet.on_rows(groups[0].rows_of(code), groups[1].rows_of(code)))
        return _by_row(parts)

    def _by_lists(self, rows: Array) -> Ranked:
        top, size, atoms = self.ranking.top, self.sides[1 - self.mine].size, ranked_atoms(self.ranking.top)
        lists = _Lists(self, atoms)
        if lists.are_the_answer:
            places, partners, scores = lists.nearest(atoms[0], rows, min(top.k, size))
            self.tally.candidates += len(places)
            partners = self.sides[1 - self.mine].numbered(partners)
            return Ranked(rows.take(places), partners, -scores if atoms[0].measure.distance else scores)
        depth = top.k + any(isinstance(leaf, Key) and not leaf.same for leaf in leaves(self.strategy.rule))
        depth, parts, first = depth if lists.exact else 2 * depth + 2, [], True
        while len(rows) and lists.sound and (first or depth * len(atoms) * _LISTED_SHARE <= size):
            step, short = max(1, _CHUNK // (min(depth, size) * len(atoms))), []
            for chunk in (rows[at : at + step] for at in range(0, len(rows), step)):
                found, finished = self._to_depth(lists, chunk, min(depth, size))
                short.append(chunk[~finished])
                parts.append(found if finished.all() else found.take(~np.isin(found.rows, short[-1])))
            rows, depth, first = np.concatenate(short), _GROWTH * depth, False
        if len(rows):
            partners = np.flatnonzero(self._usable(1 - self.mine))
            groups = Groups(rows, np.array([0, len(rows)])), Groups(partners, np.array([0, len(partners)]))
            parts.append(self._compare_all(groups, np.zeros(1, np.int64), quietly=lists.sound))
        return _by_row(parts)

    def _to_depth(self, lists: "_Lists", rows: Array, depth: int) -> tuple[Ranked, Mask]:
        """The best of the listed pairs, and which rows can have no better ones."""
        listed = lists.read(rows, depth)
        self.tally.candidates += len(listed.pairs)
        found = self._cut(self._passing(listed.pairs, lists.scorer), in_order=listed.in_order)
        starts = np.searchsorted(found.rows, rows)
        full = np.searchsorted(found.rows, rows, side="right") - starts >= self.ranking.top.k
        last = found.take(starts[full] + self.ranking.top.k - 1)
        ahead = last.merit > listed.merit[full]
        if self.ranking.top.ties is not None:
            ahead |= (last.merit == listed.merit[full]) & (self.ranking.rank(last.partners) <= listed.rank[full])
        finished = listed.complete.copy()
        finished[full] |= ahead
        return found, finished

    def _compare_all(self, groups: tuple[Groups, Groups], codes: Array, *, quietly: bool) -> Ranked:
        """Each row of a group with each partner of the same one."""
        total, done, parts = int(groups[0].sizes(codes) @ groups[1].sizes(codes)), 0, []
        few = total <= FEW_PAIRS_A_ROW * sum(side.size for side in self.sides)
        if total > self.execution.max_pairs or not (quietly or few):
            self.admit(total)
        self.tally.compared += total
        scorer = Scorer(self.sides)
        for (rows, partners), _ in cross(groups, (codes, codes)):
            self.execution.advance("comparing pairs", done, total)
            done += len(rows)
            parts.append(
                self._cut(self._passing(Candidates((partners, rows) if self.mine else (rows, partners)), scorer))
            )
        return self._cut(_merged(parts)) if total > BATCH else _merged(parts)

    def _passing(self, pairs: Candidates, scorer: Scorer) -> Ranked:
        pairs = scorer.passing(self.strategy.rule, pairs)
        return self._ranked(self.refine(pairs, self.sides) if self.refine else pairs, scorer)

    def _ranked(self, pairs: Candidates, scorer: Scorer) -> Ranked:
        partners = scorer.sides[1 - self.mine].numbered(pairs.rows[1 - self.mine])
        return Ranked(pairs.rows[self.mine], partners, self.ranking.merit(scorer.number(self.ranking.top.score, pairs)))

    def _cut(self, pairs: Ranked, *, in_order: bool = False) -> Ranked:
        return pairs.take(self.ranking.best(pairs, in_order=in_order))


def search_block(ranking: Ranking, strategy: Strategy, sides: Sides, execution: Execution) -> tuple[Ranked, Tally]:
    """For a worker: the best pairs of some rows among some partners, numbered as in the join, and the counts."""
    found = _Search(ranking, strategy, sides, execution, tally := Tally(), None, lambda _: None).run()
    return found._replace(rows=sides[ranking.top.side].numbered(found.rows)), tally


class _Listed(NamedTuple):
    """The pairs that lists of some depth hold, and for each row what is known of all its other pairs."""

    pairs: Candidates
    in_order: bool
    """Whether each row's pairs stand together, best first."""
    merit: Floats
    rank: Array
    """They have less merit, or the same and a higher rank."""
    complete: Mask
    """Whether none of them can pass the rule."""


class _Lists:
    """Sorted access to each row's partners: by each ranked measure, and by rank to those whose score is an error."""

    def __init__(self, search: _Search, atoms: list[Atom]) -> None:
        self.search, self.atoms, self.scorer = search, atoms, Scorer(search.sides)
        self.top, self.mine, self.other = search.ranking.top, search.sides[search.mine], search.sides[1 - search.mine]
        self.exact = atoms == [self.top.score]
        """Whether the one list has the very order of the ranking."""
        self.scored = [leaf for leaf in dict.fromkeys(leaves(self.top.score)) if isinstance(leaf, Atom)]
        self.sound = bool(atoms) and not (self.top.errors_first and any(map(self._may_overflow, self.scored)))
        needs = search.strategy.needs
        parts = needs.parts if isinstance(needs, AllOf) else (needs,)
        self.floors = {part.atom: part.threshold for part in parts if isinstance(part, Probe)}

    @property
    def are_the_answer(self) -> bool:
        """Whether the rule asks only for a score that meets the list's floor, and its first k are all that is kept."""
        search, atom, rule = self.search, self.atoms[0] if self.exact else None, self.search.strategy.rule
        if atom is None or search.refine or search.ranking.identities is not None or self.top.ties is None:
            return False
        asked = set(rule.parts if isinstance(rule, AllOf) else (rule,))
        return (
            asked - {Bound(atom)} == {Probe(atom, self.floors[atom])} if atom in self.floors else asked == {Bound(atom)}
        )

    def _may_overflow(self, atom: Atom) -> bool:
        """No list holds a pair whose distance overflows, and as an error it would come first."""
        values = [side.operands[atom].values for side in self.search.sides]
        if values[0].dtype == object:
            return False
        widest = sum(float(np.abs(side).max(initial=0)) for side in values)
        return math.log10(max(widest, 1.0)) * max(2.0, float(self.other.parameter(atom) or 0)) > 300

    def read(self, rows: Array, depth: int) -> _Listed:
        ranking, parts, last = self.search.ranking, [], {}
        rank = np.full(len(rows), -1)
        for atom in self.atoms:
            places, partners, values = self.nearest(atom, rows, depth)
            parts.append((places, partners))
            counts = np.bincount(places, minlength=len(rows))
            full = np.flatnonzero(counts == depth)
            ends = offsets(counts)[full + 1] - 1
            last[atom] = np.full(
                len(rows), np.nan
            )  # where a list has ended, only errors and misses of its floor remain
            last[atom][full] = values[ends]
            if self.exact:
                rank[full] = ranking.rank(self.other.numbered(partners[ends]))
        merit = ranking.merit(last[self.atoms[0]] if self.exact else self._best_unlisted(rows, last))
        merit[np.isinf(merit)] = -math.inf  # errors that count are listed below
        complete = ~self._might_pass(self.search.strategy.needs, last, len(rows))
        for atom in needed_atoms(self.search.strategy.rule) & last.keys():
            complete |= np.isnan(last[atom])
        if depth >= self.other.size:
            complete |= np.logical_or.reduce([~np.isnan(values) for values in last.values()])
        for places, partners, bounded in self._errors(rows, depth):
            parts.append((np.repeat(places, len(partners)), np.tile(partners, len(places))))
            if bounded:
                merit[places], rank[places] = ranking.error, ranking.rank(self.other.numbered(partners[-1:]))
        known = {self.atoms[0]: values}
        if len(parts) > 1:
            keys = np.unique(np.concatenate([places * self.other.size + partners for places, partners in parts]))
            (places, partners), known = np.divmod(keys, self.other.size), {}
        pairs = (partners, rows[places]) if self.search.mine else (rows[places], partners)
        return _Listed(Candidates(pairs, known), self.exact and len(parts) == 1, merit, rank, complete)

    def nearest(self, atom: Atom, rows: Array, depth: int) -> tuple[Positions, Positions, Floats]:
        """Places in `rows`, rising, with their nearest partners and the measure's values."""
        search, own = self.search, self.mine.operands[atom].take(rows)
        parts, held = [(np.empty(0, np.int64), np.empty(0))], 0
        firsts, counts = np.zeros((2, len(own.values)), np.int64)
        if len(own.values) and len(self.other.operands[atom].values):
            index = self._index(atom, len(own.values))
            search.tally.indexes[Probe(atom, 0.0)], search.tally.details = index.name, index.nearest.details
            batches = index.nearest.search(
                own.values, depth, floor=self.floors.get(atom), threads=search.execution.threads
            )
            with closing(batches):
                for batch in batches:
                    search.execution.advance(f"ranking by {atom.name}", batch.done, len(own.values))
                    search.tally.compared += batch.compared
                    runs = run_starts(batch.left)
                    sought = batch.left[runs[:-1]]
                    firsts[sought], counts[sought], held = held + runs[:-1], np.diff(runs), held + len(batch.left)
                    parts.append((index.rows.take(batch.right), batch.value))
        partners, values = map(np.concatenate, zip(*parts, strict=True))
        places = np.flatnonzero(own.codes >= 0)
        firsts, counts = firsts.take(own.codes[places]), counts.take(own.codes[places])
        order = ranges(firsts, counts)
        return np.repeat(places, counts), partners.take(order), values.take(order)

    def _index(self, atom: Atom, probes: int) -> "_RankedIndex":
        operands, ranks = self.other.operands[atom], self.search.ranking.ranks
        forced = self.search.execution.index
        name = forced if forced in atom.measure.nearest_indexes else None

        def make(probes: int | None) -> _RankedIndex:
            rows = self._in_order(np.flatnonzero(operands.codes >= 0))
            settings = {"parameter": self.other.parameter(atom), "name": name}
            index = build_nearest(atom.measure, _values_at(operands, rows), probes=probes, **settings)
            return _RankedIndex(index, rows, ranks)

        return operands.index(("nearest", atom.name, self.other.parameter(atom), name, id(ranks)), probes, make)

    def _in_order(self, partners: Array) -> Array:
        if self.search.ranking.ranks is None:
            return partners
        return np.asarray(partners[sort_order(self.search.ranking.rank(self.other.numbered(partners)))])

    def _errors(self, rows: Array, depth: int) -> Iterator[tuple[Positions, Positions, bool]]:
        """Places in `rows`, and by rank their first partners whose score may be an error that counts. The flag says
        that more of them follow, and that none of the row's unlisted pairs can be better than such an error."""
        first = self.top.errors_first
        atoms = self.scored if first else needed_atoms(self.top.score)
        lacking = np.zeros(len(rows), bool)
        for atom in atoms:
            lacking |= self.mine.operands[atom].codes[rows] < 0
        wrong = [self.other.operands[atom].wrong for atom in atoms if first]
        if not (lacking.any() or any(map(len, wrong))):
            return
        usable = self.search._usable(1 - self.search.mine)
        suspects = np.unique(np.concatenate([np.empty(0, np.int64), *wrong]))
        for places, partners in ((lacking, np.flatnonzero(usable)), (~lacking, suspects[usable[suspects]])):
            if places.any() and len(partners):
                yield np.flatnonzero(places), self._in_order(partners)[:depth], len(partners) > depth

    def _best_unlisted(self, rows: Array, last: dict[Atom, Floats]) -> Floats:
        """The best score of a pair that no list holds. NaN if all such pairs are errors or fail the rule."""

        def known(number: Any) -> Interval | None:
            if isinstance(number, Value):
                return Interval(-math.inf, math.inf)
            if not isinstance(number, Atom):
                return None
            lacking = np.where(self.mine.operands[number].codes[rows] < 0, np.nan, 0.0)
            if number.measure.distance:
                return Interval(widened(last.get(number, lacking), 0.0).low, last.get(number, lacking) + math.inf)
            return widened(last.get(number, lacking) * 0, last.get(number, lacking + 1))

        low, high = interval(self.top.score, known)
        best = np.broadcast_to(high if self.top.descending else low, len(rows))
        return np.where(np.isnan(best), -math.inf if self.top.descending else math.inf, best)

    def _might_pass(self, need: Condition, last: dict[Atom, Floats], count: int) -> Mask:
        match need:
            case Probe(atom, threshold) if atom in last:
                return np.asarray(atom.measure.meets(last[atom], threshold))
            case AllOf(parts) | AnyOf(parts) if need != ALWAYS:
                combine = np.logical_and if isinstance(need, AllOf) else np.logical_or
                return np.asarray(combine.reduce([self._might_pass(part, last, count) for part in parts]))
        return np.ones(count, bool)


class _RankedIndex(NamedTuple):
    """An index of a side's rows in the order of their ranks, so that its ties fall as the ranking's do."""

    nearest: NearestIndex
    rows: Positions
    ranks: Array | None
    """Held so that no other array gets the identity under which the index is kept."""

    @property
    def name(self) -> str:
        return str(self.nearest.name)

    @property
    def nbytes(self) -> int:
        return int(self.nearest.nbytes + 2 * self.rows.nbytes)


def _values_at(operands: Operands, rows: Array) -> Array:
    return np.asarray(operands.values[operands.codes[rows]])


def _merged(parts: list[Ranked]) -> Ranked:
    nothing = Ranked(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
    return parts[0] if len(parts) == 1 else Ranked(*map(np.concatenate, zip(nothing, *parts, strict=True)))


def _by_row(parts: list[Ranked]) -> Ranked:
    """Parts that each have all the pairs of their rows, best first."""
    whole = _merged(parts)
    return whole.take(sort_order(whole.rows)) if len(parts) > 1 else whole
