"""What the kinds without components of their own share: a global PLS that flags outliers."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.arrays import result_dtype
from spectrax.base.errors import DataError
from spectrax.engine.threads import one_blas_thread
from spectrax.engine.tiles import TILE_VALUES
from spectrax.labels.results import Variables, only_variable
from spectrax.models.base_model import Arrays, BaseModel, Spectra
from spectrax.models.classifier import Classifier
from spectrax.models.cross_validation import Calibration, Validation
from spectrax.models.limits import residual_moments
from spectrax.models.predictor import Predictor
from spectrax.models.projection import component_state
from spectrax.stats.pls import fit_pls, fit_pls_folds

GUARD_COMPONENTS = 10

_MOST_ROWS = 2048


class GuardedModel(Predictor):
    """Its scores, loadings, T² and Q are those of a global PLS, which `guard` fits.

    Unless a kind names another `_candidate` it has one setting, and its figures are scalars.
    """

    _candidate, _noun = "setting", "settings"
    # The shapes of the kind's own arrays. "bands" are the used ones, and a name that `_shapes`
    # does not know stands for a size that only has to agree between arrays.
    _layout: ClassVar[dict[str, tuple[str | int, ...]]] = {}

    @property
    def _chosen(self) -> int:
        return 1

    def _settings(self) -> dict[str, str]:
        """The kind's own lines of the summary."""
        raise NotImplementedError

    def _array(self, name: str) -> xr.DataArray:
        array = super()._array(name)
        return array.squeeze("setting", drop=True) if "setting" in array.dims else array

    def _chosen_figure(self, name: str) -> xr.DataArray:
        several = self._candidate != "setting"
        return super()._chosen_figure(name) if several else self._by_column(name)

    def _table(self) -> list[list[str]]:
        return [] if self._candidate == "setting" else super()._table()

    def _summary(self) -> dict[str, str]:
        summary = super()._summary()
        del summary["components"]
        flags = f"by T² and Q on {self.n_components} global PLS components"
        first = {name: summary.pop(name) for name in BaseModel._summary(self)}
        return first | self._settings() | {"outliers": flags} | summary

    def _history(self) -> str:
        return f"{self.kind} model"

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        mean = self._arrays["mean"]
        sizes: dict[str | int, int] = {"bands": int(mean.count()), "all bands": mean.size}
        sizes["spectra"] = self.n_samples
        sizes["columns"] = len(self._parameters.get("classes") or self._parameters["responses"])
        shapes = {}
        for name, dims in (self._layout | {"measured": ("spectra", "columns")}).items():
            array = self._arrays[name]
            if array.dtype != np.float64 or not array.size or not np.isfinite(array.values).all():
                raise ValueError(f"{name!r} does not hold finite 64-bit numbers")
            sizes = dict(zip(dims, array.shape, strict=False)) | sizes
            shapes[name] = tuple(dim if isinstance(dim, int) else sizes[dim] for dim in dims)
        return super()._shapes() | shapes

    def _predict_complete(self, used: np.ndarray, width: int, table: np.ndarray) -> np.ndarray:
        return in_tiles(self._predict_table, used, width, table)


class GuardedClassifier(GuardedModel, Classifier):
    def probabilities(
        self, spectra: Spectra, *, dim: Hashable | None = None, variable: Hashable | None = None
    ) -> xr.DataArray:
        """Each class's probability, along ``label``: lazy maps for a lazy cube.

        They sum to 1, except for SIMCA. There each is the chance that a member of the class lies
        at least as far from it as this spectrum, so all may be small, or several large.

        Examples
        --------
        >>> forage = sx.simulate.forage()
        >>> forage.nir.lda("species").probabilities(forage).dims
        ('sample', 'label')
        """
        treated, axis = self._treat(spectra, dim, variable)
        values = self._probabilities(treated, axis).astype(result_dtype(treated.dtype))
        variables: Variables = {"probabilities": (values, {"long_name": "class probability"})}
        return only_variable(self._label(treated, axis, variables, self.classes.variable))

    def _probabilities(self, treated: xr.DataArray, axis: Axis) -> Any:
        return self._predicted(treated, axis)


def in_tiles(
    function: Callable[[np.ndarray], np.ndarray], used: np.ndarray, width: int, table: np.ndarray
) -> np.ndarray:
    """`function` of the complete spectra in float64, a few at a time however large the block."""
    result = np.full((len(table), width), np.nan)
    step = min(max(1, TILE_VALUES // table.shape[1]), _MOST_ROWS)
    with one_blas_thread():
        for start in range(0, len(table), step):
            tile = table[start : start + step].compress(used, axis=1).astype(np.float64)
            if (complete := (np.abs(tile) < 1e100).all(axis=1)).any():
                result[start : start + step][complete] = function(tile[complete])
    return result


def guard(
    data: Calibration, mean: xr.DataArray, count: int = GUARD_COMPONENTS
) -> tuple[dict[str, Any], Arrays]:
    """The state of a PLS of up to `count` components, with limits from held-out spectra."""
    x, y = data.x, data.y
    factors = fit_pls(x, y, max(1, min(count, len(x) // 3)))
    if not factors.count:
        raise DataError(
            f"There is nothing to model: the {len(x)} pre-treated spectra are all the same, or "
            "nothing in them varies with the reference values."
        )
    count, folds = factors.count, data.folds_for_limits()
    refitted = fit_pls_folds(x, y, count, [train for train, _ in folds])
    held_out = [f.distances(x[test], count) for f, (_, test) in zip(refitted, folds, strict=True)]
    residuals, freedom = x - factors.mean, len(x) - 1
    total_variance = np.vdot(residuals, residuals) / freedom
    residuals -= (residuals @ factors.rotations.T) @ factors.loadings
    return component_state(
        (data.treated, data.axis),
        mean,
        rotations=factors.rotations,
        loadings=factors.loadings,
        variances=factors.squares / freedom,
        total_variance=total_variance,
        residual_moments=residual_moments(residuals),
        held_out=np.concatenate(held_out or [factors.distances(x, count)]),
    )


def cross_validate_with_groups(
    data: Calibration,
    predict: Callable[[np.ndarray, np.ndarray, np.ndarray | None, np.ndarray], np.ndarray],
) -> Validation | None:
    """For a kind that holds spectra out itself, and so needs its training spectra's groups."""
    groups = data.training.groups
    parts = []
    for train, test in data.folds:
        table, own = data.table_in(train, test), None if groups is None else groups[train]
        parts.append(predict(table[train], data.y[train], own, table[test]))
    return data.pooled(parts)
