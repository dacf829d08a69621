"""Queries with `geof:` calls give the rows of plain Oxigraph with our functions, bit for bit."""

import math
import random
import warnings
from collections import Counter

import numpy as np
import pyoxigraph as ox
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from sparqlink import PREFIXES, Job, LinkStore, SparqlinkError, SparqlinkWarning, custom_functions
from sparqlink.errors import LimitError

CONTACT = [
    *("sfContains", "sfCrosses", "sfEquals", "sfIntersects", "sfOverlaps", "sfTouches", "sfWithin"),
    *("ehContains", "ehCoveredBy", "ehCovers", "ehEquals", "ehInside", "ehMeet", "ehOverlap"),
    *("rcc8ec", "rcc8eq", "rcc8ntpp", "rcc8ntppi", "rcc8po", "rcc8tpp", "rcc8tppi"),
]
DISJOINT = ["sfDisjoint", "ehDisjoint", "rcc8dc"]
UOM = "http://www.opengis.net/def/uom/OGC/1.0/"
METRE, KILOMETRE = f"<{UOM}metre>", f"<{UOM}kilometre>"
A = "GRAPH <urn:a> { ?s col:shape ?a ; col:name ?an }"
B = "GRAPH <urn:b> { ?t col:shape ?b ; col:name ?bn }"
SQUARE = '"POLYGON((1 1,4 1,4 4,1 4,1 1))"^^gsp:wktLiteral'
NAMES = ["Lyon", "Lyons", "Paris", "Parris", "Nice"]


def wkt(text):
    return ox.Literal(text, datatype=ox.NamedNode(PREFIXES["gsp"] + "wktLiteral"))


def geojson(text):
    return ox.Literal(text, datatype=ox.NamedNode(PREFIXES["gsp"] + "geoJSONLiteral"))


ODD = [
    *map(wkt, ["POINT EMPTY", "POLYGON EMPTY", "GEOMETRYCOLLECTION EMPTY", "POLYGON(EMPTY,(0 0,4 0,4 4,0 0))", ""]),
    *map(wkt, ["POINT(2 2) and more", " point\t(2 2)", "POINT(2 2 2)", "POINT Z(2 2 2)", "POINT(+2 .2e1)"]),
    *map(wkt, ["POINT(0x2 2)", "POINT(1e300 2)", "POINT(1e-300 2)", "POINT(362 2)", "POINT(182 178)", "POINT(2)"]),
    *map(wkt, ["LINESTRING(2 2)", "LINESTRING(2 2,2 2)", "POLYGON((0 0,5 0,5 5))", "POLYGON((2 2))", "POINT(-0 0)"]),
    *map(wkt, ["MULTIPOINT(2 2,3 3)", "MULTIPOINT(EMPTY,(2 2))", "MULTILINESTRING(EMPTY,(2 2,3 3))"]),
    *map(wkt, ["LINEARRING(0 0,5 0,5 5,0 0)", "SRID=4326;POINT(2 2)", "POLYGON((0 0,1 0,0 1,0 0),(2 2,5 2,2 5,2 2))"]),
    wkt("<http://www.opengis.net/def/crs/OGC/1.3/CRS84> POINT(2 2)"),
    wkt("<http://www.opengis.net/def/crs/EPSG/0/4326> POINT(2 2)"),
    geojson('{"type": "Point", "coordinates": [2.1234567890123456789, 2, 7]}'),
    geojson('{"type": "Feature", "properties": {}, "geometry": {"type": "Point", "coordinates": [2, 2]}}'),
    geojson('{"type": "Polygon", "coordinates": [[[0, 0], [5, 0], [0, 5], [0, 0]]]}'),
    geojson("POINT(2 2)"),
    ox.Literal("POINT(2 2)"),
    ox.NamedNode("urn:somewhere"),
]
PLACINGS = [
    lambda x, y, _: (x, y),
    lambda x, y, _: (0.1 * x + 0.7 * y + 1, 0.7 * x - 0.1 * y + 1),  # what was on a line is now nearly so
    lambda x, y, rng: [v + rng.choice([0, 0, 1, -1]) * math.ulp(v) for v in (x + 1.0, y + 1.0)],
    lambda x, y, rng: (x + rng.random(), y + rng.random()),
]


