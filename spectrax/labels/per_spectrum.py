"""Values that go with spectra (responses, labels, groups, masks), lined up by coordinate."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spectrax.axis.matching import nearest, same_values
from spectrax.axis.spectral_axis import Axis
from spectrax.base.checks import listed, shown, suggestion
from spectrax.base.errors import ArgumentError, DataError
from spectrax.labels.variables import one_spectral_variable


def spectra_of(
    obj: Any, variable: Hashable | None, dim: Hashable | None
) -> tuple[xr.DataArray, Axis]:
    """The spectra, with a Dataset's per-spectrum variables as coordinates, and their axis."""
    spectra, axis = one_spectral_variable(obj, variable, dim)
    return with_variables(obj, spectra, axis.dim), axis


def with_variables(
    obj: xr.DataArray | xr.Dataset, spectra: xr.DataArray, dim: Hashable
) -> xr.DataArray:
    """`spectra` with their Dataset's per-spectrum variables as coordinates."""
    if not isinstance(obj, xr.Dataset):
        return spectra
    others = set(spectra.dims) - {dim}
    variables = obj.data_vars.variables
    return spectra.assign_coords({k: v for k, v in variables.items() if set(v.dims) <= others})


def per_spectrum(spectra: xr.DataArray, dim: Hashable, given: Any, what: str) -> xr.DataArray:
    """`given` in memory, on the non-spectral dimensions in their order. NaN where it has none."""
    sizes = {d: size for d, size in spectra.sizes.items() if d != dim}
    values = _as_array(spectra, sizes, given, what)
    places = {}
    for d in values.dims:
        # An identifier need not be the index: values along "ID" join a coordinate of that name.
        carrier = spectra.coords[d].dims if d in spectra.coords else (d,)
        labelled = d in values.indexes and d in spectra.coords
        if len(carrier) != 1 or carrier[0] not in sizes or not (labelled or d in sizes):
            raise ArgumentError(
                f"{what} must hold one value per spectrum, on {listed(sizes)}, but it has the "
                f"dimension {d!r}. Rename that dimension, or select along it."
            )
        if not labelled:
            _check_same_order(values, spectra, d, what)
        elif d not in sizes or not spectra.coords[d].to_index().equals(values.indexes[d]):
            found = _places(d, values.indexes[d], spectra.coords[d].to_index(), what)
            places[d] = xr.Variable(carrier, found)
    variable = xr.Variable(values.dims, values.values).isel(places)
    for place in places.values():
        if (place < 0).any():
            variable = variable.astype(object) if variable.dtype.kind == "b" else variable
            variable = variable.where(place >= 0)
    return xr.DataArray(variable.set_dims(sizes), name=values.name, attrs=values.attrs)


def categories(values: xr.DataArray, what: str) -> tuple[np.ndarray, np.ndarray]:
    """Each spectrum's position among the sorted distinct values (-1 for none), and those values."""
    flat = values.values.ravel()
    if flat.dtype.kind == "S":
        flat = np.char.decode(flat, "utf-8", "replace")
    missing = pd.isna(flat)
    if flat.dtype.kind in "OUT":
        missing |= np.array([isinstance(v, str) and not v.strip() for v in flat], dtype=bool)
    elif "flag_values" in values.attrs:
        missing |= ~np.isin(flat, values.attrs["flag_values"])
    elif "_FillValue" in values.attrs:
        missing |= flat == values.attrs["_FillValue"]
    try:
        distinct, found = np.unique(flat[~missing], return_inverse=True)
    except TypeError:
        raise DataError(f"{what} mixes text and numbers. Convert it with astype(str).") from None
    positions = np.full(flat.size, -1)
    positions[~missing] = found
    return positions, np.array(distinct.tolist()) if distinct.dtype.kind in "OT" else distinct


