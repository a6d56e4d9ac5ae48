"""PLS, PCR, MLR and PLS-DA: each a sequence of components, of which cross-validation keeps some."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, ClassVar, TypeVar

import numpy as np
import xarray as xr

from spectrax.base.checks import whole
from spectrax.base.errors import ArgumentError, DataError
from spectrax.engine.threads import one_blas_thread, thread_map
from spectrax.labels.results import COMPONENT, numbered
from spectrax.models.classifier import Classifier
from spectrax.models.fitting.cross_validation import HeldOut, TreatedSet
from spectrax.models.fitting.method import (
    CountingMethod,
    Outcome,
    Tuned,
    components_of,
    require_components,
)
from spectrax.models.model import Model
from spectrax.models.parts.components import Components, along
from spectrax.models.parts.inputs import Inputs, PerSpectrum, Spectra, Treated
from spectrax.models.parts.stored import BANDS, COLUMNS, On
from spectrax.models.parts.targets import Classes, Responses, Target
from spectrax.models.parts.validation import corrected
from spectrax.models.parts.whole import Fitted
from spectrax.models.regressor import Regressor
from spectrax.stats.folds import Fold
from spectrax.stats.pls import (
    Factors,
    FoldSolver,
    fit_pls_folds,
    forward_selection,
    principal_directions,
    solve_folds,
)

# Leaving out each of thousands of spectra must not hold thousands of models at once.
_HELD_MODELS = 192
_MOST_IN_A_SEARCH = 20

AnyModel = TypeVar("AnyModel", bound=Model)


@dataclass(frozen=True, eq=False)
class Coefficients(Fitted):
    """`nested_coefficients` are those of every count that was tried. Format version 1 has none.

    `bands` holds the positions that MLR chose.
    """

    coefficients: Annotated[np.ndarray, On(BANDS, COLUMNS, fill=0, finite=False)]
    intercept: Annotated[np.ndarray, On(COLUMNS, finite=False)]
    y_mean: Annotated[np.ndarray, On(COLUMNS)]
    vip: Annotated[np.ndarray, On(BANDS, finite=False)]
    nested_coefficients: Annotated[
        np.ndarray | None, On(COMPONENT, COLUMNS, BANDS, fill=0, numbered=True, finite=False)
    ] = None
    bands: list[int] | None = None

    def predictor(self, treated: Treated, inputs: Inputs, width: int) -> PerSpectrum:
        """Compiled, and a band with no coefficient may be missing."""
        return along(self.coefficients.T, inputs, self.y_mean)


class PLS(CountingMethod):
    """The others differ from it in how they `solve`, or in how they `choose`."""

    solve: ClassVar[FoldSolver] = staticmethod(fit_pls_folds)
    choose: ClassVar[Any] = staticmethod(HeldOut.fewest_by_error)
    takes_weights = True
    searched_for: ClassVar[tuple[type[Target], ...]] = (Responses,)

    def calibrate(self, data: TreatedSet) -> Outcome:
        x, y = data.table.x, data.table.y
        tried = self.wanted or max(
            1, min(self.most, len(x) - 2, *(len(train) - 1 for train, _ in data.folds))
        )
        factors, parts = self._in_one_table(data, tried, [] if data.learns else data.folds)
        require_components(factors)
        count = factors.count
        if self.wanted is not None and self.wanted > count:
            raise DataError(
                f"n_{self.counts}={self.wanted} is too many: these {len(x)} spectra of "
                f"{x.shape[1]} bands support at most {count}. Ask for fewer."
            )
        if type(self).solve is fit_pls_folds and (lines := data.lines()) is not None:
            trains = [train for train, _ in data.folds]
            solved = fit_pls_folds(x, y, tried, trains, data.table.weights, lines)
            for fit, (a, b), (_, test) in zip(solved, lines[..., None], data.folds, strict=True):
                parts.append(fit.nested_predictions(a[test] * x[test] + b[test], tried))
        elif data.learns:
            with one_blas_thread():
                parts = thread_map(partial(self._in_own_table, data, tried), data.folds)
        held_out = data.pooled([part[:, :count] for part in parts])
        chosen = count if self.wanted or held_out is None else self.choose(held_out, y)
        own = factors.nested_predictions(x, count)
        return Outcome(self._coefficients(data, factors, chosen), own, held_out, chosen, factors)

    def components(self, data: TreatedSet, inputs: Inputs, outcome: Outcome) -> Components:
        assert outcome.factors is not None
        solve = type(self).solve
        return components_of(outcome.factors, outcome.chosen, solve, data.table, data, inputs)

    def tune(self, data: TreatedSet, is_screened: bool) -> Tuned:
        method = replace(self, most=_MOST_IN_A_SEARCH)
        _, _, held_out, chosen, _ = method.calibrate(data)
        assert held_out is not None
        noun = str(self.counts).removesuffix("s" if chosen == 1 else "")
        return Tuned(method, f"{chosen} {noun}", held_out.only(chosen - 1), held_out.predicted)

    def _in_one_table(
        self, data: TreatedSet, count: int, folds: list[Fold]
    ) -> tuple[Factors, list[np.ndarray]]:
        """The factors of all spectra and each fold's predictions, which share matrix products."""
        x, y, _, weights, _ = data.table
        jobs: list[tuple[np.ndarray, Any]] = [(np.arange(len(x)), None), *folds]
        results: list[Any] = []
        for start in range(0, len(jobs), _HELD_MODELS):
            trains, tests = zip(*jobs[start : start + _HELD_MODELS], strict=True)
            solved = type(self).solve(x, y, count, trains, weights)
            for factors, test in zip(solved, tests, strict=True):
                results.append(
                    factors if test is None else factors.nested_predictions(x[test], count)
                )
        return results[0], results[1:]

    def _in_own_table(self, data: TreatedSet, count: int, fold: Fold) -> np.ndarray:
        """One fold's predictions, after a pre-treatment that has learned from it."""
        (x, y, _, weights, _), (train, test) = data.table_in(*fold), fold
        (factors,) = type(self).solve(x, y, count, [train], weights)
        return factors.nested_predictions(x[test], count)

    def _coefficients(self, data: TreatedSet, factors: Factors, count: int) -> Coefficients:
        coefficients = factors.coefficients(count)
        intercept = factors.y_mean - factors.mean @ coefficients
        nested = (factors.rotations[:, None] * factors.y_loadings[:, :, None]).cumsum(axis=0)
        return Coefficients(coefficients, intercept, factors.y_mean, factors.vip(count), nested)


