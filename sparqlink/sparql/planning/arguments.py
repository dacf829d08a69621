"""Which side of a join can evaluate an expression, and the column in which it hands the values to the rule."""

from sparqlink.errors import SparqlinkError, brief
from sparqlink.execute.plan.rule import LEFT, RIGHT, Atom
from sparqlink.sparql.calls import MeasureCall, calls_in, is_constant
from sparqlink.sparql.planning.context import Context
from sparqlink.sparql.planning.split import Split
from sparqlink.sparql.syntax.scope import Names, mentioned, volatile
from sparqlink.sparql.syntax.tree import Node, bare, bind


class Arguments:
    """Collects the expressions that each side must evaluate, as a rule is made of a group's conditions."""

    def __init__(self, context: Context, split: Split, defined: dict[str, Node]) -> None:
        self.constant, self._prefix = context.constant, context.fresh()
        self.defined = defined
        """What the group's BINDs of scores and constants stand for."""
        self.expressions: tuple[dict[str, Node], dict[str, Node]] = ({}, {})
        """For each side, by the names of their columns."""
        self._hidden = split.hidden(LEFT), split.hidden(RIGHT)
        self._lookup = not all(split.sides) or split.sides[LEFT] is split.sides[RIGHT]
        """Whether a call counts as one between the sides even if a side could make it alone."""
        self._names: dict[tuple[int, str], str] = {}

    def sides_of(self, expression: Node) -> list[int]:
        """The sides that can evaluate an expression alone."""
        if volatile(expression) or (self._lookup and any(map(self.atom, calls_in(expression, "exists")))):
            return []
        return [side for side in (LEFT, RIGHT) if self.sees(side, expression)]

    def name(self, side: int, expression: Node) -> str:
        """The column that holds an expression's values."""
        expression = bare(expression)
        if expression.kind == "var":
            return str(expression.value)
        name = self._names.setdefault((side, str(expression)), f"{self._prefix}_{side}_{len(self.expressions[side])}")
        self.expressions[side][name] = expression
        return name

    def binds(self, side: int, names: Names) -> list[Node]:
        """What gives a side those of the columns that are no variables of its own."""
        return [bind(self.expressions[side][name], name) for name in sorted(names & self.expressions[side].keys())]

    def atom(self, call: MeasureCall) -> Atom | None:
        """None unless each side can evaluate one half of the arguments."""
        if volatile(call.node) or (call.parameter and not is_constant(call.parameter)):
            return None
        given = self.constant(call.parameter) if call.parameter else None
        try:
            parameter = call.measure.parameter(None if call.parameter is None else "" if given is None else given.value)
        except SparqlinkError:  # a wrong parameter that came through a BIND: an error in every row
            return None
        corpus = call.corpus
        for flipped, (left, right) in enumerate((call.halves, call.halves[::-1])):
            if self.sees(LEFT, *left) and self.sees(RIGHT, *right):
                columns = tuple(self.name(LEFT, e) for e in left), tuple(self.name(RIGHT, e) for e in right)
                arguments = ", ".join(brief(argument, 40) for half in call.halves for argument in half)
                name, symmetric = call.measure.name, call.measure.symmetric
                return Atom(name, parameter, columns, bool(flipped) and not symmetric, f"{name}({arguments})", corpus)
        return None

    def sees(self, side: int, *expressions: Node) -> bool:
        return not any(mentioned(expression) & self._hidden[side] for expression in expressions)
