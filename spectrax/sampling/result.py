"""The Dataset that every sampling method returns, and its picks as a list for a laboratory."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from spectrax.base.arrays import result_dtype
from spectrax.base.checks import listed
from spectrax.base.errors import DataError
from spectrax.engine.streaming import map_spectra
from spectrax.labels.results import (
    COMPONENT,
    SAMPLE,
    make_room,
    numbered,
    take_positions,
    unstacked_labels,
    with_history,
)
from spectrax.sampling.layout import Layout
from spectrax.sampling.points import Points
from spectrax.stats.moments import warn_left_out
from spectrax.storage.legal_netcdf import legal, legal_names

PICK = "pick"
LOOP = "loop"
# Stands for the dimensions of the spectra until the result is put together.
SPECTRUM = "<spectrum>"
_SETS = np.array(["calibration", "validation", "unused", "invalid"])
_FLAGS = ["calibration", "validation", "valid"]


def per_point(values: np.ndarray, long_name: str) -> xr.Variable:
    """A value for each valid spectrum. The others will get NaN, 0 or False."""
    return xr.Variable(SPECTRUM, values, {"long_name": long_name})


def selection(
    layout: Layout,
    points: Points,
    method: str,
    parameters: Mapping[str, Any],
    calibration: Sequence[int] | np.ndarray,
    validation: Sequence[int] | None = None,
    own: Mapping[Any, xr.Variable] | None = None,
) -> xr.Dataset:
    """Picks are numbers of points, in order. `own` holds the method's own results."""
    warn_left_out(len(points), points.non_empty)
    order = np.zeros(len(points), np.int32)
    order[calibration] = np.arange(1, len(calibration) + 1)
    picked = order > 0
    if validation is not None:
        order[validation] = np.arange(1, len(validation) + 1)
    variables: dict[Any, xr.Variable] = {
        "calibration": per_point(picked, "picked for calibration"),
        "validation": per_point(
            ~picked if validation is None else (order > 0) & ~picked, "left for validation"
        ),
        "order": per_point(order, "order of picking within its set, 0 if not picked"),
        "valid": per_point(np.ones(len(points), bool), "has every band that was used"),
        **(own or {}),
        **_pca_variables(layout, points),
    }
    if taken := {COMPONENT, PICK, LOOP, *variables}.intersection(layout.dims):
        raise DataError(
            f"The result needs the name {listed(taken)}, which is a dimension of the spectra. "
            "Rename that dimension."
        )
    result = _on_the_spectra(layout, points, variables)
    arguments = ", ".join(
        f"{key}={value!r}" for key, value in parameters.items() if value is not None
    )
    kept = {k: v for k, v in layout.spectra.attrs.items() if k in ("history", "nir_recipe")}
    result.attrs = with_history({"method": method, **kept}, f"{method}({arguments})")
    return _storable(result)


def _pca_variables(layout: Layout, points: Points) -> dict[str, xr.Variable]:
    if points.components is None:
        return {}
    dtype = result_dtype(layout.spectra.dtype)
    attrs = {
        "long_name": "principal component scores",
        "scaling": "unit variance" if points.whitened else "none",
    }
    if points.held is not None:
        scores = xr.Variable((SPECTRUM, COMPONENT), points.held.astype(dtype, copy=False), attrs)
    else:
        values = map_spectra(points.convert, points.data, points.width).astype(dtype, copy=False)
        scores = xr.Variable((*layout.dims, COMPONENT), values, attrs)
    eigenvalues = points.components.eigenvalues
    return {
        "scores": scores,
        "explained_variance_ratio": xr.Variable(
            COMPONENT, eigenvalues[: points.width] / eigenvalues.sum()
        ),
        COMPONENT: numbered(points.width),
    }


def _on_the_spectra(
    layout: Layout, points: Points, variables: Mapping[Any, xr.Variable]
) -> xr.Dataset:
    """The variables as a Dataset with the spectra's dimensions and coordinates."""
    spectra = layout.spectra
    labels = xr.Dataset(coords=spectra.coords).drop_dims([layout.axis.dim], errors="ignore")
    labels = unstacked_labels(labels)
    result = labels.rename(make_room(labels, variables))
    axis = layout.axis
    if axis.name is not None and any(axis.dim in v.dims for v in variables.values()):
        result = result.assign_coords({axis.name: axis.coords[axis.name]})
    mapping = spectra.attrs.get("grid_mapping", spectra.encoding.get("grid_mapping"))
    dims = [dim for dim in spectra.dims if dim in layout.dims]
    placed = {}
    for name, variable in variables.items():
        if SPECTRUM in variable.dims:
            variable = _with_invalid(layout, points, variable)
        if layout.dims[0] in variable.dims:
            variable = variable.transpose(*dims, ...)
            if isinstance(mapping, str) and mapping in result.coords:
                variable.attrs["grid_mapping"] = mapping
        placed[name] = variable
    return result.assign(placed)


def _with_invalid(layout: Layout, points: Points, variable: xr.Variable) -> xr.Variable:
    """A variable of the points as one of all spectra, blank for those that are not valid."""
    values, rest = variable.values, variable.shape[1:]
    if len(points) < points.total:
        blank = np.nan if values.dtype.kind == "f" else 0
        values = np.full((points.total, *rest), blank, values.dtype)
        values[points.positions] = variable.values
    dims = (*layout.dims, *variable.dims[1:])
    return xr.Variable(dims, values.reshape(*layout.shape, *rest), variable.attrs)


def _storable(result: xr.Dataset) -> xr.Dataset:
    """As `legal`, except that coordinates keep the spaces in their names."""
    stored, names = legal(result), legal_names(result.coords)
    pairs = zip(stored.coords, result.coords, strict=True)
    return stored.rename({new: old for new, old in pairs if new != old and names[old] == old})


def listing(result: xr.Dataset, *, everything: bool) -> xr.Dataset:
    """The picks, set by set in their order, or with `everything` all spectra where they lay."""
    dims = result["order"].dims
    order = result["order"].values.ravel()
    sets = np.select([result[flag].values.ravel() for flag in _FLAGS], [0, 1, 2], 3)
    positions = np.arange(len(order))
    if not everything:
        positions = np.flatnonzero(order)
        positions = positions[np.lexsort((order[positions], sets[positions]))]

    columns = result[[n for n in result if result[n].dims == dims and n not in _FLAGS]]
    # Map coordinates do not say which pixel of the file is meant.
    mapped = [d for d in dims if (result[d].values != np.arange(result.sizes[d])).any()]
    indices = {f"{d}_index": (d, np.arange(result.sizes[d])) for d in mapped if len(dims) > 1}
    per_pick = {name: v for name, v in result.data_vars.items() if v.dims == (PICK,)}
    columns = columns.rename(make_room(columns, ["set", *indices])).assign_coords(indices)
    rows = take_positions(columns, dims, positions)
    own = {
        name: (
            SAMPLE,
            np.r_[np.nan, values.values][order[positions]] if everything else values.values,
            values.attrs,
        )
        for name, values in per_pick.items()
    }
    return (
        xr.Dataset({"set": (SAMPLE, _SETS[sets[positions]])}, rows.coords).merge(rows).assign(own)
    )
