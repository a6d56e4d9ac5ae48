"""Correcting the predictions of a model of any kind by a few new reference values."""

from typing import Literal

import numpy as np

from spectrax.base.errors import DataError, warn
from spectrax.models.parts.validation import Move, Validation
from spectrax.stats.agreement import Agreement

UpdateMethod = Literal["bias", "slope_bias"]
UPDATE_METHODS = ("bias", "slope_bias")
_FEWEST_FOR_A_SLOPE = 3


def fit_update(
    validation: Validation,
    measured: np.ndarray,
    predicted: np.ndarray,
    samples: np.ndarray | None,
    method: str,
) -> Move:
    """From (spectra, responses) tables, with NaN for no value, and the sample behind each row."""
    each = [Agreement.of(m, p, samples) for m, p in zip(measured.T, predicted.T, strict=True)]
    about = zip(each, validation.target.columns, validation.measured.T, strict=True)
    lines = [_line(new, name, calibration, method) for new, name, calibration in about]
    slope, bias, errors, degrees = np.array(lines).T.tolist()
    count = len(measured) if samples is None else np.unique(samples).size
    move = Move(method, count, slope=slope, bias=bias, is_update=True)
    return move._replace(errors=errors, degrees=degrees) if np.isfinite(errors).all() else move


def _line(
    new: Agreement, name: str, calibration: np.ndarray, method: str
) -> tuple[float, float, float, float]:
    """The slope and bias, and the standard error of a further prediction with its degrees."""
    count = new.n_samples
    if not count:
        raise DataError(f"None of these spectra has a reference value for {name!r}. Give some.")
    slope, degrees, leverage = 1.0, count - 1, 1 / count
    if method == "slope_bias":
        slope, degrees = new.slope, count - 2
        if count < _FEWEST_FOR_A_SLOPE or np.isnan(slope) or not np.ptp(new.measured):
            raise DataError(
                f"A slope needs at least {_FEWEST_FOR_A_SLOPE} samples that differ in {name!r} and "
                f"in their predictions, but these {new.measured.size} spectra count as "
                f"{count:.3g}, from {new.measured.min():.4g} to {new.measured.max():.4g}. Use more "
                "varied samples, or the method 'bias'."
            )
        # Further samples are taken to spread as the calibration's did.
        leverage += ((calibration - new.measured.mean()) ** 2).mean() / count / new.predicted.var()
        if slope <= 0:
            warn(
                f"The reference values of {name!r} fall as the predictions rise (slope "
                f"{slope:.3g}). Check that they are paired rightly, or use the method 'bias'."
            )
        elif calibration.var() > (count - 1) * new.predicted.var():  # a leverage over 1
            warn(
                f"These samples cover too little of the range of {name!r} to fix a slope: the "
                "line adds more error than the predictions have. Add samples from both ends of "
                "the range, or use the method 'bias'."
            )
    bias = float(new.measured.mean() - slope * new.predicted.mean())
    return slope, bias, np.sqrt(new.variance_about(slope, degrees) * (1 + leverage)), degrees