def shapes(rng, placing, count):
    """On a small grid, so that many touch. Rings are random, so that many are invalid."""

    def points(count):
        return ["{!r} {!r}".format(*placing(rng.randrange(6), rng.randrange(6), rng)) for _ in range(count)]

    def line():
        return f"({','.join(points(rng.randint(2, 4)))})"

    def ring():
        corners = points(rng.choice([3, 3, 4, 5]))
        return f"({','.join([*corners, corners[0]])})"

    def polygon():
        return rng.choice([f"({ring()})"] * 4 + [f"((-2 -2,9 -2,9 9,-2 9,-2 -2),{ring()})", f"({ring()},{ring()})"])

    def simple():
        return rng.choice([f"POINT({points(1)[0]})", f"LINESTRING{line()}", f"POLYGON{polygon()}"])

    def several():
        parts = [f"MULTIPOINT({','.join(points(2))})", f"MULTILINESTRING({line()},{line()})"]
        parts += [f"MULTIPOLYGON({polygon()},{polygon()})", f"GEOMETRYCOLLECTION({simple()},{simple()})"]
        return rng.choice(parts)

    return [wkt(simple() if rng.random() < 0.75 else several()) for _ in range(count)]


def places(rng, count):
    """Crowded at a pole, at the date line and in one town, with some at the very same spot."""
    spots = [(rng.uniform(-180, 180), 89.999), (180, 0), (4.83, 45.76), (-175.17, -45.76)]
    spreads = [0, 1e-12, 1e-3, 1e-3, 0.1, 30]
    found = []
    for (x, y), spread in zip(rng.choices(spots, k=count), rng.choices(spreads, k=count), strict=True):
        found.append(wkt(f"POINT({rng.gauss(x, spread)!r} {rng.gauss(y, spread)!r})"))
    return found


def filled(left, right):
    store = ox.Store()
    for side, terms in (("a", left), ("b", right)):
        for number, term in enumerate(terms):
            for name, value in (("shape", term), ("name", ox.Literal(NAMES[number % len(NAMES)]))):
                subject, predicate = ox.NamedNode(f"urn:{side}:{number}"), ox.NamedNode(PREFIXES["col"] + name)
                store.add(ox.Quad(subject, predicate, value, ox.NamedNode(f"urn:{side}")))
    return store


def mixed(seed, left=25, right=30):
    rng = random.Random(seed)
    return filled(*([*shapes(rng, PLACINGS[0], count), *rng.sample(ODD, 6)] for count in (left, right)))


def rows(solutions):
    return Counter(tuple(map(str, row)) for row in solutions)


def check(store, query, **settings):
    """Returns the rows, and the warnings that came with them."""
    expected = rows(store.query(query, prefixes=PREFIXES, custom_functions=custom_functions()))
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert rows(LinkStore(store, **settings).query(query)) == expected, query
    return expected, " ".join(str(warning.message) for warning in caught)


def pairs_where(condition):
    return f"SELECT ?s ?t {{ {A} {B} FILTER({condition}) }}"


@pytest.mark.parametrize("relation", CONTACT)
@settings(max_examples=4)
@given(st.integers(), st.sampled_from(PLACINGS), st.integers(10, 30), st.sampled_from(["?a, ?b", "?b, ?a"]))
def test_a_relation_gives_oxigraphs_pairs_on_random_shapes(relation, seed, placing, count, arguments):
    rng = random.Random(f"{seed} {relation}")
    common = [*shapes(rng, placing, 3), *rng.sample(ODD, 3)]
    store = filled(*([*common, *shapes(rng, placing, size)] for size in (count, 20)))
    assert "not indexed" not in check(store, pairs_where(f"geof:{relation}({arguments})"))[1]


