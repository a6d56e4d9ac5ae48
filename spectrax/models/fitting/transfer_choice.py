"""Moving a fitted model of any kind to another instrument, by the method that suits it."""

import warnings
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from spectrax.axis.matching import match_bands
from spectrax.base.errors import BandError, DataError, SpectraxWarning, warn
from spectrax.models.parts.inputs import Treated, relabelled
from spectrax.models.parts.targets import Responses
from spectrax.models.parts.validation import Move
from spectrax.models.parts.whole import Parts
from spectrax.pipeline.pipeline import Pipeline
from spectrax.pipeline.transfer_fitting import (
    SHARE_FOR_SPECTRA,
    candidates,
    cautious_choice,
    fit_transfer,
    left_out,
    moved,
    standard_folds,
)
from spectrax.transforms.instrument_transfer import FEWEST, Standards, Transfer, paired_standards


def transferred(
    parts: Parts,
    new: Any,
    to: Any,
    method: str,
    options: tuple[int | None, int | None],
    by: Hashable | None,
    dim: Hashable | None,
    variable: Hashable | None,
) -> Parts:
    """The parts of a model whose pre-treatment starts with a transfer."""
    bands = parts.inputs.bands
    standards = paired_standards(new, to, by, dim, variable, bands.key)
    steps = candidates(standards, method, *options)
    positions = match_bands(bands, standards.to_axis, "to", "the model's calibration")
    matched = relabelled(standards.to, standards.to_axis, positions, bands)
    table, axis = Treated.by(Pipeline(), matched, bands)
    standards = replace(standards, to=table, to_axis=axis)
    judge = _Judge(parts, standards)
    steps = judge.with_needed_bands(steps)
    differences = judge.left_out(steps)
    step = steps[0]
    if len(differences) > 1 and step in differences:
        step = judge.choose(differences)
    move = Move(step.method, len(standards))
    if judge.by_predictions and step in differences:
        move = move._replace(errors=np.sqrt((differences[step] ** 2).mean(axis=0)).tolist())
    if judge.corrects_predictions(step):
        first = fit_transfer(Transfer("offset"), standards)
        slope, bias = _line(judge.results(moved(first, standards)), judge.wanted)
        move = move._replace(slope=slope.tolist(), bias=bias.tolist())
    else:
        first = fit_transfer(step, standards)
    inputs = parts.inputs.for_instrument(standards.new, standards.new_axis, first)
    return replace(parts, inputs=inputs, moves=(*parts.moves, move))


class _Judge:
    """Measures a transfer by the model's predictions, or else by the spectra as it treats them."""

    def __init__(self, parts: Parts, standards: Standards) -> None:
        self._parts, self._standards = parts, standards
        validation = parts.validation
        self.by_predictions = validation is not None and isinstance(validation.target, Responses)
        self.wanted = self._results(standards.to.values)
        if lost := int((~np.isfinite(self.wanted).all(axis=1)).sum()):
            raise DataError(
                f"The model has no result for {lost} of the {len(standards)} standards in to, "
                "which miss bands that it needs, before or after its pre-treatment. Use others."
            )

    def results(self, spectra: np.ndarray) -> np.ndarray:
        """A trial's oddities are no concern of the user's."""
        with warnings.catch_warnings(action="ignore", category=SpectraxWarning):
            return self._results(spectra)

    def _results(self, spectra: np.ndarray) -> np.ndarray:
        inputs, standards = self._parts.inputs, self._standards
        treated = inputs.treat(standards.to.copy(data=spectra), standards.to_axis.key, None)
        if self.by_predictions:
            return np.asarray(self._parts.predicted(treated))
        return treated.spectra.values[:, inputs.used]

    def corrects_predictions(self, step: Transfer) -> bool:
        return step.method == "slope_bias" and self.by_predictions

    def with_needed_bands(self, steps: list[Transfer]) -> list[Transfer]:
        """Only direct standardisation can make up bands that the new instrument lacks."""
        standards = self._standards
        if steps[0].method == "ds":
            return steps
        lacking = np.isnan(Transfer("offset").learn_from(standards)["offset"].values)
        if not lacking.any():
            return steps
        without = self.results(np.where(lacking, np.nan, standards.to.values))
        if np.abs(without - self.wanted).max() <= 1e-7 * np.abs(self.wanted).max():
            return steps
        absent = standards.to_axis.take(np.flatnonzero(lacking)).describe()
        problem = f"The model needs bands that the new instrument's standards lack ({absent})"
        advice = "calibrate without them, by starting preprocess with crop or drop_bands."
        if len(steps) == 1:
            raise BandError(f"{problem}. Estimate them with method='ds', or {advice}")
        warn(f"{problem}, so 'ds' estimates them from the others. It is safer to {advice}")
        return [step for step in steps if step.method == "ds"]

    def left_out(self, steps: list[Transfer]) -> dict[Transfer, np.ndarray]:
        """How the results for standards that a step was not fitted to differ from the wanted."""
        standards = self._standards
        on_spectra = [step for step in steps if not self.corrects_predictions(step)]
        found = {step: self.results(x) for step, x in left_out(on_spectra, standards)}
        for step in filter(self.corrects_predictions, steps if len(standards) > FEWEST else ()):
            given = self.results(moved(fit_transfer(Transfer("offset"), standards), standards))
            found[step] = np.empty_like(given)
            for kept, out in standard_folds(standards):
                with np.errstate(all="ignore"):
                    slope, bias = _least_squares(given[kept], self.wanted[kept])
                    found[step][out] = slope * given[out] + bias
        usable = [step for step in steps if step in found and np.isfinite(found[step]).all()]
        return {step: found[step] - self.wanted for step in usable}

    def choose(self, differences: dict[Transfer, np.ndarray]) -> Transfer:
        if not self.by_predictions:
            return cautious_choice(differences, SHARE_FOR_SPECTRA)
        spread = self._parts.validated().measured.std(axis=0)
        return cautious_choice({step: rows / spread for step, rows in differences.items()})


def _least_squares(given: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    centred = given - given.mean(axis=0)
    slope = (centred * wanted).sum(axis=0) / (centred**2).sum(axis=0)
    return slope, wanted.mean(axis=0) - slope * given.mean(axis=0)


def _line(given: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slope and bias that turn the `given` predictions into the `wanted`."""
    if not (np.ptp(given, axis=0) > 1e-9 * np.abs(given).max(axis=0)).all():
        raise DataError(
            "The standards all get the same prediction on the new instrument, or none, so there "
            "is no slope to fit. Use more varied standards, or method='offset'."
        )
    return _least_squares(given, wanted)
