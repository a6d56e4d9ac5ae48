"""SNV, a detrend and a filter in one pass.

The filter F is linear, so F(x − Σ cₖuₖ) = F(x) − Σ cₖF(uₖ). The basis spectra uₖ are filtered once,
and the residual is never formed. The results are those of `remove_fit` and `apply_banded` in turn.
"""

from typing import Any

import numpy as np

from spectrax.kernels.array_types import (
    Floats,
    IntegerMatrix,
    Integers,
    MatrixOut,
    Spectra,
    SpectraOut,
)
from spectrax.kernels.banded import sum_stripes
from spectrax.kernels.basis_fit import TERMS, Space, fit_spectrum, fitting_space, orthonormalise
from spectrax.kernels.jit import inline, portable_kernel
from spectrax.kernels.missing import aligned_zeros, fill, is_present, level
from spectrax.kernels.simd import (
    LANES,
    finite_or_nan,
    load,
    multiply_add,
    splat,
    store,
    whole_vectors,
)


def filter_detrended(
    x: np.ndarray, out: np.ndarray, basis: np.ndarray, snv_ddof: float, *filtering: np.ndarray
) -> None:
    """The arguments are those of `remove_fit`, with `TERMS` at most, and the last four of
    `sum_stripes`. Every output lies in a stripe."""
    filtered = aligned_zeros(2 * TERMS * whole_vectors(out.shape[1])).reshape(2 * TERMS, -1)
    _filter_detrended(x, out, fitting_space(basis, 1.0), filtered, snv_ddof, *filtering)


@inline
def _write(out: np.ndarray, at: int, filtered: np.ndarray, first: int, j: int, fit: Any) -> None:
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
