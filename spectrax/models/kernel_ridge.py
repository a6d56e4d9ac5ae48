"""Kernel ridge regression, as a kind of model."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
import xarray as xr

from spectrax.base.checks import choice, positive
from spectrax.base.errors import DataError
from spectrax.models.cross_validation import Calibration
from spectrax.models.nonlinear.gaussian_ridge import Ridge, fit_ridge
from spectrax.models.outlier_guard import GuardedModel, cross_validate_with_groups, guard
from spectrax.models.predictor import Fit
from spectrax.models.regressor import Regressor

_FEWEST = 5
# Folds × spectra², up to which each fold tunes for itself: ten folds of 1,000 spectra.
_MOST_RETUNED = 10**7


class KernelRidgeModel(GuardedModel, Regressor):
    """Kernel ridge regression, as ``da.nir.kernel_ridge`` gives it.

    It holds its pre-treated calibration spectra. Its `scores`, `loadings` and `n_components` are
    those of the global PLS that flags outliers.

    Examples
    --------
    >>> model = sx.simulate.forage().nir.kernel_ridge("nitrogen", 0.1, 1e-4)
    >>> model.gamma, model.alpha
    (0.1, 0.0001)
    """

    kind = "kernel_ridge"
    _title = "kernel ridge regression"
    _layout: ClassVar = {
        "centres": ("centres", "bands"),
        "kernel_weights": ("centres", "columns"),
        "kernel_intercept": ("columns",),
    }

    @property
    def gamma(self) -> float:
        """How fast the kernel falls, in units of the median squared distance between spectra."""
        return positive("gamma", self._parameters["gamma"])

    @property
    def alpha(self) -> float:
        """The ridge penalty, which is added to the diagonal of the kernel matrix."""
        return positive("alpha", self._parameters["alpha"])

    @classmethod
    def _checked(cls, cv: Any, gamma: Any = "auto", alpha: Any = "auto") -> dict[str, Any]:
        def checked(name: str, value: Any) -> float | None:
            if not isinstance(value, str):
                return float(positive(name, value))
            choice(f"{name}, unless it is a number,", value, ["auto"])
            return None

        return {"gamma": checked("gamma", gamma), "alpha": checked("alpha", alpha)}

    @classmethod
    def _fit(
        cls, data: Calibration, mean: xr.DataArray, gamma: float | None, alpha: float | None
    ) -> Fit:
        if len(data.x) < _FEWEST:
            raise DataError(
                f"Kernel ridge needs at least {_FEWEST} spectra, but there are {len(data.x)}."
            )
        parameters, arrays = guard(data, mean)
        ridge = fit_ridge(data.x, data.y, data.training.groups, gamma, alpha)
        tuned = [name for name, value in (("gamma", gamma), ("alpha", alpha)) if value is None]
        retuned = len(data.folds) * len(data.x) ** 2 <= _MOST_RETUNED
        fixed = (gamma, alpha) if retuned else (ridge.gamma, ridge.alpha)
        validation = cross_validate_with_groups(
            data, lambda x, y, groups, new: fit_ridge(x, y, groups, *fixed).predict(new)[:, None]
        )
        parameters |= {"gamma": ridge.gamma, "alpha": ridge.alpha, "median": ridge.median}
        parameters |= {"tuned": tuned, "retuned": retuned}
        arrays |= {
            "centres": xr.DataArray(ridge.centres.copy(), dims=("row", "used_band")),
            "kernel_weights": xr.DataArray(ridge.weights, dims=("row", cls._column)),
            "kernel_intercept": xr.DataArray(ridge.intercept, dims=[cls._column]),
        }
        return Fit(parameters, arrays, ridge.predict(data.x)[:, None], validation, 1)

    @property
    def _ridge(self) -> Ridge:
        centres, weights, intercept = (self._arrays[name].values for name in self._layout)
        median = positive("median", self._parameters["median"])
        return Ridge(centres, weights, intercept, self.gamma, self.alpha, median)

    def _predict_table(self, table: np.ndarray) -> np.ndarray:
        return self._ridge.predict(table)

    def _settings(self) -> dict[str, str]:
        ridge = self._ridge
        lines = {"kernel": f"Gaussian, gamma {ridge.gamma:.3g}, alpha {ridge.alpha:.3g}"}
        if len(ridge.centres) < self.n_samples:
            lines["kernel"] += f", approximated around {len(ridge.centres)} of the spectra"
        if tuned := " and ".join(self._parameters["tuned"]):
            lines["tuned"] = tuned
            if "folds" in self._parameters:
                once = " on all spectra, so the RMSECV is a little optimistic"
                lines["tuned"] += ", afresh in each fold" if self._parameters["retuned"] else once
        return lines
