"""Fitting a transfer to standards, and choosing its method by leaving some of them out."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import cast

import numpy as np

from spectrax.base.checks import choice
from spectrax.base.errors import ArgumentError, DataError
from spectrax.engine.tiles import run_stages
from spectrax.io.paths import source_files
from spectrax.pipeline.pipeline import Pipeline
from spectrax.pipeline.planning import BoundStep, orientation_of, plan_steps
from spectrax.stats.folds import Fold, interleaved
from spectrax.transforms.instrument_transfer import FEWEST, METHODS, Standards, Transfer

# The chance that "auto" leaves the offset although no other method is better.
_RISK = 0.05
_MOST_FOLDS = 20
# The error of spectra is mostly scatter, which a method can fit at the cost of the chemistry.
# So where no predictions can be judged, it must leave less than this share of the offset's.
SHARE_FOR_SPECTRA = 0.5


def best_transfer(steps: list[Transfer], standards: Standards) -> Pipeline:
    """Fit the one of `steps` that best gives the spectra of standards that were left out."""
    if len(steps) == 1:
        return fit_transfer(steps[0], standards)
    differences = {}
    for step, spectra in left_out(steps, standards):
        difference = spectra - standards.to.values
        differences[step] = difference[:, np.isfinite(difference[0])]
    return fit_transfer(cautious_choice(differences, SHARE_FOR_SPECTRA), standards)


def candidates(
    standards: Standards, method: str, n_components: int | None, window: int | None
) -> list[Transfer]:
    """The step that was asked for, or those that "auto" tries, with the offset first."""
    if choice("method", method, ("auto", *METHODS)) != "auto":
        steps = [Transfer(method, n_components, window)]
    elif n_components is not None or window is not None:
        raise ArgumentError("n_components and window belong to one method. Name it with method=.")
    else:
        steps = [*map(Transfer, METHODS), Transfer("pds", 2)]
    needed = steps[0].fewest if len(steps) == 1 else FEWEST
    if len(standards) < needed:
        count = "" if n_components is None else f" with n_components={n_components}"
        offset = ", or use the method offset" if len(standards) else ""
        raise DataError(
            f"There are too few standards: {method!r}{count} needs at least {needed} without "
            f"missing bands, but got {len(standards)}. Measure more on both instruments{offset}."
        )
    return steps


def fit_transfer(step: Transfer, standards: Standards) -> Pipeline:
    sources = frozenset({*source_files(standards.new), *source_files(standards.to)})
    learned, orientation = {"": step.learn_from(standards)}, orientation_of(standards.new_axis)
    return Pipeline._of([BoundStep(step, None, None, learned, orientation, sources)])


def keeping_residuals(pipeline: Pipeline) -> Pipeline | None:
    """The pipeline for outlier flags, if a direct standardisation in it would hide strangers."""
    steps, is_changed = list(pipeline._steps), False
    for position, bound in enumerate(steps):
        is_direct = isinstance(step := bound.step, Transfer) and step.method == "ds"
        if is_direct and (whole := cast(Transfer, step).keeping_residuals(bound.learned[""])):
            steps[position], is_changed = replace(bound, learned={"": whole}), True
    return Pipeline._of(steps) if is_changed else None


def moved(pipeline: Pipeline, standards: Standards) -> np.ndarray:
    """The new instrument's standards, through a transfer."""
    stages = plan_steps(pipeline._steps, standards.new, standards.new_axis).stages
    return run_stages(stages, standards.new.values)


def standard_folds(standards: Standards) -> list[Fold]:
    """The standards are left out one at a time, unless there are many."""
    return interleaved(len(standards), _MOST_FOLDS)


def left_out(steps: list[Transfer], standards: Standards) -> Iterator[tuple[Transfer, np.ndarray]]:
    """Each step that can do without a standard, with the standards as it then transfers them."""
    parts = [
        (out, standards.take(kept), standards.take(out)) for kept, out in standard_folds(standards)
    ]
    for step in steps:
        if len(parts[0][1]) < step.fewest:
            continue
        spectra = np.empty(standards.to.shape)
        try:
            for out, kept, tested in parts:
                spectra[out] = moved(fit_transfer(step, kept), tested)
        except DataError:  # the other standards are too much alike for it
            continue
        yield step, spectra


def cautious_choice(differences: Mapping[Transfer, np.ndarray], share: float = 1.0) -> Transfer:
    """The first step, unless others leave significantly less than `share` of its error.

    `differences` has a row for each left-out standard. The test is a one-sided paired t-test on
    the logarithms of their sizes, with Bonferroni's correction. Of those that pass it, the one
    with the least mean square wins, or an earlier one that is as good but for rounding.
    """
    from scipy.special import stdtrit

    errors = {step: np.sqrt((rows**2).mean(axis=1)) for step, rows in differences.items()}
    best, *others = errors
    plain = share * errors[best]
    rounding = 1e-4 * plain.mean()
    least = np.linalg.norm(plain)
    for step in others if rounding else ():
        gains = np.log((plain + rounding) / (errors[step] + rounding))
        critical = stdtrit(gains.size - 1, 1 - _RISK / len(others))
        is_clear = gains.mean() > critical * gains.std(ddof=1) / np.sqrt(gains.size)
        if is_clear and (size := np.linalg.norm(errors[step] + rounding)) < 0.99 * least:
            best, least = step, size
    return best
