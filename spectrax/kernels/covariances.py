"""The covariances of `stats.matern_process` from inner products, in two passes and not ten."""

import numpy as np

from spectrax.kernels.array_types import Floats, Matrix
from spectrax.kernels.jit import kernel


@kernel("exact")
def negated_distances(
    products: Matrix, of_rows: Floats, of_columns: Floats, reach: float
) -> np.ndarray:
    """−r, where r² is 3·reach times the squared distance. `of_rows` are the rows' squares."""
    out = np.empty(products.shape)
    for i in range(len(products)):
        own = 3 * reach * of_rows[i]
        for j in range(products.shape[1]):
            square = products[i, j] * (-6 * reach) + own + 3 * reach * of_columns[j]
            out[i, j] = -np.sqrt(0.0 if square < 0 else square)
    return out


@kernel("exact")
def joined(
    products: Matrix, negated: Matrix, falls: Matrix, linear: float, curved: float, offset: float
) -> np.ndarray:
    """offset + linear·products + curved·(1 + r)·falls."""
    out = np.empty(products.shape)
    for i in range(len(products)):
        for j in range(products.shape[1]):
            bend = (1 - negated[i, j]) * falls[i, j] * curved
            out[i, j] = bend + linear * products[i, j] + offset
    return out
