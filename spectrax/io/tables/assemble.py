"""What was found in a table, as a labelled array."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from spectrax.axis.names import unit_in
from spectrax.base.checks import shown
from spectrax.base.errors import FileError
from spectrax.io.bands import scoring
from spectrax.io.bands.account import Account
from spectrax.io.bands.asked import Asked
from spectrax.io.bands.headings import SPELLED_OUT, BandLabels
from spectrax.io.cells import (
    TWO_WAYS,
    WHOLE,
    Quoted,
    is_missing,
    is_plain_number,
    unguarded,
    usual_numbers,
    value,
)
from spectrax.io.file_labels import (
    BAND,
    DEFAULT_NAME,
    GUESSED,
    free_name,
    kind_of_axis,
    name_and_units,
    names_identifier,
    percent_in,
    raman_title,
    spectral_coordinate,
    stated_in_titles,
    text_array,
)
from spectrax.io.tables.grid import Grid
from spectrax.io.unpack import without_markers
from spectrax.labels.quantity import ratio_in
from spectrax.labels.results import SAMPLE

ROWS, COLUMNS, LONG = "One spectrum a row", "One spectrum a column", "One value a row"
_WHOLE = re.compile(r"-?(?:0|[1-9][0-9]{0,17})")
_CODE = re.compile(r"0\d.*|\+\d+|\d{16,}")
_TIME = re.compile(r"[12]\d{3}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d+)?|NaT")


@dataclass
class Found:
    """The parts of a table of spectra, in the file's order.

    `labels` has the name and the cells of each column that describes the samples, and `titles`
    the rows above the table; `title_lines` are those that were kept out of the grid. `axis_text`
    and `value_text` are what the file says about each.
    """

    values: np.ndarray
    bands: BandLabels | None
    labels: list[tuple[str, list[str]]]
    titles: Sequence[int]
    account: Account
    axis_text: str = ""
    value_text: str = ""
    name: str | None = None
    value_units: str | None = None
    per_band: dict[str, np.ndarray] = field(default_factory=dict)
    quotes_mark_text: bool = False
    title_lines: Sequence[str] = ()


def assemble(found: Found, grid: Grid, units: str | None, asked: Asked) -> xr.DataArray:
    titles = [" ".join(filter(None, grid.cells(row))) for row in found.titles]
    if grid.separator == ",":
        titles = [grid.records[row].strip(', "') for row in found.titles]
    titles = [*found.title_lines, *titles]
    found.values = without_markers(found.values, grid.notes)
    _note_thousands_as_fractions(found.values, grid)
    coords: dict[str, xr.Variable] = {}
    dim, order = BAND, np.arange(found.values.shape[1])
    if asked.centres is not None:
        asked.require_centres_for(order.size)
        # They are for the bands in the order that these have without them.
        if found.bands is not None and asked.bands is None:
            with contextlib.suppress(FileError):  # the file's own centres may be what is wrong
                order = scoring.band_order(found.bands.values, found.bands.labels, [])
        given = spectral_coordinate(asked.centres, stated=asked.centres_unit, units=units)
        dim, found.account.centres = str(given.dims[0]), "axis="
        coords[dim] = given
    elif found.bands is not None:
        bands = found.bands
        for text, centre in zip(bands.numbers, bands.values, strict=True):
            if centre >= 1000:
                grid.note_thousands(text)
        text = f"{found.axis_text} {stated_in_titles(titles, 'x')}"
        context = " ".join([text, bands.prefix, found.value_text])
        kind = kind_of_axis(bands.prefix, "") or kind_of_axis(text, context)
        title = None if kind else raman_title(titles)
        axis = _axis_coordinate(bands, text, "wavenumber" if title else kind, units)
        if title and GUESSED in axis.attrs:
            grid.notes.append(
                f"Took the axis for Raman shifts because of the title {shown(title)}. "
                "Give units='cm-1' to confirm, or units='nm'."
            )
        order = scoring.band_order(bands.values, bands.labels, grid.notes)
        dim = str(axis.dims[0])
        if dim != BAND or axis.attrs or not _numbers_all_bands(bands.values[order]):
            coords[dim] = axis[order]
    coords |= {name: xr.Variable(dim, values[order]) for name, values in found.per_band.items()}
    for position, (header, cells) in enumerate(found.labels):
        name, attrs = name_and_units(header)
        if not name and not any(cells):
            continue
        name = name or (f"column_{position + 1}" if position else SAMPLE)
        as_text = found.quotes_mark_text and Quoted in set(map(type, cells))
        column = _typed(cells, _decimal_of(cells, grid), name, as_text)
        if column.dtype.kind in "if":
            column = without_markers(column, grid.notes, f" of {name!r}")
        coords[free_name(name, coords)] = xr.Variable(SAMPLE, column, attrs)
    value_text = f"{found.value_text} {stated_in_titles(titles, 'y')}"
    described = {
        "units": found.value_units or percent_in(value_text),
        "comment": "\n".join(titles),
    }
    in_order = bool((np.diff(order) > 0).all())
    spectra = xr.DataArray(
        np.ascontiguousarray(found.values if in_order else found.values[:, order]),
        dims=(SAMPLE, dim),
        coords=coords,
        name=found.name or ratio_in(value_text) or DEFAULT_NAME,
        attrs={key: text for key, text in described.items() if text},
    )
    found.account.left_out += [f"line {line}" for line in sorted(grid.left_out)]
    found.account.attach(spectra, units, grid.notes)
    return spectra


def header_phrase(grid: Grid, header: int | None) -> str:
    if grid.header is not None:
        return "in a data frame"
    return "with no header" if header is None else f"under the header on line {grid.lines[header]}"


def counts_rows(cells: list[str]) -> bool:
    if cells and not WHOLE.fullmatch(cells[0]):
        return False
    counts = [int(found[1]) for found in map(WHOLE.fullmatch, cells) if found]
    return len(counts) == len(cells) and bool((np.diff(counts) == 1).all())


def _typed(cells: list[str], decimal: str, name: str, as_text: bool = False) -> np.ndarray:
    """A column as numbers, booleans or times where that loses nothing, else as text."""
    first = cells[0].strip()
    is_word = value(first, decimal) is None and first.lower() not in ("true", "false")
    if as_text or (is_word and not _TIME.fullmatch(first)):
        return _as_text(cells)
    distinct = {cell.strip() for cell in set(cells)}
    if all(map(_WHOLE.fullmatch, distinct)):
        return np.array(list(map(int, cells)), dtype=np.int64)
    if all(cell.lower() in ("true", "false") for cell in distinct):
        return np.array([cell.strip().lower() == "true" for cell in cells])
    if all(map(_TIME.fullmatch, distinct)):
        with contextlib.suppress(ValueError):
            return np.array([cell.strip() for cell in cells], dtype="datetime64[us]")
    if any(map(_CODE.fullmatch, distinct)):
        return _as_text(cells)
    if not names_identifier(name) and (usual := usual_numbers(cells, decimal)) is not None:
        return usual
    values = {cell: value(cell, decimal) for cell in distinct}
    if None not in values.values():
        # As identifiers, 1.1 and 1.10 differ, and 12E3 is not 12000.
        filled = (cell for cell in distinct if not is_missing(cell))
        exact = (repr(values[c]) in (c.replace(",", "."), c + ".0") for c in filled)
        if not names_identifier(name) or all(exact):
            return np.array([values[cell.strip()] for cell in cells], dtype=np.float64)
    return _as_text(cells)


def _as_text(cells: list[str]) -> np.ndarray:
    is_plain = "'" not in "".join(cells) and Quoted not in set(map(type, cells))
    return text_array(cells if is_plain else [unguarded(cell) for cell in cells])


def _decimal_of(cells: list[str], grid: Grid) -> str:
    """Reference values are often pasted in from elsewhere, with the other decimal mark."""
    other = "." if grid.decimal == "," else ","
    if other not in "".join(cells):
        return grid.decimal
    marked = {cell for cell in cells if other in cell and is_plain_number(cell)}
    if not marked or any(grid.decimal in cell for cell in cells):
        return grid.decimal
    if not all(map(TWO_WAYS.fullmatch, marked)):
        # 1,2 in a column of codes is a list, so only a point is trusted.
        return other if other == "." else grid.decimal
    grid.note_thousands(min(marked))
    return grid.decimal


def _note_thousands_as_fractions(values: np.ndarray, grid: Grid) -> None:
    """Counts written 987, 1.012, 1.204 come out as whole hundreds among small fractions."""
    some = values[:200]
    large, small = some[some >= 100], some[(some > 0) & (some < 100)]
    if grid.decimal_given or not (large.size and small.size and small.min() >= 1):
        return
    if (
        large.max() < 1000
        and _are_whole(large)
        and not _are_whole(small)
        and np.array_equal(small, small.round(3))
    ):
        grid.notes.append(
            f"Values such as {small.min():g} stand among whole numbers such as {large.max():g}. If "
            f"{grid.decimal!r} marks thousands there, give the other mark as decimal=."
        )


def _axis_coordinate(bands: BandLabels, text: str, name: str, units: str | None) -> xr.Variable:
    stated = bands.unit or unit_in(text)
    counts = scoring.strength(bands.values) == scoring.COUNTER or bands.prefix.lower().endswith(
        "band "
    )
    if counts and not (bands.unit or units or bands.prefix.endswith(SPELLED_OUT[:2])):
        return xr.Variable(
            BAND, bands.values.astype(np.int64) if _are_whole(bands.values) else bands.values
        )
    return spectral_coordinate(bands.values, stated=stated, units=units, name=name)


def _are_whole(values: np.ndarray) -> bool:
    return bool((np.abs(values) < 2**53).all() and (values == values.round()).all())


def _numbers_all_bands(values: np.ndarray) -> bool:
    """Whether these only count the bands from 0 or 1, and so say no more than positions do."""
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())
