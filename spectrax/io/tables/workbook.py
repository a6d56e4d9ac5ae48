"""A sheet of an Excel workbook as a grid."""

import datetime
import warnings
import zipfile
from pathlib import Path
from typing import Any

from spectrax.base.checks import listed, shown, suggestion
from spectrax.base.errors import ArgumentError, FileError, SpectraxError
from spectrax.io.tables import size_limits
from spectrax.io.tables.cells import find_decimal, is_plain_number
from spectrax.io.tables.grid import Grid, in_quotes
from spectrax.io.tables.size_limits import check_limit

_ZIP = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
Rows = dict[int, list[Any]]


def is_workbook(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in (_ZIP, _OLD_OFFICE)


def workbook_grids(path: Path, sheet: str | int | None, decimal: str | None) -> dict[str, Grid]:
    """The chosen sheet, or every sheet that is not empty, by name."""
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        check_limit(unpacked, size_limits.MAX_BYTES, "bytes once unpacked")
        # Given a path, openpyxl would judge it by its extension.
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about styles that it does not keep
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            names = [found.title for found in book.worksheets]
            chosen = names if sheet is None else [_sheet_name(sheet, names)]
            sheets = {name: _rows(book[name]) for name in chosen}
    except SpectraxError:
        raise
    except Exception as error:  # openpyxl passes on whatever a damaged part provokes
        raise FileError(
            f"It cannot be read as an .xlsx workbook ({error}). If it is an .xls, .ods, .zip or "
            "password-protected file, save the table as .xlsx or CSV."
        ) from error
    return {name: _grid(rows, decimal) for name, rows in sheets.items() if rows}


def _sheet_name(sheet: str | int, names: list[str]) -> str:
    if isinstance(sheet, str) and sheet in names:
        return sheet
    if str(sheet).isdecimal() and int(sheet) < len(names):
        return names[int(sheet)]
    raise ArgumentError(
        f"There is no sheet {shown(sheet)}; the sheets are {listed(names)}."
        + suggestion(sheet, names)
    )


def _rows(sheet: Any) -> Rows:
    """The rows that are not empty, by line."""
    sheet.reset_dimensions()  # the size that a sheet states is often wrong
    rows, cells = {}, 0
    for line, row in enumerate(sheet.iter_rows(), start=1):
        cells += max(len(row), 1)
        check_limit(cells, size_limits.MAX_WORKBOOK_CELLS, "cells in a sheet")
        values = [_shown_value(cell) for cell in row]
        while values and (values[-1] is None or not str(values[-1]).strip()):
            values.pop()
        if values:
            rows[line] = values
    return rows


def _shown_value(cell: Any) -> Any:
    """The value, but "007" for a 7 that the sheet shows so."""
    if type(cell.value) is int and set(cell.number_format) == {"0"} != {cell.number_format}:
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value


def _grid(rows: Rows, decimal: str | None) -> Grid:
    width = max(map(len, rows.values()))
    check_limit(width * len(rows), size_limits.MAX_WORKBOOK_CELLS, "cells in a sheet")
    # Only numbers that were stored as text have a decimal mark.
    as_text = (v for row in rows.values() for v in row if isinstance(v, str) and is_plain_number(v))
    mark = decimal or find_decimal(as_text, ",")
    if width == 1 and max(str(row[0]).count(s) for row in rows.values() for s in ";,\t") > 2:
        raise FileError(
            "The sheet holds whole lines of text in its first column. Split them with Excel's "
            "Text to Columns, or open the text file that they came from."
        )
    records = [
        "\t".join(_text(value, mark) for value in row) + "\t" * (width - len(row))
        for row in rows.values()
    ]
    return Grid(records, list(rows), "\t", mark, decimal is not None)


def _text(value: Any, decimal: str) -> str:
    if isinstance(value, float):
        return repr(value).replace(".", decimal)
    if isinstance(value, datetime.datetime):
        return value.isoformat()
    text = "" if value is None else str(value)
    return in_quotes(text) if isinstance(value, str) and set(text) & set('"\t\r\n') else text
