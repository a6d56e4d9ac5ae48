"""Values that go with spectra (responses, labels, groups, masks), lined up by coordinate."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spectrax.axis.matching import nearest, same_values
from spectrax.axis.spectral_axis import Axis
from spectrax.base.checks import listed, shown, suggestion
from spectrax.base.errors import ArgumentError, DataError, warn
from spectrax.labels.flags import flags_of
from spectrax.labels.intake import is_plain, taken_in, without_quantities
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
    variables = without_quantities(obj).data_vars.variables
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
        if not carrier or not set(carrier) <= set(sizes) or not (labelled or d in sizes):
            raise ArgumentError(
                f"{what} must hold one value per spectrum, on {listed(sizes)}, but it has the "
                f"dimension {d!r}. Rename that dimension, or select along it."
            )
        if not labelled:
            _check_same_order(values, spectra, d, what)
            continue
        labels = spectra.coords[d]
        ours = labels.to_index() if labels.ndim == 1 else pd.Index(labels.values.ravel())
        if d not in sizes or not ours.equals(values.indexes[d]):
            found = _places(d, values.indexes[d], ours, what)
            places[d] = xr.Variable(carrier, found.reshape(labels.shape))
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
    elif flags := flags_of(values):
        missing |= ~np.isin(flat, list(flags))
    elif flat.dtype.kind in "iuf":
        missing |= np.isin(flat, fill_values(values))
    try:
        distinct, found = np.unique(flat[~missing], return_inverse=True)
    except TypeError:
        raise DataError(f"{what} mixes text and numbers. Convert it with astype(str).") from None
    positions = np.full(flat.size, -1)
    positions[~missing] = found
    return positions, np.array(distinct.tolist()) if distinct.dtype.kind in "OT" else distinct


def fill_values(values: xr.DataArray) -> np.ndarray:
    """The numbers that mark no value, where a file was opened without decoding them."""
    marks = [np.ravel(values.attrs.get(key, ())) for key in ("_FillValue", "missing_value")]
    return np.concatenate([[], *(mark for mark in marks if mark.dtype.kind in "iuf")])


def _as_array(
    spectra: xr.DataArray, sizes: dict[Hashable, int], given: Any, what: str
) -> xr.DataArray:
    if isinstance(given, str):
        coords = spectra.coords.variables
        names = [name for name, c in coords.items() if c.ndim and set(c.dims) <= set(sizes)]
        if given not in names and given not in sizes:
            raise ArgumentError(
                f"{what}={given!r} is not a coordinate or variable with one value per spectrum; "
                f"those are {listed(names)}." + suggestion(given, names)
            )
        return spectra[given]
    values = taken_in(given)
    if isinstance(given, pd.Series) and values.ndim == 1:
        values = _from_series(spectra, sizes, values, what)
    if isinstance(given, xr.DataArray) and not (is_plain(values) and values.ndim):
        return values
    if not values.ndim:
        raise ArgumentError(
            f"{what} must be a DataArray or the name of a coordinate or variable, got "
            f"{shown(given)}."
        )
    if not is_plain(values) or set(values.dims) <= set(sizes):
        return values
    if values.shape != tuple(sizes.values()):
        raise ArgumentError(
            f"{what} has the shape {values.shape}, but the spectra have {sizes}. "
            "Give one value per spectrum."
        )
    return xr.DataArray(values.data, dims=list(sizes), name=values.name, attrs=values.attrs)


def _from_series(
    spectra: xr.DataArray, sizes: dict[Hashable, int], values: xr.DataArray, what: str
) -> xr.DataArray:
    """A Series along the coordinate that its index labels, or plain if that only counts rows."""
    (own,), dim = values.dims, next(iter(sizes), None)
    if own in spectra.coords or len(sizes) != 1:
        return values
    theirs, ours = values.get_index(own), spectra.indexes.get(dim)
    counts_rows = theirs.equals(pd.RangeIndex(len(theirs)))
    if ours is None and counts_rows:
        return values.drop_vars([own], errors="ignore").rename({own: "dim_0"})
    # Row numbers 0, 1, … would pair off by one with identifiers 1, 2, …
    may_be_rows = own == "dim_0" and theirs.dtype.kind in "iu"
    if ours is None or (
        may_be_rows and 0 in theirs and 0 not in ours and not ours.isin(theirs).all()
    ):
        raise ArgumentError(
            f"{what} is a Series whose index does not label the spectra. Name the index after "
            "the coordinate that identifies them, or give .to_numpy() to pair by position."
        )
    if may_be_rows and not (ours.equals(theirs) or ours.equals(pd.RangeIndex(len(ours)))):
        warn(
            f"{what} is a Series with an unnamed index of whole numbers, which are taken for the "
            f"spectra's {dim!r}. If they are, say so with .rename_axis({dim!r}). If they are row "
            "numbers, use set_index on the column of identifiers."
        )
    return xr.DataArray(values.data, {dim: (dim, theirs.rename(dim))}, name=values.name)


def _check_same_order(
    values: xr.DataArray, spectra: xr.DataArray, dim: Hashable, what: str
) -> None:
    """With no index to match by, any labels that both carry must at least agree."""
    if values.sizes[dim] != spectra[dim].size:
        raise ArgumentError(
            f"{what} has {values.sizes[dim]} values along {dim!r} and the spectra have "
            f"{spectra[dim].size}. Give both a {dim!r} coordinate to match them by."
        )
    theirs = values.get_index(dim)
    for name, coord in spectra.coords.items() if theirs.dtype.kind not in "iuf" else ():
        reordered = coord.dims == (dim,) and (theirs != coord.values).any()
        if reordered and set(theirs) == set(coord.values):
            raise ArgumentError(
                f"{what} is labelled as the spectra's {name!r} is, but in another order. Match "
                f"them by that with .rename({{{dim!r}: {name!r}}})."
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
