"""Principal component analysis."""

from __future__ import annotations

from typing import Any, Self

import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.arrays import result_dtype
from spectrax.base.errors import DataError
from spectrax.engine.streaming import bands_last
from spectrax.labels.results import Variables
from spectrax.labels.sample_table import numbered
from spectrax.models.base_model import Arrays, base_state
from spectrax.models.limits import eigenvalue_moments
from spectrax.models.model import Model
from spectrax.models.new_spectra import as_pipeline, fit_and_treat
from spectrax.models.projection import component_state
from spectrax.stats.completeness import warn_left_out
from spectrax.stats.components import count_or_share, fit_components

# The scores of a whole cube would make a PCA's file huge, and saving it slow.
_MOST_SAVED_SCORES = 100_000


class ScoreModel(Model):
    """A model whose result is its scores."""

    def _applied(
        self, treated: xr.DataArray, axis: Axis, scores: Any, distances: Variables
    ) -> xr.Dataset:
        first = {"scores": (scores.astype(result_dtype(treated.dtype)), {"long_name": "scores"})}
        return self._label(treated, axis, first | distances, numbered(self.n_components))

    def _arrays_to_save(self) -> Arrays:
        left_out = ("scores", "q") if self._parameters["n_given"] > _MOST_SAVED_SCORES else ()
        return {name: array for name, array in self._arrays.items() if name not in left_out}


class PCAModel(ScoreModel):
    """Principal components, as ``da.nir.pca`` gives them.

    The loadings have unit length, and the largest element of each is positive.

    Examples
    --------
    >>> model = sx.simulate.forage().nir.pca(3)
    >>> model.loadings.dims, model.scores.dims
    (('component', 'wavelength'), ('sample', 'component'))
    """

    kind = "pca"
    _title = "principal component analysis"
    _component_name = "PC"

    @classmethod
    def _fit(cls, spectra: xr.DataArray, axis: Axis, n_components: Any, preprocess: Any) -> Self:
        wanted = count_or_share("n_components", n_components)
        pipeline, treated, bands = fit_and_treat(as_pipeline(preprocess), spectra, axis)
        found = fit_components(bands_last(treated, bands.dim))
        count = found.how_many(wanted, "n_components")
        if count > found.rank:
            raise DataError(
                f"n_components={count} is too many: beyond the first {found.rank}, the components "
                "of these spectra are only rounding error. Ask for fewer."
            )
        warn_left_out(found.count, found.non_empty)
        parameters, arrays = base_state(
            pipeline, (spectra, axis), (treated, bands), found.used, found.mean, found.count
        )
        about, components = component_state(
            (treated, bands),
            arrays["mean"],
            rotations=found.loadings[:count],
            loadings=found.loadings[:count],
            variances=found.eigenvalues[:count],
            total_variance=found.eigenvalues.sum(),
            residual_moments=eigenvalue_moments(found.eigenvalues[count:]),
            held_out=found.held_out_distances(count),
        )
        return cls(pipeline, parameters | about, arrays | components)._fitted_to(spectra)

    def _table(self) -> list[list[str]]:
        """A heading and a row per component."""
        shares = self.explained_variance_ratio.values
        return [["component", "variance"]] + [[f"{k}", f"{s:.2%}"] for k, s in enumerate(shares, 1)]
