"""Review in a spreadsheet: write the waiting pairs as a table, and read the decisions that a person has filled in."""

import re
from collections import defaultdict
from functools import cache
from itertools import product
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyoxigraph as ox
from rapidfuzz import fuzz

from sparqlink.errors import SparqlinkError, counted
from sparqlink.formats.names import as_iri
from sparqlink.formats.notes import Notes
from sparqlink.formats.options import ReadOptions
from sparqlink.formats.table_files import write_table
from sparqlink.formats.truth.reading import read_file
from sparqlink.jobs.export.files import choose_format, opened
from sparqlink.jobs.graphs.decisions import CHOICES
from sparqlink.jobs.graphs.keys import digest
from sparqlink.jobs.labels import label_of
from sparqlink.jobs.listings import review_queue
from sparqlink.jobs.results import Results
from sparqlink.jobs.snapshots import data_graphs
from sparqlink.measures.cleaners import local_name
from sparqlink.sparql.engine import Engine

_ENDS = ("source", "target")
_SAMPLE = 50
_CHECKED_CELLS = 10
_LONGEST_CELL = 2000


class _Filled(NamedTuple):
    line: int
    source: str
    target: str
    decision: str
    check: str


class _Record(NamedTuple):
    name: str
    cells: dict[str, str]


class _Records:
    """Reads the records of a job's pairs, each once."""

    def __init__(self, engine: Engine, graph: str) -> None:
        _, job = Results.of_job(engine, graph).last_run()
        self._graphs = list(map(engine.graph, sorted(data_graphs(engine, job))))
        self.of = cache(self._read)

    def check(self, source: str, target: str) -> str:
        """Give digests of two records' names and cells. A letter comes first, or a spreadsheet might see a number."""
        return "r" + "-".join("".join(_digests(self.of(iri))[: 1 + _CHECKED_CELLS]) for iri in (source, target))

    def fit(self, check: str, source: str, target: str) -> bool:
        """Tell whether two records are those of a `check`. Each has its name, and all of its cells but one."""
        then = [re.findall(".{4}", part) for part in check.removeprefix("r").split("-")]
        now = [_digests(self.of(iri)) for iri in (source, target)]
        return len(then) == 2 and all(a[:1] == b[:1] and len({*a} - {*b}) <= 1 for a, b in zip(then, now, strict=True))

    def _read(self, iri: str) -> _Record:
        """Read a record's own values, and the literals one step away, such as the street of its address."""
        quads, values = self._about(ox.NamedNode(iri)), defaultdict(set)
        for _, predicate, value, _ in quads:
            name = local_name(predicate.value)
            further = self._about(value) if isinstance(value, ox.NamedNode | ox.BlankNode) and name != "type" else []
            steps = [(quad.predicate.value, quad.object) for quad in further if isinstance(quad.object, ox.Literal)]
            for step, literal in steps:
                values[f"{name}/{local_name(step)}"].add(literal.value)
            if not steps and isinstance(value, ox.Literal | ox.NamedNode):
                values[name].add(value.value)
        return _Record(
            label_of(quads), {name: "; ".join(sorted(values[name]))[:_LONGEST_CELL] for name in sorted(values)}
        )

    def _about(self, node: ox.NamedNode | ox.BlankNode) -> list[ox.Quad]:
        return [quad for graph in self._graphs for quad in graph.about(node)]


def _digests(record: _Record) -> list[str]:
    return [digest(each)[:4] for each in (record.name or record.cells, *record.cells.values())]


def write_review(engine: Engine, graph: str, file: Path, limit: int | None = None) -> int:
    """Write the waiting pairs, best first, with like columns of the two records side by side. Count the pairs."""
    format = choose_format(file, None, ("csv", "tsv", "xlsx"))
    with engine.reading():
        queue, records = review_queue(engine, graph), _Records(engine, graph)
        _refuse_to_lose(file, Results.of_job(engine, graph))
        queue = queue[:limit]
        sides = [[records.of(pair[end]) for pair in queue] for end in (0, 1)]
        checks = [records.check(pair.source, pair.target) for pair in queue]
    texts = {
        f"{name} ({_ENDS[end]})": [record.cells.get(name, "") for record in sides[end]]
        for end, name in _column_order(*sides)
    }
    texts |= {"source": [pair.source for pair in queue], "target": [pair.target for pair in queue], "check": checks}
    columns = {"decision": pa.array([""] * len(queue), pa.string())}
    columns["score"] = pa.array([pair.score for pair in queue], pa.float64())
    columns |= {name: pa.array(cells, pa.string()) for name, cells in texts.items()}
    with opened(file) as output:
        return write_table(pa.table(columns), output, format, engine.execution().check)


