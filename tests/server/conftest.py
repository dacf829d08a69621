import threading
from contextlib import ExitStack
from pathlib import Path

import httpx
import pyoxigraph as ox
import pytest

from sparqlink.jobs.job import Job
from sparqlink.server.isolation.engine import ServedEngine
from sparqlink.server.serving import Server, listen
from sparqlink.server.settings import Settings

TOWNS = Path(__file__).with_name("towns.trig")
RULE = """SELECT ?source ?target ?score WHERE {
  GRAPH <urn:atlas> { ?source rdfs:label ?a }
  GRAPH <urn:timetable> { ?target schema:name ?b }
  BIND (link:levenshteinSimilarity(?a, ?b) AS ?score)
  FILTER (?score >= 0.7)
}"""


class Client(httpx.Client):
    """Speaks to one running server."""

    def __init__(self, server):
        super().__init__(base_url=server.url, trust_env=False, verify=False, timeout=30)
        self.url, self.engine, self.scheduler = server.url, server.service.engine, server.service.scheduler

    def query(self, text, **options):
        return self.post("/query", data={"query": text}, **options)

    def update(self, text, **options):
        return self.post("/update", data={"update": text}, **options)

    def rows(self, text, **options):
        answer = self.query(text, **options).raise_for_status().json()
        names = answer["head"]["vars"]
        return sorted(tuple(row[name]["value"] for name in names) for row in answer["results"]["bindings"])

    def size(self, graph):
        return int(self.rows(f"SELECT (COUNT(*) AS ?n) {{ GRAPH <{graph}> {{ ?s ?p ?o }} }}")[0][0])


@pytest.fixture
def serve(tmp_path_factory):
    """Start a real server on a free loopback port, whatever host its settings name."""
    with ExitStack() as stack:

        def start(*jobs, data=TOWNS, store=None, **settings):
            engine = ServedEngine(store or tmp_path_factory.mktemp("store"))
            stack.callback(engine.close)
            if data:
                with engine.writing() as opened:
                    opened.filled().load(path=data, format=ox.RdfFormat.TRIG)
            server = Server(engine, jobs, Settings(**settings), stack.enter_context(listen("127.0.0.1", 0)))
            thread = threading.Thread(target=server.run)
            thread.start()
            for ending in (server.close, thread.join, server.stop):
                stack.callback(ending)
            client = stack.enter_context(Client(server))
            client.get("/health").raise_for_status()
            assert client.scheduler.wait(30)
            return client

        yield start


@pytest.fixture
def client(serve):
    return serve()


@pytest.fixture
def job():
    """Links Oslo and the label full of markup, and leaves Copenhagen, Marseille and Malmö for review, in that order."""
    return Job("urn:links", RULE, accept=0.905, cardinality="one-to-one", schedule="every 1h")
