"""From a user's arguments to a fitted PLS, PCR, MLR or PLS-DA model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.errors import DataError
from spectrax.labels.per_spectrum import categories, per_spectrum
from spectrax.labels.responses import RESPONSE, as_columns, responses
from spectrax.models.calibrate import Fit, Size, calibrate
from spectrax.models.folds import make_folds
from spectrax.models.parts import by_component
from spectrax.models.plsda import LABEL, PLSDAModel, as_classes, class_flags
from spectrax.models.predictor import Predictor, predictor_parts
from spectrax.models.regression import MLRModel, PCRModel, PLSModel
from spectrax.models.results import units_of
from spectrax.models.training import Training
from spectrax.pipeline.pipeline import Pipeline

_REGRESSIONS = {model.kind: model for model in (PLSModel, PCRModel, MLRModel)}


@dataclass(frozen=True)
class Request:
    """What to fit, as the user put it."""

    kind: str
    y: Any
    count: Any
    most: Any
    cv: Any
    groups: Any


def fit_models(
    spectra: xr.DataArray, axis: Axis, request: Request, pipelines: list[Pipeline]
) -> list[Any]:
    """A model for each pre-treatment, all on the same spectra and the same folds."""
    size = Size.of(request.kind, request.count, request.most, request.cv)
    if spectra.ndim < 2:
        raise DataError("This is a single spectrum. A calibration needs a table or a cube.")
    discriminant = request.kind == "plsda"
    prepare = _with_classes if discriminant else _with_responses
    training, about = prepare(spectra, axis, request, pipelines)
    target = training.y.argmax(axis=1) if discriminant else training.y
    folds = make_folds(
        request.cv, training.rows, training.total, training.groups, target, discriminant
    )
    fits = (calibrate(request.kind, training, pipeline, size, folds) for pipeline in pipelines)
    return [_model(request.kind, fit, about)._fitted_to(spectra) for fit in fits]


def _with_responses(
    spectra: xr.DataArray, axis: Axis, request: Request, pipelines: list[Pipeline]
) -> tuple[Training, dict[str, Any]]:
    found, several = responses(spectra, axis.dim, request.y)
    training = Training.of(spectra, axis, as_columns(found), request.groups)
    training = training.complete_after(pipelines)
    for values, column in zip(found, training.y.T, strict=True):
        if not np.ptp(column):
            raise DataError(
                f"{values.name!r} is {column[0]:g} for all {column.size} calibration spectra, so "
                "there is nothing to predict."
            )
    described = [
        {"name": v.name, "long_name": str(v.attrs.get("long_name", v.name)), **units_of(v.attrs)}
        for v in found
    ]
    return training, {"responses": described, "several": several}


def _with_classes(
    spectra: xr.DataArray, axis: Axis, request: Request, pipelines: list[Pipeline]
) -> tuple[Training, dict[str, Any]]:
    labels = per_spectrum(spectra, axis.dim, request.y, "labels")
    positions, classes = categories(labels, "labels")
    classes = as_classes(classes)
    column = np.where(positions < 0, np.nan, positions)[:, None]
    training = Training.of(spectra, axis, column, request.groups).complete_after(pipelines)
    present, positions = np.unique(training.y[:, 0].astype(int), return_inverse=True)
    classes = classes[present]
    if len(classes) < 2 or len(classes) > 0.8 * len(positions):
        raise DataError(
            f"The labels put {len(positions)} spectra in {len(classes)} classes. PLS-DA needs at "
            "least 2 classes, with several spectra each; use pls to predict a number."
        )
    about = {"name": "class" if labels.name is None else str(labels.name)}
    about |= {"classes": classes.tolist(), **class_flags(classes, labels)}
    return replace(training, y=np.eye(len(classes))[positions]), about


def _model(kind: str, fit: Fit, about: dict[str, Any]) -> Predictor:
    y, factors = fit.training.y, fit.factors
    nested = factors.nested_predictions(fit.x, factors.count)
    if kind == "plsda":
        parameters, arrays = predictor_parts(fit, xr.Variable((LABEL,), about["classes"]))
        arrays["accuracy"] = by_component((nested.argmax(2) == y.argmax(1)[:, None]).mean(axis=0))
        if fit.validation is not None:
            arrays["accuracy_cv"] = by_component(fit.validation.accuracy)
        return PLSDAModel(fit.pipeline, parameters | about, arrays)
    names = xr.Variable((RESPONSE,), [one["name"] for one in about["responses"]])
    parameters, arrays = predictor_parts(fit, names)
    errors = ((nested - y[:, None]) ** 2).sum(axis=0)
    freedom = len(y) - 1.0 - np.arange(1, factors.count + 1)[:, None]
    figures = {
        "r2": 1 - errors / (len(y) * y.var(axis=0)),
        "sec": np.sqrt(errors / np.where(freedom > 0, freedom, np.nan)),
    }
    for name, values in figures.items():
        arrays[name] = by_component(values, RESPONSE).assign_coords({RESPONSE: names})
    if kind == "mlr":
        chosen = factors.weights[: fit.count].argmax(axis=1)
        parameters["bands"] = np.flatnonzero(fit.used)[chosen].tolist()
    return _REGRESSIONS[kind](fit.pipeline, parameters | about, arrays)
