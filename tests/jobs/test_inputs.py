import csv
import random
import re
import shutil
from collections import Counter
from dataclasses import replace

import pyoxigraph as ox
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparqlink import Job, SparqlinkError
from sparqlink.execute import scans
from sparqlink.formats.loading import load
from sparqlink.jobs.run import materialize
from sparqlink.sparql.engine import Engine
from sparqlink.storage.graphs import CATALOG
from tests.jobs.scenes import BY_NAME, GRAPH, from_tables, links, quads, write_table

XSD = "http://www.w3.org/2001/XMLSchema#"
A, B = {"a1": "Smith"}, {"b1": "Smyth"}


def loading(*files):
    inputs = [{"file": file, "graph": "urn:a"} for file in files]
    return Job(GRAPH, "SELECT ?source ?target { GRAPH <urn:a> { ?source <urn:none> ?target } }", input=inputs)


def canonical(quads):
    dataset = ox.Dataset(ox.Quad(*quad.triple) for quad in quads)
    dataset.canonicalize(ox.CanonicalizationAlgorithm.UNSTABLE)
    return set(dataset)


def as_oxigraph_loads(*files):
    store = ox.Store()
    for file in files:
        store.load(path=file)
    return canonical(store)


numbers = st.from_regex(r"[-+]?[0-9]{1,2}(\.[0-9]{0,3})?(e1)?|-?[0-9]{1,12}\.[0-9]{1,12}|[0-9]{14,21}", fullmatch=True)
typed = st.builds(
    f'"{{}}"^^<{XSD}{{}}>'.format, numbers, st.sampled_from(["integer", "int", "decimal", "double", "float"])
)
texts = st.text('ab "\\u0041\t\n\r\x00\x7f\x85é\uffff\u2028_:<>{}#;', max_size=8).map(ox.Literal).map(str)
special = st.sampled_from(
    [
        "_:x",
        "_:y",
        "[ <urn:p> 1.50 ]",
        "<urn:x:o>",
        '"Gift"@EN-gb',
        f'"1"^^<{XSD}boolean>',
        f'"a"^^<{XSD}string>',
        f'"2020-01-01T00:00:00.10+00:00"^^<{XSD}dateTime>',
        r'"\\u0041 \" } ; DROP ALL #"',
        "<<( _:x <urn:p> 01 )>>",
    ]
)
statements = st.builds("{} <urn:p> {} .\n".format, st.sampled_from(["<urn:x:s>", "_:x"]), typed | texts | special)


@settings(max_examples=50)
@given(
    common=st.lists(statements, max_size=6), edits=st.lists(st.lists(statements, max_size=3), min_size=2, max_size=3)
)
def test_an_input_graph_equals_a_fresh_load_after_every_edit(tmp_path_factory, common, edits):
    file = tmp_path_factory.getbasetemp() / "edited.ttl"
    engine = Engine(ox.Store())
    for edit in edits:
        file.write_bytes("".join(common + edit).encode())
        materialize(engine, loading(file))
        assert canonical(quads(engine, "urn:a")) == as_oxigraph_loads(file)
        version = engine.changes.version
        materialize(engine, loading(file))
        assert not engine.changes.written_since(version, [("urn:a", None)])


cells = [
    numbers | st.floats().map(repr),
    st.text('a "\\\t\n\r\x01\x08\x0c\x7f\x85é\uffff\u2028_:<>', max_size=6),
    st.datetimes().map(str) | st.dates().map(str),
    st.sampled_from(["true", "FALSE", "", "2020-01-01T00:00:00.10+00:00", "http://example.org/a"]),
]


