"""From what a method made of a training set to the parts of a model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from spectrax.io.paths import source_files
from spectrax.labels.results import Variables, only_variable, per_spectrum_dataset
from spectrax.models.fitting.cross_validation import TreatedSet
from spectrax.models.fitting.method import Method, Outcome
from spectrax.models.parts.inputs import Inputs
from spectrax.models.parts.stored import Layout
from spectrax.models.parts.targets import Classes, Target
from spectrax.models.parts.validation import Validation, with_columns
from spectrax.models.parts.whole import Holder, Parts


def parts_of(method: Method, data: TreatedSet, outcome: Outcome, target: Target) -> Parts:
    inputs = _inputs(data, data.table.weights if method.takes_weights else None)
    components = method.components(data, inputs, outcome)
    return Parts(inputs, outcome.fitted, components, validation_of(method, data, outcome, target))


def parts_of_ensemble(members: Sequence[Holder], data: TreatedSet, outcome: Outcome) -> Parts:
    rows: Variables = {"samples": (data.training.rows, {})}
    spectra, axis = data.treated
    samples = only_variable(per_spectrum_dataset(spectra, axis.dim, rows, "samples"))
    validation = validation_of(Method(), data, outcome, data.training.target)
    validation = replace(validation, samples=samples)
    return Parts(_inputs(data, None), outcome.fitted, None, validation, members=tuple(members))


def validation_of(method: Method, data: TreatedSet, outcome: Outcome, target: Target) -> Validation:
    """The values of the chosen candidate, and the figures of all."""
    y, own, held_out = data.table.y, outcome.own, outcome.held_out
    found: dict[str, Any] = {}
    if isinstance(target, Classes):
        target = replace(target, threshold=outcome.fitted.threshold)
        found["accuracy"] = (target.positions_for(own) == y.argmax(axis=1)[:, None]).mean(axis=0)
        found["accuracy_cv"] = held_out and held_out.accuracy
    else:
        squares = (own - y[:, None]) ** 2
        found["r2"] = 1 - squares.mean(axis=0) / y.var(axis=0)
        if method.counts:
            freedom = len(y) - 1.0 - np.arange(1, own.shape[1] + 1)[:, None]
            found["sec"] = np.sqrt(squares.sum(axis=0) / np.where(freedom > 0, freedom, np.nan))
    if held_out is not None:
        found["cross_validated"] = held_out.predicted[:, outcome.chosen - 1].copy()
        found |= {"folds": len(data.folds), "rmsecv": np.sqrt(held_out.mean_squares)}
    layout = with_columns(Layout(data.treated.axis, data.used, len(y)), target, bool(method.counts))
    fitted = own[:, outcome.chosen - 1].copy()
    return Validation(target, layout, outcome.chosen, y.copy(), fitted, **found)


def _inputs(data: TreatedSet, weights: np.ndarray | None) -> Inputs:
    training, x = data.training, data.table.x
    given, mean = (training.table, training.axis), np.average(x, 0, weights)
    inputs = Inputs.of(given, data.pipeline, data.treated, data.used, mean, len(x))
    return replace(inputs, sources=tuple(source_files(training.given)))
