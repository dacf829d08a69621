"""Measure a link graph against a truth."""

import heapq
import os
import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cache, cached_property
from itertools import compress, count, repeat
from typing import Any

import numpy as np
import pyoxigraph as ox
import scipy  # which loads its parts only when they are used

from sparqlink.errors import SparqlinkError, SparqlinkWarning, counted
from sparqlink.formats.names import named_node
from sparqlink.formats.tables.record import TableRecord
from sparqlink.formats.truth import Link
from sparqlink.jobs.format import Graphs
from sparqlink.jobs.results import Results
from sparqlink.jobs.selection.pairs import LINKED, REVIEW, Pairs
from sparqlink.jobs.selection.policy import SYMMETRIC
from sparqlink.learning.descriptions import one_line, values_of
from sparqlink.learning.truth import SideResources, among, namespace_of, read_about, resolve, sample_of
from sparqlink.measures.arrays import Array, Floats, Mask, ranges, run_starts, sort_order
from sparqlink.sparql.engine import Engine
from sparqlink.storage.columns import Terms
from sparqlink.storage.store import Store

_LOOKUPS = 1000
_MOST_PAIRS = 3_000_000


@dataclass(frozen=True)
class Mistake:
    source: str
    target: str
    score: float | None
    source_values: dict[str, str]
    target_values: dict[str, str]

    def __str__(self) -> str:
        score = "no score" if self.score is None else f"score {self.score:.3f}"
        sides = map(one_line, (self.source_values, self.target_values))
        return "\n    ".join([f"  <{self.source}> <{self.target}>, {score}", *sides])


@dataclass(frozen=True)
class Quality:
    precision: float
    recall: float

    @property
    def f1(self) -> float:
        return 2 * self.precision * self.recall / (self.precision + self.recall or 1)

    def __str__(self) -> str:
        return f"precision {self.precision:.3f}, recall {self.recall:.3f}, F1 {self.f1:.3f}"


@dataclass(frozen=True)
class Point(Quality):
    threshold: float


