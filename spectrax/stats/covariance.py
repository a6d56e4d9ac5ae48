"""The mean and covariance of complete spectra, from blocks that are summarised and merged.

A band that is missing in every spectrum is ignored. A spectrum that misses any other is left out.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from spectrax.engine.tiles import contiguous_tiles
from spectrax.stats.completeness import complete_spectra, count_non_empty
from spectrax.stats.moments import Moments, merge_moments

# Fewer spectra take milliseconds either way, and compiling takes seconds.
_WORTH_A_KERNEL = 2048


@dataclass(frozen=True, eq=False)
class Summary:
    """The `count` complete spectra among some `non_empty` ones, on the `used` bands.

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

    width = -(-bands // PANEL) * PANEL
    used, counts = np.zeros(bands, bool), np.zeros(3, np.int64)
    (first, offset), squares = np.zeros((2, width)), np.zeros((width, width))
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
