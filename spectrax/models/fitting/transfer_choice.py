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
    keeping_residuals,
    left_out,
    moved,
    standard_folds,
)
from spectrax.transforms.instrument_transfer import FEWEST, Standards, Transfer, paired_standards

# An error of this share of the spread of y leaves an R² of a half at best.
_USELESS = 0.7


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
    step = judge.choose(steps, differences)
    move = Move(step.method, len(standards))
    if judge.by_predictions and np.isfinite(differences.get(step, np.nan)).all():
        move = move._replace(errors=np.sqrt((differences[step] ** 2).mean(axis=0)).tolist())
    if judge.corrects_predictions(step):
        first = fit_transfer(Transfer("offset"), standards)
        slope, bias = _line(judge.results(moved(first, standards)), judge.wanted)
        move = move._replace(slope=slope.tolist(), bias=bias.tolist())
    else:
        first = fit_transfer(step, standards)
    if (
        step.method == "ds"
        and (parts.components or parts.members)
        and keeping_residuals(first) is None
    ):
        warn(
            "Direct standardisation drops all that the standards do not span, and without band "
            "centres in common that part cannot be checked. So foreign spectra may not be flagged "
            "as outliers. Give both instruments' bands their centres."
        )
    given = Treated(standards.new, standards.new_axis)
    inputs = parts.inputs.for_instrument(given, first, parts.quantity)
    return replace(parts, inputs=inputs, moves=(*parts.moves, move))


class _Judge:
    """Measures a transfer by the model's predictions, or else by the spectra as it treats them."""

    def __init__(self, parts: Parts, standards: Standards) -> None:
        self._parts, self._standards = parts, standards
        validation = parts.validation
        self.by_predictions = validation is not None and isinstance(validation.target, Responses)
        self._sizes: list[float] | None = None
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
        parts, standards = self._parts, self._standards
        treated = parts.treat(standards.to.copy(data=spectra), standards.to_axis.key, None)
        if self.by_predictions:
            return np.asarray(parts.predicted(treated))
        each = list(parts.for_members(treated)) or [(parts, treated)]
        tables = [own.data[:, member.inputs.used] for member, own in each]
        if self._sizes is None:  # so that a derivative counts as much as the spectra themselves
            self._sizes = [float(np.linalg.norm(t - t.mean(axis=0))) or 1.0 for t in tables]
        return np.hstack([table / size for table, size in zip(tables, self._sizes, strict=True)])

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
        return {step: found[step] - self.wanted for step in steps if step in found}

    def choose(self, steps: list[Transfer], differences: dict[Transfer, np.ndarray]) -> Transfer:
        """The first of `steps`, unless another is clearly better or it fails its own test."""
        spread: Any = self._parts.validated().measured.std(axis=0) if self.by_predictions else 1
        passed = {step: d / spread for step, d in differences.items() if np.isfinite(d).all()}
        step = steps[0]
        if step in passed:
            step = cautious_choice(passed, 1 if self.by_predictions else SHARE_FOR_SPECTRA)
        elif step in differences and passed:
            step = min(passed, key=lambda one: np.linalg.norm(passed[one]))
        elif step in differences:
            warn(
                f"After a transfer by {step.method}, the model has no result for some standards "
                "that were left out of it, so other spectra will fare no better. Check the "
                "standards, or convert both sides to absorbance first."
            )
        if len(steps) == 1 or not self.by_predictions or step not in passed:
            return step
        # To give every standard their mean would be as good, and the error is no small one.
        errors = np.sqrt((passed[step] ** 2).mean(axis=0))
        if (errors > np.maximum(self.wanted.std(axis=0) / spread, _USELESS)).any():
            warn(
                f"The best transfer, by {step.method}, moves the predictions of standards that "
                f"were left out by {errors.max():.2g} times the spread of the calibration's y. "
                "Check that the standards are paired rightly, or measure more of them."
            )
        return step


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
