"""The layout of a text table or sheet: where its numbers start, and which rows are its header.

`find_bands` then decides which way the spectra run.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spectrax.axis.names import axis_word, names_axis
from spectrax.base.checks import listed
from spectrax.base.errors import ArgumentError, FileError
from spectrax.io.bands import scoring
from spectrax.io.bands.asked import Asked, Headings
from spectrax.io.bands.finder import (
    ANONYMOUS,
    LEADING_COLUMNS,
    Across,
    Down,
    NoAxisError,
    NoSpectraError,
    Row,
    Table,
    find_bands,
)
from spectrax.io.bands.headings import BandLabels, families
from spectrax.io.cells import Quoted, is_missing, number, usual_numbers, value
from spectrax.io.file_labels import names_identifier
from spectrax.io.tables.grid import Grid, Limit, filled_width

_HEADER_DEPTH = 30
_ROWS_JUDGED = 20_000


@dataclass
class Shape:
    """The usual row of numbers: its cells, those up to the last filled, and the first such row.

    `header` is the row that names the columns, once that is known.
    """

    width: int
    filled: int
    start: int
    header: int | None = None


def find_layout(
    grid: Grid, asked: Asked, header_row: int | None
) -> tuple[Shape, Across | Down | None]:
    """None stands for spectra whose bands have no labels, which need a `layout`."""
    if header_row and header_row not in grid.lines:
        raise ArgumentError(f"header_row={header_row} is an empty line, or past the last one.")
    header = grid.lines.index(header_row) if header_row else grid.header
    shape = _find_shape(grid, header)
    layout, across = asked.layout, None
    if layout in (None, "rows") and header_row != 0:
        insist = layout == "rows" or asked.bands is not None
        across = _band_headings(grid, shape, header, insist)
    if asked.names_cells:
        return _asked_layout(grid, shape, asked, header, header_row == 0, across)
    found: Across | Down | None = across
    if layout != "rows" and not (across and across.strength >= scoring.CERTAIN):
        found = find_bands(_as_table(grid, shape, header, header_row == 0, across), asked)
    if found is None:
        if layout not in ("rows", "columns"):
            raise _no_spectra(grid, shape)
        return _under_plain_header(grid, shape, header, header_row == 0), None
    if isinstance(found, Down) and layout is None and found.name_is_unknown:
        grid.notes.append(
            f"Took the column {found.names[found.column]!r} for the spectral axis. "
            "Give layout='columns' to confirm."
        )
    return shape, found


def _under_plain_header(grid: Grid, shape: Shape, header: int | None, bare: bool) -> Shape:
    """For a table with no axis, whose first row may only number its columns."""
    if bare or header is not None:
        return replace(shape, header=header)
    cells = grid.cells(shape.start)[: shape.filled]
    counts = cells[1:] if not cells[0] else cells
    below = grid.cells(min(shape.start + 1, len(grid) - 1))
    is_like_data = all(len(cell) < 3 and cell.isdecimal() for cell in below)
    if not is_like_data and counts in ([str(n + i) for i in range(len(counts))] for n in (0, 1)):
        return replace(shape, start=shape.start + 1, header=shape.start)
    has_header = shape.start and grid.widths(shape.start - 1)[1] == shape.filled
    return replace(shape, header=shape.start - 1 if has_header else None)


def _asked_layout(
    grid: Grid, shape: Shape, asked: Asked, header: int | None, bare: bool, across: Across | None
) -> tuple[Shape, Across | Down | None]:
    """The header is the row that has the headings which the user names."""
    if header is None and not bare:
        header = across.row if across else _names_row(grid, shape)[0]
        header = _under_plain_header(grid, shape, None, False).header if header is None else header
        by_name = [asked.axis] if isinstance(asked.axis, str) and not asked.headings else []
        if wanted := asked.headings[:2] or by_name:
            near = range(min(shape.start + 2, len(grid) - 1), -1, -1)[:_HEADER_DEPTH]
            for row in [*([] if header is None else [header]), *near]:
                cells = grid.cells(row)
                # A row that begins with the name of the axis may be the axis.
                is_axis = by_name and _count_numbers(cells, grid.decimal) > len(cells) / 2
                if all(map(Headings(cells, grid.decimal).matching, wanted)) and not is_axis:
                    header = row
                    break
    if header is not None:
        shape = replace(shape, start=max(shape.start, header + 1), header=header)
        if shape.start == len(grid):
            raise NoSpectraError("It holds no spectra: there are no numbers below the header.")
    table = _as_table(grid, shape, header, header is None, across)
    found = find_bands(table, asked)
    if found is None and asked.layout == "long":
        raise _no_spectra(grid, shape)
    return replace(shape, header=table.header), found


def _no_spectra(grid: Grid, shape: Shape) -> FileError:
    row = max(shape.start - 1, 0)
    cells = [str(cell)[:30] for cell in grid.cells(row)]
    return NoAxisError(
        f"It holds no spectra: no row or column looks like a spectral axis. Line {grid.lines[row]} "
        f"has {listed(cells[:8])}{' and more' if len(cells) > 8 else ''}. Reference values alone "
        "are read with pandas.read_csv."
    )


def _find_shape(grid: Grid, header: int | None) -> Shape:
    if not grid.records:
        raise NoSpectraError("It is empty.")
    votes: Counter[tuple[int, int, int]] = Counter()
    for cells in grid.sample:
        if len(cells) > 1 and (count := _count_numbers(cells, grid.decimal)):
            votes[len(cells), filled_width(cells), count] += count**2
    if not votes:
        advice = " If it is a table of spectra, give separator= or decimal=." * (len(grid) > 1)
        raise NoSpectraError(
            f"It holds no spectra: no line has numbers in several cells. It begins with "
            f"{grid.quote(0)}.{advice}"
        )
    width, filled, usual = votes.most_common(1)[0][0]
    for row in range(0 if header is None else header + 1, len(grid)):
        Limit.TITLE_LINES.check(row - (header or 0))
        cells = grid.cells(row)
        count = _count_numbers(cells, grid.decimal)
        if len(cells) >= filled - 1 and count >= max(min(2, usual), usual / 2):
            return Shape(width, filled, row)
    raise NoSpectraError("It holds no spectra: there are no numbers below the header.")


def fits(grid: Grid, row: int, shape: Shape) -> bool:
    """Whether a row is as wide as the table. R leaves out the name of the first column."""
    width, filled = grid.widths(row)
    return filled >= 2 and (width == shape.width or 0 <= shape.filled - filled <= 1)


def _count_numbers(cells: list[str], decimal: str) -> int:
    """Numbers, and words that stand in for them."""
    first = len(cells) // 16 + 2  # labels come first, and spectra after them
    if len(cells) > 8 and usual_numbers(cells[first:], decimal) is not None:
        return _count_numbers(cells[:first], decimal) + len(cells) - first
    return sum(bool(cell) and value(cell, decimal) is not None for cell in cells)


def _band_headings(grid: Grid, shape: Shape, header: int | None, insist: bool) -> Across | None:
    """The first row that labels bands, unless it only numbers them and the next gives centres."""
    best = None
    first = max(0, shape.start - _HEADER_DEPTH)
    for row in range(first, min(shape.start + 3, len(grid))) if header is None else [header]:
        width, filled = grid.widths(row)
        if header is None and row != shape.start and max(filled, width / 2) < shape.filled / 2:
            continue
        cells = grid.cells(row)
        candidates = [bands.without_strays() for bands in families(cells, grid.decimal)]
        strengths = [bands.strength for bands in candidates]
        if candidates and (header is not None or (insist and _has_names(grid, row, candidates[0]))):
            told = len(candidates[0]) > 2 and np.isfinite(candidates[0].values).all()
            strengths[0] = max(strengths[0], scoring.COUNTER if told else scoring.NO_AXIS)
        candidates = [b for b, strength in zip(candidates, strengths, strict=True) if strength]
        if not candidates or (header is None and not _is_header(grid, row, candidates[0], shape)):
            continue
        is_wider = filled > shape.width + 1 and len(candidates[0]) < filled / 2
        if header is None and (is_wider or (len(candidates[0]) < 3 and cells[0].startswith("#"))):
            continue  # prose, as in "measured from 350nm to 2500nm"
        found = Across(row, candidates, max(strengths), grid.quote(row))
        if best is None or _replaces(grid, shape, found, best):
            best = found
    return best


def _replaces(grid: Grid, shape: Shape, later: Across, earlier: Across) -> bool:
    """Whether the earlier row only numbers the bands, or is a title with numbers in it."""
    if earlier.strength <= scoring.COUNTER and later.strength >= scoring.POSSIBLE:
        return True
    is_title = earlier.row < shape.start and not fits(grid, earlier.row, shape)
    return is_title and fits(grid, later.row, shape)


def _has_names(grid: Grid, row: int, bands: BandLabels) -> bool:
    """Whether the cells beside a row's numbers are column names, and not one more sample's."""
    cells = grid.cells(row)
    below = grid.cells(min(row + 1, len(grid) - 1), len(cells))
    for column in set(range(filled_width(cells))).difference(bands.positions):
        name = cells[column]
        if not name:
            if column == 0 and below[0]:
                return True
        elif value(name, grid.decimal) is None and (
            (number(below[column], grid.decimal) is not None and not name[-1].isdigit())
            or names_axis(name)
            or (names_identifier(name) and not any(map(str.isdigit, name)))
        ):
            return True
    return False


def _is_header(grid: Grid, row: int, bands: BandLabels, shape: Shape) -> bool:
    """Whether a row of bare numbers is an axis. A smooth spectrum can pass for one."""
    if bands.prefix or bands.suffix:
        return row <= shape.start
    if row == len(grid) - 1:
        return row == shape.start and bands.values.min() >= 100
    # Below a full row of names, this is nearly always the first sample.
    second = row > 0 and all(
        grid.cells(row - 1, shape.width + bands.positions[-1])[p] for p in bands.positions[-2:]
    )
    if second and not (scoring.is_regular(bands.values) or bands.values.min() >= 100):
        return False
    if row <= shape.start and _has_names(grid, row, bands):
        return True
    if (second or row > shape.start) and bands.strength < scoring.LIKELY:
        return False
    below = grid.cells(row + 1, bands.positions[-1] + 1)
    neighbour = np.array([value(below[p], grid.decimal) for p in bands.positions], dtype=float)
    return bands.strength == scoring.COUNTER or scoring.stands_alone(bands.values, neighbour)


def _as_table(
    grid: Grid, shape: Shape, header: int | None, bare: bool, across: Across | None
) -> Table:
    """The grid below its header, with a name for every column. A `bare` one has no header."""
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
    names += [""] * (shape.filled - len(names))
    rows = range(start, len(grid))

    def read(columns: Sequence[int], count: int | None) -> list[list[str]]:
        return grid.columns(rows[: count or _ROWS_JUDGED], columns)

    def row(key: int | str) -> Row | None:
        """A position counts the lines of the file, and a name is among a row's first cells."""
        if isinstance(key, int):
            line = key + 1 if key >= 0 else grid.lines[-1] + key + 1
            found = [grid.lines.index(line)] if line in grid.lines else []
        else:
            leading = grid.columns(range(len(grid)), range(LEADING_COLUMNS))
            found = [at for cells in leading for at in Headings(cells).matching(key)]
        if not found:
            return None
        return Row(found[0], names if found[0] == header else grid.cells(found[0]))

    return Table(names, read, shape.filled, header, start, across, grid.decimal, row=row)


