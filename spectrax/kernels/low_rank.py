"""A dense linear map of low rank, for projections and for transfer between instruments."""

import numpy as np

from spectrax.kernels.array_types import Floats, Matrix, Spectra, SpectraOut
from spectrax.kernels.jit import kernel
from spectrax.kernels.missing import fill, is_present, storable


@kernel("reordered")
def add_low_rank(
    x: Spectra,
    out: SpectraOut,
    mean: Floats,
    directions: Matrix,
    loadings: Matrix,
    base: Floats,
    keep: bool,
) -> None:
    """base + (x − mean) @ directions.T @ loadings, and with `keep` also + (x − mean).

    Bands where `mean` is NaN are not used. A spectrum that misses any other is NaN throughout.
    """
    centred, total = np.empty(x.shape[1]), np.empty(out.shape[1])
    for i in range(x.shape[0]):
        missing = 0
        for j in range(x.shape[1]):
            centred[j] = x[i, j] - mean[j] if is_present(mean[j]) else 0.0
            missing += is_present(mean[j]) & (not is_present(x[i, j]))
        if missing:
            fill(out, i, np.nan)
            continue
        for j in range(out.shape[1]):
            total[j] = centred[j] if keep else 0.0
        for k in range(len(directions)):
            score = 0.0
            for j in range(x.shape[1]):
                score += centred[j] * directions[k, j]
            for j in range(out.shape[1]):
                total[j] += score * loadings[k, j]
        for j in range(out.shape[1]):
            out[i, j] = storable(total[j] + base[j], out)
