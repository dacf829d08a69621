"""What the learner hands back, and the job file that says it."""

import os
import textwrap
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sparqlink.errors import counted
from sparqlink.formats.atomic import replace_atomically
from sparqlink.formats.truth import Link
from sparqlink.jobs.inputs.declaration import Input
from sparqlink.jobs.job import Job
from sparqlink.jobs.jobfile import path_from
from sparqlink.learning.candidates import Candidates
from sparqlink.learning.descriptions import one_line, printable
from sparqlink.learning.expectation import Expectation
from sparqlink.learning.matching import ClassPair
from sparqlink.learning.profiles import Profile
from sparqlink.learning.query import write_job
from sparqlink.learning.rule import Rule
from sparqlink.learning.search import Choice
from sparqlink.measures.arrays import Floats, Mask
from sparqlink.measures.cleaners import local_name

_CARDINALITIES = {
    "one-to-one": "Each source and each target keeps its best partner only.",
    "one-to-many": "A source may have several targets; each target keeps its best source only.",
    "many-to-one": "A target may have several sources; each source keeps its best target only.",
    "many-to-many": "Every pair that reaches the threshold is linked.",
}
_NOTES = {
    "COALESCE(IF(": "Each term is evidence for a link or against it, in bits. The score is a share of the most.",
    "COALESCE(": "COALESCE says what a comparison counts when a value is missing.",
    "NOT IN (": "NOT IN lists the placeholders, which count as missing.",
    ", IF(?s_": "IN lists common values, on which agreement counts less.",
    "GROUP_CONCAT(": "GROUP_CONCAT joins a record's values into one text, so it does not matter where each stands.",
    "link:tfidf(": "link:tfidf counts rare words, or pieces of words, more than common ones.",
    '"(^| )[^0-9]*': "REPLACE with [^0-9] keeps only the words that hold a digit, such as model numbers.",
    '"^[^a-z1-9]+': "REPLACE with [^a-z1-9] drops leading zeros, which a code loses when it is read as a number.",
    "link:neighbours(": "link:neighbours reads the links of the last round, so links spread along the relations.",
    "MINUS { GRAPH": "MINUS with GRAPH leaves out the resources that have the same IRI in both graphs.",
}
"""What a query's comment says, by the piece of it that calls for that."""
_CROWDED = 20
"""With more links than this for each record, they look like categories."""
_EXAMPLES, _SHOWN_VALUES = 3, 8
_HOW_TO_CHECK = (
    "To check the rule and improve it, learn again with --ask (in Python, ask=) and answer some questions. "
    "To steer it, name columns and their kinds with --on, or leave some out with --ignore."
)


class Example(NamedTuple):
    """A link, with each record's values in one line."""

    score: float
    source: str
    target: str


class Evidence(NamedTuple):
    """What a column was taken for, and the bits that it counts if two records agree in it and if they differ."""

    name: str
    kind: str
    agreeing: float
    differing: float


