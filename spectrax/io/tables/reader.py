"""Reading a table of spectra, whatever its layout."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spectrax.base.checks import choice, listed, shown, whole
from spectrax.base.errors import ArgumentError, FileError, warn
from spectrax.io.bands.asked import Asked
from spectrax.io.bands.finder import Across, Down, NoAxisError, NoSpectraError, TwoAxesError
from spectrax.io.cells import PERCENT_ADVICE, is_percentage
from spectrax.io.tables.assemble import Found, assemble
from spectrax.io.tables.delimited_text import grid_of, text_lines
from spectrax.io.tables.grid import Grid, spread
from spectrax.io.tables.layout import Shape, find_layout, fits
from spectrax.io.tables.spectra_in_columns import read_columns, read_long
from spectrax.io.tables.spectra_in_rows import read_rows, read_unlabelled
from spectrax.io.tables.vendor_exports import read_export, without_orange_rows
from spectrax.io.tables.workbook import is_workbook, workbook_grids
from spectrax.labels.results import READ_AS

_LAYOUTS = {"rows": "each row is a spectrum", "columns": "each column is a spectrum"}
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
    bands: Any = None,
    axis: Any = None,
) -> xr.DataArray:
    """A text table or workbook as (sample, band). An option left out is found from the file."""
    asked = Asked.checked(layout, bands, axis)
    check_variable(variable, bands)
    decimal = None if decimal is None else choice("decimal", decimal, (".", ","))
    header_row = None if header_row is None else whole("header_row", header_row)
    separator = None if separator is None else _checked_separator(separator)
    sheet = sheet if sheet is None or isinstance(sheet, str) else whole("sheet", sheet)
    if encoding is not None and not isinstance(encoding, str):
        raise ArgumentError(f"encoding must be a name, got {shown(encoding)}.")

    def read(grid: Grid) -> xr.DataArray:
        return read_grid(grid, asked, header_row, variable, units)

    try:
        if is_workbook(path):
            spectra, notes = _one_sheet(workbook_grids(path, sheet, decimal), read)
            if separator or encoding:
                notes.append("A workbook has no use for separator= and encoding=. Leave them out.")
        elif sheet is not None:
            raise ArgumentError("It is a text file, which has no sheets. Leave sheet= out.")
        else:
            notes = []
            lines: Sequence[str] = text_lines(path, encoding, notes)
            export = None
            if layout in (None, "columns") and header_row is None and not asked.names_cells:
                with np.errstate(all="ignore"):
                    export = read_export(lines, separator, decimal, variable, units, asked, notes)
            lines = without_orange_rows(lines)
            spectra = read(grid_of(lines, separator, decimal, notes)) if export is None else export
    except FileError as error:
        raise FileError(f"Cannot read {path.name}. {error}") from error.__cause__
    except ArgumentError as error:
        raise ArgumentError(f"Cannot read {path.name}. {error}") from None
    for note in notes:
        warn(f"{path.name}: {note}")
    return spectra


def check_variable(variable: object, bands: object) -> None:
    if variable is not None and bands is not None:
        raise ArgumentError("In a table, variable= and bands= both choose columns. Give one.")
    if variable is not None and not isinstance(variable, str):
        raise ArgumentError(f"variable must be a name, got {shown(variable)}.")


def _checked_separator(separator: object) -> str:
    found = _SEPARATOR_NAMES.get(separator.lower(), separator) if isinstance(separator, str) else ""
    if len(found) != 1 or not found.isascii() or found.isalnum() or found in '"\r\n\0.+-':
        raise ArgumentError(
            f"separator must be one character, such as ',' or ';', or 'tab' or 'space', "
            f"got {shown(separator)}."
        )
    return found


def read_grid(
    grid: Grid, asked: Asked, header_row: int | None, variable: str | None, units: str | None
) -> xr.DataArray:
    """The spectra in a grid, whose notes then say what to warn about."""

    def attempt(layout: str | None) -> tuple[xr.DataArray, list[str]]:
        own = grid.afresh()
        with np.errstate(all="ignore"):  # any cell may hold 1e308
            found, own = _find(own, replace(asked, layout=layout), header_row, variable)
            return assemble(found, own, units, asked), own.notes

    try:
        spectra, grid.notes[:] = attempt(asked.layout)
    except (NoAxisError, TwoAxesError) as error:
        possible = {}
        for layout in _LAYOUTS if asked.layout is None else ():
            try:
                possible[layout] = attempt(layout)
            except (FileError, ArgumentError) as refusal:
                if asked.centres is not None and isinstance(refusal, ArgumentError):
                    error = type(error)(str(refusal))
        if asked.centres is None or len(possible) != 1:
            raise type(error)(f"{error}{_advice(possible)}{_percent_cells(grid)}") from None
        # The number of centres has shown which way the spectra run.
        ((spectra, grid.notes[:]),) = possible.values()
    except NoSpectraError as error:
        raise NoSpectraError(f"{error}{_percent_cells(grid)}") from None
    return spectra


def _advice(layouts: Iterable[str]) -> str:
    offers = ", or ".join(f"layout={layout!r} if {_LAYOUTS[layout]}" for layout in layouts)
    return f" Give {offers}." if offers else ""


def _find(
    grid: Grid, asked: Asked, header_row: int | None, variable: str | None
) -> tuple[Found, Grid]:
    """What was found, and the grid that it was found in."""
    shape, axis = find_layout(grid, asked, header_row)
    if isinstance(axis, Down):
        if asked.layout == "long" or (axis.repeats and asked.layout is None):
            return read_long(grid, axis, variable), grid
        return read_columns(grid, shape, axis, variable), grid
    if axis is not None and not axis.is_chosen:
        return read_rows(grid, shape, axis, variable), grid
    if variable is not None:
        raise ArgumentError(
            "It has no sets of bands for variable= to choose from. Name columns with bands=."
        )
    if axis is not None:
        return _chosen_rows(grid, shape, axis)
    names = [""] * shape.filled if shape.header is None else grid.cells(shape.header, shape.filled)
    columns = asked.columns(names, grid.decimal)
    return read_unlabelled(grid, shape, asked.layout == "rows", columns), grid


def _chosen_rows(grid: Grid, shape: Shape, across: Across) -> tuple[Found, Grid]:
    """One spectrum a row, in the user's columns. A row of centres is no spectrum."""
    (bands,), row, header = across.candidates, across.axis_row, shape.header
    source, name = "the header", ""
    if (
        row
        and row == header
        and fits(grid, row - 1, shape)
        and all(grid.cells(row - 1)[: shape.filled])
    ):
        header = row - 1  # the names are above the centres
    if row is not None and row != header:
        source, name = f"line {grid.lines[row]}", " ".join(grid.cells(row)[: bands.positions[0]])
        header = None if header is None else header - (row < header)
        shape = replace(shape, start=shape.start - (row < shape.start), header=header)
        grid = grid.afresh(without=row)
        if shape.start >= len(grid):
            raise NoSpectraError("It holds no spectra: there are no numbers beside the axis.")
    if header is None:
        found = read_unlabelled(grid, shape, True, bands.positions)
    else:
        found = read_rows(grid, shape, replace(across, row=header), None)
    found.bands, found.account.centres = bands if across.strength else None, source
    found.axis_text = name or found.axis_text
    return found, grid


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
        except ArgumentError as error:  # the columns that were asked for may be in another sheet
            if len(grids) == 1:
                raise
            reasons.append(f"Sheet {name!r}: {error}")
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
    said = spectra.attrs[READ_AS]
    spectra.attrs[READ_AS] = f"In the sheet {name!r}, {said[0].lower()}{said[1:]}"
    if others_left := [other for other in grids if other != name]:
        spectra.attrs[READ_AS] = (
            f"{spectra.attrs[READ_AS][:-1]}; not read: the sheets {listed(others_left)}."
        )
        notes.append(
            f"Read the sheet {name!r} and left out {listed(others_left)}. "
            f"Give sheet={name!r} to confirm."
        )
    return spectra, notes
