"""Everything that sparqlink raises or warns of on purpose, and the phrases that its messages share."""

import sys
import traceback
import warnings
from collections.abc import Collection
from contextvars import ContextVar
from itertools import takewhile


class SparqlinkError(Exception):
    """Something was wrong with the input or the circumstances; the message says what, and what to do."""


class QueryError(SparqlinkError):
    """A query or update has a syntax error or a wrong `link:` call. Positions count from 1, in the user's text."""

    def __init__(self, message: str, line: int | None = None, column: int | None = None) -> None:
        super().__init__(message if line is None else f"line {line}, column {column}: {message}")
        self.line = line
        self.column = column


class LimitError(SparqlinkError):
    """The work is past a stated limit on size, nesting, pairs or results."""


class NothingToCompareError(SparqlinkError):
    """The data has no two records, or no columns, from which a rule could be learned."""


class CrsError(SparqlinkError):
    """A geometry names a coordinate reference system that cannot be compared."""


class StoppedError(SparqlinkError):
    """The work was cancelled, or ran out of time."""


class ClusterError(SparqlinkError):
    """The Dask cluster cannot be reached, or cannot run this release's joins."""


class StoreInUseError(SparqlinkError):
    """Another process, or another LinkStore, holds the store's directory."""


class SparqlinkWarning(UserWarning):
    """The answer is right, but something deserves a look: a condition was not indexed, or a side was empty."""


DEFERRED: ContextVar[list[BaseException]] = ContextVar("deferred")


def defer(error: BaseException) -> None:
    """Keep an error that Oxigraph would take for a function's wrong value, until `interrupts_held` raises it."""
    DEFERRED.get([])[:] = [error]


def warn_caller(message: str) -> None:
    """Issue a warning at the line of the caller's own code."""
    frames = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe()))
    ours = takewhile(lambda name: name.partition(".")[0] in ("sparqlink", "contextlib"), frames)
    warnings.warn(message, SparqlinkWarning, stacklevel=sum(1 for _ in ours) + 1)


def explain_memory_error(error: MemoryError) -> str:
    """Word a MemoryError. Oxigraph's parsers also raise one for a single value that is too long for them."""
    if "buffer maximal size" in str(error):
        return "a value is longer than the 16 MiB that Oxigraph can read: shorten it, or leave it out with a FILTER"
    return f"there is not enough memory for this: {error}".removesuffix(": ")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggest(word: str, known: Collection[str]) -> str:
    from difflib import get_close_matches

    close = get_close_matches(word, known, n=1)
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(known)}"


def brief(text: object, width: int = 90) -> str:
    """A text on one line of at most so many characters."""
    line = " ".join(str(text).split())
    return line if len(line) <= width else f"{line[: width - 3]}..."


def escaped(text: str) -> str:
    """With escapes for what cannot be printed, so that it can neither start a line nor give orders to a terminal."""
    return "".join(sign if sign.isprintable() else repr(sign)[1:-1] for sign in text)
