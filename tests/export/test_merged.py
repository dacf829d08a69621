import csv
import datetime
import io
from collections import Counter

import pyoxigraph as ox
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparqlink import Job, LinkStore, SparqlinkError

QUERY = "SELECT * { GRAPH <urn:a> { ?source col:key ?key } GRAPH <urn:b> { ?target col:key ?key } }"
DATA = """
GRAPH <urn:a> { <urn:a/1> col:key 1; col:name "Anna"; col:size 1.5; col:knows <urn:a/2>, <urn:elsewhere>, _:x .
                <urn:a/2> col:key 2; col:name "Carl\\n\\"C\\""@en; col:born "1990-01-02"^^xsd:date; col:ok true .
                _:x col:name "nameless"; col:says <<( <urn:s> <urn:p> 5 )>>; col:size 1e3 }
GRAPH <urn:b> { <urn:b/1> col:key 1; col:name "Anna B."; col:zip "01067"; col:size 2 .
                <urn:b/3> col:key 3; col:knows <urn:b/1> }"""


def store_of(data=DATA, **keys):
    store = LinkStore()
    store.update(f"INSERT DATA {{ {data} }}")
    store.materialize(Job("urn:links", QUERY, **keys))
    return store


def merged(store, format="csv", **options):
    written = store.export("urn:links", output := io.BytesIO(), format, merged=True, **options)
    text = output.getvalue().decode()
    found = list(csv.DictReader(io.StringIO(text, newline="")) if format == "csv" else parse(text, format))
    assert written == len(found)
    return {row["members"]: row for row in found} if format == "csv" else found


def parse(text, format):
    return ox.parse(text, ox.RdfFormat.from_extension(format))


def test_each_entity_has_one_record_with_the_values_of_all_members():
    records = merged(store_of(clusters=True))
    assert records.keys() == {"urn:a/1; urn:b/1", "urn:a/2", "urn:b/3"}
    anna = records["urn:a/1; urn:b/1"]
    assert (anna["name"], anna["zip"], anna["size"]) == ("Anna", "01067", "1.5")
    assert (records["urn:a/2"]["entity"], records["urn:a/2"]["name"]) == ("urn:a/2", 'Carl\n"C"')


def test_a_frame_has_native_types():
    frame = store_of().export_frame("urn:links", "polars", merged=True).sort("entity")
    assert frame.select("key", "size", "born", "ok", "zip").rows() == [
        (1, 1.5, None, None, "01067"),
        (2, None, datetime.date(1990, 1, 2), True, None),
        (3, None, None, None, None),
    ]


RECORDS = st.lists(st.tuples(st.integers(0, 2), st.sets(st.sampled_from(["x", "y", "zz", "é", "www"]))), max_size=5)


@settings(max_examples=25)
@given(RECORDS, RECORDS)
@pytest.mark.filterwarnings("ignore::sparqlink.SparqlinkWarning")
def test_each_policy_gives_what_plain_python_gives(a, b):
    records = {f"urn:{graph}/{at}": record for graph, rows in (("a", a), ("b", b)) for at, record in enumerate(rows)}
    records["urn:a/x"] = (9, {"x"})
    triples = [(iri, "key", key) for iri, (key, _) in records.items()]
    triples += [(iri, "name", f'"{name}"') for iri, (_, names) in records.items() for name in names]
    store = store_of(" ".join(f"GRAPH <{iri[:5]}> {{ <{iri}> col:{name} {value} }}" for iri, name, value in triples))
    shared = {key for key, _ in a} & {key for key, _ in b}
    groups = {
        tuple(sorted(each for each in records if records[each][0] == key)) if key in shared else (iri,)
        for iri, (key, _) in records.items()
    }

    def expected(members, policy):
        found = [member for member in members if records[member][1]]
        if policy == "prefer:urn:b":
            found = [member for member in found if "urn:b" in member] or found
        counts = Counter(name for member in found for name in records[member][1])

        def merit(member):
            names = records[member][1]
            return max(map(len, names)) * (policy == "longest"), max(map(counts.get, names)), len(names)

        return "; ".join(sorted(counts if policy == "all" or not found else records[max(found, key=merit)][1]))

    for policy in ("commonest", "all", "longest", "prefer:urn:b"):
        found = {members: row["name"] for members, row in merged(store, policy={"name": policy}).items()}
        assert found == {"; ".join(members): expected(members, policy) for members in groups}


