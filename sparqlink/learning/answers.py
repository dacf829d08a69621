"""A file that keeps people's answers from one learning to the next. It is a truth file too."""

import csv
import io
import os
from collections.abc import Callable, Hashable
from pathlib import Path

from sparqlink.errors import SparqlinkError
from sparqlink.formats.decoding import read_text
from sparqlink.formats.truth import Link

Ask = Callable[[str, str], bool | None]
"""Tells whether a source and a target are one thing, or gives None. It raises EOFError to end the questions."""

_HEADER = ["source", "target", "decision"]
_WORDS = {True: "yes", False: "no", None: "unsure"}


def read_answers(path: Path) -> dict[Link, bool | None]:
    """Give the answers in a file, or none if it does not exist yet. Of two on one pair, the later counts."""
    rows = list(csv.reader(io.StringIO(read_text(path), newline=""))) if path.exists() else []
    if rows and rows[0] != _HEADER:
        raise SparqlinkError(f"{path} is no file of answers, whose first line is {','.join(_HEADER)}: name another")
    verdicts = {word: verdict for verdict, word in _WORDS.items()}
    answers = {}
    for line, row in enumerate(rows[1:], 2):
        if len(row) == len(_HEADER) and (word := row[2].strip().lower()) in verdicts:
            answers[row[0], row[1]] = verdicts[word]
        elif any(row):
            raise SparqlinkError(f"{path}, line {line}: write two IRIs, and then yes, no or unsure")
    return answers


def keeping(ask: Ask, path: Path) -> Ask:
    """Each answer is on the disk before the next question comes. A file that cannot be written fails before any."""
    _append(path, [])

    def ask_and_keep(source: str, target: str) -> bool | None:
        answer = ask(source, target)
        if isinstance(answer, Hashable) and answer in _WORDS:
            _append(path, [[source, target, _WORDS[answer]]])
        return answer

    return ask_and_keep


def _append(path: Path, rows: list[list[str]]) -> None:
    try:
        before = path.read_bytes() if path.exists() else b""
        with path.open("a", encoding="utf-8", newline="") as file:
            opening = [_HEADER] if not before else [] if before.endswith(b"\n") else [[]]
            csv.writer(file, lineterminator="\n").writerows(opening + rows)
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise SparqlinkError(f"the answers cannot be kept in {path}: {error.strerror}") from None
