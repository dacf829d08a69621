"""The rule that is being built for two graphs, and the answers that the learner has been given on them.

For several sources, `source` lists their graphs with spaces between them, and `target` is empty.

One note holds the form as `draft`, with a `version` that counts its changes. Each of its `answers` is a source, a
target, true, false or null, and the reviewer. The first `settled` of them are from rounds that have ended.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from starlette.responses import JSONResponse, Response

from sparqlink.server.calls import Call
from sparqlink.server.failures import RequestError
from sparqlink.server.workbench.notes import JsonFolder


def read(call: Call) -> Response:
    note = read_draft(call, call.parameter("source"), call.parameter("target"))
    return JSONResponse(note | {"answers": len(note["answers"])})


def write(call: Call) -> Response:
    """Replace the `version` that the page has seen. `forget` drops the answers too, and says how many it has seen."""
    call.authorize()
    with changing_draft(call, call.field("source", str), call.field("target", str)) as note:
        answers = len(note["answers"])
        if call.field("version", int) != note["version"] or call.field("forget", int, answers) != answers:
            raise RequestError(409, "the rule for these graphs has been worked on in another window")
        note.update(version=note["version"] + 1, draft=call.field("draft", dict))
        if "forget" in call.document:
            note.update(answers=[], settled=0)
    return JSONResponse({"version": note["version"]})


def read_draft(call: Call, source: str, target: str) -> dict[str, Any]:
    return _blank() | JsonFolder(call, "drafts").read(f"{source} {target}")


@contextmanager
def changing_draft(call: Call, source: str, target: str) -> Iterator[dict[str, Any]]:
    with JsonFolder(call, "drafts").changing(f"{source} {target}") as note:
        note.update(_blank() | note)
        yield note


def answers_of(note: dict[str, Any]) -> dict[tuple[str, str], bool | None]:
    return {(source, target): answer for source, target, answer, _ in note["answers"]}


def _blank() -> dict[str, Any]:
    return {"version": 0, "draft": {}, "answers": [], "settled": 0}
