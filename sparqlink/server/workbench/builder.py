"""The rule builder: suggested property pairs, the links that a rule would give, and its job file."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pyoxigraph as ox
from starlette.responses import JSONResponse, Response

from sparqlink.jobs.job import Job
from sparqlink.jobs.selection.links import select_links
from sparqlink.jobs.selection.pairs import LINKED, REVIEW, Pairs, read_pairs
from sparqlink.learning import Rule, match_graphs
from sparqlink.learning.comparisons import Field
from sparqlink.learning.learned import commented
from sparqlink.learning.matching import simplest_way
from sparqlink.learning.profiles import Profile, Property
from sparqlink.learning.query import write_query
from sparqlink.learning.rule import Path
from sparqlink.server.calls import Call
from sparqlink.server.failures import RequestError
from sparqlink.server.job_routes import score_histogram
from sparqlink.server.protocol import permitted
from sparqlink.server.workbench.editor import clip
from sparqlink.server.workbench.resources import Resources
from sparqlink.storage.columns import Terms

SHOWN_LINKS = 20
_JOB_KEYS = ("accept", "margin", "clusters", "schedule", "timezone")


def suggestions(call: Call) -> Response:
    """The classes that match, each with its matching pairs of properties and all properties of both sides."""
    graphs = call.parameter("source"), call.parameter("target")
    call.execution.advance("comparing the values of both graphs", 0, 0)
    classes = [
        {
            "source": _side(each.source),
            "target": _side(each.target),
            "pairs": [_pair(pair, each.anchors) for pair in each.properties],
        }
        for each in match_graphs(call.engine, *graphs, call.execution)
    ]
    return JSONResponse({"classes": classes})


def preview(call: Call) -> Response:
    """What a first run of the job would do, by the same steps."""
    rule, job = read_job(call)
    permitted(call, job.query)
    found, _ = read_pairs(call.engine.table(job.query, call.execution), Terms.of([]), call.execution)
    pairs = select_links(found, job.policy).having(LINKED | REVIEW)
    _, source, target = pairs.ranks()
    ranked = np.lexsort((target, source, pairs.score)).tolist()
    with call.engine.reading(call.execution):
        resources = Resources(call.engine)
        weakest, strongest = (
            [_link(resources, rule, pairs, at) for at in end[:SHOWN_LINKS]] for end in (ranked, ranked[::-1])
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
    return Response(job_text(call), media_type="application/toml")


def job_text(call: Call) -> str:
    rule, job = read_job(call)
    graphs = " and ".join(f"<{graph}>" for graph in dict.fromkeys((rule.source_graph, rule.target_graph)))
    return commented(rule, job, f"Reads {graphs} from the store that it runs on.")


def read_job(call: Call) -> tuple[Rule, Job]:
    graph = call.field("graph", str)
    keys = {name: call.document[name] for name in _JOB_KEYS if name in call.document}
    try:
        rule = Rule.from_dict(call.field("rule", dict))
        return rule, Job(graph, write_query(rule), cardinality=rule.cardinality, **keys)
    except (TypeError, AttributeError, OverflowError) as error:
        raise RequestError(400, f"this does not describe a rule: {error}") from None


def _side(profile: Profile) -> dict[str, Any]:
    properties = [_property(each, each.examples[0]) for each in profile.properties]
    return {"class": profile.type, "resources": len(profile.resources), "properties": properties}


def _pair(pair: Field, anchors: list[tuple[int, int]]) -> dict[str, Any]:
    """With the values of two resources that are probably one thing, as an example."""
    cells = ((pair.source.cell(source), pair.target.cell(target)) for source, target in anchors)
    source, target = next(filter(all, cells), (pair.source.examples, pair.target.examples))
    return {
        "source": _property(pair.source, source[0]),
        "target": _property(pair.target, target[0]),
        "strength": pair.strength,
        "comparison": asdict(simplest_way(pair)),
    }


def _property(property: Property, example: str) -> dict[str, Any]:
    shares = {"coverage": property.coverage, "distinctness": property.distinctness}
    return {"name": property.name, "paths": property.paths, "kind": property.kind, "example": clip(example), **shares}


def _link(resources: Resources, rule: Rule, pairs: Pairs, at: int) -> dict[str, Any]:
    ((source, target),) = pairs.take(np.array([at])).iris()
    return {
        "score": float(pairs.score[at]),
        "source": _resource(resources, rule.source_graph, source, [each.source for each in rule.comparisons]),
        "target": _resource(resources, rule.target_graph, target, [each.target for each in rule.comparisons]),
    }


def _resource(resources: Resources, graph: str, iri: str, properties: list[tuple[Path, ...]]) -> dict[str, Any]:
    """With its name, and the other values that the rule compares."""
    name = resources.name(iri)

    def values(path: Path) -> list[str]:
        ends: list[Any] = [ox.NamedNode(iri)]
        for step in map(ox.NamedNode, path):
            starts = [end for end in ends if isinstance(end, ox.NamedNode | ox.BlankNode)]
            ends = [q.object for end in starts for q in resources.engine.graph(graph).about(end) if q.predicate == step]
        return sorted(end.value for end in ends if isinstance(end, ox.Literal))

    texts = [", ".join(value for path in paths for value in values(path)) for paths in properties]
    return {"iri": iri, "name": name, "values": [clip(text) for text in dict.fromkeys(texts) if text not in name]}
