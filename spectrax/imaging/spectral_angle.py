"""The spectral angle mapper."""

from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.errors import DataError
from spectrax.engine.stage import Stage
from spectrax.imaging.known_spectra import for_each_known, known_spectra
from spectrax.kernels.angles_and_abundances import angles, zero_padded


def spectral_angle(spectra: xr.DataArray, axis: Axis, references: Any) -> xr.DataArray:
    known = known_spectra("reference", references, spectra, axis)
    has, rows = np.isfinite(known.rows).astype(np.float64), np.nan_to_num(known.rows)
    for position in np.flatnonzero(~rows.any(axis=1) | (has.sum(axis=1) < 2))[:1]:
        raise DataError(
            f"The {known.name(position)} is zero throughout or has only one band, so it has no "
            "direction to measure an angle from. Leave it out."
        )
    rows /= np.abs(rows).max(axis=1, keepdims=True)  # so that no square overflows
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    stage = Stage(angles, len(rows), (zero_padded(rows), zero_padded(has), bool(has.all())))
    attrs = {"long_name": "spectral angle", "units": "rad"}
    return for_each_known(spectra, axis, known, stage, "angle", attrs, "spectral_angle")
