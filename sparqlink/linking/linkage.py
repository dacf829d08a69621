"""Read some sources into a store that lives in memory, and link them by a rule that is learned or given."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from sparqlink.errors import NothingToCompareError, SparqlinkError, suggest
from sparqlink.execute.progress import terminal_progress
from sparqlink.formats.loading import Source, overlapping, read_for_query, read_source, write_sources
from sparqlink.formats.options import ReadOptions
from sparqlink.formats.sources import name_of
from sparqlink.formats.tables.record import TableRecord
from sparqlink.formats.tables.table import TableRows
from sparqlink.indexes.compiling import loading_numba
from sparqlink.jobs.inputs.keys import shared_types
from sparqlink.jobs.job import Job
from sparqlink.jobs.results import Results
from sparqlink.jobs.run import materialize
from sparqlink.learning.learned import Learned
from sparqlink.learning.learner import graphs_for, inputs_for, learn_from_store
from sparqlink.prefixes import COLUMN
from sparqlink.sparql.engine import Engine
from sparqlink.sparql.places import places_of
from sparqlink.storage.columns.arrow import signs_in
from sparqlink.storage.transaction import Transaction

_NO_PAIRS = "SELECT ?source ?target { VALUES (?source ?target) { } }"


class Linkage:
    """One use of `link`, or of `dedupe`, whose sources are `pooled` into one set of entities."""

    results: Results

    def __init__(
        self,
        given: Sequence[Any],
        options: dict[str, Any],
        *,
        pooled: bool,
        rule: str | os.PathLike[str] | Job | None = None,
    ) -> None:
        if not given:
            raise SparqlinkError("give one or more tables")
        self.given, self.options, self.pooled, self.engine = given, options, pooled, Engine()
        self.execution = self.engine.execution()
        self.rule = rule if rule is None or isinstance(rule, Job) else Job.from_file(rule)
        self.graphs = _graphs_of(self.rule, len(given), pooled=pooled) if self.rule else graphs_for(given)
        if len({*self.graphs}) < len(given):
            raise SparqlinkError("a source is given twice: give each once, and use dedupe for matches within one")
        self.sources: list[Source] = []
        self.learned: Learned | None = None
        self.obstacle: str | None = None
        """Why there was nothing to compare, if so."""

    def run(self, save: str | os.PathLike[str] | None = None, **steering: Any) -> None:
        """Read, learn and link. `steering` goes to the learner, and `save` names a job file for its rule."""
        if self.rule and (save or any(steering.get(name) for name in ("on", "ignore", "ask"))):
            raise SparqlinkError("a rule takes the place of learning, so on, ignore, ask and save do not go with it")
        if save:
            self.protect_inputs(save)
        with terminal_progress(self.execution):
            self._read()
        if self.rule is None:
            self._write(self.sources)
        else:
            self._check_columns(self.rule)
        job = self.rule or self._learn(steering)
        retyped = self._share_types(job)
        self._write(self.sources if self.rule else retyped)
        others = tuple(each for each in job.input if each.graph not in self.graphs)
        job = replace(job, input=others, clusters=job.clusters or (self.pooled and "strong"))
        with terminal_progress(self.execution):
            materialize(self.engine, job, self.execution, lasting=False)
        self.results = Results(self.engine, job.graph)
        self.results.sides = (self.graphs, self.graphs) if self.pooled else (self.graphs[:1], self.graphs[1:])
        if save and not self.learned:
            self.execution.warn(f"there is no rule, so {save} was not written")
        elif save and self.learned:
            self.learned.save(save)

    def protect_inputs(self, file: str | os.PathLike[str]) -> None:
        """Refuse a file to write that is one of the sources, or that has no folder."""
        paths = [Path(each) for each in self.given if isinstance(each, str | os.PathLike)]
        if Path(file).exists() and any(each.exists() and each.samefile(file) for each in paths):
            raise SparqlinkError(f"this would overwrite the input {file}: choose another name")
        if not Path(file).absolute().parent.is_dir():
            raise SparqlinkError(f"cannot write {file}: there is no folder {Path(file).parent}")

    def record_tables(self) -> None:
        """Tell the store how the tables' cells were typed, which an export from their graphs needs."""
        transaction = Transaction()
        for graph, source in zip(self.graphs, self.sources, strict=True):
            TableRecord.of(self.engine, graph).write(
                transaction, [source.table] if source.table else [], replacing=True
            )
        transaction.commit(self.engine)

    def _read(self) -> None:
        declared = {each.graph: each.options for each in self.rule.input if not each.endpoint} if self.rule else {}
        options = [ReadOptions.from_keywords({**declared.get(graph, {}), **self.options}) for graph in self.graphs]
        reads = [
            partial(read_source, source, None, graph, own, scope=graph)
            for source, graph, own in zip(self.given, self.graphs, options, strict=True)
        ]
        self.execution.advance("reading", 0, len(self.given))
        with loading_numba(self.given):
            self.sources = read_for_query(reads, self.rule.query if self.rule else None)
        if self.options.get("id") is not False and _share_rows(self.sources):
            self.options = {**self.options, "id": False}
            self._read()

    def _check_columns(self, rule: Job) -> None:
        """Refuse a table that lacks half of the columns that a rule reads from it, and warn if it lacks any."""
        places = sorted((graph, name) for graph, name in places_of(rule.query, False, {}) if graph and name)
        for graph, source in zip(self.graphs, self.sources, strict=True):
            read = [name.removeprefix(COLUMN) for own, name in places if own == graph and name.startswith(COLUMN)]
            if source.table and (lacking := [name for name in read if name not in source.table.grid.names]):
                found = f"it has no column {lacking[0]}, which the rule reads: "
                found += suggest(lacking[0], source.table.grid.names)
                if 2 * len(lacking) >= len(read):
                    raise source.notes.error(found)
                self.execution.warn(f"{source.notes.source}: {found}")

    def _write(self, sources: Sequence[Source]) -> None:
        for source in sources:
            write_sources(self.engine, [source], replace=True, record=False, execution=self.execution)

    def _learn(self, steering: dict[str, Any]) -> Job:
        filled = [graph for graph in self.graphs if not self.engine.graph(graph).is_empty()]
        try:
            if len(filled) < (1 if self.pooled else 2):
                empty = next(each for each, graph in zip(self.given, self.graphs, strict=True) if graph not in filled)
                raise NothingToCompareError(f"{name_of(empty)} has no values")
            ends: Any = (filled, None) if self.pooled else filled
            learned = learn_from_store(self.engine, ends[0], ends[1], execution=self.execution, **steering)
        except NothingToCompareError as error:
            self.obstacle = f"nothing was linked, because {error}"
            return Job("urn:links", _NO_PAIRS)
        self.learned = replace(learned, inputs=inputs_for(self.given, self.graphs, self.options))
        return self.learned.job

    def _share_types(self, job: Job) -> list[Source]:
        """Type the columns as a run of the job on its own inputs would, and give the sources that this changes."""
        tables = {graph: each for graph, each in zip(self.graphs, self.sources, strict=True) if each.table}
        wanted = shared_types(job, {graph: [each.table.reading] for graph, each in tables.items() if each.table})
        for (graph, name), type in wanted.items():
            tables[graph].retype(name, type)
        return [each for graph, each in tables.items() if any(graph == place[0] for place in wanted)]


