"""What the models that predict something have in common."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.errors import DataError
from spectrax.engine.streaming import bands_last
from spectrax.labels.sample_table import COMPONENT
from spectrax.models.calibrate import Fit
from spectrax.models.limits import residual_moments
from spectrax.models.model import Model, Spectra, Variables
from spectrax.models.parts import by_component, common_parts, on_bands
from spectrax.models.results import per_spectrum_dataset
from spectrax.models.training import rows_of
from spectrax.stats.completeness import warn_left_out


class Predictor(Model):
    """Its saved arrays always end in a dimension with one entry per response or class."""

    @property
    def coefficients(self) -> xr.DataArray:
        """One per band, such that pre-treated spectra @ coefficients + intercept predicts y.

        They are 0 at bands that the model ignores.
        """
        return self._by_column("coefficients")

    @property
    def intercept(self) -> xr.DataArray:
        """The prediction for a pre-treated spectrum of zeros."""
        return self._by_column("intercept")

    @property
    def vip(self) -> xr.DataArray:
        """Each band's variable importance in projection. Their mean square is 1.

        VIP = √(p Σ SSₖ wₖ² / Σ SSₖ), for p bands, unit weight vectors wₖ, and the sums of squares
        SSₖ of y that the components explain (Wold, Johansson and Cocchi 1993).
        """
        return self._array("vip")

    @property
    def rmsecv(self) -> xr.DataArray:
        """The root mean square error of cross-validation, for each ``component`` count tried."""
        self._require_validation()
        return self._by_column("rmsecv")

    @property
    def calibration(self) -> xr.Dataset:
        """The calibration spectra's ``measured``, ``fitted`` and ``cross_validated`` values."""
        names = ["measured", "fitted", "cross_validated"]
        values = {name: self._arrays[name].values.copy() for name in names if name in self._arrays}
        variables, extra = self._as_given(values)
        return per_spectrum_dataset(self.scores, COMPONENT, variables, self._step(), extra)

    def _as_given(self, values: dict[str, np.ndarray]) -> tuple[Variables, xr.Variable | None]:
        """(..., column) arrays in the form in which `y` was given, and their extra coordinate."""
        raise NotImplementedError

    def _by_column(self, name: str) -> xr.DataArray:
        return self._array(name)

    def _require_validation(self) -> None:
        if "rmsecv" not in self._arrays:
            raise DataError("This model was not cross-validated. Fit it again without cv=None.")

    def _linear(self, treated: xr.DataArray, axis: Axis) -> Any:
        """Predictions with the columns last, in float64."""
        coefficients = self._arrays["coefficients"].values
        return self._along(coefficients.T, treated, axis) + self._arrays["y_mean"].values

    def _treat_table(
        self, spectra: Spectra, dim: Hashable | None, variable: Hashable | None
    ) -> tuple[xr.DataArray, Axis]:
        treated, axis = self._treat(spectra, dim, variable)
        if treated.ndim == 1:
            raise DataError("This is a single spectrum. An evaluation needs a table or a cube.")
        return treated, axis

    def _predicted_where(
        self, treated: xr.DataArray, axis: Axis, known: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The flat positions that are `known` and have a prediction, and those predictions."""
        non_empty = np.isfinite(bands_last(treated, axis.dim)).any(axis=-1, keepdims=True)
        # Joined, so that a lazy cube is read once.
        both = np.asarray(np.concatenate([self._linear(treated, axis), non_empty], axis=-1))
        both = both.reshape(known.size, both.shape[-1])
        predicted = both[:, :-1]
        rows = np.flatnonzero(known & np.isfinite(predicted[:, 0]))
        if not rows.size:
            raise DataError(
                f"None of the {known.size} spectra has both a reference value and a prediction."
            )
        warn_left_out(rows.size, int(both[known, -1].sum()))
        return rows, predicted[rows]

    def _pairs(
        self,
        treated: xr.DataArray,
        axis: Axis,
        rows: np.ndarray,
        variables: Variables,
        extra: xr.Variable | None = None,
    ) -> xr.Dataset:
        """Values of the spectra at `rows`, with the labels of those spectra."""
        labels = rows_of(treated.isel({axis.dim: slice(1)}), axis, rows)
        return self._label(labels, axis, variables, extra)

    def _validated(self) -> str:
        return f" in {self._parameters['folds']} folds" if "folds" in self._parameters else ""


def predictor_parts(
    fit: Fit, columns: xr.Variable
) -> tuple[dict[str, Any], dict[str, xr.DataArray]]:
    """What a model holds of a fit. `columns` labels its responses or classes."""
    factors, count, x = fit.factors, fit.count, fit.x
    (column,) = columns.dims
    rotations, loadings = factors.rotations[:count], factors.loadings[:count]
    residuals = x - factors.mean
    total_variance = np.vdot(residuals, residuals) / (len(x) - 1)
    scores = residuals @ rotations.T
    residuals -= scores @ loadings
    parameters, arrays = common_parts(
        (fit.training.table, fit.training.axis),
        (fit.treated, fit.axis),
        used=fit.used,
        mean=factors.mean,
        rotations=rotations,
        loadings=loadings,
        variances=factors.squares[:count] / (len(x) - 1),
        total_variance=total_variance,
        residual_moments=residual_moments(residuals),
        count=len(x),
    )
    coefficients = factors.coefficients(count)
    table = ("sample", column)
    per_column = {
        "coefficients": on_bands(coefficients.T, fit.axis, fit.used, column, fill=0).T,
        "intercept": xr.DataArray(factors.y_mean - factors.mean @ coefficients, dims=[column]),
        "y_mean": xr.DataArray(factors.y_mean, dims=[column]),
        "measured": xr.DataArray(fit.training.y, dims=table),
        "fitted": xr.DataArray(factors.y_mean + scores @ factors.y_loadings[:count], dims=table),
    }
    if fit.validation is not None:
        parameters["folds"] = fit.validation.folds
        per_column["rmsecv"] = by_component(np.sqrt(fit.validation.mean_squares), column)
        predicted = fit.validation.predicted[:, count - 1].copy()
        per_column["cross_validated"] = xr.DataArray(predicted, dims=table)
    arrays |= {name: array.assign_coords({column: columns}) for name, array in per_column.items()}
    arrays["vip"] = on_bands(factors.vip(count), fit.axis, fit.used)
    return parameters, arrays
