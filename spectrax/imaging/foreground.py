"""From a cube or a map to a mask."""

from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.checks import choice, number
from spectrax.base.errors import ArgumentError, DataError, warn
from spectrax.engine.streaming import bands_last, map_spectra
from spectrax.engine.tiles import contiguous_tiles
from spectrax.imaging.background import ALIKE, border_of, contrast_and_shade
from spectrax.imaging.formulas import Formula, index
from spectrax.labels.image_plane import plane_of
from spectrax.labels.quantity import Quantity
from spectrax.labels.results import only_variable, per_spectrum_dataset

_BINS = 4096
# Of the variance, Otsu's split explains 0.64 in one normal group, and 0.75 in an even spread.
_TWO_GROUPS = 0.67

UNSURE = "The mask is unsure"
# Contrasts to the background, in units of what it does itself.
_NO_CONTRAST, _DIFFERS, _CLEAR = 1e-3, 4, 6
_LEAST_SLOPE = 0.05  # of the contrast, from one pixel to the next
_THREAD = 5  # pixels; what is left of a fringe goes if it is narrower
_SPECK = 16  # pixels; a smaller piece is noise unless it is clear somewhere
# The mask is unsure above these shares: of its area in weak patches, and of the border in it.
_WEAK_SHARE, _BORDER_TAKEN, _BORDER_TAKEN_IF_IN_PIECES = 0.05, 0.4, 0.1
# A belt or tray spans this much of the image's length and of its area, and fills its own box.
_TRAY_SPAN, _TRAY_AREA, _RECTANGULAR = 0.8, 0.25, 0.95
_TRAY_EDGE = 1  # pixels, which are mixed with the frame


def foreground(
    spectra: xr.DataArray, axis: Axis | None, formula: Any, threshold: Any
) -> xr.DataArray:
    """Without an `axis`, `spectra` is a map that is itself to be split."""
    is_otsu = isinstance(threshold, str) and bool(choice("threshold", threshold, ["otsu"]))
    level = np.nan if is_otsu else number("threshold", threshold)
    if axis is None:
        values, measure = spectra.data, str(spectra.name or "value")
    elif formula is not None:
        parsed = Formula.parse(formula)
        if parsed.is_condition and not is_otsu:
            raise ArgumentError(f"{formula!r} has its own threshold. Leave out threshold=.")
        values, measure = index(spectra, axis, parsed, None).data, parsed.text
    elif is_otsu and spectra.ndim == 3:
        return _unlike_the_background(spectra, axis)
    else:
        values = map_spectra(_means, bands_last(spectra, axis.dim), 1)[..., 0]
        measure = "mean"
    if values.dtype == bool:
        return _labelled(spectra, axis, values, measure)
    if is_otsu:
        values = np.asarray(values)
        level, explained = _otsu(values)
        _review(measure, explained)
    return _labelled(spectra, axis, values > level, f"{measure} > {level:.6g}", level)


def _labelled(
    spectra: xr.DataArray, axis: Axis | None, mask: Any, rule: str, level: float | None = None
) -> xr.DataArray:
    """The mask as a result that records its rule and threshold."""
    if isinstance(mask, np.ndarray) and not mask.any():
        warn(f"The mask is empty, since nowhere is {rule}.")
    attrs = {"long_name": "foreground", "rule": rule}
    variables = {"foreground": (mask, attrs if level is None else attrs | {"threshold": level})}
    dim = None if axis is None else axis.dim
    return only_variable(per_spectrum_dataset(spectra, dim, variables, f"foreground: {rule}"))


def _unlike_the_background(cube: xr.DataArray, axis: Axis) -> xr.DataArray:
    plane = plane_of(cube, "foreground")
    data = bands_last(cube.variable.transpose(*plane, axis.dim), axis.dim)
    # Neighbouring bands are averaged, in whatever order the file has them.
    centres = np.arange(axis.size) if axis.name is None else axis.coords[axis.name].values
    order, quantity = np.argsort(centres, kind="stable"), Quantity.of(cube)
    good = order[axis.good[order]]
    is_absorbance = quantity.name == "absorbance" and not quantity.is_treated
    mask, doubt = _found_in(data, good, is_absorbance)
    if box := _tray(mask):
        with suppress(DataError):  # a plain tile or bar holds nothing
            if (inner := _found_in(data[box], good, is_absorbance)[0]).any():
                mask &= ~_largest_piece(mask)
                mask[box] = inner
                doubt = "a large rectangle was taken for a belt or tray with objects on it"
    mask = mask if cube.dims.index(plane[0]) < cube.dims.index(plane[1]) else mask.T
    result = _labelled(cube, axis, mask, f"contrast to the background > {_DIFFERS}", _DIFFERS)
    if doubt:
        warn(f"{UNSURE}: {doubt}. Look at it, and give a formula if it is wrong.")
    return result.assign_attrs(doubt=doubt) if doubt else result


