"""Looking for a spectral axis that runs down a column."""

from dataclasses import dataclass

import numpy as np

from spectrax.axis.names import axis_word, names_axis
from spectrax.base.errors import FileError
from spectrax.io.bands import scoring
from spectrax.io.bands.headings import families
from spectrax.io.cells import WHOLE, Quoted, is_missing, is_plain_number, number, value
from spectrax.io.header_vocabulary import names_other_series
from spectrax.io.tables.across import Across
from spectrax.io.tables.grid import Grid, filled_width
from spectrax.io.tables.shape import HEADER_DEPTH, NoSpectraError, Shape, fits

_LEADING_COLUMNS = 4
_ROWS_JUDGED = 20_000
_ANONYMOUS = frozenset({"", "x", "x1", "v1", "0", "band", "bands", "variable", "name", "key"})


@dataclass
class Down:
    """A column of band centres, from row `start` on, with the columns' names."""

    column: int
    start: int
    header: int | None
    names: list[str]
    repeats: bool
    strength: float

    @property
    def name_is_unknown(self) -> bool:
        name = self.names[self.column]
        return name.lower() not in _ANONYMOUS and not names_axis(name)


def find_down(
    grid: Grid,
    shape: Shape,
    header: int | None,
    bare: bool,
    layout: str | None,
    across: Across | None,
) -> Down | None:
    header, start, names = _column_names(grid, shape, header, bare, across)
    named = [column for column, name in enumerate(names) if names_axis(name)]
    columns = sorted({*named[:_LEADING_COLUMNS], *range(min(_LEADING_COLUMNS, shape.filled - 1))})
    rival = scoring.NO_AXIS if across is None else across.strength
    # Reading down a column takes time, and is of no use where its name rules it out.
    columns = [
        c for c in columns if _with_name(scoring.CONVINCING, names[c], False, rival, bool(layout))
    ]
    rows = range(start, min(start + _ROWS_JUDGED, len(grid)))
    found = []
    among_spectra = False  # an axis with no name comes before them
    for column, cells in zip(columns, grid.columns(rows, columns), strict=True):
        strength, first, repeats = _judge_column(grid, cells, names[column])
        # Under a header of band centres, a rising column with no name is a sorted reference value.
        outranked = layout is None and across is not None and across.is_instrument_axis
        if column not in named and repeats and outranked:
            strength = scoring.NO_AXIS
        if column not in named and not repeats and strength > scoring.COUNTER:
            trusted = bool(layout) or (header is not None and names[column].lower() in _ANONYMOUS)
            trusted &= not outranked or _reaches_100(cells, grid.decimal)
            vouched = trusted or header is None or _reaches_100(cells, grid.decimal)
            strength *= vouched and not among_spectra
            strength *= _stands_alone(grid, rows, column, cells, trusted)
        if header is None and layout is None and not repeats and strength > scoring.COUNTER:
            strength *= not _smoother_across(grid, rows, column)
        if strength := _with_name(strength, names[column], repeats, rival, bool(layout)):
            found.append(Down(column, start + first, header, names, repeats, strength))
        among_spectra |= not repeats and (strength > scoring.COUNTER or _is_measured(cells))
    spectral = {p for bands in across.candidates for p in bands.positions} if across else set()
    named = [column for column in named if column and column not in spectral]
    if named and not found and layout is None and rival <= scoring.SERIAL:
        raise NoSpectraError(
            f"Column {named[0] + 1} ({names[named[0]]!r}) is named as the spectral axis, but "
            "does not hold band centres in order. Correct it, or give layout=."
        )
    return max(found, key=lambda down: down.strength, default=None)


def _column_names(
    grid: Grid, shape: Shape, header: int | None, bare: bool, across: Across | None
) -> tuple[int | None, int, list[str]]:
    """The header's row, the row from which to look for bands, and a name for every column."""
    start = shape.start
    if header is None and not bare:
        header, start = _names_row(grid, shape)
        if header is None and across and across.row == start and grid.cells(start)[0][:1].isalpha():
            header, start = start, start + 1
    names = [""] * shape.filled if header is None else grid.cells(header)
    if header is not None and len(names) < shape.filled:
        corner = grid.cells(start)[0]
        if isinstance(corner, Quoted) or isinstance(names[0], Quoted) or corner in ("0", "1"):
            names.insert(0, "")  # R gives the column of row names no name
        elif any(map(names_axis, names)):
            raise FileError(
                f"The header on line {grid.lines[header]} has {len(names)} names, but the rows "
                f"have {shape.filled} cells. Name every column, "
                "and check the separator and decimal mark."
            )
        else:
            header, names = None, []
    return header, start, names + [""] * (shape.filled - len(names))


def _with_name(strength: float, name: str, repeats: bool, rival: float, asked: bool) -> float:
    """A column's strength, given its name and the strength of the header as an axis."""
    if names_axis(name):
        # In the corner of a table, "Wavelength" may name the row as well as the column.
        corner = strength <= scoring.SERIAL <= rival
        return strength + (0.5 if corner else 1) if strength else float(asked)
    if names_other_series(name):
        return scoring.NO_AXIS
    if asked:
        return strength
    if name and rival > scoring.SERIAL:
        return scoring.NO_AXIS
    if name.lower() in _ANONYMOUS:
        return strength if strength > scoring.COUNTER or name.lower().startswith("band") else 0
    return strength - 0.5 if strength >= scoring.LIKELY and not repeats else scoring.NO_AXIS