@pytest.mark.filterwarnings("ignore::sparqlink.SparqlinkWarning")
@settings(max_examples=30)
@given(st.lists(st.lists(st.tuples(st.integers(0, 3), *cells), max_size=3), min_size=2, max_size=2), st.booleans())
def test_a_table_is_recognised_when_its_graph_is_read_back_after_every_edit(tmp_path_factory, edits, wrapped):
    file, engine = tmp_path_factory.getbasetemp() / "edited.csv", Engine(ox.Store() if wrapped else None)
    job = replace(loading(), input=[{"file": file, "graph": "urn:a", "delimiter": ",", "encoding": "utf-8"}])
    plain = Engine(ox.Store())
    for rows in edits:
        with file.open("w", newline="", encoding="utf-8") as output:
            csv.writer(output).writerows([["id", "a", "b", "c", "d"], *rows])
        materialize(engine, job, force=not rows)
        load(plain, file, "urn:a", replace=True, delimiter=",", encoding="utf-8")
        assert quads(engine, "urn:a") == quads(plain, "urn:a")
        with engine.temporary_copy() as copy:
            materialize(copy, job)
            assert quads(copy, CATALOG) == quads(engine, CATALOG)


def test_another_spelling_of_the_same_values_writes_nothing(disk, tmp_path):
    file = tmp_path / "a.ttl"
    file.write_text(f'<urn:s> <urn:p> 1.50, "007"^^<{XSD}int>, 1E2 .')
    materialize(disk, loading(file))
    version = disk.changes.version
    file.write_text("<urn:s> <urn:p> 100e0, 7, 1.500, 07 .")
    materialize(disk, loading(file))
    assert not disk.changes.written_since(version, [("urn:a", None)])


def test_two_files_fill_one_graph_and_their_blank_nodes_stay_apart(engine, tmp_path):
    files = [tmp_path / "one.nt", tmp_path / "two.nt"]
    for file in files:
        file.write_text(f'_:b0 <urn:p> "{file.stem}" .\n<urn:s> <urn:p> <urn:o> .\n')
    materialize(engine, loading(*files))
    assert canonical(quads(engine, "urn:a")) == as_oxigraph_loads(*files)


def test_blank_nodes_hold_together_across_the_batches_of_a_large_file(disk, tmp_path):
    file = tmp_path / "a.nt"
    for name in ("first", "second"):
        filler = "".join(f'<urn:s> <urn:p> "{number:0100}" .\n' for number in range(10_001))
        file.write_text(f'<urn:s> <urn:q> _:b .\n{filler}_:b <urn:q> "{name}" .\n')
        materialize(disk, loading(file))
        assert [row[0].value for row in disk.query("SELECT ?v FROM <urn:a> { <urn:s> <urn:q>/<urn:q> ?v }")] == [name]


def shops(chance, size):
    """Statements with blank nodes of all kinds, of which many are alike."""
    odd = ['"_:b0 %b \\" <<"', "01.50", f'"7"^^<{XSD}byte>', '"Gift"@DE', '"x"^^<urn:type>', "<urn:x:_:b>"]
    shapes = [
        '<urn:x:s{n}> <urn:address> [ <urn:street> "Street {m}" ; <urn:at> [ <urn:country> "DE" ] ] .',
        "<urn:x:s{n}> <urn:list> ( {m} [ <urn:p> {odd} ] ( 1 1 ) ) .",
        '[] <urn:name> "Nameless {m}" ; <urn:in> [ <urn:p> [] ] .',
        "<urn:x:s{n}> <urn:says> <<( _:shared{m} <urn:p> {odd} )>> .",
        "_:shared{m} <urn:next> _:shared{n} .",
        "<urn:x:s{n}> <urn:p> {odd} .",
    ]
    for _ in range(size):
        yield chance.choice(shapes).format(n=chance.randrange(10**6), m=chance.randrange(999), odd=chance.choice(odd))


