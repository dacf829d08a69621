"""The XML of a LIMES configuration."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from sparqlink.errors import SparqlinkError
from sparqlink.formats.decoding import read_text

_SIDE = (
    "ID",
    "ENDPOINT",
    "TYPE",
    "VAR",
    "GRAPH",
    "PAGESIZE",
    "RESTRICTION",
    "PROPERTY",
    "OPTIONAL_PROPERTY",
    "FUNCTION",
)
_OUTCOME = ("THRESHOLD", "RELATION", "FILE")
_CHILDREN = {"SOURCE": _SIDE, "TARGET": _SIDE, "ACCEPTANCE": _OUTCOME, "REVIEW": _OUTCOME}
_SECTIONS = (*_CHILDREN, "PREFIX", "METRIC", "OUTPUT")
_TUNING = ("EXECUTION", "GRANULARITY")


@dataclass
class Findings:
    """Notes say where the job differs from the configuration. A problem means that there is no job."""

    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)

    def note(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)

    @contextmanager
    def within(self, place: str) -> Iterator[None]:
        """Record an error and go on, so that one run names every problem."""
        try:
            yield
        except SparqlinkError as error:
            if (problem := f"{place}: {error}") not in self.problems:
                self.problems.append(problem)


@dataclass(frozen=True)
class Section:
    element: Element

    def all(self, tag: str) -> list[str]:
        texts = ("".join(child.itertext()).strip() for child in self.element.findall(tag))
        return [text for text in texts if text]

    def get(self, tag: str) -> str | None:
        return next(iter(self.all(tag)), None)

    def require(self, tag: str) -> str:
        if text := self.get(tag):
            return text
        raise SparqlinkError(f"{self.element.tag} has no {tag}")

    def section(self, tag: str) -> "Section":
        if (child := self.element.find(tag)) is None:
            raise SparqlinkError(f"{self.element.tag} has no {tag}")
        return Section(child)

    def threshold(self) -> float:
        return parse_threshold(self.require("THRESHOLD"))


def parse_threshold(text: str) -> float:
    try:
        threshold = float(text)
    except ValueError:
        threshold = math.nan
    if not 0 <= threshold <= 1:
        raise SparqlinkError(f"a threshold is a number from 0 to 1, not {text!r}")
    return threshold


def read_configuration(path: Path, findings: Findings) -> Section:
    """Nothing is fetched, not even the DTD, and no entity is expanded."""
    text = read_text(path).lstrip()
    if not text.startswith("<") or text.startswith(("<http", "<urn")):
        raise SparqlinkError(f"{path} is not XML: only the XML form of a LIMES configuration can be imported")
    try:
        root = fromstring(text)
    except DefusedXmlException:
        raise SparqlinkError(f"{path} declares an XML entity, which is never expanded: write its text out") from None
    except ParseError as error:
        raise SparqlinkError(f"{path} is not well-formed XML: {error}") from None
    if root.tag != "LIMES":
        raise SparqlinkError(f"{path} is not a LIMES configuration: its root element is {root.tag}, not LIMES")
    for child in root:
        if child.tag == "MLALGORITHM":
            findings.problems.append("MLALGORITHM: learning is not imported; `sparqlink learn` writes a job from data")
        elif child.tag in _TUNING:
            findings.note(f"{child.tag} is left out: sparqlink plans the query itself, and always finds every link")
        elif child.tag not in _SECTIONS:
            findings.note(f"{child.tag} is not translated")
        for part in child if child.tag in _CHILDREN else ():
            if part.tag not in _CHILDREN[child.tag]:
                findings.note(f"{part.tag} of {child.tag} is not translated")
    return Section(root)
