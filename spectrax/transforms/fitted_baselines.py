"""Baselines with pybaselines' options. Those that are not compiled run there, one at a time."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from spectrax.axis.spectral_axis import Axis
from spectrax.base.checks import choice, listed, literal, require, shown, suggestion
from spectrax.base.errors import ArgumentError
from spectrax.engine.stage import Stage
from spectrax.transforms.penalised_baselines import (
    DEFAULTS,
    check_ranges,
    is_compiled,
    subtract_penalised,
)
from spectrax.transforms.spectrum_arguments import as_labelled, band_values, spectrum_argument

# The options of pybaselines that may have a value for each band.
_PER_BAND = ("weights", "alpha")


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
