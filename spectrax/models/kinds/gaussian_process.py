"""A mixture of Gaussian processes, one for each of six views of the spectra.

The views are the spectra as they are and after SNV, each also as a first and a second derivative.
A saved model holds its spectra before those, so their definition is part of the format.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import band_runs
from spectrax.base.errors import DataError
from spectrax.engine.threads import one_blas_thread, thread_map
from spectrax.engine.tiles import Stage, run_stages
from spectrax.labels.results import on_bands
from spectrax.models.fitting.cross_validation import HeldOut, Table, TreatedSet
from spectrax.models.fitting.method import Method, Outcome
from spectrax.models.parts.stored import COLUMNS, On
from spectrax.models.parts.whole import Fitted, Parts
from spectrax.models.regressor import Regressor
from spectrax.stats.folds import Fold
from spectrax.stats.matern_process import Kernel, Posterior, most_probable, sparse_dual
from spectrax.stats.subsets import some_of
from spectrax.transforms.linear_stages import banded_stage, mean_stage

_FEWEST = 5
_MOST_BINS = 350
# The window and the derivative of each Savitzky-Golay filter, of degree 2.
_FILTERS = ((7, 1), (11, 2))
VIEWS = [f"{start}{step}" for start in ("raw", "snv") for step in ("", ", slope", ", curvature")]
_STEPS = 40
# One view and fewer steps tell whether √y suits better, by more than this log posterior.
_ROOT_STEPS, _ROOT_GAIN, _ROOT_SHIFT = 15, 2, 0.05
# The cost is cubic. So weights are learned from some spectra, and kernels put around some.
MOST_TUNED, MOST_CENTRES = 600, 1500
# Folds share their weights while the spectra that none of them tests are this much of each one's.
# A small table is quick, and has no spectra to spare.
_SHARED_UP_TO = {150: 1.0, 400: 0.85, np.inf: 0.6}
# With more spectra at once, memory goes back to the system each time, which costs a quarter more.
_AT_ONCE = 192

_ByView = Annotated[np.ndarray, On(COLUMNS, "view")]


class Bins(NamedTuple):
    """Neighbouring bands, averaged within each of the `runs` between gaps, in ascending order."""

    runs: Sequence[int]
    is_descending: bool

    @property
    def width(self) -> int:
        return -(-sum(self.runs) // _MOST_BINS)

    @property
    def sizes(self) -> np.ndarray:
        runs = self.runs[:: -1 if self.is_descending else 1]
        return np.concatenate([np.bincount(np.arange(run) // self.width) for run in runs])

    def of(self, x: np.ndarray) -> np.ndarray:
        stage = _stages(tuple(self.runs), self.is_descending)[0]
        return run_stages([stage], x[:, ::-1] if self.is_descending else x, dtype=np.float64)

    def spread_over_bands(self, values: np.ndarray) -> np.ndarray:
        return values.repeat(self.sizes, axis=-1)[..., :: -1 if self.is_descending else 1]

    def views(self, binned: np.ndarray) -> list[np.ndarray]:
        """As `VIEWS` names them. The filters are linear, so SNV only rescales their results."""
        stages = _stages(tuple(self.runs), self.is_descending)[1:]
        filtered = [run_stages([stage], binned) for stage in stages]
        centred = binned - binned.mean(axis=1, keepdims=True)
        spread = centred.std(axis=1, keepdims=True)
        factor = 1 / np.where(
            spread > 1e-12 * abs(binned).max(axis=1, keepdims=True), spread, np.inf
        )
        return [binned, *filtered, *(view * factor for view in (centred, *filtered))]


@lru_cache(maxsize=16)
def _stages(runs: tuple[int, ...], is_descending: bool) -> list[Stage]:
    """Binning, and each filter. The ends of a run take the nearest whole window, short runs 0."""
    bins = Bins(runs, is_descending)
    counts = -(-np.array(runs[:: -1 if is_descending else 1]) // bins.width)
    stops, lengths = counts.cumsum().repeat(counts), counts.repeat(counts)
    stages, places = [mean_stage(np.append(0, bins.sizes.cumsum()))], np.arange(counts.sum())
    for window, derivative in _FILTERS:
        half = window // 2
        weights = np.linalg.pinv(np.vander(np.arange(-half, half + 1), 3, True))[derivative]
        starts = np.maximum(np.minimum(places - half, stops - window), stops - lengths)
        stages.append(banded_stage(starts, np.outer(lengths >= window, weights), 0 * places))
    return stages


class Scaling(NamedTuple):
    """The process models y, or √(y + shift) where `shift` is a number, standardised."""

    shift: float
    mean: float
    sd: float

    @classmethod
    def of(cls, y: np.ndarray, as_root: bool) -> Self:
        shift = _ROOT_SHIFT * y.std() - min(y.min(), 0) if as_root else np.nan
        values = cls(shift, 0, 1).applied(y)
        return cls(shift, values.mean(), values.std() or 1.0)

    def applied(self, y: np.ndarray) -> np.ndarray:
        values = y if np.isnan(self.shift) else np.sqrt(np.maximum(y + self.shift, 0))
        return (values - self.mean) / self.sd

    def log_stretch(self, y: np.ndarray) -> float:
        """Minus the logarithm of the Jacobian, which makes posteriors on two scales comparable."""
        slopes = np.ones(len(y)) if np.isnan(self.shift) else 2 * np.sqrt(y + self.shift)
        return float(np.log(slopes * self.sd).sum())

    def undone(self, mean: np.ndarray, sd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, sd = mean * self.sd + self.mean, sd * self.sd
        if np.isnan(self.shift):
            return mean, sd
        return np.maximum(mean, 0) ** 2 - self.shift, 2 * np.maximum(mean, sd) * sd


class Settings(NamedTuple):
    """What is learned for one response. All but `scaling` have an entry for each view.

    A view's `precision` is 1 over its leave-one-out mean square error. Its `trust` is that times
    its mean variance there, and 0 if the spectra do not vary in it.
    """

    scaling: Scaling
    scales: np.ndarray
    log_weights: np.ndarray
    kernels: np.ndarray
    precision: np.ndarray
    trust: np.ndarray

    @property
    def views(self) -> list[int]:
        return np.flatnonzero(self.trust).tolist()

    def weighted(self, view: int, spectra: np.ndarray, mean: np.ndarray) -> np.ndarray:
        return (spectra - mean) * (self.scales[view] * np.exp(self.log_weights[view] / 2))


@dataclass(frozen=True, eq=False)
class Processes(Fitted):
    """The `binned` centres with any `binned_groups`, and each response's `Settings` and duals."""

    knows_spread = True

    binned: Annotated[np.ndarray, On("row", "bin")]
    scalings: Annotated[np.ndarray, On(COLUMNS, "scaling", finite=False)]
    view_scales: _ByView
    log_band_weights: Annotated[np.ndarray, On(COLUMNS, "view", "bin")]
    kernels: Annotated[np.ndarray, On(COLUMNS, "view", "kernel_setting")]
    precision: _ByView
    trust: _ByView
    duals: Annotated[np.ndarray, On(COLUMNS, "view", "row")]
    runs: list[int]
    is_descending: bool
    binned_groups: Annotated[np.ndarray | None, On("row")] = None

    def __post_init__(self) -> None:  # they may come from a damaged file
        shape = self.kernels.shape[1:], self.scalings.shape[1], self.binned.shape[1]
        if shape != ((len(VIEWS), 5), 3, self.bins.sizes.size) or (self.kernels <= 0).any():
            raise ValueError("its processes do not fit together")

    @classmethod
    def given(cls, table: Table, bins: Bins, each: Sequence[Settings]) -> Self:
        """With these settings for the responses, and the spectra of `table` as its evidence."""
        rows = _in_own_order(table)
        binned, y, groups = bins.of(table.x[rows]), table.y[rows], _repeated(table.groups, rows)
        centres = some_of(len(rows), MOST_CENTRES)
        settings = map(np.array, zip(*each, strict=True))
        duals = np.zeros((len(each), len(VIEWS), len(centres)))
        of_centres = None if groups is None else groups[centres].astype(np.float64)
        arrays: list[Any] = [binned[centres], *settings, duals, [*bins.runs], bins.is_descending]
        fitted = replace(cls(*arrays), binned_groups=of_centres)
        views, means = bins.views(binned), fitted._means
        for column, own in enumerate(each):
            z = own.scaling.applied(y[:, column])
            for view in own.views:
                if len(centres) == len(rows):
                    duals[column, view] = fitted._posteriors[column][view].dual(z)
                    continue
                x, kernel = own.weighted(view, views[view], means[view]), Kernel(*own.kernels[view])
                duals[column, view] = sparse_dual(kernel, x[centres], x, z, groups)
        return fitted

    @property
    def bins(self) -> Bins:
        return Bins(self.runs, self.is_descending)

    def predict(self, x: np.ndarray) -> np.ndarray:
        return self.with_spread(x)[0]

    def with_spread(self, x: np.ndarray) -> np.ndarray:
        """(2, spectra, columns): the mean and the standard deviation of the views' mixture."""
        binned = self.bins.of(x)
        blocks = np.split(binned, range(_AT_ONCE, len(x), _AT_ONCE))
        return np.concatenate([self._mixed(self.bins.views(block)) for block in blocks], axis=1)

    def _mixed(self, views: list[np.ndarray]) -> np.ndarray:
        columns = []
        for own, posteriors, duals in zip(
            self._settings, self._posteriors, self.duals, strict=True
        ):
            each = [
                posterior.predict(own.weighted(view, views[view], self._means[view]), duals[view])
                for view, posterior in posteriors.items()
            ]
            means, variances = np.swapaxes(each, 0, 1)
            weights = own.trust[[*posteriors], None] / variances
            mean = np.average(means, 0, weights)
            sd = np.sqrt(np.average(variances + (means - mean) ** 2, 0, weights))
            columns.append(own.scaling.undone(mean, sd))
        return np.stack(columns, axis=-1)

    @cached_property
    def _settings(self) -> list[Settings]:
        arrays = self.view_scales, self.log_band_weights, self.kernels, self.precision, self.trust
        return [Settings(Scaling(*s), *own) for s, *own in zip(self.scalings, *arrays, strict=True)]

    @cached_property
    def _means(self) -> list[np.ndarray]:
        return [view.mean(axis=0) for view in self.bins.views(self.binned)]

    @cached_property
    def _posteriors(self) -> list[dict[int, Posterior]]:
        """For each response, those of the views in which the spectra vary."""
        views = self.bins.views(self.binned)

        def of(own: Settings, view: int) -> Posterior:
            centres = own.weighted(view, views[view], self._means[view])
            return Posterior(Kernel(*own.kernels[view]), centres, self.binned_groups)

        return [{v: of(own, v) for v in own.views} for own in self._settings]


