"""The folds of every cross-validation: those that a user asks for, and those that we deal."""

import numbers
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from spectrax.base.checks import shown, whole
from spectrax.base.errors import ArgumentError, DataError

Fold = tuple[np.ndarray, np.ndarray]

# How many folds the spectra or groups are dealt into, in turn. None gives each its own.
_NAMED = {"loo": None, "venetian": 10}
# With no more distinct values than this, y is more likely to be classes or levels than samples.
_MOST_LEVELS = 20
# A reference method that is worth calibrating to repeats itself within this share of y's variance.
_REPEATABILITY = 0.05


def make_folds(
    cv: Any,
    rows: np.ndarray,
    total: int,
    groups: np.ndarray | None,
    target: np.ndarray,
    classes: bool,
) -> list[Fold]:
    """Training and test positions among the calibration spectra.

    Those are `rows` of the `total` spectra given. `target` is their class positions or responses.
    """
    if cv is None:
        return []
    if isinstance(cv, str) and cv in _NAMED:
        require_groups(_units(len(rows), groups))
        folds = interleaved(len(rows), _NAMED[cv] or len(rows), groups)
    else:
        folds = _given(cv, rows, total, groups, target, classes)
    folds = [(train, test) for train, test in folds if test.size]
    if not folds:
        raise ArgumentError("cv gives no fold that tests a calibration spectrum.")
    for train, test in folds:
        _check_fold(train, test, groups)
    return folds


def interleaved(
    size: int, count: int, groups: np.ndarray | None = None, *, along: np.ndarray | None = None
) -> list[Fold]:
    """At most `count` folds, to which `size` spectra, or their whole `groups`, go in turn.

    They take turns in the order of the table, or in that of the values `along`.
    """
    order = np.arange(size) if along is None else along.argsort()
    turns = np.empty(size, int)
    turns[order] = _units(size, None if groups is None else groups[order])
    return dealt(turns % count)


def likely_replicates(y: np.ndarray) -> np.ndarray | None:
    """Groups of the spectra that share a row of `y`, or None if those would be whole classes."""
    groups = np.unique(y, axis=0, return_inverse=True)[1].ravel()
    return groups if groups.max() >= _MOST_LEVELS else None


def agree_within(groups: np.ndarray, y: np.ndarray) -> bool:
    """Whether each column of y varies within the groups no more than a laboratory's repeats do."""
    frame = pd.DataFrame(y)
    squares = ((frame - frame.groupby(groups).transform("mean")) ** 2).sum()
    return bool((squares < _REPEATABILITY * frame.var() * (len(y) - np.unique(groups).size)).all())


def random_folds(
    y: np.ndarray, groups: np.ndarray | None, classes: bool, seed: int, count: int = 10
) -> list[Fold]:
    """Each fold spans the range of y, or the classes, whatever the order of the table.

    `y` is (spectra, responses), of which the first decides, or has a 0/1 column for each class.
    """
    rng, units = np.random.default_rng(seed), _units(len(y), groups)
    require_groups(units)
    target = y.argmax(axis=1) if classes else y[:, 0]
    levels = np.bincount(units, target) / np.bincount(units)
    order = np.lexsort((rng.random(levels.size), levels))
    turns = np.tile(np.arange(count), (-(-levels.size // count), 1))
    fold = np.empty(levels.size, int)
    # Classes are dealt in turn, so that no fold takes all of a small one.
    fold[order] = (turns if classes else rng.permuted(turns, axis=1)).ravel()[: fold.size]
    return dealt(fold[units])


def dealt(fold: np.ndarray) -> list[Fold]:
    """From the number of each spectrum's fold."""
    return [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in np.unique(fold)]


def require_groups(groups: np.ndarray) -> None:
    if not np.ptp(groups):
        raise DataError("Cross-validation needs at least 2 groups, but groups holds 1.")


def _units(size: int, groups: np.ndarray | None) -> np.ndarray:
    """A number for each thing that is left out as one, in the order of first appearance."""
    return np.arange(size) if groups is None else pd.factorize(groups)[0]


def _given(
    cv: Any,
    rows: np.ndarray,
    total: int,
    groups: np.ndarray | None,
    target: np.ndarray,
    classes: bool,
) -> list[Fold]:
    """The folds of a count, a splitter or pairs of positions."""
    from sklearn.model_selection import PredefinedSplit

    if isinstance(cv, numbers.Integral):
        cv = _splitter(whole("cv", cv, 2), len(rows), groups, target if classes else None)
    if isinstance(cv, PredefinedSplit):
        if len(cv.test_fold) != total:
            raise ArgumentError(f"cv has folds for {len(cv.test_fold)} spectra, not for {total}.")
        return _among(rows, total, cv.split())
    if hasattr(cv, "get_n_splits") and not isinstance(cv, type):
        return _split(cv, target, groups)
    if isinstance(cv, Iterable) and not isinstance(cv, str):
        return _among(rows, total, cv)
    raise ArgumentError(
        "cv must be a number of folds, 'loo', 'venetian', a scikit-learn splitter such as "
        f"ShuffleSplit(), (train, test) pairs of positions, or None; got {shown(cv)}."
    )


def _splitter(count: int, size: int, groups: np.ndarray | None, classes: np.ndarray | None) -> Any:
    """What scikit-learn means by a count, with no more folds than there are things to leave out."""
    from sklearn import model_selection

    if groups is not None:
        require_groups(groups)
        size = np.unique(groups).size
    if classes is not None and count < size:
        count = max(2, min(count, np.bincount(classes).max()))
        if groups is None:
            return model_selection.StratifiedKFold(count)
        return model_selection.StratifiedGroupKFold(count)
    splitter = model_selection.KFold if groups is None else model_selection.GroupKFold
    return splitter(min(count, size))


def _split(splitter: Any, target: np.ndarray, groups: np.ndarray | None) -> list[Fold]:
    """The folds of a scikit-learn splitter."""
    with warnings.catch_warnings():
        # A rare class is simply absent from some folds; groups are checked afterwards.
        warnings.filterwarnings("ignore", "The least populated class|The groups parameter")
        try:
            return list(splitter.split(np.empty((len(target), 1)), target, groups))
        except ValueError as error:
            raise ArgumentError(
                f"cv={type(splitter).__name__} cannot split these {len(target)} spectra: {error}"
            ) from error


def _among(rows: np.ndarray, total: int, pairs: Iterable[Any]) -> list[Fold]:
    """Users count all their spectra, including those that are left out for lack of a value."""
    position = np.full(total, -1)
    position[rows] = np.arange(len(rows))
    try:
        folds = [(position[np.asarray(a)], position[np.asarray(b)]) for a, b in pairs]
    except (IndexError, TypeError, ValueError) as error:
        raise ArgumentError(
            f"cv must hold (train, test) pairs of positions among the {total} spectra. "
            "To give each spectrum's fold, use groups= or scikit-learn's PredefinedSplit."
        ) from error
    return [(train[train >= 0], test[test >= 0]) for train, test in folds]


def _check_fold(train: np.ndarray, test: np.ndarray, groups: np.ndarray | None) -> None:
    if train.size < 2:
        raise DataError(
            f"A fold leaves {train.size} spectra to train on. Use more folds, or cv=None."
        )
    if np.isin(test, train).any():
        raise ArgumentError("cv tests spectra that it also trains on, which would flatter a model.")
    if groups is not None and np.isin(groups[test], groups[train]).any():
        raise ArgumentError(
            "cv puts members of one group on both sides of a fold, which would flatter a model. "
            "Give a number of folds, or a splitter that keeps groups whole, such as GroupKFold."
        )
