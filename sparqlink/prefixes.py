"""Names in a query: the prefixes that it may use without declaring them, and variables that it does not use."""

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
