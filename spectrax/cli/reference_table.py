"""Reference values in a table of their own, joined to spectra by identifier."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median_low

import numpy as np
import xarray as xr

from spectrax.axis.names import BRACKETS
from spectrax.base.checks import first_few, listed, shown, suggestion
from spectrax.base.errors import ArgumentError, DataError, FileError, warn
from spectrax.io.bands.channels import DEVIATION, channel
from spectrax.io.cells import Quoted, is_missing, number, unguarded, value
from spectrax.io.file_labels import name_and_units, names_identifier, names_value
from spectrax.io.paths import existing_path
from spectrax.io.tables.delimited_text import text_grid
from spectrax.io.tables.grid import Grid, carried_on
from spectrax.io.tables.layout import is_setting
from spectrax.io.tables.workbook import is_workbook, workbook_grids
from spectrax.io.unpack import without_markers
from spectrax.labels.join import Join, Rows, as_keys, identifiers_as_text, spelled_as

_Pair = tuple[str, int]  # a coordinate of the spectra and a column of the table
_HEADER_DEPTH = 100
_UNIT = re.compile(r"(?i)[(\[](.+)[)\]]|(.*[%‰°].*|[^\W\d]+ ?/.+|pp[mb]|[mµuk]?g|brix)")


@dataclass(frozen=True)
class ReferenceTable:
    """The `cells` of each column in the `rows` below the `header`, and its name and `attrs`.

    Rows of units, totals and remarks are among them, and do no harm since no spectrum is theirs.
    """

    file: str
    grid: Grid
    header: int
    rows: list[int]
    names: list[str]
    attrs: list[dict[str, str]]
    cells: list[list[str]]

    def position(self, name: str) -> int:
        if self.names.count(name) != 1:
            parts = [other for other in self.names if other.startswith(f"{name} ")]
            raise ArgumentError(
                f"{self.file} has {self.names.count(name) or 'no'} columns called {name!r}; its "
                f"line {self.grid.lines[self.header]} has {listed(self.names[:30])}."
                + (" Choose one." if len(parts) > 1 else suggestion(name, {*self.names} - {name}))
            )
        return self.names.index(name)

    def identifiers(self, column: int) -> np.ndarray:
        return np.array([unguarded(cell).strip() for cell in self.cells[column]], object)

    def column(self, name: str, found: np.ndarray, as_text: bool) -> np.ndarray:
        """In the rows `found`, where -1 is none: numbers if all are, else text."""
        every = [*self.cells[self.position(name)], ""]
        cells = [every[at] for at in found]
        numbers = [value(cell, self.grid.decimal) for cell in cells]
        if not as_text and None not in numbers:
            notes: list[str] = []
            present = without_markers(np.array(numbers), notes, f" of {name!r}")
            for note in notes:
                warn(f"{self.file}: {note}")
            return present
        return np.array(["" if is_missing(cell) else unguarded(cell) for cell in cells])


def read_references(
    file: str, sheet: str | None, decimal: str | None, wanted: Sequence[str] = ()
) -> ReferenceTable:
    """A text table or a sheet. The `wanted` names show which sheet, and which row is the header."""
    path = existing_path(file)
    try:
        grid = _grid(path, sheet, decimal, wanted)
    except (ArgumentError, FileError) as error:
        message = str(error).replace("decimal=", "--references-decimal ")
        raise FileError(f"Cannot read {path.name}. {message}") from None
    header = _header_row(grid, wanted)
    names, attrs = _headings(grid, header)
    rows = [r for r in range(header + 1, len(grid)) if grid.records[r] != grid.records[header]]
    cells = grid.columns(rows, range(len(names)))
    return ReferenceTable(path.name, grid, header, rows, names, attrs, cells)


def join_references(
    spectra: xr.DataArray,
    table: ReferenceTable,
    key: str | None,
    y: list[str],
    *labels: str | None,
    of_classes: bool = False,
) -> tuple[xr.DataArray, str]:
    """The spectra with the table's columns as coordinates, and a line that tells what matched.

    `key` is the identifier's name, or the spectra's and the table's with = between them. Only a
    `y` that is `of_classes` may mix numbers and text.
    """
    ours, theirs = _identifiers(spectra, table, key, y)
    identifier = spectra.coords[ours]
    found = _partners(identifier, table, theirs)
    if unmatched := identifiers_as_text(identifier.values)[found < 0].tolist():
        warn(
            f"{len(unmatched)} of {found.size} spectra have no row in {table.file} and are left "
            f"out, such as {listed(unmatched[:3])}."
        )
    used = [table.rows[at] for at in np.unique(found[found >= 0])]
    for row in used:
        if table.grid.widths(row)[1] > len(table.names):
            raise FileError(
                f"In {table.file}, {table.grid.quote(row)} has more cells than there are names."
            )
    gaps = []
    for name in [*y, *(label for label in labels if label and label not in spectra.coords)]:
        _refuse_other_header(table, used, table.position(name))
        _refuse_shifted_cells(table, used, table.position(name))
        if name in y and not of_classes:
            _refuse_text_among_numbers(table, found, name)
        values = table.column(name, found, as_text=name not in y)
        is_empty = values == "" if values.dtype.kind == "U" else ~np.isfinite(values)
        if count := is_empty[found >= 0].sum():
            gaps.append(f"{name} is missing for {count} of them")
        values = values.reshape(identifier.shape)
        attrs = table.attrs[table.position(name)]
        spectra = spectra.assign_coords({name: (identifier.dims, values, attrs)})
    by = ours if table.names[theirs] in (ours, "") else f"{ours}={table.names[theirs]}"
    matched = f"{(found >= 0).sum()} of {found.size} spectra matched to {table.file} by {by}"
    return spectra, "; ".join([matched, *gaps])


def _refuse_text_among_numbers(table: ReferenceTable, found: np.ndarray, name: str) -> None:
    """Such as "n.d." or "<0.5". Only the user knows whether that is no value or a low one."""
    cells, used = table.cells[table.position(name)], np.unique(found[found >= 0])
    filled = [at for at in used if not is_missing(cells[at])]
    text = [at for at in filled if number(cells[at], table.grid.decimal) is None]
    if 0 < len(text) < len(filled):
        first, *others = (table.grid.lines[table.rows[at]] for at in text)
        raise DataError(
            f"In {table.file}, row {first} has the text {shown(cells[text[0]])} "
            f"where {name!r} needs a number. "
            + (f"Other rows with text: {first_few(others, 10)}. " if others else "")
            + "Write a number there, or empty the cell to leave that sample out. "
            "For classes, use --model plsda."
        )


def _refuse_other_header(table: ReferenceTable, used: list[int], column: int) -> None:
    """A later batch may have its columns in another order, or in another unit."""
    grid, header, matched = table.grid, None, set(used)

    def words(cells: list[str]) -> set[str]:
        return {BRACKETS.sub("", cell).strip().casefold() for cell in cells} - {""}

    known = words([*table.names, *grid.cells(table.header)])
    for row in range(table.header + 1, max(used, default=0) + 1):
        if row not in matched:
            is_header = row > table.header + 1 and any(_words(grid, row, grid.widths(row)[0])[1:])
            header = row if is_header and known & words(grid.cells(row)) else header
        elif header is not None:
            names, attrs = _headings(grid, header)
            name = names[column] if column < len(names) else ""
            is_namesake = name.casefold() == table.names[column].casefold()
            if not is_namesake or attrs[column] not in ({}, table.attrs[column]):
                raise FileError(
                    f"In {table.file}, {grid.quote(header)} is another header, in which "
                    f"{table.names[column]!r} has another place, name or unit than on line "
                    f"{grid.lines[table.header]}. Give all rows the same columns and one header."
                )
            header = None


def _refuse_shifted_cells(table: ReferenceTable, used: list[int], column: int) -> None:
    """A short row may lack its last cells, or an earlier one, which moves the rest to the left."""
    grid, width = table.grid, len(table.names)
    short = [row for row in used if 1 < grid.widths(row)[0] < width]
    full = [row for row in table.rows if grid.widths(row)[0] == width] if short else []
    known = [
        [n for cell in cells if (n := number(cell, grid.decimal)) is not None]
        for cells in grid.columns(full, range(width))
    ]
    for row in short:
        own = [number(cell, grid.decimal) for cell in grid.cells(row)]
        if grid.is_spaced:  # spaces leave no trace of an empty cell, but a number is no remark
            is_doubtful = not full or own[-1] is None or any(known[len(own) :])
        else:
            is_doubtful = any(
                abs(n - np.median(known[at])) > 2 * np.ptp(known[at])
                and any(min(o) <= n <= max(o) for o in known[at + 1 :][: width - len(own)] if o)
                for at, n in enumerate(own[: column + 1])
                if n is not None and len(known[at]) > 2
            )
        if is_doubtful:
            raise FileError(
                f"In {table.file}, {grid.quote(row)} has {len(own)} cells for {width} names, so "
                "its values may be in the wrong columns. Write NA for each missing value"
                + (", and put names with spaces in quotation marks." if grid.is_spaced else ".")
            )


def _grid(path: Path, sheet: str | None, decimal: str | None, wanted: Sequence[str]) -> Grid:
    """The cells of a text file, or of a workbook's one sheet with the `wanted` columns."""
    if is_workbook(path):
        grids = workbook_grids(path, sheet, decimal)
        fitting = [
            g for g in grids.values() if {*wanted} <= {*_headings(g, _header_row(g, wanted))[0]}
        ]
        if len(fitting or grids) != 1:
            raise FileError(f"Its sheets are {listed(grids)}. Choose one with --references-sheet.")
        (grid,) = fitting or grids.values()
    else:
        grid = text_grid(path, None, decimal, None)
    if len(grid) < 2:
        raise FileError("It needs a line of column names, and rows below it.")
    for note in grid.notes:
        warn(f"{path.name}: {note}")
    return grid


