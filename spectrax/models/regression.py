"""Models that predict numbers: PLS, PCR and MLR."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.arrays import result_dtype
from spectrax.base.checks import listed
from spectrax.base.errors import ArgumentError
from spectrax.labels.responses import RESPONSE, as_columns, responses
from spectrax.labels.sample_table import COMPONENT, numbered
from spectrax.models.model import Spectra, Variables
from spectrax.models.new_spectra import axis_of
from spectrax.models.predictor import Predictor
from spectrax.models.results import only_variable, units_of
from spectrax.models.scoring import regression_statistics


class Regression(Predictor):
    """Results have a ``response`` dimension only where several responses were given."""

    @property
    def r2(self) -> xr.DataArray:
        """The share of the variance of y that the calibration explains, 1 − SSE / SST."""
        return self._by_column("r2").sel({COMPONENT: self.n_components}, drop=True)

    @property
    def sec(self) -> xr.DataArray:
        """The standard error of calibration, √(SSE / (n − k − 1)) for n spectra, k components."""
        return self._by_column("sec").sel({COMPONENT: self.n_components}, drop=True)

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
        values = self._linear(treated, axis).astype(result_dtype(treated.dtype))
        if self._parameters["several"]:
            variables, extra = self._as_given({"predicted": values})
            return only_variable(self._label(treated, axis, variables, extra))
        return only_variable(self._label(treated, axis, self._one_each(values)))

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
            deviation of the measured values over ``sep``; and ``n_samples``.

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> model = forage[:90].nir.pls("nitrogen", preprocess="snv")
        >>> bool(model.evaluate(forage[90:]).r2 > 0.9)
        True
        """
        _, measured, predicted = self._referenced(*self._treat_table(spectra, dim, variable), y)
        found = [regression_statistics(*pair) for pair in zip(measured.T, predicted.T, strict=True)]
        result = xr.Dataset(
            {name: (RESPONSE, [one[name] for one in found]) for name in found[0]},
            coords={RESPONSE: self._names()},
        )
        for name in ("rmse", "bias", "sep"):
            result[name].attrs = self._units()
        return result if self._parameters["several"] else result.squeeze(RESPONSE, drop=True)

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
        measured = as_columns(found)
        rows, predicted = self._predicted_where(treated, axis, np.isfinite(measured).any(axis=1))
        return rows, measured[rows], predicted

    def _applied(
        self, treated: xr.DataArray, axis: Axis, scores: Any, distances: Variables
    ) -> xr.Dataset:
        values = self._linear(treated, axis).astype(result_dtype(treated.dtype))
        return self._label(treated, axis, self._one_each(values) | distances)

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
        if name in ("intercept", "rmsecv", "sec"):
            array.attrs = self._units()
        return array if self._parameters["several"] else array.squeeze(RESPONSE, drop=True)

    def _names(self) -> list[str]:
        return [about["name"] for about in self._parameters["responses"]]

    def _units(self) -> dict[str, str]:
        """The responses' unit, where they share one."""
        first, *others = map(units_of, self._parameters["responses"])
        return first if all(other == first for other in others) else {}

    def _figures(self, count: int) -> dict[str, np.ndarray]:
        names = {"R²": "r2", "SEC": "sec", "RMSECV": "rmsecv"}
        held = {label: self._arrays[name] for label, name in names.items() if name in self._arrays}
        return {label: array.values[count - 1] for label, array in held.items()}

    def _summary(self) -> dict[str, str]:
        summary, figures = super()._summary(), self._figures(self.n_components)
        for i, about in enumerate(self._parameters["responses"]):
            text = ", ".join(f"{label} {values[i]:.4g}" for label, values in figures.items())
            unit = f" ({about['units']})" if about.get("units") else ""
            summary[f"y = {about['name']}{unit}"] = text + self._validated()
        return summary

    def _table(self) -> list[list[str]]:
        names = self._names() if self._parameters["several"] else [""]
        rows = [["component", *(f"{f} {name}".strip() for f in self._figures(1) for name in names)]]
        for count in self._arrays["r2"][COMPONENT].values:
            figures = np.concatenate(list(self._figures(count).values()))
            rows.append([f"{count}", *(f"{value:.4g}" for value in figures)])
        return rows


class PLSModel(Regression):
    """Partial least squares regression, as ``da.nir.pls`` gives it.

    Examples
    --------
    >>> model = sx.simulate.forage().nir.pls(["nitrogen", "moisture"], 6)
    >>> model.coefficients.dims, model.rmsecv.dims
    (('wavelength', 'response'), ('component', 'response'))
    """

    kind = "pls"
    _title = "partial least squares regression"


class PCRModel(Regression):
    """Principal component regression, as ``da.nir.pcr`` gives it.

    Examples
    --------
    >>> sx.simulate.forage().nir.pcr("nitrogen", 6).coefficients.dims
    ('wavelength',)
    """

    kind = "pcr"
    _title = "principal component regression"


class MLRModel(Regression):
    """Regression on a few bands, as ``da.nir.mlr`` gives it.

    Its k-th component is what the k-th band adds to those before it. So T² is the squared
    Mahalanobis distance on the chosen bands, and Q is what they leave unexplained of the others.

    Examples
    --------
    >>> list(sx.simulate.forage().nir.mlr("nitrogen", 3).terms)
    ['coefficient', 'r2', 'sec']
    """

    kind = "mlr"
    _title = "multiple linear regression on selected bands"

    @property
    def terms(self) -> xr.Dataset:
        """The bands in the order chosen, with ``coefficient``, and ``r2`` and ``sec`` so far."""
        chosen = xr.DataArray(self._parameters["bands"], dims="term")
        coefficient, axis = self.coefficients, axis_of(self._arrays["mean"])
        if axis.name is None:
            coefficient = coefficient.assign_coords({axis.dim: np.arange(axis.size)})
        so_far = {COMPONENT: xr.DataArray(np.arange(chosen.size), dims="term")}
        terms = xr.Dataset(
            {"coefficient": coefficient.isel({axis.dim: chosen})}
            | {
                name: self._by_column(name).drop_vars(COMPONENT).isel(so_far)
                for name in ("r2", "sec")
            }
        )
        return terms.assign_coords(term=numbered(chosen.size, "term"))

    def _summary(self) -> dict[str, str]:
        axis = axis_of(self._arrays["mean"])
        bands = ", ".join(f"{value:g}" for value in axis.values[self._parameters["bands"]])
        summary = super()._summary() | {"components": f"{bands} {axis.unit or ''}".strip()}
        return {
            "terms" if label == "components" else label: text for label, text in summary.items()
        }
