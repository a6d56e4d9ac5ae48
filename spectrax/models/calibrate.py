"""Fitting a calibration: cross-validate, choose the number of components, fit to all spectra."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.checks import shown, whole
from spectrax.base.errors import ArgumentError, DataError
from spectrax.engine.tiles import kernel_table
from spectrax.models.folds import Fold
from spectrax.models.new_spectra import axis_key, fit_and_treat, learns
from spectrax.models.scoring import fewest_by_accuracy, fewest_by_error
from spectrax.models.solvers import Factors, solve
from spectrax.models.training import Training
from spectrax.pipeline.pipeline import Pipeline


@dataclass(frozen=True)
class Size:
    """How many components are `wanted` (None to choose), and up to how many are `tried`."""

    wanted: int | None
    tried: int
    noun: str

    @classmethod
    def of(cls, kind: str, count: Any, most: Any, cv: Any) -> Size:
        noun = "terms" if kind == "mlr" else "components"
        most = whole(f"max_{noun}", most, 1)
        if not isinstance(count, str):
            count = whole(f"n_{noun}", count, 1)
            return cls(count, count, noun)
        if count != "auto":
            raise ArgumentError(f"n_{noun} must be a whole number or 'auto', got {shown(count)}.")
        if cv is None:
            raise ArgumentError(
                f"n_{noun}='auto' chooses by cross-validation. With cv=None, give a number."
            )
        return cls(None, most, noun)


@dataclass(frozen=True, eq=False)
class Validation:
    """Results for 1, 2, … components. `predicted` is (spectra, components, responses)."""

    predicted: np.ndarray
    mean_squares: np.ndarray
    accuracy: np.ndarray
    folds: int


@dataclass(frozen=True, eq=False)
class Fit:
    """`x` holds the `used` bands of the `treated` spectra, in float64."""

    training: Training
    pipeline: Pipeline
    treated: xr.DataArray
    axis: Axis
    used: np.ndarray
    x: np.ndarray
    factors: Factors
    count: int
    validation: Validation | None


def calibrate(
    kind: str, training: Training, pipeline: Pipeline, size: Size, folds: list[Fold]
) -> Fit:
    fitted, treated, axis = training.treated(pipeline)
    values = np.asarray(treated.values, np.float64)
    used = np.asarray(np.isfinite(values).all(axis=0))
    x, y = kernel_table(values, used), training.y
    tried = size.tried
    if size.wanted is None:
        tried = max(1, min(tried, len(x) - 2, *(train.size - 1 for train, _ in folds)))
    factors = solve(kind, x, y, tried)
    if factors.count == 0:
        raise DataError(
            f"There is nothing to model: the {len(x)} pre-treated spectra are all the same, or "
            "nothing in them varies with the reference values."
        )
    if size.wanted is not None and size.wanted > factors.count:
        raise DataError(
            f"n_{size.noun}={size.wanted} is too many: these {len(x)} spectra of {x.shape[1]} "
            f"bands support at most {factors.count}. Ask for fewer."
        )
    count, validation = factors.count, None
    if folds:
        tables = (_treat_fold(training, pipeline, values, fold) for fold in folds)
        validation = _cross_validate(kind, y, folds, tables, count)
        if size.wanted is None and kind == "plsda":
            count = fewest_by_accuracy(validation.accuracy, len(x))
        elif size.wanted is None:
            count = fewest_by_error(validation.mean_squares, y.var(axis=0), len(x))
    return Fit(training, fitted, treated, axis, used, x, factors, count, validation)


def _treat_fold(
    training: Training, pipeline: Pipeline, values: np.ndarray, fold: Fold
) -> tuple[np.ndarray, np.ndarray]:
    """A fold's two tables. The pre-treatment learns from the first alone."""
    train, test = fold
    if not learns(pipeline):
        return values[train], values[test]
    fitted, treated, _ = fit_and_treat(pipeline, training.table[train], training.axis)
    tested = fitted.transform(training.table[test], dim=axis_key(training.axis))
    return np.asarray(treated.values, np.float64), np.asarray(tested.values, np.float64)


def _cross_validate(
    kind: str, y: np.ndarray, folds: list[Fold], tables: Iterable[Fold], count: int
) -> Validation:
    """Errors are pooled over all tests. A spectrum tested twice gets its mean prediction."""
    sums, tests = np.zeros((len(y), count, y.shape[1])), np.zeros(len(y))
    squares, right = np.zeros((count, y.shape[1])), np.zeros(count)
    for (train, test), (x_train, x_test) in zip(folds, tables, strict=True):
        used = np.asarray(np.isfinite(x_train).any(axis=0))
        x_train, x_test = kernel_table(x_train, used), kernel_table(x_test, used)
        if not (used.any() and np.isfinite(x_train).all() and np.isfinite(x_test).all()):
            raise DataError(
                "Fitted within a fold, the pre-treatment leaves some spectra with missing bands, "
                "so they cannot be cross-validated. Check for flat spectra, or use cv=None."
            )
        predicted = solve(kind, x_train, y[train], count).nested_predictions(x_test, count)
        np.add.at(sums, test, predicted)
        np.add.at(tests, test, 1)
        squares += ((predicted - y[test, None]) ** 2).sum(axis=0)
        right += (predicted.argmax(axis=2) == y[test, None].argmax(axis=2)).sum(axis=0)
    with np.errstate(invalid="ignore"):
        means = sums / tests[:, None, None]
    return Validation(means, squares / tests.sum(), right / tests.sum(), len(folds))
