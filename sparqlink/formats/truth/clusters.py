"""Truths that put resources into clusters, in which each pair is a link."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations
from unicodedata import normalize

from sparqlink.formats.names import column_name
from sparqlink.formats.notes import Notes
from sparqlink.formats.truth.ends import DATA_SET, names_two_ends
from sparqlink.formats.truth.pairs import Judged, KnownIds
from sparqlink.formats.truth.table import TruthTable
from sparqlink.formats.truth.verdicts import holds_verdicts, is_verdict_name

MOST_PAIRS = 10_000_000
_CLUSTER = re.compile(
    r"(?:(?:true|gold|dup|duplicate|match)_?)?(?:cluster|group|component)(?:_?(?:id|no|number|label))?|cid"
)
_ENTITY = re.compile(r"(?:true_?)?(?:entity|canonical|master|golden|label|class|ent)(?:_?id)?|true_?id")
_ID = re.compile(r"(?:^|_)(?:id|uri|iri)$|id$|^(?:record|member|node)$")
_ALONE = ("", "-1")
"""How scikit-learn and others mark a row that is in no cluster."""

Member = tuple[str, str]
"""An id, and the name of its data set if the table gives one."""


def find_clusters(table: TruthTable, ends: tuple[int, int], id_name: object) -> list[list[Member]] | None:
    """The clusters of a table that gives each id a cluster, or has a cluster in each row. None for one of pairs."""
    if _has_a_cluster_a_row(table):
        return [[(id, "") for id in map(table.id, cells) if id] for _, cells in table.rows]
    key = None if names_two_ends(table.names) else _cluster_column(table, ends)
    if key is None:
        return None
    others = [at for at in range(len(table.names)) if at != key]
    origin = next((at for at in others if DATA_SET.search(table.names[at]) and len(set(table.column(at))) == 2), None)

    def merit(at: int) -> tuple[float, ...]:
        name = table.names[at]
        chosen = isinstance(id_name, str) and column_name(id_name).replace("_", "") == name.replace("_", "")
        return chosen, at != origin, table.share_of_ids(at) >= 0.5, bool(_ID.search(name)), bool(name)

    member = max(others, key=merit)
    clusters: dict[str, dict[Member, None]] = defaultdict(dict)
    for _, cells in table.rows:
        name = normalize("NFKC", table.id(cells[key])).removesuffix(".0")
        if (id := table.id(cells[member])) and name not in _ALONE:
            clusters[name][id, "" if origin is None else cells[origin]] = None
    if re.match("canonical|master", table.names[key]):  # a cluster that is named after one of its members
        for name in filter(table.sides.know, clusters):
            clusters[name][name, ""] = None
    return [list(members) for members in clusters.values()]


def pairs_within(clusters: list[list[Member]], sides: KnownIds, notes: Notes) -> Iterator[Judged]:
    """Each pair once. Between two data sets, only the pairs with a member of each."""
    if sum(len(members) * (len(members) - 1) // 2 for members in clusters) > MOST_PAIRS:
        size = max(map(len, clusters))
        raise notes.error(f"its clusters hold over {MOST_PAIRS:,} pairs, and the largest has {size:,} members")
    first_set = next((origin for members in clusters for _, origin in members), "")
    for members in clusters:
        for (a, a_set), (b, b_set) in combinations(members, 2):
            if sides.same:
                yield (a, b), True
            elif a_set and b_set:
                yield from [((a, b) if a_set == first_set else (b, a), True)] * (a_set != b_set)
            elif any(map(_on_both_sides, (a, b), (sides, sides))) and ":" not in a:
                mend = "add a column named source that tells the two apart, or list pairs"
                raise notes.error(f"the ids in its cluster of {a} and {b} could be of either data set: {mend}")
            elif sides.join(a, b) or not (sides.know(a) and sides.know(b)):
                yield (b, a) if sides.is_source(b) and not sides.is_source(a) else (a, b), True


def _on_both_sides(id: str, sides: KnownIds) -> bool:
    return sides.is_source(id) and sides.is_target(id)


def _has_a_cluster_a_row(table: TruthTable) -> bool:
    """Without a header, rows of several lengths that hold nothing but ids."""
    if any(table.names) or len(table.names) < 3 or holds_verdicts(table.column(2)):
        return False
    lengths = {sum(map(bool, cells)) for _, cells in table.rows}
    return len(lengths) > 1 and all(table.share_of_ids(at) > 0.9 or not any(table.column(at)) for at in range(3))


def _cluster_column(table: TruthTable, ends: tuple[int, int]) -> int | None:
    """The one that is named so or, beside a column of ids, one of repeated values that are no ids."""
    names, sides = table.names, table.sides
    ids = [name for name in names if _ID.search(name) and not (_CLUSTER.fullmatch(name) or _ENTITY.fullmatch(name))]
    joins = sum(sides.join(table.id(cells[ends[0]]), table.id(cells[ends[1]])) for cells in table.sample)
    for at, name in enumerate(names):
        if len(ids) > 1 and at not in ends and 2 * joins >= len(table.sample):
            continue  # pairs, with a column more
        if _CLUSTER.fullmatch(name):
            return at
        is_verdict = len(names) > 2 and is_verdict_name(name) and holds_verdicts(table.column(at))
        of_duplicates = sides.same and (len(names) == 2 or len(ids) == 1)
        no_partners = not joins and any(map(table.share_of_ids, ends))
        if _ENTITY.fullmatch(name) and not is_verdict and (of_duplicates or no_partners) and _repeats(table, at):
            return at
    for member, key in (ends, ends[::-1]):
        if len(names) == 2 and table.share_of_ids(member) >= 0.5 and not table.share_of_ids(key):
            spans = sides.same or all(
                any(map(side, table.column(member))) for side in (sides.is_source, sides.is_target)
            )
            alike = not sides.same and any(_on_both_sides(id, sides) for id in table.column(member))
            if spans and not alike and _repeats(table, key) and not _repeats(table, member):
                return key
    return None


def _repeats(table: TruthTable, at: int) -> bool:
    values = list(filter(None, table.column(at)))
    return len(set(values)) < len(values)
