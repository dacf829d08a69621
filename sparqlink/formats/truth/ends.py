"""Which two columns of a truth hold the ends of its pairs."""

import re
from collections.abc import Iterator
from itertools import combinations

from sparqlink.errors import counted
from sparqlink.formats.notes import Notes
from sparqlink.formats.truth.pairs import DIFFERENT, IDENTITY, Judged
from sparqlink.formats.truth.table import TruthTable
from sparqlink.formats.truth.verdicts import holds_verdicts, is_verdict_name, read_verdicts

_SIDE_WORDS = [
    *("source target", "subject object", "left right", "l r", "ltable rtable", "src tgt", "src dst", "from to"),
    *("1 2", "0 1", "a b", "x y", "first second"),
]
_ID = re.compile(r"(?:^|_)[lr]?(?:ids?|uri|iri|key)|id(?:$|_|\d$)")
_COUNTER = re.compile(r"id|index|(?:pair|row|link|match)(?:_?(?:id|no|number))?|unnamed_0|no|nr")
DATA_SET = re.compile(r"data_?(?:set|source)|source_?(?:file|name|table|system)|^(?:source|table|file|origin|side)$")
_PREDICATES = {*IDENTITY, DIFFERENT, "owl:sameAs", "owl:differentFrom", "skos:exactMatch", "="}
_MOST_COLUMNS = 40


def find_ends(table: TruthTable) -> tuple[int, int]:
    """Of the columns whose values are ids of the two sides, the two that most look like the ends of pairs.

    Small whole numbers are often valid ids by chance, so names, and telling counters and verdicts from ids, count too.
    """
    names, columns = table.names, [[table.id(cell) for cell in column] for column in zip(*table.sample, strict=True)]
    used = [at for at, column in enumerate(columns) if any(column) and not _PREDICATES.issuperset(column)]
    used = sorted(sorted(used, key=lambda at: -table.share_of_ids(at))[:_MOST_COLUMNS])
    if len(used) < 2:
        return 0, 1
    is_flag = {at: holds_verdicts(columns[at]) for at in used}
    is_counter = {at: _counts_rows(table, at) for at in used}
    fits = {(a, b): sum(map(table.sides.join, columns[a], columns[b])) for a, b in combinations(used, 2)}
    best = max((fit for (a, b), fit in fits.items() if not (is_flag[a] or is_flag[b])), default=0)

    def merit(pair: tuple[int, int]) -> tuple[int, ...]:
        first, second = names[pair[0]], names[pair[1]]
        return (
            4 * fits[pair] >= best,
            -sum(is_flag[at] and is_verdict_name(names[at]) for at in pair),
            -sum(bool(DATA_SET.search(names[at])) and names[at] != "source" for at in pair),
            bool(_mirrored(first, second) or _mirrored(second, first)),
            sum(bool(_ID.search(name)) and not _COUNTER.fullmatch(name) for name in (first, second)),
            -sum(is_flag[at] for at in pair),
            -sum(is_counter[at] for at in pair),
            fits[pair],
        )

    a, b = max(fits, key=merit)
    return (b, a) if _mirrored(names[b], names[a]) else (a, b)


def read_pairs(table: TruthTable, ends: tuple[int, int], notes: Notes) -> Iterator[Judged]:
    """Where two columns name each end's data set, as in Splink, they say which end is which."""
    names, incomplete = table.names, []
    for at in ends:
        if is_verdict_name(names[at]) and len(table.rows) > 2 and holds_verdicts(table.column(at)):
            raise notes.error(f"it has the verdicts in {names[at]}, but not two columns of ids for them to be about")
    sets = [at for at, name in enumerate(names) if DATA_SET.search(name) and at not in ends]
    origins = next((pair for pair in combinations(sets, 2) if _mirrored(names[pair[0]], names[pair[1]])), ())
    order = list(dict.fromkeys(cells[at] for _, cells in table.rows for at in origins))
    for (line, cells), verdict in zip(table.rows, read_verdicts(table, ends, notes), strict=True):
        source, target = table.id(cells[ends[0]]), table.id(cells[ends[1]])
        if len(order) == 2 and not table.sides.same:
            if cells[origins[0]] == cells[origins[1]]:  # type: ignore[misc]
                continue
            source, target = (source, target) if cells[origins[0]] == order[0] else (target, source)  # type: ignore[misc]
        if not (source and target):
            incomplete.append(line)
        elif verdict is not None:
            yield (source, target), verdict
    if incomplete and len(incomplete) < len(table.rows):
        notes.warn(f"skipped {counted(len(incomplete), 'row')} without two ids, first on line {incomplete[0]}")


def names_two_ends(names: list[str]) -> bool:
    """Whether a header has two ids that differ in the word for their side, as id_l and id_r do."""
    ids = [name for name in names if _ID.search(name) or name in ("source", "target")]
    return any(_mirrored(first, second) for first in ids for second in ids)


def _mirrored(first: str, second: str) -> bool:
    """Whether two names differ in just one word, which is for the source in the first and the target in the second."""
    words = [re.findall(r"^[lr](?=id$)|[^\W\d_]+|\d+", name) for name in (first, second)]
    differences = [f"{a} {b}" for a, b in zip(*words, strict=False) if a != b]
    return len(words[0]) == len(words[1]) and len(differences) == 1 and differences[0] in _SIDE_WORDS


def _counts_rows(table: TruthTable, at: int) -> bool:
    """Whether a column is the row numbers that pandas, R and Magellan write first."""
    if at > 0 or not all(cell.isdecimal() for cell in table.column(at)):
        return False
    if any(table.names) and (not table.names[at] or _COUNTER.fullmatch(table.names[at])):
        return True
    return any(table.column(at) == [str(first + row) for row in range(len(table.rows))] for first in (0, 1))
