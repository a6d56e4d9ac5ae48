"""Linear discriminant analysis."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from spectrax.base.checks import choice, listed, number, positive, shown
from spectrax.base.errors import ArgumentError, DataError
from spectrax.labels.results import on_bands
from spectrax.models.classifier import LABEL, labels_of
from spectrax.models.cross_validation import Calibration
from spectrax.models.outlier_guard import GuardedClassifier, guard
from spectrax.models.predictor import Fit

# The logarithm of the probability of a class that a fold lacks.
_NEVER = -1e300


class LDAModel(GuardedClassifier):
    """Linear discriminant analysis, as ``da.nir.lda`` gives it.

    Its `scores`, `loadings` and `n_components` are those of the global PLS that flags outliers.

    Examples
    --------
    >>> sx.simulate.forage().nir.lda("species", "equal").priors.values.round(2)
    array([0.33, 0.33, 0.33])
    """

    kind = "lda"
    _title = "linear discriminant analysis"
    _takes_priors = True
    _layout: ClassVar = {
        "coefficients": ("all bands", "columns"),
        "intercept": ("columns",),
        "priors": ("columns",),
    }

    @property
    def coefficients(self) -> xr.DataArray:
        """Pre-treated spectra @ coefficients + intercept is each class's log probability.

        That holds up to a constant for each spectrum.
        """
        return self._array("coefficients")

    @property
    def intercept(self) -> xr.DataArray:
        """See `coefficients`."""
        return self._array("intercept")

    @property
    def priors(self) -> xr.DataArray:
        """Each class's probability before a spectrum is seen."""
        return self._array("priors")

    @classmethod
    def _checked(cls, cv: Any, priors: Any = None, shrinkage: Any = None) -> dict[str, Any]:
        if isinstance(priors, str):
            choice("priors, unless they are numbers,", priors, ["equal"])
        if isinstance(shrinkage, str):
            choice("shrinkage, unless it is a number,", shrinkage, ["auto"])
        elif shrinkage is not None and not 0 <= (shrinkage := number("shrinkage", shrinkage)) <= 1:
            raise ArgumentError(f"shrinkage must lie between 0 and 1, got {shown(shrinkage)}.")
        return {"priors": priors, "shrinkage": shrinkage or None}

    @classmethod
    def _fit(cls, data: Calibration, mean: xr.DataArray, priors: Any, shrinkage: Any) -> Fit:
        given = _in_order(priors, labels_of(data.training).tolist())
        parameters, arrays = guard(data, mean)

        def predict(x: np.ndarray, y: np.ndarray, new: np.ndarray) -> np.ndarray:
            return _softmax(new, *_discriminants(x, y, given, shrinkage))[:, None]

        coefficients, intercept = _discriminants(data.x, data.y, given, shrinkage)
        arrays |= {
            "coefficients": on_bands(coefficients.T, data.axis, data.used, LABEL, fill=0).T,
            "intercept": xr.DataArray(intercept, dims=[LABEL]),
            "priors": xr.DataArray(data.y.mean(axis=0) if given is None else given, dims=[LABEL]),
        }
        fitted = _softmax(data.x, coefficients, intercept)[:, None]
        parameters["shrinkage"] = shrinkage
        return Fit(parameters, arrays, fitted, data.cross_validate(predict), 1)

    def _predict_table(self, table: np.ndarray) -> np.ndarray:
        used = np.isfinite(self._arrays["mean"].values)
        coefficients = self._arrays["coefficients"].values[used]
        return _softmax(table, coefficients, self._arrays["intercept"].values)

    def _settings(self) -> dict[str, str]:
        return {
            "priors": ", ".join(f"{prior:.3g}" for prior in self.priors.values),
            "shrinkage": str(self._parameters["shrinkage"] or "none"),
        }


def _in_order(priors: Any, classes: list[Any]) -> np.ndarray | None:
    """One for each class, with a sum of 1."""
    if priors is None:
        return None
    if isinstance(priors, str):
        priors = np.ones(len(classes))
    if isinstance(priors, xr.DataArray) and priors.ndim == 1 and priors.indexes:
        priors = priors.to_series()
    if isinstance(priors, Mapping | pd.Series):
        named = dict(priors.items())
        priors = [named[label] for label in classes] if set(named) == set(classes) else None
    if np.shape(priors) != (len(classes),):
        raise ArgumentError(f"priors must give one number for each of {listed(classes)}.")
    values = np.array([positive("Each of priors", prior) for prior in priors])
    return np.asarray(values / values.sum())


def _discriminants(
    x: np.ndarray, y: np.ndarray, priors: np.ndarray | None, shrinkage: Any
) -> tuple[np.ndarray, np.ndarray]:
    """(bands, classes) coefficients, and an intercept for each class."""
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    counts, mean, positions = y.sum(axis=0), x.mean(axis=0), y.argmax(axis=1)
    present = np.flatnonzero(counts)
    coefficients, intercept = np.zeros((x.shape[1], len(counts))), np.where(counts, 0.0, _NEVER)
    if len(present) < 2:
        return coefficients, intercept
    if not any(np.ptp(x[positions == k], axis=0).any() for k in present):
        raise DataError(
            f"Among {len(x)} training spectra, none differs from the others of its class, so LDA "
            "cannot estimate their spread. Give each class several spectra."
        )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Only one sample available|The number of unique classes")
        solver = "lsqr" if shrinkage else "svd"
        fitted = LinearDiscriminantAnalysis(solver, shrinkage).fit(x - mean, positions)
    # Of two classes, scikit-learn gives only the second's advantage over the first.
    halves = np.array([-0.5, 0.5]) if len(present) == 2 else 1
    coefficients[:, present] = fitted.coef_.T * halves
    intercept[present] = fitted.intercept_ * halves
    if priors is not None:  # added here, since its solvers differ in what else they change
        intercept[present] += np.log(priors[present] / counts[present])
    return coefficients, intercept - mean @ coefficients


def _softmax(x: np.ndarray, coefficients: np.ndarray, intercept: np.ndarray) -> np.ndarray:
    logarithms = x @ coefficients + intercept
    odds = np.exp(logarithms - logarithms.max(axis=1, keepdims=True))
    return np.asarray(odds / odds.sum(axis=1, keepdims=True))