def _header_row(grid: Grid, wanted: Sequence[str]) -> int:
    """The row with the `wanted` names just above the values, or else the first that is no title."""
    usual = median_low(grid.widths(row)[1] for row in range(len(grid))[-_HEADER_DEPTH:])

    def merit(row: int) -> tuple[bool, bool, bool, int]:
        cells = grid.cells(row)
        own = {name_and_units(cell)[0] for cell in cells} - {""}
        is_title = grid.widths(row)[1] < 2 or is_setting(cells, grid.decimal)
        has_all = {*wanted} <= {*_headings(grid, row)[0]}
        return (
            has_all,
            not is_title,
            not own.isdisjoint(wanted),
            min(grid.widths(row)[1] + 1, usual),
        )

    merits = [merit(row) for row in range(max(1, min(len(grid) - 1, _HEADER_DEPTH)))]
    header = merits.index(best := max(merits))
    # A title may name the analyte too.
    for row in range(header + 1, len(merits)) if all(best) else ():
        if merits[row] == best:
            header = row
        elif grid.widths(row)[1] >= usual:
            break
    return header


def _headings(grid: Grid, header: int) -> tuple[list[str], list[dict[str, str]]]:
    """The columns' names and units. A second header row fills gaps, and tells twins apart."""
    own = grid.cells(header)
    first = grid.cells(min(header + 1, len(grid) - 1))
    if len(first) == len(own) + 1 and isinstance(first[0], Quoted) and first[-1]:
        own.insert(0, "")  # R gives the column of row names no name
    above, below = (_words(grid, row, len(own)) for row in (header - 1, header + 1))
    # A heading over several columns stands in the first of them.
    over = carried_on(above, len(own))
    own = _under_merged_headings(grid, header, own, below)
    names, attrs = [], []
    for at, heading in enumerate(own):
        unit = None if is_missing(below[at]) else _UNIT.fullmatch(below[at])
        if heading and own.count(heading) > 1:
            heading = f"{over[at]} {heading}" if over[at] else f"{heading} {below[at]}".strip()
        name, stated = name_and_units(heading or above[at] or ("" if unit else below[at]))
        names.append(str(name))
        attrs.append(stated or ({"units": str(unit[1] or unit[2])} if unit else {}))
    return names, attrs