@pytest.mark.parametrize("call", ["sfIntersects(?a, ?b)", "sfEquals(?a, ?b)", "sfWithin(?a, ?b)", "rcc8dc(?a, ?b)"])
def test_odd_literals_mean_what_they_mean_to_oxigraph(call):
    store = filled(ODD, [*ODD, wkt("POLYGON((1 1,4 1,4 4,1 4,1 1))"), wkt("POINT(1e999 2)")])
    assert check(store, pairs_where(f"geof:{call}"))[0]
    check(store, f"SELECT ?s ?t ?holds {{ {A} {B} BIND(geof:{call} AS ?holds) }}")


@settings(max_examples=20)
@given(st.integers())
def test_mistyped_wkt_is_read_as_oxigraph_reads_it(seed):
    rng, texts = random.Random(seed), []
    for text in (shape.value for shape in shapes(rng, PLACINGS[0], 40)):
        at = rng.randrange(len(text))
        texts.append(wkt(text[:at] + rng.choice(["", "(", ")", ",", " ", ".", "e", "-", " 1"]) + text[at + seed % 2 :]))
    store = filled(texts, [wkt("POLYGON((1 1,4 1,4 4,1 4,1 1))"), wkt("POINT(2 2)")])
    check(store, f"SELECT * {{ {A} {B} BIND(geof:sfWithin(?a, ?b) AS ?v) BIND(geof:distance(?a, ?b, {METRE}) AS ?d) }}")


@settings(max_examples=10)
@given(st.integers(), st.sampled_from(["sfWithin(?a, ?b)", "sfIntersects(?b, ?a)", "sfTouches(?a, ?b)"]))
def test_many_points_in_invalid_areas_get_oxigraphs_verdicts(seed, call):
    rng = random.Random(seed)
    star, twice = "(0 0,2 5,4 0,-1 3,5 3,0 0)", "(0 0,5 0,5 5,0 0,5 0,5 5,0 0)"
    areas = [wkt(f"POLYGON({star})"), wkt(f"POLYGON({twice})"), wkt(f"MULTIPOLYGON(({star}),({twice}))")]
    points = [wkt(f"POINT({rng.randrange(41) / 8} {rng.randrange(41) / 8})") for _ in range(150)]
    assert check(filled(points, [*areas, *shapes(rng, PLACINGS[0], 12)]), pairs_where(f"geof:{call}"))[0]


@pytest.mark.parametrize("others", [0, 400])
def test_a_point_exactly_on_an_edge_touches_it_though_geos_puts_it_aside(others):
    a, b = "2.636931508068023 0.8910794524204069", "0.7679586392988104 0.3303875917896431"
    on_edge = ["POINT(2.3030831036192896 0.7909249310857869)", "LINESTRING(2.3030831036192896 0.7909249310857869,2 2)"]
    areas = [wkt(f"POLYGON(({a},{b},{corner},{a}))") for corner in ("2 0", "2 3")]
    store = filled([*map(wkt, on_edge), *(wkt(f"POINT({1 + n / 400} 0.5)") for n in range(others))], areas)
    assert ("<urn:a:0>", "<urn:b:0>") in check(store, pairs_where("geof:sfTouches(?a, ?b)"))[0]
    check(store, pairs_where("geof:sfWithin(?a, ?b)"))


