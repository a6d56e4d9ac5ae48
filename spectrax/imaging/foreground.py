"""From a cube or a map to a mask."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.checks import choice, number
from spectrax.base.errors import ArgumentError, DataError, warn
from spectrax.engine.streaming import bands_last, gather, map_spectra
from spectrax.engine.tiles import contiguous_tiles
from spectrax.imaging.formulas import Formula, index
from spectrax.labels.image_plane import plane_of
from spectrax.labels.results import only_variable, per_spectrum_dataset
from spectrax.stats.subsets import some_of

_BINS = 4096
# Of the variance, Otsu's split explains 0.64 in one normal group, and 0.75 in an even spread.
_TWO_GROUPS = 0.67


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
        return _unlike_the_border(spectra, axis)
    else:
        values = map_spectra(partial(_measures, None), bands_last(spectra, axis.dim), 1)[..., 0]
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


def _unlike_the_border(cube: xr.DataArray, axis: Axis) -> xr.DataArray:
    """Shape tells objects from a shaded wall, and brightness from a noisy black belt."""
    plane = plane_of(cube, "foreground")
    data = bands_last(cube.variable.transpose(*plane, axis.dim), axis.dim)
    is_edge = np.ones(data.shape[:2], bool)
    is_edge[1:-1, 1:-1] = False
    edge = np.flatnonzero(is_edge)
    border = np.ma.masked_invalid(gather(data, edge[some_of(edge.size, 2000)]).astype(np.float64))
    typical = np.ma.median(border, axis=0).filled(np.nan)
    maps = np.asarray(map_spectra(partial(_measures, typical), data, 2))
    splits = [_otsu(maps[..., i]) for i in range(2)]
    # The angle of a black pixel is noise or undefined, which can look like a clean split.
    by_angle = splits[1][1] > splits[0][1] and not _is_dark(maps[..., 0], is_edge)
    (level, explained), values = splits[by_angle], maps[..., int(by_angle)]
    measure = "angle to the border's spectrum" if by_angle else "mean"
    _review(measure, explained)
    below = (values[is_edge] > level).sum() > (values[is_edge] <= level).sum()
    mask = values < level if below else values > level
    mask = mask if cube.dims.index(plane[0]) < cube.dims.index(plane[1]) else mask.T
    return _labelled(cube, axis, mask, f"{measure} {'<' if below else '>'} {level:.6g}", level)


def _is_dark(brightness: np.ndarray, is_edge: np.ndarray) -> bool:
    """Whether the border is missing, or under a tenth as bright as the brightest pixels."""
    present = np.isfinite(brightness)
    if not (present & is_edge).any():
        return True
    return np.median(brightness[present & is_edge]) < np.quantile(brightness[present], 0.999) / 10


def _measures(typical: np.ndarray | None, table: np.ndarray) -> np.ndarray:
    """Each spectrum's mean and, given a `typical` spectrum, its angle to that."""
    from spectrax.kernels.object_sums import mean_and_angle

    against = np.zeros(table.shape[1]) if typical is None else typical
    parts = [mean_and_angle(tile, against) for tile in contiguous_tiles(table)]
    return np.concatenate([np.empty((0, 2)), *parts])[:, : 1 if typical is None else 2]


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
