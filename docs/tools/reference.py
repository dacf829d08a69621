"""Write the pages of docs/reference/ from the code: `make reference`. A test fails while they are out of date."""

import argparse
import dataclasses
import inspect
import json
import re
import tomllib
from collections import Counter
from importlib import import_module
from pathlib import Path

import sparqlink
from sparqlink import Job, LinkStore, errors
from sparqlink.cli import COMMANDS
from sparqlink.formats.options import ReadOptions
from sparqlink.formats.remote.endpoint import Endpoint

FOLDER = Path(__file__).parents[1] / "reference"
MEANINGS = tomllib.loads(Path(__file__).with_name("keys.toml").read_text(encoding="utf-8"))
NOTICE = "<!-- `make reference` writes this page from the code. Do not edit it. -->"
GUIDES = {
    "link": "link dedupe",
    "files": "load",
    "queries": "query update explain",
    "jobs": "run status retire materialize Job schedule",
    "link-graphs": "review decide decisions changes",
    "why": "why",
    "entities": "members split_entity",
    "server": "serve backup",
    "export": "export export_frame",
    "learning": "learn evaluate",
    "limes": "import-limes",
    "indexes": "join nearest",
    "python": "frame to_rdflib query_rdflib register_rdflib_functions custom_functions",
}
"""Pages, and the commands, functions and methods that each explains."""
SHARED = {
    "Learning options": "--on --ignore --ask",
    "Rule options": "--save --rule",
    "Merging options": "--policy --origins",
    "Join options": "--threads --scheduler --max-pairs --max-results",
}
"""Flags that several commands take, and that the page therefore explains once."""


