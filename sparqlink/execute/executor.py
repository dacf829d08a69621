"""The executor: it runs the operators of one plan on one state of the store."""

import math
import time
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyoxigraph as ox

from sparqlink.errors import LimitError
from sparqlink.execute.corpora import Corpora
from sparqlink.execute.inputs import read_inputs
from sparqlink.execute.limits import FEW_PAIRS_A_ROW, TooManyPairsError, admit_unindexed, most_rows, too_many_rows
from sparqlink.execute.oxigraph import (
    InvalidTermError,
    Oxigraph,
    as_values,
    booleans,
)
from sparqlink.execute.plan import operators as op
from sparqlink.execute.plan.explain import Explanation, JoinReport, SideReport
from sparqlink.execute.plan.operators import Operator, Plan, Text
from sparqlink.execute.plan.rule import LEFT, RIGHT, leaves
from sparqlink.execute.relational import has_partner, hash_join, in_term_order, page
from sparqlink.execute.rows import Rows, RowWise, without_dataset
from sparqlink.execute.scans import ScanReader, of_subjects, read_pattern, replace_subjects, subjects_column
from sparqlink.execute.similarity import Services, TableJoin, score_columns
from sparqlink.execution import NEVER_MATCH, Execution
from sparqlink.indexes.compiling import compiling
from sparqlink.storage.columns import Column, Numbers, Table
from sparqlink.storage.kept import Kept, KeptTables
from sparqlink.storage.store import Store

_FEW_ROWS = 2_000
_FEW_CHANGED = 1_000
"""Up to so many changed subjects are joined apart from the rest of their side, whose index then stays as it is."""
_FIRST_COUNT = 1_000


