"""Write the SPARQL query of a metric.

LIMES lets the best pair of values decide each measure. A job keeps the best row of each pair of resources, which is
the same as long as measures that must hold together read a property through separate variables. Removing links, on
the other hand, must look at all rows of a pair, so it is done with MINUS and not within the filter.
"""

from collections import defaultdict
from dataclasses import dataclass
from itertools import combinations, count, product

from sparqlink.errors import SparqlinkError
from sparqlink.learning.limes.measures import Counterpart, decimal, find_measure
from sparqlink.learning.limes.metric import All, Atom, Comparison, Either, Specification, Sum, Without, atoms, combine
from sparqlink.learning.limes.side import Side, Use

_MOST_BRANCHES = 32
Operand = tuple[str, str]
"""A side's role, and the name of one of its values."""


@dataclass(frozen=True)
class Resolved:
    measure: Counterpart
    operands: tuple[Operand, ...]


def resolve(comparison: Comparison, sides: dict[str, Side]) -> Resolved:
    measure = find_measure(comparison.measure, sides["source"].vocabulary.findings)
    named: dict[str, list[str]] = {}
    for argument in comparison.arguments:
        variable, _, names = argument.lstrip("?").partition(".")
        role = next((role for role, side in sides.items() if side.variable == variable and role not in named), None)
        if role is None or not names:
            expected = " and ".join(f"{side.variable}.property" for side in sides.values())
            raise SparqlinkError(f"its arguments must be {expected}")
        named[role] = [name.strip().removeprefix(f"{variable}.") for name in names.split("|")]
    if len(named) < 2 or len(named["source"]) != len(named["target"]):
        raise SparqlinkError("it needs as many properties of the source as of the target")
    if len(named["source"]) not in measure.dimensions:
        raise SparqlinkError(f"it takes at most {measure.dimensions[-1]} of each side's properties")
    operands = tuple((role, name) for role in sides for name in named[role])
    for role, name in operands:
        sides[role].value(name)
    return Resolved(measure, operands)


def write_query(rule: Specification, sides: dict[str, Side], resolved: dict[Comparison, Resolved]) -> str:
    lines = ["SELECT ?source ?target ?score WHERE {", *_indented(_pattern(rule, sides, resolved, scored=True)), "}\n"]
    query = "\n".join(lines)
    return sides["source"].vocabulary.prologue(query) + query


def _pattern(
    rule: Specification, sides: dict[str, Side], resolved: dict[Comparison, Resolved], *, scored: bool
) -> list[str]:
    groups = []
    for kept, removed in _branches(rule):
        lines = _Group(kept, sides, resolved).lines(scored=scored)
        if removed:
            others = _pattern(combine(Either, removed), sides, resolved, scored=False)
            pairs = ["SELECT ?source ?target WHERE {", *_indented(others), "}"]
            lines = ["{", *_indented(lines), "} MINUS {", *_indented(pairs), "}"]
        groups.append(lines)
    if len(groups) == 1:
        return groups[0]
    return ["{", *[line for group in groups for line in ("} UNION {", *_indented(group))][1:], "}"]


def _branches(rule: Specification) -> list[tuple[Specification, list[Specification]]]:
    """Alternatives, each a rule that removes nothing and the rules whose links are taken from it."""
    if isinstance(rule, Atom):
        return [(rule, [])]
    if isinstance(rule, Without):
        return [(kept, [*removed, rule.removed]) for kept, removed in _branches(rule.kept)]
    parts = [_branches(part) for part in rule.parts]
    if not any(removed for part in parts for _, removed in part):
        return [(rule, [])]
    if isinstance(rule, Sum):
        raise SparqlinkError("MINUS or XOR within ADD cannot be translated")
    found: list[tuple[Specification, list[Specification]]] = []
    for chosen in product(*parts) if isinstance(rule, All) else ([branch] for part in parts for branch in part):
        found.append((combine(All, [kept for kept, _ in chosen]), [each for _, removed in chosen for each in removed]))
        if len(found) > _MOST_BRANCHES:
            raise SparqlinkError(f"its MINUS and XOR give over {_MOST_BRANCHES} cases: split it into several jobs")
    return found


