"""`link` and `dedupe`: from tables to their rows with matches in one call. Each is the learner, a job and an export."""

import os
import warnings
from collections.abc import Mapping
from importlib.util import find_spec
from typing import Any

from sparqlink.errors import SparqlinkError, SparqlinkWarning
from sparqlink.execute.frames import is_frame, library_of
from sparqlink.jobs.job import Job
from sparqlink.learning.answers import Ask
from sparqlink.learning.steering import Columns
from sparqlink.linking.linkage import Linkage
from sparqlink.linking.rows import entity_rows, matched_rows, merged_rows


def link(
    left: Any,
    right: Any,
    *,
    on: Columns = None,
    ignore: Columns = None,
    ask: Ask | None = None,
    save: str | os.PathLike[str] | None = None,
    rule: str | os.PathLike[str] | Job | None = None,
    **read_options: Any,
) -> Any:
    """Give the rows of `left`, each with its match in `right`. Each side is a data frame, an Arrow table or a path.

    A frame comes back as the same kind of frame, with its index, order and types. `on`, `ignore` and `ask` steer the
    learner as in `learn`. `save` writes the learned rule to a job file, and `rule` uses one in place of learning.
    """
    linkage = Linkage([left, right], read_options, pooled=False, rule=rule)
    _run(linkage, save, on=on, ignore=ignore, ask=ask)
    return matched_rows(linkage, _library([left, right]))


def dedupe(
    sources: Any,
    *,
    on: Columns = None,
    ignore: Columns = None,
    ask: Ask | None = None,
    save: str | os.PathLike[str] | None = None,
    rule: str | os.PathLike[str] | Job | None = None,
    merged: bool = False,
    policy: str | Mapping[str, str] | None = None,
    origins: bool = False,
    **read_options: Any,
) -> Any:
    """Give the rows of a table, each with its `entity` and `entity_size`. A list of tables gains a column `source`.

    With `merged`, give one record for each entity, whose values the `policy` chooses. The rest is as in `link`.
    """
    if (policy or origins) and not merged:
        raise SparqlinkError("policy and origins are about the values of an entity's members, so they need merged=True")
    given = list(sources) if isinstance(sources, list | tuple) else [sources]
    linkage = Linkage(given, read_options, pooled=True, rule=rule)
    _run(linkage, save, on=on, ignore=ignore, ask=ask)
    if merged:
        return merged_rows(linkage, _library(given), policy, origins=origins)
    return entity_rows(linkage, _library(given), with_source=isinstance(sources, list | tuple))


def _run(linkage: Linkage, save: str | os.PathLike[str] | None, **steering: Any) -> None:
    linkage.run(save, **steering)
    for message in filter(None, [*linkage.execution.warnings, linkage.obstacle]):
        warnings.warn(message, SparqlinkWarning, stacklevel=3)


def _library(sources: list[Any]) -> str:
    """Name the library of the first frame. Files come back in pandas, or without that as an Arrow table."""
    first = next(filter(is_frame, sources), None)
    return library_of(first) or ("pandas" if first is None and find_spec("pandas") else "arrow")
