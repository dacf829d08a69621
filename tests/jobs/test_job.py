import re
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparqlink import Job, SparqlinkError
from sparqlink.jobs.graphs.catalog import in_order
from sparqlink.jobs.run import materialize
from tests.jobs.scenes import BY_NAME, GRAPH, finding, from_tables, links

HEAD = f'graph = "urn:links"\nquery = """{BY_NAME}"""\n'
INPUT = '[[input]]\nfile = "a.csv"\ngraph = "urn:a"\n'


def asking(query):
    return f'graph = "urn:links"\nquery = """{query}"""\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD + "acept = 0.9", "no key 'acept': did you mean 'accept'?"),
        (HEAD + 'accept = "0.9"', "accept must be a number without quotes"),
        (HEAD + "accept =\u00a00.9", "non-breaking space"),
        (HEAD + "margin = -0.1", "margin must be 0 or more"),
        (HEAD + 'margin = "0.02"', "margin must be a number without quotes"),
        (HEAD + 'schedule = "on changes"', 'or "on change"'),
        (HEAD + "accept = nan", "accept must be a number"),
        (HEAD + 'cardinality = "one_to_one"', "cardinality: 'one_to_one' is not known: did you mean 'one-to-one'?"),
        (HEAD + "cardinality = one-to-one", "text needs quotes"),
        (HEAD + "cardinality = “one-to-one”", "use straight quotes"),
        (HEAD + 'predicate = "skso:exactMatch"', "predicate: the prefix 'skso' is not known: did you mean 'skos'?"),
        (HEAD + 'predicate = "sameAs"', "predicate must be an absolute IRI"),
        (HEAD + 'symmetric = "false"', "symmetric must be true or false"),
        (HEAD + 'predicate = "rdfs:seeAlso"\nclusters = true', "clusters need a symmetric predicate"),
        (HEAD + 'schedule = "0 25 * * *"', "schedule: bad hour"),
        (HEAD + 'schedule = "*/5 0 2 * * *"', "has 6 fields"),
        (HEAD + 'schedule = "every 0m"', "schedule: 'every 0m' is no interval"),
        (HEAD + 'schedule = "daily"', 'as in "every 15m"'),
        (HEAD + 'schedule = "0 2 * * *"\ntimezone = "Berlin"', "did you mean 'Europe/Berlin'?"),
        (HEAD + 'query_file = "rule.rq"', "give either query"),
        (HEAD + INPUT + "accept = 0.9", "accept stands below [[input]]"),
        (HEAD + INPUT + 'delimeter = ";"', "input 1: there is no key 'delimeter': did you mean 'delimiter'?"),
        (HEAD + INPUT + '[[input]]\nfile = "b.csv"', "input 2: graph is missing"),
        (HEAD + INPUT.replace("[[input]]", "[input]"), "in double brackets"),
        (HEAD + INPUT.replace("[[input]]", "[[inputs]]"), "did you mean 'input'?"),
        (HEAD + INPUT.replace("urn:a", "urn:links"), "give the input another graph"),
        (HEAD + INPUT.replace("a.csv", r"data\towns.csv"), "a backslash"),
        (HEAD + INPUT.replace("a.csv", r"C:\data\a.csv"), "a backslash needs 'single quotes'"),
        (HEAD + '[[input]]\ngraph = "urn:a"\nendpoint = "http://localhost/sparql"', "input 1: query is missing"),
        (HEAD.replace("urn:links", "my links"), "graph must be an absolute IRI"),
        (HEAD.replace("urn:links", "urn:sparqlink:catalog"), "sparqlink's own"),
        (HEAD.partition("\n")[2], "graph is missing"),
        (asking("SELECT ?a ?b { ?a ?p ?b }"), "write SELECT ?source ?target, and optionally ?score, not SELECT ?a ?b"),
        (asking("SELECT ?source ?target { ?source ?p ?target }") + "accept = 0.9", "accept needs a ?score"),
        (asking("SELECT ?source ?target {\n?source }"), "query: line 2"),
        (HEAD.replace("levenshteinSimilarity", "levenshtein"), "link:similarity"),
    ],
)
def test_a_mistake_is_reported_with_its_file_its_key_and_a_mend(tmp_path, text, message):
    path = tmp_path / "job.toml"
    path.write_text(text, encoding="utf-8")
    with pytest.raises(SparqlinkError, match=f"^{re.escape(str(path))}: .*{re.escape(message)}"):
        Job.from_file(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_files_are_found_beside_a_job_file_saved_on_windows(engine, tmp_path, encoding):
    job = from_tables(tmp_path, {"a1": "Smith"}, {"b1": "Smyth"})
    (tmp_path / "rule.rq").write_text(job.query, encoding=encoding, newline="\r\n")
    text = 'graph = "urn:links"\nquery_file = "rule.rq"\n' + INPUT + '[[input]]\nfile = "b.csv"\ngraph = "urn:b"\n'
    (tmp_path / "job.toml").write_text(text, encoding=encoding, newline="\r\n")
    assert Job.from_file(tmp_path / "job.toml") == job
    (tmp_path / "job.toml").write_text(text.replace('"a.csv"', r"'.\a.csv'"), encoding=encoding, newline="\r\n")
    materialize(engine, Job.from_file(tmp_path / "job.toml"))
    assert links(engine) == ["a1 b1"]


@given(odd=st.text("'\"\\ \té\x7f\x01\x1b#", max_size=8), comment=st.text("a\n\r\x00=é"))
def test_a_written_job_reads_back_the_same(tmp_path_factory, odd, comment):
    source = {"file": "a.csv", "graph": "urn:a", "types": {f"zip {odd}": "text"}, "skip_bad_lines": True}
    job = Job(GRAPH, f"{BY_NAME} #{odd}", accept=1, symmetric=False, schedule="every 2h", input=[source])
    path = tmp_path_factory.getbasetemp() / "written.toml"
    path.write_text(job.to_toml({"": comment, "query": comment, "input": comment, "timezone": comment}), "utf-8")
    assert Job.from_file(path) == job


def test_a_written_job_is_readable():
    job = Job(
        GRAPH, "SELECT * {\n  ?source ?score ?target\n}\n", accept=0.9, input=[{"file": "a.csv", "graph": "urn:a"}]
    )
    assert job.to_toml({"": "Two\nlines", "accept": "Why"}) == (
        '# Two\n# lines\n\ngraph = "urn:links"\n# Why\naccept = 0.9\n\n'
        "query = '''\nSELECT * {\n  ?source ?score ?target\n}\n'''\n\n" + INPUT
    )


def reading(graph, other):
    return Job(graph, f"SELECT ?source ?target {{ GRAPH <{other}> {{ ?target ?p ?source }} }}")


def test_a_job_comes_after_those_whose_graphs_it_reads(tmp_path):
    anything = Job("urn:4", "SELECT ?source ?target { GRAPH ?g { ?source ?p ?target } }")
    jobs = [
        anything,
        reading("urn:3", "urn:2/clusters"),
        reading("urn:2", "urn:a"),
        from_tables(tmp_path, {}, {}, "urn:1"),
    ]
    assert [job.graph for job in in_order(jobs)] == ["urn:1", "urn:2", "urn:3", "urn:4"]


def test_jobs_that_cannot_run_together_are_refused(tmp_path):
    job = from_tables(tmp_path, {}, {})
    for jobs, message in [
        ([job, finding("a b")], "two jobs have the graph <urn:links>"),
        ([job, finding("a b", graph="urn:a")], "<urn:a> belongs to"),
        ([job, replace(job, graph="urn:more", folder=tmp_path / "other")], "from different sources"),
        ([reading("urn:1", "urn:2"), reading("urn:2", "urn:1")], "read each other's graphs"),
    ]:
        with pytest.raises(SparqlinkError, match=message):
            in_order(jobs)
