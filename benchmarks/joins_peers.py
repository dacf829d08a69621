"""The exact peers, each used in its fastest way.

A peer takes the right side and a threshold, and returns a search that takes a left side and gives rows and columns.
Its results need not be sorted, though ours are.
"""

import os
import re
from importlib import import_module

import numpy as np
from rapidfuzz.distance import JaroWinkler, Levenshtein
from rapidfuzz.process import Matcher

os.environ["RAYON_NUM_THREADS"] = "1"  # symscan's pool reads this when it starts


def symscan(right, threshold):
    from symscan import get_neighbors_across

    return lambda left: get_neighbors_across(left, right, max_distance=threshold)[:2]


def _rows(found):
    return np.repeat(np.arange(len(found.indptr) - 1), np.diff(found.indptr))


def rapidfuzz_levenshtein(right, threshold):
    matcher = Matcher(right, scorer=Levenshtein.distance)

    def search(left):
        found = matcher.within(left, score_cutoff=threshold)
        return _rows(found), found.indices

    return search


def rapidfuzz_jaro_winkler(right, threshold):
    """Its cutoff drops some pairs that lie exactly on it, so it looks a little wider and those are scored again."""
    matcher = Matcher(right, scorer=JaroWinkler.similarity)

    def search(left):
        found = matcher.within(left, score_cutoff=threshold - 1e-4)
        rows, meets = _rows(found), found.scores > threshold + 1e-4
        for edge in np.flatnonzero(~meets):
            meets[edge] = round(JaroWinkler.similarity(left[rows[edge]], right[found.indices[edge]]), 12) >= threshold
        return rows[meets], found.indices[meets]

    return search


def sparse_dot_topn(right, threshold):
    """Made exact: no limit on the matches of a row, and the cosine that a Jaccard similarity implies as its cutoff."""
    from sklearn.feature_extraction.text import CountVectorizer
    from sparse_dot_topn import sp_matmul_topn

    def trigrams(text):
        padded = f"  {text}  "
        return {padded[start : start + 3] for start in range(len(text) + 2)}

    def normalized(matrix, sizes):
        matrix.data /= np.repeat(np.sqrt(sizes), np.diff(matrix.indptr)).astype(np.float32)
        return matrix

    vectorizer = CountVectorizer(analyzer=trigrams, dtype=np.float32)
    targets = vectorizer.fit_transform(right)
    target_sizes = np.diff(targets.indptr)
    targets = normalized(targets, target_sizes).T.tocsr()

    def search(left):
        sizes, most = np.array([len(trigrams(text)) for text in left]), 100
        probes, cutoff = normalized(vectorizer.transform(left), sizes), 2 * threshold / (1 + threshold) - 1e-4
        while np.diff((found := sp_matmul_topn(probes, targets, most, cutoff)).indptr).max() >= most:
            most *= 10
        rows, columns = _rows(found), found.indices
        shared = np.rint(found.data * np.sqrt(sizes[rows] * target_sizes[columns]))
        meets = np.round(shared / (sizes[rows] + target_sizes[columns] - shared), 12) >= threshold
        return rows[meets], columns[meets]

    return search


def kd_tree(right, threshold):
    """The radius is widened by what rounding to 12 decimals lets in."""
    from scipy.spatial import cKDTree

    tree = cKDTree(right)

    def search(left):
        found = cKDTree(left).sparse_distance_matrix(tree, threshold + 5e-13, output_type="ndarray")
        return found["i"], found["j"]

    return search


# The peers of `nearest` take the right side, and return a search that takes a left side and k. That gives a matrix of
# each row's scores, best first.


def rapidfuzz_topk(scorer, right):
    matcher = Matcher(right, scorer=scorer)
    return lambda left, k: matcher.topk(left, k).scores


def tfidf_topn(library, right):
    """scikit-learn's vectors with the weights of `link:tfidf`, multiplied by sparse_dot_topn or sp_matmul_rs."""
    from sklearn.feature_extraction.text import CountVectorizer

    multiply = import_module(library).sp_matmul_topn
    words = re.compile("[a-z0-9]+").findall  # the benchmark's names are ASCII

    def grams(text):
        padded = [f" {word} " for word in words(text.lower().replace("'", "").replace("`", ""))]
        return {word[start : start + 3] for word in padded for start in range(len(word) - 2)}

    def weighted(matrix, unseen):
        matrix.data = weights[matrix.indices]
        norms = np.sqrt(matrix.power(2).sum(axis=1).A1 + unseen * np.float32(rarest**2), dtype=np.float32)
        matrix.data /= np.repeat(norms, np.diff(matrix.indptr))
        return matrix

    vectorizer = CountVectorizer(analyzer=iter, dtype=np.float32)
    targets = vectorizer.fit_transform(map(grams, right))
    rarest = 1 + len(right).bit_length()
    weights = (rarest - np.frexp(np.bincount(targets.indices))[1]).astype(np.float32)
    targets = weighted(targets, 0).T.tocsr()

    def search(left, k):
        sets = list(map(grams, left))
        probes = vectorizer.transform(sets)
        found = multiply(weighted(probes, list(map(len, sets)) - np.diff(probes.indptr)), targets, k, sort=True)
        scores = np.zeros((len(left), k))
        scores[np.arange(k) < np.diff(found.indptr)[:, None]] = found.data
        return scores

    return search


def kd_tree_on_earth(right):
    """Positions as points on a sphere, whose chords are turned into kilometres along it."""
    from scipy.spatial import cKDTree

    def on_sphere(positions):
        latitude, longitude = np.radians(positions).T
        ring = np.cos(latitude)
        return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])

    tree = cKDTree(on_sphere(right))
    return lambda left, k: 2 * 6371.0088 * np.arcsin(tree.query(on_sphere(left), k)[0].reshape(-1, k) / 2)
