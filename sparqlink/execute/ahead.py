"""Compiling ahead: while a command compiles one index of a plan, a second process compiles the plan's others.

The two share nothing but Numba's cache, which takes each kernel as it is finished. So the command never waits for
the helper, and compiles for itself whatever it does not find there.
"""

import os
import subprocess
import sys
from collections.abc import Collection
from contextlib import ExitStack, suppress

from sparqlink.execute.call import JoinCall
from sparqlink.execute.plan.operators import Plan, SimilarityJoin, walk
from sparqlink.execute.plan.rule import Atom, leaves
from sparqlink.indexes.choice import kernels_of
from sparqlink.indexes.steps import cores
from sparqlink.measures import MEASURES
from sparqlink.measures.strings import TextMeasure


def compile_ahead(plan: Plan, begun: Collection[str], ending: ExitStack) -> None:
    """Start the helper on the modules of kernels that the command has not `begun`. `ending` stops it."""
    tasks = {}
    for operator in walk(plan.result):
        if isinstance(operator, SimilarityJoin):
            ranked = list(leaves(operator.top.score)) if operator.top else []
            for kind, atoms in (("join", [*leaves(operator.rule), *ranked]), ("nearest", ranked)):
                for atom in (leaf for leaf in atoms if isinstance(leaf, Atom)):
                    if (module := kernels_of(atom.measure, nearest=kind == "nearest")) and module not in begun:
                        tasks[module] = f"{kind}:{atom.name}"
    if tasks and cores() > 1:
        # The command works from the front of the plan, so the helper starts at its end.
        command = [sys.executable, "-P", "-m", __name__, *reversed(tasks.values())]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        quiet = subprocess.DEVNULL
        with suppress(OSError):
            helper = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, env=environment)
            ending.enter_context(helper)
            ending.callback(helper.kill)


def _compile(kind: str, name: str) -> None:
    """Kernels have the same types on all data, so one pair compiles them."""
    name, values = (name, ["a b c"]) if isinstance(MEASURES[name], TextMeasure) else ("haversine", [(1.0, 2.0)])
    measure = MEASURES[name]
    threshold, k, index = (1, None, measure.indexes[0]) if kind == "join" else (None, 1, measure.nearest_indexes[0])
    JoinCall(name, threshold, k, measure.parameter(None), index, {}, 1, 1, self_join=False).pairs(values, values, None)


if __name__ == "__main__":
    for task in sys.argv[1:]:
        _compile(*task.split(":"))
