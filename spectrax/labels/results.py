"""The attributes and labels of what is worked out for each spectrum, band or component."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasIndex

from spectrax._version import __version__
from spectrax.axis.spectral_axis import Axis
from spectrax.base.errors import warn

# Names the dimension along which a result, such as abundances, has a few named values.
LAYERS = "nir_layers"

# Says how a file was understood, and so holds for nothing that is made from it.
READ_AS = "read_as"

# These describe stored values. On new values they would mask, rescale or misdescribe them.
STALE_ATTRS = frozenset(
    {
        READ_AS,
        "valid_range",
        "valid_min",
        "valid_max",
        "actual_range",
        "scale_factor",
        "add_offset",
        "_FillValue",
        "missing_value",
        "_Unsigned",
        "least_significant_digit",
    }
)
Variables = dict[str, tuple[Any, dict[str, Any]]]

_ABOUT_THE_SPECTRA = ("units", "unit", "long_name", "standard_name", "nir_recipe", "cell_methods")
SAMPLE = "sample"
COMPONENT = "component"


def without_stale(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    return {key: value for key, value in attrs.items() if key not in STALE_ATTRS}


def warn_if_undecoded(spectra: xr.DataArray) -> None:
    """Decoding is not safe to do here: these attributes also outlive a user's own arithmetic."""
    harmless = {"_FillValue": np.nan, "missing_value": np.nan, "scale_factor": 1, "add_offset": 0}
    found = []
    for key, neutral in harmless.items():
        if key not in spectra.attrs:
            continue
        value = np.asarray(spectra.attrs[key])
        if value.dtype.kind in "iuf" and (np.isfinite(value) & (value != neutral)).any():
            found.append(f"{key}={value}")
    if found:
        warn(
            f"{spectra.name or 'The array'} has {' and '.join(found)} among its attributes, but "
            "its values are taken as they are, no-data included. Open it with "
            "mask_and_scale=True, or delete what no longer applies from its attrs."
        )


def with_history(attrs: Mapping[Any, Any], line: str) -> dict[Any, Any]:
    """A copy of `attrs` with one more line of history. No date, so that results are repeatable."""
    earlier = attrs.get("history")
    if earlier is None or isinstance(earlier, str):
        lines = [earlier.rstrip("\n")] if earlier else []
    else:
        lines = list(map(str, earlier)) if hasattr(earlier, "__iter__") else [str(earlier)]
    return {**attrs, "history": "\n".join([*lines, f"spectrax {__version__}: {line}"])}


def with_step(attrs: Mapping[Any, Any], recipe: str) -> dict[Any, Any]:
    """A copy of `attrs` that records one more step in `history` and `nir_recipe`."""
    earlier = attrs.get("nir_recipe")
    so_far = f"{earlier} | {recipe}" if isinstance(earlier, str) and earlier else recipe
    return {**with_history(attrs, recipe), "nir_recipe": so_far}


def fresh_encoding(encoding: Mapping[Any, Any]) -> dict[Hashable, Any]:
    """What still holds of an encoding once the values have changed."""
    return {key: encoding[key] for key in ("source", "grid_mapping") if key in encoding}


def fresh_coordinate(coord: xr.Variable) -> xr.Variable:
    """A changed per-band coordinate, rid of the ranges and packing of the old one."""
    encoding = {"_FillValue": None} if coord.dtype.kind == "f" else {}
    encoding |= {key: value for key, value in coord.encoding.items() if key == "bounds"}
    return xr.Variable(coord.dims, coord.data, without_stale(coord.attrs), encoding)


def bounds_of(coord: xr.Variable) -> Hashable | None:
    """The name of a coordinate's cell bounds, which decode_coords="all" moves to its encoding."""
    return coord.attrs.get("bounds", coord.encoding.get("bounds"))


def units_of(attrs: Mapping[Any, Any]) -> dict[str, str]:
    """The `units` attribute alone, or nothing."""
    return {"units": str(attrs["units"])} if attrs.get("units") is not None else {}


def per_spectrum_dataset(
    spectra: xr.DataArray,
    dim: Hashable,
    variables: Mapping[str, tuple[Any, Mapping[str, Any]]],
    step: str,
    extra: xr.Variable | None = None,
) -> xr.Dataset:
    """Named (values, attributes) with all but the spectral labels of `spectra`.

    Values lie on the other dimensions in order, then perhaps on the 1-D coordinate `extra`.
    A single number becomes a scalar. `step` goes into the history.
    """
    dims = tuple(d for d in spectra.dims if d != dim)
    coords, indexes = labels_except(spectra, lambda _, coord: dim in coord.dims)
    names = {*variables, *(() if extra is None else extra.dims)}
    if not names.isdisjoint([*dims, *coords]):
        place = xr.Variable(dims, np.broadcast_to(False, [spectra.sizes[d] for d in dims]))
        array = array_of(place, coords, indexes, None)
        array = array.rename(make_room(array, names))
        dims, (coords, indexes) = array.dims, labels_except(array, lambda *_: False)
    coords = {
        name: c.copy(deep=False) if name in indexes else _own_copy(c) for name, c in coords.items()
    }
    attrs = {k: v for k, v in without_stale(spectra.attrs).items() if k not in _ABOUT_THE_SPECTRA}
    mapping = {"grid_mapping": attrs.pop("grid_mapping")} if "grid_mapping" in attrs else {}
    if extra is not None:
        # `xr.Coordinates` takes several times as long, which shows in `unmix` of a small image.
        (name,) = extra.dims
        index = indexes[name] = PandasIndex(extra.to_index(), name, extra.dtype)
        coords |= index.create_variables({name: extra})
        dims += extra.dims
    encoding = fresh_encoding(spectra.encoding)
    held: dict[Any, xr.Variable] = {
        name: xr.Variable(dims[: np.ndim(values)], values, {**own, **mapping}, encoding)
        for name, (values, own) in variables.items()
    }
    # Through xarray's public constructor, a prediction for one spectrum takes twice as long.
    return xr.Dataset._construct_direct(
        coords | held, set(coords), attrs=with_history(attrs, step), indexes=indexes
    )


