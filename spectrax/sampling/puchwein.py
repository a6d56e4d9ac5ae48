"""Puchwein sampling: thin the spectra from the outside in, at ever larger distances."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from spectrax.base.checks import positive, whole
from spectrax.base.errors import DataError
from spectrax.labels.sample_table import numbered
from spectrax.sampling.neighbours import Neighbours
from spectrax.sampling.points import score_points
from spectrax.sampling.positions import Layout
from spectrax.sampling.result import LOOP, per_point, selection
from spectrax.sampling.ties import TIE, first_largest, largest_first
from spectrax.stats.components import count_or_share

MOST_LOOPS = 10_000_000
# With no more spectra kept than this, it pays to work out which loops would repeat the last.
_FEW_KEPT = 200


def puchwein(layout: Layout, k: float, pcs: float, min_selected: int) -> xr.Dataset:
    k, pcs = positive("k", k), count_or_share("pcs", pcs)
    min_selected = whole("min_selected", min_selected, 1)
    points = score_points(layout.data, pcs, whiten=True, hold=True)
    points.require(min_selected + 1, f"Keeping more than min_selected={min_selected}")
    scores = points.held
    assert scores is not None
    leverage = np.einsum("ij,ij->i", scores, scores) / (len(points) - 1)
    step = k * max(points.width - 2, 1)
    thinning = _Thinning(scores, leverage, step)
    runs = [
        (repeats, len(kept), leverage[kept].sum()) for repeats, kept in thinning.runs(min_selected)
    ]
    if not runs:
        raise DataError(
            f"With k={k}, the first loop already keeps no more than min_selected={min_selected} "
            f"spectra on {points.width} components. Lower k or min_selected, or raise pcs."
        )
    repeats, *columns = zip(*runs, strict=True)
    selected, observed = (np.repeat(column, repeats) for column in columns)
    expected = selected * leverage.mean()
    # The offset gives rounding something to be relative to where the excess is 0.
    best = first_largest(observed - expected + leverage.sum()) + 1
    table = {
        "limit": (step * np.arange(1.0, len(selected) + 1), "squared Mahalanobis distance"),
        "selected": (selected, "spectra kept"),
        "observed_leverage": (observed, "summed leverage of the spectra kept"),
        "expected_leverage": (expected, "their count times the mean leverage"),
        "excess_leverage": (observed - expected, "observed less expected leverage"),
    }
    own = {
        "leverage": per_point(leverage, "leverage on the components used"),
        **{name: xr.Variable(LOOP, v, {"long_name": text}) for name, (v, text) in table.items()},
        LOOP: numbered(len(selected), LOOP),
    }
    parameters = {"k": k, "pcs": pcs, "min_selected": min_selected}
    result = selection(layout, points, "puchwein", parameters, thinning.kept(best), own=own)
    return result.assign_attrs(best_loop=best)


class _Thinning:
    def __init__(self, scores: np.ndarray, leverage: np.ndarray, step: float) -> None:
        self._scores = scores
        self._step = step * (1 + TIE)  # a spectrum right on the limit lies within it
        self._neighbours = Neighbours(scores)
        self._walk = np.argsort(self._neighbours.tree.order)[largest_first(leverage)]

    def kept(self, loop: int) -> np.ndarray:
        self._neighbours.restore()
        return self._neighbours.tree.order[self._neighbours.thin_out(self._walk, loop * self._step)]

    def runs(self, min_selected: int) -> Iterator[tuple[int, np.ndarray]]:
        """The spectra kept, and by how many loops in a row, until too few are kept."""
        loop = 1
        while len(kept := self.kept(loop)) > min_selected:
            following = loop + 1
            if len(kept) <= _FEW_KEPT:
                # Nothing changes until the limit reaches the nearest two of those kept.
                rows = self._scores[kept]
                distances = ((rows[:, None] - rows) ** 2).sum(axis=2)
                nearest = float(distances[np.triu_indices(len(kept), 1)].min())
                following = max(following, math.ceil(min(nearest / self._step * (1 - 1e-13), 1e18)))
            if following > MOST_LOOPS:
                raise DataError(
                    f"Thinning the spectra to min_selected={min_selected} would take over "
                    f"{MOST_LOOPS:,} loops. Raise k or min_selected, or remove far outliers."
                )
            yield following - loop, kept
            loop = following
