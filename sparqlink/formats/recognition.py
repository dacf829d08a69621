"""Which format a file is in: by the caller's word, its extension or its content."""

import os
import re

import pyoxigraph as ox

from sparqlink.errors import SparqlinkError, suggest
from sparqlink.formats.containers import plain_name
from sparqlink.formats.notes import Notes

RDF_FORMATS = {
    "nt": ox.RdfFormat.N_TRIPLES,
    "nq": ox.RdfFormat.N_QUADS,
    "ttl": ox.RdfFormat.TURTLE,
    "trig": ox.RdfFormat.TRIG,
    "n3": ox.RdfFormat.N3,
    "rdf": ox.RdfFormat.RDF_XML,
    "jsonld": ox.RdfFormat.JSON_LD,
}
TABLE_FORMATS = ("csv", "tsv", "xlsx", "parquet", "json", "jsonl", "geojson")
_SYNONYMS = {
    "ntriples": "nt",
    "nquads": "nq",
    "turtle": "ttl",
    "xml": "rdf",
    "rdfxml": "rdf",
    "owl": "rdf",
    "json": "jsonld",
    "ndjson": "jsonl",
    "jsonlines": "jsonl",
    "geojsonl": "geojson",
    "geojsons": "geojson",
    "pq": "parquet",
    "tab": "tsv",
    "xlsm": "xlsx",
}

_NODE = r'(?:<[^<>\s"]*>|_:\S+)'
_OBJECT = rf'(?:{_NODE}|<<\(.*\)>>|"(?:[^"\\]|\\.)*"(?:@[\w-]+|\^\^<[^<>\s]*>)?)'
_STATEMENT = re.compile(rf"{_NODE}\s*{_NODE}\s*{_OBJECT}\s*(?:{_NODE}\s*)?\.\s*(#.*)?")
_LINK_ROW = re.compile(r"<[^<>\s]*>\t<[^<>\s]*>(?:\t[-+\d.eE]*\d)?")
_XML = re.compile(r"<\?xml|<!--|<!DOCTYPE|<[\w.:-]+\s+(?:xmlns|xml:base|rdf:about)")
_TURTLE = re.compile(
    rf"(?i:@prefix|@base|@version|prefix\s+[\w.-]*:\s*<|base\s*<|version\s*[\"']|graph\s*<)"
    rf"|(?:{_NODE}|\[\]?)\s*(?:a\s|\{{|{_NODE}(?!\s*\Z))|\{{\s*{_NODE}|<<"
)


def format_name(name: str, known: tuple[str, ...]) -> str:
    """The short name of a format that may be given as `Turtle`, `n-triples` or `.ttl`."""
    short = re.sub(r"[-_./ ]", "", name.lower())
    short = short if short in known else _SYNONYMS.get(short, short)
    if short not in known:
        raise SparqlinkError(f"there is no format {name!r}: {suggest(short, known)}")
    return short


def format_of_extension(path: str | os.PathLike[str]) -> str | None:
    extension = plain_name(path).suffix.lower().removeprefix(".")
    short = _SYNONYMS.get(extension, extension)
    return short if short in RDF_FORMATS or short in TABLE_FORMATS else None


def recognise(path: str | os.PathLike[str], head: str, notes: Notes) -> str:
    """The format of a text file that starts with `head`. The content corrects extensions that are often wrong.

    "json" leaves open whether it is a table or JSON-LD.
    """
    named = "json" if plain_name(path).suffix.lower() == ".json" else format_of_extension(path)
    lines = [line for line in map(str.strip, re.split(r"[\r\n]+", head)) if line and not line.startswith("#")]
    start = "\n".join(lines[:5])
    if re.match(r"(?i)<!DOCTYPE html|<html", start):
        raise notes.error("this is a web page, not data: a download may have failed")
    if start.startswith("```"):
        raise notes.error("the data stands in a Markdown code block: remove the lines of ``` before and after it")
    if named in ("xlsx", "parquet") and not lines:
        raise notes.error("the file is empty")
    if named in ("csv", "tsv"):
        return named
    if _XML.match(start):
        return "rdf"
    if named not in (None, "rdf", "xlsx"):
        return named
    if re.match(r'\[?\s*\{\s*["}]', start):
        return "json"
    if lines and all(map(_LINK_ROW.fullmatch, lines[:5])):
        return "tsv"
    if not lines or _TURTLE.match(start):
        return _turtle_family(lines[:100])
    return "rdf" if named == "rdf" else "csv"


def _turtle_family(lines: list[str]) -> str:
    """TriG reads Turtle too, and N-Quads reads N-Triples."""
    statements = sum(bool(_STATEMENT.fullmatch(line)) for line in lines)
    abbreviated = any(line.endswith((";", ",", "{", "}")) or re.match("(?i)@|prefix|base", line) for line in lines)
    return "nq" if 2 * statements > len(lines) and not abbreviated else "trig"
