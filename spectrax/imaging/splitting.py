"""Cutting apart objects that touch, by a watershed on the distance to the background.

Two rounded objects meet in a neck with a notch at either end. A leaf that narrows has no notches,
and beside a glint there is only one. The limits are ratios, so they hold at any magnification.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage

from spectrax.base.checks import require
from spectrax.base.errors import warn

EIGHT_NEIGHBOURS = np.ones((3, 3), bool)
# A neck is at most this share of the narrower part's width.
_NECK = 0.85
# A neck this thin, such as a hair or a streak of shadow, needs no notches.
_THREAD = 0.25
# In pixels. The grid alone makes the distance along a straight ridge vary by nearly this much.
_RIPPLE = 1.0
# A part that is narrower than this share of its neighbour is a bump on it.
_BUMP = 0.25
# The object's share of a circle around a notch. On a straight outline it is a half.
_NOTCH = 0.6
# In pixels. In a smaller circle, one step of the grid would pass for a notch.
_LEAST_REACH = 3.5
# The share of its convex hull that a rounded part fills at least.
_SOLID = 0.85
# It takes this many rounded objects to enclose a gap.
_AROUND_A_GAP = 3
# Glints do not cut one object into this many parts.
_HEAP = 10
# Of the median area in a clump.
_JOINED = 1.8


class _Pass(NamedTuple):
    """The point of the border between two parts that is farthest from the background."""

    one: int
    other: int
    depth: float
    row: int
    column: int


def split_touching(inside: np.ndarray) -> np.ndarray:
    """A number for each object, on all its pixels and on its holes, but not on gaps between."""
    require("skimage", "shapes", "Splitting objects")
    parts, is_first = _parts(inside), True
    # With some glints closed, fewer parts may lie around the others.
    while (glints := _glints(parts, is_first)).any():
        parts, is_first = _parts((parts > 0) | glints), False
    parts = _branched_left_whole(parts)
    _warn_of_clumps(parts)
    return parts


def _warn_of_clumps(parts: np.ndarray) -> None:
    """Among parts that were cut from one clump, a much larger one is probably several objects."""
    _, clump_of_part, areas = _clumps(parts)
    of_clump = pd.Series(areas).groupby(clump_of_part)
    is_large = areas > _JOINED * of_clump.transform("median")
    if count := (is_large & (of_clump.transform("size") > _AROUND_A_GAP)).sum():
        warn(
            f"After splitting, {count} of the objects are far larger than their neighbours, and "
            "may be several that lie too close. Look at them, or leave them out with max_size."
        )


def _clumps(parts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A label image of the parts that touch, and each part's label there and its area."""
    clumps, _ = ndimage.label(parts, EIGHT_NEIGHBOURS)
    _, firsts, areas = np.unique(parts[parts > 0], return_index=True, return_counts=True)
    return clumps, clumps[parts > 0][firsts], areas


def grown_box(box: tuple[slice, ...], rim: int = 1) -> tuple[slice, ...]:
    return tuple(slice(max(side.start - rim, 0), side.stop + rim) for side in box)


def _glints(parts: np.ndarray, is_first: bool) -> np.ndarray:
    """The holes that have too few parts around them to be gaps between objects.

    In a heap, two objects that were left joined would make a glint of the gap beside them, and so
    on through all of it. So after the first round, only a hole within one part is a glint there.
    """
    clumps, clump_of_part, _ = _clumps(parts)
    is_heap = np.bincount(clump_of_part) >= _HEAP
    holes, count = ndimage.label(ndimage.binary_fill_holes(parts) & (parts == 0))
    is_glint = np.zeros(count + 1, bool)
    for number, box in enumerate(ndimage.find_objects(holes), 1):
        box = grown_box(box)
        rim = ndimage.binary_dilation(holes[box] == number) & (parts[box] > 0)
        fewest = _AROUND_A_GAP if is_first or not is_heap[clumps[box][rim]].any() else 2
        is_glint[number] = np.unique(parts[box][rim]).size < fewest
    return is_glint[holes]


