"""Choosing and building an index."""

import inspect
import sys
from collections.abc import Hashable, Mapping
from functools import partial
from importlib import import_module
from typing import Any

from sparqlink.errors import SparqlinkError
from sparqlink.indexes.adjacency import Adjacency, NearestAdjacency
from sparqlink.indexes.bounded import Bounded
from sparqlink.indexes.compiling import compiling
from sparqlink.indexes.globe import Globe, NearestOnGlobe
from sparqlink.indexes.index import Index, Indexing
from sparqlink.indexes.nearest import NearestIndex, NearestScan
from sparqlink.indexes.rtree import RTree
from sparqlink.indexes.scan import Scan
from sparqlink.indexes.sieve import Sift, sift_in_numpy
from sparqlink.measures import Measure, Values
from sparqlink.measures.strings import mean_length

_KERNELS = "sparqlink.indexes.kernels"
_COMPILED = {
    "segments": ("segments", "SegmentIndex"),
    "bitslices": ("bitslices", "BitSlices"),
    "sema": ("exemplars", "Sema"),
    "optsema": ("exemplars", "OptSema"),
    "edjoin": ("edjoin", "EdJoin"),
    "signatures": ("prefixes", "PrefixIndex"),
    "trie": ("trie", "TrieIndex"),
    "ppjoin": ("ppjoin", "PPJoin"),
    "inverted": ("inverted", "Inverted"),
    "counts": ("counts", "Counts"),
    "hyppo": ("tiles", "Hyppo"),
    "hr3": ("tiles", "HR3"),
}
_COMPILED_NEAREST = {
    "bitslices": ("bitslices", "NearestBitSlices"),
    "signatures": ("nearest_jaro", "NearestJaro"),
    "inverted": ("inverted", "NearestInverted"),
    "kdtree": ("kdtree", "KdTree"),
}
_FOR_LOOSE_THRESHOLDS = {"segments": "bitslices", "ppjoin": "inverted"}
_OF_GEOMETRIES: dict[str, type[Index]] = {kind.name: kind for kind in (RTree, Globe)}
"""The only indexes of GeoSPARQL's measures. They need no Numba, and so repay themselves on any input."""
INDEX_NAMES = ("scan", *_COMPILED, "sieve")

_LEAST_SIMILARITY = 1e-6
"""Below this, nearly every pair is a match and there is nothing to filter."""
_TRIAL_PROBES = 32
_LONG_TEXT, _MANY_DIFFERENCES = 80, 15
_LOOKUPS_OF_A_KEPT_INDEX = 1000

# Costs, in pairs of short names that a scan compares meanwhile. An index must promise to repay its own well over.
_COMPILING = 400_000_000
_LOADING_NUMBA = 10_000_000
_SETTING_UP = 1_500_000
_ARRANGING_A_VALUE = 150
_RANKING_A_PAIR = 2
_SIFTING_A_PAIR = 2


