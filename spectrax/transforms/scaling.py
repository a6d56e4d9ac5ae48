"""Centring and scaling of each band over all spectra."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.arrays import result_dtype
from spectrax.base.checks import choice, positive
from spectrax.base.errors import warn
from spectrax.engine.stage import Stage
from spectrax.stats.band_statistics import band_moments
from spectrax.transforms.spectrum_arguments import band_values
from spectrax.transforms.step import (
    Dim,
    Family,
    Given,
    Learned,
    Plan,
    R_co,
    Step,
    Variables,
    transform,
)


class Scaling(Family[R_co]):
    __slots__ = ()

    @transform
    def center(self, *, dim: Dim = None, variables: Variables = None) -> R_co:
        """Subtract the mean spectrum: ``x - mean``, band by band.

        The data is read once, at the call or in `Pipeline.fit`.

        Examples
        --------
        >>> da = xr.DataArray([[1.0, 10.0], [3.0, 30.0]], dims=("sample", "wavelength"))
        >>> da.nir.center().values
        array([[ -1., -10.],
               [  1.,  10.]])
        """
        return self._then(_step("center", _center, _learn_mean), dim, variables)

    @transform
    def scale(self, *, dim: Dim = None, variables: Variables = None) -> R_co:
        """Divide each band by its sample standard deviation over all spectra: ``x / sd``.

        The data is read once, at the call or in `Pipeline.fit`. A constant band gives NaN.

        Examples
        --------
        >>> da = xr.DataArray([[0.0, 10.0], [2.0, 20.0], [4.0, 30.0]], dims=("sample", "band"))
        >>> da.nir.scale().values[-1]
        array([2., 3.])
        """
        return self._then(_step("scale", _scale, _learn_spread), dim, variables)

    @transform
    def autoscale(self, *, dim: Dim = None, variables: Variables = None) -> R_co:
        """Give each band mean 0 and sample standard deviation 1: ``(x - mean) / sd``.

        The data is read once, at the call or in `Pipeline.fit`. A constant band gives NaN.

        Examples
        --------
        >>> da = xr.DataArray([[0.0, 10.0], [2.0, 20.0], [4.0, 30.0]], dims=("sample", "band"))
        >>> da.nir.autoscale().values[-1]
        array([1., 1.])
        """
        return self._then(_step("autoscale", _autoscale, _learn_spread), dim, variables)

    @transform
    def block_scale(
        self,
        kind: Literal["hard", "soft"] = "hard",
        *,
        dim: Dim = None,
        variables: Variables = None,
    ) -> R_co:
        """Give the p bands of a block equal variances with a set sum, so that blocks weigh alike.

        On a Dataset each variable is a block, and `variables` may also name ones without bands,
        such as a temperature. The data is read once, at the call or in `Pipeline.fit`.

        Parameters
        ----------
        kind : {"hard", "soft"}
            "hard" gives ``x / (sd·√p)``, whose variances sum to 1. "soft" gives
            ``x / (sd·p**0.25)``, whose variances sum to √p.

        References
        ----------
        Eriksson, Johansson, Kettaneh-Wold and Wold (2001), Multi- and Megavariate Data Analysis.

        Examples
        --------
        >>> scaled = sx.simulate.forage().nir.block_scale()
        >>> round(float(scaled.var("sample", ddof=1).sum()), 6)
        1.0
        """
        kind_checked = choice("kind", kind, ("hard", "soft"))
        step = _step("block_scale", _block_scale, _learn_spread, kind=kind_checked)
        return self._then(step, dim, variables)

    @transform
    def block_norm(
        self, target: float = 1, *, dim: Dim = None, variables: Variables = None
    ) -> R_co:
        """Scale a whole block by one factor: ``x · sqrt(target / Σx²)``, summed over all values.

        On a Dataset each variable is a block, and `variables` may also name ones without bands,
        such as a temperature. The data is read once, at the call or in `Pipeline.fit`.

        Parameters
        ----------
        target : float
            The block's total sum of squares afterwards.

        Examples
        --------
        >>> xr.DataArray([[3.0], [4.0]], dims=("sample", "band")).nir.block_norm().values
        array([[0.6],
               [0.8]])
        """
        step = _step("block_norm", _block_norm, _learn_squares, target=positive("target", target))
        return self._then(step, dim, variables)


def _step(
    name: str, planner: Callable[..., Plan], learner: Callable[..., Learned], **parameters: Any
) -> Step:
    return Step(name, parameters, planner, learner, ancillary=True)


def _learn_mean(spectra: xr.DataArray, axis: Axis) -> Learned:
    return {"mean": axis.label(band_moments(spectra, axis).mean_or_nan())}


def _learn_spread(spectra: xr.DataArray, axis: Axis, **_: Any) -> Learned:
    moments = band_moments(spectra, axis)
    if moments.n.max() == 1:
        warn(
            "One spectrum has no standard deviation, so the result is all NaN. Fit a Pipeline on "
            "several spectra and transform this one with it."
        )
    sd = np.sqrt(moments.squares / np.maximum(moments.n - 1, 1))
    rounding = max(np.finfo(result_dtype(spectra.dtype)).eps, 16 * np.finfo(np.float64).eps)
    sd[sd <= rounding * np.abs(moments.mean)] = np.nan
    return {"mean": axis.label(moments.mean_or_nan()), "sd": axis.label(sd)}


def _learn_squares(spectra: xr.DataArray, axis: Axis, **_: Any) -> Learned:
    moments = band_moments(spectra, axis)
    return {"sum_of_squares": axis.label(moments.squares + moments.n * moments.mean**2)}


def _fitted(given: Given, learned: xr.DataArray) -> np.ndarray:
    return band_values(learned, given.axis, "the fitted data")


def _stages(given: Given, shift: np.ndarray | float, factor: np.ndarray | float) -> list[Stage]:
    from spectrax.kernels.pointwise import shift_and_scale

    size = given.axis.size
    return [Stage(shift_and_scale, size, (np.full(size, shift), np.full(size, factor)))]


def _center(given: Given, mean: xr.DataArray) -> Plan:
    return Plan(_stages(given, _fitted(given, mean), 1.0), "centred {}")


def _scale(given: Given, mean: xr.DataArray, sd: xr.DataArray) -> Plan:
    return Plan(_stages(given, 0.0, 1 / _fitted(given, sd)), "scaled {}", "1")


def _autoscale(given: Given, mean: xr.DataArray, sd: xr.DataArray) -> Plan:
    return Plan(_stages(given, _fitted(given, mean), 1 / _fitted(given, sd)), "autoscaled {}", "1")


def _block_scale(given: Given, kind: str, mean: xr.DataArray, sd: xr.DataArray) -> Plan:
    spread = _fitted(given, sd)
    share = np.isfinite(spread).sum() ** (0.5 if kind == "hard" else 0.25)
    return Plan(_stages(given, 0.0, 1 / (spread * share)), "block-scaled {}", "1")


def _block_norm(given: Given, target: float, sum_of_squares: xr.DataArray) -> Plan:
    total = _fitted(given, sum_of_squares).sum() or np.nan
    return Plan(_stages(given, 0.0, np.sqrt(target / total)), "block-normalised {}", "1")
