"""Precision, recall and F1 over the threshold, as a picture."""

import os
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

from sparqlink.errors import SparqlinkError
from sparqlink.formats.atomic import replace_atomically
from sparqlink.learning.evaluation import Point

_FORMATS = ("png", "svg", "pdf")
_LINES = {"precision": ("#0072b2", "--"), "recall": ("#d55e00", ":"), "F1": ("#222222", "-")}


def draw(curve: list[Point], best: Point, path: str | os.PathLike[str]) -> None:
    format = Path(path).suffix.lower().removeprefix(".")
    if format not in _FORMATS:
        raise SparqlinkError(f"cannot draw {path}: end its name with .png, .svg or .pdf")
    figure = Figure(figsize=(7, 4), dpi=120, layout="constrained")
    axes = figure.subplots()
    thresholds = [point.threshold for point in curve]
    for name, (colour, style) in _LINES.items():
        values = [getattr(point, name.lower()) for point in curve]
        marker = "." if len(curve) < 20 else ""
        axes.plot(thresholds, values, style, color=colour, label=name, drawstyle="steps-post", marker=marker)
    axes.axvline(best.threshold, color="#009e73", linewidth=0.8)
    axes.plot(best.threshold, best.f1, "o", color="#009e73", label="best F1")
    axes.set(xlabel="threshold on the score", ylim=(0, 1.03))
    axes.set_title(f"Best at {best.threshold:.4g}: {best}", loc="left", fontsize=11)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    with replace_atomically(path) as file, rc_context({"svg.fonttype": "none", "svg.hashsalt": "sparqlink"}):
        figure.savefig(file, format=format, metadata={"Date": None} if format == "svg" else None)
