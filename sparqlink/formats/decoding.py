"""From bytes to text: the one place that decides a file's encoding."""

import codecs
import io
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO, Self, TextIO

from sparqlink.formats.containers import CHUNK, open_bytes
from sparqlink.formats.notes import Notes
from sparqlink.storage.streams import stream_of

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_XML_DECLARATION = re.compile(r"""\A\s*<\?xml[^>]*?encoding\s*=\s*["']([\w.-]+)["'][^>]*>""")
_STRAY_BYTES = "sparqlink.windows-1252"
_MIXED = "utf-8 with stray bytes"
# The five bytes that Windows-1252 leaves unassigned keep their Latin-1 meaning, as in a browser.
_WINDOWS_1252 = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))


def _read_as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return "".join(_WINDOWS_1252[byte] for byte in error.object[error.start : error.end]), error.end


codecs.register_error(_STRAY_BYTES, _read_as_windows_1252)


@dataclass(frozen=True)
class TextFile:
    """A file whose encoding is settled, to be read from its start any number of times, one at a time."""

    file: BinaryIO
    encoding: str

    @classmethod
    def of(cls, text: str) -> Self:
        return cls(io.BytesIO(text.encode()), "utf-8")

    def open(self, newline: str | None = "") -> TextIO:
        """The text, less any byte-order mark."""
        self.file.seek(0)
        encoding = "utf-8-sig" if self.encoding in ("utf-8", _MIXED) else self.encoding
        return io.TextIOWrapper(stream_of(iter(lambda: self.file.read(CHUNK), b"")), encoding, _STRAY_BYTES, newline)

    def head(self) -> str:
        with self.open() as text:
            return text.read(1 << 16)

    def utf8(self, newline: str | None = "") -> Iterator[bytes]:
        """The text as Oxigraph wants it: UTF-8, with no mark and no declaration of another encoding."""
        with self.open(newline) as text:
            yield _XML_DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), text.read(CHUNK)).encode()
            while chunk := text.read(CHUNK):
                yield chunk.encode()


def read_text(path: str | os.PathLike[str]) -> str:
    """A query, job or configuration in whatever encoding it was saved, with "\\n" for every line end."""
    with open_bytes(path) as file:
        return decode_text(file.read(), str(path))


def decode_text(content: bytes, source: str) -> str:
    file = io.BytesIO(content)
    only_in_comments = re.sub(rb"(?m)^[ \t]*#[^\r\n]*", b"", content).isascii() and b"\0" not in content
    decoded = TextFile(file, _MIXED) if only_in_comments else decode(file, Notes(source, has_options=False))
    return decoded.open(newline=None).read().lstrip("\ufeff").removesuffix("\x1a")


def decode(file: BinaryIO, notes: Notes, encoding: str | None = None) -> TextFile:
    """A byte-order mark decides, then the caller, then being valid UTF-8, then an XML declaration, then a guess."""
    mend = "save it as UTF-8" + ", or set the option encoding (cp1250, cp1251, shift_jis, ...)" * notes.has_options
    file.seek(0)
    head = file.read(4096)
    marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    stated = marked or (None if head.startswith(codecs.BOM_UTF8) else encoding) or _wide_encoding(head, notes)
    if stated in ("utf-16", "utf16") and not marked:
        stated = _wide_encoding(head, notes) or "utf-16-le"
    fault = _first_fault(file, stated or "utf-8")
    if fault is None:
        return TextFile(file, codecs.lookup(stated or "utf-8").name)
    if stated:
        raise notes.error(f"the text is not valid {stated}: {mend}", fault[0])
    declared = _declared_encoding(head)
    if declared and _first_fault(file, declared) is None:
        return TextFile(file, declared)
    return TextFile(file, _guess(file, *fault, mend, notes))


def _wide_encoding(head: bytes, notes: Notes) -> str | None:
    """UTF-16 without a mark shows by the zero in every other byte of its ASCII characters."""
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if even + odd <= max(len(head) // 50, 1):
        return None
    if min(even, odd) * 4 > max(even, odd):
        raise notes.error("this is not text, nor any other kind of file that can be read")
    return "utf-16-be" if even > odd else "utf-16-le"


def _declared_encoding(head: bytes) -> str | None:
    declaration = _XML_DECLARATION.match(head.decode("latin-1"))
    try:
        return codecs.lookup(declaration[1]).name if declaration else None
    except LookupError:
        return None


def _first_fault(file: BinaryIO, encoding: str) -> tuple[int, bytes] | None:
    """The line of the first byte that the encoding does not allow, and the word around it."""
    file.seek(0)
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    try:
        while chunk := file.read(CHUNK):
            line += decoder.decode(chunk).count("\n")
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        before, after = error.object[: error.start], error.object[error.start :]
        word = re.split(rb'[\s,;"]', before[-20:])[-1] + re.split(rb'[\s,;"]', after[:20])[0]
        return line + before.count(b"\n"), word
    return None


def _guess(file: BinaryIO, line: int, word: bytes, mend: str, notes: Notes) -> str:
    """Windows-1252 if the text looks western, where accented letters stand alone among plain ones."""
    file.seek(0)
    runs: list[bytes] = []
    while len(runs) < 10_000 and (chunk := file.read(CHUNK)):
        runs += re.findall(rb"[\x80-\xff]+", chunk)
    stray = [run for run in runs if "\ufffd" in run.decode("utf-8", "replace")]
    if sum(len(run) for run in stray if len(run) > 2) * 2 > sum(map(len, stray)):
        raise notes.error(f"the text is neither UTF-8 nor western European: {mend}", line)
    mixed = len(stray) * 2 <= len(runs)
    reading = f"{'those bytes were' if mixed else 'it was'} read as Windows-1252"
    example = word.decode("utf-8", _STRAY_BYTES) if mixed else word.decode("cp1252", _STRAY_BYTES)
    notes.warn(
        f"{'some bytes are' if mixed else 'the file is'} not UTF-8, so {reading}, giving {example!r} on line {line}; "
        f"if that is wrong, {mend}"
    )
    return _MIXED if mixed else "cp1252"
