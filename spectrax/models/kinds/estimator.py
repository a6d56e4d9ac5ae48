"""Any scikit-learn estimator, as a kind of model."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from spectrax.base.checks import shown
from spectrax.base.errors import ArgumentError, DataError, SpectraxError
from spectrax.models.classifier import Classifier, softmax
from spectrax.models.fitting.cross_validation import HeldOut, Table, TreatedSet
from spectrax.models.fitting.method import Method, Outcome
from spectrax.models.model import Model
from spectrax.models.parts.inputs import Treated
from spectrax.models.parts.stored import Unsaved
from spectrax.models.parts.whole import Fitted, map_complete
from spectrax.models.regressor import Regressor


@dataclass(frozen=True, eq=False)
class FittedEstimator(Fitted):
    """A classifier has `labels`, and predicts a 0/1 indicator for each.

    Bare votes would tie in an ensemble, so one that `is_graded` gives half to its own scores.
    """

    estimator: Unsaved[Any]
    labels: Unsaved[np.ndarray | None]
    is_graded: Unsaved[bool]

    def predict(self, x: np.ndarray) -> np.ndarray:
        # A copy, since an estimator may work in place.
        predicted = np.asarray(self.estimator.predict(x.copy())).reshape(len(x), -1)
        if self.labels is None:
            return np.asarray(predicted, np.float64)
        votes = (predicted == self.labels).astype(np.float64)
        if self.is_graded and hasattr(self.estimator, "predict_proba"):
            shares = self.estimator.predict_proba(x.copy())
        elif self.is_graded and hasattr(self.estimator, "decision_function"):
            scores = self.estimator.decision_function(x.copy())
            shares = softmax(scores if scores.ndim > 1 else np.outer(scores, [-1, 1]))
        else:
            return votes
        known = np.isin(self.labels, self.estimator.classes_)
        if shares.shape[1] == known.sum():  # some give a score for each pair of classes
            votes[:, known] = (votes[:, known] + shares) / 2
        return votes

    def require_savable(self) -> None:
        raise ArgumentError(
            f"A model of scikit-learn's {type(self.estimator).__name__} cannot be saved: that "
            "would need pickle, which runs code when it is loaded and breaks between versions. "
            "Keep the script that fits it, or use kernel_ridge, local_pls or lda, which do save."
        )


@dataclass(frozen=True)
class Estimator(Method):
    estimator: Any
    is_graded: bool = False

    def fit(self, table: Table) -> FittedEstimator:
        from sklearn.base import clone, is_classifier

        labels, y = None, table.y[:, 0] if table.y.shape[1] == 1 else table.y
        if table.classes is not None and is_classifier(self.estimator):
            labels = table.classes.labels
            y = labels[table.y.argmax(axis=1)]
        # Copies, since an estimator may work in place.
        fitted = clone(self.estimator).fit(table.x.copy(), y.copy())
        return FittedEstimator(fitted, labels, self.is_graded)

    def candidates(self, data: TreatedSet) -> list[Method]:
        return [Estimator(self.estimator, is_graded=True)]

    def cross_validate(self, data: TreatedSet) -> HeldOut | None:
        with self._named_in_errors(data):
            return super().cross_validate(data)

    def calibrate(self, data: TreatedSet) -> Outcome:
        with self._named_in_errors(data):
            return super().calibrate(data)

    def describe(self) -> str:
        return " ".join(repr(self.estimator).split())

    @contextmanager
    def _named_in_errors(self, data: TreatedSet) -> Iterator[None]:
        try:
            yield
        except SpectraxError:
            raise
        except ValueError as error:
            raise DataError(
                f"{type(self.estimator).__name__} failed on these {len(data.table.x)} spectra, or "
                f"on a fold of them: {error}"
            ) from error


class EstimatorModel(Model):
    """A scikit-learn regressor or classifier, with the checks, labels and maps of a model.

    Fit one with ``da.nir.estimator``. For a regressor it also has the members of `Regressor`, and
    for a classifier those of `Classifier`. It cannot be saved, since a saved model holds only
    numbers and never code.

    Its `scores`, `loadings` and `n_components` are those of a PLS of all the calibration spectra,
    with up to 10 components, which gives T² and Q.

    Examples
    --------
    >>> from sklearn.linear_model import Ridge
    >>> sx.simulate.forage().nir.estimator(Ridge(1e-3), "nitrogen").estimator.coef_.shape
    (700,)
    """

    kind = "estimator"
    # What it has whichever it is. A fitted one gets these from its first base.
    calibration, rmsecv = Regressor.calibration, Regressor.rmsecv

    @property
    def estimator(self) -> Any:
        """The fitted clone of your scikit-learn estimator.

        It takes pre-treated spectra, without the bands where `mean` is NaN.
        """
        return self._parts.fitted.estimator

    def _settings(self) -> dict[str, str]:
        return {"estimator": Estimator(self.estimator).describe()}


class RegressorEstimatorModel(Regressor, EstimatorModel):
    title = "scikit-learn regressor"


class ClassifierEstimatorModel(Classifier, EstimatorModel):
    title = "scikit-learn classifier"

    def _probabilities(self, treated: Treated) -> Any:
        """Apart from `predict`, with which an estimator's probabilities may disagree."""
        if not hasattr(self.estimator, "predict_proba"):
            raise ArgumentError(
                f"This {type(self.estimator).__name__} gives no probabilities. Wrap it in "
                "scikit-learn's CalibratedClassifierCV."
            )
        used, width = self._parts.inputs.used, len(self._target.columns)
        return map_complete(self.estimator.predict_proba, treated, used, width)


def kind_for(estimator: Any) -> type[RegressorEstimatorModel | ClassifierEstimatorModel]:
    from sklearn.base import is_classifier

    methods = ("fit", "predict", "get_params")
    if isinstance(estimator, type) or not all(hasattr(estimator, name) for name in methods):
        raise ArgumentError(
            "estimator must be a scikit-learn regressor or classifier, such as SVR() with its "
            f"brackets; got {shown(estimator)}."
        )
    return ClassifierEstimatorModel if is_classifier(estimator) else RegressorEstimatorModel
