import csv
import math
import re
from collections import Counter
from html import escape
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rapidfuzz.distance import Jaro, Levenshtein

from sparqlink import Job, LinkStore, SparqlinkError
from sparqlink.learning.limes import translate
from tests.formats.faulty_endpoint import serve_sparql

pytestmark = pytest.mark.filterwarnings("ignore::sparqlink.SparqlinkWarning")


@pytest.fixture
def endpoint():
    yield from serve_sparql()


PREFIX = "<PREFIX><NAMESPACE>http://e.org/</NAMESPACE><LABEL>e</LABEL></PREFIX>"


def side(tag, location, lines, type="TURTLE"):
    """`lines` are PROPERTY lines, or pairs of a tag and its text."""
    pairs = [("PROPERTY", line) if isinstance(line, str) else line for line in lines]
    pairs += [("ENDPOINT", location), ("VAR", "?x" if tag == "SOURCE" else "?y"), ("TYPE", type)]
    return f"<{tag}>{''.join(f'<{name}>{escape(text)}</{name}>' for name, text in pairs)}</{tag}>"


def translated(folder, sides, metric, threshold=0.5, extra=""):
    outcome = f"<THRESHOLD>{threshold}</THRESHOLD><RELATION>e:like</RELATION>"
    body = f"{PREFIX}{sides}<METRIC>{metric}</METRIC><ACCEPTANCE>{outcome}</ACCEPTANCE><REVIEW>{outcome}</REVIEW>"
    (folder / "c.xml").write_text(f'<!DOCTYPE LIMES SYSTEM "limes.dtd"><LIMES>{body}{extra}</LIMES>', encoding="utf-8")
    return translate(folder / "c.xml", folder)


def rdf_sides(folder, source, target, source_lines, target_lines=None):
    for name, text in (("a.ttl", source), ("b.ttl", target)):
        (folder / name).write_text(f"@prefix e: <http://e.org/> . {text}", encoding="utf-8")
    return side("SOURCE", "a.ttl", source_lines) + side("TARGET", "b.ttl", target_lines or source_lines)


def scores(folder, translation):
    """Run the job as it was written, and give each link's score by the ends of its IRIs."""
    (folder / "job.toml").write_text(translation.toml, encoding="utf-8")
    with LinkStore() as store:
        store.materialize(job := Job.from_file(folder / "job.toml"))
        store.export(job.graph, folder / "links.csv")
    rows = csv.DictReader((folder / "links.csv").read_text(encoding="utf-8").splitlines())
    return {tuple(row[end].rpartition("/")[2] for end in ("source", "target")): float(row["score"]) for row in rows}


def cosine(a, b):
    a, b = Counter(a.split()), Counter(b.split())
    return (a & b).total() / math.sqrt(a.total() * b.total())


MEASURES = {"levenshtein": lambda a, b: 1 / (1 + Levenshtein.distance(a, b)), "jaro": Jaro.similarity, "cosine": cosine}
SOURCES = {
    "a1": {"p": ["ab ab c", "abc"], "q": ["x y"]},
    "a2": {"p": ["c ab"], "q": ["x z", "zz y"]},
    "a3": {"p": ["abd"], "q": []},
}
TARGETS = {
    "b1": {"p": ["ab c"], "q": ["x y", "zz"]},
    "b2": {"p": ["abc", "c ab ab"], "q": ["y zz"]},
    "b3": {"p": ["d"], "q": ["x z"]},
}
THRESHOLDS = st.sampled_from([0.21, 0.41, 0.61, 0.81, 0.99])
ATOMS = st.tuples(st.sampled_from(list(MEASURES)), st.sampled_from("pq"))
OPERATORS = st.sampled_from(["AND", "OR", "MIN", "MAX", "MINUS", "XOR"])
METRICS = st.recursive(ATOMS, lambda part: st.tuples(OPERATORS, part, THRESHOLDS, part, THRESHOLDS), max_leaves=4)


