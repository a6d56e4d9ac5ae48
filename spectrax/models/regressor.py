"""Models that predict numbers."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from spectrax.axis.names import is_percent
from spectrax.base.checks import choice, listed, probability, y_or_labels
from spectrax.base.errors import ArgumentError, warn
from spectrax.labels.join import order_of_names
from spectrax.labels.per_spectrum import (
    RESPONSE,
    as_columns,
    group_numbers,
    require_references,
    responses,
)
from spectrax.labels.results import Variables, only_variable
from spectrax.models.fitting.method import Method
from spectrax.models.fitting.updating import UPDATE_METHODS, UpdateMethod, fit_update
from spectrax.models.model import Model
from spectrax.models.parts.inputs import Spectra, Treated
from spectrax.models.parts.stored import NotHeldError
from spectrax.models.parts.targets import Responses
from spectrax.models.parts.validation import conformal_margin, own_pairs, suspects, widened
from spectrax.models.parts.whole import Assessment
from spectrax.stats.agreement import samples_by_value

_CONFIDENCE = 0.95
# Of the median standard deviation in cross-validation.
_LEAST_SPREAD = 0.25
_BEYOND = "beyond_range"


class Regressor(Model):
    """What all models of numbers have in common, such as `PLSModel` and `EnsembleModel`.

    Their results have a ``response`` dimension only if several responses were given.
    """

    _predicts = Responses
    # What fits it. An ensemble has none.
    _method: ClassVar[type[Method] | None] = None

    @property
    def responses(self) -> xr.DataArray:
        """The names of the predicted properties, with the ``long_name`` and ``units`` of each."""
        names, long_names, units = zip(*self._target.each, strict=True)
        about = {"long_name": list(long_names), "units": [unit or "" for unit in units]}
        coords = {RESPONSE: list(names), **{k: (RESPONSE, v) for k, v in about.items()}}
        return xr.DataArray(list(names), coords, [RESPONSE], name="responses")

    @property
    def rmsecv(self) -> xr.DataArray:
        """The root mean square error of cross-validation (RMSECV).

        PLS, PCR and MLR give it for each number of components that they tried, along ``component``.
        For every kind, ``metrics.rmse`` is the RMSECV of the settings in use.
        """
        return self._parts.validated().figure("rmsecv")

    @property
    def r2(self) -> xr.DataArray:
        """R² for the calibration spectra: 1 − Σ(fitted − measured)² / Σ(measured − mean)².

        It flatters the model, which was fitted to these spectra. ``metrics.r2`` is cross-validated.
        """
        return self._parts.validated().chosen_figure("r2")

    @property
    def expected_error(self) -> xr.DataArray:
        """The root mean square error to expect, by which ``sep_p`` and the control chart judge.

        It is the RMSECV. A `transfer` adds its own error in quadrature, with Satterthwaite's
        degrees of freedom. After an `update` it is the standard error that the update's samples
        showed, but no less than the RMSECV.

        Examples
        --------
        >>> model = sx.simulate.forage().nir.pls("nitrogen", preprocess="snv")
        >>> bool(model.expected_error == model.metrics.rmse)
        True
        """
        size = self._parts.validated().expected_error(self._parts.moves).size
        coords, attrs = {RESPONSE: self._target.columns}, self._target.unit_attrs
        error = xr.DataArray(size.copy(), coords, [RESPONSE], "expected_error", attrs)
        return self._target.shaped(error)

    @property
    def calibration(self) -> xr.Dataset:
        """The calibration spectra's ``measured``, ``fitted`` and ``cross_validated`` values.

        ``suspect`` marks those whose cross-validated residual e has a robust z-score,
        (e − median) / (1.4826 MAD), beyond ±3.5 (Iglewicz and Hoaglin 1993). Check their
        reference values and their spectra. ``calibrate(..., nested=True)`` adds the ``nested``
        predictions.
        """
        table, validation = self._parts.calibration(self._history()), self._parts.validated()
        if validation.cross_validated is None:
            return table
        flags = suspects(validation.measured, validation.cross_validated)
        attrs = {"long_name": "outlying cross-validated residual"}
        return table.assign(
            suspect=(table.measured.dims, flags.reshape(table.measured.shape), attrs)
        )

    def predict(
        self, spectra: Spectra, *, dim: Hashable | None = None, variable: Hashable | None = None
    ) -> xr.DataArray:
        """The prediction for each spectrum: a lazy map for a lazy cube.

        `apply` gives T² and Q beside it.

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> model = forage[:90].nir.pls("nitrogen", preprocess="snv")
        >>> predicted = model.predict(forage[90:])
        >>> predicted.name, predicted.shape
        ('nitrogen_predicted', (30,))
        """
        treated = self._parts.treat(spectra, dim, variable)
        values = self._parts.predicted(treated).astype(treated.dtype)
        if self._target.several:
            variables, extra = self._target.as_given({"predicted": values})
            return only_variable(self._results(treated, variables, extra))
        return only_variable(self._results(treated, _by_response(self._target, values)))

    def apply(
        self,
        spectra: Spectra,
        *,
        confidence: float = 0.95,
        coverage: float | None = None,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> xr.Dataset:
        """Each response's predictions, with the results of `outliers` beside them.

        ``beyond_range`` is true where the prediction of any response lies outside the
        calibration's reference values.

        Saving a lazy result reads the spectra once. This is what ``spectrax apply`` runs.

        Parameters
        ----------
        spectra, confidence
            As for `outliers`.
        coverage
            Adds the ends of each response's `interval`, such as ``nitrogen_lower``.

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> list(forage.nir.pls("nitrogen", 5).apply(forage))
        ['nitrogen_predicted', 't2', 'q', 'outlier', 't2_limit', 'q_limit', 'beyond_range']
        """
        confidence = probability("confidence", confidence)
        factor = None if coverage is None else self._conformal_factor(coverage)
        treated = self._parts.treat(spectra, dim, variable)
        found = self._parts.assessed(treated, confidence)
        result = self._labelled(treated, found)
        if factor is None:
            return result
        margins = self._margins(factor, coverage, found.spread).astype(treated.dtype)
        for column, name in enumerate(self._target.columns):
            predicted, margin = result[f"{name}_predicted"], margins[..., column]
            for end, step in (("lower", -margin), ("upper", margin)):
                attrs = _limit_attrs(end, predicted.attrs, coverage)
                limit = predicted.copy(data=predicted.data + step).assign_attrs(attrs)
                result = result.assign({f"{name}_{end}": limit})
        # It stays last, since programs find a raster's bands by number.
        return result.drop_vars(_BEYOND).assign({_BEYOND: result[_BEYOND].variable})

    def interval(
        self,
        spectra: Spectra,
        coverage: float = 0.9,
        *,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> xr.Dataset:
        """Predictions with the range in which the reference value should lie. Lazy for a lazy cube.

        Of the n absolute cross-validated residuals, that of rank ⌈(n + 1)·coverage⌉ is added to
        each prediction and subtracted from it (conformal prediction; Vovk 2015). This assumes no
        distribution, but holds only for spectra like the calibration's, and only on average over
        them. A `transfer` or an `update` may widen the intervals. Replicates, which share their
        group and nearly their reference value, count as one sample.

        All intervals have the same width, unless the model is or holds a Gaussian process. Then
        the residuals are ranked in units of its standard deviations, and each spectrum's interval
        is that many of its own standard deviations, so it is wider where the model is unsure. It is
        at least a quarter as wide as the median interval.

        The model must have been cross-validated. A coverage of 0.9 needs at least 9 samples, and
        0.99 needs 99. Calibrate with ``groups`` for replicates, or the intervals are too narrow. If
        there are enough spectra but too few samples, you get a warning and the largest error.

        Parameters
        ----------
        spectra
            A spectrum, a table or a cube.
        coverage
            The share of reference values that the intervals should hold.

        Returns
        -------
        xarray.Dataset
            ``prediction``, ``lower`` and ``upper``; and ``outlier``, as `outliers` gives it. The
            interval of an outlier may not hold.

        See Also
        --------
        margin, apply

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> found = forage[:90].nir.pls("nitrogen", preprocess="snv").interval(forage[90:])
        >>> inside = (found.lower <= found.nitrogen) & (found.nitrogen <= found.upper)
        >>> bool(inside.mean() > 0.8)
        True
        """
        factor = self._conformal_factor(coverage)
        treated = self._parts.treat(spectra, dim, variable)
        values, distances, spread = self._parts.assessed(treated, _CONFIDENCE)
        margin = self._margins(factor, coverage, spread)
        ends = {"prediction": values, "lower": values - margin, "upper": values + margin}
        ends = {name: values.astype(treated.dtype) for name, values in ends.items()}
        variables, extra = self._target.as_given(ends)
        result = self._results(treated, variables | {"outlier": distances["outlier"]}, extra)
        for name in ends:
            attrs = result[name].attrs
            attrs["long_name"] = f"predicted {attrs.get('long_name', 'values')}"
            if name != "prediction":
                attrs |= _limit_attrs(name, attrs, coverage)
        return result

    def margin(self, coverage: float = 0.9) -> xr.DataArray:
        """Half the width of the `interval` of a spectrum like the calibration's.

        Where the widths differ, it is their median in cross-validation.

        Examples
        --------
        >>> model = sx.simulate.forage().nir.pls("nitrogen", preprocess="snv")
        >>> bool(model.metrics.rmse < model.margin(0.9) < 2 * model.metrics.rmse)
        True
        """
        margin = self._margins(self._conformal_factor(coverage), coverage, None)
        coords, attrs = {RESPONSE: self._target.columns}, self._target.unit_attrs
        return self._target.shaped(xr.DataArray(margin, coords, [RESPONSE], "margin", attrs))

    @y_or_labels
    def evaluate(
        self,
        spectra: Spectra,
        y: Any = None,
        *,
        groups: Any = None,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> xr.Dataset:
        """Compare predictions with reference values, where a spectrum has both.

        Parameters
        ----------
        spectra
            Spectra that the model has not seen.
        y
            Their reference values, given as to ``pls``. By default, the coordinates or variables
            of the same names as in the calibration. Several responses are matched by name.
        groups
            The sample behind each spectrum, so that the p-values count replicates or pixels once.

        Returns
        -------
        xarray.Dataset
            With e = predicted − measured: ``rmse``, √(mean e²); ``r2``, 1 − Σe² / Σ(y − ȳ)²;
            ``bias``, the mean of e; ``sep``, its standard deviation (ddof 1); ``rpd``, the standard
            deviation of the measured values over ``sep``; ``rpiq``, their interquartile range over
            ``rmse``; ``slope``, that of the least-squares line of predicted against measured
            values; ``n_samples``; and ``reference_slope``, that of measured against predicted.

            ``bias_p`` and ``slope_p`` are two-sided t-tests of a bias of 0 and a
            ``reference_slope`` of 1. ``sep_p`` is a one-sided F-test of whether ``sep`` exceeds
            `expected_error`. They are NaN with fewer than 2 samples, or 3 for the slope, and
            ``sep_p`` also where the model does not know its error.

        See Also
        --------
        pairs : the measured and predicted values behind these figures
        update, report

        Notes
        -----
        With n samples, ``bias_p`` tests t = bias·√n / sep with n − 1 degrees of freedom.
        ``slope_p`` tests t = (reference_slope − 1) / its standard error, with n − 2. ``sep_p``
        tests F = sep² / expected_error², with n − 1 and the number of samples behind that error. An
        RMSECV that also chose the model is a little optimistic, so ``sep_p`` errs on the small side
        after a search. The tests assume normal errors. ISO 12099 asks for tests of this kind, but
        these have not been compared with its text, and no conformity is claimed.

        ``reference_slope`` is 1 for a sound calibration, whereas ``slope`` is under 1 even then,
        because predictions shrink towards the mean. RPIQ is from Bellon-Maurel and others (2010).

        With `groups`, the figures stay those of all spectra, but n is the number of samples, or
        (Σm)² / Σm² where their numbers of spectra m differ. That takes replicates to share their
        whole error, so the tests err towards finding nothing.

        Without `groups`, spectra that share their reference values count as one sample if at least
        40% of all spectra directly follow such a spectrum, beyond what chance would give. In a
        table that is sorted by its values, they must also share most of their error. The result's
        attribute ``replicates`` says when spectra were counted together. Replicates that lie apart
        in a table are not noticed, and make the p-values too small. To count every spectrum, give
        each a group of its own, as ``groups="sample"`` does.

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> model = forage[:90].nir.pls("nitrogen", preprocess="snv")
        >>> bool(model.evaluate(forage[90:]).r2 > 0.9)
        True
        """
        treated = self._parts.treat_table(spectra, dim, variable)
        expected = None
        with suppress(NotHeldError):
            expected = self._parts.validated().expected_error(self._parts.moves)
        return self._target.statistics(*self._by_sample(treated, y, groups)[1:], expected)

    @y_or_labels
    def update(
        self,
        spectra: Spectra,
        y: Any = None,
        method: UpdateMethod = "bias",
        *,
        groups: Any = None,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> Self:
        """A new model whose predictions are corrected by a few new reference values.

        You can update a model that was updated or transferred before, and its summary lists each
        step. A linear model's ``coefficients`` and ``intercept`` include the correction. The
        outlier limits, the range behind ``beyond_range``, `metrics` and `calibration` stay those of
        the calibration, so spectra from a changed instrument may still be flagged.

        Parameters
        ----------
        spectra, y, groups
            As for `evaluate`.
        method
            "bias" subtracts the mean error, and needs one sample, or two for intervals.
            "slope_bias" applies the least-squares line of the reference values on the predictions.
            It needs three samples, and warns if they cover too little of the range.

        See Also
        --------
        evaluate, transfer

        Notes
        -----
        The intervals become Student's t times the standard error of a further prediction, s·√(1 +
        h), where s is the standard deviation of the errors that the correction leaves. For a bias
        from n samples h is 1 / n, and for a line it is the mean leverage of values like the
        calibration's. That standard error is also the new `expected_error`. Neither falls below the
        calibration's own, because a few samples may agree by luck. A Gaussian process may give a
        wider interval to a spectrum of which it is less sure than of the update's samples.
        Give `groups` for replicates that lie apart in the table, or the intervals are too narrow.

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> model = forage[:90].nir.pls("nitrogen", preprocess="snv")
        >>> later = forage[90:].assign_coords(nitrogen=forage.nitrogen[90:] + 0.5)
        >>> updated = model.update(later[:10])
        >>> [round(abs(float(m.evaluate(later[10:]).bias)), 1) for m in (model, updated)]
        [0.5, 0.0]
        """
        choice("method", method, UPDATE_METHODS)
        parts, treated = self._parts, self._parts.treat_table(spectra, dim, variable)
        rows, measured, predicted, samples = self._by_sample(treated, y, groups)
        move = fit_update(parts.validated(), measured, predicted, samples, method)
        if parts.knowing_spread is not None:
            spreads = np.asarray(parts.spread(treated)).reshape(-1, len(self._target.each))[rows]
            move = move._replace(spread=np.median(spreads, axis=0).tolist())
        return type(self)(replace(parts, moves=(*parts.moves, move)))

    @y_or_labels
    def pairs(
        self,
        spectra: Spectra | None = None,
        y: Any = None,
        *,
        coverage: float | None = None,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> xr.Dataset:
        """The ``measured`` and ``predicted`` value of each spectrum that `evaluate` would use.

        Without spectra, they are the calibration's: cross-validated, or fitted if the model has
        ``cv=None``. The attribute ``kind`` says which. For new spectra, a `coverage` adds the
        ``lower`` and ``upper`` end of their `interval`.

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> forage[:90].nir.pls("nitrogen").pairs(forage[90:]).sizes
        Frozen({'sample': 30})
        """
        if spectra is None and coverage is not None:
            raise ArgumentError("Intervals are for new spectra. Give those, or no coverage.")
        if spectra is None:
            return own_pairs(self.calibration, y)
        treated = self._parts.treat_table(spectra, dim, variable)
        rows, measured, predicted = self._referenced(treated, y)
        columns = {"measured": measured, "predicted": predicted}
        if coverage is not None:
            factor, spread = self._conformal_factor(coverage), self._parts.spread(treated)
            margins = np.asarray(self._margins(factor, coverage, spread))
            margins = margins.reshape(-1, measured.shape[1])[rows if margins.ndim > 1 else 0]
            columns |= {"lower": predicted - margins, "upper": predicted + margins}
        values = self._target.as_given(columns)
        return self._results(treated.labels_at(rows), *values).assign_attrs(kind="predicted")

    @property
    def _target(self) -> Responses:
        target = self._parts.validated().target
        assert isinstance(target, Responses)
        return target

    def _conformal_factor(self, coverage: Any) -> np.ndarray:
        """For each response, the margin; in standard deviations, if the model knows those."""
        validation, spreads = self._parts.validated(), self._held_out_spreads()
        residuals = self._parts.unseen() - validation.measured
        residuals = residuals if spreads is None else residuals / _floored(spreads, spreads)
        return conformal_margin(residuals, probability("coverage", coverage), validation.replicates)

    def _margins(self, factor: np.ndarray, coverage: Any, own: Any) -> Any:
        """Half widths for spectra with their `own` spread, or with None for an ordinary one."""
        parts = self._parts
        if (spreads := self._held_out_spreads()) is None:
            return widened(factor, coverage, parts.moves)
        spread = usual = np.nanmedian(spreads, axis=0)
        if own is not None:
            # What made it unsure of an update's samples has been corrected for.
            since = parts.moves[-1].spread if parts.moves else None
            excess = 1 if since is None else np.maximum(1, since / usual)
            spread = _floored(own / excess, spreads)
        return widened(factor * spread, coverage, parts.moves)

    def _held_out_spreads(self) -> np.ndarray | None:
        knowing = self._parts.knowing_spread
        return None if knowing is None else knowing.validated().held_out_spread

    def _referenced(self, treated: Treated, y: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The flat positions that have a reference value and a prediction, and those two."""
        names = self._target.columns
        if y is None:
            require_references(treated.spectra, treated.axis.dim, names)
        found, _ = responses(treated.spectra, treated.axis.dim, names if y is None else y)
        given = [values.name for values in found]
        if len(given) != len(names):
            raise ArgumentError(f"The model predicts {listed(names)}, but y is {listed(given)}.")
        found = [found[position] for position in _in_order_of(names, given)]
        for values, response in zip(found, self._target.each, strict=True):
            ours, theirs = response.units, values.attrs.get("units")
            if ours and theirs and ours != theirs and not (is_percent(ours) and is_percent(theirs)):
                warn(
                    f"The model predicts {response.name} in {ours!r}, but y is in {theirs!r}. "
                    "Convert y, or correct its 'units' attribute."
                )
        measured = as_columns(found)
        rows, predicted = self._parts.predicted_where(treated, np.isfinite(measured).any(axis=1))
        return rows, measured[rows], predicted

    def _by_sample(
        self, treated: Treated, y: Any, groups: Any
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray | None]:
        """As `_referenced`, and the sample behind each row if some may share one."""
        rows, measured, predicted = self._referenced(treated, y)
        if groups is None:
            return rows, measured, predicted, samples_by_value(measured, predicted)
        samples = group_numbers(treated.spectra, treated.axis.dim, groups, rows)
        return rows, measured, predicted, samples

    def _applied(self, treated: Treated, confidence: float) -> xr.Dataset:
        return self._labelled(treated, self._parts.assessed(treated, confidence))

    def _labelled(self, treated: Treated, found: Assessment) -> xr.Dataset:
        values, distances, _ = found
        values = values.astype(treated.dtype)
        attrs = {"long_name": "prediction outside the calibration's values"}
        beyond = {_BEYOND: (self._parts.validated().beyond_range(values), attrs)}
        return self._results(treated, _by_response(self._target, values) | distances | beyond)


