"""The answer to "why?", as data and as text."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any, Literal, NamedTuple

Cause = Literal["rule", "missing value", "threshold", "condition", "rival", "person", "not run"]


@dataclass(frozen=True)
class Part:
    """A piece of a job's query, and what it gives for one pair."""

    kind: Literal["pattern", "score", "value", "condition"]
    """A score is a call of a measure. A value is a BIND, or a term of a sum."""
    text: str
    value: str | None = None
    score: float | None = None
    """The value, if it is a number."""
    passed: bool | None = None
    """None for a part that cannot drop the pair."""
    values: tuple[tuple[str, str | None], ...] = ()
    """The expressions that it reads, each with its value, or None for none. A measure's are cleaned."""
    parts: tuple["Part", ...] = ()

    def walk(self) -> Iterator["Part"]:
        """This part and all within it."""
        yield self
        for part in self.parts:
            yield from part.walk()

    def lines(self, depth: int = 0) -> Iterator[str]:
        mark, indent = {True: "ok", False: "FAILS", None: ""}[self.passed], "  " * depth
        result = f" = {self.value or 'no value'}" if self.kind in ("score", "value") else ""
        yield f"{mark:7}{indent}{self.text}{result}"
        for expression, value in self.values:
            yield f"{'':7}{indent}  {expression}: {'no value' if value is None else value}"
        for part in self.parts:
            yield from part.lines(depth + 1)


class Rival(NamedTuple):
    """A pair that competes with another for a resource."""

    source: str
    target: str
    score: float | None


@dataclass(frozen=True)
class Why:
    """Why a job links two resources, or why not. Printed, it gives the reason and then the rule part by part."""

    graph: str
    source: str
    target: str
    outcome: Literal["linked", "review", "unlinked"]
    """What the job's graphs hold."""
    cause: Cause
    reason: str
    score: float | None
    parts: tuple[Part, ...]
    """Of the pair's best row on today's data, or else of the row that comes closest."""
    rivals: tuple[Rival, ...]
    entities: tuple[str | None, str | None]

    def to_json(self) -> dict[str, Any]:
        return {**asdict(self), "rivals": [rival._asdict() for rival in self.rivals]}

    def __str__(self) -> str:
        state = {"linked": "are linked", "review": "wait for review", "unlinked": "are not linked"}[self.outcome]
        lines = [f"<{self.source}> and <{self.target}> {state} ({self.cause}).", self.reason, ""]
        return "\n".join([*lines, *(line for part in self.parts for line in part.lines())]).rstrip()
