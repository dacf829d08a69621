"""RDF files, parsed by Oxigraph."""

import io
import os
import pickle
import re
import sys
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from subprocess import DEVNULL, PIPE, Popen
from typing import Any

import pyoxigraph as ox

from sparqlink.errors import SparqlinkError, counted
from sparqlink.formats.notes import Notes
from sparqlink.formats.recognition import RDF_FORMATS
from sparqlink.formats.repairs import fault_of, lexable_turtle, repaired
from sparqlink.storage.streams import ChunkReader

MOST_BYTES = 16_000_000
"""Oxigraph's parsers refuse a value of over 16 MiB, and so a store cannot take one."""
TOO_LONG = f"a value has over {MOST_BYTES:,} bytes, which is more than a store takes: shorten or simplify it"
_BATCH = 2000
_DEEPEST = 100
"""Nesting of JSON, or of triple terms. A few thousand levels crash Oxigraph."""
_DEEP_TERM = re.compile(rb"(?:<<\((?:\s*+(?:<[^<>]*+>|[^\s<]++)){2}\s*+){%d}" % (_DEEPEST + 1))
_MISSING_TAG = re.compile(r"must not be rdf:(?:dirL|l)angString")
_DIRECTIVE = re.compile(r"(?i)\s*@?(?:prefix\s+[^\s:]*:|base)\s*<[^>]*>(?:\s*\.)?")
_CONTINUED = re.compile(r"""^[^#].*[;,[({]\s*$|"{3}|'{3}|^\s*[;,]""")
_APART_FROM = 4_000_000
_PARSER = """import itertools, pickle, sys, pyoxigraph as ox
format = ox.RdfFormat.from_media_type(sys.argv[1])
quads = ox.parse(sys.stdin.buffer.read(), format, base_iri=sys.argv[2], rename_blank_nodes=True)
chunk = True
while chunk:
    chunk = ox.serialize(itertools.islice(quads, 20_000), format=ox.RdfFormat.N_QUADS)
    pickle.dump(chunk, sys.stdout.buffer)
"""
_POSITION = re.compile(r"^Parser error (?:at|between) line .*?: ")


