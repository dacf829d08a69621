"""The operators of a plan. Each stands for a table, and names the operators that it is made from.

A plan is made from a query's text alone, so it can be printed and reused. An operator that appears twice runs once.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields, is_dataclass
from typing import ClassVar, NamedTuple, TypeVar, dataclass_transform

from sparqlink.execute.plan.rule import Condition, Key, Number
from sparqlink.storage.changes import Place

FIRST_PARAMETER = 0xD800
"""Parameter i of a plan is written as the character `FIRST_PARAMETER + i`: a surrogate, which no query can hold."""


_T = TypeVar("_T")


@dataclass_transform(eq_default=False)
def _operator(kind: type[_T]) -> type[_T]:
    """A dataclass that is equal only to itself. Methods that nothing calls would slow the start of every command."""
    return dataclass(eq=False, repr=False, match_args=True)(kind)


class Operator:
    """A step of a plan."""

    def inputs(self) -> Iterator[Operator]:
        """The operators that it is made from."""
        return operators_in(tuple(getattr(self, field.name) for field in fields(self)))  # type: ignore[arg-type]


Text = tuple[str | Operator, ...]
"""SPARQL for Oxigraph, in which each operator is to be written out as VALUES."""


@dataclass(frozen=True)
class Expression:
    """A SPARQL expression on one row: `text`, and then any `cleaners` from the innermost on."""

    text: str
    variables: tuple[str, ...]
    cleaners: tuple[str, ...] = ()
    """STR, or the names of `link:` functions on one text. These are applied to a whole dictionary at once."""
    simple: bool = False
    """Whether `text` is only a variable or a string, and needs no evaluating."""
    repeatable: bool = True
    """Whether equal rows give equal values, so that one evaluation serves them all."""
    reads_store: bool = False
    """Whether it holds an EXISTS."""


class Computed(NamedTuple):
    """A column of scores."""

    name: str
    number: Number


class SortKey(NamedTuple):
    variable: str
    descending: bool = False


@_operator
class Row(Operator):
    """One row of constant terms."""

    terms: tuple[tuple[str, str], ...] = ()


@_operator
class Scan(Operator):
    """The triples of one predicate in one graph: a kept column. With a `value`, the subjects that have it."""

    graph: str
    predicate: str
    subject: str
    object: str | None
    value: str | None = None


@_operator
class Star(Operator):
    """The join of scans, or unions of them, on their subject. The smallest is read first, however they are written."""

    subject: str
    parts: tuple[Operator, ...]


@_operator
class Union(Operator):
    parts: tuple[Operator, ...]


@_operator
class Evaluate(Operator):
    """The rows of a graph pattern, as Oxigraph finds them."""

    pattern: Text
    variables: tuple[str, ...]


@_operator
class Keep(Operator):
    """The rows of a pattern that only the store decides, kept under a key until one of the `places` is written."""

    pattern: Evaluate
    key: str
    places: tuple[Place, ...]
    columns: Operator | None = None
    """The same rows from other kept tables."""
    subject: str | None = None
    """Given if each row tells of this one subject alone, so that the table can be patched."""


@_operator
class Extend(Operator):
    """BIND."""

    input: Operator
    name: str
    expression: Expression


@_operator
class Filter(Operator):
    """The rows for which an expression is the literal `true`."""

    input: Operator
    condition: Expression


@_operator
class Score(Operator):
    """Adds measures whose arguments all stand in one row."""

    input: Operator
    scores: tuple[Computed, ...]


@_operator
class Project(Operator):
    """Some columns, each given as its new name and its old."""

    input: Operator
    columns: tuple[tuple[str, str], ...]


@_operator
class Distinct(Operator):
    """The first of each set of equal rows."""

    input: Operator


@_operator
class Enumerate(Operator):
    """Adds a column `name` with a number for each distinct combination of some variables."""

    input: Operator
    variables: tuple[str, ...]
    name: str


@_operator
class Sort(Operator):
    """ORDER BY."""

    input: Operator
    keys: tuple[SortKey, ...]


@_operator
class Slice(Operator):
    """OFFSET and LIMIT: of all rows, or of those with each value of the variable `per`."""

    input: Operator
    offset: int
    limit: int | None
    per: str | None = None


@_operator
class HashJoin(Operator):
    """The pairs of rows with the same `key`. As a left join it also keeps each left row that has none."""

    left: Operator
    right: Operator
    key: str
    left_join: bool


@_operator
class SemiJoin(Operator):
    """The left rows that share their `key` with a right row, or as an anti join with none.

    With a `verdict`, all left rows stay, and get a column of that name that says whether they would.
    """

    left: Operator
    right: Operator
    key: str
    anti: bool
    verdict: str | None = None


@dataclass(frozen=True)
class Residual:
    """A condition that Oxigraph checks on the pairs that pass a join's rule."""

    condition: Expression
    keys: frozenset[Key] | None = None
    """If given, the rule decides it after all, unless one of these keys holds values that only Oxigraph can compare."""


