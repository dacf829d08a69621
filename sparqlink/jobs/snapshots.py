"""Take snapshots of decided records, and tell a record that was corrected from another that has taken its IRI."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from functools import cache

import pyoxigraph as ox
from rapidfuzz.distance import Indel

from sparqlink.jobs.graphs.catalog import written_graphs
from sparqlink.jobs.graphs.decisions import GONE, REPLACED, Snapshot
from sparqlink.jobs.graphs.keys import digest
from sparqlink.jobs.graphs.records import term
from sparqlink.jobs.job import Job
from sparqlink.jobs.labels import label_of
from sparqlink.measures.cleaners import fold
from sparqlink.sparql.engine import Engine

_TYPE = term("rdf:type")
_MOST_VALUES = 30
_LONGEST_VALUE = 500
_FEW = 10
"""So many records that share a value with a decided one are remembered with it."""
_ALIKE = 0.75
"""Two texts of this similarity are taken for spellings of one value."""


class Records:
    """The records of a job's data, in one state of the store. Use it within `engine.reading()`."""

    def __init__(self, engine: Engine, job: Job, more_graphs: Iterable[str] = ()) -> None:
        self._engine, self._graphs = engine, sorted({*data_graphs(engine, job), *more_graphs})
        self._describe = cache(self._read)
        self._holders: dict[str, set[str]] = {}

    def snapshots(self, iris: Collection[str]) -> dict[str, Snapshot]:
        """Take a snapshot of each record.

        Its lookalikes are the records that share its most telling values, and the next two by number, which move up
        when a row is deleted and the rest are numbered anew.
        """
        found = {iri: self._describe(iri) for iri in iris}
        sharing = self._sharing({iri: each.values for iri, each in found.items()})
        for iri, each in found.items():
            others = sorted({*sharing[iri], *_successors(iri)} - {iri}) if each.values else []
            lookalikes = {other: self._digest(other) for other in others if self._describe(other).values}
            found[iri] = Snapshot(each.graphs, each.name, each.values, lookalikes)
        return found

    def is_back(self, iri: str, then: Snapshot, absence: str) -> bool:
        """Tell whether a record is surely back: it has each of its values, or its very name if it was only gone."""
        now = self._describe(iri)
        return set(then.values) <= set(now.values) or (absence == GONE and now.name == then.name != "")

    def fates(self, seen: list[tuple[str, Snapshot]]) -> list[str | None]:
        """Tell for each IRI whether the record of its snapshot is gone or replaced. None means that it is there."""
        changed = {
            at: then.values
            for at, (iri, then) in enumerate(seen)
            if then.values and self._describe(iri).values not in ([], then.values)
        }
        self._look_up(value for values in changed.values() for value in values)
        fates: list[str | None] = []
        for at, (iri, then) in enumerate(seen):
            if at in changed:
                fates.append(REPLACED if self._has_moved(iri, then) or not self._resembles(iri, then) else None)
            else:
                fates.append(GONE if then.values and not self._describe(iri).values else None)
        return fates

    def _has_moved(self, iri: str, then: Snapshot) -> bool:
        """Tell whether a lookalike has come to this IRI, or the record to another one that now fits it better."""
        moved = {other for other, was in then.lookalikes.items() if self._digest(other) != was}
        if self._digest(iri) in {then.lookalikes[other] for other in moved}:
            return True

        def fit(other: str) -> float:
            before, now = set(then.values), set(self._describe(other).values)
            return len(before & now) / len(before | now)

        rivals = self._sharing({iri: then.values})[iri] - (then.lookalikes.keys() - moved)
        return any(fit(other) > fit(iri) for other in rivals)

    def _resembles(self, iri: str, then: Snapshot) -> bool:
        """Tell whether the record has kept its name, or else more than half of what was particular to it.

        A value counts by its length, and is shared among the records that have it. A name counts twice.
        """
        now = self._describe(iri)
        if then.name and _similarity(then.name, now.name) >= _ALIKE:
            return True
        present = defaultdict(list)
        for predicate, text in map(_parts, now.values):
            present[predicate].append(text)
        kept = total = 0.0
        for value in then.values:
            predicate, text = _parts(value)
            sharers = len(self._holders[value]) + (iri not in self._holders[value])
            weight = min(len(text), 20) * (2 if text in then.name else 1) / sharers
            # Where the column is gone, it may have been renamed.
            others = present.get(predicate) or [each for texts in present.values() for each in texts]
            kept += weight * (value in now.values or max(_similarity(text, other) for other in others))
            total += weight
        return 2 * kept > total

    def _sharing(self, records: Mapping[str, list[str]]) -> dict[str, set[str]]:
        """Give the holders of each record's first value, narrowed by its further values until they are few."""
        found: dict[str, set[str]] = {}
        for at in range(_MOST_VALUES):
            crowded = [iri for iri in records if at < len(records[iri]) and (not at or len(found[iri]) > _FEW)]
            if not crowded:
                break
            self._look_up(records[iri][at] for iri in crowded)
            for iri in crowded:
                holders = self._holders[records[iri][at]]
                found[iri] = (found[iri] & holders or found[iri]) if at else holders
        return {iri: set(sorted(found.get(iri, ()))[: 10 * _FEW]) for iri in records}

    def _look_up(self, values: Iterable[str]) -> None:
        """Find the records that have each value, with one query for each graph."""
        if not (wanted := sorted({value for value in values if value not in self._holders})):
            return
        self._holders |= {value: set() for value in wanted}
        rows = " ".join(f"({at} {value})" for at, value in enumerate(wanted))
        for graph in self._graphs:
            pattern = f"GRAPH <{graph}> {{ ?s ?p ?o }}" if graph else "?s ?p ?o"
            table = self._engine.table(f"SELECT ?at ?s {{ VALUES (?at ?p ?o) {{ {rows} }} LATERAL {{ {pattern} }} }}")
            for at, subject in zip(table.column("at").numbers().tolist(), table.column("s").tolist(), strict=True):
                if subject.startswith("<"):
                    self._holders[wanted[int(at)]].add(subject[1:-1])

    def _read(self, iri: str) -> Snapshot:
        """Read a record's values, the most telling first. Its id is none of them, nor is a blank node.

        A resource that has neither a literal nor a class is only a node between others, and no record.
        """
        quads = {graph: self._engine.graph(graph).about(ox.NamedNode(iri)) for graph in self._graphs}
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

    def _digest(self, iri: str) -> str:
        return digest(self._describe(iri).values)[:12]


