"""SPXY: Kennard-Stone on the sum of the scaled distances in spectra and in y."""

from typing import Any

import numpy as np
import xarray as xr

from spectrax.base.errors import DataError, warn
from spectrax.kernels.distances import nearest_target
from spectrax.sampling.farthest_pair import PairSearch
from spectrax.sampling.kennard_stone import as_points, first_picks, prepare
from spectrax.sampling.layout import Layout
from spectrax.sampling.points import TIE, Points, band_points, first_largest
from spectrax.sampling.result import selection


def spxy(
    layout: Layout, y: Any, n: int, metric: str, pcs: float | None, groups: Any, init: Any
) -> xr.Dataset:
    start, n = first_picks(layout, n, init)
    values = layout.responses(y)
    known = np.isfinite(values).all(axis=1)
    if known.sum() < n:
        raise DataError(
            f"Picking n={n} needs that many spectra with a reference value, but {known.sum()} of "
            f"the {known.size} have one."
        )
    if not known[start].all():
        raise DataError("init holds spectra without a reference value. Leave them out.")
    if len(layout.dims) == 1 and not known.all():  # in an image, that is the rule
        warn(f"{(~known).sum()} of {known.size} spectra were left out because they have no y.")
    points, pool, parameters = prepare(layout, n, metric, pcs, groups, known)
    points.require(n, f"Picking n={n}")
    values = values[points.positions]
    if not (varies := np.ptp(values, axis=0) > 0).any():
        raise DataError(f"y is the same for all {len(values)} spectra. Use kennard_stone.")
    values = values[:, varies]
    are_classes = np.isin(values, (0, 1)).all() and (values.sum(axis=1) == 1).all()
    picks = _Picks([points, band_points(values / (1 if are_classes else values.std(0)))], pool)
    pool.take(picks, *(as_points(points, start) if start.size else picks.farthest_pair()))
    while len(picks.picks) < n:
        pool.take(picks, picks.farthest())
    named = {"y": y if isinstance(y, str) else None}
    return selection(layout, points, "spxy", named | parameters, picks.picks)


class _Picks:
    """As a `Frontier`, for distances that add up over `spaces`, each over its longest."""

    def __init__(self, spaces: list[Points], pool: Any) -> None:
        self.picks: list[int] = []
        self._available = pool.available
        self._nearest, self._counted = np.full(len(spaces[0]), np.inf), 0
        self._spaces: list[tuple[Points, np.ndarray, float]] = []
        for points in spaces:
            ends = points.rows(np.array(PairSearch(points).farthest(self._available)))
            if length := float(np.linalg.norm(ends[0] - ends[1])):
                self._spaces.append((points, ends, length))

    def add(self, indices: np.ndarray) -> None:
        self.picks.extend(indices.tolist())
        self._available[indices] = False

    def farthest(self) -> int:
        for pick in self.picks[self._counted :]:
            np.minimum(self._nearest, self._distances(pick), out=self._nearest)
        self._counted = len(self.picks)
        return first_largest(np.where(self._available, self._nearest, -1))

    def farthest_pair(self) -> tuple[int, int]:
        """No two points lie farther apart than the sum of their distances from any centre."""
        radii: Any = sum(
            np.sqrt(points.nearest(ends.mean(axis=0, keepdims=True))[0]) / length
            for points, ends, length in self._spaces
        )
        order = np.argsort(-radii, kind="stable")
        radii = radii[order]
        pairs: list[tuple[int, int, float]] = []
        to_beat = 0.0
        for place, index in enumerate(order):
            stop = np.searchsorted(-radii, radii[place] - to_beat * (1 - TIE), side="right")
            if not (partners := np.sort(order[place + 1 : stop])).size:
                break
            distances = self._distances(index, partners)
            best = first_largest(distances)
            if distances[best] >= to_beat:
                pairs.append((*sorted((index, partners[best])), distances[best]))
                to_beat = max(to_beat, distances[best] * (1 - TIE))
        return min(pair[:2] for pair in pairs if pair[2] >= to_beat)

    def _distances(self, index: int, others: np.ndarray | None = None) -> Any:
        """From one point to some others, or to all."""
        total = 0.0
        for points, _, length in self._spaces:
            row = points.rows(np.array([index]))
            if others is None:
                squares = points.nearest(row)[0]
            else:
                parts = [nearest_target(points.rows(some), row) for some in points.batches(others)]
                squares = np.concatenate(parts)[:, 0]
            total += np.sqrt(squares) / length
        return total
