"""Why a job links two resources, or why not.

trace.py follows the pair through the job's query, and parts.py tells its steps.
"""

import math
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pyoxigraph as ox

from sparqlink.execution import Execution
from sparqlink.jobs.format import Graphs
from sparqlink.jobs.graphs.decisions import Decision
from sparqlink.jobs.graphs.records import Record
from sparqlink.jobs.job import Job
from sparqlink.jobs.results import Results
from sparqlink.jobs.rounds import as_rounds_read
from sparqlink.jobs.row_ids import pair_iris
from sparqlink.jobs.selection.cardinality import LIMITED_ENDS
from sparqlink.jobs.selection.pairs import LINKED, REVIEW, Pairs
from sparqlink.jobs.selection.policy import Policy
from sparqlink.jobs.why.parts import Reading
from sparqlink.jobs.why.probe import Inquirer, as_number
from sparqlink.jobs.why.report import Cause, Part, Rival, Why
from sparqlink.jobs.why.trace import Row, Tracer
from sparqlink.sparql.engine import Engine
from sparqlink.sparql.request import read_request

__all__ = ["Part", "Why", "why"]

_MOST_RIVALS = 10


def why(
    engine: Engine, job: Job | str, source: str | int, target: str | int, execution: Execution | None = None
) -> Why:
    """`job` may be the graph of one that has run. A row of a table may be given by its id."""
    execution = execution or engine.execution()
    with engine.reading(execution) as store, ExitStack() as stack:
        if isinstance(job, Job):
            results, policy = Results(engine, job.graph), job.policy
        else:
            linkset, job = (results := Results.of_job(engine, job)).last_run()
            policy = linkset.policy
        graph, last = job.graph, results.linkset and results.job and (results.job.query, results.linkset.policy)
        source, target = pair_iris(engine, job, policy.symmetric, (source, target))
        seen = stack.enter_context(as_rounds_read(engine, graph, job.query, policy, execution))
        tracer = Tracer(Inquirer(seen, execution, read_request(job.query)))
        ways = [(source, target), (target, source)]
        rows = [tracer.closest({"source": ox.NamedNode(a), "target": ox.NamedNode(b)}) for a, b in ways]
        turned = policy.symmetric and rows[1].rank[:2] < rows[0].rank[:2]
        if policy.symmetric and not tracer.is_exact and tracer.finds(*ways[0]) != tracer.finds(*ways[1]):
            turned = tracer.finds(*ways[1])
        case = _Case(results, policy, *ways[turned], rows[turned], tracer)
        cause, reason, rivals = case.verdict(has_run=last == (job.query, policy))
        if not policy.symmetric and rows[0].failures and not rows[1].failures:
            reason += " The pair passes the rule the other way round."
        entities = [Record(store, Graphs.of(graph).clusters, iri).get("link:entity") for iri in (source, target)]
        if all(entities) and source != target and (entities[0] == entities[1]) != (case.outcome == "linked"):
            reason += " Other links put the two in one entity." if entities[0] == entities[1] else _CUT
        found = case.score, case.reading.parts(), tuple(rivals[:_MOST_RIVALS]), (entities[0], entities[1])
        return Why(graph, case.source, case.target, case.outcome, cause, reason, *found)


_NOT_AS_A_WHOLE = "Each part holds for the pair, but the query as a whole does not give it."
_CUT = " They are in different entities, since the link is a weak bridge or would join a rejected pair."


