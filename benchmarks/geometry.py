"""GeoSPARQL joins beside Shapely's STRtree and plain Oxigraph: `python -m benchmarks.geometry FOLDER`.

FOLDER holds Natural Earth's countries, provinces, urban areas and rivers as `ne_*.geojson.gz`. One thread throughout.
"""

import random
import statistics
import sys
import tempfile
import time
from pathlib import Path

import pyoxigraph as ox
import shapely

from benchmarks.data import positions
from sparqlink import PREFIXES, LinkStore

FILES = {
    "countries": "ne_110m_admin_0_countries",
    "provinces": "ne_50m_admin_1_states_provinces",
    "urban": "ne_50m_urban_areas",
    "rivers": "ne_50m_rivers_lake_centerlines",
}
JOINS = [
    ("places", "sfWithin", "countries"),
    ("places", "sfWithin", "urban"),
    ("urban", "sfIntersects", "countries"),
    ("urban", "sfWithin", "provinces"),
    ("countries", "sfTouches", "countries"),
    ("rivers", "sfCrosses", "countries"),
]
GEOMETRY = ox.NamedNode(PREFIXES["col"] + "geometry")
TSV = ox.QueryResultsFormat.TSV
PLAIN_PAIRS = 20_000
REPEAT = 5


def timed(work):
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def quads(name, texts):
    wkt, graph = ox.NamedNode(PREFIXES["gsp"] + "wktLiteral"), ox.NamedNode(f"urn:{name}")
    for number, text in enumerate(texts):
        yield ox.Quad(ox.NamedNode(f"urn:{name}:{number}"), GEOMETRY, ox.Literal(text, datatype=wkt), graph)


def query(left, relation, right):
    sides = f"GRAPH <urn:{left}> {{ ?s col:geometry ?a }} GRAPH <urn:{right}> {{ ?t col:geometry ?b }}"
    return f"SELECT ?s ?t {{ {sides} FILTER geof:{relation}(?a, ?b) }}"


def by_shapely(left, relation, right):
    """From the WKT. The right side's shapes are the ones sought, so that Shapely prepares them, which is faster."""
    predicate = {"sfWithin": "contains"}.get(relation, relation.removeprefix("sf").lower())
    return shapely.STRtree(shapely.from_wkt(left)).query(shapely.from_wkt(right), predicate=predicate).shape[1]


def by_oxigraph(left, relation, right):
    """Seconds for all pairs, projected from a sample of the left side in a store in memory."""
    sample, store = random.Random(0).sample(left, min(len(left), PLAIN_PAIRS // len(right))), ox.Store()
    store.extend([*quads("a", sample), *quads("b", right)])
    seconds = timed(lambda: store.query(query("a", relation, "b"), prefixes=PREFIXES).serialize(format=TSV))[1]
    return seconds * len(left) / len(sample)


def fill(directory, folder):
    """Returns each graph's WKT."""
    places = "".join(f"{quad} .\n" for quad in quads("places", (f"POINT({x} {y})" for y, x in positions()[0])))
    (directory / "places.nq").write_text(places, encoding="utf-8")
    with LinkStore(directory / "store") as store:
        store.load(directory / "places.nq")
        for name, file in FILES.items():
            store.load(folder / f"{file}.geojson.gz", graph=f"urn:{name}", id=False)
        texts = "SELECT ?a {{ GRAPH <urn:{}> {{ ?s col:geometry ?a }} }}"
        return {name: [row[0].value for row in store.query(texts.format(name))] for name in ("places", *FILES)}


def compare(store, texts, left, relation, right):
    def ours():
        return store.query(query(left, relation, right)).serialize(format=TSV).count(b"\n") - 1

    def peer():
        return by_shapely(texts[left], relation, texts[right])

    pairs, first = timed(ours)
    turns = [(timed(ours)[1], timed(peer)[1]) for _ in range(REPEAT)]
    again, theirs = map(statistics.median, zip(*turns, strict=True))
    plain = by_oxigraph(texts[left], relation, texts[right])
    print(
        f"| {len(texts[left]):,} {left} `{relation}` {len(texts[right]):,} {right} | {pairs:,} | {first:.2f} s "
        f"| {again:.3f} s | {theirs:.3f} s ({peer():,} pairs) | {again / theirs:.1f} | {plain:,.0f} s "
        f"| {plain / again:,.0f} |"
    )


def main(folder):
    print("| Join | Pairs | First | Again | Shapely | Again / Shapely | Plain Oxigraph | Oxigraph / again |")
    print("|---" * 8 + "|")
    with tempfile.TemporaryDirectory() as directory:
        texts = fill(Path(directory), folder)
        for join in JOINS:
            with LinkStore(Path(directory) / "store", threads=1) as store:
                compare(store, texts, *join)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
