"""Principal component analysis."""

from typing import Any, Self

import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.errors import DataError
from spectrax.models.model import Model
from spectrax.models.parts.components import Components, eigenvalue_moments
from spectrax.models.parts.inputs import Inputs, fit_and_treat
from spectrax.models.parts.whole import Fitted, Parts
from spectrax.pipeline.pipeline import Pipeline
from spectrax.stats.components import count_or_share, fit_components
from spectrax.stats.moments import warn_left_out


class PCAModel(Model):
    """Principal components, as ``da.nir.pca`` gives them.

    The loadings have unit length, and the largest element of each is positive.

    Examples
    --------
    >>> model = sx.simulate.forage().nir.pca(3)
    >>> model.loadings.dims, model.scores.dims
    (('component', 'wavelength'), ('sample', 'component'))
    """

    kind, title, component_prefix = "pca", "principal component analysis", "PC"
    _has_own_components = True

    @classmethod
    def _fit(cls, spectra: xr.DataArray, axis: Axis, n_components: Any, preprocess: Any) -> Self:
        wanted = count_or_share("n_components", n_components)
        pipeline, treated = fit_and_treat(Pipeline(preprocess), spectra, axis)
        found = fit_components(treated.data)
        count = found.how_many(wanted, "n_components")
        if count > found.rank:
            raise DataError(
                f"n_components={count} is too many: beyond the first {found.rank}, the components "
                "of these spectra are only rounding error. Ask for fewer."
            )
        warn_left_out(found.count, found.non_empty)
        inputs = Inputs.of((spectra, axis), pipeline, treated, found.used, found.mean, found.count)
        components = Components.of(
            treated,
            inputs,
            rotations=found.loadings[:count],
            loadings=found.loadings[:count],
            variances=found.eigenvalues[:count],
            total_variance=found.eigenvalues.sum(),
            residual_moments=eigenvalue_moments(found.eigenvalues[count:]),
            held_out=found.held_out_distances(count),
        )
        return cls(Parts(inputs, Fitted(), components))

    def _table(self) -> list[list[str]]:
        shares = self._components().explained_variance_ratio
        return [["component", "variance"]] + [[f"{k}", f"{s:.2%}"] for k, s in enumerate(shares, 1)]
