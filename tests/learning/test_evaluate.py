import json

import pytest

from sparqlink import Job, LinkStore, SparqlinkError, SparqlinkWarning
from sparqlink.learning import evaluation

GRAPH = "urn:links"
FOUND = "(1 1 0.9) (2 2 0.8) (3 4 0.7) (4 3 0.65) (5 5 0.6) (6 6 0.3)"
QUERY = f"""SELECT ?source ?target ?score {{ VALUES (?a ?b ?score) {{ {FOUND} }}
  BIND(IRI(CONCAT("urn:a/", STR(?a))) AS ?source) BIND(IRI(CONCAT("urn:b/", STR(?b))) AS ?target) }}"""
TRUE = [(1, 1), (2, 2), (3, 3), (5, 5), (6, 6), (7, 7)]
ALIGNMENT = """<rdf:RDF xmlns="http://knowledgeweb.semanticweb.org/heterogeneity/alignment#"
  xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"><Alignment>{}</Alignment></rdf:RDF>"""
CELL = '<map><Cell><entity1 rdf:resource="urn:a/{}"/><entity2 rdf:resource="urn:b/{}"/></Cell></map>'
SSSOM = "#curie_map:\n#  A: urn:a/\n#  B: urn:b/\nsubject_id\tpredicate_id\tobject_id\n"
PAIRS = "(<urn:a/1> <urn:a/2>) (<urn:a/3> <urn:a/2>) (<urn:a/5> <urn:a/4>) (<urn:a/6> <urn:a/7>)"
TWINS = Job("urn:twins", f"SELECT ?source ?target {{ VALUES (?source ?target) {{ {PAIRS} }} }}")


def each(template):
    return "".join(template.format(*link) for link in TRUE)


def filled(folder, path=None):
    store = LinkStore(path)
    for side in "ab":
        (folder / f"{side}.csv").write_text("id,name\n" + "".join(f"{n},{side}{n}\x1b[2J\n" for n in range(1, 8)))
        store.load(folder / f"{side}.csv", f"urn:{side}")
    store.materialize(Job(GRAPH, QUERY, accept=0.5))
    return store


@pytest.fixture
def store(tmp_path):
    return filled(tmp_path)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("ids.csv", "idA,idB\n" + each("{},{}\n")),
        ("gaps.csv", "idA,idB\n" + each("{},{}.0\n")),
        ("turned.csv", each("urn:b/{1},urn:a/{0}\n")),
        ("links.nt", each("<urn:a/{}> <http://www.w3.org/2002/07/owl#sameAs> <urn:b/{}> .\n")),
        ("alignment.rdf", ALIGNMENT.format(each(CELL))),
        ("links.sssom.tsv", SSSOM + each("A:{}\towl:sameAs\tB:{}\n")),
    ],
)
def test_every_form_of_truth_gives_the_same_figures(store, tmp_path, name, text):
    (tmp_path / name).write_text(text)
    result = store.evaluate(GRAPH, tmp_path / name)
    assert (result.links, result.truth, result.correct) == (5, 6, 3)
    assert (result.precision, result.recall, result.f1) == pytest.approx((3 / 5, 3 / 6, 6 / 11))


def test_the_worst_mistakes_come_first_with_their_values(store):
    result = store.evaluate(GRAPH, TRUE)
    assert [(each.source, each.score) for each in result.worst_false] == [("urn:a/3", 0.7), ("urn:a/4", 0.65)]
    assert [each.score for each in result.worst_missed] == [None, None, 0.3]
    assert "name: b4" in str(result)
    assert "\x1b" not in str(result)


def test_reading_all_subjects_finds_the_resources_that_look_ups_find(store, monkeypatch):
    def evaluated():
        with pytest.warns(SparqlinkWarning, match="1 link of resources that the store lacks, such as <urn:b/9>"):
            return store.evaluate(GRAPH, [*TRUE, (7, 9)])

    by_look_ups = evaluated()
    monkeypatch.setattr(evaluation, "_LOOKUPS", 0)
    assert evaluated() == by_look_ups


