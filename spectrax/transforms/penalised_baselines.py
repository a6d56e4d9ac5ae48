"""The baselines that are compiled, with the options and results of pybaselines."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from spectrax.base.checks import shown
from spectrax.base.errors import ArgumentError

_SHARED = {"diff_order": 2, "max_iter": 50, "tol": 1e-3, "weights": None}
DEFAULTS: dict[str, dict[str, Any]] = {
    "asls": {"lam": 1e6, "p": 0.01, **_SHARED},
    "arpls": {"lam": 1e5, **_SHARED},
    "airpls": {"lam": 1e6, **_SHARED, "normalize_weights": False},
}
# The open range of each number.
_LIMITS = {"lam": (0, np.inf), "p": (0, 1), "diff_order": (0, np.inf), "max_iter": (-1, np.inf)}


def check_ranges(method: str, options: Mapping[str, Any]) -> None:
    for name, (low, high) in _LIMITS.items():
        value = options.get(name)
        if isinstance(value, int | float) and not low < value < high:
            wanted = f"greater than {low}" if high == np.inf else f"between {low} and {high}"
            raise ArgumentError(
                f"remove_baseline cannot run {method!r} with {name}={shown(value)}. "
                f"It must be {wanted}."
            )


def is_compiled(method: str, options: Mapping[str, Any]) -> bool:
    """Higher differences are left to pybaselines, and so is any odd form of an option."""
    if method not in DEFAULTS:
        return False
    given = DEFAULTS[method] | dict(options)
    return (
        all(isinstance(given.get(name, 0), int | float) for name in ("lam", "p", "tol"))
        and all(isinstance(given[name], int) for name in ("diff_order", "max_iter"))
        and given["diff_order"] <= 2
        and (given["weights"] is None or np.ndim(given["weights"]) == 1)
    )


def subtract_penalised(
    x: np.ndarray, out: np.ndarray, method: str, options: Mapping[str, Any]
) -> None:
    """Missing bands are closed up, so spectra with equally many bands are solved together."""
    from spectrax.kernels import whittaker

    given = DEFAULTS[method] | dict(options)
    name = "NORMALISED_AIRPLS" if given.get("normalize_weights") else method.upper()
    rule, most = getattr(whittaker, name), min(int(given["max_iter"]), 2**62)
    settings = rule, float(given.get("p", 0)), float(given["tol"]), most
    weights = np.ones(x.shape[1]) if given["weights"] is None else given["weights"]

    def corrected(values: np.ndarray, first: np.ndarray, bands: int) -> np.ndarray:
        table, first = (np.array(a, np.float64).reshape(-1, bands) for a in (values, first))
        penalty = given["lam"] * _penalty(bands, given["diff_order"], whittaker.MARGIN)
        whittaker.subtract_reweighted(table, first, penalty, *settings)
        largest = np.finfo(out.dtype).max
        table[(table > largest) | (table < -largest)] = np.nan
        return table

    present = np.isfinite(x)
    if present.all() and x.shape[1] > given["diff_order"]:
        out[:] = corrected(x, weights, x.shape[1])
        return
    out[:] = np.nan
    counts = present.sum(axis=1)
    for count in np.unique(counts[counts > given["diff_order"]]).tolist():
        rows = np.flatnonzero(counts == count)
        bands = np.nonzero(present[rows])[1].reshape(-1, count)
        out[rows[:, None], bands] = corrected(x[rows[:, None], bands], weights[bands], count)


@lru_cache(maxsize=256)
def _penalty(bands: int, order: int, margin: int) -> np.ndarray:
    """The diagonal of DᵀD and the two below it, where D takes differences of that order."""
    row, count = np.diff(np.eye(order + 1), order)[:, 0], bands - order
    diagonals = np.zeros((3, bands + 2 * margin))
    for i in range(order + 1):
        for j in range(i + 1):
            diagonals[i - j, margin + i : margin + i + count] += row[i] * row[j]
    return diagonals
