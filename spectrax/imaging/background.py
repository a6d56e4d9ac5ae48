"""The background of a scan, and each pixel's contrast to it.

The bands are averaged in `_GROUPS` groups. In each, the background is a smooth surface over the
image. It is fitted to the half of the border that agrees best, and then to all pixels of a grid
that are like those. A pixel departs from the surfaces in brightness, along the spectrum that they
expect, and in shape, which is the rest. Each departure is divided by what the background itself
may do: its measured noise, and a share of its level. The contrast is their root sum of squares.
Nothing in it depends on the objects.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from spectrax.base.arrays import is_lazy
from spectrax.base.errors import DataError
from spectrax.engine.streaming import gather
from spectrax.engine.threads import thread_map
from spectrax.stats.moments import MAD_TO_SD

_GRID = 100  # rows and columns of the pixels that are fitted
_GROUPS = 16
_ROUNDS = 8  # of each fit that chooses its pixels anew
ALIKE = 3  # the contrast under which a pixel is like the background
# The shares of its level by which a background is brighter, darker or tinted here and there.
_SHEEN, _DIMMING, _TINT = 0.05, 0.07, 0.01
# A shadow takes at most this share of the light, and has at most this contrast in shape.
_SHADOW_DEPTH, _SHADOW_SHAPE = 0.5, 2
_WILD_BAND = 5  # times the scatter that three quarters of the bands stay under
_LARGEST = 1e9  # a contrast that still adds up in float32
_VALUES_AT_ONCE = 2**18


@dataclass(frozen=True, eq=False)
class _Bands:
    """Turns spectra into the means of groups of the bands at the positions `used`."""

    used: np.ndarray
    typical: np.ndarray
    is_absorbance: bool

    @classmethod
    def suited_to(cls, border: np.ndarray, good: np.ndarray, is_absorbance: bool) -> Self:
        values = np.ma.masked_invalid(_linear(border[:, good], is_absorbance).astype(np.float64))
        typical = np.ma.median(values, 0).filled(np.nan)
        scatter = np.ma.median(abs(values - typical), 0).filled(np.nan)
        used = np.isfinite(typical)
        if used.any() and (usual := np.quantile(scatter[used], 0.75)):
            used &= scatter <= _WILD_BAND * usual
        if not used.any():
            raise DataError("There is no foreground to find: every band is missing or bad.")
        return cls(good[used], typical[used], is_absorbance)

    def grouped(self, table: np.ndarray) -> np.ndarray:
        """A missing band counts as the typical one, at the brightness of the others."""
        are_all = np.array_equal(self.used, np.arange(table.shape[1]))
        table = _linear(table if are_all else table[:, self.used], self.is_absorbance)
        table = table.astype(np.float64, order="C")
        if not (present := np.isfinite(table)).all():
            table[~present] = 0
            weights = present @ self.typical**2
            scale = table @ self.typical / np.where(weights > 0, weights, 1)
            scale[~present.any(1)] = np.nan
            table = np.where(present, table, scale[:, None] * self.typical)
        count = self.typical.size
        edges = np.linspace(0, count, min(count, _GROUPS) + 1).astype(int)
        return np.add.reduceat(table, edges[:-1], 1) / np.diff(edges)


@dataclass(frozen=True, eq=False)
class _Background:
    """The coefficients of a surface for each group of bands, and the noise about them."""

    surfaces: np.ndarray
    brightness_noise: float
    shape_noise: np.ndarray
    is_absorbance: bool

    @classmethod
    def fitted(
        cls, terms: np.ndarray, values: np.ndarray, least_noise: float, is_absorbance: bool
    ) -> Self:
        levels = abs(terms @ _solved(terms, values)).mean(1, keepdims=True)
        weights = 1 / (levels + levels.mean() / 4 + least_noise)  # a dim corner counts as much
        surfaces = _solved(terms * weights, values * weights)
        _, brighter, reshaped = _departures(values, terms @ surfaces)
        # Where the camera clips at black, most values of one group show no noise, but a pixel does.
        pooled = np.median(reshaped.std(1)) + least_noise
        brightness, shape = (MAD_TO_SD * np.median(abs(d), 0) for d in (brighter, reshaped))
        brightness = max(brightness, pooled / np.sqrt(shape.size))
        return cls(surfaces, float(brightness), np.maximum(shape, pooled), is_absorbance)

    def contrast(self, terms: np.ndarray, values: np.ndarray) -> np.ndarray:
        """It is given a minus where a shadow could explain it."""
        level, brighter, reshaped = _departures(values, terms @ self.surfaces)
        if self.is_absorbance:  # the shares are of the absorbance where that is less, as on white
            level = level * np.minimum(1, abs(np.log(np.maximum(level, 0.1))))
        uneven = np.where(brighter > 0, _SHEEN, _DIMMING) * level
        in_brightness = brighter**2 / (self.brightness_noise**2 + uneven**2)
        in_shape = (reshaped**2 / (self.shape_noise**2 + (_TINT * level[:, None]) ** 2)).mean(1)
        contrast = np.sqrt(in_brightness + in_shape).clip(max=_LARGEST)
        is_dimmed = (brighter < 0) & (brighter > -_SHADOW_DEPTH * level)
        return np.where(is_dimmed & (in_shape < _SHADOW_SHAPE**2), -contrast, contrast)


def contrast_and_shade(
    cube: Any, good: np.ndarray, is_absorbance: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The contrast, or NaN, and where it may be shade. The (y, x, bands) array is read twice.

    `good` lists the positions of the bands that count, in the order of their centres.
    """
    y, x = (np.linspace(-1, 1, size)[:, None] for size in cube.shape[:2])
    rows, columns = np.meshgrid(*map(_spread_over, cube.shape[:2]), indexing="ij")
    table = gather(cube, (rows * x.size + columns).ravel())
    if not (present := np.isfinite(table).any(1)).any():
        raise DataError("There is no foreground to find: all or nearly all pixels are missing.")
    bands = _Bands.suited_to(
        table[border_of(present.reshape(rows.shape)).ravel()], good, is_absorbance
    )
    values = bands.grouped(table)
    present = np.isfinite(values[:, 0])
    on_border = border_of(present.reshape(rows.shape)).ravel()[present]
    terms = _terms(y[rows.ravel(), 0], x[columns.ravel(), 0])[present]
    # A background that is clipped to black has no noise to measure.
    least_noise = 1.0 if cube.dtype.kind in "iu" else 1e-6 * abs(values[present]).max() or 1.0
    background = _grown_from_border(terms, values[present], on_border, least_noise, is_absorbance)
    of_block = partial(_contrast_of_block, bands, background)
    if is_lazy(cube):
        import dask.array as da

        y, x = (da.from_array(line, (cube.chunks[i], 1)) for i, line in enumerate((y, x)))
        given, meta = (cube, "yxb", y, "yi", x, "xi"), np.empty((0, 0), np.float32)
        signed = da.blockwise(of_block, "yx", *given, concatenate=True, meta=meta).compute()
    else:
        signed = of_block(cube, y, x, thread_map)
    return abs(signed), signed < 0


