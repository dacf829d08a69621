"""Take snapshots of decided records, and find each record again, whatever has become of its id."""

import re
from collections.abc import Iterable
from dataclasses import replace
from functools import cache, lru_cache
from urllib.parse import unquote

import pyoxigraph as ox

from sparqlink.formats.names import as_iri
from sparqlink.jobs.corrections import Value, is_correction
from sparqlink.jobs.graphs.catalog import written_graphs
from sparqlink.jobs.graphs.decisions import REPLACED, Snapshot
from sparqlink.jobs.graphs.keys import digest
from sparqlink.jobs.graphs.records import term
from sparqlink.jobs.job import Job
from sparqlink.jobs.labels import label_of
from sparqlink.sparql.engine import Engine

_TYPE = term("rdf:type")
_MOST_VALUES = 30
_LONGEST_VALUE = 500
_TELLING = 6
"""A record is sought by so many of its values."""
_FEW = 10
"""A value is rare if at most so many records have it."""


class Records:
    """The records of a job's data, in one state of the store. Use it within `engine.reading()`."""

    def __init__(self, engine: Engine, job: Job, more_graphs: Iterable[str] = ()) -> None:
        self._graphs = list(map(engine.graph, sorted({*data_graphs(engine, job), *more_graphs})))
        self._describe, self._digest, self._holders = cache(self._read), cache(self._hash), cache(self._look_up)

    def snapshot(self, iri: str) -> Snapshot:
        """Take a snapshot of a record.

        Its lookalikes are the records that share a rare value with it, and the next two by number, which move up when
        a row is deleted and the rest are numbered anew.
        """
        found = self._describe(iri)
        others = {*self._sharing(found.values[:_TELLING]), *_numbered(iri, 1, 2)} - {iri} if found.values else ()
        return replace(found, lookalikes={each: self._digest(each) for each in sorted(others) if self.has(each)})

    def around(self, iri: str) -> set[str]:
        """Give the records whose snapshots a change of this one may outdate."""
        return {iri, *self._sharing(self._describe(iri).values), *_numbered(iri, -1, -2)}

    def has(self, iri: str) -> bool:
        return bool(self._describe(iri).values)

    def locate(self, iri: str, then: Snapshot, suspended: str | None) -> str | None:
        """Give the IRI that the record of a snapshot has now, or None unless that is sure.

        After another record has stood in its place, only its very values prove that it is back.
        """
        if not then.values or self._describe(iri).values == then.values:
            return iri
        stayed = {each for each, was in then.lookalikes.items() if self._digest(each) == was}
        rivals = self._sharing(then.values[:_TELLING]) - stayed - {iri}

        def fit(other: str) -> float:
            before, now = set(then.values), set(self._describe(other).values)
            return len(before & now) / len(before | now)

        is_taken = any(self._digest(iri) == was for each, was in then.lookalikes.items() if each not in stayed)
        is_taken |= suspended == REPLACED and not {*then.values} <= {*self._describe(iri).values}
        is_taken |= any(fit(each) > fit(iri) and self._fits(each, then, doubted=True) for each in rivals)
        if not is_taken and self._fits(iri, then, bool(suspended)):
            return iri
        new = [each for each in rivals if self._digest(each) not in then.lookalikes.values()]
        new = [each for each in new if not set(then.graphs).isdisjoint(self._describe(each).graphs)]
        found = [each for each in new if fit(each) == 1]
        if not found and not suspended and _is_named_by_cells(iri, then):
            found = [each for each in new if each not in then.lookalikes and self._fits(each, then, doubted=True)]
        return found[0] if len(found) == 1 else None

    def _fits(self, iri: str, then: Snapshot, doubted: bool) -> bool:
        now = self._describe(iri)
        sharers = {_parsed(value): len(self._holders(value, _FEW + 1) | {iri}) for value in then.values}
        values = list(map(_parsed, now.values))
        return bool(values) and is_correction(then.name, sharers, now.name, values, doubted=doubted)

    def _sharing(self, values: list[str]) -> set[str]:
        """Give the records that have a rare one of these values, or if none is rare, those that have most of them."""
        if rare := [found for value in values if len(found := self._holders(value, _FEW + 1)) <= _FEW]:
            return set().union(*rare)
        narrowed: set[str] = set()
        for value in values:
            if not 0 < len(narrowed) <= _FEW:
                narrowed = narrowed & self._holders(value, None) or narrowed or self._holders(value, None)
        return set(sorted(narrowed)[: 10 * _FEW])

    def _look_up(self, value: str, most: int | None) -> set[str]:
        quads = (quad for graph in self._graphs for quad in graph.find(*_parsed(value), most=most))
        return {quad.subject.value for quad in quads if isinstance(quad.subject, ox.NamedNode)}

    def _read(self, iri: str) -> Snapshot:
        """Read a record's values, the most telling first. Its id is none of them, nor is a blank node.

        A resource that has neither a literal nor a class is only a node between others, and no record.
        """
        quads = {graph.name: graph.about(ox.NamedNode(iri)) for graph in self._graphs}
        every = [quad for found in quads.values() for quad in found]
        if not any(isinstance(quad.object, ox.Literal) or quad.predicate == _TYPE for quad in every):
            return Snapshot()
        name, id = label_of(every)[:_LONGEST_VALUE], re.split("[/#]", iri)[-1]
        values = {
            f"{predicate} {value}": (value.value not in name, isinstance(value, ox.NamedNode), -len(value.value))
            for _, predicate, value, _ in every
            if isinstance(value, ox.NamedNode | ox.Literal)
            and 0 < len(value.value) <= _LONGEST_VALUE
            and not (value.value == id and predicate.value.lower().endswith("id"))
        }
        ordered = sorted(values, key=lambda value: (values[value], value))[:_MOST_VALUES]
        return Snapshot([graph for graph in quads if quads[graph]], name, ordered)

    def _hash(self, iri: str) -> str:
        return digest(self._describe(iri).values)[:12]


def data_graphs(engine: Engine, job: Job) -> set[str]:
    """Give the graphs in which a job's records may be described. "" is the default graph."""
    sources, targets = job.side_graphs
    with engine.reading() as store:
        if (read := sources | targets if sources and targets else job.outline.graphs) is None:
            read = set(engine.graph_names())
        return set(read) - written_graphs(store)


def _numbered(iri: str, *steps: int) -> list[str]:
    """Give the IRIs whose numbers lie some steps from that of this one."""
    found = re.fullmatch(r"(.*?)([0-9]{1,18})", iri)
    width = len(found[2]) if found and found[2][0] == "0" else 1
    iris = [f"{found[1]}{int(found[2]) + step:0{width}}" for step in steps] if found else []
    return list(filter(as_iri, iris))  # the number may be the end of an escape such as %20


def _is_named_by_cells(iri: str, record: Snapshot) -> bool:
    """Tell whether a row's id is a digest of its cells or is one of them, so that a correction can change it."""
    id = unquote(iri.rpartition("/")[2])
    return bool(re.fullmatch(r"[0-9a-f]{20}(-\d+)?", id)) or id in (_parsed(each).term.value for each in record.values)


@lru_cache(1024)
def _parsed(value: str) -> Value:
    (quad,) = ox.parse(f"<urn:s> {value} .", ox.RdfFormat.N_TRIPLES)
    return Value(quad.predicate.value, quad.object)
