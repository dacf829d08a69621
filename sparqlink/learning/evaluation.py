"""Measure a link graph against a truth."""

import os
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, field
from functools import cache
from itertools import combinations, count, islice, repeat
from typing import Any

import numpy as np
import pyoxigraph as ox

from sparqlink.errors import SparqlinkError, SparqlinkWarning, counted
from sparqlink.formats.names import named_node
from sparqlink.formats.tables.reading import Reading
from sparqlink.formats.tables.record import TableRecord
from sparqlink.jobs.format import Graphs
from sparqlink.jobs.listings import review_queue
from sparqlink.jobs.results import Results, in_order
from sparqlink.jobs.selection.policy import SYMMETRIC
from sparqlink.learning.descriptions import one_line, values_of
from sparqlink.learning.quality import Quality
from sparqlink.learning.truth import Link, SideResources, read_about, resolve
from sparqlink.prefixes import PREFIXES
from sparqlink.sparql.engine import Engine
from sparqlink.storage.columns import Column
from sparqlink.storage.columns.conversion import texts_of
from sparqlink.storage.store import Store

Scored = dict[Link, float | None]
_EXAMPLES = 300
_LOOKUPS = 2000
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
class Point(Quality):
    threshold: float


@dataclass(frozen=True)
class Evaluation(Quality):
    links: int
    truth: int
    correct: int
    worst_false: list[Mistake] = field(repr=False)
    worst_missed: list[Mistake] = field(repr=False)
    curve: list[Point] = field(repr=False)
    """The quality of the links and the pairs in review that reach each score, from the highest."""
    entities: int = 0
    """If the job makes entities, their number. Each pair within one then counts as a link, except in the curve."""

    @property
    def best(self) -> Point | None:
        return max(self.curve, key=lambda point: point.f1, default=None)

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draw precision, recall and F1 over the threshold, as the PNG, SVG or PDF that the name asks for."""
        from sparqlink.learning.plot import draw

        if self.best is None:
            raise SparqlinkError("there is nothing to plot: the links have no scores; let the job select ?score")
        draw([(point.threshold, point) for point in self.curve], (self.best.threshold, self.best), path)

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
        links, waiting, symmetric, predicates = _read(engine, store, graph)
        graphs_of = cache(_graph_finder(engine, store, graph))
        found = links | waiting

        def exists(iri: str) -> bool:
            return bool(graphs_of(iri))

        job = Results(engine, graph).job
        named = job.side_graphs if job else (set(), set())
        tables = [[each for name in sorted(side) for each in TableRecord.of(engine, name).readings] for side in named]
        sides, same = _sides(found, graphs_of, tables)
        listed = read_about(truth, sides, same, read_options, columns=truth_columns, predicates=predicates)
        listed = resolve(listed, sides, found, symmetric=symmetric)
        true, denied, undecided = listed.links, set(listed.non_links), set(listed.undecided)
        if not true:
            raise SparqlinkError("the truth holds no links, only non-matches or pairs of a resource with itself")
        direct, entities = found, _entities(engine, graph)
        if entities:
            pairs = (_as_found(pair, direct) for pair in _pairs_within(entities, len(links)))
            links = {pair: direct.get(pair) for pair in pairs}
            true, found = list(_pairs_within(_connected(true), len(true))), direct | links
        if symmetric or not listed.directed:
            true = list(dict.fromkeys(_as_found(link, found) for link in _unmirrored(true)))
            denied, undecided = ({_as_found(link, found) for link in each} for each in (denied, undecided))
        unjudged = undecided.difference(true, denied) if undecided else set()
        if partial:
            listed_ends = {iri for link in true for iri in link}
            unjudged |= {link for link in found if link not in denied and listed_ends.isdisjoint(link)}
        if unjudged:
            links, found = ({k: v for k, v in each.items() if k not in unjudged} for each in (links, found))
        _warn_of_strays(true, found, exists)
        wanted = set(true)
        false = sorted(links.keys() - wanted, key=lambda link: (-(links[link] or 0), link))
        missed = sorted(wanted - links.keys(), key=lambda k: (not all(map(exists, k)), found.get(k) or 0, k))
        worst_false, worst_missed = (
            [Mistake(*link, found.get(link), *(values_of(store, iri) for iri in link)) for link in each[:worst]]
            for each in (false, missed)
        )
    counts = len(links), len(true), len(links) - len(false)
    quality = Quality.of(counts[2], counts[0], counts[1])
    curve = _curve({k: v for k, v in found.items() if k in direct} if entities else found, wanted)
    return Evaluation(quality.precision, quality.recall, *counts, worst_false, worst_missed, curve, len(entities))


def _entities(engine: Engine, graph: str) -> list[list[str]]:
    """Give the members of each of a job's entities, if it makes any."""
    table = engine.graph(Graphs.of(graph).clusters).column(PREFIXES["link"] + "entity")
    members = defaultdict(list)
    for member, entity in zip(table.column("subject").tolist(), table.column("object").tolist(), strict=True):
        members[entity].append(member[1:-1])
    return list(members.values())


def _connected(links: list[Link]) -> list[list[str]]:
    """Group the resources that true links connect, since those are one thing too."""
    groups: dict[str, list[str]] = {}
    for link in links:
        small, large = sorted((groups.setdefault(iri, [iri]) for iri in link), key=len)
        if small is not large:
            large += small
            groups.update(dict.fromkeys(small, large))
    return list({id(group): group for group in groups.values()}.values())


