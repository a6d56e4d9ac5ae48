"""The two points that lie farthest apart, exactly, without comparing every pair.

One pass reduces each point to a short sketch that bounds its distance to any other. A quick
guess gives a distance to beat, and only pairs whose bound reaches it are compared in full.
"""

import threading
from functools import partial

import numpy as np

from spectrax.base.errors import warn
from spectrax.engine.threads import one_blas_thread, thread_map
from spectrax.kernels.distances import nearest_target, sketch
from spectrax.kernels.kd_tree import Tree, build_tree, maybe_far
from spectrax.sampling.points import TIE, Points, first_largest

SKETCH_WIDTH = 8
LEAF_SIZE = 256
# Pairs × width beyond which the user is told that there will be a wait.
SLOW_SEARCH = 2e12
_FEW_CANDIDATES = 10_000
_PARTNERS_AT_ONCE = 1024
# Pruning spares whatever ties with the best pair, and the rounding in the bounds.
_SPARED = 1 - 100 * TIE


class PairSearch:
    """Finds the farthest pair among any subset of the points."""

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
