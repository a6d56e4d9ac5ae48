"""Values that go with spectra (responses, labels, groups, masks), lined up by coordinate."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.checks import listed, shown, suggestion
from spectrax.base.errors import ArgumentError, DataError, warn
from spectrax.labels.flags import flags_of, has_flags, means_unlabelled
from spectrax.labels.intake import is_plain, taken_in, without_quantities
from spectrax.labels.join import (
    Join,
    Rows,
    as_keys,
    overlap,
    says_identifier,
    spelled_as,
    tells_apart,
)
from spectrax.labels.variables import one_spectral_variable

RESPONSE = "response"
TEXT_TO_NAN = "make them NaN with pandas.to_numeric(errors='coerce')"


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


def known_classes(labels: xr.DataArray, what: str) -> tuple[np.ndarray, np.ndarray]:
    """As `categories`, where a code 0 with a name such as "unclassified" is no label either."""
    positions, found = categories(labels, what)
    if found.dtype.kind not in "iuf" or 0 not in found or not means_unlabelled(labels):
        return positions, found
    at = int(np.searchsorted(found, 0))
    return np.where(positions == at, -1, positions - (positions > at)), np.delete(found, at)


def group_numbers(spectra: xr.DataArray, dim: Hashable, given: Any, rows: np.ndarray) -> np.ndarray:
    """A number for the group of each spectrum at the flat positions `rows`."""
    groups = categories(per_spectrum(spectra, dim, given, "groups"), "groups")[0][rows]
    if (groups < 0).any():
        raise DataError(
            f"{(groups < 0).sum()} of the spectra have no group. Give each one, or "
            "leave those spectra out."
        )
    return groups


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
        names = _own_names(spectra, set(sizes))
        if given not in names and given not in sizes:
            raise ArgumentError(
                f"{what}={given!r} is not a coordinate or variable with one value per spectrum; "
                f"those are {listed(names)}." + suggestion(given, names)
            )
        return spectra[given]
    if isinstance(given, pd.DataFrame) and len(sizes) == 1:
        indexed = _indexed(spectra, given)
        given = indexed.iloc[:, 0] if indexed.shape[1] == 1 else given
    values = taken_in(given)
    if isinstance(given, pd.Series) and isinstance(given.index, pd.MultiIndex):
        values = _from_levels(spectra, sizes, given, values)
    if values.ndim == 1 and not is_plain(values):
        values = _along_known_name(spectra, sizes, values)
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


def _along_known_name(
    spectra: xr.DataArray, sizes: dict[Hashable, int], values: xr.DataArray
) -> xr.DataArray:
    """Values along a dimension that the spectra lack, along an identifier that both have."""
    (own,) = values.dims
    if own in sizes or own in spectra.coords:
        return values
    if isinstance(values.indexes.get(own), pd.MultiIndex):
        return values.unstack([own])
    known = _own_names(spectra, set(sizes))
    if (name := spelled_as(str(own), [*{*known, *sizes}])) is not None:
        return values.drop_vars([name], errors="ignore").rename({own: name})
    theirs = Rows.along("", values, own)
    for label in theirs.labels:
        name = label if label in known else spelled_as(str(label), known)
        if name is not None and label != values.name and theirs.names_samples(label):
            return values.swap_dims({own: label}).reset_coords(drop=True).rename({label: name})
    return values


def _from_levels(
    spectra: xr.DataArray, sizes: dict[Hashable, int], given: pd.Series, unstacked: xr.DataArray
) -> xr.DataArray:
    """A Series with several levels: stacked like the spectra, or else with a dimension for each."""
    for dim in sizes:
        if set(getattr(spectra.indexes.get(dim), "names", ())) == set(given.index.names):
            return unstacked.stack({dim: given.index.names})
    return unstacked


def _from_series(
    spectra: xr.DataArray, sizes: dict[Hashable, int], values: xr.DataArray, what: str
) -> xr.DataArray:
    """A Series along the coordinate that its index labels, or plain if that only counts rows."""
    (own,), dim = values.dims, next(iter(sizes), None)
    if own in spectra.coords or len(sizes) != 1:
        return values
    ours, index = Rows.along("", spectra, dim), values.get_index(own)
    theirs, is_named = Rows.indexed("", own, index.to_numpy()), own != "dim_0"
    may_be_rows = not is_named and index.dtype.kind in "iu"
    others = [] if may_be_rows else [n for n in ours.labels if n != dim and ours.names_samples(n)]
    names = [name for name in (ours.index, *others) if name not in (None, values.name)]
    fits = {name: overlap(ours, name, theirs, own) for name in names}
    rivals = [name for name in fits if fits[name] >= max(0.5, *fits.values())]
    # Names are better evidence than row numbers.
    name = min(rivals, key=ours.counts_rows, default=ours.index)
    if name is None and theirs.counts_rows(own, (0,)):
        if own != dim:  # else to_series made it from the spectra
            _warn_of_unused_identifier(ours, values.values, what)
        return values.drop_vars([own], errors="ignore").rename({own: "dim_0"})
    # Row numbers 0, 1, … would pair off by one with identifiers 1, 2, …
    if name is None or (
        may_be_rows and 0 in index and 0 not in ours[name] and not ours[name].isin(index).all()
    ):
        raise ArgumentError(
            f"{what} is a Series whose index does not label the spectra. Name the index after "
            "the coordinate that identifies them, or give .to_numpy() to pair by position."
        )
    is_contested = any(ours.keys(rival) != ours.keys(name) for rival in rivals)
    if may_be_rows:
        is_guess = not (ours[name].equals(index) or ours.counts_rows(name, (0,)))
    else:
        is_guess = ours.counts_rows(name) and not ours[name].equals(index)
    if is_contested or (is_guess and fits.get(name)):
        kind = f"an index called {own!r}," if is_named else "an unnamed index of whole numbers,"
        warn(
            f"{what} is a Series with {kind} which is taken for the spectra's {name!r}. If it is, "
            f"say so with .rename_axis({name!r}). If not, use set_index on the column of "
            "identifiers, and give it the name that the spectra have for them."
        )
    elif ours.counts_rows(name, (0,)) and index.is_unique and index.dtype.kind in "iu":
        paired = pd.Series(values.values, index).reindex(ours[name])
        _warn_of_unused_identifier(ours, paired.to_numpy(), what, ours[name].isin(index))
    return xr.DataArray(values.data, {name: (name, index.rename(name))}, name=values.name)


def _warn_of_unused_identifier(
    ours: Rows, values: np.ndarray, what: str, rows: np.ndarray | slice = slice(None)
) -> None:
    """Row numbers gave these `rows` their `values`, as they do when `index_col` is forgotten."""
    names = [name for name in ours.labels if ours.is_identifier(name)]
    if not names or len(pd.unique(values[rows])) < 2:
        return
    if not any(_are_same(values[rows], own.values[rows]) for own in ours.labels.values()):
        name = max(names, key=says_identifier)
        warn(
            f"The index of {what} only numbers its rows, so they are paired with the spectra by "
            f"position, and not by {name!r}. To match them by that, read the table with "
            f"index_col={name!r}, or use .set_index({name!r}). If position is meant, give .values."
        )


def _are_same(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether they are one column of a file, whichever program has read it."""
    if one.dtype.kind in "iuf" and other.dtype.kind in "iuf":
        return np.allclose(one, other, rtol=1e-6, atol=0, equal_nan=True)
    return as_keys(one) == as_keys(other)