def _as_array(
    spectra: xr.DataArray, sizes: dict[Hashable, int], given: Any, what: str
) -> xr.DataArray:
    if isinstance(given, xr.DataArray):
        return given
    if isinstance(given, str):
        coords = spectra.coords.variables
        names = [name for name, c in coords.items() if c.ndim and set(c.dims) <= set(sizes)]
        if given not in names and given not in sizes:
            raise ArgumentError(
                f"{what}={given!r} is not a coordinate or variable with one value per spectrum; "
                f"those are {listed(names)}." + suggestion(given, names)
            )
        return spectra[given]
    if isinstance(given, pd.Series) and len(sizes) == 1:
        return _from_series(spectra, next(iter(sizes)), given, what)
    if isinstance(given, np.ndarray | list | tuple):
        array = np.asarray(given)
        if array.dtype.kind == "U":  # NumPy would turn a NaN among text into the class "nan"
            array = np.asarray(given, dtype=object)
        if array.shape == tuple(sizes.values()):
            return xr.DataArray(array, dims=list(sizes))
        raise ArgumentError(
            f"{what} has the shape {array.shape}, but the spectra have {sizes}. "
            "Give one value per spectrum."
        )
    raise ArgumentError(
        f"{what} must be a DataArray or the name of a coordinate or variable, got {shown(given)}."
    )


def _from_series(
    spectra: xr.DataArray, dim: Hashable, series: pd.Series, what: str
) -> xr.DataArray:
    if series.index.name in spectra.coords:
        dim = series.index.name
    else:
        ours, numbered = spectra.indexes.get(dim), series.index.equals(pd.RangeIndex(len(series)))
        # Row numbers 0, 1, … would pair off by one with identifiers 1, 2, …
        if not numbered if ours is None else numbered and not ours.isin(series.index).all():
            raise ArgumentError(
                f"{what} is a Series whose index does not label the spectra. Name the index after "
                "the coordinate that identifies them, or give .to_numpy() to pair by position."
            )
    index = xr.Variable((dim,), series.index.to_numpy())
    return xr.DataArray(series.to_numpy(), dims=[dim], coords={dim: index}, name=series.name)


def _check_same_order(
    values: xr.DataArray, spectra: xr.DataArray, dim: Hashable, what: str
) -> None:
    """With no index to match by, any labels that both carry must at least agree."""
    if values.sizes[dim] != spectra[dim].size:
        raise ArgumentError(
            f"{what} has {values.sizes[dim]} values along {dim!r} and the spectra have "
            f"{spectra[dim].size}. Give both a {dim!r} coordinate to match them by."
        )
    for name, coord in values.coords.variables.items():
        shared = coord.dims == (dim,) and name in spectra.coords and name != values.name
        if shared and not coord.equals(spectra.coords.variables[name]):
            raise ArgumentError(
                f"{what} and the spectra differ in their coordinate {name!r}, so they cannot be "
                f"paired by position. Give both a {dim!r} coordinate to match them by."
            )


def _places(dim: Hashable, theirs: pd.Index, ours: pd.Index, what: str) -> np.ndarray:
    """Where `theirs` has each of our labels, or -1."""
    if ours.equals(theirs):
        return np.arange(len(ours))
    if not theirs.is_unique:
        raise ArgumentError(
            f"{what} has several values for {dim} {shown(theirs[theirs.duplicated()][0])}, so it "
            "cannot be matched to the spectra. Keep one, or average them."
        )
    if np.float32 in (ours.dtype, theirs.dtype) and ours.dtype.kind == theirs.dtype.kind:
        source = nearest(theirs.to_numpy(), ours.to_numpy())
        source[~same_values(ours.to_numpy(), theirs.to_numpy()[source])] = -1
    else:
        source = theirs.get_indexer(ours)
    if (source < 0).all():
        raise ArgumentError(
            f"{what} and the spectra share no label along {dim!r}: {what} has "
            f"{shown(theirs[:3].tolist())}, the spectra {shown(ours[:3].tolist())}."
        )
    return source