@dataclass(frozen=True)
class Learned:
    rule: Rule
    graph: str
    classes: ClassPair = field(repr=False)
    fields: tuple[Evidence, ...]
    links: int
    """About how many links the job writes, as the learner's sample shows."""
    nothing_found: bool = False
    """Whether the data seems to hold no links. The job then links only records that have the same values."""
    strongest: tuple[Example, ...] = field(default=(), repr=False)
    weakest: tuple[Example, ...] = field(default=(), repr=False)
    expected: Expectation = field(default_factory=Expectation)
    basis: str = ""
    """What it was learned from, in words."""
    answers: dict[Link, bool | None] = field(default_factory=dict, repr=False)
    inputs: tuple[Input, ...] = ()

    @property
    def job(self) -> Job:
        return write_job(self.rule, self.graph, self.inputs)

    @property
    def source_graph(self) -> str:
        return self.rule.source_graph

    @property
    def target_graph(self) -> str:
        return self.rule.target_graph

    @property
    def graphs(self) -> list[str]:
        """The graphs that the job reads, in the order of the data that it was learned from."""
        return [graph for graph, _ in self.rule.several] or [*dict.fromkeys((self.source_graph, self.target_graph))]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the commented job, with its inputs relative to the file."""
        folder = Path(path).resolve().parent
        inputs = [replace(each, file=path_from(folder, Path(str(each.file)))) for each in self.inputs]
        text = replace(self, inputs=tuple(inputs)).text()
        with replace_atomically(path) as file:
            file.write(text.encode())

    def text(self) -> str:
        """Give the job file, with its comments."""
        return commented(self.rule, self.job, f"{self.summary()}\n\n{self.table()}")

    def __str__(self) -> str:
        source, target = (
            f"{len(side.resources):,} {'resources' if side.type is None else f'of the class {local_name(side.type)}'}"
            for side in (self.classes.source, self.classes.target)
        )
        lines = [
            f"Compared {source} with {'each other' if self.classes.same else target}.",
            self.table(),
            self.summary(),
        ]
        for heading, shown in (("Strong links", self.strongest), ("The most doubtful links", self.weakest)):
            lines += [f"{heading}:"] if shown else []
            lines += [f"  {each.score:.2f}  {each.source}\n        {each.target}" for each in shown]
        return "\n".join(lines + [_wrapped(_HOW_TO_CHECK)] * (self.expected.precision is None))

    def table(self) -> str:
        """List each column with its kind and its weights."""
        names = [printable(each.name) for each in self.fields]
        width = max(map(len, ["Column", *names]))
        lines = [f"{'Column':{width}}  {'Taken for':12}  Weight in bits if the same, and if different"]
        for name, (_, kind, agreeing, differing) in zip(names, self.fields, strict=True):
            lines.append(
                f"{name:{width}}  {kind:12}  {f'{agreeing:+5.1f} {differing:+5.1f}' if agreeing else 'not used'}"
            )
        return "\n".join(lines)

    def summary(self) -> str:
        outcome = f"The job writes about {counted(self.links, 'link')}."
        if self.rule.neighbours is not None:
            outcome = f"The job starts from about {self.links:,} links, and follows the relations from those."
        elif self.nothing_found:
            sought = "duplicates" if self.classes.same else "links"
            verdict = f"There seems to be nothing to find: no pairs stand out as {sought}"
            outcome = f"{verdict}. So the job links only records that have the same values, if there are any."
        elif self.links > _CROWDED * max(len(self.classes.source.resources), len(self.classes.target.resources)):
            outcome += " That is many for each record, so check that it links the same thing and not the same kind."
        return "\n".join(map(_wrapped, [f"Learned {self.basis}.", outcome, self.expected.explanation()]))


def describe_fields(candidates: Candidates, choice: Choice) -> tuple[Evidence, ...]:
    """Describe the fields, the weightiest first, and then the source's columns that are in none."""
    found, compared = [], {path for each in candidates.classes.properties for path in each.source.paths}
    for each, ways in candidates.fields.items():
        terms = [choice.comparisons[at] for at in ways if at in choice.comparisons]
        weights = sum(term.weight for term in terms), sum(term.weight * term.low for term in terms)
        found += [Evidence(each.name, each.kind, *weights)] if terms or not each.is_record else []
    rest = [each for each in candidates.classes.source.properties if compared.isdisjoint(each.paths)]
    found += [Evidence(each.name, each.kind, 0.0, 0.0) for each in rest if len(each.paths[0]) == 1]
    found = [each._replace(kind=each.kind.replace("coordinates", "place")) for each in found]
    return tuple(sorted(found, key=lambda each: -each.agreeing))


def examples(candidates: Candidates, scores: Floats, links: Mask) -> tuple[tuple[Example, ...], tuple[Example, ...]]:
    """Give some links from the stronger half, and the weakest."""

    def values(side: Profile, row: int) -> str:
        cells = [(each.name, " | ".join(cell)) for each in side.properties if (cell := each.cell(row))]
        return one_line(dict(cells[:_SHOWN_VALUES]))

    def example(at: int) -> Example:
        source, target = candidates.classes.source, candidates.classes.target
        return Example(float(scores[at]), values(source, candidates.left[at]), values(target, candidates.right[at]))

    rows = np.flatnonzero(links)
    strong, weak = np.array_split(rows[np.argsort(-scores[rows], kind="stable")], 2)
    return tuple(map(example, strong[:: 1 + len(strong) // _EXAMPLES])), tuple(map(example, weak[-_EXAMPLES:]))


def commented(rule: Rule, job: Job, heading: str = "") -> str:
    """Give the text of the rule's job file."""
    query = (
        "The best score is 1. Raise the threshold in the last FILTER for fewer false links, lower it for fewer missed."
    )
    query += "".join(f"\n{note}" for piece, note in _NOTES.items() if piece in job.query)
    if rule.blocks:
        query += (
            "\nThe FILTER before the score passes only pairs that have something in common, which keeps the job fast."
        )
    accept = f"To send the weaker links to review, set accept = {(1 + 4 * rule.threshold) / 5:.2f}, say."
    comments = {"": heading, "accept": accept, "cardinality": _CARDINALITIES[rule.cardinality], "query": query}
    if job.margin is not None:
        comments["margin"] = "A pair whose rival scores within this much waits for review."
    if job.clusters:
        comments["clusters"] = (
            "Duplicates are also grouped, one entity for each thing. A stray link does not join two groups."
        )
    if job.duplicate_free:
        comments["duplicate_free"] = (
            "These sources seem to hold no duplicates, so an entity has at most one record of each."
        )
    return job.to_toml(comments)


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 110)