def require_references(spectra: xr.DataArray, dim: Hashable, names: list[str]) -> None:
    """Given no reference values, a model looks for its own `names` among the spectra's labels."""
    known = _own_names(spectra, set(spectra.dims) - {dim})
    for name in names:
        if name not in known and name not in spectra.dims:
            raise ArgumentError(
                f"{name!r} is not a coordinate or variable with one value per spectrum; those are "
                f"{listed(known)}. Give the reference values, or their name, as the next argument "
                "after the spectra, as in model.evaluate(spectra, values)."
            )


def _own_names(spectra: xr.DataArray, dims: set[Hashable]) -> list[Hashable]:
    return [name for name, c in spectra.coords.variables.items() if c.ndim and set(c.dims) <= dims]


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
    positions, classes = known_classes(per_spectrum(spectra, dim, y, "y"), "y")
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
        is_named = any(not Rows.along("", y[d], d).counts_rows(d) for d in y.indexes if d in y.dims)
        names = _identifying(spectra, y.data_vars.variables, is_named)
        parts = list(y.set_coords(names).data_vars.values())
    elif isinstance(y, pd.DataFrame):
        parts = [column for _, column in _indexed(spectra, y).items()]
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


def _indexed(spectra: xr.DataArray, frame: pd.DataFrame) -> pd.DataFrame:
    """A table with its best identifier as the index, and without the others."""
    if not (names := _identifying(spectra, dict(frame.items()), frame.index.names != [None])):
        return frame
    rows = Rows("", len(frame), {n: xr.Variable("row", frame[n].to_numpy()) for n in names}, None)
    # Names are better evidence than row numbers. It may take several, such as block and plot.
    best = min(
        names, key=lambda n: (not frame[n].is_unique, rows.counts_rows(n), n in spectra.dims)
    )
    key = [best] if frame[best].is_unique or frame.duplicated(names).any() else names
    return frame.drop(columns=[name for name in names if name not in key]).set_index(key)


def _identifying(
    spectra: xr.DataArray, columns: Mapping[Any, Any], has_index: bool
) -> list[Hashable]:
    """The columns of a table that identify its rows as the spectra do, and are no responses.

    Whole numbers may be either. They identify the rows that have nothing else, if no two are alike.
    """
    known = list(spectra.coords)
    shared = {
        name: np.ravel(column)
        for name, column in columns.items()
        if len(columns) > 1 and (name in known or spelled_as(str(name), known) is not None)
    }
    names = [
        n for n, c in shared.items() if says_identifier(n) or n in spectra.dims or tells_apart(c)
    ]
    if has_index or any(name not in spectra.dims for name in names):
        return names
    keys = {n: c for n, c in shared.items() if n not in names and c.dtype.kind in "iuOUT"}
    for some in (*([name] for name in keys), [*keys]):
        is_key = len({keys[name].size for name in some}) == 1
        is_key = is_key and not pd.DataFrame({n: keys[n] for n in some}).duplicated().any()
        if is_key and len(names) + len(some) < len(columns):
            return names + some
    return names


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
                f"{shown(example)}. Correct such values, or {TEXT_TO_NAN}. For classes, use plsda."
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
