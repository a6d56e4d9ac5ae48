"""Everything in a NetCDF file or Zarr store as it is stored, and which of it is spectra."""

import math
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from spectrax.axis.names import PHYSICAL_NAMES, axis_unit, names_axis_variable, suggests_bands
from spectrax.base.checks import listed, suggestion
from spectrax.base.errors import ArgumentError, FileError
from spectrax.io.block_source import BlockSource, as_dask, plan_chunks
from spectrax.labels.flags import file_flags
from spectrax.labels.quantity import PRODUCT_NAMES
from spectrax.labels.variables import BAND_METADATA
from spectrax.storage.legal_netcdf import ENUM

ROOT = "/"
MAX_LABELS = 100_000_000
_LOADED_BYTES = 2**20


class Stored(NamedTuple):
    """A variable as a format's library shows it.

    Numbers have a `source` of blocks. `enum` has the name and the members of an enum type.
    """

    dims: tuple[Hashable, ...]
    shape: tuple[int, ...]
    attrs: Mapping[Any, Any]
    load: Callable[[], Any]
    source: BlockSource | None
    enum: tuple[str, Mapping[str, int]] | None = None


@dataclass
class Container:
    """`groups` maps paths such as "/location" to Datasets. `sources` has the numeric variables."""

    path: Path
    groups: dict[str, xr.Dataset] = field(default_factory=dict)
    sources: dict[tuple[str, Hashable], BlockSource] = field(default_factory=dict)

    def add_group(
        self, group: str, stored: Mapping[Hashable, Stored], attrs: Mapping[Any, Any]
    ) -> None:
        """Joins characters into text and tells coordinates from variables, but unpacks nothing."""
        variables = {name: self._variable(group, name, one) for name, one in stored.items()}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about attributes that name absent variables
            self.groups[group] = xr.decode_cf(
                xr.Dataset(variables, attrs=attrs),
                mask_and_scale=False,
                decode_times=False,
                decode_timedelta=False,
            )
        for variable in self.groups[group].variables.values():
            variable.encoding["_FillValue"] = None  # writing it back adds none

    def _variable(self, group: str, name: Hashable, stored: Stored) -> xr.Variable:
        """Lazy if it is large and numeric. Text and index coordinates have to be loaded."""
        size, source = math.prod(stored.shape), stored.source
        if source is not None:
            self.sources[group, name] = source
        if source and size * source.dtype.itemsize > _LOADED_BYTES and stored.dims != (name,):
            chunks = plan_chunks(source.shape, source.dtype, multiples=source.disk_chunks)
            values = as_dask(source, chunks)
        elif size > MAX_LABELS:
            raise FileError(
                f"{name!r} in {self.path} claims {size:,} values; the limit for text and for a "
                f"dimension's coordinate is {MAX_LABELS:,}."
            )
        else:
            values = stored.load()
        variable = xr.Variable(_distinct(stored.dims), values, stored.attrs)
        if stored.enum:
            members = stored.enum[1]
            flags = file_flags(np.array(list(members.values()), variable.dtype), members)
            variable.attrs, variable.encoding[ENUM] = flags | variable.attrs, stored.enum
        return variable


def twin(dim: Hashable) -> str:
    """The name that a dimension gets where a variable has it a second time."""
    return f"{dim}_2"


def _distinct(dims: Sequence[Hashable]) -> list[Hashable]:
    """xarray cannot hold a matrix on (wavelength, wavelength), so the second is renamed."""
    distinct: list[Hashable] = []
    for dim in dims:
        while dim in distinct:
            dim = twin(dim)
        distinct.append(dim)
    return distinct


def qualified(group: str, name: Hashable) -> str:
    return f"{group}/{name}".lstrip("/")


@dataclass(frozen=True)
class Location:
    """A spectral variable, its spectral dimension, and the group and name of its band centres."""

    group: str
    name: Hashable
    dim: Hashable
    axis: tuple[str, Hashable] | None

    def __str__(self) -> str:
        return qualified(self.group, self.name)


def locate_spectra(
    container: Container, variable: Hashable | None, dim: Hashable | None
) -> Location:
    if variable is not None:
        return _location_by_name(container, str(variable), dim)
    found = spectral_locations(container, dim)
    if not found:
        dims = dict.fromkeys(d for dataset in container.groups.values() for d in dataset.dims)
        looked = "that looks spectral" if dim is None else repr(dim)
        raise FileError(
            f"{container.path} has no variable with a dimension {looked}; the dimensions are "
            f"{listed(dims)}. Name the spectral one with dim=."
        )
    if len(chosen := main_locations(found)) > 1:
        raise FileError(
            f"{container.path} has {len(found)} spectral variables: {listed(map(str, found))}. "
            "Choose one with variable=."
        )
    return chosen[0]


def main_locations(found: list[Location]) -> list[Location]:
    """Those that are named as a file's product, or else all."""
    return [place for place in found if str(place.name).lower() in PRODUCT_NAMES] or found


def spectral_locations(container: Container, dim: Hashable | None = None) -> list[Location]:
    """The variables that hold spectra. Single spectra count only where there is nothing else."""
    found = []
    for group, name in container.sources:
        dataset = container.groups[group]
        described = {
            word
            for other in dataset.variables.values()
            for attr in ("bounds", "ancillary_variables")
            for word in str(other.attrs.get(attr, "")).split()
        }
        if name in dataset.data_vars and name not in described:
            dims = _spectral_dims(container, group, name, dim)
            if len(dims) == 1 and twin(dims[0]) not in dataset.variables[name].dims:
                place = _with_best_axis(container, group, name, dims[0])
                if place.axis != (group, name) and str(name).lower() not in BAND_METADATA:
                    found.append(place)
    return [p for p in found if container.sources[p.group, p.name].ndim > 1] or found


