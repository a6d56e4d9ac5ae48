"""Kernels that treat each value by itself."""

import numpy as np

from spectrax.kernels.array_types import (
    Floats,
    Integers,
    Matrix,
    Spectra,
    SpectraOut,
)
from spectrax.kernels.jit import portable_kernel
from spectrax.kernels.missing import is_present, storable


@portable_kernel
def flat_field(
    x: Spectra,
    out: SpectraOut,
    white: Matrix,
    white_rows: Integers,
    dark: Matrix,
    dark_rows: Integers,
) -> None:
    for i in range(x.shape[0]):
        w, d = np.uint64(white_rows[i]), np.uint64(dark_rows[i])
        for j in range(x.shape[1]):
            span = white[w, j] - dark[d, j]
            value = storable((x[i, j] - dark[d, j]) / span, out)
            out[i, j] = value if (span > 0) & is_present(span) else np.nan


@portable_kernel
def shift_and_scale(x: Spectra, out: SpectraOut, shift: Floats, factor: Floats) -> None:
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            out[i, j] = storable((x[i, j] - shift[j]) * factor[j], out)


@portable_kernel
def kubelka_munk(x: Spectra, out: SpectraOut, full_scale: float) -> None:
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            r = np.float64(x[i, j])
            value = storable((full_scale - r) * (full_scale - r) / (2 * full_scale * r), out)
            out[i, j] = value if r > 0 else np.nan
