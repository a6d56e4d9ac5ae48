"""How a model did in its calibration, search and transfers, and the intervals that follow."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
import xarray as xr

from spectrax.base.checks import listed
from spectrax.base.errors import ArgumentError, DataError, warn
from spectrax.labels.per_spectrum import RESPONSE
from spectrax.labels.results import COMPONENT, numbered
from spectrax.models.parts.stored import (
    CANDIDATES,
    COLUMNS,
    RANKS,
    SAMPLES,
    Entries,
    Layout,
    NotHeldError,
    On,
    Part,
    Unsaved,
)
from spectrax.models.parts.targets import Classes, Responses, Target
from spectrax.pipeline.saved_format import Record
from spectrax.stats.agreement import Error, effective_count, samples_by_value
from spectrax.stats.moments import MAD_TO_SD

# The dimension, of size 1, that files give the figures of a kind that counts no components.
_SETTING = "setting"

_SUSPECT_Z = 3.5


_Figure = Annotated[np.ndarray | None, On(CANDIDATES, numbered=True, finite=False)]
_ByColumn = Annotated[np.ndarray | None, On(CANDIDATES, COLUMNS, numbered=True, finite=False)]


@dataclass(frozen=True, eq=False)
class Validation(Part):
    """The values of the `chosen` setting, counted from 1, and the figures of each that was tried.

    `samples` labels the spectra of a model that has no scores to do so. `replicates` numbers the
    sample behind each spectrum, where some share one. A `doubt` names gross errors. An ensemble
    with limits for pixels holds the sorted `pixel_disagreement` of its members. A kind that knows
    how unsure it is has the standard deviation of each cross-validated value, `held_out_spread`.
    """

    target: Unsaved[Target]
    layout: Unsaved[Layout]
    chosen: Unsaved[int]
    measured: Annotated[np.ndarray, On(SAMPLES, COLUMNS)]
    fitted: Annotated[np.ndarray, On(SAMPLES, COLUMNS, finite=False)]
    cross_validated: Annotated[np.ndarray | None, On(SAMPLES, COLUMNS, finite=False)] = None
    folds: int | None = None
    r2: _ByColumn = None
    sec: _ByColumn = None
    rmsecv: _ByColumn = None
    accuracy: _Figure = None
    accuracy_cv: _Figure = None
    samples: Annotated[xr.DataArray | None, On()] = None
    replicates: Annotated[np.ndarray | None, On(SAMPLES)] = None
    doubt: str | None = None
    held_out_spread: Annotated[np.ndarray | None, On(SAMPLES, COLUMNS, finite=False)] = None
    pixel_disagreement: Annotated[np.ndarray | None, On(RANKS)] = None

    def held_out(self) -> np.ndarray:
        """The cross-validated predictions, with NaN for a spectrum that no fold tested."""
        if self.cross_validated is None:
            raise NotHeldError("This model was not cross-validated. Fit it again without cv=None.")
        return self.cross_validated

    def figure(self, name: str) -> xr.DataArray:
        """For each count of components that was tried, if the kind counts any."""
        if getattr(self, name) is None:
            self.held_out()
        figure = self.labelled(name, self.layout).rename(name)
        if _SETTING in figure.dims:
            figure = figure.squeeze(_SETTING, drop=True)
        if name in ("rmsecv", "sec") and isinstance(self.target, Responses):
            figure.attrs = self.target.unit_attrs
        return self.target.shaped(figure)

    def chosen_figure(self, name: str) -> xr.DataArray:
        figure = self.figure(name)
        return figure.sel({COMPONENT: self.chosen}, drop=True) if self._is_counted else figure

    def figures_at(self, candidate: int) -> dict[str, np.ndarray]:
        """Those of the target's figures that it holds."""
        held = {name: getattr(self, name) for name in self.target.figures}
        return {name: values[candidate - 1] for name, values in held.items() if values is not None}

    def statistics(self, predicted: np.ndarray) -> xr.Dataset:
        """The figures of ``evaluate`` for those calibration spectra that have a prediction."""
        tested = np.isfinite(predicted[:, 0])
        if isinstance(self.target, Classes):
            return self.target.statistics(self.measured[tested], predicted[tested])
        samples = None if self._samples is None else self._samples[tested]
        return self.target.statistics(self.measured[tested], predicted[tested], samples)

    def expected_error(self, moves: Sequence["Move"]) -> Error:
        """The RMSECV, after each move as in `widened`."""
        count = effective_count(self._samples, np.isfinite(self.held_out()[:, 0]))
        size = self.figures_at(self.chosen)["rmsecv"]
        degrees = np.full(size.shape, count)
        for move in _since_last_update(moves):
            own = move.error()
            if move.is_update:
                degrees = np.where(own.size > size, own.degrees, degrees)
                size = np.maximum(size, own.size)
            else:
                both = np.hypot(size, own.size)
                with np.errstate(all="ignore"):  # Satterthwaite's approximation
                    size, degrees = both, both**4 / (size**4 / degrees + own.size**4 / own.degrees)
        return Error(size, degrees)

    def beyond_range(self, predicted: Any) -> Any:
        """Where any of the (..., response) predictions lies outside the calibration's values."""
        lowest, highest = self.measured.min(axis=0), self.measured.max(axis=0)
        return ((predicted < lowest) | (predicted > highest)).any(axis=-1)

    def metrics(self) -> xr.Dataset:
        """The error or accuracy is the one that chose the setting, with any weights in it."""
        found = self.statistics(self.held_out()).assign_attrs(folds=self.folds)
        if isinstance(self.target, Classes):
            return found.assign(accuracy=self.chosen_figure("accuracy_cv"))
        return found.assign(rmse=self.chosen_figure("rmsecv"))

    def warn_of_unpredicted_classes(self) -> None:
        if not isinstance(classes := self.target, Classes):
            return
        is_validated = self.cross_validated is not None
        winners = classes.positions_for(self.held_out() if is_validated else self.fitted)
        names = map(str, classes.names)
        if never := [name for number, name in enumerate(names) if number not in winners]:
            priors_may_help = classes.priors is None and classes.threshold is None
            warn(
                f"The model gives none of its calibration spectra the class {listed(never)}"
                f"{' in cross-validation' if is_validated else ''}, which its accuracy hides. Give "
                "the classes more equal numbers of spectra, or try "
                + ("plsda or lda with priors='equal'." if priors_may_help else "other settings.")
            )

    def summary(self) -> dict[str, str]:
        """Only cross-validated figures tell how a model predicts, so those are what it shows."""
        if isinstance(self.target, Classes):
            return self._summary_of_classes(self.target)
        figures, lines = self.figures_at(self.chosen), {}
        metrics = None if self.folds is None else self.statistics(self.held_out())
        for i, response in enumerate(self.target.each):
            if metrics is not None:
                rmse, r2, rpd = (metrics[name].values.ravel()[i] for name in ("rmse", "r2", "rpd"))
                text = f"RMSECV {figures['rmsecv'][i]:.4g}"
                if not np.isclose(rmse, figures["rmsecv"][i], atol=0):  # weights or repeated tests
                    text += f"; with each spectrum counted once {rmse:.4g}"
                text += f", R² {r2:.4g}, RPD {rpd:.3g} in {self.folds} folds"
            else:
                text = "not cross-validated"
                if "sec" in figures:  # which allows for the components that were fitted
                    text += f"; SEC {figures['sec'][i]:.4g} on its own spectra"
            unit = f" ({response.units})" if response.units else ""
            lines[f"y = {response.name}{unit}"] = text
        return lines | {"doubt": self.doubt} if self.doubt else lines

    def table(self) -> list[list[str]]:
        """A heading, and the figures for each count of components. Empty if it counts none."""
        if not self._is_counted:
            return []
        target, held = self.target, self.figures_at(1)
        names = target.columns if isinstance(target, Responses) and target.several else [""]
        headings = [f"{target.figures[figure]} {name}".strip() for figure in held for name in names]
        rows, form = [[COMPONENT, *headings]], ".1%" if isinstance(target, Classes) else ".4g"
        for number in range(1, len(getattr(self, next(iter(held)))) + 1):
            values = np.hstack(list(self.figures_at(number).values()))
            rows.append([f"{number}", *(f"{value:{form}}" for value in values)])
        return rows

    @property
    def _samples(self) -> np.ndarray | None:
        if self.replicates is not None:
            return self.replicates
        return samples_by_value(self.measured, self.held_out())

    @property
    def _is_counted(self) -> bool:
        return self.layout.candidate_dim == COMPONENT

    def _summary_of_classes(self, classes: Classes) -> dict[str, str]:
        counts = zip(classes.names, self.measured.sum(axis=0), strict=True)
        text = "not cross-validated"
        if self.accuracy_cv is not None:
            accuracy = self.accuracy_cv[self.chosen - 1]
            text = f"cross-validated accuracy {accuracy:.1%} in {self.folds} folds"
        lines = {
            "classes": ", ".join(f"{label} ({count:.0f})" for label, count in counts),
            f"y = {classes.name}": text,
        }
        if classes.priors == "equal":
            lines["priors"] = "equal, so the cross-validated accuracy is the mean over the classes"
        elif classes.priors is not None:
            shares = ", ".join(f"{share:.3g}" for share in classes.priors)
            lines["priors"] = f"{shares}, by which the cross-validated accuracy is weighted too"
        return lines


