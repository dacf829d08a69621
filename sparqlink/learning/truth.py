"""A truth about two data sets: read with their ids in mind, and turned into the IRIs of their resources."""

import os
import re
import warnings
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cache
from typing import Any, TypeVar

from sparqlink.errors import SparqlinkError, SparqlinkWarning
from sparqlink.formats.names import row_iri
from sparqlink.formats.notes import Notes
from sparqlink.formats.options import ReadOptions
from sparqlink.formats.tables.reading import Reading
from sparqlink.formats.truth import Link, Subject, Truth, read_truth

__all__ = ["Link", "SideResources", "Truth", "read_about", "resolve"]

T = TypeVar("T")
_SAMPLE = 1000


class SideResources:
    """The resources of one side. An id names a row as its table was read, or else lies beside the `examples`."""

    def __init__(self, examples: Iterable[str], exists: Callable[[str], bool], tables: Sequence[Reading] = ()) -> None:
        examples = list(examples)
        counts = Counter(iri[: max(map(iri.rfind, "/#")) + 1] for iri in _sample(examples))
        self._bases = [base for base, _ in counts.most_common(5) if base] or ["urn:sparqlink:row:"]
        base = (tables[0].iri_of("0") if tables else row_iri("0", self._bases[0]))[:-1]
        plain = re.findall(rf"(?m)^({re.escape(base)}([A-Za-z0-9_-]+))$", "\n".join(examples))
        self._examples = {id: iri for iri, id in plain}
        """The examples whose ids need no searching, by those ids."""
        self._tables, self.exists, self.placed = tables, exists, bool(counts or tables)
        self.iri_of, self.has = cache(self._iri_of), cache(self._has)

    def _has(self, id: str) -> bool:
        return id in self._examples or (bool(id) and self.exists(self.iri_of(id)))

    def iris_of(self, ids: Sequence[str]) -> list[str]:
        return [self._examples.get(id) or self.iri_of(id) for id in ids]

    def _iri_of(self, id: str) -> str:
        iris = [table.iri_of(each) for each in _spellings(id) for table in self._tables]
        if not iris:
            iris = [row_iri(each, base) for each in _spellings(id) for base in self._bases]
        if ":" in id:  # it may be an IRI, or an id such as rec:1
            iris += [row_iri(id, base, as_iris=True) for base in self._bases]
        return iris[0] if len(iris) == 1 else next(filter(self.exists, iris), iris[0])


def read_about(
    truth: Any,
    sides: tuple[SideResources, SideResources],
    same: bool,
    options: Mapping[str, Any],
    *,
    columns: Mapping[str, str] | None = None,
    predicates: Collection[str] = (),
    shared: bool = False,
) -> Truth:
    """Read a truth's ids. Reading options that are `shared` with the data apply only if they find more of them."""
    known, roles = Subject(sides[0].has, sides[1].has, same, predicates), columns or {}
    if not (isinstance(roles, Mapping) and all(isinstance(name, str) for name in roles.values())):
        raise SparqlinkError(
            f'truth_columns gives the column of each role, as in {{"cluster": "group"}}, not {roles!r}'
        )
    name, given = (
        str(truth) if isinstance(truth, str | os.PathLike) else "the truth",
        ReadOptions.from_keywords(options),
    )
    if not (shared and options and isinstance(truth, str | os.PathLike)):
        return read_truth(truth, known, given, roles, Notes(name))
    readings: list[tuple[Truth, Notes]] = []
    failure = None
    for attempt in (ReadOptions(id=given.id), given):
        try:
            readings.append((read_truth(truth, known, attempt, roles, notes := Notes(name, quiet=True)), notes))
        except SparqlinkError as error:
            failure = failure or error
    if failure and not readings:
        raise failure
    found, notes = max(readings, key=lambda each: sum(known.joins(*pair) for pair in each[0].links + each[0].non_links))
    for message in notes.messages:
        warnings.warn(message, SparqlinkWarning, stacklevel=2)
    return found


def resolve(
    truth: Truth, sides: tuple[SideResources, SideResources], likely: Collection[Link], *, symmetric: bool = True
) -> Truth:
    """The truth in IRIs, without the pairs of a resource with itself.

    Its columns are swapped if more of its resources exist that way or, failing that, more of it is `likely`. So is a
    single pair whose resources exist only the other way round, if links are `symmetric`.
    """
    source, target = sides

    def exists(a: str, b: str) -> bool:
        return source.has(a) and target.has(b)

    def in_iris(pairs: list[Link], step: int) -> list[Link]:
        ordered = pairs if step == 1 else [(b, a) for a, b in pairs]
        turned = [(b, a) if symmetric and not exists(a, b) and exists(b, a) else (a, b) for a, b in ordered]
        sources, targets = (side.iris_of([pair[end] for pair in turned]) for end, side in enumerate(sides))
        # With no example of either side, equal ids may still be two resources.
        found = zip(sources, targets, turned, strict=True)
        return list(dict.fromkeys((a, b) for a, b, ids in found if a != b or not (source.placed or ":" in ids[0])))

    def fit(step: int) -> tuple[int, int]:
        there = sum(exists(*pair[::step]) for pair in _sample(truth.links + truth.non_links))
        return there, sum(link in likely for link in in_iris(_sample(truth.links), step))

    step = max((1, -1), key=fit)
    links, non_links, undecided = (in_iris(pairs, step) for pairs in (truth.links, truth.non_links, truth.undecided))
    return Truth(links, non_links, undecided, truth.directed)


def _sample(items: list[T]) -> list[T]:
    """All of a short list, and of a long one enough to tell its shape."""
    return items[:: 1 + len(items) // _SAMPLE]


def _spellings(id: str) -> list[str]:
    """pandas writes 12.0 for 12 in a column with gaps, in the truth or in the data."""
    whole = re.fullmatch(r"([0-9]+)(\.0)?", id)
    return [id] if whole is None else [id, whole[1] if whole[2] else f"{id}.0"]
