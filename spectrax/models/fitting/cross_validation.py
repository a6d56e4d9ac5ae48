"""Cross-validation of any way of predicting, with the pre-treatment refitted in each fold."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from spectrax.base.errors import DataError
from spectrax.engine.tiles import kernel_table
from spectrax.models.fitting.fold_warnings import warn_of_sorted_table, warn_of_split_replicates
from spectrax.models.fitting.training_set import TrainingSet
from spectrax.models.parts.targets import Classes
from spectrax.pipeline.pipeline import Pipeline
from spectrax.stats.components import FEW_SPECTRA
from spectrax.stats.folds import Fold, interleaved, likely_replicates, make_folds

_HAALAND_THOMAS_PROBABILITY = 0.75
_FOLDS_FOR_LIMITS = 10


class Table(NamedTuple):
    """What a method is fitted to: complete float64 spectra `x`, and a row of `y` for each.

    Where y holds 0/1 indicators, `classes` says of what.
    """

    x: np.ndarray
    y: np.ndarray
    groups: np.ndarray | None
    weights: np.ndarray | None
    classes: Classes | None

    def at(self, rows: np.ndarray) -> Table:
        groups, weights = (None if a is None else a[rows] for a in (self.groups, self.weights))
        return Table(self.x[rows], self.y[rows], groups, weights, self.classes)


class HeldOut(NamedTuple):
    """How the candidates did in the folds. `predicted` is (spectra, candidates, columns).

    Candidates are the settings to choose from, simplest first, such as 1, 2, … components.
    """

    predicted: np.ndarray
    mean_squares: np.ndarray
    accuracy: np.ndarray

    def only(self, position: int) -> HeldOut:
        one = [position]
        return HeldOut(self.predicted[:, one], self.mean_squares[one], self.accuracy[one])

    def fewest_by_error(self, y: np.ndarray) -> int:
        """The first candidate, from 1, whose error an F-test cannot tell from the lowest."""
        from scipy.special import fdtri

        pooled = (self.mean_squares / y.var(axis=0)).mean(axis=1)
        allowed = pooled.min() * fdtri(len(y), len(y), _HAALAND_THOMAS_PROBABILITY)
        return int(np.argmax(pooled <= max(allowed, 1e-20))) + 1  # less is only rounding

    def fewest_by_accuracy(self, y: np.ndarray) -> int:
        """The first candidate, from 1, within one binomial standard error of the best accuracy."""
        best = self.accuracy.max()
        return int(np.argmax(self.accuracy >= best - np.sqrt(best * (1 - best) / len(y)))) + 1

    def loss(self, training: TrainingSet) -> tuple[float, ...]:
        """What ranks its first candidate: least first. Each response counts by its variance."""
        if training.of_classes:
            return -self.accuracy[0], self.mean_squares[0].sum()
        return ((self.mean_squares[0] / variances_of(training.y)).mean(),)


def variances_of(y: np.ndarray) -> np.ndarray:
    """Of each column, to divide its errors by, so 1 for one that is constant."""
    variances = y.var(axis=0)
    return np.where(variances > 0, variances, 1)


def in_folds(training: TrainingSet, cv: Any) -> TrainingSet:
    """With the folds that `cv` stands for, and a warning where those would mislead."""
    classes = training.of_classes
    target = training.y.argmax(axis=1) if classes else training.y
    folds = make_folds(cv, training.rows, training.total, training.groups, target, classes)
    if folds:
        warn_of_split_replicates(training, folds)
        warn_of_sorted_table(training, folds)
    return replace(training, folds=folds)


class TreatedSet:
    """A training set after one recipe. Its `table` has the `used` bands of the `treated`."""

    def __init__(self, training: TrainingSet, recipe: Pipeline) -> None:
        self.training, self.folds, self._recipe = training, training.folds, recipe
        self.pipeline, self.treated = training.cache.of(recipe)
        values = np.asarray(self.treated.spectra.values, np.float64)
        self.used = np.asarray(np.isfinite(values).all(axis=0))
        classes = training.target if isinstance(training.target, Classes) else None
        x = kernel_table(values, self.used)
        self.table = Table(x, training.y, training.groups, training.weights, classes)

    @property
    def learns(self) -> bool:
        """Whether each fold has spectra of its own, and not rows of `table`."""
        return self._recipe._learns_in_fit

    def cross_validate(self, predict: Callable[[Table, np.ndarray], np.ndarray]) -> HeldOut | None:
        """`predict` gets a fold's training table and test spectra, and gives `HeldOut`'s shape."""
        parts = []
        for train, test in self.folds:
            table = self.table_in(train, test)
            parts.append(predict(table.at(train), table.x[test]))
        return self.pooled(parts)

    def pooled(self, parts: Sequence[np.ndarray]) -> HeldOut | None:
        """The results of each fold's predictions. A spectrum tested twice gets their mean."""
        if not self.folds:
            return None
        predicted, tested = np.concatenate(parts), np.concatenate([t for _, t in self.folds])
        sums, y = np.zeros((len(self.table.y), *predicted.shape[1:])), self.table.y[tested, None]
        np.add.at(sums, tested, predicted)
        with np.errstate(invalid="ignore"):
            means = sums / np.bincount(tested, minlength=len(sums))[:, None, None]
        right = predicted.argmax(axis=2) == y.argmax(axis=2)
        weights = None if self.table.weights is None else self.table.weights[tested]
        squares = np.average((predicted - y) ** 2, 0, weights)
        return HeldOut(means, squares, np.average(right, 0, weights))

    def folds_for_limits(self) -> list[Fold]:
        """Ten interleaved folds, or none where a model fits its own spectra no better than others.

        Blocks would make limits too wide for spectra like these. Groups stay whole, and without
        those so do the spectra that share a y, which may be replicates.
        """
        y, groups = self.table.y, self.table.groups
        if groups is None or not np.ptp(groups):
            if len(y) > FEW_SPECTRA:
                return []
            groups = likely_replicates(y)
        return interleaved(len(y), _FOLDS_FOR_LIMITS, groups)

    def table_in(self, train: np.ndarray, test: np.ndarray) -> Table:
        """All spectra in one fold. The pre-treatment learns from `train`, and its y, alone."""
        if not self.learns:
            return self.table
        values = self.training.cache.of(self._recipe, train)[1].spectra.values
        values = np.asarray(values, np.float64)
        finite = np.isfinite(values)
        if finite.all():
            return self.table._replace(x=np.ascontiguousarray(values))
        used = finite[train].any(axis=0)
        if not (used.any() and finite[np.append(train, test)][:, used].all()):
            raise DataError(
                "Fitted within a fold, the pre-treatment leaves some spectra with missing bands, "
                "so they cannot be cross-validated. Check for flat spectra, or use cv=None."
            )
        return self.table._replace(x=kernel_table(np.where(finite, values, 0), used))
