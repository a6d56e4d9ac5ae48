"""A table of labelled pixels, which can be joined with those of other scans."""

import hashlib
from pathlib import PurePath
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.checks import shown, whole
from spectrax.base.credentials import bare_url, is_url
from spectrax.base.errors import ArgumentError, DataError
from spectrax.engine.streaming import bands_last, gather
from spectrax.imaging.label_images import objects_on
from spectrax.labels.flags import names_of
from spectrax.labels.image_plane import centres_along
from spectrax.labels.results import (
    SAMPLE,
    fresh_encoding,
    warn_if_undecoded,
    with_history,
    without_stale,
)
from spectrax.stats.subsets import some_of


def pixels(cube: xr.DataArray, axis: Axis, labels: Any, n: Any, scan: Any) -> xr.DataArray:
    limit = cube.size if n is None else whole("n", n, 1)
    if scan is not None and not (isinstance(scan, str) and scan.strip()):
        raise ArgumentError(f"scan must be a name, such as 'tray2', got {shown(scan)}.")
    image, numbers, rows = objects_on(cube, labels, "pixels")
    cube = cube.squeeze(
        [d for d in cube.dims if cube.sizes[d] == 1 and d not in (*image.dims, axis.dim)]
    )
    if cube.ndim != 3 or axis.dim in image.dims:
        raise DataError(
            f"pixels needs one image with bands, but the sizes are {dict(cube.sizes)}. Select one "
            "scan at a time, and join their tables with xarray.concat."
        )
    warn_if_undecoded(cube)
    positions = _drawn(rows.ravel(), limit)
    values = gather(bands_last(cube.transpose(*image.dims, axis.dim), axis.dim), positions)
    scan = scan or _scan_name(cube, values, positions)
    own, names = rows.ravel()[positions], names_of(image)
    y, x = np.unravel_index(positions, rows.shape)
    # Always these and no others, since xarray joins only tables with the same coordinates.
    columns = {
        "label": numbers.astype(np.int64)[own],
        "name": np.array([names.get(number, str(number)) for number in numbers.tolist()])[own],
        "y": centres_along(cube, image.dims[0])[y],
        "x": centres_along(cube, image.dims[1])[x],
        "scan": np.full(own.size, scan),
        "object": np.array([f"{scan}_{number}" for number in numbers.tolist()])[own],
    }
    coords = {name: c.variable for name, c in cube.coords.items() if c.dims == (axis.dim,)}
    coords |= {name: xr.Variable(SAMPLE, column) for name, column in columns.items()}
    attrs = with_history(without_stale(cube.attrs), f"pixels(n={n})")
    table = xr.DataArray(values, coords, (SAMPLE, axis.dim), cube.name, attrs)
    table.encoding = fresh_encoding(cube.encoding)
    for held in (table.attrs, table.encoding):
        held.pop("grid_mapping", None)
    return table


def _drawn(rows: np.ndarray, limit: int) -> np.ndarray:
    """The flat positions of at most `limit` pixels of each object, object after object."""
    labelled = np.flatnonzero(rows >= 0)
    labelled = labelled[np.argsort(rows[labelled], kind="stable")]
    each = np.split(labelled, np.cumsum(np.bincount(rows[labelled]))[:-1])
    return np.concatenate([own[some_of(own.size, limit, row)] for row, own in enumerate(each)])


def _scan_name(cube: xr.DataArray, values: np.ndarray, positions: np.ndarray) -> str:
    """The file's name is not enough: cameras call every scan alike, and one file may hold many."""
    source = cube.encoding.get("source")
    source = source if isinstance(source, str) else "scan"
    code = hashlib.sha256(np.ascontiguousarray(values).data)
    code.update(positions.astype(np.int64).data)
    return f"{PurePath(bare_url(source) if is_url(source) else source).stem}-{code.hexdigest()[:8]}"
