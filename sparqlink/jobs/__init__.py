"""Jobs: link graphs that follow a query, with people's decisions, provenance and a schedule."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sparqlink.jobs.deciding import decide as decide
    from sparqlink.jobs.graphs.catalog import owned_graphs as owned_graphs
    from sparqlink.jobs.graphs.decisions import Decision as Decision
    from sparqlink.jobs.graphs.provenance import RunReport as RunReport
    from sparqlink.jobs.inputs.declaration import Input as Input
    from sparqlink.jobs.job import Job as Job
    from sparqlink.jobs.listings import Review as Review
    from sparqlink.jobs.listings import ScoredLink as ScoredLink
    from sparqlink.jobs.listings import decisions as decisions
    from sparqlink.jobs.listings import review_queue as review_queue
    from sparqlink.jobs.listings import scored_links as scored_links
    from sparqlink.jobs.listings import scores as scores
    from sparqlink.jobs.overview import Status as Status
    from sparqlink.jobs.overview import history as history
    from sparqlink.jobs.overview import status as status
    from sparqlink.jobs.run import materialize as materialize
    from sparqlink.jobs.scheduling.order import in_order as in_order
    from sparqlink.jobs.scheduling.scheduler import Scheduler as Scheduler
    from sparqlink.jobs.selection.cardinality import apply_cardinality as apply_cardinality

# Each name is imported when first used: every command imports this package to check the store's format.
_MODULES = {
    "selection.cardinality": ["apply_cardinality"],
    "graphs.catalog": ["owned_graphs"],
    "deciding": ["decide"],
    "job": ["Job"],
    "listings": ["Review", "ScoredLink", "decisions", "review_queue", "scored_links", "scores"],
    "scheduling.order": ["in_order"],
    "overview": ["Status", "history", "status"],
    "graphs.provenance": ["RunReport"],
    "run": ["materialize"],
    "scheduling.scheduler": ["Scheduler"],
    "inputs.declaration": ["Input"],
    "graphs.decisions": ["Decision"],
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
