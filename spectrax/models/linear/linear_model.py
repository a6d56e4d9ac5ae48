"""What the linear models share: choosing how many components, and their coefficients."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.checks import shown, whole
from spectrax.base.errors import ArgumentError, DataError
from spectrax.labels.sample_table import COMPONENT
from spectrax.models.cross_validation import Calibration
from spectrax.models.limits import residual_moments
from spectrax.models.linear.solvers import solve
from spectrax.models.outputs import on_bands
from spectrax.models.predictor import Fit, Predictor
from spectrax.models.projection import component_state
from spectrax.stats.pls import Factors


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
        x, y = data.x, data.y
        tried = wanted or max(1, min(most, len(x) - 2, *(len(t) - 1 for t, _ in data.folds)))
        factors = solve(cls._directions, x, y, tried)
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
        validation = data.cross_validate(
            lambda x, y, new: solve(cls._directions, x, y, count).nested_predictions(new, count)
        )
        chosen = count if wanted or validation is None else cls._choose(validation, y)
        held_out = [
            solve(cls._directions, x[train], y[train], chosen).distances(x[test], chosen)
            for train, test in data.folds_for_limits()
        ] or [factors.distances(x, chosen)]
        parameters, arrays = cls._of_factors(data, mean, factors, chosen, np.concatenate(held_out))
        return Fit(parameters, arrays, factors.nested_predictions(x, count), validation, chosen)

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
        return parameters, arrays | {
            "coefficients": on_bands(coefficients.T, data.axis, data.used, column, fill=0).T,
            "intercept": xr.DataArray(factors.y_mean - factors.mean @ coefficients, dims=[column]),
            "y_mean": xr.DataArray(factors.y_mean, dims=[column]),
            "vip": on_bands(factors.vip(count), data.axis, data.used),
        }

    @property
    def _chosen(self) -> int:
        return self.n_components

    def _predicted(self, treated: xr.DataArray, axis: Axis) -> Any:
        """Compiled, and a band with no coefficient may be missing."""
        coefficients = self._arrays["coefficients"].values
        return self._along(coefficients.T, treated, axis) + self._arrays["y_mean"].values

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        shape = (self._arrays["mean"].size, self._arrays["y_mean"].size)
        return super()._shapes() | {"coefficients": shape}
