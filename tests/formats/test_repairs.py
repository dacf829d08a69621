import json

import pyoxigraph as ox
import pytest
import rdflib

from sparqlink import SparqlinkError, SparqlinkWarning
from tests.formats.loading import as_input, load

pytestmark = pytest.mark.filterwarnings("error::sparqlink.SparqlinkWarning")

RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
UNTAGGED = f'<urn:a> <urn:e:p> "Anna"^^<{RDF}langString> .\n<urn:a> <urn:e:p> "Anne"@fr .\n'


def xml(*descriptions):
    body = "\n".join(f'<rdf:Description rdf:about="{about}">{inner}</rdf:Description>' for about, inner in descriptions)
    return f'<rdf:RDF xmlns:rdf="{RDF}" xmlns:e="urn:e:">\n{body}</rdf:RDF>'


def objects(triples):
    return sorted(str(triple.object) for triple in triples)


DOCUMENTS = dict.fromkeys(["nt", "nq", "n3"], UNTAGGED) | {
    "ttl": f'@prefix r: <{RDF}> . <urn:a> <urn:e:p> "Anna"^^r:langString, "Anne"@fr .',
    "trig": f"<urn:g> {{ {UNTAGGED.replace('langString', 'dirLangString')} }} <urn:a> <urn:e:p> 'Anne'@fr .",
    "rdf": xml(("urn:a", f'<e:p rdf:datatype="{RDF}langString">Anna</e:p><e:p xml:lang="fr">Anne</e:p>')),
    "jsonld": json.dumps(
        {
            "@id": "urn:a",
            "urn:e:p": [{"@value": "Anna", "@type": f"{RDF}langString"}, {"@value": "Anne", "@language": "fr"}],
        }
    ),
}


@pytest.mark.parametrize("extension", DOCUMENTS)
@pytest.mark.parametrize("skip", [False, True])
def test_a_lang_string_without_a_tag_is_plain_text(save, extension, skip):
    path = save(DOCUMENTS[extension], f"a.{extension}")
    report = load(store := ox.Store(), path, skip_bad_lines=skip)
    assert set(objects(store)) == {'"Anna"', '"Anne"@fr'}
    assert report.notes == (f"{path}: read 1 rdf:langString without a language tag as plain text",)
    triples, said = as_input(path, skip_bad_lines=skip)
    assert set(objects(triples)) == {'"Anna"', '"Anne"@fr'}
    assert report.notes[0] in said


def test_so_is_one_in_an_rdflib_graph_or_under_an_empty_xml_lang(read):
    report = load(store := ox.Store(), rdflib.Graph().parse(data=UNTAGGED, format="nt"))
    assert (objects(store), len(report.notes)) == (['"Anna"', '"Anne"@fr'], 1)
    assert objects(read(xml(("urn:a", '<e:p xml:lang="">Anna</e:p>')), "a.rdf")) == ['"Anna"']


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (f'{UNTAGGED}<urn:a b> <urn:p> "x" .', "a.nt"),
        (xml(("urn:a", '<e:p xml:lang="">Anna</e:p>'), ("urn:a b", "<e:p>x</e:p>")), "a.rdf"),
    ],
    ids=["nt", "rdf"],
)
def test_that_repair_lets_no_other_fault_through(read, content, name):
    with pytest.raises(SparqlinkError, match=r"line \d: .*Invalid IRI"):
        read(content, name)