@dataclass(frozen=True)
class Evaluation(Quality):
    links: int
    truth: int
    correct: int
    worst_false: list[Mistake] = field(repr=False)
    worst_missed: list[Mistake] = field(repr=False)
    _steps: Floats = field(repr=False, compare=False)
    """Its rows are the scores, from the highest, and how many true pairs and how many in all reach each."""
    entities: int = 0
    """If the job makes entities, their number. Each pair within one then counts as a link, except in the curve."""

    @cached_property
    def curve(self) -> list[Point]:
        """The quality of the links and the pairs in review that reach each score, from the highest."""
        return [Point(right / pairs, right / self.truth, score) for score, right, pairs in self._steps.T.tolist()]

    @property
    def best(self) -> Point | None:
        f1 = self._steps[1] / (self._steps[2] + self.truth)
        return replace(self, _steps=self._steps[:, [f1.argmax()]]).curve[0] if len(f1) else None

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draw precision, recall and F1 over the threshold, as the PNG, SVG or PDF that the name asks for."""
        from sparqlink.learning.plot import draw

        if self.best is None:
            raise SparqlinkError("there is nothing to plot: the links have no scores; let the job select ?score")
        draw(self.curve, self.best, path)

    def to_json(self) -> dict[str, Any]:
        fields = {name: getattr(self, name) for name in ("precision", "recall", "f1", "links", "truth", "correct")}
        mistakes = {name: list(map(asdict, getattr(self, name))) for name in ("worst_false", "worst_missed")}
        return {**fields, "best": self.best and {**asdict(self.best), "f1": self.best.f1}, **mistakes}

    def __str__(self) -> str:
        false, missed = self.links - self.correct, self.truth - self.correct
        judged = f"{counted(self.links, 'pair')} within entities" if self.entities else counted(self.links, "link")
        lines = [
            super().__str__(),
            f"{judged}: {self.correct:,} correct and {false:,} false; {missed:,} of the truth's {self.truth:,} missed",
        ]
        if self.best is not None:
            lines.append(
                f"best threshold {self.best.threshold:.6g}{', by links alone' * bool(self.entities)}: {self.best}"
            )
        for title, mistakes in (("false", self.worst_false), ("missed", self.worst_missed)):
            lines += [f"\nworst {title} links:", *map(str, mistakes)] if mistakes else []
        return "\n".join(lines)


def evaluate(
    engine: Engine,
    graph: str,
    truth: Any,
    *,
    partial: bool = False,
    worst: int = 5,
    truth_columns: Mapping[str, str] | None = None,
    **read_options: Any,
) -> Evaluation:
    """`partial` judges only the links of resources that the truth names. `worst` mistakes of each kind are kept."""
    graph = named_node(graph, "the graph").value
    if worst < 0:
        raise SparqlinkError(f"the number of mistakes to show must be 0 or more, not {worst}")
    with engine.reading() as store:
        results = Results(engine, graph)
        found, symmetric, predicates = _read(results, store)
        known = _Resources(engine, store, graph, found.resources)
        sides, same = _sides(results, found, known)
        listed = read_about(truth, sides, same, read_options, columns=truth_columns, predicates=predicates)
        listed = resolve(listed, sides, lambda links: _among(known.pairs(links), found).sum(), symmetric=symmetric)
        true, denied, undecided = map(known.pairs, (listed.links, listed.non_links, listed.undecided))
        if not len(true):
            raise SparqlinkError("the truth holds no links, only non-matches or pairs of a resource with itself")
        links, entities = found.having(LINKED), 0
        if results.has_entities:
            members, groups = results.entities()
            numbers = known.numbers(_iris(members.terms.lines(members.codes)))
            links, entities = _as_found(known.within(numbers, groups.codes, links), found), len(np.unique(groups.codes))
            true = known.within(np.arange(len(known.iris)), _components(true, len(known.iris)), true)
        if symmetric or not listed.directed:
            true, denied, undecided = (_as_found(each, links, found) for each in (true, denied, undecided))
        else:
            true = true.distinct()

        def judged(pairs: Pairs) -> Pairs:
            left_out = _among(pairs, undecided) & ~_among(pairs, true) if len(undecided) else np.zeros(len(pairs), bool)
            if partial:
                left_out |= ~np.isin([pairs.source, pairs.target], [true.source, true.target]).any(axis=0)
            return pairs.take(~left_out | _among(pairs, denied)) if left_out.any() else pairs

        links, found = judged(links), judged(found)
        false, missed = links.take(~_among(links, true)), true.take(~_among(true, links))
        strays = _strays(missed, found, known, len(true))
        mistakes = _worst(false, found, known, worst, None), _worst(missed, found, known, worst, strays)
    right = len(links) - len(false)
    figures = right / max(len(links), 1), right / len(true), len(links), len(true), right
    return Evaluation(*figures, *mistakes, _steps(found, true), entities)


class _Resources:
    """Numbers the IRIs of the pairs and of the truth, and finds the graphs that describe them."""

    def __init__(self, engine: Engine, store: Store, graph: str, linked: Terms) -> None:
        self.engine, self.store, self.linked, self.iris = engine, store, linked, _iris(linked.lines())
        self.graphs = {"", *(each.value for each in store.named_graphs() if isinstance(each, ox.NamedNode))}
        self.graphs -= set(Graphs.of(graph))
        self._numbers, self._subjects, self._lookups = dict(zip(self.iris, count())), dict[str, set[str]](), 0

    def numbers(self, iris: list[str]) -> Array:
        numbers = np.fromiter(map(self._numbers.get, iris, repeat(-1)), np.int32, len(iris))
        unknown = list(compress(iris, (numbers < 0).tolist()))
        self._numbers.update(zip(new := dict.fromkeys(unknown), count(len(self.iris))))
        self.iris += new
        numbers[numbers < 0] = list(map(self._numbers.__getitem__, unknown))
        return numbers

    def pairs(self, links: list[Link]) -> Pairs:
        return Pairs.of(self.linked, *(self.numbers([link[end] for link in links]) for end in (0, 1)))

    def named(self, numbers: Array) -> list[str]:
        return list(map(self.iris.__getitem__, numbers.tolist()))

    def described(self, iris: list[str], graphs: set[str]) -> Mask:
        """Tell which IRIs are subjects in some graphs. After many look-ups it reads all subjects instead."""
        self._lookups += len(iris)
        if self._lookups < _LOOKUPS and not self.store.can_hold:  # a look-up searches every column that is held
            homes = ((getattr(q.graph_name, "value", "") for q in self.engine.about(ox.NamedNode(iri))) for iri in iris)
            return np.array([not graphs.isdisjoint(each) for each in homes], np.bool_)
        found = np.zeros(len(iris), np.bool_)
        for graph in sorted(graphs, key=lambda graph: graph not in self._subjects):
            if not found.all():
                found |= among(self._subjects_of(graph), iris)
        return found

    def _subjects_of(self, graph: str) -> set[str]:
        if graph not in self._subjects:
            used: dict[Terms, Mask] = {}
            for column in (table.column("subject").encoded() for table in self.engine.graph(graph).triples().values()):
                same = (terms for terms in used if np.array_equal(terms.data, column.terms.data))
                used.setdefault(next(same, column.terms), np.zeros(len(column.terms), np.bool_))[column.codes] = True
            lines = (terms.lines(None if mask.all() else np.flatnonzero(mask)) for terms, mask in used.items())
            self._subjects[graph] = set(_iris("".join(lines)))
        return self._subjects[graph]

    def within(self, members: Array, groups: Array, links: Pairs) -> Pairs:
        """Give each pair of members of one group, unless there are far more of those than of the links."""
        order = sort_order(groups)
        members, starts = members[order], run_starts(groups[order])
        later = np.repeat(starts[1:], np.diff(starts)) - np.arange(len(members)) - 1
        if later.sum() > _MOST_PAIRS + 10 * len(links):
            raise SparqlinkError(
                f"<{self.iris[members[later.argmax()]]}> is in a group of {later.max() + 1:,} resources, whose pairs "
                "are too many to judge: wrong links must have joined it, in the job or in the truth"
            )
        return Pairs.of(self.linked, np.repeat(members, later), members[ranges(np.arange(len(members)) + 1, later)])


def _iris(lines: str) -> list[str]:
    """Split lines of terms into IRIs without their brackets."""
    return lines.replace("<", "").replace(">", "").split("\n")[:-1]


def _read(results: Results, store: Store) -> tuple[Pairs, bool, set[str]]:
    """Give the links with the pairs in review, whether direction is of no account, and the links' predicates."""
    parts = {predicate: links for predicate, links in results.links_by_predicate() if results.linkset or len(links)}
    if not parts and results.linkset is None:
        names = ", ".join(sorted(str(name) for name in store.named_graphs())[:10]) or "none"
        raise SparqlinkError(f"the store has no links in <{results.graph}>; its graphs are: {names}")
    predicates = {results.linkset.policy.predicate} if results.linkset else set(parts)
    symmetric = results.linkset.policy.symmetric if results.linkset else predicates.issubset(SYMMETRIC)
    found = Pairs.concat([*parts.values(), results.pairs.having(REVIEW)])
    found = replace(found, found_score=found.score).distinct()
    if symmetric and (twice := _among(found, found, mirrored=True)).any():  # the smaller IRI comes first
        _, sources, targets = found.ranks(twice)
        found = found.take(~twice | (sources <= targets))
    return found, symmetric, predicates


