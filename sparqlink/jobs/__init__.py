"""Jobs: link graphs that follow a query, with people's decisions, provenance and a schedule.

A `Job` (job.py) is run by run.py. A run brings its input graphs up to date (inputs/), asks the query for the rows that
may have changed, selects links among the pairs (selection/), and writes the difference in one transaction (graphs/).
A decision (deciding.py) shares the last two steps (revision.py). scheduling/ starts runs when they are due.
"""

from typing import TYPE_CHECKING

from sparqlink.lazy import lazy_names

if TYPE_CHECKING:
    from sparqlink.jobs.deciding import decide as decide
    from sparqlink.jobs.deciding import decide_all as decide_all
    from sparqlink.jobs.graphs.catalog import in_order as in_order
    from sparqlink.jobs.graphs.catalog import owned_graphs as owned_graphs
    from sparqlink.jobs.graphs.decisions import Decision as Decision
    from sparqlink.jobs.graphs.feed import LinkChanges as LinkChanges
    from sparqlink.jobs.graphs.feed import link_changes as link_changes
    from sparqlink.jobs.graphs.provenance import RunReport as RunReport
    from sparqlink.jobs.inputs.declaration import Input as Input
    from sparqlink.jobs.job import Job as Job
    from sparqlink.jobs.listings import Review as Review
    from sparqlink.jobs.listings import ScoredLink as ScoredLink
    from sparqlink.jobs.listings import Status as Status
    from sparqlink.jobs.listings import decisions as decisions
    from sparqlink.jobs.listings import history as history
    from sparqlink.jobs.listings import review_queue as review_queue
    from sparqlink.jobs.listings import scored_links as scored_links
    from sparqlink.jobs.listings import scores as scores
    from sparqlink.jobs.listings import status as status
    from sparqlink.jobs.run import materialize as materialize
    from sparqlink.jobs.scheduling.scheduler import Scheduler as Scheduler
    from sparqlink.jobs.selection.cardinality import apply_cardinality as apply_cardinality

# Each name is imported when first used: every command imports this package to check the store's format.
if not TYPE_CHECKING:
    __getattr__ = lazy_names(
        __name__,
        {
            "deciding": "decide decide_all",
            "graphs.catalog": "in_order owned_graphs",
            "graphs.decisions": "Decision",
            "graphs.feed": "LinkChanges link_changes",
            "graphs.provenance": "RunReport",
            "inputs.declaration": "Input",
            "job": "Job",
            "listings": "Review ScoredLink Status decisions history review_queue scored_links scores status",
            "run": "materialize",
            "scheduling.scheduler": "Scheduler",
            "selection.cardinality": "apply_cardinality",
        },
    )