class Executor:
    """The caller holds the store's lock. With an `explanation`, each join is described in it."""

    def __init__(
        self,
        plan: Plan,
        corpora: Sequence[tuple[str, str]],
        store: Store,
        kept: KeptTables,
        options: Mapping[str, Any],
        execution: Execution,
        arguments: Sequence[str] = (),
        explanation: Explanation | None = None,
    ) -> None:
        self.plan, self.kept, self.execution, self.explanation = plan, kept, execution, explanation
        self.scanner = ScanReader(Oxigraph(store, plan.prologue, without_dataset(options), execution), kept)
        self.corpora = Corpora(self.scanner, corpora)
        self.options = self.corpora.serve(options)
        """pyoxigraph's, with the `link:` functions bound to the plan's corpora."""
        own = {name: value for name, value in self.options.items() if name != "substitutions"}
        own |= {"default_graph": ox.NamedNode(plan.default_graph)} if plan.default_graph else {}
        self.oxigraph = Oxigraph(store, plan.prologue, own, execution, plan.dataset)
        self.rowwise = RowWise(plan, self.options, execution, arguments)
        self.only: tuple[str, Column] | None = None
        """If set, a variable and some subjects: rows in which it has another value may be left out."""
        self.found_empty_side = False
        self._joins: list[TableJoin] = []
        self._tables: dict[Operator, Table] = {}
        self._reused: set[Operator] = set()
        compiling.meanwhile(partial(_compile_ahead, plan))

    @property
    def could_be_left_to_oxigraph(self) -> bool:
        """Whether each join so far was only a quicker way to compare no more pairs than `max_pairs` allows."""
        return all(join.within_oxigraphs_reach for join in self._joins)

    def rows(self, operator: Operator) -> Rows:
        """The answer to a SELECT. What works a row at a time is left for each batch, so that the rows can stream."""
        steps: list[op.Extend | op.Filter | op.Project] = []
        while isinstance(operator, op.Extend | op.Filter | op.Project):
            steps.append(operator)
            operator = operator.input
        table, apply = self.run(operator), self.rowwise.apply

        def finish(batch: Table) -> Table:
            for step in reversed(steps):
                batch = apply(step, batch)
            return batch

        last = steps[0] if steps else None
        return Rows(
            table, [name for name, _ in last.columns] if isinstance(last, op.Project) else list(table.columns), finish
        )

    def spell(self, text: Text) -> str:
        """SPARQL for Oxigraph, with each operator's rows in it."""
        bind = self.rowwise.bind
        return "".join(
            bind(part) if isinstance(part, str) else as_values(self.run(part), self.execution) for part in text
        )

    def check_unindexed(self) -> None:
        """Count the pairs on which Oxigraph would call `link:` functions, and warn of them or refuse them."""
        for check in self.plan.unindexed:
            if check.join is not None:  # an empty side may be one that an earlier operation is about to fill
                left, right = tables = self.run(check.join.sides[LEFT]), self.run(check.join.sides[RIGHT])
                keyed = TableJoin(check.join, tables, self._services()).keyed_pairs
                pairs, crossed = keyed if left.size and right.size else max(left.size, right.size) ** 2, True
            else:
                counts = [self._count_pairs(count) for count in check.counts]
                pairs, values = math.prod(rows for rows, _ in counts), sum(values for _, values in counts)
                crossed = sum(rows > 1 for rows, _ in counts) > 1 or pairs > FEW_PAIRS_A_ROW * values
            try:
                if crossed or check.always:
                    admit_unindexed(self.execution, check.line, pairs, self.execution.max_pairs, check.reason)
            except LimitError as error:
                _refuse(self.explanation, self.execution, error)

    def describe(self) -> None:
        """Explain each join, and run only those whose rows another one needs."""
        for operator in reversed(op.walk(self.plan.result)):
            if isinstance(operator, op.SimilarityJoin) and operator not in self._tables:
                self._join(operator, dry=True)

    def run(self, operator: Operator, wanted: Column | None = None) -> Table:
        """An operator's rows. Scans below it may leave out those of subjects that are not `wanted`."""
        if wanted is not None:
            return self._compute(operator, wanted)
        if operator not in self._tables:
            self._tables[operator] = self._compute(operator, None)
        return self._tables[operator]

    def _compute(self, operator: Operator, wanted: Column | None) -> Table:
        self.execution.check()
        match operator:
            case op.Row(terms):
                return Table(1, {name: Column.of([term]) for name, term in terms})
            case op.Scan():
                return self.scanner.read(operator, wanted)
            case op.Star():
                return self._star(operator, wanted)
            case op.Union(parts):
                return Table.concat([self.run(part, wanted) for part in parts])
            case op.Evaluate():
                return self._evaluate(operator, stored=False)
            case op.Keep():
                return in_term_order(self._keep(operator)) if self.execution.fixed_order else self._keep(operator)
            case op.Extend() | op.Filter() | op.Project():
                return self.rowwise.apply(operator, self.run(operator.input, wanted))
            case op.HashJoin(left, right, key, left_join):
                table = self.run(left, wanted)
                return self._hash_join(table, self._partners(right, table, key), key, left_join)
            case op.SemiJoin(left, right, key, anti, verdict):
                table = self.run(left, wanted)
                passed = has_partner(table, self._partners(right, table, key), key) != anti
                return table.with_columns({verdict: booleans(passed)}) if verdict else table.where(passed)
            case op.SimilarityJoin():
                return self._join(operator)
            case op.Distinct():
                return self._transform(operator, self.run(operator.input, wanted))
            case op.Score() | op.Enumerate() | op.Sort() | op.Slice():
                return self._transform(operator, self.run(operator.input))
        raise TypeError(operator)

    def _transform(self, operator: op.Score | op.Distinct | op.Enumerate | op.Sort | op.Slice, table: Table) -> Table:
        match operator:
            case op.Score(_, scores):
                read = [leaf for score in scores for leaf in leaves(score.number)]
                sides, rows = read_inputs(read, (table, table), self.corpora.parameter).sides, np.arange(table.size)
                return table.with_columns(score_columns(scores, sides, (rows, rows), self.execution))
            case op.Distinct():
                return table.take(np.sort(table.distinct()[0]))
            case op.Enumerate(_, variables, name):
                sets = table.select(variables).distinct()[1]
                return table.with_columns({name: Numbers(sets.astype(np.float64), integer=True)})
            case op.Sort(_, keys):
                return table.take(self.rowwise.sort(table, keys)) if table.size > 1 else table
        return page(table, operator.offset, operator.limit, operator.per)

    def _partners(self, operator: Operator, table: Table, key: str) -> Table:
        """The right side of a join on one key. If that is a subject, only the left side's are of interest."""
        subjects = table.column(key)
        return self.run(operator, subjects if isinstance(subjects, Column) else None)

    def _hash_join(self, left: Table, right: Table, key: str, left_join: bool) -> Table:
        of_a_side = isinstance(left.column(key), Column)
        limit = most_rows(self.execution) if of_a_side else self.execution.max_results
        refusal = too_many_rows(self.execution) if of_a_side else TooManyPairsError.of(self.execution)
        return hash_join(left, right, key, left_join=left_join, limit=limit, refusal=refusal)

    def _star(self, star: op.Star, wanted: Column | None) -> Table:
        """The limit on counting rises in steps, so that no part is counted far beyond the smallest."""
        scans = [[scan for scan in op.walk(part) if isinstance(scan, op.Scan)] for part in star.parts]
        limit, sizes = _FIRST_COUNT, [0] * len(scans)
        while wanted is None:
            sizes = [min(limit, sum(self.scanner.size(scan, limit) for scan in part)) for part in scans]
            if min(sizes) < limit or limit > most_rows(self.execution):
                break
            limit *= 32
        first, *rest = (star.parts[place] for place in np.argsort(sizes, kind="stable"))
        table = self.run(first, wanted)
        for part in rest:
            table = self._hash_join(table, self._partners(part, table, star.subject), star.subject, False)
        return table

    def _evaluate(self, operator: op.Evaluate, *, stored: bool) -> Table:
        pattern = self.oxigraph.dataset + self.spell(operator.pattern)
        return read_pattern(self.oxigraph, operator.variables, pattern, stored=stored)

    def _keep(self, keep: op.Keep) -> Table:
        """A kept table names its columns by their places, since another query may name its variables otherwise."""
        if self.only and keep.subject == self.only[0]:
            return self._rows_of(keep, self.only[1])
        places = [(str(place), name) for place, name in enumerate(keep.pattern.variables)]

        def read() -> Table:
            try:
                table = self.run(keep.columns) if keep.columns else None
            except (InvalidTermError, LimitError):  # Oxigraph's filters may yet drop what stood in the way
                table = None
            return (table or self._evaluate(keep.pattern, stored=True)).renamed(places)

        def patch(kept: Kept) -> Table:
            if 4 * len(kept.changed) > kept.table.size + _FEW_CHANGED:
                return read()
            subject = str(keep.pattern.variables.index(keep.subject))
            return replace_subjects(kept, subject, lambda subjects: self._rows_of(keep, subjects).renamed(places))

        table, reused = self.kept.fetch(self.rowwise.bind(keep.key), keep.places, read, patch if keep.subject else None)
        self._reused.update([keep] if reused else [])
        return _named(keep, table)

    def _rows_of(self, keep: op.Keep, subjects: Column) -> Table:
        assert keep.columns and keep.subject
        return of_subjects(self.run(keep.columns, subjects), keep.subject, subjects).select(keep.pattern.variables)

    def _join(self, join: op.SimilarityJoin, *, dry: bool = False) -> Table:
        fixed = self.execution.fixed_order
        if not (self.explanation or fixed) and (table := self._join_changed_apart(join)):
            return table
        tables, reports = [], []
        for side, label in zip(join.sides, map(self.rowwise.bind, join.labels), strict=True):
            started = time.perf_counter()
            # The pairs are sorted in place of the sides, except where the order of a side settles ties.
            table = self._keep(side) if fixed and not join.top and isinstance(side, op.Keep) else self.run(side)
            tables.append(table)
            reports.append(
                SideReport(label or "a constant", table.size, time.perf_counter() - started, side in self._reused)
            )
            if not (table.size or self.only or self.plan.optional) and _reads_store_alone(side):
                self.execution.warn(f"line {join.line}: nothing matches the side {label or 'a constant'}")
                self.found_empty_side = True
        started = time.perf_counter()
        prepared = self._prepare(join, (tables[LEFT], tables[RIGHT]))
        table = Table(0, {}).select(join.variables) if dry else prepared.run()
        table = in_term_order(table) if fixed and not join.top else table
        if self.explanation:
            prepared.report(report := JoinReport(join.line, (reports[LEFT], reports[RIGHT])), None if dry else started)
            report.steps, report.skipped = (
                [*map(self.rowwise.bind, lines)] for lines in (report.steps, report.skipped)
            )
            self.explanation.joins.append(report)
        return table

    def _join_changed_apart(self, join: op.SimilarityJoin) -> Table | None:
        """Joins a few rows with a large side that has changed a little, without building its index anew: with its kept
        rows, less those of the changed subjects, and then with the changed subjects' rows as they are now."""
        for side in (RIGHT, LEFT):
            keep, other = join.sides[side], join.sides[1 - side]
            if not (isinstance(keep, op.Keep) and keep.subject) or (self.only and keep.subject == self.only[0]):
                continue
            if self.kept.size(self.rowwise.bind(keep.key), current=True) is not None:
                continue
            few = not join.labels[1 - side] or (self.only and getattr(other, "subject", None) == self.only[0])
            kept = (
                self.kept.find(self.rowwise.bind(keep.key))
                if few and not (join.top and join.top.side == side)
                else None
            )
            if (
                kept
                and 0 < len(kept.changed) <= min(_FEW_CHANGED, kept.table.size // 2)
                and self.run(other).size <= _FEW_ROWS
            ):
                old, new = _named(keep, kept.table), self._rows_of(keep, subjects_column(kept.changed))
                subjects, order = old.column(keep.subject), slice(None, None, 1 if side == LEFT else -1)
                outdated = side, lambda rows: subjects.take(rows).among(kept.changed)  # noqa: B023
                joins = [self._prepare(join, (table, self.run(other))[order]) for table in (old, new)]  # type: ignore[arg-type]
                return Table.concat([joins[0].run(outdated), joins[1].run()])
        return None

    def _prepare(self, join: op.SimilarityJoin, tables: tuple[Table, Table]) -> TableJoin:
        prepared = TableJoin(join, tables, self._services())
        skipped = self.execution.skipped
        skipped += [line for line in map(self.rowwise.bind, prepared.skipped) if line not in skipped]
        if prepared.mismatches and not any(NEVER_MATCH in warning for warning in self.execution.warnings):
            self.execution.warn(f"line {join.line}: {self.rowwise.bind(prepared.mismatches[0])}")
        prepared.check_common_values()
        if self.plan.optional and not join.measured and prepared.is_dense:
            raise LimitError("most pairs have equal keys")  # which leaves the query to Oxigraph
        prepared.admit()
        self._joins.append(prepared)
        return prepared

    def _services(self) -> Services:
        rowwise, execution = self.rowwise, self.execution
        if self.plan.optional:
            execution = replace(execution, warnings=[], on_warning=None)
        corpus: Callable[[str, str], Hashable] = self.corpora.parameter
        return Services(
            execution,
            partial(rowwise.evaluate, on=self.oxigraph),
            rowwise.sort,
            corpus,
            partial(_refuse, self.explanation, self.execution),
        )

    def _count_pairs(self, count: op.PairCount) -> tuple[int, int]:
        for operator in (count.first_rows, count.all_rows):
            rows, values = (int(column.numbers()[0]) for column in self.run(operator).columns.values())
            if rows < op.PairCount.FIRST:
                break
        return rows, values


def _compile_ahead(plan: Plan, begun: Collection[str], ending: ExitStack) -> None:
    from sparqlink.execute.ahead import compile_ahead

    compile_ahead(plan, begun, ending)


def _refuse(explanation: Explanation | None, execution: Execution, error: LimitError) -> None:
    if not (explanation and explanation.dry):
        raise error
    execution.warn(f"it would be refused: {error}")


def _named(keep: op.Keep, table: Table) -> Table:
    return table.renamed((name, str(place)) for place, name in enumerate(keep.pattern.variables))


def _reads_store_alone(side: Operator) -> bool:
    return isinstance(side, op.Keep | op.Evaluate) and not any(
        isinstance(o, op.SimilarityJoin | op.Row) for o in op.walk(side)
    )
