import struct
import threading
from contextlib import suppress

import pyarrow as pa
import pyoxigraph as ox
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyarrow import parquet

from sparqlink import PREFIXES, LinkStore, SparqlinkError
from sparqlink.sparql.outline import outline
from sparqlink.sparql.rewrites.normalize import normalize
from sparqlink.sparql.rewrites.setting import Setting
from sparqlink.sparql.syntax.parse import parse
from tests.sparql.generator import Queries, rows

BASE = "http://example.org/base/"
PAIR = "?s ?p ?a . ?t ?q ?b"


LISTED = """PREFIX mf: <http://www.w3.org/2001/sw/DataAccess/tests/test-manifest#>
    SELECT ?file { [] mf:entries/rdf:rest*/rdf:first ?test . ?test a ?type ; mf:action/(!mf:none)? ?file
                   FILTER(!CONTAINS(STR(?type), "Negative") && REGEX(STR(?file), "[.]r[qu]$")) }"""


def w3c_texts(shared):
    """Every query and update that a manifest lists, but for the negative syntax tests."""
    folder, manifests = (shared / "data/w3c-sparql").resolve(), ox.Store()
    for manifest in folder.rglob("manifest*.ttl"):
        manifests.load(path=manifest, base_iri=manifest.as_uri())
    listed = {row[0].value for row in manifests.query(LISTED, prefixes=PREFIXES)}
    return [(path, path.read_bytes().decode()) for path in sorted(folder.rglob("*.r[qu]")) if path.as_uri() in listed]


def test_every_valid_w3c_request_is_written_back_unchanged(shared):
    texts, faults = w3c_texts(shared), []
    for path, text in texts:
        try:
            assert str(parse(text, update=path.suffix == ".ru", base_iri=BASE)) == text
        except SparqlinkError as error:
            faults.append(f"{path}: {error}")
    assert not "\n".join(faults)
    assert len(texts) > 600


def test_normalizing_keeps_the_answers_of_the_w3c_queries(shared):
    compared = 0
    for path, text in w3c_texts(shared):
        if path.suffix == ".ru":
            continue
        facts = outline(text, base_iri=BASE)
        if (
            facts.form not in ("select", "ask")
            or not facts.repeatable
            or (facts.form == "select" and not facts.variables)
        ):
            continue
        store = ox.Store()
        for file in sorted(path.parent.glob("*.ttl"))[:8]:
            if not file.name.startswith("manifest"):
                store.load(path=file, base_iri=BASE, to_graph=ox.NamedNode(BASE + file.name))
                store.load(path=file, base_iri=BASE)
        tree, names = parse(text, base_iri=BASE), (f"_new{i}" for i in range(999))
        query = tree.first("query")
        normal = str(tree.swap(query, normalize(query, Setting(names.__next__))))
        try:
            expected = rows(store.query(text, base_iri=BASE))
        except (SyntaxError, RuntimeError):  # something that Oxigraph lacks
            continue
        got = rows(store.query(normal, base_iri=BASE))
        order_matters = any(word in text.upper() for word in ("GROUP_CONCAT", "SAMPLE", "LIMIT"))
        assert got.total() == expected.total() if order_matters else got == expected, path
        compared += 1
    assert compared > 300


@pytest.mark.parametrize(
    "text",
    [
        "select*{?s?p?o filter(?a<?b&&?c>?d)}",
        'SELECT * { ?s ?p """a "" } # \\" """, \'\'\'{\'\'\' # link:nope(?a) {\n }',
        "PREFIX é: <urn:é:> SELECT ?é { ?é é:a.b é:\\~ ; a [] ;; ^(é:p|!é:q)*/é:r? (1 -2.e3 ()) . }",
        'VERSION "1.2" SELECT * { << ?s ?p ?o ~ ?r >> ?q <<( ?s ?p "x"@en--rtl )>> ~ {| ?a ?b |} LATERAL { } }',
        "SELECT * { VALUES (?a ?b) { (<<( <a:s> <a:p> ')' )>> UNDEF) ('}' 1) } }",
        "BASE <http://example.org/a/> DESCRIBE <../b>",
    ],
)
def test_unusual_spellings_are_read_and_answered(text):
    assert str(parse(text)) == text
    assert rows(LinkStore().query(text)) == rows(ox.Store().query(text))


