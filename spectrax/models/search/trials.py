"""The search itself: which trials are run, on which spectra, and which of them win."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spectrax.base.errors import DataError
from spectrax.base.progress import Progress
from spectrax.engine.threads import one_blas_thread, thread_map
from spectrax.models.fitting.cross_validation import TreatedSet, variances_of
from spectrax.models.fitting.method import Tuned
from spectrax.models.fitting.training_set import TrainingSet
from spectrax.models.kinds.table import Predictor
from spectrax.pipeline.pipeline import Pipeline
from spectrax.stats.folds import Fold, dealt, random_folds
from spectrax.stats.subsets import some_of

# A larger table is screened on this many spectra, and only the leaders see all of it.
MOST_SEARCHED = 1000
_FINALISTS = 8


class Trial(NamedTuple):
    """A kind after a recipe, with the settings that did best in the shared folds."""

    predictor: Predictor
    recipe: str
    tuned: Tuned


class Ranking(NamedTuple):
    """The `trials` on all spectra, best first; those `screened` out on fewer; and any remarks."""

    trials: list[Trial]
    screened: list[Trial]
    notes: list[str]


@dataclass(frozen=True)
class Search:
    """The first of `predictors` tries all `recipes`, the others its best and the `standard`."""

    recipes: dict[str, Pipeline]
    standard: Sequence[str]
    predictors: Sequence[Predictor]
    average: int
    seed: int
    progress: Progress

    def run(self, training: TrainingSet) -> Ranking:
        notes: list[str] = []
        total = len(training.y)
        finalists = min(_FINALISTS + len(self.standard), len(self.recipes))
        last = self.average * (1 if total <= MOST_SEARCHED else 2)
        self.progress.next_round(len(self.recipes) + (len(self.predictors) - 1) * finalists + last)
        if total <= MOST_SEARCHED:
            return Ranking(self._search(training, notes), [], notes)
        some = within(training, some_of(total, MOST_SEARCHED, self.seed), self.seed)
        screened = self._search(some, notes)
        kinds = [id(trial.predictor) for trial in screened]
        leaders = sorted({*range(min(self.average, len(screened))), *map(kinds.index, kinds)})
        trials = []
        for predictor, recipe, tuned in (screened[place] for place in leaders):
            # One at a time, since each holds tables of all the spectra.
            entry = predictor._replace(method=tuned.method), recipe
            trials += self._try(training, [entry], notes, is_screened=True)
        notes.append(
            f"The search used {len(some.y):,} of the {total:,} spectra. Its "
            f"{len(leaders)} leaders were then cross-validated on all, and fitted to all."
        )
        others = [trial for place, trial in enumerate(screened) if place not in leaders]
        return Ranking(_ranked(trials, training, notes), others, notes)

    def _search(self, training: TrainingSet, notes: list[str]) -> list[Trial]:
        """Both rounds on these spectra, best first."""
        first, *others = self.predictors
        trials = self._try(training, [(first, recipe) for recipe in self.recipes], notes)
        best = [trial.recipe for trial in _ranked(trials, training, notes)[:_FINALISTS]]
        finalists = dict.fromkeys([*best, *self.standard])
        entries = [(predictor, recipe) for predictor in others for recipe in finalists]
        return _ranked(trials + self._try(training, entries, notes), training, notes)

    def _try(
        self,
        training: TrainingSet,
        entries: list[tuple[Predictor, str]],
        notes: list[str],
        is_screened: bool = False,
    ) -> list[Trial]:
        """A trial of each kind after its recipe, or a note of why the spectra allow none."""

        def one(entry: tuple[Predictor, str]) -> Trial | str:
            predictor, recipe = entry
            try:
                data = TreatedSet(training, self.recipes[recipe])
                return Trial(predictor, recipe, predictor.method.tune(data, is_screened))
            except DataError as error:
                return f"{predictor.kind.kind} after {recipe!r} was left out. {error}"
            finally:
                self.progress.advance()

        with one_blas_thread():
            results = thread_map(one, entries)
        notes += [result for result in results if isinstance(result, str)]
        return [result for result in results if isinstance(result, Trial)]


def _ranked(trials: list[Trial], training: TrainingSet, notes: list[str]) -> list[Trial]:
    if not trials:
        raise DataError(f"No model could be fitted: {notes[0]}")
    return sorted(trials, key=lambda trial: trial.tuned.held_out.loss(training))


def chosen_without_each_fold(
    trials: list[Trial], training: TrainingSet, average: int
) -> np.ndarray:
    """Each fold's predictions by the trials and settings that did best in the other folds.

    The winners' own residuals are too small, since they won by them. These are nearly free of that
    bias, and need no further fit (as in Tibshirani and Tibshirani 2009).
    """
    y, each = training.y, [trial.tuned.alternatives for trial in trials]
    scale, result = variances_of(y), np.full(y.shape, np.nan)
    errors = [np.nansum((predicted - y[:, None]) ** 2 / scale, axis=2) for predicted in each]
    totals = [error.sum(axis=0) for error in errors]
    for _, test in training.folds:
        left = [
            total - error[test].sum(axis=0) for total, error in zip(totals, errors, strict=True)
        ]
        best = np.argsort([loss.min() for loss in left], kind="stable")[:average]
        result[test] = np.mean([each[i][test, left[i].argmin()] for i in best], axis=0)
    return result


def default_folds(training: TrainingSet, seed: int) -> list[Fold]:
    return random_folds(training.y, training.groups, training.of_classes, seed)


def within(training: TrainingSet, rows: np.ndarray, seed: int) -> TrainingSet:
    """Some of the spectra, in what is left of their folds if that is enough."""
    some, position = training.only(rows), np.full(len(training.y), -1)
    position[rows] = np.arange(len(rows))
    pairs = [(position[train], position[test]) for train, test in training.folds]
    folds = [(train[train >= 0], test[test >= 0]) for train, test in pairs]
    folds = [(train, test) for train, test in folds if test.size and train.size > 1]
    return replace(some, folds=folds if len(folds) > 2 else default_folds(some, seed))


def outer_folds(training: TrainingSet, count: int = 5) -> list[Fold]:
    """Its folds, joined into fewer where they simply divide the spectra."""
    total, tests = len(training.y), [test for _, test in training.folds]
    divides = np.array_equal(np.sort(np.concatenate(tests)), np.arange(total))
    if not divides or any(len(train) + len(test) < total for train, test in training.folds):
        return training.folds
    fold = np.empty(total, int)
    for number, test in enumerate(tests):
        fold[test] = number % count
    return dealt(fold)