def _sides(results: Results, found: Pairs, known: _Resources) -> tuple[tuple[SideResources, SideResources], bool]:
    """Give the resources that could be sources and targets, judged by those that are, and whether they are one set.

    They are told apart by the graphs that describe them, or else by their namespaces.
    """
    ends = found.source, found.target
    examples = [known.named(sample_of(each)) for each in ends]
    homes = [{graph for graph in known.graphs if known.described(each[::10], {graph}).any()} for each in examples]
    spaces = [set(map(namespace_of, each)) for each in examples]
    apart = any(homes) and homes[0].isdisjoint(homes[1])
    same, named = not (apart or spaces[0].isdisjoint(spaces[1])), results.job and results.job.side_graphs

    linked = cache(lambda end: set(known.named(np.append(*ends) if same else ends[end])))

    def exist(end: int, iris: list[str]) -> Mask:
        there = known.described(iris, homes[end] if apart else known.graphs)
        if not (same or apart):
            there &= ~among(spaces[1 - end], list(map(namespace_of, iris)))
        return there if there.all() else there | among(linked(end), iris)

    def side(end: int) -> SideResources:
        graphs = sorted(named[end] if named else ())
        tables = [each for name in graphs for each in TableRecord.of(results.engine, name).readings]
        return SideResources(examples[end], lambda iris: exist(end, iris), tables)

    return (side(0), side(1)), same


