"""The options that several commands share, and the store that they describe."""

import argparse
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from sparqlink.engine import Engine
from sparqlink.errors import SparqlinkError
from sparqlink.execution import Execution
from sparqlink.jobs.format import check_format


def add_store(parser: argparse.ArgumentParser, *, required: bool = False) -> None:
    about = "the store's directory" if required else "the store's directory (default: a store in memory)"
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
def open_engine(arguments: argparse.Namespace, *, create: bool = False, scratch: bool = False) -> Iterator[Engine]:
    """The store of `--store`. Only commands that bring data `create` one, so a mistyped path is not an empty store.

    With `scratch` it is a temporary copy, which may be written freely.
    """
    if arguments.store and not create and not is_store(arguments.store):
        mend = "a store is a directory, made by `sparqlink load` or `run`"
        raise SparqlinkError(f"there is no store at {arguments.store}: {mend}")
    settings = {name: getattr(arguments, name) for name in ("threads", "max_pairs", "max_results") if name in arguments}
    with ExitStack() as stack:
        if getattr(arguments, "scheduler", None):
            from sparqlink.execute.cluster import connect

            settings["client"] = stack.enter_context(connect(arguments.scheduler))
        engine = Engine(arguments.store, Execution(**settings))
        stack.callback(engine.close)
        check_format(engine)
        if scratch and arguments.store:
            engine = stack.enter_context(engine.temporary_copy())
        yield engine
