"""Two tables of invented people, copied with mistakes, and their true links. The learner's tests use them too."""

import csv
import random
from pathlib import Path

COLUMNS = ("name", "street", "town", "born", "phone")
_SYLLABLES = [first + second for first in "bdfghklmnprstvz" for second in ("a", "e", "i", "o", "u", "ar", "en", "il")]


def write(folder, *, shared, only_source=0, only_target=0, copies=(1, 1), noise=0.3, seed=0):
    """Write a.csv and b.csv, and return their paths and the links between their ids.

    A shared person has from 1 to `copies` rows on each side. A third of all people live with a relative, who has
    the same surname, address and telephone.
    """
    rng = random.Random(seed)
    people = _people(shared + only_source + only_target, rng)
    sides = [], []
    for number, person in enumerate(people):
        counts = [rng.randint(1, most) for most in copies] if number < shared else [0, 0]
        if number >= shared:
            counts[number >= shared + only_source] = 1
        for rows, count, rate in zip(sides, counts, (noise / 3, noise), strict=True):
            rows += [(number, [_spoil(value, rate, rng) for value in person]) for _ in range(count)]
    paths = Path(folder, "a.csv"), Path(folder, "b.csv")
    ids = [{}, {}]
    for side, (path, rows) in enumerate(zip(paths, sides, strict=True)):
        rng.shuffle(rows)
        with path.open("w", newline="", encoding="utf-8") as file:
            table = csv.writer(file)
            table.writerow(["id", *(f"f{at}" for at in range(len(COLUMNS)))] if side else ["id", *COLUMNS])
            for id, (number, values) in enumerate(rows):
                table.writerow([id, *(values[::-1] if side else values)])
                ids[side].setdefault(number, []).append(str(id))
    return *paths, [(a, b) for number in range(shared) for a in ids[0][number] for b in ids[1][number]]


def _people(count, rng):
    def names(size):
        return ["".join(rng.choices(_SYLLABLES, k=rng.randint(2, 4))).title() for _ in range(size)]

    def usual(values):
        return values[int(len(values) * rng.random() ** 2)]

    given, surnames, streets, towns = names(200), names(20 + count // 2), names(20 + count // 5), names(30)
    people, home = [], None
    for _ in range(count):
        if home is None or rng.random() > 0.2:
            street = f"{rng.randint(1, 99)} {usual(streets)} {rng.choice(['Road', 'Street', 'Lane'])}"
            home = usual(surnames), street, usual(towns), f"0{rng.randint(20, 29)}-{rng.randrange(10**7):07}"
        born = f"{rng.randint(1940, 2005)}-{rng.randint(1, 12):02}-{rng.randint(1, 28):02}"
        people.append([f"{usual(given)} {home[0]}", home[1], home[2], born, home[3]])
    rng.shuffle(people)
    return people


def _spoil(value, rate, rng):
    if rng.random() > rate:
        return value
    kind, at = rng.random(), rng.randrange(len(value))
    if kind < 0.25:
        return ""
    if value[4:5] == "-" and value[:4].isdigit():
        return f"{value[:3]}{rng.randrange(10)}{value[4:]}"
    if kind < 0.4:
        return " ".join(reversed(value.upper().split()))
    letters = rng.choices("0123456789" if value[at].isdigit() else "aeiounrst", k=rng.randint(0, 2))
    return value[:at] + "".join(letters) + value[at + rng.randint(1, 2) :]
