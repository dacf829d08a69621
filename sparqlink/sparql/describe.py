"""A join's strategy in words, for `explain`."""

from sparqlink.execution import Execution
from sparqlink.rules.plan import Estimator, Strategy, keys_of
from sparqlink.rules.run import Tally, index_for
from sparqlink.rules.sides import Sides
from sparqlink.rules.tree import ALWAYS, AllOf, AnyOf, Atom, Condition, Key, Probe, Test, leaves
from sparqlink.sparql.report import JoinReport


def describe(strategy: Strategy, sides: Sides, tally: Tally, execution: Execution, report: JoinReport) -> None:
    estimator, names = Estimator(sides), []
    for driver in strategy.drivers:
        if isinstance(driver, Probe):
            names.append(tally.indexes.get(driver) or index_for(driver, sides, execution).name)
        else:
            names.append("hash" if keys_of(driver) else "none")
        report.steps.append(f"drive  {_words(driver)}, index {names[-1]}")
    report.index = ", ".join(dict.fromkeys(names))
    report.estimated = int(sum(map(estimator.pairs, strategy.drivers)))
    if not strategy.drivers:
        report.steps.append("drive  nothing: no pair can meet the condition")
    if strategy.keys:
        how = "an index for each value" if strategy.partitioned else "pairs meet only where equal"
        report.steps.append(f"keys   {', '.join(key.text for key in strategy.keys)}: {how}")
    needs = strategy.needs.parts if isinstance(strategy.needs, AllOf) else (strategy.needs,)
    unused = [need for need in needs if need not in (*strategy.drivers, *strategy.keys, AnyOf(strategy.drivers))]
    report.steps += [f"check  {_words(need)}, on the candidates" for need in unused]
    bounded = set(leaves(strategy.needs))
    for leaf in dict.fromkeys(leaves(strategy.rule)):
        if isinstance(leaf, Atom) and leaf not in bounded:
            report.steps.append(f"check  {leaf.text}, on the candidates: the rule sets it no threshold for an index")


def _words(condition: Condition) -> str:
    match condition:
        case Probe(atom, threshold):
            return f"{atom.text} {'<=' if atom.measure.distance else '>='} {threshold:.5g}"
        case Key() | Test(wanted=True):
            return condition.text
        case Test():
            return f"not {condition.text}"
        case AllOf(parts) | AnyOf(parts) if condition != ALWAYS:
            return f"({(' and ' if isinstance(condition, AllOf) else ' or ').join(map(_words, parts))})"
    return "all pairs"
