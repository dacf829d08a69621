"""What a job is, and the checks that find a mistake in one before it runs."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any, Self

from sparqlink.errors import QueryError, SparqlinkError, suggest
from sparqlink.formats.decoding import read_text
from sparqlink.formats.names import named_node
from sparqlink.jobs.format import Graphs
from sparqlink.jobs.graphs.keys import digest
from sparqlink.jobs.inputs.declaration import Input, locate, writable_graph
from sparqlink.jobs.jobfile import read_keys, write_keys
from sparqlink.jobs.scheduling.schedule import ON_REQUEST, Schedule, is_on_change, time_zone
from sparqlink.jobs.selection.cardinality import LIMITED_ENDS
from sparqlink.jobs.selection.policy import SYMMETRIC, Clusters, Policy
from sparqlink.prefixes import PREFIXES, expanded
from sparqlink.sparql.outline import Outline, outline
from sparqlink.sparql.request import read_request
from sparqlink.sparql.syntax.footprint import link_graphs

_SCHEMES = ("http", "https", "urn", "tag")
_USUAL_ROUNDS, _MOST_ROUNDS = 20, 1000


@dataclass(frozen=True, init=False)
class Job:
    """A query, and the graph that is kept to its links. The arguments are a job file's keys: see docs/jobs.md."""

    graph: str
    query: str
    predicate: str
    symmetric: bool | None
    accept: float | None
    margin: float | None
    cardinality: str
    rounds: int | None
    clusters: Clusters
    duplicate_free: tuple[str, ...]
    large_cluster: int
    schedule: str | None
    timezone: str | None
    input: tuple[Input, ...]
    folder: Path = field(compare=False, repr=False)
    """Where relative paths start: the job file's folder, or else the working directory when the job was made."""

    def __init__(
        self,
        graph: str,
        query: str | None = None,
        *,
        query_file: str | os.PathLike[str] | None = None,
        predicate: str = "owl:sameAs",
        symmetric: bool | None = None,
        accept: float | None = None,
        margin: float | None = None,
        cardinality: str = "many-to-many",
        rounds: int | None = None,
        clusters: Clusters = False,
        duplicate_free: Sequence[str] = (),
        large_cluster: int = 10,
        schedule: str | None = None,
        timezone: str | None = None,
        input: Sequence[Input | Mapping[str, Any]] = (),
        folder: str | os.PathLike[str] = ".",
    ) -> None:
        vars(self).update(
            graph=writable_graph(graph),
            query=_query_text(query, query_file, Path(folder)),
            predicate=predicate,
            symmetric=symmetric,
            accept=_number("accept", accept, 0.9),
            margin=_number("margin", margin, 0.02),
            cardinality=cardinality,
            rounds=rounds,
            clusters=clusters,
            duplicate_free=_sources(duplicate_free),
            large_cluster=large_cluster,
            schedule=schedule,
            timezone=timezone,
            input=_inputs(input),
            folder=Path(folder).absolute(),
        )
        self._check_settings()
        self._check_query()
        if rounds is None and self.graph in self.link_graphs:
            vars(self).update(rounds=_USUAL_ROUNDS)
        self._check_rounds()

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> Self:
        """The job in a TOML file. Its relative paths start from that file's folder."""
        text = read_text(path)
        try:
            return cls(**read_keys(text, _KEYS), folder=Path(path).parent)
        except SparqlinkError as error:
            error.args = (f"{path}: {error}",)
            raise

    def to_toml(self, comments: Mapping[str, str] | None = None) -> str:
        """A job file without the keys that have their defaults. A comment goes above its key, and that of "" first."""
        defaults, comments = Job.__init__.__kwdefaults__ or {}, comments or {}
        values = {key: getattr(self, key) for key in _KEYS if key not in ("query_file", "input")}
        keys = {key: value for key, value in values.items() if value != defaults.get(key) or key in comments}
        return write_keys(keys, [source.to_keys() for source in self.input], comments)

    @cached_property
    def outline(self) -> Outline:
        return outline(self.query)

    @cached_property
    def link_graphs(self) -> set[str]:
        """The graphs whose links `link:neighbours` takes as evidence."""
        return link_graphs(read_request(self.query).tree)

    @cached_property
    def side_graphs(self) -> tuple[set[str], set[str]]:
        """The named graphs in whose patterns ?source stands, and those in whose patterns ?target does."""
        sides: dict[str, set[str]] = {"source": set(), "target": set()}
        for name, body in (node.children for node in read_request(self.query).tree.walk() if node.kind == "graph"):
            for patterns in (node for node in body.walk(stop=("graph",)) if node.kind == "triples"):
                for term in patterns.walk():
                    if name.kind == "iri" and term.kind == "var" and term.value in sides:
                        sides[term.value].add(name.value)
        return sides["source"], sides["target"]

    @cached_property
    def policy(self) -> Policy:
        predicate = _predicate_iri(self.predicate)
        symmetric = predicate in SYMMETRIC if self.symmetric is None else self.symmetric
        return Policy(
            predicate, symmetric, self.cardinality, self.accept, self.margin, self.clusters, self.duplicate_free
        )

    @cached_property
    def timetable(self) -> Schedule | None:
        if self.schedule is None or self.on_change or self.on_request:
            return None
        return Schedule(self.schedule, self.timezone)

    @property
    def on_request(self) -> bool:
        return (self.schedule or "").lower().split() == ON_REQUEST.split()

    @property
    def on_change(self) -> bool:
        return is_on_change(self.schedule or "")

    @property
    def input_graphs(self) -> list[str]:
        return list(dict.fromkeys(source.graph for source in self.input))

    def follows(self, other: "Job") -> bool:
        """Whether the query names a graph that only the other job keeps up to date."""
        kept = {*Graphs.of(other.graph), *other.input_graphs}.difference(self.input_graphs)
        return self is not other and not kept.isdisjoint(self.outline.graphs or ())

    def source_key(self, graph: str) -> str:
        """A digest that is equal for jobs that fill an input graph from the same sources, however spelled."""
        sources = [source for source in self.input if source.graph == graph]
        places = [
            source.endpoint if source.file is None else locate(self.folder, source.file).resolve() for source in sources
        ]
        return digest(places, [source.options for source in sources])

    def _check_settings(self) -> None:
        _require("predicate", self.predicate, str, 'a name or IRI in quotes, such as "skos:exactMatch"')
        _require("symmetric", self.symmetric, bool | None, "true or false, without quotes")
        if self.clusters != "strong":
            _require("clusters", self.clusters, bool, 'true or false, without quotes, or "strong"')
        _require("cardinality", self.cardinality, str, f"one of {', '.join(LIMITED_ENDS)}")
        _require("schedule", self.schedule, str | None, 'in quotes, such as "0 2 * * *" or "every 15m"')
        _require("timezone", self.timezone, str | None, 'in quotes, such as "Europe/Berlin"')
        if type(self.large_cluster) is not int or self.large_cluster < 2:
            raise SparqlinkError(f"large_cluster must be a whole number from 2, not {self.large_cluster!r}")
        if self.cardinality not in LIMITED_ENDS:
            raise SparqlinkError(
                f"cardinality: {self.cardinality!r} is not known: {suggest(self.cardinality, LIMITED_ENDS)}"
            )
        if self.margin is not None and self.margin < 0:
            raise SparqlinkError(f"margin must be 0 or more, not {self.margin:g}")
        if not self.policy.symmetric and self.clusters:
            raise SparqlinkError("clusters need a symmetric predicate: use owl:sameAs, or set symmetric = true")
        if self.duplicate_free and not self.clusters:
            raise SparqlinkError('duplicate_free is about entities: set clusters = "strong" too')
        if self.timetable is None:
            time_zone(self.timezone)
        if clashes := set(self.input_graphs).intersection(Graphs.of(self.graph)):
            raise SparqlinkError(f"the job writes its results to <{min(clashes)}>: give the input another graph")

    def _check_query(self) -> None:
        try:
            shape = self.outline
        except QueryError as error:
            error.args = (f"query: {error}",)
            raise
        if shape.form != "select" or not {"source", "target"} <= {*shape.variables}:
            given = " ".join([shape.form.upper(), *(f"?{name}" for name in shape.variables)])
            raise SparqlinkError(f"query: write SELECT ?source ?target, and optionally ?score, not {given}")
        if "score" in shape.distances:
            raise SparqlinkError(
                "query: ?score is a distance, but a higher score must be a better link: "
                "write link:similarity(...) around it, which gives 1 / (1 + distance)"
            )
        if self.accept is not None and "score" not in shape.variables:
            raise SparqlinkError("accept needs a ?score: select one, as in (link:jaroWinkler(?a, ?b) AS ?score)")

    def _check_rounds(self) -> None:
        read, own = self.outline.graphs, Graphs.of(self.graph)
        if self.rounds is None:
            return
        if type(self.rounds) is not int or not 1 <= self.rounds <= _MOST_ROUNDS:
            raise SparqlinkError(f"rounds must be a whole number from 1 to {_MOST_ROUNDS}, not {self.rounds!r}")
        if read is None or not self.outline.repeatable:
            raise SparqlinkError("with rounds, the query must name each of its graphs, and use no SERVICE, RAND or NOW")
        if read.intersection(own) != {self.graph}:
            raise SparqlinkError(f"with rounds, the query must read <{self.graph}>, and none of the job's other graphs")