def build(
    measure: Measure,
    values: Values,
    threshold: float,
    *,
    parameter: Hashable,
    name: str | None = None,
    probes: int | None = None,
    awaited: Values | None = None,
    switches: Mapping[str, Any] | None = None,
) -> Index:
    """An index of `values`: the named one, or the fastest for about `probes` searched values (None: many lookups).

    A second thread may read the `awaited` values meanwhile, for a search that is to follow.
    """
    if name is not None and name not in measure.indexes:
        raise SparqlinkError(f"{measure.name} has no index {name!r}: choose one of {', '.join(measure.indexes)}")
    if own := _OF_GEOMETRIES.get(measure.indexes[0]):
        return own(Indexing(measure, values, float(threshold), parameter))
    if Adjacency.name in measure.indexes:
        sparse = name != "scan" and threshold >= _LEAST_SIMILARITY
        return (Adjacency if sparse else Scan)(Indexing(measure, values, float(threshold), parameter))
    if Bounded.name in measure.indexes:
        _check_switches("scan", switches or {})
        bounded = name != "scan" and (measure.distance or threshold >= _LEAST_SIMILARITY)
        indexing = Indexing(measure, values, float(threshold), parameter)
        return Bounded(indexing, partial(build, parameter=None, probes=probes)) if bounded else Scan(indexing)
    chosen = name or (measure.indexes[0] if switches or _repays(measure, values, probes) else "scan")
    kind, switches = _load(chosen), switches or {}
    _check_switches(chosen, switches)
    indexing = Indexing(measure, values, float(threshold), parameter, awaited)
    if kind is Scan or not len(values) or not (measure.distance or threshold >= _LEAST_SIMILARITY):
        return Scan(indexing)
    if not (name or switches) and _is_long(indexing):
        compiling.expect("counts", "counts", measure.name)
        if (long := _fastest(_load("counts")(indexing), indexing, probes)).name != "scan":
            return long
    compiling.expect(_COMPILED[chosen][0], chosen, measure.name)
    index: Index = kind(indexing, **switches)
    return index if name or switches else _fastest(index, indexing, probes)


def build_nearest(
    measure: Measure,
    values: Values,
    *,
    parameter: Hashable,
    name: str | None = None,
    probes: int | None = None,
    switches: Mapping[str, Any] | None = None,
) -> NearestIndex:
    """An index of `values` for their k nearest: the named one, or the fastest for about `probes` searched values."""
    if name is not None and name not in measure.nearest_indexes:
        known = ", ".join(measure.nearest_indexes)
        raise SparqlinkError(f"{measure.name} has no index {name!r} for the nearest values: choose one of {known}")
    if switches:
        raise SparqlinkError(f"the indexes for the nearest values have no switches: leave out {', '.join(switches)}")
    if measure.nearest_indexes[0] == NearestOnGlobe.name:
        return NearestOnGlobe(measure, values, parameter)
    if (name or measure.nearest_indexes[0]) == NearestAdjacency.name:
        return NearestAdjacency(measure, values, parameter)
    chosen = name or (measure.nearest_indexes[0] if _repays_nearest(measure, values, probes) else "scan")
    if chosen == "scan" or not len(values):
        return NearestScan(measure, values, parameter)
    kind = _imported(*_COMPILED_NEAREST[chosen])
    if not (name or kind.suits(values)):
        return NearestScan(measure, values, parameter)
    compiling.expect(_COMPILED_NEAREST[chosen][0], chosen, measure.name)
    index: NearestIndex = kind(measure, values, parameter)
    return index


def sifter(pairs: int, *, compiled: bool = False) -> Sift:
    """The sieve's kernel, unless NumPy is done with so many pairs before that would have loaded."""
    starting = _SETTING_UP if f"{_KERNELS}.sieve" in sys.modules else _LOADING_NUMBA
    if not compiled and pairs * _SIFTING_A_PAIR < starting + _cost_of_compiling("sieve", pairs):
        return sift_in_numpy
    compiling.expect("sieve", "sieve", "a weighted sum")
    sift: Sift = _imported("sieve", "sift")
    return sift


def kernels_of(measure: Measure, *, nearest: bool) -> str | None:
    """The module with the kernels of a measure's default index, if that has any."""
    found = _COMPILED_NEAREST.get(measure.nearest_indexes[0]) if nearest else _COMPILED.get(measure.indexes[0])
    return found[0] if found else None


def _imported(module: str, kind: str) -> Any:
    return getattr(import_module(f"{_KERNELS}.{module}"), kind)


def _load(name: str) -> Any:
    return Scan if name == "scan" else _imported(*_COMPILED[name])


def switches_of(name: str) -> list[str]:
    return inspect.getfullargspec(_load(name)).kwonlyargs if name in _COMPILED else []


