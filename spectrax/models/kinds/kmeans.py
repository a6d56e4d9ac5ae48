"""k-means clusters."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, Self

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.checks import whole
from spectrax.base.errors import ArgumentError, DataError
from spectrax.engine.streaming import bands_last, map_spectra
from spectrax.engine.tiles import kernel_table
from spectrax.labels.flags import CLASS_MAP_ENCODING, CODE, flag_attrs
from spectrax.labels.results import Variables, only_variable, units_of
from spectrax.models.model import Model
from spectrax.models.parts.inputs import Inputs, Spectra, Treated, TreatmentFit
from spectrax.models.parts.stored import BANDS, Layout, On
from spectrax.models.parts.whole import Fitted, Parts
from spectrax.pipeline.pipeline import Pipeline
from spectrax.sampling.naes import MOST_SPECTRA_FITTED, cluster_centres
from spectrax.stats.moments import warn_left_out

CLUSTER = "cluster"

_MOST_BYTES_FITTED = 64 * 2**20


@dataclass(frozen=True, eq=False)
class Clusters(Fitted):
    """They were found from this `seed`, on `n_fitted` of the spectra."""

    centres: Annotated[np.ndarray, On(CLUSTER, BANDS, numbered=True)]
    shares: Annotated[np.ndarray, On(CLUSTER, numbered=True)]
    seed: int
    n_fitted: int

    def labelled(self, name: str, layout: Layout) -> xr.DataArray:
        labelled = super().labelled(name, layout)
        return labelled.assign_attrs(layout.spectrum_attrs) if name == "centres" else labelled


class KMeansModel(Model):
    """Clusters of similar spectra, found by k-means.

    Fit one with ``da.nir.kmeans``, or read a saved one with ``sx.load``. `apply` gives each
    spectrum's ``cluster`` and its Euclidean ``distance`` from the centre. The model has no
    components, so it has no scores, T² or Q, and writes no report. Its only plot is
    ``model.plot.centres``.

    Examples
    --------
    >>> forage = sx.simulate.forage()
    >>> list(forage.nir.kmeans(3, preprocess="snv").apply(forage))
    ['cluster', 'distance']
    """

    kind, title = "kmeans", "k-means clusters"
    _state, _has_components = Clusters, False
    _parts: Parts[Clusters]

    @property
    def centres(self) -> xr.DataArray:
        """The mean pre-treated spectrum of each ``cluster``."""
        return self._parts.labelled(self._parts.fitted, "centres")

    @property
    def shares(self) -> xr.DataArray:
        """The fraction of the fitted spectra in each ``cluster``."""
        return self._parts.labelled(self._parts.fitted, "shares")

    def predict(
        self, spectra: Spectra, *, dim: Hashable | None = None, variable: Hashable | None = None
    ) -> xr.DataArray:
        """The number of the nearest centre, as a class map that is saved as 16-bit integers.

        It is NaN where a spectrum misses a band that the model uses. Give the map to `per_object`
        as its labels to get each cluster's raw spectrum.

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> model = forage.nir.kmeans(3)
        >>> model.predict(model.centres).values
        array([1., 2., 3.], dtype=float32)
        """
        clusters = self.apply(spectra, dim=dim, variable=variable)
        return only_variable(clusters.drop_vars("distance"))

    @classmethod
    def _fit(
        cls, spectra: xr.DataArray, axis: Axis, n: Any, preprocess: Any, seed: Any = 0
    ) -> Self:
        from spectrax.sampling.points import band_points

        if isinstance(seed, str | Pipeline):
            raise ArgumentError("The second argument of kmeans is the seed. Use preprocess=.")
        n, seed = whole("n", n, 1, CODE.max), whole("seed", seed, 0, 2**32 - 1)
        treated = (fit := TreatmentFit.of(preprocess, spectra, axis)).treated
        variable, bands = treated.spectra.variable, treated.axis.dim
        # So that the sample is the same in any order of dimensions.
        order = sorted((d for d in variable.dims if d != bands), key=lambda d: (d != "y", str(d)))
        points = band_points(bands_last(variable.transpose(*order, bands), bands))
        points.require(n, f"k-means with n={n}")
        used, count, non_empty = points.used, len(points), points.non_empty
        most = min(MOST_SPECTRA_FITTED, _MOST_BYTES_FITTED // (8 * points.width))
        table = points.sample(max(n, most))
        del points  # it may hold all the spectra
        centres = cluster_centres(table, n, seed)
        nearest = map_spectra(partial(_nearest, used[used], centres), table, 2)[:, 1]
        found, first, sizes = np.unique(nearest, return_index=True, return_counts=True)
        if len(found) < n:
            raise DataError(
                f"k-means filled only {len(found)} of n={n} clusters, because too few of the "
                "spectra differ. Lower n."
            )
        warn_left_out(count, non_empty)
        inputs = Inputs.of(fit, used, table.mean(axis=0), count)
        ranking = np.lexsort((first, -sizes))
        ranked = np.ascontiguousarray(centres[ranking], np.float64)
        return cls(Parts(inputs, Clusters(ranked, sizes[ranking] / len(table), seed, len(table))))

    def _applied(self, treated: Treated, confidence: float) -> xr.Dataset:
        inputs, centres = self._parts.inputs, self._parts.fitted.centres
        found = treated.map(partial(_nearest, inputs.used, centres), 2, inputs.used)
        flags = flag_attrs(np.arange(1, len(centres) + 1, dtype=CODE.dtype))
        about = {"long_name": "distance from the cluster's centre", **units_of(inputs.mean.attrs)}
        variables: Variables = {
            CLUSTER: (found[..., 1].astype(np.float32), {"long_name": CLUSTER, **flags}),
            "distance": (found[..., 0].astype(treated.dtype), about),
        }
        result = self._results(treated, variables)
        result[CLUSTER].encoding.update(CLASS_MAP_ENCODING)
        return result

    def _report(self, *arguments: Any, **options: Any) -> bytes:
        raise ArgumentError(
            "Clusters have nothing to be validated against, so they have no report. Use "
            "model.plot.centres(), and model.predict(cube).nir.plot()."
        )

    def _history(self) -> str:
        return f"{self.kind} model of {self._parts.fitted.shares.size} clusters"

    def _settings(self) -> dict[str, str]:
        clusters = self._parts.fitted
        about = f"{clusters.shares.size}, with seed {clusters.seed}"
        if clusters.n_fitted < self.n_samples:
            about += f", from a sample of {clusters.n_fitted}"
        return {"clusters": about}

    def _table(self) -> list[list[str]]:
        shares = enumerate(self._parts.fitted.shares, 1)
        return [[CLUSTER, "share"]] + [[f"{k}", f"{share:.1%}"] for k, share in shares]


def _nearest(used: np.ndarray, centres: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Two columns: the distance from the nearest centre, and its number."""
    from spectrax.kernels.scores import nearest_target

    squares, which = nearest_target(kernel_table(table, used), centres).T
    found = np.column_stack([np.sqrt(squares), which + 1])
    found[~np.isfinite(squares)] = np.nan
    return found