def written(metric):
    if len(metric) == 2:
        return "{0}(x.e:{1},y.e:{1})".format(*metric)
    operator, left, left_threshold, right, right_threshold = metric
    return f"{operator}({written(left)}|{left_threshold}, {written(right)}|{right_threshold})"


def as_limes(metric, threshold):
    """The links of a metric, worked out as LIMES does: one set of links for each node."""
    if len(metric) == 2:
        measure, name = MEASURES[metric[0]], metric[1]
        found = {
            (a, b): max((measure(x, y) for x in source[name] for y in target[name]), default=0)
            for a, source in SOURCES.items()
            for b, target in TARGETS.items()
        }
    else:
        operator, inherits = metric[0], metric[0] in ("MIN", "MAX")
        left, right = (as_limes(part, threshold if inherits else own) for part, own in (metric[1:3], metric[3:5]))
        pairs = {
            "AND": left.keys() & right.keys(),
            "MIN": left.keys() & right.keys(),
            "MINUS": left.keys() - right.keys(),
            "XOR": left.keys() ^ right.keys(),
        }.get(operator, left.keys() | right.keys())
        pick = min if operator in ("AND", "MIN") else max
        found = {pair: pick(links[pair] for links in (left, right) if pair in links) for pair in pairs}
    return {pair: score for pair, score in found.items() if score >= threshold}


def turtle(resources):
    cells = ((id, name, value) for id, row in resources.items() for name in row for value in row[name])
    return " ".join(f'e:{id} e:{name} "{value}" .' for id, name, value in cells)


@settings(max_examples=60)
@given(METRICS, THRESHOLDS)
def test_any_metric_gives_the_links_and_scores_of_its_definition(tmp_path_factory, metric, threshold):
    folder = tmp_path_factory.mktemp("metric")
    sides = rdf_sides(folder, turtle(SOURCES), turtle(TARGETS), ["e:p", ("OPTIONAL_PROPERTY", "e:q")])
    found = scores(folder, translated(folder, sides, written(metric), threshold))
    assert found == pytest.approx(as_limes(metric, threshold))


def test_a_part_of_or_that_misses_its_own_threshold_gives_no_score(tmp_path):
    sides = rdf_sides(tmp_path, 'e:a e:p "martha" .', 'e:b e:p "marthe" .', ["e:p"])
    metric = "OR(jaro(x.e:p,y.e:p)|0.99,levenshtein(x.e:p,y.e:p)|0.5)"
    assert scores(tmp_path, translated(tmp_path, sides, metric)) == {("a", "b"): 0.5}


def test_each_measure_picks_its_own_best_pair_of_values(tmp_path):
    sides = rdf_sides(tmp_path, 'e:a e:p "b a", "a c" .', 'e:b e:p "a b" .', ["e:p"])
    metric = "AND(cosine(x.e:p,y.e:p)|1,levenshtein(x.e:p,y.e:p)|0.5)"
    assert scores(tmp_path, translated(tmp_path, sides, metric)) == {("a", "b"): 0.5}


