"""The search itself: which trials are run, on which spectra, and which of them win."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spectrax.base.errors import DataError
from spectrax.base.progress import Progress
from spectrax.engine.threads import one_blas_thread, thread_map
from spectrax.models.cross_validation import Task
from spectrax.models.predictor import Predictor
from spectrax.models.search.trials import Settings, Trial, losses, try_out
from spectrax.pipeline.pipeline import Pipeline
from spectrax.stats.folds import Fold, dealt, random_folds

# A larger table is searched on this many spectra, and only the leaders see all of it.
MOST_SEARCHED = 1000
_FINALISTS = 8

_Entry = tuple[type[Predictor], str, Settings | None]


class Standings(NamedTuple):
    """The `trials` on all spectra, best first; those on fewer; and what the user should know."""

    trials: list[Trial]
    heats: list[Trial]
    notes: list[str]


@dataclass(frozen=True)
class Contest:
    """The first of `kinds` tries all `recipes`, and the others its best and the `standard` ones."""

    recipes: dict[str, Pipeline]
    standard: Sequence[str]
    kinds: Sequence[type[Predictor]]
    average: int
    seed: int
    progress: Progress

    def run(self, task: Task) -> Standings:
        notes: list[str] = []
        total, finalists = (
            len(task.training.y),
            min(_FINALISTS + len(self.standard), len(self.recipes)),
        )
        last = self.average * (1 if total <= MOST_SEARCHED else 2)
        self.progress.next_round(len(self.recipes) + (len(self.kinds) - 1) * finalists + last)
        if total <= MOST_SEARCHED:
            return Standings(self._search(task, notes), [], notes)
        rows = np.random.default_rng(self.seed).choice(total, MOST_SEARCHED, replace=False)
        some = within(task, np.sort(rows), self.seed)
        heats = self._search(some, notes)
        firsts = {trial.kind: place for place, trial in reversed(list(enumerate(heats)))}
        places = {*range(min(self.average, len(heats))), *firsts.values()}
        entries = [(heats[i].kind, heats[i].recipe, heats[i].settings) for i in sorted(places)]
        # One at a time, since each holds tables of all the spectra.
        trials = [trial for entry in entries for trial in self._try(task, [entry], notes)]
        notes.append(
            f"The search used {len(some.training.y):,} of the {total:,} spectra. Its "
            f"{len(entries)} leaders were then cross-validated on all, and fitted to all."
        )
        others = [trial for place, trial in enumerate(heats) if place not in places]
        return Standings(_ranked(trials, task, notes), others, notes)

    def _search(self, task: Task, notes: list[str]) -> list[Trial]:
        first, *others = self.kinds
        trials = self._try(task, [(first, recipe, None) for recipe in self.recipes], notes)
        best = [trial.recipe for trial in _ranked(trials, task, notes)[:_FINALISTS]]
        finalists = dict.fromkeys([*best, *self.standard])
        entries: list[_Entry] = [(kind, recipe, None) for kind in others for recipe in finalists]
        return _ranked(trials + self._try(task, entries, notes), task, notes)

    def _try(self, task: Task, entries: list[_Entry], notes: list[str]) -> list[Trial]:
        def one(entry: _Entry) -> Trial | str:
            kind, recipe, start = entry
            try:
                return try_out(kind, task, recipe, self.recipes[recipe], start)
            except DataError as error:
                return f"{kind.kind} after {recipe!r} was left out. {error}"
            finally:
                self.progress.advance()

        with one_blas_thread():
            results = thread_map(one, entries)
        notes += [result for result in results if isinstance(result, str)]
        return [result for result in results if isinstance(result, Trial)]


def _ranked(trials: list[Trial], task: Task, notes: list[str]) -> list[Trial]:
    if not trials:
        raise DataError(f"No model could be fitted: {notes[0]}")
    return sorted(trials, key=lambda trial: losses(trial.validation, task))


def chosen_without_each_fold(trials: list[Trial], task: Task, average: int) -> np.ndarray:
    """Each fold's predictions by the trials and settings that did best in the other folds.

    The winners' own residuals are too small, since they won by them. These are nearly free of that
    bias, and need no further fit (as in Tibshirani and Tibshirani 2009).
    """
    y = task.training.y
    variances, result = y.var(axis=0), np.full(y.shape, np.nan)
    scale = np.where(variances > 0, variances, 1)
    errors = [np.nansum((trial.rivals - y[:, None]) ** 2 / scale, axis=2) for trial in trials]
    totals = [error.sum(axis=0) for error in errors]
    for _, test in task.folds:
        left = [
            total - error[test].sum(axis=0) for total, error in zip(totals, errors, strict=True)
        ]
        best = np.argsort([loss.min() for loss in left], kind="stable")[:average]
        result[test] = np.mean([trials[i].rivals[test, left[i].argmin()] for i in best], axis=0)
    return result


def within(task: Task, rows: np.ndarray, seed: int) -> Task:
    """The task on some of its spectra, in what is left of its folds if that is enough."""
    training, position = task.training.only(rows), np.full(len(task.training.y), -1)
    position[rows] = np.arange(len(rows))
    pairs = [(position[train], position[test]) for train, test in task.folds]
    folds = [(train[train >= 0], test[test >= 0]) for train, test in pairs]
    folds = [(train, test) for train, test in folds if test.size and train.size > 1]
    if len(folds) <= 2:
        folds = random_folds(training.y, training.groups, training.classes, seed)
    return task._replace(training=training, folds=folds)


def outer_folds(task: Task, count: int = 5) -> list[Fold]:
    """The task's folds, joined into fewer where they simply divide the spectra."""
    total, tests = len(task.training.y), [test for _, test in task.folds]
    divides = np.array_equal(np.sort(np.concatenate(tests)), np.arange(total))
    if not divides or any(len(train) + len(test) < total for train, test in task.folds):
        return task.folds
    fold = np.empty(total, int)
    for number, test in enumerate(tests):
        fold[test] = number % count
    return dealt(fold)
