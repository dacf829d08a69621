"""The files that have been uploaded to a server, which saved jobs may read."""

import os
import re
import tempfile
import threading
from collections.abc import Iterable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from sparqlink.execution import Execution
from sparqlink.formats.atomic import replace_atomically
from sparqlink.formats.options import ReadOptions
from sparqlink.jobs.inputs.declaration import Input
from sparqlink.server.confinement import FILES, check_options, file_within
from sparqlink.server.failures import RequestError
from sparqlink.server.uploads import try_file, unpacked_size

_NAME = re.compile(r'(?![. ])[^\x00-\x1f\x7f/\\:*?"<>|]+(?<![. ])')
"""One that every system's files can have."""
_LONGEST_NAME = 200


class Upload(NamedTuple):
    """An uploaded file, and options with which it is safe to read."""

    path: Path
    options: Mapping[str, Any]


class UploadedFiles:
    """The folder `files` beside the saved jobs."""

    def __init__(self, jobs_folder: Path, max_body: int) -> None:
        self._folder, self._max_body = jobs_folder / FILES, max_body
        self._verdict = lru_cache(1000)(lambda *_: threading.Event())
        """Is set once a version of a file has passed its trial with some options."""

    def names(self) -> list[str]:
        files = self._folder.glob("*")
        return sorted(file.name for file in files if _NAME.fullmatch(file.name) and not file.is_symlink())

    def path(self, name: str) -> Path:
        """Of a file that exists. Read it only after `checked`."""
        return file_within(self._folder.parent, f"{FILES}/{_plain(name)}")

    def checked(self, name: str, options: Mapping[str, Any], execution: Execution, graph: str | None = None) -> Upload:
        """A file that has been read whole with these options, in a child process and within the limits."""
        check_options(file := self.path(name), options)
        read = [file, *(file.parent / each for each in ReadOptions.from_keywords(options).contexts.values())]
        versions = [(stat.st_ino, stat.st_mtime_ns, stat.st_size) for stat in map(os.stat, read)]
        passed = self._verdict(name, graph, repr((options, versions)))
        if not passed.is_set():
            try_file(file, graph, options, self._max_body, execution)
            passed.set()
        return Upload(file, options)

    def save(self, name: str, content: bytes, readers: Iterable[Input], execution: Execution) -> None:
        """Add or replace a file. One that the inputs in `readers` could not read is refused, and the old one stays."""
        target = self._folder / _plain(name)
        self._folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".", dir=self._folder) as folder:
            with replace_atomically(draft := Path(folder, name)) as file:
                file.write(content)
            unpacked_size(draft, self._max_body)
            for source in readers:
                for other in names_read(source):
                    if not Path(folder, other).exists():
                        Path(folder, other).write_bytes(self.path(other).read_bytes())
                try_file(Path(folder, names_read(source)[0]), source.graph, source.options, self._max_body, execution)
            draft.replace(target)


def names_read(source: Input) -> list[str]:
    """The uploaded files that an input of a saved job reads: its own, then its JSON-LD contexts."""
    if source.file is None:
        return []
    return [
        _plain(name) for name in (source.file.removeprefix(f"{FILES}/"), *source.options.get("contexts", {}).values())
    ]


def _plain(name: str) -> str:
    if not _NAME.fullmatch(name) or len(name.encode()) > _LONGEST_NAME:
        rule = f'at most {_LONGEST_NAME} bytes, none of / \\ : * ? " < > |, and no dot or space at either end'
        raise RequestError(400, f"{name[:_LONGEST_NAME]!r} cannot be the name of a file: it may have {rule}")
    return name