@pytest.mark.parametrize(
    ("metric", "a", "b", "score"),
    [
        ("Trigrams(x.e:p,y.e:p)", "abc", "abd", 2 / 8),
        ("jaccard(x.e:p,y.e:p)", "a a,b-c", "a b-c", 2 / 3),
        ("overlap(x.e:p,y.e:p)", "a b c", "a", 1),
        ("JaroWinkler(y.e:p,x.e:p)", " martha", "MARHTA ", 0.961111),
        ("exactmatch(x.e:p,y.e:p)", "a", "a", 1),
        ("soundex(x.e:p,y.e:p)", "Robert", "Rubin", 0.5),
        ("euclidean(x.e:p|e:p,y.e:p|y.e:p)", "1", "2", 1 / (1 + math.sqrt(2))),
        ("manhattan(x.e:p|e:p,y.e:p|e:p)", "1", "2", 1 / 3),
        ("geo_orthodromic(x.e:p,y.e:p)", "POINT(0 0)", "POINT(0.01 0)", 1 / 2.111951),
        ("ADD(0.25*exactmatch(x.e:p,y.e:p)|0.1,0.75*cosine(x.e:p,y.e:p)|0.1)", "a b", "b a", 0.75),
    ],
)
def test_a_measure_scores_as_limes_defines_it(tmp_path, metric, a, b, score):
    sides = rdf_sides(tmp_path, f'e:a e:p "{a}" .', f'e:b e:p "{b}" .', ["e:p"])
    found = scores(tmp_path, translated(tmp_path, sides, metric, round(score - 0.001, 4)))
    assert found == {("a", "b"): pytest.approx(score, abs=1e-6)}
    if score < 1:
        assert scores(tmp_path, translated(tmp_path, sides, metric, round(score + 0.001, 4))) == {}


@pytest.mark.parametrize(
    ("lines", "value", "cleaned"),
    [
        (["e:p AS nolang->lowercase->removebraces RENAME n"], '"Up (2009) (film)"@en', "up "),
        (["e:p AS uppercase->regularalphabet RENAME n"], '"a-b c"', "AB C"),
        (["e:p AS replace(.,{})->regexreplace(\\d{1,2},#) RENAME n"], '"a.b12"', "a{}b#"),
        (["e:p AS replace(,,) RENAME n"], '"a,b"', "ab"),
        (["e:p AS cleaniri RENAME n"], "<http://e.org/a/New_York>", "New_York"),
        (["e:p AS uriasstring RENAME n"], "<http://e.org/a#New_York>", "New York"),
        (["e:p AS celsius RENAME n"], "212", "100"),
        (["e:p AS number->fahrenheit RENAME n"], '"100 degrees"', "212"),
        (["e:p/e:q RENAME n"], '[ e:q "deep" ]', "deep"),
        (["e:p AS lowercase", ("FUNCTION", 'concat(e:p, e:p, glue=", ") RENAME n')], '"A"', "a, a"),
        (["e:p", ("FUNCTION", 'split(e:p, splitChar=",") RENAME first,n,rest')], '"a,b,c,d"', "b"),
        (["e:p", ("FUNCTION", 'split(e:p, splitChar=",") RENAME first,n')], '"a,b,c"', "b,c"),
        (["e:p/e:lat RENAME a", "e:p/e:long RENAME o", ("FUNCTION", "toWktPoint(a, o) RENAME n")],
         "[ e:lat 1 ; e:long 2 ]", "POINT(2 1)"),
    ],
)  # fmt: skip
def test_a_property_is_cleaned_as_limes_cleans_it(tmp_path, lines, value, cleaned):
    sides = rdf_sides(tmp_path, f"e:a e:p {value} .", f'e:b e:p "{cleaned}" . e:c e:p "other" .', lines, ["e:p"])
    assert scores(tmp_path, translated(tmp_path, sides, "exactmatch(x.n,y.e:p)")) == {("a", "b"): 1}


@pytest.mark.parametrize(
    ("call", "text", "in_java"),
    [
        (r"regexreplace(\W,)", "São Paulo", "SoPaulo"),
        (r"regexreplace([^\w\s],_)", "São\u00a0P aulo", "S_o_P aulo"),
        (r"regexreplace([\D&&[^a]],)", "a٣1b", "a1"),
        (r"regexreplace((?U)\W,)", "São Paulo", "SãoPaulo"),
        (r"regexreplace(\p{Alpha}|\p{Punct},)", "Sã$o 1", "ã 1"),
        (r"regexreplace((\w+) (\w+),$2_$1)", "New York", "York_New"),
        (r"regexreplace((a),$10\$\x)", "ab", "a0$xb"),
        (r"regexreplace((?<first>a)(b),$2${first})", "ab", "ba"),
        (r"regexreplace(\Q.*\E|\<,-)", "a.*<b", "a--b"),
        (r"regexreplace(a.,-)", "ab a\u2028b", "- a\u2028b"),
        (r"replace(.,\$)", "a.b", "a$b"),
    ],
)
def test_a_regular_expression_gives_javas_result(tmp_path, call, text, in_java):
    target = f'e:b e:p "{in_java}" . e:c e:p "other" .'
    sides = rdf_sides(tmp_path, f'e:a e:p "{text}" .', target, [f"e:p AS {call} RENAME n"], ["e:p"])
    translation = translated(tmp_path, sides, "exactmatch(x.n,y.e:p)")
    assert scores(tmp_path, translation) == {("a", "b"): 1}
    assert "Java" not in translation.toml


