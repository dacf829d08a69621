"""The SPARQL 1.1 Service Description."""

import pyoxigraph as ox

from sparqlink.measures import custom_functions
from sparqlink.prefixes import LINK, PREFIXES
from sparqlink.server.calls import Call, Stream, named_node
from sparqlink.server.negotiation import GRAPH_FORMATS, RESULT_FORMATS, negotiate

SD = "http://www.w3.org/ns/sparql-service-description#"


def describe_service(call: Call) -> Stream:
    format = negotiate(call.request.headers.get("accept"), GRAPH_FORMATS)
    path = call.request.url.path
    queries, updates = path != "/update", path != "/query" and not call.service.settings.read_only
    result_formats = {offer.iri for offer in RESULT_FORMATS.values()} | {offer.iri for offer in GRAPH_FORMATS.values()}
    properties = {
        PREFIXES["rdf"] + "type": [SD + "Service"],
        SD + "endpoint": [str(call.request.url)],
        SD + "supportedLanguage": [SD + "SPARQL10Query", SD + "SPARQL11Query"] * queries
        + [SD + "SPARQL11Update"] * updates,
        SD + "resultFormat": sorted(result_formats) * queries,
        SD + "feature": [SD + "EmptyGraphs"] + [SD + "BasicFederatedQuery"] * bool(call.service.settings.fetch_hosts),
        SD + "extensionFunction": sorted(function.value for function in custom_functions()),
    }
    service = ox.BlankNode("service")
    triples = [
        ox.Triple(service, ox.NamedNode(name), named_node(iri)) for name, iris in properties.items() for iri in iris
    ]
    prefixes = {"sd": SD, "link": LINK}
    return Stream(format.media_type, lambda file: ox.serialize(triples, file, format, prefixes=prefixes))