def _location_by_name(container: Container, wanted: str, dim: Hashable | None) -> Location:
    paths = {qualified(group, name): (group, name) for group, name in container.sources}
    exact = paths.get(wanted.lstrip("/"))
    matches = [exact] if exact else [key for key in paths.values() if key[1] == wanted]
    if len(matches) > 1:
        options = listed(qualified(*match) for match in matches)
        raise ArgumentError(f"{container.path} has {options}. Give one of these as variable=.")
    if not matches:
        names = [str(place) for place in spectral_locations(container, dim)] or list(paths)
        raise ArgumentError(
            f"{container.path} has no numeric variable {wanted!r}; it has {listed(names)}."
            + suggestion(wanted, names)
        )
    group, name = matches[0]
    dims = _spectral_dims(container, group, name, dim)
    if len(dims) != 1:
        sign = "look spectral" if dim is None else f"are called {dim!r}"
        raise FileError(
            f"{wanted!r} in {container.path} has the dimensions "
            f"{listed(container.groups[group].variables[name].dims)}, of which "
            f"{'several' if dims else 'none'} {sign}. "
            "Name the spectral one with dim=."
        )
    return _with_best_axis(container, group, name, dims[0])


def _spectral_dims(
    container: Container, group: str, name: Hashable, dim: Hashable | None
) -> list[Hashable]:
    """The dimensions with the strongest sign of being spectral."""
    dataset = container.groups[group]
    dims = dataset.variables[name].dims
    if dim is not None:
        return [d for d in dims if d == dim]
    centres = {d: [str(n).lower() for _, n in _centre_variables(container, group, d)] for d in dims}
    named = [d for d in dims if suggests_bands(d)]
    signs = (
        # Samples may carry a wavelength of their own, such as that of their peak.
        lambda d: d in named and any(name in PHYSICAL_NAMES for name in centres[d]),
        lambda d: any(name in PHYSICAL_NAMES for name in centres[d]),
        lambda d: d in named and centres[d],
        lambda d: centres[d],
        lambda d: d in named,
        # Not metres or micrometres, which the x and y of an image may be in.
        lambda d: (
            d in dataset.coords and axis_unit(dataset[d].attrs.get("units")) in ("nm", "cm-1")
        ),
    )
    return next(filter(None, ([d for d in dims if sign(d)] for sign in signs)), [])


def _with_best_axis(container: Container, group: str, name: Hashable, dim: Hashable) -> Location:
    dataset = container.groups[group]
    size = dataset.sizes[dim]
    axis = min(
        _centre_variables(container, group, dim),
        key=lambda key: (
            key[0] != group,
            not _sees(group, key[0]),
            key[1] != dim,
            str(key[1]).lower() not in PHYSICAL_NAMES,
        ),
        default=None,
    )
    if axis is None:
        # Some writers give the centres a dimension of their own.
        loose = [
            (g, n)
            for g, n, v in _vectors_of_size(container, size)
            if str(n).lower() in PHYSICAL_NAMES and v.dims[0] not in dataset.variables[name].dims
        ]
        if len(loose) == 1 and not _is_used(container, loose[0]):
            axis = loose[0]
    if axis is None:
        own = ((g, n) for g, n, v in _vectors_of_size(container, size) if (n,) == v.dims == (dim,))
        axis = max((key for key in own if _sees(group, key[0])), default=None)  # the nearest
    return Location(group, name, dim, axis)


def holds_centres(name: Hashable, variable: xr.Variable) -> bool:
    """A dimension's own coordinate may hold its numbers as text."""
    is_numeric = variable.dtype.kind in "iuf" or variable.dims == (name,)
    return names_axis_variable(name, str(variable.attrs.get("standard_name", "")), is_numeric)


def related_groups(container: Container, group: str, dim: Hashable) -> list[str]:
    """The groups that may describe spectra in `group`: itself, its ancestors, and those with no
    spectra of their own."""
    return [
        name
        for name in dict.fromkeys([group, *container.groups])
        if _sees(group, name)
        or not any(v.ndim > 1 and dim in v.dims for v in container.groups[name].variables.values())
    ]


def _centre_variables(
    container: Container, group: str, dim: Hashable
) -> Iterator[tuple[str, Hashable]]:
    size = container.groups[group].sizes[dim]
    for owner in related_groups(container, group, dim):
        for name, variable in container.groups[owner].variables.items():
            if variable.sizes == {dim: size} and holds_centres(name, variable):
                yield owner, name


def _vectors_of_size(
    container: Container, size: int
) -> Iterator[tuple[str, Hashable, xr.Variable]]:
    for group, dataset in container.groups.items():
        for name, variable in dataset.variables.items():
            if variable.shape == (size,):
                yield group, name, variable


def _is_used(container: Container, axis: tuple[str, Hashable]) -> bool:
    """Whether these centres belong to other spectra."""
    dim = container.groups[axis[0]].variables[axis[1]].dims[0]
    variables = (v for dataset in container.groups.values() for v in dataset.variables.values())
    return any(dim in variable.dims and variable.ndim > 1 for variable in variables)


def _sees(group: str, other: str) -> bool:
    """A group sees its own variables and those of its ancestors."""
    return f"{group}/".startswith(other.rstrip("/") + "/")
