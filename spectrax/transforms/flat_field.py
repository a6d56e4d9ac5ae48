"""From a camera's raw counts to reflectance, by a white reference or by a tile in the scene."""

from __future__ import annotations

import numbers
import operator
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spectrax.axis.matching import at_most
from spectrax.axis.names import convert, is_percent
from spectrax.axis.spectral_axis import Axis, find_axis
from spectrax.base.arrays import is_lazy
from spectrax.base.checks import listed, number, positive, shown
from spectrax.base.errors import ArgumentError, BandError, DataError, warn
from spectrax.engine.streaming import CHUNK_BYTES, bands_last, reduce_blocks, whole_spectra
from spectrax.engine.tiles import Stage
from spectrax.labels.image_plane import (
    centres_along,
    image_dims,
    in_range,
    on_pixels,
    range_argument,
    whole_numbers,
)
from spectrax.labels.intake import is_plain, taken_in
from spectrax.labels.quantity import full_scale
from spectrax.labels.results import units_of, warn_if_undecoded
from spectrax.transforms.dead_elements import without_dead
from spectrax.transforms.linear_stages import scale_stage
from spectrax.transforms.saturation import warn_of_clipped_white, watched_flat_field
from spectrax.transforms.spectrum_arguments import (
    Checked,
    Spectrum,
    as_labelled,
    band_values,
    matched,
    spectrum_argument,
    warn_of_other_scale,
)
from spectrax.transforms.step import BaseStep, Given, Learned, Plan, require_image

_AVERAGED = "nir_averaged_over"
# A reflectance factor can pass 1 by a little. The darkest panels on sale reflect 2%.
_BRIGHTEST = 1.5

Rectangle = dict[str, list[float | None]]