def read_review(engine: Engine, graph: str, file: Path) -> list[tuple[str, str, str]]:
    """Give the source, target and decision of each filled row, once all of them have been found sound."""
    notes, found = Notes(str(file)), dict[tuple[str, str], _Filled]()
    with engine.reading():
        records = _Records(engine, graph)
        for row in _filled_rows(file):
            if row.decision not in CHOICES:
                raise notes.error(
                    f"{row.decision!r} is no decision: write accept or reject, or nothing", row.line, "row"
                )
            if not (row.source and row.target):
                raise notes.error("the decision has no source or no target", row.line, "row")
            if (first := found.setdefault((row.source, row.target), row)).decision != row.decision:
                raise notes.error(f"row {first.line} has the opposite decision on this pair", row.line, "row")
            source, target = as_iri(row.source), as_iri(row.target)
            if row.check and source and target and not records.fit(row.check, source, target):
                change = f"<{source}> or <{target}> is not the record that this row was written for"
                raise notes.error(
                    f"{change}: clear the row's decision, or decide the pair in a new file", row.line, "row"
                )
    return [(row.source, row.target, row.decision) for row in found.values()]


def _column_order(sources: list[_Record], targets: list[_Record]) -> list[tuple[int, str]]:
    """Give each column after its end, names first. A target's column follows the source's that is most like it."""
    own, others = (sorted({name for record in side for name in record.cells}) for side in (sources, targets))
    sample = list(zip(sources, targets, strict=True))[:_SAMPLE]
    own.sort(key=lambda name: not any(name in each.cells and each.cells[name] in each.name for each, _ in sample))

    def likeness(name: str, other: str) -> float:
        cells = [(a.cells[name], b.cells[other]) for a, b in sample if name in a.cells and other in b.cells]
        return 100 * (name == other) + sum(fuzz.ratio(*pair) for pair in cells) / len(sample)

    partners: dict[str, str] = {}
    for name, other in sorted(product(own, others), key=lambda pair: -likeness(*pair)):
        if name not in partners and other not in partners.values() and likeness(name, other) >= 50:
            partners[name] = other
    paired = [column for name in own if name in partners for column in ((0, name), (1, partners[name]))]
    return list(dict.fromkeys([*paired, *((0, name) for name in own), *((1, name) for name in others)]))


def _filled_rows(file: Path) -> list[_Filled]:
    """Give the rows that have a decision. The columns are found by name, so they may have been moved."""
    notes = Notes(str(file))
    content = read_file(file, ReadOptions(), notes)
    header, rows = (None, []) if isinstance(content, list) else (content.header, list(content.rows()))
    if header is None and rows:
        (_, header), *rows = rows
    names = [name.strip().lower() for name in header or ()]
    if missing := [name for name in ("decision", *_ENDS) if name not in names]:
        raise notes.error(f"its first row has no column {missing[0]}: `sparqlink review -o` writes such a file")
    named = ((line, defaultdict(str, zip(names, map(str.strip, cells), strict=False))) for line, cells in rows)
    return [
        _Filled(line, row["source"], row["target"], row["decision"].lower(), row["check"])
        for line, row in named
        if row["decision"]
    ]


def _refuse_to_lose(file: Path, results: Results) -> None:
    """Let a file be replaced only if it is a review file whose decisions have been applied."""
    if not (file.is_file() and file.stat().st_size):
        return
    try:
        pairs = [(as_iri(row.source), as_iri(row.target)) for row in _filled_rows(file)]
    except SparqlinkError:
        raise SparqlinkError(f"{file} is no review file, and would be lost: choose another name") from None
    if unapplied := sum(not (source and target and results.decision(source, target)) for source, target in pairs):
        mend = "apply them with `sparqlink decide --file`, or choose another name"
        raise SparqlinkError(f"{file} holds {counted(unapplied, 'decision')} that the store lacks: {mend}")
