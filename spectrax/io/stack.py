"""Stacking the spectra of several files into one table."""

from collections.abc import Hashable, Sequence
from itertools import takewhile
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pandas as pd
import xarray as xr

from spectrax.axis.matching import match_bands
from spectrax.axis.names import is_percent
from spectrax.axis.spectral_axis import Axis, find_axis
from spectrax.base.errors import BandError, FileError, warn
from spectrax.io.file_labels import DEFAULT_NAME
from spectrax.labels.quantity import Quantity
from spectrax.labels.results import READ_AS, SAMPLE
from spectrax.storage.urls import Url, told_apart


def stack_files(arrays: Sequence[xr.DataArray], paths: Sequence[Path]) -> xr.DataArray:
    """One (sample, band) table on the first file's bands, with a `file` coordinate."""
    files = _short_names(paths)
    tables = [_as_table(array, file) for array, file in zip(arrays, files, strict=True)]
    axis = find_axis(tables[0])
    name = _one_quantity(tables, files)
    values = np.concatenate(
        [
            table.values[:, _band_positions(axis, find_axis(table), files[0], file)]
            for table, file in zip(tables, files, strict=True)
        ]
    )
    counts = [len(table) for table in tables]
    labels = dict.fromkeys(n for t in tables for n, c in t.coords.items() if c.dims == (SAMPLE,))
    coords = {label: _joined(tables, label) for label in labels}
    column = next(n for n in ("file", "source_file", f"file_{len(labels)}") if n not in labels)
    coords[column] = xr.Variable(SAMPLE, np.repeat(files, counts))
    if SAMPLE not in coords and set(counts) == {1}:
        stems = [Path(file).stem for file in files]
        # OPUS and ASD number their files in the extension.
        coords[SAMPLE] = xr.Variable(SAMPLE, stems if len(set(stems)) == len(stems) else files)
    coords |= {n: c for n, c in axis.coords.items() if c.ndim == 1}
    attrs = {
        key: value
        for key, value in tables[0].attrs.items()
        if all(key in t.attrs and np.array_equal(t.attrs[key], value) for t in tables[1:])
    }
    said = {
        file: t.attrs[READ_AS] for file, t in zip(files, tables, strict=True) if READ_AS in t.attrs
    }
    if said and len(tables) > 1:
        first, sentence = next(iter(said.items()))
        alike = sum(other == sentence for other in said.values())
        attrs[READ_AS] = f"{len(tables)} files, of which {alike} like {first}: {sentence}"
    if is_percent(tables[0].attrs.get("units")):
        attrs["units"] = tables[0].attrs["units"]
    return xr.DataArray(values, dims=(SAMPLE, axis.dim), coords=coords, name=name, attrs=attrs)


def _short_names(places: Sequence[Path]) -> list[str]:
    """File names, with their folders only where two would be the same without."""
    paths = [Path(unquote(str(place)) if isinstance(place, Url) else place) for place in places]
    paths = [p.with_stem(p.stem + code) for p, code in zip(paths, told_apart(places), strict=True)]
    names = [path.name for path in paths]
    if len(set(names)) == len(set(paths)):
        return names
    parts = [path.absolute().parts for path in paths]
    shared = sum(
        1 for _ in takewhile(lambda level: len(set(level)) == 1, zip(*parts, strict=False))
    )
    return ["/".join(own[min(shared, len(own) - 1) :]) for own in parts]


def _as_table(array: xr.DataArray, file: str) -> xr.DataArray:
    dim = find_axis(array).dim
    others = [d for d in array.dims if d != dim]
    if len(others) > 1:
        raise FileError(
            f"{file} is a cube {array.dims}, and only tables and single spectra stack. "
            "Open each cube by itself and join them with xarray.concat, or give spectrax apply a "
            "folder as its output."
        )
    if not others:
        array = array.expand_dims(SAMPLE)
    elif others != [SAMPLE]:
        array = array.swap_dims({others[0]: SAMPLE})
    scalars = {
        name: c.variable.set_dims({SAMPLE: array.sizes[SAMPLE]})
        for name, c in array.coords.items()
        if not c.ndim
    }
    return array.assign_coords(scalars).transpose(SAMPLE, dim)


def _band_positions(first: Axis, other: Axis, first_file: str, file: str) -> np.ndarray:
    if (first.name is None) != (other.name is None):
        raise BandError(
            f"Of {first_file} ({first.describe()}) and {file} ({other.describe()}), only one has "
            "band centres. Open them separately."
        )
    return match_bands(first, other, file, first_file)


def _one_quantity(tables: list[xr.DataArray], files: list[str]) -> Hashable:
    """Reflectance under absorbance, or percent under fractions, would look like one data set."""
    names = {t.name: file for t, file in zip(tables, files, strict=True) if t.name != DEFAULT_NAME}
    scales = {
        "percent" if is_percent(t.attrs.get("units")) else "no percent": file
        for t, file in zip(tables, files, strict=True)
    }
    units = {
        str(t.attrs["units"]): file
        for t, file in zip(tables, files, strict=True)
        if "units" in t.attrs and not is_percent(t.attrs["units"])
    }
    for kinds in (names, scales, units):
        if len(kinds) > 1:
            found = ", ".join(f"{file} has {kind}" for kind, file in kinds.items())
            raise FileError(
                f"The files hold different quantities: {found}. Open them separately, "
                "or choose one that all have with variable=."
            )
    recipes = {Quantity.of(t).recipe: file for t, file in zip(tables, files, strict=True)}
    if len(recipes) > 1:
        found = ", ".join(f"{file} has {recipe or 'none'!r}" for recipe, file in recipes.items())
        warn(f"The files differ in their pre-treatment: {found}. Treat them alike before stacking.")
    if names and any(table.name == DEFAULT_NAME for table in tables):
        ((name, file),) = names.items()
        warn(f"{file} holds {name}, but not every file says what it holds. Check that they agree.")
        return DEFAULT_NAME
    return next(iter(names), DEFAULT_NAME)


def _joined(tables: list[xr.DataArray], name: Hashable) -> xr.Variable:
    """One column for all files: empty where a file lacks it, and text if it is text in any."""
    present = [table[name].variable for table in tables if name in table.coords]
    kinds = {column.dtype.kind for column in present}
    filler = np.nan if kinds <= set("iufb") else np.datetime64("NaT") if kinds == {"M"} else ""
    parts = [
        table[name].values if name in table.coords else np.full(len(table), filler)
        for table in tables
    ]
    if isinstance(filler, str):
        parts = [np.where(pd.isna(part), "", part.astype(str)) for part in parts]
    units = {str(column.attrs["units"]) for column in present if "units" in column.attrs}
    if len(units) > 1:
        raise FileError(f"The files give {name!r} in different units: {', '.join(sorted(units))}.")
    return xr.Variable(SAMPLE, np.concatenate(parts), present[0].attrs)