def _parts(inside: np.ndarray) -> np.ndarray:
    """A basin for each peak of the distance, joined again wherever there is no notched neck."""
    from skimage.morphology import local_maxima
    from skimage.segmentation import watershed

    if inside.all():
        return inside.astype(np.int32)
    depth = ndimage.distance_transform_edt(inside)
    peaks, count = ndimage.label(local_maxima(depth), EIGHT_NEIGHBOURS)
    basins = watershed(-depth, peaks, connectivity=2, mask=inside)
    radii = np.zeros(count + 1)
    radii[peaks[peaks > 0]] = depth[peaks > 0]
    owners = list(range(count + 1))

    def owner(part: int) -> int:
        while owners[part] != part:
            owners[part] = owners[owners[part]]
            part = owners[part]
        return part

    def sides(way: _Pass) -> list[int]:
        return sorted((owner(way.one), owner(way.other)), key=lambda part: (radii[part], part))

    for way in _passes(basins, depth):
        small, large = sides(way)
        is_neck = way.depth <= min(_NECK * radii[small], radii[small] - _RIPPLE)
        if not is_neck or radii[small] < _BUMP * radii[large]:
            owners[small] = large
    basins = np.array([*map(owner, range(count + 1))], np.int32)[basins]
    for way in _passes(basins, depth):
        radius = min(radii[way.one], radii[way.other])
        if way.depth > _THREAD * radius and not _is_notched(inside, way, radius):
            small, large = sides(way)
            owners[small] = large
    return np.array([*map(owner, range(count + 1))], np.int32)[basins]


def _branched_left_whole(parts: np.ndarray) -> np.ndarray:
    """A plant has notched necks too, but most of it does not fall into rounded parts."""
    from skimage.measure import regionprops

    clumps, _ = ndimage.label(parts, EIGHT_NEIGHBOURS)
    for number, box in enumerate(ndimage.find_objects(clumps), 1):
        own = clumps[box] == number
        numbers, places = np.unique(parts[box][own], return_inverse=True)
        if numbers.size > 1:
            local = np.zeros(own.shape, np.int32)
            local[own] = places + 1
            rounded = sum(part.area for part in regionprops(local) if part.solidity >= _SOLID)
            if rounded < own.sum() / 2:
                parts[box][own] = numbers[0]
    return parts


def _passes(parts: np.ndarray, depth: np.ndarray) -> Iterator[_Pass]:
    """One for each two parts that touch, the widest first."""
    padded, depths, found = np.pad(parts, 1), np.pad(depth, 1), []
    for down, right in ((0, 1), (1, -1), (1, 0), (1, 1)):
        beside = np.roll(padded, (-down, -right), (0, 1))
        rows, columns = np.nonzero((padded != beside) & (padded > 0) & (beside > 0))
        pair = np.sort([padded[rows, columns], beside[rows, columns]], axis=0)
        lower = np.minimum(depths[rows, columns], depths[rows + down, columns + right])
        found.append(np.column_stack([*pair, lower, rows - 1, columns - 1]))
    ways = np.concatenate(found)
    ways = ways[np.argsort(-ways[:, 2], kind="stable")]
    firsts = np.sort(np.unique(ways[:, :2], axis=0, return_index=True)[1])
    for one, other, lowest, row, column in ways[firsts].tolist():
        yield _Pass(int(one), int(other), lowest, int(row), int(column))


def _is_notched(inside: np.ndarray, way: _Pass, radius: float) -> bool:
    """Whether the outline turns inwards at both ends of a neck, on the scale of `radius`."""
    centre, reach = np.array([way.row, way.column]), max(radius / 2, _LEAST_REACH)
    box = grown_box(tuple(slice(at, at + 1) for at in centre), int(way.depth + reach) + 4)
    window = inside[box].ravel()
    offsets = np.indices(inside[box].shape).reshape(2, -1).T + [s.start for s in box] - centre
    outside = offsets[~window]
    outside = outside[np.argsort(np.hypot(*outside.T), kind="stable")]
    # The second end is missing where the edge of the image cuts the neck.
    for end in (outside[0], *outside[outside @ outside[0] < 0][:1]):
        on_outline = end * (1 - 0.5 / np.hypot(*end))
        if window[np.hypot(*(offsets - on_outline).T) <= reach].mean() < _NOTCH:
            return False
    return True
