"""Scatter corrections against a reference spectrum."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.checks import choice, whole
from spectrax.base.errors import ArgumentError
from spectrax.engine.tiles import Stage
from spectrax.stats.moments import band_medians, band_moments
from spectrax.transforms.linear_stages import polynomial_basis, scale_stage
from spectrax.transforms.snv import require_bands
from spectrax.transforms.spectrum_arguments import (
    Checked,
    Spectrum,
    band_values,
    band_weights,
    spectrum_argument,
    warn_of_other_scale,
    weights_argument,
)
from spectrax.transforms.step import BaseStep, Given, Learned, Plan


class _AgainstReference(BaseStep):
    uses_axis = False

    def __init__(self, reference: str | Spectrum) -> None:
        self.reference: Any
        if isinstance(reference, str):
            self.reference, self._learns = choice("reference", reference, ("mean", "median")), True
            return
        self.reference = spectrum_argument("reference", reference)
        if not np.isfinite(np.asarray(self.reference)).any():
            raise ArgumentError("The reference is missing at every band. Give a measured spectrum.")

    def _learn(self, spectra: xr.DataArray, axis: Axis, y: np.ndarray | None) -> Learned:
        if self.reference == "median":
            return {"reference": axis.label(band_medians(spectra, axis))}
        return {"reference": axis.label(band_moments(spectra, axis).mean_or_nan())}

    def _reference_on(self, given: Given) -> np.ndarray:
        """The given or learned reference, on the bands of these spectra."""
        reference = given.learned["reference"] if self._learns else self.reference
        warn_of_other_scale("the reference", reference, given.units)
        return band_values(reference, given.axis, "the reference")


class _Regression(_AgainstReference):
    """The base of MSC and EMSC, which fit each spectrum to the reference and undo the fit."""

    order = 0
    interferents: Checked | None = None
    weights: Checked | None
    _if_dependent: str

    def _plan(self, given: Given) -> Plan:
        from spectrax.kernels.basis_fit import remove_fit

        axis = given.axis
        target, used = self._reference_on(given), band_weights(self.weights, axis)
        others = np.empty((0, axis.size))
        if self.interferents is not None:
            others = np.atleast_2d(band_values(self.interferents, axis, "the interferents"))
        terms = self.order + len(others) + 2
        require_bands(f"{self.name} with {terms} terms", terms, used)
        basis = np.vstack([polynomial_basis(axis, self.order), others, target])
        used = used * np.isfinite(basis).all(axis=0)
        # An interferent cannot be removed where it is unknown. An unknown reference goes unused.
        basis = np.nan_to_num(basis)
        stages = [Stage(remove_fit, axis.size, (basis, used, True, np.nan))]
        if np.isnan(others).any():
            factor = np.where(np.isnan(others).any(axis=0), np.nan, 1.0)
            stages.append(scale_stage(axis.size, factor))
        if not np.isnan(target).all():
            require_bands(f"{self.name} with {terms} terms", terms, used)
            if not _are_independent(basis * np.sqrt(used)):
                raise ArgumentError(self._if_dependent)
        return Plan(stages, f"{self.name.upper()}-corrected {{}}")


class Msc(_Regression):
    """Multiplicative scatter correction: fit ``x = a + b·reference``, return ``(x - a) / b``.

    Parameters
    ----------
    reference : {"mean", "median"}, DataArray or list
        "mean" and "median" are learned from the data, which is read once, at the call or in
        `Pipeline.fit`; the median is that of at most 100,000 spectra. With a spectrum, the
        call is fully lazy.
    weights : DataArray or list, optional
        Each band's weight in the fit.

    See Also
    --------
    scatter_fit : Finds the spectra for which MSC is unsafe.
    emsc, snv

    References
    ----------
    Geladi, MacDougall and Martens (1985).

    Examples
    --------
    >>> reference = xr.DataArray([0.2, 0.5, 0.3], coords={"wavelength": [1000, 1100, 1200]})
    >>> (0.3 + 2 * reference).nir.msc(reference).values
    array([0.2, 0.5, 0.3])
    """

    name = "msc"
    _if_dependent = (
        "msc cannot find a slope, because the reference is flat. Give a reference with features, "
        "and apply msc before any centring."
    )

    def __init__(self, reference: str | Spectrum = "mean", weights: Spectrum | None = None) -> None:
        self.weights = weights_argument(weights)
        super().__init__(reference)


class Emsc(_Regression):
    """Extended MSC: also fit and remove a polynomial baseline and known interferents.

    It fits ``x = b·reference + p(w) + Σ c·interferent`` and returns
    ``(x - p(w) - Σ c·interferent) / b``.

    Parameters
    ----------
    reference : {"mean", "median"}, DataArray or list
        As for `msc`: "mean" and "median" read the data once, at the call or in `Pipeline.fit`.
    order : int
        The order of the polynomial p. With 0 and no interferents, this is MSC.
    interferents : DataArray or list, optional
        One spectrum or several whose contribution is to go, such as that of water.
    weights : DataArray or list, optional
        Each band's weight in the fit.

    See Also
    --------
    msc, epo

    References
    ----------
    Martens and Stark (1991).

    Examples
    --------
    >>> reference = xr.DataArray([0.2, 0.5, 0.3, 0.1], coords={"wavelength": [1, 2, 3, 4]})
    >>> sloped = 2 * reference + 0.1 * reference.wavelength
    >>> sloped.nir.emsc(reference, order=1).values
    array([0.2, 0.5, 0.3, 0.1])
    """

    name = "emsc"
    uses_axis = True
    _if_dependent = (
        "emsc cannot tell its terms apart: the reference or an interferent is a combination of "
        "the polynomial and the others. Lower the order, or remove that interferent."
    )

    def __init__(
        self,
        reference: str | Spectrum = "mean",
        order: int = 2,
        interferents: Spectrum | None = None,
        weights: Spectrum | None = None,
    ) -> None:
        if interferents is not None:
            self.interferents = spectrum_argument("interferents", interferents, most_dims=2)
        self.order, self.weights = whole("order", order), weights_argument(weights)
        super().__init__(reference)


class Pqn(_AgainstReference):
    """Probabilistic quotient normalisation: ``x / median(x / reference)``.

    It removes a gain that most bands share, and no offset.

    Parameters
    ----------
    reference : {"median", "mean"}, DataArray or list
        As for `msc`: "mean" and "median" read the data once, at the call or in `Pipeline.fit`.
        Bands where it is zero or missing give no quotient.

    See Also
    --------
    msc, normalize

    References
    ----------
    Dieterle and others (2006).

    Examples
    --------
    >>> xr.DataArray([2.0, 4.0, 18.0], dims="wavelength").nir.pqn([1, 2, 3]).values
    array([1., 2., 9.])
    """

    name = "pqn"

    def __init__(self, reference: str | Spectrum = "median") -> None:
        super().__init__(reference)

    def _plan(self, given: Given) -> Plan:
        from spectrax.kernels.standardise import pqn

        target = self._reference_on(given)
        inverse = 1 / np.where(target == 0, np.nan, target)
        return Plan([Stage(pqn, given.axis.size, (inverse,))], "PQN of {}")


def _are_independent(basis: np.ndarray) -> bool:
    lengths = np.linalg.norm(basis, axis=1, keepdims=True)
    return bool(lengths.all() and np.linalg.matrix_rank(basis / lengths, tol=1e-10) == len(basis))
