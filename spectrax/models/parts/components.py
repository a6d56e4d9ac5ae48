"""A model's components: scores, the distances T² and Q, and whether those are over their limits."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, Self

import numpy as np
import xarray as xr

from spectrax.base.arrays import is_lazy, result_dtype
from spectrax.base.errors import ArgumentError, warn
from spectrax.engine.streaming import CHUNK_BYTES, bands_last, map_spectra
from spectrax.engine.tiles import kernel_table
from spectrax.labels.results import (
    COMPONENT,
    Variables,
    are_objects,
    numbered,
    only_variable,
    per_spectrum_dataset,
)
from spectrax.models.parts.inputs import Inputs, Linear, PerSpectrum, Treated
from spectrax.models.parts.stored import BANDS, RANKS, On, Part
from spectrax.stats.components import FEW_SPECTRA
from spectrax.stats.subsets import some_of

# Spectra are often stored in float32. A residual within a few of its roundings means nothing.
_ROUNDING = 8 * float(np.finfo(np.float32).eps)


_ByComponent = Annotated[np.ndarray, On(COMPONENT, numbered=True, finite=False)]
_Ranked = Annotated[np.ndarray | None, On(RANKS, finite=False)]


@dataclass(frozen=True, eq=False)
class Components(Part):
    """Scores are (spectra − mean) @ rotations.T, and spectra ≈ mean + scores @ loadings.

    `scores` and `q` are those of the calibration spectra. The limits for new spectra come from the
    sorted distances of spectra that were held out, or of pixels. `residual_moments` are the sums
    of the residual eigenvalues, their squares and their cubes. Where some of the held-out spectra
    were replicates, `n_distinct` counts the samples.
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
    n_distinct: int | None = None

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
        n_distinct: int | None = None,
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
        projected = map_spectra(bare._projection(inputs).function, treated.data, bare.count + 1)
        projected = projected.astype(treated.dtype, copy=False)
        variables = {"scores": (projected[..., :-1], {"long_name": "scores"})}
        labelled = per_spectrum_dataset(
            treated.spectra, treated.axis.dim, variables, "scores", numbered(bare.count)
        )
        scores = only_variable(labelled)
        own_q = xr.DataArray(projected[..., -1], dims=scores.dims[:-1], name="q")
        return replace(bare, scores=scores, q=own_q, n_distinct=n_distinct)

    @property
    def count(self) -> int:
        return len(self.rotations)

    def project(
        self, treated: Treated, inputs: Inputs, confidence: float, *also: PerSpectrum
    ) -> tuple[Any, ...]:
        """The scores of new spectra, their distances with the limits, and what is `also` wanted."""
        projected, *others = treated.map_all(self._projection(inputs), *also)
        if self.pixel_q is None:
            warn_of_pixels(treated, inputs, "flagged as outliers, which changes no prediction")
        bounds = self._limits(inputs, confidence, are_objects(treated.labels.spectra))
        scores, q = projected[..., :-1], projected[..., -1]
        return scores, self._distances(scores, q, bounds, confidence, treated.dtype), *others

    def t2_and_q(self, treated: Treated, inputs: Inputs) -> np.ndarray:
        """A (spectra, 2) table in memory, of what `project` gives."""
        projected = (inputs.with_residuals(treated) or treated).map(*self._projection(inputs))
        t2 = (projected[..., :-1] ** 2 / self.explained_variance).sum(axis=-1)
        pairs = np.stack([t2, projected[..., -1]], axis=-1).astype(treated.dtype)
        return np.asarray(pairs).reshape(-1, 2)

    def own_distances(self, inputs: Inputs, confidence: float) -> Variables:
        """Those of the calibration spectra, whose limits are lower than those for new spectra."""
        assert self.scores is not None
        assert self.q is not None
        bounds = (
            _calibration_t2_limit(self.count, inputs.n_samples, confidence),
            q_limit(self.residual_moments, self._energy(inputs), confidence),
        )
        dtype = result_dtype(self.scores.dtype)
        return self._distances(self.scores.data, self.q.data, bounds, confidence, dtype)

    def _limits(self, inputs: Inputs, confidence: float, of_objects: bool) -> tuple[float, float]:
        """Of T² and Q for new spectra. Any pixel limits hold for all but tables of objects."""
        t2s, qs, count = self.pixel_t2, self.pixel_q, None
        if qs is None or of_objects:
            t2s, qs, count = self.held_out_t2, self.held_out_q, self.n_distinct
        normal = _t2_limit(self.count, inputs.n_samples, confidence)
        if t2s is None or qs is None:
            return normal, q_limit(self.residual_moments, self._energy(inputs), confidence)
        count = min(count or qs.size, qs.size)
        t2, q = (_quantile(distances, confidence, count) for distances in (t2s, qs))
        t2 = normal if _lets_through(t2s, normal, confidence) else max(normal, t2)
        return t2, max(q, _ROUNDING**2 * self._energy(inputs))

    def _energy(self, inputs: Inputs) -> float:
        """The mean sum of squares of a pre-treated spectrum."""
        return float(np.nansum(inputs.mean.values**2)) + self.total_variance

    def _distances(
        self, scores: Any, q: Any, bounds: tuple[float, float], confidence: float, dtype: Any
    ) -> Variables:
        t2, (t2_bound, q_bound) = (scores**2 / self.explained_variance).sum(axis=-1), bounds
        return {
            "t2": (t2.astype(dtype), {"long_name": "Hotelling's T²"}),
            "q": (q.astype(dtype), {"long_name": "Q residual"}),
            "outlier": ((t2 > t2_bound) | (q > q_bound), {"long_name": "over the T² or Q limit"}),
            "t2_limit": (t2_bound, {"long_name": "T² limit", "confidence": confidence}),
            "q_limit": (q_bound, {"long_name": "Q limit", "confidence": confidence}),
        }

    def _projection(self, inputs: Inputs) -> PerSpectrum:
        """From a table on all the bands to its scores, and then Q."""
        mean = inputs.mean.values[inputs.used]
        function = partial(_scores_and_q, inputs.used, mean, self.rotations, self.loadings)
        return PerSpectrum(function, self.count + 1, inputs.used)


