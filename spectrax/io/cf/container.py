"""Everything in a NetCDF file or Zarr store, with values and attributes as they are stored."""

import math
import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from spectrax.base.errors import FileError
from spectrax.io.block_source import BlockSource, as_dask, plan_chunks
from spectrax.labels.flags import file_flags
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
