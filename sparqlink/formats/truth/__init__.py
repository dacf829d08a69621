"""Known links and non-links: tables of pairs or of clusters, SSSOM, RDF and the Alignment format."""

from sparqlink.formats.truth.pairs import ALIGNMENT, IDENTITY, KnownIds, Link, Truth
from sparqlink.formats.truth.reading import read_links, read_truth

__all__ = ["ALIGNMENT", "IDENTITY", "KnownIds", "Link", "Truth", "read_links", "read_truth"]
