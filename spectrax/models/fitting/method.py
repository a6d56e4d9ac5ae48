"""A way of predicting on plain arrays, and how what it learns becomes the parts of a model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from spectrax.base.checks import shown, whole
from spectrax.base.errors import ArgumentError, DataError
from spectrax.io.paths import source_files
from spectrax.labels.results import Variables, only_variable, per_spectrum_dataset
from spectrax.models.fitting.cross_validation import HeldOut, Table, TreatedSet
from spectrax.models.parts.components import Components, residual_moments
from spectrax.models.parts.inputs import Inputs, Treated, TreatmentFit
from spectrax.models.parts.stored import Layout
from spectrax.models.parts.targets import Classes, Target
from spectrax.models.parts.validation import Validation, with_columns
from spectrax.models.parts.whole import Fitted, Holder, Parts
from spectrax.stats.pls import Factors, FoldSolver, fit_pls, fit_pls_folds

_GUARD_COMPONENTS = 10


class Outcome(NamedTuple):
    """A method's fit to all the spectra, and how it did. `chosen` counts its candidates from 1.

    `own` is the (spectra, candidates, columns) predictions of those same spectra. `factors` are
    the components of a method that has its own.
    """

    fitted: Fitted
    own: np.ndarray
    held_out: HeldOut | None
    chosen: int = 1
    factors: Factors | None = None


class Tuned(NamedTuple):
    """The settings that did best in a search's folds, the same in words, and how they did.

    `alternatives` is the cross-validated (spectra, settings, columns) of all that were compared.
    `earlier` are the candidates that came before the best.
    """

    method: Method
    words: str
    held_out: HeldOut
    alternatives: np.ndarray
    earlier: tuple[Tuned, ...] = ()


@dataclass(frozen=True)
class Method:
    """A kind adds its settings as fields, and `fit`. All else has a default that builds on that."""

    counts: ClassVar[str | None] = None
    """What its candidates 1, 2, … count, if it chooses among such, as "components"."""
    sizes: ClassVar[tuple[str, ...]] = ()
    """Which of "n_components" and "max_components" `of` takes, from `compare` and the command."""
    takes_weights: ClassVar[bool] = False
    is_searchable: ClassVar[bool] = True
    """Whether its predictions may be averaged with those of other kinds."""
    searched_for: ClassVar[tuple[type[Target], ...]] = ()
    """What `calibrate` tries it for unasked, given `fewest_spectra`."""
    share_of_blend: ClassVar[float] = 0
    """How much it counts beside the winners of a default search for numbers, if at all."""
    treats_itself: ClassVar[bool] = False
    """Whether it corrects for scatter and filters, so that its only recipe is absorbance."""
    is_slow_to_predict: ClassVar[bool] = False
    """Whether a default search for numbers takes another kind in its place that does as well, or
    else an earlier one of its `candidates`, which it lists from quick to slow."""

    @classmethod
    def of(cls, **arguments: Any) -> Self:
        """From a user's arguments. Bad ones fail here, before anything is read."""
        return cls(**arguments)

    @classmethod
    def fewest_spectra(cls, bands: int) -> int:
        return 0

    def require_folds(self, cv: Any) -> None:
        """Refuse to go without folds, if there is a setting to choose by them."""

    def fit(self, table: Table) -> Fitted:
        raise NotImplementedError

    def cross_validate(self, data: TreatedSet) -> HeldOut | None:
        """By a fit in each fold. A kind may know a quicker way to the same predictions."""
        return data.cross_validate(lambda table, new: self.fit(table).predict(new)[:, None])

    def calibrate(self, data: TreatedSet) -> Outcome:
        fitted = self.fit(data.table)
        return Outcome(fitted, fitted.predict(data.table.x)[:, None], self.cross_validate(data))

    def components(self, data: TreatedSet, inputs: Inputs, outcome: Outcome) -> Components:
        """What flags outliers. A kind without components of its own has those of a global PLS."""
        return global_components(data, inputs, _GUARD_COMPONENTS)

    def candidates(self, data: TreatedSet) -> Sequence[Method]:
        """The settings that a search compares."""
        return [self]

    def tune(self, data: TreatedSet, is_screened: bool) -> Tuned:
        """The best of its candidates, or itself again if it `is_screened` on fewer spectra."""
        methods = [self] if is_screened else self.candidates(data)
        results = [held for method in methods if (held := method.cross_validate(data))]
        best = min(range(len(methods)), key=lambda i: results[i].loss(data.training))
        alternatives = np.concatenate([held.predicted for held in results], axis=1)
        *earlier, tuned = (
            Tuned(method, method.describe(), held_out, alternatives)
            for method, held_out in zip(methods[: best + 1], results, strict=False)
        )
        return tuned._replace(earlier=tuple(earlier))

    def describe(self) -> str:
        """Its settings, for the leaderboard."""
        return ", ".join(f"{own.name} {getattr(self, own.name)}" for own in fields(self))

    def remark(self, n_spectra: int) -> str | None:
        """What the user of a search on so many spectra should know of it."""
        return None


