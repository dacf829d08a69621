"""Joins on a cluster, of sides that this process holds. Each driver cuts them its own way."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from sparqlink.execute.cluster.blocks import BLOCK_ROWS, Cloud, plan_blocks, spread
from sparqlink.execute.cluster.connection import Connection, check_cluster
from sparqlink.execute.cluster.parts import compact
from sparqlink.execute.cluster.tasks import TASKS_A_SLOT, cancellation_check, finished, submit
from sparqlink.execute.collector import Joined
from sparqlink.execute.join import Refine, Tally, admit_keys, run_join
from sparqlink.execute.limits import TooManyPairsError, most_candidates
from sparqlink.execute.plan.rule import LEFT, RIGHT, Condition, Probe, Test
from sparqlink.execute.scoring import Candidates, RuleScorer
from sparqlink.execute.sides import Side, Sides
from sparqlink.execute.strategy import Strategy, keys_of
from sparqlink.execute.top import Ranked, Ranking, search_block
from sparqlink.execution import Execution
from sparqlink.measures.arrays import Positions
from sparqlink.measures.measure import Axis


def join_in_blocks(
    strategy: Strategy, sides: Sides, execution: Execution, tally: Tally, refine: Refine | None
) -> Joined:
    """`run_join` on `execution.client`: a Client, or a Connection. `refine` may need the store, so it runs here."""
    execution, slots = _connected(execution)
    admit_keys(strategy, sides, execution)
    collector, tally.details = strategy.collector(sides), {"blocks": []}
    sent = replace(strategy, carried=None) if refine else strategy
    for place in range(len(strategy.drivers)):
        with closing(_blocks_found(sent, place, sides, execution, slots)) as blocks:
            for rows, (found, counts) in blocks:
                pairs, value = Candidates((rows[LEFT][found.left], rows[RIGHT][found.right])), found.value
                if refine:
                    pairs = refine(pairs, sides)
                    value = None if strategy.carried is None else RuleScorer(sides).scores(strategy.carried, pairs)
                tally.add(replace(counts, found=len(pairs)))
                tally.details["blocks"].append(tuple(map(len, rows)))
                if tally.found > execution.max_results or tally.candidates > most_candidates(
                    strategy, sides, execution
                ):
                    raise TooManyPairsError.of(execution)
                collector.add(*pairs.rows, value)
    return collector.sorted(execution.threads)


def top_in_blocks(
    ranking: Ranking, strategy: Strategy, sides: Sides, execution: Execution, tally: Tally
) -> list[Ranked]:
    """The best pairs of each block. A row's best may lie anywhere, so each part of one side meets each of the other."""
    execution, slots = _connected(execution)
    mine, other = sides[ranking.top.side], sides[1 - ranking.top.side]
    partners = np.array_split(np.arange(other.size), -(-2 * other.size // BLOCK_ROWS))
    rows = np.array_split(np.arange(mine.size), min(mine.size, max(slots, -(-2 * mine.size // BLOCK_ROWS))))
    whole = replace(mine, numbers=None)

    def tasks() -> Iterator[tuple[None, Any]]:
        for theirs in map(other.take, partners):
            for own in map(whole.take, rows):
                block = (theirs, own) if ranking.top.side else (own, theirs)
                yield None, submit(execution.client, _rank_block, ranking, strategy, block, _settings(execution))

    def waiting() -> None:
        execution.advance("ranking blocks on the cluster", len(parts), len(rows) * len(partners))

    parts: list[Ranked] = []
    with closing(finished(tasks(), TASKS_A_SLOT * slots, execution, waiting)) as results:
        for _, (found, counts) in results:
            tally.add(counts)
            parts.append(found)
    return parts


def _connected(execution: Execution) -> tuple[Execution, int]:
    """With a Client, and how many tasks its cluster runs at a time."""
    if isinstance(execution.client, Connection):
        execution = replace(execution, client=execution.client.client())
    return execution, check_cluster(execution.client)


def _settings(execution: Execution) -> Execution:
    return Execution(index=execution.index, threads=execution.threads or 1, max_results=execution.max_results)


def _blocks_found(strategy: Strategy, place: int, sides: Sides, execution: Execution, slots: int) -> Any:
    """For each block of one driver, its rows and what `_join_block` gives."""
    located = [_locate(strategy, strategy.drivers[place], side, number) for number, side in enumerate(sides)]
    blocks = plan_blocks(located[LEFT][1].sample(), located[RIGHT][1].sample(), slots)
    done = 0

    def tasks() -> Iterator[tuple[list[Positions], Any]]:
        nonlocal done
        for block in blocks:
            rows = [usable[cloud.inside(box)] for (usable, cloud), box in zip(located, block, strict=True)]
            if all(map(len, rows)):
                parts = sides[LEFT].take(rows[LEFT]), sides[RIGHT].take(rows[RIGHT])
                yield rows, submit(execution.client, _join_block, strategy, place, parts, _settings(execution))
            else:
                done += 1

    def waiting() -> None:
        execution.advance("joining blocks on the cluster", done, len(blocks))

    with closing(finished(tasks(), TASKS_A_SLOT * slots, execution, waiting)) as results:
        for result in results:
            done += 1
            yield result


def _locate(strategy: Strategy, driver: Condition, side: Side, number: int) -> tuple[Positions, Cloud]:
    """The rows of a side that can meet a driver, and their points."""
    usable = np.ones(side.size, dtype=bool)
    axes = [Axis(side.arrays[key], 0.0) for key in dict.fromkeys((*strategy.keys, *keys_of(driver)))]
    for axis in axes:
        usable &= axis.places >= 0
    if isinstance(driver, Test) and driver.side == number:
        usable &= side.arrays[driver]
    if isinstance(driver, Probe):
        usable &= side.operands[driver.atom].codes >= 0
    rows = np.flatnonzero(usable)
    axes = [Axis(places[rows], reach) for places, reach in axes]
    if not isinstance(driver, Probe):
        return rows, Cloud.of([*axes, spread(rows)])
    column = side.operands[driver.atom]
    own = driver.atom.measure.axes(column.values, driver.threshold, side.parameter(driver.atom))
    return rows, Cloud.of(axes + [Axis(places[column.codes[rows]], reach) for places, reach in own])


def _join_block(strategy: Strategy, place: int, sides: Sides, execution: Execution) -> tuple[Joined, Tally]:
    tally, execution.progress = Tally(), cancellation_check()
    found = run_join(strategy, sides, execution, tally, only=place)
    return found._replace(left=compact(found.left), right=compact(found.right)), tally


def _rank_block(ranking: Ranking, strategy: Strategy, sides: Sides, execution: Execution) -> tuple[Ranked, Tally]:
    execution.progress = cancellation_check()
    return search_block(ranking, strategy, sides, execution)
