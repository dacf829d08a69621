"""From a configuration to a job."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

from sparqlink.errors import SparqlinkError
from sparqlink.formats.names import named_node
from sparqlink.jobs.job import Job
from sparqlink.learning.limes.configuration import Findings, Section, read_configuration
from sparqlink.learning.limes.inputs import input_of
from sparqlink.learning.limes.metric import atoms, read_metric
from sparqlink.learning.limes.query import resolve, write_query
from sparqlink.learning.limes.side import Side
from sparqlink.learning.limes.terms import Vocabulary
from sparqlink.prefixes import expanded


@dataclass(frozen=True)
class Translation:
    job: Job
    notes: tuple[str, ...]
    """Everything in which the job differs from the configuration."""
    toml: str


def translate(path: Path, folder: Path) -> Translation:
    """The job, for a file in `folder`. An error names everything that stands in the way."""
    findings = Findings()
    root = read_configuration(path, findings)
    name = quote(path.stem, safe="", errors="replace")
    with findings.within("the configuration"):
        vocabulary = Vocabulary(_prefixes(root), findings)
        sides = _sides(root, vocabulary, name)
        threshold, keys = _outcome(root, vocabulary)
        if query := _query(root, threshold, sides, findings):
            inputs = _inputs(sides, path, folder, findings)
            job = Job(f"urn:links:{name}", query, input=inputs, folder=folder, **keys)
    if findings.problems:
        raise SparqlinkError("\n  ".join([f"{path} cannot be translated:", *findings.problems]))
    comments = {
        "": "\n".join(
            [f"Translated from the LIMES configuration {path.name}.", *(f"Note: {n}" for n in findings.notes)]
        ),
        "query": f"METRIC {' '.join(root.require('METRIC').split())}, at {threshold:g}",
    }
    if job.accept is not None:
        comments["accept"] = "ACCEPTANCE: links with a lower score wait for review."
    return Translation(job, tuple(findings.notes), job.to_toml(comments))


def _prefixes(root: Section) -> dict[str, str]:
    entries = map(Section, root.element.findall("PREFIX"))
    return {each.get("LABEL") or "": named_node(each.require("NAMESPACE"), "a NAMESPACE").value for each in entries}


def _sides(root: Section, vocabulary: Vocabulary, name: str) -> dict[str, Side]:
    source, target = (Side(role, root.section(role.upper()), vocabulary) for role in ("source", "target"))
    labels = [quote(side.section.get("ID") or side.role, safe="") for side in (source, target)]
    if source.location == target.location and source.kind == target.kind != "endpoint":
        labels[1] = labels[0]
        vocabulary.findings.note("both sides are one file, and a job links no resource to itself")
    elif labels[0] == labels[1]:
        labels = ["source", "target"]
    source.graph, target.graph = (f"urn:limes:{name}:{label}" for label in labels)
    source.read(target.variable)
    target.read(source.variable)
    return {"source": source, "target": target}


def _outcome(root: Section, vocabulary: Vocabulary) -> tuple[float, dict[str, Any]]:
    """The threshold of the whole metric, and the job's keys for ACCEPTANCE and REVIEW."""
    acceptance = root.section("ACCEPTANCE")
    review = acceptance if root.element.find("REVIEW") is None else root.section("REVIEW")
    relation = acceptance.get("RELATION") or "owl:sameAs"
    predicate = vocabulary.iri(relation)
    if vocabulary.iri(review.get("RELATION") or relation) != predicate:
        vocabulary.findings.note(f"the RELATION of REVIEW is left out: a pair accepted in review gets {relation}")
    if acceptance.get("FILE") or review.get("FILE") or root.get("OUTPUT"):
        vocabulary.findings.note("FILE and OUTPUT are left out: after a run, use `sparqlink export` and `review`")
    if review.threshold() > acceptance.threshold():
        vocabulary.findings.note("REVIEW's THRESHOLD is above ACCEPTANCE's: as in LIMES, no link lies below it")
    is_short = relation != predicate == expanded(relation)
    keys: dict[str, Any] = {"predicate": relation if is_short else f"<{predicate}>"}
    if acceptance.threshold() > review.threshold():
        keys["accept"] = acceptance.threshold()
    return review.threshold(), keys


def _query(root: Section, threshold: float, sides: dict[str, Side], findings: Findings) -> str | None:
    if findings.problems and not root.get("METRIC"):
        return None
    with findings.within("METRIC"):
        rule, resolved = read_metric(root.require("METRIC"), threshold, findings), {}
        for atom in atoms(rule):
            with findings.within(f"METRIC {atom.comparison}"):
                resolved[atom.comparison] = resolve(atom.comparison, sides)
        if not findings.problems:
            return write_query(rule, sides, resolved)
    return None


def _inputs(sides: dict[str, Side], path: Path, folder: Path, findings: Findings) -> list[dict[str, Any]]:
    by_graph: dict[str, dict[str, Any]] = {}
    for side in sides.values():
        with findings.within(side.tag):
            keys = input_of(side, path, folder)
            by_graph.setdefault(side.graph, keys).get("types", {}).update(keys.get("types", {}))
    return list(by_graph.values())
