"""Scatter corrections that need nothing but the spectrum itself."""

from __future__ import annotations

from typing import Literal

import numpy as np

from spectrax.axis.names import per_axis_unit
from spectrax.axis.spectral_axis import Axis
from spectrax.base.checks import choice, number, whole
from spectrax.base.errors import ArgumentError
from spectrax.engine.tiles import Stage
from spectrax.transforms.linear_stages import polynomial_basis
from spectrax.transforms.spectrum_arguments import Spectrum, band_weights, weights_argument
from spectrax.transforms.step import BaseStep, Given, Plan

Norm = Literal["l1", "l2", "max", "area", "minmax"]


class Snv(BaseStep):
    """Standard normal variate: ``(x - m) / s``, for each spectrum by itself.

    m is the spectrum's mean and s its standard deviation. With weights, ``m = Σwx / Σw`` and
    ``s² = Σw(x - m)² / (Σw - ddof·Σw² / Σw)``. Equal weights give plain SNV, and weights of 0 and 1
    give the statistics of the chosen bands. A constant spectrum gives NaN.

    Parameters
    ----------
    ddof : int
        1 for the sample standard deviation, 0 for that of the population.
    weights : DataArray or list, optional
        A weight for each band, matched by coordinate where it has one.

    See Also
    --------
    msc, rnv, vsn, snv_detrend

    References
    ----------
    Barnes, Dhanoa and Lister (1989).

    Examples
    --------
    >>> da = xr.DataArray([[1.0, 2.0, 3.0], [10.0, 30.0, 50.0]], dims=("sample", "wavelength"))
    >>> da.nir.snv().values
    array([[-1.,  0.,  1.],
           [-1.,  0.,  1.]])
    """

    name = "snv"
    uses_axis = False

    def __init__(self, ddof: int = 1, weights: Spectrum | None = None) -> None:
        self.ddof, self.weights = whole("ddof", ddof), weights_argument(weights)

    def _plan(self, given: Given) -> Plan:
        weights = band_weights(self.weights, given.axis)
        require_bands(f"snv with ddof {self.ddof}", max(2, self.ddof + 1), weights)
        return Plan([snv_stage(weights, self.ddof)], "SNV of {}", "1")


class Detrend(BaseStep):
    """Subtract each spectrum's least-squares polynomial in the coordinate.

    Unlike prospectr's ``detrend``, this includes no SNV; `snv_detrend` does both.

    Parameters
    ----------
    order : int
        The order of the polynomial: 0 removes the mean, 1 a slope, 2 a curve.
    weights : DataArray or list, optional
        Each band's weight in the fit. The polynomial is subtracted from all bands.

    See Also
    --------
    snv_detrend, remove_baseline, trend

    References
    ----------
    Barnes, Dhanoa and Lister (1989).

    Examples
    --------
    >>> da = xr.DataArray([1.0, 5.0, 3.0], coords={"wavelength": [1000, 1100, 1200]})
    >>> da.nir.detrend(order=1).values
    array([-1.,  2., -1.])
    """

    name = "detrend"

    def __init__(self, order: int = 2, weights: Spectrum | None = None) -> None:
        self.order, self.weights = whole("order", order), weights_argument(weights)

    def _plan(self, given: Given) -> Plan:
        weights = band_weights(self.weights, given.axis)
        require_bands(f"detrend of order {self.order}", self.order + 1, weights)
        return Plan([detrend_stage(given.axis, weights, self.order)], "detrended {}")


class SnvDetrend(BaseStep):
    """Apply `snv`, then `detrend`.

    Parameters
    ----------
    order : int
        The order of the polynomial.

    References
    ----------
    Barnes, Dhanoa and Lister (1989).

    Examples
    --------
    >>> da = xr.DataArray([1.0, 5.0, 3.0], coords={"wavelength": [1000, 1100, 1200]})
    >>> da.nir.snv_detrend(order=1).values
    array([-0.5,  1. , -0.5])
    """

    name = "snv_detrend"

    def __init__(self, order: int = 2) -> None:
        self.order = whole("order", order)

    def _plan(self, given: Given) -> Plan:
        stages = [*Snv()._plan(given).stages, *Detrend(self.order)._plan(given).stages]
        return Plan(stages, "detrended SNV of {}", "1")


