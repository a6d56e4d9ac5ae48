"""k-means clusters."""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.arrays import result_dtype
from spectrax.base.checks import whole
from spectrax.base.errors import ArgumentError, DataError
from spectrax.engine.streaming import bands_last, map_spectra
from spectrax.engine.tiles import kernel_table
from spectrax.labels.attrs import units_of
from spectrax.labels.results import Variables, on_bands, only_variable
from spectrax.labels.sample_table import numbered
from spectrax.models.base_model import Spectra, base_state
from spectrax.models.model import Model
from spectrax.models.new_spectra import as_pipeline, fit_and_treat, warn_of_absent_bands
from spectrax.stats.clusters import MOST_SPECTRA_FITTED, cluster_centres
from spectrax.stats.completeness import warn_left_out

CLUSTER = "cluster"

_MOST_BYTES_FITTED = 64 * 2**20
_CODE = np.iinfo(np.int16)


class KMeansModel(Model):
    """Clusters of similar spectra, as ``da.nir.kmeans`` gives them.

    ``apply`` gives each spectrum's ``cluster`` and its Euclidean ``distance`` from the centre.

    Examples
    --------
    >>> forage = sx.simulate.forage()
    >>> list(forage.nir.kmeans(3, preprocess="snv").apply(forage))
    ['cluster', 'distance']
    """

    kind = "kmeans"
    _title = "k-means clusters"

    @property
    def centres(self) -> xr.DataArray:
        """The mean pre-treated spectrum of each ``cluster``."""
        return self._array("centres")

    @property
    def shares(self) -> xr.DataArray:
        """The fraction of the fitted spectra in each ``cluster``."""
        return self._array("shares")

    def predict(
        self, spectra: Spectra, *, dim: Hashable | None = None, variable: Hashable | None = None
    ) -> xr.DataArray:
        """The number of the nearest centre, as a class map that is saved as 16-bit integers.

        It is NaN where a spectrum misses a band that the model uses.

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> model = forage.nir.kmeans(3)
        >>> model.predict(model.centres).values
        array([1., 2., 3.], dtype=float32)
        """
        clusters = self._applied(*self._treat(spectra, dim, variable), None, {})
        return only_variable(clusters.drop_vars("distance"))

    @classmethod
    def _fit(cls, spectra: xr.DataArray, axis: Axis, n: Any, seed: Any, preprocess: Any) -> Self:
        from spectrax.sampling.points import band_points

        n, seed = whole("n", n, 1, _CODE.max), whole("seed", seed, 0, 2**32 - 1)
        pipeline, treated, bands = fit_and_treat(as_pipeline(preprocess), spectra, axis)
        # So that the sample is the same in any order of dimensions.
        order = sorted(
            (d for d in treated.dims if d != bands.dim), key=lambda d: (d != "y", str(d))
        )
        points = band_points(bands_last(treated.variable.transpose(*order, bands.dim), bands.dim))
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
        parameters, arrays = base_state(
            pipeline, (spectra, axis), (treated, bands), used, table.mean(axis=0), count
        )
        ranking, numbers = np.lexsort((first, -sizes)), {CLUSTER: numbered(n, CLUSTER)}
        labelled = on_bands(centres[ranking], bands, used, CLUSTER).assign_coords(numbers)
        arrays["centres"] = labelled.assign_attrs(arrays["mean"].attrs)
        arrays["shares"] = xr.DataArray(sizes[ranking] / len(table), numbers, [CLUSTER])
        parameters |= {"seed": seed, "n_fitted": len(table)}
        return cls(pipeline, parameters, arrays)._fitted_to(spectra)

    def _applied(
        self, treated: xr.DataArray, axis: Axis, scores: Any, distances: Variables
    ) -> xr.Dataset:
        mean, centres = self._arrays["mean"], self._arrays["centres"].values
        used, numbers = mean.notnull().values, np.arange(1, len(centres) + 1, dtype=np.int16)
        on_table = partial(_nearest, used, np.ascontiguousarray(centres[:, used]))
        found = map_spectra(on_table, bands_last(treated, axis.dim), 2)
        warn_of_absent_bands(treated, axis, used, found)
        flags = {"flag_values": numbers, "flag_meanings": " ".join(map(str, numbers))}
        about = {"long_name": "distance from the cluster's centre", **units_of(mean.attrs)}
        variables: Variables = {
            CLUSTER: (found[..., 1].astype(np.float32), {"long_name": CLUSTER, **flags}),
            "distance": (found[..., 0].astype(result_dtype(treated.dtype)), about),
        }
        result = self._label(treated, axis, variables)
        result[CLUSTER].encoding.update(dtype=_CODE.dtype, _FillValue=_CODE.min)
        return result

    def _report(self, *arguments: Any, **options: Any) -> bytes:
        raise ArgumentError(
            "Clusters have nothing to be validated against, so they have no report. Use "
            "model.plot.centres(), and model.predict(cube).nir.plot()."
        )

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        shape = (self._arrays["shares"].size, self._arrays["mean"].size)
        return super()._shapes() | {"centres": shape}

    def _history(self) -> str:
        return f"{super()._history()} of {self._arrays['shares'].size} clusters"

    def _summary(self) -> dict[str, str]:
        fitted = self._parameters["n_fitted"]
        sample = f", from a sample of {fitted}" * (fitted < self.n_samples)
        about = f"{self._arrays['shares'].size}, with seed {self._parameters['seed']}{sample}"
        return super()._summary() | {"clusters": about}

    def _table(self) -> list[list[str]]:
        shares = enumerate(self._arrays["shares"].values, 1)
        return [[CLUSTER, "share"]] + [[f"{k}", f"{share:.1%}"] for k, share in shares]


def _nearest(used: np.ndarray, centres: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Two columns: the distance from the nearest centre, and its number."""
    from spectrax.kernels.distances import nearest_target

    squares, which = nearest_target(kernel_table(table, used), centres).T
    found = np.column_stack([np.sqrt(squares), which + 1])
    found[~np.isfinite(squares)] = np.nan
    return found
