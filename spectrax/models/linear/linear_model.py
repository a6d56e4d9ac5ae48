"""What the linear models share: choosing how many components, and their coefficients."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from typing import Any, Self

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.checks import shown, whole
from spectrax.base.errors import ArgumentError, DataError
from spectrax.engine.threads import one_blas_thread, thread_map
from spectrax.labels.results import on_bands
from spectrax.labels.sample_table import COMPONENT, numbered
from spectrax.models.cross_validation import Calibration
from spectrax.models.limits import residual_moments
from spectrax.models.linear.solvers import pls, solve_folds
from spectrax.models.predictor import Fit, Predictor
from spectrax.models.projection import component_state
from spectrax.stats.folds import Fold
from spectrax.stats.pls import Factors, fit_pls_folds

# Leaving out each of thousands of spectra must not hold thousands of models at once.
_HELD_MODELS = 192


class LinearModel(Predictor):
    """A kind gives `_directions`. Its candidates are 1, 2, … components."""

    _candidate, _noun = COMPONENT, "components"

    @property
    def coefficients(self) -> xr.DataArray:
        """One per band, such that pre-treated spectra @ coefficients + intercept predicts y.

        They are 0 at bands that the model ignores.
        """
        return self._by_column("coefficients")

    @property
    def intercept(self) -> xr.DataArray:
        """The prediction for a pre-treated spectrum of zeros."""
        return self._by_column("intercept")

    @property
    def vip(self) -> xr.DataArray:
        """Each band's variable importance in projection. Their mean square is 1.

        VIP = √(p Σ SSₖ wₖ² / Σ SSₖ), for p bands, unit weight vectors wₖ, and the sums of squares
        SSₖ of y that the components explain (Wold, Johansson and Cocchi 1993).
        """
        return self._array("vip")

    @staticmethod
    def _directions(x: np.ndarray, y: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The weights and rotations of up to `count` components of centred tables."""
        raise NotImplementedError

    @classmethod
    def _checked(cls, cv: Any, count: Any, most: Any) -> dict[str, Any]:
        noun, most = cls._noun, whole(f"max_{cls._noun}", most, 1)
        if not isinstance(count, str):
            return {"wanted": whole(f"n_{noun}", count, 1), "most": most}
        if count != "auto":
            raise ArgumentError(f"n_{noun} must be a whole number or 'auto', got {shown(count)}.")
        if cv is None:
            raise ArgumentError(
                f"n_{noun}='auto' chooses by cross-validation. With cv=None, give a number."
            )
        return {"wanted": None, "most": most}

    @classmethod
    def _fit(cls, data: Calibration, mean: xr.DataArray, wanted: int | None, most: int) -> Fit:
        factors, fit = cls._tried(data, wanted, most)
        chosen, x = fit.chosen, data.x
        held_out = cls._in_folds(
            data, data.folds_for_limits(), chosen, lambda f, test: f.distances(x[test], chosen)
        ) or [factors.distances(x, chosen)]
        parameters, arrays = cls._of_factors(data, mean, factors, chosen, np.concatenate(held_out))
        return fit._replace(parameters=parameters, arrays=arrays)

    @classmethod
    def _tried(cls, data: Calibration, wanted: int | None, most: int) -> tuple[Factors, Fit]:
        """Every count of components, fitted and cross-validated, without the state of a model."""
        x, y, weights = data.x, data.y, data.weights
        tried = wanted or max(1, min(most, len(x) - 2, *(len(t) - 1 for t, _ in data.folds)))

        def predicted(factors: Factors, test: np.ndarray | None) -> Any:
            return factors if test is None else factors.nested_predictions(x[test], tried)

        def in_own_table(fold: Fold) -> np.ndarray:
            table, (train, test) = data.table_in(*fold), fold
            (factors,) = solve_folds(cls._directions, table, y, tried, [train], weights)
            return factors.nested_predictions(table[test], tried)

        lines = data.lines() if cls._directions is pls and len(data.folds) < _HELD_MODELS else None
        if lines is None:
            shared = [(np.arange(len(x)), None), *([] if data.learns else data.folds)]
            factors, *parts = cls._in_folds(data, shared, tried, predicted)
        else:
            factors, parts = _rescaled_folds(data, lines, tried)
        count = factors.count
        if count == 0:
            raise DataError(
                f"There is nothing to model: the {len(x)} pre-treated spectra are all the same, or "
                "nothing in them varies with the reference values."
            )
        if wanted is not None and wanted > count:
            raise DataError(
                f"n_{cls._noun}={wanted} is too many: these {len(x)} spectra of {x.shape[1]} "
                f"bands support at most {count}. Ask for fewer."
            )
        if data.learns and lines is None:
            with one_blas_thread():
                parts = thread_map(in_own_table, data.folds)
        validation = data.pooled([part[:, :count] for part in parts])
        chosen = count if wanted or validation is None else cls._choose(validation, y)
        return factors, Fit({}, {}, factors.nested_predictions(x, count), validation, chosen)

    @classmethod
    def _in_folds(
        cls,
        data: Calibration,
        folds: Sequence[tuple[np.ndarray, Any]],
        count: int,
        result: Callable[[Factors, Any], Any],
    ) -> list[Any]:
        """The `result` of each fold's model of `data.x`, and its test rows."""
        results = []
        for start in range(0, len(folds), _HELD_MODELS):
            trains, tests = zip(*folds[start : start + _HELD_MODELS], strict=True)
            models = solve_folds(cls._directions, data.x, data.y, count, trains, data.weights)
            results += list(map(result, models, tests))
        return results

    @classmethod
    def _of_factors(
        cls,
        data: Calibration,
        mean: xr.DataArray,
        factors: Factors,
        count: int,
        held_out: np.ndarray,
    ) -> tuple[dict[str, Any], dict[str, xr.DataArray]]:
        rotations, loadings = factors.rotations[:count], factors.loadings[:count]
        residuals, freedom = data.x - factors.mean, len(data.x) - 1
        if data.weights is not None:
            residuals *= np.sqrt(data.weights)[:, None]
        total_variance = np.vdot(residuals, residuals) / freedom
        residuals -= (residuals @ rotations.T) @ loadings
        parameters, arrays = component_state(
            (data.treated, data.axis),
            mean,
            rotations=rotations,
            loadings=loadings,
            variances=factors.squares[:count] / freedom,
            total_variance=total_variance,
            residual_moments=residual_moments(residuals),
            held_out=held_out,
        )
        coefficients, column = factors.coefficients(count), cls._column
        steps = factors.rotations[:, None] * factors.y_loadings[:, :, None]
        nested = on_bands(steps.cumsum(axis=0), data.axis, data.used, COMPONENT, column, fill=0)
        return parameters, arrays | {
            "nested_coefficients": nested.assign_coords({COMPONENT: numbered(factors.count)}),
            "coefficients": on_bands(coefficients.T, data.axis, data.used, column, fill=0).T,
            "intercept": xr.DataArray(factors.y_mean - factors.mean @ coefficients, dims=[column]),
            "y_mean": xr.DataArray(factors.y_mean, dims=[column]),
            "vip": on_bands(factors.vip(count), data.axis, data.used),
        }

    @property
    def _chosen(self) -> int:
        return self.n_components

    def _predicting_with(self, count: Any) -> Self:
        """A copy whose predictions, and nothing else, are those of `count` components."""
        if count is None:
            return self
        count, own = whole("n_components", count, 1), self._arrays["coefficients"]
        if "nested_coefficients" in self._arrays:
            nested = self._arrays["nested_coefficients"].values
        else:  # format version 1. The loadings undo the rotations, which leaves those of y.
            y_loadings = np.nan_to_num(self._arrays["loadings"].values) @ own.values
            nested = (self._arrays["rotations"].values[:, None] * y_loadings[..., None]).cumsum(0)
        if count > len(nested):
            raise ArgumentError(
                f"n_components={count} is too many: this model holds {len(nested)} {self._noun}. "
                f"Fit it again with n_{self._noun}={count}."
            )
        model = copy(self)
        model._arrays = self._arrays | {"coefficients": own.copy(data=nested[count - 1].T)}
        return model

    def _predicted(self, treated: xr.DataArray, axis: Axis) -> Any:
        """Compiled, and a band with no coefficient may be missing."""
        coefficients = self._arrays["coefficients"].values
        return self._along(coefficients.T, treated, axis) + self._arrays["y_mean"].values

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        shape = (self._arrays["mean"].size, self._arrays["y_mean"].size)
        shapes: dict[str, tuple[int, ...]] = {"coefficients": shape}
        if "nested_coefficients" in self._arrays:
            shapes["nested_coefficients"] = (len(self._arrays["nested_coefficients"]), *shape[::-1])
        return super()._shapes() | shapes


def _rescaled_folds(data: Calibration, lines: np.ndarray, count: int) -> tuple[Factors, list[Any]]:
    """The PLS of all spectra and each fold's predictions, for folds that rescale `data.x`."""
    x, size = data.x, len(data.x)
    trains = [np.arange(size), *(train for train, _ in data.folds)]
    every = np.concatenate([[[np.ones(size), np.zeros(size)]], lines])
    whole, *models = fit_pls_folds(x, data.y, count, trains, data.weights, every)
    return whole, [
        model.nested_predictions(x[test] * factors[test, None] + offsets[test, None], count)
        for model, (factors, offsets), (_, test) in zip(models, lines, data.folds, strict=True)
    ]
