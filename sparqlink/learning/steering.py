"""The columns that a person wants compared or ignored, and the kinds that they give them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from sparqlink.errors import SparqlinkError, suggest
from sparqlink.formats.names import column_name
from sparqlink.learning.kinds import KINDS, with_kinds
from sparqlink.learning.profiles import Contents, Profile
from sparqlink.learning.rule import Path
from sparqlink.measures.arrays import Mask
from sparqlink.measures.cleaners import local_name
from sparqlink.prefixes import expanded

Columns = str | Iterable[str] | None


@dataclass(frozen=True)
class Wish:
    """One item of `on`, with the path that it names in each graph, or None where that is left to the learner."""

    paths: tuple[Path | None, ...]
    kind: str | None


class Steering:
    """What `on` and `ignore` mean in one graph, in a source and a target, or in several that are `pooled`."""

    def __init__(
        self, graphs: Sequence[Contents], on: Columns = None, ignore: Columns = None, *, pooled: bool = False
    ) -> None:
        self.graphs, self.pooled = list(graphs), pooled
        self.wishes = [self._wish(item) for item in _items("on", on)]
        self.ignored = {path for name in _items("ignore", ignore) for path in self._find(name, self.graphs) if path}
        if both := self.ignored.intersection(path for wish in self.wishes for path in wish.paths):
            raise SparqlinkError(f"{local_name(min(both)[-1])!r} is named in both on and ignore: leave one out")

    def profile(self, contents: Contents, type: str | None, members: Mask | None = None) -> Profile:
        """Read the properties that may be compared, with their kinds."""
        kinds = {wish.paths[self.graphs.index(contents)]: wish.kind for wish in self.wishes}
        wanted: Callable[[Path], bool] | None = None
        if kinds and None not in kinds:
            wanted = kinds.__contains__
        elif kinds or self.ignored:
            wanted = self._is_not_ignored
        profile = contents.profile(type, contents.members(type) if members is None else members, wanted)
        if wanted and profile.resources and not profile.properties:
            raise SparqlinkError(f"on and ignore leave no column of <{contents.graph}> that has values to compare")
        return with_kinds(profile, {path: kind for path, kind in kinds.items() if path and kind})

    def pairs(self, source: Contents, target: Contents) -> list[tuple[Path | None, Path | None]]:
        """Give the paths that are to be compared between two of the graphs."""
        first, last = self.graphs.index(source), self.graphs.index(target)
        return [(wish.paths[first], wish.paths[last]) for wish in self.wishes]

    def _is_not_ignored(self, path: Path) -> bool:
        return self.ignored.isdisjoint([path, path[:1], path[-1:]])

    def _wish(self, item: str) -> Wish:
        names, _, kind = item.rpartition(":")
        kind = kind.strip().lower().replace("organization", "organisation")
        if not names or kind not in KINDS or any(_path(item, each) for each in self.graphs):
            if names and any(_path(names.partition("=")[0], each) for each in self.graphs):
                raise SparqlinkError(f"on: there is no kind {kind!r}: {suggest(kind, KINDS)}")
            names, kind = item, ""
        first, _, other = names.partition("=")
        if not other or any(_path(names, each) for each in self.graphs):
            return Wish(self._find(names, self.graphs), kind or None)
        if len(self.graphs) == 2 and not self.pooled:
            return Wish(self._find(first, self.graphs[:1]) + self._find(other, self.graphs[1:]), kind or None)
        if len(self.graphs) == 1:
            raise SparqlinkError(f"on: within one table a column is compared with itself, so write {first!r}")
        either = zip(*(self._find(name, self.graphs) for name in names.split("=")), strict=True)
        return Wish(tuple(next(filter(None, paths), None) for paths in either), kind or None)

    @staticmethod
    def _find(name: str, graphs: Sequence[Contents]) -> tuple[Path | None, ...]:
        paths = tuple(_path(name, each) for each in graphs)
        if not any(paths):
            known = dict.fromkeys(local_name(predicate) for each in graphs for predicate in each.values)
            where = " or ".join(dict.fromkeys(f"<{each.graph}>" for each in graphs))
            raise SparqlinkError(f"there is no column {name!r} in {where}: {suggest(column_name(name), known)}")
        return paths


def _items(option: str, given: Columns) -> list[str]:
    items = [] if given is None else [given] if isinstance(given, str) or not isinstance(given, Iterable) else [*given]
    if not all(isinstance(item, str) for item in items):
        raise SparqlinkError(f'{option} is a list of names of columns, such as ["name", "city"], not {given!r}')
    return items


def _path(name: str, contents: Contents) -> Path | None:
    """Find a header, an IRI, a prefixed name or a local name; or two of these with a slash between."""

    def among(name: str, predicates: Iterable[str]) -> str | None:
        iri, local = expanded(name.strip()).strip("<>"), column_name(name)
        found = [each for each in predicates if each == iri or column_name(local_name(each)) == local]
        return iri if iri in found else next(iter(found), None)

    if predicate := among(name, [*contents.values, *contents.links]):
        return (predicate,)
    step, _, last = name.partition("/")
    first, second = among(step, contents.links), among(last, contents.values)
    return (first, second) if first and second else None