def _share_rows(sources: Sequence[Source]) -> bool:
    """Tell whether two tables give rows the same IRI, as they do if their ids are web addresses."""

    def has_addresses(table: TableRows) -> bool:
        id, grid = table.reading.id, table.grid
        return bool(id and not table.reading.ids_are_iris and signs_in(grid.texts(grid.names.index(id)), ":"))

    return bool(overlapping([(each, each.table) for each in sources if each.table and has_addresses(each.table)]))


def _graphs_of(rule: Job, count: int, *, pooled: bool) -> list[str]:
    """Give the graph of the rule that each source is to fill."""
    sources, targets = rule.side_graphs
    named = sorted(sources | targets or rule.outline.graphs or (), key=rule.query.find)
    graphs = [graph for graph in rule.input_graphs if graph in named or not named]
    graphs = graphs if len(graphs) >= len(named) else named
    if not pooled and len(sources) == len(targets) == 1 and sources != targets:
        return [*sources, *targets]
    if len(graphs) != count or (not pooled and sources & targets):
        verb = "dedupe" if sources & targets or len(graphs) != 2 else "link"
        found = f"is for `{verb}` with {len(graphs)} of them" if graphs else "names no graph to read them into"
        raise SparqlinkError(f"cannot use the rule with {count} of your sources: it {found}")
    return graphs