@dataclass
class RdfFile:
    """An RDF document in UTF-8. `check` comes before reading it."""

    content: bytes
    format: str
    base: str
    notes: Notes
    _needs_repairs: bool = False
    _skips_terms: bool = False

    def check(self, skip_bad_lines: bool = False) -> None:
        """Look for what Oxigraph would pass over in silence or crash on, and for what is to be mended or skipped."""
        if self.format == "rdf":
            from sparqlink.formats.rdfxml import plain_xml

            self.content = plain_xml(self.content, self.notes)
        elif self.format == "jsonld":
            self._check_json()
        elif self.content.count(b"<<(") > _DEEPEST and _DEEP_TERM.search(self.content):
            raise self.notes.error(f"a triple term is nested over {_DEEPEST} deep")
        self._needs_repairs = b"angString" in self.content or (self.format == "rdf" and b'lang=""' in self.content)
        if skip_bad_lines and self.format in ("nt", "nq"):
            self._skip_lines()
        elif skip_bad_lines and self.format != "jsonld":  # which leaves out such statements by itself
            self._skip_terms()

    def quads(self) -> Iterator[ox.Quad]:
        """Parse the statements. `explain` gives an error of theirs its line."""
        return self._repaired() if self._needs_repairs else self._parse(self.content)

    def ntriples(self) -> Mapping[str, Iterable[bytes]]:
        """Give the triples of each graph as chunks of canonical N-Triples, which can be gone through once."""
        from sparqlink.formats.ntriples import by_graph

        chunks = self._parse_apart() if len(self.content) > _APART_FROM and not self._needs_repairs else self._spell()
        return by_graph(chunks) if RDF_FORMATS[self.format].supports_datasets or self.format == "n3" else {"": chunks}

    def _spell(self) -> Iterator[bytes]:
        try:
            yield from as_nquads(self.quads())
        except (SyntaxError, MemoryError) as error:
            raise self.explain(error) from None

    def _parse_apart(self) -> Iterator[bytes]:
        """Parse in another process, since Oxigraph's parser holds the GIL and would stall the work on its output."""
        command = [sys.executable, "-P", "-c", _PARSER, RDF_FORMATS[self.format].media_type, self.base]
        environment = os.environ | {"PYTHONPATH": str(Path(ox.__file__).parents[1])}
        with Popen(command, stdin=PIPE, stdout=PIPE, stderr=DEVNULL, env=environment) as parser:
            assert parser.stdin and parser.stdout
            try:
                with parser.stdin:
                    parser.stdin.write(self.content)
                while chunk := pickle.load(parser.stdout):
                    yield chunk
            except (EOFError, BrokenPipeError, pickle.UnpicklingError):
                deque(self._spell(), 0)  # which names the fault, if it is the file's
                raise self.notes.error("the process that parsed it was ended, perhaps for lack of memory") from None
            finally:
                parser.kill()

    def check_depth(self) -> None:
        from sparqlink.formats.jsonld import depth

        if depth(self.content) > _DEEPEST:
            raise self.notes.error(f"the JSON is nested over {_DEEPEST} deep: flatten it")

    def _check_json(self) -> None:
        from sparqlink.formats.jsonld import has_long_chain, left_out

        self.check_depth()
        if has_long_chain(self.content, _DEEPEST):
            raise self.notes.error(f"its context defines terms by each other over {_DEEPEST} deep: write out the IRIs")
        if lost := left_out(self.content, self.base):
            cause = "JSON-LD drops a key that the @context does not define, and an invalid IRI or language tag"
            self.notes.warn(f"left out {counted(len(lost), 'statement')}, such as {lost[0]}: {cause}")

    def _skip_terms(self) -> None:
        """A lenient parser gives the statements with invalid terms, so that no others are lost with them."""
        if self.format != "rdf" and not self._parses_leniently():
            if self._has_a_statement_a_line():
                self._skip_lines()
                return
            self.content = lexable_turtle(self.content.decode()).encode()
        self._needs_repairs = self._skips_terms = True

    def _parses_leniently(self) -> bool:
        try:
            deque(self._parse(self.content, lenient=True), 0)
        except (SyntaxError, MemoryError):
            return False
        return True

    def _has_a_statement_a_line(self) -> bool:
        """Allows for the odd line that is cut short."""
        continued = Counter(bool(_CONTINUED.search(line)) for line in self._lines())
        return 1000 * continued[True] <= continued[False]

    def _skip_lines(self) -> None:
        """Leave each bad line empty."""
        faults, prologue, lines = list[str](), "", self._lines()
        for first in range(0, len(lines), _BATCH):
            sound = not self._fault(prologue + "".join(batch := lines[first : first + _BATCH]))
            for at, line in enumerate(batch, first):
                if not sound and (fault := self._fault(prologue + line)):
                    lines[at] = "\n"
                    faults.append(f"line {at + 1}: {fault}")
                elif directive := _DIRECTIVE.match(line):
                    prologue += f"{directive[0]}\n"
        if faults:
            self.content = "".join(lines).encode()
            self.notes.skipped += len(faults)
            self.notes.warn(f"skipped {counted(len(faults), 'bad line')}; the first is {faults[0]}")

    def _repaired(self) -> Iterator[ox.Quad]:
        lenient = self._skips_terms or self.format == "rdf"  # whose strict parser refuses xml:lang=""
        untagged, skipped, example = 0, 0, None
        for quad in self._parse(self.content, lenient=True) if lenient else self._statements(self.content):
            if (value := repaired(given := quad.object)) is not given:
                quad = ox.Quad(quad.subject, quad.predicate, value, quad.graph_name)
                untagged += getattr(given, "language", None) is None
            if not (lenient and (fault := next(filter(None, map(fault_of, quad)), None))):
                yield quad
            elif self._skips_terms:
                skipped, example = skipped + 1, example or fault
            else:
                raise SyntaxError(fault)
        if untagged:
            self.notes.add(f"read {counted(untagged, 'rdf:langString')} without a language tag as plain text")
        if skipped:
            self.notes.skipped += skipped
            self.notes.warn(f"skipped {counted(skipped, 'bad statement')}; the first has {example}")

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

    def _parse(self, content: Any, lenient: bool = False) -> Iterator[ox.Quad]:
        base = None if self.format in ("nt", "nq") else self.base
        return ox.parse(content, RDF_FORMATS[self.format], base_iri=base, lenient=lenient, rename_blank_nodes=True)

    def _lines(self) -> list[str]:
        return io.StringIO(self.content.decode(), newline="").readlines()

    def _fault(self, text: str) -> str | None:
        try:
            deque(self._statements(text), 0)
        except (SyntaxError, MemoryError) as error:
            return _POSITION.sub("", error.msg) if isinstance(error, SyntaxError) else TOO_LONG
        return None

    def explain(self, error: SyntaxError | MemoryError) -> SparqlinkError:
        if isinstance(error, MemoryError):
            return self.notes.error(TOO_LONG, self._line_of_fault())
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
            for line in io.BytesIO(self.content):
                reached += 1
                yield line

        with suppress(SyntaxError, MemoryError):
            deque(self._statements(ChunkReader(lines())), 0)
        return max(reached, 1)


def as_nquads(statements: Iterable[Any]) -> Iterator[bytes]:
    """Spell triples or quads as canonical N-Quads, in chunks of whole lines. For triples, that is N-Triples."""
    remaining = iter(statements)
    while chunk := ox.serialize(islice(remaining, 25 * _BATCH), format=ox.RdfFormat.N_QUADS):
        yield chunk
