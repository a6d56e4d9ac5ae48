"""``sx.from_pandas``: the table reader on a DataFrame."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spectrax.base.errors import ArgumentError, DataError, FileError, warn
from spectrax.io.bands.asked import Asked
from spectrax.io.file_labels import checked_units
from spectrax.io.tables.grid import Grid, in_quotes, split, spread_among
from spectrax.io.tables.reader import check_variable, read_grid


def from_pandas(
    frame: pd.DataFrame,
    bands: Any = None,
    axis: Any = None,
    units: str | None = None,
    layout: str | None = None,
    variable: str | None = None,
) -> xr.DataArray:
    """Find the spectra in a DataFrame, as `open_spectra` does in a table.

    This opens whatever pandas reads, such as Parquet, JSON and SQL. The index counts as a column,
    unless it only numbers the rows from 0, so it may hold the samples' names or the band centres.

    Parameters
    ----------
    frame : pandas.DataFrame
        The table. It is not changed.
    bands : slice or list, optional
        The columns that hold spectra, by heading or by position as in ``frame.iloc``.
    axis : array, str or int, optional
        The band centres, or the name or position of the row or column that holds them.
    units : str, optional
        The unit of the spectral axis where the headings state none: "nm", "um", "m" or "cm-1".
        A unit in ``frame.columns.name``, such as "Raman shift (cm-1)", counts as stated.
    layout : {"rows", "columns", "long"}, optional
        Whether the table has one spectrum a row, one a column, or one value a row.
    variable : str, optional
        The set of bands or the column to read, where the table holds several quantities.

    Returns
    -------
    xarray.DataArray
        ``(sample, wavelength)`` in float64, with the other columns as coordinates.
        ``attrs["read_as"]`` says what was understood.

    Raises
    ------
    DataError
        If the table holds no spectra or is ambiguous. The message names the option that settles it.

    See Also
    --------
    open_spectra : The same for a file, with more on the options.

    Examples
    --------
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"fat": [3.1, 4.2], "a": [0.41, 0.39], "b": [0.45, 0.44]})
    >>> spectra = sx.from_pandas(frame, bands=["a", "b"], axis=[1100, 1200], units="nm")
    >>> spectra.dims, spectra.fat.values.tolist()
    (('sample', 'wavelength'), [3.1, 4.2])
    """
    if not isinstance(frame, pd.DataFrame):
        raise ArgumentError(f"frame must be a pandas DataFrame, got {type(frame).__name__}.")
    checked_units(units)
    check_variable(variable, bands)
    try:
        spectra, notes = read_frame(frame, Asked.checked(layout, bands, axis), units, variable)
    except FileError as error:
        raise DataError(f"Cannot read the DataFrame. {error}") from None
    for note in notes:
        warn(f"In the DataFrame: {note}")
    return spectra


def read_frame(
    frame: pd.DataFrame, asked: Asked, units: str | None, variable: str | None = None
) -> tuple[xr.DataArray, list[str]]:
    """Its spectra, and what to warn about."""
    is_counted = frame.index.names == [None] and frame.index.equals(pd.RangeIndex(len(frame)))
    levels = [] if is_counted else range(frame.index.nlevels)
    columns = [frame.index.get_level_values(level) for level in levels]
    names = [*(column.name for column in columns), *frame.columns]
    columns += [column for _, column in frame.items()]
    records = _Records("\t".join(map(_heading, names)), columns, len(frame))
    # As lines, the rows then have the positions that `axis=` counts by.
    lines = list(range(len(records)))
    grid = _FrameGrid(records, lines, "\t", decimal_given=True, header=0, source=records)
    grid.header_name = _heading(tuple(frame.columns.names))
    return read_grid(grid, replace(asked, uncounted=len(levels)), None, variable, units), grid.notes


class _Records(Sequence[str]):
    """A frame's lines. Floats become text only where they are looked at, since that is slow."""

    def __init__(self, header: str, columns: list[Any], count: int) -> None:
        self.header, self.floats = header, np.empty((len(columns), count))
        self.texts: dict[int, list[str]] = {}
        for at, column in enumerate(columns):
            if isinstance(column.dtype, np.dtype) and column.dtype.kind == "f":
                self.floats[at] = column.to_numpy()
            else:
                self.texts[at] = _cells(column)

    def __len__(self) -> int:
        return self.floats.shape[1] + 1 if len(self.floats) else 1

    def __getitem__(self, at: Any) -> Any:
        line = range(len(self))[at]
        if isinstance(line, range):
            return [self[each] for each in line]
        if not line:
            return self.header
        floats = enumerate(self.floats[:, line - 1].tolist())
        return "\t".join(self.texts[c][line - 1] if c in self.texts else str(n) for c, n in floats)


@dataclass
class _FrameGrid(Grid):
    """Takes whole columns from its `source`, without going through the lines."""

    source: _Records = field(kw_only=True)

    def spread(self) -> list[int]:
        return spread_among(len(self), len(self.source.floats))

    def columns(self, rows: Sequence[int], columns: Sequence[int]) -> list[list[str]]:
        source, at = self.source, [self.lines[row] - 1 for row in rows]
        if -1 in at or max(columns, default=0) >= len(source.floats):
            return super().columns(rows, columns)
        return [
            [split(source.texts[column][row], "\t")[0] for row in at]
            if column in source.texts
            else list(map(str, source.floats[column, at].tolist()))
            for column in columns
        ]

    def unusual(self, rows: Sequence[int], width: int, opening: str | None = None) -> list[int]:
        if width != len(self.source.floats):
            return list(rows)
        corner = None if opening is None else split(opening, "\t")[0]
        ends = zip(rows, *self.columns(rows, [0, width - 1]), strict=True)
        return [row for row, first, last in ends if first == corner or not last.strip()]

    def numbers(self, rows: Sequence[int], columns: Sequence[int]) -> np.ndarray:
        source, at = self.source, [self.lines[row] - 1 for row in rows]
        if -1 in at or max(columns) >= len(source.floats) or source.texts.keys() & columns:
            return super().numbers(rows, columns)
        return source.floats[np.ix_(columns, at)].T


def _heading(name: Any) -> str:
    parts = name if isinstance(name, tuple) else (name,)
    text = "_".join(str(part) for part in parts if part is not None and part != "")
    return _cell(text) if set(text) & set('"\t\r\n') else text


def _cells(column: pd.Series | pd.Index) -> list[str]:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iufb":
        return list(map(str, column.tolist()))
    gap = "NaT" if column.dtype.kind == "M" else "NaN" if column.dtype.kind in "iuf" else ""
    values = zip(column.tolist(), pd.isna(column), strict=True)
    return [gap if is_missing else _cell(value) for value, is_missing in values]


def _cell(value: Any) -> str:
    """Text is quoted, so that "007" stays text."""
    if isinstance(value, datetime.datetime):
        return value.isoformat()
    return str(value) if isinstance(value, int | float | np.number) else in_quotes(str(value))
