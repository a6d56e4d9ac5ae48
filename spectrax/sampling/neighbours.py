"""The points that are still in play, for methods that remove a pick's neighbours."""

import numpy as np

from spectrax.engine.threads import thread_map
from spectrax.kernels.kd_tree import build_tree, count_near, thin_out

LEAF_SIZE = 256
_BOXES_PER_JOB = 32


class Neighbours:
    """Points are named by their place in `tree`; `tree.order` gives their number in the input."""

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
