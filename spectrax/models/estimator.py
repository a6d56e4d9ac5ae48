"""Any scikit-learn estimator, as a kind of model."""

from __future__ import annotations

import os
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.checks import shown
from spectrax.base.errors import ArgumentError, DataError
from spectrax.engine.streaming import bands_last, map_spectra
from spectrax.models.classifier import labels_of
from spectrax.models.cross_validation import Calibration
from spectrax.models.new_spectra import warn_of_absent_bands
from spectrax.models.outlier_guard import GuardedClassifier, GuardedModel, guard, in_tiles
from spectrax.models.predictor import Fit
from spectrax.models.regressor import Regressor


class EstimatorModel(GuardedModel):
    """A scikit-learn regressor or classifier, as ``da.nir.estimator`` gives it.

    It has the methods of a regression or of a classifier. Its `scores`, `loadings` and
    `n_components` are those of the global PLS that flags outliers.

    Examples
    --------
    >>> from sklearn.linear_model import Ridge
    >>> sx.simulate.forage().nir.estimator(Ridge(1e-3), "nitrogen").estimator.coef_.shape
    (700,)
    """

    kind = "estimator"

    @property
    def estimator(self) -> Any:
        """The fitted clone. It takes pre-treated spectra, without the bands where `mean` is NaN."""
        return self._parameters["estimator"]

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Refused, since a saved model holds only numbers and never code."""
        raise ArgumentError(
            f"A model of scikit-learn's {type(self.estimator).__name__} cannot be saved: that "
            "would need pickle, which runs code when it is loaded and breaks between versions. "
            "Keep the script that fits it, or use kernel_ridge, local_pls or lda, which do save."
        )

    @classmethod
    def _fit(cls, data: Calibration, mean: xr.DataArray, estimator: Any) -> Fit:
        from sklearn.base import clone

        parameters, arrays = guard(data, mean)
        labels = labels_of(data.training) if data.training.classes else None

        def fit(x: np.ndarray, y: np.ndarray) -> Any:
            numbers = y[:, 0] if y.shape[1] == 1 else y
            target = numbers if labels is None else labels[y.argmax(axis=1)]
            # Copies, since an estimator may work in place.
            return clone(estimator).fit(x.copy(), target.copy())

        try:
            fitted = fit(data.x, data.y)
            own = _as_columns(fitted, labels, data.x.copy())[:, None]
            validation = data.cross_validate(
                lambda x, y, new: _as_columns(fit(x, y), labels, new)[:, None]
            )
        except ValueError as error:
            raise DataError(
                f"{type(estimator).__name__} failed on these {len(data.x)} spectra, or on a fold "
                f"of them: {error}"
            ) from error
        return Fit(parameters | {"estimator": fitted}, arrays, own, validation, 1)

    def _settings(self) -> dict[str, str]:
        return {"estimator": " ".join(repr(self.estimator).split())}


class RegressorEstimatorModel(EstimatorModel, Regressor):
    _title = "scikit-learn regressor"

    def _predict_table(self, table: np.ndarray) -> np.ndarray:
        return _as_columns(self.estimator, None, table)


class ClassifierEstimatorModel(EstimatorModel, GuardedClassifier):
    _title = "scikit-learn classifier"

    def _predict_table(self, table: np.ndarray) -> np.ndarray:
        return _as_columns(self.estimator, self._classes(), table)

    def _probabilities(self, treated: xr.DataArray, axis: Axis) -> Any:
        """Apart from `predict`, with which an estimator's probabilities may disagree."""
        if not hasattr(self.estimator, "predict_proba"):
            raise ArgumentError(
                f"This {type(self.estimator).__name__} gives no probabilities. Wrap it in "
                "scikit-learn's CalibratedClassifierCV."
            )
        used, width = self._arrays["mean"].notnull().values, len(self._classes())
        on_table = partial(in_tiles, self.estimator.predict_proba, used, width)
        result = map_spectra(on_table, bands_last(treated, axis.dim), width)
        warn_of_absent_bands(treated, axis, used, result)
        return result


def kind_for(estimator: Any) -> type[EstimatorModel]:
    from sklearn.base import is_classifier

    methods = ("fit", "predict", "get_params")
    if isinstance(estimator, type) or not all(hasattr(estimator, name) for name in methods):
        raise ArgumentError(
            "estimator must be a scikit-learn regressor or classifier, such as SVR() with its "
            f"brackets; got {shown(estimator)}."
        )
    return ClassifierEstimatorModel if is_classifier(estimator) else RegressorEstimatorModel


def _as_columns(fitted: Any, labels: np.ndarray | None, new: np.ndarray) -> np.ndarray:
    """Its predictions, with a 0/1 indicator for each of the `labels` where there are any."""
    predicted = np.asarray(fitted.predict(new)).reshape(len(new), -1)
    return np.asarray(predicted if labels is None else predicted == labels, np.float64)
