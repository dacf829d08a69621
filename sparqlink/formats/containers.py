"""From a path to a file's bytes: through a pipe, and out of gzip, bzip2, xz or zip."""

import io
import os
import zlib
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import BinaryIO, cast

from sparqlink.errors import LimitError, SparqlinkError

_ANY_SIZE, _MOST_PACKED = 200_000_000, 100
"""A packed file may unpack to the first number of bytes, or to the second times its own size if that is more."""
COMPRESSIONS = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}
_ZIP = b"PK\x03\x04"
_MAGIC = {b"\x1f\x8b": "gzip", b"\xfd7zXZ\0": "lzma"} | {b"BZh%d1AY&SY" % level: "bz2" for level in range(1, 10)}
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an Excel 97 or password-protected workbook: save it as plain xlsx or as CSV",
    b"ARROW1\0\0": "an Arrow or Feather file: save it as Parquet, or load it as a data frame",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard: unpack it first, or use gzip, bzip2 or xz",
    b"%PDF-": "a PDF document, not data",
}


def read_bytes(path: str | os.PathLike[str], limit: int | None = None) -> bytes:
    """Read the unpacked content of a file or pipe. The first bytes decide how to unpack, not the name."""
    with _open(path) as file:
        content = file.read()
    for magic, what in _UNREADABLE.items():
        if content.startswith(magic):
            raise SparqlinkError(f"{path} is {what}")
    module = next((module for magic, module in _MAGIC.items() if content.startswith(magic)), None)
    if module is None and not is_workbook(content):
        return content
    from lzma import LZMAError
    from zipfile import BadZipFile

    usual = max(_ANY_SIZE, _MOST_PACKED * len(content))
    limit = limit or usual
    try:
        packed = io.BytesIO(content)
        member = import_module(module).open(packed) if module else _zip_member(packed, path, usual)
        content = content if member is None else member.read(limit + 1)
    except (EOFError, zlib.error, LZMAError, BadZipFile, OSError) as error:
        raise SparqlinkError(f"{path} is damaged or cut short: {error}") from None
    if len(content) > limit:
        raise _too_large(path, limit)
    return content


def is_workbook(content: bytes) -> bool:
    return content.startswith(_ZIP)


def is_parquet(content: bytes) -> bool:
    return content.startswith(b"PAR1\x15")


def plain_name(path: str | os.PathLike[str]) -> Path:
    """The path less the extension of its compression."""
    path = Path(path)
    return path.with_suffix("") if path.suffix.lower() in (*COMPRESSIONS, ".zip") else path


def missing_file(path: str | os.PathLike[str]) -> SparqlinkError:
    """The error for a path that leads to no file, with the name that was probably meant."""
    from difflib import get_close_matches

    if str(path).startswith(("http:/", "https:/")):
        return SparqlinkError(f"cannot read {path}: download the file first, and give its path")
    path, names = Path(path), {}
    with suppress(OSError, ValueError):
        names = {each.name.lower(): each for each in path.parent.iterdir() if not each.is_dir()}
    wanted = path.name.lower()
    close = get_close_matches(wanted, names, 1, 0.75) or sorted(name for name in names if name.startswith(wanted))
    return SparqlinkError(f"there is no file {path}" + (f": did you mean {str(names[close[0]])!r}?" if close else ""))


def _open(path: str | os.PathLike[str]) -> BinaryIO:
    try:
        return Path(path).open("rb")
    except FileNotFoundError:
        raise missing_file(path) from None
    except (OSError, ValueError) as error:
        raise SparqlinkError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None


def _too_large(path: str | os.PathLike[str], limit: int) -> LimitError:
    return LimitError(f"{path} unpacks to more than {limit:,} bytes: if that is meant, unpack it first")


def _zip_member(file: BinaryIO, path: str | os.PathLike[str], limit: int) -> BinaryIO | None:
    """Open the one file of an archive. A workbook is an archive too, and stays packed."""
    from zipfile import BadZipFile, ZipFile

    try:
        archive = ZipFile(file)
    except (NotImplementedError, ValueError) as error:  # a version or a name that no sound archive has
        raise BadZipFile(error) from None
    names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX/")]
    if sum(member.file_size for member in archive.infolist()) > limit:
        raise _too_large(path, limit)
    if "[Content_Types].xml" in names:
        return None
    if "content.xml" in names and "mimetype" in names:
        raise SparqlinkError(f"{path} is an OpenDocument file: save it as xlsx or CSV")
    if len(names) != 1:
        raise SparqlinkError(f"{path} is an archive of {len(names)} files: unpack it, and load the ones you need")
    try:
        return cast(BinaryIO, archive.open(names[0]))
    except RuntimeError as error:  # a password, or a rare compression
        raise SparqlinkError(f"cannot unpack {path}: {error}") from None
