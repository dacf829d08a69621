import pytest

from sparqlink import SparqlinkError, SparqlinkWarning
from sparqlink.formats.truth import read_links

pytestmark = pytest.mark.filterwarnings("error::sparqlink.SparqlinkWarning")

IRIS = [("http://a.org/1", "http://b.org/x"), ("http://a.org/2", "http://b.org/y")]
ALIGNMENT = """<rdf:RDF xmlns='http://knowledgeweb.semanticweb.org/heterogeneity/alignment{}'
  xmlns:rdf='http://www.w3.org/1999/02/22-rdf-syntax-ns#'><Alignment>{}</Alignment></rdf:RDF>"""
CELL = "<map><Cell><entity1 rdf:resource='{}'/><entity2 rdf:resource='{}'/><relation>=</relation></Cell></map>"
CELLS = "".join(CELL.format(*pair) for pair in IRIS)
SSSOM = """# curie_map:
#   a: http://a.org/
#   b: "http://b.org/"
# license: https://example.org/license
subject_id\tsubject_label\tpredicate_id\tpredicate_modifier\tobject_id
a:1\tone, or so\tskos:exactMatch\t\tb:x
a:1\tone\tskos:exactMatch\tNot\tb:y
a:2\ttwo\tskos:exactMatch\t\tb:y
"""


@pytest.mark.parametrize(
    "content",
    [
        "idA,idB\n007,b1\n8,b2\n",
        "007,b1\n8,b2\n007,b1\n",
        "acm;dblp\r\n007;b1\r\n\r\n8;b2\r\n",
        "# Gold standard\n\nLEFT\tRIGHT\n007\tb1\n8\tb2\n",
        "score,target,source\n1,b1,007\n1,b2,8\n",
        ",a,b\n0,007,b1\n1,8,b2\n",
        "ltable_id,rtable_id,label\n007,b1,1\n007,b2,0\n8,b2,1\n",
    ],
)
def test_table_ids_are_given_as_written_with_or_without_a_header(save, content):
    assert read_links(save(content)) == [("007", "b1"), ("8", "b2")]


@pytest.mark.parametrize("header", ["", "source,target\n", "id1,id2\n"])
@pytest.mark.parametrize("pairs", [[("7", "KABQ"), ("8", "KJFK")], [("left1", "right1"), ("left2", "right2")]])
def test_a_first_link_is_not_mistaken_for_a_header(save, header, pairs):
    assert read_links(save(header + "".join(f"{a},{b}\n" for a, b in pairs))) == pairs


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("t.csv", "".join(f"<{a}>,{b}\n" for a, b in IRIS)),
        ("t.txt", "".join(f"<{a}>\t<{b}>\t0.9\n" for a, b in IRIS)),
        ("t.tsv", "".join(f"{a}\towl:sameAs\t{b}\n" for a, b in IRIS)),
        ("t.nt", "".join(f"<{a}> <urn:near> <{b}> .\n" for a, b in IRIS)),
        ("t.rdf", ALIGNMENT.format("#", CELLS)),
        ("t.xml", ALIGNMENT.format("", CELLS)),
        ("t.sssom.tsv", SSSOM),
    ],
    ids=range(7),
)
def test_every_kind_of_truth_file_gives_the_same_iris(save, name, content):
    assert read_links(save(content, name)) == IRIS


def test_sssom_is_decoded_as_any_other_file(save):
    with pytest.warns(SparqlinkWarning, match="Windows-1252"):
        assert read_links(save(SSSOM.replace("a:2", "a:Müller").encode("cp1252")))[1][0] == "http://a.org/Müller"


def test_a_long_curie_map_is_read_to_its_end(save):
    unused = "".join(f"#   p{number}: urn:p{number}/\n" for number in range(300))
    assert read_links(save(SSSOM.replace("#   a:", f"{unused}#   a:"), "t.sssom.tsv")) == IRIS


