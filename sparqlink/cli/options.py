"""The options that several commands share, and the store that they describe."""

import argparse
import json
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from sparqlink.errors import SparqlinkError, StoreInUseError
from sparqlink.execution import Execution
from sparqlink.jobs.format import check_format
from sparqlink.sparql.engine import Engine
from sparqlink.storage.directory import SERVER_FILE

if TYPE_CHECKING:
    from sparqlink.cli.client import ServerClient

E = TypeVar("E", bound=Engine)


def add_store(parser: argparse.ArgumentParser, *, required: bool = False) -> None:
    about = "the store's directory" if required else "the store's directory (default: one that ends with the command)"
    parser.add_argument("--store", type=Path, metavar="DIR", required=required, help=about)


def add_join_options(parser: argparse.ArgumentParser, defaults: Execution | None = None) -> None:
    """For commands that run link queries."""
    defaults = defaults or Execution()
    group = parser.add_argument_group("joins")
    group.add_argument("--threads", type=count, metavar="N", help="threads for each join (default: one a core)")
    group.add_argument("--scheduler", metavar="ADDRESS", help="run the joins on this Dask cluster")
    for flag, default, about in [
        ("--max-pairs", defaults.max_pairs, "pairs that a condition without an index may compare"),
        ("--max-results", defaults.max_results, "pairs that one join may find"),
    ]:
        group.add_argument(flag, type=count, default=default, metavar="N", help=f"{about} (default: {default:,})")


def count(text: str) -> int:
    """A positive whole number, also written as 1e9 or 1,000."""
    try:
        number = float(text.replace(",", ""))
    except ValueError:
        number = 0.0
    if number < 1 or not number.is_integer():
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive whole number")
    return int(number)


def graph_name(text: str) -> str:
    """A job is known by its link graph, and people give its file."""
    if text.lower().endswith(".toml") and Path(text).is_file():
        raise argparse.ArgumentTypeError(f"give the job's `graph`, as `sparqlink status` lists it, not the file {text}")
    return text


def is_store(directory: Path) -> bool:
    return (directory / "CURRENT").exists()  # RocksDB's pointer to its manifest


@contextmanager
def open_engine(
    arguments: argparse.Namespace, *, create: bool = False, scratch: bool = False, query: str = ""
) -> Iterator[Engine]:
    """The store of `--store`; or if a server holds it, a snapshot to read, provided that the server allows `query`.

    With `scratch` it is a temporary copy, which may be written freely.
    """
    with reach_store(arguments, create=create) as store, readable(store, query) as engine, ExitStack() as stack:
        yield stack.enter_context(engine.temporary_copy()) if scratch and arguments.store else engine


def readable(store: "Engine | ServerClient", query: str = "") -> AbstractContextManager[Engine]:
    return nullcontext(store) if isinstance(store, Engine) else store.snapshot(query)


@contextmanager
def reach_store(arguments: argparse.Namespace, *, create: bool = False) -> Iterator["Engine | ServerClient"]:
    """The store of `--store`, or the server that holds it: for commands that write."""
    with ExitStack() as stack:
        defaults = join_settings(arguments, stack)
        try:
            store: Engine | ServerClient = own_engine(arguments.store, defaults, stack, create=create, kind=Engine)
        except StoreInUseError:
            if (url := _server_address(arguments.store)) is None:
                raise
            from sparqlink.cli.client import ServerClient as Client
            from sparqlink.server.handover import new_folder

            store = Client(url, stack.enter_context(new_folder(arguments.store)), defaults)
        yield store


def join_settings(arguments: argparse.Namespace, stack: ExitStack) -> Execution:
    settings = {name: getattr(arguments, name) for name in ("threads", "max_pairs", "max_results") if name in arguments}
    if getattr(arguments, "scheduler", None):
        from sparqlink.execute.cluster import connect

        settings["client"] = stack.enter_context(connect(arguments.scheduler))
    return Execution(**settings)


def own_engine(
    directory: Path | None, defaults: Execution, stack: ExitStack, *, create: bool, kind: Callable[..., E]
) -> E:
    """A store that this process holds. Only commands that bring data `create` one, so a mistyped path is no store."""
    if directory and not create and not is_store(directory):
        mend = "a store is a directory, made by `sparqlink load` or `run`"
        raise SparqlinkError(f"there is no store at {directory}: {mend}")
    engine = kind(directory, defaults)
    stack.callback(engine.close)
    check_format(engine)
    return engine


def _server_address(directory: Path) -> str | None:
    """From the notice that a server keeps locked. One that was killed, or whose store was copied, leaves it free."""
    from sparqlink.server.handover import is_abandoned

    notice = directory / SERVER_FILE
    try:
        return None if is_abandoned(notice) else str(json.loads(notice.read_bytes())["url"])
    except (OSError, ValueError, KeyError, TypeError):
        return None
