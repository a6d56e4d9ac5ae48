"""Which of a file's arrays holds the spectra, where its bands are, and which others describe it."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import xarray as xr

from spectrax.axis.names import axis_word, names_axis_vector, unit_in
from spectrax.base.checks import choice, listed, shown, suggestion
from spectrax.base.errors import ArgumentError, FileError, warn
from spectrax.io.bands import scoring
from spectrax.io.bands.finder import FEWEST_BARE_BANDS, Table, find_bands
from spectrax.io.bands.headings import families
from spectrax.io.block_source import BlockSource, spectra_variable
from spectrax.io.file_labels import (
    BAND,
    DEFAULT_NAME,
    free_name,
    names_other_series,
    spectral_coordinate,
)
from spectrax.io.guards import Allowance
from spectrax.io.workspaces.named_array import Array, Place, in_memory, transposed
from spectrax.labels.results import SAMPLE

_MOST_PROPERTIES = 40
_MOST_LISTED = 20
_MOST_COMPARED = 200

Label = tuple[str, tuple[int, ...], np.ndarray]

_SETTLE = 'layout="rows" if each row is a spectrum, or layout="columns" if each column is'
_SETTLE_CUBE = "the position of the bands as dim=0, 1 or 2"
_CLEARLY = 2.0


@dataclass(frozen=True)
class ArrayAxis:
    """The `position` of the bands among an array's dimensions, and their centres.

    `text` is what the file says of them, `source` the vector that gave them, and `doubt` what to
    warn of.
    """

    position: int
    centres: np.ndarray | None = None
    text: str = ""
    source: Array | None = None
    doubt: str = ""
    in_first: bool = False  # the centres are the array's first row or column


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
    elif not rivals and not _stated_axes(array, others):
        # With one set of spectra, an axis anywhere in the file is theirs.
        searched = [
            *others,
            *(a for a in arrays if names_axis_vector(a.short_name) and not a.is_column),
        ]
    bands = _axis_of_array(array, searched, dim, layout)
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
    with_axis = {a: found[0] for a in tables if (found := _stated_axes(a, _beside(a, arrays)))}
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
    found = {a: _stated_axes(a, _beside(a, vectors)) for a in vectors}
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


def _stated_axes(array: Array, others: Sequence[Array]) -> list[ArrayAxis]:
    """Each axis that the file offers for an array, of the best kind that it has."""
    if array.centres is not None and array.bands is not None:
        return [ArrayAxis(array.bands, array.centres, array.axis_text)]
    positions = range(len(array.shape)) if array.bands is None else [array.bands]
    last = len(array.shape) - 1
    for least in (scoring.CERTAIN, scoring.CONVINCING, scoring.LIKELY):
        for position in reversed(positions):
            if found := _centres_in_labels(array.headings.get(position), least):
                return [ArrayAxis(position, *found)]
    named, unnamed = [], []
    for other in others:
        for position in positions:
            if other.shape == (array.shape[position],) and other is not array:
                if names_axis_vector(other.short_name) and (found := _centres_in(other)):
                    named.append(ArrayAxis(position, *found, other))
                elif found := _passes_for_axis(other):
                    doubt = (
                        f"{other.name!r} was taken for the band centres, from its values alone. "
                        f"Give dim={other.name!r} to confirm."
                    )
                    unnamed.append(ArrayAxis(position, *found, other, doubt))
    named = [bands for bands in named if not _only_counts(bands.centres)] or named
    if unnamed and last == 1 and array.bands is None:
        # Sorted reference values look like an axis too.
        smooth = _smooth_along(array)
        unnamed = [bands for bands in unnamed if smooth in (None, bands.position)]
    # Less telling names count only for columns: those of rows are mostly the samples' numbers.
    least = scoring.SERIAL if array.shape[last] >= FEWEST_BARE_BANDS else scoring.POSSIBLE
    if (
        not named
        and last in positions
        and (found := _centres_in_labels(array.headings.get(last), least))
    ):
        doubt = f"The column names of {array} were taken for band centres. Give {_SETTLE}."
        return [ArrayAxis(last, *found, doubt=doubt if array.bands is None else "")]
    return named or unnamed


def _axis_of_array(
    array: Array, others: Sequence[Array], dim: str | int | None, layout: str | None
) -> ArrayAxis:
    """`dim` names the vector of centres or gives the bands' position; `layout` does so in words."""
    ndim = len(array.shape)
    position = {None: None, "rows": ndim - 1, "columns": 0}[layout]
    if str(dim) in map(str, range(-ndim, ndim)):
        dim, position = None, int(str(dim)) % ndim
    if position is not None and position != array.bands:
        array = replace(array, bands=position, centres=None)
    found = _stated_axes(array, others) if dim is None else _axes_from_dim(array, others, str(dim))
    if len({bands.position for bands in found}) > 1 and len({b.source for b in found}) == 1:
        settle = _SETTLE if ndim == 2 else _SETTLE_CUBE
        raise FileError(f"The band centres fit {array} in more than one way. Give {settle}.")
    if not all(_agree(found[0], other) for other in found[1:]):
        names = dict.fromkeys(bands.source.name for bands in found if bands.source)
        raise FileError(f"The axis of {array} could be any of {listed(names)}. Choose with dim=.")
    if found:
        return found[0]
    if ndim == 2 and (inside := _axis_in_first_line(array)):
        return inside
    if array.bands is not None or ndim == 1:
        return ArrayAxis(array.bands or 0)
    return _bare_table_axis(array, others) if ndim == 2 else _bare_cube_axis(array, others)


