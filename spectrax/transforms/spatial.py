"""Smoothing across an image: of a cube's bands, of a map of numbers and of a map of classes."""

from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from spectrax.axis.names import SPECTRAL_NAMES
from spectrax.base.arrays import is_lazy, result_dtype
from spectrax.base.checks import choice, listed, whole
from spectrax.base.errors import ArgumentError, DataError, warn
from spectrax.engine.bridge import with_rim
from spectrax.engine.streaming import CHUNK_BYTES
from spectrax.engine.threads import thread_map
from spectrax.engine.tiles import Stage
from spectrax.labels.flags import as_class_map, is_class_map, is_of_layers, means_unlabelled
from spectrax.labels.image_plane import Plane, plane_of
from spectrax.labels.per_spectrum import fill_values
from spectrax.labels.results import (
    COMPONENT,
    LAYERS,
    SAMPLE,
    fresh_encoding,
    warn_if_undecoded,
    without_stale,
)
from spectrax.labels.variables import require_numbers
from spectrax.transforms.step import BaseStep, Given, Plan, require_image

_WIDEST = 255


class SpatialFilter(BaseStep):
    """Give each pixel the mean or median of the pixels around it, or a class map their majority.

    Each band is treated by itself. Missing values are skipped and stay missing, so a masked
    background neither grows nor leaks into an object. Beyond the image its edge pixels repeat.

    It also takes a map without bands, such as an index or a prediction. A map of named classes, of
    text, or of true and false is a class map, and keeps its type and its classes' names. In a tie
    a pixel keeps its own class if that is among the most frequent, and otherwise gets the first
    of those.

    Parameters
    ----------
    size : int
        The side of the square in pixels, an odd number.
    statistic : {"mean", "median", "majority"}
        The median keeps edges sharp. A class map always gets the majority, so that word is needed
        only for a map whose classes are plain numbers.

    See Also
    --------
    mnf : Remove noise without blurring the image.

    Notes
    -----
    A calibration takes its labelled pixels out of the image, so it refuses this step in
    ``preprocess``. Filter the cube first, and every new cube alike. `pca`, `mnf` and `kmeans`
    accept the step on an image. On the command line, a map must be an ENVI or GeoTIFF file.

    Examples
    --------
    >>> classes = xr.DataArray([list("aabb"), list("abab"), list("aabb")], dims=("y", "x"))
    >>> "".join(classes.nir.spatial_filter(3).values[1])
    'aabb'
    >>> sx.simulate.apple_leaf(20, 30, 31).nir.spatial_filter(5, "median").shape
    (20, 30, 31)
    """

    name = "spatial_filter"
    uses_axis = False
    _only_cleans = True
    _takes_maps = True

    def __init__(
        self, size: int, statistic: Literal["mean", "median", "majority"] = "mean"
    ) -> None:
        self.size = whole("size", size, 1, _WIDEST)
        if self.size % 2 == 0:
            raise ArgumentError(
                f"size must be odd, so that the square has a pixel at its centre, got {size}. "
                f"Use {self.size - 1} or {self.size + 1}."
            )
        self.statistic = choice("statistic", statistic, ("mean", "median", "majority"))
        self.neighbouring_pixels = max(1, self.size // 2)

    def _plan(self, given: Given) -> Plan:
        if self.statistic == "majority":
            raise ArgumentError(
                "statistic='majority' is for a map of classes, but these are spectra. Use 'mean' "
                "or 'median', or filter the map that a classifier makes of them."
            )
        self._refuse_table(given.spectra, require_image(self.name, given.spectra, given.other_dims))
        return Plan([self.stage(given.axis.size)])

    def _refuse_table(self, array: xr.DataArray, plane: Plane) -> None:
        if is_table(array, plane):
            raise DataError(
                f"The step {self.name} needs an image, but {listed(plane)} look like the "
                "dimensions of a table. If they are rows and columns, call them y and x."
            )

    def stage(self, bands: int) -> Stage:
        arguments = self.size // 2, self.statistic
        return Stage(_filter_image, bands, arguments, reach=self.neighbouring_pixels)

    def _on_map(self, image: xr.DataArray) -> xr.DataArray:
        plane = plane_of(image, f"The step {self.name}")
        self._refuse_table(image, plane)
        ordered, reach = image.variable.transpose(..., *plane), self.size // 2
        if of_classes := is_class_map(image) or is_of_layers(image) or self.statistic == "majority":
            no_class = [*fill_values(image).tolist(), *[0] * means_unlabelled(image)]
            on_block, dtype = partial(_majorities, reach, no_class), image.dtype
        else:
            _check_measurements(image)
            on_block, dtype = partial(_filtered, reach, self.statistic), result_dtype(image.dtype)
        data = with_rim(on_block, ordered.data, [image.ndim - 2, image.ndim - 1], reach, dtype)
        result = image.copy(
            deep=False, data=xr.Variable(ordered.dims, data).transpose(*image.dims).data
        )
        if not of_classes:
            result.attrs = without_stale(image.attrs)
            result.encoding = fresh_encoding(image.encoding)
        return result


def is_table(array: xr.DataArray, plane: Plane) -> bool:
    """Whether two dimensions that could be an image's are samples and replicates, or the like."""
    has_samples = SAMPLE in plane and not {"line", "row"} & set(plane)
    return has_samples or bool({COMPONENT, array.attrs.get(LAYERS)} & set(plane))


def _check_measurements(image: xr.DataArray) -> None:
    """Warn of a map whose numbers may not be what they seem."""
    require_numbers(image)
    warn_if_undecoded(image)
    is_band = any(str(name).lower() in SPECTRAL_NAMES for name in image.coords)
    if not (is_band or "units" in image.attrs) and _may_be_codes(image):
        warn(
            f"{image.name or 'The map'!r} seems to hold whole numbers but has no flags, so "
            "spatial_filter takes them for measurements. If they are classes or labels, use "
            "statistic='majority'; otherwise give the map a 'units' attribute."
        )


def _may_be_codes(image: xr.DataArray) -> bool:
    """Integers, also where a mask has made floats of them. A lazy map is not read."""
    if image.dtype.kind != "f":
        return True
    if is_lazy(image.data):
        return image.name in ("reference", "endmember")  # from an idxmin that kept no attributes
    known = image.values[np.isfinite(image.values)]
    return 0 < known.size < image.size and bool((known == known.round()).all())


def _filter_image(image: np.ndarray, out: np.ndarray, reach: int, statistic: str) -> None:
    """From (rows, columns, bands) of any layout and real type to contiguous floats."""
    from spectrax.kernels.neighbourhoods import window_means, window_ranks

    if not out.size:
        return
    # A chunk with its rim is one slab, since dask has the other threads.
    step = max(4 * reach + 1, 2 * CHUNK_BYTES // out[0].nbytes)

    def run(start: int) -> None:
        top = max(start - reach, 0)
        slab = np.require(image[top : start + step + reach], out.dtype, ("C", "A"))
        lines = slab.reshape(len(slab), -1)
        result = out[start : start + step].reshape(-1, lines.shape[1])
        if statistic == "mean":
            window_means(lines, result, start - top, out.shape[2], reach)
        else:
            window_ranks(lines, result, start - top, out.shape[2], reach, statistic == "majority")

    thread_map(run, range(0, len(out), step))


def _filtered(reach: int, statistic: str, maps: np.ndarray) -> np.ndarray:
    """Of numbers on (…, rows, columns)."""
    out = np.empty(maps.shape, result_dtype(maps.dtype))
    for index in np.ndindex(maps.shape[:-2]):
        _filter_image(maps[index][..., None], out[index][..., None], reach, statistic)
    return out


def _majorities(reach: int, no_class: list[Any], maps: np.ndarray) -> np.ndarray:
    """Of classes of any type. Their codes keep their order, so ties end alike in any block."""
    codes = as_class_map(xr.DataArray(maps, attrs={"missing_value": no_class})).values
    winners, result = _filtered(reach, "majority", codes), maps.copy()
    changed = np.isfinite(winners) & (winners != codes)
    distinct, first = np.unique(codes, return_index=True)
    result[changed] = maps.ravel()[first[np.searchsorted(distinct, winners[changed])]]
    return result
