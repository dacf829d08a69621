"""Known links and non-links: tables of pairs or of clusters, SSSOM, RDF and the Alignment format."""

from sparqlink.formats.truth.pairs import Link, Subject, Truth
from sparqlink.formats.truth.reading import read_links, read_truth
from sparqlink.formats.truth.relations import IDENTITY

__all__ = ["IDENTITY", "Link", "Subject", "Truth", "read_links", "read_truth"]