def _own_copy(coord: xr.Variable) -> xr.Variable:
    """A deep copy of the attributes too would add a sixth to a prediction for one spectrum."""
    return coord.copy(deep=False, data=coord.data.copy()) if coord._in_memory else coord.copy()


def labels_except(
    obj: xr.DataArray, is_dropped: Callable[[Hashable, xr.Variable], bool]
) -> tuple[dict[Any, xr.Variable], dict[Any, xr.Index]]:
    """The other coordinates themselves, and their indexes."""
    # The public `coords` and `xindexes` add a tenth to a prediction for one spectrum.
    coords = {name: coord for name, coord in obj._coords.items() if not is_dropped(name, coord)}
    return coords, {name: index for name, index in obj._indexes.items() if name in coords}


def array_of(variable: xr.Variable, coords: Any, indexes: Any, name: Hashable) -> xr.DataArray:
    """From parts that are known to fit together."""
    # Without the private `fastpath`, `snv` on 100 spectra takes 2 to 2.5 times as long.
    return xr.DataArray(variable, coords, name=name, indexes=indexes, fastpath=True)


def only_variable(dataset: xr.Dataset) -> xr.DataArray:
    """A new Dataset's one variable, which takes over its history and other attributes."""
    (array,) = dataset.data_vars.values()
    array.attrs = {**dataset.attrs, **array.attrs}
    return array


def on_bands(
    values: np.ndarray, axis: Axis, used: np.ndarray, *dims: Hashable, fill: float = np.nan
) -> xr.DataArray:
    """Values of the `used` bands, which come after `dims`, on the whole axis."""
    whole = np.full((*values.shape[:-1], axis.size), fill, np.float64)
    whole[..., used] = values
    return xr.DataArray(whole, axis.label(used).coords, (*dims, axis.dim))


def take_positions(source: Any, dims: tuple[Hashable, ...], positions: np.ndarray) -> Any:
    """What lies at some flat positions of `dims`, along a `sample` dimension that comes first."""
    # Without labels, a row could not be traced back to its pixel.
    unlabelled = {dim: np.arange(source.sizes[dim]) for dim in dims if dim not in source.coords}
    source = unstacked_labels(source.assign_coords(unlabelled))
    index = np.unravel_index(positions, [source.sizes[dim] for dim in dims])
    if dims == (SAMPLE,):
        return source.isel({SAMPLE: positions}).transpose(SAMPLE, ...)
    renames = make_room(source, [SAMPLE])
    rows = {renames.get(d, d): xr.Variable(SAMPLE, i) for d, i in zip(dims, index, strict=True)}
    return source.rename(renames).isel(rows).transpose(SAMPLE, ...)


def are_objects(spectra: xr.DataArray) -> bool:
    """Whether each spectrum stands for many pixels. A CSV file keeps the columns that show it."""
    area = spectra.coords.get("area") if "label" in spectra.coords else None
    counts_pixels = area is not None and area.ndim < 2 and area.dtype.kind in "iuf"
    return counts_pixels and spectra.ndim < 3


def make_room(obj: xr.DataArray | xr.Dataset, names: Iterable[Hashable]) -> dict[Any, Hashable]:
    """The renaming that frees `names`: a soil's `order` becomes `input_order`."""
    used = {*obj.dims, *obj.coords, *(obj.data_vars if isinstance(obj, xr.Dataset) else ())}
    renames: dict[Any, Hashable] = {}
    for name in used.intersection(names):
        renames[name] = f"input_{name}"
        while renames[name] in used:
            renames[name] = f"input_{renames[name]}"
    return renames


def unstacked_labels(obj: Any) -> Any:
    """`obj` with the levels of a stacked index as plain coordinates, which NetCDF can store."""
    stacked = [dim for dim in obj.dims if isinstance(obj.indexes.get(dim), pd.MultiIndex)]
    return obj.reset_index(stacked) if stacked else obj


def marked_as_layers(labels: xr.Variable, **more: str) -> xr.Variable:
    """idxmin keeps the attributes of the labels in newer xarray, and of the values in older."""
    marked = labels.copy(deep=False)
    marked.attrs, marked.encoding = labels.attrs | {LAYERS: labels.dims[0]} | more, {}
    return marked


def numbered(count: int, dim: str = COMPONENT) -> xr.Variable:
    return xr.Variable((dim,), np.arange(1, count + 1))
