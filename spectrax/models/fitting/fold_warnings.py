"""Warnings of the common ways in which a cross-validation misleads."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from spectrax.base.errors import warn
from spectrax.models.fitting.training_set import TrainingSet
from spectrax.stats.folds import Fold

_FEWEST_SAMPLES = 10
_MOST_COMPARED = 200


def warn_of_split_replicates(training: TrainingSet, folds: list[Fold]) -> None:
    """Replicates share their y, and either share an identifier or are each other's neighbours."""
    if training.groups is not None:
        return
    values = np.unique(training.y, axis=0, return_inverse=True)[1].ravel()
    for name, groups in _possible_replicates(training, values):
        split = sum(np.isin(groups[test], groups[train]).sum() for train, test in folds)
        if split >= 0.2 * sum(test.size for _, test in folds):
            sign = f"share their {name!r} and their y" if name else "are alike and share their y"
            warn(
                f"Spectra that {sign} lie on both sides of a fold. If they are replicates, the "
                f"cross-validation flatters the model: keep them together with groups="
                f"{repr(name) if name else 'and their identifier'}."
            )
            return


def warn_of_sorted_table(training: TrainingSet, folds: list[Fold]) -> None:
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
    """Groupings within which y, numbered as `values`, is constant, with the coordinate of each."""
    table, distinct = training.table, values.max() + 1
    if distinct == len(values):
        return
    # A class or a dose that is all that y depends on is no sample.
    fewest = _FEWEST_SAMPLES // 2 if distinct > 4 else 2 * distinct + 1
    for name, coord in table.coords.items():
        if coord.dims == table.dims[:1] and name not in training.not_samples:
            groups = pd.factorize(coord.values.astype(str))[0]
            count = groups.max() + 1
            is_pure = np.unique(groups * distinct + values).size == count
            renames_y = count == distinct and (training.of_classes or coord.dtype.kind == "f")
            if is_pure and fewest <= count < len(values) and not renames_y:
                yield str(name), groups
    if distinct >= _FEWEST_SAMPLES and not training.of_classes:
        x = np.nan_to_num(np.asarray(table, np.float64), posinf=0, neginf=0)
        x -= x.mean(axis=0)
        some = np.unique(np.linspace(0, len(x) - 1, _MOST_COMPARED).astype(int))
        distances = np.einsum("ij,ij->i", x, x) - 2 * x[some] @ x.T
        distances[np.arange(some.size), some] = np.inf
        if (values[distances.argmin(axis=1)] == values[some]).mean() > 0.5:
            yield "", values
