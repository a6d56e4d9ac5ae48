"""Kennard-Stone and DUPLEX, which differ only in how many sets they grow."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from spectrax.base.checks import choice, shown, whole
from spectrax.base.errors import ArgumentError, DataError
from spectrax.engine.streaming import gather
from spectrax.labels.intake import taken_in
from spectrax.sampling.farthest_pair import PairSearch
from spectrax.sampling.frontier import Frontier
from spectrax.sampling.points import Points, band_points, score_points
from spectrax.sampling.positions import Layout
from spectrax.sampling.result import selection
from spectrax.stats.components import count_or_share

METRICS = ("euclidean", "mahalanobis")
MAHALANOBIS_PCS = 0.99


def kennard_stone(
    layout: Layout, n: int, metric: str, pcs: float | None, groups: Any, init: Any
) -> xr.Dataset:
    start, n = first_picks(layout, n, init)
    points, pool, parameters = prepare(layout, n, metric, pcs, groups)
    points.require(n, f"Picking n={n}")
    picks = Frontier(points, pool.available)
    if start.size:
        pool.take(picks, *as_points(points, start))
    else:
        pool.take(picks, *PairSearch(points).farthest(pool.available))
    while len(picks.picks) < n:
        pool.take(picks, picks.farthest())
    return selection(layout, points, "kennard_stone", parameters, picks.picks)


def duplex(layout: Layout, n: int, metric: str, pcs: float | None, groups: Any) -> xr.Dataset:
    n = whole("n", n, 2)
    points, pool, parameters = prepare(layout, n, metric, pcs, groups)
    points.require(2 * n, f"DUPLEX with two sets of n={n}")
    sets = Frontier(points, pool.available), Frontier(points, pool.available)

    def require_left(count: int) -> None:
        if np.count_nonzero(pool.available) < count:
            raise DataError(
                f"Whole groups used up the spectra before both sets had n={n}: they hold "
                f"{len(sets[0].picks)} and {len(sets[1].picks)}. Lower n, or use smaller groups."
            )

    search = PairSearch(points)
    for picks in sets:
        require_left(2)
        pool.take(picks, *search.farthest(pool.available))
    del search
    while unfinished := [picks for picks in sets if len(picks.picks) < n]:
        for picks in unfinished:
            require_left(1)
            pool.take(picks, picks.farthest())
    return selection(layout, points, "duplex", parameters, sets[0].picks, sets[1].picks)


class _Pool:
    """The points not yet in any set. A point leaves together with the rest of its group."""

    def __init__(self, count: int, groups: np.ndarray | None) -> None:
        self.available = np.ones(count, bool)
        self._groups = groups

    def take(self, picks: Any, *indices: int) -> None:
        for index in indices:
            if self.available[index]:
                picks.add(np.array([index]))
                if self._groups is not None and self._groups[index] >= 0:
                    members = self._groups == self._groups[index]
                    picks.add(np.flatnonzero(members & self.available))


def prepare(
    layout: Layout,
    n: int,
    metric: str,
    pcs: float | None,
    groups: Any,
    among: np.ndarray | None = None,
) -> tuple[Points, _Pool, dict[str, Any]]:
    """`among` flags the positions that may be picked, where not all may."""
    metric = choice("metric", metric, METRICS)
    if pcs is not None:
        pcs = count_or_share("pcs", pcs)
    elif metric == "mahalanobis":
        pcs = MAHALANOBIS_PCS
    numbers = None if groups is None else layout.groups(groups)
    rows = None if among is None or among.all() else np.flatnonzero(among)
    data = layout.data if rows is None else gather(layout.data, rows)
    whiten = metric == "mahalanobis"
    points = band_points(data) if pcs is None else score_points(data, pcs, whiten=whiten)
    if rows is not None:
        points = replace(points, data=layout.data, positions=rows[points.positions])
    pool = _Pool(len(points), None if numbers is None else numbers[points.positions])
    named = groups if isinstance(groups, str) else None
    return points, pool, {"n": n, "metric": metric, "pcs": pcs, "groups": named}


def first_picks(layout: Layout, n: int, init: Any) -> tuple[np.ndarray, int]:
    """The positions in `init`, and `n` checked against them."""
    start = np.arange(0) if init is None else _initial_positions(layout, init)
    n = whole("n", n, 1 if start.size else 2)
    if len(start) > n:
        raise ArgumentError(
            f"init holds {len(start)} spectra, more than n={n}. They count towards n, so raise it."
        )
    return start, n


def _initial_positions(layout: Layout, init: Any) -> np.ndarray:
    """`init` is a mask, its name, or for a table a list of positions or of text labels."""
    given = np.atleast_1d(
        False if isinstance(init, str | xr.DataArray | xr.Dataset) else taken_in(init)
    )
    if given.dtype.kind == "b" or (given.dtype.kind == "f" and np.isnan(given).any()):
        return np.flatnonzero(layout.mask("init", init))
    if not given.size:
        return np.arange(0)
    if len(layout.dims) > 1 or given.ndim > 1 or given.dtype.kind not in "iuOUT":
        raise ArgumentError(
            "init must be a mask or, for a table, a list of positions or of sample names, "
            f"got {shown(init)}."
        )
    (dim,), (count,) = layout.dims, layout.shape
    if given.dtype.kind in "iu":
        positions = np.array([whole("A position in init", i, 0, count - 1) for i in given])
    else:
        labels = layout.spectra[dim].values
        matches = [np.flatnonzero(labels == label) for label in given]
        if absent := [label for label, m in zip(given, matches, strict=True) if not m.size]:
            raise ArgumentError(f"init holds {shown(absent[0])}, which is no label of {dim!r}.")
        positions = np.concatenate(matches)
    if len(np.unique(positions)) < len(positions):
        raise ArgumentError(
            f"init lists a spectrum twice: {shown(init)}. Give each once, or a mask of booleans."
        )
    return positions


def as_points(points: Points, positions: np.ndarray) -> np.ndarray:
    if (invalid := positions[~np.isin(positions, points.positions)]).size:
        raise DataError(
            f"init holds spectra with missing bands ({invalid.size}, the first at position "
            f"{invalid[0]}). Leave them out."
        )
    return np.searchsorted(points.positions, positions)
