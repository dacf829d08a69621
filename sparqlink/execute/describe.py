"""A join's strategy in words, for `explain`."""

import numpy as np

from sparqlink.execute.join import Tally, index_for, sought_side
from sparqlink.execute.plan.explain import JoinReport
from sparqlink.execute.plan.operators import SimilarityJoin, TopK
from sparqlink.execute.plan.rule import ALWAYS, AllOf, AnyOf, Atom, Condition, Key, Probe, Sum, Test, leaves, parts_of
from sparqlink.execute.sides import Sides
from sparqlink.execute.strategy import Estimator, Strategy, keys_of
from sparqlink.execute.sums import sums_of
from sparqlink.execute.top import prefers_threshold, ranked_atoms
from sparqlink.execution import Execution

_SAMPLE = 500


def describe(
    join: SimilarityJoin, strategy: Strategy, sides: Sides, tally: Tally, execution: Execution, report: JoinReport
) -> None:
    if join.top and not prefers_threshold(strategy, sides, join.top):
        _describe_lists(join.top, strategy, sides, tally, report)
    else:
        _describe_drivers(strategy, sides, tally, execution, report)


def _describe_lists(top: TopK, strategy: Strategy, sides: Sides, tally: Tally, report: JoinReport) -> None:
    atoms, names = ranked_atoms(top), []
    for atom in atoms:
        usual = "scan" if report.found is not None else atom.measure.nearest_indexes[0]
        names.append(tally.indexes.get(Probe(atom, 0.0), usual))
        report.steps.append(f"rank   {atom.text}, nearest first, index {names[-1]}")
    report.steps += [] if atoms else ["rank   all pairs: no measure's nearest partners have the best score"]
    report.steps += [f"keys   {', '.join(key.text for key in strategy.keys)}: ranked for each value"] * bool(
        strategy.keys
    )
    report.steps.append(f"keep   the first {top.k:,} of each {('left', 'right')[top.side]} row")
    report.index = ", ".join(dict.fromkeys(names)) or ("hash" if strategy.keys else "none")
    report.estimated = sides[top.side].size * min(
        top.k * len(atoms) or sides[1 - top.side].size, sides[1 - top.side].size
    )


def _describe_drivers(strategy: Strategy, sides: Sides, tally: Tally, execution: Execution, report: JoinReport) -> None:
    estimator, names = Estimator(sides, strategy.keys), []
    for driver in strategy.drivers:
        if isinstance(driver, Probe):
            names.append(tally.indexes.get(driver) or index_for(strategy, driver, sides, execution).name)
        else:
            names.append("hash" if keys_of(driver) else "sieve" if sums_of(driver) else "none")
        report.steps.append(
            f"drive  {_words(driver)}, index {names[-1]}{', then sieve' * (driver in strategy.screened)}"
        )
    report.index = ", ".join(dict.fromkeys(names))
    report.estimated = round(
        sum(
            _sample_search(strategy, d, sides, execution) if isinstance(d, Probe) else estimator.pairs(d)
            for d in strategy.drivers
        )
    )
    if not strategy.drivers:
        report.steps.append("drive  nothing: no pair can meet the condition")
    if strategy.keys:
        how = "an index for each value" if strategy.partitioned else "pairs meet only where equal"
        report.steps.append(f"keys   {', '.join(key.text for key in strategy.keys)}: {how}")
    needs = parts_of(strategy.needs)
    unused = [need for need in needs if need not in (*strategy.drivers, *strategy.keys, AnyOf(strategy.drivers))]
    report.steps += [f"check  {_words(need)}, on the candidates" for need in unused if not sums_of(need)]
    report.steps += ["once   both sides are the same rows, so each pair is scored in one order"] * strategy.mirrored
    sifted = (leaf for total in strategy.levels for _, term in total.terms for leaf in leaves(term))
    bounded = {*leaves(strategy.needs), *sifted}
    for leaf in dict.fromkeys(leaves(strategy.rule)):
        if isinstance(leaf, Atom) and leaf not in bounded:
            report.steps.append(f"check  {leaf.text}, on the candidates: the rule sets it no threshold for an index")


def _sample_search(strategy: Strategy, probe: Probe, sides: Sides, execution: Execution) -> float:
    """The pairs of rows that a probe should find, going by a search for some of the values."""
    side = sought_side(strategy, probe, sides)
    sought, indexed = sides[side].operands[probe.atom], sides[1 - side].operands[probe.atom]
    chosen = np.arange(0, len(sought.values), len(sought.values) // _SAMPLE + 1)
    batches = index_for(strategy, probe, sides, execution).search(sought.values[chosen], threads=1)
    found = sum(int(sought.groups.sizes(chosen[b.left]) @ indexed.groups.sizes(b.right)) for b in batches)
    return found * len(sought.values) / max(1, len(chosen))


def _short(threshold: float) -> str:
    """Without the slack that a derived threshold carries."""
    return f"{threshold:.4g}" if threshold < 1000 else f"{threshold:.0f}"


def _words(condition: Condition) -> str:
    match condition:
        case Probe(atom, threshold):
            return f"{atom.text} {'<=' if atom.measure.distance else '>='} {_short(threshold)}"
        case Sum(terms):
            return f"the weighted sum of {len(terms)} terms"
        case Key() | Test(wanted=True):
            return condition.text
        case Test():
            return f"not {condition.text}"
        case AllOf(parts) | AnyOf(parts) if condition != ALWAYS:
            return f"({(' and ' if isinstance(condition, AllOf) else ' or ').join(map(_words, parts))})"
    return "all pairs"