class FlatField(BaseStep):
    """Convert raw counts to reflectance, ``reflectance · (x - dark) / (white - dark)``.

    The references are averaged over their lines first, so that each column and band has a white
    and a dark value of its own. The result is NaN where white is missing or no brighter than dark,
    and for dead elements of the detector.

    Parameters
    ----------
    white : DataArray, list or float
        The white reference: a cube with any number of lines, one line, or one spectrum.
    dark : DataArray, list or float, optional
        The dark reference, in any of the same forms. Left out, it is 0.
    reflectance : float, DataArray, Series or list
        The reflectance of the white panel: a fraction, or the spectrum on its certificate, which
        `sx.open_spectra` can open. A certificate is interpolated linearly, in any unit that both
        it and the spectra state, and must cover all the bands. Values above 1.5 are in percent. A
        spectrum that does not say so in its ``units`` is converted with a warning, and a single
        number such as 99 is refused.
    over : str, list of str or None
        The scan direction, over which the references are averaged. None takes them pixel by
        pixel.
    saturation : float, optional
        Counts at or over this give NaN: in the scan, and for an element that reaches it in any
        line of the white reference. Left out, counts that look clipped give a warning.

    See Also
    --------
    panel : For a white tile that covers only a part of the scene.
    repair_pixels : Fill the values that dead elements leave missing.

    Notes
    -----
    The white reference must fill every column, so do not pass a masked scan as ``white``. You get
    a warning if over 2% of the columns, or half of all values, become NaN. For lazy references it
    comes when the result is computed.

    An element is dead if its span, ``white - dark``, is under 5% of that of its neighbours in the
    same band: the median of the 7 columns to its left, and that of the 7 to its right. One side is
    enough if the span stays under 5% after allowing for how dim the column is over all bands. So
    vignetting, a shadowed edge and the lamp's dark bands are left alone, but so is a wholly dead
    column at the very edge. Nothing is judged where the neighbours' span may be noise, which is
    under 5 times the median step from column to column. With ``over=None``, each line along ``x``
    is judged by itself.

    Clipped counts give a reflectance that is too high where they are in the white reference, and
    too low where they are in the scan. Without ``saturation`` no value is dropped, but you get a
    warning if at least 0.1% of the counts pile up at their highest value. In the white reference
    that may be any value. In the scan it must be the full scale of 8 to 16 bits, such as 4095,
    since the counts of a plain object pile up too. Lazy data is judged chunk by chunk when it is
    computed. Clipping may go unnoticed in counts that were averaged or corrected before, and in a
    detector that flattens out below its limit, so give ``saturation`` if you know it.

    Examples
    --------
    >>> raw = xr.DataArray([[[30, 60]]], dims=("y", "x", "wavelength"))
    >>> white = xr.DataArray([[[100, 100]], [[120, 120]]], dims=("y", "x", "wavelength"))
    >>> raw.nir.flat_field(white, dark=10).values
    array([[[0.2, 0.5]]])
    >>> raw.nir.flat_field(white, dark=10, reflectance=0.5).values
    array([[[0.1 , 0.25]]])
    >>> raw.nir.flat_field(50, saturation=60).values
    array([[[0.6, nan]]])
    """

    name = "flat_field"
    uses_axis = False
    _prepares = True
    _converts = ("", "reflectance")
    _nan_where = (
        "counts are saturated, or white is missing or no brighter than dark, as when the two are "
        "swapped"
    )
    _reads_labels = True

    def __init__(
        self,
        white: Spectrum,
        dark: Spectrum | None = None,
        reflectance: Spectrum = 1,
        *,
        over: str | Sequence[str] | None = "y",
        saturation: float | None = None,
    ) -> None:
        names = [over] if isinstance(over, str) else over
        if names is not None and not (
            isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)
        ):
            raise ArgumentError(f"over must name dimensions or be None, got {shown(over)}.")
        self.saturation = None if saturation is None else positive("saturation", saturation)
        self.white = _averaged("white", white, names, self._unclipped)
        self.dark = None if dark is None else _averaged("dark", dark, names)
        self.reflectance = _reflectance_argument(reflectance)
        self.over = over if over is None or isinstance(over, str) else list(over)

    @property
    def _arguments(self) -> dict[str, Any]:
        """Without an unused `saturation`, so that releases that lack it open the saved step."""
        arguments = super()._arguments
        if self.saturation is None:
            del arguments["saturation"]
        return arguments

    def _unclipped(self, white: xr.DataArray, over: Sequence[str]) -> xr.DataArray:
        """White before it is averaged `over` its lines, which would hide the clipping."""
        if self.saturation is not None:
            # The mean of the lines that stay under the limit would be too low.
            return white.where(~(white >= self.saturation).any(over))
        if is_lazy(white.data):
            meta = np.empty((0,) * white.ndim, white.dtype)
            return white.copy(data=white.data.map_blocks(warn_of_clipped_white, meta=meta))
        warn_of_clipped_white(white.values)
        return white

    def _references(self, given: Given) -> tuple[Any, Any]:
        """White and dark, laid out to broadcast against the spectra with their bands last."""
        white = _on_bands("white", self.white, given.axis)
        dark = _on_bands("dark", self.dark, given.axis)
        white = _aligned("white", _alive(white, dark, given), given.spectra)
        dark = _aligned("dark", dark, given.spectra)
        dims = (*given.other_dims, given.axis.dim)
        return white.variable.set_dims(dims).data, dark.variable.set_dims(dims).data

    def _plan(self, given: Given) -> Plan:
        from spectrax.kernels.pointwise import blank_from, flat_field

        size = given.axis.size
        white, dark = self._references(given)
        warn_of_other_scale("the white reference", self.white, given.units)
        if self.saturation is None:
            stages = [Stage(watched_flat_field, size, references=2)]
        else:
            white = np.where(white >= self.saturation, np.nan, white)
            blank = Stage(blank_from, size, (float(self.saturation),))
            stages = [blank, Stage(flat_field, size, references=2)]
        if ((factor := _panel_reflectance(self.reflectance, given.axis)) != 1).any():
            stages.append(scale_stage(size, factor))
        return Plan(stages, "reflectance", "1", references=[_checked(white, dark), dark])


