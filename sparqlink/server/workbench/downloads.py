"""A job's results as files: its links, an uploaded table with its matches, and the merged records."""

import codecs
import io
import shutil
import tempfile
import threading
import weakref
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
from starlette.responses import JSONResponse, Response

from sparqlink.formats.containers import read_bytes
from sparqlink.formats.decoding import decode
from sparqlink.formats.notes import Notes
from sparqlink.formats.sheet_cells import as_strings
from sparqlink.formats.table_files import write_table
from sparqlink.formats.tables.record import TableRecord
from sparqlink.jobs.export import export, export_table
from sparqlink.jobs.review_files import write_review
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
    draft, how = _Draft(call), None
    with ExitStack() as stack:
        if table := call.field("onto", str, ""):
            if (how := uploaded_tables(call, graph).get(table)) is None:
                raise RequestError(404, f"no table {table!r} has been added on the Data page")
            (path, reading, _), _ = stack.enter_context(checked_upload(call, table, *how))
            options = {"onto": path, **reading}
        elif call.field("review", bool, False):
            return _review_file(call, graph, format, draft)
        elif call.field("merged", bool, False):
            options = {"merged": True} | ({"policy": call.field("policy", str)} if "policy" in call.document else {})
        call.execution.advance("writing the file", 0, 0)
        if how and format == "csv":
            draft.file.write(_in_own_dialect(call, graph, path, how[0], dict(reading)))
        else:
            export(call.engine, graph, draft.file, format, execution=call.execution, **options)
    return Stream("application/octet-stream", draft.copy)


def _review_file(call: Call, graph: str, format: str, draft: "_Draft") -> Stream:
    with tempfile.TemporaryDirectory(dir=call.engine.path) as folder:
        write_review(call.engine, graph, file := Path(folder, "review.csv" if format == "csv" else "review.xlsx"))
        draft.file.write(codecs.BOM_UTF8 * (format == "csv") + file.read_bytes())
    return Stream("application/octet-stream", draft.copy)


def _in_own_dialect(call: Call, graph: str, path: Path, home: str, options: dict[str, Any]) -> bytes:
    """Write a table with its matches as CSV that its owner's spreadsheet opens as it opened the table."""
    record, output = TableRecord.of(call.engine, home), io.BytesIO()
    delimiter = next((each.layout.delimiter for each in record.readings), None)
    table = export_table(call.engine, graph, "csv", path, False, dict(options))
    if delimiter == ";" and all(each.mark != "." for each in record.spellings.values()):
        for at, field in enumerate(table.schema):
            if pa.types.is_floating(field.type):
                table = table.set_column(at, field.name, pc.replace_substring(as_strings(table[at]), ".", ","))
    write_table(table, output, "csv", call.execution.check, (delimiter or ",").replace("\t", ","))
    if delimiter and not (content := read_bytes(path)).startswith(codecs.BOM_UTF8):
        encoding = decode(content, Notes(path.name, quiet=True), options.get("encoding")).encoding
        with suppress(UnicodeEncodeError):  # a match may have letters that the code page lacks
            return output.getvalue().decode().encode("utf-16" if encoding.startswith("utf-16") else encoding)
    return codecs.BOM_UTF8 + output.getvalue()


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
