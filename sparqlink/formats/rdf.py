"""RDF files, parsed by Oxigraph."""

import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain, islice, pairwise
from typing import Any, BinaryIO

import pyoxigraph as ox

from sparqlink.errors import SparqlinkError, counted
from sparqlink.formats.decoding import TextFile
from sparqlink.formats.notes import Notes
from sparqlink.formats.recognition import RDF_FORMATS
from sparqlink.formats.repairs import fault_of, lexable_turtle, repaired
from sparqlink.storage.streams import ChunkReader, stream_of

_BATCH = 2000
_DEEPEST = 100
"""Nesting of JSON, or of triple terms. A few thousand levels crash Oxigraph."""
_DEEP_TERM = re.compile(rb"(?:<<\((?:\s*+(?:<[^<>]*+>|[^\s<]++)){2}\s*+){%d}" % (_DEEPEST + 1))
_MISSING_TAG = re.compile(r"must not be rdf:(?:dirL|l)angString")
_DIRECTIVE = re.compile(r"(?i)\s*@?(?:prefix\s+[^\s:]*:|base)\s*<[^>]*>(?:\s*\.)?")
_CONTINUED = re.compile(r"""^[^#].*[;,[({]\s*$|"{3}|'{3}|^\s*[;,]""")
_POSITION = re.compile(r"^Parser error (?:at|between) line .*?: ")


