"""The column of a truth that says whether each pair is a match."""

import re
from collections import Counter
from collections.abc import Collection
from unicodedata import normalize

from sparqlink.errors import counted
from sparqlink.formats.notes import Notes
from sparqlink.formats.truth.pairs import DIFFERENT
from sparqlink.formats.truth.table import TruthTable

_YES = re.compile(r"t(rue)?|y(es)?|ja?|oui|s[ií]|wahr|vrai|verdadero|ok|x|[+✓✔]|pos(itive)?|accept(ed)?|approved?")
_NO = re.compile(r"f(alse)?|no?|nein|non|nee|falsch|faux|falso|ko|[-✗✘]|neg(ative)?|reject(ed)?|wrong")
_SAME = r"(?:m|match(?:ed|es|ing)?|dup(?:e|licate)?s?|same|link(?:ed)?|equal|identical|correct|confirmed|valid)"
_DIFFERENT = rf"(?:(?:no|non|not|nota|un|in|mis){_SAME}|different|distinct|diff|unique|u)"
_UNSURE = re.compile(
    r"|\?|unsure|maybe|unknown|uncertain|undecided|skip(ped)?|possible|pending|review|n/?a|nan|none|null"
)

_OF_PEOPLE = re.compile(
    r"clerical|gold|truth|(^|_)(true|actual|human|manual)|verdict|decision|judge?ment|^label(_id)?$|^y$"
)
_OF_MATCHING = re.compile(rf"(^|_)(is)?({_SAME}|{_DIFFERENT}|label|class|status|result|outcome|answer|accepted)$")
_OF_A_RESOURCE = re.compile(r"(?<!^label)(?<!^class)_id$|^(subject|object)_label$")
_NEGATED = re.compile(rf"(is|are)?{_DIFFERENT}|(is)?rejected")
_OF_SOMETHING_ELSE = re.compile(
    r"dist(ance)?($|_)|^gamma_|fold|split|train|test|rank|index|key|dataset|source|(^|_)(id|l|r)$|^[lr]table|^(left|right)_"
)


def is_verdict_name(name: str) -> bool:
    return bool(_OF_PEOPLE.search(name) or _OF_MATCHING.search(name))


def holds_verdicts(values: Collection[str]) -> bool:
    """Whether the values are yes or no in some spelling, and perhaps undecided."""
    words = set(values)
    judged = {word for word in words if _verdict(word) is not None}
    return bool(judged) and all(_UNSURE.fullmatch(word.lower()) for word in words - judged)


def read_verdicts(table: TruthTable, ends: Collection[int], notes: Notes) -> list[bool | None]:
    """For each row whether it is a match, or None if it does not say. A table without verdicts lists matches."""
    at = _verdict_column(table, ends, notes)
    verdicts: list[bool | None] = [True] * len(table.rows)
    if at is not None:
        name, column = table.names[at], table.column(at)
        meanings = {word: _verdict(word, name) for word in set(column)}
        verdicts = [meanings[word] for word in column]
        if None in verdicts:
            line, cells = table.rows[verdicts.index(None)]
            rows = counted(verdicts.count(None), "row")
            notes.warn(f"left out {rows} whose verdict is neither yes nor no, such as {cells[at]!r} on line {line}")
    modifier = table.names.index("predicate_modifier") if "predicate_modifier" in table.names else None
    for position, (_, cells) in enumerate(table.rows):
        if "sssom:NoTermFound" in cells:
            verdicts[position] = None
        elif not {"owl:differentFrom", DIFFERENT, f"<{DIFFERENT}>"}.isdisjoint(cells) or (
            modifier is not None and cells[modifier] == "Not"
        ):
            verdicts[position] = False
    return verdicts


def _verdict_column(table: TruthTable, ends: Collection[int], notes: Notes) -> int | None:
    """By its name and values, with a person's verdict before a program's; failing that, by its values alone."""
    others = {at: Counter(table.column(at)) for at in range(len(table.names)) if at not in ends}
    for pattern in (_OF_PEOPLE, _OF_MATCHING):
        for at, words in others.items():
            name = table.names[at]
            if not pattern.search(name) or _OF_A_RESOURCE.search(name):
                continue
            understood = sum(count for word, count in words.items() if _verdict(word, name) is not None)
            if 2 * understood > words.total() - words[""] or holds_verdicts(words):
                return at
            if 1 < len(words) <= 3 < words.total():
                found = ", ".join(map(repr, words))
                raise notes.error(f"the column {name} holds {found}: write 1 for a match and 0 for none, or rename it")
    for at, words in others.items():
        name, both = table.names[at], {True, False} <= set(map(_verdict, words))
        is_index = at == 0 and table.column(0) == ["0", "1"]
        if both and holds_verdicts(words) and not (is_index or _OF_SOMETHING_ELSE.search(name)):
            notes.warn(f"took column {name or at + 1} as the verdict on each pair: name it label, or else remove it")
            return at
    return None


def _verdict(word: str, column: str = "") -> bool | None:
    """What a cell says. In a column of people's verdicts, a number from 0.5 to 1 is a match, as in Splink."""
    word = normalize("NFKC", word)
    plain = re.sub(r"(?<=\w)[-_ ](?=\w)", "", word.lower())
    if re.fullmatch(_SAME, plain) or re.fullmatch(_DIFFERENT, plain):
        return bool(re.fullmatch(_SAME, plain))
    said = True if _YES.fullmatch(plain) else False if _NO.fullmatch(plain) else None
    if re.fullmatch(r"[-+]?[0-9]*[.,]?[0-9]+([eE][-+]?[0-9]+)?", word):
        number = float(word.replace(",", "."))
        graded = 0 < number < 1 and _OF_PEOPLE.search(column)
        said = number >= 0.5 if number in (-1, 0, 1) or graded else None
    return said if said is None else said != bool(_NEGATED.fullmatch(column.replace("_", "")))
