"""The files that an object says it was read from."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, cast

import xarray as xr

from spectrax.base.arrays import is_lazy, originals
from spectrax.base.credentials import bare_url, is_url
from spectrax.storage.atomic import absolute
from spectrax.storage.urls import Url

# The attribute that marks a saved pipeline or model, and says which it is.
SAVED_KIND = "spectrax_kind"


def mark_source(spectra: xr.DataArray, paths: list[Path]) -> None:
    """On the coordinates too, because they keep their encoding through arithmetic."""
    names = [str(absolute(path)) for path in paths]
    for variable in (spectra.variable, *spectra.coords.variables.values()):
        variable.encoding["source"] = names[0] if len(names) == 1 else names


def read_from(obj: xr.DataArray | xr.Dataset) -> set[Path]:
    """Those in its encodings and its dask graphs. No file is touched."""
    named = [obj.encoding.get("source")]
    own = [obj.variable] if isinstance(obj, xr.DataArray) else obj.data_vars.variables.values()
    for variable in (*own, *obj.coords.variables.values()):
        named.append(variable.encoding.get("source"))
        if variable.chunks is not None and is_lazy(variable.data):
            named += _files_behind(variable.data)
    distinct = {id(item): item for item in named}.values()
    flat = (path for item in distinct for path in (item if isinstance(item, list) else [item]))
    names = (str(path) for path in flat if isinstance(path, str | os.PathLike | Url))
    # Models keep these, so a URL is only a name here, without its credentials.
    return {cast(Path, Url(bare_url(n), {})) if is_url(n) else Path(n) for n in names}


def _files_behind(data: Any) -> Iterator[Any]:
    """Those that a dask array reads, since arithmetic drops the encoding that names them."""
    for wrapped in originals(data).values():
        while hasattr(wrapped, "array"):  # xarray's wrappers
            wrapped = wrapped.array
        wrapped = getattr(wrapped, "source", wrapped)
        yield getattr(wrapped, "path", None)
        yield getattr(wrapped, "header_path", None)
        yield getattr(getattr(wrapped, "datastore", None), "_filename", None)