TURTLE = '@prefix e: <urn:e:> .\ne:a e:p "one" ;\n  e:p %s ,\n  """two""" . # a "comment <\n'
DUMP = '@prefix e: <urn:e:> .\ne:a e:p "one" .\ne:a e:p %s .\ne:a e:p "two" .\n'
BAD_TERMS = ['"x"@hunengfreeng', '"x"@en_GB', '"x"@', "<http://e.org/a b>", "<http://e.org/[1]>", r"<file:C:\dir>"]
BAD = [("ttl", TURTLE % term) for term in [*BAD_TERMS, '"1"^^<urn:a b>']]
BAD += [("ttl", DUMP % term) for term in [*BAD_TERMS, '"open', "unknown:x"]]
BAD += [("trig", '<urn:g> { <urn:a> <urn:p> "one", "x"@hunengfreeng,\n "two" } <urn:a> <urn:p> "one" .')]
BAD += [
    ("rdf", xml(("urn:a", "<e:p>one</e:p>"), bad, ("urn:a", "<e:p>two</e:p>")))
    for bad in [
        ("urn:a b", "<e:p>x</e:p>"),
        ("urn:a", '<e:p xml:lang="hunengfreeng">x</e:p>'),
        ("urn:a", '<e:p rdf:resource="http://e.org/&gt; ."/>'),
    ]
]


@pytest.mark.parametrize(("extension", "content"), BAD, ids=range(len(BAD)))
def test_one_bad_term_costs_one_statement_on_request(save, extension, content):
    store, path = ox.Store(), save(content, f"a.{extension}")
    with pytest.raises(SparqlinkError, match=r"line \d.*skip_bad_lines"):
        load(store, path)
    assert len(store) == 0
    with pytest.warns(SparqlinkWarning, match="skipped 1 bad") as warned:
        report = load(store, path, skip_bad_lines=True)
    assert (set(objects(store)), report.skipped, len(warned)) == ({'"one"', '"two"'}, 1, 1)


def test_blank_nodes_stay_joined_when_statements_are_skipped(read):
    with pytest.warns(SparqlinkWarning):
        triples = read('<urn:a> <urn:p> [ <urn:q> "x"@hunengfreeng, "y" ] .', "a.ttl", skip_bad_lines=True)
    outer, inner = sorted(triples, key=lambda triple: triple.predicate.value)
    assert outer.object == inner.subject


@pytest.mark.parametrize(
    ("context", "vocabulary"),
    [
        ("https://schema.org", "https://schema.org/"),
        ("http://schema.org/", "http://schema.org/"),
        ("https://schema.org/docs/jsonldcontext.json", "https://schema.org/"),
        (["https://www.schema.org/", {"ex": "urn:ex:"}], "https://schema.org/"),
        ({"@import": "https://schema.org/", "ex": "urn:ex:"}, "https://schema.org/"),
    ],
)
def test_the_schema_org_context_needs_no_fetch(read, context, vocabulary):
    person = {"@context": context, "id": "urn:a", "@type": "Person", "name": "Ada", "sameAs": "urn:b"}
    expected = f"@prefix : <{vocabulary}> . <urn:a> a :Person ; :name 'Ada' ; :sameAs <urn:b> ."
    line = json.dumps(person)
    for name, text in [
        ("a.jsonld", line),
        ("a.json", json.dumps([person] * 2, indent=1)),
        ("a.jsonl", f"{line}\n{line}"),
    ]:
        assert read(text, name) == {quad.triple for quad in ox.parse(expected, ox.RdfFormat.TURTLE)}


def test_another_remote_context_is_given_as_a_file(read, save, cli):
    document = '{"@context": "https://e.org/c", "@id": "urn:a", "name": "Ada"}'
    with pytest.raises(SparqlinkError, match=r"https://e\.org/c is another document.*option contexts"):
        read(document, "a.jsonld")
    save('{"@context": ["https://e.org/inner"]}', "outer.json")
    inner = save('{"@context": {"name": "urn:name"}}', "inner.json")
    contexts = {"https://e.org/c": "outer.json", "https://e.org/inner": inner}
    assert [triple.predicate.value for triple in read(document, "a.jsonld", contexts=contexts)] == ["urn:name"]
    assert "1 triple" in cli("load", "a.jsonld", "--store", "kg", "--context", "https://e.org/c=inner.json").stderr
    for content, message in [("{", "not a JSON object"), ('{"@context": "https://e.org/c"}', "includes itself")]:
        save(content, "inner.json")
        with pytest.raises(SparqlinkError, match=message):
            read(document, "a.jsonld", contexts=contexts)
