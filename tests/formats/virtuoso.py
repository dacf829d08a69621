import shutil
import socket
import subprocess
import time

import pytest

SETTINGS = """[Database]
DatabaseFile = virtuoso.db
[Parameters]
ServerPort = 127.0.0.1:{sql}
DisableUnixSocket = 1
NumberOfBuffers = 2000
MaxSortedTopRows = 40
DirsAllowed = .
[HTTPServer]
ServerPort = 127.0.0.1:{http}
ServerThreads = 4
[SPARQL]
ResultSetMaxRows = 30
MaxQueryExecutionTime = 2
"""


class Virtuoso:
    """A new database, with small limits on the rows of an answer and of a sort."""

    def __init__(self, folder, sql, http):
        self.folder, self.sql, self.url, self.graphs = folder, sql, f"http://127.0.0.1:{http}/sparql", 0

    def load(self, turtle):
        """Into a new graph, by the lenient loader that public services use. Returns a FROM clause for it."""
        self.graphs += 1
        (self.folder / "data.ttl").write_text(turtle, encoding="utf-8")
        statement = f"DB.DBA.TTLP(file_to_string('data.ttl'), '', 'urn:graph:{self.graphs}', 255);"
        command = ["isql-vt", f"127.0.0.1:{self.sql}", "dba", "dba", f"exec={statement}"]
        done = subprocess.run(command, capture_output=True, text=True, timeout=60, check=True)
        assert "Error" not in done.stdout + done.stderr, done.stdout + done.stderr
        return f"FROM <urn:graph:{self.graphs}>"


def serve_virtuoso(folder):
    """The body of a fixture: a real Virtuoso on two free ports of loopback."""
    if not (shutil.which("virtuoso-t") and shutil.which("isql-vt")):
        pytest.skip("install Virtuoso (virtuoso-opensource-7-bin on Debian)")
    with socket.create_server(("127.0.0.1", 0)) as first, socket.create_server(("127.0.0.1", 0)) as second:
        sql, http = first.getsockname()[1], second.getsockname()[1]
    (folder / "virtuoso.ini").write_text(SETTINGS.format(sql=sql, http=http))
    log = folder / "output"
    with log.open("wb") as output:
        process = subprocess.Popen(["virtuoso-t", "+foreground"], cwd=folder, stdout=output, stderr=output)
    try:
        deadline = time.monotonic() + 120
        while "Server online at" not in log.read_text():
            assert process.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.1)
        yield Virtuoso(folder, sql, http)
    finally:
        process.kill()
        process.wait()