@dataclass(frozen=True)
class _Case:
    """A pair, the way round in which it fares best, with its row."""

    results: Results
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

    @cached_property
    def stored(self) -> Pairs:
        """The pair as the job's graphs have it. Under a symmetric job, its mirror image counts."""
        near, ends = self.results.around([self.source]), (self.source, self.target)
        ways = [ends, ends[::-1]][: 1 + self.results.symmetric]
        return near.take(np.array([pair in ways for pair in near.iris()], np.bool_))

    @property
    def outcome(self) -> Literal["linked", "review", "unlinked"]:
        return "linked" if self.stored.count(LINKED) else "review" if self.stored.count(REVIEW) else "unlinked"

    def verdict(self, *, has_run: bool) -> tuple[Cause, str, list[Rival]]:
        policy, passes, found = self.policy, not self.row.failures, len(self.stored) > 0
        if self.source == self.target:
            return "condition", "A job never links a resource to itself.", []
        passing = "The pair passes the rule" + ("" if self.score is None else f" with the score {self.score:.6g}")
        cause: Cause = "rule"
        cause, rule = (cause, f"{passing}.") if passes else self.reading.failure()
        made = self._decision(self.source, self.target)
        # The whole query has the last word, where the parts may mislead or would blame changed data.
        unsure = not self.tracer.is_exact or (has_run and not made and passes != found)
        if unsure and passes != self.tracer.finds(self.source, self.target):
            passes, passing = not passes, "The query as a whole gives the pair"
            cause, rule = "condition", f"{passing}." if passes else _NOT_AS_A_WHOLE
        if made:
            return "person", f"A person {made.decision}ed the pair on {made.time:%Y-%m-%d}. {rule}", []
        if not passes and not found:
            rivals = (self._kept_by_limit() or self._rivals(True, True)) if cause == "rival" else []
            return cause, rule + self._named(rivals), rivals
        if not has_run:
            return "not run", f"{rule} The job has not run as it is now.", []
        if passes != found:
            since = "the data has changed since: run the job again"
            if self.results.graph in (self.results.last_run()[1].outline.graphs or ()):
                since = "the data has changed since, or its last round read other links than it wrote"
            return "not run", f"{rule} The last run {'found the pair' if found else 'did not find it'}, so {since}.", []
        then = float(np.fmax.reduce(self.stored.score))
        changed = self.score is not None and not (math.isnan(then) or math.isclose(self.score, then, rel_tol=1e-6))
        note = f" In the last run it scored {then:.6g}." if changed else ""
        if self.outcome == "linked":
            return "rule", rule + note, []
        if self.outcome == "review" and policy.accept is not None and not then >= policy.accept:
            return "threshold", f"{passing}, and the job accepts only from {policy.accept:g}.{note}", []
        rivals, contest = self._rivals(*LIMITED_ENDS[policy.cardinality]), "another has won"
        if self.outcome == "review":
            contest = f"another scores within the margin of {policy.margin or 0:g}"
        reason = f"{passing}, but the job is {policy.cardinality}, and {contest}."
        return "rival", reason + self._named(rivals) + note, rivals

    def _decision(self, source: str, target: str) -> Decision | None:
        made = self.results.decision(source, target)
        return None if made is None or made.suspended else made

    def _kept_by_limit(self) -> list[Rival]:
        ends = {"source": ox.NamedNode(self.source), "target": ox.NamedNode(self.target)}
        winners = [{**ends, **each} for step in self.row.steps if step.passed is False for each in step.winners]
        winners = [row for row in winners if all(isinstance(row[end], ox.NamedNode) for end in ends)]
        rivals = {Rival(row["source"].value, row["target"].value, as_number(row.get("score"))) for row in winners}
        return _best_first(rival for rival in rivals if rival[:2] != (self.source, self.target))

    def _rivals(self, at_source: bool, at_target: bool) -> list[Rival]:
        """Give the other links and waiting pairs that have the pair's source, or its target."""
        near = self.results.around([self.source] * at_source + [self.target] * at_target).having(LINKED | REVIEW)
        return _best_first(
            Rival(source, target, None if math.isnan(score) else score)
            for (source, target), score in zip(near.iris(), near.score.tolist(), strict=True)
            if {source, target} != {self.source, self.target}
            and (
                self.policy.merges_mirrors
                or (at_source and source == self.source)
                or (at_target and target == self.target)
            )
        )

    def _named(self, rivals: list[Rival]) -> str:
        if not rivals:
            return ""
        source, target, score = rivals[0]
        made, merit = self._decision(source, target), "" if score is None else f", which scores {score:.6g}"
        merit = ", which a person accepted" if made and made.decision == "accept" else merit
        return f" Its best rival is <{source}> <{target}>{merit}."


def _best_first(rivals: Iterable[Rival]) -> list[Rival]:
    return sorted(rivals, key=lambda rival: (rival.score is None, -(rival.score or 0), rival[:2]))
