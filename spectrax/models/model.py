"""What every model does: treat new spectra, project them, flag outliers, save and show itself."""

from __future__ import annotations

import os
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.arrays import result_dtype
from spectrax.base.errors import ArgumentError, DataError
from spectrax.io.companions import source_files
from spectrax.labels.sample_table import COMPONENT, numbered
from spectrax.models import limits, projection
from spectrax.models.display import as_html, as_text
from spectrax.models.new_spectra import axis_of, check_treated, treat, warn_of_absent_bands
from spectrax.models.results import only_variable, per_spectrum_dataset

if TYPE_CHECKING:
    from spectrax.pipeline.pipeline import Pipeline
    from spectrax.plot.model_plots import ModelPlots

Spectra = xr.DataArray | xr.Dataset
Variables = dict[str, tuple[Any, dict[str, Any]]]


class Model:
    """A fitted model, as ``da.nir.pca``, ``pls``, ``pcr``, ``plsda``, ``mlr`` and `load` give it.

    A model keeps its fitted pre-treatment, so its methods take spectra as they were before that.
    They must have the calibration's bands, in any order and any convertible unit. Results are lazy
    where the spectra are, and NaN where a spectrum misses a band that the model needs.

    Examples
    --------
    >>> model = sx.simulate.forage().nir.pca(3, preprocess="snv")
    >>> isinstance(model, sx.Model), model.kind, str(model.preprocess)
    (True, 'pca', 'snv')
    """

    kind: ClassVar[str]
    """``"pca"``, ``"pls"``, ``"pcr"``, ``"plsda"`` or ``"mlr"``."""

    _title: ClassVar[str]

    def __init__(
        self, _pipeline: Pipeline, _parameters: dict[str, Any], _arrays: dict[str, xr.DataArray]
    ) -> None:
        # The parameters and arrays are those of the saved format.
        self._pipeline, self._parameters, self._arrays = _pipeline, _parameters, _arrays
        self._sources: list[os.PathLike[str]] = []

    @property
    def preprocess(self) -> Pipeline:
        """The pre-treatment, fitted to the calibration spectra. It may have no steps."""
        return self._pipeline

    @property
    def n_components(self) -> int:
        """The number of components, or of terms for MLR."""
        return self._arrays["loadings"].sizes[COMPONENT]

    @property
    def n_samples(self) -> int:
        """The number of spectra that the model was fitted to."""
        return int(self._parameters["n_samples"])

    @property
    def mean(self) -> xr.DataArray:
        """The mean pre-treated spectrum. NaN at bands that no calibration spectrum had."""
        return self._array("mean")

    @property
    def loadings(self) -> xr.DataArray:
        """One per ``component``, such that pre-treated spectra ≈ mean + scores @ loadings."""
        return self._array("loadings")

    @property
    def explained_variance(self) -> xr.DataArray:
        """The variance (ddof 1) of each component's scores."""
        return self._array("explained_variance")

    @property
    def explained_variance_ratio(self) -> xr.DataArray:
        """Each component's share of the pre-treated spectra's variance, as a fraction."""
        return self._array("explained_variance_ratio")

    @property
    def scores(self) -> xr.DataArray:
        """The calibration spectra's scores, with their coordinates. Lazy for a lazy PCA."""
        if "scores" not in self._arrays:
            raise DataError(
                "This model was saved without the scores of its calibration spectra, which were "
                "too many. Give the spectra to transform or outliers."
            )
        return self._array("scores")

    @property
    def plot(self) -> ModelPlots:
        """The model's plots, such as ``model.plot.scores()``."""
        from spectrax.plot.model_plots import ModelPlots

        return ModelPlots(self)

    def transform(
        self, spectra: Spectra, *, dim: Hashable | None = None, variable: Hashable | None = None
    ) -> xr.DataArray:
        """The scores of spectra, with ``component`` as the last dimension.

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> forage.nir.pca(3).transform(forage[:5]).sizes
        Frozen({'sample': 5, 'component': 3})
        """
        treated, axis = self._treat(spectra, dim, variable)
        scores = self._along(self._arrays["rotations"].values, treated, axis)
        scores = scores.astype(result_dtype(treated.dtype))
        variables = {"scores": (scores, {"long_name": "scores"})}
        return only_variable(self._label(treated, axis, variables, numbered(self.n_components)))

    def inverse_transform(self, scores: xr.DataArray) -> xr.DataArray:
        """The pre-treated spectra that scores stand for: mean + scores @ loadings.

        Give some of the components to rebuild the spectra from those alone.

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> model = forage.nir.pca(8)
        >>> float(abs(model.inverse_transform(model.scores) - forage).mean()) < 0.001
        True
        """
        if not isinstance(scores, xr.DataArray) or COMPONENT not in {*scores.dims, *scores.coords}:
            raise ArgumentError(
                f"scores must be a DataArray with a {COMPONENT!r} dimension, as transform gives."
            )
        return projection.rebuild(scores, self._arrays["mean"], self._arrays["loadings"])

    def outliers(
        self,
        spectra: Spectra | None = None,
        *,
        confidence: float = 0.95,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> xr.Dataset:
        """How unlike the calibration each spectrum is, within the model and outside it.

        Parameters
        ----------
        spectra
            By default, the calibration spectra.
        confidence
            The share of spectra like the calibration's that each limit should let through.

        Returns
        -------
        xarray.Dataset
            ``t2``, Hotelling's T² = Σ score² / variance; ``q``, the sum of squares of the
            residual; ``t2_limit`` and ``q_limit``; and ``outlier``, true over either limit.

        Notes
        -----
        With k components of n spectra, the T² limit is k(n² − 1) / (n(n − k)) · F(k, n − k). The
        Q limit is θ₁ + (χ²(h) − h) θ₃ / θ₂, where θᵢ sums the i-th powers of the residual
        eigenvalues and h = θ₂³ / θ₃² (Pearson 1959).

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> model = forage.nir.pca(4)
        >>> bool(model.outliers(forage[0] + 0.1 * np.sin(forage.wavelength)).outlier)
        True
        """
        confidence = limits.probability("confidence", confidence)
        if spectra is not None:
            treated, axis = self._treat(spectra, dim, variable)
            projected = self._project(treated, axis)
            variables = self._distances(
                projected[..., :-1], projected[..., -1], treated, confidence
            )
            return self._label(treated, axis, variables)
        scores = self.scores
        variables = self._distances(scores.data, self._arrays["q"].data, scores, confidence)
        return per_spectrum_dataset(scores, COMPONENT, variables, self._step())

    def apply(
        self,
        spectra: Spectra,
        *,
        confidence: float = 0.95,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> xr.Dataset:
        """The predictions (the scores for a PCA), with the results of `outliers` beside them.

        Saving a lazy result reads the spectra once. This is what ``spectrax apply`` runs.

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> list(forage.nir.pls("nitrogen", 5).apply(forage))
        ['nitrogen_predicted', 't2', 'q', 'outlier', 't2_limit', 'q_limit']
        """
        confidence = limits.probability("confidence", confidence)
        treated, axis = self._treat(spectra, dim, variable)
        projected = self._project(treated, axis)
        distances = self._distances(projected[..., :-1], projected[..., -1], treated, confidence)
        return self._applied(treated, axis, projected[..., :-1], distances)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the model with its pre-treatment to a NetCDF file, which `load` reads.

        Even with `overwrite`, the files of its spectra and references are never replaced.

        Examples
        --------
        >>> sx.simulate.forage().nir.pca(3).save("forage_pca.nc")
        >>> sx.load("forage_pca.nc").n_components
        3
        """
        from spectrax.models.load import save_model

        save_model(self, path, overwrite)

    def __repr__(self) -> str:
        return as_text(type(self).__name__, self._title, self._summary())

    def _repr_html_(self) -> str:
        return as_html(type(self).__name__, self._title, self._summary(), self._table())

    def _fitted_to(self, spectra: xr.DataArray) -> Self:
        """Note the files behind the calibration spectra, which `save` must never replace."""
        self._sources = [*source_files(spectra)]
        return self

    def _summary(self) -> dict[str, str]:
        given = self._parameters["n_given"]
        return {
            "spectra": f"{self.n_samples}" + f" valid of {given}" * (given > self.n_samples),
            "bands": axis_of(self._arrays["input_bands"]).describe(),
            "preprocess": str(self._pipeline) or "none",
            "components": f"{self.n_components}, holding "
            f"{float(self.explained_variance_ratio.sum()):.2%} of the spectral variance",
        }

    def _table(self) -> list[list[str]]:
        """A heading and a row per component."""
        shares = self.explained_variance_ratio.values
        return [["component", "variance"]] + [[f"{k}", f"{s:.2%}"] for k, s in enumerate(shares, 1)]

    def _applied(
        self, treated: xr.DataArray, axis: Axis, scores: Any, distances: Variables
    ) -> xr.Dataset:
        raise NotImplementedError

    def _array(self, name: str) -> xr.DataArray:
        return self._arrays[name].copy().rename(name)

    def _step(self) -> str:
        return f"{self.kind} model of {self.n_components} components"

    def _treat(
        self, spectra: Spectra, dim: Hashable | None, variable: Hashable | None
    ) -> tuple[xr.DataArray, Axis]:
        bands = axis_of(self._arrays["input_bands"])
        treated, axis = treat(spectra, dim, variable, bands, self._pipeline, self._parameters)
        check_treated(treated, axis, self._arrays["mean"])
        return treated, axis

    def _along(self, directions: np.ndarray, treated: xr.DataArray, axis: Axis) -> Any:
        return projection.along(directions, self._arrays["mean"].values, treated, axis)

    def _project(self, treated: xr.DataArray, axis: Axis) -> Any:
        """The scores, and then Q."""
        projected = projection.with_residual(self._arrays, treated, axis)
        warn_of_absent_bands(treated, axis, self._arrays["mean"].notnull().values, projected)
        return projected

    def _distances(self, scores: Any, q: Any, like: xr.DataArray, confidence: float) -> Variables:
        t2 = (scores**2 / self._arrays["explained_variance"].values).sum(axis=-1)
        t2_limit = limits.t2_limit(self.n_components, self.n_samples, confidence)
        energy = float((self._arrays["mean"] ** 2).sum()) + self._parameters["total_variance"]
        q_limit = limits.q_limit(self._parameters["residual_moments"], energy, confidence)
        dtype = result_dtype(like.dtype)
        return {
            "t2": (t2.astype(dtype), {"long_name": "Hotelling's T²"}),
            "q": (q.astype(dtype), {"long_name": "Q residual"}),
            "outlier": ((t2 > t2_limit) | (q > q_limit), {"long_name": "over the T² or Q limit"}),
            "t2_limit": (t2_limit, {"long_name": "T² limit", "confidence": confidence}),
            "q_limit": (q_limit, {"long_name": "Q limit", "confidence": confidence}),
        }

    def _label(
        self,
        treated: xr.DataArray,
        axis: Axis,
        variables: Variables,
        extra: xr.Variable | None = None,
    ) -> xr.Dataset:
        return per_spectrum_dataset(treated, axis.dim, variables, self._step(), extra)
