"""Learn a job from two data sets: match their properties, find candidates, judge them, and search for a short rule."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from sparqlink.errors import SparqlinkError, counted
from sparqlink.execute.progress import terminal_progress
from sparqlink.execution import Execution
from sparqlink.formats.containers import plain_name
from sparqlink.formats.names import named_node
from sparqlink.formats.options import ReadOptions
from sparqlink.jobs.inputs.declaration import Input
from sparqlink.learning.answers import keeping, read_answers
from sparqlink.learning.candidates import Candidates, find_candidates
from sparqlink.learning.corrections import Corrections
from sparqlink.learning.descriptions import one_line, values_of
from sparqlink.learning.estimates import estimate
from sparqlink.learning.expectation import Expectation, hold_out
from sparqlink.learning.labelling import Labels, pair_up, resources_of, verdicts_on
from sparqlink.learning.learned import Example, Learned
from sparqlink.learning.matching import ClassPair
from sparqlink.learning.profiles import Contents
from sparqlink.learning.questions import Ask, Interview
from sparqlink.learning.rule import Rule, check_cardinality
from sparqlink.learning.scope import Scope
from sparqlink.learning.search import Choice, best_rule
from sparqlink.learning.trial import Trial, try_rule
from sparqlink.learning.truth import Truth, read_about
from sparqlink.measures.cleaners import local_name
from sparqlink.sparql.engine import Engine

QUESTIONS = 50
_UNFORESEEN = 0.02
"""The share of a trial's links that may be no candidates. Above it they are added, and the search is repeated."""
_EXAMPLES = 3


def learn(
    source: Any,
    target: Any,
    truth: Any = None,
    *,
    graph: str | None = None,
    cardinality: str | None = None,
    source_class: str | None = None,
    target_class: str | None = None,
    seed: int = 0,
    ask: Ask | None = None,
    questions: int = QUESTIONS,
    answers: str | os.PathLike[str] | None = None,
    truth_columns: dict[str, str] | None = None,
    **read_options: Any,
) -> Learned:
    """Learn a job that links two files, data frames or rdflib graphs; the same one twice finds its duplicates.

    `truth` lists some true links, and perhaps false ones. `graph` names the job's link graph. `ask(source, target)` is
    called with two IRIs, at most `questions` times, and returns True, False, or None for "cannot tell"; it raises
    EOFError to end the questions. The file `answers` keeps them for the next time. The rest is found from the data
    unless given.
    """
    engine = Engine()
    names, inputs = load_sides(engine, source, target, read_options)
    classes: dict[str, Any] = {"source_class": source_class, "target_class": target_class}
    settings = {"graph": graph, "cardinality": cardinality, "seed": seed, **classes, **read_options}
    settings["truth_columns"] = truth_columns
    learned = learn_from_store(engine, *names, truth, ask=ask, questions=questions, answers=answers, **settings)
    return replace(learned, inputs=inputs)


def load_sides(
    engine: Engine, source: Any, target: Any, options: dict[str, Any]
) -> tuple[tuple[str, str], tuple[Input, ...]]:
    """Load each side into a graph named after its file. Returns the graphs, and the inputs that would fill them."""
    files = [Path(side).resolve() if isinstance(side, str | os.PathLike) else None for side in (source, target)]
    stems = [
        quote(plain_name(side).stem, safe="", errors="replace") if file else role
        for side, file, role in zip((source, target), files, ("source", "target"), strict=True)
    ]
    if source is target or (files[0] and files[0] == files[1]):
        stems[1] = stems[0]
    elif stems[0] == stems[1]:
        stems[1] += "-2"
    graphs = f"urn:data:{stems[0]}", f"urn:data:{stems[1]}"
    sides = dict(zip(graphs, zip((source, target), files, strict=True), strict=True))
    for name, (side, _) in sides.items():
        engine.load(side, name, **options)
    return graphs, tuple(Input(name, str(file), options=options) for name, (_, file) in sides.items() if file)


