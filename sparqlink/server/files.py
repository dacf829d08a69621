"""The files that have been uploaded to a server, which saved jobs may read."""

import re
import tempfile
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from sparqlink.execution import Execution
from sparqlink.formats.atomic import replace_atomically
from sparqlink.formats.loading import Source
from sparqlink.jobs.inputs.declaration import Input
from sparqlink.server.confinement import FILES, file_within
from sparqlink.server.failures import RequestError
from sparqlink.server.isolation.engine import ServedEngine
from sparqlink.server.uploads import Upload, check_unpacked_size, read_uploads

_NAME = re.compile(r'(?![. ])[^\x00-\x1f\x7f/\\:*?"<>|]+(?<![. ])')
"""One that every system's files can have."""
_LONGEST_NAME = 200
_MEMORY_A_BYTE = 20


class UploadedFiles:
    """The folder `files` beside the saved jobs."""

    def __init__(self, engine: ServedEngine, jobs_folder: Path, max_body: int) -> None:
        self._engine, self._folder, self._max_body = engine, jobs_folder / FILES, max_body

    def names(self) -> list[str]:
        files = self._folder.glob("*")
        return sorted(file.name for file in files if _NAME.fullmatch(file.name) and not file.is_symlink())

    def path(self, name: str) -> Path:
        """Find a file that exists. Only a query process may be the first to read it."""
        return file_within(self._folder.parent, f"{FILES}/{_plain(name)}")

    def upload(self, name: str, options: Mapping[str, Any]) -> Upload:
        return Upload(self.path(name), options, name)

    def read(self, upload: Upload, graph: str, execution: Execution, *, replacing: bool = False) -> Source:
        """Read a file for a graph in a query process, which may take more memory than a query if the file is large."""
        if execution.max_memory:
            execution = replace(
                execution, max_memory=execution.max_memory + _MEMORY_A_BYTE * upload.path.stat().st_size
            )
        return self._engine.isolated(read_uploads, execution, [upload], graph, replacing, self._max_body)[0]

    def save(self, name: str, content: bytes, readers: Iterable[Input], execution: Execution) -> None:
        """Add or replace a file. One that the inputs in `readers` could not read is refused, and the old one stays."""
        target = self._folder / _plain(name)
        self._folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".", dir=self._folder) as folder:
            with replace_atomically(draft := Path(folder, name)) as file:
                file.write(content)
            self._engine.apart(partial(check_unpacked_size, draft, self._max_body), execution)
            for source in readers:
                for other in names_read(source):
                    if not Path(folder, other).exists():
                        Path(folder, other).write_bytes(self.path(other).read_bytes())
                own = names_read(source)[0]
                self.read(Upload(Path(folder, own), source.options, own), source.graph, execution)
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
