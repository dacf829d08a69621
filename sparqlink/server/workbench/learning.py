"""Learn a rule in the background, with the learner's questions put on the page."""

import tempfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

from starlette.responses import JSONResponse, Response

from sparqlink.learning import learn_from_store
from sparqlink.learning.answers import keeping
from sparqlink.learning.learner import QUESTIONS
from sparqlink.server.calls import Call, named_node
from sparqlink.server.failures import RequestError
from sparqlink.server.workbench.background import start
from sparqlink.server.workbench.resources import Resources
from sparqlink.server.workbench.tasks import Task


def learn(call: Call) -> Response:
    call.authorize()
    return start(call, _learn)


def read_answers(call: Call) -> dict[tuple[str, str], bool | None]:
    """Those that the page has kept from earlier questions. None is "cannot tell"."""
    answers = {}
    for each in call.field("answers", list, []):
        match each:
            case [str(source), str(target), bool() | None as answer] if source != target:
                answers[named_node(source).value, named_node(target).value] = answer
            case _:
                raise RequestError(400, "each of `answers` must be two IRIs, and true, false or null")
    return answers


def _learn(call: Call, task: Task) -> Response:
    """The first `settled` answers are from earlier rounds. The others are given again as their questions come up, which
    brings a round that was broken off back to where it was."""
    source, target, graph = call.field("source", str), call.field("target", str), call.field("graph", str, "")
    answers = read_answers(call)

    def ask(source: str, target: str) -> bool | None:
        if (source, target) in answers:
            return answers[source, target]
        with call.engine.reading(call.execution):
            resources = Resources(call.engine)
            question = {"source": resources.named(source), "target": resources.named(target), "most": QUESTIONS}
        answer = task.ask(question)
        if answer == "enough":
            raise EOFError
        return answer  # type: ignore[no-any-return]

    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "answers.csv")
        for pair in list(answers)[: call.field("settled", int, 0)]:
            keeping(ask, file)(*pair)
        settings: dict[str, Any] = {"ask": ask, "answers": file, "execution": call.execution}
        learned = learn_from_store(call.engine, source, target, graph=graph or None, **settings)
    kinds = ", ".join(f"{each.name} as {each.kind}" for each in learned.fields if each.agreeing)
    summary = " ".join(f"{learned.summary()} It compares {kinds}.".replace(", with seed 0", "").split())
    return JSONResponse({"rule": asdict(learned.rule), "summary": summary})
