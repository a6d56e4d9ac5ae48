"""How predictions agree with reference values: the line between them, and its tests."""

from typing import NamedTuple, Self

import numpy as np

# Duplicates in a row make it a half. Rounding makes neighbours equal far less often.
_SHARE_OF_REPEATS = 0.4
# Fewer samples than this may be in order by chance.
_FEWEST_SORTED = 5
# Predictions that differ by less than this share of their size differ by rounding.
_ROUNDING = 1e-9


class Error(NamedTuple):
    """A root mean square error for each response, and the degrees of freedom behind it."""

    size: np.ndarray
    degrees: np.ndarray


def samples_by_value(measured: np.ndarray, predicted: np.ndarray) -> np.ndarray | None:
    """A number for each distinct row, if rows follow their equals as scans and pixels do."""
    samples = np.unique(np.nan_to_num(measured, nan=np.inf), axis=0, return_inverse=True)[1].ravel()
    repeats = (samples[1:] == samples[:-1]).sum() / len(samples)
    if not repeats or (samples.max() and beyond_chance(repeats, samples) < _SHARE_OF_REPEATS):
        return None
    # Sorting puts equal values together too. Those are one sample only if they share their error.
    steps = np.diff(measured, axis=0)
    if samples.max() >= _FEWEST_SORTED and ((steps >= 0).all(0) | (steps <= 0).all(0)).any():
        errors, rows = np.nan_to_num(predicted - measured), np.flatnonzero(np.diff(samples) == 0)
        within = ((errors[rows] - errors[rows + 1]) ** 2).mean() / 2
        return samples if within < errors[rows].var(axis=0).mean() / 2 else None
    return samples


def beyond_chance(share: float, values: np.ndarray) -> float:
    """A `share` of pairs with equal `values`, on a scale from 0 for random pairs to 1 for all."""
    counts = np.bincount(values)
    chance = counts @ (counts - 1.0) / (values.size * (values.size - 1.0))
    return float((share - chance) / (1 - chance))


def effective_count(samples: np.ndarray | None, kept: np.ndarray) -> float:
    """How many samples the `kept` spectra are worth: (Σm)² / Σm², for m spectra of each."""
    if samples is None or not kept.any():
        return float(kept.sum())
    scans = np.unique(samples[kept], return_counts=True)[1].astype(np.float64)
    return float(scans.sum() ** 2 / (scans**2).sum())


class Agreement(NamedTuple):
    """The pairs of one response that have both values, which are worth `n_samples`.

    Means are over the spectra, and standard errors are those of so many values. So replicates
    are taken to share their error, which errs on the side of finding nothing.
    """

    measured: np.ndarray
    predicted: np.ndarray
    n_samples: float

    @classmethod
    def of(cls, measured: np.ndarray, predicted: np.ndarray, samples: np.ndarray | None) -> Self:
        both = np.isfinite(measured) & np.isfinite(predicted)
        return cls(measured[both], predicted[both], effective_count(samples, both))

    @property
    def slope(self) -> float:
        """Of the reference values on the predictions. NaN if those are all the same."""
        x, y = self.predicted, self.measured
        if not x.size or np.ptp(x) <= _ROUNDING * np.abs(x).max():
            return np.nan
        return float(((x - x.mean()) * (y - y.mean())).mean() / x.var())

    def variance_about(self, slope: float, degrees: float) -> float:
        """That of the reference values about the best line of this slope."""
        if degrees < 1 - _ROUNDING:
            return np.nan
        return float((self.measured - slope * self.predicted).var() * self.n_samples / degrees)

    def tests(self, error: float, degrees: float) -> dict[str, float]:
        """As `evaluate` names them. The SEP is tested against an `error` with its `degrees`."""
        from scipy.special import fdtrc, stdtr

        count, slope = self.n_samples, self.slope
        found = {"reference_slope": slope, "bias_p": np.nan, "slope_p": np.nan, "sep_p": np.nan}
        scatter = np.float64(self.variance_about(1, count - 1))
        if np.isnan(scatter):
            return found
        errors = self.predicted - self.measured
        with np.errstate(all="ignore"):
            found["sep_p"] = fdtrc(count - 1, degrees, scatter / error**2)
            if np.abs(errors).max() > _ROUNDING * np.abs(self.measured).max():
                of_bias = errors.mean() / np.sqrt(scatter / count)
                found["bias_p"] = 2 * stdtr(count - 1, -abs(of_bias))
            if np.ptp(errors) > _ROUNDING * np.abs(self.measured).max() and np.ptp(self.measured):
                spread = self.variance_about(slope, count - 2) / (count * self.predicted.var())
                found["slope_p"] = 2 * stdtr(count - 2, -abs(slope - 1) / np.sqrt(spread))
        return found