class PLSDA(PLS):
    choose = staticmethod(HeldOut.fewest_by_accuracy)
    searched_for = (Classes,)


class PCR(PLS):
    solve = staticmethod(partial(solve_folds, principal_directions))
    searched_for = ()


@dataclass(frozen=True)
class MLR(PLS):
    solve = staticmethod(partial(solve_folds, forward_selection))
    counts = "terms"
    searched_for = ()

    most: int = 10

    def _coefficients(self, data: TreatedSet, factors: Factors, count: int) -> Coefficients:
        bands = np.flatnonzero(data.used)[factors.weights[:count].argmax(axis=1)]
        return replace(super()._coefficients(data, factors, count), bands=bands.tolist())


# The members that the linear kinds share.


def _coefficients(model: Model) -> xr.DataArray:
    """The regression coefficient of each band.

    The prediction is pre-treated spectra @ coefficients + intercept. The coefficients are 0 at
    bands that the model ignores.
    """
    return _after_transfers(model, "coefficients")


def _intercept(model: Model) -> xr.DataArray:
    """The prediction for a pre-treated spectrum of zeros."""
    target = model._parts.validated().target
    units = target.unit_attrs if isinstance(target, Responses) else {}
    return _after_transfers(model, "intercept").assign_attrs(units)


def _vip(model: Model) -> xr.DataArray:
    """Each band's variable importance in projection (VIP), with a mean square of 1.

    VIP = √(p Σ SSₖ wₖ² / Σ SSₖ), for p bands, unit weight vectors wₖ, and the sums of squares
    SSₖ of y that the components explain (Wold, Johansson and Cocchi 1993).
    """
    return model._parts.labelled(model._parts.fitted, "vip")


