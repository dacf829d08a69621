"""The options that several commands share, and the store that they describe."""

import argparse
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from sparqlink.errors import SparqlinkError, StoreInUseError
from sparqlink.execution import Execution
from sparqlink.jobs.format import check_format
from sparqlink.jobs.operations import Operations
from sparqlink.sparql.engine import Engine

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
def open_engine(arguments: argparse.Namespace) -> Iterator[Engine]:
    """Open the store of `--store` for reading. If a server holds it, this gives a snapshot."""
    with reach_store(arguments) as store, store.readable() as engine:
        yield engine


@contextmanager
def reach_store(arguments: argparse.Namespace, *, create: bool = False) -> Iterator["Operations | ServerClient"]:
    """Give the operations on the store of `--store`. If a server holds it, they are sent to that."""
    with ExitStack() as stack:
        defaults = join_settings(arguments, stack)
        try:
            engine = own_engine(arguments.store, defaults, stack, create=create, kind=Engine)
        except StoreInUseError:
            from sparqlink.cli.client import ServerClient
            from sparqlink.server import handover

            if (url := handover.server_address(arguments.store)) is None:
                raise
            yield ServerClient(url, stack.enter_context(handover.new_folder(arguments.store)), defaults)
        else:
            yield Operations(engine)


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