@given(
    st.integers(0, 10**6),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 3), st.text("{}()<>\"'#?. \\a1", max_size=2))),
)
def test_a_damaged_request_gives_a_clean_error_or_its_own_text(seed, edits):
    text, update, _ = Queries(seed).request()
    for where, removed, inserted in edits[:3]:
        at = int(where * len(text))
        text = text[:at] + inserted + text[at + removed :]
    with suppress(SparqlinkError):
        assert str(parse(text, update=update)) == text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("SELECT *\n{ ?s ?p ?o\n  ?a ?b ?c }", r"line 3, column 3: expected '\.', ';' or '}', but found '\?a'"),
        ("SELECT * { ?s ex:p ?o }", "line 1, column 15: the prefix 'ex:' is not declared"),
        ('SELECT * { ?s ?p "open }', "a string that is never closed"),
        ("SELECT * { ?s ?p <relative> }", "<relative> is not a valid, absolute IRI"),
        ("INSERT DATA { }", "this is an update: run it with `update`"),
        (
            f"SELECT * {{\n{PAIR}\nBIND(1 AS ?a) FILTER link:jaroJoin(?a, ?b, 1) }}",
            r"line 3, column 11: \?a is already bound",
        ),
        (f"SELECT ?s (COUNT(*) AS ?n) {{ {PAIR} FILTER link:jaroJoin(?a, ?b, 1) }}", "variable that is unbound"),
        (f"SELECT * {{ {PAIR}\nFILTER link:levenstein(?a, ?b) }}", r"line 2.*did you mean link:levenshtein\?"),
        (f"SELECT * {{ {PAIR}\nFILTER link:levenshteinJoin(?a, ?b) }}", "line 2.*takes two values"),
        (f"SELECT * {{ {PAIR} FILTER link:levenshteinJoin(?a, ?b, -1) }}", "0 or more, not -1"),
        (f"SELECT * {{ {PAIR} FILTER link:jaroJoin(?a, ?b, 90) }}", "write 0.9"),
        (f"SELECT * {{ {PAIR} FILTER(link:jaro(?a, ?b) >= 90) }}", "write 0.9"),
        (f"SELECT * {{ {PAIR} FILTER(-1 >= link:levenshtein(?a, ?b)) }}", "0 or more, not -1"),
        (f"SELECT * {{ {PAIR} FILTER link:jaroJoin(?a, ?b, 'high') }}", "'high' is no number"),
        (f"SELECT * {{ {PAIR} FILTER link:minkowskiJoin(?a, ?b, 0.5, 1) }}", "order p"),
        (f"SELECT * {{ {PAIR} FILTER(link:min(?a) > 1) }}", "two or more"),
        ("SELECT * { ?s ?p '\ud800' }", "not valid Unicode"),
    ],
)
def test_a_mistake_is_named_with_its_place(text, message):
    with pytest.raises(SparqlinkError, match=message):
        LinkStore().query(text)


def test_oxigraphs_position_in_an_update_is_that_of_the_users_text():
    text = f"PREFIX : <urn:x:> INSERT {{ }} WHERE {{ {PAIR} FILTER link:jaroJoin(?a, ?b, 1) FILTER(STRLEN(?a, ?b)) }}"
    with pytest.raises(SyntaxError) as plain:
        ox.Store().update(text, prefixes={"link": "urn:sparqlink:"})
    with pytest.raises(SparqlinkError) as ours:
        LinkStore().update(text)
    assert f"error at {ours.value.line}:{ours.value.column}:" in str(plain.value)


