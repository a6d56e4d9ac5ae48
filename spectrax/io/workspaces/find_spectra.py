"""Which of a file's arrays holds the spectra, where its bands are, and which others describe it."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.names import names_axis, names_axis_vector, unit_in
from spectrax.base.checks import choice, listed, shown, suggestion
from spectrax.base.errors import ArgumentError, FileError, warn
from spectrax.io.bands import scoring
from spectrax.io.bands.account import Account, columns_phrase
from spectrax.io.bands.asked import Asked
from spectrax.io.bands.finder import FEWEST_BARE_BANDS, Table, find_bands
from spectrax.io.bands.headings import families
from spectrax.io.block_source import BlockSource, spectra_variable
from spectrax.io.file_labels import (
    BAND,
    DEFAULT_NAME,
    free_name,
    kind_of_axis,
    names_other_series,
    spectral_coordinate,
)
from spectrax.io.guards import Allowance
from spectrax.io.unpack import without_markers
from spectrax.io.workspaces.columns import SETTLE, flipped, split_as_asked, split_by_names, words_of
from spectrax.io.workspaces.named_array import Array, Place, in_memory, transposed
from spectrax.labels.results import SAMPLE

_MOST_PROPERTIES = 40
_MOST_LISTED = 20
_MOST_COMPARED = 200
_MOST_SEARCHED = 2**28  # bytes of a table on disk that are read to look for no-data markers

Label = tuple[str, tuple[int, ...], np.ndarray]

_GIVEN = "axis="  # the name of the vector of centres that the user gives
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


@dataclass(frozen=True)
class _Search:
    """The `vectors` that may be the axis, and the `vector` and `position` that the user names."""

    vectors: Sequence[Array]
    vector: str | None
    position: int | None

    def placed(self, array: Array) -> Array:
        if self.position in (None, array.bands):
            return array
        return replace(array, bands=self.position, centres=None)

    def offers(self, array: Array) -> list[ArrayAxis]:
        if self.vector is None:
            return _stated_axes(self.placed(array), self.vectors)
        fitting = _fitting_vectors(self.placed(array), self.vectors)
        return [
            b for b in fitting if b.source and self.vector in (b.source.name, b.source.short_name)
        ]

    def refusal(self, array: Array) -> ArgumentError:
        if self.vector == _GIVEN:
            return ArgumentError(
                f"axis= has {self.vectors[0].shape[0]} centres, which do not fit the bands of "
                f"{array}. If not all its columns hold spectra, name those that do with bands=."
            )
        fitting = _fitting_vectors(array, self.vectors)
        return ArgumentError(
            f"dim must be the position of the bands in {array}, from 0, or name a vector of their "
            f"centres, as axis may; got {self.vector!r}. The vectors that fit are: "
            f"{listed(bands.source.name for bands in fitting[:20] if bands.source)}."
        )


def spectra_among(
    arrays: Sequence[Array],
    path: Path,
    variable: Hashable | None = None,
    units: str | None = None,
    dim: str | int | None = None,
    layout: str | None = None,
    bands: Any = None,
    axis: Any = None,
) -> xr.DataArray:
    """The one array of spectra, or the one that `variable` names, with its labels."""
    if layout is not None:
        choice("layout", layout, ("rows", "columns"))
    arrays = [_axis_once(array) for array in arrays if 0 not in array.shape]
    whole = _chosen_array(arrays, variable)
    asked = whole.unmet or Asked.checked(layout, bands, axis)
    position = _asked_position(whole, dim, layout)
    vector = None if dim is None or _is_position(dim, whole) else str(dim)
    if vector is not None and axis is not None:
        raise ArgumentError("dim= and axis= both give the band centres. Give one.")
    if isinstance(asked.axis, str) and any(asked.axis in (a.name, a.short_name) for a in arrays):
        vector, asked = asked.axis, replace(asked, axis=None)
    others = _beside(whole, arrays)
    rivals = {rival for rival in _candidates(arrays) if rival is not whole}
    searched = others
    if asked.centres is not None:
        vector, searched = _GIVEN, [Array((_GIVEN,), asked.centres)]
    elif any(a.name == vector for a in arrays):
        searched = [a for a in arrays if a.name == vector]
    elif not rivals and not _stated_axes(whole, others):
        # With one set of spectra, an axis anywhere in the file is theirs.
        searched = [
            *others,
            *(a for a in arrays if names_axis_vector(a.short_name) and not a.is_column),
        ]
    search = _Search(searched, vector, position)
    array, kept = _spectral_columns(whole, others, search, asked, Allowance(path))
    found = _axis_of_array(array, search)
    if asked.centres is not None:
        found = replace(found, text=asked.centres_unit or "")
    used = {whole, found.source}
    labels = [*_own_labels(array, found), *_companions(array, found, others, rivals, path, used)]
    notes = [*array.notes, *filter(None, [found.doubt])]
    spectra = _labelled(array, found, labels, units)
    spectra = _spectra_only(spectra, array, found, kept, notes)
    spectra = _without_markers(spectra, notes)
    account = _account(whole, array, found, kept)
    account.left_out += [repr(other.name) for other in arrays if other not in used]
    account.is_chosen = bands is not None
    account.attach(spectra, units, notes)
    for note in notes:
        warn(f"In {path.name}: {note}")
    return spectra


def spectra_among_readable(
    arrays: Sequence[Array], path: Path, unread: str, options: dict[str, Any]
) -> xr.DataArray:
    """As `spectra_among`. Any note on what is `unread` joins its error, or becomes a warning."""
    try:
        spectra = spectra_among(arrays, path, **options)
    except FileError as error:
        raise FileError(f"{error} {unread}") if unread else error from None
    if unread:
        warn(f"Part of {path.name} is left out. {unread}")
    return spectra


def _is_position(dim: str | int | None, array: Array) -> bool:
    return str(dim) in map(str, range(-len(array.shape), len(array.shape)))


def _asked_position(array: Array, dim: str | int | None, layout: str | None) -> int | None:
    """Of the bands among the dimensions: `dim` may give it, and `layout` does so in words."""
    ndim = len(array.shape)
    position = {None: None, "rows": ndim - 1, "columns": 0}[layout]
    if not _is_position(dim, array):
        return position
    if position not in (None, int(str(dim)) % ndim):
        raise ArgumentError(f"dim={dim} and layout={layout!r} contradict each other. Give one.")
    return int(str(dim)) % ndim


def _spectral_columns(
    array: Array, others: Sequence[Array], search: _Search, asked: Asked, room: Allowance
) -> tuple[Array, list[int] | None]:
    """A matrix without the columns that are no spectra, or with a list of those to keep.

    The list is for a matrix with an axis for all of it, which has to be cut along with it.
    """
    if len(array.shape) != 2:
        if asked.names_cells:
            raise ArgumentError(
                f"{array} is no table, so it has no columns for bands= or axis= to name. axis= "
                "takes the centres or the name of their vector, and dim= the bands' position."
            )
        return array, None
    offers = search.offers(array)
    if not asked.names_cells:
        return (None if offers else _split_by_names(array, others, search, room)) or array, None
    asked = replace(asked, layout={None: None, 0: "columns", 1: "rows"}[search.position])
    names = next(iter(_names_along(array, 1, others)), [""] * array.shape[1])
    outside = [offer for offer in offers if offer.source or array.centres is not None]
    if asked.axis is None and outside:
        offer = outside[-1]
        assert offer.centres is not None
        if offer.position == 1 and not any(names):
            names = list(map(str, offer.centres))
        kept = asked.columns(names) or []
        # Centres for just these columns may be as many as the rows by chance.
        if offer.position == 1 or len(kept) != offer.centres.size or search.position == 0:
            return array, kept
    return split_as_asked(array, names, asked, room), None


def _names_along(array: Array, position: int, others: Sequence[Array]) -> list[list[str]]:
    """Its own names, or else each vector of as many texts, those that label most bands first."""
    if position in array.headings:
        return [array.headings[position].tolist()]
    texts = [
        other.values.tolist()
        for other in others[:_MOST_COMPARED]
        if other.shape == (array.shape[position],) and other.values.dtype.kind in "UO"
        if not (other.is_column and position)
    ]
    return sorted(
        texts, key=lambda names: -max((b.strength for b in families(names, ".")), default=0)
    )


def _split_by_names(
    array: Array, others: Sequence[Array], search: _Search, room: Allowance
) -> Array | None:
    """Where the names of the columns, or of the rows, show that only some are spectral."""
    if array.columns:
        return None
    for position in (1, 0):
        for names in _names_along(array, position, others)[:1]:
            # Rows and the vectors beside a matrix mostly name samples, so they need more proof.
            if position == 0 or position not in array.headings:
                least = scoring.POSSIBLE if position else scoring.LIKELY
                is_clear = any(
                    bands.strength >= least or (position and scoring.passes_zero(bands.values))
                    for bands in families(names, ".")[:1]
                )
                if not (is_clear or any(map(names_axis, names))):
                    continue
            part = split_by_names(array if position else flipped(array, room), names, room)
            if part is None and position and _are_all_centres(names) and _smooth_along(array) != 0:
                part = replace(array, headings=array.headings | {1: np.array(names)}, bands=1)
            if part is not None and not position:
                part = flipped(part, room)
            if part and {search.position, array.bands} <= {None, part.bands}:
                return part
    return None


def _are_all_centres(names: list[str]) -> bool:
    return any(
        len(bands) == len(names) and bands.has_band_prefix and bands.strength > scoring.COUNTER
        for bands in families(names, ".")
    )


def _spectra_only(
    spectra: xr.DataArray, array: Array, bands: ArrayAxis, kept: list[int] | None, notes: list[str]
) -> xr.DataArray:
    """The `kept` columns, without a row that held the axis, and with labelled bands in order."""
    dim = spectra.dims[-1]
    names = array.headings.get(bands.position)
    if bands.source is not None:
        names = None if bands.source.is_numeric else bands.source.values
    if kept is not None:
        spectra = spectra.isel({dim if bands.position else SAMPLE: kept})
    elif (
        names is not None
        and array.axis_row is None
        and (bands.centres is not None or not array.unmet)
    ):
        for labels in families(names.tolist(), ".")[:1]:
            is_axis = bands.centres is None or np.array_equal(labels.values, bands.centres)
            if len(labels) == names.size and labels.strength and is_axis:
                order = scoring.band_order(labels.values, labels.labels, notes)
                spectra = spectra if (np.diff(order) > 0).all() else spectra.isel({dim: order})
    if (row := 0 if bands.in_first else array.axis_row) is not None:
        spectra = spectra.isel(
            {SAMPLE: np.arange(len(spectra)) != row} if row else {SAMPLE: slice(1, None)}
        )
    return spectra


def _without_markers(spectra: xr.DataArray, notes: list[str]) -> xr.DataArray:
    """A table and its reference values with NaN for -9999 and the like. A cube is not read."""
    if spectra.ndim != 2:
        return spectra
    with np.errstate(over="ignore"):  # the largest markers do not fit in float16
        if spectra.chunks is None or spectra.nbytes <= _MOST_SEARCHED:
            stored = spectra.values
            if (present := without_markers(stored, notes)) is not stored:
                spectra = spectra.copy(deep=False, data=present)
        for name, label in list(spectra.coords.items()):
            if label.dims == (SAMPLE,) and label.dtype.kind in "if":
                present = without_markers(label.values, notes, f" of {name!r}")
                spectra = spectra.assign_coords({name: (SAMPLE, present, label.attrs)})
    return spectra


def _account(whole: Array, array: Array, bands: ArrayAxis, kept: list[int] | None) -> Account:
    layouts = {
        1: f"One spectrum in {whole}",
        2: f"One spectrum a {'row' if bands.position else 'column'} of {whole}",
        3: f"A cube in {whole}, with its bands along dimension {bands.position}",
    }
    centres = "the names"
    if bands.source is not None:
        centres = _GIVEN if bands.source.name == _GIVEN else f"the vector {bands.source.name!r}"
    elif bands.in_first:
        centres = f"the first {'row' if bands.position else 'column'}"
    elif bands.centres is array.centres:
        centres = array.centres_from
    account = Account(layouts[len(array.shape)], array.columns, centres)
    if kept is not None:
        account.values = columns_phrase((), kept)
        account.left_out += ["its other columns"] if len(kept) < array.shape[1] else []
    return account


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
    if array.centres is not None and len(array.shape) == 2 and array.bands != bands.position:
        yield array.axis_text or "axisscale", (1 - bands.position,), array.centres
    yield from array.attached


def _companions(
    array: Array,
    bands: ArrayAxis,
    others: Sequence[Array],
    rivals: set[Array],
    path: Path,
    used: set[Array | None],
) -> Iterator[Label]:
    """Values for each spectrum or band, but for those that are kept with other spectra.

    The arrays that give any are added to `used`.
    """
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
            used.add(other)
            yield name, spatial, in_memory(other.values, allowance)
        elif other.shape == (count,) and not (other.is_column and array.is_column):
            used.add(other)
            yield name, (bands.position,), other.values
        elif len(shape) == len(other.shape) == 2 and sizes[0] in other.shape:
            across = int(other.shape[0] == sizes[0])
            if other.shape[across] <= _MOST_PROPERTIES and other.bands in (None, across):
                used.add(other)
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
        kind = kind_of_axis(text, f"{text} {array.name}")
        axis = spectral_coordinate(centres, stated=unit_in(text), units=units, name=kind)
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
    return spectra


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
        doubt = f"The column names of {array} were taken for band centres. Give {SETTLE}."
        return [ArrayAxis(last, *found, doubt=doubt if array.bands is None else "")]
    return named or unnamed


def _axis_of_array(array: Array, search: _Search) -> ArrayAxis:
    ndim, others = len(array.shape), search.vectors
    found, array = search.offers(array), search.placed(array)
    if search.vector is not None and not found:
        raise search.refusal(array)
    if len({bands.position for bands in found}) > 1 and len({b.source for b in found}) == 1:
        settle = SETTLE if ndim == 2 else _SETTLE_CUBE
        raise FileError(f"The band centres fit {array} in more than one way. Give {settle}.")
    if not all(_agree(found[0], other) for other in found[1:]):
        names = dict.fromkeys(bands.source.name for bands in found if bands.source)
        raise FileError(f"The axis of {array} could be any of {listed(names)}. Choose with dim=.")
    if found and search.vector == _GIVEN and ndim == 2 and not array.columns:
        # The matrix's own axis is no spectrum, though other centres take its place.
        inside = _axis_in_first_line(replace(array, bands=found[0].position))
        return replace(found[0], in_first=inside is not None)
    if found:
        return found[0]
    if ndim == 2 and not array.unmet and (inside := _axis_in_first_line(array)):
        return inside
    if array.bands is not None or ndim == 1:
        return ArrayAxis(array.bands or 0)
    return _bare_table_axis(array, others) if ndim == 2 else _bare_cube_axis(array, others)


def _fitting_vectors(array: Array, others: Sequence[Array]) -> list[ArrayAxis]:
    positions = range(len(array.shape)) if array.bands is None else [array.bands]
    return [
        ArrayAxis(position, found[0], found[1], other)
        for other in others
        for position in positions
        if other.shape == (array.shape[position],) and other is not array
        if (found := (other.values, other.short_name) if other.is_numeric else _centres_in(other))
    ]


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
            return bands.values, words_of(bands)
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
        if find_bands(Table.of_numbers(list(lines)), Asked("columns")) and _smooth_along(array) in (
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
            f"{array} has no band centres, and its spectra seem to be its columns. Give {SETTLE}."
        )
    if by_row and not by_column and smooth == 1:
        return ArrayAxis(1)
    doubt = f"{array} has no band centres, so each row was taken for a spectrum. Give {SETTLE}."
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
