"""pandas and Polars, neither of which is imported unless a caller uses it."""

import sys
from importlib import import_module
from typing import Any

from sparqlink.errors import SparqlinkError

_LIBRARIES = ("pandas", "polars")


def library_of(source: object) -> str | None:
    """The name of a data frame's library, or None for anything else."""
    imported = (name for name in _LIBRARIES if name in sys.modules)
    return next((name for name in imported if isinstance(source, sys.modules[name].DataFrame)), None)


def is_frame(source: object) -> bool:
    """Tell whether this is a data frame or an Arrow table."""
    return library_of(source) is not None or (
        "pyarrow" in sys.modules and isinstance(source, sys.modules["pyarrow"].Table)
    )


def index_labels(side: Any) -> Any:
    """The index of a pandas series or frame, or None for anything else."""
    return side.index.to_flat_index() if hasattr(side, "iloc") else None


def import_library(library: str) -> Any:
    if library not in _LIBRARIES:
        raise SparqlinkError(f'a frame\'s library is "pandas" or "polars", not {library!r}')
    try:
        return import_module(library)
    except ImportError:
        raise SparqlinkError(f"{library} is not installed: pip install {library}") from None


def with_index_as_columns(frame: Any) -> Any:
    """A frame in which a named index of pandas has become its first columns."""
    named = hasattr(frame, "iloc") and any(name is not None and name not in frame.columns for name in frame.index.names)
    return frame.reset_index(allow_duplicates=True) if named else frame
