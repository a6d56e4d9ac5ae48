"""Cross-validation that refits the pre-treatment in each fold, and warns where it misleads."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spectrax.base.errors import DataError, warn
from spectrax.engine.threads import one_blas_thread
from spectrax.engine.tiles import kernel_table
from spectrax.labels.join import Rows, identifiers_as_text, says_identifier
from spectrax.labels.results import are_objects
from spectrax.models.fitting.training_set import TrainingSet
from spectrax.models.parts.targets import Classes
from spectrax.pipeline.pipeline import Pipeline
from spectrax.stats.agreement import beyond_chance
from spectrax.stats.components import FEW_SPECTRA
from spectrax.stats.folds import Fold, agree_within, interleaved, likely_replicates, make_folds

_FEWEST_SAMPLES = 10
_MOST_COMPARED = 200
_HAALAND_THOMAS_PROBABILITY = 0.75
_FOLDS_FOR_LIMITS, _MOST_LINES = 10, 192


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

    Candidates are the settings to choose from, simplest first, such as 1, 2, … components. A kind
    with one setting may know the (spectra, columns) standard deviations, `spreads`.
    """

    predicted: np.ndarray
    mean_squares: np.ndarray
    accuracy: np.ndarray
    spreads: np.ndarray | None = None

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
        _warn_of_split_replicates(training, folds)
        _warn_of_sorted_table(training, folds)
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

    def only(self, rows: np.ndarray) -> TreatedSet:
        """Some of the spectra, to which the pre-treatment is fitted afresh."""
        return TreatedSet(self.training.only(rows), self._recipe)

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

    def lines(self) -> np.ndarray | None:
        """Each fold's table in terms of `table`, where it can be: see `TreatmentCache.lines`."""
        if not (self.learns and 0 < len(self.folds) <= _MOST_LINES and self.used.all()):
            return None
        return self.training.cache.lines(self._recipe, [train for train, _ in self.folds])

    def tables_for_limits(self) -> Iterator[tuple[Table, list[Fold]]]:
        """Those folds with the table that they see, which a pre-treatment that learns changes."""
        folds = self.folds_for_limits()
        for fold in folds if self.learns else ():
            try:
                yield self.table_in(*fold), [fold]
            except DataError:  # the folds that can be refitted are enough for a limit
                continue
        if folds and not self.learns:
            yield self.table, folds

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


def _warn_of_split_replicates(training: TrainingSet, folds: list[Fold]) -> None:
    """Replicates share their y, and either share an identifier or are each other's neighbours."""
    if training.groups is not None:
        return
    values = np.unique(training.y, axis=0, return_inverse=True)[1].ravel()
    for name, groups in _possible_replicates(training, values):
        each = [np.isin(groups[test], groups[train])[groups[test] >= 0] for train, test in folds]
        if (split := np.concatenate(each)).sum() >= max(0.2 * split.size, 1):
            sign = f"share their {name!r} and their y" if name else "are alike and share their y"
            warn(
                f"Spectra that {sign} lie on both sides of a fold. If they are replicates, the "
                f"cross-validation flatters the model: keep them together with "
                f"{f'groups={name!r}' if name else 'their identifier as groups='}."
            )
            return


def _warn_of_sorted_table(training: TrainingSet, folds: list[Fold]) -> None:
    """A block of a table that is sorted by y holds values that its training spectra lack."""
    tests = [test for _, test in folds]
    if len(training.y) < _FEWEST_SAMPLES or min(map(len, tests)) < 2:
        return
    if not all((np.diff(test) == 1).all() for test in tests):
        return
    if training.of_classes:
        changes = np.diff(training.y.argmax(axis=1)) != 0
        is_sorted = changes.sum() < training.y.shape[1] and any(
            (training.y[test].sum(axis=0) > training.y[train].sum(axis=0)).any()
            for train, test in folds
        )
    else:
        ranks = pd.DataFrame(training.y).rank().to_numpy()
        is_sorted = np.abs(np.corrcoef(np.arange(len(ranks)), ranks.T)[0, 1:]).max() > 0.9
    if is_sorted:
        warn(
            "The spectra are sorted by y and the folds are unshuffled blocks, so each fold has to "
            "extrapolate and the errors look worse than they are. Use cv='venetian', or shuffle "
            "them with scikit-learn's cv=KFold(10, shuffle=True, random_state=0)."
        )


def _possible_replicates(
    training: TrainingSet, values: np.ndarray
) -> Iterator[tuple[str, np.ndarray]]:
    """Groupings within which y, numbered as `values`, is constant, with the coordinate of each.

    Under an identifier it may differ as repeats do. Group -1 is the spectra not looked at.
    """
    table, distinct = training.table, values.max() + 1
    labels = Rows.along("", table, table.dims[0])
    # A class or a dose that is all that y depends on is no sample.
    fewest = _FEWEST_SAMPLES // 2 if distinct > 4 else 2 * distinct + 1
    # Of the labels of a table of pixels, only `object` tells the objects of several scans apart.
    for name, coord in sorted(labels.labels.items(), key=lambda item: item[0] != "object"):
        # Objects in one row of a tray share a position, and often a class or a dose too.
        is_place = coord.dtype.kind == "f" and are_objects(table)
        is_name = not training.of_classes and (says_identifier(name) or labels.is_text(name))
        if name in training.not_samples or is_place or (distinct == len(values) and not is_name):
            continue
        groups = pd.factorize(identifiers_as_text(coord.values))[0]
        if not fewest <= (count := groups.max() + 1) < len(values):
            continue
        is_pure = np.unique(groups * distinct + values).size == count
        renames_y = count == distinct and (training.of_classes or coord.dtype.kind == "f")
        is_near = is_name and count > _FEWEST_SAMPLES and agree_within(groups, training.y)
        if (is_pure and not renames_y) or is_near:
            yield str(name), groups
    if _FEWEST_SAMPLES <= distinct < len(values) and not training.of_classes:
        x = np.nan_to_num(np.asarray(table, np.float64), posinf=0, neginf=0)
        x -= x.mean(axis=0)
        some = np.unique(np.linspace(0, len(x) - 1, _MOST_COMPARED).astype(int))
        with one_blas_thread():  # its other threads would spin, and slow the fits that follow
            distances = np.einsum("ij,ij->i", x, x) - 2 * x[some] @ x.T
        distances[np.arange(some.size), some] = np.inf
        nearest = distances.argmin(axis=1)
        are_twins = values[nearest] == values[some]
        if beyond_chance(are_twins.mean(), values) > 0.5:
            groups = np.full(len(x), -1)
            groups[some] = some
            for row, twin in zip(some[are_twins], nearest[are_twins], strict=True):
                groups[row] = groups[twin] = twin if groups[twin] < 0 else groups[twin]
            yield "", groups
