"""What a rewrite may know beside the text that it changes."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Setting:
    fresh: Callable[[], str]
    """Gives a name that no variable has."""
    aggregates: Collection[str] = ()
    """The IRIs of the caller's own aggregate functions, which look like any other call."""
    parameters: Mapping[int, int] = field(default_factory=dict)
    """The number of the parameter that each of some strings stands for, by the string's place in the text."""
