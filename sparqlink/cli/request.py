"""What `query` and `update` share: where the text comes from, and what they say beside their results."""

import argparse
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from sparqlink.engine import Engine
from sparqlink.errors import SparqlinkError
from sparqlink.execution import Execution
from sparqlink.formats import read_text

_GRACE_SECONDS = 2


def add_request(parser: argparse.ArgumentParser, name: str) -> None:
    parser.add_argument(
        "text", metavar=f"{name}|FILE", help="the text itself, a file that holds it, or - for standard input"
    )
    parser.add_argument("--index", metavar="NAME", help="force this index on the conditions that it can serve")


def text_of(arguments: argparse.Namespace) -> str:
    text: str = arguments.text
    if text == "-":
        return sys.stdin.read().removeprefix("\ufeff")
    if os.path.exists(text):  # noqa: PTH110 (Path.exists raises on a query too long to be a name)
        return read_text(text)
    if not any(mark in text for mark in " \n{<") or text.lower().endswith((".rq", ".ru", ".sparql")):
        raise SparqlinkError(f"there is no file {text}")
    return text


@contextmanager
def reporting(engine: Engine, arguments: argparse.Namespace) -> Iterator[Execution]:
    execution = engine.execution(index=arguments.index)
    interrupted = threading.Event()
    _end_soon_after_interrupt(interrupted)
    yield execution
    if interrupted.is_set():  # a `link:` function was running, and Oxigraph swallowed the exception
        raise KeyboardInterrupt
    for label, messages in (("warning", execution.warnings), ("skipped", execution.skipped)):
        for message in messages:
            print(f"{label}: {message}", file=sys.stderr)


def _end_soon_after_interrupt(interrupted: threading.Event) -> None:
    """Python hears Ctrl-C only when Oxigraph returns, which may be never. A write is atomic, so leaving is safe."""
    if os.name != "posix" or threading.current_thread() is not threading.main_thread():
        return
    receiver, sender = os.pipe()
    os.set_blocking(sender, False)
    signal.set_wakeup_fd(sender)

    def watch() -> None:
        while os.read(receiver, 1)[0] != signal.SIGINT:
            pass
        interrupted.set()
        time.sleep(_GRACE_SECONDS)
        print("interrupted", file=sys.stderr, flush=True)
        os._exit(130)

    threading.Thread(target=watch, daemon=True).start()
