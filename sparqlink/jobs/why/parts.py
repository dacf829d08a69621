"""From the steps of a row to the parts that a person reads, and to the one that has dropped the pair."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pyoxigraph as ox

from sparqlink.errors import brief
from sparqlink.jobs.why.probe import Inquirer, TooManyRowsError, as_number, in_graph
from sparqlink.jobs.why.report import Cause, Part
from sparqlink.jobs.why.trace import ENDS, Step, taken
from sparqlink.prefixes import LINK, XSD
from sparqlink.sparql.calls import as_call, calls_in, is_constant, link_name
from sparqlink.sparql.syntax.scope import mentioned, possible
from sparqlink.sparql.syntax.tree import Node, bare, variable

_MOST_VALUES = 5


def shown(term: Any) -> str | None:
    """A term as a query would spell it, but a number or date without its datatype."""
    if isinstance(term, ox.Literal) and not term.language and term.datatype.value != f"{XSD}string":
        return (
            f"{float(term.value):.12g}" if as_number(term) is not None and "." in term.value else brief(term.value, 300)
        )
    text = None if term is None else str(term)
    return text if text is None or len(text) <= 300 else f"{text[:297]}..."


@dataclass(frozen=True)
class Reading:
    """The steps of one row, as they are told."""

    probe: Inquirer
    steps: tuple[Step, ...]

    def parts(self, steps: Iterable[Step] | None = None) -> tuple[Part, ...]:
        return tuple(part for step in (self.steps if steps is None else steps) if (part := self._part(step)))

    def failure(self) -> tuple[Cause, str]:
        """What has dropped the pair. A missing value comes first, since it makes other parts fail too."""
        causes = [self._cause(step) for step in taken(self.steps) if step.passed is False and not step.inner]
        other: tuple[Cause, str] = "condition", "The parts of the query give values that do not agree."
        return min(causes, key=lambda cause: cause[0] != "missing value", default=other)

    def _part(self, step: Step) -> Part | None:
        node, text = step.node, self.probe.written(step.node)
        match step.kind:
            case "filter":
                return self._condition(node, step)
            case "bind":
                return self._value(bare(node.children[0]), step, str(node.children[1]), step.passed)
            case "optional":
                inner = self.parts(step.inner)
                if len(inner) == 1 and inner[0].kind == "pattern":
                    return Part("pattern", f"OPTIONAL {inner[0].text}", values=inner[0].values)
                return Part("pattern", "OPTIONAL, which does not match", parts=inner)
            case "alternative":
                passed = not any(each.passed is False for each in step.inner)
                return Part("condition", "one side of a UNION", passed=passed, parts=self.parts(step.inner))
            case "limit":
                text = self.probe.written(" ".join(map(str, node.all("order_clause", "limit", "offset"))))
                return Part("condition", text, passed=step.passed)
            case "minus":
                return Part("condition", text, passed=step.passed)
        if self._only_exists(step) and step.passed:
            return None
        names = sorted(name for name in possible(node) - ENDS if not name.startswith(self.probe.own))
        values = [(f"?{name}", shown(step.values.get(name))) for name in names]
        if step.passed is False and (others := self._other_values(step)):
            values.append(("it has", others))
        return Part("pattern", text, passed=step.passed, values=tuple(values))

    def _only_exists(self, step: Step) -> bool:
        """Whether a pattern such as `?source ?p ?o` asks only that a resource be there."""
        return (
            step.node.kind == "triples"
            and any(verb.children[0].kind == "var" for verb in step.node.all("verb"))
            and not any(
                each is not step and (mentioned(step.node) - ENDS) & mentioned(each.node) for each in taken(self.steps)
            )
        )

    def _condition(self, node: Node, step: Step) -> Part:
        node = bare(node)
        passed, text = bool(self.probe.holds(node, [step.values], step.graph)[0]), self.probe.written(node)
        if node.kind in ("and", "or"):
            inner = tuple(self._condition(child, step) for child in node.children)
            return Part("condition", "all of" if node.kind == "and" else "one of", passed=passed, parts=inner)
        operands = [bare(each) for each in node.children] if node.kind in ("compare", "in") else [node]
        operands = [each for each in operands if not is_constant(each)]
        plain = [each for each in operands if not calls_in(each, "exists") and each is not node]
        read = self._read(plain or (self._variables(node) if not calls_in(node, "exists") else []), step)
        inner = tuple(part for each in operands if each not in plain for part in self._scores(each, step, each is node))
        return Part("condition", text, passed=passed, values=read, parts=inner)

    def _scores(self, node: Node, step: Step, measures_only: bool) -> list[Part]:
        if as_call(node) or measures_only:
            return [self._measure(call.node, step) for call in calls_in(node, "exists")]
        return [self._value(node, step, self.probe.written(node))]

    def _value(self, node: Node, step: Step, text: str, passed: bool | None = None) -> Part:
        """An expression's value, with the terms of a sum and the measures in them."""
        term, calls = self._term(node, step), calls_in(node, "exists")
        terms = _terms_of_sum(node)
        inner = [part for each in terms or [node] for part in self._scores(each, step, measures_only=not terms)]
        read = () if terms or calls else self._read(self._variables(node), step)
        if step.kind == "bind" and node is bare(step.node.children[0]) and not terms and not as_call(node):
            text = f"{text} = {self.probe.written(node)}"
        return Part("value", text, shown(term), as_number(term), passed, read, tuple(inner))

    def _measure(self, node: Node, step: Step) -> Part:
        """Also for the Join form, whose own value is only true or false."""
        call = as_call(node)
        assert call is not None
        text = self.probe.written(node)
        if (link_name(node) or "").endswith("Join"):
            arguments, iri = (
                [part for each in node.children[:-1] for part in (", ", each)][1:],
                LINK + call.measure.name,
            )
            node = Node("call", [f"<{iri}>(", *arguments, ")"], iri)
            text = self.probe.written(str(node).replace(f"<{iri}>", f"link:{call.measure.name}", 1))
        term = self._term(node, step)
        read = self._read([each for half in call.halves for each in half], step)
        if call.measure.takes_iris and as_number(term):
            pair = [self._term(half[0], step).value for half in call.halves]
            found = self.probe.linked_neighbours(str(call.corpus), *pair)
            read += tuple(("linked neighbours", f"<{a}> and <{b}>") for a, b in found[:_MOST_VALUES])
            read += (("further linked neighbours", str(len(found) - _MOST_VALUES)),) * (len(found) > _MOST_VALUES)
        return Part("score", text, shown(term), as_number(term), values=read)

    def _term(self, node: Node, step: Step) -> Any:
        return self.probe.evaluate(node, [step.values], step.graph)[0]

    def _read(self, nodes: Iterable[Node], step: Step) -> tuple[tuple[str, str | None], ...]:
        return tuple(
            (self.probe.written(node), shown(self._term(node, step))) for node in nodes if not is_constant(node)
        )

    def _variables(self, node: Node) -> list[Node]:
        found = (each for each in node.walk(("exists", "aggregate")) if each.kind == "var" and each.value not in ENDS)
        return [variable(name) for name in dict.fromkeys(each.value for each in found)]

    def _other_values(self, step: Step) -> str | None:
        """What the subject of a failed triple pattern has for its predicate."""
        if step.node.kind != "triples" or len(step.node.children) != 3:
            return None
        subject, verb, _ = step.node.children
        if subject.kind == "nested" or not mentioned(subject) <= step.values.keys():
            return None
        given = {name: term for name, term in step.values.items() if name in mentioned(subject)}
        try:
            rows = self.probe.rows(in_graph(f"{subject} {verb} ?{self.probe.own}_other", step.graph), given)
        except TooManyRowsError:
            return "very many other values"
        texts = sorted({str(shown(row[f"{self.probe.own}_other"])) for row in rows})
        return ", ".join(texts[:_MOST_VALUES] + ["..."] * (len(texts) > _MOST_VALUES)) or None

    def _cause(self, step: Step) -> tuple[Cause, str]:
        text = self.probe.written(step.node)
        match step.kind:
            case "limit":
                limit = " ".join(map(str, step.node.all("limit", "offset")))
                return "rival", f"The pair passes the rule, but others come before it under {limit}."
            case "pattern" if step.node.kind == "triples" and len(step.node.children) == 3:
                if (others := self._other_values(step)) is None:
                    return "missing value", f"{self._lack(step)}."
                subject, verb, wanted = (self._spelled(each, step) for each in step.node.children)
                return "condition", f"{subject} has the {verb} {others}, and the rule asks for {wanted}."
            case "filter":
                return self._cause_of_filter(step)
            case "minus":
                return "condition", f"The pair is taken out by {text}."
        return "condition", f"The pair does not match {text}."

    def _cause_of_filter(self, step: Step) -> tuple[Cause, str]:
        sources = self._sources(step.node)
        names = frozenset[str]().union(*map(mentioned, sources))
        optionals = (
            each for each in taken(self.steps) if each.kind == "optional" and possible(each.node) & names - ENDS
        )
        gaps = [gap for each in optionals for gap in each.inner if gap.kind == "pattern" and gap.passed is False]
        lacks = "; ".join(self._lack(gap) for gap in gaps if len(gap.node.children) == 3)
        part, nodes = self._condition(step.node, step), [node for each in sources for node in each.walk()]
        text, is_error = (
            self.probe.written(step.node),
            self.probe.holds(step.node, [step.values], step.graph)[0] is None,
        )
        if lacks and (is_error or any(node.value == "BOUND" for node in step.node.walk())):
            return "missing value", f"{lacks}, so {text} does not hold."
        if is_error:
            unbound = ", ".join(str(each) for each in self._variables(step.node) if each.value not in step.values)
            known = {name for each in taken(self.steps) if each.kind == "bind" for name in possible(each.node)}
            if unbound and not mentioned(step.node) & known:
                return "missing value", f"{unbound} has no value where {text} stands."
            return "condition", f"{text} cannot be worked out, as when a text stands where a number or date should."
        found = f"{text} does not hold{_numbers(part)}."
        subqueries = (each.node for each in taken(self.steps) if each.kind == "subquery")
        best = {name for query in subqueries if calls_in(query) for name in possible(query) - ENDS}
        if best & mentioned(step.node) or any(
            node.kind == "exists" and node.value and calls_in(node) for node in nodes
        ):
            return "rival", f"Another pair is better: {found}"
        measured = any(as_call(node) or node.value == "score" for node in nodes)
        return "threshold" if measured else "condition", found + f" {lacks}." * bool(lacks)

    def _sources(self, condition: Node) -> list[Node]:
        """A condition, and the expressions of the BINDs that it depends on."""
        found = [condition]
        for step in reversed(list(taken(self.steps))):
            if step.kind == "bind" and any(possible(step.node) & mentioned(each) for each in found):
                found.append(step.node.children[0])
        return found

    def _lack(self, step: Step) -> str:
        subject, verb, _ = step.node.children
        where = f" in {self._spelled(step.graph, step)}" if step.graph else ""
        given = {name: term for name, term in step.values.items() if name in mentioned(subject)}
        if not given:
            return f"Nothing{where} matches {self.probe.written(step.node)}"
        own = self.probe.own
        described = self.probe.rows(
            f"FILTER EXISTS {{ {in_graph(f'{subject} ?{own}_p ?{own}_o', step.graph)} }}", given
        )
        name = self._spelled(subject, step)
        return f"{name} has no {verb}{where}" if described else f"Nothing is known of {name}{where}"

    def _spelled(self, node: Node, step: Step) -> str:
        names = mentioned(node)
        return (
            shown(step.values.get(min(names))) or str(node) if len(names) == 1 and str(node)[0] in "?$" else str(node)
        )


def _terms_of_sum(node: Node) -> list[Node]:
    """Those that are not constant, also of a sum that is divided or multiplied by a constant."""
    operands = [bare(each) for each in node.children if not is_constant(each)] if node.kind == "arithmetic" else []
    if len(operands) == 1:
        return _terms_of_sum(operands[0])
    return operands if operands and node.value[0] in "+-" else []


def _numbers(part: Part) -> str:
    """The values that a condition has compared, for the end of a sentence."""
    values = [f"{text} is {value}" for text, value in part.values if value is not None]
    for inner in part.parts:
        values += [_numbers(inner)[2:]] if inner.kind == "condition" else [f"{brief(inner.text, 60)} is {inner.value}"]
    return f": {', '.join(dict.fromkeys(filter(None, values)))}" if any(values) else ""
