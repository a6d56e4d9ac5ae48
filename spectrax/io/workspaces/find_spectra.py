"""Which of a file's arrays holds the spectra, and which others describe them."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from spectrax.axis.names import axis_word, names_axis_vector, unit_in
from spectrax.base.checks import choice, shown, suggestion
from spectrax.base.errors import ArgumentError, FileError, warn
from spectrax.io.bands.finder import FEWEST_BARE_BANDS
from spectrax.io.block_source import BlockSource, spectra_variable
from spectrax.io.file_labels import BAND, DEFAULT_NAME, free_name, spectral_coordinate
from spectrax.io.guards import Allowance
from spectrax.io.workspaces.array_axis import ArrayAxis, axis_of_array, stated_axes
from spectrax.io.workspaces.named_array import Array, Place, in_memory, transposed
from spectrax.labels.sample_table import SAMPLE

_MOST_PROPERTIES = 40
_MOST_LISTED = 20
_MOST_COMPARED = 200

Label = tuple[str, tuple[int, ...], np.ndarray]


def spectra_among(
    arrays: Sequence[Array],
    path: Path,
    variable: Hashable | None = None,
    units: str | None = None,
    dim: str | int | None = None,
    layout: str | None = None,
) -> xr.DataArray:
    """The one array of spectra, or the one that `variable` names, with its labels."""
    if layout is not None:
        choice("layout", layout, ("rows", "columns"))
    arrays = [_axis_once(array) for array in arrays if 0 not in array.shape]
    array = _chosen_array(arrays, variable)
    others = _beside(array, arrays)
    rivals = {rival for rival in _candidates(arrays) if rival is not array}
    searched = others
    if dim is not None and str(dim) in (a.name for a in arrays):
        searched = [a for a in arrays if a.name == dim]
    elif not rivals and not stated_axes(array, others):
        # With one set of spectra, an axis anywhere in the file is theirs.
        searched = [
            *others,
            *(a for a in arrays if names_axis_vector(a.short_name) and not a.is_column),
        ]
    bands = axis_of_array(array, searched, dim, layout)
    labels = [*_own_labels(array, bands), *_companions(array, bands, others, rivals, path)]
    spectra = _labelled(array, bands, labels, units)
    if bands.doubt:
        warn(f"In {path.name}: {bands.doubt}")
    return spectra


def _axis_once(array: Array) -> Array:
    """An axis may be stored again for each spectrum."""
    values = array.values
    if isinstance(values, np.ndarray) and values.ndim == 2 and names_axis_vector(array.short_name):
        for copies in (values, values.T):
            if (copies == copies[0]).all():
                return Array(array.place, copies[0])
    return array


def _chosen_array(arrays: Sequence[Array], variable: Hashable | None) -> Array:
    pool = arrays
    if variable is not None:
        exact = [a for a in arrays if a.name == variable]
        within = [a for a in arrays if str(variable) in map("".join, _holders(a.place))]
        pool = exact or within or [a for a in arrays if a.short_name == variable]
        if not pool:
            raise ArgumentError(
                f"It has no variable {shown(variable)}; it has {_listed_arrays(arrays)}."
                + suggestion(variable, [a.name for a in arrays[:_MOST_COMPARED]])
            )
        if len(pool) == 1 and pool[0].is_numeric and len(pool[0].shape) <= 3:
            return pool[0]
    found = _candidates(pool) or _single_spectra(pool)
    if len(found) > 1:
        raise FileError(
            f"It has several sets of spectra: {_listed_arrays(found)}. Choose with variable=."
        )
    if not found:
        raise FileError(
            "Spectra are a matrix or a cube of real numbers, and it has only "
            f"{_listed_arrays(pool)}. To read a vector as one spectrum, name it with variable=."
        )
    return found[0]


def _listed_arrays(arrays: Sequence[Array]) -> str:
    largest = sorted(arrays, key=lambda array: len(array.shape) < 2)[:_MOST_LISTED]
    more = f" and {len(arrays) - len(largest)} more" if len(arrays) > len(largest) else ""
    return ", ".join(map(str, largest)) + more or "empty or unreadable variables"


def _holders(place: Place) -> list[Place]:
    """The places of the structures around a place, from the whole file inwards."""
    return [place[:length] for length in range(len(place))]


def _beside(array: Array, arrays: Sequence[Array]) -> list[Array]:
    """The arrays in the structures that hold this one, and in those that lie beside it."""
    holders, home = _holders(array.place), array.place[:-1]
    return [
        other
        for other in arrays
        if other is not array and (other.place[:-1] in holders or other.place[: len(home)] == home)
    ]


def _candidates(arrays: Sequence[Array]) -> list[Array]:
    """The matrices and cubes that may be spectra, without those that describe another."""
    tables = [a for a in arrays if a.is_numeric and len(a.shape) in (2, 3)]
    if len(tables) < 2 or len(tables) > _MOST_COMPARED:
        return tables
    with_axis = {a: found[0] for a in tables if (found := stated_axes(a, _beside(a, arrays)))}
    known = [replace(a, bands=with_axis[a].position) if a in with_axis else a for a in tables]
    free = [
        a
        for a in tables
        if not any(_describes(a, b) for b in known if a not in with_axis or len(b.shape) == 3)
    ]
    wide = [
        a
        for a in free
        if a in with_axis
        or (max(a.shape) if a.bands is None else a.shape[a.bands]) >= FEWEST_BARE_BANDS
    ]
    return wide or free


def _describes(small: Array, large: Array) -> bool:
    """Whether `small` has the shape of a few values for each of the spectra in `large`."""
    if len(large.shape) == 3:
        is_picture = len(small.shape) == 2 or small.shape[2] <= 4 < large.shape[2]
        return is_picture and small.shape[:2] in (large.shape[:2], large.shape[1:])
    return len(small.shape) == 2 and any(
        small.shape[i] == large.shape[j]
        and small.shape[1 - i] <= min(_MOST_PROPERTIES, large.shape[1 - j] // 3)
        and small.bands != i
        and large.bands != j
        # Otherwise they may as well be a few spectra and many, on the same bands.
        and (i == j == 0 or large.bands is not None or small.shape[i] < large.shape[1 - j])
        for i in (0, 1)
        for j in (0, 1)
    )


def _single_spectra(arrays: Sequence[Array]) -> list[Array]:
    """The vectors that have an axis beside them, or a file's only vector."""
    vectors = [a for a in arrays if a.is_numeric and len(a.shape) == 1 and a.shape[0] > 1]
    if len(vectors) == len(arrays) == 1 and not names_axis_vector(vectors[0].short_name):
        return vectors
    vectors = vectors[:_MOST_COMPARED]
    found = {a: stated_axes(a, _beside(a, vectors)) for a in vectors}
    sources = {bands.source for offered in found.values() for bands in offered}
    return [a for a in vectors if found[a] and a not in sources]


