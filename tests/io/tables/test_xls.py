"""Workbooks in Excel's old format."""

import datetime
import io
import struct
import sys

import numpy as np
import pytest

import spectrax as sx
from tests.io.tables.support import W, X, assert_spectra, opened

pytest.importorskip("xlrd")
xlwt = pytest.importorskip("xlwt")


def as_bytes(book):
    book.save(file := io.BytesIO())
    return file.getvalue()


def workbook():
    book = xlwt.Workbook()
    book.add_sheet("empty")
    sheet = book.add_sheet("scans")
    for column, name in enumerate(["ID", "day", "dry", *W]):
        sheet.write(0, column, name)
    for row, values in enumerate(X, start=1):
        sheet.write(row, 0, row, xlwt.easyxf(num_format_str="000"))
        sheet.write(row, 1, datetime.date(2024, 5, row), xlwt.easyxf(num_format_str="YYYY-MM-DD"))
        for column, value in enumerate([row > 2, *values], start=2):
            if (row, column) == (2, 4):
                sheet.row(row).set_cell_error(column, "#DIV/0!")
            else:
                sheet.write(row, column, value)
    return as_bytes(book)


@pytest.mark.parametrize("sheet", [None, "scans", 1])
def test_cells_keep_their_meaning(tmp_path, sheet):
    found = opened(tmp_path, workbook(), "a.xls", sheet=sheet)
    expected = X.copy()
    expected[1, 1] = np.nan
    assert_spectra(found, expected)
    assert found.ID.values.tolist() == ["001", "002", "003", "004"]
    assert found.dry.values.tolist() == [False, False, True, True]
    assert found.day[2] == np.datetime64("2024-05-03")


@pytest.mark.parametrize("share", [0.01, 0.1, 0.5, 0.9])
def test_truncated(tmp_path, capsys, share):
    data = workbook()
    with pytest.raises(sx.FileError, match="cut short"):
        opened(tmp_path, data[: int(share * len(data))], "a.xls")
    assert not capsys.readouterr().out


def test_an_absurd_size(tmp_path):
    book = xlwt.Workbook()
    book.add_sheet("far").write(65535, 255, 1.5)
    with pytest.raises(sx.FileError, match="more than 10,000,000 cells"):
        opened(tmp_path, as_bytes(book), "a.xls")


def test_short_sectors_in_a_circle(tmp_path):
    """The workbook's first sector becomes the table of short sectors, whose 0 leads to itself."""
    data = bytearray(workbook())
    first, root = 512, 512 + 512 * struct.unpack_from("<i", data, 48)[0]
    struct.pack_into("<2i", data, 60, 0, 1)
    struct.pack_into("<2i", data, root + 116, 1, 512)
    struct.pack_into("<i", data, root + 128 + 120, 100)
    struct.pack_into("<2i", data, 512 + 512 * struct.unpack_from("<i", data, 76)[0], -2, -2)
    data[first : first + 512] = bytes(512)
    with pytest.raises(sx.FileError, match="circle"):
        opened(tmp_path, bytes(data), "a.xls")


def test_without_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "xlrd", None)
    with pytest.raises(ImportError, match=r"\[xls\]"):
        opened(tmp_path, workbook(), "a.xls")
