"""Kennard-Stone, and its two variants: DUPLEX grows two sets, and SPXY also measures in y."""

import threading
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from spectrax.base.checks import choice, shown, whole
from spectrax.base.errors import ArgumentError, DataError, warn
from spectrax.engine.streaming import gather
from spectrax.engine.threads import one_blas_thread, thread_map
from spectrax.kernels.kd_tree import Tree, build_tree, maybe_far
from spectrax.kernels.scores import nearest_target, sketch
from spectrax.labels.intake import taken_in
from spectrax.sampling.layout import Layout
from spectrax.sampling.points import TIE, Points, band_points, first_largest, score_points
from spectrax.sampling.result import selection
from spectrax.stats.components import count_or_share

METRICS = ("euclidean", "mahalanobis")
MAHALANOBIS_PCS = 0.99
SHORTLIST_MINIMUM = 1024
SKETCH_WIDTH = 8
LEAF_SIZE = 256
# Pairs × width beyond which the user is told that there will be a wait.
SLOW_SEARCH = 2e12
_FEW_CANDIDATES = 10_000
_PARTNERS_AT_ONCE = 1024
# Pruning spares whatever ties with the best pair, and the rounding in the bounds.
_SPARED = 1 - 100 * TIE


def kennard_stone(
    layout: Layout, n: int, metric: str, pcs: float | None, groups: Any, init: Any
) -> xr.Dataset:
    start, n = _first_picks(layout, n, init)
    points, pool, parameters = _prepare(layout, n, metric, pcs, groups)
    points.require(n, f"Picking n={n}")
    frontier = _Frontier(points, pool.available)
    first = _as_points(points, start) if start.size else PairSearch(points).farthest(pool.available)
    pool.take(frontier.picks, *first)
    while len(frontier.picks) < n:
        pool.take(frontier.picks, frontier.farthest())
    return selection(layout, points, "kennard_stone", parameters, frontier.picks)


def duplex(layout: Layout, n: int, metric: str, pcs: float | None, groups: Any) -> xr.Dataset:
    n = whole("n", n, 2)
    points, pool, parameters = _prepare(layout, n, metric, pcs, groups)
    points.require(2 * n, f"DUPLEX with two sets of n={n}")
    sets = _Frontier(points, pool.available), _Frontier(points, pool.available)

    def require_left(count: int) -> None:
        if np.count_nonzero(pool.available) < count:
            raise DataError(
                f"Whole groups used up the spectra before both sets had n={n}: they hold "
                f"{len(sets[0].picks)} and {len(sets[1].picks)}. Lower n, or use smaller groups."
            )

    search = PairSearch(points)
    for frontier in sets:
        require_left(2)
        pool.take(frontier.picks, *search.farthest(pool.available))
    del search
    while unfinished := [frontier for frontier in sets if len(frontier.picks) < n]:
        for frontier in unfinished:
            require_left(1)
            pool.take(frontier.picks, frontier.farthest())
    return selection(layout, points, "duplex", parameters, sets[0].picks, sets[1].picks)


def spxy(
    layout: Layout, y: Any, n: int, metric: str, pcs: float | None, groups: Any, init: Any
) -> xr.Dataset:
    """Kennard-Stone on the sum of the scaled distances in spectra and in y."""
    start, n = _first_picks(layout, n, init)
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
    points, pool, parameters = _prepare(layout, n, metric, pcs, groups, known)
    points.require(n, f"Picking n={n}")
    values = values[points.positions]
    if not (varies := np.ptp(values, axis=0) > 0).any():
        raise DataError(f"y is the same for all {len(values)} spectra. Use kennard_stone.")
    values = values[:, varies]
    are_classes = np.isin(values, (0, 1)).all() and (values.sum(axis=1) == 1).all()
    responses = band_points(values / (1 if are_classes else values.std(0)))
    frontier = _JointFrontier([points, responses], pool.available)
    first = _as_points(points, start) if start.size else frontier.farthest_pair()
    pool.take(frontier.picks, *first)
    while len(frontier.picks) < n:
        pool.take(frontier.picks, frontier.farthest())
    named = {"y": y if isinstance(y, str) else None}
    return selection(layout, points, "spxy", named | parameters, frontier.picks)


class _Pool:
    """The points not yet in any set. A point leaves together with the rest of its group."""

    def __init__(self, count: int, groups: np.ndarray | None) -> None:
        self.available = np.ones(count, bool)
        self._groups = groups

    def take(self, picks: list[int], *indices: int) -> None:
        """Move these points to `picks`, each followed by what is left of its group."""
        for index in indices:
            if self.available[index]:
                picks.append(int(index))
                self.available[index] = False
                if self._groups is not None and self._groups[index] >= 0:
                    members = np.flatnonzero((self._groups == self._groups[index]) & self.available)
                    picks.extend(members.tolist())
                    self.available[members] = False


