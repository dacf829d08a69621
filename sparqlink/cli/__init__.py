"""The `sparqlink` command. Each subcommand is a module with `configure(parser)` and `run(arguments)`."""

import argparse
import atexit
import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from types import ModuleType
from typing import NoReturn

from sparqlink import __version__
from sparqlink.errors import SparqlinkError, SparqlinkWarning, explain_memory_error, suggest
from sparqlink.indexes.compiling import compiling

COMMANDS = {
    "link": "write the rows of one file, each with its match in another",
    "dedupe": "write the rows of one or more files, each with its entity",
    "load": "add files to a store",
    "query": "answer a SPARQL query",
    "update": "run a SPARQL update",
    "run": "run jobs, and write their link graphs",
    "status": "show each job's last and next run",
    "review": "list the pairs that wait for a decision",
    "decide": "accept or reject pairs, or undo that",
    "why": "say why two resources are linked, or why not",
    "serve": "start the SPARQL endpoint, the workbench and the scheduler",
    "retire": "remove a job and its links, and keep its decisions",
    "backup": "copy a store, also while a server holds it",
    "export": "write a graph to a file",
    "evaluate": "measure a link graph against a truth",
    "learn": "write a job from two data sets",
    "import-limes": "turn a LIMES configuration into a job",
}


def main(argv: Sequence[str] | None = None) -> int:
    # A tenth of a small command's time would go to starting BLAS threads, which nothing here needs, and to
    # searching the imported modules for garbage, as they load and again at exit.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(50_000)
    sys.setswitchinterval(0.0005)  # a thread that comes back from a kernel should not wait long for the GIL
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a file or pipe gets UTF-8, as RDF demands, whatever the locale
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace")
    command, arguments = _parse(list(sys.argv[1:] if argv is None else argv))
    try:
        with warnings.catch_warnings(), compiling.sparingly():
            warnings.simplefilter("always", SparqlinkWarning)
            warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
            status: int | None = command.run(arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # as in `sparqlink query ... | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (SparqlinkError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except MemoryError as error:
        print(f"error: {explain_memory_error(error)}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130
    return status or 0


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """One line, where argparse would bury it under the whole usage."""
        self.exit(2, f"error: {message} (see `{self.prog} --help`)\n")


def _parse(words: list[str]) -> tuple[ModuleType, argparse.Namespace]:
    """Only the chosen command's module is imported, which keeps the start quick."""
    if not words or words[0] not in COMMANDS:
        _answer_without_command(words[0] if words else None)
    name, summary = words[0], COMMANDS[words[0]]
    command = import_module(f"sparqlink.cli.{name.replace('-', '_')}")
    # An abbreviated flag that works today would break once another flag begins like it.
    parser = _Parser(f"sparqlink {name}", description=f"{summary[0].upper()}{summary[1:]}.", allow_abbrev=False)
    command.configure(parser)
    flags = [flag for action in parser._actions for flag in action.option_strings]
    for word in words[1 : words.index("--") if "--" in words else None]:
        if (flag := word.partition("=")[0]).startswith("--") and flag not in flags:
            parser.error(f"there is no option {flag}: {suggest(flag, flags)}")
    # Where operands are optional, argparse otherwise wants them all before the first flag or after the last.
    parse = parser.parse_known_intermixed_args if name == "decide" else parser.parse_known_args
    arguments, extra = parse(words[1:])
    if extra:
        parser.error(f"{extra[0]!r} is one argument too many: put quotes around a query, or a name with spaces")
    return command, arguments


def _answer_without_command(word: str | None) -> NoReturn:
    listing = "\n".join(f"  {name:<14}{summary}" for name, summary in COMMANDS.items())
    parser = _Parser(
        "sparqlink",
        usage="%(prog)s COMMAND ...",
        description=f"Exact, indexed link discovery in SPARQL.\n\ncommands:\n{listing}",
        epilog="`sparqlink COMMAND --help` describes a command, and `sparqlink --version` names the release.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        add_help=False,
    )
    if word is None:
        parser.exit(2, parser.format_help())
    if word in ("-h", "--help"):
        parser.print_help()
    elif word == "--version":
        print(f"sparqlink {__version__}")
    elif word.startswith("-"):
        parser.error(f"the command comes first, and {word} after it")
    else:
        parser.error(f"there is no command {word!r}: {suggest(word, COMMANDS)}")
    parser.exit()