@pytest.mark.parametrize(
    "body",
    [
        "FILTER(geof:sfWithin(?a, ?b) && link:jaroWinklerJoin(?an, ?bn, 0.9))",
        "FILTER(geof:sfWithin(?a, ?b) || geof:sfWithin(?b, ?a) || link:levenshtein(?an, ?bn) <= 0)",
        "FILTER(!geof:sfWithin(?b, ?a) && link:levenshtein(?an, ?bn) <= 1)",
        "FILTER(geof:sfIntersects(?a, ?b) && !geof:sfTouches(?a, ?b) && ?an = ?bn)",
        "FILTER(!geof:sfDisjoint(?a, ?b))",
        "FILTER(geof:ehDisjoint(?a, ?b) = false)",
        "FILTER(geof:sfIntersects(?a, ?b) && geof:relate(?a, ?b, 'T*F**F***'))",
        "FILTER(0.5 * IF(geof:sfContains(?a, ?b), 1, 0) + 0.5 * link:jaro(?an, ?bn) >= 0.9)",
        "FILTER(geof:sfWithin(geof:centroid(?a), geof:envelope(?b)))",
        "BIND(geof:sfWithin(?a, ?b) AS ?v) FILTER(?v)",
        "BIND(geof:sfDisjoint(?a, ?b) AS ?v) FILTER(link:levenshteinJoin(?an, ?bn, 0))",
        f"BIND(geof:distance(?a, ?b, {KILOMETRE}) AS ?v) FILTER(?v < 250 || geof:sfWithin(?a, ?b))",
        f"BIND({METRE} AS ?unit) BIND(geof:distance(?a, ?b, ?unit) / 1000 AS ?v) FILTER(300 > ?v)",
        f"BIND(link:similarity(geof:distance(?a, ?b, '{UOM}kilometer'^^xsd:anyURI)) AS ?v) FILTER(?v > 0.004)",
    ],
)
def test_geometry_combines_with_other_conditions_and_stays_indexed(body):
    expected, warned = check(mixed(1), f"SELECT ?s ?t ?v {{ {A} {B} {body} }}", max_pairs=100)
    assert expected and not warned


@pytest.mark.parametrize(
    "query",
    [
        f"SELECT ?s ?t {{ {A} OPTIONAL {{ {B} FILTER geof:sfWithin(?a, ?b) }} }}",
        f"SELECT ?s {{ {A} FILTER NOT EXISTS {{ {B} FILTER geof:sfContains(?b, ?a) }} }}",
        f"SELECT ?t (COUNT(*) AS ?n) {{ {A} {B} FILTER geof:sfWithin(?a, ?b) }} GROUP BY ?t",
        f"SELECT ?s ?t {{ {A} {A.replace('?s', '?t').replace('?a', '?b')} FILTER(geof:sfWithin(?a, ?b) && ?s != ?t) }}",
        f"""SELECT ?s ?t {{ {A} LATERAL {{ SELECT ?a ?an ?t {{ {B} FILTER geof:sfIntersects(?a, ?b) }}
            ORDER BY DESC(link:jaro(?an, ?bn)) ?t LIMIT 2 }} }}""",
    ],
)
def test_other_shapes_of_query_are_indexed(query):
    expected, warned = check(mixed(2), query, max_pairs=700)
    assert expected and not warned


@pytest.fixture(params=["all pairs", "tree"])
def searching(request, monkeypatch):
    if request.param == "tree":
        monkeypatch.setattr("sparqlink.indexes.globe._WORTH_A_TREE", 0)


@pytest.mark.usefixtures("searching")
@settings(max_examples=8)
@given(st.integers(), st.sampled_from(["metre", "meter", "kilometre", "kilometer"]), st.sampled_from(["<", "<="]))
def test_a_distance_under_a_threshold_has_oxigraphs_bits(seed, unit, operator):
    rng = random.Random(seed)
    store = filled(*([*places(rng, 40), *rng.sample(ODD, 5)] for _ in "ab"))
    scored = f"{A} {B} BIND(geof:distance(?a, ?b, <{UOM}{unit}>) AS ?d)"
    distances = [
        row[0] for row in store.query(f"SELECT ?d {{ {scored} FILTER(?d >= 0) }} ORDER BY ?d", prefixes=PREFIXES)
    ]
    for threshold in (0, rng.choice(distances[:300]), rng.choice(distances), "1e9"):
        check(store, f"SELECT ?s ?t ?d {{ {scored} FILTER(?d {operator} {threshold}) }}", max_pairs=100)


