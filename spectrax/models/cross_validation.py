"""Cross-validation of any way of predicting, with the pre-treatment refitted in each fold."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spectrax.base.errors import DataError
from spectrax.engine.tiles import kernel_table
from spectrax.models.pitfalls import warn_of_sorted_table, warn_of_split_replicates
from spectrax.models.training import Training
from spectrax.pipeline.pipeline import Pipeline
from spectrax.stats.components import FEW_SPECTRA
from spectrax.stats.folds import Fold, dealt, make_folds

# From training spectra, their y, and test spectra to (test spectra, candidates, columns of y).
# Candidates are the settings to choose from, simplest first, such as 1, 2, … components.
Predict = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Validation:
    """Results for each candidate. `predicted` is (spectra, candidates, columns)."""

    predicted: np.ndarray
    mean_squares: np.ndarray
    accuracy: np.ndarray


class Task(NamedTuple):
    """What all calibrations of one call share. `about` describes y, and `names` its columns."""

    training: Training
    about: dict[str, Any]
    names: list[Any]
    folds: list[Fold]

    def in_folds(self, cv: Any) -> Task:
        training = self.training
        target = training.y.argmax(axis=1) if training.classes else training.y
        folds = make_folds(
            cv, training.rows, training.total, training.groups, target, training.classes
        )
        if folds:
            warn_of_split_replicates(training, folds)
            warn_of_sorted_table(training, folds)
        return self._replace(folds=folds)

    def after(self, pipeline: Pipeline) -> Calibration:
        return Calibration(self.training, pipeline, self.folds)


class Calibration:
    """What a kind of model is fitted to. `x` is the `used` bands of the `treated` spectra."""

    def __init__(self, training: Training, pipeline: Pipeline, folds: list[Fold]) -> None:
        self.training, self.folds, self._recipe = training, folds, pipeline
        self.pipeline, self.treated, self.axis = training.treated(pipeline)
        self._values = np.asarray(self.treated.values, np.float64)
        self.used = np.asarray(np.isfinite(self._values).all(axis=0))
        self.x, self.y = kernel_table(self._values, self.used), training.y
        self.weights = training.weights

    @property
    def learns(self) -> bool:
        """Whether each fold has a table of its own, and not rows of `x`."""
        return self._recipe._learns_in_fit

    def cross_validate(self, predict: Predict) -> Validation | None:
        parts = []
        for train, test in self.folds:
            x_train, x_test = self._tables(train, test)
            parts.append(predict(x_train, self.y[train], x_test))
        return self.pooled(parts)

    def pooled(self, parts: Sequence[np.ndarray]) -> Validation | None:
        """The results of each fold's predictions. A spectrum tested twice gets their mean."""
        if not self.folds:
            return None
        predicted, tested = np.concatenate(parts), np.concatenate([t for _, t in self.folds])
        sums, y = np.zeros((len(self.y), *predicted.shape[1:])), self.y[tested, None]
        np.add.at(sums, tested, predicted)
        with np.errstate(invalid="ignore"):
            means = sums / np.bincount(tested, minlength=len(sums))[:, None, None]
        right = predicted.argmax(axis=2) == y.argmax(axis=2)
        weights = None if self.weights is None else self.weights[tested]
        squares = np.average((predicted - y) ** 2, 0, weights)
        return Validation(means, squares, np.average(right, 0, weights))

    def folds_for_limits(self) -> list[Fold]:
        """Ten interleaved folds, or none where a model fits its own spectra no better than others.

        Blocks would make limits too wide for spectra like these. Groups stay whole, and without
        those so do the spectra that share a y, which may be replicates.
        """
        groups = self.training.groups
        if groups is None or not np.ptp(groups):
            if len(self.y) > FEW_SPECTRA:
                return []
            groups = np.unique(self.y, axis=0, return_inverse=True)[1].ravel()
            groups = groups if groups.max() >= 20 else np.arange(len(self.y))
        return dealt(pd.factorize(groups)[0] % 10)

    def lines(self) -> np.ndarray | None:
        """Each fold's table in terms of `x`, where the recipe allows: see `Treatments.lines`."""
        if not (self.learns and self.folds and self.used.all()):
            return None
        return self.training.treatments.lines(self._recipe, [train for train, _ in self.folds])

    def table_in(self, train: np.ndarray, test: np.ndarray) -> np.ndarray:
        """All spectra in one fold. The pre-treatment learns from `train`, and its y, alone."""
        if not self.learns:
            return self.x
        values = np.asarray(self.training.treated(self._recipe, train)[1].values, np.float64)
        finite = np.isfinite(values)
        if finite.all():
            return np.ascontiguousarray(values)
        used = finite[train].any(axis=0)
        if not (used.any() and finite[np.append(train, test)][:, used].all()):
            raise DataError(
                "Fitted within a fold, the pre-treatment leaves some spectra with missing bands, "
                "so they cannot be cross-validated. Check for flat spectra, or use cv=None."
            )
        return kernel_table(np.where(finite, values, 0), used)

    def _tables(self, train: np.ndarray, test: np.ndarray) -> Fold:
        table = self.table_in(train, test)
        return table[train], table[test]
