"""Brute force from the definitions, sharing no code with the package but the cleaner that `tfidf` applies."""

import math
import re
import unicodedata
from collections import Counter
from functools import lru_cache
from itertools import groupby

from rapidfuzz.distance import Jaro, JaroWinkler, Levenshtein

from sparqlink import join
from sparqlink.measures import MEASURES
from sparqlink.measures.cleaners import plain


def words(text):
    return ["".join(run) for inside, run in groupby(text, lambda c: unicodedata.category(c)[0] in "LMN") if inside]


@lru_cache(1000)
def bag(text, tokenizer):
    if tokenizer == "words":
        return Counter(set(words(text)))
    if tokenizer == "word3grams":
        return Counter(
            {"".join(gram) for word in words(text) for gram in zip(" " + word, word, word[1:] + " ", strict=False)}
        )
    if tokenizer == "limes":
        return Counter(re.findall("[^ \t.,?!]+", text))
    q = int(tokenizer[0])
    padded = f"{' ' * (q - 1)}{text}{' ' * (q - 1)}"
    return Counter({padded[i : i + q] for i in range(len(text) + q - 1)} if text else ())


def on_bags(formula):
    def measure(a, b, tokenizer="words"):
        x, y = bag(a, tokenizer), bag(b, tokenizer)
        return formula((x & y).total(), x.total(), y.total()) if x and y else 0.0

    return measure


def tfidf(a, b, corpus, tokenizer="words"):
    """`corpus` is a tuple of documents, each a tuple of texts."""
    x, y = (weighed(text, corpus, tokenizer) for text in (a, b))
    dot = sum(x[token] * y[token] for token in x if token in y)
    return dot / math.sqrt(sum(w * w for w in x.values()) * sum(w * w for w in y.values())) if dot else 0.0


@lru_cache(1000)
def weighed(text, corpus, tokenizer):
    holders = frequencies(corpus, tokenizer)
    return {token: 1 + len(corpus).bit_length() - holders[token].bit_length() for token in occurrences(text, tokenizer)}


@lru_cache(1)
def frequencies(corpus, tokenizer):
    return Counter(
        token for texts in corpus for token in set().union(*(occurrences(text, tokenizer) for text in texts))
    )


def occurrences(text, tokenizer):
    cleaned = plain(unicodedata.normalize("NFC", text))
    return {(token, n) for token, count in bag(cleaned, tokenizer).items() for n in range(count)}


def monge_elkan(a, b):
    best = [max((JaroWinkler.similarity(x, y) for y in words(b)), default=0.0) for x in words(a)]
    return add(best) / len(best) if best else 0.0


def add(terms):
    total = 0.0
    for term in terms:
        total += term
    return total


def haversine(a, b):
    p, x, q, y = (math.radians(math.fmod(degrees, 360)) for degrees in (*a, *b))
    north, east = math.sin((p - q) / 2), math.sin((x - y) / 2)
    return 2 * 6371.0088 * math.asin(min(1.0, math.sqrt(north * north + math.cos(p) * math.cos(q) * (east * east))))


jaccard = on_bags(lambda shared, a, b: shared / (a + b - shared))
SIMILARITIES = {
    "levenshteinSimilarity": Levenshtein.normalized_similarity,
    "jaro": Jaro.similarity,
    "jaroWinkler": JaroWinkler.similarity,
    "trigram": lambda a, b: jaccard(a, b, "3grams"),
    "jaccard": jaccard,
    "dice": on_bags(lambda shared, a, b: 2 * shared / (a + b)),
    "cosine": on_bags(lambda shared, a, b: shared / math.sqrt(a * b)),
    "overlap": on_bags(lambda shared, a, b: shared / min(a, b)),
    "mongeElkan": monge_elkan,
}
DISTANCES = {
    "levenshtein": Levenshtein.distance,
    "euclidean": lambda a, b: math.sqrt(add((x - y) * (x - y) for x, y in zip(a, b, strict=True))),
    "manhattan": lambda a, b: add(abs(x - y) for x, y in zip(a, b, strict=True)),
    "minkowski": lambda a, b, p: add(abs(x - y) ** p for x, y in zip(a, b, strict=True)) ** (1 / p),
    "haversine": haversine,
    "days": lambda a, b: abs(a - b).total_seconds() / 86400,
}


def value(name, a, b, **parameter):
    if isinstance(a, str):
        a, b = unicodedata.normalize("NFC", a), unicodedata.normalize("NFC", b)
    if name in DISTANCES:
        return round(DISTANCES[name](a, b, **parameter), 12)
    return round(SIMILARITIES.get(name, tfidf)(a, b, **parameter), 12) if a and b else 0.0


def brute_force(left, right, name, threshold, **parameter):
    scored = (
        (i, j, value(name, a, b, **parameter))
        for i, a in enumerate(left)
        for j, b in enumerate(left if right is None else right)
        if a is not None and b is not None and (right is not None or i < j)
    )
    return [pair for pair in scored if (pair[2] <= threshold if name in DISTANCES else pair[2] >= threshold)]


def triples(pairs):
    return list(zip(pairs.left.tolist(), pairs.right.tolist(), pairs.value.tolist(), strict=True))


def check_every_index(left, right, name, threshold, **parameter):
    """Each index that serves the measure must give brute force's pairs and bits. Returns those."""
    expected = brute_force(left, right, name, threshold, **parameter)
    for index in MEASURES[name].indexes:
        assert triples(join(left, right, name, threshold, index=index, **parameter)) == expected, index
    return expected
