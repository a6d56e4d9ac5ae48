"""`calibrate`: from its arguments to the model, with the record of its search."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.checks import choice, flag, shown, whole
from spectrax.base.errors import ArgumentError, DataError
from spectrax.base.progress import Progress
from spectrax.engine.threads import one_blas_thread, thread_map
from spectrax.labels.responses import holds_classes
from spectrax.models.classifier import Classifier
from spectrax.models.cross_validation import Task
from spectrax.models.linear.linear_model import LinearModel
from spectrax.models.new_spectra import as_pipeline
from spectrax.models.nonlinear.gaussian_ridge import CENTRES, MOST_EXACT
from spectrax.models.predictor import Predictor
from spectrax.models.search.contest import (
    MOST_SEARCHED,
    Contest,
    chosen_without_each_fold,
    outer_folds,
    within,
)
from spectrax.models.search.default_recipes import default_recipes, is_harmless
from spectrax.models.search.ensemble import EnsembleClassifier, EnsembleModel
from spectrax.models.search.trials import ENTRANTS, Trial, model_of
from spectrax.models.training import Training
from spectrax.models.treatments import named_pipelines
from spectrax.pipeline.pipeline import Pipeline
from spectrax.stats.folds import random_folds

_FEWEST = 10
_FOR_NUMBERS = ("pls", "kernel_ridge", "local_pls")
_FOR_CLASSES = ("plsda", "lda", "kernel_ridge", "local_pls")


def calibrate(
    spectra: xr.DataArray,
    axis: Axis,
    y: Any,
    recipes: Any,
    models: Any,
    *,
    average: Any,
    seed: Any,
    cv: Any,
    groups: Any,
    preprocess: Any,
    nested: Any,
    progress: Any,
) -> Predictor:
    average, seed = whole("average", average, 1), whole("seed", seed)
    nested = flag("nested", nested)
    progress = None if progress is None else flag("progress", progress)
    if cv is None:
        raise ArgumentError("calibrate chooses by cross-validation, so cv cannot be None.")
    asked = None if _is_auto(models) else _kinds(models)
    classes = holds_classes(spectra, axis.dim, y) or any(
        issubclass(kind, Classifier) for kind in asked or ()
    )
    ensemble = EnsembleClassifier if classes else EnsembleModel
    start = as_pipeline(preprocess)
    given = {} if _is_auto(recipes) else _after(start, recipes)
    task = ensemble._task(spectra, axis, y, list(given.values()) or [start], groups)
    count = len(task.training.y)
    if count < _FEWEST:
        raise DataError(
            f"calibrate needs at least {_FEWEST} spectra to choose between models, but there are "
            f"{count}. Use pls or plsda, with few components."
        )
    notes: list[str] = []
    pipelines, standard = (given, []) if given else _defaults(task, start, notes)
    kinds = asked or _default_kinds(task.training, notes)
    if _is_auto(cv):
        training = task.training
        folds = random_folds(training.y, training.groups, training.classes, seed)
        task = task.in_folds(_as_given(folds, task))
    else:
        task = task.in_folds(cv)

    outer = outer_folds(task) if nested else []
    with Progress("Calibrating", progress, 1 + len(outer)) as bar:
        contest = Contest(pipelines, standard, kinds, average, seed, bar)
        model = _winner(contest, task, notes)
        if outer:
            predicted = np.full(task.training.y.shape, np.nan)
            for train, test in outer:
                inner = _winner(contest, within(task, train, seed), [])
                held_out = inner._treat(task.training.table[test], task.training.axis.key, None)
                predicted[test] = inner._predicted(*held_out)
            model._arrays["nested"] = model._arrays["measured"].copy(data=predicted)
    model._fitted_to(spectra)._review()
    return model


def _winner(contest: Contest, task: Task, notes: list[str]) -> Predictor:
    trials, heats, remarks = contest.run(task)
    best, count = trials[: contest.average], len(task.training.y)

    def fitted(trial: Trial) -> Predictor:
        member = model_of(trial, task)
        contest.progress.advance()
        return member

    with one_blas_thread():
        members = thread_map(fitted, best) if count <= MOST_SEARCHED else list(map(fitted, best))
    model = members[0]
    if contest.average > 1 or task.training.classes != isinstance(model, Classifier):
        data = task.after(Pipeline())
        mean = np.mean([trial.validation.predicted for trial in best], axis=0)
        settings = {"members": members, "validation": data.pooled([mean[t] for _, t in task.folds])}
        ensemble = EnsembleClassifier if task.training.classes else EnsembleModel
        model = ensemble._built(task, data, settings)
    if count > MOST_EXACT and any(trial.kind.kind == "kernel_ridge" for trial in trials):
        remarks.append(f"Kernel ridge was approximated around {CENTRES:,} of the spectra.")
    if not task.training.classes:
        held_out = chosen_without_each_fold(trials, task, contest.average)
        model._arrays["held_out"] = model._arrays["measured"].copy(data=held_out)
    model._parameters["search"] = {
        "trials": [_row(trial, task) for trial in (*trials, *heats)],
        "averaged": len(best),
        "notes": [*notes, *remarks],
    }
    return model


def _row(trial: Trial, task: Task) -> dict[str, Any]:
    row = {"recipe": trial.recipe, "model": trial.kind.kind, "settings": trial.described}
    figures: dict[str, Any] = {}
    squares = trial.validation.mean_squares[0]
    if task.training.classes:
        figures["accuracy_cv"] = float(trial.validation.accuracy[0])
    one = task.training.classes or not task.about["several"]
    figures["rmsecv"] = np.sqrt(squares.mean() if one else squares).tolist()
    return row | figures | {"n_samples": len(trial.predicted)}


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def _kinds(models: Any) -> list[type[Predictor]]:
    """A linear kind goes first, since it is the quickest to try every recipe."""
    names = [models] if isinstance(models, str) or not isinstance(models, Iterable) else models
    kinds = [ENTRANTS[choice("Each of models", name, list(ENTRANTS))].kind for name in names]
    if not kinds:
        raise ArgumentError(f"models must name at least one kind, got {shown(models)}.")
    return sorted(dict.fromkeys(kinds), key=lambda kind: not issubclass(kind, LinearModel))


def _default_kinds(training: Training, notes: list[str]) -> list[type[Predictor]]:
    kinds, count = [], min(len(training.y), MOST_SEARCHED)
    for name in _FOR_CLASSES if training.classes else _FOR_NUMBERS:
        entrant = ENTRANTS[name]
        fewest = max(entrant.fewest_spectra, entrant.fewest_per_band * training.axis.size)
        if count >= fewest:
            kinds.append(entrant.kind)
        else:
            notes.append(
                f"{name} was left out, since it suits a search on {fewest:,} spectra or more."
            )
    return kinds


def _after(start: Pipeline, recipes: Any) -> dict[str, Pipeline]:
    """By their names, which are whole recipes unless the user gave others."""
    named = named_pipelines(recipes)
    if isinstance(recipes, Mapping):
        return {name: start.apply(pipeline) for name, pipeline in named.items()}
    return named_pipelines([start.apply(pipeline) for pipeline in named.values()])


def _defaults(
    task: Task, start: Pipeline, notes: list[str]
) -> tuple[dict[str, Pipeline], list[str]]:
    training = task.training
    _, treated, bands = training.treated(start)
    for converts in (True, False):
        recipes, standard = default_recipes(treated, bands, converts)
        named = _after(start, recipes)
        training.expect(list(named.values()))
        if recipes[0] != "absorbance" or is_harmless(next(iter(named.values())), training):
            break
        notes.append("Absorbance was not tried, since it does not suit some of these values.")
    kept = {name: pipeline for name, pipeline in named.items() if is_harmless(pipeline, training)}
    if len(kept) < len(named):
        notes.append(
            f"{len(named) - len(kept)} recipes were left out, such as "
            f"{next(name for name in named if name not in kept)!r}, since they do not suit these "
            "bands or would lose spectra."
        )
    return kept or _after(start, "raw"), [n for n in _after(start, standard) if n in kept]


def _as_given(folds: list[Any], task: Task) -> list[Any]:
    """With positions among all the spectra that the user gave."""
    rows = task.training.rows
    return [(rows[train], rows[test]) for train, test in folds]
