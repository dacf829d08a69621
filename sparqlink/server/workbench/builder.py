"""The rule builder: suggested property pairs, the links that a rule would give, and its job file."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pyoxigraph as ox
from starlette.responses import JSONResponse, Response

from sparqlink.columns import Terms
from sparqlink.jobs import Job
from sparqlink.jobs.selection.links import select_links
from sparqlink.jobs.selection.pairs import LINKED, REVIEW, Pairs, read_pairs
from sparqlink.learning import CLEANERS, PropertyPair, Rule, match_graphs
from sparqlink.learning.learned import commented
from sparqlink.learning.profiles import Path, Profile, Property
from sparqlink.server.calls import Call
from sparqlink.server.failures import RequestError
from sparqlink.server.job_routes import score_histogram
from sparqlink.server.protocol import permitted
from sparqlink.server.workbench.editor import clip

SHOWN_LINKS = 20
_TEXT_MEASURES = ["trigram", "levenshteinSimilarity", "jaroWinkler", "jaccard", "cosine", "overlap"]


def suggestions(call: Call) -> Response:
    classes = [
        {
            "source": _side(each.source),
            "target": _side(each.target),
            "pairs": [_pair(pair, each.anchors) for pair in each.properties],
        }
        for each in match_graphs(call.engine, call.parameter("source"), call.parameter("target"))
    ]
    return JSONResponse({"classes": classes, "measures": _TEXT_MEASURES, "cleaners": list(CLEANERS)})


def preview(call: Call) -> Response:
    """What a first run of the job would do, by the same steps."""
    rule, job = _read_job(call)
    permitted(call, job.query)
    found, _ = read_pairs(call.engine.table(job.query, call.execution), Terms.of([]), call.execution)
    pairs = select_links(found, job.policy).having(LINKED | REVIEW)
    _, source, target = pairs.ranks()
    ranked = np.lexsort((target, source, pairs.score)).tolist()
    with call.engine.reading(call.execution) as store:
        weakest, strongest = (
            [_link(store, rule, pairs, at) for at in end[:SHOWN_LINKS]] for end in (ranked, ranked[::-1])
        )
    return JSONResponse(
        {
            "links": pairs.count(LINKED),
            "review": pairs.count(REVIEW),
            "scores": score_histogram(pairs.score),
            "weakest": weakest,
            "strongest": strongest,
            "query": job.query,
            "warnings": [*call.execution.warnings, *call.execution.skipped],
        }
    )


def job_file(call: Call) -> Response:
    rule, job = _read_job(call)
    graphs = " and ".join(f"<{graph}>" for graph in dict.fromkeys((rule.source_graph, rule.target_graph)))
    heading = f"Reads {graphs} from the store that it runs on."
    return Response(commented(rule, job, heading), media_type="application/toml")


def _read_job(call: Call) -> tuple[Rule, Job]:
    graph, accept = call.field("graph", str), call.document.get("accept")
    try:
        rule = Rule.from_dict(call.field("rule", dict))
        return rule, Job(graph, rule.query(), cardinality=rule.cardinality, accept=accept)
    except (TypeError, OverflowError) as error:
        raise RequestError(400, f"this does not describe a rule: {error}") from None


def _side(profile: Profile) -> dict[str, Any]:
    return {"class": profile.type, "resources": len(profile.resources)}


def _pair(pair: PropertyPair, anchors: list[tuple[int, int]]) -> dict[str, Any]:
    """With the values of two resources that are probably one thing, as an example."""
    cells = ((pair.source.cells[source], pair.target.cells[target]) for source, target in anchors)
    source, target = next(filter(all, cells), (pair.source.examples, pair.target.examples))
    return {
        "source": _property(pair.source, source[0]),
        "target": _property(pair.target, target[0]),
        "strength": pair.strength,
        "comparison": asdict(pair.ways[0]),
    }


def _property(property: Property, example: str) -> dict[str, Any]:
    shares = {"coverage": property.coverage, "distinctness": property.distinctness}
    return {"name": property.name, "example": clip(example), **shares}


def _link(store: ox.Store, rule: Rule, pairs: Pairs, at: int) -> dict[str, Any]:
    ((source, target),) = pairs.take(np.array([at])).iris()
    texts_first = sorted(rule.comparisons, key=lambda each: each.measure not in _TEXT_MEASURES)
    return {
        "score": float(pairs.score[at]),
        "source": _resource(store, rule.source_graph, source, [each.source for each in texts_first]),
        "target": _resource(store, rule.target_graph, target, [each.target for each in texts_first]),
    }


def _resource(store: ox.Store, graph: str, iri: str, properties: list[tuple[Path, ...]]) -> dict[str, Any]:
    """With the values of each property that the rule compares."""

    def values(path: Path) -> list[str]:
        ends: list[Any] = [ox.NamedNode(iri)]
        for step in map(ox.NamedNode, path):
            starts = [end for end in ends if isinstance(end, ox.NamedNode | ox.BlankNode)]
            ends = [
                quad.object for end in starts for quad in store.quads_for_pattern(end, step, None, ox.NamedNode(graph))
            ]
        return sorted(end.value for end in ends if isinstance(end, ox.Literal))

    texts = [", ".join(value for path in paths for value in values(path)) for paths in properties]
    return {"iri": iri, "values": list(map(clip, texts))}
