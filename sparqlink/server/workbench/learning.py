"""Learn a rule in a query process, with the learner's questions put on the page."""

import tempfile
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from starlette.responses import JSONResponse, Response

from sparqlink.execution import Execution
from sparqlink.formats.truth import Link
from sparqlink.learning import learn_from_store
from sparqlink.learning.answers import keeping
from sparqlink.learning.learner import QUESTIONS
from sparqlink.learning.query import write_query
from sparqlink.server.calls import Call
from sparqlink.server.isolation.lanes import Lane
from sparqlink.server.isolation.replica import Replica
from sparqlink.server.workbench.background import start
from sparqlink.server.workbench.drafts import answers_of, changing_draft, read_draft
from sparqlink.server.workbench.resources import Resources
from sparqlink.server.workbench.saving import with_keys
from sparqlink.server.workbench.tasks import Task

_ENOUGH = "enough"


def learn(call: Call) -> Response:
    call.authorize()
    return start(call, _learn)


def _learn(call: Call, task: Task) -> Response:
    """Answers of a round that was broken off are given again as their questions come up, which brings it back to where
    it was. With `back`, the reviewer's last one is dropped first."""
    graphs, reviewer = (call.field("source", str), call.field("target", str)), call.field("reviewer", str, "")
    is_overruled, used = False, set[Link]()

    def own_answers(note: dict[str, Any]) -> list[Any]:
        return [each for each in note["answers"][note["settled"] :] if each[3] == reviewer]

    def ask(source: str, target: str) -> bool | str | None:
        nonlocal is_overruled
        used.add((source, target))
        if (source, target) in answers_of(note := read_draft(call, *graphs)):
            return answers_of(note)[source, target]
        with call.engine.reading(call.execution):
            resources = Resources(call.engine)
            question = {"source": resources.named(source), "target": resources.named(target), "most": QUESTIONS}
        place = {"asked": len(note["answers"]) - note["settled"], "own": len(own_answers(note))}
        if not isinstance(answer := task.ask(question | place | {"overruled": is_overruled}), bool | None):
            return _ENOUGH
        with changing_draft(call, *graphs) as note:
            if (source, target) not in answers_of(note):
                note["answers"].append([source, target, answer, reviewer])
        is_overruled = answers_of(note)[source, target] != answer
        return answers_of(note)[source, target]

    with changing_draft(call, *graphs) as note:
        if call.field("back", bool, False) and own_answers(note):
            note["answers"].remove(own_answers(note)[-1])
    settings: dict[str, Any] = {name: call.field(name, list, []) for name in ("on", "ignore")}
    settings["graph"] = call.field("graph", str, "") or None
    sides = graphs if graphs[1] else (graphs[0].split(), None)
    execution = replace(call.execution, max_memory=call.engine.execution().max_memory)  # that of a job
    settled = list(answers_of(note))[: note["settled"]]
    (response,) = call.engine.processes.stream(Lane(), _learn_apart, execution, sides, settled, settings, answer=ask)
    with changing_draft(call, *graphs) as note:
        used.update(list(answers_of(note))[: note["settled"]])  # another window may have answered further questions
        note["answers"].sort(key=lambda each: tuple(each[:2]) not in used)
        note["settled"] = len(used & answers_of(note).keys())
    return JSONResponse(response)


def _learn_apart(
    engine: Replica, execution: Execution, sides: tuple[Any, Any], settled: list[Link], settings: dict[str, Any]
) -> dict[str, Any]:
    def ask(source: str, target: str) -> bool | None:
        if (answer := engine.ask(source, target)) == _ENOUGH:
            raise EOFError
        return answer  # type: ignore[no-any-return]

    with tempfile.TemporaryDirectory(dir=engine.path) as folder:
        file = Path(folder, "answers.csv")
        for pair in settled:
            keeping(ask, file)(*pair)
        learned = learn_from_store(engine, *sides, ask=ask, answers=file, execution=execution, **settings)
    if learned.job.rounds or learned.job.query != write_query(learned.rule):  # the form cannot show such a job
        return {"text": with_keys(learned.text(), {"schedule": "on change"})}
    summary = " ".join(learned.summary().replace(", with seed 0", "").split())
    return {"rule": asdict(learned.rule), "summary": summary, "weights": learned.fields}
