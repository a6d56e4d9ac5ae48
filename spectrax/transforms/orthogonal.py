"""Projections that remove a few unwanted directions from each spectrum."""

from __future__ import annotations

import numpy as np

from spectrax.axis.matching import match_bands
from spectrax.axis.spectral_axis import axis_of
from spectrax.base.checks import whole
from spectrax.base.errors import ArgumentError, DataError
from spectrax.stats.pls import NEGLIGIBLE
from spectrax.transforms.linear_stages import low_rank_stage
from spectrax.transforms.spectrum_arguments import Spectrum, band_values, spectrum_argument
from spectrax.transforms.step import BaseStep, Given, Plan, Supervised


class Epo(BaseStep):
    """External parameter orthogonalisation: remove what moisture, temperature or the like adds.

    It returns ``x − x V Vᵀ``, where the columns of V are the leading right singular vectors of
    the table of differences, which is not centred. A spectrum that misses a band is NaN
    throughout, unless one of the differences misses that band too.

    Parameters
    ----------
    differences : DataArray or list
        One spectrum or a table, each the difference between two measurements of one sample, such
        as ``wet - dry``. They must have had the steps before this one, before being subtracted.
    n_components : int
        How many directions to remove.

    See Also
    --------
    emsc, osc

    References
    ----------
    Roger, Chauchard and Bellon-Maurel (2003).

    Examples
    --------
    >>> xr.DataArray([3.0, 5.0, 4.0], dims="wavelength").nir.epo([0, 2, 0], 1).values
    array([3., 0., 4.])
    """

    name = "epo"
    uses_axis = False
    _nan_where = "a spectrum misses a band that the differences have"

    def __init__(self, differences: Spectrum, n_components: int) -> None:
        self.differences = spectrum_argument("differences", differences, most_dims=2)
        self.n_components = whole("n_components", n_components, 1)

    def _plan(self, given: Given) -> Plan:
        table = np.atleast_2d(band_values(self.differences, given.axis, "the differences"))
        table = table[~np.isnan(table).all(axis=1)]
        used = ~np.isnan(table).any(axis=0)
        _, sizes, right = np.linalg.svd(np.where(used, table, 0), full_matrices=False)
        if (rank := int((sizes > NEGLIGIBLE * sizes.max(initial=0)).sum())) < self.n_components:
            raise ArgumentError(
                f"n_components={self.n_components} is too many: the differences span {rank} "
                f"direction{'s' * (rank != 1)}. Ask for fewer, or give more differences."
            )
        basis, origin = right[: self.n_components], np.where(used, 0, np.nan)
        stage = low_rank_stage(used.size, origin, basis, -basis, origin, keep=True)
        return Plan([stage], "EPO-corrected {}")


class Osc(Supervised):
    """Orthogonal signal correction: remove the largest variation that is unrelated to y.

    This is Fearn's form. The weights W are the leading principal directions of the centred
    spectra X, among those whose scores T = X W have no correlation with y. It returns
    ``x − (x − mean) W Pᵀ``, with the loadings P = Xᵀ T (TᵀT)⁻¹. A spectrum that misses a band of
    the fit is NaN throughout.

    Parameters
    ----------
    n_components : int
        How many directions to remove.

    See Also
    --------
    epo, select_bands

    Notes
    -----
    OSC seldom improves the predictions of PLS, but it leaves fewer components to read. It can fit
    noise, which a cross-validation afterwards would not show. So put this step in a model's
    ``preprocess``, where each fold fits it afresh. It learns from at most 100,000 spectra.

    References
    ----------
    Fearn (2000).

    Examples
    --------
    >>> forage = sx.simulate.forage()
    >>> removed = forage - forage.nir.osc(2, y="nitrogen")
    >>> bool(abs(xr.corr(removed, forage.nitrogen, "sample")).max() < 1e-4)
    True
    """

    name = "osc"
    _nan_where = "a spectrum misses a band of the fit"

    def __init__(self, n_components: int = 1) -> None:
        self.n_components = whole("n_components", n_components, 1)

    def _learn_table(self, x: np.ndarray, y: np.ndarray) -> dict[str, tuple[np.ndarray, float]]:
        mean = x.mean(axis=0)
        x = x - mean
        _, sizes, related = np.linalg.svd(y.T @ x, full_matrices=False)
        related = related[sizes > NEGLIGIBLE * sizes[0]]  # the indicators of classes add up to 1
        _, sizes, right = np.linalg.svd(x - (x @ related.T) @ related, full_matrices=False)
        if (rank := int((sizes > NEGLIGIBLE * np.linalg.norm(x)).sum())) < self.n_components:
            raise DataError(
                f"n_components={self.n_components} is too many for osc: these {len(x)} spectra "
                f"vary in {rank} direction{'s' * (rank != 1)} unrelated to y. Ask for fewer."
            )
        weights = right[: self.n_components]
        scores = weights @ x.T
        loadings = scores @ x / (scores**2).sum(axis=1, keepdims=True)
        return {"weights": (weights, 0), "loadings": (loadings, 0), "mean": (mean, np.nan)}

    def _plan(self, given: Given) -> Plan:
        learned, axis = given.learned, given.axis
        order = match_bands(axis, axis_of(learned["mean"]), "the fitted data")
        mean, weights, loadings = (
            learned[name].values[..., order] for name in ("mean", "weights", "loadings")
        )
        stage = low_rank_stage(axis.size, mean, weights, -loadings, mean, keep=True)
        return Plan([stage], "OSC-corrected {}")
