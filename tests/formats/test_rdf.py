import bz2
import gzip
import io
import lzma
import os
import re
import threading
import zipfile
from contextlib import nullcontext

import pyoxigraph as ox
import pytest

from sparqlink import LinkStore, SparqlinkError, SparqlinkWarning
from sparqlink.formats import loading
from sparqlink.formats.decoding import read_text
from sparqlink.prefixes import XSD
from sparqlink.sparql.engine import Engine
from tests.formats.loading import as_input, load

pytestmark = pytest.mark.filterwarnings("error::sparqlink.SparqlinkWarning")

LINES = '<http://e.org/a> <http://e.org/name> "Zoë Müller"@de .\n<http://e.org/a> <http://e.org/knows> <urn:b> .\n'
TRIPLES = {quad.triple for quad in ox.parse(LINES, ox.RdfFormat.N_TRIPLES)}
EXTENSIONS = ["nt", "nq", "ttl", "trig", "n3", "rdf", "jsonld"]


def zipped(content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("data", content)
    return buffer.getvalue()


SAVED = {
    "plain": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "gzip": lambda text: gzip.compress(text.encode("utf-8-sig")),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode("utf-16")),
    "zip": lambda text: zipped(text.encode()),
}


def document(extension):
    format = ox.RdfFormat.from_extension(extension)
    return ox.serialize(sorted(TRIPLES, key=str), format=format, prefixes={"e": "http://e.org/"}).decode()


@pytest.mark.parametrize("extension", EXTENSIONS)
@pytest.mark.parametrize("saved", SAVED)
def test_every_format_reads_the_same_however_it_is_saved_and_named(read, extension, saved):
    for name in (f"a.{extension}", f"A.{extension.upper()}.GZ", "a", "a.txt"):
        assert read(SAVED[saved](document(extension)), name) == TRIPLES


def test_an_owl_file_may_hold_turtle(read):
    assert read(document("ttl"), "a.owl") == TRIPLES


def test_xml_is_read_in_its_declared_encoding(read):
    assert read(document("rdf").replace("UTF-8", "ISO-8859-1").encode("latin-1"), "a.rdf") == TRIPLES


def test_a_western_code_page_is_read_with_a_warning(read):
    with pytest.warns(SparqlinkWarning, match="Windows-1252, giving 'Zoë' on line 1"):
        assert read(LINES.encode("cp1252"), "a.nt") == TRIPLES


@pytest.mark.parametrize("good_lines", [2, 12_000])
@pytest.mark.parametrize("on_disk", [False, True])
def test_a_syntax_error_names_file_and_line_and_loads_nothing(save, tmp_path, good_lines, on_disk):
    store = ox.Store(tmp_path / "store" if on_disk else None)
    path = save("".join(f'<urn:s{n}> <urn:p> "x" .\n' for n in range(good_lines)) + "<urn:s> oops .\n", "a.nt")
    with pytest.raises(SparqlinkError, match=rf"a\.nt, line {good_lines + 1}: .*skip_bad_lines"):
        load(store, path)
    assert len(store) == 0


def test_an_error_in_rdf_xml_has_a_line_too(read):
    text = document("rdf")
    line = text[: text.index("urn:b")].count("\n") + 1
    with pytest.raises(SparqlinkError, match=f"line {line}:"):
        read(text.replace("urn:b", "urn:b c"), "a.rdf")


@pytest.mark.parametrize("extension", ["rdf", "jsonld", "ttl"])
def test_a_document_that_is_cut_short_is_refused(read, extension):
    text = document(extension)
    cut = text.rindex("</rdf:Description>") if extension == "rdf" else -3
    with pytest.raises(SparqlinkError, match="not valid"):
        read(text[:cut], f"a.{extension}")


def test_xml_entities_may_abbreviate_but_not_explode(read):
    body = document("rdf").partition("?>")[2]
    assert read(f'<!DOCTYPE r [<!ENTITY u "urn:">]>{body.replace("urn:b", "&u;b")}', "a.rdf") == TRIPLES
    entities = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(7))
    with pytest.raises(SparqlinkError, match="amplification"):
        read(f'<!DOCTYPE r [<!ENTITY e0 "ha">{entities}]>{body.replace("Müller", "&e7;")}', "a.rdf")


@pytest.mark.parametrize(
    ("name", "form"),
    [
        ("a.jsonld", ("", '{"urn:p":', '"]}"', "}", "")),
        ("a.nt", ("_:s <urn:p> ", "<<( _:s <urn:p> ", '"x"', " )>>", " .")),
    ],
)
def test_nesting_that_could_crash_the_parser_is_refused(read, name, form):
    start, opening, middle, closing, end = form
    assert read(start + opening * 100 + middle + closing * 100 + end, name)
    with pytest.raises(SparqlinkError, match="nested over 100 deep"):
        read(start + opening * 101 + middle + closing * 101 + end, name)


