"""A file's groups with treated spectra in place of the original ones, and the rest kept."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.names import axis_unit
from spectrax.axis.spectral_axis import find_axis
from spectrax.base.errors import ArgumentError
from spectrax.io.cf.discover import Container, Location, holds_centres, twin
from spectrax.io.cf.extract import inherited_attrs
from spectrax.io.file_labels import GUESSED
from spectrax.labels.relabelling import about_bands, following_bands

# A per-band coordinate survives exactly as long as the bands do, so it shows which are left.
_POSITION = "_input_band"


def rebuilt(
    container: Container,
    inputs: Sequence[tuple[Location, xr.DataArray]],
    treat: Callable[[xr.DataArray], xr.DataArray],
) -> dict[str, xr.Dataset]:
    """Other variables along the bands are trimmed with them. Where `treat` makes new bands, those
    variables stay on the old ones, in a dimension whose name starts with "input_"."""
    first, before = inputs[0]
    if any((place.dim, place.axis) != (first.dim, first.axis) for place, _ in inputs):
        raise ArgumentError("The variables have different spectral axes. Treat them one at a time.")
    positions = {_POSITION: (before.dims[-1], np.arange(before.shape[-1]))}
    results = [treat(spectra.assign_coords(positions)) for _, spectra in inputs]
    kept = _kept_bands(before, results[0])
    groups = dict(container.groups)
    for place, _ in inputs:
        groups[place.group] = groups[place.group].drop_vars([place.name])
    for name, dataset in groups.items():
        is_home = any(place.group == name for place, _ in inputs)
        if dataset.sizes.get(first.dim) == before.shape[-1] and (
            is_home or not _has_other_bands(container, name, first)
        ):
            groups[name] = _following(dataset, first, kept, is_home)
    for (place, _), result in zip(inputs, results, strict=True):
        result = result.drop_vars(_POSITION, errors="ignore")
        groups[place.group] = _with_result(container, place, groups[place.group], result, kept)
    for name, dataset in groups.items():
        dataset.encoding = dict(container.groups[name].encoding)
    return groups


def _has_other_bands(container: Container, group: str, place: Location) -> bool:
    """Two detectors' groups may agree in the name and the size of their dimension."""
    own = [
        variable
        for name, variable in container.groups[group].variables.items()
        if variable.dims == (place.dim,) and holds_centres(name, variable)
    ]
    if not own or place.axis is None:
        return bool(own)
    ours = container.groups[place.axis[0]].variables[place.axis[1]]
    return not any(np.array_equal(variable, ours) for variable in own)


def _kept_bands(before: xr.DataArray, after: xr.DataArray) -> np.ndarray | None:
    """The positions of the bands that are left, or None where the treatment made new ones."""
    dim = before.dims[-1]
    if _POSITION not in after.coords or after.dims[-1] != dim:
        return None
    kept = after[_POSITION].values
    return (
        kept if np.array_equal(before[dim][kept], after[dim]) or dim not in before.coords else None
    )


def _following(
    dataset: xr.Dataset, place: Location, kept: np.ndarray | None, is_home: bool
) -> xr.Dataset:
    """A group away from the spectra keeps the names of all that it holds."""
    dims = [place.dim, twin(place.dim)]
    own_axis = [place.axis[1]] if place.axis and place.axis[1] in dataset.variables else []
    describing = [*about_bands(dataset, place.dim), *own_axis] if is_home else []
    moved = following_bands(dataset, dims, kept, describing)
    variables: dict[Hashable, xr.Variable] = {}
    coords: dict[Hashable, xr.Variable] = {}
    for name, variable in dataset.variables.items():
        if name in moved or not set(dims) & set(variable.dims):
            new, variable = moved.get(name, (name, variable))
            (coords if name in dataset.coords else variables)[new] = variable
    return xr.Dataset(variables, coords, dataset.attrs)


def _with_result(
    container: Container,
    place: Location,
    dataset: xr.Dataset,
    result: xr.DataArray,
    kept: np.ndarray | None,
) -> xr.Dataset:
    """The group with the treated spectra, in the order of dimensions that the file had."""
    axis = find_axis(result, result.dims[-1])
    dim = axis.dim if kept is None else place.dim
    stored = container.groups[place.group].variables[place.name]
    inherited = inherited_attrs(container, place)
    attrs = {
        name: value
        for name, value in result.attrs.items()
        if name in stored.attrs or name not in inherited or not _equal_attr(value, inherited[name])
    }
    values = xr.Variable((*result.dims[:-1], dim), result.data, attrs, result.encoding)
    values = values.transpose(*(dim if d == place.dim else d for d in stored.dims))
    coords = {name: c for name, c in axis.coords.items() if c.ndim == 1}
    if kept is not None:
        coords = {name: c for name, c in coords.items() if name == axis.name}
        own = place.axis[1] if place.axis and place.axis[0] == place.group else None
        if coords and own in dataset.variables and dataset.variables[own].dims == (dim,):
            dataset = _with_unit(dataset, own, coords.pop(axis.name).attrs)
    dataset = dataset.drop_vars(coords, errors="ignore")
    labels = {name: xr.Variable((dim,), c.values, c.attrs) for name, c in coords.items()}
    return dataset.assign({place.name: values}).assign_coords(labels)


def _with_unit(dataset: xr.Dataset, name: Hashable, found: dict[Any, Any]) -> xr.Dataset:
    """The file's own axis stays as it is, but gains a unit that was given or guessed."""
    dataset = dataset.copy()
    attrs = dataset.variables[name].attrs
    if attrs.pop(GUESSED, None) or axis_unit(attrs.get("units")) is None:
        attrs.update({key: found[key] for key in ("units", GUESSED) if key in found})
    return dataset


def _equal_attr(a: object, b: object) -> bool:
    return a is b or np.array_equal(np.asarray(a, object), np.asarray(b, object))
