"""One row of the table is all that dispatch, messages and the command line know of a format."""

import re

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import spectrax as sx
from spectrax.cli.main import main
from spectrax.io import formats
from tests.io.makers import cube
from tests.models.cases import mixtures
from tests.support import ROOT

GUIDE = ROOT / "docs" / "files.md"


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("extension", formats.output_extensions())
def test_each_offered_format_is_written_and_recognised(extension):
    data = cube() if extension == "tif" else mixtures().reset_coords(drop=True)
    sx.save(data, "in.nc")
    assert main(["apply", "", "in.nc", "-o", "out/", "--format", extension]) == 0
    assert_array_equal(sx.open_spectra(f"out/in.{extension}"), data)


def test_a_new_row_at_the_end_is_used_everywhere(capsys):
    def read(path, variable, units):
        return xr.DataArray(np.loadtxt(path, skiprows=1), dims=("sample", "band"))

    def write(obj, path):
        np.savetxt(path, obj.values, header="PLAIN", comments="")

    formats.FORMATS.append(
        formats.Format(
            "Plain",
            lambda path, head: head.startswith(b"PLAIN"),
            read,
            write=formats._atomic(write),
            extensions=("plain",),
        )
    )
    try:
        sx.save(mixtures(), "in.nc")
        assert main(["apply", "", "in.nc", "-o", "out/", "--format", "plain"]) == 0
        assert_array_equal(sx.open_spectra("out/in.plain", chunks=5), mixtures())
        assert main(["info", "out/in.plain"]) == 0
        assert "format       Plain" in capsys.readouterr().out
        with pytest.raises(sx.ArgumentError, match=r"Use .nc \(NetCDF\), .zarr, .* or .plain"):
            sx.save(mixtures(), "out.xyz")
        with pytest.raises(sx.ArgumentError, match="dim= is for NetCDF, Zarr, MATLAB"):
            sx.open_spectra("out/in.plain", dim="band")
        with pytest.raises(sx.ArgumentError, match="saved as NetCDF"):
            sx.Pipeline("snv").save("steps.plain")
    finally:
        formats.FORMATS.pop()


def test_the_guide_lists_every_format():
    table = "".join(re.findall(r"^\|.*", GUIDE.read_text(encoding="utf-8"), re.M))
    for row in formats.FORMATS:
        assert not row.read or row.name.split()[0] in table
        assert all(f"`.{extension}`" in table for extension in row.extensions)


def test_the_guide_shows_what_read_as_says_of_its_table():
    page = GUIDE.read_text(encoding="utf-8")
    exec(re.search(r"^```python\n(.*?)^```", page, re.M | re.S)[1], {})
    assert sx.open_spectra("export.csv").attrs["read_as"] in " ".join(page.split())
