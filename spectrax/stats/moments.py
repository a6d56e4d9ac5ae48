"""Which spectra are complete, and their means, spreads and covariance from merged blocks."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.arrays import result_dtype
from spectrax.base.errors import DataError, warn
from spectrax.engine.streaming import bands_last, reduce_blocks
from spectrax.engine.threads import thread_map
from spectrax.engine.tiles import contiguous_tiles
from spectrax.stats.subsets import subsample

# Makes a median absolute deviation the standard deviation of normal values.
MAD_TO_SD = 1.4826
# Fewer spectra take milliseconds either way, and compiling takes seconds.
_WORTH_A_KERNEL = 2048


def complete_spectra(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the bands that any spectrum has, and of the spectra that have all of those."""
    finite = np.isfinite(table)
    if finite.size and finite.all():
        return np.ones(table.shape[1], bool), np.ones(len(table), bool)
    used = finite.any(axis=0)
    return used, (finite | ~used).all(axis=1) & used.any()


def count_non_empty(table: np.ndarray, complete: np.ndarray) -> int:
    """How many spectra hold any value, given a mask of some that are known to."""
    return int(complete.sum() + np.isfinite(table[~complete]).any(axis=1).sum())


def warn_left_out(kept: int, non_empty: int) -> None:
    """Empty spectra, such as a masked background, are nobody's loss and do not count."""
    if kept < non_empty:
        warn(
            f"{non_empty - kept} of {non_empty} spectra were left out because they miss bands that "
            "others have, before or after the pre-treatment. If a few bands are to blame, remove "
            "them with drop_bands or crop."
        )


def too_few_spectra(what: str, needed: int, valid: int, total: int) -> DataError:
    verb = "is" if valid == 1 else "are"
    noun = "spectrum" if needed == 1 else "spectra"
    message = f"{what} needs at least {needed} valid {noun}, but there {verb} {valid}."
    if valid < total:
        message += (
            f" Another {total - valid} have missing bands; if a few bands are to blame, remove "
            "them with drop_bands or crop."
        )
    return DataError(message)


class Moments(NamedTuple):
    """How many values there are, their mean (0 if none), and Σ of products of their deviations."""

    n: Any
    mean: np.ndarray
    squares: np.ndarray

    def mean_or_nan(self) -> np.ndarray:
        return np.where(self.n > 0, self.mean, np.nan)


def merge_moments(
    a: Moments, b: Moments, products: Callable[[np.ndarray, np.ndarray], np.ndarray] = np.multiply
) -> Moments:
    """Chan, Golub and LeVeque's pairwise update, which subtracts no large sums.

    `products` pairs deviations as `squares` does: `np.outer` for a scatter matrix.
    """
    n = a.n + b.n
    with np.errstate(all="ignore"):
        share, gap = b.n / np.maximum(n, 1), b.mean - a.mean
        squares = products(gap, gap * (a.n * share))
        squares += a.squares
        squares += b.squares
        return Moments(n, a.mean + gap * share, squares)


