"""Attributes and encodings of results."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from spectrax._version import __version__
from spectrax.base.errors import warn

# Names the dimension along which a result, such as abundances, has a few named values.
LAYERS = "nir_layers"

# These describe stored values. On new values they would mask or rescale them.
STALE_ATTRS = frozenset(
    {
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
