"""A spectrax pre-treatment as a scikit-learn transformer."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from spectrax.axis.matching import match_bands
from spectrax.axis.names import axis_name, axis_unit
from spectrax.axis.spectral_axis import Axis, axis_of
from spectrax.base.checks import listed, shown
from spectrax.base.errors import ArgumentError, BandError
from spectrax.labels.intake import taken_in
from spectrax.labels.variables import one_spectral_variable
from spectrax.models.parts.inputs import Treated, relabelled
from spectrax.pipeline.pipeline import Pipeline

__all__ = ["SpectralTransformer"]


class SpectralTransformer(TransformerMixin, BaseEstimator):
    """Any recipe or `Pipeline` as a step of a scikit-learn pipeline.

    It can be cloned and pickled, and is refitted in each fold. ``X`` has a spectrum per row, and
    the result is a NumPy array. The bands are those of a DataArray's coordinate, else
    `wavelengths`, else a DataFrame's column names if they are all numbers. Failing those, the
    columns' positions stand in for the bands, and derivatives are per band.

    Parameters
    ----------
    recipe : str or Pipeline, optional
        The pre-treatment. `fit` always learns afresh, so it is safe in cross-validation. Search
        over pre-treatments by giving ``GridSearchCV`` a list of recipes.
    wavelengths : array-like, optional
        The band centres of a NumPy array's or a DataFrame's columns.
    units : str, optional
        Their unit, such as ``"nm"`` or ``"cm-1"``.

    Attributes
    ----------
    pipeline_ : Pipeline
        The fitted pre-treatment.

    See Also
    --------
    NirAccessor.estimator : a scikit-learn estimator as a spectrax model

    Examples
    --------
    >>> from sklearn.linear_model import Ridge
    >>> from sklearn.model_selection import GridSearchCV
    >>> from sklearn.pipeline import make_pipeline
    >>> from spectrax.sklearn import SpectralTransformer
    >>> forage = sx.simulate.forage()
    >>> steps = make_pipeline(SpectralTransformer(), Ridge(1e-6))
    >>> search = GridSearchCV(steps, {"spectraltransformer__recipe": ["snv", "msc"]})
    >>> bool(search.fit(forage, forage.nitrogen).best_score_ > 0.9)
    True
    """

    def __init__(
        self,
        recipe: str | Pipeline | None = None,
        *,
        wavelengths: Any = None,
        units: str | None = None,
    ) -> None:
        self.recipe = recipe
        self.wavelengths = wavelengths
        self.units = units

    def fit(self, X: Any, y: Any = None) -> SpectralTransformer:
        """Learn whatever the steps learn, such as the reference spectrum of `msc`.

        `y` goes to the steps that need it, and is paired with the rows of `X` by position.
        """
        self.fit_transform(X, y)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> np.ndarray:
        """Fit the pre-treatment to the spectra `X`, and return them treated, as a NumPy array."""
        spectra, axis = self._labelled(X, fitting=True)
        y = None if y is None else taken_in(y).values
        self.pipeline_ = Pipeline(self.recipe).fit(spectra, y, dim=axis.key)
        treated, bands = Treated.by(self.pipeline_, spectra, axis)
        # Spectra in percent stay in percent when they come back as a plain array.
        self._template = axis.label(np.arange(axis.size)).assign_attrs(spectra.attrs)
        self._output_names = [f"{value:.10g}" for value in bands.values]
        return np.array(treated.values)

    def transform(self, X: Any) -> np.ndarray:
        """The spectra `X` after the fitted pre-treatment, as a NumPy array.

        Labelled bands are matched to those seen in `fit`.
        """
        check_is_fitted(self)
        spectra, axis = self._labelled(X, fitting=False)
        bands = axis_of(self._template)
        positions = match_bands(bands, axis, "X", "the spectra seen in fit")
        spectra = relabelled(spectra, axis, positions, bands)
        return np.array(Treated.by(self.pipeline_, spectra, bands).spectra.values)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The centres of the resulting bands, as text."""
        check_is_fitted(self)
        if input_features is not None:
            if len(input_features) != self.n_features_in_:
                raise ArgumentError(
                    "input_features should have length equal to the number of bands, "
                    f"{self.n_features_in_}, got {len(input_features)}."
                )
            if list(input_features) != list(getattr(self, "feature_names_in_", input_features)):
                raise ArgumentError("input_features is not equal to feature_names_in_.")
        return np.array(self._output_names, dtype=object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _labelled(self, X: Any, fitting: bool) -> tuple[xr.DataArray, Axis]:
        if isinstance(X, xr.DataArray):
            spectra, axis = one_spectral_variable(X)
            if spectra.dims[1:] != (axis.dim,):
                raise ArgumentError(
                    f"X must have a spectrum per row, but its dimensions are {listed(X.dims)}. "
                    f"Use X.transpose(..., {axis.dim!r}), or for a cube X.nir.take(mask)."
                )
            if fitting:
                validate_data(self, np.empty((1, axis.size)), skip_check_array=True)
            if axis.name is not None or self.wavelengths is None:
                return spectra, axis
            values, attrs = spectra.values, spectra.attrs
        else:
            attrs = {} if fitting else self._template.attrs
            if isinstance(X, np.ma.MaskedArray) or hasattr(X, "magnitude"):
                given = taken_in(X)
                X, attrs = given.values, attrs | given.attrs
            values = validate_data(
                self, X, reset=fitting, dtype=[np.float64, np.float32], ensure_all_finite=False
            )
            self._check_columns(_numbered_columns(X), fitting)
        coords = self._bands(X, values.shape[1])
        dims = ("sample", next(iter(coords), "band"))
        return one_spectral_variable(xr.DataArray(values, coords, dims, attrs=attrs))

    def _check_columns(self, columns: np.ndarray | None, fitting: bool) -> None:
        """`wavelengths` goes by position, and scikit-learn checks only names that are text."""
        if fitting:
            self._columns = columns
        seen = getattr(self, "_columns", None)
        if self.wavelengths is None or columns is None:
            return
        centres = taken_in(self.wavelengths).values
        reordered = (
            np.array_equal(np.sort(columns), np.sort(centres)) and (columns != centres).any()
        )
        if reordered or (seen is not None and not np.array_equal(seen, columns)):
            raise BandError(
                "The columns of X are not in the order of wavelengths, or not those seen in fit. "
                "Put them in that order, or leave out wavelengths to go by their names."
            )

    def _bands(self, X: Any, size: int) -> dict[str, xr.Variable]:
        given = None if self.wavelengths is None else taken_in(self.wavelengths)
        own = None if given is None else axis_unit(given.attrs.get("units"))
        unit = own if self.units is None else axis_unit(self.units)
        if self.units is not None and unit is None:
            raise ArgumentError(
                f"units must be 'nm', 'um', 'cm-1' or the like, got {shown(self.units)}."
            )
        if own not in (None, unit):
            raise ArgumentError(f"wavelengths is in {own}, but units={self.units!r}. Leave it out.")
        centres = _numbered_columns(X) if given is None else given.values
        if centres is None:
            return {}
        if np.shape(centres) != (size,):
            raise BandError(f"X has {size} columns, but wavelengths has {np.size(centres)} values.")
        name = axis_name(unit or "nm")
        attrs = {"units": unit} if unit else {}
        return {name: xr.Variable((name,), np.asarray(centres, np.float64), attrs)}


def _numbered_columns(X: Any) -> np.ndarray | None:
    try:
        centres = np.array(list(X.columns), dtype=np.float64)
    except (AttributeError, TypeError, ValueError):
        return None
    return None if np.array_equal(centres, np.arange(len(centres))) else centres
