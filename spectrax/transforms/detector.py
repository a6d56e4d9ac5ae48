"""Repairs of a push-broom's detector, whose element for each column and band records every line."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.arrays import result_dtype
from spectrax.base.checks import flag, listed, shown, whole
from spectrax.base.errors import ArgumentError, DataError, warn
from spectrax.engine.streaming import bands_last, gather
from spectrax.engine.tiles import Stage
from spectrax.stats.subsets import evenly
from spectrax.transforms.spectrum_arguments import matched
from spectrax.transforms.step import BaseStep, Given, Learned, Plan, require_image

# Of its band's level. An element that is off by less is a stripe, and worth keeping.
_HOT = 0.1
# A lone element that is off by this much is fitted apart from the stripes.
_WILD = 0.001

_SAMPLED_VALUES = 2**24
_FEWEST_SAMPLED, _MOST_SAMPLED = 32, 512
_NEARBY = 7


class _OnDetector(BaseStep):
    """The base of steps that treat each column and band of a push-broom by itself."""

    _prepares = True
    _reads_labels = True

    def __init__(self, over: str) -> None:
        if not isinstance(over, str):
            raise ArgumentError(f"over must name the scan direction, got {shown(over)}.")
        self.over = over

    def _columns(self, spectra: xr.DataArray, others: Sequence[Hashable]) -> Hashable:
        """The dimension along the detector, among the `others` beside the bands."""
        plane = require_image(self.name, spectra, others)
        if self.over not in plane:
            raise ArgumentError(
                f"The step {self.name} needs the scan direction, along which stripes run. Name one "
                f"of {listed(plane)} with over=; it is now {self.over!r}."
            )
        return plane[plane[0] == self.over]


class RepairPixels(_OnDetector):
    """Fill the values that dead detector elements leave missing, from their neighbours.

    The method is spectrax's own. It draws a straight line between the pixel's own nearest bands,
    and bends it as the spectra to the left and right are bent there, scaled to the pixel's
    brightness. Sharp absorption bands and the edges of objects both survive. All other values stay
    exactly as they are.

    Parameters
    ----------
    widest : int
        The most pixels in a row that may miss a band and be filled.
    stuck : bool
        Whether to replace stuck and hot elements too: those that never change, and those that
        stand out from the columns and bands around them by at least a tenth of the band's level.
        The step then learns which they are, from at most 512 lines that it reads at the call or
        in `Pipeline.fit`. A fitted pipeline shows them as ``learned("repair_pixels").faulty``.
    over : str
        The scan direction. A dead element draws a line along it.

    See Also
    --------
    destripe : For elements that are only a little off.
    despike : For spikes that come and go.

    Notes
    -----
    Empty spectra stay empty, such as a masked background or a column that is dead in every band.
    A band also stays missing where neither the pixel to the left nor the one to the right has it.

    Examples
    --------
    >>> line = [[1.0, 4.0, 3.0], [2.0, np.nan, 6.0], [3.0, 12.0, 9.0]]
    >>> xr.DataArray([line], dims=("y", "x", "wavelength")).nir.repair_pixels().values[0, 1]
    array([2., 8., 6.])
    """

    name = "repair_pixels"

    def __init__(self, *, widest: int = 4, stuck: bool = False, over: str = "y") -> None:
        self.widest = whole("widest", widest, 1)
        self.stuck = self._learns = flag("stuck", stuck)
        super().__init__(over)

    def _learn(self, spectra: xr.DataArray, axis: Axis, y: np.ndarray | None) -> Learned:
        columns = self._columns(spectra, [dim for dim in spectra.dims if dim != axis.dim])
        sample = _sampled_lines(spectra, axis, columns)
        faulty = _stuck_elements(sample) | _lone_elements(sample, _HOT)
        return {"faulty": _per_element(faulty, spectra, axis, columns)}

    def _plan(self, given: Given) -> Plan:
        from spectrax.kernels.detector_faults import even_out, fill_gaps

        axis = given.axis
        columns = self._columns(given.spectra, given.other_dims)
        order = _band_order(axis)
        arguments = order, axis.values[order], self.widest
        fill = Stage(fill_gaps, axis.size, arguments, reach=self.widest, along=columns)
        if not self.stuck:
            return Plan([fill])
        faulty = _on_elements(self.name, given.learned["faulty"], given, columns)
        references = [np.zeros_like(faulty), np.where(faulty, np.nan, 1.0)]
        return Plan([Stage(even_out, axis.size, references=2), fill], references=references)


class Destripe(_OnDetector):
    """Even out the columns of a push-broom image: ``(x - offset) / gain`` for each element.

    A stripe makes a column differ from its neighbours in the same way all along the scan, whereas
    the scene changes from line to line. The step uses this to learn a gain and an offset for each
    column and band. The method is spectrax's own, and the notes give its model.

    Parameters
    ----------
    widest : int
        The widest line, in pixels, that is taken for a stripe if it stands clear of the scene's
        texture. A wider one that runs through the whole scan, such as a stem, is an object.
        Use 0 if a wire or a root hair runs through the whole scan.
    over : str
        The scan direction, along which the stripes run.

    See Also
    --------
    flat_field, repair_pixels

    Notes
    -----
    The model is x = gain · scene + offset. The gains and offsets are the same in every line. The
    offsets and the logarithms of the gains are Gaussian, and independent from column to column.
    How closely they go together in different bands is fitted to the scan by maximum likelihood.
    The difference between two neighbouring columns is then that of their stripes, plus the scene's
    own difference, which is Gaussian too. The estimate is the posterior mean of the stripes, which
    shrinks towards no stripe as the scene's difference becomes uncertain. Each band's gains
    average 1 and its offsets 0, so whatever all columns share stays.

    Stripes are told from the scene in four ways.

    1. A difference between two columns counts as a stripe only as far as it is found all along
       the scan. It is measured in each quarter of the scan, and the more the four results differ,
       the more of it is put down to the scene. Lines in which an object's edge falls between the
       two columns get little weight.
    2. The scene varies in only a few spectral shapes, and stripes mostly have other shapes. A gain
       that all bands share is the hardest to find, since it differs from shading only in being
       sharp.
    3. A sharp line that is wider than ``widest`` is an object. A thinner line must stand clear of
       the scene's texture, and the more so the shorter the scan is. Stripes that are weak beside
       the texture are mostly left alone.
    4. Shading in the first or last columns stays, and so does a strong stripe there that looks
       like shading. Bands that are filled with one value, such as 0, take no part.

    The step reads up to 512 evenly spread lines, or fewer on a wide detector, at the call or in
    `Pipeline.fit`. A longer scan therefore takes no more memory. It needs at least 8 lines and 8
    columns. In a scan of a few dozen lines, a road or a rim that runs its whole length can pass
    for a stripe. For such scans, fit on a longer one or use ``widest=0``.

    A fitted pipeline holds the result as ``learned("destripe").gain`` and ``.offset``. It applies
    them to every later scan, matched by the columns' coordinate, or by position where there is
    none. Fit it on a plain surface if your samples lie in long rows. Stripes drift as a camera
    warms up, however, and then it is better to learn them from each scan, by calling this method
    on the scan or by using a pipeline that is not fitted.

    Examples
    --------
    >>> leaf = sx.simulate.apple_leaf(40, 60, 32).compute()
    >>> striped = leaf + np.random.default_rng(0).normal(0, 0.01, (60, 32))
    >>> bool((striped.nir.destripe() - leaf).std() < 0.003)
    True
    """

    name = "destripe"
    uses_axis = False
    _learns = True

    def __init__(self, *, widest: int = 2, over: str = "y") -> None:
        self.widest = whole("widest", widest, 0, 20)
        super().__init__(over)

    def _learn(self, spectra: xr.DataArray, axis: Axis, y: np.ndarray | None) -> Learned:
        from spectrax.transforms.stripes.estimate import find_stripes

        columns = self._columns(spectra, [dim for dim in spectra.dims if dim != axis.dim])
        sample = _sampled_lines(spectra, axis, columns)
        if (stuck := _stuck_elements(sample)).any():
            warn(
                f"{stuck.sum()} of the detector's elements never change, so destripe can correct "
                "only their level. Run repair_pixels(stuck=True) before it."
            )
        length = spectra.sizes[self.over]
        found = find_stripes(sample, stuck, _lone_elements(sample, _WILD), self.widest, length)
        gain, offset = (_per_element(values, spectra, axis, columns) for values in found)
        return {"gain": gain, "offset": offset}

    def _plan(self, given: Given) -> Plan:
        from spectrax.kernels.detector_faults import even_out

        columns = self._columns(given.spectra, given.other_dims)
        offset, gain = (
            _on_elements(self.name, given.learned[key], given, columns)
            for key in ("offset", "gain")
        )
        return Plan([Stage(even_out, given.axis.size, references=2)], references=[offset, 1 / gain])


def _band_order(axis: Axis) -> np.ndarray:
    return np.argsort(axis.values, kind="stable")


def _sampled_lines(spectra: xr.DataArray, axis: Axis, columns: Hashable) -> np.ndarray:
    """Evenly spread lines as (columns, lines, bands), the same in any chunks and order.

    The bands are in `_band_order`, and what is missing is NaN.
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
    sample, bands = table.reshape(width, chosen.size, axis.size), _band_order(axis)
    for column in sample:
        column[:] = np.where(np.isinf(column), np.nan, column)[:, bands]
    return sample