class Panel(BaseStep):
    """Convert to reflectance by a tile in the scene, ``reflectance · x / mean(x[mask])``.

    The tile is measured afresh in every scan, also by a fitted or saved pipeline, so that it
    follows the lamp and the exposure. Its pixels are therefore read at the call, even from a lazy
    cube. A band in which the tile is missing or not above 0 gives NaN.

    Parameters
    ----------
    mask : DataArray, array, str or dict
        The tile's pixels: an image of true and false, the name of a coordinate or variable
        that holds one, or a rectangle such as ``{"x": (10, 20), "y": (5, 15)}``. A rectangle is in
        the image's coordinates, or in pixels where it has none, with both ends included. It suits
        recipes, and scans whose length varies.
    reflectance : float, DataArray, Series or list
        The tile's reflectance: a fraction, or the spectrum on its certificate, as for `flat_field`.

    See Also
    --------
    flat_field : For a white reference that fills every column.

    Notes
    -----
    One spectrum cannot correct dark current, or the differences between columns. Subtract the dark
    current first, or run `flat_field` first and let this step correct the drift since then. To use
    one scan's tile for other scans, pass its mean spectrum to `flat_field` as ``white``.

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
    _reads_labels = True

    def __init__(
        self, mask: xr.DataArray | ArrayLike | Mapping[str, Any], reflectance: Spectrum = 1
    ) -> None:
        self.mask = _mask_argument(mask)
        self.reflectance = _reflectance_argument(reflectance)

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
        axis = given.axis
        tile = np.full(axis.size, np.nan)  # where only the labels of the result are wanted
        if given.learned:
            tile = band_values(given.learned["tile"], axis, "the tile")
        factor = _panel_reflectance(self.reflectance, axis) / np.where(tile > 0, tile, np.nan)
        return Plan([scale_stage(axis.size, factor)], "reflectance", "1")

    def _tile(self, spectra: xr.DataArray, axis: Axis) -> xr.Variable:
        """The mask of the reference tile's pixels in this scan."""
        others = [dim for dim in spectra.dims if dim != axis.dim]
        plane = require_image(self.name, spectra, others)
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


def _averaged(
    name: str,
    value: Any,
    over: Sequence[str] | None,
    screened: Callable[[xr.DataArray, Sequence[str]], xr.DataArray] = lambda counts, _: counts,
) -> Checked | float:
    """A checked white or dark reference, `screened` and then averaged along the scan direction."""
    if isinstance(value, numbers.Real) or getattr(value, "ndim", None) == 0:
        return number(name, value)
    if isinstance(value, str) or hasattr(value, "__fspath__"):
        raise ArgumentError(
            f"{name} must be an array, got the path {shown(str(value))}. Open it with "
            f"sx.open_spectra, or on the command line pass it as --{name}."
        )
    if not isinstance(value, xr.DataArray | xr.Dataset):
        checked = spectrum_argument(name, value)
        screened(as_labelled(name, checked), [])  # for its warning
        return checked
    reference = as_labelled(name, value)
    warn_if_undecoded(reference)
    if over is not None and reference.attrs.get(_AVERAGED) != " ".join(over):
        present = [dim for dim in over if dim in reference.dims]
        if not present and reference.ndim > (2 if over == ["y"] else 1):
            raise ArgumentError(
                f"{name} has no dimension {listed(over)} to average over; its dimensions are "
                f"{listed(reference.dims)}. Name the scan direction with over=, or pass "
                "over=None to take it pixel by pixel."
            )
        if present:
            attrs = {_AVERAGED: " ".join(over), **units_of(reference.attrs)}
            reference = screened(reference, present)
            valid = abs(reference) < np.inf
            count = valid.sum(present)
            total = reference.where(valid, 0).sum(present, dtype=np.float64, skipna=False)
            return (total / count.where(count > 0)).assign_attrs(attrs)
    return screened(reference, []).copy()