def data_graphs(engine: Engine, job: Job) -> set[str]:
    """Give the graphs in which a job's records may be described. "" is the default graph."""
    sources, targets = job.side_graphs
    with engine.reading() as store:
        if (read := sources | targets if sources and targets else job.outline.graphs) is None:
            read = set(engine.graph_names())
        return set(read) - written_graphs(store)


def _successors(iri: str) -> list[str]:
    numbered = re.fullmatch(r"(.*?)([0-9]{1,18})", iri)
    return [f"{numbered[1]}{int(numbered[2]) + step:0{len(numbered[2])}}" for step in (1, 2)] if numbered else []


def _parts(value: str) -> tuple[str, str]:
    """Give the predicate and the text of a snapshot's value. The text of an IRI is its last part."""
    (quad,) = ox.parse(f"<urn:s> {value} .", ox.RdfFormat.N_TRIPLES)
    text = getattr(quad.object, "value", "")
    return quad.predicate.value, re.split("[/#]", text)[-1] if isinstance(quad.object, ox.NamedNode) else text


def _similarity(first: str, second: str) -> float:
    """Compare two texts by their spelling if that is close, and else by the words that they share."""
    words = [re.findall(r"\w+", fold(text)) for text in (first, second)]
    spelling = Indel.normalized_similarity(*("".join(each) for each in words))
    shared = 2 * len(set(words[0]) & set(words[1])) / max(len(set(words[0])) + len(set(words[1])), 1)
    return max(spelling if spelling >= _ALIKE else 0, shared)
