"""Every route of the server, behind its guard."""

import mimetypes
from pathlib import Path

from starlette.applications import Starlette
from starlette.middleware.cors import CORSMiddleware
from starlette.requests import Request
from starlette.responses import FileResponse, JSONResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp

from sparqlink.server import graph_store, job_routes, protocol
from sparqlink.server.browsers import BrowserGuard
from sparqlink.server.calls import Handler, Service
from sparqlink.server.exchange import WARNINGS_HEADER, Endpoint
from sparqlink.server.failures import RequestError, failure
from sparqlink.server.workbench import routes as workbench

STATIC = Path(__file__).with_name("static")
mimetypes.add_type("text/javascript", ".js")  # Windows may list it as text/plain, which browsers refuse as a module

ROUTES: list[tuple[str, str, Handler]] = [
    ("/sparql", "GET POST", protocol.sparql),
    ("/query", "GET POST", protocol.query),
    ("/update", "GET POST", protocol.update),
    ("/store", "GET POST PUT DELETE", graph_store.graph_store),
    ("/api/jobs", "GET", job_routes.list_jobs),
    ("/api/jobs/history", "GET", job_routes.history),
    ("/api/jobs/scores", "GET", job_routes.histogram),
    ("/api/jobs/run", "POST", job_routes.run_now),
    ("/api/review", "GET", job_routes.review),
    ("/api/decisions", "GET POST", job_routes.decisions),
    *workbench.ROUTES,
]


def create_app(service: Service) -> ASGIApp:
    async def health(_: Request) -> Response:
        """Needs no worker, and fails only when a restart is the cure: each is held by a request past its time."""
        workers = service.workers
        stuck = workers.overdue == workers.size
        state = {"status": "stuck" if stuck else "ok", "requests": workers.busy, "overdue": workers.overdue}
        return JSONResponse(state, 503 if stuck else 200)

    routes = [Route(path, Endpoint(service, handler), methods=methods.split()) for path, methods, handler in ROUTES]
    pages = [Route("/", _workbench, methods=["GET", "POST"]), Mount("/static", StaticFiles(directory=STATIC))]
    app: ASGIApp = Starlette(routes=[*routes, Route("/health", health), *pages])
    if origins := service.settings.allowed_origins:
        app = CORSMiddleware(
            app,
            allow_origins=origins,
            allow_methods=["GET", "HEAD", "POST", "PUT", "DELETE"],
            allow_headers=["Authorization"],
            expose_headers=[WARNINGS_HEADER, "Location"],
        )
    return BrowserGuard(app, service.settings)


async def _workbench(request: Request) -> Response:
    if request.method == "POST" or "query" in request.query_params:
        return failure(RequestError(404, "this is the workbench's address: the SPARQL endpoint is /sparql"), "/")
    return FileResponse(STATIC / "index.html")