def test_the_curve_reaches_into_the_review_queue(store):
    result = store.evaluate(GRAPH, TRUE)
    assert [point.threshold for point in result.curve] == [0.9, 0.8, 0.7, 0.65, 0.6, 0.3]
    assert (result.best.threshold, result.best.f1) == pytest.approx((0.3, 2 / 3))


def test_a_partial_truth_judges_only_the_resources_that_it_names(store):
    result = store.evaluate(GRAPH, [(1, 1), (3, 3)], partial=True)
    assert (result.links, result.correct) == (3, 1)


@pytest.mark.parametrize(("predicate", "correct"), [("owl:sameAs", 3), ("skos:broader", 2)])
def test_direction_counts_only_where_the_predicate_has_one(predicate, correct):
    store = LinkStore()
    store.update(f"INSERT DATA {{ GRAPH <{GRAPH}> {{ <urn:1> {predicate} <urn:2>, <urn:3>, <urn:4> }} }}")
    assert store.evaluate(GRAPH, [("urn:1", "urn:2"), ("urn:1", "urn:3"), ("urn:4", "urn:1")]).correct == correct


def test_a_true_link_of_an_unknown_resource_is_missed_and_named(store):
    with pytest.warns(SparqlinkWarning, match="<urn:b/99>"):
        assert store.evaluate(GRAPH, [(1, 1), (2, 99)]).recall == 0.5


def test_a_mistyped_graph_or_truth_is_refused(store):
    with pytest.raises(SparqlinkError, match="its graphs are: <urn:a>"):
        store.evaluate("urn:lnks", TRUE)
    with pytest.raises(SparqlinkError, match="pairs of a source and a target"):
        store.evaluate(GRAPH, [1, 2])


def test_the_command_prints_json_and_draws_the_best_threshold(tmp_path, cli):
    filled(tmp_path, tmp_path / "kg").close()
    (tmp_path / "truth.csv").write_text(each("{},{}\n"))
    done = cli("evaluate", GRAPH, "--store", "kg", "--truth", "truth.csv", "--json", "--plot", "curve.svg")
    assert json.loads(done.stdout)["f1"] == pytest.approx(6 / 11)
    assert "Best at 0.3: precision 0.667" in (tmp_path / "curve.svg").read_text()


def rows(template, pairs=TRUE, start=0):
    return "".join(template.format(*pair, n=n) for n, pair in enumerate(pairs, start))


def judged(template, yes, no):
    """The true pairs, and two false ones, of which the job links one."""
    return rows(template.replace("VERDICT", yes)) + rows(template.replace("VERDICT", no), [(3, 4), (1, 2)], 6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        "left,right,is_duplicate\n" + judged("{},{},VERDICT\n", "True", "False"),
        "a,b,decision\n" + judged("{},{},VERDICT\n", "accept", "reject"),
        "a;b;Verdict\n" + judged("{};{};VERDICT\n", "Match", "Non-match"),
        "a,b,judgement\n" + judged("{},{},VERDICT\n", "positive", "negative"),
        "label,a,b\n" + judged("VERDICT,{},{}\n", "1", "-1"),
        "a,b,match,gold\n" + judged("{},{},1,VERDICT\n", "Y", "N"),
        "_id,ltable.id,rtable.id,gold\n" + judged("{n},{},{},VERDICT\n", "1", "0"),
        "unique_id_l,source_dataset_l,unique_id_r,source_dataset_r,clerical_match_score\n"
        + judged("{},a,{},b,VERDICT\n", "1.0", "0.0")
        + "4,b,5,a,0.2\n4,a,5,a,0.9\n",
        "name_1,name_2,id_1,id_2\n" + rows("Anna,Anne,{},{}\n"),
        "id_a,id_b,cluster\n" + rows("{},{},1\n", TRUE[:3]) + rows("{},{},2\n", TRUE[3:]),
        judged("{},{},VERDICT\n", "1", "0"),
        ",0,1\n" + rows("{n},{},{}\n"),
        "left,right,label\n" + judged("{},{},VERDICT\n", "1.0E+00", "\uff10"),
        "D1|D2\n" + rows("{}|{}\n"),
        rows("urn:a/{},urn:b/{}\n", TRUE[:3]) + rows("urn:b/{1},urn:a/{0}\n", TRUE[3:]) + "urn:a/4,urn:a/4\n",
        "iri,cluster\n" + rows("urn:b/{1},{n}\nurn:a/{0},{n}\n") + "urn:a/4,-1\nurn:b/4,-1\n",
        "Cluster ID,source_file,id\n" + rows("{n},a.csv,{0}\n{n},b.csv,{1}\n"),
    ],
    ids=lambda text: text.partition("\n")[0],
)
def test_the_ids_and_verdicts_of_a_table_are_found_wherever_they_are(store, tmp_path, text):
    (tmp_path / "truth.csv").write_text(text)
    result = store.evaluate(GRAPH, tmp_path / "truth.csv")
    assert (result.links, result.truth, result.correct) == (5, 6, 3)


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_a_frame_is_read_as_a_file_is(store, library):
    pairs = [*TRUE, (3, 4)]
    columns = {"_id": range(7), "l": [a for a, _ in pairs], "r": [b for _, b in pairs], "label": [True] * 6 + [False]}
    result = store.evaluate(GRAPH, pytest.importorskip(library).DataFrame(columns))
    assert (result.truth, result.correct) == (6, 3)
    assert store.evaluate(GRAPH, pytest.importorskip("pandas").DataFrame(TRUE)).truth == 6


