"""The methods that remove each pick's neighbours.

In Shenk and Westerhaus's SELECT, the spectrum with most neighbours stands for them all. Puchwein
thins the spectra from the outside in, at ever larger distances.
"""

import heapq
import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from spectrax.base.checks import flag, positive, whole
from spectrax.base.errors import DataError, warn
from spectrax.engine.threads import thread_map
from spectrax.kernels.kd_tree import build_tree, count_near, thin_out
from spectrax.labels.results import numbered
from spectrax.sampling.layout import Layout
from spectrax.sampling.points import TIE, first_largest, largest_first, score_points
from spectrax.sampling.result import LOOP, PICK, per_point, selection
from spectrax.stats.components import count_or_share

LEAF_SIZE = 256
_BOXES_PER_JOB = 32
OUTLIER_LIMIT = 3
MOST_LOOPS = 10_000_000
# With no more spectra kept than this, it pays to work out which loops would repeat the last.
_FEW_KEPT = 200


class Neighbours:
    """The points that are still in play.

    They are named by their place in `tree`; `tree.order` gives their number in the input.
    """

    def __init__(self, points: np.ndarray) -> None:
        self.tree = build_tree(points, LEAF_SIZE)
        self._columns = self.tree.points.T.copy()
        self.restore()

    def restore(self) -> None:
        self._columns[0] = self.tree.points[:, 0]
        self._living = self.tree.stop - self.tree.start

    def is_alive(self, point: int) -> bool:
        return bool(self._columns[0, point] < np.inf)

    def count(self, low: np.ndarray, high: np.ndarray, limit: float) -> np.ndarray:
        """For each box, the live points whose squared distance from it is under `limit`."""

        def count_part(part: slice) -> np.ndarray:
            return count_near(self.tree, self._columns, self._living, low[part], high[part], limit)

        parts = [
            slice(start, start + _BOXES_PER_JOB) for start in range(0, len(low), _BOXES_PER_JOB)
        ]
        return np.concatenate(thread_map(count_part, parts))

    def thin_out(self, walk: np.ndarray, limit: float) -> np.ndarray:
        """Keep each point of `walk` that is still alive, and remove it and its neighbours."""
        return thin_out(self.tree, self._columns, self._living, walk, limit)


def shenk_west(layout: Layout, d_min: float, pcs: float, remove_outliers: bool) -> xr.Dataset:
    d_min, pcs = positive("d_min", d_min), count_or_share("pcs", pcs)
    remove_outliers = flag("remove_outliers", remove_outliers)
    points = score_points(layout.data, pcs, whiten=True, hold=True)
    scores = points.held
    assert scores is not None
    outlier = np.einsum("ij,ij->i", scores, scores) / points.width > OUTLIER_LIMIT * (1 + TIE)
    candidates = np.flatnonzero(~outlier) if remove_outliers else np.arange(len(points))
    found = list(_densest_first(scores[candidates], d_min * points.width * (1 - TIE)))
    if not found:
        warn(
            f"No spectrum has a neighbour within d_min={d_min} on {points.width} components, so "
            "none was picked. Raise d_min, or lower pcs."
        )
    picks, neighbours = np.array(found, np.intp).reshape(-1, 2).T
    own = {
        "outlier": per_point(outlier, f"standardised distance to the centre over {OUTLIER_LIMIT}"),
        "neighbours": xr.Variable(PICK, neighbours, {"long_name": "spectra that a pick removed"}),
        PICK: numbered(len(picks), PICK),
    }
    parameters = {"d_min": d_min, "pcs": pcs, "remove_outliers": remove_outliers}
    return selection(layout, points, "shenk_west", parameters, candidates[picks], own=own)


def _densest_first(scores: np.ndarray, limit: float) -> Iterator[tuple[int, int]]:
    """Each pick, and how many neighbours it had left.

    The count of points near a node's box bounds the count of every point in it, and counts only
    fall. So nodes wait in a queue by their last count, and only the one in front is counted again
    or opened. Most points never have their own neighbours counted.
    """
    neighbours = Neighbours(scores)
    tree = neighbours.tree
    lowest = np.minimum.reduceat(tree.order, tree.start[tree.leaves.start :]).tolist()
    lowest = [0] * tree.leaves.start + lowest
    for node in reversed(range(tree.leaves.start)):
        lowest[node] = min(lowest[2 * node + 1], lowest[2 * node + 2])
    # (−count, lowest position, whether a point, its place or node, picks made when counted)
    queue: list[tuple[int, int, bool, int, int]] = []
    made = 0

    def enqueue(is_point: bool, first: int, stop: int) -> None:
        low, high = (tree.points, tree.points) if is_point else (tree.low, tree.high)
        counts = neighbours.count(low[first:stop], high[first:stop], limit)
        for item, count in enumerate(counts.tolist(), first):
            if count > 1:
                position = int(tree.order[item]) if is_point else lowest[item]
                heapq.heappush(queue, (-count, position, is_point, item, made))

    enqueue(False, 0, 1)
    while queue:
        negative_count, position, is_point, item, counted_at = heapq.heappop(queue)
        if is_point and not neighbours.is_alive(item):
            continue
        if counted_at < made:
            enqueue(is_point, item, item + 1)
        elif is_point:
            neighbours.thin_out(np.array([item]), limit)
            made += 1
            yield position, -negative_count - 1
        elif item in tree.leaves:
            enqueue(True, tree.start[item], tree.stop[item])
        else:
            enqueue(False, 2 * item + 1, 2 * item + 3)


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
    """The loops, each of which keeps spectra by leverage and drops those near a kept one."""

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
