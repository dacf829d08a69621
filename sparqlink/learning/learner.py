"""Learn a job from two data sets: match their properties, find candidates, judge them, and search for a short rule."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from sparqlink.engine import Engine
from sparqlink.errors import SparqlinkError
from sparqlink.formats import ReadOptions, load
from sparqlink.formats.containers import plain_name
from sparqlink.formats.names import named_node
from sparqlink.jobs import Input
from sparqlink.learning.beliefs import believe
from sparqlink.learning.candidates import Labels, find_candidates
from sparqlink.learning.expectation import expect
from sparqlink.learning.labelling import pair_up, resources_of, verdicts_on
from sparqlink.learning.learned import Learned
from sparqlink.learning.profiles import Contents
from sparqlink.learning.rule import Rule, check_cardinality
from sparqlink.learning.search import best_rule
from sparqlink.learning.truth import Truth, read_about
from sparqlink.measures.cleaners import local_name
from sparqlink.messages import counted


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
    **read_options: Any,
) -> Learned:
    """Learn a job that links two files, data frames or rdflib graphs; the same one twice finds its duplicates.

    `truth` lists some true links, and perhaps false ones. `graph` names the job's link graph. The rest is found from
    the data unless given.
    """
    engine = Engine()
    names, inputs = _load_sides(engine, source, target, read_options)
    classes: dict[str, Any] = {"source_class": source_class, "target_class": target_class}
    settings = {"graph": graph, "cardinality": cardinality, "seed": seed, **classes, **read_options}
    learned = learn_from_store(engine, *names, truth, **settings)
    return replace(learned, inputs=inputs)


def _load_sides(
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
    with engine.writing() as store:
        for name, (side, _) in sides.items():
            load(store, side, name, **options)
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
    **read_options: Any,
) -> Learned:
    """As `learn`, for two graphs of a store. The decisions made on the link graph `graph` serve as labels too."""
    source, target = named_node(source, "the source graph").value, named_node(target, "the target graph").value
    graph = named_node(graph or f"urn:links:{_label(source)}-{_label(target)}", "the graph").value
    check_cardinality(cardinality or "one-to-one")
    if not isinstance(seed, int) or seed < 0:
        raise SparqlinkError(f"the seed is a whole number of 0 or more, not {seed!r}")
    ReadOptions.from_keywords(read_options)
    with engine.reading() as store:
        first = Contents(store, source)
        contents = first, first if source == target else Contents(store, target)
    listed = Truth([], [])
    if truth is not None:
        listed = read_about(truth, resources_of(contents), source == target, read_options, shared=True)
    verdicts = verdicts_on(engine, graph)
    classes, true, false = pair_up(contents, (source_class, target_class), listed, verdicts)
    same = classes.source is classes.target
    random = np.random.default_rng(seed)
    if same:
        true, false = (pairs + [pair[::-1] for pair in pairs] for pairs in (true, false))
    candidates = find_candidates(classes, true + false, random)
    if not len(candidates.left):
        raise SparqlinkError(f"no resource of <{source}> is more like one of <{target}> than like the rest")
    labels = Labels(candidates.among(true), candidates.among(false))
    beliefs = believe(candidates, labels, cardinality or ("many-to-many" if same else None))
    choice = best_rule(candidates, beliefs)
    terms = sorted(choice.weights.items(), key=lambda term: (-term[1], term[0]))
    comparisons = tuple(replace(candidates.comparisons[column], weight=weight) for column, weight in terms)
    types = classes.source.type, classes.target.type
    rule = Rule(source, target, comparisons, choice.threshold, beliefs.cardinality, types[0], types[1], choice.missing)
    expected = expect(candidates, labels, beliefs, choice, random)
    return Learned(rule, graph, expected, classes, _basis(len(true) // (1 + same), len(false) // (1 + same), seed))


def _label(graph: str) -> str:
    return quote("-".join(local_name(graph).split()))


def _basis(true: int, false: int, seed: int) -> str:
    labels = [counted(count, noun) for count, noun in ((true, "listed link"), (false, "rejected pair")) if count]
    return f"{'from ' + ' and '.join(labels) if labels else 'without labels'}, with seed {seed}"
