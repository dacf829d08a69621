"""Write the pages of docs/reference/ from the code: `make reference`. A test fails while they are out of date."""

import argparse
import dataclasses
import inspect
import json
import re
import tomllib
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
    "link-graphs": "review decide changes",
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


def table(header, rows):
    lines = ["| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def guide(name):
    for page, names in GUIDES.items():
        if name in names.split():
            title = (FOLDER.parent / f"{page}.md").read_text(encoding="utf-8").partition("\n")[0]
            return f"See [{title.removeprefix('# ')}](../{page}.md)."
    return ""


def prose(text):
    """Outside code, Markdown would take <urn:a> for a tag and * for emphasis."""
    return re.sub(r"`[^`]*`|[<*]", lambda found: {"<": "&lt;", "*": r"\*"}.get(found[0], found[0]), text)


def signature(name, function):
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    plain = inspect.Signature([each.replace(annotation=each.empty) for each in parameters])
    if len(line := f"{name}{plain}") > 88:
        line = f"{name}(\n    " + re.sub(r"(.{1,83},) ", "\\1\n    ", f"{str(plain)[1:-1]}, ").rstrip() + "\n)"
    return f"<!-- not run -->\n```python\n{line}\n```"


def described(heading, name, function):
    yield f"{heading} `{name}`"
    yield signature(name, function)
    yield prose(inspect.getdoc(function) or "")
    yield guide(name.rpartition(".")[2])


def results():
    """The attributes that tests/surface.txt promises, by class."""
    surface = (FOLDER.parents[1] / "tests" / "surface.txt").read_text(encoding="utf-8")
    attributes = {}
    for kind, name in re.findall(r"^([A-Z]\w+)\.(\w+)$", surface, re.MULTILINE):
        attributes.setdefault(kind, []).append(f"`{name}`")
    return [(f"`{kind}`", ", ".join(names)) for kind, names in attributes.items()]


def python():
    yield "# Python interface"
    yield "Import these names from `sparqlink`, and the errors from `sparqlink.errors`. Other modules are private."
    yield from described("##", "LinkStore", LinkStore)
    for name in vars(LinkStore):
        if not name.startswith("_"):
            yield from described("###", f"LinkStore.{name}", getattr(LinkStore, name))
    yield from described("##", "Job", Job)
    yield from described("###", "Job.from_file", Job.from_file)
    for name in sparqlink.__all__:
        if inspect.isfunction(function := getattr(sparqlink, name)):
            yield from described("##", name, function)
    yield "## Results"
    yield "You may rely on these attributes and methods of the objects that the calls above return."
    yield table(("Class", "Attributes"), results())
    yield "## Errors"
    kinds = [kind for kind in vars(errors).values() if isinstance(kind, type) and issubclass(kind, Exception)]
    rows = [(f"`{kind.__name__}`", f"`{kind.__base__.__name__}`", kind.__doc__) for kind in kinds]
    yield table(("Class", "Derives from", "Meaning"), rows)
    yield "## `PREFIXES`"
    yield "Every query may use these prefixes without declaring them."
    yield table(("Prefix", "IRI"), [(f"`{prefix}:`", f"`{iri}`") for prefix, iri in sparqlink.PREFIXES.items()])


def argument(parser, action):
    formatter = parser._get_formatter()
    value = formatter._format_args(action, action.dest.upper() if action.option_strings else action.dest)
    spelling = f"{', '.join(action.option_strings)} {value if action.nargs != 0 else ''}".strip()
    return f"`{spelling}`", prose(formatter._expand_help(action) if action.help else "")


def commands():
    yield "# Commands"
    yield "`sparqlink COMMAND --help` prints the same text, and `sparqlink --version` names the release."
    yield table(("Command", "Purpose"), [(f"[`{name}`](#sparqlink-{name})", text) for name, text in COMMANDS.items()])
    for name, summary in COMMANDS.items():
        parser = argparse.ArgumentParser(f"sparqlink {name}", add_help=False)
        import_module(f"sparqlink.cli.{name.replace('-', '_')}").configure(parser)
        yield f"## `sparqlink {name}`"
        yield f"{summary[0].upper()}{summary[1:]}. {guide(name)}".strip()
        actions = sorted(parser._actions, key=lambda action: bool(action.option_strings))
        rows = [argument(parser, action) for action in actions if action.help != argparse.SUPPRESS]
        yield table(("Argument", "Meaning"), rows)


def keys(section, defaults):
    meanings = MEANINGS[section]
    if differing := meanings.keys() ^ defaults.keys():
        raise SystemExit(f"[{section}] of docs/tools/keys.toml and the code disagree on {sorted(differing)}")
    shown = {key: f"`{json.dumps(value)}`" for key, value in defaults.items() if isinstance(value, int | float | str)}
    rows = [(f"`{key}`", shown.get(key, ""), " ".join(text.split())) for key, text in meanings.items()]
    return table(("Key", "Default", "Meaning"), rows)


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
