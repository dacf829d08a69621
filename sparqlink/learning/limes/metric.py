"""The METRIC expression, read into a tree in which every measure has the threshold that it must really reach."""

from __future__ import annotations

import re
from dataclasses import dataclass

from sparqlink.errors import SparqlinkError
from sparqlink.learning.limes.configuration import Findings, parse_threshold

_OPERATORS = ("AND", "OR", "MIN", "MAX", "MINUS", "DIFF", "XOR", "ADD")
_TERM = re.compile(r"(?:([\d.]+)\s*\*\s*)?(\w+)\s*\((.*)\)(?:\s*\|\s*(\S+))?", re.DOTALL)
_DEEPEST = 40


@dataclass(frozen=True)
class Comparison:
    """A measure on the two sides' properties, such as `trigram(x.name, y.title)`."""

    measure: str
    arguments: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.measure}({', '.join(self.arguments)})"


@dataclass(frozen=True)
class Atom:
    comparison: Comparison
    threshold: float


@dataclass(frozen=True)
class All:
    """Scored by the lowest of its parts."""

    parts: tuple[Specification, ...]


@dataclass(frozen=True)
class Either:
    """Scored by the highest of the parts that hold."""

    parts: tuple[Specification, ...]


@dataclass(frozen=True)
class Sum:
    parts: tuple[Specification, ...]
    weights: tuple[float, ...]
    threshold: float


@dataclass(frozen=True)
class Without:
    kept: Specification
    removed: Specification


Specification = Atom | All | Either | Sum | Without


def read_metric(text: str, threshold: float, findings: Findings) -> Specification:
    _, _, _, own = _term(text)
    return _rule(text, max(threshold, own or 0), 0, findings, 0)


def atoms(rule: Specification) -> list[Atom]:
    if isinstance(rule, Atom):
        return [rule]
    parts = (rule.kept, rule.removed) if isinstance(rule, Without) else rule.parts
    return [atom for part in parts for atom in atoms(part)]


def combine(kind: type[All] | type[Either], parts: list[Specification]) -> Specification:
    """Without nesting of the same kind, or repeats."""
    flat = tuple(dict.fromkeys(each for part in parts for each in (part.parts if isinstance(part, kind) else [part])))
    return flat[0] if len(flat) == 1 else kind(flat)


def _rule(text: str, threshold: float, floor: float, findings: Findings, depth: int) -> Specification:
    """`threshold` is the node's own. `floor` is what the nodes above ask of its score."""
    if depth > _DEEPEST:
        raise SparqlinkError(f"it is nested over {_DEEPEST} deep")
    _, name, arguments, _ = _term(text)
    operator, least = name.upper(), max(threshold, floor)
    if operator not in _OPERATORS:
        return Atom(Comparison(name.lower(), tuple(arguments)), least)
    if len(arguments) < 2 or (len(arguments) > 2 and operator in ("MINUS", "DIFF", "XOR")):
        raise SparqlinkError(f"{operator} takes two parts, not {len(arguments)}")
    weights, _, _, stated = zip(*map(_term, arguments), strict=True)
    if operator != "ADD" and any(weight is not None for weight in weights):
        raise SparqlinkError(f"a weight has a meaning only within ADD, not within {operator}")
    inherits = operator in ("MIN", "MAX", "ADD")
    if inherits and any(stated):
        findings.note(f"the thresholds on the parts of {operator} are left out, as LIMES leaves them out")
    inherited = 0 if operator == "ADD" else threshold
    own = [inherited if inherits or given is None else given for given in stated]

    def parts(floor: float) -> list[Specification]:
        return [_rule(part, at, floor, findings, depth + 1) for part, at in zip(arguments, own, strict=True)]

    match operator:
        case "AND" | "MIN":
            return combine(All, parts(least))
        case "OR" | "MAX":
            return combine(Either, parts(least))
        case "ADD":
            findings.note("ADD is the weighted sum that LIMES documents; LIMES itself runs it as an AND")
            return Sum(tuple(parts(0)), tuple(1.0 if weight is None else weight for weight in weights), least)
    # What removes a link does so at its own threshold, whatever is asked of the links that stay.
    (first, second), (any_first, any_second) = parts(least), parts(0)
    if operator == "XOR":
        return Either((Without(first, any_second), Without(second, any_first)))
    return Without(first, any_second)


def _term(text: str) -> tuple[float | None, str, list[str], float | None]:
    """The weight, name, arguments and threshold of `0.5*name(a, b)|0.8`."""
    found = _TERM.fullmatch(text.strip())
    if not found or not re.fullmatch(r"\d+\.?\d*|\.\d+", found[1] or "1"):
        raise SparqlinkError(f"expected a measure such as trigram(x.name, y.name)|0.8, but found {text.strip()!r}")
    weight, name, inside, threshold = found.groups()
    arguments, depth = [""], 0
    for sign in inside:
        depth += (sign == "(") - (sign == ")")
        if depth < 0:
            break
        if sign == "," and depth == 0:
            arguments.append("")
        else:
            arguments[-1] += sign
    if depth:
        raise SparqlinkError(f"the brackets of {text.strip()!r} do not match")
    stated = parse_threshold(threshold) if threshold else None
    return float(weight) if weight else None, name, [argument.strip() for argument in arguments], stated
