"""What a query or update does, as far as its text tells."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Outline:
    form: str
    """select, ask, construct, describe or update."""
    variables: tuple[str, ...]
    """What a SELECT projects, without the question marks."""
    graphs: frozenset[str] | None
    """The graphs it reads, with "" for the default graph; None where it may read any."""
    fetches: tuple[str | None, ...]
    """The IRI of each SERVICE and LOAD; None for one given by a variable."""
    distances: frozenset[str]
    """The projected variables that are bound to a bare distance."""
    repeatable: bool
    """Whether the same graphs always give the same answer: no RAND, NOW, UUID, SERVICE or the like."""


def outline(text: str, *, update: bool = False) -> Outline:
    raise NotImplementedError
