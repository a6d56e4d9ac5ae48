"""Deciding which way a table's spectra run."""

from spectrax.base.checks import listed
from spectrax.base.errors import ArgumentError, FileError
from spectrax.io.bands import scoring
from spectrax.io.tables.across import Across, find_across
from spectrax.io.tables.down import Down, find_down
from spectrax.io.tables.grid import Grid
from spectrax.io.tables.shape import NoSpectraError, Shape, find_shape


def find_layout(
    grid: Grid, layout: str | None, header_row: int | None
) -> tuple[Shape, Across | Down | None]:
    """None stands for spectra in rows whose bands have no labels."""
    header = _header_position(grid, header_row)
    shape = find_shape(grid, header)
    across = down = None
    if layout in (None, "rows") and header_row != 0:
        across = find_across(grid, shape, header, insist=layout == "rows")
    if layout == "rows":
        return shape, across
    if across is None or across.strength < scoring.CERTAIN:
        down = find_down(grid, shape, header, header_row == 0, layout, across)
    if across and down and abs(across.strength - down.strength) < 1:
        raise FileError(
            f"Both {grid.quote(across.row)} and column {down.column + 1} could be the "
            "spectral axis. "
            "Give layout='rows' if each row is a spectrum, or layout='columns' if each column is."
        )
    if found := [candidate for candidate in (across, down) if candidate]:
        best = max(found, key=lambda candidate: candidate.strength)
        if isinstance(best, Down) and layout is None and best.name_is_unknown:
            grid.notes.append(
                f"Took the column {best.names[best.column]!r} for the spectral axis. "
                "Give layout='columns' to confirm."
            )
        return shape, best
    if layout == "columns":
        return shape, None
    raise _no_spectra(grid, shape)


def _header_position(grid: Grid, header_row: int | None) -> int | None:
    if header_row and header_row not in grid.lines:
        raise ArgumentError(f"header_row={header_row} is an empty line, or past the last one.")
    return grid.lines.index(header_row) if header_row else None


def _no_spectra(grid: Grid, shape: Shape) -> FileError:
    row = max(shape.start - 1, 0)
    cells = [str(cell)[:30] for cell in grid.cells(row)]
    return NoSpectraError(
        f"It holds no spectra: no row or column looks like a spectral axis. Line {grid.lines[row]} "
        f"has {listed(cells[:8])}{' and more' if len(cells) > 8 else ''}. Reference values alone "
        "are read with pandas.read_csv. If these are spectra, give layout='rows' or "
        "layout='columns', and header_row= (0 for no header)."
    )
