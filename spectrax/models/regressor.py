"""Models that predict numbers."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.axis.units import is_percent
from spectrax.base.arrays import result_dtype
from spectrax.base.checks import listed
from spectrax.base.errors import ArgumentError, DataError, warn
from spectrax.labels.attrs import units_of
from spectrax.labels.responses import RESPONSE, as_columns, responses
from spectrax.labels.results import Variables, only_variable
from spectrax.models.base_model import Spectra
from spectrax.models.cross_validation import Validation
from spectrax.models.limits import probability
from spectrax.models.predictor import Fit, Predictor
from spectrax.models.residuals import conformal_margin, regression_statistics, suspects
from spectrax.models.training import Training
from spectrax.models.transferred import widened
from spectrax.pipeline.pipeline import Pipeline

_HAALAND_THOMAS_PROBABILITY = 0.75


class Regressor(Predictor):
    """Results have a ``response`` dimension only where several responses were given."""

    _column = RESPONSE
    _predicts_numbers = True
    _figures: ClassVar = {"R²": "r2", "SEC": "sec", "RMSECV": "rmsecv"}

    @property
    def r2(self) -> xr.DataArray:
        """The share of the variance of y that the calibration explains, 1 − SSE / SST."""
        return self._chosen_figure("r2")

    @property
    def calibration(self) -> xr.Dataset:
        """The calibration spectra's ``measured``, ``fitted`` and ``cross_validated`` values.

        ``suspect`` marks those whose cross-validated residual e has a robust z-score,
        (e − median) / (1.4826 MAD), beyond ±3.5 (Iglewicz and Hoaglin 1993). Check their
        reference values and their spectra.
        """
        table = super().calibration
        if "cross_validated" not in table:
            return table
        flags = suspects(self._arrays["measured"].values, self._arrays["cross_validated"].values)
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
        treated, axis = self._treat(spectra, dim, variable)
        values = self._predicted(treated, axis).astype(result_dtype(treated.dtype))
        if self._parameters["several"]:
            variables, extra = self._as_given({"predicted": values})
            return only_variable(self._label(treated, axis, variables, extra))
        return only_variable(self._label(treated, axis, self._one_each(values)))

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
        them: all intervals have the same width. After a `transfer` they are widened by its error.

        Parameters
        ----------
        spectra
            A spectrum, a table or a cube.
        coverage
            The share of reference values that the intervals should hold.

        Returns
        -------
        xarray.Dataset
            ``prediction``, ``lower`` and ``upper``.

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> found = forage[:90].nir.pls("nitrogen", preprocess="snv").interval(forage[90:])
        >>> inside = (found.lower <= found.nitrogen) & (found.nitrogen <= found.upper)
        >>> bool(inside.mean() > 0.8)
        True
        """
        margin = self._margin(coverage)
        treated, axis = self._treat(spectra, dim, variable)
        values, dtype = self._predicted(treated, axis), result_dtype(treated.dtype)
        parts = {"prediction": values, "lower": values - margin, "upper": values + margin}
        result = self._label(
            treated, axis, *self._as_given({k: v.astype(dtype) for k, v in parts.items()})
        )
        for name in parts:
            attrs = result[name].attrs
            attrs["long_name"] = f"predicted {attrs.get('long_name', 'values')}"
            if name != "prediction":
                attrs |= _limit_attrs(name, attrs, coverage)
        return result

    def _with_limits(self, applied: xr.Dataset, coverage: float) -> xr.Dataset:
        """The result of `apply`, with the ends of each response's interval."""
        for name, margin in zip(self._names(), self._margin(coverage), strict=True):
            predicted = applied[f"{name}_predicted"]
            for end, step in (("lower", -margin), ("upper", margin)):
                limit = predicted.copy(data=predicted.data + predicted.dtype.type(step))
                attrs = _limit_attrs(end, predicted.attrs, coverage)
                applied = applied.assign({f"{name}_{end}": limit.assign_attrs(attrs)})
        return applied

    def _margin(self, coverage: float) -> np.ndarray:
        """Half the width of each response's interval."""
        coverage = probability("coverage", coverage)
        self._require_validation()
        held_out = self._arrays.get("held_out", self._arrays["cross_validated"])
        margin = conformal_margin(held_out.values - self._arrays["measured"].values, coverage)
        return widened(margin, coverage, self._parameters.get("transfers", ()))

    def evaluate(
        self,
        spectra: Spectra,
        y: Any = None,
        *,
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
            of the same names as in the calibration.

        Returns
        -------
        xarray.Dataset
            With e = predicted − measured: ``rmse``, √(mean e²); ``r2``, 1 − Σe² / SST; ``bias``,
            the mean of e; ``sep``, its standard deviation (ddof 1); ``rpd``, the standard
            deviation of the measured values over ``sep``; ``rpiq``, their interquartile range over
            ``rmse``; ``slope``, that of the least-squares line of predicted against measured
            values; and ``n_samples``.

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> model = forage[:90].nir.pls("nitrogen", preprocess="snv")
        >>> bool(model.evaluate(forage[90:]).r2 > 0.9)
        True
        """
        _, measured, predicted = self._referenced(*self._treat_table(spectra, dim, variable), y)
        return self._statistics(measured, predicted)

    def _statistics(self, measured: np.ndarray, predicted: np.ndarray) -> xr.Dataset:
        found = [regression_statistics(*pair) for pair in zip(measured.T, predicted.T, strict=True)]
        result = xr.Dataset(
            {name: (RESPONSE, [one[name] for one in found]) for name in found[0]},
            coords={RESPONSE: self._names()},
        )
        for name in ("rmse", "bias", "sep"):
            result[name].attrs = self._units()
        return result if self._parameters["several"] else result.squeeze(RESPONSE, drop=True)

    @classmethod
    def _training(
        cls, spectra: xr.DataArray, axis: Axis, y: Any, groups: Any, pipelines: Sequence[Pipeline]
    ) -> tuple[Training, dict[str, Any], list[Any]]:
        found, several = responses(spectra, axis.dim, y)
        names = [values.name for values in found]
        training = Training.of(spectra, axis, as_columns(found), groups, names)
        training = training.complete_after(pipelines)
        for values, column in zip(found, training.y.T, strict=True):
            if not np.ptp(column):
                raise DataError(
                    f"{values.name!r} is {column[0]:g} for all {column.size} calibration spectra, "
                    "so there is nothing to predict."
                )
        described = [
            {
                "name": v.name,
                "long_name": str(v.attrs.get("long_name", v.name)),
                **units_of(v.attrs),
            }
            for v in found
        ]
        return training, {"responses": described, "several": several}, names

    @classmethod
    def _choose(cls, validation: Validation, y: np.ndarray) -> int:
        """The first whose error an F-test cannot tell from the lowest."""
        from scipy.special import fdtri

        pooled = (validation.mean_squares / y.var(axis=0)).mean(axis=1)
        allowed = pooled.min() * fdtri(len(y), len(y), _HAALAND_THOMAS_PROBABILITY)
        return int(np.argmax(pooled <= max(allowed, 1e-20))) + 1  # less is only rounding

    @classmethod
    def _merits(cls, y: np.ndarray, fit: Fit) -> dict[str, np.ndarray]:
        return {"r2": 1 - ((fit.fitted - y[:, None]) ** 2).mean(axis=0) / y.var(axis=0)}

    def _paired(
        self,
        spectra: Spectra,
        y: Any = None,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> xr.Dataset:
        treated, axis = self._treat_table(spectra, dim, variable)
        rows, measured, predicted = self._referenced(treated, axis, y)
        values = self._as_given({"measured": measured, "predicted": predicted})
        return self._pairs(treated, axis, rows, *values)

    def _referenced(
        self, treated: xr.DataArray, axis: Axis, y: Any
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The flat positions that have a reference value and a prediction, and those two."""
        names = self._names()
        found, _ = responses(treated, axis.dim, names if y is None else y)
        given = [values.name for values in found]
        if len(given) != len(names):
            raise ArgumentError(f"The model predicts {listed(names)}, but y is {listed(given)}.")
        if set(given) == set(names):
            found = [found[given.index(name)] for name in names]
        for values, about in zip(found, self._parameters["responses"], strict=True):
            ours, theirs = about.get("units"), values.attrs.get("units")
            if ours and theirs and ours != theirs and not (is_percent(ours) and is_percent(theirs)):
                warn(
                    f"The model predicts {about['name']} in {ours!r}, but y is in {theirs!r}. "
                    "Convert y, or correct its 'units' attribute."
                )
        measured = as_columns(found)
        rows, predicted = self._predicted_where(treated, axis, np.isfinite(measured).any(axis=1))
        return rows, measured[rows], predicted

    def _applied(
        self, treated: xr.DataArray, axis: Axis, scores: Any, distances: Variables
    ) -> xr.Dataset:
        values = self._predicted(treated, axis).astype(result_dtype(treated.dtype))
        return self._label(treated, axis, self._one_each(values) | distances)

    def _predicted(self, treated: xr.DataArray, axis: Axis) -> Any:
        return self._corrected(super()._predicted(treated, axis))

    def _corrected(self, values: Any, with_bias: bool = True) -> Any:
        """(..., response) predictions after the slope and bias of any transfer."""
        for line in self._parameters.get("transfers", ()):
            if "slope" in line:
                values = values * np.array(line["slope"]) + with_bias * np.array(line["bias"])
        return values

    def _one_each(self, values: Any) -> Variables:
        return {
            f"{about['name']}_predicted": (
                values[..., i],
                {"long_name": f"predicted {about['long_name']}", **units_of(about)},
            )
            for i, about in enumerate(self._parameters["responses"])
        }

    def _as_given(self, values: dict[str, np.ndarray]) -> tuple[Variables, xr.Variable | None]:
        if self._parameters["several"]:
            extra = xr.Variable((RESPONSE,), self._names())
            return {name: (array, self._units()) for name, array in values.items()}, extra
        attrs = {"long_name": self._parameters["responses"][0]["long_name"], **self._units()}
        return {name: (array[..., 0], attrs) for name, array in values.items()}, None

    def _by_column(self, name: str) -> xr.DataArray:
        array = self._array(name)
        if name in ("coefficients", "intercept"):
            array.values = self._corrected(array.values, name == "intercept")
        if name in ("intercept", "rmsecv", "sec"):
            array.attrs = self._units()
        return array if self._parameters["several"] else array.squeeze(RESPONSE, drop=True)

    def _names(self) -> list[str]:
        return [about["name"] for about in self._parameters["responses"]]

    def _units(self) -> dict[str, str]:
        """The responses' unit, where they share one."""
        first, *others = map(units_of, self._parameters["responses"])
        return first if all(other == first for other in others) else {}

    def _summary(self) -> dict[str, str]:
        summary, figures = super()._summary(), self._figures_at(self._chosen)
        for i, about in enumerate(self._parameters["responses"]):
            text = ", ".join(f"{label} {values[i]:.4g}" for label, values in figures.items())
            unit = f" ({about['units']})" if about.get("units") else ""
            summary[f"y = {about['name']}{unit}"] = text + self._validated()
        return summary

    def _table(self) -> list[list[str]]:
        names = self._names() if self._parameters["several"] else [""]
        headings = (f"{label} {name}".strip() for label in self._figures_at(1) for name in names)
        rows = [[self._candidate, *headings]]
        for number in range(1, len(self._arrays["r2"]) + 1):
            figures = np.concatenate(list(self._figures_at(number).values()))
            rows.append([f"{number}", *(f"{value:.4g}" for value in figures)])
        return rows


def _limit_attrs(end: str, predicted: dict[Any, Any], coverage: float) -> dict[str, Any]:
    name = f"{end} {100 * coverage:g}% limit of {predicted['long_name']}"
    return {"long_name": name, "coverage": float(coverage)}
