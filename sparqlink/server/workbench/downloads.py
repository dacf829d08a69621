"""A job's results as files: its links, an uploaded table with its matches, and the merged records."""

import codecs
import io
import shutil
import tempfile
import weakref
from contextlib import suppress
from pathlib import Path
from typing import Any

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
from sparqlink.server.workbench.results import shown_job

_MERGING = {"merged": bool, "policy": str}


def offer(call: Call) -> Response:
    """Give the graphs that a job reads, and the uploaded tables that filled them."""
    with shown_job(call) as job:
        graphs = job.results.inputs
    tables = [name for name, (graph, _) in uploaded_tables(call, job.graphs.links).items() if graph in graphs]
    return JSONResponse({"graphs": list(filter(None, graphs)), "tables": tables})


def download(call: Call) -> Stream:
    """Write the whole file first, so that an error is told as such, and a slow client holds up no writer."""
    folder = tempfile.mkdtemp(prefix="sparqlink-")

    def send(output: Any) -> None:
        with file.open("rb") as content:
            shutil.copyfileobj(content, output)

    weakref.finalize(send, shutil.rmtree, folder, ignore_errors=True)  # it lasts as long as the answer may be fetched
    format = call.field("format", str)
    call.execution.advance("writing the file", 0, 0)
    _write(call, call.field("graph", str), format, file := Path(folder, "file.csv" if format == "csv" else "file.xlsx"))
    return Stream("application/octet-stream", send)


def _write(call: Call, graph: str, format: str, file: Path) -> None:
    if table := call.field("onto", str, ""):
        if (how := uploaded_tables(call, graph).get(table)) is None:
            raise RequestError(404, f"no table {table!r} has been added on the Data page")
        with checked_upload(call, table, *how) as ((path, reading, _), _):
            if format == "csv":
                file.write_bytes(_in_own_dialect(call, graph, path, how[0], dict(reading)))
            else:
                export(call.engine, graph, file, format, execution=call.execution, onto=path, **reading)
    elif call.field("review", bool, False):
        write_review(call.engine, graph, file)
        file.write_bytes(codecs.BOM_UTF8 * (format == "csv") + file.read_bytes())
    else:
        options: Any = {name: call.field(name, kind) for name, kind in _MERGING.items() if name in call.document}
        export(call.engine, graph, file, format, execution=call.execution, **options)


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