def outline_of(quads):
    """A graph up to its labels, as far as three rounds of colour refinement tell. Canonicalizing takes too long."""
    triples = [[*map(str, quad.triple)] for quad in quads]
    split = [re.split(r"(?<!\S)(_:\w+)", " ".join(triple).partition('"')[0]) for triple in triples]
    lines = [(parts, triple[2].partition('"')[2]) for parts, triple in zip(split, triples, strict=True)]
    colours = {}
    for _ in range(3):
        texts = [
            hash((*(colours.get(p, 0) if at % 2 else p for at, p in enumerate(parts)), rest)) for parts, rest in lines
        ]
        colours = Counter()
        for (parts, _), text in zip(lines, texts, strict=True):
            for at, label in enumerate(parts[1::2]):
                colours[label] += hash((at, text))
    return Counter(texts)


@pytest.mark.parametrize(("seed", "size"), [(0, 3_500), (1, 30), (2, 30), (3, 300)])
def test_edits_to_an_input_full_of_blank_nodes_leave_what_a_first_run_would(tmp_path, seed, size):
    chance, file, engine = random.Random(seed), tmp_path / "shops.ttl", Engine(tmp_path / "kg")
    statements = list(shops(chance, size))
    for step in ("first", "add", "replace a few", "reopen", "replace most")[: 5 if size < 1000 else 3]:
        if step == "reopen":
            engine.close()
            ox.Store(tmp_path / "kg").flush()  # another program, so the graph is read back
            engine = Engine(tmp_path / "kg")
        for statement in shops(chance, size if step == "replace most" else 3):
            at = chance.randrange(len(statements))
            statements[at : at + (step != "add")] = [statement]
        file.write_text("\n".join(statements))
        before = quads(engine, "urn:a")
        materialize(engine, loading(file))
        materialize(fresh := Engine(), loading(file))
        after = quads(engine, "urn:a")
        assert after == quads(fresh, "urn:a")
        assert quads(engine, CATALOG) == quads(fresh, CATALOG)
        if step == "add":
            assert len(before) > 10_000 or size < 1000
            assert len(before - after) < 100
    (plain := ox.Store()).load(path=file)
    assert outline_of(after) == outline_of(plain)


def test_blank_nodes_that_an_earlier_release_labelled_are_replaced_once(disk, tmp_path):
    file = tmp_path / "a.ttl"
    file.write_text('<urn:s> <urn:p> [ <urn:q> "one" ] .')
    materialize(disk, loading(file))
    disk.update('DROP GRAPH <urn:a>; INSERT DATA { GRAPH <urn:a> { <urn:s> <urn:p> [ <urn:q> "one" ] } }')
    file.write_text('<urn:s> <urn:p> [ <urn:q> "one" ], [ <urn:q> "two" ] .')
    materialize(disk, loading(file))
    assert canonical(quads(disk, "urn:a")) == as_oxigraph_loads(file)


def test_two_graphs_from_one_file_share_no_blank_node(engine, tmp_path):
    (file := tmp_path / "a.ttl").write_text("[] <urn:p> 1 .")
    materialize(engine, replace(loading(), input=[{"file": file, "graph": graph} for graph in ("urn:a", "urn:b")]))
    assert len({quad.subject for graph in ("urn:a", "urn:b") for quad in quads(engine, graph)}) == 2


def test_an_edited_file_is_compared_without_reading_its_graph_back(tmp_path, monkeypatch):
    names = {f"a{number}": f"Name {number}" for number in range(500)}
    job = from_tables(tmp_path, names, B)
    materialize(engine := Engine(tmp_path / "kg"), job)
    engine.close()
    asked, read = [], scans.read_pattern
    monkeypatch.setattr(scans, "read_pattern", lambda *given, **more: asked.append(given[2]) or read(*given, **more))
    write_table(tmp_path / "a.csv", {**dict(reversed(names.items())), "a7": "Smith"})
    materialize(engine := Engine(tmp_path / "kg"), job)
    assert ([each for each in asked if "LATERAL" not in each], links(engine)) == ([], ["a7 b1"])


