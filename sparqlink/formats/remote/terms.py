"""From the cells of an endpoint's answers to RDF terms."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import pyoxigraph as ox

from sparqlink.errors import counted, escaped
from sparqlink.formats.notes import Notes
from sparqlink.formats.remote.results import Cell, Row
from sparqlink.formats.repairs import NEED_A_TAG

Solution = tuple[Any, ...]
"""A term, or None, for each of the query's variables."""
_LASTING_LABEL = "nodeID://"
"""How Virtuoso's labels begin. They name the same blank node in every answer; others hold for one answer only."""


class TermReader:
    """Reads the pages of one fetch. A row with a term that RDF does not allow is an error, or with `skip` left out."""

    def __init__(self, notes: Notes, *, skip: bool) -> None:
        self._notes, self._skip = notes, skip
        self._lasting: dict[str, ox.BlankNode] = defaultdict(ox.BlankNode)
        self._of_page: dict[str, ox.BlankNode] = defaultdict(ox.BlankNode)
        self._blank_pages = self._untagged = self._bad_rows = 0
        self._first_fault = ""

    def read(self, rows: Iterable[Row]) -> list[Solution]:
        self._of_page.clear()
        solutions = []
        for row in rows:
            try:
                solutions.append(tuple([cell and self._term(cell) for cell in row]))
            except ValueError as error:
                about = f", in the row of {_shown(row[0])}" if row[0] and _shown(row[0]) not in str(error) else ""
                if not self._skip:
                    mend = "the option skip_bad_lines leaves such rows out"
                    raise self._notes.error(f"it sent {error}{about} ({mend})") from None
                self._bad_rows += 1
                self._first_fault = self._first_fault or f"{error}{about}"
        self._blank_pages += bool(self._of_page)
        return solutions

    def report(self) -> None:
        """Say what was mended or left out, once the last page is read."""
        if self._untagged:
            self._notes.add(f"read {counted(self._untagged, 'rdf:langString')} without a language tag as plain text")
        if self._bad_rows:
            self._notes.skipped += self._bad_rows
            self._notes.warn(f"skipped {counted(self._bad_rows, 'bad row')}; the first holds {self._first_fault}")
        if self._blank_pages > 1:
            self._notes.warn(
                "a blank node that occurs on two pages became two nodes: raise page_size, or query past it"
            )

    def _term(self, cell: Cell) -> Any:
        parts = [self._term(part) for part in cell.parts]
        try:
            match cell.kind:
                case "uri":
                    return ox.NamedNode(cell.value)
                case "literal":
                    return self._literal(cell)
                case "bnode":
                    return (self._lasting if cell.value.startswith(_LASTING_LABEL) else self._of_page)[cell.value]
                case "triple" if parts:
                    return ox.Triple(*parts)
            reason = "RDF has no such term"
        except (ValueError, TypeError) as error:
            broken = any("\ud800" <= character <= "\udfff" for character in cell.value)
            reason = "it is not Unicode text" if broken else _printable(str(error))
        raise ValueError(f"the invalid term {_shown(cell)}: {reason}")

    def _literal(self, cell: Cell) -> ox.Literal:
        if cell.language:
            direction = ox.BaseDirection(cell.direction) if cell.direction else None
            return ox.Literal(cell.value, language=cell.language, direction=direction)
        if cell.datatype in NEED_A_TAG:
            self._untagged += 1
        elif cell.datatype:
            return ox.Literal(cell.value, datatype=ox.NamedNode(cell.datatype))
        return ox.Literal(cell.value)


def holds_in_every_answer(cell: Cell | None) -> bool:
    """Whether equal cells of two pages are the same term, which a blank node's label does not promise."""
    if cell is None:
        return True
    if cell.kind == "bnode":
        return cell.value.startswith(_LASTING_LABEL)
    return not cell.parts or all(map(holds_in_every_answer, cell.parts))


def _shown(cell: Cell) -> str:
    if cell.parts:
        return f"<<( {' '.join(map(_shown, cell.parts))[:300]} )>>"
    if cell.kind != "literal":
        return _printable(f"_:{cell.value}" if cell.kind == "bnode" else f"<{cell.value}>")
    suffix = f"@{cell.language}" if cell.language else f"^^<{cell.datatype}>" if cell.datatype else ""
    return _printable(f'"{cell.value[:60]}{"..." * (len(cell.value) > 60)}"{suffix}')


def _printable(text: str) -> str:
    return escaped(text[:300])
