"""`sparqlink serve`: the SPARQL endpoint, the workbench and the scheduler."""

import argparse
import logging
import os
import re
import shutil
import signal
import sys
import threading
import warnings
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from sparqlink.cli.options import add_join_options, add_store, count, join_settings, own_engine
from sparqlink.errors import SparqlinkError, SparqlinkWarning, counted
from sparqlink.execution import MAX_PAIRS, MAX_RESULTS, Execution
from sparqlink.formats.names import named_node
from sparqlink.jobs.graphs.catalog import in_order
from sparqlink.jobs.job import Job
from sparqlink.server.isolation.engine import ServedEngine
from sparqlink.server.serving import GRACE, Server, listen, tune_threads
from sparqlink.server.settings import LOCAL_MAX_BODY, Settings
from sparqlink.storage.interrupts import ENDINGS

_JOB_GRACE = 60
"""Seconds that a job gets to finish its write."""
_HOST = r"(?:[a-z0-9._-]+|\[[0-9a-f:]+\])"


def configure(parser: argparse.ArgumentParser) -> None:
    usual = Settings()
    parser.add_argument("jobs", nargs="*", type=Path, metavar="JOB.toml", help="jobs to keep on their schedules")
    add_store(parser)
    parser.add_argument("--host", default=usual.host, help="the address to listen on (default: %(default)s)")
    parser.add_argument("--port", type=_port, default=usual.port, metavar="N", help="(default: %(default)s; 0 for any)")
    about = "let OpenRefine match against this graph, or `default`, at /reconcile; may be repeated"
    parser.add_argument("--reconcile", action="append", default=[], metavar="GRAPH", help=about)

    access = parser.add_argument_group("access", "With SPARQLINK_TOKEN set, every write must send that token.")
    access.add_argument("--read-only", action="store_true", help="refuse every request that would change the store")
    for flag, metavar, pattern, example, about in [
        ("--allow-host", "NAME", _HOST, "kg.example.org", "another name by which clients reach the server"),
        ("--allow-origin", "URL", rf"\*|https?://{_HOST}(:\d+)?", "https://example.org", "a site for CORS, or *"),
        ("--allow-fetch", "HOST", rf"{_HOST}(:\d+)?", "example.org:8890", "a host that SERVICE and LOAD may call"),
    ]:
        kind = partial(_matching, pattern, example)
        access.add_argument(flag, action="append", default=[], type=kind, metavar=metavar, help=about)

    limits = parser.add_argument_group("limits")
    limits.add_argument(
        "--timeout",
        type=_seconds,
        default=usual.timeout,
        metavar="SECONDS",
        help="for a request (default: %(default)g)",
    )
    about = (
        f"size of a request's body (default: {LOCAL_MAX_BODY:,}, or {usual.max_body:,} if other machines can send one)"
    )
    limits.add_argument("--max-body", type=count, metavar="BYTES", help=about)
    for flag, metavar, default, about in [
        ("--max-memory", "BYTES", usual.max_memory, "memory that one query or update may take"),
        ("--max-requests", "N", usual.max_requests, "requests worked on at a time"),
    ]:
        limits.add_argument(flag, type=count, default=default, metavar=metavar, help=f"{about} (default: {default:,})")
    add_join_options(parser, Execution(max_pairs=usual.max_pairs, max_results=usual.max_results))


