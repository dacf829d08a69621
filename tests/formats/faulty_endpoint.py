import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import pyoxigraph as ox


class Faulty(BaseHTTPRequestHandler):
    """A real endpoint, but `server.fault(handler, query)` may change the query, or answer in its place."""

    def do_GET(self):
        self.serve(urlsplit(self.path).query)

    def do_POST(self):
        self.serve(self.rfile.read(int(self.headers["Content-Length"])).decode())

    def serve(self, parameters):
        query = parse_qs(parameters)["query"][0]
        self.server.times.append(time.monotonic())
        if query := self.server.fault(self, query):
            self.reply(200, self.results(query))

    def results(self, query, format=ox.QueryResultsFormat.JSON):
        return self.server.store.query(query).serialize(format=format)

    def reply(self, status, body=b"", headers=()):
        self.send_response(status)
        for name, value in headers:
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


def serve_sparql():
    """The body of a fixture: a server on loopback, with an empty `store` and no `fault`."""
    server = ThreadingHTTPServer(("127.0.0.1", 0), Faulty)
    server.store, server.times, server.fault = ox.Store(), [], lambda _, query: query
    server.url = f"http://127.0.0.1:{server.server_port}/sparql"
    server.handle_error = lambda *_: None  # a client that has given up
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()
