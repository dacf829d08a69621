"""Turn bytes into text. This is the one place that decides a file's encoding."""

import os
import re
from typing import NamedTuple

from sparqlink.formats.containers import read_bytes
from sparqlink.formats.notes import Notes

_WESTERN = "cp1252"
_MOST_CHAOS = 0.3
"""Text in another script, read as Windows-1252, gets more than this from charset-normalizer's measure of mess."""


class Text(NamedTuple):
    """A file's text in UTF-8, without a byte-order mark, and the encoding in which it was saved."""

    utf8: bytes
    encoding: str = "utf_8"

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
    from charset_normalizer import from_bytes

    wide, narrow = ["utf_16_le", "utf_16_be"], ["utf_8", encoding or _WESTERN]
    allowed = ["utf_16", "utf_32", *(wide if b"\0" in content[:2] else narrow)]
    readings = from_bytes(content, cp_isolation=allowed, threshold=float("inf"), preemptive_behaviour=False)
    found = min(readings, key=lambda each: not each.encoding.startswith("utf"), default=None)
    mend = "save it as UTF-8" + ", or set the option encoding (cp1250, cp1251, shift_jis, ...)" * notes.has_options
    guessed = found is not None and found.encoding == _WESTERN and not encoding
    if found is None or (guessed and found.chaos > _MOST_CHAOS):
        raise notes.error(f"this is not text in UTF-8, UTF-16 or {encoding or 'Windows-1252'}: {mend}")
    if guessed and (word := re.search(r"\w{0,20}[^\0-\x7f]\w{0,20}", text := str(found))):
        example = f"giving {word[0]!r} on line {text.count(chr(10), 0, word.start()) + 1}"
        notes.warn(f"the file is not UTF-8, so it was read as Windows-1252, {example}; if that is wrong, {mend}")
    utf8 = content if found.encoding == "utf_8" else str(found).encode()
    return Text(utf8.removeprefix("\ufeff".encode()), found.encoding)
