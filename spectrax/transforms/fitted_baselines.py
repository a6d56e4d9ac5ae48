"""Baselines with pybaselines' options and results: some compiled here, the others run there."""

import inspect
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from spectrax.axis.spectral_axis import Axis
from spectrax.base.checks import choice, listed, literal, require, shown, suggestion
from spectrax.base.errors import ArgumentError
from spectrax.engine.stage import Stage
from spectrax.transforms.spectrum_arguments import as_labelled, band_values, spectrum_argument

# The options of pybaselines that may have a value for each band.
_PER_BAND = ("weights", "alpha")
_SHARED = {"diff_order": 2, "max_iter": 50, "tol": 1e-3, "weights": None}
DEFAULTS: dict[str, dict[str, Any]] = {
    "asls": {"lam": 1e6, "p": 0.01, **_SHARED},
    "arpls": {"lam": 1e5, **_SHARED},
    "airpls": {"lam": 1e6, **_SHARED, "normalize_weights": False},
}
# The open range of each number.
_LIMITS = {"lam": (0, np.inf), "p": (0, 1), "diff_order": (0, np.inf), "max_iter": (-1, np.inf)}


def checked_options(method: str, options: Mapping[str, Any]) -> dict[str, Any]:
    is_ours = isinstance(method, str) and method in DEFAULTS
    known = list(DEFAULTS[method]) if is_ours else _option_names(method)
    for name in options:
        if name not in known:
            raise ArgumentError(
                f"The baseline method {method!r} has no option {name!r}; it has "
                f"{listed(known)}.{suggestion(name, known)}"
            )
    checked = {name: _option(name, value) for name, value in options.items()}
    if is_ours:
        check_ranges(method, checked)
    return checked


def _option_names(method: str) -> list[str]:
    fitter = _fitter_class(method)
    names = [name for name, _ in inspect.getmembers(fitter, callable) if not name.startswith("_")]
    signature = inspect.signature(getattr(fitter, choice("method", method, names)))
    return [p.name for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD][2:]


def _option(name: str, value: Any) -> Any:
    """A checked option. One with a value for each band keeps its labels."""
    if name not in _PER_BAND or value is None or np.isscalar(value):
        return literal(name, value)
    array = as_labelled(name, value).fillna(0)
    return spectrum_argument(name, array) if array.coords else literal(name, array.values)


def _per_band(options: Mapping[str, Any], change: Callable[[str, Any], Any]) -> dict[str, Any]:
    """`options` with each array of bands changed, also among those for an inner method."""
    changed = dict(options)
    for name, value in options.items():
        if isinstance(value, dict):
            changed[name] = _per_band(value, change)
        elif name in _PER_BAND and np.ndim(value):
            changed[name] = change(name, value)
    return changed


def stage(axis: Axis, method: str, options: Mapping[str, Any]) -> Stage:
    """The stage for sorted bands. A trial run finds bad option values now, not in mid-job."""
    order = np.argsort(axis.values, kind="stable")
    values, given = axis.values[order], options
    options = _per_band(given, lambda name, array: band_values(array, axis, name)[order])
    position = np.linspace(-1, 1, axis.size)
    trial = 1 + position / 3 + np.exp(-50 * position**2) + np.sin(997 * position) / 100
    used = shown(dict(given)) if given else "its default options"
    if is_compiled(method, options):
        result = np.empty((1, axis.size))
        subtract_penalised(trial[None], result, method, options)
        if np.isnan(result).any():
            raise ArgumentError(
                f"remove_baseline cannot run {method!r} with {used} on {axis.size} bands, since "
                "its equations have no stable solution. Lower lam, or use more bands."
            )
        return Stage(subtract_penalised, axis.size, (method, options), slow=True)
    fitter = _fitter_class(method, used if method in DEFAULTS else "")
    try:
        _baseline(fitter(values), method, options, trial)
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise ArgumentError(
            f"pybaselines cannot run {method!r} with {used} on "
            f"{axis.size} bands: {error}. Change the options or the method."
        ) from error
    return Stage(subtract_baselines, axis.size, (values, method, options), slow=True)


def subtract_baselines(
    x: np.ndarray, out: np.ndarray, axis: np.ndarray, method: str, options: Mapping[str, Any]
) -> None:
    fitter_class = _fitter_class(method)
    fitter, pattern = None, None
    out[:] = np.nan
    for spectrum, result in zip(x, out, strict=True):
        present = np.isfinite(spectrum)
        if not present.any():
            continue
        values = spectrum[present].astype(np.float64)
        own = _per_band(options, lambda _, array, kept=present: array[kept])  # type: ignore[misc]
        try:
            if pattern is None or not np.array_equal(present, pattern):
                fitter, pattern = fitter_class(axis[present]), present
            corrected = values - _baseline(fitter, method, own, values)
        except (ArithmeticError, LookupError, ValueError):
            continue  # the options passed their trial, so this spectrum has too little to fit
        result[present] = np.where(np.isfinite(corrected), corrected, np.nan)


def _fitter_class(method: str, options: str = "") -> Any:
    purpose = f"The baseline method {method!r}" + (options and f" with {options}")
    return require("pybaselines", "baselines", purpose).Baseline


def _baseline(fitter: Any, method: str, options: Mapping[str, Any], values: np.ndarray) -> Any:
    with np.errstate(all="ignore"):
        return getattr(fitter, method)(values, **options)[0]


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
