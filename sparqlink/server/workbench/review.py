"""The Review page: the lists of a job's pairs, and the rivals of one."""

from typing import Any, NamedTuple, Self

import numpy as np
from starlette.responses import JSONResponse, Response

from sparqlink.jobs.graphs.decisions import Decision
from sparqlink.jobs.graphs.records import Record
from sparqlink.jobs.results import in_order
from sparqlink.jobs.selection.pairs import LINKED, REVIEW, resources_among
from sparqlink.measures.arrays import Array, Mask
from sparqlink.prefixes import LINK, PREFIXES
from sparqlink.server.calls import Call, named_node
from sparqlink.server.failures import RequestError
from sparqlink.server.workbench.notes import JsonFolder
from sparqlink.server.workbench.results import MOST_FOUND, Ends, ShownJob, shown_job
from sparqlink.storage.columns import Column
from sparqlink.storage.triples import ends

LISTED = 40
_FEW = 20_000
MOST_RIVALS = 8
LATEST_DECISIONS = 5


class _History(NamedTuple):
    """A job's decisions, newest first. They are read as columns, since one range can decide many thousands."""

    job: ShownJob
    nodes: Column
    moments: Array
    """Decisions that were made together have the same number."""
    suspended: Mask

    @classmethod
    def of(cls, job: ShownJob) -> Self:
        column = job.results.engine.graph(job.graphs.decisions).column
        nodes, times = ends(column(PREFIXES["dcterms"] + "created"))
        used, codes = times.used()
        moments = np.argsort(np.argsort([term.partition("Z")[0] for term in times.terms.tolist(used)]))[codes]
        nodes = nodes.take(order := np.argsort(-moments, kind="stable"))
        return cls(job, nodes, moments[order], nodes.among(ends(column(LINK + "suspended"))[0].tolist()))

    def about(self, iris: list[str]) -> Mask:
        """Tell which decisions have one of some resources at either end."""
        column, terms = self.job.results.engine.graph(self.job.graphs.decisions).column, [f"<{iri}>" for iri in iris]
        sides = (ends(column(LINK + end)) for end in ("source", "target"))
        return self.nodes.among([node for nodes, own in sides for node in nodes.take(own.among(terms)).tolist()])

    def pairs(self, rows: Array) -> list[Ends]:
        records = (
            Record(self.job.store, self.job.graphs.decisions, node[1:-1]) for node in self.nodes.take(rows).tolist()
        )
        return [made.ends for made in map(Decision.from_record, records) if made]

    def latest(self) -> list[dict[str, Any]]:
        """Describe one pair for each of the last moments, with the number of the `pairs` that were decided then."""
        rows = np.flatnonzero(~self.suspended)
        _, firsts, counts = np.unique(-self.moments[rows], return_index=True, return_counts=True)
        moments = zip(rows[firsts[:LATEST_DECISIONS], None], counts.tolist(), strict=False)
        return [pair | {"pairs": count} for row, count in moments for pair in self.job.describe(self.pairs(row))]


def pairs(call: Call) -> Response:
    """Give the pairs around a place in a list: `review` best first, `links` weakest first, `decided`, `suspended`."""
    view, start = call.parameter("view"), max(0, call.count("position", 0, 10**9) - LISTED // 2)
    with shown_job(call) as job:
        graph, every = job.graphs.links, job.results.pairs
        every.resources.expect_searches()
        named, found = job.meant_by(text) if (text := call.parameter("search").strip()) else ([], None)
        history = _History.of(job)
        if view in ("review", "links"):
            listed = (every if found is None else every.around(found)).having(REVIEW if view == "review" else LINKED)
            order = np.nan_to_num(-listed.score if view == "review" else listed.score, nan=np.inf)
            order += listed.source * 1e-15 * (len(listed) > _FEW)  # many ties would take long to sort by their IRIs
            order[listed.at(resources_among(listed.resources, [f"<{iri}>" for iri in named]))] = -np.inf
            first, total = in_order(listed, order, start + LISTED), len(listed)
            shown = first.take(np.arange(len(first))[-LISTED:]).iris()
        elif view in ("decided", "suspended"):
            wanted = history.suspended == (view == "suspended")
            rows = np.flatnonzero(wanted if found is None else wanted & history.about(found))
            shown, total = history.pairs(rows[: start + LISTED][-LISTED:]), len(rows)
        else:
            raise RequestError(400, "`view` must be review, links, decided or suspended")
        suspended = int(history.suspended.sum())
        sizes = {"review": every.count(REVIEW), "links": every.count(LINKED), "suspended": suspended}
        steps = JsonFolder(call, "undo").read(graph).get(call.parameter("reviewer"))
        return JSONResponse(
            {
                "pairs": job.describe(shown),
                "start": min(start + LISTED, total) - len(shown),
                "total": total,
                "cut": len(found or ()) >= MOST_FOUND,
                "sizes": sizes | {"decided": len(history.nodes) - suspended},
                "latest": history.latest(),
                "undoable": ("pair" if steps[-1]["pair"] else "many") if steps else False,
            }
        )


def rivals(call: Call) -> Response:
    """Describe a pair, and the other pairs of its two resources."""
    source, target = (named_node(call.parameter(end)).value for end in ("source", "target"))
    with shown_job(call) as job:
        others = [each for each in job.pairs_at(source, target) if job.key(each) != job.key((source, target))]
        pair, *rest = job.describe([(source, target), *others[:MOST_RIVALS]])
    return JSONResponse({"pair": pair, "others": rest})