def test_pairs_may_be_a_pandas_index_or_lie_in_parquet(store, tmp_path):
    frame = pytest.importorskip("pandas").DataFrame(
        [(*pair, 1) for pair in TRUE] + [(3, 4, 0)], columns=[*"ab", "gold"]
    )
    frame.to_parquet(tmp_path / "truth.parquet")
    for truth in (tmp_path / "truth.parquet", frame.set_index([*"ab"]), frame.set_index([*"ab"]).gold):
        assert store.evaluate(GRAPH, truth).truth == 6


def test_a_partial_truth_judges_its_non_matches_too(store):
    result = store.evaluate(GRAPH, [(1, 1, True), (4, 3, False), (5, 6, False)], partial=True)
    assert (result.links, result.correct) == (2, 1)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("a,b,label\n" + judged("{},{},VERDICT\n", "yes", "unsure"), "2 undecided rows, first on line 8"),
        ("a,b,label\n3,4,1\n" + judged("{},{},VERDICT\n", "1", "0"), "both verdicts on 1 pair, such as 3 and 4"),
    ],
)
def test_a_doubtful_verdict_is_warned_of(store, tmp_path, text, warning):
    (tmp_path / "truth.csv").write_text(text)
    with pytest.warns(SparqlinkWarning, match=warning):
        assert store.evaluate(GRAPH, tmp_path / "truth.csv").truth == 6


@pytest.mark.parametrize(
    ("text", "error"),
    [
        (
            "a,b,decision\n" + judged("{},{},VERDICT\n", "Treffer", "Niete"),
            "line 2: 'Treffer' is no verdict: write 1 for a match",
        ),
        ("id,cluster\n1,1\n2,1\n", "could be of either data set"),
        ("a,b,label\n1,2,0\n", "only non-matches"),
        ("a,label\n1,1\n2,0\n3,1\n", "do not say which of them are linked"),
        ("pair,acm,dblp\n" + rows("{n},{},{}\n"), "(?s)source,target.*id,cluster.*--truth-column"),
        (rows("{n},{},{}\n"), "3 columns and no header"),
        ("a,b,different\n" + judged("{},{},VERDICT\n", "no", "yes"), "--truth-column verdict=different"),
        ("1~1\n", "set the option delimiter"),
    ],
)
def test_a_truth_that_could_be_misread_is_refused(store, tmp_path, text, error):
    (tmp_path / "truth.csv").write_text(text)
    with pytest.raises(SparqlinkError, match=error):
        store.evaluate(GRAPH, tmp_path / "truth.csv")


