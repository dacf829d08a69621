import pytest
import shapely

from tests.limes.test_translation import rdf_sides, scores, translated

pytestmark = pytest.mark.filterwarnings("ignore::sparqlink.SparqlinkWarning")

SHAPES = [
    *("POINT(1 1)", "POINT(0 2)", "POINT(9 9)", "LINESTRING(-1 1,5 1)", "LINESTRING(0 0,4 0)"),
    *("POLYGON((0 0,4 0,4 4,0 4,0 0))", "POLYGON((0 0,2 0,2 2,0 0))", "POLYGON((3 3,6 3,6 6,3 6,3 3))"),
]
RELATIONS = "contains covered_by covers crosses disjoint equals intersects overlaps touches within"


def sides(folder):
    """The source has plain strings, and the target typed literals: LIMES reads both."""
    typed = "^^<http://www.opengis.net/ont/geosparql#wktLiteral>"
    texts = (
        " ".join(f'e:{side}{n} e:p "{shape}"{datatype} .' for n, shape in enumerate([*SHAPES, "nowhere"]))
        for side, datatype in (("a", ""), ("b", typed))
    )
    return rdf_sides(folder, *texts, ["e:p"])


def holding(relation):
    shapes, holds = list(enumerate(shapely.from_wkt(SHAPES))), getattr(shapely, relation)
    return {(f"a{i}", f"b{j}") for i, a in shapes for j, b in shapes if holds(a, b)}


@pytest.mark.parametrize("relation", RELATIONS.split())
def test_a_topological_measure_links_the_pairs_in_its_relation(tmp_path, relation):
    found = scores(tmp_path, translated(tmp_path, sides(tmp_path), f"top_{relation}(x.e:p,y.e:p)", 1))
    assert found == dict.fromkeys(holding(relation), 1.0)


def test_topological_measures_combine_with_others(tmp_path):
    metric = "MINUS(OR(top_within(x.e:p,y.e:p)|1,exactmatch(x.e:p,y.e:p)|1)|0.5,top_equals(x.e:p,y.e:p)|1)"
    found = scores(tmp_path, translated(tmp_path, sides(tmp_path), metric))
    assert found == dict.fromkeys(holding("within") - holding("equals") | {("a8", "b8")}, 1.0)


def test_a_configuration_may_have_its_own_prefix_gsp(tmp_path):
    prefix = "<PREFIX><NAMESPACE>http://e.org/</NAMESPACE><LABEL>gsp</LABEL></PREFIX>"
    sides = rdf_sides(tmp_path, 'e:a e:p "POINT(1 1)" .', 'e:b e:p "POINT(1 1)" .', ["gsp:p"])
    assert scores(tmp_path, translated(tmp_path, sides, "top_equals(x.gsp:p,y.gsp:p)", extra=prefix)) == {("a", "b"): 1}
