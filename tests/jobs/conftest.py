import pytest

from sparqlink.sparql.engine import Engine


@pytest.fixture
def engine():
    return Engine()


@pytest.fixture
def disk(tmp_path):
    engine = Engine(tmp_path / "kg")
    yield engine
    engine.close()
