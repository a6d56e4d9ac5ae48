"""Principal component analysis."""

from contextlib import suppress
from typing import Any, Self

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.arrays import is_lazy
from spectrax.base.errors import ArgumentError, DataError
from spectrax.labels.per_spectrum import group_numbers
from spectrax.models.model import Model
from spectrax.models.parts.components import Components, eigenvalue_moments
from spectrax.models.parts.inputs import Inputs, Treated, TreatmentFit, rows_of
from spectrax.models.parts.whole import Fitted, Parts
from spectrax.stats.components import count_or_share, fit_components
from spectrax.stats.folds import interleaved, require_groups
from spectrax.stats.moments import complete_spectra, warn_left_out

# Up to this many spectra, one of them has a say in what a step such as autoscale learns.
_MOST_REFITTED = 200
_FOLDS = 10


class PCAModel(Model):
    """A principal component analysis (PCA).

    Fit one with ``da.nir.pca``, or read a saved one with ``sx.load``. The loadings have unit
    length, and the largest element of each is positive.

    Examples
    --------
    >>> model = sx.simulate.forage().nir.pca(3)
    >>> model.loadings.dims, model.scores.dims
    (('component', 'wavelength'), ('sample', 'component'))
    """

    kind, title, component_prefix = "pca", "principal component analysis", "PC"
    _has_own_components = True

    @classmethod
    def _fit(
        cls,
        spectra: xr.DataArray,
        axis: Axis,
        n_components: Any,
        preprocess: Any,
        groups: Any = None,
    ) -> Self:
        wanted = count_or_share("n_components", n_components)
        treated = (fit := TreatmentFit.of(preprocess, spectra, axis)).treated
        found = fit_components(treated.data)
        count = found.how_many(wanted, "n_components")
        if count > found.rank:
            raise DataError(
                f"n_components={count} is too many: beyond the first {found.rank}, the components "
                "of these spectra are only rounding error. Ask for fewer."
            )
        warn_left_out(found.count, found.non_empty)
        inputs = Inputs.of(fit, found.used, found.mean, found.count)
        held_out, n_distinct = None, None
        is_short = spectra.size <= _MOST_REFITTED * axis.size and not is_lazy(spectra.data)
        if groups is not None or (is_short and fit.pipeline._learns_in_fit):
            held_out, n_distinct = _refitted(fit, count, groups)
        components = Components.of(
            treated,
            inputs,
            rotations=found.loadings[:count],
            loadings=found.loadings[:count],
            variances=found.eigenvalues[:count],
            total_variance=found.eigenvalues.sum(),
            residual_moments=eigenvalue_moments(found.eigenvalues[count:]),
            held_out=found.held_out_distances(count) if held_out is None else held_out,
            n_distinct=n_distinct,
        )
        return cls(Parts(inputs, Fitted(), components))

    def _table(self) -> list[list[str]]:
        shares = self._components().explained_variance_ratio
        return [["component", "variance"]] + [[f"{k}", f"{s:.2%}"] for k, s in enumerate(shares, 1)]


def _refitted(fit: TreatmentFit, count: int, groups: Any) -> tuple[np.ndarray | None, int | None]:
    """The T² and Q of spectra under a pipeline and a PCA that saw neither them nor their group.

    The number of groups comes with them.
    """
    (spectra, axis), pipeline = fit.given, fit.pipeline
    if spectra.ndim != 2:
        if groups is not None:
            raise ArgumentError("groups is for the replicates in a table, and this is no table.")
        return None, None
    rows = np.flatnonzero(complete_spectra(np.asarray(fit.treated.data))[1])
    if groups is not None:
        groups = group_numbers(spectra, axis.dim, groups, rows)
        require_groups(groups)
    table, found = rows_of(spectra, axis, rows).compute(), []
    # In an order of their own, so that that of the table changes nothing.
    along = np.nansum(table.values, axis=1)
    for train, test in interleaved(len(rows), _FOLDS, groups, along=along):
        values = Treated.by(pipeline.fit(table[train], dim=axis.key), table, axis).data
        with suppress(DataError):  # the others may be too few or all alike
            pca = fit_components(values[train])
            kept, centred = min(count, pca.rank), values[test][:, pca.used] - pca.mean
            scores = centred @ pca.loadings[:kept].T
            q = ((centred - scores @ pca.loadings[:kept]) ** 2).sum(axis=1)
            found.append(np.column_stack([(scores**2 / pca.eigenvalues[:kept]).sum(axis=1), q]))
    pairs = np.concatenate([np.empty((0, 2)), *found])
    pairs = pairs[np.isfinite(pairs).all(axis=1)]
    return pairs if len(pairs) else None, None if groups is None else np.unique(groups).size
