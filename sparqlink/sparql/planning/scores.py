"""Let a join compute the measures that the rest of its group asks for, so that Oxigraph calls no Python for them.

BIND(link:jaro(?a, ?b) AS ?score)         the table gets a column ?score
FILTER(link:jaro(?a, ?b) > ?least)        FILTER(?_link0 > ?least), and the table gets a column ?_link0
"""

from collections.abc import Callable, Iterator

from sparqlink.execute.plan.operators import Computed, Extend, Score, project
from sparqlink.execute.plan.rule import LEFT, RIGHT, Constant, Leaf, Number, Type, columns_read, leaves
from sparqlink.prefixes import XSD
from sparqlink.sparql.calls import MeasureCall, as_call, calls_in
from sparqlink.sparql.planning.arguments import Arguments
from sparqlink.sparql.planning.conditions import as_number, as_threshold
from sparqlink.sparql.planning.context import Context
from sparqlink.sparql.planning.split import Split
from sparqlink.sparql.planning.subplans import as_expression, is_row_wise, subplan
from sparqlink.sparql.rewrites.flatten import Flat
from sparqlink.sparql.rewrites.inline import definitions, drop_unused_binds, inline
from sparqlink.sparql.syntax.scope import Names, certain, has_links, mentioned, possible, union, volatile
from sparqlink.sparql.syntax.tree import Node, bare, brackets, variable


class Scores:
    """The columns of scores that a join is to add to its pairs."""

    def __init__(self, arguments: Arguments, fresh: Callable[[], str]) -> None:
        self._arguments, self._defined, self._fresh = arguments, arguments.defined, fresh
        self.numbers: dict[str, Number] = {}
        self.calls: set[Node] = set()
        """The calls that are no longer made."""

    def leaves(self) -> Iterator[Leaf]:
        return (leaf for number in self.numbers.values() for leaf in leaves(number))

    def apply(self, flat: Flat) -> Flat:
        elements: list[Node] = []
        for element in flat.elements:
            if element.kind == "bind":
                expression, name = element.children
                number = self._exact(expression) if name.value in self._defined else None
                if number and name.value not in union(mentioned, elements):
                    self.numbers[name.value] = number
                    continue
                element = element.swap(expression, expression.rewrite(self._replace))
            elements.append(element)
        after = Flat(tuple(elements), tuple(condition.rewrite(self._replace) for condition in flat.conditions))
        was, left = ({call.node for call in calls_in(group.group())} for group in (flat, after))
        self.calls |= was - left
        return after

    def replaced(self, expression: Node) -> Node:
        """An expression that reads its measures from columns."""
        return expression.rewrite(self._replace)

    def _exact(self, expression: Node) -> Number | None:
        """A defined variable is the same here as at the end of the group only if it is already in the table."""
        known = {name: value for name, value in self._defined.items() if name in self.numbers or not calls_in(value)}
        expression = inline(expression, known)
        if not calls_in(expression) or mentioned(expression) & (self._defined.keys() - known.keys()):
            return None
        number = as_number(self._arguments, expression)
        return number if number and number.type != Type.OTHER and not isinstance(number, Constant) else None

    def _replace(self, node: Node) -> Node | None:
        if node.kind == "exists" or not calls_in(node):
            return node
        call = as_call(node)
        if call and call.threshold:
            return self._comparison(call, call.threshold)
        number = self._exact(node)
        return brackets(self._column(number)) if number else None

    def _comparison(self, call: MeasureCall, threshold: Node) -> Node | None:
        """What says the same as a `Join` call, of a column that holds its measure."""
        value, bound = self._arguments.atom(call), as_threshold(self._arguments, threshold)
        if value is None:
            return None
        if isinstance(bound, Constant):
            limit = Node("literal", [f"{bound.value:.17e}"])
        elif bound and bound.type == Type.DOUBLE:
            limit = self._column(bound)
        elif bare(threshold).kind == "arithmetic" and not has_links(threshold) and not volatile(threshold):
            limit = _finite_double(threshold)
        else:
            return None
        return brackets(Node("compare", [self._column(value), f" {call.operator} ", limit], call.operator))

    def _column(self, number: Number) -> Node:
        name = next((name for name, known in self.numbers.items() if known == number), None) or self._fresh()
        self.numbers[name] = number
        return variable(name)


def score_rows(context: Context, flat: Flat, needed: Names) -> Flat:
    """Where a subplan holds both arguments of a call, as after an OPTIONAL, each row is paired with itself."""
    source, rest = flat.elements[:1], flat.elements[1:]
    later = [*(element for element in rest if element.kind == "bind"), *flat.conditions]
    if not source or source[0].kind != "subplan" or context.blocked or not any(map(calls_in, later)):
        return flat
    arguments = Arguments(context, Split((source, source), rest), definitions(flat.elements))
    after = Scores(arguments, context.fresh)
    scored = after.apply(drop_unused_binds(Flat(rest, flat.conditions), needed))
    read = columns_read(after.leaves(), LEFT) | columns_read(after.leaves(), RIGHT)
    binds = [*arguments.binds(LEFT, read), *arguments.binds(RIGHT, read)]
    if not after.numbers or not all(map(is_row_wise, binds)):
        return flat
    operator = source[0].value.operator
    for expression, name in (bind.children for bind in binds):
        operator = Extend(operator, name.value, as_expression(expression))
    names = (needed | mentioned(scored.group())) & (possible(source[0]) | after.numbers.keys())
    operator = Score(operator, tuple(Computed(*score) for score in after.numbers.items() if score[0] in names))
    found = project(operator, sorted(names))
    return Flat(
        (subplan(found, names, certain(source[0]), few=source[0].value.few), *scored.elements), scored.conditions
    )


def _finite_double(number: Node) -> Node:
    """A number as a `link:` function reads it: from its digits, and with infinity and NaN as errors."""
    return Node("text", ["IF(ABS(", number, f') < "INF"^^<{XSD}double>, <{XSD}double>(STR(', number, ")), 1/0)"])