def _among(pairs: Pairs, others: Pairs, *, mirrored: bool = False) -> Mask:
    return pairs.rows_in(others, mirrored=mirrored) >= 0


def _as_found(pairs: Pairs, *found: Pairs) -> Pairs:
    """Turn each pair as it was found, and keep one of a pair and its mirror image."""
    every = Pairs.concat(found)
    turned = _among(pairs, every, mirrored=True)
    turned |= _among(pairs, pairs, mirrored=True) & (pairs.source > pairs.target) & ~_among(pairs, every)
    ends = np.where(turned, [pairs.target, pairs.source], [pairs.source, pairs.target])
    return Pairs.of(pairs.resources, *ends).distinct()


def _components(links: Pairs, size: int) -> Array:
    """Group the resources that true links connect, since those are one thing too."""
    edges = scipy.sparse.coo_array((np.ones(len(links), np.bool_), (links.source, links.target)), (size, size))
    return np.asarray(scipy.sparse.csgraph.connected_components(edges, directed=False)[1])


def _strays(missed: Pairs, found: Pairs, known: _Resources, true: int) -> Mask:
    """Find the missed links whose resources the store lacks, and warn of them unless it holds nothing but links."""
    ends = known.named(np.append(missed.source, missed.target))
    lacking = ~known.described(ends, known.graphs).reshape(2, -1)
    strays = lacking.any(axis=0) & ~_among(missed, found)
    examples = known.named(sample_of(found.source))
    if len(found) and strays.any() and (strays.sum() == true or known.described(examples, known.graphs).any()):
        example = ends[int((lacking & strays).argmax())]
        many = counted(int(strays.sum()), "link")
        message = f"the truth has {many} of resources that the store lacks, such as <{example}>"
        warnings.warn(f"{message}; they count as missed", SparqlinkWarning, stacklevel=4)
    return np.asarray(strays)


def _worst(pairs: Pairs, found: Pairs, known: _Resources, most: int, strays: Mask | None) -> list[Mistake]:
    """Give the false links with the highest scores, or the missed ones with the lowest. `strays` come last."""
    scores = np.append(found.score, np.nan)[pairs.rows_in(found)]
    order = -np.nan_to_num(scores) if strays is None else np.where(strays, np.inf, np.nan_to_num(scores))
    rows = zip(order.tolist(), known.named(pairs.source), known.named(pairs.target), scores.tolist(), strict=True)
    return [
        Mistake(a, b, None if np.isnan(score) else score, values_of(known.store, a), values_of(known.store, b))
        for _, a, b, score in heapq.nsmallest(most, rows)
    ]


def _steps(found: Pairs, true: Pairs) -> Floats:
    """A link without a score, which a person made, counts at every threshold."""
    scores, places = np.unique(-np.nan_to_num(found.score, nan=np.inf), return_inverse=True)
    counts = (np.cumsum(np.bincount(places, each)) for each in (_among(found, true), None))
    return np.asarray(np.stack([-scores, *counts])[:, np.isfinite(scores)])
