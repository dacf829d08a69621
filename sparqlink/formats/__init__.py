"""Files in and out. Libraries that are slow to import are loaded only by the function that needs them."""

from typing import TYPE_CHECKING

from sparqlink.lazy import lazy_names

if TYPE_CHECKING:
    from sparqlink.formats.atomic import replace_atomically
    from sparqlink.formats.decoding import read_text
    from sparqlink.formats.loading import load, read_source
    from sparqlink.formats.names import row_iri
    from sparqlink.formats.notes import LoadReport
    from sparqlink.formats.options import ReadOptions
    from sparqlink.formats.rdflib_graphs import to_rdflib
    from sparqlink.formats.remote.endpoint import Endpoint, fetch_ntriples
    from sparqlink.formats.result_frames import to_frame
    from sparqlink.formats.truth import read_links
else:
    __getattr__ = lazy_names(
        __name__,
        {
            "atomic": "replace_atomically",
            "decoding": "read_text",
            "loading": "load read_source",
            "names": "row_iri",
            "notes": "LoadReport",
            "options": "ReadOptions",
            "rdflib_graphs": "to_rdflib",
            "remote.endpoint": "Endpoint fetch_ntriples",
            "result_frames": "to_frame",
            "truth": "read_links",
        },
    )

__all__ = [
    "Endpoint",
    "LoadReport",
    "ReadOptions",
    "fetch_ntriples",
    "load",
    "read_links",
    "read_source",
    "read_text",
    "replace_atomically",
    "row_iri",
    "to_frame",
    "to_rdflib",
]
