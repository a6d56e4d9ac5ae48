"""Centring and scaling of each band over all spectra."""

from typing import Any, Literal

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.checks import choice, positive
from spectrax.base.errors import warn
from spectrax.stats.moments import band_moments, varies
from spectrax.transforms.linear_stages import scale_stage
from spectrax.transforms.spectrum_arguments import band_values
from spectrax.transforms.step import BaseStep, Given, Learned, Plan, Units


class _PerBand(BaseStep):
    """Gives (x − shift) · factor, from statistics that it learns for each band."""

    uses_axis = False
    _learns = _takes_ancillary = True
    _result: str
    _keeps_units = False

    def _shift_and_factor(self, learned: dict[str, np.ndarray]) -> tuple[Any, Any]:
        raise NotImplementedError

    def _plan(self, given: Given) -> Plan:
        axis = given.axis
        learned = {k: band_values(v, axis, "the fitted data") for k, v in given.learned.items()}
        shift, factor = self._shift_and_factor(learned)
        stage = scale_stage(axis.size, factor, shift)
        return Plan([stage], f"{self._result} {{}}", Units.UNCHANGED if self._keeps_units else "1")


class _BySpread(_PerBand):
    """The base of steps that learn each band's mean and standard deviation."""

    def _learn(self, spectra: xr.DataArray, axis: Axis, y: np.ndarray | None) -> Learned:
        moments = band_moments(spectra, axis)
        if moments.n.max() == 1:
            warn(
                "One spectrum has no standard deviation, so the result is all NaN. Fit a Pipeline "
                "on several spectra and transform this one with it."
            )
        sd = np.sqrt(moments.squares / np.maximum(moments.n - 1, 1))
        sd[~varies(sd, moments.mean, spectra.dtype)] = np.nan
        return {"mean": axis.label(moments.mean_or_nan()), "sd": axis.label(sd)}


class Center(_PerBand):
    """Subtract the mean spectrum: ``x - mean``, band by band.

    The data is read once, at the call or in `Pipeline.fit`.

    See Also
    --------
    autoscale

    Examples
    --------
    >>> da = xr.DataArray([[1.0, 10.0], [3.0, 30.0]], dims=("sample", "wavelength"))
    >>> da.nir.center().values
    array([[ -1., -10.],
           [  1.,  10.]])
    """

    name = "center"
    _result, _keeps_units = "centred", True

    def _learn(self, spectra: xr.DataArray, axis: Axis, y: np.ndarray | None) -> Learned:
        return {"mean": axis.label(band_moments(spectra, axis).mean_or_nan())}

    def _shift_and_factor(self, learned: dict[str, np.ndarray]) -> tuple[Any, Any]:
        return learned["mean"], 1.0


class Scale(_BySpread):
    """Divide each band by its sample standard deviation over all spectra: ``x / sd``.

    The data is read once, at the call or in `Pipeline.fit`. A constant band gives NaN.

    See Also
    --------
    autoscale

    Examples
    --------
    >>> da = xr.DataArray([[0.0, 10.0], [2.0, 20.0], [4.0, 30.0]], dims=("sample", "band"))
    >>> da.nir.scale().values[-1]
    array([2., 3.])
    """

    name = "scale"
    _result = "scaled"

    def _shift_and_factor(self, learned: dict[str, np.ndarray]) -> tuple[Any, Any]:
        return 0.0, 1 / learned["sd"]


class Autoscale(_BySpread):
    """Give each band mean 0 and sample standard deviation 1: ``(x - mean) / sd``.

    The data is read once, at the call or in `Pipeline.fit`. A constant band gives NaN.

    See Also
    --------
    center, scale, block_scale

    Examples
    --------
    >>> da = xr.DataArray([[0.0, 10.0], [2.0, 20.0], [4.0, 30.0]], dims=("sample", "band"))
    >>> da.nir.autoscale().values[-1]
    array([1., 1.])
    """

    name = "autoscale"
    _result = "autoscaled"

    def _shift_and_factor(self, learned: dict[str, np.ndarray]) -> tuple[Any, Any]:
        return learned["mean"], 1 / learned["sd"]


class BlockScale(_BySpread):
    """Give the p bands of a block equal variances with a set sum, so that blocks weigh alike.

    On a Dataset each variable is a block, and `variables` may also name ones without bands,
    such as a temperature. The data is read once, at the call or in `Pipeline.fit`.

    Parameters
    ----------
    kind : {"hard", "soft"}
        "hard" gives ``x / (sd·√p)``, whose variances sum to 1. "soft" gives
        ``x / (sd·p**0.25)``, whose variances sum to √p.

    See Also
    --------
    block_norm

    References
    ----------
    Eriksson and others (2006).

    Examples
    --------
    >>> scaled = sx.simulate.forage().nir.block_scale()
    >>> round(float(scaled.var("sample", ddof=1).sum()), 6)
    1.0
    """

    name = "block_scale"
    _result = "block-scaled"

    def __init__(self, kind: Literal["hard", "soft"] = "hard") -> None:
        self.kind = choice("kind", kind, ("hard", "soft"))

    def _shift_and_factor(self, learned: dict[str, np.ndarray]) -> tuple[Any, Any]:
        share = np.isfinite(learned["sd"]).sum() ** (0.5 if self.kind == "hard" else 0.25)
        return 0.0, 1 / (learned["sd"] * share)


class BlockNorm(_PerBand):
    """Scale a whole block by one factor: ``x · sqrt(target / Σx²)``, summed over all values.

    On a Dataset each variable is a block, and `variables` may also name ones without bands,
    such as a temperature. The data is read once, at the call or in `Pipeline.fit`.

    Parameters
    ----------
    target : float
        The block's total sum of squares afterwards.

    See Also
    --------
    block_scale

    References
    ----------
    Eriksson and others (2006).

    Examples
    --------
    >>> xr.DataArray([[3.0], [4.0]], dims=("sample", "band")).nir.block_norm().values
    array([[0.6],
           [0.8]])
    """

    name = "block_norm"
    _result = "block-normalised"

    def __init__(self, target: float = 1) -> None:
        self.target = positive("target", target)

    def _learn(self, spectra: xr.DataArray, axis: Axis, y: np.ndarray | None) -> Learned:
        moments = band_moments(spectra, axis)
        return {"sum_of_squares": axis.label(moments.squares + moments.n * moments.mean**2)}

    def _shift_and_factor(self, learned: dict[str, np.ndarray]) -> tuple[Any, Any]:
        return 0.0, np.sqrt(self.target / (learned["sum_of_squares"].sum() or np.nan))