def warn_of_pixels(treated: Treated, inputs: Inputs, fate: str) -> None:
    """For limits that were set by the spectra of objects, if they now meet an image."""
    if treated.labels.spectra.ndim > 2 and inputs.of_objects:
        warn(
            "The model was fitted to the spectra of whole objects, and single pixels are noisier, "
            f"so most of them may be {fate}. For limits that suit pixels, use "
            "model.limits_from(cube.where(mask)), or calibrate with --limits-from."
        )


def along(directions: np.ndarray, inputs: Inputs, offset: Any = 0.0) -> PerSpectrum:
    """(spectra − mean) @ directions.T + offset. A band that no direction weighs may be missing."""
    weighed, needed = (directions != 0).any(axis=0), inputs.used.copy()
    needed[inputs.used] = weighed
    function = Linear(needed, inputs.mean.values[needed], directions[:, weighed], offset)
    return PerSpectrum(function, len(directions), needed)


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


def _t2_limit(components: int, count: int, confidence: float) -> float:
    """For a new spectrum, where the scores of `count` spectra are normal."""
    from scipy.special import fdtri

    factor = components * (count**2 - 1) / (count * (count - components))
    return factor * float(fdtri(components, count - components, confidence))


def _calibration_t2_limit(components: int, count: int, confidence: float) -> float:
    """For one of the `count` spectra themselves (Tracy, Young and Mason 1992)."""
    from scipy.special import betaincinv

    largest, freedom = (count - 1) ** 2 / count, count - components - 1
    if freedom < 1:  # each then has the largest T² that there is, but for rounding
        return largest * (1 + 1e-4)
    return largest * float(betaincinv(components / 2, freedom / 2, confidence))


def _lets_through(held_out: np.ndarray, limit: float, confidence: float) -> bool:
    """False if clearly too many of the held-out spectra are over the limit."""
    expected = held_out.size * (1 - confidence)
    return bool((held_out > limit).sum() <= expected + 2 * np.sqrt(expected * confidence))


def _quantile(held_out: np.ndarray, confidence: float, count: int) -> float:
    """Among `count` samples that of rank (count + 1)·confidence, which a new one stays under.

    Past the largest, it goes on as the scaled χ² with their mean and variance does.
    """
    from scipy.special import chdtri

    level = confidence * ((count + 1) * held_out.size / (count * (held_out.size + 1)))
    limit = float(np.quantile(held_out, min(level, 1), method="weibull"))
    beyond_largest = 1 / (count + 1)
    if 1 - confidence < beyond_largest and held_out.var() > 0:
        freedom = 2 * held_out.mean() ** 2 / held_out.var()
        limit *= float(chdtri(freedom, 1 - confidence) / chdtri(freedom, beyond_largest))
    return limit


def q_limit(moments: list[float], energy: float, confidence: float) -> float:
    """From the shifted, scaled χ² that has Q's first three moments.

    `moments` are the sums of the residual eigenvalues, their squares and their cubes. `energy`
    is the mean sum of squares of a spectrum. Unlike Jackson and Mudholkar's approximation, this
    one still holds where one eigenvalue dwarfs the others, as is common in spectra.
    """
    from scipy.special import chdtri

    first, second, third = moments
    floor = _ROUNDING**2 * energy
    if not third > 0:
        return floor
    scale = third / second
    freedom = second / scale**2
    return max(first + scale * (float(chdtri(freedom, 1 - confidence)) - freedom), floor)


def eigenvalue_moments(eigenvalues: np.ndarray) -> list[float]:
    return [float((eigenvalues**power).sum()) for power in (1, 2, 3)]


def residual_moments(residuals: np.ndarray) -> list[float]:
    """`eigenvalue_moments` of a centred table's covariance, from traces."""
    short = residuals if len(residuals) < residuals.shape[1] else residuals.T
    products = short @ short.T / (len(residuals) - 1)
    squared = products @ products
    return [float(np.trace(products)), float(np.trace(squared)), float((squared * products).sum())]
