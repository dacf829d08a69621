"""The grammar of terms, paths and triple patterns."""

import re
from collections.abc import Mapping

import pyoxigraph as ox

from sparqlink.sparql.syntax.scanner import Lexer
from sparqlink.sparql.syntax.tree import Node

_CLOSING = {"[": "]", "(": ")", "<<": ">>", "<<(": ")>>", "{|": "|}"}
_SCHEMES = ("urn", "http", "https", "file")
_ABSOLUTE = re.compile(r"[A-Za-z][A-Za-z0-9+.\-]*:(?!.*/\.)[^\\]*")


class TriplesParser(Lexer):
    def __init__(self, text: str, prefixes: Mapping[str, str], base: str | None) -> None:
        super().__init__(text)
        self.prefixes = dict(prefixes)
        self.base = base

    def variable(self) -> Node:
        start = self.start
        if self.kind != "var":
            self.fail("a variable")
        return self.node("var", start, value=self.take()[1:])

    def iri(self) -> Node:
        start, kind = self.start, self.kind
        if kind not in ("iri", "name"):
            self.fail("an IRI")
        token = self.take()
        prefix, _, local = token.partition(":")
        if kind == "name" and prefix not in self.prefixes:
            mend = "write an IRI in <angle brackets>" if prefix in _SCHEMES else f"add PREFIX {prefix}: <...>"
            raise self.error(f"the prefix '{prefix}:' is not declared: {mend}", start)
        try:
            iri = self._resolve(token) if kind == "iri" else self.prefixes[prefix] + local.replace("\\", "")
            return self.node("iri", start, value=ox.NamedNode(iri).value)
        except (SyntaxError, ValueError):
            raise self.error(f"{token[:80]} is not a valid, absolute IRI", start) from None

    def _resolve(self, written: str) -> str:
        if _ABSOLUTE.fullmatch(written, 1, len(written) - 1):
            return written[1:-1]
        return str(next(ox.parse(f"{written} a [] .", ox.RdfFormat.TURTLE, base_iri=self.base)).subject.value)

    def variable_or_iri(self) -> Node:
        return self.variable() if self.kind == "var" else self.iri()

    def at_literal(self) -> bool:
        return self.kind in ("string", "number") or self.token in ("TRUE", "FALSE")

    def literal(self) -> Node:
        start = self.start
        if self.accept("+", "-") and self.kind != "number":
            self.fail("a number")
        quoted = self.kind == "string"
        self.take()
        if quoted and self.kind == "language":
            self.take()
        elif quoted and self.accept("^^"):
            self.iri()
        return self.node("literal", start)

    def term(self) -> Node:
        start = self.start
        if self.kind in ("var", "iri", "name"):
            return self.variable_or_iri()
        if self.kind == "blank":
            return self.node("blank", start, value=self.take()[2:])
        if self.at_literal() or self.token in ("+", "-"):
            return self.literal()
        if self.token not in ("[", "(", "<<", "<<("):
            self.fail("a variable, an IRI or a literal")
        return self._nested()

    def _nested(self) -> Node:
        start, opening = self.start, self.take()
        inner: list[Node] = []
        with self.nested():
            if opening in ("[", "{|"):
                inner = self._properties()
            elif opening == "(":
                while self.token != ")":
                    self.count(2)
                    self.join(2)
                    inner.append(self.term())
            else:
                self.count()
                inner = [self.term(), self._verb(), self.term(), *self._reifier()]
        self.expect(_CLOSING[opening])
        return self.node("nested", start, inner, opening)

    def triples(self) -> Node:
        """One subject with its predicates and objects."""
        start = self.start
        subject = self.term()
        properties = self._properties()
        if not properties and subject.kind != "nested":
            self.fail("a predicate")
        return self.node("triples", start, [subject, *properties])

    def _properties(self) -> list[Node]:
        found = []
        while self.kind in ("var", "iri", "name") or self.token in ("A", "^", "!", "("):
            found += [self._verb(), self._object()]
            while self.accept(","):
                found.append(self._object())
            if self.token != ";":
                break
            while self.accept(";"):
                pass
        return found

    def _object(self) -> Node:
        start = self.start
        self.count()
        self.join()
        children = [self.term()]
        while self.token in ("~", "{|"):
            self.count()
            children += self._reifier() if self.token == "~" else [self._nested()]
        return self.node("object", start, children)

    def _reifier(self) -> list[Node]:
        named = self.accept("~") and (self.kind in ("var", "iri", "name", "blank") or self.token == "[")
        return [self.term()] if named else []

    def _verb(self) -> Node:
        start = self.start
        return self.node("verb", start, [self.variable() if self.kind == "var" else self._path()])

    def _path(self) -> Node:
        """A path's value tells whether only triples with the IRIs that it names can change what it matches."""
        start, steps, closed = self.start, [], True
        while True:
            while mark := self.accept("^", "!"):
                closed &= mark != "!"
            steps.append(self._step())
            closed &= self.accept("*", "+", "?") in ("", "+")
            if not (operator := self.accept("/", "|")):
                break
            self.join(operator == "/")
            self.count()
        plain = len(steps) == 1 and steps[0].start == start and steps[0].end == self.end
        return steps[0] if plain else self.node("path", start, steps, closed)

    def _step(self) -> Node:
        start = self.start
        if self.accept("A"):
            return self.node("iri", start, value="http://www.w3.org/1999/02/22-rdf-syntax-ns#type")
        if not self.accept("("):
            return self.iri()
        with self.nested():
            inner = self._path()
        self.expect(")")
        return self.node("path", start, [inner], True)
