"""What an operator sees of a running server: its log, /health and /metrics."""

import logging
import time
from collections.abc import Callable, Iterator

from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.exposition import generate_latest
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from sparqlink.errors import escaped
from sparqlink.jobs.listings import Status
from sparqlink.server.calls import WRITE_NOTE, Call, Service
from sparqlink.server.failures import logger

_LONGEST_LINE = 1000
_SECONDS = (0.005, 0.025, 0.1, 0.5, 2.5, 10, 60)
_METHODS = ("GET", "HEAD", "POST", "PUT", "DELETE", "OPTIONS")


def health(service: Service) -> Response:
    """Needs no worker and no lock, and fails only when a restart is the cure."""
    workers = service.workers
    status = "stuck" if workers.overdue == workers.size else service.engine.disk.status
    state: dict[str, object] = {"status": status, "requests": workers.busy, "overdue": workers.overdue}
    troubles = {"jobs": service.scheduler.troubles(), "job_files": service.jobs.problems}
    state |= {name: found for name, found in troubles.items() if found}
    return JSONResponse(state, 503 if status == "stuck" else 200)


class Monitor:
    """Counts every request, and logs each write, refusal and error in one line."""

    def __init__(self, service: Service, routes: set[str]) -> None:
        self._service, self._routes, self._registry = service, routes, CollectorRegistry()
        self._requests = Counter(
            "sparqlink_requests", "Requests answered.", ["route", "method", "status"], registry=self._registry
        )
        self._seconds = Histogram(
            "sparqlink_request_seconds", "Time to answer.", ["route"], buckets=_SECONDS, registry=self._registry
        )
        ProcessCollector(registry=self._registry)
        self._registry.register(self)

    def around(self, app: ASGIApp) -> ASGIApp:
        async def monitored(scope: Scope, receive: Receive, send: Send) -> None:
            started, status, reason = time.perf_counter(), 0, b""
            note = scope[WRITE_NOTE] = list[str]()

            async def send_noted(message: Message) -> None:
                nonlocal status, reason
                status = message.get("status", status)
                if status >= 400:
                    reason = (reason + message.get("body", b""))[:_LONGEST_LINE]
                await send(message)

            try:
                await app(scope, receive, send_noted)
            finally:
                self._record(scope, status, time.perf_counter() - started, note, reason.decode(errors="replace"))

        return monitored

    def metrics(self, _: Call) -> Response:
        return Response(generate_latest(self._registry), headers={"content-type": CONTENT_TYPE_LATEST})

    def collect(self) -> Iterator[Metric]:
        """Prometheus's client calls this at each scrape."""
        service = self._service
        for name, about, value in [
            ("workers", "Requests that can be worked on at a time.", service.workers.size),
            ("workers_busy", "Requests at work.", service.workers.busy),
            ("workers_overdue", "Requests at work past their time limit.", service.workers.overdue),
            ("job_files_broken", "Job files that cannot be used as they are.", len(service.jobs.problems)),
            ("kept_columns_bytes", "Size of the kept columns on disk.", service.engine.kept.disk_bytes),
        ]:
            yield GaugeMetricFamily(f"sparqlink_{name}", about, value)
        jobs, troubles = service.scheduler.status(), service.scheduler.troubles()
        gauges: list[tuple[str, str, Callable[[Status], float | None]]] = [
            ("failing", "1 if the last run failed.", lambda job: troubles.get(job.graph) == "failing"),
            ("overdue", "1 if a run is late.", lambda job: troubles.get(job.graph) == "overdue"),
            ("running", "1 during a run.", lambda job: job.running),
            ("links", "Links in the job's graph.", lambda job: job.links),
            ("review_pairs", "Pairs that wait for a decision.", lambda job: job.review),
            ("decisions", "Pairs that have been decided.", lambda job: job.decisions),
            (
                "last_run_timestamp_seconds",
                "Its end.",
                lambda job: job.last_run.ended.timestamp() if job.last_run else None,
            ),
            (
                "last_run_duration_seconds",
                "How long it took.",
                lambda job: job.last_run.seconds if job.last_run else None,
            ),
        ]
        for name, about, read in gauges:
            family = GaugeMetricFamily(f"sparqlink_job_{name}", about, labels=["graph"])
            for job in jobs:
                if (number := read(job)) is not None:
                    family.add_metric([job.graph], float(number))
            yield family

    def _record(self, scope: Scope, status: int, seconds: float, note: list[str], reason: str) -> None:
        method, path = scope["method"], scope["path"]
        route = path if path in self._routes else "other"  # so that no client can make labels without end
        self._requests.labels(route, method if method in _METHODS else "other", status).inc()
        self._seconds.labels(route).observe(seconds)
        if note or (status >= 400 and path != "/favicon.ico"):
            client = (scope.get("client") or ["-"])[0]
            line = f"{client} {method} {path[:200]} {status or 'unanswered'} in {seconds:.2f} s"
            said = " ".join(filter(None, [*note, reason.strip()]))
            level = logging.ERROR if status >= 500 else logging.WARNING if status >= 400 else logging.INFO
            logger.log(level, "%s", escaped((f"{line}: {said}" if said else line)[: 2 * _LONGEST_LINE]))
