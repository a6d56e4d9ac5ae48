"""Weighted least squares of each spectrum on a few basis spectra: detrending, MSC and EMSC."""

from typing import Any

import numpy as np

from spectrax.kernels.array_types import (
    Floats,
    FloatsOut,
    IntegerMatrix,
    Integers,
    MatrixOut,
    Spectra,
    SpectraOut,
)
from spectrax.kernels.banded import sum_stripes
from spectrax.kernels.jit import helper, inline, portable_kernel
from spectrax.kernels.missing import fill, is_present, level, rounding
from spectrax.kernels.simd import (
    LANES,
    MANY_REGISTERS,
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
    total,
    where_present,
    whole_vectors,
)
from spectrax.kernels.standardise import snv_factor

# The first three basis spectra are taken together, which covers the usual cases in one pass.
TERMS = 3
_INDEPENDENT = 1e-10

# The basis, `unit` and `dual`, the weights, the latest spectrum, its pattern of present bands as
# 1 and 0, and `lengths`. Rows are filled up with 0 to whole vectors. The first halves of `unit`,
# `dual` and `lengths` serve complete spectra, and the second halves the latest pattern.
Space = tuple[MatrixOut, MatrixOut, MatrixOut, FloatsOut, FloatsOut, FloatsOut, FloatsOut]


def fitting_space(basis: np.ndarray, weights: np.ndarray | float) -> Space:
    terms, bands = basis.shape
    rows, width = 2 * max(terms, TERMS), whole_vectors(bands)
    table = aligned_zeros((2 * rows + terms + 3) * width).reshape(-1, width)
    given, unit, dual = table[2 * rows : -3], table[:rows], table[rows : 2 * rows]
    given[:, :bands], table[-3, :bands], table[-1] = basis, weights, 1.0
    return given, unit, dual, table[-3], table[-2], table[-1], np.full(rows, np.nan)


@helper("exact", allocates=False)
def orthonormalise(space: Space, first: int) -> None:
    """Gram-Schmidt on the present bands, into `unit` from row `first`. `dual` is weights × unit.

    `lengths[first]` gets the length of what the last basis spectrum adds to the others, or NaN
    where the weighted bands cannot tell the basis spectra apart.
    """
    basis, unit, dual, weights, _, present, lengths = space
    terms, width = basis.shape
    for k in range(terms):
        own, before, after = (first + k) * width, splat(0.0), splat(0.0)
        for j in range(0, width, LANES):
            some = load(basis, k * width + j)
            store(unit, own + j, some)
            before = multiply_add(load(weights, j) * load(present, j) * some, some, before)
        for turn in range(2 * k):  # the second round removes what rounding left
            earlier, sums = (first + (turn if turn < k else turn - k)) * width, splat(0.0)
            for j in range(0, width, LANES):
                sums = multiply_add(load(dual, earlier + j), load(unit, own + j), sums)
            overlap = splat(-total(sums))
            for j in range(0, width, LANES):
                some = multiply_add(overlap, load(unit, earlier + j), load(unit, own + j))
                store(unit, own + j, some)
        for j in range(0, width, LANES):
            some = load(unit, own + j)
            after = multiply_add(load(weights, j) * load(present, j) * some, some, after)
        if not total(after) > _INDEPENDENT * _INDEPENDENT * total(before):
            lengths[first] = np.nan
            return
        lengths[first] = np.sqrt(total(after))
        inverse = splat(1 / lengths[first])
        for j in range(0, width, LANES):
            some = load(unit, own + j) * inverse
            store(unit, own + j, some)
            store(dual, own + j, load(weights, j) * load(present, j) * some)


@inline
def _with_products(sums: Any, some: Any, dual: np.ndarray, at: int) -> Any:
    """Add a vector's products with three rows of `dual`, and with itself."""
    width = dual.shape[1]
    return (
        multiply_add(load(dual, at), some, sums[0]),
        multiply_add(load(dual, at + width), some, sums[1]),
        multiply_add(load(dual, at + 2 * width), some, sums[2]),
        multiply_add(some, some, sums[3]),
    )


