"""Shenk and Westerhaus's SELECT: the spectrum with most neighbours stands for them all."""

import heapq
from collections.abc import Iterator

import numpy as np
import xarray as xr

from spectrax.base.checks import flag, positive
from spectrax.base.errors import warn
from spectrax.labels.sample_table import numbered
from spectrax.sampling.neighbours import Neighbours
from spectrax.sampling.points import score_points
from spectrax.sampling.positions import Layout
from spectrax.sampling.result import PICK, per_point, selection
from spectrax.sampling.ties import TIE
from spectrax.stats.components import count_or_share

OUTLIER_LIMIT = 3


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
