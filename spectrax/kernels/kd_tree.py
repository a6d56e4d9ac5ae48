"""A k-d tree, with the exact searches that sampling makes in it. Every distance is squared.

Node i has the children 2i + 1 and 2i + 2, and all leaves are on the last level.
"""

from typing import NamedTuple

import numpy as np

from spectrax.kernels.array_types import Floats, Integers, IntegersOut, Matrix, MatrixOut
from spectrax.kernels.jit import inline, kernel

_STACK = 128


class Tree(NamedTuple):
    """`points` are in the tree's order; `order` gives the row that each had in the input.

    A node holds points[start:stop], in the box from `low` to `high`.
    """

    points: MatrixOut
    order: IntegersOut
    start: IntegersOut
    stop: IntegersOut
    low: MatrixOut
    high: MatrixOut

    @property
    def leaves(self) -> range:
        return range(len(self.start) // 2, len(self.start))


def build_tree(points: np.ndarray, leaf_size: int) -> Tree:
    """A tree of at least one point, with at most `leaf_size` (2 or more) in a leaf."""
    count, width = points.shape
    nodes = 2 ** (((count - 1) // leaf_size).bit_length() + 1) - 1
    tree = Tree(
        np.array(points, dtype=np.float64, order="C"),
        np.arange(count),
        np.zeros(nodes, np.intp),
        np.full(nodes, count, np.intp),
        np.full((nodes, width), np.inf),
        np.full((nodes, width), -np.inf),
    )
    _split_nodes(tree)
    return tree


@kernel("exact")
def _split_nodes(tree: Tree) -> None:
    """Find each node's box, and share its points between its children along the widest side."""
    points, order, start, stop, low, high = tree
    for node in range(len(start)):
        for i in range(start[node], stop[node]):
            for b in range(points.shape[1]):
                low[node, b] = min(low[node, b], points[i, b])
                high[node, b] = max(high[node, b], points[i, b])
        if node >= len(start) // 2:
            continue
        widest = 0
        for b in range(points.shape[1]):
            if high[node, b] - low[node, b] > high[node, widest] - low[node, widest]:
                widest = b
        middle = (start[node] + stop[node]) // 2
        _select(points, order, widest, start[node], stop[node] - 1, middle)
        start[2 * node + 1], stop[2 * node + 1] = start[node], middle
        start[2 * node + 2], stop[2 * node + 2] = middle, stop[node]


@inline
def _select(
    points: np.ndarray, order: np.ndarray, column: int, first: int, last: int, middle: int
) -> None:
    """Hoare's selection: no row before `middle` ends up larger in `column` than one after it."""
    state = 1
    while first < last:
        # Images are ordered, which would make any fixed choice of pivot a poor one.
        state = state * 48271 % 2147483647
        pivot = points[first + state % (last - first + 1), column]
        i, j = first, last
        while i <= j:
            while points[i, column] < pivot:
                i += 1
            while points[j, column] > pivot:
                j -= 1
            if i <= j:
                order[i], order[j] = order[j], order[i]
                for b in range(points.shape[1]):
                    points[i, b], points[j, b] = points[j, b], points[i, b]
                i, j = i + 1, j - 1
        if j < middle:
            first = i
        if middle < i:
            last = j


@inline
def _gap(low: np.ndarray, high: np.ndarray, i: int, below: np.ndarray, above: np.ndarray) -> float:
    """From box i to the box between `below` and `above`. With `low` and `high` swapped, it is
    the distance from the farthest part of box i instead.
    """
    total = 0.0
    for b in range(len(below)):
        step = max(low[i, b] - above[b], below[b] - high[i, b], 0.0)
        total += step * step
    return total


@inline
def _leaf_gaps(
    columns: np.ndarray,
    start: int,
    stop: int,
    below: np.ndarray,
    above: np.ndarray,
    gaps: np.ndarray,
) -> int:
    """Put in `gaps` the distance from each point of a leaf to a box. Returns their number."""
    size = stop - start
    for i in range(size):
        gaps[i] = 0.0
    for b in range(len(below)):
        column, least, most = columns[b, start:stop], below[b], above[b]
        for i in range(size):
            value = column[i]
            step = value - (most if value > most else least if value < least else value)
            gaps[i] += step * step
    return size


@kernel("reordered")
def count_near(
    tree: Tree,
    columns: Matrix,
    living: Integers,
    lows: Matrix,
    highs: Matrix,
    limit: float,
) -> np.ndarray:
    """For each box (a point, where low is high), how many live points are nearer than `limit`.

    `columns` is the tree's points transposed, so that a leaf is measured in vector steps, with
    infinity for those removed. `living` counts the live points of each node.
    """
    _, _, start, stop, low, high = tree
    gaps = np.empty(stop[-1] - start[-1] + 1)
    counts = np.zeros(len(lows), np.int64)
    stack = np.empty(_STACK, np.intp)
    for q in range(len(lows)):
        below, above = lows[q], highs[q]
        stack[0], depth, count = 0, 1, 0
        while depth:
            depth -= 1
            node = stack[depth]
            if living[node] == 0 or _gap(low, high, node, below, above) >= limit:
                continue
            if _gap(high, low, node, below, above) < limit:
                count += living[node]
            elif node < len(start) // 2:
                stack[depth], stack[depth + 1] = 2 * node + 1, 2 * node + 2
                depth += 2
            else:
                size = _leaf_gaps(columns, start[node], stop[node], below, above, gaps)
                for i in range(size):
                    count += gaps[i] < limit
        counts[q] = count
    return counts


@kernel("reordered")
def thin_out(
    tree: Tree, columns: MatrixOut, living: IntegersOut, walk: Integers, limit: float
) -> np.ndarray:
    """Visit the points of `walk`. One that is still alive is kept, and removes all that are
    nearer to it than `limit`, itself included. Returns those kept.
    """
    points, _, start, stop, low, high = tree
    gaps = np.empty(stop[-1] - start[-1] + 1)
    kept = np.empty(len(walk), np.intp)
    count = 0
    stack = np.empty(_STACK, np.intp)
    for visited in walk:
        if columns[0, visited] == np.inf:
            continue
        kept[count] = visited
        count += 1
        point = points[visited]
        stack[0], depth = 0, 1
        while depth:
            depth -= 1
            node = stack[depth]
            if living[node] == 0 or _gap(low, high, node, point, point) >= limit:
                continue
            if node < len(start) // 2:
                stack[depth], stack[depth + 1] = 2 * node + 1, 2 * node + 2
                depth += 2
                continue
            removed = 0
            for i in range(_leaf_gaps(columns, start[node], stop[node], point, point, gaps)):
                if gaps[i] < limit:
                    columns[0, start[node] + i] = np.inf
                    removed += 1
            while removed and node >= 0:
                living[node] -= removed
                node = (node - 1) // 2
        if living[0] == 0:
            break
    return kept[:count]


@inline
def _span(low: np.ndarray, high: np.ndarray, i: int, below: np.ndarray, above: np.ndarray) -> float:
    """The most that a spectrum sketched in box i can lie from one sketched in the other box."""
    kept = len(below) - 2
    total = (high[i, kept] + above[kept]) ** 2
    for b in range(kept):
        step = max(high[i, b] - below[b], above[b] - low[i, b])
        total += step * step
    return min(total, (high[i, kept + 1] + above[kept + 1]) ** 2)


@kernel("reordered")
def maybe_far(tree: Tree, first: int, below: Floats, above: Floats, limit: float) -> np.ndarray:
    """The points from `first` on that may be `limit` or more from something in a box.

    The tree and the box hold sketches (see `distances.sketch`) without their hashes.
    """
    points, _, start, stop, low, high = tree
    found = np.empty(len(points), np.intp)
    stack = np.empty(_STACK, np.intp)
    stack[0], depth, count = 0, 1, 0
    while depth:
        depth -= 1
        node = stack[depth]
        if stop[node] <= first or _span(low, high, node, below, above) < limit:
            continue
        if node < len(start) // 2:
            stack[depth], stack[depth + 1] = 2 * node + 2, 2 * node + 1
            depth += 2
            continue
        for i in range(max(start[node], first), stop[node]):
            if _span(points, points, i, below, above) >= limit:
                found[count] = i
                count += 1
    return found[:count]