def table(header, rows):
    lines = ["| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def listing(items):
    return "\n".join(f"- {name}: {meaning}" for name, meaning in items)


def linked(label, name):
    """The label in code type, as a link to the page that explains the name, if one does."""
    page = next((page for page, names in GUIDES.items() if name in names.split()), None)
    return f"[`{label}`](../{page}.md)" if page else f"`{label}`"


def prose(text):
    """Outside code, Markdown would take <urn:a> for a tag and * for emphasis."""
    return re.sub(r"`[^`]*`|[<*]", lambda found: {"<": "&lt;", "*": r"\*"}.get(found[0], found[0]), text)


def described(name, function):
    """A list item with the call and the first paragraph of its docstring."""
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    plain = inspect.Signature([each.replace(annotation=each.empty) for each in parameters])
    summary = " ".join((inspect.getdoc(function) or "").partition("\n\n")[0].split())
    return f"- {linked(f'{name}{plain}', name.rpartition('.')[2])}<br>\n  {prose(summary)}"


def results():
    """The attributes that tests/surface.txt promises, by class."""
    surface = (FOLDER.parents[1] / "tests" / "surface.txt").read_text(encoding="utf-8")
    attributes = {}
    for kind, name in re.findall(r"^([A-Z]\w+)\.([a-z]\w*)$", surface, re.MULTILINE):
        attributes.setdefault(kind, []).append(f"`{name}`")
    return [(f"`{kind}`", ", ".join(names)) for kind, names in attributes.items()]


def python():
    yield "# Python interface"
    yield (
        "Import these names from `sparqlink`, and the errors from `sparqlink.errors`. Other modules are private.\n"
        "Each call links to the page that explains it, and `help()` has its details."
    )
    yield "## Functions"
    functions = {name: each for name in sparqlink.__all__ if inspect.isfunction(each := getattr(sparqlink, name))}
    yield "\n".join(described(name, function) for name, function in functions.items())
    yield "## `LinkStore`"
    methods = {f"store.{name}": getattr(LinkStore, name) for name in vars(LinkStore) if not name.startswith("_")}
    yield "\n".join(described(name, function) for name, function in ({"LinkStore": LinkStore} | methods).items())
    yield "## `Job`"
    yield "`Job(graph, query, ...)` takes the [keys of a job file](job-keys.md), and `Job.from_file(path)` reads one."
    yield "## Results"
    yield "You may rely on these attributes and methods of the objects that the calls above return."
    yield listing(results())
    yield "## Errors"
    kinds = [kind for kind in vars(errors).values() if isinstance(kind, type) and issubclass(kind, Exception)]
    yield listing((f"`{kind.__name__}({kind.__base__.__name__})`", kind.__doc__) for kind in kinds)
    yield "## `PREFIXES`"
    yield "Every query may use these prefixes without declaring them."
    yield table(("Prefix", "IRI"), [(f"`{prefix}:`", f"`{iri}`") for prefix, iri in sparqlink.PREFIXES.items()])


def arguments(command):
    """The spelling and the meaning of each argument, by its flag. Those given by position come first."""
    parser = argparse.ArgumentParser(f"sparqlink {command}", add_help=False)
    import_module(f"sparqlink.cli.{command.replace('-', '_')}").configure(parser)
    formatter = parser._get_formatter()
    found = {}
    for action in sorted(parser._actions, key=lambda action: bool(action.option_strings)):
        if action.help != argparse.SUPPRESS:
            value = formatter._format_args(action, action.dest.upper() if action.option_strings else action.dest)
            spelling = f"{', '.join(action.option_strings)} {value if action.nargs != 0 else ''}".strip()
            meaning = prose(formatter._expand_help(action) if action.help else "")
            found[(action.option_strings or [action.dest])[0]] = f"`{spelling}`", meaning
    return found


def commands():
    by_command = {command: arguments(command) for command in COMMANDS}
    reading = by_command["link"].keys() & by_command["load"].keys()
    groups = {"Reading options": sorted(reading)} | {title: flags.split() for title, flags in SHARED.items()}
    uses = Counter(row for each in by_command.values() for row in each.items())
    usual = dict(row for row, _ in reversed(uses.most_common()))

    yield "# Commands"
    yield (
        "`sparqlink COMMAND --help` prints the same text, and `sparqlink --version` names the release. Each heading\n"
        "links to the page that explains its command."
    )
    yield (
        "`--store DIR` names the store's directory. `query`, `run` and `serve` work without one, on a store that ends\n"
        "with the command. `link`, `dedupe` and `import-limes` take none."
    )
    for command, own in by_command.items():
        taken = [title for title, flags in groups.items() if own.keys() >= set(flags)]
        shared = {flag for title in taken for flag in groups[title] if own[flag] == usual[flag]}
        if own.get("--store", ("", ""))[1].startswith(usual["--store"][1]):
            shared.add("--store")
        summary = COMMANDS[command]
        links = ", ".join(f"[{title.lower()}]({anchor(title)})" for title in taken)
        yield f"## {linked(f'sparqlink {command}', command)}"
        yield f"{summary[0].upper()}{summary[1:]}." + (f" It takes the {links}." if taken else "")
        yield listing(row for flag, row in own.items() if flag not in shared)
    for title, flags in SHARED.items():
        yield f"## {title}"
        yield listing(usual[flag] for flag in flags.split())


def anchor(title):
    return f"{'' if title in SHARED else 'job-keys.md'}#{title.lower().replace(' ', '-')}"


def keys(section, defaults):
    meanings = MEANINGS[section]
    if differing := meanings.keys() ^ defaults.keys():
        raise SystemExit(f"[{section}] of docs/tools/keys.toml and the code disagree on {sorted(differing)}")
    shown = {key: f"`{json.dumps(value)}`" for key, value in defaults.items() if isinstance(value, int | float | str)}
    names = {key: f"`{key}`" + (f" (default {shown[key]})" if key in shown else "") for key in meanings}
    return table(("Key", "Meaning"), [(names[key], " ".join(text.split())) for key, text in meanings.items()])


def defaults_of(kind):
    return {"endpoint" if field.name == "url" else field.name: field.default for field in dataclasses.fields(kind)}


def job_keys():
    yield "# Job keys"
    yield "A [job](../jobs.md) is a TOML file with these keys. In Python they are the arguments of `Job`."
    parameters = inspect.signature(Job).parameters
    yield keys("job", {name: each.default for name, each in parameters.items() if name != "folder"})
    yield "## Reading options"
    yield (
        "These say how a [file](../files.md) is read. Each is a key of an `[[input]]` that has a `file`, a keyword\n"
        "argument of `LinkStore.load` and, written with dashes, a flag of the commands that read files."
    )
    yield keys("file", defaults_of(ReadOptions))
    yield "## Keys of an endpoint"
    yield "An `[[input]]` with these keys is fetched from a [SPARQL endpoint](../remote.md)."
    yield keys("endpoint", defaults_of(Endpoint))


def pages():
    """The text of each page, by its path."""
    for name, write in {"python": python, "commands": commands, "job-keys": job_keys}.items():
        title, *parts = filter(None, write())
        yield FOLDER / f"{name}.md", "\n\n".join([title, NOTICE, *parts]) + "\n"


if __name__ == "__main__":
    for path, text in pages():
        path.write_text(text, encoding="utf-8")
