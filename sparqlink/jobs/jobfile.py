"""Job files: reading their TOML with advice on mistakes, and writing it with comments."""

import os
import re
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from sparqlink.errors import SparqlinkError
from sparqlink.jobs.inputs.declaration import check_keys

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f]")


def read_keys(text: str, job_keys: Collection[str]) -> dict[str, Any]:
    try:
        keys = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise SparqlinkError(f"this is not valid TOML: {error}{_advice(text, str(error))}") from None
    declared = keys.get("input")
    tables = [table for table in declared if isinstance(table, dict)] if isinstance(declared, list) else []
    for table in tables:
        own = {"graph", "query"} if "endpoint" in table else {"graph"}
        if strayed := [key for key in table if key in job_keys and key not in own]:
            raise SparqlinkError(f"{strayed[0]} stands below [[input]], so it is part of that: move it above")
        _check_path("file", table.get("file"))
    _check_path("query_file", keys.get("query_file"))
    check_keys(keys, job_keys)
    if "graph" not in keys:
        raise SparqlinkError('graph is missing: name the graph for the links, as in graph = "urn:links:places"')
    return keys


def write_keys(keys: Mapping[str, Any], inputs: list[dict[str, Any]], comments: Mapping[str, str]) -> str:
    """The text of a job file, with the query last of the keys. A key whose value is None has only its comment."""
    lines = [*_comment(comments[""]), ""] if comments.get("") else []
    for key, value in sorted(keys.items(), key=lambda item: item[0] == "query"):
        if key == "query" and lines:
            lines.append("")
        lines += _comment(comments.get(key, ""))
        if value is not None:
            lines.append(_assignment(key, value))
    for number, table in enumerate(inputs):
        lines += ["", *_comment("" if number else comments.get("input", "")), "[[input]]"]
        lines += [_assignment(key, value) for key, value in table.items()]
    return "\n".join(lines) + "\n"


def path_from(folder: Path, file: Path) -> str:
    """How a job in `folder` names a file: absolute where they share only the root, as no move would keep both."""
    file, folder = file.resolve(), folder.resolve()
    return Path(os.path.relpath(file, folder) if folder.parts[:2] == file.parts[:2] else file).as_posix()


def _advice(text: str, message: str) -> str:
    place = re.search(r"line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
    if "\\" in line:
        return f": a backslash needs 'single quotes' around its text, in {line}"
    if "\u00a0" in line:
        return f": replace the non-breaking space in {line!r} by a plain one"
    if re.search("[“”‘’]", line):
        return f": use straight quotes in {line}"
    if message.startswith("Invalid value"):
        return f": text needs quotes, and true and false are in lower case, in {line}"
    return f": {line}" if line else ""


def _check_path(key: str, value: Any) -> None:
    r"""Between double quotes, "data\towns.csv" holds a tab."""
    if isinstance(value, str) and re.search(r"[\b\t\n\f\r]", value):
        raise SparqlinkError(f"{key}: a backslash in {value!r} was read as an escape: write / or use 'single quotes'")


def _comment(text: str) -> list[str]:
    return [f"# {_CONTROL.sub(' ', line)}".rstrip() for line in text.splitlines()]


def _assignment(key: str, value: Any) -> str:
    import tomlkit

    if isinstance(value, str) and "\n" in value and "'''" not in value and not _CONTROL.search(value):
        return f"{key} = '''\n{value}'''"  # in single quotes, a query's backslashes and double quotes stay as they are
    if isinstance(value, Mapping):
        value, entries = tomlkit.inline_table(), value
        value.update({name: os.fspath(each) if isinstance(each, Path) else each for name, each in entries.items()})
    return tomlkit.dumps({key: value}).removesuffix("\n")