def learn_from_store(
    engine: Engine,
    source: str,
    target: str,
    truth: Any = None,
    *,
    graph: str | None = None,
    cardinality: str | None = None,
    source_class: str | None = None,
    target_class: str | None = None,
    seed: int = 0,
    ask: Ask | None = None,
    questions: int = QUESTIONS,
    answers: str | os.PathLike[str] | None = None,
    truth_columns: dict[str, str] | None = None,
    execution: Execution | None = None,
    **read_options: Any,
) -> Learned:
    """As `learn`, for two graphs of a store. The decisions made on the link graph `graph` serve as labels too.

    `execution` hears of the progress and can stop it. The store is not locked while a question is open.
    """
    source, target = named_node(source, "the source graph").value, named_node(target, "the target graph").value
    graph = named_node(graph or f"urn:links:{_label(source)}-{_label(target)}", "the graph").value
    check_cardinality(cardinality or "one-to-one")
    for name, number in (("the seed", seed), ("the number of questions", questions)):
        if not isinstance(number, int) or number < 0:
            raise SparqlinkError(f"{name} is a whole number of 0 or more, not {number!r}")
    if not (ask is None or callable(ask)):
        raise SparqlinkError(f"ask is a function of two IRIs that returns True, False or None, not {ask!r}")
    ReadOptions.from_keywords(read_options)
    execution, random = execution or engine.execution(), np.random.default_rng(seed)
    kept = {} if answers is None else read_answers(Path(answers))
    ask = keeping(ask, Path(answers)) if ask and answers is not None else ask

    with terminal_progress(execution):
        with engine.reading(execution) as store:
            first = Contents(store, source, execution)
            contents = first, first if source == target else Contents(store, target, execution)
        listed = Truth([], [])
        if truth is not None:
            listed = read_about(
                truth, resources_of(contents), source == target, read_options, columns=truth_columns, shared=True
            )
        types = source_class, target_class
        scope, classes, labels = pair_up(contents, types, listed, verdicts_on(engine, graph), kept, execution)
        candidates = find_candidates(classes, labels.pairs, random, execution)
        corrections = _judge(candidates, labels, cardinality, execution)

    # Kept answers must lead to another sample: this rule will have learned from the last one.
    random = np.random.default_rng([seed, len(labels.answers)])
    interview = Interview(ask, questions, classes, labels, execution)
    interview.teach(candidates, corrections, random)

    with terminal_progress(execution):
        for again in (True, False):
            judged = corrections.corrected(labels.marks(candidates))
            rule = _rule(scope, candidates, best_rule(candidates, judged, cardinality, execution))
            trial = try_rule(engine, rule, graph, classes, execution)
            unforeseen = trial.unforeseen(candidates, judged)
            if not again or judged.nothing or len(unforeseen) <= _UNFORESEEN * judged.chance.sum():
                break
            candidates = candidates.including(unforeseen[:: 1 + len(unforeseen) // len(candidates)], execution)
            corrections = _judge(candidates, labels, cardinality, execution)
        held_out = hold_out(candidates, labels.marks(candidates), cardinality, random, execution)

    basis = _basis(labels, seed)
    expected = Expectation.checked(trial.promise(candidates, judged), *held_out, interview.check(trial.claimed, random))
    strongest, weakest = _examples(engine, classes, trial, execution)
    outcome = len(trial.links), trial.review, judged.nothing
    return Learned(trial.rule, graph, expected, classes, basis, (), *outcome, strongest, weakest, interview.answers())


def _judge(candidates: Candidates, labels: Labels, cardinality: str | None, execution: Execution) -> Corrections:
    return Corrections(candidates, estimate(candidates, labels.marks(candidates), cardinality, execution))


def _rule(scope: Scope, candidates: Candidates, choice: Choice) -> Rule:
    terms = sorted(choice.weights.items(), key=lambda term: (-term[1], term[0]))
    comparisons = tuple(replace(candidates.comparisons[column], weight=weight) for column, weight in terms)
    blocking = (
        None if choice.blocking is None else replace(candidates.comparisons[choice.blocking], optional=(False, False))
    )
    return Rule(
        scope.source.contents.graph,
        scope.target.contents.graph,
        comparisons,
        choice.threshold,
        choice.cardinality,
        scope.source.type,
        scope.target.type,
        choice.missing,
        scope.excluded,
        scope.unshared,
        choice.margin,
        blocking=blocking,
        floor=choice.floor,
    )


def _examples(
    engine: Engine, classes: ClassPair, trial: Trial, execution: Execution
) -> tuple[tuple[Example, ...], tuple[Example, ...]]:
    """Some links from the stronger half, and the weakest."""
    count = len(trial.links)
    strong = range(0, (count + 1) // 2, 1 + count // (2 * _EXAMPLES))
    with engine.reading(execution) as store:

        def example(at: int) -> Example:
            source, target = (one_line(values_of(store, iri)) for iri in classes.iris(trial.links[at]))
            return Example(float(trial.scores[at]), source, target)

        return tuple(map(example, strong)), tuple(map(example, range((count + 1) // 2, count)[-_EXAMPLES:]))


def _label(graph: str) -> str:
    return quote("-".join(local_name(graph).split()))


def _basis(labels: Labels, seed: int) -> str:
    counts = {"listed link": len(labels.listed), "rejected pair": len(labels.rejected), "answer": len(labels.answers)}
    given = [counted(count, noun) for noun, count in counts.items() if count]
    return f"{'from ' + ' and '.join(given) if given else 'without labels'}, with seed {seed}"
