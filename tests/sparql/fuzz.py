"""Fuzz the parser with atheris: `python -m tests.sparql.fuzz [libFuzzer's flags] [CORPUS]`.

Any text must give a SparqlinkError, or a tree that is the same text again. No text may crash Oxigraph.
"""

import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["sparqlink.sparql"]):
    from sparqlink import SparqlinkError
    from sparqlink.sparql.outline import is_update, outline
    from sparqlink.sparql.request import check_syntax, read_request
    from tests.sparql.generator import Queries


def check(data):
    text = data.decode(errors="surrogateescape")
    with suppress(SparqlinkError):
        request = read_request(text, update=is_update(text))
        assert str(request.tree) == text
        outline(text, update=is_update(text))
        check_syntax(request, {})


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as seeds:
        for seed in range(100):
            Path(seeds, str(seed)).write_text(Queries(seed).request()[0], encoding="utf-8")
        atheris.Setup([sys.argv[0], seeds, *sys.argv[1:]], check)
        atheris.Fuzz()
