"""The grammar of expressions."""

from collections.abc import Callable

from sparqlink.sparql.syntax.tree import Node
from sparqlink.sparql.syntax.triples import TriplesParser

AGGREGATES = ("COUNT", "SUM", "MIN", "MAX", "AVG", "SAMPLE", "GROUP_CONCAT")
MAX_REPARSED = 20
REPARSED = ("REPLACE", "SUBSTR", "REGEX", "GROUP_CONCAT")
"""Oxigraph reads the arguments of these twice, so its time doubles with each level of them."""


class ExpressionParser(TriplesParser):
    _reparsed = 0

    def group(self) -> Node:
        raise NotImplementedError

    def expression(self) -> Node:
        with self.nested():
            return self._chain("or", ("||",), self._conjunction)

    def _conjunction(self) -> Node:
        return self._chain("and", ("&&",), self._comparison)

    def _sum(self) -> Node:
        return self._chain("arithmetic", ("+", "-"), self._product)

    def _product(self) -> Node:
        return self._chain("arithmetic", ("*", "/"), self._unary)

    def _chain(self, kind: str, allowed: tuple[str, ...], operand: Callable[[], Node]) -> Node:
        start, operands, operators = self.start, [operand()], []
        while self.token in allowed:
            self.count()
            operators.append(self.take())
            operands.append(operand())
        return self.node(kind, start, operands, tuple(operators)) if operators else operands[0]

    def _comparison(self) -> Node:
        start, left = self.start, self._sum()
        if self.token.startswith("<"):  # after an operand, `<?b&&?c>` is no IRI
            operator = "<=" if self.token.startswith("<=") else "<"
            self.seek(self.start + len(operator))
        else:
            operator = self.accept("=", "!=", ">", ">=")
        if operator:
            return self.node("compare", start, [left, self._sum()], operator)
        if self.token not in ("IN", "NOT"):
            return left
        negated = bool(self.accept("NOT"))
        self.expect("IN")
        return self.node("in", start, [left, *self._arguments()], negated)

    def _unary(self) -> Node:
        start = self.start
        if operator := self.accept("!", "+", "-"):
            with self.nested():
                return self.node("unary", start, [self._unary()], operator)
        return self.primary()

    def primary(self) -> Node:
        start = self.start
        if self.kind == "var":
            return self.variable()
        if self.at_literal():
            return self.literal()
        if self.token == "<<(":
            return self.term()
        if self.accept("("):
            inner = self.expression()
            self.expect(")")
            return self.node("brackets", start, [inner])
        if self.kind in ("iri", "name"):
            iri = self.iri()
            return self.node("call", start, self._arguments(), iri.value) if self.token == "(" else iri
        if self.token in ("NOT", "EXISTS"):
            negated = bool(self.accept("NOT"))
            self.expect("EXISTS")
            return self.node("exists", start, [self.group()], negated)
        if self.kind != "word":
            self.fail("an expression")
        return self._builtin()

    def _builtin(self) -> Node:
        start, name = self.start, self.take()
        self._reparsed += name in REPARSED
        if self._reparsed > MAX_REPARSED:
            self.refuse(f"{name} nested over {MAX_REPARSED} deep: name the steps with BIND")
        arguments = self._arguments()
        self._reparsed -= name in REPARSED
        return self.node("aggregate" if name in AGGREGATES else "builtin", start, arguments, name)

    def _arguments(self) -> list[Node]:
        self.expect("(")
        self.accept("DISTINCT")
        arguments = []
        if not self.accept("*") and self.token != ")":
            arguments.append(self.expression())
            while self.accept(","):
                arguments.append(self.expression())
        if self.accept(";"):
            self.expect("SEPARATOR")
            self.expect("=")
            self.literal()
        self.expect(")")
        return arguments