class _Group:
    """The two sides under one filter, for a rule that removes nothing."""

    def __init__(self, rule: Specification, sides: dict[str, Side], resolved: dict[Comparison, Resolved]) -> None:
        self._rule, self._sides, self._resolved = rule, sides, resolved
        self._uses: dict[Comparison, list[tuple[str, Use]]] = {}
        rivals = _together(rule)
        for comparison in dict.fromkeys(atom.comparison for atom in atoms(rule)):
            taken = {
                (role, use.name, use.copy) for rival in rivals[comparison] for role, use in self._uses.get(rival, [])
            }
            self._uses[comparison] = [
                (role, Use(name, copy, sides[role].values[name].numeric and not resolved[comparison].measure.numeric))
                for role, name in resolved[comparison].operands
                for copy in [next(copy for copy in count() if (role, name, copy) not in taken)]
            ]

    def lines(self, *, scored: bool) -> list[str]:
        lines, filled = [], self._filled(self._rule)
        for role, side in self._sides.items():
            uses = dict.fromkeys(use for uses in self._uses.values() for owner, use in uses if owner == role)
            lines += side.pattern(uses, {path for owner, path in filled if owner == role})
        rule = self._rule
        if isinstance(rule, All | Either):
            first, *rest = map(self._condition, rule.parts)
            lines += ["FILTER(", f"  {first}", *(f"  {_connective(rule)} {condition}" for condition in rest), ")"]
        else:
            lines.append(f"FILTER({self._condition(rule)})")
        if scored and isinstance(rule, All | Either):
            *others, last = self._scores(rule)
            inner = _indented([*(f"{score}," for score in others), last])
            lines += [f"BIND({_extreme(rule)}(", *inner, ") AS ?score)"]
        elif scored:
            lines.append(f"BIND({self._score(rule)} AS ?score)")
        return lines

    def _arguments(self, atom: Atom) -> list[str]:
        return [self._sides[role].name_of(use) for role, use in self._uses[atom.comparison]]

    def _condition(self, rule: Specification) -> str:
        if isinstance(rule, All | Either):
            return f"({f' {_connective(rule)} '.join(map(self._condition, rule.parts))})"
        if isinstance(rule, Atom) and rule.threshold > 0:
            return self._resolved[rule.comparison].measure.condition(self._arguments(rule), rule.threshold)
        assert not isinstance(rule, Without)
        return f"{self._score(rule)} >= {decimal(rule.threshold)}"

    def _score(self, rule: Specification) -> str:
        """Where the rule holds."""
        if isinstance(rule, Atom):
            return self._resolved[rule.comparison].measure.score(self._arguments(rule))
        if isinstance(rule, Sum):
            terms = zip(rule.weights, rule.parts, strict=True)
            total = " + ".join(f"{decimal(weight)} * {self._term(part)}" for weight, part in terms)
            return f"link:max(0, {total})"  # which rounds it, so that it cannot miss its threshold by a last digit
        assert not isinstance(rule, Without)
        return f"{_extreme(rule)}({', '.join(self._scores(rule))})"

    def _term(self, rule: Specification) -> str:
        """A part of a sum: 0 where the thresholds within it are not met."""
        if any(atom.threshold for atom in atoms(rule)):
            return f"IF({self._condition(rule)}, {self._score(rule)}, 0)"
        return self._score(rule)

    def _scores(self, rule: All | Either) -> list[str]:
        if isinstance(rule, All):
            return [self._score(part) for part in rule.parts]
        # Under one threshold, a part that fails scores less than one that holds, and needs no guard.
        guarded = len(_thresholds(rule)) > 1
        scores = []
        for part in rule.parts:
            score = f"IF({self._condition(part)}, {self._score(part)}, 0)" if guarded else self._score(part)
            scores.append(f"COALESCE({score}, 0)" if any(map(self._fallible, atoms(part))) else score)
        return scores

    def _fallible(self, atom: Atom) -> bool:
        found = self._resolved[atom.comparison]
        return found.measure.fallible or any(self._sides[role].may_lack(name) for role, name in found.operands)

    def _filled(self, rule: Specification) -> set[tuple[str, str]]:
        """The roles and properties whose being empty rules a link out."""
        if isinstance(rule, All | Either):
            merge = set.union if isinstance(rule, All) else set.intersection
            return merge(*map(self._filled, rule.parts))
        if not isinstance(rule, Atom) or not rule.threshold or self._resolved[rule.comparison].measure.links_empty:
            return set()
        values = [(role, self._sides[role].values[name]) for role, name in self._resolved[rule.comparison].operands]
        return {(role, value.properties[0]) for role, value in values if len(value.properties) == 1}


def _together(rule: Specification) -> dict[Comparison, set[Comparison]]:
    """For each comparison, those that count for the same link."""
    found: dict[Comparison, set[Comparison]] = defaultdict(set)
    pending = [rule]
    while pending:
        if isinstance(node := pending.pop(), Atom | Without):
            continue
        pending += node.parts
        for first, second in () if isinstance(node, Either) else combinations(node.parts, 2):
            for one, other in product(atoms(first), atoms(second)):
                found[one.comparison].add(other.comparison)
                found[other.comparison].add(one.comparison)
    return found


def _thresholds(rule: Specification) -> set[float]:
    if isinstance(rule, Atom | Sum):
        return {rule.threshold}
    assert not isinstance(rule, Without)
    return set().union(*map(_thresholds, rule.parts))


def _connective(rule: All | Either) -> str:
    return "&&" if isinstance(rule, All) else "||"


def _extreme(rule: All | Either) -> str:
    return "link:min" if isinstance(rule, All) else "link:max"


def _indented(lines: list[str]) -> list[str]:
    return [f"  {line}" for line in lines]