@pytest.mark.parametrize("format", ["nt", "nq", "ttl", "trig", "rdf"])
def test_rdf_has_every_subject_and_object_rewritten(format):
    store = store_of(clusters=True)
    entity = ox.NamedNode(merged(store)["urn:a/1; urn:b/1"]["entity"])
    rewritten = {ox.NamedNode("urn:a/1"): entity, ox.NamedNode("urn:b/1"): entity}
    expected = ox.Dataset(
        ox.Quad(rewritten.get(s, s), p, rewritten.get(o, o), g if format in ("nq", "trig") else None)
        for s, p, o, g in store.query("SELECT ?s ?p ?o ?g { VALUES ?g { <urn:a> <urn:b> } GRAPH ?g { ?s ?p ?o } }")
    )
    quads = merged(store, format)
    assert len(quads) == len(expected)
    found = ox.Dataset(quads)
    for each in (found, expected):
        each.canonicalize(ox.CanonicalizationAlgorithm.UNSTABLE)
    assert set(found) == set(expected)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("out.csv", {"policy": "newest"}, "no policy 'newest': choose from commonest, all, longest, prefer:urn:a"),
        ("out.csv", {"policy": "prefer:urn:c"}, "no policy"),
        ("out.xlsx", {"policy": {"nam": "all"}}, "no column 'nam': did you mean 'name'"),
        ("out.ttl", {"policy": "all"}, "keeps all values"),
        ("out.csv", {"onto": "a.csv"}, "choose one"),
        ("out.docx", {}, "names no format"),
    ],
)
def test_a_wrong_option_is_refused_and_leaves_no_file(tmp_path, name, options, message):
    with pytest.raises(SparqlinkError, match=message):
        store_of().export("urn:links", tmp_path / name, merged=True, **options)
    assert not list(tmp_path.iterdir())


def test_links_that_state_no_identity_merge_nothing():
    with pytest.raises(SparqlinkError, match="do not say that two resources are the same"):
        merged(store_of(predicate="skos:broadMatch"))


def merged_table(tmp_path, text, **options):
    (tmp_path / "a.csv").write_text(text)
    query = "SELECT ?source ?target { GRAPH <urn:a> { ?source col:key ?key . ?target col:key ?key } }"
    (store := LinkStore()).materialize(Job("urn:links", query, input=[{"file": tmp_path / "a.csv", "graph": "urn:a"}]))
    return list(merged(store, **options).values())


def test_a_placeholder_does_not_win_and_a_real_null_survives(tmp_path):
    text = "id,key,mail,surname,country\n1,a,N/A,Null,NA\n2,a,N/A,Null,NA\n3,a,a@b.org,Nul,ZA\n4,b,Unknown,Berg,DE\n"
    text += "5,c,,Berg,DE\n6,d,,Koch,FR\n"
    rows = merged_table(tmp_path, text)
    assert [[row[name] for name in ("mail", "surname", "country")] for row in rows[:2]] == [
        ["a@b.org", "Null", "NA"],
        ["Unknown", "Berg", "DE"],
    ]


def test_a_record_keeps_all_of_its_own_values(tmp_path):
    (file := tmp_path / "a.json").write_text(
        '[{"id": 1, "key": "a", "mail": ["a@b.org", "c@d.org"]}, {"id": 2, "key": "a"}]'
    )
    query = "SELECT ?source ?target { GRAPH <urn:a> { ?source col:key ?key . ?target col:key ?key } }"
    (store := LinkStore()).materialize(Job("urn:links", query, input=[{"file": file, "graph": "urn:a"}]))
    assert [row["mail"] for row in merged(store).values()] == ["a@b.org; c@d.org"]


def test_the_parts_of_an_address_come_from_one_member(tmp_path):
    text = (
        "id,key,street,zip,town\n1,a,Mill Lane,53111,\n2,a,High Street,,Ulm\n3,b,Elm Road,20095,\n4,b,Elm Road,,Kiel\n"
    )
    rows = merged_table(tmp_path, text)
    assert [list(row.values())[-3:] for row in rows] == [["Mill Lane", "53111", ""], ["Elm Road", "20095", "Kiel"]]


def test_the_newest_member_can_win_and_each_value_can_name_its_member(tmp_path):
    text = (
        "id,key,mail,phone,seen\n1,a,old@b.org,555,25.12.2019\n2,a,old@b.org,,25.12.2020\n3,a,new@b.org,,01.01.2021\n"
    )
    (row,) = merged_table(tmp_path, text, policy="newest:Seen", origins=True)
    assert [row[name] for name in ("mail", "mail_from", "phone", "phone_from", "seen")] == [
        *["new@b.org", "urn:a/3", "555", "urn:a/1", "01.01.2021"]
    ]
