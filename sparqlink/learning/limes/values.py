"""PROPERTY and FUNCTION lines: properties with their chains of cleaners, as SPARQL expressions."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import pyoxigraph as ox

from sparqlink.errors import SparqlinkError
from sparqlink.learning.limes.regexes import translate

Note = Callable[[str], None]
"""Is told where the job may differ from LIMES."""
_CALL = re.compile(r"(\w+)\s*(?:\((.*)\))?", re.DOTALL)
_SLOT = "\0"
"""Stands for a property's text in an expression. XML cannot hold the character."""
_LOCAL_NAME = 'REPLACE({}, "^[^#]*#|^[^#]*/", "")'
_TEXT_CLEANERS = {
    "lowercase": "LCASE({})",
    "uppercase": "UCASE({})",
    "nolang": "{}",
    "cleaniri": _LOCAL_NAME,
    "uriasstring": f'REPLACE({_LOCAL_NAME}, "_", " ")',
    "removebraces": r'REPLACE({}, "\\(.*\\)", "")',
    "regularalphabet": 'REPLACE({}, "[^A-Za-z0-9 ]", "")',
}
_NUMBER_CLEANERS = {"number": "{}", "celsius": "(({} - 32) * 5 / 9)", "fahrenheit": "({} * 9 / 5 + 32)"}


@dataclass(frozen=True)
class Value:
    """What a name in the metric stands for: an expression with a slot for each of its properties."""

    properties: tuple[str, ...]
    template: str = _SLOT
    numeric: bool = False
    fallible: bool = False
    """The expression has no value for some texts."""

    @property
    def text(self) -> str:
        return f"STR({self.template})" if self.numeric else self.template

    def expression(self, texts: list[str], *, as_text: bool) -> str:
        first, *rest = (self.text if as_text else self.template).split(_SLOT)
        return first + "".join(text + piece for text, piece in zip(texts, rest, strict=True))


def read_property(line: str, note: Note) -> tuple[str, Value]:
    """The name and value of `p AS f->g(a, b) RENAME n`."""
    line, name = _renamed(line)
    path, *chain = re.split(r"\s+AS\s+", line, maxsplit=1)
    return name or path, _cleaned(Value((path,)), chain[0].split("->") if chain else [], note)


def read_function(line: str, lookup: Callable[[str], Value], note: Note) -> dict[str, Value]:
    """The values that `concat(a, b, glue=" ") RENAME n`, `split(...)` or `toWktPoint(...)` defines."""
    line, renamed = _renamed(line)
    first, *chain = line.split("->")
    function, inside = _call(first)
    if not renamed:
        raise SparqlinkError("it needs RENAME and a name for its result")
    names = [name.strip() for name in renamed.split(",")]
    inside, *keyword = re.split(r",\s*(?:glue|splitChar)\s*=", inside, maxsplit=1)
    mark = re.sub(r'^\s*"(.*)"\s*$', r"\1", keyword[0]) if keyword else ""
    inputs = [lookup(name.strip()) for name in inside.split(",")]
    match function, inputs, names:
        case "concat", _, [_]:
            values = [_joined(inputs, f", {_quoted(mark)}, " if mark else ", ", "CONCAT({})")]
        case "towktpoint", [latitude, longitude], [_]:
            values = [_joined([longitude, latitude], ', " ", ', 'CONCAT("POINT(", {}, ")")')]
        case "split", [whole], _ if mark:
            values = [_piece(whole, mark, at, last=at == len(names) - 1) for at in range(len(names))]
        case _, [single], [_] if function != "split":
            values = [_cleaned(single, [function], note)]
        case _:
            known = 'concat(a, b, glue=" "), split(a, splitChar=",") and toWktPoint(latitude, longitude)'
            raise SparqlinkError(f"the functions that can be translated are {known}")
    return {name: _cleaned(value, chain, note) for name, value in zip(names, values, strict=True)}


def _renamed(line: str) -> tuple[str, str | None]:
    line, *name = re.split(r"\s+RENAME\s+", line, maxsplit=1)
    return line, name[0] if name else None


def _call(text: str) -> tuple[str, str]:
    if not (found := _CALL.fullmatch(text.strip())):
        raise SparqlinkError(f"expected a function, but found {text.strip()!r}")
    return found[1].lower(), found[2] or ""


def _cleaned(value: Value, chain: list[str], note: Note) -> Value:
    for name, inside in map(_call, chain):
        if name in _NUMBER_CLEANERS:
            number = value.template if value.numeric else f"link:number({value.template})"
            value = Value(value.properties, _NUMBER_CLEANERS[name].format(number), numeric=True, fallible=True)
        elif name in _TEXT_CLEANERS:
            value = replace(value, template=_TEXT_CLEANERS[name].format(value.text), numeric=False)
        elif name in ("replace", "regexreplace") and inside:
            old, comma, new = inside.rpartition(",")
            old, new = (old, new) if comma and old else (inside, "")
            pattern, new = translate(_escaped(old) if name == "replace" else old, new, note)
            value = replace(value, template=f"REPLACE({value.text}, {_quoted(pattern)}, {_quoted(new)})", numeric=False)
        else:
            known = ", ".join([*_TEXT_CLEANERS, *_NUMBER_CLEANERS, "replace(a,b)", "regexreplace(a,b)"])
            raise SparqlinkError(f"the function {name} has no counterpart; those that have one are {known}")
    return value


def _joined(inputs: list[Value], between: str, around: str) -> Value:
    properties = tuple(path for value in inputs for path in value.properties)
    template = around.format(between.join(value.text for value in inputs))
    return Value(properties, template, fallible=any(value.fallible for value in inputs))


def _piece(whole: Value, mark: str, position: int, *, last: bool) -> Value:
    """The last piece takes the rest of the text. A piece that is not there is empty."""
    rest = whole.text
    for _ in range(position):
        rest = f"STRAFTER({rest}, {_quoted(mark)})"
    template = rest if last else f"STRBEFORE(CONCAT({rest}, {_quoted(mark)}), {_quoted(mark)})"
    return replace(whole, template=template, numeric=False)


def _quoted(text: str) -> str:
    return str(ox.Literal(text))


def _escaped(text: str) -> str:
    return re.sub(r"[\\.?*+{}()\[\]|^$]", r"\\\g<0>", text)