def _stuck_elements(sample: np.ndarray) -> np.ndarray:
    """Those that never change, while the columns and the bands around them mostly do."""
    steps = (np.abs(np.diff(column, axis=0)) for column in sample)
    changes, known = np.array([[(s > 0).sum(0), (s >= 0).sum(0)] for s in steps]).swapaxes(0, 1)
    share = changes / np.maximum(known, 1)
    around = np.minimum(_median(share, (_NEARBY, 1)), _median(share, (1, _NEARBY)))
    # A working element of a dark scene may keep its count by chance, but not for this long.
    return (changes == 0) & (around * known >= 15)


def _lone_elements(sample: np.ndarray, least: float) -> np.ndarray:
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


def _per_element(
    values: np.ndarray, spectra: xr.DataArray, axis: Axis, columns: Hashable
) -> xr.DataArray:
    """A (columns, bands) table in `_band_order`, with the labels and the order of `spectra`."""
    coords = dict(axis.label(axis.values).coords)
    if columns in spectra.indexes:
        coords[columns] = spectra[columns].variable
    return xr.DataArray(values[:, np.argsort(_band_order(axis))], coords, (columns, axis.dim))


def _on_elements(step: str, learned: xr.DataArray, given: Given, columns: Hashable) -> np.ndarray:
    """What `_per_element` labelled, laid out to broadcast against spectra with their bands last."""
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