def varies(sd: np.ndarray, mean: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Where values of this type spread by more than their rounding, by the kernels' rule."""
    from spectrax.kernels.missing import rounding

    return sd > rounding(result_dtype(dtype)) * np.abs(mean)


def band_moments(spectra: xr.DataArray, axis: Axis) -> Moments:
    moments = reduce_blocks(
        bands_last(spectra, axis.dim), _block_moments, merge_moments, flat=False
    )
    warn_if_all_missing(spectra, moments.mean_or_nan())
    return moments


def band_medians(spectra: xr.DataArray, axis: Axis) -> np.ndarray:
    """Each band's median over at most 100,000 spectra."""
    table = subsample(spectra, axis.dim)
    groups = [table[:, start : start + 16] for start in range(0, axis.size, 16)]
    medians = np.concatenate(thread_map(_column_medians, groups))
    warn_if_all_missing(spectra, medians)
    return medians


def warn_if_all_missing(spectra: xr.DataArray, learned: np.ndarray) -> None:
    if spectra.size and np.isnan(learned).all():
        warn("There is no value to learn from, so the result is all NaN. Check the input's mask.")


def _column_medians(table: np.ndarray) -> np.ndarray:
    from spectrax.kernels.quantiles import row_medians

    # Copying the narrow slice first keeps the transposition inside the cache.
    return row_medians(np.array(np.ascontiguousarray(table).T, dtype=np.float64, order="C"))


def _block_moments(block: np.ndarray) -> Moments:
    from spectrax.kernels.band_sums import add_moments

    shift = np.full(block.shape[-1], np.nan)
    n, total, squares = np.zeros((3, block.shape[-1]))
    for tile in contiguous_tiles(block):
        add_moments(tile, shift, n, total, squares)
    offset = total / np.maximum(n, 1)
    return Moments(n, np.where(n > 0, shift + offset, 0), np.maximum(squares - total * offset, 0))


@dataclass(frozen=True, eq=False)
class Summary:
    """The `count` complete spectra among some `non_empty` ones, on the `used` bands.

    A band that no spectrum has is ignored, and a spectrum that misses any other is left out.
    While they are no more than the bands they may be kept as `rows`, so that a wide table never
    needs a bands × bands matrix.
    """

    used: np.ndarray
    count: int
    non_empty: int
    rows: np.ndarray | None = None
    summed: Moments | None = None

    def moments(self) -> Moments:
        if self.summed is not None:
            return self.summed
        assert self.rows is not None
        mean, deviations = centred(self.rows)
        with np.errstate(all="ignore"):
            return Moments(self.count, mean, deviations.T @ deviations)


def summarise(block: np.ndarray) -> Summary:
    """Of a bands-last array of any layout and real type."""
    count, bands = int(np.prod(block.shape[:-1])), block.shape[-1]
    if bands and count > max(bands, _WORTH_A_KERNEL):
        summary = summarise_tiles(contiguous_tiles(block), bands)
        if summary.count > summary.used.sum() or not summary.count:
            return summary
    table = block.reshape(count, bands)
    used, complete = complete_spectra(table)
    rows = table[np.ix_(complete, used)]
    summary = Summary(used, len(rows), count_non_empty(table, complete), rows)
    if len(rows) <= rows.shape[1]:
        return summary
    return replace(summary, rows=None, summed=summary.moments())


def summarise_tiles(tiles: Iterable[np.ndarray], bands: int) -> Summary:
    """Of read-only, contiguous tables of floats."""
    from spectrax.kernels.band_sums import PANEL, add_spectra
    from spectrax.kernels.simd import aligned_zeros

    width = -(-bands // PANEL) * PANEL
    used, counts = np.zeros(bands, bool), np.zeros(3, np.int64)
    first, offset = aligned_zeros(2 * width).reshape(2, width)
    squares = aligned_zeros(width * width).reshape(width, width)
    for tile in tiles:
        add_spectra(tile, used, counts, first, offset, squares)
    count, non_empty, _ = counts.tolist()
    if not count:
        return Summary(used, 0, non_empty)
    upper = squares[:bands, :bands] if used.all() else squares[:bands, :bands][used][:, used]
    with np.errstate(all="ignore"):
        mean = (first + offset)[:bands][used]
    whole = np.where(np.tri(len(upper), dtype=bool), upper.T, upper)
    return Summary(used, count, non_empty, summed=Moments(count, mean, whole))


def merge(a: Summary, b: Summary) -> Summary:
    used, non_empty = a.used | b.used, a.non_empty + b.non_empty
    # Where the other part has a band that this one lacks, none of this one's spectra is complete.
    parts = [part for part in (a, b) if part.count and np.array_equal(part.used, used)]
    if not parts:
        return Summary(used, 0, non_empty)
    if len(parts) == 1:
        return replace(parts[0], non_empty=non_empty)
    count = a.count + b.count
    if a.rows is not None and b.rows is not None and count <= used.sum():
        return Summary(used, count, non_empty, np.concatenate([a.rows, b.rows]))
    return Summary(used, count, non_empty, summed=merge_moments(a.moments(), b.moments(), np.outer))


def centred(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean, and the deviations from it."""
    # Measuring from the first spectrum leaves a constant band exactly zero.
    deviations = rows.astype(np.float64)
    first = deviations[0].copy()
    with np.errstate(all="ignore"):
        deviations -= first
        offset = deviations.mean(axis=0)
        deviations -= offset
        return first + offset, deviations