def _own_labels(array: Array, bands: ArrayAxis) -> Iterator[Label]:
    for position, names in array.headings.items():
        if position == bands.position:
            if bands.centres is None:
                yield "band_name", (position,), names
        elif len(array.shape) == 2:
            yield SAMPLE, (position,), names
    yield from array.attached


def _companions(
    array: Array, bands: ArrayAxis, others: Sequence[Array], rivals: set[Array], path: Path
) -> Iterator[Label]:
    """Values for each spectrum or band, but for those that are kept with other spectra."""
    shape, allowance = array.shape, Allowance(path)
    elsewhere = {place for rival in rivals for place in (rival.place, rival.place[:-1])}
    elsewhere -= set(_holders(array.place))
    spatial = tuple(at for at in range(len(shape)) if at != bands.position)
    sizes, count = tuple(shape[at] for at in spatial), shape[bands.position]
    unplaced = []
    for other in others:
        if other is bands.source or other in rivals or elsewhere & set(_holders(other.place)):
            continue
        name = other.short_name
        if other.shape == sizes == (count,) and not other.is_column:
            unplaced.append(other)
        elif other.shape == sizes:
            yield name, spatial, in_memory(other.values, allowance)
        elif other.shape == (count,) and not (other.is_column and array.is_column):
            yield name, (bands.position,), other.values
        elif len(shape) == len(other.shape) == 2 and sizes[0] in other.shape:
            across = int(other.shape[0] == sizes[0])
            if other.shape[across] <= _MOST_PROPERTIES and other.bands in (None, across):
                columns = np.moveaxis(in_memory(other.values, allowance), across, 0)
                titles = other.headings.get(across, [""] * len(columns))
                for at, (title, column) in enumerate(zip(titles, columns, strict=True)):
                    yield str(title) or f"{name}_{at + 1}", spatial, column
    if unplaced:
        warn(
            f"In {path.name}, {_listed_arrays(unplaced)} could describe the spectra or the bands, "
            "of which there are as many, and so did not become coordinates."
        )


def _labelled(
    array: Array, bands: ArrayAxis, labels: list[Label], units: str | None
) -> xr.DataArray:
    if len(array.shape) == 1:
        array, bands = replace(array, values=array.values[None]), replace(bands, position=1)
        labels = [(name, (1,), values) for name, at, values in labels if at]
    coords: dict[Hashable, xr.Variable] = {}
    dim: Hashable = BAND
    if bands.centres is not None:
        centres, text = bands.centres.astype(np.float64), bands.text.replace("_", " ")
        axis = spectral_coordinate(centres, stated=unit_in(text), units=units, name=axis_word(text))
        dim = axis.dims[0]
        coords[dim] = axis
    order = [*(at for at in range(len(array.shape)) if at != bands.position), bands.position]
    dims = (SAMPLE, dim) if len(order) == 2 else ("y", "x", dim)
    for name, positions, values in labels:
        on = tuple(dims[order.index(at)] for at in positions)
        passes_for_dim = name in dims and on != (name,)
        coords[free_name(name, coords, passes_for_dim)] = xr.Variable(on, _widened(values))
    stored = transposed(array.values, order)
    if isinstance(stored, BlockSource):
        data = spectra_variable(stored, dims, "auto").data
    else:
        data = np.ascontiguousarray(stored, stored.dtype.newbyteorder("="))
    name = array.short_name
    usable = name.isidentifier() and name not in (*coords, *dims)
    spectra = xr.DataArray(data, coords, dims)
    spectra.name = name if usable else DEFAULT_NAME
    return spectra[1:] if bands.in_first else spectra


def _widened(values: np.ndarray) -> np.ndarray:
    """MATLAB stores whole numbers in the smallest type that fits, in which differences wrap."""
    if values.dtype.kind in "iu" and values.dtype.itemsize < 8:
        return values.astype(np.int64)
    return values.astype(values.dtype.newbyteorder("="))
