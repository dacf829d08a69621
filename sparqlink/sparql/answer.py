"""From a request to its answer: plan it, run the plans, and say what is left for Oxigraph to do."""

from functools import cache
from typing import Any

import pyoxigraph as ox

from sparqlink.errors import LimitError, SparqlinkError
from sparqlink.execute.executor import Executor
from sparqlink.execute.limits import CommonValueError, TooManyPairsError
from sparqlink.execute.oxigraph import BLANK, InvalidTermError, TooManyValuesError, parse_term
from sparqlink.execute.plan.explain import Explanation, print_plan
from sparqlink.execute.plan.operators import Operator, Plan
from sparqlink.execute.rows import Rows
from sparqlink.execute.scans import subjects_column
from sparqlink.indexes.choice import INDEX_NAMES
from sparqlink.measures.functions import link_functions
from sparqlink.measures.geosparql import geo_functions
from sparqlink.prefixes import PREFIXES
from sparqlink.sparql.planning.planner import plan_request
from sparqlink.sparql.syntax.footprint import DATASET_OPTIONS
from sparqlink.sparql.syntax.geosparql import with_crs84
from sparqlink.sparql.syntax.tree import Node
from sparqlink.sparql.work import Remainder, Work
from sparqlink.storage.kept import KeptTables
from sparqlink.storage.store import Store

_TOO_LARGE = TooManyValuesError, TooManyPairsError


@cache
def _functions() -> dict[ox.NamedNode, Any]:
    return {**link_functions(None), **geo_functions(), BLANK: parse_term}


def answer(work: Work, store: Store, kept: KeptTables) -> Rows | Remainder:
    """The rows themselves, if Oxigraph has nothing left to do."""
    request, options, execution, explanation, only = work
    if execution.index is not None and execution.index not in INDEX_NAMES:
        raise SparqlinkError(f"there is no index {execution.index!r}: choose one of {', '.join(INDEX_NAMES)}")
    own = options.get("custom_functions")
    functions = _functions()
    if own:  # a caller's function may replace one of GeoSPARQL's, but no `link:` function
        functions = {**own, **functions, **{name: own[name] for name in own if name.value.startswith(PREFIXES["geof"])}}
    options = {**options, "custom_functions": functions}
    plans = plan_request(request, options, execution.max_pairs)
    for warning in (*request.warnings, *(warning for plan in plans.values() for warning in plan.warnings)):
        execution.warn(warning)
    corpora = tuple(corpus for plan in plans.values() for corpus in plan.corpora)
    texts: dict[Node, str] = {}
    for operation, plan in plans.items():
        executor = Executor(plan, corpora, store, kept, options, execution, request.arguments, explanation)
        executor.only, options = only and (only[0], subjects_column(only[1])), executor.options
        try:
            found = _run(executor, plan, explanation)
        except CommonValueError:
            raise
        except (LimitError, InvalidTermError) as error:
            # Oxigraph can compare pair by pair what is too large to hold or hand over, if no index was of help anyway.
            if not (plan.optional or (isinstance(error, _TOO_LARGE) and executor.could_be_left_to_oxigraph)):
                raise
            found = None
        if executor.found_empty_side and not options.keys() & DATASET_OPTIONS:
            from sparqlink.sparql.absences import absences

            for cause in absences(request, store):
                execution.warn(cause)
        if isinstance(found, Rows):
            return found
        texts.update({} if found is None else {operation: found})
    if not texts:
        return Remainder(request.for_oxigraph, options)
    text = "".join(
        part if isinstance(part, str) else texts.get(part) or str(with_crs84(part)) for part in request.tree.parts
    )
    if request.tree.first("query") and not (plan.calls_functions or BLANK.value in text):
        options = {**options, "custom_functions": None}  # so that its results need no guard against interrupts
    return Remainder(text, options)


def executor_of(work: Work, store: Store, kept: KeptTables) -> Executor:
    """For a query without options, of which the caller wants to run only some parts."""
    options = {**work.options, "custom_functions": _functions()}
    (plan,) = plan_request(work.request, options, work.execution.max_pairs).values()
    return Executor(plan, plan.corpora, store, kept, options, work.execution, work.request.arguments)


def _run(executor: Executor, plan: Plan, explanation: Explanation | None) -> Rows | str | None:
    if explanation and plan.result is not None:
        explanation.plans.append(executor.rowwise.bind(print_plan(plan)))
    executor.check_unindexed()
    if explanation and explanation.dry:
        executor.describe()
        return None
    if isinstance(plan.result, Operator):
        return executor.rows(plan.result)
    return None if plan.result is None else executor.spell(plan.result)