@dataclass(frozen=True)
class TopK:
    """Asks a join for only the k pairs of each row of one side that come first by a score."""

    side: int
    k: int
    score: Number
    descending: bool
    errors_first: bool
    ties: tuple[SortKey, ...] | None = ()
    """Columns of the other side that order pairs with the same score. None keeps all that tie with the last."""
    distinct: tuple[str, ...] | None = None
    """If given, pairs count once if they agree on these columns of the other side and, `by_score`, on the score."""
    by_score: bool = False
    overall: bool = False
    """Only the k first pairs of all rows together are wanted."""
    expression: Expression | None = None
    """The score, if only Oxigraph can compute it to the last digit, as with decimals. `score` then bounds it."""
    grouped: bool = False
    """Each `distinct` partner is a group with its best pair's score, or with an error if any of its pairs is one."""
    then: TopK | None = None
    """The ranking by the next key, if that is a score too. It chooses among pairs that tie, however many."""

    @property
    def scores(self) -> tuple[Number, ...]:
        return self.score, *(self.then.scores if self.then else ())

    @property
    def exact(self) -> bool:
        return self.expression is None


@_operator
class SimilarityJoin(Operator):
    """The pairs of a left and a right row that meet a rule. Its index is chosen once the sides are known."""

    sides: tuple[Operator, Operator]
    rule: Condition
    shared: tuple[tuple[str, tuple[bool, bool]], ...]
    """The variables of both sides, each with whether either side is sure to bind it."""
    residuals: tuple[Residual, ...]
    scores: tuple[Computed, ...]
    variables: tuple[str, ...]
    line: int
    labels: tuple[str, str]
    """Each side as the query writes it; "" for a constant."""
    measured: bool
    """Whether it compares by a measure, and not by equal keys alone."""
    top: TopK | None = None
    stops_early: bool = False
    """Whether the query wants only its first rows, in no order."""
    reason: str = ""
    """Why no index can serve it, should that be so."""


@dataclass(frozen=True)
class PairCount:
    """Counts the rows of some connected patterns, and the values that those pair up: the columns of both operators."""

    FIRST: ClassVar[int] = 2_000
    first_rows: Operator
    """Counts up to `FIRST` rows, which is all that most patterns have."""
    all_rows: Operator


@dataclass(frozen=True)
class Unindexed:
    """`link:` calls that Oxigraph will make for each row. They are counted beforehand, and warned of or refused."""

    line: int
    reason: str
    counts: tuple[PairCount, ...] = ()
    """Whose product is the number of pairs."""
    join: SimilarityJoin | None = None
    """Or a join that may not run, whose sides give the number."""
    always: bool = False
    """Whether to warn even if the patterns pair each resource with few others."""


@dataclass(frozen=True)
class Plan:
    """How one query, or one operation of an update, is answered."""

    result: Operator | Text | None
    """The rows of a SELECT; or what is left for Oxigraph to run; or None if it runs the text as it was written."""
    prologue: str
    dataset: str = ""
    """The FROM clauses under which patterns are evaluated."""
    default_graph: str | None = None
    corpora: tuple[tuple[str, str], ...] = ()
    """The graph and tokenizer of each corpus that a measure names."""
    unindexed: tuple[Unindexed, ...] = ()
    warnings: tuple[str, ...] = ()
    calls_functions: bool = False
    """Whether the text that is left for Oxigraph calls a function by an IRI, which may be one of Python's."""
    optional: bool = False
    """It has no `link:` call, so Oxigraph answers it alone if a limit stands in the way, and nothing is warned of."""


def project(operator: Operator, names: Iterable[str]) -> Project:
    """Some of an operator's columns, under their own names."""
    return Project(operator, tuple((name, name) for name in names))


def operators_in(part: object) -> Iterator[Operator]:
    """The outermost operators in a text, a tuple or a dataclass."""
    if isinstance(part, Operator):
        yield part
    elif isinstance(part, tuple):
        for inner in part:
            yield from operators_in(inner)
    elif isinstance(part, Unindexed | PairCount) and is_dataclass(part):
        yield from operators_in(tuple(vars(part).values()))


def walk(part: object) -> list[Operator]:
    """Every operator of a plan once, inputs before what is made of them."""
    seen: dict[Operator, None] = {}

    def visit(operator: Operator) -> None:
        if operator not in seen:
            for inner in operator.inputs():
                visit(inner)
            seen[operator] = None

    for operator in operators_in(part):
        visit(operator)
    return list(seen)
