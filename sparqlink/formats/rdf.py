"""RDF files, parsed by Oxigraph."""

import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice

import pyoxigraph as ox

from sparqlink.errors import SparqlinkError
from sparqlink.formats.decoding import TextFile
from sparqlink.formats.notes import Notes
from sparqlink.formats.recognition import RDF_FORMATS
from sparqlink.messages import counted
from sparqlink.streams import ChunkReader, stream_of

_BATCH = 2000
_DEEPEST = 100
"""Nesting of JSON, or of triple terms. A few thousand levels crash Oxigraph."""
_DEEP_TERM = re.compile(rb"(?:<<\((?:\s*+(?:<[^<>]*+>|[^\s<]++)){2}\s*+){%d}" % (_DEEPEST + 1))
_POSITION = re.compile(r"^Parser error (?:at|between) line .*?: ")


@dataclass
class RdfFile:
    text: TextFile
    format: str
    base: str
    notes: Notes
    bad_lines: set[int] = field(default_factory=set)

    def chunks(self) -> Iterator[bytes]:
        """The document in UTF-8, less the lines that `skip_bad_lines` found."""
        if not self.bad_lines:
            # XML reads every line end as "\n" (XML 1.0, section 2.11), which Oxigraph's parser leaves undone.
            yield from self.text.utf8(newline=None if self.format == "rdf" else "")
            return
        for first, lines in self._line_batches():
            yield "".join(line for number, line in enumerate(lines, first) if number not in self.bad_lines).encode()

    def quads(self) -> Iterator[ox.Quad]:
        try:
            yield from self._parse(map(self._checked_terms, self.chunks()))
        except SyntaxError as error:
            raise self._explain(error) from None

    def survey(self) -> tuple[int, set[object]]:
        """The number of its statements, and the names of their graphs."""
        if self.format in ("nt", "ttl", "rdf"):
            return sum(1 for _ in self.quads()), set()
        counts = Counter(quad.graph_name for quad in self.quads())
        return counts.total(), set(counts)

    def ntriples(self) -> Iterator[bytes]:
        """The triples of all of the file's graphs."""
        return as_ntriples(quad.triple for quad in self.quads())

    def check(self) -> None:
        """For what Oxigraph would pass over in silence, or crash on."""
        if self.format == "rdf":
            self._check_xml()
        elif self.format == "jsonld":
            self._check_json()

    def _check_xml(self) -> None:
        """Oxigraph takes a document that is cut short for a whole one, and expands entities without limit."""
        from xml.parsers import expat

        parser = expat.ParserCreate("utf-8")
        try:
            for chunk in self.chunks():
                parser.Parse(chunk, False)
            parser.Parse(b"", True)
        except expat.ExpatError as error:
            raise self.notes.error(f"not valid XML: {expat.ErrorString(error.code)}", error.lineno) from None

    def _check_json(self) -> None:
        from sparqlink.formats.jsonld import depth, has_long_chain, left_out

        document = b"".join(self.chunks())
        if depth(document) > _DEEPEST:
            raise self.notes.error(f"the JSON is nested over {_DEEPEST} deep: flatten it")
        if has_long_chain(document, _DEEPEST):
            raise self.notes.error(f"its context defines terms by each other over {_DEEPEST} deep: write out the IRIs")
        if lost := left_out(document, self.base):
            cause = "JSON-LD drops a key that the @context does not define, and an invalid IRI or language tag"
            self.notes.warn(f"left out {counted(len(lost), 'statement')}, such as {lost[0]}: {cause}")

    def skip_bad_lines(self) -> None:
        if self.format not in ("nt", "nq"):
            raise self.notes.error("the option skip_bad_lines needs a format with one statement a line: nt or nq")
        example = ""
        for first, lines in self._line_batches():
            if self._fault("".join(lines)):
                faults = {number: fault for number, line in enumerate(lines, first) if (fault := self._fault(line))}
                self.bad_lines.update(faults)
                example = example or next((f"line {number}: {fault}" for number, fault in faults.items()), "")
        if self.bad_lines:
            self.notes.skipped += len(self.bad_lines)
            self.notes.warn(f"skipped {counted(len(self.bad_lines), 'bad line')}; the first is {example}")

    def _checked_terms(self, chunk: bytes) -> bytes:
        if chunk.count(b"<<(") > _DEEPEST and _DEEP_TERM.search(chunk):
            raise self.notes.error(f"a triple term is nested over {_DEEPEST} deep")
        return chunk

    def _parse(self, chunks: Iterable[bytes]) -> Iterator[ox.Quad]:
        return ox.parse(stream_of(chunks), RDF_FORMATS[self.format], base_iri=self.base)

    def _line_batches(self) -> Iterator[tuple[int, list[str]]]:
        text, first = self.text.open(), 1
        while lines := list(islice(text, _BATCH)):
            yield first, lines
            first += len(lines)

    def _fault(self, text: str) -> str | None:
        try:
            list(ox.parse(self._checked_terms(text.encode()), RDF_FORMATS[self.format]))
        except SyntaxError as error:
            return _POSITION.sub("", error.msg)
        return None

    def _explain(self, error: SyntaxError) -> SparqlinkError:
        message = f"not valid {RDF_FORMATS[self.format].name}: {_POSITION.sub('', error.msg)}"
        if self.format in ("nt", "nq"):
            message += " (the option skip_bad_lines leaves such lines out)"
        if "remote context" in error.msg.lower():
            message = "its JSON-LD context is another document, which is never fetched: put the context in the file"
        return self.notes.error(message, error.lineno or self._line_of_fault())

    def _line_of_fault(self) -> int:
        """Some errors come without a position: hand the parser one line at a time, and see where it stops."""
        reached = 0

        def lines() -> Iterator[bytes]:
            nonlocal reached
            for line in stream_of(self.chunks()):
                reached += 1
                yield line

        with suppress(SyntaxError):
            deque(ox.parse(ChunkReader(lines()), RDF_FORMATS[self.format], base_iri=self.base), 0)  # type: ignore[arg-type]
        return max(reached, 1)


def as_ntriples(triples: Iterable[ox.Triple]) -> Iterator[bytes]:
    """Canonical N-Triples, in chunks of whole lines."""
    remaining = iter(triples)
    while chunk := ox.serialize(islice(remaining, _BATCH), format=ox.RdfFormat.N_TRIPLES):
        yield chunk
