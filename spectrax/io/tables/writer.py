"""Writing spectra and results as CSV, a bounded slab at a time."""

import math
from collections import Counter
from collections.abc import Hashable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from spectrax.axis.names import PHYSICAL_NAMES
from spectrax.axis.spectral_axis import dim_to_store, find_axis
from spectrax.base.checks import listed
from spectrax.base.errors import DataError, warn
from spectrax.io.bands import scoring
from spectrax.io.cells import guarded, is_missing, is_plain_number
from spectrax.io.file_labels import BAND, GUESSED, TREATMENT_COLUMNS
from spectrax.io.tables.grid import Limit, in_quotes
from spectrax.labels.results import LAYERS, are_objects

_CELLS_PER_SLAB = 4_000_000
_CELLS_PER_WRITE = 100_000


def write_csv(obj: xr.DataArray | xr.Dataset, path: str | Path, *, separator: str = ",") -> None:
    """One row per spectrum or result, under one header line, so that any tool reads it."""
    table = _as_dataset(obj)
    dim = _spectral_dim(table)
    row_dims = _row_dims(table, dim)
    table, names = _columns(_with_treatment(table, dim), row_dims, dim)
    spectra = [name for name in names if dim in table[name].dims]
    header = [
        label
        for name in names
        for label in (
            _band_labels(table[name], dim, len(spectra) > 1, names[0] != name)
            if name in spectra
            else _column_headings(table[name], row_dims)
        )
    ]
    if spectra and len(header) * math.prod(table.sizes[d] for d in row_dims) > Limit.CELLS.most:
        warn(f"This table has over {Limit.CELLS.most:,} cells, too many for open_spectra to read.")
    with open(path, "w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        file.write(separator.join(_text(label, separator, False) for label in header) + "\n")
        for slab in _slabs(table, row_dims, len(header)):
            slab = slab.compute()
            sizes = {d: slab.sizes[d] for d in row_dims}
            blocks = [_block(slab.variables[name], sizes) for name in names]
            step = max(1, _CELLS_PER_WRITE // len(header))
            for start in range(0, len(blocks[0]), step):
                parts = [_joined(block[start : start + step], separator) for block in blocks]
                file.writelines(separator.join(row) + "\n" for row in zip(*parts, strict=True))


def _as_dataset(obj: xr.DataArray | xr.Dataset) -> xr.Dataset:
    if isinstance(obj, xr.DataArray):
        name = "value" if obj.name is None else obj.name
        obj = obj.to_dataset(name=f"{name}_value" if name in (*obj.coords, *obj.dims) else name)
    stacked = [d for d in obj.dims if isinstance(obj.indexes.get(d), pd.MultiIndex)]
    if not any(variable.size for variable in obj.data_vars.values()):
        raise DataError("There are no values to write as a table.")
    return obj.reset_index(stacked) if stacked else obj


def _with_treatment(table: xr.Dataset, dim: Hashable | None) -> xr.Dataset:
    """A table of objects or their pixels with columns that say what its spectra have been through.

    Its model goes on to raw scans, and has to know. Other tables keep their plain layout.
    """
    spectra = [array for array in table.data_vars.values() if dim in array.dims]
    if len(spectra) != 1 or not spectra[0].attrs.get("nir_recipe"):
        return table
    if not are_objects(spectra[0]) and not {"scan", "object", "label"} <= {*table.coords}:
        return table
    attrs = spectra[0].attrs
    told = {name: str(attrs[key]) for name, key in TREATMENT_COLUMNS.items() if key in attrs}
    return table.assign_coords(told)


def _spectral_dim(table: xr.Dataset) -> Hashable | None:
    """None for results, even where some of them are per band, like the wavelengths of a model."""
    if (dim := dim_to_store(table)) is None:
        return None
    variables = table.data_vars.values()
    if any(dim in v.dims and v.ndim > 1 and v.dtype.kind in "iufb" for v in variables):
        return dim
    lone_spectrum = len(variables) == 1 and dim in table.coords
    return dim if lone_spectrum and next(iter(variables)).dims == (dim,) else None


def _row_dims(table: xr.Dataset, dim: Hashable | None) -> list[Hashable]:
    """Those of the largest spectral variable, or those that most results have."""
    variables = list(table.data_vars.values())
    if dim is not None:
        largest = max((v for v in variables if dim in v.dims), key=lambda v: v.size)
        return [d for d in largest.dims if d != dim]
    shapes = Counter(v.dims for v in variables if v.ndim)
    dims = list(shapes.most_common(1)[0][0]) if shapes else []
    # Scores are easier to use with a column for each component, and so are abundances.
    across = {"component", *(str(v.attrs[LAYERS]) for v in variables if LAYERS in v.attrs)}
    return [d for d in dims if d not in across] or dims


def _columns(
    table: xr.Dataset, row_dims: list[Hashable], dim: Hashable | None
) -> tuple[xr.Dataset, list[Hashable]]:
    """The variables that become columns, in order: positions, labels, results, spectra."""
    # One column alone has no separator, and would not be recognised as a table.
    needs_position = dim is None or table.sizes[dim] == 1
    labelled = {c.dims[0] for c in table.coords.values() if c.ndim == 1}
    if len(row_dims) > 1 or (needs_position and not set(row_dims) & labelled):
        bare = [d for d in row_dims if d not in table.coords]
        table = table.assign_coords({d: np.arange(table.sizes[d]) for d in bare})
    rows = set(row_dims)
    coords = [name for name, c in table.coords.items() if rows.issuperset(c.dims)]
    coords = [name for name in coords if "crs_wkt" not in table[name].attrs]
    results = [
        name
        for name, v in table.data_vars.items()
        if v.size
        and (rows.issuperset(v.dims) or (rows.issubset(v.dims) and v.ndim == len(rows) + 1))
    ]
    names = [
        *(d for d in row_dims if d in coords),
        *(name for name in coords if name not in rows),
        *sorted(results, key=lambda name: dim in table[name].dims),
    ]
    axis = None if dim is None else find_axis(table, dim).name
    across = {d for name in results for d in table[name].dims}
    unplaced = [n for n in table.variables if n not in (*names, *across, axis) and table[n].ndim]
    described = set(table.dims) - across  # the labels of what is left out need no mention
    if left_out := [name for name in unplaced if name not in described]:
        warn(f"A CSV table has no place for {listed(left_out)}. Save as NetCDF to keep everything.")
    return table.drop_vars(unplaced), names


def _with_units(label: str, variable: xr.DataArray) -> str:
    units = str(variable.attrs.get("units", "")).replace("[", "(").replace("]", ")")
    # Empty brackets keep a name that ends in brackets from being taken for one with units.
    return f"{label} [{units}]" if units or label.endswith("]") else label


def _column_headings(variable: xr.DataArray, row_dims: list[Hashable]) -> list[str]:
    across = [d for d in variable.dims if d not in row_dims]
    endings = [f"_{label}" for label in variable[across[0]].values] if across else [""]
    return [_with_units(f"{variable.name}{ending}", variable) for ending in endings]


def _band_labels(spectra: xr.DataArray, dim: Hashable, named: bool, labelled: bool) -> list[str]:
    """Such as "1100 nm [%]". A guessed unit is left out, so that it never passes for stated."""
    axis = find_axis(spectra, dim)
    attrs = {} if axis.name is None else spectra[axis.name].attrs
    unit = None if attrs.get(GUESSED) else axis.unit or attrs.get("units")
    kind = PHYSICAL_NAMES.get(str(axis.name).lower(), BAND)
    obvious = labelled and not named and "units" not in spectra.attrs and attrs.get(GUESSED)
    obvious = (
        obvious and scoring.strength(axis.values) == scoring.CONVINCING and axis.values.max() < 3400
    )
    obvious = obvious and not scoring.strays(np.arange(axis.size), axis.values).any()
    obvious = obvious and not any(is_plain_number(str(name)) for name in spectra.coords)
    prefix = (f"{spectra.name} " if named else "") + (
        "" if obvious or (unit and axis.unit) else f"{kind} "
    )
    centres = axis.values if axis.name is None else spectra[axis.name].values
    numbers = (np.format_float_positional(c + 0.0, trim="-") for c in centres)
    return [_with_units(f"{prefix}{n} {unit or ''}".rstrip(), spectra) for n in numbers]


def _slabs(table: xr.Dataset, dims: list[Hashable], width: int) -> Iterator[xr.Dataset]:
    """Consecutive runs of rows, ending where a chunk does, so that few are computed twice."""
    if not dims:
        yield table
        return
    dim, *inner = dims
    fitting = _CELLS_PER_SLAB // max(1, width * math.prod(table.sizes[d] for d in inner))
    largest = max(table.data_vars.values(), key=lambda variable: variable.size)
    ends = np.cumsum(largest.variable.chunksizes.get(dim, ()))
    start = 0
    while start < table.sizes[dim]:
        stop = start + max(fitting, 1)
        stop = int(max(ends[(ends > start) & (ends <= stop)], default=stop))
        slab = table.isel({dim: slice(start, stop)})
        yield from [slab] if fitting else _slabs(slab, inner, width)
        start = stop


def _block(variable: xr.Variable, sizes: dict[Hashable, int]) -> np.ndarray:
    """A variable's values with one row per row of the table."""
    across = {d: size for d, size in variable.sizes.items() if d not in sizes}
    values = variable.to_base_variable().set_dims({**sizes, **across}).values
    return values.reshape(math.prod(sizes.values()), math.prod(across.values()))


def _joined(block: np.ndarray, separator: str) -> list[str]:
    """Each row as text. Numbers have the fewest digits that give the same value again."""
    if block.dtype.kind == "M":
        exact = (block.astype("datetime64[s]") == block) | np.isnat(block)
        cells = np.datetime_as_string(block, unit="s" if exact.all() else "us").tolist()
    elif block.dtype == np.float64:
        return [separator.join(map(repr, row)).replace("nan", "NaN") for row in block.tolist()]
    elif block.dtype.kind in "iufb":
        return [separator.join(row).replace("nan", "NaN") for row in block.astype(str).tolist()]
    else:
        cells = [[_object_text(item, separator) for item in row] for row in block]
    return [separator.join(row) for row in cells]


def _object_text(item: object, separator: str) -> str:
    if isinstance(item, bytes):
        item = item.decode(errors="replace")
    if isinstance(item, str):
        return _text(item, separator, True)
    if item is None or item is pd.NA or (isinstance(item, float) and math.isnan(item)):
        return ""
    return str(item) if is_plain_number(str(item)) else _text(str(item), separator, True)


def _text(text: str, separator: str, always: bool) -> str:
    """Text in quotation marks, which tell "12" from 12. A header has them only where it must."""
    text = guarded(text)
    plain = (
        text == text.strip()
        and not is_missing(text)
        and not set(text) & set(f'{separator},;\t"\r\n')
    )
    return in_quotes(text) if always or not plain else text
