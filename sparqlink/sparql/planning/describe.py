"""A join's strategy in words, for `explain`."""

from itertools import groupby

import numpy as np

from sparqlink.execution import Execution
from sparqlink.rules.plan import Estimator, Strategy, keys_of
from sparqlink.rules.run import Tally, index_for, sought_first
from sparqlink.rules.sides import Sides
from sparqlink.rules.tree import ALWAYS, AllOf, AnyOf, Atom, Condition, Key, Probe, Test, leaves
from sparqlink.sparql.report import JoinReport
from sparqlink.sparql.rewrites.flatten import Flat
from sparqlink.sparql.syntax.tree import Node, brief

_SAMPLE = 500


def describe(strategy: Strategy, sides: Sides, tally: Tally, execution: Execution, report: JoinReport) -> None:
    estimator, names = Estimator(sides), []
    for driver in strategy.drivers:
        if isinstance(driver, Probe):
            names.append(tally.indexes.get(driver) or index_for(driver, sides, execution).name)
        else:
            names.append("hash" if keys_of(driver) else "none")
        report.steps.append(f"drive  {_words(driver)}, index {names[-1]}")
    report.index = ", ".join(dict.fromkeys(names))
    report.estimated = round(
        sum(
            _sample_search(d, sides, execution) if isinstance(d, Probe) else estimator.pairs(d)
            for d in strategy.drivers
        )
    )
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


def describe_side(side: Flat) -> str:
    """Neighbouring patterns of one graph are shown together again."""
    parts = []
    for graph, elements in groupby(side.elements, lambda element: str(element.first("graph_name") or "")):
        text = " ".join(map(_element_words, elements))
        parts.append(f"GRAPH {graph} {{ {text.removesuffix(' .')} }}" if graph else text)
    parts += [f"FILTER({condition})" for condition in side.conditions]
    return brief(" ".join(parts).removesuffix(" ."), 160) if side.elements else "a constant"


def _element_words(element: Node) -> str:
    if element.kind == "table":
        return f"[{element.value.size:,} rows found before]"
    if element.kind == "pattern":
        return " ".join(str(child) for child in element.children if child.kind != "graph_name") + " ."
    return str(element)


def _sample_search(probe: Probe, sides: Sides, execution: Execution) -> float:
    """The pairs of rows that a probe should find, going by a search for some of the values."""
    columns = [side.coded[probe.atom] for side in sides]
    sought, indexed = columns[sought_first(columns)]
    chosen = np.arange(0, len(sought.values), len(sought.values) // _SAMPLE + 1)
    batches = index_for(probe, sides, execution).search(sought.values[chosen], threads=1)
    found = sum(int(sought.groups.sizes(chosen[b.left]) @ indexed.groups.sizes(b.right)) for b in batches)
    return found * len(sought.values) / max(1, len(chosen))


def _short(threshold: float) -> str:
    """Without the slack that a derived threshold carries."""
    return f"{threshold:.4g}" if threshold < 1000 else f"{threshold:.0f}"


def _words(condition: Condition) -> str:
    match condition:
        case Probe(atom, threshold):
            return f"{atom.text} {'<=' if atom.measure.distance else '>='} {_short(threshold)}"
        case Key() | Test(wanted=True):
            return condition.text
        case Test():
            return f"not {condition.text}"
        case AllOf(parts) | AnyOf(parts) if condition != ALWAYS:
            return f"({(' and ' if isinstance(condition, AllOf) else ' or ').join(map(_words, parts))})"
    return "all pairs"
