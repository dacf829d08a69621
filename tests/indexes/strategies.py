"""Sides whose pairs lie on both sides of any threshold."""

import random

from hypothesis import strategies as st

CJK = "".join(map(chr, range(0x4E00, 0x4E00 + 600)))
ALPHABETS = ["ab", "abcd ", "abcdefghij klmnop.,", "aé\u0301e\0 я😀\ud800_", CJK]
similarities = st.sampled_from([0, 1e-9, 0.2, 0.5, 0.7, 0.75, 0.8, 0.9, 0.95, 1]) | st.floats(0.3, 1)


def mistype(chance, text, alphabet):
    for _ in range(chance.randrange(5)):
        at = chance.randint(0, len(text))
        swapped = text[at : at + 2][::-1] + text[at + 2 :]
        text = text[:at] + chance.choice(
            [text[at + 1 :], swapped, *(chance.choice(alphabet) + text[at + n :] for n in (0, 1))]
        )
    return text


@st.composite
def related_texts(draw, lengths=((0, 4), (3, 12), (15, 30), (26, 33), (60, 70), (130, 140))):
    """Two sides of misspellings of a few texts, so that pairs lie on both sides of any threshold."""
    chance, alphabet = random.Random(draw(st.integers(0, 2**32))), draw(st.sampled_from(ALPHABETS))
    span = draw(st.sampled_from(lengths))
    stems = [
        "".join(chance.choices(alphabet, k=chance.randint(*span))) for _ in range(draw(st.sampled_from([1, 3, 12])))
    ]
    return [[mistype(chance, chance.choice(stems), alphabet) for _ in range(size)] for size in (15, 60)]


@st.composite
def clustered_points(draw):
    chance, dimensions = random.Random(draw(st.integers(0, 2**32))), draw(st.sampled_from([1, 2, 2, 3, 5, 8]))
    centre = draw(st.sampled_from([0, -7, 1e6, 1e15, -1e18]))

    def point():
        return [centre + chance.choice([chance.randint(-4, 4) / 10, chance.gauss(0, 0.3)]) for _ in range(dimensions)]

    return [[point() for _ in range(size)] for size in (15, 80)]
