"""The JSON routes that keep files and jobs on the server: upload, save, reload and retire."""

from datetime import UTC, datetime

from starlette.responses import JSONResponse, Response

from sparqlink.server.calls import Call, Handler, named_node
from sparqlink.server.failures import RequestError
from sparqlink.server.operations import ServedOperations


def files(call: Call) -> Response:
    jobs, uploaded = call.service.jobs, call.service.files
    if call.request.method in ("GET", "HEAD"):
        return JSONResponse([_describe(call, name) for name in uploaded.names()])
    call.authorize()
    name = call.parameter("name")
    if call.request.method == "DELETE":
        jobs.remove_file(name)
        return Response(status_code=204)
    existed = name in uploaded.names()
    jobs.save_file(name, call.body, call.execution)
    return Response(status_code=204 if existed else 201)


def _describe(call: Call, name: str) -> dict[str, object]:
    stat = call.service.files.path(name).stat()
    modified = datetime.fromtimestamp(stat.st_mtime, UTC).isoformat()
    return {"name": name, "size": stat.st_size, "modified": modified, "jobs": list(call.service.jobs.readers(name))}


def load(call: Call) -> Response:
    operations, graph = ServedOperations(call), named_node(call.field("graph", str)).value
    upload = call.service.files.upload(call.field("name", str), call.field("options", dict, {}))
    (report,) = operations.load([upload], graph, {}, replace=call.field("replace", bool, False))
    return JSONResponse({"triples": report.triples, "notes": report.notes})


def save(call: Call) -> Response:
    call.authorize()
    replace, run = call.field("replace", bool, False), call.field("run", bool, True)
    job = call.service.jobs.save(call.field("text", str), call.execution, replace=replace, run=run)
    call.note(graph=job.graph)
    return JSONResponse({"graph": job.graph})


def job_file(call: Call) -> Response:
    jobs, graph = call.service.jobs, call.parameter("graph")
    if graph not in jobs:
        raise RequestError(404, f"this server has no job file for <{graph}>")
    text = jobs.text(graph)
    return JSONResponse({"text": text, "saved": text is not None, "problem": jobs.problems.get(str(jobs.file(graph)))})


def reload(call: Call) -> Response:
    call.authorize()
    call.service.jobs.reload()
    return JSONResponse({"problems": call.service.jobs.problems})


def cancel(call: Call) -> Response:
    call.authorize()
    graph = call.field("graph", str)
    if graph not in call.service.jobs:
        raise RequestError(404, f"this server has no job file for <{graph}>")
    return JSONResponse({"cancelled": call.service.scheduler.cancel(graph)})


def retire(call: Call) -> Response:
    operations, graph, decisions = (
        ServedOperations(call),
        call.field("graph", str),
        call.field("decisions", str, "keep"),
    )
    if decisions not in ("keep", "drop"):
        raise RequestError(400, '`decisions` must be "keep" or "drop"')
    return JSONResponse(operations.retire(graph, keep_decisions=decisions == "keep")._asdict())


ROUTES: list[tuple[str, str, Handler]] = [
    ("/api/files", "GET PUT DELETE", files),
    ("/api/files/load", "POST", load),
    ("/api/jobs/save", "POST", save),
    ("/api/jobs/file", "GET", job_file),
    ("/api/jobs/reload", "POST", reload),
    ("/api/jobs/cancel", "POST", cancel),
    ("/api/jobs/retire", "POST", retire),
]