_KEYS = [*(key.name for key in fields(Job) if key.name != "folder"), "query_file"]


def _require(key: str, value: Any, kind: Any, expected: str) -> None:
    if not isinstance(value, kind):
        raise SparqlinkError(f"{key} must be {expected}, not {value!r}")


def _query_text(query: str | None, query_file: str | os.PathLike[str] | None, folder: Path) -> str:
    if (query is None) == (query_file is None):
        raise SparqlinkError("give either query, with the text of a SPARQL query, or query_file")
    _require("query", query, str | None, "a SPARQL query in quotes")
    _require("query_file", query_file, str | os.PathLike | None, "a path in quotes")
    return query if query is not None else read_text(locate(folder, str(query_file)))


def _number(key: str, value: Any, example: float) -> float | None:
    if value is not None and (isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value)):
        raise SparqlinkError(f"{key} must be a number without quotes, such as {example}, not {value!r}")
    return None if value is None else float(value)


def _sources(starts: Sequence[str]) -> tuple[str, ...]:
    if not isinstance(starts, list | tuple) or not all(isinstance(each, str) and ":" in each for each in starts):
        expected = 'a list of how the IRIs of each source begin, such as ["urn:data:shops/"]'
        raise SparqlinkError(f"duplicate_free must be {expected}, not {starts!r}")
    if len(starts) > 63:
        raise SparqlinkError(f"duplicate_free names at most 63 sources, not {len(starts)}")
    return tuple(sorted(set(starts)))


def _inputs(declared: Sequence[Input | Mapping[str, Any]]) -> tuple[Input, ...]:
    if not isinstance(declared, list | tuple) or not all(isinstance(each, Input | Mapping) for each in declared):
        raise SparqlinkError("input must be a list of tables: begin each with [[input]], in double brackets")
    inputs = []
    for number, each in enumerate(declared, 1):
        try:
            inputs.append(each if isinstance(each, Input) else Input.from_keys(each))
        except SparqlinkError as error:
            raise SparqlinkError(f"input {number}: {error}") from None
    return tuple(inputs)


def _predicate_iri(name: str) -> str:
    """Any short word before a colon makes a valid IRI, so a mistyped prefix would otherwise pass."""
    prefix, iri = name.partition(":")[0], named_node(expanded(name), "predicate").value
    if expanded(name) == name and not name.startswith("<") and prefix not in _SCHEMES:
        raise SparqlinkError(
            f"predicate: the prefix {prefix!r} is not known: {suggest(prefix, PREFIXES)} (or write <IRI>)"
        )
    return iri
