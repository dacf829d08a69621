"""Turn bytes into text. This is the one place that decides a file's encoding."""

import json
import os
import re
from typing import NamedTuple

from sparqlink.formats.containers import read_bytes
from sparqlink.formats.notes import Notes

_WESTERN = "cp1252"
_CODE_PAGES = (
    *(_WESTERN, "cp1250", "iso8859-2", "cp1251", "koi8-r", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "euc-jp", "gb18030", "big5", "cp949", "cp850", "mac-roman"),
)
_LEAD = 1.2
"""chardet must be so many times as sure of another code page as of Windows-1252, or it would read Zoë as Zoė."""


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
    """Read Unicode, or else the given encoding, or else the code page that chardet finds."""
    unicode = json.detect_encoding(content)  # which tells UTF-8, UTF-16 and UTF-32 apart by their first bytes
    mend = "save it as UTF-8" + ", or set the option encoding (cp1252, cp1250, shift_jis, ...)" * notes.has_options
    for name in (unicode, encoding) if encoding or unicode == "utf-8" else (unicode,):
        try:
            text = content.decode(name := name or _code_page(content, mend, notes))
        except UnicodeError:
            continue
        return Text(content if name == "utf-8" else text.encode(), name, name == encoding != unicode)
    raise notes.error(f"this is not text in UTF-8, UTF-16 or {encoding or 'a usual code page'}: {mend}")


def _code_page(content: bytes, mend: str, notes: Notes) -> str:
    """Ask chardet about the first line and those that are not ASCII. Refuse a file that leaves the answer open."""
    from chardet import detect_all

    lines = [(number, line) for number, line in enumerate(content.splitlines(), 1) if number == 1 or not line.isascii()]
    sample = b"\n".join(line for _, line in lines[:2000]).translate(None, b"\0\x1a")
    signs = re.findall(r"[^\0-\x7f]", sample.decode(errors="replace"))
    if 2 * signs.count("\ufffd") <= len(signs):
        faulty = (number for number, line in lines if line.decode(errors="ignore").encode() != line)
        raise notes.error("the file is UTF-8, but for bytes in another encoding: mend them", next(faulty, None))
    odds: dict[str, float] = {}
    for text in {sample, sample.decode("latin-1").lower().encode("latin-1")}:  # it takes MÜLLER for Arabic
        for each in detect_all(text, ignore_threshold=True, include_encodings=_CODE_PAGES, compat_names=False):
            if (name := each["encoding"]) and "\ufffd" not in sample.decode(name, "replace"):
                odds[name] = max(odds.get(name, 0), each["confidence"])
    doubt = 1 / len(signs)  # a few letters prove little
    best = max(sorted(odds), key=lambda name: odds[name] * (_LEAD + doubt if name == _WESTERN else 1), default="ascii")

    if odds and sample.decode(best) == sample.decode(_WESTERN, "replace"):
        best = _WESTERN
    number, line = next(each for each in lines if not each[1].isascii())

    def example(name: str) -> str:
        return repr([*re.findall(r"\w{0,20}[^\0-\x7f]\w{0,20}", line.decode(name, "replace")), ""][0])

    if best != _WESTERN and odds.get(best, 0) < (_LEAD + 2 * doubt) * odds.get(_WESTERN, 0):
        readings = f"{example(best)} in {best}, or {example(_WESTERN)} in {_WESTERN}"
        raise notes.error(f"the file is not UTF-8, and may say {readings}: {mend}", number)
    if odds:
        found = f"{best.replace('cp125', 'Windows-125')}, giving {example(best)} on line {number}"
        notes.warn(f"the file is not UTF-8, so it was read as {found}; if that is wrong, {mend}")
    return best
