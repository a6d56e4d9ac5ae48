"""What differs on Windows, imitated elsewhere as far as it can be."""

import os
import subprocess
import sys

import fsspec
import pytest
from numpy.testing import assert_array_equal

import spectrax as sx
from spectrax.cli.main import main
from spectrax.cli.messages import quoted
from tests.io.makers import cube
from tests.support import ROOT

on_windows = pytest.mark.skipif(sys.platform != "win32", reason="only Windows has these rules")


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


@pytest.mark.parametrize("folder", ["wheat [2024]", "R&D #1, 50%20"])
def test_a_pattern_that_the_shell_leaves_as_it_is(table, folder):
    os.mkdir(folder)
    for name in ("a1.csv", "a2.csv", "a3.csv"):
        sx.save(sx.simulate.forage(3), os.path.join(folder, name))
    assert main(["apply", "raw", os.path.join(folder, "a[12].*"), "-o", "all" + os.sep]) == 0
    assert sorted(os.listdir("all")) == ["a1.nc", "a2.nc"]
    assert sx.open_spectra(os.path.abspath(f"{folder}/*.csv")).sizes["sample"] == 9


@pytest.mark.parametrize(
    ("typed", "advice"), [("data\new.csv", 'write r"C:'), ('"in.csv"', "quotation marks")]
)
def test_a_path_that_was_pasted_from_explorer(table, typed, advice):
    with pytest.raises(sx.MissingFileError, match=advice):
        sx.open_spectra(typed)


def test_a_drive_that_cannot_say_where_a_name_leads(table, monkeypatch):
    def realpath(path):
        raise OSError(22, "The volume does not contain a recognized file system")

    with monkeypatch.context() as patch:
        patch.setattr(os.path, "realpath", realpath)
        assert main(["apply", "raw", "in.csv", "-o", "out.csv", "--overwrite"]) == 0
        assert main(["apply", "raw", "in.csv", "-o", "./in.csv", "--overwrite"]) == 1


@pytest.mark.parametrize("name", ["aux.csv", "a|b.csv", "at 12:30.csv"])
def test_a_url_with_a_name_that_windows_cannot_give_a_file(table, name):
    memory = fsspec.filesystem("memory")
    memory.put_file("in.csv", name)
    try:
        assert_array_equal(sx.open_spectra(f"memory://{name}"), sx.open_spectra("in.csv"))
    finally:
        memory.rm(name)


def test_a_pipe_that_is_closed_early(table):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "spectrax", "info", os.path.abspath("in.csv")]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, cwd=ROOT)
    os.close(writer)
    assert (done.returncode, done.stderr) == (1, b"")


@on_windows
@pytest.mark.parametrize("extension", ["nc", "zarr", "hdr", "tif", "csv"])
@pytest.mark.parametrize("start", ["{drive}//{rest}", "\\\\?\\{drive}\\{rest}", "{drive}", "long"])
def test_each_way_to_spell_a_folder(tmp_path, monkeypatch, start, extension):
    monkeypatch.chdir(tmp_path)
    folder = start.format(drive=tmp_path.drive, rest=str(tmp_path)[3:] + "\\")
    if start == "long":  # beyond 260 characters
        os.makedirs(folder := f"\\\\?\\{tmp_path}\\" + ("a" * 100 + "\\") * 3)
    data = cube(dtype="f8")[0].rename(x="sample") if extension == "csv" else cube()
    sx.save(data, path := f"{folder}x.{extension}")
    assert_array_equal(sx.open_spectra(path), data)
    assert_array_equal(sx.open_spectra(f"{folder}*.{extension}"), data)
    sx.Pipeline("snv").save(f"{folder}snv.nc")
    assert repr(sx.load(f"{folder}snv.nc")) == repr(sx.Pipeline("snv"))
    with pytest.raises(sx.MissingFileError, match="There is no file"):
        sx.open_spectra(f"{folder}y.{extension}")


@on_windows
@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("at 12:30.csv", "no ':'"),
        ("why?.nc", r"no '\?'"),
        ("nul", "device"),
        ("out.csv", "read-only"),
    ],
)
def test_an_output_that_windows_refuses(table, name, cause):
    os.chmod("out.csv", 0o444)
    with pytest.raises(sx.FileError, match=cause):
        sx.Pipeline("snv").save(name, overwrite=True)
    assert sorted(os.listdir()) == ["in.csv", "out.csv"]
