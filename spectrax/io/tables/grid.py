"""A table as lines of cells, before anything is known of its layout."""

import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cache, cached_property

import numpy as np
import pandas as pd

from spectrax.base.checks import shown
from spectrax.base.errors import FileError
from spectrax.io.cells import PERCENT_ADVICE, TWO_WAYS, Quoted, is_percentage, value
from spectrax.io.tables.lines import Records

_CELLS_PER_BATCH = 4_000_000
_SAMPLE_CELLS = 8_000
_FEW_ROWS = 30
_ALL_QUOTED = re.compile(r'(?:"[^"\n]*+"\n)++')
# Before 3.1, pandas may be off in the last digit unless it is asked not to be.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT = {"float_precision": "round_trip"} if _OLD_PANDAS else {}


class Limit(Enum):
    """The largest table that is read. Tables are held in memory; larger data belongs in NetCDF."""

    BYTES = 2**30, "bytes"
    UNPACKED_BYTES = 2**30, "bytes once unpacked"
    CELLS = 100_000_000, "cells"
    SHEET_CELLS = 20_000_000, "cells in a sheet"
    XLS_CELLS = 10_000_000, "cells"
    LINES = 5_000_000, "lines"
    COLUMNS = 200_000, "columns"
    TITLE_LINES = 1_000, "lines above its numbers"

    def __init__(self, most: int, what: str) -> None:
        self.most, self.what = most, what

    def check(self, count: int) -> None:
        if count > self.most:
            raise FileError(
                f"It has more than {self.most:,} {self.what}, the limit for a table. "
                "Split it, or keep data of this size as NetCDF or Zarr."
            )


