"""The rule builder: suggested property pairs, the links that a rule would give, and its job file."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from itertools import chain
from typing import Any

import pyoxigraph as ox
from starlette.responses import JSONResponse, Response

from sparqlink.execution import Execution
from sparqlink.jobs.job import Job
from sparqlink.jobs.results import in_order
from sparqlink.jobs.selection.links import select_links
from sparqlink.jobs.selection.pairs import LINKED, REVIEW, Pairs, read_pairs
from sparqlink.learning import Rule, match_graphs
from sparqlink.learning.comparisons import Field
from sparqlink.learning.learned import commented
from sparqlink.learning.matching import ClassPair, match_properties, simplest_way
from sparqlink.learning.profiles import Contents, Profile, Property
from sparqlink.learning.query import write_query
from sparqlink.learning.rule import Path
from sparqlink.learning.scope import choose_scope
from sparqlink.learning.steering import Steering
from sparqlink.server.calls import Call
from sparqlink.server.failures import RequestError
from sparqlink.server.job_routes import score_histogram
from sparqlink.server.protocol import permitted
from sparqlink.server.workbench.editor import clip
from sparqlink.server.workbench.resources import Resources
from sparqlink.sparql.engine import Engine
from sparqlink.storage.columns import Terms

SHOWN_LINKS = 20
_JOB_KEYS = ("accept", "margin", "clusters", "schedule", "timezone")


def suggestions(call: Call) -> Response:
    """Give the classes that match, each with its pairs of properties. They are kept until a graph is written."""
    source, target, changes = call.parameter("source"), call.parameter("target"), call.engine.changes
    mark, version = changes.marked(name := f"suggestions {source} to {target}"), changes.version
    if mark and not changes.written_since(mark.version, [(graph, None) for graph in f"{source} {target}".split()]):
        return JSONResponse(mark.value)
    call.execution.advance("comparing the values of the graphs", 0, 0)
    if not target and len({*source.split()}) < 2:
        raise RequestError(400, "choose a source and a target, or at least two sources")
    execution = replace(call.execution, max_memory=call.engine.execution().max_memory)  # that of a job
    changes.mark(name, found := {"classes": call.engine.isolated(_suggest, execution, source, target)}, version)
    return JSONResponse(found)


def _suggest(engine: Engine, execution: Execution, source: str, target: str) -> list[dict[str, Any]]:
    if target:
        return list(map(_classes, match_graphs(engine, source, target, execution)))
    graphs = list(dict.fromkeys(source.split()))
    steering = Steering([Contents(engine, graph, execution) for graph in graphs], pooled=True)
    pooled = choose_scope(steering, (None, None), [], execution).source
    return [_classes(match_properties(pooled, pooled, []), [(graph, None) for graph in graphs])]


def preview(call: Call) -> Response:
    """What a first run of the job would do, by the same steps."""
    rule, job = read_job(call)
    permitted(call, job.query)
    found, _ = read_pairs(call.engine.table(job.query, call.execution), Terms.of([]), call.execution)
    pairs = select_links(found, job.policy).having(LINKED | REVIEW)
    with call.engine.reading(call.execution):
        resources = Resources(call.engine)
        ends = (in_order(pairs, sign * pairs.score, SHOWN_LINKS) for sign in (1, -1))
        weakest, strongest = (_links(resources, rule, each) for each in ends)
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
    graphs = " and ".join(f"<{graph}>" for graph in sorted(job.outline.graphs or ()))
    return commented(rule, job, f"Reads {graphs} from the store that it runs on.")


def read_job(call: Call) -> tuple[Rule, Job]:
    graph = call.field("graph", str)
    keys = {name: call.document[name] for name in _JOB_KEYS if name in call.document}
    try:
        rule = Rule.from_dict(call.field("rule", dict))
        keys |= {"cardinality": rule.cardinality, "duplicate_free": rule.duplicate_free}
        return rule, call.engine.apart(lambda: Job(graph, write_query(rule), **keys), call.execution)
    except (TypeError, AttributeError, OverflowError) as error:
        raise RequestError(400, f"this does not describe a rule: {error}") from None


def _classes(pair: ClassPair, several: Sequence[tuple[str, None]] = ()) -> dict[str, Any]:
    """`rule` has the keys of a rule that choose these resources. The pair that best tells them apart comes first."""

    def worth(each: Field) -> float:
        coverage = min(each.source.coverage, each.target.coverage)
        return each.strength * each.source.distinctness * each.target.distinctness * coverage

    rule: dict[str, Any] = {
        "source_graph": pair.source.contents.graph,
        "target_graph": pair.target.contents.graph,
        "several": several,
    }
    rule |= {"source_class": pair.source.type, "target_class": pair.target.type}
    pairs = [_pair(each, pair.anchors) for each in sorted(pair.properties, key=worth, reverse=True)]
    return {"rule": rule, "source": _side(pair.source), "target": _side(pair.target), "pairs": pairs}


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
    about = {"name": property.name, "paths": property.paths, "kind": property.kind, "pair": property.is_pair}
    return about | {"example": clip(example), "coverage": property.coverage}


def _links(resources: Resources, rule: Rule, pairs: Pairs) -> list[dict[str, Any]]:
    """Give each link with the names of its resources, and their other values that the rule compares."""
    properties = [dict.fromkeys(chain(each.source, each.target, *each.several)) for each in rule.comparisons]

    def values(start: Any, path: Path) -> list[str]:
        ends = [quad.object for quad in resources.quads(start) if quad.predicate.value == path[0]]
        if path[1:]:
            return [
                text for end in ends if isinstance(end, ox.NamedNode | ox.BlankNode) for text in values(end, path[1:])
            ]
        return sorted(end.value for end in ends if isinstance(end, ox.Literal))

    def resource(iri: str) -> dict[str, Any]:
        texts = dict.fromkeys(", ".join(v for path in paths for v in values(iri, path)) for paths in properties)
        return (named := resources.named(iri)) | {"values": [clip(text) for text in texts if text not in named["name"]]}

    return [
        {"score": score, "source": resource(source), "target": resource(target)}
        for (source, target), score in zip(pairs.iris(), pairs.score.tolist(), strict=True)
    ]
