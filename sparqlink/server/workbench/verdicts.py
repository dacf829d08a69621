"""Decide pairs from the pages, and undo that. Each request says what it has seen, and is refused if that has changed.

A reviewer is a browser tab. Its steps to undo lie in a note of the job. Each has the `time` of the decisions that it
made, and if it was one `pair`, the decision and the time that this had `before`.
"""

import tempfile
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from starlette.responses import JSONResponse, Response

from sparqlink.errors import SparqlinkError
from sparqlink.jobs import listings
from sparqlink.jobs.deciding import Effect, decide_all
from sparqlink.jobs.graphs.keys import digest
from sparqlink.jobs.review_files import read_review
from sparqlink.jobs.selection.cardinality import LIMITED_ENDS
from sparqlink.server.calls import Call, named_node
from sparqlink.server.failures import RequestError
from sparqlink.server.uploads import Upload
from sparqlink.server.workbench.notes import JsonFolder
from sparqlink.server.workbench.review import Ends, JobResults

_MOST_STEPS, _MOST_REVIEWERS, _SHOWN_PAIRS = 200, 50, 8
Verdict = tuple[str, str, str | None]


class _UnconfirmedError(Exception):
    """The decisions would remove other links, which the person has yet to see."""


def decide(call: Call) -> Response:
    """Each of `verdicts` is a source, a target, a decision or null to take one back, and the time of the last seen."""
    call.authorize()
    verdicts, seen = list[Verdict](), dict[Ends, Any]()
    for each in call.field("verdicts", list):
        match each:
            case [str(source), str(target), str() | None as decision, time]:
                seen[named_node(source).value, named_node(target).value] = time
                verdicts.append((source, target, decision))
            case _:
                raise RequestError(400, "each of `verdicts` is a source, a target, a decision and a time")
    return JSONResponse(_apply(call, verdicts, seen))


def decide_range(call: Call) -> Response:
    """List the waiting pairs that hold the words `search` and show a score from `low` to `high`, or decide that list.

    Pairs that wait because they compete with each other are never accepted together, and stay in the queue.
    """
    graph, decision = call.field("graph", str), call.field("decision", str, "")
    low, high = (call.document.get(name) for name in ("low", "high"))
    if not (isinstance(low, int | float) and isinstance(high, int | float)):
        raise RequestError(400, "the body needs `low` and `high`, as numbers")
    if decision:
        call.authorize()
    with call.engine.reading(call.execution) as store:
        results, queue = JobResults(call.engine, store, graph), listings.review_queue(call.engine, graph)
        found = results.search(call.field("search", str, ""), call.execution)
        chosen = [pair for pair in queue if pair.score is not None and low <= _as_shown(pair.score) <= high]
        chosen = [pair for pair in chosen if found is None or not found.isdisjoint(pair[:2])]
        takers = Counter(place for pair in queue for place in _places(results, pair))
        free = [pair for pair in chosen if all(takers[place] == 1 for place in _places(results, pair))]
        examples = [results.describe(pair.source, pair.target) for pair in chosen[:2] + chosen[2:][-3:]]
        version = digest([pair[:2] for pair in chosen], len(free))
        decided = free if decision == "accept" else chosen if decision else []
        seen = {pair[:2]: results.decision(*pair[:2])[1] for pair in decided}
    if not decision:
        counts = {"pairs": len(chosen), "contested": len(chosen) - len(free)}
        return JSONResponse(counts | {"examples": examples, "version": version})
    if call.document.get("version") != version:
        raise RequestError(409, "the pairs in this range have changed meanwhile, so none was decided: look again")
    return JSONResponse(_apply(call, [(*pair, decision) for pair in seen], seen))


def read_file(call: Call) -> Response:
    """Give the decisions of an uploaded review file that are new, and count the others. Nothing is decided yet."""
    call.authorize()
    graph, suffix = call.parameter("graph"), ".xlsx" if call.body.startswith(b"PK") else ".csv"
    with tempfile.TemporaryDirectory(dir=call.engine.path) as folder:
        (file := Path(folder, f"review{suffix}")).write_bytes(call.body)
        call.service.files.read(Upload(file, {"id": False}, "the file"), "", call.execution)
        try:
            rows = read_review(call.engine, graph, file)
        except SparqlinkError as error:
            raise RequestError(400, str(error).replace(str(file), "the file")) from None
    with call.engine.reading(call.execution) as store:
        results = JobResults(call.engine, store, graph)
        found = [(row, *results.decision(*(named_node(iri).value for iri in row[:2]))) for row in rows]
        opposed = [row for row, decision, _ in found if decision not in (None, row[2])]
        shown = [results.describe(*row[:2]) for row in opposed[:_SHOWN_PAIRS]]
    new = [(*row, time) for row, decision, time in found if decision is None]
    return JSONResponse({"new": new, "rows": len(rows), "opposed": len(opposed), "examples": shown})


def take_back(call: Call) -> Response:
    """Remove the decisions that were made together at a `time`, and that nobody has changed since."""
    if not (seen := _made_at(call, call.field("time", str))):
        raise RequestError(409, "those decisions have been changed or taken back meanwhile")
    return JSONResponse(_apply(call, [(*pair, None) for pair in seen], seen))


