"""What the learner hands back, and the job file that says it."""

import os
import textwrap
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from sparqlink.errors import counted
from sparqlink.formats.atomic import replace_atomically
from sparqlink.jobs.inputs.declaration import Input
from sparqlink.jobs.job import Job
from sparqlink.jobs.jobfile import path_from
from sparqlink.learning.expectation import Expectation
from sparqlink.learning.matching import ClassPair
from sparqlink.learning.rule import Rule
from sparqlink.learning.truth import Link
from sparqlink.measures.cleaners import local_name

_CARDINALITIES = {
    "one-to-one": "Each source and each target keeps its best partner only.",
    "one-to-many": "A source may have several targets; each target keeps its best source only.",
    "many-to-one": "A target may have several sources; each source keeps its best target only.",
    "many-to-many": "Every pair that reaches the threshold is linked.",
}
_NOTES = {
    "COALESCE(": "COALESCE says what a comparison counts when a value is missing.",
    "GROUP_CONCAT(": "GROUP_CONCAT joins a record's values into one text, so it does not matter where each stands.",
    "link:tfidf(": "link:tfidf counts rare words, or pieces of words, more than common ones.",
    '"(^| )[^0-9]*': "REPLACE with [^0-9] keeps only the words that hold a digit, such as model numbers.",
    '"^[^a-z1-9]+': "REPLACE with [^a-z1-9] drops leading zeros, which a code loses when it is read as a number.",
    "MINUS { GRAPH": "MINUS with GRAPH leaves out the resources that have the same IRI in both graphs.",
}
"""What a query's comment says, by the piece of it that calls for that."""
_CROWDED = 20
"""Links for each record, above which they look like categories."""
_HOW_TO_CHECK = (
    "To check the rule and improve it, learn again with --ask (in Python, ask=) and answer some questions, "
    "or run the job and give `sparqlink evaluate` some known links."
)


class Example(NamedTuple):
    """A link, with each record's values in one line."""

    score: float
    source: str
    target: str


@dataclass(frozen=True)
class Learned:
    rule: Rule
    graph: str
    expected: Expectation
    classes: ClassPair
    basis: str
    """What it was learned from, in words."""
    inputs: tuple[Input, ...] = ()
    links: int = 0
    review: int = 0
    """The links, and the pairs for review, of a trial run of the job."""
    nothing_found: bool = False
    """Whether the data seems to hold no links. The job then links only records that have the same words."""
    strongest: tuple[Example, ...] = field(default=(), repr=False)
    weakest: tuple[Example, ...] = field(default=(), repr=False)
    answers: dict[Link, bool | None] = field(default_factory=dict, repr=False)

    @property
    def job(self) -> Job:
        return self.rule.job(self.graph, self.inputs)

    @property
    def source_graph(self) -> str:
        return self.rule.source_graph

    @property
    def target_graph(self) -> str:
        return self.rule.target_graph

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the commented job, with its inputs relative to the file."""
        folder = Path(path).resolve().parent
        inputs = [replace(each, file=path_from(folder, Path(str(each.file)))) for each in self.inputs]
        text = commented(self.rule, self.rule.job(self.graph, inputs), self.summary())
        with replace_atomically(path) as file:
            file.write(text.encode())

    def __str__(self) -> str:
        source, target = (
            f"{len(side.resources):,} {'resources' if side.type is None else f'of the class {local_name(side.type)}'}"
            for side in (self.classes.source, self.classes.target)
        )
        pairs = [f"{pair.source.name} ~ {pair.target.name}" for pair in self.classes.properties]
        lines = [f"Compared {source} with {'each other' if self.classes.same else target}."]
        lines += [_wrapped(f"Matching properties: {'; '.join(pairs) or 'none'}."), self.summary()]
        for heading, examples in (("Strong links", self.strongest), ("The most doubtful links", self.weakest)):
            lines += [f"{heading}:"] if examples else []
            lines += [f"  {each.score:.2f}  {each.source}\n        {each.target}" for each in examples]
        return "\n".join(lines if self.expected.precision_interval else [*lines, _wrapped(_HOW_TO_CHECK)])

    def summary(self) -> str:
        """What it was learned from, what the job will do, and how far that has been checked."""
        review = f" and sends {counted(self.review, 'pair')} to review" if self.review else ""
        outcome = f"On this data the job writes {counted(self.links, 'link')}{review}."
        if self.nothing_found:
            sought = "duplicates" if self.classes.same else "links"
            verdict = f"There seems to be nothing to find: no pairs stand out as {sought}"
            outcome = f"{verdict}. So the job links only records that have the same words, if there are any. {outcome}"
        elif self.links > _CROWDED * max(len(self.classes.source.resources), len(self.classes.target.resources)):
            outcome += " That is many for each record, so check that it links the same thing and not the same kind."
        return "\n".join(map(_wrapped, [f"Learned {self.basis}.", outcome, self.expected.explanation()]))


def commented(rule: Rule, job: Job, heading: str = "") -> str:
    """The text of the rule's job file."""
    query = (
        "The score runs from 0 to 1. Raise the threshold in FILTER for fewer false links, lower it for fewer missed."
    )
    query += "".join(f"\n{note}" for piece, note in _NOTES.items() if piece in job.query)
    if rule.blocking:
        query += "\nThe FILTER on link:tfidf passes only records that are somewhat alike, which keeps a large job fast."
    accept = f"To send the weaker links to review, set accept = {(1 + 2 * rule.threshold) / 3:.2f}, say."
    comments = {"": heading, "accept": accept, "cardinality": _CARDINALITIES[rule.cardinality], "query": query}
    if job.margin is not None:
        comments["margin"] = "A pair whose rival scores within this much waits for review."
    if job.clusters:
        comments["clusters"] = (
            "Duplicates are also grouped, one entity for each thing. A stray link does not join two groups."
        )
    return job.to_toml(comments)


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 110)
