"""The papers' findings, tried on our data: `python -m benchmarks.papers [--plot]`.

Signatures, which no paper has, are switched off unless a table says otherwise. Times are one thread's CPU time.
"""

import argparse
import time
from functools import partial
from pathlib import Path

from benchmarks import data
from benchmarks.joins import best, header, row
from sparqlink import join
from sparqlink.measures import MEASURES

PLOTS = Path(__file__).parents[1] / "docs" / "images"
GRANULARITIES = (1, 2, 4, 8, 16, 32)


def run(sides, measure, threshold, index, runs=2, **switches):
    join(sides[0][:1], sides[1][:1], measure, threshold, index=index, **switches)  # compiles
    return best(partial(join, *sides, measure, threshold, index=index, threads=1, **switches), runs, time.process_time)


def names(shortest, longest, size):
    return data.two_samples([n for n in data.place_names() if n.isascii() and shortest <= len(n) <= longest], size)


def fits(axes):
    """Best Fit leaves fewer pairs after the triangle inequality than First Fit."""
    header("Names of up to 10 characters a side, distance 1", "Exemplars", "First Fit leaves", "Best Fit leaves")
    sizes, shares = (1000, 2500, 5000, 10_000), {"first": [], "best": []}
    left, right = names(1, 10, max(sizes))
    for size in sizes:
        for fit, series in shares.items():
            switches = {"fit": fit, "exemplar_threshold": 2, "signatures": False}
            stats = run((left[:size], right[:size]), "levenshtein", 1, "sema", runs=1, **switches)[1].stats
            series.append(100 * stats.details["after_triangle"] / stats.possible)
        row(f"{size:,}", stats.details["exemplars"], *(f"{series[-1]:.1f}%" for series in shares.values()))
    for fit, series in shares.items():
        axes.plot(sizes, series, "o-", label=f"{fit.title()} Fit")
    axes.set(title="Exemplar blocks", xlabel="Names a side", ylabel="Pairs left, % of all", ylim=(0, None))


def exemplars(axes):
    """Sema and OptSema verify the same candidates, and OptSema is fastest with the fewest exemplars."""
    header("Exemplar threshold", "Exemplars", "Left by the triangle", "Verified by both", "Sema", "OptSema")
    sides, counts, times = names(10, 20, 10_000), [], {"sema": [], "optsema": []}
    for threshold in range(7):
        stats = {}
        for index, series in times.items():
            seconds, pairs = run(sides, "levenshtein", 2, index, runs=1, exemplar_threshold=threshold, signatures=False)
            series.append(seconds)
            stats[index] = pairs.stats
        sema = stats["sema"]
        assert sema.compared == stats["optsema"].compared
        counts.append(sema.details["exemplars"])
        share = f"{sema.details['after_triangle'] / sema.possible:.1%}"
        row(
            threshold,
            f"{counts[-1]:,}",
            share,
            f"{sema.compared:,}",
            *(f"{series[-1]:.2f} s" for series in times.values()),
        )
    for label, series in zip(("Sema", "OptSema"), times.values(), strict=True):
        axes.loglog(counts, series, "o-", label=label)
    axes.set(title="Levenshtein 2, 10,000 names a side", xlabel="Exemplars", ylabel="Seconds")


def jaro_filters(axes):
    """The frequency filter saves comparisons but little time, until a trie applies it."""
    thresholds, sides = (0.85, 0.9, 0.95), data.places(5000)
    header("Filters, 5,000 places a side", *(f"Jaro-Winkler {threshold}" for threshold in thresholds))
    stacks = [(), ("length",), ("range",), ("length", "range", "frequency"), ("length", "range", "trie")]
    for filters in stacks:
        runs = [run(sides, "jaroWinkler", threshold, "trie", runs=1, filters=filters) for threshold in thresholds]
        label = ", ".join(filters) or "none"
        row(label, *(f"{pairs.stats.compared / pairs.stats.possible:.3%}, {seconds:.2f} s" for seconds, pairs in runs))
        axes.semilogy(thresholds, [seconds for seconds, _ in runs], "o-", label=label)
    axes.set(title="Jaro-Winkler, 5,000 places a side", xlabel="Threshold", ylabel="Seconds", xticks=thresholds)


def tilings(axes):
    """Needless comparisons fall as cubes get finer, and for HR3 towards none."""
    header("Granularity, 50,000 cities a side within 1 degree", "HYPPO: needless", "Time", "HR3: needless", "Time")
    sides, needless = data.positions(50_000), {"hyppo": [], "hr3": []}
    for granularity in GRANULARITIES:
        cells = []
        for index, series in needless.items():
            seconds, pairs = run(sides, "euclidean", 1, index, granularity=granularity)
            series.append(100 * (pairs.stats.compared / len(pairs) - 1))
            cells += [f"{series[-1]:.1f}%", f"{seconds:.2f} s"]
        row(granularity, *cells)
    for index, series in needless.items():
        axes.loglog(GRANULARITIES, series, "o-", label=index.upper())
    axes.set(
        title="Euclidean 1 degree, 50,000 cities a side",
        xlabel="Granularity",
        ylabel="Needless comparisons, % of pairs",
    )
    axes.set_xticks(GRANULARITIES, map(str, GRANULARITIES))
    axes.set_xticks([], minor=True)


def side_by_side():
    """Every index with its default switches, signatures included."""
    header("Index, 100,000 places a side", "Work", "Compared", "Time")
    for measure, threshold in ("levenshtein", 2), ("jaroWinkler", 0.95):
        for index in (name for name in MEASURES[measure].indexes if name not in ("counts", "scan")):
            seconds, pairs = run(data.places(), measure, threshold, index, runs=1)
            row(f"`{index}`", f"{measure} {threshold}", f"{pairs.stats.compared:,}", f"{seconds:.2f} s")


if __name__ == "__main__":
    from matplotlib.figure import Figure

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", action="store_true", help="redraw the plot in docs/images")
    options = parser.parse_args()
    figure = Figure(figsize=(10, 7.5), layout="constrained")
    for finding, axes in zip((fits, exemplars, jaro_filters, tilings), figure.subplots(2, 2).flat, strict=True):
        finding(axes)
        axes.legend(fontsize=8)
    side_by_side()
    if options.plot:
        PLOTS.mkdir(parents=True, exist_ok=True)
        figure.savefig(PLOTS / "papers.png", dpi=100)