@dataclass(frozen=True)
class CountingMethod(Method):
    """It tries 1, 2, … components: up to the `wanted` count, or else up to `most`, and chooses."""

    counts: ClassVar[str | None] = "components"
    sizes = ("n_components", "max_components")

    wanted: int | None = None
    most: int = 20

    @classmethod
    def of(cls, n_components: Any = "auto", max_components: Any = ..., **others: Any) -> Self:
        most = whole(f"max_{cls.counts}", cls.most if max_components is ... else max_components, 1)
        if not isinstance(n_components, str):
            return cls(whole(f"n_{cls.counts}", n_components, 1), most, **others)
        if n_components != "auto":
            raise ArgumentError(
                f"n_{cls.counts} must be a whole number or 'auto', got {shown(n_components)}."
            )
        return cls(None, most, **others)

    def require_folds(self, cv: Any) -> None:
        if cv is None and self.wanted is None:
            raise ArgumentError(
                f"n_{self.counts}='auto' chooses by cross-validation. With cv=None, give a number."
            )


def global_components(data: TreatedSet, inputs: Inputs, most: int) -> Components:
    """Those of an unweighted PLS with up to `most` components."""
    table = data.table._replace(weights=None)
    factors = fit_pls(table.x, table.y, max(1, min(most, len(table.x) // 3)))
    require_components(factors)
    return components_of(factors, factors.count, fit_pls_folds, table, data, inputs)


def require_components(factors: Factors) -> None:
    if not factors.count:
        raise DataError(
            f"There is nothing to model: the {factors.n_samples} pre-treated spectra are all the "
            "same, or nothing in them varies with the reference values."
        )


def components_of(
    factors: Factors, count: int, solve: FoldSolver, table: Table, data: TreatedSet, inputs: Inputs
) -> Components:
    """The first `count` `factors` of `table`, with limits from spectra that `solve` did not see."""
    x, held_out, replicates = table.x, [], data.training.replicates
    for seen, folds in data.tables_for_limits():
        refitted = solve(seen.x, table.y, count, [train for train, _ in folds], table.weights)
        pairs = zip(refitted, folds, strict=True)
        held_out += [own.distances(seen.x[test], count) for own, (_, test) in pairs]
    rotations, loadings = factors.rotations[:count], factors.loadings[:count]
    residuals, freedom = x - factors.mean, len(x) - 1
    if table.weights is not None:
        residuals *= np.sqrt(table.weights)[:, None]
    total_variance = np.vdot(residuals, residuals) / freedom
    residuals -= (residuals @ rotations.T) @ loadings
    return Components.of(
        data.treated,
        inputs,
        rotations=rotations,
        loadings=loadings,
        variances=factors.squares[:count] / freedom,
        total_variance=total_variance,
        residual_moments=residual_moments(residuals),
        held_out=np.concatenate(held_out or [factors.distances(x, count)]),
        n_distinct=None if replicates is None else int(replicates.max()) + 1,
    )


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
        found["held_out_spread"] = held_out.spreads
    if (replicates := data.training.replicates) is not None:
        found["replicates"] = replicates.astype(np.float64)
    layout = with_columns(Layout(data.treated.axis, data.used, len(y)), target, bool(method.counts))
    fitted = own[:, outcome.chosen - 1].copy()
    return Validation(target, layout, outcome.chosen, y.copy(), fitted, **found)


def _inputs(data: TreatedSet, weights: np.ndarray | None) -> Inputs:
    training, x = data.training, data.table.x
    fit = TreatmentFit(Treated(training.table, training.axis), data.pipeline, data.treated)
    inputs = Inputs.of(fit, data.used, np.average(x, 0, weights), len(x))
    return replace(inputs, sources=tuple(source_files(training.given)))