def test_what_is_left_out_is_reported(save):
    with pytest.warns(SparqlinkWarning, match="1 row without two ids, first on line 3"):
        assert read_links(save("a,b\n1,2\n3,\n")) == [("1", "2")]
    triples = "<urn:a> <http://www.w3.org/2002/07/owl#sameAs> <urn:b> ; <urn:knows> <urn:c> ."
    with pytest.warns(SparqlinkWarning, match="urn:knows"):
        assert read_links(save(triples, "t.ttl")) == [("urn:a", "urn:b")]


def test_a_file_without_links_is_an_error(save):
    with pytest.raises(SparqlinkError, match="no links"):
        read_links(save('<urn:a> <urn:name> "x" .', "t.nt"))


def mappings(*rows, columns=""):
    return f"subject_id\tpredicate_id\tobject_id{columns}\n" + "".join("\t".join(row.split()) + "\n" for row in rows)


CURIE_MAP = "curie_map:\n  a: http://a.org/\n  NO: 'http://b.org/'\n"
EMBEDDED = "".join(f"#{line}\n" for line in CURIE_MAP.splitlines())
EXACT = ("a:1 skos:exactMatch NO:x", "a:2 owl:equivalentClass NO:y")


@pytest.mark.parametrize(
    "other",
    [
        "a:1 skos:broadMatch NO:y",
        "a:1 skos:relatedMatch NO:y",
        "a:1 owl:disjointWith NO:y",
        "a:1 rdfs:subClassOf NO:y",
        "a:3 skos:exactMatch sssom:NoTermFound",
    ],
)
def test_only_the_mappings_of_identity_are_links(save, other):
    assert read_links(save(EMBEDDED + mappings(*EXACT, other), "t.tsv")) == IRIS


def test_no_other_slot_of_sssom_is_a_verdict(save):
    rows = (f'{EXACT[0]} Ann 0 "x\ty"', f"{EXACT[1]} Bob 1 z")
    assert read_links(save(EMBEDDED + mappings(*rows, columns="\tauthor_label\tconfidence\tcomment"))) == IRIS


@pytest.mark.parametrize("name", ["t.sssom.tsv", "t.tsv"])
def test_the_metadata_of_sssom_may_lie_beside_it(save, name):
    path = save(mappings(*EXACT), name)
    with pytest.raises(SparqlinkError, match=r"line 2: the prefix of a:1 is unknown.*\.sssom\.yml"):
        read_links(path)
    path.with_name("t.sssom.yml").write_text(CURIE_MAP)
    assert read_links(path) == IRIS


def test_the_metadata_of_sssom_is_yaml(save):
    flow = '# comment: |\n#   a: http://wrong.org/\n# curie_map: {a: "http://a.org/", NO: "http://b.org/"}\n'
    assert read_links(save(flow + mappings(*EXACT))) == IRIS
    with pytest.raises(SparqlinkError, match="not valid YAML"):
        read_links(save("#curie_map: {a\n" + mappings(*EXACT)))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("<Cell>", "<Cell cid='1'>"),
        ("<rdf:RDF ", "<rdf:RDF alignmentSource='AgreementMakerLight' "),
        ("rdf:resource='http://a.org/", "resource='http://a.org/"),
        ("<entity2 rdf:resource='http://b.org/x'/>", "<entity2><Class rdf:about='http://b.org/x'/></entity2>"),
        ("<relation>=", "<relation>Equivalence"),
        ("<relation>=", "<relation>fr.inrialpes.exmo.align.impl.rel.EquivRelation"),
    ],
)
@pytest.mark.parametrize("relation", ["Subsumes", "&lt;", "%", "?"])
def test_an_alignment_is_read_as_the_tools_of_the_oaei_write_it(save, old, new, relation):
    other = CELL.format("http://a.org/1", "http://b.org/y").replace(">=<", f">{relation}<")
    assert read_links(save(ALIGNMENT.format("", CELLS + other).replace(old, new), "t.rdf")) == IRIS
