"""What `explain` shows: how each link condition is answered, and after a run what that took."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import pyoxigraph as ox

from sparqlink.errors import brief
from sparqlink.execute.plan.operators import (
    Enumerate,
    Evaluate,
    Expression,
    Extend,
    Filter,
    HashJoin,
    Keep,
    Operator,
    Plan,
    Project,
    Row,
    Scan,
    Score,
    SemiJoin,
    SimilarityJoin,
    Slice,
    Sort,
    Star,
    walk,
)
from sparqlink.prefixes import TO_CRS84, spell_iri


@dataclass(frozen=True)
class SideReport:
    text: str
    rows: int
    seconds: float
    reused: bool


@dataclass
class JoinReport:
    line: int
    sides: tuple[SideReport, SideReport]
    steps: list[str] = field(default_factory=list)
    """Each driver with its threshold and index, and what is checked on its candidates."""
    skipped: list[str] = field(default_factory=list)
    index: str = "none"
    estimated: int = 0
    """The candidates that the drivers should find."""
    compared: int | None = None
    found: int | None = None
    seconds: float = 0.0

    @property
    def possible(self) -> int:
        return self.sides[0].rows * self.sides[1].rows

    def __str__(self) -> str:
        lines = [f"Join at line {self.line}"]
        for name, side in zip(("left ", "right"), self.sides, strict=True):
            how = " (kept from an earlier query)" if side.reused else f" (read in {side.seconds:.2f} s)"
            lines.append(
                f"  {name}  {side.rows:,} rows{how if side.reused or self.found is not None else ''}: {side.text}"
            )
        lines += [f"  {step}" for step in self.steps]
        lines += [f"  skipped  {sentence}" for sentence in self.skipped]
        lines.append(f"  pairs  {self.possible:,} possible, about {self.estimated:,} candidates expected")
        if self.found is not None:
            lines.append(f"  ran    {self.compared:,} compared, {self.found:,} found in {self.seconds:.2f} s")
        return "\n".join(lines)


@dataclass(repr=False)
class Explanation:
    """How a query is answered. Print it. The wording is for people, and may change."""

    dry: bool = True
    """No join runs unless a later one needs its rows, and what would be refused becomes a note."""
    plans: list[str] = field(default_factory=list)
    joins: list[JoinReport] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    rows: int | None = None
    seconds: float = 0.0

    def count(self, results: Any) -> None:
        """Read a query's results to their end."""
        self.rows = 1 if isinstance(results, ox.QueryBoolean) else sum(1 for _ in results)

    def __str__(self) -> str:
        parts = [*self.plans, *map(str, self.joins), *(f"Note: {note}" for note in self.notes)]
        parts = parts or ["There is no link condition to index: Oxigraph answers this alone."]
        if self.rows is not None:
            ours = sum(join.seconds + sum(side.seconds for side in join.sides) for join in self.joins)
            rest = max(0.0, self.seconds - ours)
            parts.append(f"Answer: {self.rows:,} results in {self.seconds:.2f} s, {rest:.2f} s of it outside the joins")
        return "\n".join(parts)

    __repr__ = __str__


def print_plan(plan: Plan) -> str:
    """The operators, each above its inputs. One that appears again is named by its number."""
    counts = Counter(inner for operator in walk(plan.result) for inner in operator.inputs())
    numbers: dict[Operator, int] = {}
    names: dict[str, str] = {}

    def lines(operator: Operator, depth: int) -> Iterator[str]:
        if operator in numbers:
            yield f"{'  ' * depth}the rows of [{numbers[operator]}]"
            return
        mark = f" [{numbers.setdefault(operator, len(numbers) + 1)}]" if counts[operator] > 1 else ""
        yield f"{'  ' * depth}{_words(operator)}{mark}"
        for inner in [operator.columns or operator.pattern] if isinstance(operator, Keep) else operator.inputs():
            yield from lines(inner, depth + 1)

    root = plan.result if isinstance(plan.result, Operator) else Evaluate(plan.result or (), ())
    text = "\n".join(["Plan", *lines(root, 1)])
    text = text.replace(f"<{TO_CRS84}>", "")
    return re.sub(r"\?_link\w*", lambda found: names.setdefault(found[0], f"?_{len(names) + 1}"), text)


def _words(operator: Operator) -> str:
    match operator:
        case Row(terms):
            return f"One row {' '.join(f'?{name} = {term}' for name, term in terms)}".rstrip()
        case Scan(graph, predicate, subject, name, value):
            triple = f"?{subject} {spell_iri(predicate)} {value or f'?{name}'}"
            return f"Scan {triple}" + (f" in <{graph}>" if graph else "")
        case Star(subject):
            return f"Star join on ?{subject}"
        case Evaluate(pattern):
            return "Oxigraph " + brief("".join(part if isinstance(part, str) else "[rows]" for part in pattern), 140)
        case Keep(pattern):
            return f"Keep {_listed(pattern.variables)}"
        case Extend(_, name, expression):
            return f"Extend ?{name} = {_expression(expression)}"
        case Filter(_, condition):
            return f"Filter {_expression(condition)}"
        case Score(_, scores):
            return f"Score {_listed(score.name for score in scores)}"
        case Project(_, columns):
            return f"Project {_listed(name for name, _ in columns)}"
        case Enumerate(_, variables, name):
            return f"Number the distinct {_listed(variables)} as ?{name}"
        case Sort(_, keys):
            return f"Sort by {', '.join(f'?{name}' + ' descending' * descending for name, descending in keys)}"
        case Slice(_, offset, limit, per):
            details = f" after {offset}" * bool(offset) + f" for each ?{per}" * bool(per)
            return f"Take {'all' if limit is None else limit}{details}"
        case HashJoin(_, _, key, left_join):
            return f"{'Left' if left_join else 'Hash'} join on ?{key}"
        case SemiJoin(_, _, key, anti):
            return f"{'Anti' if anti else 'Semi'} join on ?{key}"
        case SimilarityJoin(top=top, line=line, residuals=residuals, measured=measured):
            kind = f"Top {top.k} join" if top else "Similarity join" if measured else "Hash join"
            checks = [_expression(residual.condition) for residual in residuals if residual.keys is None]
            return f"{kind} at line {line}" + (f", then {' and '.join(checks)}" if checks else "")
    return type(operator).__name__


def _listed(names: Iterable[str]) -> str:
    return " ".join(f"?{name}" for name in names)


def _expression(expression: Expression) -> str:
    text = " ".join(expression.text.split())
    text = text[3:-14] if text.startswith("IF(") and text.endswith(", true, false)") else text
    for name in expression.cleaners:
        text = f"{name if name == 'STR' else f'link:{name}'}({text})"
    return brief(text, 100)
