"""Reading a table of spectra, whatever its layout."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr

from spectrax.base.checks import choice, listed, shown, whole
from spectrax.base.errors import ArgumentError, FileError, warn
from spectrax.io.bands.finder import Across, NoSpectraError
from spectrax.io.cells import PERCENT_ADVICE, is_percentage
from spectrax.io.tables.assemble import assemble
from spectrax.io.tables.delimited_text import grid_of, text_lines
from spectrax.io.tables.grid import Grid, spread
from spectrax.io.tables.layout import find_layout
from spectrax.io.tables.spectra_in_columns import read_columns, read_long
from spectrax.io.tables.spectra_in_rows import read_rows, read_unlabelled
from spectrax.io.tables.vendor_exports import blank_orange_rows, read_export
from spectrax.io.tables.workbook import is_workbook, workbook_grids

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def read_table(
    path: Path,
    *,
    variable: str | None = None,
    units: str | None = None,
    layout: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
) -> xr.DataArray:
    """A text table or workbook as (sample, band). An option left out is found from the file."""
    layout = None if layout is None else choice("layout", layout, ("rows", "columns", "long"))
    decimal = None if decimal is None else choice("decimal", decimal, (".", ","))
    header_row = None if header_row is None else whole("header_row", header_row)
    separator = None if separator is None else _checked_separator(separator)
    sheet = sheet if sheet is None or isinstance(sheet, str) else whole("sheet", sheet)
    for name, text in (("variable", variable), ("encoding", encoding)):
        if text is not None and not isinstance(text, str):
            raise ArgumentError(f"{name} must be a name, got {shown(text)}.")

    def read(grid: Grid) -> xr.DataArray:
        try:
            with np.errstate(all="ignore"):  # any cell may hold 1e308
                return _read_grid(grid, layout, header_row, variable, units)
        except NoSpectraError as error:
            raise NoSpectraError(f"{error}{_percent_cells(grid)}") from None

    try:
        if is_workbook(path):
            spectra, notes = _one_sheet(workbook_grids(path, sheet, decimal), read)
        elif sheet is not None:
            raise ArgumentError("It is a text file, which has no sheets. Leave sheet= out.")
        else:
            notes = []
            lines = text_lines(path, encoding, notes)
            export = None
            if layout in (None, "columns") and header_row is None:
                with np.errstate(all="ignore"):
                    export = read_export(lines, separator, decimal, variable, units, notes)
            blank_orange_rows(lines)
            spectra = read(grid_of(lines, separator, decimal, notes)) if export is None else export
    except FileError as error:
        raise FileError(f"Cannot read {path.name}. {error}") from error.__cause__
    except ArgumentError as error:
        raise ArgumentError(f"Cannot read {path.name}. {error}") from None
    for note in notes:
        warn(f"{path.name}: {note}")
    return spectra


def _checked_separator(separator: object) -> str:
    found = _SEPARATOR_NAMES.get(separator.lower(), separator) if isinstance(separator, str) else ""
    if len(found) != 1 or not found.isascii() or found.isalnum() or found in '"\r\n\0.+-':
        raise ArgumentError(
            f"separator must be one character, such as ',' or ';', or 'tab' or 'space', "
            f"got {shown(separator)}."
        )
    return found


def _read_grid(
    grid: Grid, layout: str | None, header_row: int | None, variable: str | None, units: str | None
) -> xr.DataArray:
    shape, axis = find_layout(grid, layout, header_row)
    if axis is None:
        header = shape.start - 1 if shape.start and header_row != 0 else None
        if header is not None and grid.widths(header)[1] != shape.filled:
            header = None
        found = read_unlabelled(grid, shape, header, across=layout == "rows")
    elif isinstance(axis, Across):
        found = read_rows(grid, shape, axis, variable)
    elif layout == "long" or (axis.repeats and layout is None):
        found = read_long(grid, axis, variable)
    else:
        found = read_columns(grid, shape, axis, variable)
    return assemble(found, grid, units)


def _percent_cells(grid: Grid) -> str:
    """A spreadsheet writes cells that it shows as percentages in that form."""
    for row in spread(grid.records, grid.separator):
        for cell in filter(is_percentage, grid.cells(row) if row else ()):
            return f" Line {grid.lines[row]} has {shown(str(cell))}. {PERCENT_ADVICE}"
    return ""


def _one_sheet(
    grids: dict[str, Grid], read: Callable[[Grid], xr.DataArray]
) -> tuple[xr.DataArray, list[str]]:
    """The spectra of the only sheet that has any, and what to warn about."""
    found, reasons = {}, []
    for name, grid in grids.items():
        try:
            found[name] = read(grid)
        except NoSpectraError as error:
            reasons.append(f"Sheet {name!r}: {error}")
        except FileError as error:
            others = f" The sheets are {listed(grids)}; choose with sheet=."
            raise FileError(f"Sheet {name!r}: {error}{others if len(grids) > 1 else ''}") from None
    if not found:
        raise FileError(" ".join(reasons[:3]) or "It is empty.")
    if len(found) > 1:
        raise FileError(f"The sheets {listed(found)} all hold spectra. Choose one with sheet=.")
    ((name, spectra),) = found.items()
    notes = grids[name].notes
    if others_left := [other for other in grids if other != name]:
        notes.append(
            f"Read the sheet {name!r} and left out {listed(others_left)}. "
            f"Give sheet={name!r} to confirm."
        )
    return spectra, notes