def _prepare(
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


def _first_picks(layout: Layout, n: int, init: Any) -> tuple[np.ndarray, int]:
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


def _as_points(points: Points, positions: np.ndarray) -> np.ndarray:
    if (invalid := positions[~np.isin(positions, points.positions)]).size:
        raise DataError(
            f"init holds spectra with missing bands ({invalid.size}, the first at position "
            f"{invalid[0]}). Leave them out."
        )
    return np.searchsorted(points.positions, positions)


class _Frontier:
    """Keeps each point's running minimum distance to the picks.

    Such a distance only ever falls. So after a pass over all points, picks can come from a
    shortlist of the farthest for as long as its best beats the last known distance of every other
    point. One pass then serves many picks, and the result is still exact.

    `available` is shared with any other set that draws on the same points.
    """

    def __init__(self, points: Points, available: np.ndarray) -> None:
        self.picks: list[int] = []
        self._points = points
        self._available = available
        self._distances = np.full(len(points), np.inf)
        self._picks_in_distances = 0
        self._shortlist = np.arange(0)
        self._shortlist_rows = np.empty((0, points.width))
        self._picks_in_shortlist = 0
        self._best_elsewhere = np.inf

    def farthest(self) -> int:
        """The next pick. There must be one pick already, and a point available."""
        if self._shortlist.size:
            distances = self._update_shortlist()
            best = distances.max()
            if best * (1 - TIE) > max(self._best_elsewhere, 0):
                return int(self._shortlist[first_largest(distances)])
            if max(best, self._best_elsewhere) <= 0:  # only copies of the picks are left
                return int(self._available.argmax())
        return self._update_all()

    def _update_shortlist(self) -> np.ndarray:
        """The shortlist's distances, after the picks that are new to it."""
        distances = np.where(self._available[self._shortlist], self._distances[self._shortlist], -1)
        for batch in self._points.batches(np.array(self.picks[self._picks_in_shortlist :])):
            found = nearest_target(self._shortlist_rows, self._rows(batch))
            np.minimum(distances, found[:, 0], out=distances)
        self._picks_in_shortlist = len(self.picks)
        self._distances[self._shortlist] = distances
        return distances

    def _update_all(self) -> int:
        """Pass over all points, draw up a new shortlist, and give the farthest."""
        distances = self._distances
        for batch in self._points.batches(np.array(self.picks[self._picks_in_distances :])):
            np.minimum(distances, self._points.nearest(self._rows(batch))[0], out=distances)
        self._picks_in_distances = self._picks_in_shortlist = len(self.picks)
        distances[~self._available] = -1
        size = min(max(len(distances) // 16, SHORTLIST_MINIMUM), self._points.batch_size)
        if size < len(distances):
            ranked = np.argpartition(-distances, size)
            self._shortlist, self._best_elsewhere = np.sort(ranked[:size]), distances[ranked[size]]
        else:
            self._shortlist, self._best_elsewhere = np.arange(len(distances)), -1.0
        self._shortlist_rows = self._points.rows(self._shortlist)
        return first_largest(distances)

    def _rows(self, indices: np.ndarray) -> np.ndarray:
        """From the shortlist where possible, which saves reading a lazy cube."""
        places = np.searchsorted(self._shortlist, indices)
        if places.max() < self._shortlist.size and (self._shortlist[places] == indices).all():
            return self._shortlist_rows[places]
        return self._points.rows(indices)


class _JointFrontier:
    """As a `_Frontier`, for distances that add up over `spaces`, each over its longest."""

    def __init__(self, spaces: list[Points], available: np.ndarray) -> None:
        self.picks: list[int] = []
        self._available = available
        self._nearest, self._counted = np.full(len(spaces[0]), np.inf), 0
        self._spaces: list[tuple[Points, np.ndarray, float]] = []
        for points in spaces:
            ends = points.rows(np.array(PairSearch(points).farthest(self._available)))
            if length := float(np.linalg.norm(ends[0] - ends[1])):
                self._spaces.append((points, ends, length))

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


class PairSearch:
    """Finds the farthest pair among any subset of the points, without comparing every pair.

    One pass reduces each point to a short sketch that bounds its distance to any other. A quick
    guess gives a distance to beat, and only pairs whose bound reaches it are compared in full.
    """

    @one_blas_thread()
    def __init__(self, points: Points) -> None:
        self._points = points
        # Any centre and orthonormal directions give true bounds. Good ones give tight bounds.
        sample = points.sample(128)
        centre = np.median(sample, axis=0)
        directions = np.linalg.svd(sample - centre, full_matrices=False)[2][:SKETCH_WIDTH].copy()
        columns = points.measure(partial(_sketch, centre, directions), len(directions) + 3)
        self._sketches, self._hashes = columns[:, :-1], columns[:, -1]
        self._radii = columns[:, -2]
        self._longest = 0.0

    @one_blas_thread()
    def farthest(self, available: np.ndarray) -> tuple[int, int]:
        """The pair, lower position first, among two or more points marked `available`."""
        self._longest = self._guess(available)
        widest = self._radii.max(where=available, initial=0)
        outer = np.flatnonzero(available & ((self._radii + widest) ** 2 >= self._to_beat))
        # Saturated or blank pixels can tie in billions of pairs. The first copy stands for all.
        candidates = outer[np.sort(np.unique(self._hashes[outer], return_index=True)[1])]
        if len(candidates) > min(self._points.batch_size, _FEW_CANDIDATES):
            candidates, pairs = self._pruned(candidates)
            if pairs / 2 * self._points.width > SLOW_SEARCH:
                warn(
                    f"Up to {pairs / 2:.0e} pairs of spectra could be the farthest, so finding it "
                    "may take minutes or more. Mask noisy spectra, such as a dark background, or "
                    "measure on a few components with pcs=."
                )
        reach = np.zeros(len(self._points))
        batches = list(self._points.batches(candidates))
        for number, batch in enumerate(batches):
            own = self._fetch(batch)
            self._compare(own, own, reach)
            for other in batches[number + 1 :]:
                if (partners := self._pruned(other, own[0])[0]).size:
                    self._compare(own, self._fetch(partners), reach)
        if reach.max() == 0:
            first, second = np.flatnonzero(available)[:2]
            return int(first), int(second)
        return self._first_pair(np.flatnonzero(reach >= reach.max() * (1 - TIE)))

    @property
    def _to_beat(self) -> float:
        """The bound below which a pair cannot be the farthest."""
        return self._longest * _SPARED

    def _guess(self, available: np.ndarray) -> float:
        """The longest distance among the points met by hopping to ever farther sketches."""
        scores = self._sketches[:, :-2]
        squares = np.einsum("ij,ij->i", scores, scores)
        squares[~available] = -np.inf
        radii = np.where(available, self._radii, -1)
        outermost = np.argpartition(-radii, min(64, len(radii) - 1))[:64]
        met = [radii.argmax()]
        for _ in range(3):
            met.append((squares - 2 * (scores @ scores[met[-1]])).argmax())
        rows = self._points.rows(np.union1d(met, outermost[available[outermost]]))
        left, right = _factors(rows - rows[0])
        return float((left @ right.T).max())

    def _pruned(self, candidates: np.ndarray, others: Tree | None = None) -> tuple[np.ndarray, int]:
        """Those whose sketch allows a partner among `others`, or else among themselves, and
        roughly how many such pairs there are.
        """
        tree = build_tree(self._sketches[candidates], LEAF_SIZE)
        possible = np.zeros(len(candidates), bool)
        others = tree if others is None else others
        pairs = 0
        for leaf in others.leaves:
            partners = maybe_far(tree, 0, others.low[leaf], others.high[leaf], self._to_beat)
            possible[partners] = True
            pairs += len(partners) * int(others.stop[leaf] - others.start[leaf])
        return candidates[tree.order[possible]], pairs

    def _fetch(self, batch: np.ndarray) -> tuple[Tree, np.ndarray, np.ndarray]:
        """A tree of the batch's sketches, and its numbers and points in the tree's order."""
        tree = build_tree(self._sketches[batch], LEAF_SIZE)
        return tree, batch[tree.order], self._points.rows(batch[tree.order])

    def _compare(self, ours: tuple, theirs: tuple, reach: np.ndarray) -> None:
        """Raise `reach` to each point's distance to the other batch, where that may be the best."""
        (tree, indices, rows), (other_tree, other_indices, other_rows) = ours, theirs
        # Measuring from one of the points keeps |a|² + |b|² − 2ab from cancelling.
        left, right = _factors(rows - rows[0])
        if ours is not theirs:
            right = _factors(other_rows - rows[0])[1]

        def compare_leaf(leaf: int) -> None:
            own = slice(tree.start[leaf], tree.stop[leaf])
            first = own.start if ours is theirs else 0
            partners = maybe_far(other_tree, first, tree.low[leaf], tree.high[leaf], self._to_beat)
            for start in range(0, len(partners), _PARTNERS_AT_ONCE):
                some = partners[start : start + _PARTNERS_AT_ONCE]
                distances = left[own] @ right[some].T
                if (longest := distances.max()) >= self._to_beat:
                    with lock:
                        self._longest = max(self._longest, longest)
                        np.maximum.at(reach, indices[own], distances.max(axis=1))
                        np.maximum.at(reach, other_indices[some], distances.max(axis=0))

        lock = threading.Lock()
        thread_map(compare_leaf, tree.leaves)

    def _first_pair(self, ends: np.ndarray) -> tuple[int, int]:
        """`ends` holds both ends of every pair that ties for the longest distance."""
        if len(ends) == 2:
            return int(ends[0]), int(ends[1])
        first = self._points.rows(ends[:1])
        distances = [
            nearest_target(self._points.rows(batch), first)[:, 0]
            for batch in self._points.batches(ends)
        ]
        return int(ends[0]), int(ends[first_largest(np.concatenate(distances))])


def _factors(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two tables such that left @ right.T holds the squared distances between the rows."""
    squares, ones = np.einsum("ij,ij->i", rows, rows), np.ones(len(rows))
    return np.column_stack([-2 * rows, squares, ones]), np.column_stack([rows, ones, squares])


def _sketch(centre: np.ndarray, directions: np.ndarray, table: np.ndarray) -> np.ndarray:
    return sketch(table, centre, directions)
