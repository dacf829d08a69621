"""Precision, recall and F1."""

from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True)
class Quality:
    precision: float
    recall: float

    @classmethod
    def of(cls, correct: float, links: float, true: float) -> Self:
        return cls(float(correct / links) if links else 0.0, float(correct / true) if true else 0.0)

    @property
    def f1(self) -> float:
        return 2 * self.precision * self.recall / (self.precision + self.recall or 1)

    def __str__(self) -> str:
        return f"precision {self.precision:.3f}, recall {self.recall:.3f}, F1 {self.f1:.3f}"