@dataclass
class Grid:
    """The records of a table that are not empty.

    They stay whole until they are needed, since a string per cell would take ten times the memory.
    `lines` holds each record's line in the file, and `notes` what to warn about once it is read.
    `left_out` has the lines that were not used. `header` is the row of names where the source
    itself has one, as a DataFrame does, and `header_name` what it calls that row. `empty` has the
    lines whose cells are all empty. In a table that `is_spaced`, an empty cell leaves no trace.
    """

    records: Sequence[str]
    lines: list[int]
    separator: str
    decimal: str = "."
    decimal_given: bool = False
    notes: list[str] = field(default_factory=list)
    left_out: list[int] = field(default_factory=list)
    header: int | None = None
    header_name: str = ""
    empty: Sequence[int] = ()
    is_spaced: bool = False

    def afresh(self, without: int | None = None) -> "Grid":
        """A copy for one attempt at reading, perhaps `without` a row."""
        records, lines = self.records, self.lines
        if without is not None:
            records = [*records[:without], *records[without + 1 :]]
            lines = lines[:without] + lines[without + 1 :]
        return replace(self, records=records, lines=lines, notes=list(self.notes), left_out=[])

    def __len__(self) -> int:
        return len(self.records)

    def raw(self, row: int, count: int = -1) -> list[str]:
        """The cells with their padding. Given `count`, only the first so many are split off."""
        return split(self.records[row], self.separator, count)

    def cells(self, row: int, width: int = 0) -> list[str]:
        """The cells, filled up with empty ones to `width`."""
        record = self.records[row]
        cells = list(map(trimmed if '"' in record else str.strip, split(record, self.separator)))
        return cells + [""] * (width - len(cells))

    def columns(self, rows: Sequence[int], columns: Sequence[int]) -> list[list[str]]:
        if isinstance(self.records, Records) and len(rows) > _FEW_ROWS:
            at = _as_array(rows)
            texts = [self.records.column(at, column) for column in columns]
            if None not in texts:
                return [self._cells_in(text) for text in texts if text]
        found: list[list[str]] = [[] for _ in columns]
        count = max(columns, default=0) + 1
        for row in rows if columns else ():
            cells = self.raw(row, count)
            for cells_below, column in zip(found, columns, strict=True):
                cells_below.append(trimmed(cells[column]) if column < len(cells) else "")
        return found

    def _cells_in(self, column: str) -> list[str]:
        if column.count('"') == 2 * column.count("\n") and _ALL_QUOTED.fullmatch(column):
            return list(map(Quoted, column[1:-2].split('"\n"')))
        cells = column[:-1].split("\n")
        if '"' in column:
            return [trimmed(split(cell, self.separator)[0]) for cell in cells]
        is_padded = not column.isascii() or any(space in column for space in " \t\v\f")
        return list(map(str.strip, cells)) if is_padded else cells

    def unusual(self, rows: Sequence[int], width: int, opening: str | None = None) -> list[int]:
        """Those rows that may not fill just `width` cells, or that have this `opening`."""
        if not isinstance(self.records, Records) or width < 2:
            return list(rows)
        records, at = self.records, _as_array(rows)
        is_odd = (records.counts != width - 1) | records.may_be_empty(self.separator)
        if opening is not None:
            is_odd[records.begin_with(opening, at)] = True
        return at[is_odd[at]].tolist()

    def widths(self, row: int) -> tuple[int, int]:
        """The number of cells, and the number up to the last that is not empty."""
        record = self.records[row]
        if '"' in record:
            cells = self.raw(row)
            return len(cells), filled_width(cells)
        filled = record.rstrip(self.separator + " \t\xa0")
        return record.count(self.separator) + 1, filled.count(self.separator) + 1

    @cached_property
    def sample(self) -> list[list[str]]:
        """Some rows from all over the table."""
        return [self.cells(row) for row in self.spread()]

    def spread(self) -> list[int]:
        return spread(self.records, self.separator)

    def quote(self, row: int) -> str:
        """For messages: "line 7 ('Total…')"."""
        return f"line {self.lines[row]} ({shown(self.records[row].strip(self.separator + ' '))})"

    def leave_out(self, rows: Sequence[int], reason: str = "holding no spectral values") -> None:
        if rows:
            self.left_out += [self.lines[row] for row in rows]
            more = f" and {len(rows) - 1} more" if len(rows) > 1 else ""
            self.notes.append(f"Left out {self.quote(rows[0])}{more}, {reason}.")

    def numbers(self, rows: Sequence[int], columns: Sequence[int]) -> np.ndarray:
        """These cells as a float64 matrix. Text that is no missing value is an error."""
        matrix = np.empty((len(rows), len(columns)))
        step = max(1, _CELLS_PER_BATCH // (max(columns) + 1))
        for start in range(0, len(rows), step):
            batch = rows[start : start + step]
            parsed = self._parse_plain(batch, columns)
            matrix[start : start + step] = (
                list(self._parse_each(batch, columns)) if parsed is None else parsed
            )
        return matrix

    def _parse_plain(self, rows: Sequence[int], columns: Sequence[int]) -> np.ndarray | None:
        """The usual case, at the speed of pandas. None where a cell needs a closer look."""
        ends = [self.cells(rows[at], max(columns) + 1) for at in (0, -1)]
        # pandas would take a column of true and false for 1 and 0.
        if any(cells[c].lower() in ("true", "false") for cells in ends for c in columns):
            return None
        try:
            frame = pd.read_csv(
                self._file_of(rows),
                nrows=len(rows),
                sep=self.separator,
                decimal=self.decimal,
                header=None,
                usecols=sorted(columns),
                dtype=np.float64,
                **_EXACT,
                index_col=False,
            )
            if list(frame.columns) != list(columns):
                frame = frame[list(columns)]
            return frame.to_numpy() if len(frame) == len(rows) else None
        except (ValueError, LookupError):
            return None

    def _file_of(self, rows: Sequence[int]) -> io.BytesIO:
        """At the first of these rows, which are in order. More may follow them."""
        records = self.records
        is_run = self.lines[rows[-1]] - self.lines[rows[0]] == len(rows) - 1
        if (
            isinstance(records, Records)
            and is_run
            and records.counts[rows[0] : rows[-1] + 1].min() >= 0
        ):
            file = io.BytesIO(records.data)
            file.seek(records.starts[rows[0]])
            return file
        return io.BytesIO("\n".join(records[row] for row in rows).encode())

    def _parse_each(self, rows: Sequence[int], columns: Sequence[int]) -> Iterator[list[float]]:
        other_mark = "." if self.decimal == "," else ","
        for row in rows:
            cells = self.cells(row, max(columns) + 1)
            values = []
            for column in columns:
                cell = cells[column]
                parsed = value(cell, self.decimal)
                if parsed is None:
                    raise self._not_a_number(row, column, cell, other_mark)
                if other_mark in cell:
                    self.note_thousands(cell)
                values.append(parsed)
            yield values

    def note_thousands(self, cell: str) -> None:
        """Say once that 1.234 was taken for a whole number."""
        if not self.decimal_given and TWO_WAYS.fullmatch(cell) and cell[-4] != self.decimal:
            self.decimal_given = True
            self.notes.append(
                f"Read {cell} as {cell.replace(cell[-4], '')}, since other numbers have the "
                f"decimal mark {self.decimal!r}. Confirm it with decimal={self.decimal!r}."
            )

    def _not_a_number(self, row: int, column: int, cell: str, other_mark: str) -> FileError:
        advice = "Correct the cell, or empty it if the value is missing."
        if is_percentage(cell):
            advice = PERCENT_ADVICE
        elif value(cell, other_mark) is not None:
            advice = (
                f"The decimal mark was taken to be {self.decimal!r}: give decimal={other_mark!r}, "
                "or use one mark throughout."
            )
        return FileError(
            f"Line {self.lines[row]}, column {column + 1} holds {shown(str(cell))} where a "
            f"spectrum needs a number. {advice}"
        )


def rows_except(rows: range, dropped: Sequence[int]) -> list[int]:
    return np.delete(_as_array(rows), [row - rows.start for row in dropped]).tolist()


def _as_array(rows: Sequence[int]) -> np.ndarray:
    return (
        np.arange(rows.start, rows.stop, rows.step)
        if isinstance(rows, range)
        else np.array(rows, int)
    )


def split(record: str, separator: str, count: int = -1) -> list[str]:
    """A record's cells. Unlike the csv module, this tells which were quoted."""
    last_quote = record.rfind('"')
    cells: list[str] = []
    position = 0
    while position <= last_quote and len(cells) != count:
        if match := _quoted_cell(separator).match(record, position):
            cells.append(Quoted(match[1].replace('""', '"')))
            end = match.end()
        else:
            end = record.find(separator, position)
            end = len(record) if end < 0 else end
            cells.append(record[position:end])
        if end == len(record):
            return cells
        position = end + 1
    return cells + record[position:].split(separator, max(count - len(cells), -1))


@cache
def _quoted_cell(separator: str) -> re.Pattern[str]:
    return re.compile(rf' *+"((?:[^"]++|"")*+)" *+(?={re.escape(separator)}|\Z)')


def in_quotes(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def trimmed(cell: str) -> str:
    return cell if isinstance(cell, Quoted) else cell.strip()


def filled_width(cells: Sequence[str]) -> int:
    width = len(cells)
    while width and not cells[width - 1].strip():
        width -= 1
    return width


def carried_on(cells: list[str], width: int) -> list[str]:
    """Each empty cell as the last one before it that is filled."""
    filled = [""]
    for cell in (cells + [""] * width)[:width]:
        filled.append(cell or filled[-1])
    return filled[1:]


def spread(records: Sequence[str], separator: str) -> list[int]:
    """The positions of evenly spaced records: fewer where they are long, and always the longest."""
    if not records:
        return []
    sizes = records.stops - records.starts if isinstance(records, Records) else [*map(len, records)]
    longest = int(np.argmax(sizes))
    return sorted({longest, *spread_among(len(records), records[longest].count(separator) + 1)})


def spread_among(rows: int, width: int) -> list[int]:
    count = min(400, max(12, _SAMPLE_CELLS // max(width, 1)))
    return sorted(set(np.linspace(0, rows - 1, count).round().astype(int).tolist()))
