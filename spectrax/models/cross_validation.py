"""Cross-validation of any way of predicting, with the pre-treatment refitted in each fold."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spectrax.base.errors import DataError
from spectrax.engine.tiles import kernel_table
from spectrax.models.folds import Fold
from spectrax.models.new_spectra import fit_and_treat
from spectrax.models.training import Training
from spectrax.pipeline.pipeline import Pipeline
from spectrax.stats.components import FEW_SPECTRA

# From training spectra, their y, and test spectra to (test spectra, candidates, columns of y).
# Candidates are the settings to choose from, simplest first, such as 1, 2, … components.
Predict = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Validation:
    """Results for each candidate. `predicted` is (spectra, candidates, columns)."""

    predicted: np.ndarray
    mean_squares: np.ndarray
    accuracy: np.ndarray


class Calibration:
    """What a kind of model is fitted to. `x` is the `used` bands of the `treated` spectra."""

    def __init__(self, training: Training, pipeline: Pipeline, folds: list[Fold]) -> None:
        self.training, self.folds, self._recipe = training, folds, pipeline
        self.pipeline, self.treated, self.axis = training.treated(pipeline)
        self._values = np.asarray(self.treated.values, np.float64)
        self.used = np.asarray(np.isfinite(self._values).all(axis=0))
        self.x, self.y = kernel_table(self._values, self.used), training.y

    def cross_validate(self, predict: Predict) -> Validation | None:
        """Errors are pooled over all tests. A spectrum tested twice gets its mean prediction."""
        if not self.folds:
            return None
        parts = []
        for train, test in self.folds:
            x_train, x_test = self._tables(train, test)
            parts.append(predict(x_train, self.y[train], x_test))
        predicted, tested = np.concatenate(parts), np.concatenate([t for _, t in self.folds])
        sums, y = np.zeros((len(self.y), *predicted.shape[1:])), self.y[tested, None]
        np.add.at(sums, tested, predicted)
        with np.errstate(invalid="ignore"):
            means = sums / np.bincount(tested, minlength=len(sums))[:, None, None]
        right = predicted.argmax(axis=2) == y.argmax(axis=2)
        return Validation(means, ((predicted - y) ** 2).mean(axis=0), right.mean(axis=0))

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
        fold = pd.factorize(groups)[0] % 10
        return [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in np.unique(fold)]

    def _tables(self, train: np.ndarray, test: np.ndarray) -> Fold:
        """A fold's two tables. The pre-treatment learns from the first, and from its y, alone."""
        if not self._recipe._learns_in_fit:
            return self.x[train], self.x[test]
        table, axis = self.training.table, self.training.axis
        fitted, treated, _ = fit_and_treat(self._recipe, table[train], axis, self.y[train])
        both = [
            np.asarray(t, np.float64)
            for t in (treated, fitted.transform(table[test], dim=axis.key))
        ]
        used = np.asarray(np.isfinite(both[0]).any(axis=0))
        x_train, x_test = (kernel_table(values, used) for values in both)
        if not (used.any() and np.isfinite(x_train).all() and np.isfinite(x_test).all()):
            raise DataError(
                "Fitted within a fold, the pre-treatment leaves some spectra with missing bands, "
                "so they cannot be cross-validated. Check for flat spectra, or use cv=None."
            )
        return x_train, x_test
