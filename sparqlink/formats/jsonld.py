"""What in a JSON-LD document would overflow the stack of Oxigraph's parser, or be dropped by it."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter
from itertools import accumulate
from typing import Any

import pyoxigraph as ox

_FEW_TERMS = 500


def depth(document: bytes) -> int:
    """Of its brackets."""
    brackets = re.sub(rb'"(?:[^"\\]++|\\.)*+"?|[^][{}"]++', b"", document)
    return max(accumulate(1 if bracket in b"[{" else -1 for bracket in brackets), default=0)


def has_long_chain(document: bytes, longest: int) -> bool:
    """Whether a context defines a term by another, and that by another, more than `longest` times."""
    for context in _large_contexts(document.decode(errors="replace")):
        uses = {term: set(_terms_used(definition)) - {term} for term, definition in context.items()}
        order = TopologicalSorter({term: filter(uses.__contains__, used) for term, used in uses.items()})
        try:
            order.prepare()
        except CycleError:
            return True
        for _ in range(longest):
            order.done(*order.get_ready())
        if order.is_active():
            return True
    return False


def left_out(document: bytes, base: str) -> list[str]:
    """The statements that only a lenient reading gives, by their predicates and objects: blank nodes would differ."""

    def statements(lenient: bool) -> Counter[tuple[str, str]]:
        quads = ox.parse(document, ox.RdfFormat.JSON_LD, base_iri=base, lenient=lenient)
        return Counter((str(p), "[]" if isinstance(o, ox.BlankNode) else str(o)) for _, p, o, _ in quads)

    try:
        return [f"{predicate} {value[:60]}" for predicate, value in (statements(True) - statements(False)).elements()]
    except SyntaxError:  # the reading proper will name the mistake
        return []


def _large_contexts(text: str) -> Iterator[dict[str, Any]]:
    for found in re.finditer(r'"@context"\s*:\s*', text):
        with suppress(ValueError):  # the parser will name the mistake
            value = json.JSONDecoder().raw_decode(text, found.end())[0]
            parts = value if isinstance(value, list) else [value]
            yield from (part for part in parts if isinstance(part, dict) and len(part) > _FEW_TERMS)


def _terms_used(definition: Any) -> Iterator[str]:
    values = definition.values() if isinstance(definition, dict) else [definition]
    return (value.partition(":")[0] for value in values if isinstance(value, str))
