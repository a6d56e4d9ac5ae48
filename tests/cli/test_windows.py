"""What differs on Windows, as far as it can be imitated elsewhere."""

import os
import sys

import pytest

import spectrax as sx
from spectrax.cli.main import main
from spectrax.cli.messages import quoted


def test_a_path_is_quoted_for_the_shell_at_hand(monkeypatch):
    monkeypatch.setattr(sys, "platform", "linux")
    assert quoted("R&D scans/a.nc") == "'R&D scans/a.nc'"
    monkeypatch.setattr(sys, "platform", "win32")
    assert quoted(r"C:\demo\a.nc") == r"C:\demo\a.nc"
    assert quoted(r"R&D\a.nc") == r'"R&D\a.nc"'


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("in.csv", "out.csv"):
        sx.save(sx.simulate.forage(3), name)


def test_a_drive_that_numbers_every_file_0(table, monkeypatch):
    real = os.stat

    def stat(*args, **options):
        status = real(*args, **options)
        times = {name: getattr(status, name) for name in ("st_mtime", "st_mtime_ns", "st_ctime_ns")}
        return os.stat_result((status.st_mode, 0, *status[2:]), times)

    monkeypatch.setattr(os, "stat", stat)
    assert main(["apply", "raw", "in.csv", "-o", "out.csv", "--overwrite"]) == 0
    assert main(["apply", "raw", "in.csv", "-o", "./in.csv", "--overwrite"]) == 1


def test_an_output_that_a_spreadsheet_holds_open(table, monkeypatch):
    def replace(source, target):
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(os, "replace", replace)
    with pytest.raises(sx.FileError, match="close it there"):
        sx.save(sx.simulate.forage(2), "out.csv", overwrite=True)
    assert sorted(os.listdir()) == ["in.csv", "out.csv"]