@dataclass(frozen=True)
class GaussianProcess(Method):
    treats_itself = True
    # On public data, two thirds of it and a third of the search did better than either alone.
    share_of_blend = 2 / 3

    @classmethod
    def fewest_spectra(cls, bands: int) -> int:
        return 15

    def calibrate(self, data: TreatedSet) -> Outcome:
        table = data.table
        if len(table.x) < _FEWEST:
            raise DataError(
                f"A Gaussian process needs at least {_FEWEST} spectra, but got {len(table.x)}."
            )
        bins = _bins_of(data, table)
        with one_blas_thread():
            fitted = Processes.given(table, bins, _learned(table, bins))
            blocks = np.array_split(table.x, -(-len(table.x) // 512))
            own = np.concatenate(thread_map(fitted.predict, blocks))
        return Outcome(fitted, own[:, None], self.cross_validate(data))

    def cross_validate(self, data: TreatedSet) -> HeldOut | None:
        """No fold's test spectra have a say in its band weights, or in anything else."""
        if not data.folds:
            return None
        results: list[np.ndarray] = []
        with one_blas_thread():
            for unseen, folds in _sharing_weights(data):
                table = data.table_in(*folds[0])
                bins = _bins_of(data, table)
                predict = partial(_held_out, table, bins, _learned(table.at(unseen), bins))
                results += (map if len(unseen) > MOST_CENTRES else thread_map)(predict, folds)
        means, spreads = (data.pooled([r[k, :, None] for r in results]) for k in (0, 1))
        assert means is not None
        assert spreads is not None
        return means._replace(spreads=spreads.predicted[:, 0])

    def describe(self) -> str:
        return "learned band weights"

    def remark(self, n_spectra: int) -> str | None:
        if n_spectra <= MOST_TUNED:
            return None
        around = f", and was approximated around {MOST_CENTRES:,}" * (n_spectra > MOST_CENTRES)
        return f"The Gaussian process learned its band weights from {MOST_TUNED} spectra{around}."


class GaussianProcessModel(Regressor):
    """A Gaussian process regression, whose intervals are wider where it is unsure.

    Fit one with ``da.nir.gaussian_process``, or read a saved one with ``sx.load``.

    It holds its pre-treated calibration spectra, and so does its saved file. Its `scores`,
    `loadings` and `n_components` are those of a PLS of all the calibration spectra, with up to 10
    components, which gives T² and Q.

    Examples
    --------
    >>> model = sx.simulate.forage(40).nir.gaussian_process("nitrogen", cv=None)
    >>> model.band_weights.dims
    ('wavelength',)
    """

    kind, title = "gaussian_process", "a Gaussian process"
    _method, _state = GaussianProcess, Processes
    _parts: Parts[Processes]

    @property
    def band_weights(self) -> xr.DataArray:
        """How much each band counts in the distance between two spectra, with a mean of 1.

        Large weights mark the bands that the model leans on, and small ones those that it has
        learned to ignore. They vary smoothly, so they mark regions and not single bands.

        The model has weights for each of six views of the spectra. These are their geometric mean,
        in which each view counts as it does in predictions.
        """
        fitted, inputs = self._parts.fitted, self._parts.inputs
        shares = fitted.precision / fitted.precision.sum(axis=1, keepdims=True)
        logs = np.einsum("cv,cvb->cb", shares, fitted.log_band_weights)
        weights = fitted.bins.spread_over_bands(np.exp(logs))
        weights /= weights.mean(axis=1, keepdims=True)
        found = on_bands(weights, inputs.treated_bands, inputs.used, self._target.dim)
        found = found.assign_coords({self._target.dim: self._target.columns})
        return self._target.shaped(found.rename("band_weights"))

    def _settings(self) -> dict[str, str]:
        fitted, names = self._parts.fitted, self._target.columns
        lines = {"process": f"six views of {fitted.binned.shape[1]} bands, each with its weights"}
        if roots := [n for n, s in zip(names, fitted.scalings[:, 0], strict=True) if s == s]:
            lines["process"] += f", for the square root of {', '.join(roots)}"
        if remark := GaussianProcess().remark(self.n_samples):
            lines["approximation"] = remark
        return lines


def _bins_of(data: TreatedSet, table: Table) -> Bins:
    """A fold that chose other bands for itself has them in one run."""
    centres = data.treated.axis.values[data.used]
    runs = [int(stop - start) for start, stop in band_runs(centres)]
    fits = sum(runs) == table.x.shape[1]
    return Bins(runs if fits else [table.x.shape[1]], bool(centres[0] > centres[-1]))


def _learned(table: Table, bins: Bins) -> list[Settings]:
    """The most probable settings for each response."""
    rows = _in_own_order(table)
    rows = rows[some_of(len(rows), MOST_TUNED)]
    views, groups = bins.views(bins.of(table.x[rows])), _repeated(table.groups, rows)
    sizes = np.array([np.linalg.norm(view - view.mean(axis=0)) for view in views])
    # What varies only by rounding, such as the slope of straight lines, is no view.
    varies = sizes > 1e-10 * np.repeat([np.linalg.norm(views[0]), np.linalg.norm(views[3])], 3)
    if not varies.any():
        raise DataError(f"There is nothing to model: {len(rows)} spectra are all the same.")
    scales = len(rows) ** 0.5 / np.where(varies, sizes, np.inf)
    views = [(view - view.mean(axis=0)) * scale for view, scale in zip(views, scales, strict=True)]
    judge = next(views[view] for view in (4, 1, 0, 3, 2, 5) if varies[view])

    def loss(y: np.ndarray, scaling: Scaling) -> float:
        found = most_probable(judge, scaling.applied(y), groups, _ROOT_STEPS)
        return found.loss + scaling.log_stretch(y)

    def tuned(z: np.ndarray, view: int) -> tuple[np.ndarray, Kernel, float, float]:
        kernel, log_weights, _ = most_probable(
            views[view], z, groups, _STEPS if varies[view] else 0
        )
        posterior = Posterior(kernel, views[view] * np.exp(log_weights / 2), groups)
        residuals, variances = posterior.left_out(z)
        precision = varies[view] / max(np.mean(residuals**2), 1e-20)
        return log_weights, kernel, precision, precision * variances.mean()

    each = []
    for whole in table.y.T:
        y, scaling = whole[rows], Scaling.of(whole, False)
        if np.ptp(y):
            plain, as_root = thread_map(
                partial(loss, y), [scaling, root := Scaling.of(whole, True)]
            )
            scaling = root if as_root < plain - _ROOT_GAIN else scaling
        found = thread_map(partial(tuned, scaling.applied(y)), range(len(views)))
        each.append(Settings(scaling, scales, *map(np.array, zip(*found, strict=True))))
    return each


def _sharing_weights(data: TreatedSet) -> Iterator[tuple[np.ndarray, list[Fold]]]:
    """Consecutive folds, with the spectra that all train on. No copy of a test spectrum is one."""
    least = next(share for most, share in _SHARED_UP_TO.items() if len(data.table.x) <= most)
    folds = data.folds
    if (copies := data.training.copies) is not None:
        folds = [(train[~np.isin(copies[train], copies[test])], test) for train, test in folds]
    common = folds[0][0]
    batch: list[Fold] = []
    for fold in folds:
        fewer = np.intersect1d(common, fold[0])
        if batch and (data.learns or fewer.size < least * fold[0].size):
            yield common, batch
            fewer, batch = fold[0], []
        common = fewer
        batch.append(fold)
    yield common, batch


def _held_out(table: Table, bins: Bins, each: Sequence[Settings], fold: Fold) -> np.ndarray:
    fitted = Processes.given(table.at(fold[0]), bins, each)
    return fitted.with_spread(table.x[fold[1]])


def _in_own_order(table: Table) -> np.ndarray:
    """The rows in an order that follows from their values, so that shuffling changes nothing.

    A row that only repeats another is left out, or it would show that there is no noise.
    """
    keys = np.column_stack([table.y[:, ::-1], table.x.min(axis=1), table.x.max(axis=1)])
    order = np.lexsort(keys.T[::-1])
    twins = np.flatnonzero((keys[order[1:]] == keys[order[:-1]]).all(axis=1))
    are_copies = (table.x[order[twins]] == table.x[order[twins + 1]]).all(axis=1)
    return np.delete(order, twins[are_copies] + 1)


def _repeated(groups: np.ndarray | None, rows: np.ndarray) -> np.ndarray | None:
    """The groups of these rows, unless each has its own or all have one."""
    if groups is None or np.unique(groups[rows]).size in (1, len(rows)):
        return None
    return groups[rows]
