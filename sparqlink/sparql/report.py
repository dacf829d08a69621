"""What `explain` shows: how each link condition is answered, and after a run what that took."""

from dataclasses import dataclass, field
from typing import Any

import pyoxigraph as ox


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
class Plan:
    """Print it. The wording is for people, and may change."""

    dry: bool = True
    """No join runs unless a later one needs its rows, and what would be refused becomes a note."""
    joins: list[JoinReport] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    rows: int | None = None
    seconds: float = 0.0

    def count(self, results: Any) -> None:
        """Read a query's results to their end."""
        self.rows = 1 if isinstance(results, ox.QueryBoolean) else sum(1 for _ in results)

    def __str__(self) -> str:
        parts = [*map(str, self.joins), *(f"Note: {note}" for note in self.notes)]
        parts = parts or ["There is no link condition to index: Oxigraph answers this alone."]
        if self.rows is not None:
            ours = sum(join.seconds + sum(side.seconds for side in join.sides) for join in self.joins)
            rest = max(0.0, self.seconds - ours)
            parts.append(f"Answer: {self.rows:,} results in {self.seconds:.2f} s, {rest:.2f} s of it outside the joins")
        return "\n".join(parts)

    __repr__ = __str__