def test_bad_lines_are_skipped_and_counted_on_request(save):
    store, path = ox.Store(), save(f'<urn:a b> <urn:p> "x" .\n{LINES}<urn:a> <urn:p> "open .\n', "a.nt")
    with pytest.warns(SparqlinkWarning, match="skipped 2 bad lines; the first is line 1"):
        report = load(store, path, skip_bad_lines=True)
    assert (report.triples, report.skipped, {quad.triple for quad in store}) == (2, 2, TRIPLES)


@pytest.mark.parametrize(
    ("content", "name", "options", "message"),
    [
        (gzip.compress(LINES.encode())[:-9], "a.nt.gz", {}, "damaged or cut short"),
        ("<!DOCTYPE html><html>Not found</html>", "a.ttl", {}, "web page"),
        ("```csv\nid,name\n1,Anna\n```\n", "a.csv", {}, "Markdown code block"),
        (bytes(range(256)) + bytes(900), "a.bin", {}, "not text"),
        (b"\xd0\xcf\x11\xe0....", "a.xls", {}, "save it as plain xlsx"),
        (LINES, "a.nt", {"fromat": "nt"}, "did you mean 'format'"),
        (LINES, "a.nt", {"format": "pdf"}, "no format 'pdf'"),
        (LINES, "a.nt", {"encoding": "klingon"}, "option encoding"),
        (LINES.encode("cp1252"), "a.nt", {"encoding": "ascii"}, "not text in UTF-8, UTF-16 or ascii"),
        ("<urn:a> <urn:p> 1 ;\n oops .", "a.ttl", {"skip_bad_lines": True}, "line 2: .*each line is one statement"),
        ('{"@context": "http://127.0.0.1/context", "name": "x"}', "a.jsonld", {}, "never fetched"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 25 else "",
)
def test_what_cannot_be_read_says_why(read, content, name, options, message):
    with pytest.raises(SparqlinkError, match=message):
        read(content, name, **options)


def test_a_missing_file_or_a_bad_graph_name_is_an_error(save, tmp_path):
    with pytest.raises(SparqlinkError, match=r"there is no file .*none\.ttl"):
        LinkStore().load(tmp_path / "none.ttl")
    with pytest.raises(SparqlinkError, match="absolute IRI"):
        LinkStore().load(save(LINES, "a.nt"), graph="my graph")


def test_named_graphs_keep_their_names(save):
    store = ox.Store()
    with pytest.warns(SparqlinkWarning, match="none was moved to <urn:t>"):
        load(store, save("<urn:s> <urn:p> <urn:o> <urn:g> .\n", "a.nq"), "urn:t")
    assert [quad.graph_name.value for quad in store] == ["urn:g"]


def test_blank_nodes_of_two_files_stay_apart(save):
    store, path = ox.Store(), save('_:b <urn:p> "x" .\n', "a.nt")
    load(store, path)
    load(store, path)
    assert len(store) == 2


def test_relative_iris_are_resolved_against_the_base(read):
    (triple,) = read("<a> <b> <#c> .", "a.ttl", base="http://e.org/d")
    assert str(triple) == "<http://e.org/a> <http://e.org/b> <http://e.org/d#c>"


def test_a_pipe_can_be_read(read, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[LINES.encode()], daemon=True).start()
    assert read(pipe) == TRIPLES


def test_a_jobs_input_has_the_triples_of_every_graph(save):
    assert as_input(save(f"<urn:g> {{ {LINES} }}", "a.trig"))[0] == TRIPLES


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_a_query_saved_on_windows_is_the_same_text(save, encoding):
    query = 'ASK {\n  ?s ?p "Zoë €"\n}\n'
    with pytest.warns(SparqlinkWarning) if encoding == "cp1252" else nullcontext():
        assert read_text(save(query.replace("\n", "\r\n").encode(encoding), "q.rq")) == query


def test_a_query_in_another_code_page_or_cut_short_is_refused(save):
    query = 'ASK { ?s ?p "Москва" }'
    with pytest.raises(SparqlinkError, match=r"line 1: .* save it as UTF-8$"):
        read_text(save(query.encode("cp1251"), "q.rq"))
    with pytest.raises(SparqlinkError, match=r"save it as UTF-8$"):
        read_text(save(query.encode("utf-16")[:-1], "q.rq"))


def test_the_load_command_reports_and_keeps_what_it_loaded(cli, save, tmp_path):
    save("Code;Zip\nk;123\nk;456\n", "a.csv")
    said = cli("load", "a.csv", "--store", "kg", "--graph", "urn:g", "--types", "zip=text", "--id", "Code").stderr
    assert "1 duplicate id" in said
    assert "loaded a.csv: 2 triples" in said
    assert {quad.object for quad in ox.Store(tmp_path / "kg") if quad.graph_name.value == "urn:g"} == {
        ox.Literal("123"),
        ox.Literal("456"),
    }


def test_a_context_that_would_crash_the_parser_is_refused_and_a_large_one_is_not(tmp_path):
    def document(definition):
        terms = ",".join(f'"t{number}": "{definition(number)}"' for number in range(2000))
        (tmp_path / "a.jsonld").write_text(f'{{"@context": {{"ex": "urn:ex:", {terms}}}, "t0": 1}}')
        return tmp_path / "a.jsonld"

    assert LinkStore().load(document(lambda number: f"ex:{number}")).triples == 1
    with pytest.raises(SparqlinkError, match="defines terms by each other"):
        LinkStore().load(document(lambda number: f"t{number + 1}:x"))


@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_a_line_end_in_xml_is_a_line_feed_however_the_file_was_saved(read, end):
    document = f'<T xmlns="urn:x:"><note>two{end}lines&#13;</note></T>'
    assert "two\nlines\r" in {triple.object.value for triple in read(document, "a.rdf")}


@pytest.mark.parametrize(
    "member", ['"name": "Ada"', '"urn:p": {"@id": "http://a b"}', '"urn:p": {"@value": "Ada", "@language": "en_GB"}']
)
def test_what_json_ld_drops_is_warned_of(read, member):
    with pytest.warns(SparqlinkWarning, match="left out 1 statement, such as"):
        assert len(read(f'{{"@id": "urn:a", "urn:kept": {{}}, {member}}}', "a.jsonld")) == 1


def test_the_empty_file_that_a_failed_export_leaves_does_not_pass_in_silence(read, save):
    with pytest.warns(SparqlinkWarning, match="no triples"):
        read("", "a.ttl")
    with pytest.warns(SparqlinkWarning, match="no triples"):
        as_input(save("", "a.nt"))
    with pytest.raises(SparqlinkError, match="the file is empty"):
        read("", "a.xlsx")


def test_a_file_that_is_large_enough_for_its_own_process_gives_the_same_triples_and_errors(save):
    lines = "".join(f'<r{number}> <p> "{"é" * 1000}", {number}.50, [ <q> _:shared ] .\n' for number in range(2500))
    store, expected = ox.Store(), ox.Store()
    expected.load(lines, ox.RdfFormat.TURTLE, base_iri="http://example.org/")
    load(store, save(lines, "large.ttl"), base="http://example.org/")
    named = [{quad for quad in each if "_:" not in str(quad)} for each in (store, expected)]
    assert (len(store), named[0]) == (len(expected), named[1])
    assert len({quad.object for quad in store if quad.predicate.value.endswith("q")}) == 1
    with pytest.raises(SparqlinkError, match="line 2501: not valid Turtle"):
        load(store, save(lines + "<a> <b> .", "bad.ttl"))
    assert len(store) == len(expected)


OBJECTS = ["<urn:o>", "_:b", '"a <urn:g1>"', '"x _:g"@en', '"a <b"^^<urn:t>', '<<( <urn:s> <urn:p> "a b" )>>', '"7"']


@pytest.mark.parametrize("graphs", [3, 150])
def test_each_quad_reaches_its_graph_among_few_or_many(save, graphs):
    names = ["", *(f"<urn:g{number}>" for number in range(graphs))]
    lines = [f"<urn:s{at % 5}> <urn:p{at % 3}> {OBJECTS[at % 7]} {names[at % len(names)]} ." for at in range(1200)]
    store, expected, every = LinkStore(), ox.Store(), "SELECT * { { ?s ?p ?o } UNION { GRAPH ?g { ?s ?p ?o } } }"
    for part in (lines[:700], lines[700:]):
        assert store.load(save("\n".join(part), "part.nq")).triples == len(part)
        expected.load("\n".join(part), ox.RdfFormat.N_QUADS)
    found, wanted = (
        sorted(
            re.sub(r"_:[0-9a-f]+$", "", str(row["o"])) + f"{row['s']}{row['p']}{row['g']}" for row in each.query(every)
        )
        for each in (store, expected)
    )
    assert found == wanted


def test_a_graph_with_hundreds_of_predicates_answers_from_its_columns_as_from_oxigraph(save):
    text = "".join(f'<urn:s{at % 40}> <urn:p{at % 301}> "{at % 9}.50"^^<{XSD}decimal> .\n' for at in range(3000))
    engine, expected = Engine(), ox.Store()
    expected.load(text, ox.RdfFormat.N_TRIPLES)
    loading.load(engine, save(text, "wide.nt"))
    for subject in map(ox.NamedNode, ("urn:s7", "urn:none")):
        assert set(engine.graph("").about(subject)) == set(expected.quads_for_pattern(subject, None, None))
    assert set(engine.query("CONSTRUCT WHERE { ?s ?p ?o }")) == {quad.triple for quad in expected}


def test_a_later_version_of_a_graph_with_hundreds_of_predicates_replaces_it(save, tmp_path):
    for size in (3000, 2500):
        text = "".join(f'<urn:s{at % 40}> <urn:p{at % (size // 10)}> "{at % 9}" .\n' for at in range(size))
        with LinkStore(tmp_path / "kg") as store:
            store.load(save(text, "wide.nt"), "urn:g", replace=True)
            found = set(store.query("CONSTRUCT { ?s ?p ?o } { GRAPH <urn:g> { ?s ?p ?o } }"))
        assert found == {quad.triple for quad in ox.parse(text, ox.RdfFormat.N_TRIPLES)}
