"""Linear unmixing."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.checks import choice
from spectrax.base.errors import ArgumentError, DataError
from spectrax.engine.stage import Stage
from spectrax.imaging.known_spectra import Known, for_each_known, known_spectra
from spectrax.kernels.angles_and_abundances import abundances, orthogonalise
from spectrax.kernels.missing import rounding
from spectrax.labels.quantity import OTHER_SCALE, Scale
from spectrax.stats.components import TOO_LARGE
from spectrax.stats.scale_check import with_scale_checked
from spectrax.transforms.spectrum_arguments import warn_of_other_scale

CONSTRAINTS = ("none", "nonnegative", "full")


def unmix(spectra: xr.DataArray, axis: Axis, endmembers: Any, constraint: str) -> xr.DataArray:
    constraint = choice("constraint", constraint, CONSTRAINTS)
    known = known_spectra("endmember", endmembers, spectra, axis)
    sums_to_one = constraint == "full"
    if sums_to_one and len(known.rows) < 2:
        raise ArgumentError(
            "Abundances that sum to 1 need at least two endmembers. Give more, or use "
            "constraint='nonnegative'."
        )
    has = np.isfinite(known.rows).all(axis=0)
    rows, weights = np.ascontiguousarray(np.where(has, known.rows, 0)), has.astype(np.float64)
    # Whole numbers are exact, but floats are only as distinct as their rounding lets them be.
    tolerance = 4 * max(
        float(rounding(part.dtype if part.dtype.kind == "f" else np.dtype(np.float64)))
        for part in known.given
    )
    _check_distinct(known, rows, weights, sums_to_one, tolerance)
    if sums_to_one and (scale := Scale.of(rows[:, has])):
        # On another scale, every pixel would silently become the brightest or darkest endmember.
        # Any of them may be the usual one in a scene, so the brightest sets what is expected.
        expected, message = Scale(scale.largest, scale.largest), partial(_other_scale, scale)
        spectra = with_scale_checked(spectra, axis.dim, expected, message, may_be_dark=True)
    warn_of_other_scale("the first endmember", known.given[0], spectra.attrs.get("units"))
    origin = np.where(has, sums_to_one * rows[0], np.nan)
    arguments = (rows, origin, constraint != "none", sums_to_one, tolerance)
    stage, attrs = Stage(abundances, len(rows), arguments), {"long_name": "abundance", "units": "1"}
    step = f"unmix(constraint={constraint!r})"
    return for_each_known(spectra, axis, known, stage, "abundance", attrs, step)


def _check_distinct(
    known: Known, rows: np.ndarray, has: np.ndarray, sums_to_one: bool, tolerance: float
) -> None:
    count, bands = len(rows), int(has.sum())
    if np.abs(rows).max() > 1e30:
        raise DataError(TOO_LARGE)
    if count > bands + sums_to_one:
        raise DataError(
            f"The {bands} bands that all the endmembers have can tell at most "
            f"{bands + sums_to_one} of them apart, and there are {count}. Use fewer endmembers."
        )
    scratch = np.empty_like(rows), np.empty((count, count))
    if (culprit := orthogonalise(rows, has, sums_to_one, tolerance, *scratch)) < 0:
        return
    if not sums_to_one and not rows[culprit].any():
        raise DataError(
            f"The {known.name(culprit)} is zero throughout, so any amount of it fits. Leave it "
            "out, or use constraint='full', where it stands for shade."
        )
    raise DataError(
        f"The {known.name(culprit)} is a copy or a linear combination of those before it, so the "
        "abundances have no single answer. Leave it out."
    )


def _other_scale(scale: Scale, misfit: str) -> str:
    return (
        f"The spectra are over {OTHER_SCALE} times {misfit} than the endmembers, whose values "
        f"reach about {scale.largest:.3g}, so abundances that sum to 1 mean nothing. Put both on "
        "one scale, such as reflectance from 0 to 1."
    )
