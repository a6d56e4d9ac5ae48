"""Whatever the system allows as a name works, though the NetCDF library cannot follow them all."""

import ctypes
import os
import shutil
import subprocess
import sys
import tempfile
import tracemalloc
from pathlib import Path

import dask.array
import h5py
import numpy as np
import pytest
import scipy.io
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import spectrax as sx
from spectrax.cli.main import main
from spectrax.io.formats import output_extensions
from tests.io.makers import cube, plain_snv
from tests.support import ROOT, computes_at_most

IS_WINDOWS = sys.platform == "win32"
# No name leads the library there. On Windows, the fixture takes away its short name.
UNREACHABLE = "葉 é" if IS_WINDOWS else "back\\slash"
NAMES = ["Müller", "日本語 🌱", "R&D #1, 50%", UNREACHABLE]


@pytest.fixture(params=NAMES, ids=["latin", "japanese", "signs", "unreachable"])
def name(request, tmp_path, monkeypatch):
    """That of the working folder, for files to bear too."""
    (tmp_path / request.param).mkdir()
    (tmp_path / "temporary").mkdir()
    monkeypatch.chdir(tmp_path / request.param)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    if IS_WINDOWS and request.param == UNREACHABLE:  # as on most drives but the system's
        monkeypatch.setattr(ctypes.windll.kernel32, "GetShortPathNameW", lambda *_: 0)
    yield request.param
    assert sorted(os.listdir(tmp_path)) == sorted([request.param, "temporary"])
    assert not os.listdir(tmp_path / "temporary")


unreachable = pytest.mark.parametrize("name", [UNREACHABLE], indirect=True, ids=[""])


@pytest.mark.parametrize("extension", output_extensions())
def test_spectra_in_every_format(name, extension):
    data = cube(dtype="f8")
    data = data[0].rename(x="sample") if extension in ("csv", "tsv") else data
    sx.save(data, path := f"{name}.{extension}")
    assert_array_equal(sx.open_spectra(path), data)
    assert main(["apply", "snv", path, "-o", f"{name}/", "--format", extension]) == 0
    assert_allclose(sx.open_spectra(Path(name, path).absolute()), plain_snv(data.values), atol=1e-5)
    files = {path, f"{name}.img"} if extension == "hdr" else {path}
    assert set(os.listdir(name)) == files == set(os.listdir()) - {name}


def test_formats_that_are_only_read(name):
    values = cube().values[0]
    np.save(f"{name}.npy", values)
    scipy.io.savemat(f"{name}.mat", {"spectra": values})
    for extension in ("npy", "mat"):
        assert_array_equal(sx.open_spectra(f"{name}.{extension}", layout="rows"), values)


def test_pipelines_and_models(name):
    spectra = cube((1, 12, 24))[0].rename(x="sample")
    model = spectra.nir.pls(spectra.values[:, 3], 2, cv=None)
    model.save(f"{name} model.nc")
    sx.Pipeline("snv").save(f"{name}.nc")
    assert sorted(os.listdir()) == [f"{name} model.nc", f"{name}.nc"]
    assert_array_equal(sx.load(f"{name} model.nc").predict(spectra), model.predict(spectra))
    sx.save(spectra, "in.nc")
    assert main(["apply", f"{name}.nc", "in.nc", "-o", "out.nc"]) == 0
    assert_allclose(sx.open_spectra("out.nc"), plain_snv(spectra.values), atol=1e-5)


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize("shape", [(1, 1, 4), (20, 20, 24)])
@pytest.mark.parametrize("notes", [0, 9000])
@unreachable
def test_netcdf_from_another_writer(name, kind, shape, notes):
    data = cube(shape).assign_attrs(notes="n" * notes)
    data.to_netcdf(made := Path(tempfile.gettempdir(), "made.nc"), format=kind)
    made.rename("in.nc")
    assert_array_equal(sx.open_spectra("in.nc"), data)
    assert_array_equal(sx.open_spectra("in.nc", chunks=7), data)
    os.truncate("in.nc", os.path.getsize("in.nc") // 2)
    with pytest.raises(sx.FileError, match="cut short"):
        sx.open_spectra("in.nc")
    os.remove("in.nc")  # which Windows refuses while it is mapped


@pytest.mark.parametrize("compress", [False, True])
@unreachable
def test_a_large_cube_is_streamed_to_its_own_folder(name, compress, monkeypatch):
    rows = dask.array.arange(1024, chunks=16, dtype="f4")[:, None, None] + 1
    data = xr.DataArray(rows * np.ones((256, 64), "f4"), dims=("y", "x", "band"), name="large")
    copied, copy = [], shutil.copyfile
    monkeypatch.setattr(
        shutil, "copyfile", lambda a, b: copied.append(os.path.getsize(a)) or copy(a, b)
    )
    sx.save(data, "large.nc", compress=compress)
    assert len(copied) == 1
    assert copied[0] < 2**16
    with h5py.File("large.nc") as file:
        assert_array_equal(file["large"], data)
    tracemalloc.start()
    try:
        with computes_at_most(0):
            opened = sx.open_spectra("large.nc", chunks={"y": 16})
        assert_array_equal(opened[500], 501)
        assert tracemalloc.get_traced_memory()[1] < data.nbytes / 4
    finally:
        tracemalloc.stop()


@unreachable
def test_a_temporary_folder_that_is_unreachable_too(name, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", os.getcwd())
    monkeypatch.setenv("PROGRAMDATA", str(tmp_path / "absent"))
    monkeypatch.delenv("PUBLIC", raising=False)
    with pytest.raises(sx.FileError, match="Set TMPDIR"):
        sx.save(cube(), "out.nc")
    assert not os.listdir()
    monkeypatch.setenv("PUBLIC", str(tmp_path / "temporary"))
    sx.save(cube(), "out.nc")
    assert_array_equal(sx.open_spectra("out.nc"), cube())


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has names that are not text")
def test_a_name_in_another_encoding(tmp_path):
    sx.save(cube(), path := tmp_path / os.fsdecode(b"M\xfcller.nc"))
    assert_array_equal(sx.open_spectra(path), cube())


@pytest.mark.parametrize("name", ["Müller 日本語"], indirect=True, ids=[""])
def test_a_user_whose_home_cache_and_temporary_folders_are_not_ascii(name):
    sx.save(cube(), f"{name}.nc")
    folders = ("HOME", "USERPROFILE", "LOCALAPPDATA", "TMPDIR", "TEMP", "TMP", "NUMBA_CACHE_DIR")
    settings = dict.fromkeys(folders, os.getcwd()) | {"PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-m", "spectrax", "apply", "snv", f"~/{name}.nc", "-o", "blé.nc"]
    subprocess.run(command, env=os.environ | settings, check=True)
    assert_allclose(sx.open_spectra("blé.nc"), plain_snv(cube().values), atol=1e-5)
    assert list(Path("spectrax").glob("*.nbc"))
