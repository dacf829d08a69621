"""What `link` and `dedupe` tell a person of their work."""

import textwrap

import numpy as np

from sparqlink.errors import counted
from sparqlink.jobs.selection.pairs import REVIEW
from sparqlink.learning.descriptions import printable
from sparqlink.linking.linkage import Linkage


def summary(linkage: Linkage) -> str:
    """Say what was compared, how many rows matched, and which links are the most doubtful."""
    sides = [
        printable(source.notes.source) + (f" ({counted(len(source.table.grid), 'row')})" if source.table else "")
        for source in linkage.sources
    ]
    compared = f"Sought duplicates in {', '.join(sides)}." if linkage.pooled else f"Linked {' to '.join(sides)}."
    if linkage.obstacle:
        return _wrapped(f"{compared}\n{linkage.obstacle[0].upper()}{linkage.obstacle[1:]}.")
    learned, outcome = linkage.learned, _entities(linkage) if linkage.pooled else _matches(linkage)
    if waiting := linkage.results.pairs.count(REVIEW):
        outcome += f" The rule leaves {counted(waiting, 'pair')} for a person to decide, and those are not linked."
    if learned is None:
        return _wrapped(f"{compared}\n{outcome}")
    if learned.nothing_found:
        outcome += " No pairs stand out from the rest, so only records that have the same values were linked."
    lines = [_wrapped(compared), learned.table(), _wrapped(f"{outcome}\n{learned.expected.explanation()}")]
    lines += ["The most doubtful links:"] * bool(learned.weakest)
    return "\n".join(lines + [f"  {each.score:.2f}  {each.source}\n        {each.target}" for each in learned.weakest])


def _matches(linkage: Linkage) -> str:
    links, table = linkage.results.links, linkage.sources[0].table
    if not table or not len(links):
        return f"Found {counted(len(links), 'link')}." if len(links) else "Found no match."
    counts = np.bincount(links.source)
    found = f"Found a match for {np.count_nonzero(counts):,} of {counted(len(table.grid), 'row')}."
    several = int((counts > 1).sum())
    return found + f" A row is written once for each match, and {several:,} of them have several." * bool(several)


def _entities(linkage: Linkage) -> str:
    with linkage.engine.reading():
        sizes = np.bincount(linkage.results.entities()[1].codes)
    if not len(sizes := sizes[sizes > 1]):
        return "Found no duplicates."
    found = f"{counted(int(sizes.sum()), 'record')} with duplicates, in {counted(len(sizes), 'group')}"
    return f"Found {found}. The largest has {sizes.max():,}."


def _wrapped(text: str) -> str:
    return "\n".join(textwrap.fill(line, 110) for line in text.splitlines())
