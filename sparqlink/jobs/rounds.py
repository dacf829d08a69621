"""A job that reads its own links: answer its query again and again, each time with the links of the round before.

The rounds run on a store in memory that shares the columns of the real one, so nobody sees their links.
"""

import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from sparqlink.errors import counted
from sparqlink.execution import Execution
from sparqlink.jobs.graphs.decisions import decided_pairs, read_decisions
from sparqlink.jobs.graphs.difference import link_triples
from sparqlink.jobs.job import Job
from sparqlink.jobs.selection.links import select_links
from sparqlink.jobs.selection.pairs import DECIDED, LINKED, REJECTED, Pairs, read_pairs
from sparqlink.jobs.selection.policy import Policy
from sparqlink.jobs.suspension import check_decisions
from sparqlink.sparql.engine import Engine
from sparqlink.sparql.outline import outline
from sparqlink.sparql.request import read_request
from sparqlink.sparql.syntax import footprint
from sparqlink.storage.changes import overlap
from sparqlink.storage.columns import Table, Terms
from sparqlink.storage.transaction import Transaction
from sparqlink.storage.triples import Triples, ends

_UNSETTLED = 0.2
"""Some weak links always come and go. A last round that changes more than this share of all is worth a warning."""


def last_round(engine: Engine, job: Job, execution: Execution) -> Table:
    """Give the query's rows in the last round: the first that repeats earlier links, or the one numbered `rounds`.

    A job that takes only other links as evidence has a single round.
    """
    decisions = [
        each.as_row() for each in check_decisions(engine, job, Transaction(), None).in_force(engine, job.graph)
    ]
    return engine.isolated(_iterate, execution, job.graph, job.query, job.policy, job.rounds or 1, decisions)


@contextmanager
def as_rounds_read(engine: Engine, graph: str, query: str, policy: Policy, execution: Execution) -> Iterator[Engine]:
    """Give the store as a round reads it: a copy without the rejected pairs, if seed links may hold any."""
    has_seeds = footprint.link_graphs(read_request(query).tree) - {graph}
    with engine.reading(execution) as store:
        decisions = [each.as_row() for each in read_decisions(store, graph)] if has_seeds else []
    rejected = decided_pairs(decisions, Terms.of([]), policy.symmetric).having(REJECTED)
    if not len(rejected):
        yield engine
        return
    with closing(Engine()) as scratch:
        _copy(engine, execution, query, policy, rejected, without=set()).commit(scratch)
        yield scratch


def _iterate(
    engine: Engine,
    execution: Execution,
    graph: str,
    query: str,
    policy: Policy,
    rounds: int,
    decisions: list[tuple[str, str, int]],
) -> Table:
    decided = decided_pairs(decisions, Terms.of([]), policy.symmetric)
    links, written, seen = select_links(decided, policy).having(LINKED), Triples(), set[bytes]()
    quiet = replace(execution, on_warning=None, progress=lambda *_: None, searches=WeakKeyDictionary())
    with closing(Engine(cache_bytes=sys.maxsize)) as scratch:  # each round needs all that the last one has read
        _copy(engine, execution, query, policy, decided.having(REJECTED), without={graph}).commit(scratch)
        for number in range(rounds):
            execution.advance("linking in rounds", number, rounds)
            seen.add(_fingerprint(links))
            transaction = Transaction()
            written = transaction.rewrite(graph, written, link_triples(policy.predicate, links)).after
            transaction.commit(scratch)
            own = replace(quiet, warnings=[], skipped=[])
            rows = scratch.table(query, own)
            found, _ = read_pairs(rows, links.resources, replace(own, warnings=[]))
            pairs = decided.replacing(np.ones(len(decided), np.bool_), found, DECIDED)
            before, links = links, select_links(pairs, policy).having(LINKED)
            if _fingerprint(links) in seen:
                break
    for warning in own.warnings:  # those of earlier rounds are of links that are gone
        execution.warn(warning)
    execution.skipped += own.skipped
    changed = len(links) + len(before) - 2 * int((links.rows_in(before) >= 0).sum())
    if changed > _UNSETTLED * len(links) and graph in (outline(query).graphs or ()):
        mend = "the rule goes round in a circle" if _fingerprint(links) in seen else "raise rounds"
        execution.warn(f"the links have not settled, as round {number + 1} changed {counted(changed, 'link')}: {mend}")
    return rows


def _copy(
    engine: Engine, execution: Execution, query: str, policy: Policy, rejected: Pairs, without: set[str]
) -> Transaction:
    """Collect what the query reads, apart from some graphs and from the rejected pairs among links."""
    operation, transaction = read_request(query).tree.children[-1], Transaction()
    places, seeds = footprint.reads(operation), footprint.link_graphs(operation)
    with engine.reading(execution):
        for name in {*(footprint.graphs_of(places) or engine.graph_names())} - without:
            triples = engine.graph(name, execution).triples()
            tables = {each: triples[each] for each in triples if overlap([(name, each)], places)}
            for predicate, table in tables.items():
                if len(rejected) and (name in seeds or predicate == policy.predicate):
                    pairs = Pairs.of(rejected.resources, *(end.codes_in(rejected.resources) for end in ends(table)))
                    found = np.maximum(pairs.rows_in(rejected), pairs.rows_in(rejected, mirrored=True))
                    tables[predicate] = table.where(found < 0)
            transaction.insert(name, Triples(tables), first=True)
    return transaction


def _fingerprint(links: Pairs) -> bytes:
    return np.sort(links.source.astype(np.int64) << 32 | links.target).tobytes()
