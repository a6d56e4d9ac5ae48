"""SNV, a detrend and a filter in one pass.

The filter F is linear, so F(x − Σ cₖuₖ) = F(x) − Σ cₖF(uₖ). The basis spectra uₖ are filtered once,
and the residual is never formed. The results are those of `remove_fit` and `apply_banded` in turn.
"""

import numpy as np

from spectrax.kernels.banded import rounded_for, sum_stripes
from spectrax.kernels.basis_fit import orthonormalise
from spectrax.kernels.jit import fused_kernel, lean_kernel
from spectrax.kernels.missing import (
    aligned_zeros,
    fill,
    is_present,
    level,
    rounding,
    update_pattern,
)
from spectrax.kernels.reorder import read_ahead
from spectrax.kernels.standardise import snv_factor

# The most basis spectra: a constant, a slope and a curve.
TERMS = 3

# The number of values, their sum, their products with the slope and the curve, and their squares.
Sums = tuple[float, float, float, float, float]


@lean_kernel
def _load(x: np.ndarray, i: int, offset: float, values: np.ndarray, unit: np.ndarray) -> Sums:
    """Put spectrum `i` less `offset` in `values`, and sum it as if it were complete."""
    total = slope = curve = squares = 0.0
    for j in range(values.size):
        value = values[j] = x[i, j] - offset
        total += value
        slope += unit[0, 1, j] * value
        curve += unit[0, 2, j] * value
        squares += value * value
    return float(values.size), total, slope, curve, squares


@lean_kernel
def _sum_present(values: np.ndarray, present: np.ndarray, unit: np.ndarray) -> Sums:
    count = total = slope = curve = squares = 0.0
    for j in range(values.size):
        value = values[j] if present[j] > 0 else 0.0
        count += present[j]
        total += value
        slope += unit[1, 1, j] * value
        curve += unit[1, 2, j] * value
        squares += value * value
    return count, total, slope, curve, squares


@lean_kernel
def _prepare(
    basis: np.ndarray,
    present: np.ndarray,
    unit: np.ndarray,
    dual: np.ndarray,
    filtered: np.ndarray,
    filtering: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
) -> bool:
    """Make the basis orthonormal on the `present` bands, and filter it. False if too few."""
    length = orthonormalise(basis, present, unit, dual)
    sums, stripes, taps, weights = filtering
    for k in range(1, basis.shape[0]):
        sum_stripes(unit[k], 0.0, filtered[k], sums, stripes, taps, weights)
    return is_present(length)


@fused_kernel
def filter_detrended(
    x: np.ndarray,
    out: np.ndarray,
    basis: np.ndarray,
    snv_ddof: float,
    sums: np.ndarray,
    stripes: np.ndarray,
    taps: np.ndarray,
    weights: np.ndarray,
) -> None:
    """The arguments are those of `remove_fit` and `sum_stripes`. Every output lies in a stripe.

    Slot 0 of the tables serves complete spectra, and slot 1 the latest pattern of missing bands.
    """
    terms, bands = basis.shape
    outputs = out.shape[1]
    values, results = aligned_zeros(bands), np.empty(outputs)
    unit, filtered = np.zeros((2, TERMS, bands)), np.zeros((2, TERMS, outputs))
    present, dual = np.empty(bands), np.empty((TERMS, bands))
    for j in range(bands):
        present[j] = 1.0
    filtering = sums, stripes, taps, weights
    complete_fits = _prepare(basis, present, unit[0], dual, filtered[0], filtering)
    masked_fits = False
    for i in range(x.shape[0]):
        offset = level(x, i)
        read_ahead(x, i + 2)
        if not is_present(offset):
            fill(out, i, np.nan)
            continue
        slot, fits = np.uint64(0), complete_fits
        count, total, b, c, squares = _load(x, i, offset, values, unit)
        if not is_present(total):
            if update_pattern(x, i, present):
                masked_fits = _prepare(basis, present, unit[1], dual, filtered[1], filtering)
            count, total, b, c, squares = _sum_present(values, present, unit)
            slot, fits = np.uint64(1), masked_fits and count >= terms
        if not fits:
            fill(out, i, np.nan)
            continue

        a, factor = total / count, 1.0
        if is_present(snv_ddof):
            variance = (squares - total * a) / (count - snv_ddof)
            factor = snv_factor(x, count > snv_ddof, offset + a, variance)
        # A residual that is only rounding becomes 0, so that no later step scales it up.
        noise = rounding(x.dtype) ** 2 * ((offset + a) ** 2 + (b * b + c * c) / count)
        for j in range(bands):
            residual = values[j] - (a + b * unit[slot, 1, j] + c * unit[slot, 2, j])
            if residual * residual > noise and is_present(residual):
                break
        else:
            factor *= 0.0
        sum_stripes(values, -a, results, sums, stripes, taps, weights)
        for j in range(outputs):
            result = results[j] - b * filtered[slot, 1, j] - c * filtered[slot, 2, j]
            out[i, j] = rounded_for(out, result * factor)
