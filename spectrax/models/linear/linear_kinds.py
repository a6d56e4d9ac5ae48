"""PLS, PCR, MLR and PLS-DA."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import axis_of
from spectrax.base.arrays import result_dtype
from spectrax.base.checks import choice
from spectrax.labels.results import Variables, only_variable
from spectrax.labels.sample_table import COMPONENT, numbered
from spectrax.models.base_model import Arrays, Spectra
from spectrax.models.classifier import Classifier
from spectrax.models.cross_validation import Calibration
from spectrax.models.linear import solvers
from spectrax.models.linear.linear_model import LinearModel
from spectrax.models.predictor import Fit
from spectrax.models.regressor import Regressor
from spectrax.stats.pls import Factors


class LinearRegressor(Regressor, LinearModel):
    @property
    def sec(self) -> xr.DataArray:
        """The standard error of calibration, √(SSE / (n − k − 1)) for n spectra, k components."""
        return self._chosen_figure("sec")

    def predict(
        self,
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
        model = self._predicting_with(n_components)
        return Regressor.predict(model, spectra, dim=dim, variable=variable)

    @classmethod
    def _merits(cls, y: np.ndarray, fit: Fit) -> dict[str, np.ndarray]:
        errors = ((fit.fitted - y[:, None]) ** 2).sum(axis=0)
        freedom = len(y) - 1.0 - np.arange(1, len(errors) + 1)[:, None]
        sec = np.sqrt(errors / np.where(freedom > 0, freedom, np.nan))
        return super()._merits(y, fit) | {"sec": sec}


class PLSModel(LinearRegressor):
    """Partial least squares regression, as ``da.nir.pls`` gives it.

    Examples
    --------
    >>> model = sx.simulate.forage().nir.pls(["nitrogen", "moisture"], 6)
    >>> model.coefficients.dims, model.rmsecv.dims
    (('wavelength', 'response'), ('component', 'response'))
    """

    kind = "pls"
    _title = "partial least squares regression"
    _directions = staticmethod(solvers.pls)


class PCRModel(LinearRegressor):
    """Principal component regression, as ``da.nir.pcr`` gives it.

    Examples
    --------
    >>> sx.simulate.forage().nir.pcr("nitrogen", 6).coefficients.dims
    ('wavelength',)
    """

    kind = "pcr"
    _title = "principal component regression"
    _component_name = "PC"
    _directions = staticmethod(solvers.pcr)


class MLRModel(LinearRegressor):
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
    _component_name, _noun = "term ", "terms"
    _directions = staticmethod(solvers.forward_selection)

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

    @classmethod
    def _of_factors(
        cls,
        data: Calibration,
        mean: xr.DataArray,
        factors: Factors,
        count: int,
        held_out: np.ndarray,
    ) -> tuple[dict[str, Any], dict[str, xr.DataArray]]:
        parameters, arrays = super()._of_factors(data, mean, factors, count, held_out)
        bands = np.flatnonzero(data.used)[factors.weights[:count].argmax(axis=1)]
        return parameters | {"bands": bands.tolist()}, arrays

    def _summary(self) -> dict[str, str]:
        axis = axis_of(self._arrays["mean"])
        bands = ", ".join(f"{value:g}" for value in axis.values[self._parameters["bands"]])
        summary = super()._summary() | {"components": f"{bands} {axis.unit or ''}".strip()}
        return {
            "terms" if label == "components" else label: text for label, text in summary.items()
        }


class PLSDAModel(Classifier, LinearModel):
    """PLS discriminant analysis, as ``da.nir.plsda`` gives it.

    PLS predicts an indicator, 0 or 1, for each class, and the largest one wins. `coefficients`,
    `intercept` and `rmsecv` refer to those indicators, along the dimension ``label``.

    Examples
    --------
    >>> sx.simulate.forage().nir.plsda("species", 6).classes.values.tolist()
    ['clover', 'grass', 'lucerne']
    """

    kind = "plsda"
    _title = "partial least squares discriminant analysis"
    _directions = staticmethod(solvers.pls)
    _takes_priors = True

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
        model = self._predicting_with(n_components)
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
        treated, axis = self._treat(spectra, dim, variable)
        values = self._predicted(treated, axis).astype(result_dtype(treated.dtype))
        variables: Variables = {"indicators": (values, {"long_name": "predicted class indicator"})}
        return only_variable(self._label(treated, axis, variables, self.classes.variable))

    @classmethod
    def _checked(cls, cv: Any, count: Any, most: Any, priors: Any = None) -> dict[str, Any]:
        own = {} if priors is None else {"priors": choice("priors", priors, ["equal"])}
        return super()._checked(cv, count, most) | own

    @classmethod
    def _state(cls, data: Calibration, settings: dict[str, Any]) -> tuple[dict[str, Any], Arrays]:
        settings = dict(settings)
        if not settings.pop("priors", None):
            return super()._state(data, settings)
        given = np.ones(len(data.y)) if data.weights is None else data.weights
        weights = given / (data.y @ (given @ data.y))
        data.weights = weights / weights.mean()
        parameters, arrays = super()._state(data, settings)
        return parameters | {"priors": "equal"}, arrays

    def _summary(self) -> dict[str, str]:
        equal = {"priors": "equal, so the cross-validated accuracy is the mean over the classes"}
        return super()._summary() | (equal if "priors" in self._parameters else {})
