"""Finding the detector elements that do not answer to light, from the white and dark references."""

from typing import Any

import numpy as np

from spectrax.base.arrays import is_lazy

# A dead element has less than this share of its neighbours' span, which is white minus dark.
_DEAD_SHARE = 0.05
# The columns that are asked on each side. Their median stands three dead or hot ones.
_SIDE = 7
# A span under this many of the usual steps between columns may be noise, and shows nothing.
_LIT = 5


def without_dead(white: Any, dark: Any) -> Any:
    """`white` with NaN for dead elements. Both have the shape (..., columns, bands)."""
    if not (is_lazy(white) or is_lazy(dark)):
        return _blanked(white, dark)
    import dask.array

    white, dark = dask.array.asarray(white), dask.array.asarray(dark)
    if white.numblocks[-2:] != (1, 1):
        white = white.rechunk((*["auto"] * (white.ndim - 2), -1, -1))
    meta = np.empty((0,) * white.ndim, np.result_type(white.dtype, np.float32))
    return white.map_blocks(_blanked, dark.rechunk(white.chunks), meta=meta)


def _blanked(white: np.ndarray, dark: np.ndarray) -> np.ndarray:
    result = white.astype(np.result_type(white.dtype, np.float32), order="C")
    for line in np.ndindex(white.shape[:-2]):
        with np.errstate(invalid="ignore", over="ignore"):
            span = np.subtract(white[line], dark[line], dtype=np.float64)
            span[~np.isfinite(span)] = 0
            result[line][_dead(span)] = np.nan
    return result


def _dead(span: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The columns and bands of the dead elements in one line, among those with a span above 0."""
    columns, bands = np.nonzero((span > 0) & (span < _DEAD_SHARE * span.max(axis=0)))
    if not columns.size:
        return columns, bands
    brightness = span.clip(0).sum(axis=1)
    sides, scaled = [], []
    for steps in (np.arange(-_SIDE, 0), np.arange(_SIDE, 0, -1)):
        wanted = np.arange(len(span))[:, None] + steps
        beside = wanted.clip(0, len(span) - 1)
        sides.append(np.median(span[beside[columns], bands[:, None]], axis=1))
        # One side is enough if the column's other bands show that it lies in no shadow.
        theirs = np.median(brightness[beside], axis=1)
        counts = (beside == wanted).all(axis=1) & (theirs > 0)
        share = np.divide(brightness, theirs, out=np.zeros(len(span)), where=counts)
        scaled.append(sides[-1] * share.clip(max=1)[columns])
    expected = np.max([np.min(sides, axis=0), *scaled], axis=0)
    noise = np.median(abs(np.diff(span, axis=0)), axis=0)
    dead = (span[columns, bands] < _DEAD_SHARE * expected) & (expected > _LIT * noise[bands])
    return columns[dead], bands[dead]