def _names_row(grid: Grid, shape: Shape) -> tuple[int | None, int]:
    """The row that names the columns, if there is one, and the row from which to look for bands."""
    if (below := _names_below_titles(grid, shape)) is not None:
        return below, below + 1
    above = []
    for row in range(min(shape.start, len(grid) - 2), max(shape.start - _HEADER_DEPTH, 0) - 1, -1):
        cells = grid.cells(row)
        numbered = cells[: shape.filled] == [str(n) for n in range(shape.filled)]
        has_text = any(value(cell, grid.decimal) is None for cell in cells[:LEADING_COLUMNS])
        if row == shape.start and not (numbered or has_text or is_missing(cells[0])):
            continue
        if row == shape.start and not numbered and _like_next_row(grid, row):
            continue
        if fits(grid, row, shape) and not is_setting(cells, grid.decimal):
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
    for row in range(shape.start, min(shape.start + _HEADER_DEPTH, len(grid) - 1)):
        cells = grid.cells(row)
        has_numbers = any(number(cell, grid.decimal) is not None for cell in cells)
        is_data = has_numbers and not is_setting(cells, grid.decimal) and fits(grid, row, shape)
        if not has_numbers and fits(grid, row, shape) and any(map(axis_word, cells)):
            return row
        data_rows = data_rows + 1 if is_data else 0
        if data_rows == 3:
            break
    return None


def _like_next_row(grid: Grid, row: int) -> bool:
    """Whether a row has its text and its numbers where the next has them."""
    ours, theirs = (
        [not cell or number(cell, grid.decimal) is None for cell in grid.cells(r)[:LEADING_COLUMNS]]
        for r in (row, row + 1)
    )
    return ours == theirs and not names_axis(grid.cells(row)[0])


def is_setting(cells: list[str], decimal: str) -> bool:
    """Whether this is a title line such as "Integration time: 6" that is as wide as the table."""
    if cells[0].endswith((":", "=")) or ": " in cells[0] or cells[0].startswith(">>>"):
        return True
    if cells[0].upper() in ("XUNITS", "YUNITS"):
        return True
    pair = filled_width(cells) == 2 and number(cells[1], decimal) is not None
    return pair and cells[0].lower() not in ANONYMOUS and not names_axis(cells[0])