class Rnv(BaseStep):
    """Robust normal variate: ``(x - q) / s``, which tall peaks do not disturb.

    q is a percentile of the spectrum, interpolated linearly, and s is the sample standard
    deviation of the values at or below q.

    Parameters
    ----------
    percentile : float
        Above 0 and at most 100. Keep it under the share of bands that are free of analyte.

    See Also
    --------
    snv, vsn

    Notes
    -----
    RNV does badly where the lowest values are a flat baseline, because s is then only noise. Where
    s is 0, the result is NaN.

    References
    ----------
    Guo, Wu and Massart (1999).

    Examples
    --------
    >>> xr.DataArray([1.0, 2.0, 3.0, 9.0, 50.0], dims="wavelength").nir.rnv(50).values
    array([-2., -1.,  0.,  6., 47.])
    """

    name = "rnv"
    uses_axis = False

    def __init__(self, percentile: float = 25) -> None:
        self.percentile = percentile = number("percentile", percentile)
        if not 0 < percentile <= 100:
            raise ArgumentError(f"percentile must be above 0 and at most 100, got {percentile}.")

    def _plan(self, given: Given) -> Plan:
        from spectrax.kernels.standardise import rnv

        size, percentile = given.axis.size, self.percentile
        if percentile * (size - 1) < 100:
            raise ArgumentError(
                f"rnv needs two bands at or below percentile {percentile}, but the spectra have "
                f"only {size} in all. Raise the percentile; it runs from 0 to 100, not to 1."
            )
        return Plan([Stage(rnv, size, (percentile / 100,))], "RNV of {}", "1")


class Normalize(BaseStep):
    """Scale each spectrum to a norm of 1.

    Parameters
    ----------
    norm : {"l2", "l1", "max", "area", "minmax"}
        Divide by ``sqrt(Σx²)``, by ``Σ|x|``, by ``max|x|``, or by the trapezoidal area under
        ``|x|`` along the coordinate. "minmax" gives ``(x - min) / (max - min)``.

    See Also
    --------
    snv, pqn

    Examples
    --------
    >>> xr.DataArray([3.0, 4.0], dims="wavelength").nir.normalize().values
    array([0.6, 0.8])
    """

    name = "normalize"

    def __init__(self, norm: Norm = "l2") -> None:
        self.norm = choice("norm", norm, ("l1", "l2", "max", "area", "minmax"))
        self.uses_axis = norm == "area"

    def _plan(self, given: Given) -> Plan:
        from spectrax.kernels import standardise

        axis, norm = given.axis, self.norm
        units: str | None = "1"
        if norm == "area":
            order = np.argsort(axis.values, kind="stable")
            stage = Stage(standardise.divide_by_area, axis.size, (axis.values, order))
            units = "1" if axis.name is None else per_axis_unit("1", axis.unit, 1)
        elif norm in ("l1", "l2"):
            stage = Stage(standardise.divide_by_norm, axis.size, (int(norm[1]),))
        else:
            stage = Stage(standardise.divide_by_range, axis.size, (norm == "minmax",))
        return Plan([stage], f"{norm}-normalised {{}}", units)


def require_bands(what: str, needed: int, weights: np.ndarray) -> None:
    if (usable := np.count_nonzero(weights)) < needed:
        have = f"the spectra have {usable}. Keep more bands"
        if usable < weights.size:
            have = f"only {usable} of {weights.size} have a weight and a value. Weight more bands"
        raise ArgumentError(f"{what} needs at least {needed} bands, but {have}, or ask for less.")


def snv_stage(weights: np.ndarray, ddof: int = 1) -> Stage:
    from spectrax.kernels.standardise import snv, weighted_snv

    if (weights == 1).all():
        return Stage(snv, weights.size, (float(ddof),))
    return Stage(weighted_snv, weights.size, (weights, float(ddof)))


def detrend_stage(axis: Axis, weights: np.ndarray, order: int) -> Stage:
    from spectrax.kernels.basis_fit import remove_fit

    return Stage(remove_fit, axis.size, (polynomial_basis(axis, order), weights, False, np.nan))
