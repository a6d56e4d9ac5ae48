"""A sheet of an Excel workbook as a grid."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from spectrax.base.checks import listed, require, shown, suggestion
from spectrax.base.errors import ArgumentError, FileError, SpectraxError
from spectrax.io.cells import find_decimal, is_plain_number
from spectrax.io.tables.grid import Grid, Limit, in_quotes

_ZIP = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
Rows = dict[int, list[Any]]


def is_workbook(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in (_ZIP, _OLD_OFFICE)


def workbook_grids(path: Path, sheet: str | int | None, decimal: str | None) -> dict[str, Grid]:
    """The chosen sheet, or every sheet that is not empty, by name."""
    with path.open("rb") as file:
        read = _xls_sheets if file.read(4) == _OLD_OFFICE else _xlsx_sheets
    return {name: _grid(rows, decimal) for name, rows in read(path, sheet).items() if rows}


def _xlsx_sheets(path: Path, sheet: str | int | None) -> dict[str, Rows]:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        Limit.UNPACKED_BYTES.check(unpacked)
        # Given a path, openpyxl would judge it by its extension.
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about styles that it does not keep
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            names = [found.title for found in book.worksheets]
            return {name: _rows(_xlsx_values(book[name])) for name in _chosen_sheets(sheet, names)}
    except SpectraxError:
        raise
    except Exception as error:  # openpyxl passes on whatever a damaged part provokes
        raise FileError(
            f"It cannot be read as an .xlsx workbook ({error}). If it is an .ods, .zip or "
            "password-protected file, save the table as .xlsx or CSV."
        ) from error


def _xls_sheets(path: Path, sheet: str | int | None) -> dict[str, Rows]:
    xlrd = require("xlrd", "xls", "Reading .xls workbooks")
    Limit.BYTES.check(path.stat().st_size)
    data = path.read_bytes()
    try:
        _check_short_sectors(xlrd.compdoc.CompDoc(data, logfile=io.StringIO()).SSAT)
        book = xlrd.open_workbook(
            file_contents=data,
            logfile=io.StringIO(),  # else it prints its remarks
            formatting_info=True,
            on_demand=True,
            ragged_rows=True,
        )
        sheets, cells = {}, 0
        for name in _chosen_sheets(sheet, book.sheet_names()):
            found = book.sheet_by_name(name)
            cells += found.nrows * found.ncols
            Limit.XLS_CELLS.check(cells)
            sheets[name] = _rows([_xls_value(c, book, xlrd) for c in r] for r in found.get_rows())
            book.unload_sheet(name)
    except SpectraxError:
        raise
    except Exception as error:  # xlrd passes on whatever a damaged record provokes
        raise FileError(
            f"It cannot be read as an .xls workbook ({str(error) or 'bad structure'}). It is "
            "damaged, cut short, protected by a password, or another program's file. "
            "Save the table as .xlsx or CSV."
        ) from error
    return sheets


def _check_short_sectors(following: Sequence[int]) -> None:
    """xlrd would follow a chain of them round in a circle until the memory is full."""
    reached_from: dict[int, int] = {}
    for start in range(len(following)):
        sector = start
        while 0 <= sector < len(following) and sector not in reached_from:
            reached_from[sector] = start
            sector = following[sector]
        if reached_from.get(sector) == start:
            raise ValueError("its sectors form a circle")


def _xls_value(cell: Any, book: Any, xlrd: Any) -> Any:
    if cell.ctype == xlrd.XL_CELL_NUMBER and cell.value % 1 == 0 and abs(cell.value) < 2**53:
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return _as_shown(int(cell.value), style and style.format_str)
    if cell.ctype == xlrd.XL_CELL_DATE:
        return xlrd.xldate_as_datetime(cell.value, book.datemode)
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code[cell.value]
    return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value


def _chosen_sheets(sheet: str | int | None, names: list[str]) -> list[str]:
    if sheet is None:
        return names
    if isinstance(sheet, str) and sheet in names:
        return [sheet]
    if str(sheet).isdecimal() and int(sheet) < len(names):
        return [names[int(sheet)]]
    raise ArgumentError(
        f"There is no sheet {shown(sheet)}; the sheets are {listed(names)}."
        + suggestion(sheet, names)
    )


def _xlsx_values(sheet: Any) -> Iterator[list[Any]]:
    sheet.reset_dimensions()  # the size that a sheet states is often wrong
    for row in sheet.iter_rows():
        yield [
            _as_shown(c.value, c.number_format) if type(c.value) is int else c.value for c in row
        ]


def _rows(sheet: Iterable[list[Any]]) -> Rows:
    """The rows that are not empty, by line."""
    rows, cells = {}, 0
    for line, values in enumerate(sheet, start=1):
        cells += max(len(values), 1)
        Limit.SHEET_CELLS.check(cells)
        while values and (values[-1] is None or not str(values[-1]).strip()):
            values.pop()
        if values:
            rows[line] = values
    return rows


def _as_shown(value: int, number_format: str | None) -> int | str:
    """The value, but "007" for a 7 that the sheet shows so."""
    if number_format and set(number_format) == {"0"} != {number_format}:
        return str(value).zfill(len(number_format))
    return value


def _grid(rows: Rows, decimal: str | None) -> Grid:
    width = max(map(len, rows.values()))
    Limit.SHEET_CELLS.check(width * len(rows))
    # Only numbers that were stored as text have a decimal mark.
    as_text = (v for row in rows.values() for v in row if isinstance(v, str) and is_plain_number(v))
    mark = decimal or find_decimal(as_text, ",")
    if width == 1 and max(str(row[0]).count(s) for row in rows.values() for s in ";,\t") > 2:
        raise FileError(
            "The sheet holds whole lines of text in its first column. Split them with Excel's "
            "Text to Columns, or open the text file that they came from."
        )
    records = [
        "\t".join(_cell_text(value, mark) for value in row) + "\t" * (width - len(row))
        for row in rows.values()
    ]
    empty = [line for line in range(1, max(rows)) if line not in rows]
    return Grid(records, list(rows), "\t", mark, decimal is not None, empty=empty)


def _cell_text(value: Any, decimal: str) -> str:
    if isinstance(value, float):
        return repr(value).replace(".", decimal)
    if isinstance(value, datetime.datetime):
        return value.isoformat()
    text = "" if value is None else str(value)
    return in_quotes(text) if isinstance(value, str) and set(text) & set('"\t\r\n') else text
