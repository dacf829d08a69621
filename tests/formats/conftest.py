import pyoxigraph as ox
import pytest

from tests.formats.loading import load


@pytest.fixture
def save(tmp_path):
    def write(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def read(save):
    """The triples that a file, or the content of one, gives."""

    def triples(source, name="table.csv", **options):
        store = ox.Store()
        load(store, save(source, name) if isinstance(source, str | bytes) else source, "urn:t", **options)
        return {quad.triple for quad in store}

    return triples


@pytest.fixture
def column(read):
    """The values and datatypes that a column of cells gets."""

    def values(cells, delimiter=",", **options):
        rows = "".join(f'r{number}{delimiter}"{cell}"\n' for number, cell in enumerate(cells))
        triples = sorted(read(f"id{delimiter}v\n{rows}", **options), key=lambda triple: triple.subject.value)
        return [f"{triple.object.value} {triple.object.datatype.value.partition('#')[2]}" for triple in triples]

    return values
