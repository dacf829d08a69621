"""Link two independently kept lists of US airports, and measure the links against their FAA codes."""

import textwrap
from pathlib import Path

from sparqlink import Job, LinkStore

HERE = Path(__file__).parent
DATA = HERE.parent.parent / "fixtures" / "airports"

NAMED_PAIRS = """SELECT ?a ?b ?score WHERE {
  GRAPH <urn:links:airports> { ?source owl:sameAs ?target }
  GRAPH <urn:links:airports/scores> { ?pair link:source ?source ; link:target ?target ; link:score ?score }
  GRAPH <urn:vega> { ?source rdfs:label ?a }
  GRAPH <urn:airportsdata> { ?target rdfs:label ?b }
} ORDER BY DESC(?score) ?a"""


def show_query(title, text):
    print(f"\n{title}\n\n{textwrap.indent(text.strip(), '    ')}\n")


def show_some(rows, count=6):
    """Rows at even steps, so that the best and the worst are both among them."""
    for step in range(count):
        first, second, *rest = rows[step * (len(rows) - 1) // (count - 1)]
        print(f"    {first:<36}  {second:<44}", *rest)


def show_joins(store, query):
    for join in store.explain(query, run=True).joins:
        print(f"\nThe index {join.index} compared {join.compared:,} of {join.possible:,} possible pairs.")


def ask(store):
    query = (HERE / "query.rq").read_text(encoding="utf-8")
    show_query("1. A query", query)
    rows = [(row["a"].value, row["b"].value) for row in store.query(query)]
    print(f"It finds {len(rows):,} pairs, such as:\n")
    show_some(sorted({(a, b) for a, b in rows if not b.startswith(a)}))
    show_joins(store, query)


def materialize(store, job):
    show_query("2. A job. Names alone confuse airports, so it adds their positions", job.query)
    print(f"{store.materialize(job)}. From the best link to the worst:\n")
    show_some([(a.value, b.value, f"{float(score.value):.2f}") for a, b, score in store.query(NAMED_PAIRS)])
    show_joins(store, job.query)


def evaluate(store, job):
    result = store.evaluate(job.graph, DATA / "truth.nt.gz")
    print(f"\n3. Against the withheld FAA codes: precision {result.precision:.3f}, recall {result.recall:.3f}")
    print("   An airport whose code has changed counts as a wrong link; fixtures/airports/README.md has more.")


def main():
    job = Job.from_file(HERE / "job.toml")
    with LinkStore() as store:
        for source in job.input:
            report = store.load(job.folder / source.file, graph=source.graph)
            print(f"Loaded {report.triples:,} triples into <{source.graph}>.")
        ask(store)
    with LinkStore() as store:  # a job loads its own inputs
        materialize(store, job)
        evaluate(store, job)


if __name__ == "__main__":
    main()
