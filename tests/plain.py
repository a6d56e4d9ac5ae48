"""Each transform in a few lines of plain NumPy or SciPy, for the tests and the benchmarks.

Each takes a complete (spectra, bands) table `x` and its band centres `w`.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import CubicSpline
from scipy.signal import savgol_filter
from scipy.spatial import ConvexHull


def snv(x, w, ddof=1, weights=None):
    if weights is None:
        return (x - x.mean(-1, keepdims=True)) / x.std(-1, ddof=ddof, keepdims=True)
    total = weights.sum()
    centred = x - (x @ weights / total)[:, None]
    variance = centred**2 @ weights / (total - ddof * (weights**2).sum() / total)
    return centred / np.sqrt(variance)[:, None]


def powers(w, order):
    return np.vander((w - w.mean()) / np.ptp(w), order + 1)


def least_squares(x, design, weights=None):
    root = np.ones(len(design)) if weights is None else np.sqrt(weights)
    return x @ (np.linalg.pinv(design * root[:, None]) * root).T.astype(x.dtype)


def detrend(x, w, order=2, weights=None):
    design = powers(w, order)
    return x - least_squares(x, design, weights) @ design.T.astype(x.dtype)


def emsc(x, w, reference=None, order=2, interferents=(), weights=None):
    reference = x.mean(0, dtype=float) if reference is None else reference
    design = np.column_stack([reference, powers(w, order), *interferents])
    fit = least_squares(x, design, weights)
    return (x - fit[:, 1:] @ design[:, 1:].T.astype(x.dtype)) / fit[:, :1]


def msc(x, w, reference=None, weights=None):
    return emsc(x, w, reference, 0, (), weights)


def rnv(x, w, percentile=25):
    q = np.percentile(x, percentile, axis=-1, keepdims=True)
    return (x - q) / x.std(-1, ddof=1, keepdims=True, where=x <= q)


def pqn(x, w, reference=None):
    reference = np.median(x, axis=0) if reference is None else reference
    return x / np.median(x / reference, axis=-1, keepdims=True)


def normalize(x, w, norm="l2"):
    if norm == "minmax":
        low = x.min(-1, keepdims=True)
        return (x - low) / (x.max(-1, keepdims=True) - low)
    if norm == "area":
        heights, steps = np.abs(x), np.abs(np.diff(w)).astype(x.dtype)
        return x / ((heights[:, 1:] + heights[:, :-1]) @ steps / 2)[:, None]
    return x / np.linalg.norm(x, {"l1": 1, "l2": 2, "max": np.inf}[norm], axis=-1, keepdims=True)


def savgol(x, w, window, polyorder=2, deriv=0):
    """On an even axis, trimmed."""
    half = window // 2
    return savgol_filter(x, window, polyorder, deriv, w[1] - w[0], mode="constant")[:, half:-half]


def savgol_by_polyfit(x, w, window, polyorder=2, deriv=0):
    """On any axis, with fitted ends."""
    out = np.empty(x.shape)
    for j in range(len(w)):
        start = min(max(j - window // 2, 0), len(w) - window)
        part = slice(start, start + window)
        fit = np.polynomial.polynomial.polyfit(w[part] - w[j], x[:, part].T, polyorder)
        out[:, j] = np.polynomial.polynomial.polyder(fit, deriv)[0]
    return out


def moving_average(x, w, window):
    return sliding_window_view(x, window, axis=-1).mean(-1)


def difference(x, w, order=1, lag=1):
    for _ in range(order):
        x = x[:, lag:] - x[:, :-lag]
    return x


def gap_derivative(x, w, deriv=1, gap=1, segment=1):
    """On an even axis."""
    distance = float((gap + segment) * (w[1] - w[0]))
    return difference(moving_average(x, w, segment), w, deriv, gap + segment) / distance**deriv


def continuum(x, w, cubic=False):
    """On an ascending axis, by Qhull, with two points far below that close the hull."""
    out = np.empty(x.shape)
    for row, spectrum in zip(out, x, strict=True):
        floor = spectrum.min() - 1
        points = np.column_stack([np.r_[w, w[0], w[-1]], np.r_[spectrum, floor, floor]])
        corners = np.sort(ConvexHull(points).vertices)[:-2]
        knots = w[corners], spectrum[corners]
        row[:] = CubicSpline(*knots)(w) if cubic else np.interp(w, *knots)
    return out


def splice_correction(x, w, at, bands=10):
    x = x.copy()
    first, second = np.searchsorted(w, at, side="right")
    for near, join, edge, outer in (
        (slice(first, first + bands), at[0], first - 1, slice(None, first)),
        (slice(second - bands, second), at[1], second, slice(second, None)),
    ):
        line = least_squares(x[:, near], np.vander(w[near] - join, 2))
        x[:, outer] -= (x[:, edge] - line[:, 1])[:, None]
    return x


def bin_means(x, w, size):
    starts = np.arange(0, len(w), size)
    return np.add.reduceat(x, starts, axis=-1) / np.diff(starts, append=len(w)).astype(x.dtype)


def resample(x, w, to, method="cubic"):
    if method == "cubic":
        return CubicSpline(w, x, axis=-1)(to)
    left = np.clip(np.searchsorted(w, to) - 1, 0, len(w) - 2)
    share = ((to - w[left]) / np.diff(w)[left]).astype(x.dtype)
    return x[:, left] * (1 - share) + x[:, left + 1] * share


def resample_fwhm(x, w, to, fwhm):
    z = (w[:, None] - to) / (np.asarray(fwhm) / np.sqrt(8 * np.log(2)))
    response = np.exp(-(z**2) / 2) * (np.abs(z) <= 4) * np.gradient(w)[:, None]
    return x @ (response / response.sum(0)).astype(x.dtype)


def whittaker(x, w, lam, order=2, step=None):
    """By Eilers' recursion for divided differences, and dense least squares."""
    t, d = w / (step or np.median(np.abs(np.diff(w)))), np.eye(len(w))
    for k in range(1, order + 1):
        d = k * np.diff(d, axis=0) / (t[k:] - t[:-k])[:, None]
    return x @ np.linalg.pinv(np.vstack([np.eye(len(w)), np.sqrt(lam) * d]))[:, : len(w)].T