@pytest.mark.parametrize("pattern", ["(?i)é", "a++a", "a*", r"a\Z"])
def test_a_regular_expression_that_may_differ_from_javas_gets_a_note(tmp_path, pattern):
    sides = rdf_sides(tmp_path, 'e:a e:p "v" .', 'e:b e:p "v" .', [f"e:p AS regexreplace({pattern},x) RENAME n"])
    assert "may not give Java's result" in " ".join(translated(tmp_path, sides, "jaro(x.n,y.n)").notes)


def test_restrictions_and_unused_properties_drop_resources(tmp_path):
    source = 'e:a a e:T ; e:p "v" ; e:q 1 . e:untyped e:p "v" ; e:q 1 . e:lacking a e:T ; e:p "v" .'
    target = 'e:b e:p "v" ; e:in [ e:size 9 ] . e:small e:p "v" ; e:in [ e:size 1 ] .'
    source_lines = [("RESTRICTION", "?x rdf:type http://e.org/T ."), ("RESTRICTION", "?x e:q ?z"), "e:p", "e:q"]
    target_lines = [("RESTRICTION", "?x e:in/e:size ?z FILTER(?z > 5)"), "e:p"]
    sides = rdf_sides(tmp_path, source, target, source_lines, target_lines)
    translation = translated(tmp_path, sides, "jaro(x.e:p,y.e:p)")
    assert scores(tmp_path, translation) == {("a", "b"): 1}
    assert "angle brackets" in translation.notes[0]
    assert "has ?x for its VAR ?y" in translation.notes[1]


def test_a_property_that_no_resource_has_is_named(tmp_path):
    sides = rdf_sides(tmp_path, 'e:a e:p "v" .', 'e:b e:p "v" ; e:q 1 .', ["e:p", "e:q"])
    translation = translated(tmp_path, sides, "jaro(x.e:p,y.e:p)")
    assert "PROPERTY e:q of SOURCE leaves no resource of a.ttl" in translation.notes[0]
    assert scores(tmp_path, translation) == {}


def test_in_csv_the_first_column_is_the_id_and_an_empty_cell_keeps_its_row(tmp_path):
    (tmp_path / "a.csv").write_text("key,id,Name,Code\na1,9,,1.50\na2,8,Ann,7\n")
    (tmp_path / "b.csv").write_text("key,Name,Code\nb1,Bob,1.50\nb2,Ann,\nb3,Cy,1.5\n")
    sides = side("SOURCE", "a.csv", ["Name", "Code"], "CSV") + side("TARGET", "b.csv", ["Name"], "CSV")
    translation = translated(tmp_path, sides, "OR(trigram(x.Name,y.Name)|1,trigram(x.Code,y.Code)|1)")
    assert scores(tmp_path, translation) == {("a1", "b1"): 1, ("a2", "b2"): 1}
    assert "Code is used, but is no PROPERTY of TARGET" in translation.notes[0]