def test_the_reading_options_apply_to_the_truth(tmp_path, cli):
    filled(tmp_path, tmp_path / "kg").close()
    (tmp_path / "truth.txt").write_text("9~9\nl~r\n" + each("{}~{}\n"), encoding="cp500")
    flags = ["--delimiter", "~", "--header-line", "2", "--encoding", "cp500", "--json"]
    assert json.loads(cli("evaluate", GRAPH, "--store", "kg", "--truth", "truth.txt", *flags).stdout)["truth"] == 6


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        "id,cluster\n1,1\n2,1\n3,1\n4,2\n5,2\n6,3\n7,\n",
        "entity_id,name,record_id\n7,x,3\n7,y,2\n7,z,1\n1,x,5\n1,y,4\n",
        "4,5\n6\n1,2,3\n",
        "id1,id2\n1,1\n1,2\n2,1\n3,1\n2,3\n4,5\n5,5\n",
    ],
)
def test_the_duplicates_of_one_table_may_be_given_as_clusters(store, tmp_path, text):
    store.materialize(TWINS)
    (tmp_path / "truth.csv").write_text(text)
    result = store.evaluate("urn:twins", tmp_path / "truth.csv")
    assert (result.links, result.truth, result.correct) == (4, 4, 3)


def test_a_job_without_links_misses_the_whole_truth(store):
    store.materialize(Job("urn:none", "SELECT ?source ?target { VALUES (?source ?target) {} }"))
    result = store.evaluate("urn:none", TRUE)
    assert (result.truth, result.f1) == (6, 0)


@pytest.mark.parametrize(
    ("text", "member", "cluster"),
    [
        ("person_id,leuven_id,person_name\n1,6,A\n2,6,B\n3,6,C\n4,7,D\n5,7,E\n", "person_id", "leuven_id"),
        ("person,family\n1,smith\n2,smith\n3,smith\n4,jones\n5,jones\n", "person", "family"),
        ("id,label\n1,0\n2,0\n3,0\n4,1\n5,1\n", "id", "label"),
        ("id,canonical_id\n1,1\n2,1\n3,1\n4,4\n5,4\n", "id", "canonical_id"),
    ],
)
def test_clusters_under_other_names_are_refused_until_the_option_names_them(store, tmp_path, text, member, cluster):
    store.materialize(TWINS)
    (path := tmp_path / "truth.csv").write_text(text)
    with pytest.raises(SparqlinkError, match="--truth-column cluster="):
        store.evaluate("urn:twins", path)
    result = store.evaluate("urn:twins", path, truth_columns={"id": member, "cluster": cluster})
    assert (result.truth, result.correct) == (4, 3)


def test_the_command_takes_the_columns_of_pairs(tmp_path, cli):
    filled(tmp_path, tmp_path / "kg").close()
    (tmp_path / "truth.csv").write_text("pair,ACM,DBLP,ok\n" + judged("{n},{},{},VERDICT\n", "1", "0"))
    flags = [f"--truth-column={each}" for each in ("source=ACM", "target=DBLP", "verdict=ok")]
    done = cli("evaluate", GRAPH, "--store", "kg", "--truth", "truth.csv", "--json", *flags)
    assert json.loads(done.stdout)["f1"] == pytest.approx(6 / 11)


@pytest.mark.parametrize(("predicate", "correct"), [("skos:exactMatch", 1), ("skos:broadMatch", 2)])
def test_a_mapping_counts_for_links_of_its_own_relation(store, tmp_path, predicate, correct):
    store.materialize(Job("urn:mapped", QUERY, predicate=predicate))
    mappings = "A:1\tskos:exactMatch\tB:1\nA:2\tskos:broadMatch\tB:2\nA:5\tskos:broadMatch\tB:5\n"
    (tmp_path / "truth.sssom.tsv").write_text(SSSOM + mappings)
    result = store.evaluate("urn:mapped", tmp_path / "truth.sssom.tsv", partial=True)
    assert (result.links, result.truth, result.correct) == (3, correct, correct)


def test_a_pair_that_an_alignment_leaves_open_is_neither_false_nor_missed(store, tmp_path):
    unknown = CELL.format(3, 4).replace("</Cell>", "<relation>?</relation></Cell>")
    (tmp_path / "truth.rdf").write_text(ALIGNMENT.format(each(CELL) + unknown))
    result = store.evaluate(GRAPH, tmp_path / "truth.rdf")
    assert (result.links, result.truth, result.correct) == (4, 6, 3)
