"""What the errors of predictions say: figures of merit, suspect samples and intervals."""

import math

import numpy as np

from spectrax.base.errors import DataError

_SUSPECT_Z = 3.5
# Makes the median absolute deviation of normal values their standard deviation.
_MAD_TO_SD = 1.4826


def regression_statistics(measured: np.ndarray, predicted: np.ndarray) -> dict[str, float]:
    """Of one response, over the pairs that have both values."""
    both = np.isfinite(measured) & np.isfinite(predicted)
    measured, errors = measured[both], predicted[both] - measured[both]
    count = measured.size
    varies = count and np.ptp(measured)
    centred = measured - measured.mean() if varies else np.full(count or 1, np.nan)
    spread = np.ptp(np.quantile(measured, [0.25, 0.75])) if varies else np.nan
    with np.errstate(all="ignore"):
        bias, rmse = errors.sum() / count, np.sqrt((errors**2).sum() / count)
        total = (centred**2).sum()
        about_bias = ((errors - bias) ** 2).sum() if count > 1 else np.float64(np.nan)
        return {
            "rmse": rmse,
            "r2": 1 - (errors**2).sum() / total,
            "bias": bias,
            "sep": np.sqrt(about_bias / (count - 1)),
            "rpd": np.sqrt(total / about_bias) if about_bias > 0 else np.nan,
            "rpiq": spread / rmse if rmse > 0 else np.nan,
            "slope": 1 + (centred * errors).sum() / total,
            "n_samples": count,
        }


def suspects(measured: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """Which residuals lie far out in their column. Spectra that were not tested are not suspect."""
    residuals = predicted - measured
    deviations = np.abs(residuals - np.nanmedian(residuals, axis=0))
    # Where a model is exact, its residuals are rounding, and none stands out.
    scale = np.maximum(_MAD_TO_SD * np.nanmedian(deviations, axis=0), 1e-7 * measured.std(axis=0))
    return deviations > _SUSPECT_Z * scale


def conformal_margin(residuals: np.ndarray, coverage: float) -> np.ndarray:
    """For each column, the size that a further residual stays within, with that chance."""
    sizes = np.sort(np.abs(residuals[np.isfinite(residuals).all(axis=1)]), axis=0)
    rank = max(1, math.ceil((len(sizes) + 1) * coverage - 1e-9))
    if rank > len(sizes):
        raise DataError(
            f"coverage={coverage:g} needs at least {math.ceil(coverage / (1 - coverage) - 1e-9)} "
            f"cross-validated spectra, but the model has {len(sizes)}. Calibrate on more, or ask "
            f"for at most {math.floor(1000 * len(sizes) / (len(sizes) + 1)) / 1000:g}."
        )
    return sizes[rank - 1]