def _checked(white: Any, dark: Any) -> Any:
    """`white`, after a warning if it leaves much NaN. Lazy references warn when they are read."""
    if not (is_lazy(white) or is_lazy(dark)):
        return _warn_of_gaps(white, dark)
    import dask.array

    white, dark = dask.array.broadcast_arrays(white, dark)
    whole = white.nbytes <= CHUNK_BYTES
    white = white.rechunk(-1) if whole else whole_spectra(white)
    meta = np.empty((0,) * white.ndim, white.dtype)
    return white.map_blocks(_warn_of_gaps, dark.rechunk(white.chunks), whole, meta=meta)


def _warn_of_gaps(white: np.ndarray, dark: np.ndarray, whole: bool = True) -> np.ndarray:
    """Warn if much of `white` is unusable. It comes back as it is, so this can run on blocks."""
    unusable = ~(white > dark)
    if not unusable.size:
        return white
    # A few blank columns are the detector's, and a few blank bands lie outside the lamp's range.
    if unusable.mean() >= 0.5 or unusable.all(axis=-1).mean() > 0.02:
        share = f"{unusable.mean():.0%} of the values" if whole else "a part of the image"
        warn(
            f"flat_field gives NaN for {share}, where white is missing, saturated or no brighter "
            "than dark. Check that the two are not swapped, and that white is not masked: it must "
            "fill every column. For a white tile in a part of the scene, use panel(mask)."
        )
    return white


def _on_bands(name: str, value: Checked | float | None, axis: Axis) -> xr.DataArray:
    """The reference with the bands of the spectra last, and without other dimensions of size 1."""
    if not isinstance(value, xr.DataArray | list):
        return xr.DataArray(np.full(axis.size, value or 0, dtype=np.float64), dims=[axis.dim])
    reference = matched(as_labelled(name, value), axis, f"the {name} reference")
    *others, _ = reference.dims
    labels = {dim: reference.indexes[dim] for dim in others if dim in reference.indexes}
    reference = xr.DataArray(reference.data, labels, [*others, axis.dim])
    return reference.squeeze([dim for dim in others if reference.sizes[dim] == 1], drop=True)


def _aligned(name: str, reference: xr.DataArray, spectra: xr.DataArray) -> xr.DataArray:
    for dim in reference.dims[:-1]:
        reference = _on_pixels(name, reference, spectra, dim)
    return reference


def _alive(white: xr.DataArray, dark: xr.DataArray, given: Given) -> xr.DataArray:
    """`white` with NaN for dead elements. The rows of a table are no neighbours, so it has none."""
    plane = image_dims(given.spectra, given.other_dims) or ("x",)
    columns = [dim for dim in plane if dim in (*white.dims[:-1], *dark.dims[:-1])]
    if not (columns and white.size and dark.size):
        return white
    try:  # before any crop, which would take an element's neighbours away
        white, dark = xr.align(white, dark, join="exact", copy=False)
    except ValueError:
        white, dark = _aligned("white", white, given.spectra), _aligned("dark", dark, given.spectra)
    order = (..., columns[-1], given.axis.dim)
    white, dark = (both.transpose(*order) for both in xr.broadcast(white, dark))
    return white.copy(data=without_dead(white.data, dark.data))