def _reaches_100(cells: list[str], decimal: str) -> bool:
    """Evenly rising small numbers are doses and depths more often than micrometres."""
    return any((number(cell, decimal) or 0) >= 100 for cell in cells[:50])


def _is_measured(cells: list[str]) -> bool:
    return all(map(is_plain_number, cells[:5])) and not all(WHOLE.fullmatch(c) for c in cells[:5])


def _judge_column(grid: Grid, cells: list[str], name: str) -> tuple[float, int, bool]:
    """A column's strength as an axis, its first band's position, and whether its bands repeat."""
    groups = [group for group in families(cells, grid.decimal) if len(group) > 2]
    if not groups or not (groups[0].has_band_prefix or names_axis(name)):
        return scoring.NO_AXIS, 0, False
    bands = groups[0]
    _, first = np.unique(bands.values, return_index=True)
    first.sort()
    repeats = first.size <= 0.75 * len(bands)
    if not repeats:
        return scoring.strength(bands.values, bands.labels), bands.positions[0], False
    distinct = np.sort(bands.values[first]) if names_axis(name) else bands.values[first]
    return scoring.strength(distinct) * (first.size > 2), bands.positions[0], True


def _stands_alone(grid: Grid, rows: range, column: int, cells: list[str], trusted: bool) -> bool:
    """With no header to go by, a rising column may be one more spectrum, or one band of many."""
    beside = grid.columns(rows, [column + 1])[0]
    ours, theirs = (
        np.array([value(cell, grid.decimal) for cell in texts], dtype=float)
        for texts in (cells, beside)
    )
    return not scoring.resembles(ours, theirs) if trusted else scoring.stands_alone(ours, theirs)


def _smoother_across(grid: Grid, rows: range, column: int) -> bool:
    """Whether the rows look more like spectra than the columns: this one may number samples."""
    cells = grid.columns(rows[:30], range(column + 1, column + 31))
    block = np.array(
        [[value(cell, grid.decimal) for cell in below] for below in cells], dtype=float
    )
    block = block[np.isfinite(block).all(axis=1)]
    if min(block.shape) < 6:
        return False
    across, down = (np.median(np.abs(np.diff(block, 2, axis=axis))) for axis in (0, 1))
    return bool(across < down / 5)


def _names_row(grid: Grid, shape: Shape) -> tuple[int | None, int]:
    """The row that names the columns, if there is one, and the row from which to look for bands."""
    if (below := _names_below_titles(grid, shape)) is not None:
        return below, below + 1
    above = []
    for row in range(min(shape.start, len(grid) - 2), max(shape.start - HEADER_DEPTH, 0) - 1, -1):
        cells = grid.cells(row)
        numbered = cells[: shape.filled] == [str(n) for n in range(shape.filled)]
        has_text = any(value(cell, grid.decimal) is None for cell in cells[:_LEADING_COLUMNS])
        if row == shape.start and not (numbered or has_text or is_missing(cells[0])):
            continue
        if row == shape.start and not numbered and _like_next_row(grid, row):
            continue
        if fits(grid, row, shape) and not _is_setting(cells, grid.decimal):
            above.append(row)
        elif above:
            break
    named = [row for row in above if any(names_axis(c) for c in grid.cells(row))]
    worded = [row for row in named if any(axis_word(c) for c in grid.cells(row))]
    if not above or not (named or above[0] >= shape.start - 1):
        return None, shape.start
    header = (worded or named or above[-1:])[0]
    return header, max(header + 1, shape.start)


def _names_below_titles(grid: Grid, shape: Shape) -> int | None:
    """The header, where a title line above it has so many numbers that it passed for data."""
    data_rows = 0
    for row in range(shape.start, min(shape.start + HEADER_DEPTH, len(grid) - 1)):
        cells = grid.cells(row)
        has_numbers = any(number(cell, grid.decimal) is not None for cell in cells)
        is_data = has_numbers and not _is_setting(cells, grid.decimal) and fits(grid, row, shape)
        if not has_numbers and fits(grid, row, shape) and any(map(axis_word, cells)):
            return row
        data_rows = data_rows + 1 if is_data else 0
        if data_rows == 3:
            break
    return None


def _like_next_row(grid: Grid, row: int) -> bool:
    """Whether a row has its text and its numbers where the next has them."""
    ours, theirs = (
        [
            not cell or number(cell, grid.decimal) is None
            for cell in grid.cells(r)[:_LEADING_COLUMNS]
        ]
        for r in (row, row + 1)
    )
    return ours == theirs and not names_axis(grid.cells(row)[0])


def _is_setting(cells: list[str], decimal: str) -> bool:
    """Whether this is a title line such as "Integration time: 6" that is as wide as the table."""
    if cells[0].endswith((":", "=")) or ": " in cells[0] or cells[0].startswith(">>>"):
        return True
    if cells[0].upper() in ("XUNITS", "YUNITS"):
        return True
    pair = filled_width(cells) == 2 and number(cells[1], decimal) is not None
    return pair and cells[0].lower() not in _ANONYMOUS and not names_axis(cells[0])
