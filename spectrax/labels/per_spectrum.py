"""Values that go with spectra (responses, labels, groups, masks), lined up by coordinate."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.checks import listed, shown, suggestion
from spectrax.base.errors import ArgumentError, DataError, warn
from spectrax.labels.flags import flags_of
from spectrax.labels.intake import is_plain, taken_in, without_quantities
from spectrax.labels.join import Join, Rows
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
        labelled = d in values.coords and d in spectra.coords
        if not carrier or not set(carrier) <= set(sizes) or not (labelled or d in sizes):
            raise ArgumentError(
                f"{what} must hold one value per spectrum, on {listed(sizes)}, but it has the "
                f"dimension {d!r}. Rename that dimension, or select along it."
            )
        if isinstance(given, str):
            continue  # it is their own
        rows = Join(_our_rows(spectra, d, carrier), _their_rows(values, d, what)).partners()
        if d not in sizes or not np.array_equal(rows, np.arange(values.sizes[d])):
            places[d] = xr.Variable(carrier, rows.reshape([sizes[one] for one in carrier]))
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


def _our_rows(spectra: xr.DataArray, name: Hashable, carrier: tuple[Hashable, ...]) -> Rows:
    """The spectra as a side of a join along `name`, which lies on the dimensions `carrier`."""
    if len(carrier) > 1:
        return Rows.indexed("the spectra", name, spectra.coords[name].values)
    rows = Rows.along("the spectra", spectra, carrier[0])
    return replace(rows, index=name) if name in rows.labels else rows


def _their_rows(values: xr.DataArray, dim: Hashable, what: str) -> Rows:
    """The other side. Values that were changed may still carry their old selves as a label."""
    rows = Rows.along(what, values, dim)
    labels = {name: c for name, c in rows.labels.items() if name == dim or name != values.name}
    return replace(rows, labels=labels)


def _as_array(
    spectra: xr.DataArray, sizes: dict[Hashable, int], given: Any, what: str
) -> xr.DataArray:
    """`given` with named dimensions. A plain array gets the spectra's, which are `sizes`."""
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
