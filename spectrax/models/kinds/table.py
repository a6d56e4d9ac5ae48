"""The table of kinds, from which loading, `compare`, `calibrate` and the command line work."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple

import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.checks import choice
from spectrax.base.errors import ArgumentError, FileError
from spectrax.labels.per_spectrum import holds_classes
from spectrax.models.classifier import Classifier
from spectrax.models.fitting.bad_rows import with_doubts_told
from spectrax.models.fitting.cross_validation import TreatedSet, in_folds
from spectrax.models.fitting.method import Method, parts_of
from spectrax.models.fitting.training_set import TrainingSet
from spectrax.models.kinds.ensemble import EnsembleClassifier, EnsembleModel
from spectrax.models.kinds.estimator import Estimator, kind_for
from spectrax.models.kinds.estimator import EstimatorModel as EstimatorModel  # never saved
from spectrax.models.kinds.gaussian_process import GaussianProcessModel
from spectrax.models.kinds.kernel_ridge import KernelRidgeModel
from spectrax.models.kinds.kmeans import KMeansModel
from spectrax.models.kinds.lda import LDAModel
from spectrax.models.kinds.linear import MLRModel, PCRModel, PLSDAModel, PLSModel
from spectrax.models.kinds.local_pls import LocalPLSModel
from spectrax.models.kinds.mnf import MNFModel
from spectrax.models.kinds.pca import PCAModel
from spectrax.models.kinds.simca import SIMCAModel
from spectrax.models.model import Model as Model
from spectrax.models.parts.whole import Parts, member_records
from spectrax.models.regressor import Regressor
from spectrax.pipeline.pipeline import Pipeline
from spectrax.pipeline.saved_format import Record

# A search tries them in this order.
KINDS: list[type[Model]] = [
    PLSModel,
    PCRModel,
    MLRModel,
    PLSDAModel,
    LDAModel,
    KernelRidgeModel,
    LocalPLSModel,
    GaussianProcessModel,
    SIMCAModel,
    PCAModel,
    MNFModel,
    KMeansModel,
    EnsembleModel,
    EnsembleClassifier,
]


class Predictor(NamedTuple):
    """A kind that predicts, with the settings of its method."""

    kind: type[Regressor | Classifier]
    method: Method

    @classmethod
    def of_estimator(cls, estimator: Any) -> Predictor:
        return cls(kind_for(estimator), Estimator(estimator))

    def with_sizes(self, sizes: dict[str, Any], names: dict[str, str] | None = None) -> Predictor:
        """With any "n_components" and "max_components", which the user knows by these `names`."""
        for size in sizes:
            if size not in self.method.sizes:
                raise ArgumentError(f"{self.kind.kind} takes no {names[size] if names else size}.")
        return self._replace(method=self.method.of(**sizes)) if sizes else self

    def fit(
        self,
        given: tuple[xr.DataArray, Axis],
        y: Any,
        preprocess: Any = None,
        cv: Any = 10,
        groups: Any = None,
        weights: Any = None,
        priors: Any = None,
    ) -> Any:
        """The model of these spectra, cross-validated."""
        self.method.require_folds(cv)
        pipeline = Pipeline(preprocess)
        training = TrainingSet.of(*given, y, self.kind._predicts, groups, [pipeline])
        training = training if weights is None else training.weighted(weights)
        training = training if priors is None else training.with_priors(priors)
        pipeline = training.to_absorbance(pipeline) if self.method.treats_itself else pipeline
        data = TreatedSet(in_folds(training, cv), pipeline)
        parts = parts_of(self.method, data, self.method.calibrate(data), training.target)
        return self.kind(with_doubts_told(parts, training))


def predictors() -> dict[str, Predictor]:
    """The kinds that are fitted to a y, by name and with their default settings."""
    return {
        kind.kind: Predictor(kind, kind._method())
        for kind in KINDS
        if issubclass(kind, Regressor | Classifier) and kind._method is not None
    }


def unsupervised() -> dict[str, Any]:
    """The kinds that need no y. Each has `_fit(spectra, axis, count, preprocess)`."""
    return {kind.kind: kind for kind in KINDS if kind._predicts is None}


def predictor_for(model: Any, spectra: xr.DataArray, dim: Hashable, y: Any) -> Predictor:
    """That of this name or scikit-learn estimator, or without either the usual one for this `y`."""
    if model is None:
        model = (PLSDAModel if holds_classes(spectra, dim, y) else PLSModel).kind
    if hasattr(model, "fit"):
        return Predictor.of_estimator(model)
    return predictors()[choice("model", model, list(predictors()))]


def model_from_record(record: Record) -> Model:
    kind = next((kind for kind in KINDS if kind.kind == record.kind), None)
    if kind is None:
        raise FileError(f"it holds a {record.kind!r}, which this release lacks. Upgrade spectrax")
    members = tuple(map(model_from_record, member_records(record)))
    model = kind(Parts.from_record(record, kind, members))
    model.summary()  # which reads the parameters, so that damage shows now and not at first use
    return model
