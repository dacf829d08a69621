"""Everything in surface.txt is a promise to users: a line may be added there, but never changed or removed.

`python -m tests.test_surface > tests/surface.txt` writes it anew, and each release leaves a copy as
surface-VERSION.txt. The stored format is pinned by fixtures/format-1.
"""

import argparse
import dataclasses
import inspect
from importlib import import_module
from pathlib import Path

import pytest

import sparqlink
from sparqlink import errors
from sparqlink.cli import COMMANDS
from sparqlink.execute.call import Pairs, Stats
from sparqlink.formats.notes import LoadReport
from sparqlink.formats.options import ReadOptions
from sparqlink.formats.remote.endpoint import Endpoint
from sparqlink.indexes.choice import INDEX_NAMES
from sparqlink.jobs.deciding import Effect
from sparqlink.jobs.graphs.decisions import Decision
from sparqlink.jobs.graphs.feed import LinkChanges
from sparqlink.jobs.graphs.provenance import RunReport
from sparqlink.jobs.listings import Review, Status
from sparqlink.jobs.scheduling.scheduler import Scheduler
from sparqlink.jobs.why import Part, Why
from sparqlink.learning import Evaluation, Learned
from sparqlink.prefixes import spell_iri
from sparqlink.server.app import ROUTES

ATTRIBUTES = {
    Evaluation: "best curve f1 plot to_json",
    Learned: "expected graph graphs job save source_graph target_graph",
    Pairs: "to_frame",
    Scheduler: "run_now start status stop wait",
    Stats: "reduction_ratio",
}
"""What users may rely on beside the fields of results. The rest of these classes is private."""
PRIVATE_PATHS = ("/workbench/", "/commands", "/reconcile/")
"""The manual shows none of these. Clients of /reconcile learn the paths below it from its manifest."""


def parameters(function):
    """A line for each, with its place if it can be given by position, so that a new one adds a line."""
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        position = f" at {place}" if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else ""
        yield f"{'**' * (parameter.kind is parameter.VAR_KEYWORD)}{parameter.name}{default}{position}"


def is_exception(kind):
    return isinstance(kind, type) and issubclass(kind, Exception)


def python():
    yield from (f"sparqlink.{name}" for name in sparqlink.__all__)
    yield from (f"sparqlink.errors.{name}" for name, kind in vars(errors).items() if is_exception(kind))
    methods = [getattr(sparqlink.LinkStore, name) for name in vars(sparqlink.LinkStore) if not name.startswith("_")]
    functions = [
        sparqlink.join,
        sparqlink.nearest,
        sparqlink.learn,
        sparqlink.query_rdflib,
        sparqlink.LinkStore,
        sparqlink.Job,
    ]
    for function in [*functions, sparqlink.Job.from_file, *methods]:
        yield from (f"{function.__qualname__}({parameter})" for parameter in parameters(function))
    for result in (LoadReport, Pairs, Stats, RunReport, Status, Decision, Effect, Evaluation, LinkChanges, Why, Part):
        yield from (f"{result.__name__}.{field.name}" for field in dataclasses.fields(result) if field.name[0] != "_")
    yield from (f"Review.{name}" for name in Review._fields)
    for kind, names in ATTRIBUTES.items():
        known = {*dir(kind), *getattr(kind, "__dataclass_fields__", ())}
        yield from (f"{kind.__name__}.{name}" for name in names.split() if name in known)


def commands():
    for name in COMMANDS:
        parser = argparse.ArgumentParser(add_help=False)
        import_module(f"sparqlink.cli.{name.replace('-', '_')}").configure(parser)
        yield from (
            f"sparqlink {name} {flag}" for a in parser._actions for flag in a.option_strings or [a.metavar or a.dest]
        )


def surface():
    yield from python()
    yield from commands()
    yield from (spell_iri(function.value) for function in sparqlink.custom_functions())
    yield from (f"prefix {prefix}: {iri}" for prefix, iri in sparqlink.PREFIXES.items())
    yield from ("GET /health", "GET /metrics")
    yield from (f"index {name}" for name in INDEX_NAMES)
    keys = [field.name for kind in (ReadOptions, Endpoint) for field in dataclasses.fields(kind)]
    yield from (f"input key {key}" for key in ("graph", "file", "endpoint", *keys) if key != "url")
    public = [(path, methods) for path, methods, _ in ROUTES if not path.startswith(PRIVATE_PATHS)]
    yield from (f"{method} {path}" for path, methods in public for method in methods.split())


def test_the_public_surface_is_the_promised_one():
    assert sorted(set(surface())) == Path(__file__).with_name("surface.txt").read_text(encoding="utf-8").splitlines()


@pytest.mark.parametrize("release", sorted(Path(__file__).parent.glob("surface-*.txt")), ids=lambda file: file.stem)
def test_all_that_a_release_promised_is_still_there(release):
    now = {each for line in surface() for each in (line, line.replace("=None at", " at"))}  # it may become optional
    assert set(release.read_text(encoding="utf-8").splitlines()) - now == set()


if __name__ == "__main__":
    print(*sorted(set(surface())), sep="\n")