def _found_in(data: Any, good: np.ndarray, is_absorbance: bool) -> tuple[np.ndarray, str]:
    """The mask of a (y, x, bands) array, and any doubt of it."""
    contrast, shade = contrast_and_shade(data, good, is_absorbance)
    if not (contrast > _NO_CONTRAST).any():
        raise DataError("There is no foreground to find: every pixel is like the background.")
    mask = _outlined(contrast, shade)
    return mask, _doubt_of_background(contrast, mask) or _doubt_of_objects(contrast, shade, mask)


def _tray(mask: np.ndarray) -> tuple[slice, ...] | None:
    """The inside of a belt, or of a tray within a frame, where the mask's largest piece is one."""
    from scipy import ndimage

    if not mask.any():
        return None
    piece = ndimage.binary_fill_holes(_largest_piece(mask))
    (box,) = ndimage.find_objects(piece.astype(np.int8))
    sides = np.divide(piece[box].shape, mask.shape)
    is_large = sides.max() >= _TRAY_SPAN and sides.prod() >= _TRAY_AREA
    if not is_large or piece[box].mean() < _RECTANGULAR or min(piece[box].shape) <= 4 * _TRAY_EDGE:
        return None
    insets = (
        (side.start > 0, side.stop < size) for side, size in zip(box, mask.shape, strict=True)
    )
    return tuple(
        slice(side.start + _TRAY_EDGE * first, side.stop - _TRAY_EDGE * last)
        for side, (first, last) in zip(box, insets, strict=True)
    )


def _largest_piece(mask: np.ndarray) -> np.ndarray:
    piece, largest = _pieces(mask), mask.copy()
    largest[mask] = piece == np.bincount(piece).argmax()
    return largest


