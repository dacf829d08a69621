"""The names, paths and restrictions of a configuration, as SPARQL."""

import re
from dataclasses import dataclass

from sparqlink.errors import QueryError, SparqlinkError
from sparqlink.formats.names import named_node
from sparqlink.learning.limes.configuration import Findings
from sparqlink.prefixes import PREFIXES
from sparqlink.sparql.syntax.parse import parse
from sparqlink.sparql.syntax.scanner import IRI, STRING

_BARE_IRI = r"""(?:https?://|urn:)[^\s<>"{}]*[^\s<>"{}.;,)]"""
_TOKEN = re.compile(
    rf"{STRING}|{IRI}|(?P<bare>{_BARE_IRI})|(?:[?$]|_:)(?P<variable>\w+)|(?P<name>\b(?:link|col|geof|gsp):[\w-]+)|\#.*"
)
_OURS = ("link", "col", "geof", "gsp")
"""The prefixes that a translation itself writes. A configuration may mean something else by them."""


@dataclass(frozen=True)
class Vocabulary:
    prefixes: dict[str, str]
    findings: Findings

    def iri(self, name: str) -> str:
        """What a prefixed name, or an IRI with or without brackets, stands for."""
        prefix, colon, local = name.partition(":")
        namespace = (PREFIXES | self.prefixes).get(prefix) if colon else None
        if namespace is None and not re.match(rf"<|{_BARE_IRI}", name):
            raise SparqlinkError(f"no PREFIX has the label {prefix!r}" if colon else f"{name!r} has no prefix")
        return named_node(name if namespace is None else namespace + local, "a name").value

    def path(self, text: str) -> str:
        """A property, or several with `/` between them."""
        steps = [text] if re.match(_BARE_IRI, text) else re.findall(rf"{IRI}|[^/\s]+", text)
        return "/".join(map(self._step, steps))

    def restriction(self, text: str, variables: dict[str, str], others: str) -> str:
        """The patterns with `variables` renamed, and `others` put before the rest so that the sides share none."""

        def rewritten(token: re.Match[str]) -> str:
            if token["bare"]:
                self.findings.note(f"the IRI {token[0]} in a RESTRICTION lacked its angle brackets: they were added")
            if token["variable"]:
                return "?" + variables.get(token["variable"], f"{others}_{token['variable']}")
            return f"<{self.iri(token[0])}>" if token["bare"] or token["name"] else token[0]

        patterns = re.sub(r"\s*\.?\s*$", "", _TOKEN.sub(lambda t: "" if t[0][0] == "#" else rewritten(t), text))
        try:
            parse(f"ASK {{ {patterns} . }}", prefixes=PREFIXES | self.prefixes)
        except QueryError as error:
            raise SparqlinkError(f"it is not SPARQL: {str(error).partition(': ')[2]}") from None
        return re.sub(r"\s*\n\s*", " ", patterns) + " ."

    def prologue(self, query: str) -> str:
        """Declarations of the prefixes that a query uses, where they are not predeclared."""
        needed = {
            label: namespace
            for label, namespace in self.prefixes.items()
            if label not in _OURS and PREFIXES.get(label) != namespace
            if re.search(rf"(?<![\w:<-]){re.escape(label)}:", query)
        }
        return "".join(f"PREFIX {label}: <{namespace}>\n" for label, namespace in needed.items())

    def _step(self, name: str) -> str:
        iri = self.iri(name)
        plain = re.fullmatch(r"[\w-]+:\w[\w-]*", name) and name.partition(":")[0] not in ("urn", *_OURS)
        return name if plain else f"<{iri}>"


def variables_in(text: str) -> set[str]:
    return {token["variable"] for token in _TOKEN.finditer(text) if token["variable"]}
