"""What the pages keep beside the saved jobs and uploaded files: readings, drafts, answers, and steps to undo."""

import hashlib
import json
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sparqlink.formats.atomic import replace_atomically
from sparqlink.server.calls import Call

_changing = threading.Lock()


class JsonFolder:
    """A JSON object for each name, in a folder of one kind."""

    def __init__(self, call: Call, kind: str) -> None:
        self._folder = call.service.jobs.folder / "workbench" / kind

    def read(self, name: str) -> dict[str, Any]:
        """Empty if there is none, or it is damaged."""
        try:
            note = json.loads(self._path(name).read_bytes())
        except (FileNotFoundError, ValueError):
            return {}
        return note if isinstance(note, dict) else {}

    def write(self, name: str, note: dict[str, Any]) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        with replace_atomically(self._path(name)) as file:
            file.write(json.dumps(note).encode())

    @contextmanager
    def changing(self, name: str) -> Iterator[dict[str, Any]]:
        """Give a note to change in place, to one request at a time. It is written unless the block raises."""
        with _changing:
            yield (note := self.read(name))
            self.write(name, note)

    def remove(self, name: str) -> None:
        self._path(name).unlink(missing_ok=True)

    def _path(self, name: str) -> Path:
        return self._folder / f"{hashlib.sha256(name.encode()).hexdigest()[:32]}.json"
