"""Decide pairs from the pages, and undo that. Each request says what it has seen, and is refused if that has changed.

A reviewer is a browser tab. Its steps to undo lie in a note of the job. Each has the `time` of the decisions that it
made, and if it was one `pair`, the decision and the time that this had `before`. A deletion has no time.
"""

import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from starlette.responses import JSONResponse, Response

from sparqlink.errors import SparqlinkError, counted
from sparqlink.jobs import listings
from sparqlink.jobs.deciding import Effect, decide_all
from sparqlink.jobs.graphs.keys import digest
from sparqlink.jobs.results import in_order
from sparqlink.jobs.review_files import read_review
from sparqlink.jobs.selection.cardinality import LIMITED_ENDS
from sparqlink.jobs.selection.pairs import REVIEW, Pairs
from sparqlink.jobs.selection.policy import Policy
from sparqlink.measures.arrays import Mask
from sparqlink.server.calls import Call, named_node
from sparqlink.server.failures import RequestError
from sparqlink.server.uploads import Upload
from sparqlink.server.workbench.confirming import confirm, confirmable
from sparqlink.server.workbench.notes import JsonFolder
from sparqlink.server.workbench.results import Ends, ShownJob, shown_job

_MOST_STEPS, _MOST_REVIEWERS, _SHOWN_PAIRS = 200, 50, 8
Verdicts = dict[Ends, tuple[str | None, Any]]
"""For each pair, its new decision or None to take one back, and the time of the last decision that was seen on it."""


@confirmable
def decide(call: Call) -> Response:
    """Each of `verdicts` is a source, a target, a decision or null to take one back, and the time of the last seen."""
    verdicts: Verdicts = {}
    for each in call.field("verdicts", list):
        match each:
            case [str(source), str(target), str() | None as decision, time]:
                verdicts[named_node(source).value, named_node(target).value] = decision, time
            case _:
                raise RequestError(400, "each of `verdicts` is a source, a target, a decision and a time")
    return _apply(call, verdicts)


@confirmable
def decide_range(call: Call) -> Response:
    """List the waiting pairs that hold the words `search` and show a score from `low` to `high`, or decide that list.

    Pairs that wait because they compete with each other are never accepted together, and stay in the queue.
    """
    decision, text = call.field("decision", str, ""), call.field("search", str, "").strip()
    low, high = (call.document.get(name) for name in ("low", "high"))
    if not (isinstance(low, int | float) and isinstance(high, int | float)):
        raise RequestError(400, "the body needs `low` and `high`, as numbers")
    if decision:
        call.authorize()
    with shown_job(call) as job:
        queue = job.results.pairs.having(REVIEW)
        found = queue.around(job.meant_by(text)[1]) if text else queue
        shown = np.floor(found.score * 1000 + 1e-9) / 1000  # as the pages round
        found = found.take((low <= shown) & (shown <= high))
        found = in_order(found, -found.score)
        chosen, free = found.iris(), found.take(~_are_contested(found, queue, job.policy)).iris()
        version = digest(chosen, len(free))
        if not decision:
            counts = {"pairs": len(chosen), "contested": len(chosen) - len(free)}
            return JSONResponse(counts | {"examples": job.describe(chosen[:2] + chosen[2:][-3:]), "version": version})
        if call.document.get("version") != version:
            raise RequestError(409, "the pairs in this range have changed meanwhile, so none was decided: look again")
        listed = call.execution.through("listing the pairs", free if decision == "accept" else chosen)
        verdicts: Verdicts = {ends: (decision, job.decision(*ends)[1]) for ends in listed}
    return _apply(call, verdicts)


def read_file(call: Call) -> Response:
    """Give the decisions of an uploaded review file that are new, and count the others. Nothing is decided yet."""
    graph, suffix = call.parameter("graph"), ".xlsx" if call.body.startswith(b"PK") else ".csv"
    with tempfile.TemporaryDirectory(dir=call.engine.path) as folder:
        (file := Path(folder, f"review{suffix}")).write_bytes(call.body)
        call.service.files.read(Upload(file, {"id": False}, "the file"), "", call.execution)
        try:
            rows = read_review(call.engine, graph, file)
        except SparqlinkError as error:
            raise RequestError(400, str(error).replace(str(file), "the file")) from None
    with shown_job(call) as job:
        found = [(row, *job.decision(*(named_node(iri).value for iri in row[:2]))) for row in rows]
        opposed = [row[:2] for row, decision, _ in found if decision not in (None, row[2])]
        shown = job.describe(opposed[:_SHOWN_PAIRS])
    new = [(*row, time) for row, decision, time in found if decision is None]
    return JSONResponse({"new": new, "rows": len(rows), "opposed": len(opposed), "examples": shown})


@confirmable
def take_back(call: Call) -> Response:
    """Remove the decisions that were made together at a `time`, and that nobody has changed since."""
    verdicts: Verdicts = dict.fromkeys(_made_at(call, time := call.field("time", str)), (None, time))
    if not verdicts:
        raise RequestError(409, "those decisions have been changed or taken back meanwhile")

    def check(_: ShownJob, effect: Effect) -> None:
        if len(verdicts) > 1:
            confirm(call, [f"{len(verdicts):,} decisions deleted, which Undo cannot bring back", link_changes(effect)])

    return JSONResponse(_commit(call, verdicts, check))


