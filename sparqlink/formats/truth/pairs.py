"""What a truth says, and what its reader may know of the data that it is about."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Self

from sparqlink.errors import counted
from sparqlink.formats.notes import Notes
from sparqlink.prefixes import PREFIXES

ALIGNMENT = "http://knowledgeweb.semanticweb.org/heterogeneity/alignment"
_OWL, _SKOS = PREFIXES["owl"], PREFIXES["skos"]
IDENTITY = {f"{_OWL}sameAs", f"{_OWL}equivalentClass", f"{_OWL}equivalentProperty"}
IDENTITY |= {f"{_SKOS}exactMatch", f"{_SKOS}closeMatch", "https://schema.org/sameAs", "http://schema.org/sameAs"}
DIFFERENT = f"{_OWL}differentFrom"

Link = tuple[str, str]
Judged = tuple[Link, bool]
"""A pair, and whether it is a match."""


@dataclass(frozen=True)
class Truth:
    """Distinct pairs in the order of their source: IRIs without brackets, other ids as written."""

    links: list[Link]
    non_links: list[Link]
    directed: bool = True
    """False for pairs that come from clusters, and so have no source and target of their own."""

    @classmethod
    def of(cls, pairs: Iterable[Judged], notes: Notes, *, directed: bool = True) -> Self:
        verdicts: dict[Link, bool] = {}
        disputed: dict[Link, None] = {}
        for pair, verdict in pairs:
            if verdicts.get(pair, verdict) != verdict:
                disputed[pair] = None
            verdicts[pair] = verdict
        if disputed:
            example = " and ".join(next(iter(disputed)))
            notes.warn(f"it has both verdicts on {counted(len(disputed), 'pair')}, such as {example}: the last holds")
        links, non_links = ([pair for pair, verdict in verdicts.items() if verdict == kind] for kind in (True, False))
        return cls(links, non_links, directed)


@dataclass(frozen=True)
class KnownIds:
    """Whether an id or IRI names a source, and a target. By default nothing is known."""

    is_source: Callable[[str], bool] = lambda _: False
    is_target: Callable[[str], bool] = lambda _: False
    same: bool = False
    """Whether one data set is linked to itself."""

    def know(self, id: str) -> bool:
        return self.is_source(id) or self.is_target(id)

    def join(self, first: str, second: str) -> bool:
        """Whether one is a source and the other a target."""
        return (self.is_source(first) and self.is_target(second)) or (self.is_source(second) and self.is_target(first))