@helper("exact", allocates=False, pasted=True)
def fit_spectrum(
    x: Spectra,
    i: int,
    offset: float,
    space: Space,
    keep: bool,
    has_reference: bool,
    snv_ddof: float,
) -> tuple[int, bool, float, float, float, float]:
    """Fit spectrum `i` less `offset`.

    Returns the first row of `unit` that serves it, whether those rows are new, the constant and the
    next two coefficients of what is left, and the factor of its residual, which is NaN for no fit.
    With `keep`, missing bands or over three terms, `space` gets it less the terms after the third.
    """
    basis, unit, dual, _, values, present, lengths = space
    (terms, width), bands = basis.shape, x.shape[1]
    zero = splat(0.0)
    read_ahead(x, i + 2)
    first, renewed, count = 0, False, float(bands)
    if not is_present(offset):
        return first, renewed, 0.0, 0.0, 0.0, np.nan
    end, start = last_vector(bands), splat(offset)
    some = load_some(x, i * bands + end, bands - end, offset) - start
    store(values, end, some)
    others = zero, zero, zero, zero
    sums = _with_products(others, some, dual, end)
    for j in range(0, end, LANES):
        some = load(x, i * bands + j) - start
        if keep:
            store(values, j, some)
        sums = _with_products(sums, some, dual, j)
        if MANY_REGISTERS:  # two sets of sums take turns, so that neither waits for a product
            sums, others = others, sums
    sums = sums[0] + others[0], sums[1] + others[1], sums[2] + others[2], sums[3] + others[3]
    along = total(sums[0])
    if not keep and (terms > TERMS or not is_present(along)):
        keep = True
        for j in range(0, end, LANES):
            store(values, j, load(x, i * bands + j) - start)
    if not is_present(along):
        # Neighbouring spectra mostly miss the same bands, so what depends only on them is kept.
        counts = changes = zero
        for j in range(0, width, LANES):
            now = where_present(load(values, j), splat(1.0))
            change = now - load(present, j)
            counts, changes = counts + now, multiply_add(change, change, changes)
            store(present, j, now)
        first, renewed, count = len(unit) // 2, total(changes) > 0, total(counts) - (width - bands)
        if renewed:
            orthonormalise(space, first)
        sums = zero, zero, zero, zero
        for j in range(0, width, LANES):
            some = load(values, j)
            sums = _with_products(sums, where_present(some, some), dual, first * width + j)
        along = total(sums[0])
    b, c, squares = total(sums[1]), total(sums[2]), total(sums[3])
    if count < terms or not is_present(lengths[np.uint64(first)]):
        return first, renewed, 0.0, 0.0, 0.0, np.nan

    last, varying = c if terms > 2 else b, b * b + c * c
    for k in range(first + TERMS, first + terms):
        p = zero
        for j in range(0, bands, LANES):
            some = load(values, j)
            p = multiply_add(load(dual, k * width + j), where_present(some, some), p)
        last = total(p)
        varying += last * last
        for j in range(0, bands, LANES):
            store(values, j, multiply_add(splat(-last), load(unit, k * width + j), load(values, j)))
    # The constant basis spectrum is 1 / sqrt(sum of the weights), which turns sums into means.
    per_band = unit[np.uint64(first), 0]
    a, share, least = along * per_band, per_band * per_band, rounding(x.dtype)
    noise = least * least * ((offset + a) * (offset + a) + varying * share)
    factor = 1.0
    if has_reference:
        factor = lengths[np.uint64(first)] / last if last * last * share > noise else np.nan
        return first, renewed, a, b, c, factor
    if is_present(snv_ddof):
        variance = (squares - along * along) / (count - snv_ddof)
        factor = snv_factor(x, count > snv_ddof, offset + a, variance)
    # A residual that is only rounding becomes 0, so that no later step scales it to unit variance.
    slope, curve = np.uint64(first + 1), np.uint64(first + 2)
    for j in range(bands):
        value = values[j] if keep else x[i, j] - offset
        residual = value - (a + b * unit[slope, j] + c * unit[curve, j])
        if residual * residual > noise and is_present(residual):
            return first, renewed, a, b, c, factor
    return first, renewed, a, b, c, 0.0 * factor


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
    space = fitting_space(basis, weights)
    base = space[0][-1] if has_reference else np.zeros(LANES)
    _remove_fit(x, out, space, base, has_reference, snv_ddof)


@inline
def _corrected(some: Any, fit: Any, unit: np.ndarray, at: int, base: Any) -> Any:
    """One vector of a spectrum less its fit, times the factor, plus `base`."""
    constant, slope, curve, scale = fit
    some = multiply_add(slope, load(unit, at + unit.shape[1]), some - constant)
    return multiply_add(multiply_add(curve, load(unit, at + 2 * unit.shape[1]), some), scale, base)