DEEP = {
    "groups": lambda n: "{" * n + "}" * n,
    "brackets": lambda n: f"FILTER{'(' * n}1{')' * n}",
    "negations": lambda n: f"FILTER({'!' * n}true)",
    "blank nodes": lambda n: f"?s ?p {'[ ?p ' * n}1{']' * n}",
    "triple terms": lambda n: f"VALUES ?v {{ {'<<( <a:s> <a:p> ' * n}1{' )>>' * n} }}",
    "paths": lambda n: f"?s {'(' * n}<a:p>{')' * n} ?o",
    "EXISTS": lambda n: "FILTER EXISTS {" * n + "}" * n,
}
LONG = {
    "sums": lambda n: f"?s ?p ?o FILTER({'?o + ' * n}1)",
    "alternatives": lambda n: f"?s ?p ?o FILTER({'?o || ' * n}1)",
    "unions": lambda n: "{} UNION " * n + "{}",
    "binds": lambda n: "".join(f"BIND(1 AS ?v{i}) " for i in range(n)),
    "path choices": lambda n: f"?s {'<a:p>|' * n}<a:p> ?o",
}


@pytest.mark.parametrize(
    ("make", "allowed"),
    [*((make, 60) for make in DEEP.values()), *((make, 1990) for make in LONG.values())],
    ids=[*DEEP, *LONG],
)
def test_what_would_crash_oxigraph_is_refused_and_less_is_answered_on_a_thread(make, allowed):
    with pytest.raises(SparqlinkError, match=r"nested over 64|over 2,000 patterns and operators"):
        LinkStore().query(f"ASK {{ {make(100_000)} }}")
    answers = []
    query = f"ASK {{ {make(allowed)} FILTER link:jaroJoin('a', 'a', 1) }}"
    worker = threading.Thread(target=lambda: answers.append(bool(LinkStore().query(query))))
    worker.start()
    worker.join()
    assert answers == [bool(ox.Store().query(f"ASK {{ {make(allowed)} }}"))]


def test_nested_replace_is_refused_before_it_takes_hours():
    with pytest.raises(SparqlinkError, match="name the steps with BIND"):
        LinkStore().query(f"ASK {{ FILTER({'REPLACE(' * 30}''{', 1, 2)' * 30}) }}")


def nested_wkt(depth):
    return f'"{"GEOMETRYCOLLECTION(POINT(0 0), " * depth}POINT(1 2){")" * depth}"^^gsp:wktLiteral'


@pytest.mark.parametrize(
    ("make", "allowed", "refused", "message"),
    [
        (lambda n: f"?s {'<a:p>/' * n}<a:p> ?o", 100, 1900, "over 250 triple patterns and path steps"),
        (lambda n: "".join(f"OPTIONAL {{ ?s <a:p> ?o{i} }}" for i in range(n)), 50, 251, "over 250 triple patterns"),
        (lambda n: " UNION ".join([f"{{ ?s {'<a:p>/' * n}<a:p> ?o }}"] * 6), 50, 250, "over 250 triple patterns"),
        (lambda n: f"FILTER(STRLEN('{'é' * n}') > 0)", 7_000_000, 8_500_000, "a value of over 16 MB"),
        (lambda n: f"FILTER(!geof:isEmpty({nested_wkt(n)}))", 99, 30_000, "collections nest over 100 deep"),
    ],
    ids=["path", "optionals", "branches", "literal", "geometry"],
)
def test_what_oxigraph_would_take_minutes_for_or_fail_on_is_refused_with_its_line(make, allowed, refused, message):
    LinkStore().query(f"ASK {{ {make(allowed)} }}")
    with pytest.raises(SparqlinkError, match=f"line 2: the query has .*{message}"):
        LinkStore().query(f"ASK {{\n {make(refused)} }}")
    with pytest.raises(SparqlinkError, match=message):
        LinkStore().update(f"INSERT {{ <a:s> <a:p> 1 }} WHERE {{ {make(refused)} }}")


