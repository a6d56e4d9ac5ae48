"""Variable sorting for normalisation: SNV on the bands that only scatter moves."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.checks import choice, positive, whole
from spectrax.labels.variables import AccessorBase, one_spectral_variable
from spectrax.transforms.registry import Family, R_co, as_method
from spectrax.transforms.snv import detrend_stage, snv_stage
from spectrax.transforms.spectrum_arguments import band_weights
from spectrax.transforms.step import BaseStep, Dim, Given, Learned, Plan
from spectrax.transforms.vsn_weights import ransac_weights


class Vsn(BaseStep):
    """Correct scatter using only the bands that the analyte leaves alone.

    It learns `vsn_weights`, removes each spectrum's weighted polynomial, and divides by the
    weighted standard deviation of what is left. With ``order=0`` this is
    ``snv(weights=vsn_weights())``. The data is read once, at the call or in `Pipeline.fit`.

    Parameters
    ----------
    tol : float or "auto"
        The largest residual, in the units of the spectra, that still counts as scatter.
    order : int
        The order of the baseline: 0 for an offset, 1 for a slope too, 2 for a curve.
    seed : int
        The same seed gives the same weights.
    pairs, draws : int
        The number of pairs of spectra, and of RANSAC draws for each pair.

    Notes
    -----
    VSN takes the largest set of bands that move together for scatter. It cannot know which
    is chemistry: of two peaks on a flat baseline, it takes the one that covers more bands,
    even if that one is the analyte. Where you know the fixed bands, pass them to `snv` as
    weights.

    References
    ----------
    Rabatel, Marini, Walczak and Roger (2020), Journal of Chemometrics 34, e3164.

    Examples
    --------
    >>> spectra = sx.simulate.peaks()
    >>> spread = spectra.nir.vsn(tol=0.001).std("sample").groupby("peak").mean()
    >>> bool(spread.sel(peak="fixed") < 0.01 * spread.sel(peak="analyte"))
    True
    """

    name = "vsn"
    _learns = True

    def __init__(
        self,
        tol: float | str = "auto",
        order: int = 0,
        seed: int = 0,
        *,
        pairs: int = 500,
        draws: int = 500,
    ) -> None:
        self.tol = choice("tol", tol, ("auto",)) if isinstance(tol, str) else positive("tol", tol)
        self.order, self.seed = whole("order", order), whole("seed", seed)
        self.pairs = whole("pairs", pairs, 1, 1_000_000)
        self.draws = whole("draws", draws, 1, 1_000_000)

    def _learn(self, spectra: xr.DataArray, axis: Axis, y: np.ndarray | None) -> Learned:
        return {"weights": ransac_weights(spectra, axis, **self._arguments)}

    def _plan(self, given: Given) -> Plan:
        weights = band_weights(given.learned["weights"], given.axis)
        baseline = [detrend_stage(given.axis, weights, self.order)] if self.order else []
        return Plan([*baseline, snv_stage(weights)], "VSN of {}", "1")


class VariableSorting(Family[R_co]):
    __slots__ = ()

    vsn = as_method(Vsn)


class VsnWeights(AccessorBase):
    __slots__ = ()

    def vsn_weights(
        self,
        tol: float | str = "auto",
        order: int = 0,
        seed: int = 0,
        *,
        pairs: int = 500,
        draws: int = 500,
        dim: Dim = None,
        variable: Hashable | None = None,
    ) -> xr.DataArray:
        """Find how likely each band is to be moved by scatter alone.

        For each of many pairs of spectra, RANSAC draws ``order + 2`` bands, solves
        ``xᵢ = a·xⱼ + polynomial(order)`` on them, and keeps the largest set of bands whose
        residual is under `tol`. A band's weight is the share of pairs in which it is in that set.
        The data is read once, at the call, and the pairs come from at most 100,000 spectra.

        Parameters
        ----------
        tol : float or "auto"
            The largest residual, in the units of the spectra, that still counts as scatter: a few
            times the noise. "auto" tries 26 values from 1e-5 to 1 times the median standard
            deviation of a spectrum, and takes the one whose weights have the largest spread.
        order : int
            The order of the baseline: 0 for an offset, 1 for a slope too, 2 for a curve.
        seed : int
            The same seed gives the same weights, in any chunking.
        pairs, draws : int
            The number of pairs of spectra, and of draws for each pair.
        dim : hashable, optional
            The spectral dimension. Left out, it is found by its name or its coordinate's name.
        variable : hashable, optional
            On a Dataset with several spectral variables, the one to use.

        Returns
        -------
        DataArray
            A weight from 0 to 1 for each band, with the tolerance used as the attribute ``tol``.
            Pass it to `snv`, `msc`, `emsc` or `detrend`, on these spectra or on new ones.

        Warns
        -----
        SpectraxWarning
            If almost no band has weight, or all have the same.

        Notes
        -----
        Of two peaks on a flat baseline, the one that covers more bands is taken for scatter,
        even if it is the analyte.

        References
        ----------
        Rabatel, Marini, Walczak and Roger (2020), Journal of Chemometrics 34, e3164.

        Examples
        --------
        >>> spectra = sx.simulate.peaks()
        >>> weights = spectra.nir.vsn_weights(tol=0.001)
        >>> weights.groupby(spectra.peak).median().round(1).to_series().to_dict()
        {'analyte': 0.0, 'fixed': 1.0, 'none': 1.0}
        """
        parameters = Vsn(tol, order, seed, pairs=pairs, draws=draws)._arguments
        return ransac_weights(*one_spectral_variable(self._obj, variable, dim), **parameters)