def with_columns(layout: Layout, target: Target, is_counted: bool) -> Layout:
    """The layout of a model that predicts `target`, and perhaps chose among counts."""
    candidates = COMPONENT if is_counted else _SETTING
    return layout._replace(column_dim=target.dim, columns=target.columns, candidate_dim=candidates)


def own_pairs(calibration: xr.Dataset, y: Any) -> xr.Dataset:
    """The result of ``pairs`` for no spectra, from a model's ``calibration``."""
    if y is not None:
        raise ArgumentError("Measured values were given without their spectra. Give both.")
    kind = "cross_validated" if "cross_validated" in calibration else "fitted"
    both = {"measured": calibration["measured"], "predicted": calibration[kind]}
    return xr.Dataset(both, attrs={"kind": kind.replace("_", "-")})


def suspects(measured: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """Which residuals lie far out in their column. Spectra that were not tested are not suspect."""
    return robust_z(measured, predicted) > _SUSPECT_Z


def robust_z(measured: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """How far each residual lies from its column's median, in robust standard deviations."""
    residuals = predicted - measured
    deviations = np.abs(residuals - np.nanmedian(residuals, axis=0))
    # Where a model is exact, its residuals are rounding, and none stands out.
    scale = np.maximum(MAD_TO_SD * np.nanmedian(deviations, axis=0), 1e-7 * measured.std(axis=0))
    return np.asarray(deviations / scale)


def conformal_margin(
    residuals: np.ndarray, coverage: float, replicates: np.ndarray | None
) -> np.ndarray:
    """For each column, the size that a further residual stays within, with that chance.

    The `replicates` of a sample share its one vote.
    """
    tested = np.isfinite(residuals).all(axis=1)
    sizes = np.abs(residuals[tested])
    samples = np.flatnonzero(tested) if replicates is None else replicates[tested]
    _, which, scans = np.unique(samples, return_inverse=True, return_counts=True)
    needed, count = math.ceil(coverage / (1 - coverage) - 1e-9), len(scans)
    if count < needed:
        have = f"{len(sizes)}" if count == len(sizes) else f"{len(sizes)} scans of {count}"
        problem = (
            f"coverage={coverage:g} needs at least {needed} cross-validated samples, but the model "
            f"has {have}. Calibrate on more, or ask for at most "
            f"{math.floor(1000 * count / (count + 1)) / 1000:g}."
        )
        if len(sizes) < needed:
            raise DataError(problem)
        warn(f"{problem} The interval is that of the largest error, and may be too narrow.")
    order = sizes.argsort(axis=0)
    votes = (1 / scans[which])[order].cumsum(axis=0)
    ranks = np.minimum((votes < (count + 1) * coverage - 1e-9).sum(axis=0), len(sizes) - 1)
    return np.asarray(np.take_along_axis(sizes, order, 0)[ranks, np.arange(ranks.size)])


class Move(NamedTuple):
    """One transfer or update. For each response, `slope` and `bias` correct the predictions.

    A transfer's correction of the spectra is a step of the model's pipeline, and its `errors` are
    the RMS difference for standards that were left out. An update's `standards` have reference
    values, so its `errors` are the whole error of a prediction, with `degrees` of freedom. Its
    `spread` is the median standard deviation that a Gaussian process gave them.
    """

    method: str
    standards: int
    errors: list[float] | None = None
    slope: list[float] | None = None
    bias: list[float] | None = None
    degrees: list[float] | None = None
    is_update: bool | None = None
    spread: list[float] | None = None

    def error(self) -> Error:
        if self.errors is not None:
            degrees = self.degrees or [self.standards - 1] * len(self.errors)
            return Error(np.array(self.errors), np.array(degrees))
        if self.is_update:
            raise NotHeldError(
                "The error of this model is unknown, because its update had too few samples to "
                "test it on. For intervals, update it with more samples."
            )
        raise NotHeldError(
            "The error of this model's transfer is unknown, because it could not spare a "
            "standard to test it on. For intervals, transfer it with more standards."
        )

    def stated(self) -> dict[str, Any]:
        return {name: value for name, value in self._asdict().items() if value is not None}

    def describe(self) -> str:
        held = {
            "slope": None if self.method == "bias" else self.slope,
            "adding" if self.is_update else "bias": self.bias,
            "standard error" if self.is_update else "RMS difference of those left out": self.errors,
        }
        figures = [
            f"{label} {', '.join(f'{value:.4g}' for value in values)}"
            for label, values in held.items()
            if values is not None
        ]
        noun = ("sample" if self.is_update else "standard") + "s" * (self.standards > 1)
        text = f"by {self.method} from {self.standards} {noun}"
        return f"{text} ({'; '.join(figures)})" if figures else text


def move_lines(moves: Sequence[Move]) -> dict[str, str]:
    """The summary's lines on transfers and updates, in the order of the first of each."""
    lines: dict[str, list[str]] = {}
    for move in moves:
        lines.setdefault("updated" if move.is_update else "transferred", []).append(move.describe())
    return {label: ", then ".join(texts) for label, texts in lines.items()}


def is_transferred(moves: Iterable[Move]) -> bool:
    return any(not move.is_update for move in moves)


def corrected(values: Any, moves: Iterable[Move], with_bias: bool = True) -> Any:
    """(..., response) predictions after the slope and bias of each move that has them."""
    for move in moves:
        if move.slope is not None:
            values = values * np.array(move.slope) + with_bias * np.array(move.bias)
    return values


def widened(margin: np.ndarray, coverage: float, moves: Sequence[Move]) -> np.ndarray:
    """An interval's half width with the error of each move, taken as normal.

    A transfer's is independent of the model's. An update's holds the model's, but its few samples
    may agree by luck, so it never narrows an interval.
    """
    for move in _since_last_update(moves):
        from scipy.special import stdtrit

        size, degrees = move.error()
        own = stdtrit(degrees, (1 + coverage) / 2) * size
        margin = np.maximum(margin, own) if move.is_update else np.hypot(margin, own)
    return margin


def _since_last_update(moves: Sequence[Move]) -> Sequence[Move]:
    """An update measures all error that is left of the moves before it."""
    return moves[max((at for at, move in enumerate(moves) if move.is_update), default=0) :]


class Standing(NamedTuple):
    """A row of the leaderboard. `rmsecv` is a list for several responses."""

    recipe: str
    model: str
    settings: str
    accuracy_cv: float | None
    rmsecv: float | list[float]
    n_samples: int

    def stated(self) -> dict[str, Any]:
        return {name: value for name, value in self._asdict().items() if value is not None}


@dataclass(frozen=True, eq=False)
class SearchRecord(Part):
    """All `trials`, best first, of which so many are `averaged`: the first, or by their `shares`.

    The residuals of `held_out` give the intervals. `nested` is what searches without each
    spectrum predicted for it.
    """

    trials: Unsaved[list[Standing]]
    averaged: Unsaved[int]
    notes: Unsaved[list[str]]
    held_out: Annotated[np.ndarray | None, On(SAMPLES, COLUMNS, finite=False)] = None
    nested: Annotated[np.ndarray | None, On(SAMPLES, COLUMNS, finite=False)] = None
    shares: list[float] | None = None

    @property
    def used(self) -> np.ndarray:
        """How much each trial counts in the model."""
        equal = (np.arange(len(self.trials)) < self.averaged) / self.averaged
        return equal if self.shares is None else np.array(self.shares)

    def entries(self, layout: Layout) -> Entries:
        trials = [trial.stated() for trial in self.trials]
        search = {"trials": trials, "averaged": self.averaged, "notes": self.notes}
        parameters, arrays = super().entries(layout)
        return parameters | {"search": search}, arrays

    @classmethod
    def read(cls, record: Record, layout: Layout | None, /, **given: Any) -> Self:
        search = record.parameters["search"]
        trials = [Standing(**{"accuracy_cv": None} | row) for row in search["trials"]]
        return super().read(record, layout, **search | {"trials": trials})

    def leaderboard(self, validation: Validation) -> xr.Dataset:
        board = xr.Dataset(coords={"rank": numbered(len(self.trials), "rank")})
        for name in self.trials[0].stated():
            values = np.array([getattr(trial, name) for trial in self.trials])
            board[name] = ("rank", RESPONSE)[: values.ndim], values
        board["used"] = "rank", self.used > 0
        board["rmsecv"].attrs = validation.figure("rmsecv").attrs
        if RESPONSE in board.dims:
            board.coords[RESPONSE] = validation.target.columns
        return board.assign_attrs(notes=" ".join([self._caveat(validation), *self.notes]))

    def nested_figures(self, validation: Validation) -> xr.Dataset:
        if self.nested is None:
            raise NotHeldError("There is no nested estimate. Use calibrate with nested=True.")
        found = validation.statistics(self.nested)
        return found.drop_dims(["true_label", "predicted_label"], errors="ignore")

    def summary(self, validation: Validation) -> dict[str, str]:
        best = f"the best {self.averaged}" if self.averaged > 1 else "the best"
        best = best if self.shares is None else f"a blend of {self.averaged}"
        lines = {"search": f"{best} of {len(self.trials)} trials. {self._caveat(validation)}"}
        return lines | {"notes": " ".join(self.notes)} if self.notes else lines

    def table(self) -> list[list[str]]:
        """A heading, and a row for each trial."""
        figure = "rmsecv" if self.trials[0].accuracy_cv is None else "accuracy_cv"
        rows = [["rank", "recipe", "model", "settings", figure]]
        for rank, trial in enumerate(self.trials, 1):
            values = ", ".join(f"{value:.4g}" for value in np.ravel(getattr(trial, figure)))
            rows.append([f"{rank}", trial.recipe, trial.model, trial.settings, values])
        return rows

    def _caveat(self, validation: Validation) -> str:
        """That the winner's figure flatters it, with the nested figure if there is one."""
        of_numbers = isinstance(validation.target, Responses)
        figure = "RMSECV" if of_numbers else "cross-validated accuracy"
        start = f"The {figure} is optimistic, since it chose the winner."
        if self.nested is None:
            return f"{start} Use nested=True (--nested), or test on other spectra."
        found = self.nested_figures(validation)
        if of_numbers:
            errors = ", ".join(f"{value:.4g}" for value in found.rmse.values.ravel())
            return f"{start} The nested RMSE is {errors}."
        return f"{start} The nested accuracy is {float(found.accuracy):.1%}."