def _under_merged_headings(grid: Grid, header: int, own: list[str], below: list[str]) -> list[str]:
    """Protein over SD and Mean gives "Protein SD" and "Protein Mean"."""
    rows = range(header + 2, len(grid))[:_HEADER_DEPTH]
    names, merged = list(own), ""
    for at, heading in enumerate(own):
        if heading and at and own[at + 1 : at + 2] == [""] and all(below[at : at + 2]):
            kind = channel(below[at])
            # With the mean or a unit beneath it, the heading is that of its own column.
            is_own = kind == "processed" or names_value(below[at]) or _UNIT.fullmatch(below[at])
            are_measured = all(
                any(number(cell, grid.decimal) is not None for cell in cells)
                for cells in grid.columns(rows, [at, at + 1])
            )
            merged = heading if are_measured and (kind == DEVIATION or not is_own) else ""
        elif heading or not below[at]:
            merged = ""
        if merged:
            name, attrs = name_and_units(merged)
            names[at] = f"{name} {below[at]}" + (f" [{attrs['units']}]" if attrs else "")
    return names


def _words(grid: Grid, row: int, width: int) -> list[str]:
    """The cells of a row that may be part of the header, or else empty ones."""
    if 0 <= row < len(grid) and grid.widths(row)[0] == width:
        cells = grid.cells(row)
        if all(number(cell, grid.decimal) is None for cell in cells):
            return cells
    return [""] * width


