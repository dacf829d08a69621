"""Why a job links two resources, or why not.

trace.py follows the pair through the job's query, and parts.py tells its steps. standing.py reads what the job stored.
"""

import math
from contextlib import ExitStack
from dataclasses import dataclass

import pyoxigraph as ox

from sparqlink.execution import Execution
from sparqlink.jobs.format import Graphs
from sparqlink.jobs.graphs.catalog import known_job, not_run
from sparqlink.jobs.graphs.provenance import Linkset
from sparqlink.jobs.graphs.records import Record
from sparqlink.jobs.job import Job
from sparqlink.jobs.rounds import as_rounds_read
from sparqlink.jobs.row_ids import pair_iris
from sparqlink.jobs.selection.policy import Policy
from sparqlink.jobs.why.parts import Reading
from sparqlink.jobs.why.probe import Inquirer, as_number
from sparqlink.jobs.why.report import Cause, Part, Rival, Why
from sparqlink.jobs.why.standing import Standing, best_first, neighbours
from sparqlink.jobs.why.trace import Row, Tracer
from sparqlink.sparql.engine import Engine
from sparqlink.sparql.outline import outline
from sparqlink.sparql.request import read_request
from sparqlink.storage.store import Store

__all__ = ["Part", "Why", "why"]

_MOST_RIVALS = 10


def why(
    engine: Engine, job: Job | str, source: str | int, target: str | int, execution: Execution | None = None
) -> Why:
    """`job` may be the graph of one that has run. A row of a table may be given by its id."""
    execution = execution or engine.execution()
    with engine.reading(execution) as store, ExitStack() as stack:
        graph = job.graph if isinstance(job, Job) else known_job(store, job)
        linkset = Linkset.read(store, graph)
        if not isinstance(job, Job) and linkset is None:
            raise not_run(graph)
        last = linkset and (linkset.run.get("link:query"), linkset.policy)
        query, policy = (job.query, job.policy) if isinstance(job, Job) else last  # type: ignore[misc]
        source, target = pair_iris(engine, Job(graph, query), policy.symmetric, (source, target))
        seen = stack.enter_context(as_rounds_read(engine, graph, query, policy, execution))
        tracer = Tracer(Inquirer(seen, execution, read_request(query)))
        ways = [(source, target), (target, source)]
        rows = [tracer.closest({"source": ox.NamedNode(a), "target": ox.NamedNode(b)}) for a, b in ways]
        turned = policy.symmetric and rows[1].rank[:2] < rows[0].rank[:2]
        if policy.symmetric and not tracer.is_exact and tracer.finds(*ways[0]) != tracer.finds(*ways[1]):
            turned = tracer.finds(*ways[1])
        case = _Case(store, graph, policy, *ways[turned], rows[turned], tracer)
        standing = Standing.read(store, graph, linkset.policy if linkset else policy, source, target)
        cause, reason, rivals = case.verdict(standing, has_run=last == (query, policy))
        if not policy.symmetric and rows[0].failures and not rows[1].failures:
            reason += " The pair passes the rule the other way round."
        entities = [Record(store, Graphs.of(graph).clusters, iri).get("link:entity") for iri in (source, target)]
        if all(entities) and source != target and (entities[0] == entities[1]) != (standing.outcome == "linked"):
            reason += " Other links put the two in one entity." if entities[0] == entities[1] else _CUT
        found = case.score, case.reading.parts(), tuple(rivals[:_MOST_RIVALS]), (entities[0], entities[1])
        return Why(graph, case.source, case.target, standing.outcome, cause, reason, *found)


_NOT_AS_A_WHOLE = "Each part holds for the pair, but the query as a whole does not give it."
_CUT = " They are in different entities, since the link is a weak bridge or would join a rejected pair."


