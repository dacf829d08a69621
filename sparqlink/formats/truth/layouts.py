"""The layouts that a truth's table may have. A table that has none of them is refused."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, combinations, count, islice, permutations
from typing import NamedTuple
from unicodedata import normalize

from sparqlink.errors import SparqlinkError, counted, suggest
from sparqlink.formats.names import as_iri, column_name
from sparqlink.formats.notes import Notes
from sparqlink.formats.tables.header import extent
from sparqlink.formats.truth.pairs import Judged, Subject, Truth
from sparqlink.formats.truth.relations import Statement, judge, relation_of
from sparqlink.formats.truth.sssom import is_sssom, mapping_statements

LAYOUTS = """A truth's table has one of these layouts:
  source,target          pairs; two columns alone may have any names, or none
  source,target,verdict  pairs, each with 1 for a match or 0 for none
  id,cluster             each record with its cluster; a column dataset tells two tables' ids apart
  4,17,23                a cluster in each row, with no header
The option truth_columns says which column is which: --truth-column id=COLUMN --truth-column cluster=COLUMN"""
MOST_PAIRS = 10_000_000

_ROLES = {
    "source": "source",
    "target": "target",
    "predicate": "predicate relation",
    "verdict": "verdict gold truth clerical_match_score decision judgement judgment label is_match is_duplicate match",
    "cluster": "cluster cluster_id true_cluster",
    "id": "id unique_id record_id iri uri",
    "dataset": "dataset source_dataset source_file source",
}
"""The headers that give a column its role. The first that a table has counts."""
_SIDES = {("l", "r"), ("left", "right"), ("ltable", "rtable"), ("source", "target"), ("1", "2"), ("a", "b")}
_VERDICTS: dict[str, bool | None] = {
    word: verdict
    for verdict, words in (
        (True, "true t yes y match accept accepted positive same duplicate"),
        (False, "false f no n nonmatch nomatch reject rejected negative different distinct"),
        (None, "? unsure maybe unknown undecided skip na n/a"),
    )
    for word in words.split()
}
_MISSING = {"NA", "N/A", "NaN", "nan", "<NA>", "NULL", "null", "None", "#N/A", "\\N", "-"}


class TextTable(NamedTuple):
    header: list[str] | None
    """It is empty if the table has none, and None if the first row may be one."""
    columns: list[list[str]]
    line: Callable[[int], int]
    """Gives the line on which a row starts."""

    def take(self, rows: Sequence[int]) -> "TextTable":
        return TextTable(
            self.header, [[each[at] for at in rows] for each in self.columns], lambda at: self.line(rows[at])
        )

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Give each row's line and its cells."""
        return ((self.line(at), list(cells)) for at, cells in enumerate(zip(*self.columns, strict=True)))


def read_table(text: TextTable, about: Subject, roles: Mapping[str, str], id: str, notes: Notes) -> Truth:
    """`roles` gives columns their roles, whatever they are called. `id` is the name of the records' ids in the data."""
    header = text.header
    if header is None:
        rows = [list(row[: extent(row)]) for row in islice(zip(*text.columns, strict=True), 200)]
        header = rows[0] if rows and _is_header(rows, about) else []
    if header and header[0] in text.columns[0]:  # files that were put end to end repeat it
        repeated = (*header, *[""] * (len(text.columns) - len(header)))
        text = text.take([at for at, row in enumerate(zip(*text.columns, strict=True)) if row != repeated])
    names = [_name(cell) for cell in header]
    width = max([len(names), *(at for at, column in enumerate(text.columns, 1) if any(column))])
    if is_sssom(names):
        mappings = ((line, dict(zip(names, cells, strict=False))) for line, cells in text.rows())
        return Truth.of(judge(mapping_statements(mappings, {}, notes), about.predicates, notes), notes)
    table, columns = _Table(text.line, about, notes), text.columns[:width]
    if width == 1:
        raise table.refusal("it has one column: if its cells run together, set the option delimiter")
    if not any(columns):
        return Truth([], [])
    if not header:
        return table.read_unnamed(columns)
    named = {name: column for name, column in zip(names, columns, strict=False) if name and name != "unnamed_0"}
    if len(named) < sum(name not in ("", "unnamed_0") for name in names) or width > len(names):
        raise table.refusal("its header does not give each column a name of its own")
    return table.read_named(named, roles, _name(id))


