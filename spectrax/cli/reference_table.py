"""Reference values in a table of their own, joined to spectra by identifier."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from spectrax.base.checks import listed, suggestion
from spectrax.base.errors import ArgumentError, DataError, FileError, warn
from spectrax.io.cells import is_missing, unguarded, value
from spectrax.io.file_labels import name_and_units
from spectrax.io.paths import existing_path
from spectrax.io.tables.delimited_text import text_grid
from spectrax.io.tables.grid import Grid
from spectrax.io.tables.workbook import is_workbook, workbook_grids
from spectrax.io.unpack import without_markers
from spectrax.labels.join import Join, Rows, identifiers_as_text, spelled_as


@dataclass(frozen=True)
class ReferenceTable:
    """The cells of each column, with the `attrs` that its heading gives."""

    file: str
    names: list[str]
    attrs: list[dict[str, str]]
    cells: list[list[str]]
    decimal: str

    def position(self, name: str) -> int:
        if self.names.count(name) != 1:
            raise ArgumentError(
                f"{self.file} has {self.names.count(name) or 'no'} columns called {name!r}; its "
                f"first line has {listed(self.names[:30])}."
                + suggestion(name, set(self.names) - {name})
            )
        return self.names.index(name)

    def column(self, name: str, as_text: bool) -> np.ndarray:
        """Numbers if all are, else text. It ends with a missing value, for spectra with no row."""
        cells = [*self.cells[self.position(name)], ""]
        numbers = [value(cell, self.decimal) for cell in cells]
        if not as_text and None not in numbers:
            notes: list[str] = []
            present = without_markers(np.array(numbers), notes, f" of {name!r}")
            for note in notes:
                warn(f"{self.file}: {note}")
            return present
        return np.array(["" if is_missing(cell) else unguarded(cell) for cell in cells])


def read_references(file: str, sheet: str | None, decimal: str | None) -> ReferenceTable:
    """A text table or a sheet whose first line names the columns."""
    path = existing_path(file)
    try:
        grid = _grid(path, sheet, decimal)
    except (ArgumentError, FileError) as error:
        message = str(error).replace("decimal=", "--references-decimal ")
        raise FileError(f"Cannot read {path.name}. {message}") from None
    headings, rows = grid.cells(0), range(1, len(grid))
    for row in rows:
        if grid.widths(row)[1] > len(headings):
            raise FileError(
                f"In {path.name}, {grid.quote(row)} has more cells than the first line has names."
            )
    names, attrs = zip(*map(name_and_units, headings), strict=True)
    cells = grid.columns(rows, range(len(headings)))
    return ReferenceTable(path.name, list(map(str, names)), list(attrs), cells, grid.decimal)


def join_references(
    spectra: xr.DataArray, table: ReferenceTable, key: str | None, y: list[str], groups: str | None
) -> tuple[xr.DataArray, str]:
    """The spectra with the table's columns as coordinates, and a line that tells what matched.

    `key` is the identifier's name, or the spectra's and the table's with = between them.
    """
    ours, theirs = _identifiers(spectra, table, key)
    identifier = spectra.coords[ours]
    wanted = identifiers_as_text(identifier.values)
    cells = [unguarded(cell).strip() for cell in table.cells[table.position(theirs)]]
    join = Join(
        Rows.indexed("the spectra", ours, wanted),
        Rows.indexed(table.file, theirs, np.array(cells, object)),
        error=DataError,
        advice="--id chooses other identifiers.",
        tells_strays=False,
    )
    found = join.partners()
    if unmatched := wanted[found < 0].tolist():
        warn(
            f"{len(unmatched)} of {len(wanted)} spectra have no row in {table.file} and are left "
            f"out, such as {listed(unmatched[:3])}."
        )
    for name in [*y, *([groups] if groups and groups not in spectra.coords else [])]:
        values = table.column(name, as_text=name not in y)[found].reshape(identifier.shape)
        attrs = table.attrs[table.position(name)]
        spectra = spectra.assign_coords({name: (identifier.dims, values, attrs)})
    matched = int((found >= 0).sum())
    return spectra, f"{matched} of {len(wanted)} spectra matched to {table.file} by {ours}"


def _grid(path: Path, sheet: str | None, decimal: str | None) -> Grid:
    """The cells of a text file, or of a workbook's one sheet."""
    if is_workbook(path):
        grids = workbook_grids(path, sheet, decimal)
        if len(grids) != 1:
            raise FileError(f"Its sheets are {listed(grids)}. Choose one with --references-sheet.")
        (grid,) = grids.values()
    else:
        grid = text_grid(path, None, decimal, None)
    if len(grid) < 2:
        raise FileError("It needs a line of column names, and rows below it.")
    for note in grid.notes:
        warn(f"{path.name}: {note}")
    return grid


def _identifiers(spectra: xr.DataArray, table: ReferenceTable, key: str | None) -> tuple[str, str]:
    """The names of the spectra's coordinate and of the table's column to join by."""
    ours, _, theirs = (key or "").partition("=")
    theirs = theirs or ours or table.names[0]
    known = [str(k) for k, c in spectra.coords.items() if c.ndim and spectra.dims[-1] not in c.dims]
    if not key:
        # A first column with no name is called "sample" in a table of spectra.
        ours = spelled_as(theirs or "sample", known) or theirs
    elif "=" not in key and theirs not in table.names:
        theirs = table.names[0]
    if ours not in known:
        raise ArgumentError(
            f"The spectra have no identifier {ours!r}; they have {listed(known)}. Name theirs and "
            f"that of {table.file} with --id NAME=NAME."
        )
    return ours, theirs