def _sec(model: Model) -> xr.DataArray:
    """The standard error of calibration (SEC).

    It is √(Σ(fitted − measured)² / (n − k − 1)), for n calibration spectra and k components.
    """
    return model._parts.validated().chosen_figure("sec")


def _predict(
    self: Regressor,
    spectra: Spectra,
    *,
    n_components: int | None = None,
    dim: Hashable | None = None,
    variable: Hashable | None = None,
) -> xr.DataArray:
    """The prediction for each spectrum: a lazy map for a lazy cube.

    `apply` gives T² and Q beside it. `n_components` may be any count of components, or of
    terms, that the fit tried; by default it is the model's own.

    Examples
    --------
    >>> forage = sx.simulate.forage()
    >>> model = forage[:90].nir.pls("nitrogen", preprocess="snv")
    >>> predicted = model.predict(forage[90:], n_components=3)
    >>> predicted.name, predicted.shape
    ('nitrogen_predicted', (30,))
    """
    model = _predicting_with(self, n_components)
    return Regressor.predict(model, spectra, dim=dim, variable=variable)


class PLSModel(Regressor):
    """A partial least squares (PLS) regression.

    Fit one with ``da.nir.pls``, or read a saved one with ``sx.load``. Its results have a
    ``response`` dimension only if it was fitted to several responses.

    Examples
    --------
    >>> model = sx.simulate.forage().nir.pls(["nitrogen", "moisture"], 6)
    >>> model.coefficients.dims, model.rmsecv.dims
    (('wavelength', 'response'), ('component', 'response'))
    """

    kind, title = "pls", "partial least squares regression"
    _method, _state, _has_own_components = PLS, Coefficients, True
    coefficients, intercept = property(_coefficients), property(_intercept)
    vip, sec, predict = property(_vip), property(_sec), _predict


class PCRModel(Regressor):
    """A principal component regression (PCR).

    Fit one with ``da.nir.pcr``, or read a saved one with ``sx.load``.

    Examples
    --------
    >>> sx.simulate.forage().nir.pcr("nitrogen", 6).coefficients.dims
    ('wavelength',)
    """

    kind, title, component_prefix = "pcr", "principal component regression", "PC"
    _method, _state, _has_own_components = PCR, Coefficients, True
    coefficients, intercept = property(_coefficients), property(_intercept)
    vip, sec, predict = property(_vip), property(_sec), _predict


class MLRModel(Regressor):
    """A multiple linear regression (MLR) on a few bands, which `terms` lists.

    Fit one with ``da.nir.mlr``, or read a saved one with ``sx.load``.

    Its k-th component is what the k-th band adds to those before it. So T² is the squared
    Mahalanobis distance on the chosen bands, and Q is what they leave unexplained of the others.

    Examples
    --------
    >>> list(sx.simulate.forage().nir.mlr("nitrogen", 3).terms)
    ['coefficient', 'r2', 'sec']
    """

    kind, title, component_prefix = "mlr", "multiple linear regression on selected bands", "term "
    _method, _state, _has_own_components = MLR, Coefficients, True
    coefficients, intercept = property(_coefficients), property(_intercept)
    vip, sec, predict = property(_vip), property(_sec), _predict

    @property
    def terms(self) -> xr.Dataset:
        """The bands in the order chosen, with ``coefficient``, and ``r2`` and ``sec`` so far."""
        chosen = xr.DataArray(self._parts.fitted.bands, dims="term")
        coefficient, axis = self.coefficients, self._parts.layout.axis
        if axis.name is None:
            coefficient = coefficient.assign_coords({axis.dim: np.arange(axis.size)})
        terms = xr.Dataset({"coefficient": coefficient.isel({axis.dim: chosen})})
        so_far = {COMPONENT: xr.DataArray(np.arange(chosen.size), dims="term")}
        for name in ("r2", "sec"):
            terms[name] = self._parts.validated().figure(name).drop_vars(COMPONENT).isel(so_far)
        return terms.assign_coords(term=numbered(chosen.size, "term"))

    def _settings(self) -> dict[str, str]:
        axis = self._parts.layout.axis
        bands = ", ".join(f"{axis.values[band]:g}" for band in self._parts.fitted.bands)
        return {"terms": f"{bands} {axis.unit or ''}".strip()}


