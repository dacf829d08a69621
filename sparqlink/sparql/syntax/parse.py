"""The grammar of queries and updates: SPARQL 1.1, and the SPARQL 1.2 and LATERAL that Oxigraph accepts.

It reads structure, and lets through some texts that are not valid: Oxigraph remains the judge of those.
"""

import re
from collections.abc import Mapping

from sparqlink.errors import QueryError
from sparqlink.prefixes import PREFIXES
from sparqlink.sparql.syntax.expressions import ExpressionParser
from sparqlink.sparql.syntax.scanner import IRI, STRING
from sparqlink.sparql.syntax.scope import possible
from sparqlink.sparql.syntax.tree import Node

_QUERIES = ("SELECT", "CONSTRUCT", "ASK", "DESCRIBE")
_GRAPH_OPERATIONS = ("LOAD", "CLEAR", "DROP", "CREATE", "ADD", "MOVE", "COPY")
UPDATES = ("INSERT", "DELETE", "WITH", *_GRAPH_OPERATIONS)
_ELEMENTS = ("{", "OPTIONAL", "MINUS", "LATERAL", "GRAPH", "SERVICE", "FILTER", "BIND", "VALUES")
_CLAUSES = ("HAVING", "ORDER", "LIMIT", "OFFSET", "VALUES")
# Ground data is most of the bytes of a large request, and one pattern skips it far faster than tokens would.
_FLAT = rf"""[^<"'\#\\(){{}}\[\]]++|{IRI}|{STRING}|\\.|\#[^\r\n]*+"""
_FLAT_TRIPLES = re.compile(rf"(?:{_FLAT})*+")
_FLAT_ROWS = re.compile(rf"(?:{_FLAT}|\((?:{_FLAT})*+\))*+")


def parse(
    text: str, *, update: bool = False, prefixes: Mapping[str, str] = PREFIXES, base_iri: str | None = None
) -> Node:
    """The tree of a query or an update. `str` of it gives the text back."""
    try:
        text.encode()
    except UnicodeEncodeError as error:
        raise QueryError(f"the text is not valid Unicode at character {error.start + 1}") from None
    return _Parser(text, prefixes, base_iri).request(update)


