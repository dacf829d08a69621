"""The query and the job that spell a rule."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from sparqlink.formats.names import named_node
from sparqlink.jobs.inputs.declaration import Input
from sparqlink.jobs.job import Job
from sparqlink.learning.rule import CLEANERS, Block, Comparison, Level, Path, Rule
from sparqlink.measures import MEASURES, cleaners
from sparqlink.measures.spellings import latin
from sparqlink.prefixes import PREFIXES
from sparqlink.storage.columns.spelling import spell_string

_GATHERED = {
    "literals": ("STR(?value)", "isLiteral(?value)"),
    "names": ("link:localName(?value)", "isIRI(?value)"),
    "values": ("IF(isIRI(?value), link:localName(?value), STR(?value))", "(isIRI(?value) || isLiteral(?value))"),
}
"""The kinds of values that GROUP_CONCAT joins: how each is spelled there, and the test for it."""
_SUBJECTS = "?source", "?target"
_LOCAL_NAME = re.compile(r"[A-Za-z0-9_]+(-[A-Za-z0-9_]+)*")


def write_job(rule: Rule, graph: str, inputs: Sequence[Input] = ()) -> Job:
    keys: dict[str, Any] = {"cardinality": rule.cardinality, "margin": rule.margin, "clusters": rule.clusters}
    return Job(graph, write_query(rule, graph), input=tuple(inputs), duplicate_free=rule.duplicate_free, **keys)


def write_query(rule: Rule, graph: str = "") -> str:
    """`link:min` rounds the score, so that one which is shown equal to the threshold reaches it. The divisor is
    a double, since the planner computes those exactly and a quotient of decimals only roughly."""
    writer = _Writer(rule)
    terms, blocks = list(map(writer.term, rule.comparisons)), list(map(writer.block, rule.blocks))
    sides = [line for side in (0, 1) for line in writer.side(side)]
    total = _decimal(sum(float(_decimal(each.weight)) for each in rule.comparisons))
    name, test = "?score", f"?score >= {_decimal(rule.threshold)}"
    if rule.neighbours is not None:
        graphs = ", ".join(str(named_node(each)) for each in (rule.source_graph, rule.target_graph, graph))
        sides.append(f"  BIND(link:neighbours(?source, ?target, {graphs}) AS ?neighbours)")
        related = f"?neighbours >= {_decimal(rule.neighbours)}"
        name, test = "?values", f"?values >= {_decimal(rule.threshold)} || {related}"
        blocks += [related] * bool(blocks)
    lines = [
        *(f"PREFIX {prefix}: <{namespace}>" for namespace, prefix in writer.declared.items()),
        "SELECT ?source ?target ?score WHERE {",
        *sides,
        *(["  FILTER(?source != ?target)"] if rule.source_graph == rule.target_graph or rule.several else []),
        *(["  FILTER(" + "\n      || ".join(blocks) + ")"] if blocks else []),
        "  BIND(link:min(1, (",
        *(f"    {'+' if at else ' '} {term}" for at, term in enumerate(terms)),
        f"    ) / {total}{'e0' * ('e' not in total)}) AS {name})",
        f"  FILTER({test})",
        *(["  BIND((link:max(0, ?values) + ?neighbours) / 2 AS ?score)"] if name == "?values" else []),
        "}",
    ]
    return "\n".join(lines) + "\n"


class _Value(NamedTuple):
    """What a variable of a side holds: the values of some paths in each of the side's graphs, joined and cleaned."""

    paths: tuple[tuple[Path, ...], ...]
    joined: str | None = None
    cleaner: str = "none"
    emptied: bool = False
    partner: tuple[Path, ...] = ()
    """A property that is compared with several others is read once for each, since another of its values may fit."""


class _Pattern(NamedTuple):
    variable: str
    text: str
    required: bool