def run(arguments: argparse.Namespace) -> None:
    tune_threads()
    settings = _settings(arguments)
    in_order(map(Job.from_file, arguments.jobs))  # a mistake shows before a store is made
    # Jobs are the operator's own, so the limits for requests never hold them to less than `sparqlink run` does.
    arguments.max_pairs, arguments.max_results = (
        max(settings.max_pairs, MAX_PAIRS),
        max(settings.max_results, MAX_RESULTS),
    )
    warnings.simplefilter("ignore", SparqlinkWarning)  # the log of each run has them too
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", datefmt="%Y-%m-%d %H:%M:%S")
    logging.getLogger("sparqlink").setLevel(logging.INFO)
    with listen(settings.host, settings.port) as listener, ExitStack() as stack:
        create = bool(arguments.jobs) or not settings.read_only or not arguments.store
        scratch = None if arguments.store else Path(stack.enter_context(TemporaryDirectory(prefix="sparqlink-")))
        defaults = join_settings(arguments, stack)
        defaults.max_memory = max(settings.max_memory, psutil.virtual_memory().total // 2)
        engine = own_engine(arguments.store or scratch, defaults, stack, create=create, kind=ServedEngine)
        server = Server(engine, arguments.jobs, settings, listener)
        for number in ENDINGS:  # uvicorn raises them again once it has ended
            signal.signal(number, lambda *_: server.stop())
        if hasattr(signal, "SIGHUP"):
            signal.signal(
                signal.SIGHUP, lambda *_: threading.Thread(target=_reload, args=[server], daemon=True).start()
            )
        server.run(lambda: _announce(server, arguments.store))
        _wind_down(server, scratch)


def _settings(arguments: argparse.Namespace) -> Settings:
    token = os.environ.get("SPARQLINK_TOKEN", "").strip() or None
    if token and not re.fullmatch(r"[!-~]+", token):
        raise SparqlinkError("SPARQLINK_TOKEN travels in a header, so it must be printable ASCII without spaces")
    names: tuple[str, ...] = ("host", "port", "read_only", "timeout", "max_requests", "max_memory")
    names += ("max_pairs", "max_results")
    settings = Settings(
        token=token,
        temporary=arguments.store is None,
        allowed_hosts=frozenset(arguments.allow_host),
        allowed_origins=frozenset(arguments.allow_origin),
        fetch_hosts=frozenset(arguments.allow_fetch),
        reconciled_graphs=tuple("" if each == "default" else named_node(each).value for each in arguments.reconcile),
        **{name: getattr(arguments, name) for name in names},
    )
    return replace(settings, max_body=arguments.max_body or (settings.max_body if settings.exposed else LOCAL_MAX_BODY))


def _announce(server: Server, store: Path | None) -> None:
    settings = server.service.settings
    if settings.read_only:
        writes = "refused (--read-only)"
    elif settings.token:
        writes = "need the token"
    else:
        writes = "refused until SPARQLINK_TOKEN is set" if settings.exposed else "open to programs on this machine"
    lines = {
        "Workbench": f"{server.url}/",
        "Endpoint": f"{server.url}/sparql",
        **({"Reconcile": f"{server.url}/reconcile"} if settings.reconciled_graphs else {}),
        "Store": store or "temporary: changes and decisions end with the server (--store DIR keeps them)",
        "Writes": writes,
    }
    print("\n".join(f"{name:<11}{value}" for name, value in lines.items()), file=sys.stderr, flush=True)


def _reload(server: Server) -> None:
    changed, problems = server.service.jobs.reload(), server.service.jobs.problems
    outcome = f"{counted(len(changed), 'job')} changed, {counted(len(problems), 'file')} broken"
    logging.getLogger("sparqlink.server").info("read the job files again: %s", outcome)


def _wind_down(server: Server, scratch: Path | None) -> None:
    """Leave even during a long write, which closing the store would wait for. Every write is atomic."""
    for number in ENDINGS:
        signal.signal(number, signal.SIG_DFL)
    stopping = threading.Thread(target=server.close, daemon=True)
    stopping.start()
    stopping.join(GRACE if server.service.workers.busy else _JOB_GRACE)
    if stopping.is_alive():
        logging.getLogger("sparqlink.server").warning("ending although work still goes on")
        if scratch:
            shutil.rmtree(scratch, ignore_errors=True)
        os._exit(0)


def _matching(pattern: str, example: str, text: str) -> str:
    if not re.fullmatch(pattern, value := text.lower().removesuffix("/")):
        raise argparse.ArgumentTypeError(f"write it like {example}, not {text!r}")
    return value


def _port(text: str) -> int:
    if not text.isdecimal() or int(text) > 65535:
        raise argparse.ArgumentTypeError(f"{text!r} is not a port from 0 to 65535")
    return int(text)


def _seconds(text: str) -> float:
    if not re.fullmatch(r"\d{1,6}(\.\d+)?", text) or not float(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of seconds above 0 and below a million")
    return float(text)
