"""Read what was uploaded in a process of its own.

A small document can overflow the stack of Oxigraph's parsers (nested triple terms, a chain of JSON-LD terms) or
expand without bound (XML entities, long prefixes, packed files). Then only that process ends, and it can be stopped at
the deadline.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pyoxigraph as ox

from sparqlink.errors import LimitError, SparqlinkError, StoppedError
from sparqlink.execution import Execution
from sparqlink.formats.containers import read_bytes
from sparqlink.server import conversion
from sparqlink.server.confinement import check_options
from sparqlink.server.failures import RequestError, logger

_FRUGAL = {"ARROW_DEFAULT_MEMORY_POOL": "system", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
"""Memory that libraries only reserve would count against the limit."""


def read_rdf(body: bytes, format: ox.RdfFormat, execution: Execution, *, base_iri: str, named_graphs: bool) -> bytes:
    """A request's body as N-Quads, or without `named_graphs` as N-Triples."""
    done = _run([conversion.__file__, format.file_extension, base_iri, "named" * named_graphs], body, execution)
    if done.returncode == conversion.BAD_SYNTAX:
        raise RequestError(400, f"the body is not valid {format.name}: {done.stdout.decode()}")
    if done.returncode:
        raise RequestError(422, f"the {format.name} nests too deeply, or expands to too much data")
    return done.stdout


def try_file(file: Path, graph: str | None, options: Mapping[str, Any], max_body: int, execution: Execution) -> None:
    """Raise unless the server can safely read a file of any format into a graph, with these options."""
    check_options(file, options)
    arguments = [str(file), graph or "", json.dumps(options), str(unpacked_size(file, max_body)), str(max_body)]
    done = _run(["-m", "sparqlink.server.trial", *arguments], b"", execution)
    if done.returncode == conversion.BAD_SYNTAX:
        raise RequestError(400, without_folder(done.stdout.decode(), file))
    if done.returncode:
        raise RequestError(422, f"{file.name} nests too deeply, or expands to too much data (--max-body)")


def unpacked_size(file: Path, max_body: int) -> int:
    """The bytes of a file, which a packed one may not have more of than a body."""
    try:
        return len(read_bytes(file, max_body))
    except LimitError:
        raise RequestError(413, f"{file.name} unpacks to more than {max_body:,} bytes (--max-body)") from None
    except SparqlinkError as error:
        raise RequestError(400, without_folder(str(error), file)) from None


def without_folder(message: str, file: Path) -> str:
    """A reader's message, with the file as its sender knows it."""
    return message.replace(f"{file.parent}{os.sep}", "")


def _run(arguments: list[str], body: bytes, execution: Execution) -> subprocess.CompletedProcess[bytes]:
    timeout = None if execution.deadline is None else execution.deadline - time.monotonic()
    package = str(Path(__file__).parents[2])  # where this process found it, which may be its working directory
    paths = {"PYTHONPATH": os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), package]))}
    command, variables = [sys.executable, "-P", *arguments], os.environ | _FRUGAL | paths
    try:
        done = subprocess.run(command, input=body, capture_output=True, timeout=timeout, env=variables)
    except subprocess.TimeoutExpired:
        raise StoppedError("reading the body ran past the time limit") from None
    if done.returncode not in (0, conversion.BAD_SYNTAX):
        logger.warning("reading an upload ended with status %d: %r", done.returncode, done.stderr[-500:])
    return done
