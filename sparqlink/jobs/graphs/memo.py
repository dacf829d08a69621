"""What the last run wrote, kept in a file beside the store so that the next need not read it back from the graphs.

Oxigraph looks up each IRI that it returns, which for a link graph and its scores takes as long as the job's query.
Losing the file costs only that time.
"""

from contextlib import suppress
from datetime import datetime
from zipfile import BadZipFile

import numpy as np

from sparqlink.engine import Engine
from sparqlink.jobs.format import Graphs
from sparqlink.jobs.graphs.provenance import Linkset
from sparqlink.jobs.graphs.watch import Watch, digest, release
from sparqlink.jobs.selection.links import Selection
from sparqlink.jobs.selection.pairs import Pairs

_PAIRS, _SELECTION = ("source", "target", "score"), ("keys", "linked", "review", "listed")


class Memo:
    """Made before the graphs are read. The run commits within `watch.noting()`."""

    def __init__(self, engine: Engine, graph: str) -> None:
        self.watch = Watch(engine, f"results {graph}", Graphs.of(graph).results, release())
        self._file = engine.path and engine.path / f"sparqlink-pairs-{digest(graph)}.npz"

    def recall(self, linkset: Linkset) -> Selection | None:
        """If the file is that of the run that the provenance names, and nothing has written the graphs since."""
        if self._file and self.watch.unchanged:
            with suppress(OSError, EOFError, ValueError, KeyError, BadZipFile), self._file.open("rb") as file:
                saved = np.load(file)
                if datetime.fromisoformat(str(saved["started"])) == linkset.run.get("prov:startedAtTime"):
                    pairs = Pairs(saved["iris"].tobytes().split(b"\n"), *(saved[name] for name in _PAIRS))
                    return Selection(pairs, *(saved[name] for name in _SELECTION))
        return None

    def save(self, selection: Selection, started: datetime) -> None:
        if self._file:
            arrays = {name: getattr(selection.pairs, name) for name in _PAIRS}
            arrays |= {name: getattr(selection, name) for name in _SELECTION}
            iris = np.frombuffer(b"\n".join(selection.pairs.iris), np.uint8)
            with suppress(OSError), self._file.open("wb") as file:
                np.savez(file, started=started.isoformat(), iris=iris, **arrays)
