"""Turn bytes into text. This is the one place that decides a file's encoding."""

import os
import re
from typing import NamedTuple

from sparqlink.formats.containers import read_bytes
from sparqlink.formats.notes import Notes

_WESTERN = "cp1252"
_USUAL = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", _WESTERN)
"""Other code pages must be named. Given the choice, chardet misreads one in twelve lists of mixed Western names."""
_SAMPLE = 1 << 17
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]|[a-z][\xa3\xa5\xaf\xb3\xb9\xbe\xbf][a-z]")
"""A word in another script, a letter in UTF-8, or a Central European letter that would put a sign into a word."""


class Text(NamedTuple):
    """A file's text in UTF-8, without a byte-order mark, and the encoding in which it was saved."""

    utf8: bytes
    encoding: str = "utf-8"
    was_named: bool = False
    """Whether that is the code page which an option or the file itself has named."""

    @property
    def head(self) -> str:
        return self.utf8[: 1 << 16].decode(errors="ignore")


def read_text(path: str | os.PathLike[str]) -> str:
    """Read a query, job or configuration in whatever encoding it was saved, with "\\n" for every line end."""
    return decode_text(read_bytes(path), str(path))


def decode_text(content: bytes, source: str) -> str:
    return re.sub("\r\n?", "\n", decode(content, Notes(source, has_options=False)).utf8.decode()).removesuffix("\x1a")


def decode(content: bytes, notes: Notes, encoding: str | None = None) -> Text:
    """Read Unicode, or else the given encoding, which by default is Windows-1252."""
    from chardet import detect

    first = None if content.isascii() else re.search(rb"[\x80-\xff]", content)
    start = first.start() & -_SAMPLE if first else 0  # all before that is ASCII, and slow to look at
    sample = content[start : start + 3 * _SAMPLE]
    found = detect(sample, include_encodings=_USUAL, max_bytes=2 * _SAMPLE, compat_names=False)["encoding"] or ""
    name = found if found.startswith("utf") else encoding or found.replace("ascii", "utf-8") or _WESTERN
    mend = "save it as UTF-8" + ", or set the option encoding (cp1252, cp1250, shift_jis, ...)" * notes.has_options
    refusal = f"this is not text in UTF-8, UTF-16 or {encoding or 'Windows-1252'}: {mend}"
    try:
        text = content.decode(name)
    except UnicodeDecodeError as error:
        raise notes.error(refusal, content.count(b"\n", 0, error.start) + 1) from None
    if name == _WESTERN and not encoding and (word := re.search(r"\w{0,20}[^\0-\x7f]\w{0,20}", text)):
        if other := _NOT_WESTERN.search(content):
            raise notes.error(refusal, content.count(b"\n", 0, other.start()) + 1)
        example = f"giving {word[0]!r} on line {text.count(chr(10), 0, word.start()) + 1}"
        notes.warn(f"the file is not UTF-8, so it was read as Windows-1252, {example}; if that is wrong, {mend}")
    return Text(content if name == "utf-8" else text.encode(), name, name == encoding and not found.startswith("utf"))
