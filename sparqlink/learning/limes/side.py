"""SOURCE and TARGET: where the resources come from, and the patterns that give their values."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Literal

from sparqlink.errors import SparqlinkError, suggest
from sparqlink.formats.names import column_name
from sparqlink.learning.limes.configuration import Section
from sparqlink.learning.limes.terms import Vocabulary, variables_in
from sparqlink.learning.limes.values import Value, read_function, read_property

_RDF_TYPES = ("n3", "nt", "ntriple", "ntriples", "turtle", "ttl", "rdf", "rdfxml", "xml", "rdfxmlabbrev", "jsonld")
Kind = Literal["table", "rdf", "endpoint"]


@dataclass(frozen=True)
class Use:
    """One reading of a named value. Two readings of a property with several values may pick different ones."""

    name: str
    copy: int
    as_text: bool


@dataclass
class Side:
    role: str
    """source or target, which is also the name of its variable in the job's query."""
    section: Section
    vocabulary: Vocabulary
    graph: str = ""
    restrictions: list[str] = field(default_factory=list)
    properties: dict[str, bool] = field(default_factory=dict)
    """Each property as written, and whether a resource must have it."""
    values: dict[str, Value] = field(default_factory=dict)
    _labels: dict[str, str] = field(default_factory=dict)

    @property
    def tag(self) -> str:
        return self.role.upper()

    @property
    def variable(self) -> str:
        return self.section.require("VAR").lstrip("?$")

    @property
    def location(self) -> str:
        return self.section.require("ENDPOINT")

    @property
    def kind(self) -> Kind:
        stated = re.sub(r"\W|_", "", self.section.get("TYPE") or "sparql").lower()
        if stated == "sparql" and self.location.startswith(("http://", "https://")):
            return "endpoint"
        if stated in ("csv", "tab", "tsv") or (stated == "sparql" and self.location.lower().endswith(".csv")):
            return "table"
        if stated in (*_RDF_TYPES, "sparql"):
            return "rdf"
        raise SparqlinkError(f"the TYPE {self.section.get('TYPE')} of {self.tag} is not SPARQL, CSV or an RDF format")

    def read(self, other_variable: str) -> None:
        findings = self.vocabulary.findings
        self._read_restrictions(other_variable)
        for tag in ("PROPERTY", "OPTIONAL_PROPERTY"):
            for line in self.section.all(tag):
                with findings.within(f"{tag} {line} of {self.tag}"):
                    self._declare(
                        *read_property(line, findings.note), required=tag == "PROPERTY" and self.kind != "table"
                    )
        for line in self.section.all("FUNCTION"):
            with findings.within(f"FUNCTION {line} of {self.tag}"):
                self.values |= read_function(line, self.value, findings.note)

    def value(self, name: str) -> Value:
        """A property that the configuration forgot to declare is taken as it is."""
        if name not in self.values:
            if self.kind != "table" and ":" not in name:
                raise SparqlinkError(f"{self.tag} has no PROPERTY {name!r}: {suggest(name, self.values)}")
            self._declare(name, Value((name,)), required=False)
            self.vocabulary.findings.note(f"{name} is used, but is no PROPERTY of {self.tag}: the job reads it anyway")
        return self.values[name]

    def may_lack(self, name: str) -> bool:
        value = self.values[name]
        return value.fallible or (self.kind != "table" and not all(map(self.properties.get, value.properties)))

    def name_of(self, use: Use) -> str:
        suffix = (f"_{use.copy + 1}" if use.copy else "") + ("_text" if use.as_text else "")
        return f"?{self.role}_{self._label(use.name)}{suffix}"

    def pattern(self, uses: Collection[Use], filled: Collection[str]) -> list[str]:
        """The lines that bind the uses' variables. A table's row cannot link with an empty cell among `filled`."""
        subject, triples, optionals, binds = f"?{self.role}", [], [], []
        for use in uses:
            value, texts = self.values[use.name], []
            for number, path in enumerate(value.properties, 1):
                raw = f"{self.name_of(use)}_raw{number if len(value.properties) > 1 else ''}"
                triple = f"{subject} {self.predicate(path)} {raw}"
                if self.properties[path] or (self.kind == "table" and path in filled):
                    triples.append(f"{triple} .")
                    texts.append(f"STR({raw})")
                else:
                    optionals.append(f"OPTIONAL {{ {triple} }}")
                    as_empty = self.kind == "table" or len(value.properties) > 1
                    texts.append(f'COALESCE(STR({raw}), "")' if as_empty else f"STR({raw})")
            binds.append(f"BIND({value.expression(texts, as_text=use.as_text)} AS {self.name_of(use)})")
        checks = []
        if self.kind == "rdf":
            used = {path for use in uses for path in self.values[use.name].properties}
            unused = [path for path, required in self.properties.items() if required and path not in used]
            checks = [f"FILTER EXISTS {{ {subject} {self.predicate(path)} [] }}" for path in unused]
            triples = self.restrictions + triples
        every = f"{{ SELECT DISTINCT {subject} {{ {subject} {subject}__property [] }} }}"
        lines = [*(triples or [every]), *optionals, *binds, *checks]
        return [f"GRAPH <{self.graph}> {{", *(f"  {line}" for line in lines), "}"]

    def predicate(self, path: str) -> str:
        """How the job's graph holds a property: an endpoint's answer arrives as a table."""
        if self.kind == "rdf":
            return self.vocabulary.path(path)
        return f"col:{column_name(path) if self.kind == 'table' else self._label(path)}"

    def remote_query(self) -> str:
        lines = list(self.restrictions)
        for path, required in sorted(self.properties.items(), key=lambda entry: not entry[1]):
            triple = f"?id {self.vocabulary.path(path)} ?{self._label(path)}"
            lines.append(f"{triple} ." if required else f"OPTIONAL {{ {triple} }}")
        columns = " ".join(f"?{self._label(path)}" for path in self.properties)
        dataset = "".join(f" FROM <{self.vocabulary.iri(graph)}>" for graph in self.section.all("GRAPH"))
        query = "\n".join([f"SELECT ?id {columns}{dataset} WHERE {{", *(f"  {line}" for line in lines), "}\n"])
        return self.vocabulary.prologue(query) + query

    def _declare(self, name: str, value: Value, *, required: bool) -> None:
        (path,) = value.properties
        if self.kind != "table":
            self.vocabulary.path(path)
        self.properties[path] = required or self.properties.get(path, False)
        self.values[name] = value

    def _read_restrictions(self, other_variable: str) -> None:
        findings, texts = self.vocabulary.findings, self.section.all("RESTRICTION")
        if texts and self.kind == "table":
            findings.note(f"the RESTRICTION of {self.tag} is left out: it has no effect on CSV")
            return
        subject, mentioned = self.variable, variables_in("\n".join(texts))
        if subject not in mentioned and other_variable in mentioned:
            findings.note(
                f"the RESTRICTION of {self.tag} has ?{other_variable} for its VAR ?{subject}: that was mended"
            )
            subject = other_variable
        elif texts and subject not in mentioned:
            findings.note(f"the RESTRICTION of {self.tag} does not mention its VAR ?{subject}, so it narrows nothing")
        renamed = {subject: "id" if self.kind == "endpoint" else self.role}
        for text in texts:
            with findings.within(f"RESTRICTION {text} of {self.tag}"):
                self.restrictions.append(self.vocabulary.restriction(text, renamed, f"{self.role}_"))

    def _label(self, name: str) -> str:
        """A short word for a property, unlike that of any other, and fit for both a variable and a column."""
        if name not in self._labels:
            word = re.sub(r"[^a-z0-9]+", "", re.split(r"[:/#]", name.strip("<>/#"))[-1].lower()) or "value"
            while word == "id" or word in self._labels.values():
                word += "x"
            self._labels[name] = word
        return self._labels[name]
