"""The examples of functions/ and of examples.md, on plain pyoxigraph."""

import re
from pathlib import Path

import pyoxigraph
import pytest

from sparqlink import PREFIXES, custom_functions
from sparqlink.measures import HELPERS, MEASURES

FOLDER = Path(__file__).parents[2] / "functions"
PAGES = "\n".join(page.read_text("utf-8") for page in sorted(FOLDER.glob("*.md")))
ROW = re.compile(r"^\| `(link:.+)` \| (`.+`|error) \|", re.MULTILINE)
EXAMPLES = ROW.findall(PAGES)
FURTHER = ROW.findall(Path(__file__).with_name("examples.md").read_text("utf-8"))
QUERIES = re.findall(r"```sparql\n(.*?)```\s*```tsv\n(.*?)```", PAGES, re.DOTALL)
CORPUS = "".join(re.findall(r"```trig\n(.*?)```", PAGES, re.DOTALL))


def select(query):
    store = pyoxigraph.Store()
    store.load(CORPUS, pyoxigraph.RdfFormat.TRIG)
    return store.query(query, prefixes=PREFIXES, custom_functions=custom_functions(store))


@pytest.mark.parametrize(("expression", "result"), EXAMPLES + FURTHER)
def test_an_expression_gives_the_result_shown(expression, result):
    expected = "?unbound" if result == "error" else result.strip("`")
    (row,) = select(f"SELECT ({expression} AS ?actual) ({expected} AS ?expected) {{}}")
    assert (row["actual"] and row["actual"].value) == (row["expected"] and row["expected"].value)
    assert (row["actual"] is None) == (result == "error")


@pytest.mark.parametrize(("query", "table"), QUERIES, ids=range(len(QUERIES)))
def test_a_query_gives_the_rows_shown(query, table):
    assert ["\t".join(term.value for term in row) for row in select(query)] == table.splitlines()


def test_every_function_has_an_example_and_every_query_a_result():
    shown = {re.match(r"link:(\w+)", expression)[1] for expression, _ in EXAMPLES}
    assert shown >= {*MEASURES, *HELPERS}
    assert len(QUERIES) == PAGES.count("```sparql") > 0


def test_results_have_the_promised_datatypes():
    (row,) = select(
        'SELECT (link:levenshtein("a", "b") AS ?a) (link:jaro("", "") AS ?b) (link:min(1, 2) AS ?c)'
        '(link:jaroJoin("a", "b", 1) AS ?d) (link:fold("A"@en) AS ?e) (link:number("1") AS ?f) {}'
    )
    datatypes = [term.datatype.value.removeprefix(PREFIXES["xsd"]) for term in row]
    assert datatypes == ["integer", "double", "double", "boolean", "string", "double"]
