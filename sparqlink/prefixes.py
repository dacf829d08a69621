"""Names in a query: the prefixes that it need not declare, GeoSPARQL's functions, and variables that it lacks."""

LINK = "urn:sparqlink:"
COLUMN = "urn:sparqlink:column:"
XSD = "http://www.w3.org/2001/XMLSchema#"

PREFIXES = {
    "link": LINK,
    "col": COLUMN,
    "rdf": "http://www.w3.org/1999/02/22-rdf-syntax-ns#",
    "rdfs": "http://www.w3.org/2000/01/rdf-schema#",
    "owl": "http://www.w3.org/2002/07/owl#",
    "xsd": XSD,
    "skos": "http://www.w3.org/2004/02/skos/core#",
    "foaf": "http://xmlns.com/foaf/0.1/",
    "dcterms": "http://purl.org/dc/terms/",
    "schema": "https://schema.org/",
    "geo": "http://www.w3.org/2003/01/geo/wgs84_pos#",
    "geof": "http://www.opengis.net/def/function/geosparql/",
    "gsp": "http://www.opengis.net/ont/geosparql#",
    "void": "http://rdfs.org/ns/void#",
    "prov": "http://www.w3.org/ns/prov#",
}

CONTACT = frozenset(
    {"sfContains", "sfCrosses", "sfEquals", "sfIntersects", "sfOverlaps", "sfTouches", "sfWithin"}
    | {"ehContains", "ehCoveredBy", "ehCovers", "ehEquals", "ehInside", "ehMeet", "ehOverlap"}
    | {"rcc8ec", "rcc8eq", "rcc8ntpp", "rcc8ntppi", "rcc8po", "rcc8tpp", "rcc8tppi"}
)
"""The relations that hold only between geometries with a point in common, or between empty ones."""
DISJOINT = frozenset({"sfDisjoint", "ehDisjoint", "rcc8dc"})
"""Each is the opposite of sfIntersects."""
OF_TWO = CONTACT | DISJOINT | {"distance", "relate", "intersection", "union", "difference", "symDifference"}
"""Those whose first two arguments are geometries."""
OF_ONE = frozenset(
    {"area", "asGeoJSON", "centroid", "convexHull", "coordinateDimension", "dimension", "envelope"}
    | {"isEmpty", "isSimple", "length", "perimeter", "spatialDimension"}
)
TO_CRS84 = "urn:sparqlink-internal:crs84"
"""The function that converts the arguments of those, since Oxigraph knows no other coordinate system."""


def shortened(iri: str) -> str | None:
    """The IRI with the predeclared prefix that covers most of it, if any does."""
    covering = [prefix for prefix, namespace in PREFIXES.items() if iri.startswith(namespace)]
    prefix = max(covering, key=lambda each: len(PREFIXES[each]), default=None)
    return prefix and f"{prefix}:{iri.removeprefix(PREFIXES[prefix])}"


def expanded(text: str) -> str:
    """The IRI of a name with a predeclared prefix; any other text as it is."""
    prefix, _, local = text.partition(":")
    return PREFIXES[prefix] + local if prefix in PREFIXES and local else text


def spell_iri(iri: str) -> str:
    """For a message: with a predeclared prefix, or else in angle brackets."""
    return shortened(iri) or f"<{iri}>"


def unused_name(name: str, text: str) -> str:
    """The name, lengthened until no variable of a query's text begins with it."""
    while name in text:
        name += "_"
    return name
