"""The learner's questions on a terminal."""

import shutil
import sys
import textwrap

from sparqlink.learning.descriptions import printable, values_of
from sparqlink.sparql.engine import Engine

_ANSWERS = {"y": True, "yes": True, "n": False, "no": False, "u": None, "unsure": None}
_PROPERTIES, _LINES, _NAME = 16, 3, 24
"""At most so many of a record, of a value, and characters of a property's name."""


class Terminal:
    """Shows both records on the standard error, and reads the answer from the standard input."""

    def __init__(self, engine: Engine, questions: int) -> None:
        self.engine, self.questions, self.asked = engine, questions, 0

    def ask(self, source: str, target: str) -> bool | None:
        self.asked += 1
        with self.engine.reading() as store:
            records = {iri: values_of(store, iri, _PROPERTIES) for iri in (source, target)}
        indent = min(_NAME, max((len(name) for values in records.values() for name in values), default=0))
        width = max(30, shutil.get_terminal_size().columns - indent - 7)
        lines = ["", f"Question {self.asked} of at most {self.questions}"]
        for iri, values in records.items():
            lines.append(f"  {printable(iri)}")
            for name, value in values.items():
                wrapped = textwrap.wrap(printable(value), width, max_lines=_LINES, placeholder=" …")
                lines += [
                    f"    {'' if at else printable(name)[-indent:]:{indent}}  {part}" for at, part in enumerate(wrapped)
                ]
        print(*lines, sep="\n", file=sys.stderr)
        while (word := _prompt()) not in _ANSWERS:
            if word in ("f", "finish", "q", "quit"):
                print(file=sys.stderr)
                raise EOFError
        return _ANSWERS[word]


def _prompt() -> str:
    """Ctrl-C and the end of the input mean "finish"."""
    try:
        print("The same thing? (y)es, (n)o, (u)nsure, (f)inish: ", end="", file=sys.stderr, flush=True)
        return (sys.stdin.readline() or "f").strip().lower()
    except KeyboardInterrupt:
        return "f"