class _Parser(ExpressionParser):
    _flat_until = 0

    def request(self, update: bool) -> Node:
        self.check_values()
        children = [self._prologue()]
        if self.token in (_QUERIES if update else UPDATES):
            wrong, right = ("a query", "query") if update else ("an update", "update")
            raise self.error(f"this is {wrong}: run it with `{right}`", self.start)
        if not update:
            children.append(self._query())
        while update and self.kind != "end":
            self.parts = self.joined = 0
            children.append(self._operation())
            if not self.accept(";"):
                break
            if (prologue := self._prologue()).value:
                children.append(prologue)
        if self.kind != "end":
            self.fail("the end of the text")
        self.seek(len(self.text))
        return self.node("request", 0, children)

    def _prologue(self) -> Node:
        start = self.end
        while keyword := self.accept("PREFIX", "BASE", "VERSION"):
            if keyword == "BASE":
                self.base = self.iri().value
            elif keyword == "VERSION":
                self.literal()
            elif self.kind == "name" and self.token.endswith(":"):
                prefix = self.take()[:-1]
                self.prefixes[prefix] = self.iri().value
            else:
                self.fail("a prefix and a colon")
        return self.node("prologue", start, value=self.end > start)

    def _query(self) -> Node:
        start, form = self.start, self.token
        children: list[Node] = []
        if form == "SELECT":
            children.append(self._projection())
        elif self.expect(*_QUERIES) == "CONSTRUCT" and self.token == "{":
            children.append(self._template("construct"))
        elif form == "DESCRIBE" and not self.accept("*"):
            while self.kind in ("var", "iri", "name"):
                children.append(self.variable_or_iri())
        children += self._datasets("FROM")
        if self.accept("WHERE") or self.token == "{" or form != "DESCRIBE":
            children.append(self.group())
        return self.node("query", start, children + self._modifiers(), form.lower())

    def _projection(self) -> Node:
        start, _ = self.start, self.take()
        modifier = self.accept("DISTINCT", "REDUCED")
        items: list[Node] = []
        if not self.accept("*"):
            while not items or self.kind == "var" or self.token == "(":
                self.count()
                items.append(self._alias() if self.token == "(" else self.variable())
        return self.node("projection", start, items, modifier)

    def _alias(self) -> Node:
        start, _ = self.start, self.expect("(")
        children = [self.expression()]
        if self.accept("AS"):
            children.append(self.variable())
        self.expect(")")
        return self.node("alias" if len(children) == 2 else "brackets", start, children)

    def _datasets(self, keyword: str) -> list[Node]:
        found = []
        while self.token == keyword:
            start, _ = self.start, self.take()
            role = self.accept("NAMED") or "FROM"
            found.append(self.node("dataset", start, [self.iri()], role))
        return found

    def _modifiers(self) -> list[Node]:
        found = []
        for keyword in ("GROUP", "HAVING", "ORDER"):
            start = self.start
            items: list[Node] = []
            descending = []
            if self.accept(keyword) and (keyword == "HAVING" or self.expect("BY")):
                while not items or (self.kind != "end" and self.token not in ("}", *_CLAUSES)):
                    self.count()
                    descending.append(self.accept("ASC", "DESC") == "DESC")
                    items.append(self._alias() if self.token == "(" else self.primary())
                found.append(self.node(f"{keyword.lower()}_clause", start, items, tuple(descending)))
        while self.token in ("LIMIT", "OFFSET"):
            start, keyword = self.start, self.take()
            if not (self.kind == "number" and self.token.isdigit() and len(self.token) < 30):
                self.fail("a whole number")
            found.append(self.node(keyword.lower(), start, value=int(self.take())))
        if self.token == "VALUES":
            found.append(self._values())
        return found

    def group(self) -> Node:
        start, elements = self.start, []
        self.expect("{")
        with self.nested():
            if self.token == "SELECT":
                elements.append(self._query())
            while self.token != "}" and self.kind != "end":
                elements.append(self._element() if self.token in _ELEMENTS else self.triples())
                if not self.accept(".") and elements[-1].kind == "triples" and self.token not in ("}", *_ELEMENTS):
                    self.fail("'.', ';' or '}'")
        self.expect("}")
        self._check_binds(elements)
        return self.node("group", start, elements)

    def _check_binds(self, elements: list[Node]) -> None:
        """Oxigraph refuses this too, but names neither the variable nor its line."""
        bound: set[str] = set()
        for element in elements if any(element.kind == "bind" for element in elements) else ():
            if element.kind == "bind" and (name := element.children[1]).value in bound:
                raise self.error(
                    f"{name} is already bound before this BIND: give the new value another name", name.start
                )
            bound |= possible(element)

    def _element(self) -> Node:
        start, keyword = self.start, self.token
        self.count()
        if keyword == "VALUES":
            return self._values()
        if keyword == "{":
            before, branches = self.joined, [self.group()]
            while self.accept("UNION"):  # of which only the largest branch counts as joined
                self.count()
                most, self.joined = self.joined, before
                branches.append(self.group())
                self.joined = max(most, self.joined)
            return self.node("union", start, branches) if len(branches) > 1 else branches[0]
        self.take()
        if keyword == "FILTER":
            children = [self.primary()]
        elif keyword == "BIND":
            self.expect("(")
            expression, _ = self.expression(), self.expect("AS")
            children = [expression, self.variable()]
            self.expect(")")
        elif keyword in ("GRAPH", "SERVICE"):
            self.accept("SILENT")
            children = [self.variable_or_iri(), self.group()]
        else:
            children = [self.group()]
        return self.node(keyword.lower(), start, children)

    def _values(self) -> Node:
        start, _ = self.start, self.take()
        variables = []
        if self.accept("("):
            while not self.accept(")"):
                variables.append(self.variable())
        else:
            variables.append(self.variable())
        self.expect("{")
        rows = self.end
        self.seek(_FLAT_ROWS.match(self.text, rows).end())  # type: ignore[union-attr]
        while not self.accept("}"):  # rows with triple terms, which nest
            if not self.accept("(", ")", "UNDEF"):
                with self.uncounted():
                    self.term()
        undefined = "UNDEF" in self.text[rows : self.end].upper()
        return self.node("values", start, variables, frozenset(() if undefined else (v.value for v in variables)))

    def _template(self, role: str) -> Node:
        start, elements = self.start, []
        self.expect("{")
        while self.token != "}":
            at = self.start
            if self.accept("GRAPH"):
                with self.nested():
                    elements.append(self.node("graph", at, [self.variable_or_iri(), self._template(role)]))
            elif role == "data" and (flat := self._flat_triples()):
                elements.append(flat)
            else:
                with self.uncounted(role != "pattern"):
                    elements.append(self.triples())
            self.accept(".")
        self.take()
        return self.node("template", start, elements, role)

    def _flat_triples(self) -> Node | None:
        """All the triples up to the closing brace as one opaque node, if they hold no brackets."""
        start = self.start
        if start < self._flat_until:
            return None
        self._flat_until = _FLAT_TRIPLES.match(self.text, start).end()  # type: ignore[union-attr]
        if not self.text.startswith("}", self._flat_until):
            return None
        self.seek(self._flat_until)
        return self.node("data", start)

    def _operation(self) -> Node:
        start = self.start
        if self.token not in UPDATES:
            self.fail("an update, such as INSERT or DELETE")
        if keyword := self.accept(*_GRAPH_OPERATIONS):
            return self.node("operation", start, self._graph_arguments(), keyword.lower())
        children = [self.node("dataset", start, [self.iri()], "WITH")] if self.accept("WITH") else []
        keyword = self.expect("INSERT", "DELETE")
        if self.accept("DATA"):
            return self.node("operation", start, [*children, self._template("data")], "data")
        if keyword == "DELETE" and self.accept("WHERE"):
            return self.node("operation", start, [*children, self._template("pattern")], "delete where")
        children.append(self._template(keyword.lower()))
        if keyword == "DELETE" and self.accept("INSERT"):
            children.append(self._template("insert"))
        children += self._datasets("USING")
        self.expect("WHERE")
        return self.node("operation", start, [*children, self.group()], "modify")

    def _graph_arguments(self) -> list[Node]:
        found: list[Node] = []
        while not found or (self.token != ";" and self.kind != "end"):
            start = self.start
            if scope := self.accept("DEFAULT", "NAMED", "ALL"):
                found.append(self.node("graphs", start, value=scope))
            elif not self.accept("SILENT", "GRAPH", "INTO", "TO"):
                found.append(self.iri())
        return found
