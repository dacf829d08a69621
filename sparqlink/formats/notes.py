"""What a reader tells about its source: notes, warnings, errors and the final report."""

import warnings
from dataclasses import dataclass, field

from sparqlink.errors import SparqlinkError, SparqlinkWarning, counted


@dataclass(frozen=True)
class LoadReport:
    """What was read. `triples` counts a triple as often as the source states it."""

    source: str
    format: str
    triples: int
    skipped: int = 0
    """The bad lines and statements that `skip_bad_lines` left out."""
    notes: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.source}: {counted(self.triples, 'triple')} ({self.format})"


@dataclass
class Notes:
    """What a reader has to say about one source."""

    source: str
    messages: list[str] = field(default_factory=list)
    warned: set[str] = field(default_factory=set)
    """Those of the messages that are warnings."""
    skipped: int = 0
    quiet: bool = False
    has_options: bool = True
    """Whether the user can give reading options for this source, so that a message may point to them."""

    def add(self, message: str) -> None:
        self.messages.append(f"{self.source}: {message}")

    def warn(self, message: str) -> None:
        """For what would mislead if nobody saw it."""
        self.add(message)
        self.warned.add(self.messages[-1])
        if not self.quiet:
            warnings.warn(self.messages[-1], SparqlinkWarning, stacklevel=2)

    def error(self, message: str, line: int | None = None, place: str = "line") -> SparqlinkError:
        return SparqlinkError(f"{self.source}{'' if line is None else f', {place} {line}'}: {message}")

    def report(self, format: str, triples: int) -> LoadReport:
        return LoadReport(self.source, format, triples, self.skipped, tuple(self.messages))
