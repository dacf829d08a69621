"""GeoSPARQL joins beside Shapely's STRtree and plain Oxigraph: `python -m benchmarks.geometry FOLDER`.

FOLDER holds Natural Earth's countries, provinces, urban areas and rivers as `ne_*.geojson.gz`. One thread throughout.
"""

import gc
import math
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
    ("octagons", "sfIntersects", "triangles"),
    ("urban", "sfIntersects", "countries"),
    ("urban", "sfWithin", "provinces"),
    ("countries", "sfTouches", "countries"),
    ("rivers", "sfCrosses", "countries"),
]
GEOMETRY = ox.NamedNode(PREFIXES["col"] + "geometry")
TSV = ox.QueryResultsFormat.TSV
PLAIN_PAIRS = 100_000
REPEAT = 7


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
    """The pairs, the seconds from the WKT, and those of the search alone.

    The right side's shapes are the ones sought, so that Shapely prepares them, which is faster.
    """
    predicate = {"sfWithin": "contains"}.get(relation, relation.removeprefix("sf").lower())
    (tree, sought), building = timed(lambda: (shapely.STRtree(shapely.from_wkt(left)), shapely.from_wkt(right)))
    pairs, searching = timed(lambda: tree.query(sought, predicate=predicate))
    return pairs.shape[1], building + searching, searching


def by_oxigraph(left, relation, right):
    """Seconds for all pairs, projected from a sample of the left side in a store in memory."""
    sample, store = random.Random(0).sample(left, min(len(left), max(3, PLAIN_PAIRS // len(right)))), ox.Store()
    store.extend([*quads("a", sample), *quads("b", right)])
    seconds = timed(lambda: store.query(query("a", relation, "b"), prefixes=PREFIXES).serialize(format=TSV))[1]
    return seconds * len(left) / len(sample)


def around(places, corners):
    """A regular polygon about 4 km across around each place."""
    turns = [2 * math.pi * (corner % corners) / corners for corner in range(corners + 1)]
    for y, x in places.tolist():
        yield f"POLYGON(({','.join(f'{x + math.cos(t) / 50:.5f} {y + math.sin(t) / 50:.5f}' for t in turns)}))"


def fill(directory, folder):
    """Returns each graph's WKT."""
    places, others = positions()
    made = {
        "places": [f"POINT({x} {y})" for y, x in places],
        "octagons": around(places, 8),
        "triangles": around(others, 3),
    }
    lines = (f"{quad} .\n" for name, texts in made.items() for quad in quads(name, texts))
    (directory / "places.nq").write_text("".join(lines), encoding="utf-8")
    with LinkStore(directory / "store") as store:
        store.load(directory / "places.nq")
        for name, file in FILES.items():
            store.load(folder / f"{file}.geojson.gz", graph=f"urn:{name}", id=False)
        texts = "SELECT ?a {{ GRAPH <urn:{}> {{ ?s col:geometry ?a }} }}"
        return {name: [row[0].value for row in store.query(texts.format(name))] for name in (*made, *FILES)}


def compare(store, texts, left, relation, right):
    def ours():
        return store.query(query(left, relation, right)).serialize(format=TSV).count(b"\n") - 1

    pairs, first = timed(ours)
    turns = [(timed(ours)[1], *by_shapely(texts[left], relation, texts[right])) for _ in range(REPEAT)]
    again, their_pairs, theirs, search = map(statistics.median, zip(*turns, strict=True))
    plain = by_oxigraph(texts[left], relation, texts[right])
    print(
        f"| {len(texts[left]):,} {left} `{relation}` {len(texts[right]):,} {right} | {pairs:,} | {first:.2f} s "
        f"| {again:.3f} s | {theirs:.3f} s | {search:.3f} s | {plain:,.1f} s | {plain / again:,.0f}x |"
        + (f" Shapely finds {their_pairs:,} pairs" if their_pairs != pairs else "")
    )


def main(folder):
    print("| Join | Pairs | First | Again | Shapely from WKT | Its search alone | Plain Oxigraph | Gain over it |")
    print("|---" * 8 + "|")
    with tempfile.TemporaryDirectory() as directory:
        texts = fill(Path(directory), folder)
        gc.freeze()  # or the collector would go through the generated data whenever either side makes shapes
        for join in JOINS:
            with LinkStore(Path(directory) / "store", threads=1) as store:
                compare(store, texts, *join)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
