import tarfile
from pathlib import Path

import pyoxigraph as ox
import pytest

from sparqlink import Job, LinkStore, SparqlinkError
from sparqlink.engine import Engine
from sparqlink.jobs import materialize, scored_links, status
from sparqlink.jobs.format import check_format
from tests.jobs.scenes import GRAPH, finding, quads, results

FIXTURE = Path(__file__).parents[2] / "fixtures" / "format-1"


def test_a_store_of_format_1_opens_and_its_job_goes_on(tmp_path):
    with tarfile.open(FIXTURE / "store.tar.gz") as archive:
        for member in archive:
            (tmp_path / member.name).write_bytes(archive.extractfile(member).read())
    engine = Engine(tmp_path)
    check_format(engine)
    (job,) = status(engine)
    assert (job.links, job.review, job.decisions, job.schedule, job.last_run.added) == (2, 1, 2, "0 2 * * *", 2)
    assert sorted((link.source, link.target, link.score, link.decided) for link in scored_links(engine, GRAPH)) == [
        ("urn:names/a1", "urn:names/b1", 0.8, False),
        ("urn:names/a2", "urn:names/b2", 0.6, True),
    ]
    before = results(engine)
    assert materialize(engine, Job.from_file(FIXTURE / "job.toml")).outcome == "completed"
    assert results(engine) == before
    engine.update('INSERT DATA { GRAPH <urn:names> { <urn:names/a9> col:name "Mine" } }')
    with pytest.raises(SparqlinkError, match="changed by something other"):
        materialize(engine, Job.from_file(FIXTURE / "job.toml"))


def test_a_store_of_a_newer_format_is_refused(tmp_path, cli):
    engine = Engine(tmp_path / "kg")
    materialize(engine, finding("a b"))
    engine.update("WITH link:catalog DELETE { ?s ?p 1 } INSERT { ?s ?p 2 } WHERE { ?s link:formatVersion 1 ; ?p 1 }")
    with pytest.raises(SparqlinkError, match=r"format version 2.*upgrade sparqlink"):
        materialize(engine, finding("a b"))
    engine.close()
    assert "format version 2" in cli("status", "--store", "kg", ok=False).stderr
    with pytest.raises(SparqlinkError, match="format version 2"):
        LinkStore(tmp_path / "kg")


def test_a_store_that_no_job_has_written_stays_untouched():
    engine = Engine(ox.Store())
    check_format(engine)
    assert not status(engine) and not quads(engine)
