"""A job's results as files: its links, an uploaded table with its matches, and the merged records."""

import shutil
import tempfile
import threading
import weakref
from contextlib import ExitStack
from typing import Any, BinaryIO

from starlette.responses import JSONResponse, Response

from sparqlink.jobs.export import export
from sparqlink.server.calls import Call, Stream
from sparqlink.server.failures import RequestError
from sparqlink.server.workbench.datasets import checked_upload, uploaded_tables
from sparqlink.server.workbench.review import JobResults


def offer(call: Call) -> Response:
    """The graphs that a job reads, and the uploaded tables that filled them."""
    with call.engine.reading(call.execution) as store:
        graphs = JobResults(call.engine, store, call.parameter("graph")).data_graphs
    tables = uploaded_tables(call, call.parameter("graph"))
    read = [name for name, (graph, _) in tables.items() if graphs is None or graph in graphs]
    return JSONResponse({"graphs": sorted(filter(None, graphs or ())), "tables": read})


def download(call: Call) -> Stream:
    """The whole file is written first, so that an error is told as such, and a slow client holds up no writer."""
    graph, format = call.field("graph", str), call.field("format", str)
    options: dict[str, Any] = {}
    draft = _Draft(call)
    with ExitStack() as stack:
        if table := call.field("onto", str, ""):
            if (how := uploaded_tables(call, graph).get(table)) is None:
                raise RequestError(404, f"no table {table!r} has been added on the Data page")
            path, reading = stack.enter_context(checked_upload(call, table, *how))
            options = {"onto": path, **reading}
        elif call.field("merged", bool, False):
            options = {"merged": True} | ({"policy": call.field("policy", str)} if "policy" in call.document else {})
        call.execution.advance("writing the file", 0, 0)
        export(call.engine, graph, draft.file, format, execution=call.execution, **options)
    return Stream("application/octet-stream", draft.copy)


class _Draft:
    """A temporary file that lasts as long as its answer may be fetched."""

    def __init__(self, call: Call) -> None:
        self.file: BinaryIO = tempfile.TemporaryFile(dir=call.engine.path)  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self.file.close)

    def copy(self, output: Any) -> None:
        with self._lock:
            self.file.seek(0)
            shutil.copyfileobj(self.file, output)
