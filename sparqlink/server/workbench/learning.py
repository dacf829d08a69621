"""Learn a rule in the background, with the learner's questions put on the page."""

import tempfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

from starlette.responses import JSONResponse, Response

from sparqlink.learning import learn_from_store
from sparqlink.learning.answers import keeping
from sparqlink.learning.learner import QUESTIONS
from sparqlink.learning.query import write_query
from sparqlink.server.calls import Call
from sparqlink.server.workbench.background import start
from sparqlink.server.workbench.drafts import answers_of, changing_draft, read_draft
from sparqlink.server.workbench.resources import Resources
from sparqlink.server.workbench.saving import with_keys
from sparqlink.server.workbench.tasks import Task


def learn(call: Call) -> Response:
    call.authorize()
    return start(call, _learn)


def _learn(call: Call, task: Task) -> Response:
    """Answers of a round that was broken off are given again as their questions come up, which brings it back to where
    it was. With `back`, the reviewer's last one is dropped first."""
    graphs, reviewer = (call.field("source", str), call.field("target", str)), call.field("reviewer", str, "")
    is_overruled = False

    def own_answers(note: dict[str, Any]) -> list[Any]:
        return [each for each in note["answers"][note["settled"] :] if each[3] == reviewer]

    def ask(source: str, target: str) -> bool | None:
        nonlocal is_overruled
        if (source, target) in answers_of(note := read_draft(call, *graphs)):
            return answers_of(note)[source, target]
        with call.engine.reading(call.execution):
            resources = Resources(call.engine)
            question = {"source": resources.named(source), "target": resources.named(target), "most": QUESTIONS}
        place = {"asked": len(note["answers"]) - note["settled"], "own": len(own_answers(note))}
        if not isinstance(answer := task.ask(question | place | {"overruled": is_overruled}), bool | None):
            raise EOFError  # "enough"
        with changing_draft(call, *graphs) as note:
            if (source, target) not in answers_of(note):
                note["answers"].append([source, target, answer, reviewer])
        is_overruled = answers_of(note)[source, target] != answer
        return answers_of(note)[source, target]

    with changing_draft(call, *graphs) as note:
        if call.field("back", bool, False) and own_answers(note):
            note["answers"].remove(own_answers(note)[-1])
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "answers.csv")
        for pair in list(answers_of(note))[: note["settled"]]:
            keeping(ask, file)(*pair)
        settings: dict[str, Any] = {"ask": ask, "answers": file, "execution": call.execution}
        settings |= {name: call.field(name, list, []) for name in ("on", "ignore")}
        sides = graphs if graphs[1] else (graphs[0].split(), None)
        learned = learn_from_store(call.engine, *sides, graph=call.field("graph", str, "") or None, **settings)
    with changing_draft(call, *graphs) as note:
        note["settled"] = len(note["answers"])
    if learned.job.rounds or learned.job.query != write_query(learned.rule):  # the form cannot show such a job
        return JSONResponse({"text": with_keys(learned.text(), {"schedule": "on change"})})
    summary = " ".join(learned.summary().replace(", with seed 0", "").split())
    return JSONResponse({"rule": asdict(learned.rule), "summary": summary, "weights": learned.fields})
