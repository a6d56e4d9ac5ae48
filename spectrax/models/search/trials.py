"""One kind of model on one recipe: its best setting in the shared folds, and then its model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from spectrax.base.errors import DataError
from spectrax.labels.results import on_bands
from spectrax.models.classifier import Classifier
from spectrax.models.cross_validation import Calibration, Task, Validation
from spectrax.models.kernel_ridge import KernelRidgeModel
from spectrax.models.lda import LDAModel
from spectrax.models.linear.linear_kinds import MLRModel, PCRModel, PLSDAModel, PLSModel
from spectrax.models.linear.linear_model import LinearModel
from spectrax.models.local_pls import LocalPLSModel
from spectrax.models.nonlinear.gaussian_ridge import KernelTable, fit_ridge
from spectrax.models.nonlinear.neighbourhoods import Library, Local
from spectrax.models.predictor import Fit, Predictor
from spectrax.pipeline.pipeline import Pipeline

_MOST_COMPONENTS = 20
# The spectra for each band that a covariance matrix needs, unless it is shrunk.
_PER_BAND = 3
# The published default, and neighbourhoods of half and twice its size.
_NEIGHBOURHOODS = (Local(50, 3, 10), Local(), Local(200, 6, 20))
# The tuned penalty first, and then those that another sample of spectra might have preferred.
_OTHER_ALPHAS = (1, 0.1, 0.3, 3, 10)

Settings = dict[str, Any]
# The settings for the kind's `_fit`, the same in words, how they did, and their `rivals`.
Outcome = tuple[Settings, str, Validation, np.ndarray]


class Trial(NamedTuple):
    """`validation` has one candidate.

    `rivals` is the cross-validated (spectra, settings, columns) of those that it was chosen from.
    """

    kind: type[Predictor]
    recipe: str
    pipeline: Pipeline
    settings: Settings
    described: str
    validation: Validation
    rivals: np.ndarray

    @property
    def predicted(self) -> np.ndarray:
        return self.validation.predicted[:, 0]


class Entrant(NamedTuple):
    """How a kind takes part. `tune` may be given the settings that suited fewer spectra.

    By default it is left out of a search that has fewer spectra than it asks for.
    """

    kind: type[Predictor]
    tune: Callable[[Any, Calibration, Settings | None], Outcome]
    fewest_spectra: int = 0
    fewest_per_band: int = 0


def try_out(
    kind: type[Predictor],
    task: Task,
    recipe: str,
    pipeline: Pipeline,
    start: Settings | None = None,
) -> Trial:
    return Trial(
        kind, recipe, pipeline, *ENTRANTS[kind.kind].tune(kind, task.after(pipeline), start)
    )


def losses(validation: Validation, task: Task) -> list[tuple[float, ...]]:
    """For each candidate, what ranks it: least first. Each response counts by its variance."""
    if task.training.classes:
        return list(zip(-validation.accuracy, validation.mean_squares.sum(axis=1), strict=True))
    variances = task.training.y.var(axis=0)
    relative = validation.mean_squares / np.where(variances > 0, variances, 1)
    return [(loss,) for loss in relative.mean(axis=1)]


def model_of(trial: Trial, task: Task) -> Predictor:
    """Fitted to all spectra, with the trial's cross-validation."""
    kind = trial.kind
    if task.training.classes and not issubclass(kind, Classifier):
        names = list(map(str, task.names))
        responses = [{"name": name, "long_name": f"indicator of {name}"} for name in names]
        task = task._replace(about={"responses": responses, "several": True}, names=names)
    if issubclass(kind, LinearModel):  # quick, and it keeps the errors of every count
        return kind._built(task, task.after(trial.pipeline), trial.settings)
    data = task._replace(folds=[]).after(trial.pipeline)
    parameters, arrays = kind._state(data, trial.settings)
    data.folds = task.folds
    about, results = kind._results(
        data, Fit({}, {}, arrays["fitted"].values[:, None], trial.validation, 1)
    )
    return kind._holding(task, data, parameters | about, arrays | results)


