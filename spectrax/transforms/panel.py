"""Reflectance from a reference tile that lies in the scene."""

from __future__ import annotations

import operator
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spectrax.axis.spectral_axis import Axis
from spectrax.base.checks import listed, shown
from spectrax.base.errors import ArgumentError, DataError
from spectrax.engine.stage import Stage
from spectrax.engine.streaming import bands_last, reduce_blocks
from spectrax.labels.image_plane import (
    centres_along,
    image_dims,
    in_range,
    on_pixels,
    range_argument,
    whole_numbers,
)
from spectrax.labels.intake import is_plain, taken_in
from spectrax.transforms.detector import not_an_image
from spectrax.transforms.flat_field import panel_reflectance, reflectance_argument
from spectrax.transforms.spectrum_arguments import Spectrum, band_values
from spectrax.transforms.step import BaseStep, Given, Learned, Plan

Rectangle = dict[str, list[float | None]]


class Panel(BaseStep):
    """Convert to reflectance by a tile in the scene, ``reflectance · x / mean(x[mask])``.

    The tile is measured afresh in every scan, also by a fitted or saved pipeline, so that it
    follows the lamp and the exposure. Its pixels are read at the call. Subtract any dark
    current first. A band in which the tile is missing or not above 0 gives NaN.

    Parameters
    ----------
    mask : DataArray, array, str or dict
        The tile's pixels: an image of true and false, the name of a coordinate or variable
        that holds one, or a rectangle such as ``{"x": (10, 20), "y": (5, 15)}``. That is in the
        image's coordinates, or in pixels where it has none, with both ends included.
    reflectance : float, DataArray, Series or list
        That of the tile: a fraction, or the spectrum on its certificate, as for `flat_field`.

    Examples
    --------
    >>> scan = xr.DataArray([[[80, 40], [20, 30]]], dims=("y", "x", "wavelength"))
    >>> scan.nir.panel({"x": (0, 0)}, reflectance=0.5).values
    array([[[0.5  , 0.5  ],
            [0.125, 0.375]]])
    """

    name = "panel"
    uses_axis = False
    _measures = _prepares = True
    _converts = ("", "reflectance")
    _nan_where = "the tile is missing or not above 0"

    def __init__(
        self, mask: xr.DataArray | ArrayLike | Mapping[str, Any], reflectance: Spectrum = 1
    ) -> None:
        self.mask = _mask_argument(mask)
        self.reflectance = reflectance_argument(reflectance)

    def _noted(self, spectra: xr.DataArray | xr.Dataset, axis: Axis) -> Learned:
        if isinstance(spectra, xr.DataArray):
            self._tile(spectra, axis)  # so that a bad mask shows in the fit
        return {}

    def _learn(self, spectra: xr.DataArray, axis: Axis, y: np.ndarray | None) -> Learned:
        tile = self._tile(spectra, axis)
        box = {dim: _span(tile.any([d for d in tile.dims if d != dim]).values) for dim in tile.dims}
        dims = [*(dim for dim in spectra.dims if dim != axis.dim), axis.dim]
        part = xr.DataArray(bands_last(spectra, axis.dim), dims=dims).isel(box)
        total, count = reduce_blocks(part.where(tile.isel(box)).data, _sums, operator.add)
        if not count.any():
            raise DataError(
                f"The {int(tile.sum())} pixels of the tile hold no values. Run panel before you "
                "mask the scan."
            )
        return {"tile": axis.label(total / np.where(count > 0, count, np.nan))}

    def _plan(self, given: Given) -> Plan:
        from spectrax.kernels.pointwise import shift_and_scale

        axis = given.axis
        tile = np.full(axis.size, np.nan)  # where only the labels of the result are wanted
        if given.learned:
            tile = band_values(given.learned["tile"], axis, "the tile")
        factor = panel_reflectance(self.reflectance, axis) / np.where(tile > 0, tile, np.nan)
        stage = Stage(shift_and_scale, axis.size, (np.zeros(axis.size), factor))
        return Plan([stage], "reflectance", "1")

    def _tile(self, spectra: xr.DataArray, axis: Axis) -> xr.Variable:
        """The mask of the reference tile's pixels in this scan."""
        others = [dim for dim in spectra.dims if dim != axis.dim]
        if (plane := image_dims(spectra, others)) is None:
            raise not_an_image(self.name, others)
        if any(spectra.sizes[dim] > 1 for dim in others if dim not in plane):
            raise DataError(
                f"The step panel takes one scan at a time, but these spectra have {listed(others)}."
                " Select each scan in turn, so that each is divided by its own tile."
            )
        image = spectra.isel({axis.dim: 0}, drop=True)
        if isinstance(self.mask, dict):
            tile = _in_rectangle(self.mask, image)
        else:
            mask = on_pixels(image, self.mask, "mask", self.name)
            tile = xr.Variable(mask.dims, _true_or_false(mask))
        if not tile.any():
            raise ArgumentError(
                "The mask of panel marks no pixel of this image, so there is no tile to divide by."
                + (_extent(image) if isinstance(self.mask, dict) else " Check its threshold.")
            )
        return tile


def _mask_argument(mask: Any) -> xr.DataArray | np.ndarray | Rectangle | str:
    if isinstance(mask, str):
        return mask
    if isinstance(mask, Mapping) and not isinstance(mask, xr.Dataset) and mask:
        return {str(dim): range_argument(dim, ends) for dim, ends in mask.items()}
    given = taken_in(mask)
    if given.ndim < 2 or given.dtype.kind not in "biuf":
        raise ArgumentError(
            "mask must be an image of true and false, the name of one, or a rectangle such as "
            f"{{'x': (10, 20), 'y': (5, 15)}}, got {shown(mask)}."
        )
    values = _true_or_false(given)
    if is_plain(given):
        return values
    return xr.DataArray(values, given.reset_coords(drop=True).coords, given.dims)


def _true_or_false(mask: xr.DataArray) -> np.ndarray:
    """The pixels that a mask marks. A label image must hold only one label."""
    values = whole_numbers(mask, "mask")
    marked = values != 0
    if (labels := np.unique(values[marked])).size > 1:
        raise ArgumentError(
            f"mask holds {labels.size} different labels. Choose the tile's, as in "
            f"labels == {labels[0]}."
        )
    return marked


def _in_rectangle(rectangle: Rectangle, image: xr.DataArray) -> xr.Variable:
    if not set(rectangle) <= set(image.dims):
        raise ArgumentError(
            f"A rectangle gives ranges of {listed(image.dims)}, got {shown(rectangle)}."
        )
    inside = xr.Variable((), True).set_dims(image.sizes)
    for dim, ends in rectangle.items():
        inside = inside & xr.Variable((dim,), in_range(centres_along(image, dim), *ends))
    return inside


def _extent(image: xr.DataArray) -> str:
    """A sentence on the coordinates that the image covers, for an error."""
    centres = {dim: centres_along(image, dim) for dim in image.dims}
    spans = [f"{dim} from {c.min():g} to {c.max():g}" for dim, c in centres.items() if c.size]
    return f" The image has {' and '.join(spans)}."


def _sums(table: np.ndarray) -> np.ndarray:
    """Each band's sum and count of the values that are present."""
    present = np.isfinite(table)
    return np.array([table.sum(axis=0, dtype=np.float64, where=present), present.sum(axis=0)])


def _span(marked: np.ndarray) -> slice:
    """From the first marked position to the last."""
    first, last = np.flatnonzero(marked)[[0, -1]]
    return slice(first, last + 1)