class PLSDAModel(Classifier):
    """A partial least squares discriminant analysis (PLS-DA).

    Fit one with ``da.nir.plsda``, or read a saved one with ``sx.load``.

    PLS predicts an indicator, 0 or 1, for each class, and the largest one wins. `coefficients`,
    `intercept` and `rmsecv` refer to those indicators, along the dimension ``label``.

    Examples
    --------
    >>> sx.simulate.forage().nir.plsda("species", 6).classes.values.tolist()
    ['clover', 'grass', 'lucerne']
    """

    kind, title = "plsda", "partial least squares discriminant analysis"
    _method, _state, _has_own_components = PLSDA, Coefficients, True
    coefficients, intercept, vip = property(_coefficients), property(_intercept), property(_vip)

    def predict(
        self,
        spectra: Spectra,
        *,
        n_components: int | None = None,
        codes: bool | None = None,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> xr.DataArray:
        """The class of each spectrum. `apply` gives T² and Q beside it.

        Parameters
        ----------
        spectra
            A spectrum, a table or a cube.
        n_components
            Any count that the fit tried. By default, the model's own.
        codes
            True gives a class map: numbers, named by the CF attributes ``flag_values`` and
            ``flag_meanings``. False gives the labels themselves. By default an image gets a class
            map, and a table gets labels.

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> forage.nir.plsda("species", 6).predict(forage, n_components=4).name
        'species_predicted'
        """
        model = _predicting_with(self, n_components)
        return Classifier.predict(model, spectra, codes=codes, dim=dim, variable=variable)

    def indicators(
        self, spectra: Spectra, *, dim: Hashable | None = None, variable: Hashable | None = None
    ) -> xr.DataArray:
        """Each class's predicted indicator. They sum to 1, but are not probabilities.

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> forage.nir.plsda("species", 6).indicators(forage).dims
        ('sample', 'label')
        """
        treated = self._parts.treat(spectra, dim, variable)
        values = self._parts.predicted(treated)
        return self._by_class(treated, "indicators", values, "predicted class indicator")


def _after_transfers(model: Model, name: str) -> xr.DataArray:
    """The coefficients or the intercept, with any slope and bias that a transfer has added."""
    parts = model._parts
    labelled = parts.labelled(parts.fitted, name)
    labelled.values = corrected(labelled.values, parts.moves, with_bias=name == "intercept")
    return parts.validated().target.shaped(labelled)


def _predicting_with(model: AnyModel, count: Any) -> AnyModel:
    """A copy whose predictions, and nothing else, are those of `count` components."""
    if count is None:
        return model
    count, fitted = whole("n_components", count, 1), model._parts.fitted
    if (nested := fitted.nested_coefficients) is None:
        # The loadings undo the rotations, which leaves those of y.
        components = model._components()
        y_loadings = components.loadings @ fitted.coefficients
        nested = (components.rotations[:, None] * y_loadings[..., None]).cumsum(axis=0)
    if count > len(nested):
        noun = "components" if fitted.bands is None else "terms"
        raise ArgumentError(
            f"n_components={count} is too many: this model holds {len(nested)} {noun}. "
            f"Fit it again with n_{noun}={count}."
        )
    fitted = replace(fitted, coefficients=nested[count - 1].T)
    return type(model)(replace(model._parts, fitted=fitted))
