"""Where a table's numbers start, below its title lines, and how wide it is."""

from collections import Counter
from dataclasses import dataclass

from spectrax.base.errors import FileError
from spectrax.io.cells import value
from spectrax.io.tables.grid import MAX_TITLE_LINES, Grid, check_limit, filled_width

HEADER_DEPTH = 30


class NoSpectraError(FileError):
    """The table was read, but holds no spectra."""


@dataclass
class Shape:
    """The usual row of numbers: its cells, those up to the last filled, and the first such row."""

    width: int
    filled: int
    start: int


def find_shape(grid: Grid, header: int | None) -> Shape:
    if not grid.records:
        raise NoSpectraError("It is empty.")
    votes: Counter[tuple[int, int, int]] = Counter()
    for cells in grid.sample():
        if len(cells) > 1 and (count := _count_numbers(cells, grid.decimal)):
            votes[len(cells), filled_width(cells), count] += count**2
    if not votes:
        raise NoSpectraError(
            f"It holds no spectra: no line has numbers in several cells. It begins with "
            f"{grid.quote(0)}. If it is a table of spectra, give separator= or decimal=."
        )
    width, filled, usual = votes.most_common(1)[0][0]
    for row in range(0 if header is None else header + 1, len(grid)):
        check_limit(row - (header or 0), MAX_TITLE_LINES, "lines above its numbers")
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
    return sum(bool(cell) and value(cell, decimal) is not None for cell in cells)
