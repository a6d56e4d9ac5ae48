"""Variable sorting for normalisation: SNV on the bands that only scatter moves."""

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.checks import choice, positive, whole
from spectrax.base.errors import DataError, warn
from spectrax.engine.threads import thread_map
from spectrax.stats.moments import warn_if_all_missing
from spectrax.stats.subsets import subsample
from spectrax.transforms.linear_stages import polynomial_basis
from spectrax.transforms.snv import detrend_stage, require_bands, snv_stage
from spectrax.transforms.spectrum_arguments import band_weights
from spectrax.transforms.step import BaseStep, Given, Learned, Plan

_AUTO_GRID = np.logspace(-5, 0, 26)
_PAIRS_PER_TASK = 25


class Vsn(BaseStep):
    """Variable sorting for normalisation: correct scatter by the bands that only scatter moves.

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

    See Also
    --------
    vsn_weights, snv

    Notes
    -----
    VSN takes the largest set of bands that move together for scatter. It cannot know which
    is chemistry: of two peaks on a flat baseline, it takes the one that covers more bands,
    even if that one is the analyte. Where you know the fixed bands, pass them to `snv` as
    weights.

    If the analyte's bands keep some weight, as they do with only two classes of samples,
    ``snv(weights=weights > 0.9)`` shuts them out.

    References
    ----------
    Rabatel and others (2020).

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
        return {"weights": self.ransac_weights(spectra, axis)}

    def _plan(self, given: Given) -> Plan:
        weights = band_weights(given.learned["weights"], given.axis)
        baseline = [detrend_stage(given.axis, weights, self.order)] if self.order else []
        return Plan([*baseline, snv_stage(weights)], "VSN of {}", "1")

    def ransac_weights(self, spectra: xr.DataArray, axis: Axis) -> xr.DataArray:
        """The share of pairs of spectra in which each band is in the largest set that fits."""
        terms = self.order + 2
        require_bands(f"VSN of order {self.order}", terms + 1, np.ones(axis.size))
        table = subsample(spectra, axis.dim)
        valid = _valid_rows(table, terms)
        if valid.size == 1:
            raise DataError(
                "VSN compares pairs of spectra, but there is only one valid spectrum. Fit it on "
                "several and apply that: sx.Pipeline('vsn').fit(spectra).transform(one)."
            )
        weights, used = np.full(axis.size, np.nan), np.nan
        if valid.size:
            generator = np.random.default_rng(self.seed)
            first = generator.integers(valid.size, size=self.pairs)
            second = (first + generator.integers(1, valid.size, size=self.pairs)) % valid.size
            chosen = valid[np.column_stack([first, second])]
            tolerances = self._tolerances(table, chosen)
            shares = self._inlier_shares(table, chosen, axis, tolerances)
            seen = ~np.isnan(shares[0])
            best = shares[:, seen].std(axis=1).argmax() if seen.any() else 0
            weights, used = np.nan_to_num(shares[best]), float(tolerances[best])
            _warn_if_collapsed(weights[seen], used, terms)
        warn_if_all_missing(spectra, weights)
        attrs = {"long_name": "VSN weight", "units": "1", **self._arguments, "tol": used}
        return axis.label(weights, "vsn_weights").assign_attrs(attrs)

    def _tolerances(self, table: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """Those to try. The automatic ones follow the median standard deviation of a spectrum."""
        if self.tol != "auto":
            return np.array([self.tol], float)
        some = table[chosen[:500, 0]]
        return _AUTO_GRID * np.median(some.std(axis=1, dtype=np.float64, where=np.isfinite(some)))

    def _inlier_shares(
        self, table: np.ndarray, chosen: np.ndarray, axis: Axis, tolerances: np.ndarray
    ) -> np.ndarray:
        """(tolerance, band): the share of the pairs that have a band in which it is an inlier."""
        from spectrax.kernels.line_fits import largest_sets

        # Sorted bands and a generator for each task: band order and threads change no result.
        by_value = np.argsort(axis.values, kind="stable")
        polynomial = np.ascontiguousarray(polynomial_basis(axis, self.order)[:, by_value])

        def count(start: int) -> np.ndarray:
            generator = np.random.default_rng([self.seed, start + 1])
            counts = np.zeros((len(tolerances) + 1, axis.size))
            for pair in chosen[start : start + _PAIRS_PER_TASK]:
                target, other = np.array(table[pair][:, by_value], dtype=np.float64, order="C")
                picks = generator.random((self.draws, self.order + 2))
                counts[:-1] += largest_sets(target, other, polynomial, tolerances, picks)
                counts[-1] += np.isfinite(target) & np.isfinite(other)
            return counts

        counts = np.sum(thread_map(count, range(0, len(chosen), _PAIRS_PER_TASK)), axis=0)
        return (counts[:-1] / np.where(counts[-1], counts[-1], np.nan))[:, np.argsort(by_value)]


def _valid_rows(table: np.ndarray, terms: int) -> np.ndarray:
    """Empty and constant spectra, such as a background of zeros, fit anything at every band."""
    present = np.isfinite(table)
    first = table[np.arange(len(table)), present.argmax(axis=1)]
    varies = ((table != first[:, None]) & present).any(axis=1)
    return np.flatnonzero(varies & (present.sum(axis=1) > terms))


def _warn_if_collapsed(weights: np.ndarray, tol: float, terms: int) -> None:
    # The drawn bands always fit, so weights that add up to little more have found nothing.
    if weights.sum() < min(2 * terms, weights.size / 2) or weights.max(initial=0) < 0.1:
        problem, advice = "almost no band has weight", f"Raise tol, say to {10 * tol:.2g}"
    elif weights.std() < 0.02:
        problem = "all bands have about the same weight, so this is plain SNV"
        direction, factor = ("Lower", 0.1) if weights.mean() > 0.5 else ("Raise", 10)
        advice = f"{direction} tol, say to {factor * tol:.2g}"
    else:
        return
    warn(f"The VSN weights collapsed with tol={tol:.2g}: {problem}. {advice}.")
