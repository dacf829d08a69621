"""The routes of the workbench. They change with its pages, and are no promise to programs."""

from sparqlink.server.calls import Handler
from sparqlink.server.workbench import builder, comparison, editor, overview

ROUTES: list[tuple[str, str, Handler]] = [
    ("/workbench/setup", "GET", overview.setup),
    ("/workbench/overview", "GET", overview.overview),
    ("/workbench/run", "POST", editor.run),
    ("/workbench/plan", "POST", editor.plan),
    ("/workbench/csv", "POST", editor.spreadsheet),
    ("/workbench/pair", "GET", comparison.compare),
    ("/workbench/suggestions", "GET", builder.suggestions),
    ("/workbench/preview", "POST", builder.preview),
    ("/workbench/job", "POST", builder.job_file),
]
