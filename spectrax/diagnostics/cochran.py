"""Cochran's C test for groups of replicates that disagree."""

import operator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.arrays import result_dtype
from spectrax.base.checks import choice, probability
from spectrax.base.errors import DataError
from spectrax.engine.streaming import bands_last, map_spectra, reduce_blocks
from spectrax.labels.per_spectrum import categories, per_spectrum
from spectrax.labels.results import make_room, per_spectrum_dataset
from spectrax.stats.components import fit_components
from spectrax.stats.moments import warn_left_out

GROUP = "group"


def cochran(spectra: xr.DataArray, axis: Axis, groups: Any, alpha: Any, summary: Any) -> xr.Dataset:
    alpha = probability("alpha", alpha)
    summary = choice("summary", summary, ("mean", "pc1", "pc2"))
    given = per_spectrum(spectra, axis.dim, groups, "groups")
    member, labels = categories(given, "groups")
    values, noise = _summaries(bands_last(spectra, axis.dim), summary)
    counts, variances = _within_groups(values, member, len(labels))
    if (replicated := int((counts > 1).sum())) < 2:
        raise DataError(
            "Cochran's test needs at least 2 groups with 2 or more valid spectra each, but "
            f"{replicated} of the {len(labels)} groups have that many."
        )
    if not np.nanmax(variances) > noise**2:
        raise DataError(
            f"The replicates do not differ in their {summary}. After SNV or detrending every "
            "spectrum has the same mean: use summary='pc1', or test the untreated spectra."
        )
    statistic, critical, outlier = _test(variances, counts - 1, alpha, noise)
    per_group = {
        "variance": (GROUP, variances, {"long_name": f"variance of the replicates' {summary}"}),
        "n_replicates": (GROUP, counts),
        "statistic": (GROUP, statistic, {"long_name": "Cochran's C"}),
        "critical": (GROUP, critical, {"long_name": "critical value of C", "alpha": alpha}),
        "outlier": (GROUP, outlier),
    }
    suspect = np.append(outlier, False)[member].reshape(given.shape)
    flags = {"suspect": (suspect, {"long_name": "in a group with outlying variance"})}
    result = per_spectrum_dataset(spectra, axis.dim, flags, "cochran")
    result = result.rename(make_room(result, [GROUP, *per_group]))
    return result.assign_coords({GROUP: labels}).assign(per_group)


def _summaries(data: Any, summary: str) -> tuple[np.ndarray, float]:
    """A number for each spectrum, and the rounding error of those numbers."""
    epsilon = max(float(np.finfo(result_dtype(data.dtype)).eps), 1e-14)
    if summary != "mean":
        components = fit_components(data)
        warn_left_out(components.count, components.non_empty)
        count = components.how_many(int(summary[-1]), "summary")
        scores = np.asarray(components.scores(data, count)[..., -1])
        return scores.ravel(), epsilon * float(np.linalg.norm(components.mean))
    counts, sums, squares = reduce_blocks(data, _band_sums, operator.add)
    # Measured from the mean spectrum, so that a missing band does not look like a shift.
    deviations = map_spectra(partial(_mean_deviation, sums / np.maximum(counts, 1)), data, 1)
    return np.asarray(deviations).ravel(), epsilon * np.sqrt(squares.sum() / max(counts.sum(), 1))


def _band_sums(table: np.ndarray) -> np.ndarray:
    present = np.isfinite(table)
    values = np.where(present, table, np.float64(0))
    return np.array([present.sum(axis=0), values.sum(axis=0), (values**2).sum(axis=0)])


def _mean_deviation(mean: np.ndarray, table: np.ndarray) -> np.ndarray:
    present = np.isfinite(table)
    with np.errstate(invalid="ignore"):
        return (table - mean).sum(axis=1, where=present) / present.sum(axis=1)


def _within_groups(
    values: np.ndarray, member: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray]:
    valid = np.isfinite(values) & (member >= 0)
    values, member = values[valid], member[valid]
    counts = np.bincount(member, minlength=size)
    means = np.bincount(member, values, size) / np.maximum(counts, 1)
    squares = np.bincount(member, (values - means[member]) ** 2, size)
    return counts, squares / np.where(counts > 1, counts - 1, np.nan)


def _test(
    variances: np.ndarray, freedom: np.ndarray, alpha: float, noise: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Remove the least likely group while it fails. Each keeps the figures of its last round."""
    from scipy.special import betaincc, betainccinv

    statistic, critical = np.full((2, len(variances)), np.nan)
    outlier = np.zeros(len(variances), bool)
    left = np.flatnonzero(freedom > 0)
    while left.size > 1 and variances[left].max() > noise**2:
        squares = variances[left] * freedom[left]
        statistic[left] = squares / squares.sum()
        # With equal variances, a group's share of the sum of squares has a beta distribution.
        own, others = freedom[left] / 2, (freedom[left].sum() - freedom[left]) / 2
        sizes, first, which = np.unique(own, return_index=True, return_inverse=True)
        critical[left] = betainccinv(sizes, others[first], alpha / left.size)[which]
        over = np.flatnonzero(statistic[left] > critical[left])
        if not over.size:
            break
        worst = over[betaincc(own[over], others[over], statistic[left[over]]).argmin()]
        outlier[left[worst]] = True
        left = np.delete(left, worst)
    return statistic, critical, outlier