def _outlined(contrast: np.ndarray, shade: np.ndarray) -> np.ndarray:
    """What differs from the background, without its shadow, its fringe and specks of noise.

    Blur puts a fringe around an object. It lies under half of the object's contrast, on a slope
    from the background up to the object. A dull object beside a bright one is no slope.
    """
    from scipy import ndimage

    mask = contrast > _DIFFERS
    piece, own = _pieces(mask), contrast[mask]
    areas = np.bincount(piece)
    # An object's contrast is its upper quartile, which neither its fringe nor a glint decides.
    usual = own[np.lexsort((own, piece))[np.cumsum(areas) - 1 - areas // 4]]
    is_low = own < usual[piece] / 2
    low, is_clear, is_shadow = np.flatnonzero(mask)[is_low], mask.copy(), mask.copy()
    is_clear[mask] = (own > _CLEAR) & ~is_low
    is_shadow[mask] = shade[mask] & ~_mostly(piece, shade[mask])
    mask &= ~ndimage.binary_propagation(~mask, mask=is_shadow)
    slopes = ndimage.uniform_filter(np.nan_to_num(contrast), 3)
    low = low[_end_of_slope(slopes, low) > 2 * contrast.flat[low]]
    mask.flat[low[-_end_of_slope(-slopes, low) <= _DIFFERS]] = False
    # Where two fringes meet, the way down is level, and a thread would be left between the objects.
    mask.flat[low] = ndimage.binary_opening(mask, np.ones((_THREAD, _THREAD))).flat[low]
    piece = _pieces(mask)
    mask[mask] = ((np.bincount(piece) >= _SPECK) | (np.bincount(piece, is_clear[mask]) > 0))[piece]
    return mask


def _pieces(mask: np.ndarray) -> np.ndarray:
    """For each true pixel, the number of its connected piece, from 0."""
    from scipy import ndimage

    return ndimage.label(mask, np.ones((3, 3), bool))[0][mask] - 1


def _mostly(piece: np.ndarray, holds: np.ndarray) -> np.ndarray:
    """For each pixel, whether this holds in over three quarters of its piece."""
    return (np.bincount(piece, holds) > 0.75 * np.bincount(piece))[piece]


def _end_of_slope(image: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The value at which the steepest way up ends, from each of these flat positions."""
    padded = np.pad(image, 2)  # beyond the edge lies background
    width, heights = padded.shape[1], padded.ravel()
    places = starts + 4 * (starts // image.shape[1]) + 2 * width + 2
    moving = np.arange(places.size)
    while moving.size:
        here = places[moving]
        best = here
        for step in (-width, -1, 1, width):
            best = np.where(heights[here + step] > heights[best], here + step, best)
        rises = heights[best] - heights[here] > _LEAST_SLOPE * abs(heights[here])
        moving = moving[rises]
        places[moving] = best[rises]
    return heights[places]


def _doubt_of_background(contrast: np.ndarray, mask: np.ndarray) -> str:
    """Whether what was taken for the background might be the objects."""
    present = ~np.isnan(contrast)
    taken = mask[border_of(present)].mean()
    areas = np.bincount(_pieces(present & ~mask))
    is_in_pieces = 3 * areas.max(initial=0) < areas.sum()
    if taken > (_BORDER_TAKEN_IF_IN_PIECES if is_in_pieces else _BORDER_TAKEN):
        return f"it covers {taken:.0%} of the border, so it may be the background"
    return ""


def _doubt_of_objects(contrast: np.ndarray, shade: np.ndarray, mask: np.ndarray) -> str:
    """Whether there are patches that are neither like the background nor clearly objects."""
    differs = contrast > ALIKE
    patch = _pieces(differs)
    is_weak = _mostly(patch, (shade | (contrast < _CLEAR))[differs])
    count = (is_weak & (np.bincount(patch) >= _SPECK)[patch]).sum()
    if count > _WEAK_SHARE * mask.sum():
        return f"{count:,} pixels lie in patches that may be faint objects, or only light and shade"
    return ""


def _means(table: np.ndarray) -> np.ndarray:
    from spectrax.kernels.object_sums import mean_of_bands

    return np.concatenate([np.empty(0), *map(mean_of_bands, contiguous_tiles(table))])[:, None]


def _otsu(image: np.ndarray) -> tuple[float, float]:
    """The threshold (Otsu 1979), and the share of the variance that it explains."""
    values = image[np.isfinite(image)]
    low, high = _plausible(image, values) if values.size else (0.0, 0.0)
    if high - low <= 1e-6 * max(abs(low), abs(high)):
        return np.inf, 0.0
    counts, edges = np.histogram(values.astype(np.float64).clip(low, high), _BINS, (low, high))
    shares, places = counts / values.size, np.arange(_BINS)
    deviations = places - shares @ places
    below = np.cumsum(shares)[:-1]
    between = np.cumsum(shares * deviations)[:-1] ** 2 / (below * (1 - below))
    best = np.flatnonzero(between == between.max())  # several, if there is a gap
    return float(edges[1:][best].mean()), float(between.max() / (shares @ deviations**2))


def _plausible(image: np.ndarray, values: np.ndarray) -> tuple[float, float]:
    """A ratio is huge at lone pixels that divide by almost nothing. They must not be a group."""
    low, high = float(values.min()), float(values.max())
    if image.ndim != 2 or min(image.shape) < 2:
        return low, high
    tops, bottoms = (join(image[1:], image[:-1]) for join in (np.maximum, np.minimum))
    tops = np.maximum(tops[:, 1:], tops[:, :-1])
    bottoms = np.minimum(bottoms[:, 1:], bottoms[:, :-1])
    lowest, highest = float(np.fmin.reduce(tops, None)), float(np.fmax.reduce(bottoms, None))
    margin = 3 * (highest - lowest)
    return (max(low, lowest - margin), min(high, highest + margin)) if margin > 0 else (low, high)


def _review(measure: str, explained: float) -> None:
    """Refuse or doubt a threshold that explains little of the measure's variance."""
    if not explained:
        raise DataError(
            f"There is no foreground to find: {measure} is the same, or missing, at every pixel."
        )
    if explained < _TWO_GROUPS:
        warn(
            f"The values of {measure} do not fall into two clear groups, so the mask may be noise. "
            "Look at it, and give another formula or a threshold if it is wrong."
        )
