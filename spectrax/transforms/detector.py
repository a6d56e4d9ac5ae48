"""A push-broom's detector: an element for each column and band, which records every line."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.arrays import result_dtype
from spectrax.base.checks import listed, shown
from spectrax.base.errors import ArgumentError, DataError
from spectrax.engine.streaming import bands_last, gather
from spectrax.labels.image_plane import image_dims
from spectrax.stats.subsets import evenly
from spectrax.transforms.spectrum_arguments import matched
from spectrax.transforms.step import Given

_SAMPLED_VALUES = 2**24
_FEWEST_SAMPLED, _MOST_SAMPLED = 32, 512
_NEARBY = 7


def over_argument(over: Any) -> str:
    if not isinstance(over, str):
        raise ArgumentError(f"over must name the scan direction, got {shown(over)}.")
    return over


def not_an_image(step: str, others: Sequence[Hashable]) -> DataError:
    return DataError(
        f"The step {step} needs an image, with y and x or just two dimensions beside "
        f"the bands, but these spectra have {listed(others)}. A calibration takes its pixels "
        "out of the image, so apply this step to the cube first."
    )


def column_dim(
    step: str, spectra: xr.DataArray, others: Sequence[Hashable], over: Hashable
) -> Hashable:
    """The dimension along the detector, given the scan direction."""
    plane = image_dims(spectra, others)
    if plane is None:
        raise not_an_image(step, others)
    if over not in plane:
        raise ArgumentError(
            f"The step {step} needs the scan direction, along which stripes run. Name one of "
            f"{listed(plane)} with over=; it is now {over!r}."
        )
    return plane[plane[0] == over]


def band_order(axis: Axis) -> np.ndarray:
    return np.argsort(axis.values, kind="stable")


def sampled_lines(spectra: xr.DataArray, axis: Axis, columns: Hashable) -> np.ndarray:
    """Evenly spread lines as (columns, lines, bands), the same in any chunks and order.

    The bands are in `band_order`, and what is missing is NaN.
    """
    others = [dim for dim in spectra.dims if dim != axis.dim]
    order = [*sorted((dim for dim in others if dim != columns), key=str), columns]
    data = bands_last(spectra, axis.dim).transpose([*map(others.index, order), len(others)])
    lines, width = int(np.prod(data.shape[:-2])), data.shape[-2]
    # A wide detector needs more room for the work on the sample, so it gets fewer lines.
    fitting = _SAMPLED_VALUES // max(1, width * axis.size) - 16
    chosen = evenly(np.arange(lines), max(_FEWEST_SAMPLED, min(_MOST_SAMPLED, fitting)))
    positions = (chosen * width + np.arange(width)[:, None]).ravel()
    # A small sample can afford float64, in which the type of the input leaves no trace.
    large = positions.size * axis.size > _SAMPLED_VALUES // 4
    table = gather(data, positions).astype(result_dtype(data.dtype) if large else float, copy=False)
    sample, bands = table.reshape(width, chosen.size, axis.size), band_order(axis)
    for column in sample:
        column[:] = np.where(np.isinf(column), np.nan, column)[:, bands]
    return sample


def stuck_elements(sample: np.ndarray) -> np.ndarray:
    """Those that never change, while the columns and the bands around them mostly do."""
    steps = (np.abs(np.diff(column, axis=0)) for column in sample)
    changes, known = np.array([[(s > 0).sum(0), (s >= 0).sum(0)] for s in steps]).swapaxes(0, 1)
    share = changes / np.maximum(known, 1)
    around = np.minimum(_median(share, (_NEARBY, 1)), _median(share, (1, _NEARBY)))
    # A working element of a dark scene may keep its count by chance, but not for this long.
    return (changes == 0) & (around * known >= 15)


def lone_elements(sample: np.ndarray, least: float) -> np.ndarray:
    """Those that stand out from the columns and the bands around them, in odd and even lines.

    `least` is the smallest deviation that counts, as a share of the band's level.
    """
    signs = []
    for lines in (sample[:, ::2], sample[:, 1::2]):
        profile, seen = _column_means(lines)
        if seen.any(axis=1).sum() < 3:
            return np.zeros(profile.shape, bool)
        across = profile - _median(profile, (5, 1))
        lone = across - _median(across, (1, _NEARBY))
        usual = np.median(np.abs(np.diff(profile[seen.any(axis=1)], axis=0)), axis=0)
        limit = np.maximum(5 * usual, least * np.abs(profile).mean(axis=0))
        limit = np.maximum(limit, 6 * _median(np.abs(across), (1, _NEARBY)))
        signs.append(np.sign(lone) * (seen & (np.minimum(abs(lone), abs(across)) > limit)))
    return signs[0] * signs[1] > 0


def per_element(
    values: np.ndarray, spectra: xr.DataArray, axis: Axis, columns: Hashable
) -> xr.DataArray:
    """A (columns, bands) table in `band_order`, with the labels and the order of `spectra`."""
    coords = dict(axis.label(axis.values).coords)
    if columns in spectra.indexes:
        coords[columns] = spectra[columns].variable
    return xr.DataArray(values[:, np.argsort(band_order(axis))], coords, (columns, axis.dim))


def on_elements(step: str, learned: xr.DataArray, given: Given, columns: Hashable) -> np.ndarray:
    """What `per_element` labelled, laid out to broadcast against spectra with their bands last."""
    learned = matched(learned, given.axis, "the fitted data")
    ours, theirs = given.spectra.indexes.get(columns), learned.indexes.get(learned.dims[0])
    values, width = learned.values, given.spectra.sizes[columns]
    if ours is not None and theirs is not None and not ours.equals(theirs):
        positions = theirs.get_indexer(ours) if theirs.is_unique else np.array([-1])
        if (positions >= 0).all():
            values = values[positions]
        elif width == len(values):
            raise DataError(
                f"The step {step} was fitted on other {columns!r} labels than this image has. If "
                f"they are the same detector's, pair them by position with drop_vars({columns!r})."
            )
    if len(values) != width:
        raise DataError(
            f"The step {step} was fitted on a detector of {len(values)} columns, but this image "
            f"has {width}. Fit it on this image, or give both a coordinate {columns!r} that "
            "numbers the detector's columns."
        )
    shape = [width if dim == columns else 1 for dim in given.other_dims]
    return values.astype(np.float64).reshape(*shape, given.axis.size)


def _median(table: np.ndarray, window: tuple[int, int]) -> np.ndarray:
    from scipy.ndimage import median_filter

    return np.asarray(median_filter(table, window, mode="mirror"))


def _column_means(sample: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each element's mean, interpolated across the columns where it has none, and where it has."""
    counts = np.array([np.isfinite(column).sum(axis=0) for column in sample])
    sums = np.array([np.nansum(column, axis=0, dtype=float) for column in sample])
    means, seen, places = sums / np.maximum(counts, 1), counts > 0, np.arange(len(sample))
    for band in np.flatnonzero(seen.any(axis=0) & ~seen.all(axis=0)):
        means[:, band] = np.interp(places, places[seen[:, band]], means[seen[:, band], band])
    return means, seen
