"""The changes that a user can ask of a store. `LinkStore`, the commands and the server's routes all make them here.

The server adds its rules in `server/operations.py`, and a command that finds a server on its store sends them there.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Any, NamedTuple

import pyoxigraph as ox

from sparqlink.execution import Execution
from sparqlink.prefixes import LINK
from sparqlink.sparql.engine import Engine
from sparqlink.storage.graphs import CATALOG, has_match

if TYPE_CHECKING:  # each operation imports its own modules, which keeps the start of a command quick
    from sparqlink.formats.loading import Source
    from sparqlink.formats.notes import LoadReport
    from sparqlink.jobs.deciding import Effect
    from sparqlink.jobs.graphs.provenance import RunReport
    from sparqlink.jobs.job import Job


class Retirement(NamedTuple):
    """The number of a retired job's decisions, and whether it returns because it is on a server's command line."""

    decisions: int
    returns: bool = False


class Operations:
    """The operations on a store that this process holds, with the settings of one run."""

    def __init__(self, engine: Engine, execution: Execution | None = None) -> None:
        self.engine, self.execution = engine, execution or engine.execution()

    def readable(self) -> AbstractContextManager[Engine]:
        """Give an engine for work that only reads."""
        return nullcontext(self.engine)

    def update(self, text: str, **options: Any) -> None:
        self.engine.update(text, self.execution, **options)

    def load(
        self, sources: Sequence[Any], graph: str | None, options: Mapping[str, Any], *, replace: bool
    ) -> list[LoadReport]:
        """Add sources to a graph, or put them in place of what it holds, in one transaction."""
        from sparqlink.formats.loading import write_sources

        read = self.read(sources, graph, options, replacing=replace)
        self.check_graphs({name for source in read for name in source.graphs})
        return write_sources(self.engine, read, replace=replace, execution=self.execution)

    def read(
        self, sources: Sequence[Any], graph: str | None, options: Mapping[str, Any], *, replacing: bool
    ) -> list[Source]:
        """Read sources as `load` does, and write nothing."""
        from sparqlink.formats.loading import read_sources

        return read_sources(self.engine, sources, graph, options, replacing=replacing)

    def check_graphs(self, graphs: Collection[str]) -> None:
        """Warn of those graphs that a job will overwrite."""
        with self.engine.reading() as store:
            if not has_match(store, None, ox.NamedNode(f"{LINK}formatVersion"), None, ox.NamedNode(CATALOG)):
                return
        from sparqlink.jobs.graphs.catalog import owned_graphs

        for graph, role in owned_graphs(self.engine).items():
            if graph in graphs and not graph.endswith("/decisions"):  # which no run replaces
                self.execution.warn(f"<{graph}> is {role}, so a run will stop, or with --force remove this data")

    def run(self, job: Job, *, force: bool = False, dry_run: bool = False) -> RunReport:
        from sparqlink.jobs.run import materialize

        return materialize(self.engine, job, self.execution, force=force, dry_run=dry_run)

    def decide(self, graph: str, decisions: Sequence[tuple[str | int, str | int, str | None]]) -> Effect:
        from sparqlink.jobs.deciding import decide_all

        return decide_all(self.engine, graph, decisions, self.execution)

    def retire(self, graph: str, *, keep_decisions: bool) -> Retirement:
        from sparqlink.jobs.retiring import retire

        return Retirement(retire(self.engine, graph, keep_decisions=keep_decisions))