def undo(call: Call) -> Response:
    """Undo the reviewer's last step. It leaves the history even if that fails, so the next try reaches the next one."""
    graph, reviewer, notes = call.field("graph", str), call.field("reviewer", str), JsonFolder(call, "undo")
    with notes.changing(graph) as note:
        if not note.get(reviewer):
            raise RequestError(409, "this tab has made no decision that is left to undo")
        step = note[reviewer].pop()
    if step["time"] is None:
        raise RequestError(409, "your last step deleted a decision, which Undo cannot bring back: decide the pair anew")
    if not (pairs := _made_at(call, step["time"], step["pair"] and tuple(step["pair"]))):
        raise RequestError(409, "your last decision has been changed or deleted since, so nothing was undone")
    decision, time = step["before"]
    report = _commit(call, dict.fromkeys(pairs, (decision, step["time"])))
    if decision:  # it has a new time now, by which an earlier step must know it
        _, renewed = _decision(call, step["pair"])
        with notes.changing(graph) as note:
            for earlier in note.get(reviewer, []):
                if (earlier["pair"], earlier["time"]) == (step["pair"], time):
                    earlier["time"] = renewed
    return JSONResponse(report | {"pair": step["pair"]})


def link_changes(effect: Effect) -> str:
    return f"{counted(len(effect.added), 'link')} added, {len(effect.removed):,} removed"


def _apply(call: Call, verdicts: Verdicts) -> Response:
    """Make decisions as one step to undo. If accepting would remove other links, the person must confirm that."""
    if not verdicts:
        raise RequestError(400, "there is no pair to decide")
    first, (wanted, _) = next(iter(verdicts.items()))
    before = _decision(call, first)

    def check(job: ShownJob, effect: Effect) -> None:
        own = set(map(job.key, verdicts))
        lost = [link for link in effect.removed if job.key(link) not in own]
        if lost and any(decision == "accept" for decision, _ in verdicts.values()):
            changes = [f"{counted(len(lost), 'other link')} removed"]
            confirm(call, changes, pairs=job.describe(lost[:_SHOWN_PAIRS]), unshown=lost)

    report = _commit(call, verdicts, check)
    decision, time = _decision(call, first)
    if wanted is None:
        _remember(call, {"time": None, "pair": None})
    elif decision == wanted:
        single = {"pair": first, "before": before} if len(verdicts) == 1 else {}
        _remember(call, {"time": time, "pair": None, "before": [None, None]} | single)
    return JSONResponse(report)


def _commit(call: Call, verdicts: Verdicts, check: Callable[[ShownJob, Effect], None] | None = None) -> dict[str, Any]:
    def check_seen(effect: Effect) -> None:
        call.execution.check()
        with shown_job(call) as job:
            for ends, (_, seen) in call.execution.through("looking for conflicts", verdicts.items()):
                if (present := job.decision(*ends))[1] != seen:
                    names = " and ".join(f"“{job.resources.named(iri)['name']}”" for iri in ends)
                    deed = f"{present[0]}ed" if present[0] else "taken back the decision on"
                    raise RequestError(409, f"someone has {deed} {names} meanwhile, so nothing was changed")
            if check:
                check(job, effect)

    rows = [(*ends, decision) for ends, (decision, _) in verdicts.items()]
    effect = decide_all(call.engine, call.field("graph", str), rows, call.execution, check=check_seen)
    return {"changes": [f"{counted(len(verdicts), 'decision')} changed: {link_changes(effect)}"]}


def _decision(call: Call, ends: Sequence[str]) -> tuple[str | None, str | None]:
    with call.engine.reading() as store:  # without the request's limits, since a write may have been made already
        return ShownJob(call, store).decision(*ends)


def _remember(call: Call, step: dict[str, Any]) -> None:
    with JsonFolder(call, "undo").changing(call.field("graph", str)) as note:
        reviewer = call.field("reviewer", str, "")
        note[reviewer] = [*note.pop(reviewer, []), step][-_MOST_STEPS:]
        for idle in list(note)[:-_MOST_REVIEWERS]:
            del note[idle]


def _made_at(call: Call, time: str, pair: Ends | None = None) -> list[Ends]:
    """Give the pairs whose decision in force was made at a time: all of them, or only the one that is given."""
    if pair:
        decision, last = _decision(call, pair)
        return [pair] if decision and last == time else []
    made = listings.decisions(call.engine, call.field("graph", str))
    return [(each.source, each.target) for each in made if each.time.isoformat() == time]


def _are_contested(pairs: Pairs, queue: Pairs, policy: Policy) -> Mask:
    """Tell which pairs of a queue share with another a resource that may have only one partner."""
    sources, targets = (np.bincount(end, minlength=len(queue.resources)) for end in (queue.source, queue.target))
    if policy.merges_mirrors:
        sources = targets = sources + targets
    per_source, per_target = LIMITED_ENDS[policy.cardinality]
    return np.asarray(per_source & (sources[pairs.source] > 1) | per_target & (targets[pairs.target] > 1))
