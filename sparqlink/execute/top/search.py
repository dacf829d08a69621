"""The search for each row's best pairs: by a threshold, within keys, by deeper and deeper lists, or among all pairs."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sparqlink.execute.collector import Joined
from sparqlink.execute.join import BATCH, Refine, Tally, cross, run_join
from sparqlink.execute.limits import FEW_PAIRS_A_ROW, TooManyPairsError
from sparqlink.execute.plan.operators import TopK
from sparqlink.execute.plan.rule import Atom, Key, Probe, leaves
from sparqlink.execute.scoring import Candidates, RuleScorer
from sparqlink.execute.sides import Groups, Side, Sides
from sparqlink.execute.strategy import Estimator, Strategy, key_codes
from sparqlink.execute.sums import sums_of
from sparqlink.execute.top.lists import Listed, Lists, usable_rows
from sparqlink.execute.top.ranking import Ranked, Ranking, ranked_atoms
from sparqlink.execution import Execution
from sparqlink.measures import round12
from sparqlink.measures.arrays import Array, Floats, Mask, distinct, sort_order

_GROWTH = 4
_LISTED_SHARE = 8
"""Once the lists would hold more than one in so many partners, all are compared."""
_SWEPT_SHARE = 128
"""The same, for a row that has its k pairs and can so leave most others aside."""
_FEW_PARTNERS = 64
"""A key that leaves a row no more than this needs no index."""
_PAIRS_A_ROW = 30
"""A threshold that is expected to leave a row no more than this finds its best pairs sooner than ranked lists."""
_DEEP = 64
"""Lists of so many partners for each one wanted are worth a warning."""
_CHUNK = 1 << 21
"""Listed pairs that are held at a time."""


Admit = Callable[[int, bool], None]
"""Is told how many pairs are about to be compared, and whether an index has been tried on them. It may refuse them."""


def run_top(
    ranking: Ranking,
    strategy: Strategy,
    sides: Sides,
    execution: Execution,
    tally: Tally,
    refine: Refine | None = None,
    admit: Admit = lambda *_: None,
) -> Joined:
    """Each row's first k pairs, by row and then best first, with their scores. `refine` comes before the cut."""
    top, size = ranking.top, sides[ranking.top.side].size
    search = _Search(ranking, strategy, sides, execution, tally, refine, admit)
    if top.overall and (few := -(-top.k // max(1, size))) < top.k:
        # Any k pairs set a floor for the k best of all, and each row's first few are a good choice.
        firsts = replace(search, ranking=replace(ranking, top=replace(top, k=few, ties=()))).run()
        least = float(ranking.about(np.sort(firsts.merit)[-top.k])) if len(firsts.merit) >= top.k else -math.inf
        found = replace(search, least=least).on_rows(np.unique(firsts.rows[firsts.merit >= least]))
    else:
        found = search.run()
    tally.found = len(found.rows)
    if tally.found > execution.max_results:
        raise TooManyPairsError.of(execution)
    rows = (found.rows, found.partners)[:: 1 - 2 * top.side]
    scores = np.where(np.isinf(found.merit), np.nan, found.merit if top.descending else -found.merit)
    return Joined(rows[0], rows[1], scores)


def prefers_threshold(strategy: Strategy, sides: Sides, top: TopK) -> bool:
    """Whether a threshold of the rule leaves so few pairs that it is best to find them all."""
    if not all(isinstance(driver, Probe) or sums_of(driver) for driver in strategy.drivers):
        return False
    if not ranked_atoms(top):
        return True
    estimator = Estimator(sides, strategy.keys)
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
    least: float = -math.inf
    """Pairs of less merit are not wanted."""

    @property
    def mine(self) -> int:
        return self.ranking.top.side

    def run(self) -> Ranked:
        mine, other = self.sides[self.mine], self.sides[1 - self.mine]
        if not (mine.size and other.size and self.ranking.top.k and self.strategy.drivers):
            return _merged([])
        if prefers_threshold(self.strategy, self.sides, self.ranking.top):
            return self._by_threshold()
        if (
            self.execution.client is not None
            and not (self.refine or mine.judges)
            and self.ranking.top.exact
            and ranked_atoms(self.ranking.top)
        ):
            from sparqlink.execute.cluster import top_in_blocks

            parts = top_in_blocks(self.ranking, self.strategy, self.sides, self.execution, self.tally)
            return self._cut(_merged(parts))
        rows = np.flatnonzero(usable_rows(self.strategy, self.sides[self.mine]))
        return self._by_keys(rows) if self.strategy.keys else self._by_lists(rows)

    def on_rows(self, rows: Array, partners: Array | None = None) -> Ranked:
        """`run` for some rows; with `partners`, all of them have the same keys."""
        mine, other = self.sides[self.mine].take(rows), self.sides[1 - self.mine]
        other = other if partners is None else other.take(partners)
        part = replace(self, sides=(other, mine) if self.mine else (mine, other))
        found = part.run() if partners is None else part._by_lists(np.arange(len(rows)))
        return found._replace(rows=rows[found.rows])

    def _by_threshold(self) -> Ranked:
        def cut(pairs: Candidates, sides: Sides) -> Candidates:
            pairs = self.refine(pairs, sides) if self.refine else pairs
            return pairs.take(self.ranking.best(self._ranked(pairs, RuleScorer(sides))))

        strategy = replace(self.strategy, admitted=bool(ranked_atoms(self.ranking.top)))
        left, right, _ = run_join(strategy, self.sides, self.execution, self.tally, cut)
        return self._cut(self._ranked(Candidates((left, right)), RuleScorer(self.sides)))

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
        lists = Lists(self.ranking, self.strategy, self.sides, self.execution, self.tally)
        if lists.are_the_answer and not self.refine and self.least == -math.inf:
            places, partners, scores = lists.nearest(atoms[0], rows, min(top.k, size))
            self.tally.candidates += len(places)
            partners = self.sides[1 - self.mine].numbered(partners)
            return Ranked(rows.take(places), partners, -scores if atoms[0].measure.distance else scores)
        depth = top.k if self.least == -math.inf else min(top.k, _GROWTH)
        depth += any(isinstance(leaf, Key) and not leaf.same for leaf in leaves(self.strategy.rule))
        depth, parts, first = depth if lists.exact else 2 * depth + 2, [], True
        while len(rows) and lists.sound and (first or depth * len(atoms) * _LISTED_SHARE <= size):
            if depth > _DEEP * top.k and (listed := len(rows) * depth * len(atoms)) > _CHUNK:
                self.admit(listed, True)
            step, short = max(1, _CHUNK // (min(depth, size) * len(atoms))), []
            for chunk in (rows[at : at + step] for at in range(0, len(rows), step)):
                found, finished, floors = self._to_depth(lists, chunk, min(depth, size))
                if lists.can_be_swept and not lists.then and _GROWTH * depth * _SWEPT_SHARE > size:
                    swept = ~finished & np.isfinite(floors)
                    parts += self._sweep(chunk[swept], floors[swept])
                    found, finished = found.take(~np.isin(found.rows, chunk[swept])), finished | swept
                short.append(chunk[~finished])
                parts.append(found if finished.all() else found.take(~np.isin(found.rows, short[-1])))
            rows, depth, first = np.concatenate(short), _GROWTH * depth, False
        if len(rows):
            partners = np.flatnonzero(usable_rows(self.strategy, self.sides[1 - self.mine]))
            groups = Groups(rows, np.array([0, len(rows)])), Groups(partners, np.array([0, len(partners)]))
            parts.append(self._compare_all(groups, np.zeros(1, np.int64), quietly=lists.sound))
        return _by_row(parts)

    def _to_depth(self, lists: Lists, rows: Array, depth: int) -> tuple[Ranked, Mask, Floats]:
        """The best of the listed pairs, which rows can have no better ones, and the merit of each row's k-th."""
        listed = lists.read(rows, depth)
        if lists.then:
            return self._by_two_scores(lists, lists.then, rows, (listed, lists.then.read(rows, depth)))
        self.tally.candidates += len(listed.pairs)
        found = self._cut(self._passing(listed.pairs, lists.scorer), in_order=listed.in_order)
        starts = np.searchsorted(found.rows, rows)
        full = np.searchsorted(found.rows, rows, side="right") - starts >= self.ranking.top.k
        last = found.take(starts[full] + self.ranking.top.k - 1)
        ahead = self.ranking.about(last.merit) > listed.merit[full]
        if not self.ranking.top.exact:  # an error that no list foresaw may be that of the row's every pair
            ahead &= last.merit < math.inf
        if self.ranking.top.ties is not None:
            ahead |= (last.merit == listed.merit[full]) & (self.ranking.rank(last.partners) <= listed.rank[full])
        finished = listed.complete | (listed.merit < self.least)
        finished[full] |= ahead
        floors = np.full(len(rows), -math.inf)
        floors[full] = last.merit
        return found, finished, floors

    def _by_two_scores(
        self, lists: Lists, then: Lists, rows: Array, listed: tuple[Listed, Listed]
    ) -> tuple[Ranked, Mask, Floats]:
        """`_to_depth` where a second score settles ties. A pair that neither list holds is behind the end of each, so
        a row is also finished if its k-th pair ties with the end of the first list and beats that of the second."""
        (first, second), size, k = listed, self.sides[1].size, self.ranking.top.k
        keys = [each.pairs.rows[0].astype(np.int64) * size + each.pairs.rows[1] for each in listed]
        pairs = Candidates(np.divmod(distinct(np.concatenate(keys)), size))
        self.tally.candidates += len(pairs)
        pairs = lists.scorer.passing(self.strategy.rule, pairs)
        pairs = self.refine(pairs, self.sides) if self.refine else pairs
        pairs = pairs.take(self.ranking.best(self._ranked(pairs, lists.scorer)))
        found = self._ranked(pairs, lists.scorer)
        merit, rank = then.ranking.merit(lists.scorer.number(then.top.score, pairs)), then.ranking.rank(found.partners)
        order = np.lexsort((rank, -merit, -found.merit, found.rows))
        found, merit, rank = found.take(order), merit[order], rank[order]
        starts = np.searchsorted(found.rows, rows)
        full = np.searchsorted(found.rows, rows, side="right") - starts >= k
        last, finished = starts[full] + k - 1, first.complete | second.complete
        ahead = merit[last] > second.merit[full]
        if then.top.ties is not None:
            ahead |= (merit[last] == second.merit[full]) & (rank[last] <= second.rank[full])
        finished[full] |= np.where(found.merit[last] == first.merit[full], ahead, found.merit[last] > first.merit[full])
        own = np.searchsorted(rows, found.rows)
        kth = np.where(full[own], starts[own] + k - 1, np.arange(len(own)))
        return found.take((found.merit > found.merit[kth]) | (merit >= merit[kth])), finished, np.empty(0)

    def _sweep(self, rows: Array, floors: Floats) -> list[Ranked]:
        """The best pairs of rows that have k at their floor. Scoring a matrix of all partners takes a fraction of the
        time that it takes to list them, and only the few that reach the floor are looked at again."""
        if not len(rows):
            return []
        mine, other, score = self.sides[self.mine], self.sides[1 - self.mine], self.ranking.top.score
        if (pairs_worth := len(rows) * other.size // _GROWTH) > self.execution.max_pairs:
            self.admit(pairs_worth, True)
        matrices = {atom: _Matrix(atom, mine, other) for atom in leaves(score) if isinstance(atom, Atom)}
        step, scorer, near = max(1, _CHUNK // 8 // other.size), RuleScorer(self.sides), []
        for at in range(0, len(rows), step):
            self.execution.advance("comparing pairs", at, len(rows))
            known = {atom: matrix.of(rows[at : at + step]).ravel() for atom, matrix in matrices.items()}
            cells = np.broadcast_to(0, len(rows[at : at + step]) * other.size)
            merit = self.ranking.merit(scorer.number(score, Candidates((cells, cells), known)))
            near.append(np.flatnonzero(merit.reshape(-1, other.size) >= floors[at : at + step, None]) + at * other.size)
        self.tally.compared += len(rows) * other.size
        places, partners = np.divmod(np.concatenate(near), other.size)
        pairs = Candidates((partners, rows[places]) if self.mine else (rows[places], partners))
        return [self._cut(self._passing(pairs, scorer))]

    def _compare_all(self, groups: tuple[Groups, Groups], codes: Array, *, quietly: bool) -> Ranked:
        """Each row of a group with each partner of the same one."""
        total, done, parts = int(groups[0].sizes(codes) @ groups[1].sizes(codes)), 0, []
        few = total <= FEW_PAIRS_A_ROW * sum(side.size for side in self.sides)
        if total > self.execution.max_pairs or not (quietly or few):
            self.admit(total, quietly)
        self.tally.compared += total
        scorer = RuleScorer(self.sides)
        for (rows, partners), _ in cross(groups, (codes, codes)):
            self.execution.advance("comparing pairs", done, total)
            done += len(rows)
            parts.append(
                self._cut(self._passing(Candidates((partners, rows) if self.mine else (rows, partners)), scorer))
            )
        return self._cut(_merged(parts)) if total > BATCH else _merged(parts)

    def _passing(self, pairs: Candidates, scorer: RuleScorer) -> Ranked:
        pairs = scorer.passing(self.strategy.rule, pairs)
        return self._ranked(self.refine(pairs, self.sides) if self.refine else pairs, scorer)

    def _ranked(self, pairs: Candidates, scorer: RuleScorer) -> Ranked:
        partners = scorer.sides[1 - self.mine].numbered(pairs.rows[1 - self.mine])
        evaluate = self.ranking.evaluate
        scores = evaluate(pairs, scorer.sides) if evaluate else scorer.number(self.ranking.top.score, pairs)
        return Ranked(pairs.rows[self.mine], partners, self.ranking.merit(scores))

    def _cut(self, pairs: Ranked, *, in_order: bool = False) -> Ranked:
        pairs = pairs if self.least == -math.inf else pairs.take(pairs.merit >= self.least)
        return pairs.take(self.ranking.best(pairs, in_order=in_order))


class _Matrix:
    """A symmetric measure's values for some rows of one side and all rows of the other."""

    def __init__(self, atom: Atom, mine: Side, other: Side) -> None:
        self._own, self._theirs = mine.operands[atom], other.operands[atom]
        self._compare = atom.measure.compare_all(self._theirs.values, other.parameter(atom))

    def of(self, rows: Array) -> Floats:
        codes = self._own.codes[rows]
        values = np.full((len(rows), len(self._theirs.values) + 1), np.nan)
        if (codes >= 0).any() and len(self._theirs.values):
            values[codes >= 0, :-1] = round12(self._compare(self._own.values[codes[codes >= 0]]))
        return values.take(self._theirs.codes, axis=1)


def search_block(ranking: Ranking, strategy: Strategy, sides: Sides, execution: Execution) -> tuple[Ranked, Tally]:
    """For a worker: the best pairs of some rows among some partners, numbered as in the join, and the counts."""
    found = _Search(ranking, strategy, sides, execution, tally := Tally(), None, lambda *_: None).run()
    return found._replace(rows=sides[ranking.top.side].numbered(found.rows)), tally


def _merged(parts: list[Ranked]) -> Ranked:
    nothing = Ranked(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
    return parts[0] if len(parts) == 1 else Ranked(*map(np.concatenate, zip(nothing, *parts, strict=True)))


def _by_row(parts: list[Ranked]) -> Ranked:
    """Parts that each have all the pairs of their rows, best first."""
    whole = _merged(parts)
    return whole.take(sort_order(whole.rows)) if len(parts) > 1 else whole
