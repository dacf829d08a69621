"""The script that `uploads` runs: RDF on standard input, N-Quads on standard output."""

import sys
from contextlib import suppress
from xml.parsers import expat

import pyoxigraph as ox

BAD_SYNTAX = 65
MAX_NESTING = 32


def convert(extension: str, base_iri: str, named_graphs: str) -> int:
    document = sys.stdin.buffer.read().removeprefix(b"\xef\xbb\xbf")
    limit_memory(2**29 + 50 * len(document), "RLIMIT_AS")
    format = ox.RdfFormat.from_extension(extension)
    try:
        if format == ox.RdfFormat.RDF_XML:  # Oxigraph takes XML that is cut short for a whole document
            expat.ParserCreate().Parse(document, True)
        parser = ox.parse(document, format, base_iri=base_iri or None, without_named_graphs=not named_graphs)
        quads = ox.serialize(parser, format=ox.RdfFormat.N_QUADS) or b""
    except (SyntaxError, expat.ExpatError) as error:
        sys.stdout.buffer.write(error.args[0][:1000].encode())
        return BAD_SYNTAX
    if len(quads) > 2**24 + 20 * len(document):
        return 1
    if b"<<(" in quads and any(_nesting(quad) > MAX_NESTING for quad in ox.parse(quads, ox.RdfFormat.N_QUADS)):
        return 1
    sys.stdout.buffer.write(quads)
    return 0


def _nesting(quad: ox.Quad) -> int:
    depth, term = 0, quad.object
    while isinstance(term, ox.Triple) and depth <= MAX_NESTING:
        depth, term = depth + 1, term.object
    return depth


def limit_memory(size: int, kind: str) -> None:
    """Where the system allows it."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(getattr(resource, kind), (size, size))


if __name__ == "__main__":
    sys.exit(convert(*sys.argv[1:]))
