"""The kinds of model, for saved files, `compare` and the command line."""

from collections.abc import Hashable
from typing import Any

import xarray as xr

from spectrax.base.checks import choice
from spectrax.base.errors import FileError
from spectrax.labels.responses import holds_classes
from spectrax.models.estimator import EstimatorModel as EstimatorModel  # public, but never saved
from spectrax.models.kernel_ridge import KernelRidgeModel
from spectrax.models.kmeans import KMeansModel
from spectrax.models.lda import LDAModel
from spectrax.models.linear.linear_kinds import MLRModel, PCRModel, PLSDAModel, PLSModel
from spectrax.models.local_pls import LocalPLSModel
from spectrax.models.mnf import MNFModel
from spectrax.models.model import Model
from spectrax.models.pca import PCAModel
from spectrax.models.predictor import Predictor
from spectrax.models.search.ensemble import EnsembleClassifier, EnsembleModel
from spectrax.models.simca import SIMCAModel
from spectrax.pipeline.saved_format import Record

_CLASSES: tuple[type[Model], ...] = (PLSModel, PCRModel, MLRModel, PLSDAModel, PCAModel)
_CLASSES += (LocalPLSModel, KernelRidgeModel, LDAModel, SIMCAModel)
KINDS = {kind.kind: kind for kind in _CLASSES}
# These are saved too, but `compare` and `spectrax calibrate --model` do not fit them.
_OTHERS: tuple[type[Model], ...] = (EnsembleModel, EnsembleClassifier, MNFModel, KMeansModel)


def predictor_for(name: Any, spectra: xr.DataArray, dim: Hashable, y: Any) -> type[Predictor]:
    """The kind of this name, or without one the usual kind for this `y`."""
    if name is None:
        return PLSDAModel if holds_classes(spectra, dim, y) else PLSModel
    predictors = {key: kind for key, kind in KINDS.items() if issubclass(kind, Predictor)}
    return predictors[choice("model", name, list(predictors))]


def model_from_record(record: Record) -> Model:
    kinds = KINDS | {kind.kind: kind for kind in _OTHERS}
    if record.kind not in kinds:
        raise FileError(f"it holds a {record.kind!r}, which this release lacks. Upgrade spectrax")
    return kinds[record.kind]._from_record(record)
