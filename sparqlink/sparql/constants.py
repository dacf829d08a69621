"""The values of constant expressions and terms, as Oxigraph computes them on a store without triples."""

from contextlib import suppress
from functools import lru_cache
from typing import Any

import pyoxigraph as ox

from sparqlink.storage.store import empty_store


def now() -> str:
    rows: Any = empty_store().query("SELECT (NOW() AS ?now) {}")
    return str(next(rows)[0])


def spell_term(term: Any) -> str:
    """A term as Oxigraph gives it back in TSV, which for 007 is 7."""
    rows: Any = empty_store().query("SELECT ?term {}", substitutions={ox.Variable("term"): term})
    return rows.serialize(format=ox.QueryResultsFormat.TSV).decode().split("\n")[1]  # type: ignore[no-any-return]


@lru_cache(maxsize=1024)
def constant_value(
    prologue: str, expression: str, prefixes: tuple[tuple[str, str], ...], base: str | None
) -> ox.Literal | None:
    from sparqlink.measures import custom_functions

    with suppress(SyntaxError, RuntimeError):
        rows: Any = empty_store().query(
            f"{prologue}SELECT (({expression}) AS ?v) {{}}",
            prefixes=dict(prefixes),
            base_iri=base,
            custom_functions=custom_functions(),
        )
        if isinstance(value := next(rows)[0], ox.Literal):
            return value
    return None