def _partners(identifier: xr.DataArray, table: ReferenceTable, column: int) -> np.ndarray:
    wanted, given = identifiers_as_text(identifier.values), table.identifiers(column)
    are_known = np.isin(as_keys(given), [*set(as_keys(wanted)) - {""}])
    if are_known.any():  # the other rows may repeat, as remarks and blanks do
        given = np.where(are_known, given, "")
    return Join(
        Rows.indexed("the spectra", identifier.name, wanted),
        Rows.indexed(table.file, table.names[column], given),
        error=DataError,
        advice="--id chooses other identifiers.",
        tells_strays=False,
    ).partners()


def _identifiers(
    spectra: xr.DataArray, table: ReferenceTable, key: str | None, y: list[str]
) -> tuple[str, int]:
    """The spectra's coordinate and the table's column to join by."""
    ours, _, theirs = (key or "").partition("=")
    known = [str(k) for k, c in spectra.coords.items() if c.ndim and spectra.dims[-1] not in c.dims]
    columns = [at for at, name in enumerate(table.names) if name not in y]
    if theirs or (ours and ours in table.names):
        columns = [table.position(theirs or ours)]
    if ours in known and len(columns) == 1:
        return ours, columns[0]
    # A first column with no name is called "sample" in a table of spectra.
    usual = ours or spelled_as(table.names[0] or "sample", known) or table.names[0]
    if not ours or ours in known or (ours in table.names and not theirs):
        names = [ours] if ours in known else known
        pairs, shared = _matching(spectra, names, table, columns, bool(key))
        if key and (usual, 0) in pairs and (usual, table.names[0]) == ("sample", ""):
            return usual, 0  # the only way to name a first column that has no name
        if pairs:
            return _agreed(spectra, table, pairs, shared, (usual, 0))
    if usual not in known:
        raise ArgumentError(
            f"The spectra have no identifier {usual!r}, and none that matches a column of "
            f"{table.file}; they have {listed(known)}. Name theirs and the table's with "
            "--id NAME=NAME."
        )
    return usual, 0


