"""The files that an object was read from, so that no output replaces them."""

import os
from collections.abc import Iterable
from pathlib import Path

import xarray as xr

from spectrax.io.envi.locate import data_candidates, find_header, is_header
from spectrax.storage.provenance import read_from


def mark_source(spectra: xr.DataArray, paths: list[Path]) -> None:
    """On the coordinates too, because they keep their encoding through arithmetic."""
    names = [os.path.abspath(path) for path in paths]
    for variable in (spectra.variable, *spectra.coords.variables.values()):
        variable.encoding["source"] = names[0] if len(names) == 1 else names


def source_files(obj: xr.DataArray | xr.Dataset) -> list[Path]:
    return with_companions(read_from(obj))


def with_companions(paths: Iterable[Path]) -> list[Path]:
    """The paths, with the other half of each ENVI pair."""
    found = []
    for path in paths:
        found.append(path)
        if is_header(path):
            found += data_candidates(path)
        elif os.path.isfile(path) and (header := find_header(path)):
            found.append(header)
    return found
