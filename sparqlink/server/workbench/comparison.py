"""Two resources side by side: their values in matching rows, with the characters that differ."""

import json
from collections import Counter
from collections.abc import Iterator
from difflib import SequenceMatcher
from itertools import islice, pairwise, product
from typing import Any, NamedTuple

import pyoxigraph as ox
from rapidfuzz import fuzz
from rapidfuzz.distance import Prefix
from starlette.responses import JSONResponse, Response

from sparqlink.jobs.labels import name_likeness
from sparqlink.learning.rule import Path
from sparqlink.measures import number
from sparqlink.measures.cleaners import local_name
from sparqlink.prefixes import PREFIXES
from sparqlink.server.calls import Call, named_node
from sparqlink.server.failures import RequestError
from sparqlink.server.workbench.editor import clip
from sparqlink.server.workbench.resources import Resources

MOST_VALUES = 80
_VALUES_OF_NEIGHBOUR = 8
_SAMPLED_LINKS = 20
_RELATED = 0.6
"""The likeness from which values of unlike properties share a row."""


class Value(NamedTuple):
    path: Path
    """One property, or two for a value such as an address's street."""
    text: str
    is_iri: bool


def compare(call: Call) -> Response:
    """`counterparts` lists, as JSON, pairs of paths whose values share a row however much they differ."""
    resources = [named_node(call.parameter(end)) for end in ("source", "target")]
    known = _read_counterparts(call.parameter("counterparts")) if "counterparts" in call.parameters else set()
    with call.engine.reading(call.execution):
        data = Resources(call.engine)
        sources, targets = (list(islice(_values(data, each), MOST_VALUES + 1)) for each in resources)
    rows = _align(sources, targets, known)
    more = max(len(sources), len(targets)) > MOST_VALUES
    return JSONResponse({"rows": [_row(*row) for row in sorted(rows, key=_interest)], "more": more})


def counterparts(call: Call) -> Response:
    """The pairs of paths that mean the same in a job's data: those whose values are alike in most of some links."""
    seen = Counter[tuple[Path, Path]]()
    with call.engine.reading(call.execution):
        data, graph = Resources(call.engine), call.engine.graph(named_node(call.parameter("graph")).value)
        links: Any = graph.find(None, most=_SAMPLED_LINKS)
        pairs = [(link.subject, link.object) for link in links if isinstance(link.object, ox.NamedNode)]
        for pair in pairs:
            sources, targets = (list(islice(_values(data, end), MOST_VALUES // 2)) for end in pair)
            seen.update({(a.path, b.path) for a, b in _align(sources, targets, set()) if a and b})
    return JSONResponse([paths for paths, count in seen.most_common(20) if 2 * count > len(pairs)])


def _read_counterparts(text: str) -> set[tuple[Path, Path]]:
    """Each way round, since two resources may be given in either order."""
    try:
        pairs = {(tuple(source), tuple(target)) for source, target in json.loads(text)}
    except (ValueError, TypeError, RecursionError):
        raise RequestError(400, "`counterparts` must be a JSON list of pairs of paths") from None
    return pairs | {(target, source) for source, target in pairs}


def _values(data: Resources, resource: ox.NamedNode) -> Iterator[Value]:
    """Its own literals first, so that they are the last to be left out."""
    for quad in sorted(data.quads(resource), key=lambda quad: not isinstance(quad.object, ox.Literal)):
        path, value = (quad.predicate.value,), quad.object
        if isinstance(value, ox.Literal | ox.NamedNode):
            yield Value(path, clip(value.value), isinstance(value, ox.NamedNode))
        if isinstance(value, ox.NamedNode | ox.BlankNode) and quad.predicate.value != PREFIXES["rdf"] + "type":
            for step in data.quads(value)[:_VALUES_OF_NEIGHBOUR]:
                if isinstance(step.object, ox.Literal):
                    yield Value((*path, step.predicate.value), clip(step.object.value), False)


def _align(
    sources: list[Value], targets: list[Value], known: set[tuple[Path, Path]]
) -> list[tuple[Value | None, Value | None]]:
    """The most alike first, and each value once."""
    sources, targets = (sorted(set(values[:MOST_VALUES])) for values in (sources, targets))
    likeness = {(a, b): ((a.path, b.path) in known) + _likeness(a, b) for a, b in product(sources, targets)}
    rows: list[tuple[Value | None, Value | None]] = []
    for source, target in sorted(likeness, key=lambda pair: -likeness[pair]):
        if source in sources and target in targets and likeness[source, target] >= _RELATED:
            rows.append((source, target))
            sources.remove(source)
            targets.remove(target)
    return rows + [(source, None) for source in sources] + [(None, target) for target in targets]


def _likeness(source: Value, target: Value) -> float:
    same_property = local_name(source.path[-1]).lower() == local_name(target.path[-1]).lower()
    return same_property + (source.is_iri == target.is_iri) * _text_likeness(source.text, target.text)


def _text_likeness(a: str, b: str) -> float:
    a, b = a[:200].casefold(), b[:200].casefold()
    if (x := number(a)) is not None and (y := number(b)) is not None:
        return 1.0 if x == y else 0.9 * (abs(x - y) <= 0.02 * max(abs(x), abs(y), 1))
    return max(fuzz.ratio(a, b), 0.9 * fuzz.token_set_ratio(a, b)) / 100


def _interest(row: tuple[Value | None, Value | None]) -> tuple[Any, ...]:
    """Matched rows first, led by names; otherwise by property, so that each pair is laid out like the last."""
    value = row[0] or row[1]
    assert value is not None
    called_name = any(each and local_name(each.path[0]).lower() in ("name", "label", "title") for each in row)
    part_of_name = len(value.path) == 1 and "name" in local_name(value.path[0]).lower()
    return None in row, not called_name, not part_of_name, name_likeness(value.text) < 0.1, value.path


def _row(source: Value | None, target: Value | None) -> dict[str, Any]:
    blocks = _common_blocks(source.text, target.text) if source and target else None
    return {"source": source and _cell(source, blocks, 0), "target": target and _cell(target, blocks, 1)}


def _common_blocks(a: str, b: str) -> list[tuple[int, int, int]]:
    """Where in a, where in b, and how long. Letters that two words share by chance do not count."""
    if number(a) is not None and number(b) is not None:
        return [(0, 0, Prefix.similarity(a, b))]
    matcher = SequenceMatcher(None, a, b, autojunk=len(a) > 500)
    shortest = 1 if matcher.ratio() >= 0.75 and len(a) < 12 else 3
    return [block for block in matcher.get_matching_blocks() if block.size >= shortest or block.a == block.b == 0]


def _cell(value: Value, blocks: list[tuple[int, int, int]] | None, side: int) -> dict[str, Any]:
    """`parts` alternate between text that differs and text that is shared."""
    spans = [(0, len(value.text))] if blocks is None else [(block[side], block[2]) for block in blocks]
    cuts = [0, *(cut for start, size in spans for cut in (start, start + size)), len(value.text)]
    return {"path": value.path, "parts": [value.text[start:end] for start, end in pairwise(cuts)]}
