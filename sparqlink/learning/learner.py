"""Learn a job from data: match the properties, find candidates, judge them, and weigh the evidence of each field."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from sparqlink.errors import SparqlinkError
from sparqlink.execute.progress import terminal_progress
from sparqlink.execution import Execution
from sparqlink.formats.containers import plain_name
from sparqlink.formats.loading import load
from sparqlink.formats.names import named_node
from sparqlink.formats.options import ReadOptions
from sparqlink.jobs.inputs.declaration import Input
from sparqlink.learning.answers import Ask, keeping
from sparqlink.learning.blocking import choose_blocks
from sparqlink.learning.candidates import Candidates, ends_of, find_candidates
from sparqlink.learning.estimates import estimate
from sparqlink.learning.expectation import Expectation
from sparqlink.learning.labelling import Known, numbered, pair_up
from sparqlink.learning.learned import Learned, describe_fields, examples
from sparqlink.learning.profiles import Contents
from sparqlink.learning.questions import Interview, Sample, claimed
from sparqlink.learning.relations import learn_from_names, links_of, names_come_first, with_relations
from sparqlink.learning.rule import Rule, check_cardinality
from sparqlink.learning.scope import Scope
from sparqlink.learning.search import choose_rule
from sparqlink.learning.sources import namespaces
from sparqlink.learning.steering import Columns, Steering
from sparqlink.learning.teaching import Draft, with_listed
from sparqlink.measures.cleaners import local_name
from sparqlink.sparql.engine import Engine

QUESTIONS = 50


def learn(
    source: Any,
    target: Any = None,
    truth: Any = None,
    *,
    on: Columns = None,
    ignore: Columns = None,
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
    """Learn a job that links two files, data frames or rdflib graphs. Given one, or a list, it finds their entities.

    `on` names the only columns to compare, each as `COLUMN[=OTHER][:KIND]`, and `ignore` those to leave out. `truth`
    lists some true links, and perhaps false ones. `graph` names the job's link graph. `ask(source, target)` is called
    with two IRIs, at most `questions` times, and returns True, False, or None for "cannot tell"; it raises EOFError to
    end the questions. The file `answers` keeps them for the next time. The rest is found from the data unless given.
    """
    engine, pooled = Engine(), isinstance(source, list | tuple) and target is None
    sides = source if pooled else [source] if target is None else [source, target]
    graphs, inputs = load_sides(engine, sides, read_options)
    settings: dict[str, Any] = {"on": on, "ignore": ignore, "graph": graph, "cardinality": cardinality, "seed": seed}
    settings |= {"source_class": source_class, "target_class": target_class, "truth_columns": truth_columns}
    settings |= {"ask": ask, "questions": questions, "answers": answers, **read_options}
    first, last = (graphs, None) if pooled else (graphs[0], None if target is None else graphs[1])
    return replace(learn_from_store(engine, first, last, truth, **settings), inputs=inputs)


def load_sides(engine: Engine, sides: Sequence[Any], options: dict[str, Any]) -> tuple[list[str], tuple[Input, ...]]:
    """Load each side into a graph named after its file. Give the graphs, and the inputs that would fill them."""
    graphs = graphs_for(sides)
    for graph, side in dict(zip(graphs, sides, strict=True)).items():
        load(engine, side, graph, **options)
    return graphs, inputs_for(sides, graphs, options)


def graphs_for(sides: Sequence[Any]) -> list[str]:
    """Name a graph for each side, after its file or its role. A side that is given twice has one graph."""
    roles = ["source", "target"] if len(sides) <= 2 else [f"source{at}" for at in range(1, len(sides) + 1)]
    keys = [Path(side).resolve() if isinstance(side, str | os.PathLike) else id(side) for side in sides]
    known: dict[object, str] = {}
    for side, key, role in zip(sides, keys, roles, strict=False):
        stem = quote(plain_name(side).stem, safe="", errors="replace") if isinstance(key, Path) else role
        names = (f"urn:data:{stem}{f'-{number}' * (number > 1)}" for number in range(1, len(sides) + 1))
        known[key] = known.get(key) or next(each for each in names if each not in known.values())
    return [known[key] for key in keys]


def inputs_for(sides: Sequence[Any], graphs: Sequence[str], options: dict[str, Any]) -> tuple[Input, ...]:
    """Give the inputs with which a job would fill the graphs of those sides that are files."""
    files = {graph: side for graph, side in zip(graphs, sides, strict=True) if isinstance(side, str | os.PathLike)}
    return tuple(Input(graph, str(Path(file).resolve()), options=options) for graph, file in files.items())


def learn_from_store(
    engine: Engine,
    source: str | Sequence[str],
    target: str | None = None,
    truth: Any = None,
    *,
    on: Columns = None,
    ignore: Columns = None,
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
    relations: bool = True,
    **read_options: Any,
) -> Learned:
    """Do as `learn` does, for graphs of a store. The decisions made on the link graph `graph` serve as labels too.

    `execution` hears of the progress and can stop it. The store is not locked while a question is open. Without
    `relations`, the job never follows relations in rounds, so that its `rule` says all of it.
    """
    pooled = isinstance(source, list | tuple)
    if pooled and (target is not None or not source):
        raise SparqlinkError("give a list of one or more sources and no target, or one source and one target")
    given: Any = source if pooled else [source, target or source]
    graphs = list(dict.fromkeys(named_node(each, "a graph to link").value for each in given))
    labelled = graphs if pooled or target is None else [graphs[0], graphs[-1]]
    graph = named_node(graph or f"urn:links:{'-'.join(map(_label, labelled))}", "the graph").value
    check_cardinality(cardinality or "one-to-one")
    for name, number in (("the seed", seed), ("the number of questions", questions)):
        if not isinstance(number, int) or number < 0:
            raise SparqlinkError(f"{name} is a whole number of 0 or more, not {number!r}")
    if not (ask is None or callable(ask)):
        raise SparqlinkError(f"ask is a function of two IRIs that returns True, False or None, not {ask!r}")
    ReadOptions.from_keywords(read_options)
    execution, random = execution or engine.execution(), np.random.default_rng(seed)
    answers = None if answers is None else Path(answers)

    with terminal_progress(execution):
        with engine.reading(execution):
            contents = [Contents(engine, each, execution, bare=True) for each in graphs]
        steering = Steering(contents, on, ignore, pooled=pooled and len(graphs) > 1)
        known = Known.read(engine, graph, steering, truth, answers, options=read_options, columns=truth_columns)
        ask = keeping(ask, answers) if ask and answers else ask
        steered = on or ignore or source_class or target_class or cardinality not in (None, "one-to-one")
        relations = relations and len(graphs) == 2 and not (pooled or steered)
        by_names = partial(learn_from_names, engine, contents, known, graph, execution)
        learned = by_names() if relations and names_come_first(contents) else None
        if learned is None:
            scope, classes, labels = pair_up(steering, (source_class, target_class), known, execution)
            candidates = find_candidates(classes, labels.pairs, random, execution)
            execution.advance("judging the pairs", 0, 2)
            found = estimate(candidates, cardinality)
            execution.advance("judging the pairs", 1, 2)
            draft = Draft(found, choose_rule(candidates, found, cardinality))
            draft, held_out, recalled = with_listed(candidates, draft, labels.marks(candidates).listed, cardinality)
            learned = replace(_learned(scope, candidates, draft, graph), expected=Expectation(held_out, recalled))
            if relations:
                learned = (
                    (by_names() or learned) if learned.nothing_found else with_relations(engine, learned, execution)
                )
        if learned.rule.neighbours:
            labels = known.labels(learned.classes.source, learned.classes.target)

    # Kept answers must lead to another sample, since this rule will have learned from the last one.
    random, sample = np.random.default_rng([seed, len(labels.answers)]), Sample()
    interview = Interview(ask, questions, learned.classes, labels, execution)
    if learned.rule.neighbours and ask:  # only a run shows which links such a job makes
        links = numbered(links_of(engine, learned.job, execution), learned.classes.source, learned.classes.target)
        sample = interview.check(ends_of(links), np.ones(len(links)), random)
    elif not learned.rule.neighbours and (ask or labels.answers or labels.rejected):
        taught = interview.improve(candidates, draft, cardinality, random)
        sample = interview.check(candidates.ends, taught.estimate.counts * claimed(candidates, taught.choice), random)
        learned = learned if taught is draft else _learned(scope, candidates, taught, graph)
    expected = replace(learned.expected, sample=sample)
    return replace(learned, expected=expected, basis=f"{labels}, with seed {seed}", answers=interview.answers())


def _learned(scope: Scope, candidates: Candidates, draft: Draft, graph: str) -> Learned:
    counts, links = draft.estimate.counts, draft.choice.links
    rule, fields = _rule(scope, candidates, draft), describe_fields(candidates, draft.choice)
    expected = round(float(counts @ links) * candidates.scale(draft.estimate.end))
    shown = examples(candidates, draft.choice.scores, links & (counts > 0))
    return Learned(rule, graph, candidates.classes, fields, expected, draft.estimate.nothing, *shown)


def _rule(scope: Scope, candidates: Candidates, draft: Draft) -> Rule:
    choice, sources = draft.choice, scope.several or (scope.source, scope.target)
    placeholders = {
        (each.contents.graph, predicate, tuple(sorted(texts)))
        for each in sources
        for predicate, texts in each.contents.placeholders.items()
        if texts
    }
    return Rule(
        scope.source.contents.graph,
        scope.target.contents.graph,
        tuple(sorted(choice.comparisons.values(), key=lambda each: -each.weight)),
        choice.threshold,
        choice.cardinality,
        scope.source.type,
        scope.target.type,
        excluded=scope.excluded,
        unshared=scope.unshared,
        margin=choice.margin,
        clusters=candidates.classes.same and "strong",
        blocks=choose_blocks(candidates, choice, draft.estimate.counts),
        placeholders=tuple(sorted(placeholders)),
        several=tuple((each.contents.graph, each.type) for each in scope.several),
        duplicate_free=namespaces(scope.several, choice.duplicate_free)[:63],
    )


def _label(graph: str) -> str:
    return quote("-".join(local_name(graph).split()))
