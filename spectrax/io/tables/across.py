"""Looking for a spectral axis that runs across a header."""

from dataclasses import dataclass

import numpy as np

from spectrax.axis.names import names_axis
from spectrax.io.bands import scoring
from spectrax.io.bands.headings import BandLabels, families
from spectrax.io.cells import number, value
from spectrax.io.header_vocabulary import names_identifier
from spectrax.io.tables.grid import Grid, filled_width
from spectrax.io.tables.shape import HEADER_DEPTH, Shape, fits


@dataclass
class Across:
    """A header that labels the bands, above one spectrum a row."""

    row: int
    candidates: list[BandLabels]
    strength: float

    @property
    def is_instrument_axis(self) -> bool:
        """Whether these are centres such as 900.73, with which nobody numbers samples."""
        centres = self.candidates[0].values
        fractional = (centres != centres.round()).any()
        many = centres.size >= 8 and centres.min() >= 100 and self.strength >= scoring.POSSIBLE
        return bool(many and (fractional or self.strength >= scoring.CONVINCING))


def find_across(grid: Grid, shape: Shape, header: int | None, insist: bool) -> Across | None:
    """The first row that labels bands, unless it only numbers them and the next gives centres."""
    best = None
    first = max(0, shape.start - HEADER_DEPTH)
    for row in range(first, min(shape.start + 3, len(grid))) if header is None else [header]:
        width, filled = grid.widths(row)
        if header is None and row != shape.start and max(filled, width / 2) < shape.filled / 2:
            continue
        cells = grid.cells(row)
        candidates = [_without_strays(bands) for bands in families(cells, grid.decimal)]
        strengths = [bands.strength for bands in candidates]
        if candidates and (header is not None or (insist and _has_names(grid, row, candidates[0]))):
            told = len(candidates[0]) > 2 and np.isfinite(candidates[0].values).all()
            strengths[0] = max(strengths[0], scoring.COUNTER if told else scoring.NO_AXIS)
        candidates = [b for b, strength in zip(candidates, strengths, strict=True) if strength]
        if not candidates or (header is None and not _is_header(grid, row, candidates[0], shape)):
            continue
        found = Across(row, candidates, max(strengths))
        if best is None or _replaces(grid, shape, found, best):
            best = found
    return best


def _replaces(grid: Grid, shape: Shape, later: Across, earlier: Across) -> bool:
    """Whether the earlier row only numbers the bands, or is a title with numbers in it."""
    if earlier.strength <= scoring.COUNTER and later.strength >= scoring.POSSIBLE:
        return True
    is_title = earlier.row < shape.start and not fits(grid, earlier.row, shape)
    return is_title and fits(grid, later.row, shape)


def _without_strays(bands: BandLabels) -> BandLabels:
    if bands.unit or not np.isfinite(bands.values).all():
        return bands
    return bands.without(scoring.strays(np.array(bands.positions), bands.values))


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