@pytest.mark.usefixtures("searching")
@settings(max_examples=8)
@given(st.integers(), st.sampled_from([METRE, KILOMETRE]), st.integers(1, 5), st.sampled_from(["BOUND(?d)", "true"]))
def test_the_nearest_points_are_oxigraphs(seed, unit, k, condition):
    rng = random.Random(seed)
    others = [wkt("POINT(1e300 2)"), wkt("POINT(2e7 -3e6)"), wkt("LINESTRING(0 0,1 1)")]
    store = filled([*places(rng, 20), *others], [*places(rng, 90), *others])
    scored = f"{B} BIND(geof:distance(?a, ?b, {unit}) AS ?d) FILTER({condition})"
    check(store, f"SELECT ?s ?t ?d {{ {A} LATERAL {{ SELECT ?a ?t ?d {{ {scored} }} ORDER BY ?d ?t LIMIT {k} }} }}")
    check(store, f"SELECT ?s (MIN(?d) AS ?least) {{ {A} {scored} }} GROUP BY ?s")


@pytest.mark.parametrize(
    ("query", "index"),
    [
        (pairs_where("geof:sfWithin(?a, ?b)"), "rtree"),
        (f"SELECT ?s {{ {A} FILTER geof:sfContains({SQUARE}, ?a) }}", "rtree"),
        (pairs_where(f"geof:distance(?a, ?b, {METRE}) < 10"), "globe"),
        (
            f"SELECT ?s {{ {A} }} ORDER BY (geof:distance(?a, 'POINT(1 1)'^^gsp:wktLiteral, {KILOMETRE})) LIMIT 1",
            "globe",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::sparqlink.SparqlinkWarning")
def test_explain_names_the_index(query, index):
    assert [join.index for join in LinkStore(mixed(3)).explain(query, run=True).joins] == [index]


@pytest.mark.parametrize(
    "condition",
    [
        *(f"geof:{relation}(?a, ?b)" for relation in DISJOINT),
        "!geof:sfWithin(?a, ?b)",
        "geof:relate(?a, ?b, 'T*F**F***')",
        f"geof:distance(?a, ?b, {METRE}) > 1000",
    ],
)
def test_the_rest_get_the_warning_and_the_limit(condition):
    expected, warned = check(store := mixed(4), pairs_where(condition))
    assert expected and "not indexed" in warned
    with pytest.raises(LimitError, match="not indexed"):
        LinkStore(store, max_pairs=100).query(pairs_where(condition))


@pytest.mark.parametrize(
    "condition",
    [
        f"geof:sfWithin(?a, {SQUARE})",
        f"geof:sfDisjoint(?a, {SQUARE})",
        f"geof:relate({SQUARE}, ?a, 'T********')",
        f"geof:distance('POINT(1 1)'^^gsp:wktLiteral, ?a, {METRE}) > 1000",
        "!geof:isEmpty(?a)",
    ],
)
def test_a_condition_on_one_side_is_never_refused(condition):
    expected, warned = check(mixed(5, left=60), f"SELECT ?s {{ {A} FILTER({condition}) }}", max_pairs=2, max_results=2)
    assert len(expected) > 2 and not warned


def test_lookups_that_share_a_plan_each_use_their_own_geometry():
    store = mixed(6)
    found = [
        check(store, f'SELECT ?s {{ {A} FILTER geof:sfIntersects(?a, "POINT({x} 2)"^^gsp:wktLiteral) }}')[0]
        for x in (1, 3, 99)
    ]
    assert found[0] != found[1] != found[2]


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (f"geof:distance(?a, ?b, <{UOM}degree>) < 1", "kilometre"),
        (f"geof:distance(?a, ?b, '{UOM}metre') < 1", "kilometre"),
        ("geof:distance(?a, ?b) < 1", "and a unit"),
        ("geof:sfWithin(?a, ?b, 1)", "two geometries"),
        (f"geof:distance(?a, ?b, {METRE}) < -1", "no pair can meet"),
    ],
)
def test_a_wrong_call_runs_as_in_oxigraph_with_a_warning(call, said):
    expected, warned = check(mixed(7), pairs_where(call))
    assert not expected and said in warned


def test_a_geometry_that_oxigraph_cannot_use_is_counted_and_shown():
    other = wkt("<http://www.wikidata.org/entity/Q405> POINT(2 2)")
    store = LinkStore(filled([wkt("POINT(2 2)"), other], [wkt("POLYGON((1 1,4 1,4 4,1 1))")]))
    (skipped,) = store.explain(pairs_where("geof:sfWithin(?a, ?b)"), run=True).joins[0].skipped
    assert "1 of 2 left rows" in skipped and "Q405" in skipped


ASKING = [
    pairs_where("geof:sfWithin(?a, ?b)"),
    pairs_where("geof:ehInside(?a, ?b)"),
    pairs_where("!geof:sfDisjoint(geof:centroid(?a), ?b)"),
    pairs_where("geof:relate(?a, ?b, 'T*F**F***')"),
    pairs_where(f"geof:distance(?a, ?b, {METRE}) < 1"),
    pairs_where("link:haversine(?a, 'POINT(5 1)') < 1"),
    f"SELECT ?s {{ {A} FILTER geof:sfWithin(?a, 'POLYGON((4 0,6 0,6 2,4 2,4 0))'^^gsp:wktLiteral) }} LIMIT 9",
    f"SELECT ?s {{ {A} FILTER(CONTAINS(STR(geof:asGeoJSON(?a)), '[5')) }}",
]


@pytest.mark.parametrize("query", ASKING)
def test_wgs_84_is_compared_in_either_order_of_axes_and_any_other_crs_is_refused_by_name(query):
    epsg = "<http://www.opengis.net/def/crs/EPSG/0/{}> ".format
    inside = [epsg(4326) + "POINT(1 5)", "<urn:ogc:def:crs:EPSG::4326> Point (1.0 5e0)", "SRID=4326;POINT(5 1)"]
    area = [wkt(epsg(4326) + "POLYGON((0 4,0 6,2 6,2 4,0 4))")]
    found, _ = check(filled(map(wkt, [*inside, epsg(4326) + "POINT(5 1)"]), area), query)
    assert sorted(row[0] for row in found) == ["<urn:a:0>", "<urn:a:1>", "<urn:a:2>"]
    store = LinkStore(filled(map(wkt, [*inside, epsg(27700) + "POINT(5 1)"]), area))
    with warnings.catch_warnings(action="ignore"):
        with pytest.raises(SparqlinkError, match="EPSG/0/27700") as refusal:
            list(store.query(query))
        mend = str(refusal.value).partition("leave it out with ")[2].replace("?usable", "?a")
        assert len(list(store.query(query.replace(A, f"{A.replace('?a ', '?g ')} {mend}")))) == 3


@pytest.mark.parametrize("name", ["sfWithin", "ehInside"])
def test_the_callers_own_function_takes_the_place_of_oxigraphs_and_ours(name):
    own = {ox.NamedNode(PREFIXES["geof"] + name): lambda a, b: ox.Literal(a.value < b.value)}
    store, query = mixed(8), pairs_where(f"geof:{name}(?a, ?b)")
    expected, linked = rows(store.query(query, prefixes=PREFIXES, custom_functions=own)), LinkStore(store)
    assert rows(linked.query(query)) != expected
    assert rows(linked.query(query, custom_functions=own)) == expected


def test_a_job_links_by_geometry_and_follows_a_change(tmp_path):
    where = "GRAPH <urn:a> { ?source col:shape ?a } GRAPH <urn:b> { ?target col:shape ?b } FILTER geof:sfWithin(?a, ?b)"
    job = Job(graph="urn:links", predicate="gsp:sfWithin", query=f"SELECT ?source ?target {{ {where} }}")
    plain, links = mixed(9), "SELECT ?source ?target { GRAPH <urn:links> { ?source gsp:sfWithin ?target } }"
    (tmp_path / "data.nq").write_bytes(plain.dump(format=ox.RdfFormat.N_QUADS))
    change = (
        'INSERT DATA { GRAPH <urn:b> { <urn:b:new> col:shape "POLYGON((-3 -3,20 -3,-3 20,-3 -3))"^^gsp:wktLiteral } }'
    )
    with LinkStore(tmp_path / "store") as store, warnings.catch_warnings(action="ignore", category=SparqlinkWarning):
        store.load(tmp_path / "data.nq")
        first = store.materialize(job)
        assert rows(store.query(links)) == rows(plain.query(job.query, prefixes=PREFIXES))
        store.update(change)
        plain.update(change, prefixes=PREFIXES)
        second = store.materialize(job)
        assert second.incremental and second.links > first.links > 0
        assert rows(store.query(links)) == rows(plain.query(job.query, prefixes=PREFIXES))


def value_of(expression, *shapes):
    literals = (f'"{shape}"^^gsp:wktLiteral' for shape in shapes)
    ((value,),) = LinkStore().query(f"SELECT ({expression.format(*literals)} AS ?v) {{}}")
    return value and value.value


def test_the_distance_of_two_points_is_oxigraphs_own():
    store = filled(*([*places(random.Random(side), 30), *ODD] for side in "ab"))
    query = f"SELECT ?s ?t ?d {{ {A} {B} BIND(geof:distance(?a, ?b, {KILOMETRE}) AS ?d) FILTER(?d >= 0) }}"
    ours = rows(store.query(query, prefixes=PREFIXES, custom_functions=custom_functions()))
    assert len(plain := rows(store.query(query, prefixes=PREFIXES))) > 900 and plain < ours


@pytest.mark.parametrize(
    ("first", "second", "degrees"),
    [
        ("POINT(0.5 -1)", "POLYGON((0 0,1 0,1 1,0 0))", 1),
        ("POINT(0.7 0.2)", "POLYGON((0 0,1 0,1 1,0 0))", 0),
        ("POINT(0 0)", "POLYGON((-9 -9,9 -9,9 9,-9 9,-9 -9),(-2 -1,2 -1,2 3,-2 3,-2 -1))", 1),
        ("LINESTRING(-1 -1,1 1)", "LINESTRING(-1 1,1 -1)", 0),
        ("LINESTRING(-40 60,40 60)", "POINT(0.013 59.99)", 0.01),
        ("LINESTRING(179 -1,179 1)", "MULTIPOINT(-179 0,0 0)", 2),
        ("GEOMETRYCOLLECTION(POINT(50 50),LINESTRING(0 89,0 80))", "POINT(180 89)", 2),
    ],
)
def test_a_distance_is_the_shortest_between_any_two_geometries(first, second, degrees):
    for pair in ((first, second), (second, first)):
        found = float(value_of(f"geof:distance({{}}, {{}}, {METRE})", *pair))
        assert found == pytest.approx(degrees * 111_195.08, abs=1 if degrees else 0)


@pytest.mark.parametrize("seed", range(12))
def test_a_distance_is_that_of_the_nearest_of_many_points_along_the_edges(seed):
    rng, size = random.Random(seed), [0.02, 1, 3][seed % 3]
    centres = [(rng.uniform(-9, 9) * size + 100 * (seed % 4 == 0) * side, 50 + side * 3 * size) for side in (0, 1)]
    lines = [
        shapely.LineString([(x + rng.random() * size, y + rng.random() * size) for _ in "abc"]) for x, y in centres
    ]
    a, b = (np.radians(shapely.get_coordinates(shapely.segmentize(line, size / 300))).T for line in lines)
    a = a[:, :, None]
    haversines = np.sin((a[1] - b[1]) / 2) ** 2 + np.cos(a[1]) * np.cos(b[1]) * np.sin((a[0] - b[0]) / 2) ** 2
    expected = 2 * 6_371_008.8 * np.arcsin(np.sqrt(haversines.min()))
    assert float(value_of(f"geof:distance({{}}, {{}}, {METRE})", *lines)) == pytest.approx(expected, rel=1e-5, abs=1)


@settings(max_examples=5)
@given(st.integers(), st.sampled_from([0.01, 0.5]), st.integers(1, 3))
def test_the_index_finds_the_near_and_the_nearest_of_any_geometries(seed, scale, k):
    rng = random.Random(seed)

    def scattered():
        x, y = rng.choice([4, 4, 170]) + 20 * scale * rng.random(), 45 + 20 * scale * rng.random()
        return shapes(rng, lambda a, b, _: (x + scale * a, y + scale * b), 1)[0]

    store = filled(*([*(scattered() for _ in range(14)), *rng.sample(ODD, 2)] for _ in "ab"))
    scored = f"{B} BIND(geof:distance(?a, ?b, {KILOMETRE}) AS ?d)"
    check(store, f"SELECT ?s ?t ?d {{ {A} {scored} FILTER(?d <= {rng.choice([0, 400 * scale])}) }}", max_pairs=100)
    nearest = f"SELECT ?a ?t ?d {{ {scored} FILTER(BOUND(?d)) }} ORDER BY ?d ?t LIMIT {k}"
    assert check(store, f"SELECT ?s ?t ?d {{ {A} LATERAL {{ {nearest} }} }}", max_pairs=100)[0]


@pytest.mark.parametrize(
    ("relation", "pattern"),
    {"Inside": "TFF*FFT**", "CoveredBy": "TFF*TFT**", "Contains": "T*TFF*FF*", "Covers": "T*TFT*FF*"}.items(),
)
def test_an_egenhofer_relation_follows_its_pattern(relation, pattern):
    texts = ["POINT(1 1)", "LINESTRING(1 1,2 2)", "LINESTRING(0 0,2 2)", "POLYGON((0 0,4 0,4 4,0 4,0 0))"]
    texts += ["POLYGON((1 1,2 1,2 2,1 1))", "POLYGON((0 0,2 0,2 2,0 0))"]
    holds = shapely.relate_pattern(shapely.from_wkt(texts)[:, None], shapely.from_wkt(texts), pattern)
    found, _ = check(filled(map(wkt, texts), map(wkt, texts)), pairs_where(f"geof:eh{relation}(?a, ?b)"))
    assert set(found) == {(f"<urn:a:{a}>", f"<urn:b:{b}>") for a, b in np.argwhere(holds)} != set()


@pytest.mark.parametrize("outer", ["0 0,3 0,3 3,0 3,0 0", "0 0,0 3,3 3,3 0,0 0"])
@pytest.mark.parametrize("hole", ["1 1,2 1,2 2,1 1", "1 1,2 2,2 1,1 1"])
@pytest.mark.parametrize("shape", ["POLYGON{}", "MULTIPOLYGON({})", "GEOMETRYCOLLECTION(POINT(0 0),POLYGON{})"])
def test_an_area_is_the_same_whichever_way_its_rings_run(outer, hole, shape):
    area = value_of(f"geof:area({{}}, <{UOM}square_kilometre>)", shape.format(f"(({outer}),({hole}))"))
    assert float(area) == pytest.approx(104_603.8353)


def test_a_lookup_that_is_left_to_oxigraph_has_our_functions():
    store = LinkStore(filled([wkt("POINT(0 2)")], []))
    assert store.query(f"ASK {{ {A} FILTER(geof:distance(?a, {SQUARE}, {KILOMETRE}) < 112) }}")
