"""A model's components: scores, the distances T² and Q, and whether those are over their limits."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, Self

import numpy as np
import xarray as xr

from spectrax.base.arrays import is_lazy, result_dtype
from spectrax.base.errors import ArgumentError, warn
from spectrax.engine.streaming import CHUNK_BYTES, bands_last, map_spectra
from spectrax.engine.tiles import kernel_table
from spectrax.labels.results import Variables, only_variable, per_spectrum_dataset
from spectrax.labels.sample_table import COMPONENT, numbered
from spectrax.models.parts import limits
from spectrax.models.parts.inputs import Inputs, Treated, are_objects
from spectrax.models.parts.stored import BANDS, RANKS, On, Part
from spectrax.stats.components import FEW_SPECTRA, project
from spectrax.stats.subsets import some_of

OF_OBJECTS = "The model was fitted to the spectra of whole objects"


_ByComponent = Annotated[np.ndarray, On(COMPONENT, numbered=True, finite=False)]
_Ranked = Annotated[np.ndarray | None, On(RANKS, finite=False)]


@dataclass(frozen=True, eq=False)
class Components(Part):
    """Scores are (spectra − mean) @ rotations.T, and spectra ≈ mean + scores @ loadings.

    `scores` and `q` are those of the calibration spectra. The limits for new spectra come from the
    sorted distances of spectra that were held out, or of pixels. `residual_moments` are the sums
    of the residual eigenvalues, their squares and their cubes.
    """

    rotations: Annotated[np.ndarray, On(COMPONENT, BANDS, fill=0, numbered=True)]
    loadings: Annotated[np.ndarray, On(COMPONENT, BANDS, numbered=True)]
    explained_variance: _ByComponent
    explained_variance_ratio: _ByComponent
    total_variance: float
    residual_moments: list[float]
    held_out_t2: _Ranked = None
    held_out_q: _Ranked = None
    scores: Annotated[xr.DataArray | None, On()] = None
    q: Annotated[xr.DataArray | None, On()] = None
    pixel_t2: _Ranked = None
    pixel_q: _Ranked = None

    @classmethod
    def of(
        cls,
        treated: Treated,
        inputs: Inputs,
        *,
        rotations: np.ndarray,
        loadings: np.ndarray,
        variances: np.ndarray,
        total_variance: float,
        residual_moments: list[float],
        held_out: np.ndarray | None,
    ) -> Self:
        """`held_out` is the (spectra, 2) T² and Q under models that were fitted without them."""
        shares = variances * (loadings**2).sum(axis=1) / total_variance
        t2 = q = None
        if held_out is not None:
            t2, q = np.sort(held_out[some_of(len(held_out), 10 * FEW_SPECTRA)], axis=0).T
        rotations, loadings = (np.array(a, np.float64, order="C") for a in (rotations, loadings))
        bare = cls(
            rotations, loadings, variances, shares, float(total_variance), residual_moments, t2, q
        )
        projected = map_spectra(bare._projection(inputs), treated.data, bare.count + 1)
        projected = projected.astype(treated.dtype, copy=False)
        variables = {"scores": (projected[..., :-1], {"long_name": "scores"})}
        labelled = per_spectrum_dataset(
            treated.spectra, treated.axis.dim, variables, "scores", numbered(bare.count)
        )
        scores = only_variable(labelled)
        own_q = xr.DataArray(projected[..., -1], dims=scores.dims[:-1], name="q")
        return replace(bare, scores=scores, q=own_q)

    @property
    def count(self) -> int:
        return len(self.rotations)

    def project(self, treated: Treated, inputs: Inputs, confidence: float) -> tuple[Any, Variables]:
        """The scores of new spectra, and their distances with the limits."""
        projected = treated.map(self._projection(inputs), self.count + 1, inputs.used)
        if treated.spectra.ndim > 2 and inputs.of_objects and self.pixel_q is None:
            warn(
                f"{OF_OBJECTS}, and single pixels are noisier, so most of them may be flagged as "
                "outliers. The predictions are not affected. For limits that suit pixels, use "
                "model.limits_from(cube.where(mask)), or calibrate with --limits-from."
            )
        bounds = self._limits(inputs, confidence, are_objects(treated.spectra))
        scores, q = projected[..., :-1], projected[..., -1]
        return scores, self._distances(scores, q, bounds, confidence, treated.dtype)

    def own_distances(self, inputs: Inputs, confidence: float) -> Variables:
        """Those of the calibration spectra, whose limits are lower than those for new spectra."""
        assert self.scores is not None
        assert self.q is not None
        bounds = (
            limits.calibration_t2_limit(self.count, inputs.n_samples, confidence),
            limits.q_limit(self.residual_moments, self._energy(inputs), confidence),
        )
        dtype = result_dtype(self.scores.dtype)
        return self._distances(self.scores.data, self.q.data, bounds, confidence, dtype)

    def _limits(self, inputs: Inputs, confidence: float, of_objects: bool) -> tuple[float, float]:
        """Of T² and Q for new spectra. Any pixel limits hold for all but tables of objects."""
        t2s, qs = self.pixel_t2, self.pixel_q
        if qs is None or of_objects:
            t2s, qs = self.held_out_t2, self.held_out_q
        normal = limits.t2_limit(self.count, inputs.n_samples, confidence)
        if t2s is None or qs is None:
            return normal, limits.q_limit(self.residual_moments, self._energy(inputs), confidence)
        return (
            limits.held_out_t2_limit(t2s, normal, confidence),
            limits.held_out_q_limit(qs, self._energy(inputs), confidence),
        )

    def _energy(self, inputs: Inputs) -> float:
        """The mean sum of squares of a pre-treated spectrum."""
        return float(np.nansum(inputs.mean.values**2)) + self.total_variance

    def _distances(
        self, scores: Any, q: Any, bounds: tuple[float, float], confidence: float, dtype: Any
    ) -> Variables:
        t2, (t2_limit, q_limit) = (scores**2 / self.explained_variance).sum(axis=-1), bounds
        return {
            "t2": (t2.astype(dtype), {"long_name": "Hotelling's T²"}),
            "q": (q.astype(dtype), {"long_name": "Q residual"}),
            "outlier": ((t2 > t2_limit) | (q > q_limit), {"long_name": "over the T² or Q limit"}),
            "t2_limit": (t2_limit, {"long_name": "T² limit", "confidence": confidence}),
            "q_limit": (q_limit, {"long_name": "Q limit", "confidence": confidence}),
        }

    def _projection(self, inputs: Inputs) -> partial[np.ndarray]:
        """A function from a table on all the bands to its scores, and then Q."""
        mean = inputs.mean.values[inputs.used]
        return partial(_scores_and_q, inputs.used, mean, self.rotations, self.loadings)


def along(directions: np.ndarray, treated: Treated, inputs: Inputs) -> Any:
    """(spectra − mean) @ directions.T. A band that no direction weighs may be missing."""
    weighed, needed = (directions != 0).any(axis=0), inputs.used.copy()
    needed[inputs.used] = weighed
    on_table = partial(project, needed, inputs.mean.values[needed], directions[:, weighed])
    return treated.map(on_table, len(directions), needed)


def rebuild(scores: xr.DataArray, mean: xr.DataArray, loadings: xr.DataArray) -> xr.DataArray:
    """mean + scores @ loadings, for the components that `scores` has."""
    if COMPONENT not in scores.dims:
        scores = scores.expand_dims(COMPONENT)
    count = loadings.sizes[COMPONENT]
    numbers = scores[COMPONENT].values + (0 if COMPONENT in scores.coords else 1)
    if not np.isin(numbers, np.arange(1, count + 1)).all():
        raise ArgumentError(
            f"The model has components 1 to {count}, but the scores have {numbers.tolist()}."
        )
    dtype = result_dtype(scores.dtype)
    data = bands_last(scores, COMPONENT)
    if is_lazy(data) and data.ndim > 1:  # a block of scores is about to grow many times
        limit = CHUNK_BYTES * data.itemsize * len(numbers) // (8 * mean.size)
        data = data.rechunk({0: "auto"}, block_size_limit=max(limit, 1))
    on_table = partial(_rebuild_table, mean.values, loadings.values[numbers.astype(int) - 1])
    values = map_spectra(on_table, data, mean.size).astype(dtype, copy=False)
    others = scores.isel({COMPONENT: 0}, drop=True)
    rebuilt = xr.DataArray(values, dims=(*others.dims, *mean.dims), attrs=mean.attrs)
    return rebuilt.assign_coords(others.coords).assign_coords(mean.coords).rename("reconstructed")


def _scores_and_q(
    used: np.ndarray,
    mean: np.ndarray,
    rotations: np.ndarray,
    loadings: np.ndarray,
    table: np.ndarray,
) -> np.ndarray:
    from spectrax.kernels.scores import scores_and_residual

    return scores_and_residual(kernel_table(table, used), mean, rotations, loadings)


def _rebuild_table(mean: np.ndarray, loadings: np.ndarray, scores: np.ndarray) -> np.ndarray:
    return scores @ loadings + mean