class _Writer:
    """Names each value when a term first needs it, and then writes the sides that bind those names."""

    def __init__(self, rule: Rule) -> None:
        self.rule = rule
        self.declared: dict[str, str] = {}
        self.variables: tuple[dict[_Value, str], dict[_Value, str]] = {}, {}
        self.required: tuple[set[Path | str], set[Path | str]] = set(), set()

    def term(self, comparison: Comparison) -> str:
        def counting(share: float) -> str:
            return _decimal(comparison.weight * share)

        otherwise = counting(comparison.low) if comparison.is_stepped else self._line(comparison)
        counts = {each: counting(each.share) for each in comparison.levels}
        if (levels := comparison.levels) and levels[0].test == "common":
            common = f"{self._arguments(comparison, 0)[0]} IN ({_listed(comparison.common)})"
            counts[levels[1]] = f"IF({common}, {counts.pop(levels[0])}, {counts[levels[1]]})"
        tests = [f"IF({self._test(comparison, each)}, {count}," for each, count in counts.items()]
        text = "\n               ".join([*tests[:-1], " ".join([*tests[-1:], otherwise])])
        if any(comparison.optional) or MEASURES[comparison.measure].distance:  # a value may be there, and no number
            return f"COALESCE({text}{')' * len(tests)}, {counting(self.rule.missing)})"
        return text + ")" * len(tests)

    def _line(self, comparison: Comparison) -> str:
        """Spell what a comparison counts as its similarity rises."""
        text, slope = self._call(comparison), _decimal(comparison.weight * (comparison.high - comparison.low))
        if MEASURES[comparison.measure].distance:
            text = f"link:similarity({text if comparison.scale == 1 else f'{text} / {_decimal(comparison.scale)}'})"
        text = text if slope == "1" else f"{slope} * {text}"
        return f"{text} - {_decimal(-comparison.weight * comparison.low)}" if comparison.low else text

    def block(self, block: Block) -> str:
        if block.floor is None:
            return " && ".join(self._test(each, Level("same")) for each in block.comparisons)
        return self._test(block.comparisons[0], Level("close", block.floor))

    def _test(self, comparison: Comparison, level: Level) -> str:
        source, target = (self._arguments(comparison, side)[0] for side in (0, 1))
        match level.test:
            case "same":
                return f"{source} = {target}"
            case "swapped":
                paths = [comparison.swapped if comparison.several else (each,) for each in comparison.swapped[:2]]
                ours, theirs = (
                    self._variable(side, _Value(paths[side], None, comparison.cleaner, comparison.emptied))
                    for side in (0, 1)
                )
                either = "&&" if level.bound > 1 else "||"
                return f"BOUND({theirs}) && {source} = {theirs} {either} BOUND({ours}) && {ours} = {target}"
            case "reordered":
                return f"link:sortWords({source}) = link:sortWords({target})"
        operator = "<=" if MEASURES[comparison.measure].distance else ">="
        return f"{self._call(comparison)} {operator} {_decimal(level.bound)}"

    def _call(self, comparison: Comparison) -> str:
        sides = [self._arguments(comparison, side) for side in (0, 1)]
        if len(sides[0]) != len(sides[1]):
            sides = [[f'CONCAT("POINT(", STR({x[1]}), " ", STR({x[0]}), ")")'] if x[1:] else x for x in sides]
        corpus = [str(named_node(self.rule.target_graph))] if MEASURES[comparison.measure].uses_corpus else []
        tokenizer = [] if comparison.tokenizer is None else [f'"{comparison.tokenizer}"']
        return f"link:{comparison.measure}({', '.join([*sides[0], *sides[1], *corpus, *tokenizer])})"

    def _arguments(self, comparison: Comparison, side: int) -> list[str]:
        own = (comparison.source, comparison.target)[side]
        self.required[side].update([] if comparison.optional[side] else own or [str(comparison.joined)])
        paths, cleaning = comparison.several or (own,), (comparison.cleaner, comparison.emptied)
        if comparison.joined in _GATHERED or (comparison.joined and max(map(len, paths)) > 1):
            return [self._variable(side, _Value(paths, comparison.joined, *cleaning))]
        parts = (tuple(each[at : at + 1] for each in paths) for at in range(len(own)))
        ends = {(each.source, each.target) for each in self.rule.comparisons if not each.joined}
        partner = (comparison.target, comparison.source)[side] if sum(each[side] == own for each in ends) > 1 else ()
        return [self._variable(side, _Value(each, None, *cleaning, partner)) for each in parts]

    def _variable(self, side: int, value: _Value) -> str:
        known = self.variables[side]
        if value not in known:
            paths = max(value.paths, key=len)
            names = (
                [cleaners.local_name(step) for path in paths for step in path]
                if 0 < len(paths) < 3 + (value.joined == "parts")
                else ["record"]
            )
            words = re.findall("[a-z0-9]+", latin("names" if value.joined == "names" else " ".join(names)).lower())
            stem = f"{_SUBJECTS[side][:2]}_{'_'.join(words[-3:]) or 'value'}"
            spellings = (stem + (f"_{count}" if count > 1 else "") for count in range(1, len(known) + 2))
            known[value] = next(name for name in spellings if name not in known.values())
        return known[value]

    def side(self, side: int) -> Iterator[str]:
        rule = self.rule
        ends = (rule.source_graph, rule.source_class), (rule.target_graph, rule.target_class)
        for at, (graph, type) in enumerate(rule.several or [ends[side]]):
            lines = [
                f"GRAPH {named_node(graph)} {{",
                *(f"  {line}" for line in self._group(side, at, graph, type)),
                "}",
            ]
            text = "\n  ".join(lines)
            yield f"  {'UNION ' * bool(at)}{{ {text} }}" if rule.several else f"  {text}"

    def _group(self, side: int, at: int, graph: str, type: str | None) -> Iterator[str]:
        """Spell one graph's patterns. If none is required, the resources are those that have any of the properties."""
        subject, rule, (patterns, binds) = _SUBJECTS[side], self.rule, self._patterns(side, at, graph)
        required = [f"{subject} a {self._short(type)} ."] if type else []
        required += [f"{each.text} ." for each in patterns if each.required]
        paths = [value.paths[at] for value in self.variables[side] if value.paths[at] or value.joined in _GATHERED]
        first_steps = dict.fromkeys(self._short(path[0]) for each in paths for path in each)
        any_of = "|".join(first_steps) if paths and all(paths) else "?property"
        yield from required or [f"{{ SELECT DISTINCT {subject} {{ {subject} {any_of} [] }} }}"]
        for text in (each.text for each in patterns if not each.required):
            yield f"OPTIONAL {text}" if text.startswith("{") else f"OPTIONAL {{ {text} }}"
        for each in rule.excluded[side]:
            yield f"MINUS {{ {subject} a {self._short(each)} }}" if each else f"FILTER EXISTS {{ {subject} a [] }}"
        if rule.unshared:
            other = named_node((rule.target_graph, rule.source_graph)[side])
            yield f"MINUS {{ GRAPH {other} {{ {subject} ?any_{subject[1]} [] }} }}"
        yield from binds

    def _patterns(self, side: int, at: int, graph: str) -> tuple[list[_Pattern], list[str]]:
        """Give a pattern for each path that a side reads in one graph, and the BINDs that join and clean the values."""
        placeholders = {predicate: texts for named, predicate, texts in self.rule.placeholders if named == graph}
        subject, binds, patterns = _SUBJECTS[side], [], dict[object, _Pattern]()

        def read(key: object, paths: tuple[Path, ...], joined: str | None, name: str, more: str = "") -> str:
            """Add a pattern for the values of some paths, unless there is one, and give its variable."""
            path = "|".join("/".join(map(self._short, each)) for each in paths) or "?property"
            text = f"{subject} {path} {name}"
            if joined in _GATHERED:
                spelled, test = _GATHERED[joined]
                text = f"{{ {subject} {path} ?value FILTER {test} }} GROUP BY {subject} }}"
                text = f"{{ SELECT {subject} (GROUP_CONCAT({spelled}) AS {name})\n      {text}"
            elif unwanted := placeholders.get(paths[0][-1]):
                text += f" FILTER(STR({name}) NOT IN ({_listed(unwanted)}))"
            required = self.required[side].issuperset(paths or [joined])
            return patterns.setdefault(key, _Pattern(name, text + more, required)).variable

        # A value that is used as it stands comes first, so that its pattern binds its own name.
        values = sorted(self.variables[side], key=lambda value: value.cleaner != "none" or value.joined is not None)
        for number, value in enumerate(values, 1):
            name, paths, clean = self.variables[side][value], value.paths[at], CLEANERS[value.cleaner].sparql.format
            raw = (
                name
                if value.cleaner == "none" and value.joined not in ("columns", "parts")
                else f"{subject[:2]}{number}"
            )
            if value.joined in _GATHERED:
                text = read((paths, value.joined), paths, value.joined, raw)
            elif not paths:
                continue
            elif value.joined:
                parts = [read(path, (path,), None, f"{raw}_{count}") for count, path in enumerate(paths, 1)]
                text = _concatenation(parts, value.joined)
            elif value.emptied:
                read(value, paths, None, raw, f' BIND({clean(raw)} AS {name}) FILTER({name} != "")')
                continue
            else:
                text = read((paths[0], value.partner) if value.partner else paths[0], paths, None, raw)
            if text != name:
                binds.append(f"BIND({clean(text)} AS {name})")
        return list(patterns.values()), binds

    def _short(self, iri: str) -> str:
        iri = named_node(iri, "a property or class").value
        cut = max(map(iri.rfind, "#/:")) + 1
        namespace, local = iri[:cut], iri[cut:]
        if not _LOCAL_NAME.fullmatch(local):
            return f"<{iri}>"
        standard = next((prefix for prefix, known in PREFIXES.items() if known == namespace), None)
        return f"{standard or self.declared.setdefault(namespace, f'ns{len(self.declared) + 1}')}:{local}"


def _concatenation(parts: list[str], joined: str) -> str:
    """Join values with spaces. It is an error if one of "parts" is missing, or if all of "columns" are."""
    if len(parts) == 1:
        return parts[0]
    spelled = [f"STR({part})" if joined == "parts" else f'COALESCE(STR({part}), "")' for part in parts]
    text = "CONCAT({})".format(', " ", '.join(spelled))
    return text if joined == "parts" else f"IF(isLiteral(COALESCE({', '.join(parts)})), {text}, {parts[0]})"


def _listed(texts: Sequence[str]) -> str:
    return ", ".join(spell_string(str(text)) for text in texts)


def _decimal(number: float) -> str:
    return f"{number + 0.0:.10g}"
