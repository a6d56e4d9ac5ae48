"""Kernels that shift and scale each spectrum by statistics of its own."""

import numpy as np

from spectrax.kernels.array_types import Floats, Integers, Spectra, SpectraOut
from spectrax.kernels.jit import inline, kernel, portable_kernel
from spectrax.kernels.missing import (
    fill,
    first_missing,
    is_present,
    level,
    load_present,
    or_nan,
    rounding,
    update_pattern,
)
from spectrax.kernels.quantiles import count_at_most, extremes, nan_padded, quantile
from spectrax.kernels.simd import (
    LANES,
    aligned_zeros,
    finite_or_nan,
    last_vector,
    load,
    load_some,
    multiply_add,
    read_ahead,
    splat,
    store,
    store_some,
    where_present,
)
from spectrax.kernels.simd import total as sum_lanes


@inline
def _rescale(x: np.ndarray, out: np.ndarray, i: int, centre: float, scale: float) -> None:
    """Write (spectrum `i` − `centre`) / `scale`, or NaN where the scale is 0 or not finite."""
    factor = 1 / scale
    if not (is_present(factor) and is_present(scale)):
        factor = np.nan
    for j in range(x.shape[1]):
        value = np.float64(x[i, j])
        out[i, j] = (value - centre) * factor if is_present(value) else np.nan


@inline
def snv_factor(x: np.ndarray, enough_bands: bool, mean: float, variance: float) -> float:
    """One over the standard deviation, or NaN where that is only rounding."""
    noise = rounding(x.dtype) * mean
    usable = enough_bands & (variance > noise * noise) & is_present(variance)
    return 1 / np.sqrt(variance) if usable else np.nan


@portable_kernel
def snv(x: Spectra, out: SpectraOut, ddof: float) -> None:
    """In one pass. Sums start from a value of the spectrum, which bounds the cancellation."""
    spectra, bands = x.shape
    probe, last, zero, one = 0, last_vector(bands), splat(0.0), splat(1.0)
    mean, factor, complete = zero, zero, False
    # Each spectrum is written after the next is summed, so nothing waits for a square root.
    for i in range(spectra + 1):
        count, origin, total, squares, at = float(bands), np.nan, 0.0, np.nan, i * bands
        if i < spectra:
            origin = level(x, i)
            if is_present(x[i, np.uint64(probe)]):
                start = splat(origin)
                step = load_some(x, at + last, bands - last, origin) - start
                sums, products, others = step, multiply_add(step, step, zero), zero
                for j in range(at, at + last, LANES):
                    step = load(x, j) - start
                    # Two sums take turns, so that neither waits for its last product.
                    sums, products, others = sums + step, others, multiply_add(step, step, products)
                total, squares = sum_lanes(sums), sum_lanes(products + others)
                if not is_present(squares):
                    probe = first_missing(x, i)
        if i:
            before = at - bands
            if complete:
                for j in range(before, before + last, LANES):
                    store(out, j, (load(x, j) - mean) * factor)
            else:
                for j in range(before, before + last, LANES):
                    store(out, j, (finite_or_nan(load(x, j), x) - mean) * factor)
            values = finite_or_nan(load_some(x, before + last, bands - last, 0.0), x)
            store_some(out, before + last, (values - mean) * factor, bands - last)
        complete = is_present(squares)
        if not complete and i < spectra:
            start, values = splat(origin), load_some(x, at + last, bands - last, np.nan)
            counts, sums = where_present(values, one), where_present(values, values - start)
            products = multiply_add(sums, sums, zero)
            for j in range(at, at + last, LANES):
                values = load(x, j)
                step = where_present(values, values - start)
                counts, sums = counts + where_present(values, one), sums + step
                products = multiply_add(step, step, products)
            count, total, squares = sum_lanes(counts), sum_lanes(sums), sum_lanes(products)
        shift = total / count
        variance = (squares - total * shift) / (count - ddof)
        mean = splat(origin + shift)
        factor = splat(snv_factor(x, count > ddof, origin + shift, variance))


@kernel("reordered")
def weighted_snv(x: Spectra, out: SpectraOut, weights: Floats, ddof: float) -> None:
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


@kernel("reordered")
def rnv(x: Spectra, out: SpectraOut, share: float) -> None:
    bands = x.shape[1]
    values = nan_padded(bands)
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


@kernel("reordered")
def pqn(x: Spectra, out: SpectraOut, inverse_reference: Floats) -> None:
    bands = x.shape[1]
    quotients = nan_padded(bands)
    for i in range(x.shape[0]):
        for j in range(bands):
            quotients[j] = or_nan(x[i, j] * inverse_reference[j])
        _rescale(x, out, i, 0.0, quantile(quotients, 0.5)[0])


@kernel("reordered")
def divide_by_norm(x: Spectra, out: SpectraOut, power: int) -> None:
    for i in range(x.shape[0]):
        total = 0.0
        for j in range(x.shape[1]):
            size = abs(np.float64(x[i, j])) if is_present(x[i, j]) else 0.0
            total += size * size if power == 2 else size
        _rescale(x, out, i, 0.0, np.sqrt(total) if power == 2 else total)


@kernel("reordered")
def divide_by_range(x: Spectra, out: SpectraOut, from_minimum: bool) -> None:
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


@kernel("reordered")
def divide_by_area(x: Spectra, out: SpectraOut, axis: Floats, order: Integers) -> None:
    bands = x.shape[1]
    values, widths, present = aligned_zeros(bands), aligned_zeros(bands), nan_padded(bands)
    for i in range(x.shape[0]):
        if load_present(x, i, values) < 2:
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