@portable_kernel
def _remove_fit(
    x: Spectra, out: SpectraOut, space: Space, base: Floats, has_reference: bool, snv_ddof: float
) -> None:
    basis, unit, _, _, values, _, _ = space
    width, bands, end = values.size, x.shape[1], last_vector(x.shape[1])
    step = int(has_reference)  # else `base` is one vector of zeros
    orthonormalise(space, 0)
    for i in range(x.shape[0]):
        offset = level(x, i)
        first, _, a, b, c, factor = fit_spectrum(
            x, i, offset, space, False, has_reference, snv_ddof
        )
        if not is_present(factor):
            fill(out, i, np.nan)
            continue
        fit, at, start = (splat(a), splat(-b), splat(-c), splat(factor)), i * bands, splat(offset)
        lean = first == 0 and len(basis) <= TERMS  # the usual case, which needs no copy and no test
        for j in range(0, end if lean else 0, LANES):
            store(
                out, at + j, _corrected(load(x, at + j) - start, fit, unit, j, load(base, j * step))
            )
        for j in range(0, 0 if lean else end, LANES):
            some = _corrected(load(values, j), fit, unit, first * width + j, load(base, j * step))
            store(out, at + j, finite_or_nan(some, out))
        some = _corrected(load(values, end), fit, unit, first * width + end, load(base, end * step))
        store_some(out, at + end, finite_or_nan(some, out), bands - end)


def filter_detrended(
    x: np.ndarray, out: np.ndarray, basis: np.ndarray, snv_ddof: float, *filtering: np.ndarray
) -> None:
    """SNV, a detrend and a filter in one pass, with the results of `remove_fit` and `apply_banded`.

    The filter F is linear, so F(x − Σ cₖuₖ) = F(x) − Σ cₖF(uₖ). The basis spectra uₖ are filtered
    once, and the residual is never formed. The arguments are those of `remove_fit`, with `TERMS` at
    most, and the last four of `sum_stripes`. Every output lies in a stripe.
    """
    filtered = aligned_zeros(2 * TERMS * whole_vectors(out.shape[1])).reshape(2 * TERMS, -1)
    _filter_detrended(x, out, fitting_space(basis, 1.0), filtered, snv_ddof, *filtering)


@inline
def _write(out: np.ndarray, at: int, filtered: np.ndarray, first: int, j: int, fit: Any) -> None:
    """Write one vector of the filtered spectrum less its filtered fit, times the factor."""
    (slope, curve, scale), width = fit, filtered.shape[1]
    some = multiply_add(slope, load(filtered, (first + 1) * width + j), load(filtered, j))
    some = multiply_add(curve, load(filtered, (first + 2) * width + j), some)
    store(out, at + j, finite_or_nan(multiply_add(some, scale, splat(0.0)), out))  # 0 for -0


@portable_kernel
def _filter_detrended(
    x: Spectra,
    out: SpectraOut,
    space: Space,
    filtered: MatrixOut,
    snv_ddof: float,
    sums: Floats,
    stripes: IntegerMatrix,
    taps: Integers,
    weights: Floats,
) -> None:
    """`filtered` has the rows of `unit`, but the spectrum itself in place of the first constant."""
    basis, unit, _, _, values, _, _ = space
    outputs, results = out.shape[1], filtered[0]
    orthonormalise(space, 0)
    for k in range(1, len(basis)):
        sum_stripes(unit[k], 0.0, filtered[k], sums, stripes, taps, weights)
    for i in range(x.shape[0]):
        first, renewed, a, b, c, factor = fit_spectrum(
            x, i, level(x, i), space, True, False, snv_ddof
        )
        if renewed:
            for k in range(first + 1, first + len(basis)):
                sum_stripes(unit[k], 0.0, filtered[k], sums, stripes, taps, weights)
        if not is_present(factor):
            fill(out, i, np.nan)
            continue
        sum_stripes(values, -a, results, sums, stripes, taps, weights)
        fit = splat(-b), splat(-c), splat(factor)
        for j in range(0, outputs - LANES, LANES):
            _write(out, i * outputs, filtered, first, j, fit)
        _write(out, i * outputs, filtered, first, outputs - LANES, fit)  # it overlaps the last
