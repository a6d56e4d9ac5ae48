"""Keeping the bands that predict y: interval PLS, CARS, CovSel and VIP."""

from typing import Literal

import numpy as np

from spectrax.base.checks import choice, whole
from spectrax.base.errors import ArgumentError, DataError
from spectrax.stats.folds import interleaved, likely_replicates
from spectrax.stats.pls import NEGLIGIBLE, fit_pls, fit_pls_folds
from spectrax.transforms.bands import axis_of_kept
from spectrax.transforms.linear_stages import take_stage
from spectrax.transforms.spectrum_arguments import band_values
from spectrax.transforms.step import Given, Plan, Supervised

_TAKES = {
    "ipls": ("intervals", "n_components"),
    "cars": ("n_components", "seed"),
    "covsel": ("n_bands",),
    "vip": ("n_bands", "n_components"),
}
_FOLDS, _MOST_COMPONENTS = 5, 15
_INTERVALS, _COVSEL_BANDS = 20, 20
_CARS_RUNS, _CARS_SHARE = 50, 0.8


class SelectBands(Supervised):
    """Keep the bands that help to predict y.

    Bands that were chosen on all the spectra make a later cross-validation look better than it
    is. So put this step in a model's ``preprocess``, where each fold chooses its own.

    Parameters
    ----------
    method : {"ipls", "cars", "covsel", "vip"}
        "ipls" cuts the bands into equal intervals, and adds the one that gives PLS the lowest
        RMSECV for as long as that falls. "cars" fits PLS to 50 random draws of 80% of the
        spectra. Each time it keeps an exponentially shrinking number of the bands with the largest
        coefficients, and samples those in proportion to them; the set with the lowest RMSECV wins.
        "covsel" takes the band with the largest squared covariance with y, projects it out of the
        spectra, and repeats. "vip" keeps the bands whose variable importance in projection is
        over 1. Several responses are autoscaled, and RMSECV comes from five interleaved folds.
    n_bands : int, optional
        How many to keep: for "covsel", where the default is up to 20, and for "vip".
    intervals : int, optional
        For "ipls", how many intervals. The default is 20.
    n_components : int, optional
        Of each PLS. Left out, it is the number up to 15 with the lowest RMSECV.
    seed : int, optional
        For the draws of "cars". The default is 0.

    See Also
    --------
    crop, drop_bands

    Notes
    -----
    Put this step after any window filter, because it leaves gaps. Each variable of a Dataset would
    choose its own bands, so fit the step to one of them. It learns from at most 100,000 spectra.

    "ipls" (interval PLS) keeps whole intervals, and cross-validates up to 20 PLS models for each
    interval that it keeps. "cars" (competitive adaptive reweighted sampling) keeps scattered bands
    and cross-validates about 50 models, and "vip" cross-validates one. "covsel" (covariance
    selection) needs no PLS, and keeps a few bands that repeat each other least, as a filter
    instrument needs.

    References
    ----------
    "ipls" is from Nørgaard and others (2000), "cars" from Li and others (2009), "covsel" from Roger
    and others (2011), and "vip" from Chong and Jun (2005).

    Examples
    --------
    >>> forage = sx.simulate.forage()
    >>> forage.nir.select_bands("covsel", n_bands=8, y="nitrogen").shape
    (120, 8)
    >>> forage.nir.pls("nitrogen", preprocess="snv | select_bands('covsel')").coefficients.size
    20
    """

    name = "select_bands"
    _only_cleans = True

    def __init__(
        self,
        method: Literal["ipls", "cars", "covsel", "vip"] = "ipls",
        *,
        n_bands: int | None = None,
        intervals: int | None = None,
        n_components: int | None = None,
        seed: int | None = None,
    ) -> None:
        self.method = choice("method", method, list(_TAKES))

        def checked(name: str, value: int | None, minimum: int) -> int | None:
            if value is not None and name not in _TAKES[method]:
                raise ArgumentError(
                    f"The method {method!r} takes {' and '.join(_TAKES[method])}, not {name}."
                )
            return None if value is None else whole(name, value, minimum)

        self.n_bands = checked("n_bands", n_bands, 1)
        self.intervals = checked("intervals", intervals, 2)
        self.n_components = checked("n_components", n_components, 1)
        self.seed = checked("seed", seed, 0)

    def _learn_table(self, x: np.ndarray, y: np.ndarray) -> dict[str, tuple[np.ndarray, float]]:
        size = x.shape[1]
        for name, count in (("n_bands", self.n_bands), ("intervals", self.intervals)):
            if count is not None and count > size:
                raise DataError(f"{name}={count} is too many for spectra of {size} bands.")
        if self.method == "covsel":
            bands = _covsel(x, y, self.n_bands)
        elif self.method == "vip":
            bands = _vip(_Trials(x, y, self.n_components), self.n_bands)
        elif self.method == "cars":
            bands = _cars(_Trials(x, y, self.n_components), self.seed or 0)
        else:
            bands = _ipls(_Trials(x, y, self.n_components), self.intervals or min(_INTERVALS, size))
        if not bands.size:
            raise DataError("select_bands finds no band that varies with y. Check the spectra.")
        return {"selected": (np.isin(np.arange(size), bands), False)}

    def _plan(self, given: Given) -> Plan:
        selected = band_values(given.learned["selected"], given.axis, "the fitted data")
        positions = np.flatnonzero(selected)
        return Plan([take_stage(positions)], axis=axis_of_kept(given.axis, positions))


