"""What a truth says, and what its reader may know of the links that it judges."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from typing import Self

from sparqlink.errors import counted
from sparqlink.formats.notes import Notes

Link = tuple[str, str]
Judged = tuple[Link, bool | None]
"""A pair, and whether it is a match. None leaves that open."""


@dataclass(frozen=True)
class Truth:
    """Distinct pairs in the order of their source: IRIs without brackets, other ids as written."""

    links: list[Link]
    non_links: list[Link]
    undecided: list[Link] = field(default_factory=list)
    """Pairs that count neither for nor against a rule."""
    directed: bool = True
    """False for pairs that come from clusters, and so have no source and target of their own."""

    @classmethod
    def of(cls, pairs: Iterable[Judged], notes: Notes, *, directed: bool = True) -> Self:
        """Collect the verdicts. Of a yes and a no on one pair, the later holds."""
        verdicts: dict[Link, bool | None] = {}
        disputed: dict[Link, None] = {}
        for pair, verdict in pairs:
            earlier = verdicts.get(pair)
            if earlier is not None and verdict is not None and earlier != verdict:
                disputed[pair] = None
            verdicts[pair] = earlier if verdict is None else verdict
        if disputed:
            example = " and ".join(next(iter(disputed)))
            notes.warn(f"it has both verdicts on {counted(len(disputed), 'pair')}, such as {example}: the last holds")
        yes, no, undecided = ([pair for pair in verdicts if verdicts[pair] is kind] for kind in (True, False, None))
        return cls(yes, no, undecided, directed)


@dataclass(frozen=True)
class Subject:
    """What a truth is about: which ids name a source or a target, and how they are linked. By default none is known."""

    is_source: Callable[[str], bool] = lambda _: False
    is_target: Callable[[str], bool] = lambda _: False
    same: bool = False
    """Whether one data set is linked to itself."""
    predicates: Collection[str] = ()
    """The predicates of the links that are judged. With none, they are links of identity."""

    def knows(self, id: str) -> bool:
        return self.is_source(id) or self.is_target(id)

    def joins(self, first: str, second: str) -> bool:
        """Tell whether one id is a source and the other a target."""
        return (self.is_source(first) and self.is_target(second)) or (self.is_source(second) and self.is_target(first))