@pytest.mark.filterwarnings("ignore::sparqlink.SparqlinkWarning")
@pytest.mark.parametrize(
    ("before", "after", "stops"), [(101, 50, True), (102, 51, False), (80, 0, True), (80, 1, False)]
)
def test_an_input_that_shrinks_to_little_or_nothing_needs_force(engine, tmp_path, before, after, stops):
    names = [(f"a{number}", f"Name {number}") for number in range(before)]
    job = from_tables(tmp_path, dict(names), B)
    materialize(engine, job)
    write_table(tmp_path / "a.csv", dict(names[:after]))
    if stops:
        assert any("would stop without --force" in text for text in materialize(engine, job, dry_run=True).warnings)
        with pytest.raises(SparqlinkError, match=f"shrink the input <urn:a> from {before} triples to {after}.*--force"):
            materialize(engine, job)
        assert len(quads(engine, "urn:a")) == before
    materialize(engine, job, force=stops)
    assert len(quads(engine, "urn:a")) == after


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_a_data_frame_is_an_input_like_a_file(engine, library):
    def job(names):
        frames = {"a": {"id": [1, 2], "name": names}, "b": {"id": [1], "name": ["Smyth"]}}
        frame = pytest.importorskip(library).DataFrame
        return Job(GRAPH, BY_NAME, input=[{"frame": frame(frames[side]), "graph": f"urn:{side}"} for side in "ab"])

    materialize(engine, job(["Smith", "Jones"]))
    assert links(engine) == ["urn:a/1 urn:b/1"]
    assert materialize(engine, job(["Smith", "Jones"])).skipped
    assert materialize(engine, job(["Jones", "Smith"])).incremental
    assert links(engine) == ["urn:a/2 urn:b/1"]
    with pytest.raises(SparqlinkError, match="cannot hold the frame"):
        job(["a", "b"]).to_toml()


def test_reading_options_are_passed_on_and_a_change_of_them_is_seen(engine, tmp_path):
    (tmp_path / "a.csv").write_text("code,key\nx,y\n")
    for column, subject in (("code", "urn:a/x"), ("key", "urn:a/y")):
        materialize(engine, replace(loading(), input=[{"file": tmp_path / "a.csv", "graph": "urn:a", "id": column}]))
        assert {quad.subject.value for quad in quads(engine, "urn:a")} == {subject}


def test_jobs_share_an_input_and_each_sees_what_the_other_loaded(engine, tmp_path):
    first, second = from_tables(tmp_path, A, B), from_tables(tmp_path, A, B, graph="urn:more")
    for job in (first, second):
        materialize(engine, job)
    write_table(tmp_path / "b.csv", {"b2": "Smith"})
    for job in (first, second):
        materialize(engine, job)
        assert links(engine, job.graph) == ["a1 b2"]


def test_a_job_cannot_fill_the_input_graph_of_another_from_another_source(engine, tmp_path):
    materialize(engine, from_tables(tmp_path, A, B))
    (tmp_path / "other").mkdir()
    before = quads(engine)
    with pytest.raises(SparqlinkError, match=r"<urn:links> fills the graph <urn:a> from another source \(a.csv\)"):
        materialize(engine, from_tables(tmp_path / "other", {"a2": "Jones"}, B, graph="urn:more"), force=True)
    assert quads(engine) == before


def test_jobs_that_share_an_input_can_move_to_another_folder(engine, tmp_path):
    (tmp_path / "old").mkdir()
    jobs = [from_tables(tmp_path / "old", A, B, graph=graph) for graph in (GRAPH, "urn:more")]
    for job in jobs:
        materialize(engine, job)
    shutil.move(tmp_path / "old", tmp_path / "new")
    assert [materialize(engine, replace(job, folder=tmp_path / "new")).links for job in jobs] == [1, 1]


def test_a_job_can_point_its_own_input_at_another_file(engine, tmp_path):
    materialize(engine, from_tables(tmp_path, A, B))
    (tmp_path / "next").mkdir()
    materialize(engine, from_tables(tmp_path / "next", {"a2": "Smith"}, B))
    assert links(engine) == ["a2 b1"]