def _on_pixels(
    name: str, reference: xr.DataArray, spectra: xr.DataArray, dim: Hashable
) -> xr.DataArray:
    """The reference, lined up with the spectra along one of the image's dimensions."""
    ours, theirs = spectra.indexes.get(dim), reference.indexes.get(dim)
    if ours is not None and theirs is not None and not ours.equals(theirs):
        positions = theirs.get_indexer(ours) if theirs.is_unique else np.array([-1])
        if (positions >= 0).all():  # the spectra are a crop of what the reference covers
            return reference.isel({dim: positions})
        if len(ours) == len(theirs):
            raise ArgumentError(
                f"The {name} reference has other {dim!r} labels than the spectra. Average over "
                f"them with over={dim!r}, or pair them by position: {name}.drop_vars({dim!r})."
            )
    if reference.sizes[dim] != spectra.sizes.get(dim):
        raise ArgumentError(
            f"The {name} reference has {reference.sizes[dim]} positions along {dim!r}, but the "
            f"spectra have {spectra.sizes.get(dim, 'no such dimension')}. Select the same "
            f"positions in both, or average over them by naming {dim!r} in over=."
        )
    return reference


def _reflectance_argument(value: Any) -> Checked | float:
    """A panel's reflectance as a fraction."""
    if isinstance(value, str) or hasattr(value, "__fspath__"):
        raise ArgumentError(
            f"reflectance must be a number or a spectrum, got {shown(str(value))}. Open a "
            "certificate with sx.open_spectra, or on the command line pass it as --panel."
        )
    if isinstance(value, numbers.Real) or getattr(value, "ndim", None) == 0:
        given = taken_in(value)
        fraction = positive("reflectance", given)
        fraction /= full_scale(given.attrs.get("units"))
        if fraction > _BRIGHTEST:
            raise ArgumentError(
                f"reflectance is a fraction, got {fraction:g}. For {fraction:g}%, write "
                f"{fraction / 100:g}."
            )
        return fraction
    checked = spectrum_argument("reflectance", value)
    spectrum = as_labelled("reflectance", checked)
    values = spectrum.values[np.isfinite(spectrum.values)]
    if not values.size or values.min() <= 0 or values.max() > 100 * _BRIGHTEST:
        found = f"values from {values.min():g} to {values.max():g}" if values.size else "only NaN"
        raise ArgumentError(
            f"reflectance must be above 0, as a fraction or in percent, got {found}. Check that "
            "this is the panel's certificate, and not a scan of the panel."
        )
    stated, large = is_percent(spectrum.attrs.get("units")), values.max() > _BRIGHTEST
    if stated and values.max() <= 1:
        raise ArgumentError(
            f"reflectance has the units {spectrum.attrs['units']!r}, but its values, up to "
            f"{values.max():g}, look like fractions. Correct its 'units' attribute."
        )
    if large and not stated:
        warn(
            f"The panel's reflectance goes up to {values.max():g}, so it is taken to be in "
            "percent. To say so, set its 'units' attribute to '%', or divide it by 100."
        )
    if not (stated or large):
        return checked
    return spectrum.copy(data=spectrum.values / 100).assign_attrs(units="1")


def _panel_reflectance(reflectance: Checked | float, axis: Axis) -> np.ndarray:
    """At each band of `axis`. A certificate's values are joined by straight lines."""
    if not isinstance(reflectance, xr.DataArray | list):
        return np.full(axis.size, float(reflectance))
    spectrum = as_labelled("reflectance", reflectance)
    own = find_axis(spectrum, spectrum.dims[0])
    if own.name is None or axis.name is None:
        return band_values(spectrum, axis, "the panel's reflectance")
    known = np.flatnonzero(np.isfinite(spectrum.values))
    own = own.take(known)
    centres, wanted = own.values, convert(axis.values, axis.unit, own.unit)
    outside = ~(at_most(wanted, centres.max()) & at_most(-wanted, -centres.min()))
    if outside.any():
        unstated = None in (own.unit, axis.unit)
        unit_advice = " If their units differ, state both in 'units'." if unstated else ""
        raise BandError(
            f"The panel's reflectance ({own.describe()}) does not cover {outside.sum()} of the "
            f"bands of the spectra ({axis.describe()}). Crop the spectra and their references to "
            f"its range, or give one number.{unit_advice}"
        )
    order = np.argsort(centres, kind="stable")
    return np.interp(wanted, centres[order], spectrum.values[known][order])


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
