"""The y of a fit: one response or several, numbers or classes."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spectrax.base.checks import listed, shown
from spectrax.base.errors import ArgumentError, DataError
from spectrax.labels.flags import has_flags
from spectrax.labels.intake import is_plain, taken_in
from spectrax.labels.per_spectrum import categories, fill_values, per_spectrum

RESPONSE = "response"


def responses(spectra: xr.DataArray, dim: Hashable, y: Any) -> tuple[list[xr.DataArray], bool]:
    """Each response as named float64 values, and whether `y` was given as several."""
    several = _split(spectra, dim, y)
    found: list[xr.DataArray] = []
    for position, one in enumerate([y] if several is None else several, start=1):
        values = per_spectrum(spectra, dim, one, "y")
        fallback = "y" if several is None else f"y{position}"
        found.append(_numbers(values).rename(fallback if values.name is None else str(values.name)))
    names = [values.name for values in found]
    if len(set(names)) < len(names):
        raise ArgumentError(f"Each response needs its own name, got {listed(names)}.")
    return found, several is not None


def as_columns(found: list[xr.DataArray]) -> np.ndarray:
    """Responses as a (spectra, responses) table."""
    return np.stack([values.values.ravel() for values in found], axis=1)


def response_table(spectra: xr.DataArray, dim: Hashable, y: Any) -> np.ndarray:
    """Any `y` as a (spectra, columns) table with NaN for none. Classes become 0/1 columns."""
    if not holds_classes(spectra, dim, y):
        return as_columns(responses(spectra, dim, y)[0])
    positions, classes = categories(per_spectrum(spectra, dim, y, "y"), "y")
    return np.where(positions[:, None] < 0, np.nan, positions[:, None] == np.arange(classes.size))


def holds_classes(spectra: xr.DataArray, dim: Hashable, y: Any) -> bool:
    """Whether `y` is text, true or false, or a map with CF flags."""
    if _split(spectra, dim, y) is not None:
        return False
    values = per_spectrum(spectra, dim, y, "y")
    if values.dtype.kind == "b" or has_flags(values):
        return True
    return values.dtype.kind not in "iuf" and not any(
        map(_reads_as_number, pd.unique(values.values.ravel()))
    )


def _split(spectra: xr.DataArray, dim: Hashable, y: Any) -> list[Any] | None:
    """The responses in `y`, or None where it is a single one."""
    parts = None
    if isinstance(y, xr.Dataset):
        parts = list(y.data_vars.values())
    elif isinstance(y, pd.DataFrame):
        parts = [y[name] for name in y.columns]
    elif isinstance(y, list | tuple) and all(isinstance(v, str | xr.DataArray) for v in y):
        are_labels = len(y) == spectra.size // max(spectra.sizes[dim], 1) and all(
            isinstance(v, str) and v not in spectra.coords for v in y
        )
        parts = None if y and are_labels else list(y)
    elif not isinstance(y, str | pd.Series) and is_plain(plain := taken_in(y)):
        if plain.ndim == spectra.ndim:
            parts = [plain[..., i] for i in range(plain.shape[-1])]
    elif isinstance(y, xr.DataArray):
        extra = [d for d in y.dims if d not in spectra.dims and d not in spectra.coords]
        if len(extra) == 1 and y.ndim > 1:
            labels = y[extra[0]].values
            parts = [y.isel({extra[0]: i}).rename(str(name)) for i, name in enumerate(labels)]
    if parts == []:
        raise ArgumentError("y is empty. Name at least one response.")
    return parts


def _numbers(values: xr.DataArray) -> xr.DataArray:
    """One response as float64 with NaN for no value. Text is refused."""
    if values.dtype.kind in "mMc":
        raise DataError(f"{values.name or 'y'!r} must hold real numbers, not {values.dtype}.")
    if values.dtype.kind not in "iufb":
        present = values.values[~pd.isna(values.values)]
        text = [v for v in present if isinstance(v, str) or not _reads_as_number(v)]
        if text:
            words = (v for v in text if str(v).strip() and not _reads_as_number(v))
            example = next(words, text[0])
            raise DataError(
                f"{values.name or 'y'!r} must hold numbers, but holds text such as "
                f"{shown(example)}. Correct such values, or make them NaN with "
                "pandas.to_numeric(errors='coerce'). For classes, use plsda."
            )
        values = values.where(~pd.isna(values.values))
    numbers = values.astype(np.float64)
    known = np.isfinite(numbers) & ~numbers.isin(fill_values(values))
    return numbers.where(known).assign_attrs(values.attrs)


def _reads_as_number(value: Any) -> bool:
    text = value.replace(",", ".") if isinstance(value, str) else value
    try:
        return not isinstance(value, bool) and bool(np.isfinite(float(text)))
    except (TypeError, ValueError):
        return False
