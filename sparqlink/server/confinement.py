"""What a job or a reading option that came over HTTP may name: no other file, no variable, no unlisted host."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

from sparqlink.formats.options import ReadOptions
from sparqlink.jobs.inputs.declaration import Copy, check_keys
from sparqlink.jobs.job import Job
from sparqlink.jobs.jobfile import read_keys
from sparqlink.server.failures import RequestError
from sparqlink.server.permissions import check_fetches
from sparqlink.server.settings import Settings

FILES = "files"
"""The folder beside such a job, which holds all that it may read."""

# Keys are listed one by one, so that a key which is added to jobs later is refused until someone has judged it.
JOB_KEYS = (
    *("graph", "query", "predicate", "symmetric", "accept", "margin", "cardinality", "clusters", "large_cluster"),
    *("duplicate_free", "rounds", "schedule", "timezone", "input"),
)
FILE_KEYS = (
    *("format", "encoding", "base", "skip_bad_lines", "id", "types", "delimiter", "decimal", "date_format"),
    *("header_line", "sheet", "split", "contexts", "quotes", "totals", "id_values"),
)
ENDPOINT_KEYS = ("query", "page_size", "timeout", "retries", "user_agent", "skip_bad_lines", "follow_redirects")
REFUSED_KEYS = {
    "query_file": "may read no file of the server's machine: put the text in `query`",
    "token_env": "may read no environment variable: give its file to `sparqlink serve` instead",
    "login_env": "may read no environment variable: give its file to `sparqlink serve` instead",
}


def confined_job(text: str, folder: Path, settings: Settings, copies: Sequence[Copy | None] | None = None) -> Job:
    """Make the job of a job file's text. Nothing that it names is opened before it has been checked.

    With `copies`, one for each input, it reads those and never its own files, which may then lie anywhere.
    """
    keys = read_keys(text, (*JOB_KEYS, "query_file"))
    _check_keys(keys, JOB_KEYS)
    for table in keys["input"] if isinstance(keys.get("input"), list) else ():
        if isinstance(table, dict) and "endpoint" in table:
            _check_keys(table, ("graph", "endpoint", *ENDPOINT_KEYS))
            table["follow_redirects"] = False  # which could lead to any host
    job = Job(**keys, folder=folder)
    if copies is not None:
        if [bool(source.file) for source in job.input] != list(map(bool, copies)):
            raise RequestError(400, "there must be a copy of each of the job's files")
        keys["input"] = [replace(source, copy=copy) for source, copy in zip(job.input, copies, strict=True)]
        job = Job(**keys, folder=folder)
    check_fetches(settings, job.outline.fetches)
    for source in (source for source in job.input if source.copy is None):
        if source.file is None:
            check_fetches(settings, [source.endpoint])
        elif not source.file.startswith(f"{FILES}/"):
            raise _outside(source.file)
        else:
            check_options(file_within(folder, source.file), source.options)
    return job


def confined_copy(folder: Path, sent: Any) -> Copy:
    """Check the copy of a file that a command says it has left in its handover folder."""
    if not (isinstance(sent, dict) and isinstance(sent.get("options"), dict)):
        raise RequestError(400, "a copy has a `file` and `options`")
    check_options(file := file_within(folder, str(sent.get("file"))), sent["options"])
    return Copy(file, sent["options"])


def check_options(file: Path, options: Mapping[str, Any]) -> None:
    """Raise unless a file can be read with these options without opening any but those beside it."""
    _check_keys(options, FILE_KEYS)
    for name in ReadOptions.from_keywords(options).contexts.values():
        file_within(file.parent, name)  # one that is missing would be looked for in the working directory


def file_within(folder: Path, name: str) -> Path:
    """An existing file below a folder, reached through no `..` and no symbolic link."""
    parts = PurePosixPath(name).parts
    if not parts or name.startswith("/") or ".." in parts or any(sign in name for sign in "\\:\0"):
        raise _outside(name)
    file = folder.joinpath(*parts)
    try:
        if file.resolve() != folder.resolve().joinpath(*parts):
            raise _outside(name)
        found = file.is_file()
    except (OSError, RuntimeError):  # a name that is too long, or a loop of links
        found = False
    if not found:
        raise RequestError(404, f"no file {name!r} has been uploaded")
    return file


def _check_keys(given: Mapping[str, Any], allowed: tuple[str, ...]) -> None:
    for key in given.keys() & REFUSED_KEYS:
        raise RequestError(403, f"{key}: a job that is sent to a server {REFUSED_KEYS[key]}")
    check_keys(given, allowed)


def _outside(name: str) -> RequestError:
    mend = f'upload it, and name it like "{FILES}/a.csv" (a context like "context.json")'
    return RequestError(403, f"what is sent to a server may read only uploaded files, not {name!r}: {mend}")