def test_a_file_with_a_geometry_that_nests_too_deeply_is_refused(tmp_path):
    (tmp_path / "a.ttl").write_text(f"PREFIX gsp: <{PREFIXES['gsp']}> <a:deep> <a:p> {nested_wkt(30_000)} .")
    (tmp_path / "a.csv").write_text(f"id,shape\n1,POINT(1 2)\n2,{nested_wkt(30_000).partition('^')[0]}\n")
    for name, place in (("a.ttl", "<a:deep>"), ("a.csv", "line 3")):
        with pytest.raises(SparqlinkError, match="collections nest over 100 deep") as refusal:
            LinkStore().load(tmp_path / name, "urn:g")
        assert name in str(refusal.value) and place in str(refusal.value)


def test_a_stored_geometry_that_nests_too_deeply_is_a_wrong_value_in_a_join():
    plain = ox.Store()
    rows = f"<a:deep> <a:p> {nested_wkt(30_000)} . <a:flat> <a:p> {nested_wkt(0)}"
    plain.update(f"INSERT DATA {{ {rows} }}", prefixes=PREFIXES)
    pairs = LinkStore(plain).query("SELECT ?s ?t { ?s <a:p> ?a . ?t <a:p> ?b FILTER geof:sfIntersects(?a, ?b) }")
    assert [(source.value, target.value) for source, target in pairs] == [("a:flat", "a:flat")]


def test_data_may_be_long_but_not_deep():
    store = LinkStore()
    triples = "".join(f"<urn:s{i}> <urn:p> '}} {i}', [ <urn:q> ({i}) ] .\n" for i in range(2500))
    store.update(f"INSERT DATA {{ {triples} GRAPH <urn:g> {{ <urn:s> <urn:p> '{{' }} }}")
    assert len(list(store.query("SELECT * { ?s <urn:p> ?o }"))) == 5000
    with pytest.raises(SparqlinkError, match="nested over 64"):
        store.update(f"INSERT DATA {{ <urn:s> <urn:p> {'(' * 9000}{')' * 9000} }}")


def test_the_outline_finds_every_remote_address():
    text = """BASE <http://a.example/> PREFIX b: <http://b.example/>
        LOAD <one> ; INSERT { } WHERE { FILTER EXISTS { SERVICE SILENT b:two { SERVICE ?v { } } } }"""
    assert outline(text, update=True).fetches == ("http://a.example/one", "http://b.example/two", None)


@pytest.mark.parametrize("hidden", ["?s ?p b:x.y.SERVICEb:z { }", "?s ?p ?o ~ SERVICEb:z { }", "SERVICEb:z { }"])
def test_a_keyword_glued_to_a_name_is_refused(hidden):
    with pytest.raises(SparqlinkError):
        outline(f"PREFIX b: <http://b.example/> PREFIX SERVICEb: <http://bad.example:> ASK {{ {hidden} }}")


def test_strings_that_run_together_do_not_borrow_the_outline_of_another_text():
    frame = """ASK {{ ?s ?p ("{}""{}" "{}""{}") }}"""
    assert outline(frame.format(*"abcd")).graphs == {""}
    assert outline(frame.format("", "b", "", ") GRAPH <urn:g> { ?s ?p ?o } } #")).graphs == {"", "urn:g"}


def test_geoparquet_with_a_geometry_that_nests_too_deeply_is_refused(tmp_path):
    deep = struct.pack("<BII", 1, 7, 1) * 100_000 + struct.pack("<BIdd", 1, 1, 1, 2)
    about = '{"version": "1.0.0", "primary_column": "shape", "columns": {"shape": {"encoding": "WKB"}}}'
    parquet.write_table(pa.table({"shape": [deep]}, metadata={"geo": about}), tmp_path / "a.parquet")
    with pytest.raises(SparqlinkError, match=r"row 1.*over 1,000 collections"):
        LinkStore().load(tmp_path / "a.parquet", "urn:g")
