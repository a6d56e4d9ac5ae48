"""Weighted least squares of each spectrum on a few basis spectra: detrending, MSC and EMSC."""

import numpy as np

from spectrax.kernels.jit import inline, kernel, lean_kernel
from spectrax.kernels.missing import (
    aligned_zeros,
    fill,
    first_missing,
    is_present,
    level,
    load_present,
    rounding,
    update_pattern,
)
from spectrax.kernels.reorder import read_ahead
from spectrax.kernels.standardise import snv_factor

# The first three basis spectra are taken together, which covers the usual cases in one pass.
_GROUP = 3
_INDEPENDENT = 1e-10


@lean_kernel
def orthonormalise(
    basis: np.ndarray, weights: np.ndarray, unit: np.ndarray, dual: np.ndarray
) -> float:
    """Gram-Schmidt under `weights`, into `unit`, with `dual` = weights × unit.

    Returns the length of what the last basis spectrum adds to the others, or NaN where the
    weighted bands cannot tell the basis spectra apart.
    """
    terms, bands = basis.shape
    length = np.nan
    for k in range(terms):
        before = 0.0
        for j in range(bands):
            unit[k, j] = basis[k, j]
            before += weights[j] * basis[k, j] ** 2
        for _ in range(2):  # the second round removes what rounding left
            for earlier in range(k):
                overlap = 0.0
                for j in range(bands):
                    overlap += dual[earlier, j] * unit[k, j]
                for j in range(bands):
                    unit[k, j] -= overlap * unit[earlier, j]
        after = 0.0
        for j in range(bands):
            after += weights[j] * unit[k, j] ** 2
        if not after > _INDEPENDENT**2 * before:
            return np.nan
        length = np.sqrt(after)
        inverse = 1 / length
        for j in range(bands):
            unit[k, j] *= inverse
            dual[k, j] = weights[j] * unit[k, j]
    return length


@inline
def _project(
    x: np.ndarray, i: int, offset: float, dual: np.ndarray, first: int, fitted: np.ndarray
) -> float:
    """The coefficients of spectrum `i`, less `offset`, by the rows of `dual` from `first` on.

    Returns its sum of squares.
    """
    p, q, r = np.uint64(first), np.uint64(first + 1), np.uint64(first + 2)
    a = b = c = squares = 0.0
    for j in range(x.shape[1]):
        value = x[i, j] - offset
        a += dual[p, j] * value
        b += dual[q, j] * value
        c += dual[r, j] * value
        squares += value * value
    fitted[0], fitted[1], fitted[2] = a, b, c
    for k in range(_GROUP, fitted.size):
        a = 0.0
        for j in range(x.shape[1]):
            a += dual[np.uint64(first + k), j] * (x[i, j] - offset)
        fitted[k] = a
    return squares


@kernel
def remove_fit(
    x: np.ndarray,
    out: np.ndarray,
    basis: np.ndarray,
    weights: np.ndarray,
    has_reference: bool,
    snv_ddof: float,
) -> None:
    """Write the residual r of the fit. The first basis spectrum must be constant.

    With `has_reference`, the last one is a reference with coefficient b, and the result is
    reference + r / b: the spectrum less all the other terms, over b. Unless `snv_ddof` is NaN,
    the weights must be 1, and the result is what it would be after SNV: r over the spectrum's sd.
    """
    terms, bands = basis.shape
    rows = max(terms, _GROUP)
    bases = aligned_zeros(4 * rows * bands).reshape(2, 2 * rows, bands)
    scratch = aligned_zeros(4 * bands).reshape(4, bands)
    _remove_fit(x, out, basis, weights, has_reference, snv_ddof, bases, scratch, np.zeros(rows))


@lean_kernel
def _remove_fit(
    x: np.ndarray,
    out: np.ndarray,
    basis: np.ndarray,
    weights: np.ndarray,
    has_reference: bool,
    snv_ddof: float,
    bases: np.ndarray,
    scratch: np.ndarray,
    fitted: np.ndarray,
) -> None:
    """The first halves of `unit` and `dual` serve complete spectra, and the second halves the
    latest pattern of missing bands."""
    terms, bands = basis.shape
    rows, last, probe = fitted.size, np.uint64(terms - 1), 0
    unit, dual = bases[0], bases[1]
    values, rest, used, present = scratch[0], scratch[1], scratch[2], scratch[3]
    full_length = masked_length = orthonormalise(basis, weights, unit, dual)
    for i in range(x.shape[0]):
        offset, first, length = level(x, i), 0, full_length
        fitted[0], squares, count = np.nan, np.nan, bands
        if is_present(x[i, np.uint64(probe)]):
            squares = _project(x, i, offset, dual, 0, fitted)
            if not is_present(fitted[0]):
                probe = first_missing(x, i)
        read_ahead(x, i + 2)
        complete = is_present(fitted[0])
        if not complete:
            length, count = np.nan, load_present(x, i, offset, values) if is_present(offset) else 0
            if terms <= count < bands:
                if update_pattern(x, i, present):
                    for j in range(bands):
                        used[j] = weights[j] * present[j]
                    masked_length = orthonormalise(basis, used, unit[rows:], dual[rows:])
                first, length = rows, masked_length
                squares = _project(scratch, 0, 0.0, dual, rows, fitted)
        if not is_present(length):
            fill(out, i, np.nan)
            continue

        # The constant basis spectrum is 1 / sqrt(sum of the weights), which turns sums into means.
        per_band = unit[np.uint64(first), 0]
        a, b, c = fitted[0] * per_band, fitted[1], fitted[2]
        size = (offset + a) ** 2
        for k in range(1, terms):
            size += (fitted[k] * per_band) ** 2
        noise = rounding(x.dtype) ** 2 * size
        q, r = np.uint64(first + 1), np.uint64(first + 2)
        factor, share = 1.0, 0.0
        if has_reference:
            explained = (fitted[last] * per_band) ** 2 > noise
            factor, share = length / fitted[last] if explained else np.nan, 1.0
        elif is_present(snv_ddof):
            variance = (squares - fitted[0] ** 2) / (count - snv_ddof)
            factor = snv_factor(x, count > snv_ddof, offset + a, variance)
        if complete and not has_reference and terms <= _GROUP:  # plain detrending, kept lean
            for j in range(bands):
                out[i, j] = ((x[i, j] - offset) - (a + b * unit[q, j] + c * unit[r, j])) * factor
        else:
            for k in range(_GROUP, terms):
                coefficient, row = fitted[k], np.uint64(first + k)
                for j in range(bands):
                    rest[j] = coefficient * unit[row, j] + (rest[j] if k > _GROUP else 0.0)
            for j in range(bands):
                value = np.float64(x[i, j])
                fit = a + b * unit[q, j] + c * unit[r, j] + rest[j]
                result = share * basis[last, j] + ((value - offset) - fit) * factor
                out[i, j] = result if is_present(value) else np.nan
        if not has_reference:
            _clear_rounding(out, i, noise * factor**2)


@inline
def _clear_rounding(out: np.ndarray, i: int, noise: float) -> None:
    """Zero a residual that is only rounding, so that no later step scales it to unit variance."""
    significant = False
    for j in range(out.shape[1]):
        if np.float64(out[i, j]) ** 2 > noise:
            significant = True
            break
    if not significant:
        for j in range(out.shape[1]):
            out[i, j] = 0.0 if is_present(out[i, j]) else np.nan