def _linear(kind: type[LinearModel], data: Calibration, start: Settings | None) -> Outcome:
    settings: Settings = {"wanted": None, "most": _MOST_COMPONENTS}
    fit = kind._tried(data, **settings)[1]
    assert fit.validation is not None
    noun = kind._noun[: -1 if fit.chosen == 1 else None]
    chosen = _only(fit.validation, fit.chosen - 1)
    return settings, f"{fit.chosen} {noun}", chosen, fit.validation.predicted


def _ridge(kind: Any, data: Calibration, start: Settings | None) -> Outcome:
    known = start["gamma"] if start else None
    found, alpha = KernelTable(data.x, data.y).tuned(data.training.groups, known)
    gamma = found.gamma
    if data.learns:
        validation = data.cross_validate(
            lambda x, y, new: fit_ridge(x, y, None, gamma, alpha).predict(new)[:, None]
        )
    else:
        factors = (1,) if start else _OTHER_ALPHAS
        each = [found.held_out(alpha * factor, data.folds) for factor in factors]
        validation = data.pooled([np.stack(parts, axis=1) for parts in zip(*each, strict=True)])
    assert validation is not None
    words = f"gamma {gamma:.3g}, alpha {alpha:.3g}"
    return {"gamma": gamma, "alpha": alpha}, words, _only(validation, 0), validation.predicted


def _local(kind: Any, data: Calibration, start: Settings | None) -> Outcome:
    smallest = min(len(train) for train, _ in data.folds)
    options = [local for local in _NEIGHBOURHOODS if 1.5 * local.neighbours <= smallest]
    options = [start["local"]] if start else options or [_NEIGHBOURHOODS[0]]
    if smallest <= options[0].most:
        raise DataError(f"{smallest} training spectra are too few for local models.")
    outcomes = []
    for local in options:
        if data.learns:
            validation = data.cross_validate(
                lambda x, y, new, s=local: Library(x, y, s, len(new)).predict(new)[:, -1:]  # type: ignore[misc]
            )
        else:
            parts = Library(data.x, data.y, local).held_out(data.folds)
            validation = data.pooled([part[:, -1:] for part in parts])
        assert validation is not None
        words = f"{local.neighbours} neighbours, {local.fewest} to {local.most} components"
        outcomes.append(({"local": local}, words, validation))
    task = Task(data.training, {}, [], data.folds)
    best = min(outcomes, key=lambda outcome: losses(outcome[2], task))
    return *best, np.concatenate([outcome[2].predicted for outcome in outcomes], axis=1)


def _discriminant(kind: type[LDAModel], data: Calibration, start: Settings | None) -> Outcome:
    is_tall = len(data.x) >= _PER_BAND * data.x.shape[1]
    settings = kind._checked(None, shrinkage=None if is_tall else "auto")
    fit = kind._fit(data, on_bands(data.x.mean(axis=0), data.axis, data.used), **settings)
    assert fit.validation is not None
    words = f"shrinkage {settings['shrinkage'] or 'none'}"
    return settings, words, fit.validation, fit.validation.predicted


def _only(validation: Validation, position: int) -> Validation:
    one = [position]
    return replace(
        validation,
        predicted=validation.predicted[:, one],
        mean_squares=validation.mean_squares[one],
        accuracy=validation.accuracy[one],
    )


ENTRANTS = {
    entrant.kind.kind: entrant
    for entrant in (
        *(Entrant(kind, _linear) for kind in (PLSModel, PLSDAModel, PCRModel, MLRModel)),
        Entrant(LDAModel, _discriminant, fewest_per_band=_PER_BAND),
        Entrant(KernelRidgeModel, _ridge, 15),
        Entrant(LocalPLSModel, _local, 100),
    )
}
