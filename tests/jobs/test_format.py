import shutil
import tarfile
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path

import pyoxigraph as ox
import pytest

from sparqlink import Job, LinkStore, SparqlinkError
from sparqlink.jobs.export import export_frame
from sparqlink.jobs.format import check_format
from sparqlink.jobs.graphs.feed import link_changes
from sparqlink.jobs.listings import decisions, history, review_queue, scored_links, scores, status
from sparqlink.jobs.run import materialize
from sparqlink.sparql.engine import Engine
from tests.jobs.scenes import ENTITY, GRAPH, finding, from_tables, quads, results, rule_on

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
    entities = {ox.Quad(member, ENTITY, smallest, graph) for member, _, smallest, graph in before["/clusters"]}
    assert results(engine) == before | {"/clusters": before["/clusters"] | entities}
    engine.update('INSERT DATA { GRAPH <urn:names> { <urn:names/a9> col:name "Mine" } }')
    with pytest.raises(SparqlinkError, match="changed by something other"):
        materialize(engine, Job.from_file(FIXTURE / "job.toml"))


@pytest.fixture
def from_0_2_0(tmp_path):
    """A store of release 0.2.0 beside its job and files, in which that release guessed ids as this one would not."""
    shutil.copytree(FIXTURE / "0.2.0", tmp_path, dirs_exist_ok=True)
    shutil.unpack_archive(tmp_path / "store.tar.gz", tmp_path / "kg", filter="data")
    return Engine(tmp_path / "kg"), Job.from_file(tmp_path / "job.toml")


@pytest.mark.filterwarnings("ignore::sparqlink.SparqlinkWarning")
def test_a_store_of_release_0_2_0_keeps_its_iris_links_decisions_and_entities(from_0_2_0, tmp_path):
    engine, job = from_0_2_0

    def state():
        named = {quad.subject for graph in job.input_graphs for quad in quads(engine, graph)}
        return {each for each in named if isinstance(each, ox.NamedNode)}, results(engine), decisions(engine, GRAPH)

    def entities(name):
        return export_frame(engine, GRAPH, onto=tmp_path / f"{name}.csv")["entity"].tolist()

    before, exported = state(), {name: entities(name) for name in ("visitors", "staff")}
    assert len(before[2]) == 4 and ox.NamedNode("rec:1") in before[0] and before[1]["/clusters"]
    for _ in range(2):
        materialize(engine, job)
        after = state()
        assert after[1:] == before[1:]
        assert after[0] > before[0] and len(after[0] - before[0]) == 1  # two people had one account number
        assert {name: entities(name) for name in exported} == exported
    assert engine.query("ASK { GRAPH link:catalog { ?s link:formatVersion 2 } }")


def test_an_edit_that_release_0_2_0_would_have_noticed_is_still_noticed(from_0_2_0):
    engine, job = from_0_2_0
    engine.update('WITH <urn:staff> DELETE { ?s ?p "Mia Wolf" } INSERT { ?s ?p "Mine" } WHERE { ?s ?p "Mia Wolf" }')
    with pytest.raises(SparqlinkError, match="<urn:staff> was changed by something other"):
        materialize(engine, job)


def test_a_store_of_a_newer_format_is_refused(tmp_path, cli):
    engine = Engine(tmp_path / "kg")
    materialize(engine, finding("a b"))
    engine.update("WITH link:catalog DELETE { ?s ?p 2 } INSERT { ?s ?p 3 } WHERE { ?s link:formatVersion 2 ; ?p 2 }")
    with pytest.raises(SparqlinkError, match=r"format version 3.*upgrade sparqlink"):
        materialize(engine, finding("a b"))
    engine.close()
    assert "format version 3" in cli("status", "--store", "kg", ok=False).stderr
    with pytest.raises(SparqlinkError, match="format version 3"):
        LinkStore(tmp_path / "kg")


@pytest.mark.parametrize(
    "value",
    [
        '"x"',
        "<urn:x>",
        "[]",
        '"?"^^xsd:integer',
        '"0001-01-01T00:00:00+14:00"^^xsd:dateTime',
        "1e999",
        "-9999999999999999999999",
    ],
)
def test_no_stored_value_ends_in_a_traceback(tmp_path, value):
    job = from_tables(
        tmp_path,
        {"a1": "Smith", "a2": "Jones"},
        {"b1": "Smyth", "b2": "Jones"},
        accept=0.9,
        clusters=True,
        schedule="every 1h",
    )
    materialize(start := Engine(), job)
    rule_on(start, "a2 b2", "accept")
    uses = [
        status,
        *(partial(listing, graph=GRAPH) for listing in (history, decisions, review_queue, scores, scored_links)),
        partial(link_changes, graph=GRAPH, since="0" * 16),
        partial(rule_on, pair="a1 b1", decision="accept"),
        partial(materialize, job=job),
    ]
    for graph in {quad.graph_name for quad in quads(start)}:
        predicates = sorted({str(quad.predicate) for quad in quads(start, graph.value)})
        for some in (predicates[::3], predicates[1::3], predicates[2::3])[: len(predicates)]:
            with start.temporary_copy() as engine:
                match = f"?s ?p ?o FILTER(?p IN ({', '.join(some)}) && ?p != link:formatVersion)"
                engine.update(f"WITH {graph} DELETE {{ ?s ?p ?o }} INSERT {{ ?s ?p {value} }} WHERE {{ {match} }}")
                for use in uses:
                    with suppress(SparqlinkError):
                        result = use(engine)
                        assert repr(list(result) if isinstance(result, Iterable) else result)


def test_a_store_that_no_job_has_written_stays_untouched():
    engine = Engine(ox.Store())
    check_format(engine)
    assert not status(engine) and not quads(engine)
