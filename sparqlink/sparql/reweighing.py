"""The rows of a query that an edit of the corpus of `link:tfidf` changes: those with a token whose weight changed."""

import re
from collections.abc import Collection, Iterator

import numpy as np

from sparqlink.execute.executor import Executor
from sparqlink.execute.inputs import read_inputs
from sparqlink.execute.plan.operators import Score, SimilarityJoin, walk
from sparqlink.execute.plan.rule import Atom, leaves
from sparqlink.measures.cleaners import plain_texts
from sparqlink.measures.neighbours import RELATIONS
from sparqlink.measures.tfidf import Corpus
from sparqlink.measures.tokens import Vocabulary, token_sets
from sparqlink.storage.columns import Column, Numbers, Table
from sparqlink.storage.columns.spelling import spell_string

_CALL = re.compile(r"[:#/]tfidf")
_UNSEEN = '""'
"""It stands for all tokens that no document holds."""
_MOST_ROWS = 0.25
"""Of a side. Beyond this share, the whole query is as quick."""


def weigh(executor: Executor, version: int) -> Table:
    """Give the weights that a query has at this version of the store, for a later `reweighed_subjects`."""
    parts = [Table(0, {})]
    for graph, tokenizer, weights in _weights(executor):
        size = len(weights)
        numbers = {"weight": np.fromiter(weights.values(), float), "version": np.full(size, float(version))}
        terms = {"token": Column.of(list(weights)), "corpus": Column.repeated(_name(graph, tokenizer), size)}
        parts.append(Table(size, {name: Numbers(values) for name, values in numbers.items()}).with_columns(terms))
    return Table.concat(parts)


def reweighed_subjects(
    executor: Executor, earlier: Table | None, version: int, variables: Collection[str]
) -> dict[str, set[str]] | str:
    """By variable, the subjects whose texts have other weights than at a version. Or why any row may have changed."""
    if any(kind == RELATIONS for _, kind in executor.plan.corpora):
        return "a graph that link:neighbours reads has changed, on which any row may depend"
    changed: dict[tuple[str | None, object], set[str]] = {}
    for graph, tokenizer, weights in _weights(executor):
        kept = earlier and earlier.where(earlier.column("corpus").among([_name(graph, tokenizer)]))
        if kept is None or kept.column("version").numbers()[0] != version:
            return f"the earlier weights of the corpus <{graph}> were not kept"
        old = dict(zip(kept.column("token").tolist(), kept.column("weight").numbers().tolist(), strict=True))
        if tokens := {token for token, _ in old.items() ^ weights.items()}:
            changed[graph, tokenizer] = tokens
    reason, found = "weights of link:tfidf have changed, on which any row may depend", dict[str, set[str]]()
    operators = walk(executor.plan.result)
    rowwise = (leaf for each in operators if isinstance(each, Score) for _, n in each.scores for leaf in leaves(n))
    elsewhere = _CALL.search(repr(executor.plan.result)) or any(isinstance(a, Atom) and a.corpus for a in rowwise)
    if changed and (elsewhere or any(_UNSEEN in tokens for tokens in changed.values())):
        return reason
    for join in (each for each in operators if changed and isinstance(each, SimilarityJoin)):
        parts = join.rule, *(score.number for score in join.scores), *(join.top.scores if join.top else ())
        atoms = {
            a for part in parts for a in leaves(part) if isinstance(a, Atom) and (a.corpus, a.parameter) in changed
        }
        tables = executor.run(join.sides[0]), executor.run(join.sides[1])
        for table, side in zip(tables, read_inputs(atoms, tables, executor.corpora.parameter).sides, strict=True):
            rows = np.zeros(table.size, bool)
            for atom, operands in side.operands.items():
                holds = _holders(operands.values.tolist(), str(atom.parameter), changed[atom.corpus, atom.parameter])
                rows |= np.append(holds, False)[operands.codes]
            if rows.any():
                name = next((name for name in variables if table.column(name).bound.all()), None)
                if name is None or rows.sum() > 100 + _MOST_ROWS * table.size:
                    return reason
                found.setdefault(name, set()).update(table.column(name).take(np.flatnonzero(rows)).tolist())
    return found


def _name(graph: str, tokenizer: str) -> str:
    return spell_string(f"{graph} {tokenizer}")


def _weights(executor: Executor) -> Iterator[tuple[str, str, dict[str, int]]]:
    """For each corpus of a plan, its weights by the tokens' spellings as terms."""
    for graph, tokenizer in executor.plan.corpora:
        corpus = executor.corpora.parameter(graph, tokenizer)
        assert isinstance(corpus, Corpus)
        yield graph, tokenizer, {_UNSEEN: corpus.unseen} | {spell_string(t): w for t, w in corpus.weights.items()}


def _holders(texts: list[str], tokenizer: str, tokens: set[str]) -> np.ndarray:
    sets = token_sets(plain_texts(texts), tokenizer, vocabulary := Vocabulary())
    return sets.totals(np.array([spell_string(token) in tokens for token in vocabulary], np.int64)) > 0