def undo(call: Call) -> Response:
    """Undo the reviewer's last step. It leaves the history even if that fails, so the next try reaches the next one."""
    graph, reviewer, notes = call.field("graph", str), call.field("reviewer", str), JsonFolder(call, "undo")
    with notes.changing(graph) as note:
        if not note.get(reviewer):
            raise RequestError(409, "this tab has made no decision that is left to undo")
        step = note[reviewer].pop()
    if not (seen := _made_at(call, step["time"], step["pair"])):
        raise RequestError(409, "your last decision has been changed or deleted since, so nothing was undone")
    decision, time = step["before"]
    report = _report(_commit(call, [(*pair, decision) for pair in seen], seen), len(seen))
    if decision:  # it has a new time now, by which an earlier step must know it
        with call.engine.reading() as store:
            _, renewed = JobResults(call.engine, store, graph).decision(*step["pair"])
        with notes.changing(graph) as note:
            for earlier in note.get(reviewer, []):
                if (earlier["pair"], earlier["time"]) == (step["pair"], time):
                    earlier["time"] = renewed
    return JSONResponse(report | {"pair": step["pair"]})


def _apply(call: Call, verdicts: Sequence[Verdict], seen: dict[Ends, Any]) -> dict[str, Any]:
    """Make decisions as one step to undo, and report their effect.

    If accepting would remove other links, nothing is done, and they are given as `displaced`. The page then sends its
    request again, with their digest as `confirmed`.
    """
    graph, before, question = call.field("graph", str), list[Any](), dict[str, Any]()

    def check(results: JobResults, effect: Effect) -> None:
        before.extend(results.decision(*verdicts[0][:2]))
        own = {results.key(ends) for ends in seen}
        lost = [link for link in effect.removed if results.key(link) not in own]
        accepts = any(decision == "accept" for _, _, decision in verdicts)
        if accepts and lost and call.document.get("confirmed") != digest(lost):
            shown = [results.describe(*link) for link in lost[:_SHOWN_PAIRS]]
            question.update(displaced=shown, count=len(lost), digest=digest(lost))
            raise _UnconfirmedError

    if not verdicts:
        return _report(Effect([], [], True), 0)
    try:
        effect = _commit(call, verdicts, seen, check)
    except _UnconfirmedError:
        return question
    with call.engine.reading() as store:
        decision, time = JobResults(call.engine, store, graph).decision(*verdicts[0][:2])
    if decision and decision == verdicts[0][2]:
        step = {"time": time, "pair": None, "before": [None, None]}
        _remember(call, step | ({"pair": verdicts[0][:2], "before": before} if len(verdicts) == 1 else {}))
    return _report(effect, len(verdicts))


def _commit(
    call: Call,
    verdicts: Sequence[Verdict],
    seen: dict[Ends, Any],
    check: Callable[[JobResults, Effect], None] | None = None,
) -> Effect:
    def check_seen(effect: Effect) -> None:
        call.execution.check()
        with call.engine.reading() as store:
            results = JobResults(call.engine, store, call.field("graph", str))
            for ends in seen:
                if (present := results.decision(*ends))[1] != seen[ends]:
                    names = " and ".join(f"“{results.resources.name(iri)}”" for iri in ends)
                    deed = f"{present[0]}ed" if present[0] else "taken back the decision on"
                    raise RequestError(409, f"someone has {deed} {names} meanwhile, so nothing was changed")
            if check:
                check(results, effect)

    return decide_all(call.engine, call.field("graph", str), verdicts, check=check_seen)


def _remember(call: Call, step: dict[str, Any]) -> None:
    with JsonFolder(call, "undo").changing(call.field("graph", str)) as note:
        reviewer = call.field("reviewer", str, "")
        note[reviewer] = [*note.pop(reviewer, []), step][-_MOST_STEPS:]
        for idle in list(note)[:-_MOST_REVIEWERS]:
            del note[idle]


def _made_at(call: Call, time: str, pair: Ends | None = None) -> dict[Ends, Any]:
    made = (each for each in listings.decisions(call.engine, call.field("graph", str)) if each.time.isoformat() == time)
    return {(each.source, each.target): time for each in made if not pair or {*pair} == {each.source, each.target}}


def _report(effect: Effect, pairs: int) -> dict[str, Any]:
    return {"pairs": pairs, "added": len(effect.added), "removed": len(effect.removed)}


def _as_shown(score: float) -> float:
    """Round down to three places, as the pages do."""
    return (score * 1000 + 1e-9) // 1 / 1000


def _places(results: JobResults, pair: listings.Review) -> list[tuple[int, str]]:
    """Give the resources that a pair would keep from other pairs, each after its end."""
    limited = LIMITED_ENDS[results.policy.cardinality]
    ends_are_alike = results.policy.symmetric and all(limited)
    return [(0 if ends_are_alike else end, iri) for end, iri in enumerate((pair.source, pair.target)) if limited[end]]
