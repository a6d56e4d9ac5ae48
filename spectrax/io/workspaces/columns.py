"""Spectra among the columns of a data frame or a matrix, which `find_bands` picks out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spectrax.axis.names import names_axis
from spectrax.base.errors import ArgumentError, FileError
from spectrax.io.bands import scoring
from spectrax.io.bands.account import columns_phrase
from spectrax.io.bands.asked import Asked
from spectrax.io.bands.channels import BAND_NUMBER, ENERGY, WIDTH, pick_columns, settings
from spectrax.io.bands.finder import Across, Down, Table, TwoAxesError, find_bands
from spectrax.io.bands.headings import BandLabels, families
from spectrax.io.file_labels import kind_of_axis, text_array
from spectrax.io.guards import Allowance
from spectrax.io.workspaces.named_array import Array, Place, in_memory

SETTLE = 'layout="rows" if each row is a spectrum, or layout="columns" if each column is'
# A matrix of spectra, and the columns that went into it.
Joined = tuple[Array, list[Array]]


def table_of(columns: Sequence[Array], row_names: Sequence[str] = ()) -> Table:
    cells = [c.values if c.is_numeric else c.values.astype(str).tolist() for c in columns]
    names = [column.short_name for column in columns]
    return Table.of_numbers(cells, names if any(names) else None, row_names)


def under_headings(place: Place, columns: Sequence[Array], bands: BandLabels) -> Joined:
    """One spectrum a row."""
    array, taken = _stacked(place, columns, bands.positions)
    array.bands = 1
    return array, taken


def beside_axis(
    place: Place, columns: Sequence[Array], axis: int, spectra: list[int] | None = None
) -> Joined:
    """One spectrum a column: in those named as `spectra`, or else in those that hold results."""
    notes: list[str] = []
    array, taken = _stacked(place, columns, spectra or _results(columns, axis, notes))
    array.notes = notes
    source = columns[axis]
    array.bands, array.centres, array.axis_text = 0, source.values, source.short_name
    if not source.is_numeric:
        bands = families(source.values.astype(str).tolist(), ".")[0]
        if len(bands) < source.shape[0]:
            raise FileError(f"{source} does not have a band centre in every row.")
        array.centres, array.axis_text = bands.values, f"{source.short_name} {bands.unit or ''}"
    array.centres_from = columns_phrase([column.short_name for column in columns], [axis])
    return array, [source, *taken]


def others_than_axes(columns: Sequence[Array], axis: int) -> list[int]:
    return [
        at
        for at, column in enumerate(columns)
        if at != axis and column.is_numeric and not names_axis(column.short_name)
    ]


def _results(columns: Sequence[Array], axis: int, notes: list[str]) -> list[int]:
    """Without settings, band numbers and widths, and the raw readings beside a result."""
    names, others = [column.short_name for column in columns], others_than_axes(columns, axis)
    flat = [at for at in others if (columns[at].values == columns[at].values[0]).all()]
    steady = {at: f"{columns[at].values[0]:g}" for at in flat if names[at]}
    constants = settings(names, axis, steady, False)
    found = [
        at
        for at in others
        if at not in constants and not (WIDTH.fullmatch(names[at]) or ENERGY.fullmatch(names[at]))
        if not (BAND_NUMBER.fullmatch(names[at]) and scoring.strength(columns[at].values))
    ] or others
    advice = "Name the columns to read with bands=."
    picked = found and pick_columns([names[at] for at in found], None, notes, advice=advice)
    return [found[at] for at in picked]


def _stacked(place: Place, columns: Sequence[Array], positions: list[int]) -> Joined:
    taken, names = [columns[at] for at in positions], [column.short_name for column in columns]
    if not taken:
        raise FileError("There are no values beside the band centres.")
    if text := [column for column in taken if not column.is_numeric]:
        raise ArgumentError(f"{text[0]} holds no numbers. Leave it out of bands=.")
    headings = {1: text_array([names[at] for at in positions])} if any(names) else {}
    values = np.column_stack([column.values for column in taken])
    return Array(place, values, headings, columns=columns_phrase(names, positions)), taken


def as_asked(
    place: Place, columns: Sequence[Array], row_names: Sequence[str], asked: Asked
) -> Joined:
    """The columns that `bands=` names, on the axis in the row or column that `axis=` names."""
    table = table_of(columns, row_names)
    try:
        found = find_bands(table, asked)
    except TwoAxesError as error:
        raise FileError(f"{error} Give {SETTLE}.") from None
    if isinstance(found, Down):
        if found.repeats:
            raise FileError(f"The centres in {columns[found.column]} repeat, as in a long table.")
        array, taken = beside_axis(place, columns, found.column, found.spectra)
    elif found is None:
        array, taken = _stacked(place, columns, asked.columns(table.names) or [])
        array.bands = 0
    else:
        (bands,) = found.candidates
        array, taken = under_headings(place, columns, bands)
        array.axis_row = found.axis_row
        if found.axis_row is not None or bands.strength > scoring.COUNTER:
            array.centres, array.axis_text = bands.values, words_of(bands)
            is_row = found.axis_row is not None
            array.centres_from = f"the row at position {found.axis_row}" if is_row else "the names"
    array.unmet = replace(asked, bands=None, axis=None)
    return array, taken


def words_of(bands: BandLabels) -> str:
    """What the labels say of the axis."""
    return f"{kind_of_axis(bands.prefix, bands.prefix)} {bands.unit or ''}"


def split_as_asked(matrix: Array, names: Sequence[str], asked: Asked, room: Allowance) -> Array:
    columns = _columns_of(matrix, names, room)
    row_names = matrix.headings.get(0, np.empty(0)).tolist()
    return _with_the_rest(matrix, columns, as_asked(matrix.place, columns, row_names, asked))


def split_by_names(matrix: Array, names: Sequence[str], room: Allowance) -> Array | None:
    """The spectra in a matrix whose `names` show other columns too: responses, or the axis."""
    across = Table.of_numbers([], list(names)).across
    bands = across.candidates[0] if across and len(across.candidates) == 1 else None
    has_responses = bands and bands.has_band_prefix and len(names) / 2 < len(bands) < len(names)
    if not has_responses and not 0 < sum(map(names_axis, names)) < 3:
        return None
    columns = _columns_of(matrix, names, room)
    found = find_bands(table_of(columns), Asked())
    if isinstance(found, Down) and others_than_axes(columns, found.column):
        joined = beside_axis(matrix.place, columns, found.column)
    elif isinstance(found, Across) and has_responses:
        joined = under_headings(matrix.place, columns, found.candidates[0])
    else:
        return None
    return _with_the_rest(matrix, columns, joined)


def flipped(matrix: Array, room: Allowance) -> Array:
    return replace(
        matrix,
        values=in_memory(matrix.values, room).T,
        headings={1 - at: names for at, names in matrix.headings.items()},
        bands=None if matrix.bands is None else 1 - matrix.bands,
        attached=[(name, tuple(1 - at for at in on), v) for name, on, v in matrix.attached],
        columns=matrix.columns.replace("column", "row", 1),
        centres_from=matrix.centres_from.replace("column", "row", 1),
    )


def _columns_of(matrix: Array, names: Sequence[str], room: Allowance) -> list[Array]:
    values = in_memory(matrix.values, room)
    return [Array((name,), column) for name, column in zip(names, values.T, strict=True)]


def _with_the_rest(matrix: Array, columns: list[Array], joined: Joined) -> Array:
    """With the matrix's labels, and with its other columns as labels of the rows."""
    array, taken = joined
    used = set(taken)
    position = {column: at for at, column in enumerate(columns)}
    kept = [position[column] for column in taken[-array.shape[1] :]]
    array.is_column = matrix.is_column
    array.headings |= {at: names for at, names in matrix.headings.items() if at == 0}
    array.attached = [(n, on, v[kept] if on == (1,) else v) for n, on, v in matrix.attached]
    array.attached += [
        (column.name or f"column_{at + 1}", (0,), column.values)
        for at, column in enumerate(columns)
        if column not in used
    ]
    return array