def test_an_endpoint_becomes_a_remote_input(tmp_path, endpoint):
    endpoint.store.update("""PREFIX e: <http://e.org/> INSERT DATA { GRAPH <urn:g> {
        e:a a e:T ; e:p [ e:id "V" ] . e:untyped e:p [ e:id "V" ] } e:elsewhere a e:T ; e:p [ e:id "V" ] }""")
    (tmp_path / "b.csv").write_text("id,name\nb,v\n")
    lines = [("GRAPH", "urn:g"), ("PAGESIZE", "7"), ("RESTRICTION", "?x a e:T"), "e:p/e:id AS lowercase"]
    sides = side("SOURCE", endpoint.url, lines, "sparql") + side("TARGET", "b.csv", ["name"], "CSV")
    translation = translated(tmp_path, sides, "jaro(x.e:p/e:id,y.name)")
    assert "page_size = 7" in translation.toml
    assert scores(tmp_path, translation) == {("a", "b"): 1}


def test_everything_that_cannot_be_translated_is_named_at_once(tmp_path):
    lines = ["e:p AS stem", "no:p", "e:p AS regexreplace(a(?=b),c)", ("RESTRICTION", "?x a }")]
    sides = rdf_sides(tmp_path, "", "", lines, ["e:p"])
    with pytest.raises(SparqlinkError) as refused:
        translated(tmp_path, sides, "AND(ratcliff(x.e:p,y.e:p)|1,jaro(x.nme,z.e:p)|1)", extra="<MLALGORITHM/>")
    for named in ("function stem", "label 'no'", "a(?=b)", "RESTRICTION ?x a }", "measure ratcliff", "z.e:p", "MLALG"):
        assert named in str(refused.value)


def test_what_is_left_out_is_noted_in_the_job_too(tmp_path):
    sides = rdf_sides(tmp_path, 'e:a e:p "v" .', 'e:b e:p "v" .', ["e:p", ("MAXOFFSET", "9")])
    translation = translated(tmp_path, sides, "overlap(x.e:p,y.e:p)", extra="<GRANULARITY>2</GRANULARITY>")
    for named in ("MAXOFFSET of SOURCE", "GRANULARITY", "Dice"):
        assert any(named in note for note in translation.notes)
        assert named in translation.toml


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE LIMES [<!ENTITY e "text">]><LIMES>&e;</LIMES>', "entity"),
        ('<!DOCTYPE LIMES [<!ENTITY e SYSTEM "other.txt">]><LIMES>&e;</LIMES>', "entity"),
        ("<LIMES>\n<SOURCE></LIMES>", "line 2"),
        ("<Silk/>", "root element is Silk"),
        ("<LIMES/>", "has no SOURCE"),
        ("@prefix limes: <urn:l> .", "only the XML form"),
    ],
)
def test_a_file_that_is_no_plain_configuration_is_refused(tmp_path, text, message):
    (tmp_path / "c.xml").write_text(text)
    with pytest.raises(SparqlinkError, match=message):
        translate(tmp_path / "c.xml", tmp_path)


def test_the_command_writes_a_job_that_runs_from_another_folder(cli, tmp_path):
    (tmp_path / "jobs").mkdir()
    cli("import-limes", Path(__file__).parents[2] / "examples/museums/limes.xml", "-o", "jobs/job.toml")
    report = LinkStore().materialize(Job.from_file(tmp_path / "jobs/job.toml"))
    assert (report.links, report.review) == (3, 1)


def test_dbpedia_and_linkedmdb_give_the_links_that_limes_gives(shared, tmp_path):
    report = LinkStore().materialize(translate(shared / "data/datasets/dbpedia-linkedmdb.xml", tmp_path).job)
    assert (report.links, report.review) == (1054, 4)


@pytest.mark.parametrize(
    ("name", "note"), [("restaurants", "for its VAR"), ("persons1", "angle brackets"), ("PublicationData", "year is")]
)
def test_configurations_that_give_nothing_in_limes_are_mended_and_say_how(shared, tmp_path, name, note):
    translation = translate(shared / f"data/datasets/{name}.xml", tmp_path)
    assert re.search(note, "\n".join(translation.notes))
    assert LinkStore().materialize(translation.job).links > 50
