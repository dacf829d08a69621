"""The files, frames and endpoints that a job declares for one graph: whether they have changed, and their triples."""

import hashlib
import io
from pathlib import Path
from typing import Any

from xxhash import xxh3_128

from sparqlink.errors import SparqlinkError
from sparqlink.execution import Execution
from sparqlink.formats.loading import Source, file_name, rdf_source, read_source
from sparqlink.formats.notes import Notes
from sparqlink.formats.options import ReadOptions
from sparqlink.formats.remote.endpoint import fetch_ntriples
from sparqlink.formats.sources import name_of
from sparqlink.formats.tables.reading import Reading
from sparqlink.formats.tables.record import TableRecord
from sparqlink.jobs.graphs.keys import digest
from sparqlink.jobs.inputs.declaration import Input, locate
from sparqlink.jobs.job import Job
from sparqlink.sparql.engine import Engine
from sparqlink.storage.directory import RELEASE


class Sources:
    """Reads each source of a graph at most once."""

    def __init__(self, engine: Engine, job: Job, graph: str, execution: Execution) -> None:
        self.inputs = [source for source in job.input if source.graph == graph]
        self.record = TableRecord.of(engine, graph)
        self._graph, self._folder, self._execution = graph, job.folder, execution
        self._isolated = engine.isolated
        self._read: dict[int, Source] = {}

    def digest(self) -> str:
        """Hash the bytes themselves, since a file's size and time can stay the same through an edit."""
        return digest(RELEASE, [(self._hash(at), each.name, each.options) for at, each in enumerate(self.inputs)])

    def read(self) -> list[Source]:
        return [self._source(place) for place in range(len(self.inputs))]

    def _source(self, place: int) -> Source:
        if place not in self._read:
            self._execution.check()
            declared, scope = self.inputs[place], f"{self._graph}{f' {place}' * bool(place)}"
            if declared.endpoint is not None:
                self._read[place] = self._isolated(_fetch, self._execution, declared, scope)
            else:
                given = [each.frame if each.file is None else locate(self._folder, each.file) for each in self.inputs]
                earlier = self.record.predecessors(list(map(file_name, given)), replacing=True)[place]
                name = name_of(given[place])
                source, keywords = declared.copy or (given[place], declared.options)
                options = ReadOptions.from_keywords(keywords)
                how = source, earlier, self._graph, options, scope, name
                self._read[place] = self._isolated(_read_file, self._execution, *how)
        return self._read[place]

    def _hash(self, place: int) -> Any:
        if (name := self.inputs[place].file) is None:  # an endpoint or a frame has no bytes of its own
            source = self._source(place)
            cells = source.table and [
                lines.to_pylist() for lines in source.table.odd_cells(source.table.reading.columns)
            ]
            return (
                source.graphs[self._graph].checksum(),
                source.report.triples,
                source.table and source.table.reading,
                cells,
            )
        path, options = self.inputs[place].copy or (locate(self._folder, name), self.inputs[place].options)
        try:
            with path.open("rb") as file:
                hashes = [hashlib.file_digest(file, xxh3_128).hexdigest()]
            for context in options.get("contexts", {}).values():  # of JSON-LD
                hashes += [
                    xxh3_128(found.read_bytes()).hexdigest()
                    for found in filter(Path.is_file, (path.parent / context, Path(context)))
                ]
            return hashes
        except OSError as error:
            raise SparqlinkError(f"cannot read the input {self._folder / name}: {error.strerror}") from None


def _fetch(_: Engine, execution: Execution, declared: Input, scope: str) -> Source:
    report = fetch_ntriples(declared.remote(), lines := io.BytesIO(), execution)
    notes = Notes(declared.name, list(report.notes))
    return rdf_source({"": [lines.getvalue()]}, "endpoint", declared.graph, notes, scope)


def _read_file(
    engine: Engine, _: Execution, source: Any, earlier: Reading | None, graph: str, options: ReadOptions, *names: str
) -> Source:
    return read_source(source, earlier, graph, options, TableRecord.of(engine, graph), *names)