def _axes_from_dim(array: Array, others: Sequence[Array], dim: str) -> list[ArrayAxis]:
    positions = range(len(array.shape)) if array.bands is None else [array.bands]
    fitting = [
        ArrayAxis(position, found[0], found[1], other)
        for other in others
        for position in positions
        if other.shape == (array.shape[position],) and other is not array
        if (found := (other.values, other.short_name) if other.is_numeric else _centres_in(other))
    ]
    if chosen := [b for b in fitting if b.source and dim in (b.source.name, b.source.short_name)]:
        return chosen
    raise ArgumentError(
        f"dim must be the position of the bands in {array}, from 0, or name a vector of their "
        f"centres; got {dim!r}. The vectors that fit are: "
        f"{listed(bands.source.name for bands in fitting[:20] if bands.source)}."
    )


def _agree(first: ArrayAxis, other: ArrayAxis) -> bool:
    """Whether two vectors give one axis, so that it does not matter which is taken."""
    assert first.centres is not None
    assert other.centres is not None
    return first.position == other.position and (
        np.array_equal(first.centres, other.centres)
        # In two units. Two calibrations of one instrument are as close, and are not the same axis.
        or (
            scoring.is_same_axis(first.centres, other.centres)
            and not np.allclose(first.centres, other.centres, rtol=0.01, atol=0)
        )
    )


def _centres_in(vector: Array) -> tuple[np.ndarray, str] | None:
    if not vector.is_numeric:
        return _centres_in_labels(vector.values, scoring.POSSIBLE)
    values = vector.values.astype(np.float64)
    if np.unique(values).size < max(2, 0.9 * values.size) or not np.isfinite(values).all():
        return None
    steps = np.diff(values)
    in_order = (
        (steps > 0).all() or (steps < 0).all() or scoring.strength(values) >= scoring.POSSIBLE
    )
    name = vector.short_name
    return (values, f"{name} cm-1" if "raman" in name.lower() else name) if in_order else None


def _centres_in_labels(labels: np.ndarray | None, least: float) -> tuple[np.ndarray, str] | None:
    if labels is None or labels.dtype.kind not in "UO":
        return None
    for bands in families(labels.tolist(), ".")[:1]:
        if len(bands) == labels.size and bands.strength >= least:
            return bands.values, f"{axis_word(bands.prefix)} {bands.unit or ''}"
    return None


def _only_counts(values: np.ndarray | None) -> bool:
    return (
        values is not None
        and scoring.strength(values) <= scoring.COUNTER
        and values.min() in (0, 1)
    )


def _passes_for_axis(vector: Array) -> tuple[np.ndarray, str] | None:
    """The centres in a vector whose name says nothing, if its values leave little doubt."""
    if vector.is_column or names_other_series(vector.short_name):
        return None
    found = _centres_in(vector)
    likely = found and scoring.strength(found[0]) >= scoring.LIKELY and found[0].min() >= 100
    return found if likely else None


def _axis_in_first_line(array: Array) -> ArrayAxis | None:
    """As in [wavelengths, spectra], which MATLAB's users often save."""
    found = []
    for position in (0, 1) if array.bands is None else (array.bands,):
        if array.shape[1 - position] < 2:
            continue
        lines = array.values[:2] if position else array.values[:, :2].T
        if find_bands(Table.of_numbers(list(lines)), "columns") and _smooth_along(array) in (
            None,
            position,
        ):
            line = "row" if position else "column"
            doubt = f"The first {line} of {array} was taken for the band centres, from its values."
            found.append(ArrayAxis(position, lines[0], doubt=doubt, in_first=True))
    return found[0] if len(found) == 1 else None


def _bare_table_axis(array: Array, others: Sequence[Array]) -> ArrayAxis:
    """Spectra are rows by custom, are smooth, and have one reference value each."""
    rows, columns = array.shape
    lengths = {other.shape[0] for other in others if other.shape != array.shape}
    lengths |= {other.shape[-1] for other in others if other.shape != array.shape}
    by_row, by_column = rows in lengths, columns in lengths
    smooth = _smooth_along(array)
    if smooth == 0 or (by_column and not by_row and smooth is None):
        raise FileError(
            f"{array} has no band centres, and its spectra seem to be its columns. Give {_SETTLE}."
        )
    if by_row and not by_column and smooth == 1:
        return ArrayAxis(1)
    doubt = f"{array} has no band centres, so each row was taken for a spectrum. Give {_SETTLE}."
    return ArrayAxis(1, doubt=doubt)


def _smooth_along(array: Array) -> int | None:
    """The dimension along which a matrix is clearly smoother, as spectra are, if either."""
    corner = np.asarray(array.values[:512, :512], np.float64)
    down, across = scoring.roughness(corner), scoring.roughness(corner.T)
    return 0 if down * _CLEARLY < across else 1 if across * _CLEARLY < down else None


def _bare_cube_axis(array: Array, others: Sequence[Array]) -> ArrayAxis:
    """A map of the pixels, such as their classes, shows which two dimensions are the image."""
    shape, maps = array.shape, {other.shape for other in others}
    fits = [at for at in range(3) if shape[:at] + shape[at + 1 :] in maps]
    if len(fits) == 1:
        return ArrayAxis(fits[0])
    if shape[0] != shape[1] == shape[2]:
        raise FileError(
            f"{array} has no band centres, and its bands may come first. Give {_SETTLE_CUBE}."
        )
    doubt = f"{array} has no band centres, so its bands were taken to be last. Give {_SETTLE_CUBE}."
    return ArrayAxis(2, doubt=doubt)