def _pairs_within(groups: list[list[str]], links: int) -> Iterator[Link]:
    if sum(len(each) ** 2 for each in groups) > 2 * (_MOST_PAIRS + 10 * links):
        largest = max(groups, key=len)
        raise SparqlinkError(
            f"<{min(largest)}> is in a group of {len(largest):,} resources, whose pairs are too many to judge: "
            "wrong links must have joined it, in the job or in the truth"
        )
    return (pair for each in groups for pair in combinations(sorted(each), 2))


def _read(engine: Engine, store: Store, graph: str) -> tuple[Scored, Scored, bool, set[str]]:
    """Give the links, the pairs in review, whether direction is of no account, and the links' predicates."""
    results = Results(engine, graph)
    parts = {predicate: links for predicate, links in results.links_by_predicate() if results.linkset or len(links)}
    if not parts and results.linkset is None:
        names = sorted(str(name) for name in store.named_graphs())
        raise SparqlinkError(f"the store has no links in <{graph}>; its graphs are: {', '.join(names[:10]) or 'none'}")
    predicates = {results.linkset.policy.predicate} if results.linkset else set(parts)
    symmetric = results.linkset.policy.symmetric if results.linkset else predicates.issubset(SYMMETRIC)
    links: Scored = {}
    for pairs in map(in_order, parts.values()):
        if symmetric:  # of a pair that is there both ways round, the smaller IRI comes first
            mirror = pairs.rows_in(pairs, mirrored=True)
            pairs = pairs.take((mirror < 0) | (mirror >= np.arange(len(pairs))))
        iris = (texts_of(Column(pairs.resources, end)).to_pylist() for end in (pairs.source, pairs.target))
        links.update(zip(zip(*iris, strict=True), np.where(np.isnan(pairs.score), None, pairs.score), strict=True))  # type: ignore[call-overload]
    waiting = review_queue(engine, graph) if results.linkset else ()
    links = {link: links[link] for link in _unmirrored(links)} if symmetric and len(parts) > 1 else links
    return links, {(each.source, each.target): each.score for each in waiting}, symmetric, predicates


def _unmirrored(links: Iterable[Link]) -> list[Link]:
    """Of a pair that is there both ways round, the smaller IRI first."""
    every = dict.fromkeys(links)
    return [link for link in every if link[0] <= link[1] or link[::-1] not in every]


def _as_found(link: Link, found: Scored) -> Link:
    return (link[1], link[0]) if link[::-1] in found else link


def _graph_finder(engine: Engine, store: Store, graph: str) -> Callable[[str], frozenset[object]]:
    """Give a function that finds the graphs which describe a resource. After many look-ups it reads all subjects."""
    own, asked = set(Graphs.of(graph)), count()

    @cache
    def subjects() -> dict[str, set[str]]:
        names = {"", *(each.value for each in store.named_graphs() if isinstance(each, ox.NamedNode))} - own
        found = {name: set[str]() for name in names}
        for name, terms in found.items():
            for column in (table.column("subject").encoded() for table in engine.graph(name).triples().values()):
                terms.update(column.terms.tolist(column.used()[0]))
        return found

    def graphs_of(iri: str) -> frozenset[object]:
        if store.can_hold or next(asked) >= _LOOKUPS:  # among held columns, a look-up searches every predicate
            return frozenset(name for name, terms in subjects().items() if f"<{iri}>" in terms)
        return frozenset({getattr(quad.graph_name, "value", "") for quad in engine.about(ox.NamedNode(iri))} - own)

    return graphs_of


def _sides(
    found: Scored, graphs_of: Callable[[str], frozenset[object]], tables: list[list[Reading]]
) -> tuple[tuple[SideResources, SideResources], bool]:
    """The resources that could be sources and targets, judged by those that are, and whether they are one set.

    They are told apart by their namespaces, and by the graphs that describe them.
    """
    ends = [dict.fromkeys(link[end] for link in found) for end in (0, 1)]

    def homes(iri: str) -> set[object]:
        return {(graph, iri[: max(map(iri.rfind, "/#")) + 1]) for graph in graphs_of(iri) or [None]}

    places = [{home for iri in islice(iris, _EXAMPLES) for home in homes(iri)} for iris in ends]
    same = not places[0].isdisjoint(places[1])

    def side(end: int) -> SideResources:
        def exists(iri: str) -> bool:
            if iri in ends[end] or (same and iri in ends[1 - end]):
                return True
            elsewhere = not same and places[end].isdisjoint(homes(iri)) and not places[1 - end].isdisjoint(homes(iri))
            return bool(graphs_of(iri)) and not elsewhere

        return SideResources(ends[end], exists, tables[end])

    return (side(0), side(1)), same


def _warn_of_strays(true: list[Link], found: Scored, exists: Callable[[str], bool]) -> None:
    """Unless the store holds only links, and so knows no resource."""
    strays = [link for link in true if link not in found and not all(map(exists, link))]
    if found and strays and (len(strays) == len(true) or any(exists(link[0]) for link in found)):
        example = strays[0][bool(exists(strays[0][0]))]
        message = f"the truth has {counted(len(strays), 'link')} of resources that the store lacks, such as <{example}>"
        warnings.warn(f"{message}; they count as missed", SparqlinkWarning, stacklevel=4)


def _curve(found: Scored, true: set[Link]) -> list[Point]:
    """A link without a score, which a person made, counts at every threshold."""
    scores = np.nan_to_num(np.array(list(found.values()), np.float64), nan=np.inf)
    thresholds, places = np.unique(-scores, return_inverse=True)
    correct, links = (np.cumsum(np.bincount(places, each)) for each in ([link in true for link in found], None))
    qualities = map(Quality.of, correct.tolist(), links.tolist(), repeat(len(true)))
    points = zip(qualities, (-thresholds).tolist(), strict=True)
    return [Point(quality.precision, quality.recall, threshold) for quality, threshold in points if threshold < np.inf]