def border_of(present: np.ndarray) -> np.ndarray:
    """The first and the last pixel that is present in each row and each column."""
    border = np.zeros_like(present)
    for out, given in ((border, present), (border.T, present.T)):
        lines = np.arange(len(given))
        out[lines, given.argmax(1)] = out[lines, -1 - given[:, ::-1].argmax(1)] = True
    return border & present


def _grown_from_border(
    terms: np.ndarray,
    values: np.ndarray,
    on_border: np.ndarray,
    least_noise: float,
    is_absorbance: bool,
) -> _Background:
    border = np.flatnonzero(on_border)
    expected = np.median(values[border], 0)
    # A level, a plane and then a bowl: a surface that could bend at once might follow an object.
    for count in np.repeat([1, 3, 6], _ROUNDS):
        misfit = ((values[border] - expected) ** 2).sum(1)
        kept = border[misfit <= np.median(misfit)]
        expected = terms[border, :count] @ _solved(terms[kept, :count], values[kept])
    for count in np.repeat([6, terms.shape[1]], _ROUNDS):
        allowed = terms[kept] * (np.arange(terms.shape[1]) < count)
        background = _Background.fitted(allowed, values[kept], least_noise, is_absorbance)
        kept = np.flatnonzero(abs(background.contrast(terms, values)) < ALIKE)
    return background


def _contrast_of_block(
    bands: _Bands,
    background: _Background,
    block: np.ndarray,
    y: np.ndarray,
    x: np.ndarray,
    each: Any = map,
) -> np.ndarray:
    result = np.empty(block.shape[:2], np.float32)
    step = max(1, _VALUES_AT_ONCE // max(1, x.size * max(block.shape[2], _GROUPS)))

    def fill(start: int) -> None:
        rows = slice(start, start + step)
        terms = _terms(y[rows].repeat(x.size), np.tile(x[:, 0], y[rows].size))
        values = bands.grouped(block[rows].reshape(-1, block.shape[2]))
        result[rows] = background.contrast(terms, values).reshape(result[rows].shape)

    list(each(fill, range(0, y.size, step)))
    return result


def _linear(table: np.ndarray, is_absorbance: bool) -> np.ndarray:
    """Light multiplies reflectance, so absorbance is turned back into that."""
    with np.errstate(over="ignore"):
        return 10.0**-table if is_absorbance else table


def _spread_over(size: int) -> np.ndarray:
    return np.linspace(0, size - 1, min(size, _GRID)).round().astype(int)


def _terms(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """A cubic, lowest powers first, and a quartic along each side for the profile of a lamp."""
    yy, xx = y * y, x * x
    quadratic = [np.ones_like(y), y, x, yy, y * x, xx]
    return np.stack([*quadratic, yy * y, yy * x, y * xx, xx * x, yy * yy, xx * xx], 1)


def _solved(terms: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.linalg.lstsq(terms, values, rcond=None)[0]


def _departures(values: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, ...]:
    """The expected level, the difference along the expected spectrum, and what is left of it."""
    level = np.sqrt((expected**2).mean(1))
    shape = expected / np.where(level > 0, level, 1)[:, None]
    difference = values - expected
    brighter = (difference * shape).mean(1)
    return level, brighter, difference - brighter[:, None] * shape