def _matching(
    spectra: xr.DataArray, names: list[str], table: ReferenceTable, columns: list[int], told: bool
) -> tuple[list[_Pair], dict[_Pair, int]]:
    """The coordinates and columns that name the same samples, those with most in common first.

    Also how many labels they share, and so for any others that could be keys, whatever their names.
    """
    merits, shared = {}, {}
    given = {column: [*filter(None, as_keys(table.identifiers(column)))] for column in columns}
    for name in names:
        ours = set(as_keys(spectra[name].values)) - {""}
        for column, labels in given.items():
            heading, common = table.names[column], [label for label in labels if label in ours]
            is_namesake = name.casefold() == (heading or "sample").casefold()
            is_usual = is_namesake and column == 0 and bool(common)
            # A class or a batch has several rows, and a few labels may be alike by chance.
            is_key = len(set(common)) > max(1, len(common) / 2, min(len(ours), len(labels)) / 2)
            # So may numbers: any two files count 1, 2, 3.
            are_words = any(number(label, table.grid.decimal) is None for label in common)
            is_named = told or is_namesake or (names_identifier(name) and names_identifier(heading))
            is_count = _counts(labels) and not (told or is_namesake)
            if is_usual or (is_key and (are_words or all(map(str.isdecimal, common)))):
                shared[name, column] = len(set(common))
                if is_usual or are_words or (is_named and not is_count):
                    merits[name, column] = len(set(common)), are_words, is_namesake
    return sorted(merits, key=merits.__getitem__, reverse=True), shared


def _counts(labels: Iterable[str]) -> bool:
    """Whether they may only number the rows."""
    return [label for label in labels if label.isdecimal()][:3] in (
        ["0", "1", "2"],
        ["1", "2", "3"],
    )


def _agreed(
    spectra: xr.DataArray,
    table: ReferenceTable,
    pairs: list[_Pair],
    shared: dict[_Pair, int],
    usual: _Pair,
) -> _Pair:
    """The first column if it matches its namesake, else the best pair, unless another disagrees."""
    best = usual if usual in pairs else pairs[0]
    # Numbers may be those of its own rows, in any order, as pandas writes them.
    if best == usual and not all(map(str.isdecimal, filter(None, table.identifiers(0)))):
        return best
    found = _partners(spectra[best[0]], table, best[1])

    def is_rival(pair: _Pair) -> bool:
        ours, theirs = (
            _counts(as_keys(spectra[pair[0]].values)),
            _counts(table.identifiers(pair[1])),
        )
        is_apart = pair[0] != best[0] and pair[1] != best[1]
        # Row numbers always match in full, so the identifiers beside them need not match as well.
        if is_apart and (not table.names[best[1]] or _counts(table.identifiers(best[1]))):
            return not (ours and theirs)
        return shared[pair] >= shared[best] and not theirs and not (ours and pair[0] != best[0])

    rivals = filter(is_rival, shared)
    for name, column in sorted([*pairs, *rivals], key=shared.__getitem__, reverse=True):
        ours = np.array(as_keys(spectra[name].values))
        theirs = np.array(as_keys(table.identifiers(column)))
        if ours.size == found.size and np.any(
            (found >= 0) & (theirs[found] != ours) & np.isin(ours, theirs[theirs != ""])
        ):
            keys = [f"{n}={table.names[c]}".rstrip("=") for n, c in (best, (name, column))]
            flags = [f'--id "{key}"' if " " in key else f"--id {key}" for key in keys]
            raise DataError(
                f"The spectra match {table.file} in two ways that disagree. "
                f"Choose with {flags[0]} or {flags[1]}."
            )
    return best
