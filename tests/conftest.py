import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin, and the tests share the cores
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of public benchmark data and W3C test queries, which is no part of the project."""
    folder = os.environ.get("SPARQLINK_SHARED")
    if not folder:
        pytest.skip("set SPARQLINK_SHARED to the folder that holds data/datasets and data/w3c-sparql")
    return Path(folder)


@pytest.fixture
def cli(tmp_path):
    """Run the real command in a scratch folder. `ok` says whether it must succeed or fail cleanly."""

    def run(*words, ok=True, **options):
        command = [sys.executable, "-m", "sparqlink", *map(str, words)]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8", timeout=120, **options)
        assert "Traceback" not in done.stderr, done.stderr
        assert (done.returncode == 0) == ok, done.stderr
        return done

    return run
