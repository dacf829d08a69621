"""An input as a job declares it, in an [[input]] table."""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple, Self
from urllib.parse import urlsplit

from sparqlink.errors import SparqlinkError, suggest
from sparqlink.execute.frames import is_frame
from sparqlink.formats.names import named_node
from sparqlink.formats.options import ReadOptions
from sparqlink.formats.remote.endpoint import Endpoint
from sparqlink.prefixes import LINK

_FILE_KEYS = [option.name for option in fields(ReadOptions)]
_ENDPOINT_KEYS = [option.name for option in fields(Endpoint) if option.name != "url"]
_GUESSED_KEYS = {"threshold": "accept", "cron": "schedule", "path": "file", "url": "endpoint", "sparql": "query"}


class Copy(NamedTuple):
    """A copy of an input's file, and the reading options that give the same triples from it."""

    path: Path
    options: Mapping[str, Any]


@dataclass(frozen=True)
class Input:
    """A file, an endpoint or a data frame, and the graph that is kept in step with it."""

    graph: str
    file: str | None = None
    endpoint: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict, hash=False)
    """The table's other keys: those of Endpoint for an endpoint, and else of ReadOptions."""
    frame: Any = field(default=None, compare=False, repr=False)
    """A pandas or Polars DataFrame, which each run reads as it is then."""
    copy: Copy | None = field(default=None, compare=False, repr=False)
    """What is read in place of the file, when a command has handed the job to a server."""

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any]) -> Self:
        options = {key: value for key, value in keys.items() if value is not None}
        kinds = {"file": _FILE_KEYS, "endpoint": _ENDPOINT_KEYS, "frame": _FILE_KEYS}
        further = [key for kind in [kind for kind in kinds if kind in options] or kinds for key in kinds[kind]]
        check_keys(options, ["graph", *kinds, *further])
        if "graph" not in options:
            raise SparqlinkError('graph is missing: name the graph to fill, as in graph = "urn:places"')
        graph, file, endpoint, frame = (options.pop(key, None) for key in ("graph", *kinds))
        return cls(graph, file, endpoint, options, frame)

    def __post_init__(self) -> None:
        object.__setattr__(self, "graph", writable_graph(self.graph))
        if is_frame(self.file) and self.frame is None:
            vars(self).update(file=None, frame=self.file)
        if sum(source is not None for source in (self.file, self.endpoint, self.frame)) != 1:
            raise SparqlinkError("give either file or endpoint, or in Python a frame")
        if self.endpoint is not None:
            self.remote()
            return
        ReadOptions.from_keywords(self.options)
        if self.frame is not None:
            if not is_frame(self.frame):
                raise SparqlinkError(
                    f"frame must be a pandas or Polars DataFrame or an Arrow table, not a {type(self.frame).__name__}"
                )
            return
        if not isinstance(self.file, str | os.PathLike) or "\0" in str(self.file):
            raise SparqlinkError(f"file must be one path, not {self.file!r}: give each file an [[input]] of its own")
        object.__setattr__(self, "file", os.fspath(self.file))
        if "://" in str(self.file):
            raise SparqlinkError("file must be a path on this machine: download it, or give a SPARQL endpoint")

    @property
    def name(self) -> str:
        """What the catalog calls the source: without the folder, or the credentials and parameters of an address."""
        if self.frame is not None:
            return "a data frame"
        if self.file is not None:
            return PureWindowsPath(self.file).name
        address = urlsplit(str(self.endpoint))
        return f"{address.scheme}://{address.netloc.rpartition('@')[2]}{address.path}"

    def remote(self) -> Endpoint:
        if "query" not in self.options:
            raise SparqlinkError("query is missing: an endpoint needs a CONSTRUCT or SELECT query")
        return Endpoint(str(self.endpoint), **self.options)

    def to_keys(self) -> dict[str, Any]:
        if self.frame is not None:
            raise SparqlinkError(f"a job file cannot hold the frame for <{self.graph}>: save it, and give that as file")
        place = {"endpoint": self.endpoint} if self.file is None else {"file": self.file}
        return {**place, "graph": self.graph, **self.options}


def locate(folder: Path, name: str | os.PathLike[str]) -> Path:
    """The file that a job in `folder` names. A job written on Windows may have backslashes in its paths."""
    written = folder / name
    return written if os.path.lexists(written) else folder / os.fspath(name).replace("\\", "/")


def writable_graph(text: Any) -> str:
    graph = named_node(text, "graph").value
    if graph.startswith(LINK):
        raise SparqlinkError(f"graph: IRIs that begin with {LINK} are sparqlink's own, so choose another")
    return graph


def check_keys(given: Collection[str], known: Collection[str]) -> None:
    for key in given:
        if key not in known:
            meant = _GUESSED_KEYS.get(key.lower(), "")
            raise SparqlinkError(f"there is no key {key!r}: {suggest(meant if meant in known else key.lower(), known)}")