def _floored(spread: Any, held_out: np.ndarray) -> Any:
    """A process is too sure of a spectrum whose near twin it knows, and so are its partners."""
    return np.maximum(spread, _LEAST_SPREAD * np.nanmedian(held_out, axis=0))


def _in_order_of(names: list[str], given: list[Any]) -> list[int]:
    """Where each response is among those given: by its name, and the rest by their order."""
    order = order_of_names(names, given)
    spare = [position for position in range(len(given)) if position not in order]
    left = [name for name, position in zip(names, order, strict=True) if position is None]
    if len(left) > 1 and [given[i] for i in spare] != [f"y{i + 1}" for i in spare]:
        warn(
            f"The model's {listed(left)} are compared with {listed(given[i] for i in spare)}, in "
            "that order. To match them by name, give y the model's names."
        )
    return [spare.pop(0) if position is None else position for position in order]


def _by_response(target: Responses, values: Any) -> Variables:
    """A variable for each column of the predictions."""
    return {
        f"{response.name}_predicted": (
            values[..., i],
            {"long_name": f"predicted {response.long_name}", **response.unit_attrs},
        )
        for i, response in enumerate(target.each)
    }


def _limit_attrs(end: str, predicted: dict[Any, Any], coverage: Any) -> dict[str, Any]:
    name = f"{end} {100 * coverage:g}% limit of {predicted['long_name']}"
    return {"long_name": name, "coverage": float(coverage)}