@dataclass(frozen=True)
class _Case:
    """A pair, the way round in which it fares best, with its row."""

    store: Store
    graph: str
    policy: Policy
    source: str
    target: str
    row: Row
    tracer: Tracer

    @property
    def reading(self) -> Reading:
        return Reading(self.tracer.probe, self.row.steps)

    @property
    def score(self) -> float | None:
        return as_number(self.row.values.get("score"))

    def verdict(self, standing: Standing, *, has_run: bool) -> tuple[Cause, str, list[Rival]]:
        policy, passes = self.policy, not self.row.failures
        if self.source == self.target:
            return "condition", "A job never links a resource to itself.", []
        passing = "The pair passes the rule" + ("" if self.score is None else f" with the score {self.score:.6g}")
        cause: Cause = "rule"
        cause, rule = (cause, f"{passing}.") if passes else self.reading.failure()
        # The whole query has the last word, where the parts may mislead or would blame changed data.
        unsure = not self.tracer.is_exact or (has_run and not standing.decision and passes != standing.found)
        if unsure and passes != self.tracer.finds(self.source, self.target):
            passes, passing = not passes, "The query as a whole gives the pair"
            cause, rule = "condition", f"{passing}." if passes else _NOT_AS_A_WHOLE
        if made := standing.decision:
            return "person", f"A person {made.decision}ed the pair on {made.time:%Y-%m-%d}. {rule}", []
        if not passes and not standing.found:
            rivals = self._rivals_in_query() if cause == "rival" else []
            return cause, rule + self._named(rivals), rivals
        if not has_run:
            return "not run", f"{rule} The job has not run as it is now.", []
        if passes != standing.found:
            then = "found the pair" if standing.found else "did not find it"
            since = "the data has changed since: run the job again"
            if self.graph in (outline(self.tracer.probe.request.text).graphs or ()):
                since = "the data has changed since, or its last round read other links than it wrote"
            return "not run", f"{rule} The last run {then}, so {since}.", []
        changed = None not in (self.score, standing.score) and not math.isclose(
            self.score or 0, standing.score or 0, rel_tol=1e-6
        )
        note = f" In the last run it scored {standing.score:.6g}." if changed else ""
        if standing.outcome == "linked":
            return "rule", rule + note, []
        if (
            standing.outcome == "review"
            and policy.accept is not None
            and not (standing.score is not None and standing.score >= policy.accept)
        ):
            return "threshold", f"{passing}, and the job accepts only from {policy.accept:g}.{note}", []
        rivals = neighbours(self.store, self.graph, policy, self.source, self.target, limited=True)
        contest = (
            f"another scores within the margin of {policy.margin or 0:g}"
            if standing.outcome == "review"
            else "another has won"
        )
        return (
            "rival",
            f"{passing}, but the job is {policy.cardinality}, and {contest}.{self._named(rivals)}{note}",
            rivals,
        )

    def _rivals_in_query(self) -> list[Rival]:
        """Those that a LIMIT has kept, or else the pairs at either end that the last run found."""
        ends = {"source": ox.NamedNode(self.source), "target": ox.NamedNode(self.target)}
        winners = [{**ends, **each} for step in self.row.steps if step.passed is False for each in step.winners]
        winners = [row for row in winners if all(isinstance(row[end], ox.NamedNode) for end in ends)]
        rivals = [Rival(row["source"].value, row["target"].value, as_number(row.get("score"))) for row in winners]
        others = [rival for rival in dict.fromkeys(rivals) if rival[:2] != (self.source, self.target)]
        return best_first(others) or neighbours(
            self.store, self.graph, self.policy, self.source, self.target, limited=False
        )

    def _named(self, rivals: list[Rival]) -> str:
        if not rivals:
            return ""
        source, target, score = rivals[0]
        made = Standing.read(self.store, self.graph, self.policy, source, target).decision
        merit = "" if score is None else f", which scores {score:.6g}"
        merit = ", which a person accepted" if made and made.decision == "accept" else merit
        return f" Its best rival is <{source}> <{target}>{merit}."