class _Trials:
    """Cross-validates PLS on sets of bands, always in the same folds."""

    def __init__(self, x: np.ndarray, y: np.ndarray, count: int | None) -> None:
        # Sorted by y, so that the order of the spectra changes no result.
        order = np.lexsort((x.sum(axis=1), *y.T))
        self.x, self.y, self._count = x[order], y[order], count
        self._folds = interleaved(len(x), _FOLDS, likely_replicates(self.y))

    def error(self, bands: np.ndarray) -> tuple[float, int]:
        """The sum of squared errors with the best number of components, and that number."""
        x, count = self.x[:, bands], self._count or _MOST_COMPONENTS
        fits = fit_pls_folds(x, self.y, count, [train for train, _ in self._folds])
        errors = np.zeros(count)
        for fit, (_, test) in zip(fits, self._folds, strict=True):
            residuals = fit.nested_predictions(x[test], count) - self.y[test, None]
            errors += (residuals**2).sum(axis=(0, 2))
        best = self._count or int(errors.argmin()) + 1
        return float(errors[best - 1]), best


def _ipls(trials: _Trials, intervals: int) -> np.ndarray:
    """Add the best of the intervals that are left, for as long as the error falls."""
    left = np.array_split(np.arange(trials.x.shape[1]), intervals)
    kept, least = np.arange(0), np.inf
    while left:
        errors = [trials.error(np.r_[kept, interval])[0] for interval in left]
        if not min(errors) < least * (1 - NEGLIGIBLE):
            break
        kept, least = np.r_[kept, left.pop(int(np.argmin(errors)))], min(errors)
    return kept


def _cars(trials: _Trials, seed: int) -> np.ndarray:
    """Competitive adaptive reweighted sampling: the best of ever smaller draws of bands."""
    (rows, size), rng = trials.x.shape, np.random.default_rng(seed)
    bands = best = np.arange(size)
    least, count = trials.error(bands)
    for most in np.geomspace(size, min(2, size), _CARS_RUNS).round().astype(int):
        drawn = rng.permutation(rows)[: max(round(_CARS_SHARE * rows), 2)]
        fit = fit_pls(trials.x[np.ix_(drawn, bands)], trials.y[drawn], count)
        weights = np.linalg.norm(fit.coefficients(count), axis=1)
        weights[np.argsort(-weights, kind="stable")[most:]] = 0
        if weights.any():
            bands = np.unique(rng.choice(bands, size, p=weights / weights.sum()))
            if (error := trials.error(bands)[0]) < least:
                best, least = bands, error
    return best


def _covsel(x: np.ndarray, y: np.ndarray, wanted: int | None) -> np.ndarray:
    """Covariance selection: take the band that covaries most with y, and project it out."""
    x = x - x.mean(axis=0)
    floor, bands = (NEGLIGIBLE * np.linalg.norm(x)) ** 2, list[int]()
    while len(bands) < (wanted or _COVSEL_BANDS):
        squares = np.einsum("ij,ij->j", x, x)
        if not (squares > floor).any():
            break
        band = int(np.where(squares > floor, ((y.T @ x) ** 2).sum(axis=0), -1).argmax())
        x -= np.outer(x[:, band], x[:, band] @ x / squares[band])
        bands.append(band)
    if wanted is not None and len(bands) < wanted:
        raise DataError(
            f"n_bands={wanted} is too many for covsel: in these {len(x)} spectra, {len(bands)} "
            "bands explain all the others. Ask for fewer."
        )
    return np.array(bands)


def _vip(trials: _Trials, wanted: int | None) -> np.ndarray:
    """The `wanted` bands of highest importance in projection, or else those over 1."""
    count = trials.error(np.arange(trials.x.shape[1]))[1]
    scores = np.nan_to_num(fit_pls(trials.x, trials.y, count).vip(count))
    if wanted is None:
        return np.flatnonzero(scores > 1 - NEGLIGIBLE)
    return np.argsort(-scores, kind="stable")[:wanted]
