"""Where an export goes, and in which format."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import BinaryIO

from sparqlink.errors import SparqlinkError
from sparqlink.formats.atomic import replace_atomically
from sparqlink.formats.containers import COMPRESSIONS, plain_name
from sparqlink.formats.recognition import format_name, format_of_extension

Destination = str | os.PathLike[str] | BinaryIO


def choose_format(file: object, format: str | None, known: tuple[str, ...]) -> str:
    """The one that is named, else that of the extension, else the first of those that are known."""
    if format is not None:
        return format_name(format, known)
    if not isinstance(file, str | os.PathLike) or not plain_name(file).suffix:
        return known[0]
    sssom = "sssom" in known and plain_name(file).name.lower().endswith(".sssom.tsv")
    is_json = "json" in known and plain_name(file).suffix.lower() == ".json"
    named = "sssom" if sssom else "json" if is_json else format_of_extension(file)
    if named is None or named not in known:
        found = "names no format" + " that this export can have" * bool(named)
        raise SparqlinkError(f"the extension of {file} {found}: give one of {', '.join(known)}")
    return named


@contextmanager
def opened(file: Destination) -> Iterator[BinaryIO]:
    """A path is compressed as its extension says, and replaced only when the block ends without an error."""
    if not isinstance(file, str | os.PathLike):
        if hasattr(file, "encoding") or not hasattr(file, "write"):
            raise SparqlinkError('export needs a path, or a file that is open in binary mode ("wb")')
        yield file
        return
    if Path(file).suffix.lower() == ".zip":
        raise SparqlinkError(f"cannot write a zip archive: end the name with one of {', '.join(COMPRESSIONS)}")
    with replace_atomically(file) as output:
        if (module := COMPRESSIONS.get(Path(file).suffix.lower())) is None:
            yield output
            return
        packer = import_module(module)
        # gzip would record the name of the draft, and the time.
        with packer.GzipFile("", "wb", 6, output, 0) if module == "gzip" else packer.open(output, "wb") as packed:
            yield packed
