"""The routes of the workbench. They change with its pages, and are no promise to programs."""

from sparqlink.server.calls import Handler
from sparqlink.server.isolation.handlers import isolated
from sparqlink.server.workbench import (
    background,
    builder,
    comparison,
    datasets,
    downloads,
    editor,
    learning,
    lookup,
    overview,
    review,
    saving,
    verdicts,
)
from sparqlink.server.workbench.background import long_read, long_write

ROUTES: list[tuple[str, str, Handler]] = [
    ("/workbench/setup", "GET", overview.setup),
    ("/workbench/overview", "GET", overview.overview),
    ("/workbench/task", "GET POST DELETE", background.follow),
    ("/workbench/task/outcome", "GET", background.outcome),
    ("/workbench/files", "GET", datasets.list_notes),
    ("/workbench/files/preview", "POST", long_write(datasets.preview)),
    ("/workbench/files/load", "POST", long_write(datasets.load)),
    ("/workbench/files/remove", "POST", datasets.remove),
    ("/workbench/suggestions", "GET", long_read(builder.suggestions)),
    ("/workbench/preview", "POST", long_read(isolated(builder.preview))),
    ("/workbench/learn", "POST", learning.learn),
    ("/workbench/job", "POST", builder.job_file),
    ("/workbench/job/save", "POST", saving.save),
    ("/workbench/job/draft", "GET", saving.draft),
    ("/workbench/job/schedule", "POST", saving.schedule),
    ("/workbench/download", "GET", downloads.offer),
    ("/workbench/download", "POST", long_read(downloads.download)),
    ("/workbench/pairs", "GET", review.pairs),
    ("/workbench/pair", "GET", comparison.compare),
    ("/workbench/counterparts", "GET", comparison.counterparts),
    ("/workbench/rivals", "GET", review.rivals),
    ("/workbench/decide", "POST", verdicts.decide),
    ("/workbench/range", "POST", verdicts.decide_range),
    ("/workbench/take-back", "POST", long_write(verdicts.take_back)),
    ("/workbench/undo", "POST", long_write(verdicts.undo)),
    ("/workbench/search", "GET", lookup.search),
    ("/workbench/entity", "GET", lookup.entity),
    ("/workbench/split", "POST", long_write(lookup.split)),
    ("/workbench/why", "GET", isolated(lookup.explain)),
    ("/workbench/run", "POST", editor.run),
    ("/workbench/plan", "POST", isolated(editor.plan)),
    ("/workbench/csv", "POST", isolated(editor.spreadsheet)),
]