@dataclass
class RdfFile:
    """An RDF document. After `check`, its statements can be read any number of times."""

    text: TextFile
    format: str
    base: str
    notes: Notes
    bad_lines: set[int] = field(default_factory=set)
    needs_repairs: bool = False
    """Whether `quads` differ from what Oxigraph alone reads in `chunks`."""
    _skips_terms: bool = False
    _reported: bool = False

    def chunks(self) -> Iterator[bytes]:
        """The document in UTF-8, less the lines that `skip_bad_lines` found."""
        if not self.bad_lines:
            # XML reads every line end as "\n" (XML 1.0, section 2.11), which Oxigraph's parser leaves undone.
            yield from self.text.utf8(newline=None if self.format == "rdf" else "")
            return
        for first, lines in self._line_batches():
            yield "".join(line for number, line in enumerate(lines, first) if number not in self.bad_lines).encode()

    def quads(self) -> Iterator[ox.Quad]:
        chunks = stream_of(map(self._checked_terms, self.chunks()))
        try:
            yield from self._repaired(chunks) if self.needs_repairs else self._parse(chunks)
        except SyntaxError as error:
            raise self._explain(error) from None

    def ntriples(self) -> Iterator[bytes]:
        """The triples of all of the file's graphs."""
        return as_ntriples(quad.triple for quad in self.quads())

    def check(self, skip_bad_lines: bool = False) -> None:
        """For what Oxigraph would pass over in silence, or crash on, and for what is to be mended or skipped."""
        if self.format == "rdf":
            self._check_xml()
        elif self.format == "jsonld":
            self._check_json()
        pairs = pairwise(chain([b""], self.chunks()))
        self.needs_repairs = any(self._may_lack_tags(before[-20:] + chunk) for before, chunk in pairs)
        if skip_bad_lines and self.format in ("nt", "nq"):
            self._skip_lines()
        elif skip_bad_lines and self.format != "jsonld":  # which leaves out such statements by itself
            self._skip_terms()

    def check_depth(self) -> None:
        from sparqlink.formats.jsonld import depth

        if depth(b"".join(self.chunks())) > _DEEPEST:
            raise self.notes.error(f"the JSON is nested over {_DEEPEST} deep: flatten it")

    def _may_lack_tags(self, chunk: bytes) -> bool:
        return b"angString" in chunk or (self.format == "rdf" and (b'lang=""' in chunk or b"lang=''" in chunk))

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
        from sparqlink.formats.jsonld import has_long_chain, left_out

        self.check_depth()
        document = b"".join(self.chunks())
        if has_long_chain(document, _DEEPEST):
            raise self.notes.error(f"its context defines terms by each other over {_DEEPEST} deep: write out the IRIs")
        if lost := left_out(document, self.base):
            cause = "JSON-LD drops a key that the @context does not define, and an invalid IRI or language tag"
            self.notes.warn(f"left out {counted(len(lost), 'statement')}, such as {lost[0]}: {cause}")

    def _skip_terms(self) -> None:
        """A lenient parser gives the statements with invalid terms, so that no others are lost with them."""
        if self.format != "rdf" and not self._parses_leniently():
            if self._has_a_statement_a_line():
                self._skip_lines()
                return
            self.text = TextFile.of(lexable_turtle(self.text.open().read()))
        self.needs_repairs = self._skips_terms = True

    def _parses_leniently(self) -> bool:
        try:
            deque(self._parse(stream_of(map(self._checked_terms, self.chunks())), lenient=True), 0)
        except SyntaxError:
            return False
        return True

    def _has_a_statement_a_line(self) -> bool:
        """Allows for the odd line that is cut short."""
        continued = Counter(bool(_CONTINUED.search(line)) for line in self.text.open())
        return 1000 * continued[True] <= continued[False]

    def _skip_lines(self) -> None:
        example, prologue = "", ""
        for first, lines in self._line_batches():
            sound = not self._fault(prologue + "".join(lines))
            for number, line in enumerate(lines, first):
                if not sound and (fault := self._fault(prologue + line)):
                    self.bad_lines.add(number)
                    example = example or f"line {number}: {fault}"
                elif directive := _DIRECTIVE.match(line):
                    prologue += f"{directive[0]}\n"
        if self.bad_lines:
            self.notes.skipped += len(self.bad_lines)
            self.notes.warn(f"skipped {counted(len(self.bad_lines), 'bad line')}; the first is {example}")

    def _repaired(self, content: BinaryIO) -> Iterator[ox.Quad]:
        lenient = self._skips_terms or self.format == "rdf"  # whose strict parser refuses xml:lang=""
        untagged, skipped, example = 0, 0, None
        for quad in self._parse(content, lenient=True) if lenient else self._statements(content):
            if (value := repaired(given := quad.object)) is not given:
                quad = ox.Quad(quad.subject, quad.predicate, value, quad.graph_name)
                untagged += getattr(given, "language", None) is None
            if not (lenient and (fault := next(filter(None, map(fault_of, quad)), None))):
                yield quad
            elif self._skips_terms:
                skipped, example = skipped + 1, example or fault
            else:
                raise SyntaxError(fault)
        if untagged and not self._reported:
            self.notes.add(f"read {counted(untagged, 'rdf:langString')} without a language tag as plain text")
        if skipped and not self._reported:
            self.notes.skipped += skipped
            self.notes.warn(f"skipped {counted(skipped, 'bad statement')}; the first has {example}")
        self._reported = True

    def _statements(self, content: Any) -> Iterator[ox.Quad]:
        """Strictly parsed, but for a missing tag: the parser objects to that, and then gives the statement anyway."""
        quads = self._parse(content)
        while True:
            try:
                yield from quads
                return
            except SyntaxError as error:
                if not _MISSING_TAG.search(error.msg):
                    raise

    def _checked_terms(self, chunk: bytes) -> bytes:
        if chunk.count(b"<<(") > _DEEPEST and _DEEP_TERM.search(chunk):
            raise self.notes.error(f"a triple term is nested over {_DEEPEST} deep")
        return chunk

    def _parse(self, content: Any, lenient: bool = False) -> Iterator[ox.Quad]:
        base = None if self.format in ("nt", "nq") else self.base
        return ox.parse(content, RDF_FORMATS[self.format], base_iri=base, lenient=lenient)

    def _line_batches(self) -> Iterator[tuple[int, list[str]]]:
        text, first = self.text.open(), 1
        while lines := list(islice(text, _BATCH)):
            yield first, lines
            first += len(lines)

    def _fault(self, text: str) -> str | None:
        try:
            deque(self._statements(self._checked_terms(text.encode())), 0)
        except SyntaxError as error:
            return _POSITION.sub("", error.msg)
        return None

    def _explain(self, error: SyntaxError) -> SparqlinkError:
        message = f"not valid {RDF_FORMATS[self.format].name}: {_POSITION.sub('', error.msg)}"
        if self.notes.has_options and self.format in ("nt", "nq"):
            message += " (the option skip_bad_lines leaves such lines out)"
        elif self._skips_terms:
            message += " (skip_bad_lines can leave out more than invalid terms only where each line is one statement)"
        elif self.notes.has_options and self.format != "jsonld":
            lines = "" if self.format == "rdf" else ", and the bad lines of a file with one statement a line"
            message += f" (the option skip_bad_lines leaves out statements with an invalid IRI or language tag{lines})"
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
            deque(self._statements(ChunkReader(lines())), 0)
        return max(reached, 1)


def as_ntriples(triples: Iterable[ox.Triple]) -> Iterator[bytes]:
    """Canonical N-Triples, in chunks of whole lines."""
    return as_lines(triples, ox.RdfFormat.N_TRIPLES)


def as_lines(statements: Iterable[Any], format: ox.RdfFormat) -> Iterator[bytes]:
    remaining = iter(statements)
    while chunk := ox.serialize(islice(remaining, _BATCH), format=format):
        yield chunk