def _check_switches(name: str, switches: Mapping[str, Any]) -> None:
    for switch in switches:
        if switch not in (known := switches_of(name)):
            mend = f"it has {', '.join(known)}" if known else "it has none"
            raise SparqlinkError(f"the index {name} has no switch {switch!r}: {mend}")


def _is_long(indexing: Indexing) -> bool:
    """Whether a threshold allows so many differences among common grams that no prefix or segment is rare."""
    measure, threshold = indexing.measure, indexing.threshold
    if "counts" not in measure.indexes or measure.name == "overlap" or indexing.parameter in ("words", "limes"):
        return False
    length = mean_length(indexing.values)
    return length >= _LONG_TEXT and (threshold if measure.distance else (1 - threshold) * length) >= _MANY_DIFFERENCES


def _repays(measure: Measure, values: Values, probes: int | None) -> bool:
    if measure.indexes[0] == "scan":
        return False
    pair = 1.0 if measure.integer else max(1.0, mean_length(values) / 64)
    return _outweighs_loading(_COMPILED[measure.indexes[0]][0], measure, len(values), probes, pair)


def _repays_nearest(measure: Measure, values: Values, probes: int | None) -> bool:
    if measure.nearest_indexes[0] == "scan":
        return False
    pair = _RANKING_A_PAIR * measure.pair_cost(values)
    return _outweighs_loading(_COMPILED_NEAREST[measure.nearest_indexes[0]][0], measure, len(values), probes, pair)


def _outweighs_loading(module: str, measure: Measure, targets: int, probes: int | None, pair: float) -> bool:
    """Whether a scan at this cost for each pair takes longer than to load a module's index and build it."""
    starting = _SETTING_UP if f"{_KERNELS}.{module}" in sys.modules else _LOADING_NUMBA
    starting += _cost_of_compiling(module, probes)
    probes = _LOOKUPS_OF_A_KEPT_INDEX if probes is None else probes
    scanning = probes * targets * pair + measure.preparing_cost * (probes + targets)
    return probes > 0 and scanning > starting + _ARRANGING_A_VALUE * (probes + targets)


def _cost_of_compiling(module: str, probes: int | None) -> int:
    """It is paid once on a machine, so it counts only in a command that has waited already, and not for lookups."""
    return _COMPILING if probes is not None and compiling.would_add_to_wait(module) else 0


def _fastest(index: Index, indexing: Indexing, probes: int | None) -> Index:
    """The default index, or what takes its place if its filters let too many pairs through: an index that depends less
    on filters, or the scan, which compares several texts in one instruction."""
    if index.most_compared >= 1:
        return index
    (share, in_vain), size = _compared_shares(index), len(indexing.values)
    scanning = size * (probes or _LOOKUPS_OF_A_KEPT_INDEX) * indexing.measure.pair_cost(indexing.values)
    if name := _FOR_LOOSE_THRESHOLDS.get(index.name):
        module = _COMPILED[name][0]
        repays = in_vain * scanning > _SETTING_UP + _ARRANGING_A_VALUE / 4 * size
        without = scanning * min(in_vain / index.most_compared, 1)  # by the default index, or by the scan
        if repays and without > _cost_of_compiling(module, probes) and _load(name).beats(indexing, in_vain):
            compiling.expect(module, name, indexing.measure.name)
            other: Index = _load(name)(indexing)
            return other
    return index if share <= index.most_compared else Scan(indexing)


def _compared_shares(index: Index) -> tuple[float, float]:
    """The shares of all pairs that it compares, and that it compares in vain. They are judged by searching for a few of
    its values, each of which finds itself. Once the first is sure to be too high, the rest are not tried."""
    trial, size = index.values[:: 1 + len(index.values) // _TRIAL_PROBES], len(index.values)
    compared = found = done = 0
    for batch in index.search(trial, threads=1):
        compared, found, done = compared + batch.compared, found + len(batch.left), batch.done
        if compared > len(trial) * (1 + index.most_compared * size):
            break
    return (compared / done - 1) / size, (compared - found) / done / size
