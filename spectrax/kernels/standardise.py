"""Kernels that shift and scale each spectrum by statistics of its own."""

import numpy as np

from spectrax.kernels.jit import inline, kernel
from spectrax.kernels.missing import (
    aligned_zeros,
    fill,
    first_missing,
    is_present,
    level,
    load_present,
    or_nan,
    rounding,
    update_pattern,
)
from spectrax.kernels.ranks import count_at_most, extremes, padded, quantile
from spectrax.kernels.reorder import read_ahead


@inline
def _rescale(x: np.ndarray, out: np.ndarray, i: int, centre: float, scale: float) -> None:
    factor = 1 / scale
    if not (is_present(factor) and is_present(scale)):
        factor = np.nan
    for j in range(x.shape[1]):
        value = np.float64(x[i, j])
        out[i, j] = (value - centre) * factor if is_present(value) else np.nan


@inline
def snv_factor(x: np.ndarray, enough_bands: bool, mean: float, variance: float) -> float:
    """One over the standard deviation, or NaN where that is only rounding."""
    usable = enough_bands & (variance > (rounding(x.dtype) * mean) ** 2) & is_present(variance)
    return 1 / np.sqrt(variance) if usable else np.nan


@kernel
def snv(x: np.ndarray, out: np.ndarray, ddof: float) -> None:
    """In one pass. Sums start from a value of the spectrum, which bounds the cancellation."""
    spectra, bands = x.shape
    probe = np.uint64(0)
    mean, factor, complete = 0.0, np.nan, False
    # Each spectrum is written after the next is summed, so nothing waits for a square root.
    for i in range(spectra + 1):
        count, origin, total, squares = float(bands), np.nan, 0.0, np.nan
        if i < spectra:
            origin = level(x, i)
            if is_present(x[i, probe]):
                squares = 0.0
                for j in range(bands):
                    deviation = x[i, j] - origin
                    total += deviation
                    squares += deviation * deviation
        if i:
            row = np.uint64(i - 1)
            if complete:
                for j in range(bands):
                    out[row, j] = (x[row, j] - mean) * factor
            else:
                for j in range(bands):
                    out[row, j] = (or_nan(np.float64(x[row, j])) - mean) * factor
        complete = is_present(squares)
        if not complete and i < spectra:
            if is_present(x[i, probe]):
                probe = np.uint64(first_missing(x, i))
            count, total, squares = 0.0, 0.0, 0.0
            for j in range(bands):
                value = np.float64(x[i, j])
                deviation = value - origin if is_present(value) else 0.0
                count += 1.0 if is_present(value) else 0.0
                total += deviation
                squares += deviation * deviation
        shift = total / count
        mean = origin + shift
        factor = snv_factor(x, count > ddof, mean, (squares - total * shift) / (count - ddof))


@kernel
def weighted_snv(x: np.ndarray, out: np.ndarray, weights: np.ndarray, ddof: float) -> None:
    bands = x.shape[1]
    for i in range(x.shape[0]):
        total = squares = moment = 0.0
        for j in range(bands):
            value = np.float64(x[i, j])
            weight = weights[j] if is_present(value) else 0.0
            total += weight
            squares += weight * weight
            moment += weight * (value if is_present(value) else 0.0)
        mean = moment / total
        drift = spread = 0.0
        for j in range(bands):
            value = np.float64(x[i, j])
            deviation = value - mean if is_present(value) else 0.0
            drift += weights[j] * deviation
            spread += weights[j] * deviation * deviation
        # The second pass also measures what rounding did to the mean.
        spread -= drift * drift / total
        freedom = total - ddof * squares / total
        sd = np.sqrt(spread / freedom)
        usable = freedom > 1e-12 * total and sd > rounding(x.dtype) * abs(mean)
        _rescale(x, out, i, mean + drift / total, sd if usable else np.nan)


@kernel
def rnv(x: np.ndarray, out: np.ndarray, share: float) -> None:
    bands = x.shape[1]
    values = padded(bands)
    for i in range(x.shape[0]):
        for j in range(bands):
            values[j] = or_nan(x[i, j])
        read_ahead(x, i + 1)
        # Sums start from one of the values that they cover, which bounds the cancellation.
        centre, origin = quantile(values, share)
        count, total, squares = count_at_most(values, origin), 0.0, 0.0
        for j in range(bands):
            deviation = values[j] - origin
            deviation = deviation if deviation < 0 else 0.0
            total += deviation
            squares += deviation * deviation
        shift = total / count
        factor = snv_factor(x, count > 1, origin + shift, (squares - total * shift) / (count - 1))
        for j in range(bands):
            out[i, j] = (values[j] - centre) * factor


@kernel
def pqn(x: np.ndarray, out: np.ndarray, inverse_reference: np.ndarray) -> None:
    bands = x.shape[1]
    quotients = padded(bands)
    for i in range(x.shape[0]):
        for j in range(bands):
            quotients[j] = or_nan(x[i, j] * inverse_reference[j])
        _rescale(x, out, i, 0.0, quantile(quotients, 0.5)[0])


@kernel
def divide_by_norm(x: np.ndarray, out: np.ndarray, power: int) -> None:
    for i in range(x.shape[0]):
        total = 0.0
        for j in range(x.shape[1]):
            size = abs(np.float64(x[i, j])) if is_present(x[i, j]) else 0.0
            total += size * size if power == 2 else size
        _rescale(x, out, i, 0.0, np.sqrt(total) if power == 2 else total)


@kernel
def divide_by_range(x: np.ndarray, out: np.ndarray, from_minimum: bool) -> None:
    for i in range(x.shape[0]):
        low, high = extremes(x, i)
        largest = max(abs(low), abs(high))
        if not from_minimum:
            _rescale(x, out, i, 0.0, largest)
        elif high - low > 2 * rounding(x.dtype) * largest:
            factor = 1 / (high - low)
            for j in range(x.shape[1]):
                value = np.float64(x[i, j])
                scaled = 1.0 if value == high else (value - low) * factor  # exactly 1 at the top
                out[i, j] = scaled if is_present(value) else np.nan
        else:
            fill(out, i, np.nan)


@kernel
def divide_by_area(x: np.ndarray, out: np.ndarray, axis: np.ndarray, order: np.ndarray) -> None:
    bands = x.shape[1]
    values, widths, present = aligned_zeros(bands), aligned_zeros(bands), np.full(bands, np.nan)
    for i in range(x.shape[0]):
        if load_present(x, i, 0.0, values) < 2:
            fill(out, i, np.nan)
            continue
        if update_pattern(x, i, present):
            widths[:] = 0.0
            previous = -1
            for j in order:
                if present[j]:
                    if previous >= 0:
                        widths[j] = (axis[j] - axis[previous]) / 2
                        widths[previous] += widths[j]
                    previous = j
        area = 0.0
        for j in range(bands):
            area += widths[j] * abs(values[j])
        _rescale(x, out, i, 0.0, area)