@dataclass(frozen=True)
class _Table:
    line: Callable[[int], int]
    about: Subject
    notes: Notes

    def read_unnamed(self, columns: list[list[str]]) -> Truth:
        """Read pairs, which may have a predicate between them or a verdict or score after them, or else clusters."""
        if len(columns) == 2:
            return self.pairs(columns[0], columns[1])
        first, second, third = columns[:3]
        if len(columns) == 3 and {relation_of(as_iri(cell) or cell) for cell in set(second)} <= {"=", "~", "%"}:
            return self.pairs(first, third, predicates=second)
        if len(columns) == 3 and all(third):
            if all(re.fullmatch(r"1\.0|1|0\.\d*[1-9]\d*", cell) for cell in third):
                return self.pairs(first, second)
            if all(map(_is_verdict, set(third))):
                return self.pairs(first, second, verdicts=third)
        if len({sum(map(bool, row)) for row in zip(*columns, strict=True)}) == 1 or _holds_yes_and_no(third):
            raise self.refusal(f"it has {len(columns)} columns and no header")
        rows = zip(*map(self.ids, columns), strict=True)
        return self.clusters([[(id, "") for id in dict.fromkeys(row) if id] for row in rows])

    def read_named(self, columns: dict[str, list[str]], given: Mapping[str, str], id_name: str) -> Truth:
        names = self.roles(list(columns), given, id_name)
        found = {role: columns[name] for role, name in names.items() if name}
        rest = [name for name in columns if name not in names.values()]
        if "source" in found and "target" in found:
            if "verdict" not in names and (unread := [name for name in rest if _holds_yes_and_no(columns[name])]):
                mend = f"give --truth-column verdict={unread[0]} if it does, or --truth-column verdict= if not"
                raise self.refusal(f"the column {unread[0]} may say which pairs match: {mend}")
            datasets = _mirrored([name for name in rest if "dataset" in name])
            origins = (columns[datasets[0]], columns[datasets[1]]) if datasets else None
            return self.pairs(found["source"], found["target"], found.get("verdict"), found.get("predicate"), origins)
        if "id" not in found or "cluster" not in found:
            raise self.refusal(f"its columns {', '.join(columns)} do not say which of them are linked")
        members: dict[str, dict[tuple[str, str], None]] = defaultdict(dict)
        origin = found.get("dataset", [""] * len(found["id"]))
        for id, cluster, dataset in zip(self.ids(found["id"]), self.ids(found["cluster"]), origin, strict=True):
            if id and (cluster := normalize("NFKC", cluster).removesuffix(".0")) not in ("", "-1"):
                members[cluster][id, dataset] = None
        return self.clusters([list(each) for each in members.values()])

    def roles(self, names: list[str], given: Mapping[str, str], id_name: str) -> dict[str, str]:
        """Give the column of each role that the option or the header settles."""
        for role, name in given.items():
            if role not in _ROLES:
                raise SparqlinkError(f"a truth's column has no role {role!r}: {suggest(role, list(_ROLES))}")
            if name and _name(name) not in names:
                raise self.notes.error(f"it has no column {name!r}: {suggest(_name(name), names)}")
        roles = {role: _name(name) for role, name in given.items()}

        def free() -> list[str]:
            return [name for name in names if name not in roles.values()]

        def take(*wanted: str, also: str = "") -> None:
            for role in wanted:
                if name := next((name for name in (_ROLES[role] + also).split() if name in free()), None):
                    roles.setdefault(role, name)

        if "cluster" not in roles:
            ends = ("source", "target") if {"source", "target"} <= {*free()} else _mirrored(free(), ids_only=True)
            roles = dict(zip(("source", "target"), ends, strict=False)) | roles
        if "source" not in roles and "target" not in roles:
            take("cluster", also=" entity entity_id" * self.about.same)
        if "cluster" in roles:
            if id_name in free():
                roles.setdefault("id", id_name)
            take("id", "dataset")
            return {"id": free()[0]} | roles if len(free()) == 1 else roles
        take("source", "target", "verdict", "predicate")
        others = [name for name in free() if name not in ("score", "confidence")]
        open_ends = [role for role in ("source", "target") if role not in roles]
        # In one table, a column beside `id` may as well name its cluster as its duplicate.
        if len(others) == len(open_ends) and not (self.about.same and len(others) == 2 and "id" in others):
            roles |= zip(open_ends, others, strict=True)
        return roles

    def pairs(
        self,
        sources: list[str],
        targets: list[str],
        verdicts: list[str] | None = None,
        predicates: list[str] | None = None,
        datasets: tuple[list[str], list[str]] | None = None,
    ) -> Truth:
        """Read pairs. Where `datasets` name the table of each end, as in Splink, they say which end is which."""
        ends = self.ids(sources), self.ids(targets)
        for ids, others in (ends, ends[::-1]):
            if self.about.same and self.known(ids) > 0.5 > 2 * self.known(others) and len(set(others)) < len(others):
                raise self.refusal("one of its two columns holds few ids of records, and may name clusters")
        pairs = list(zip(*ends, strict=True))
        if datasets and not self.about.same:
            pairs = [
                ("", "") if a == b else pair if a < b else pair[::-1]
                for pair, a, b in zip(pairs, *datasets, strict=True)
            ]
        said: list[bool | None] = list(map(self.verdict, verdicts, count())) if verdicts else [True] * len(pairs)
        incomplete = [at for at, pair in enumerate(zip(*ends, strict=True)) if "" in pair] if "" in chain(*ends) else []
        if 0 < len(incomplete) < len(pairs):
            first = self.line(incomplete[0])
            self.notes.warn(f"skipped {counted(len(incomplete), 'row')} without two ids, first on line {first}")
        if undecided := said.count(None):
            first = self.line(said.index(None))
            self.notes.warn(f"left out {counted(undecided, 'undecided row')}, first on line {first}")
        if not (verdicts or predicates or datasets or incomplete):
            return Truth(list(dict.fromkeys(pairs)), [])
        judged: Iterable[Judged] = zip(pairs, said, strict=True)
        if predicates:
            statements = [
                Statement(pair, "?" if verdict is None else as_iri(name) or name or "=", verdict is False)
                for (pair, verdict), name in zip(judged, predicates, strict=True)
            ]
            judged = list(judge(statements, self.about.predicates, self.notes))
        return Truth.of((each for each in judged if all(each[0])), self.notes)

    def clusters(self, clusters: list[list[tuple[str, str]]]) -> Truth:
        """Read clusters, whose members are each an id and the name of its data set, if the table gives one."""
        if sum(len(members) * (len(members) - 1) // 2 for members in clusters) > MOST_PAIRS:
            size = max(map(len, clusters))
            raise self.notes.error(f"its clusters hold over {MOST_PAIRS:,} pairs, and the largest has {size:,} members")
        return Truth.of(self.pairs_within(clusters), self.notes, directed=False)

    def pairs_within(self, clusters: list[list[tuple[str, str]]]) -> Iterator[Judged]:
        """Give each pair once. Between two data sets, give only the pairs with a member of each."""
        about = self.about
        for members in clusters:
            for (a, a_set), (b, b_set) in combinations(members, 2):
                if about.same:
                    yield (a, b), True
                elif a_set and b_set:
                    if a_set != b_set:
                        yield (a, b) if a_set < b_set else (b, a), True
                elif any(about.is_source(id) and about.is_target(id) for id in (a, b)) and ":" not in a:
                    mend = "add a column named dataset that tells the two apart, or list pairs"
                    raise self.notes.error(f"the ids in its cluster of {a} and {b} could be of either data set: {mend}")
                elif about.joins(a, b) or not (about.knows(a) and about.knows(b)):
                    yield (b, a) if about.is_source(b) and not about.is_source(a) else (a, b), True

    def ids(self, column: list[str]) -> list[str]:
        """Give the id or IRI in each cell, or the empty string where it has none."""
        if _MISSING.isdisjoint(column) and ":" not in "".join(column):
            return column
        return ["" if cell in _MISSING and not self.about.knows(cell) else as_iri(cell) or cell for cell in column]

    def known(self, ids: list[str]) -> float:
        """Give the share of a sample of the ids that name a record."""
        sample = [id for id in ids[:: len(ids) // 200 + 1] if id]
        return sum(map(self.about.knows, sample)) / max(len(sample), 1)

    def verdict(self, cell: str, row: int) -> bool | None:
        try:
            return _verdict(cell)
        except ValueError:
            raise self.notes.error(
                f"{cell!r} is no verdict: write 1 for a match and 0 for none", self.line(row)
            ) from None

    def refusal(self, reason: str) -> SparqlinkError:
        return self.notes.error(f"{reason}. {LAYOUTS}")


def _name(header: str) -> str:
    return column_name(re.sub("(?<=[a-z])(?=[A-Z])", "_", header)).strip("_")


def _is_header(rows: list[list[str]], about: Subject) -> bool:
    """Tell whether the first row is a header: it holds no id, and nothing that differs from one only in its digits."""
    first = rows[0]
    if not first[0] and len(first) > 2:  # pandas and R leave the name of their row numbers empty
        return True
    below = {re.sub(r"\d+", "0", cell) for cells in rows[1:] if cells != first for cell in cells[:2]}
    return not any(
        about.knows(cell) or re.match(r"\d+$|<?(urn:|\w+://)", cell) or re.sub(r"\d+", "0", cell) in below
        for cell in filter(None, first[:2])
    )


def _mirrored(names: list[str], *, ids_only: bool = False) -> tuple[str, ...]:
    """Give the only two names that differ in nothing but the word for their side, as id_l and id_r do."""
    words = {name: re.findall(r"[^\W\d_]+|\d+", name) for name in names}
    found = []
    for first, second in permutations(names, 2):
        if len(words[first]) == len(words[second]):
            differing = [pair for pair in zip(words[first], words[second], strict=True) if pair[0] != pair[1]]
            is_id = len(words[first]) == 1 or not {"id", "iri", "uri", "entity"}.isdisjoint(words[first])
            if len(differing) == 1 and differing[0] in _SIDES and (is_id or not ids_only):
                found.append((first, second))
    return found[0] if len(found) == 1 else ()


def _verdict(cell: str) -> bool | None:
    """Read a verdict, or raise a ValueError. A number from 0.5 to 1 is a match, as in Splink."""
    word = re.sub(r"(?<=[a-z])[-_ ](?=[a-z])", "", normalize("NFKC", cell).lower()) or "?"
    if word in _VERDICTS:
        return _VERDICTS[word]
    if not -1 <= (number := float(word.replace(",", "."))) <= 1:
        raise ValueError(cell)
    return number >= 0.5


def _is_verdict(cell: str) -> bool:
    """Tell whether a cell is a verdict, as opposed to a score."""
    try:
        _verdict(cell)
    except ValueError:
        return False
    return not re.search(r"[.,]\d*[1-9]", cell)


def _holds_yes_and_no(column: list[str]) -> bool:
    words = set(column)
    return all(map(_is_verdict, words)) and {True, False} <= set(map(_verdict, words))
