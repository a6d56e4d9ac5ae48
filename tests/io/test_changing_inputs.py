"""A lazy cube gives the values that were opened, or an error."""

import multiprocessing
import os
import shutil

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import spectrax as sx
from spectrax.io import block_source
from tests.io.makers import cube


def write_store(path, spectra, version):
    encoding = {"reflectance": {"chunks": (2, 5, 24)}}
    spectra.to_zarr(path, mode="w", zarr_format=version, consolidated=False, encoding=encoding)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("change", ["array", "chunk", "rewritten", "swapped", "edited"])
def test_a_zarr_store_that_changes_is_an_error(tmp_path, version, change):
    store, older = tmp_path / "a.zarr", tmp_path / "older.zarr"
    write_store(older, cube() * 2, version)
    write_store(store, cube(), version)
    sx.save(cube(), tmp_path / "out.nc")
    lazy = sx.open_spectra(store)
    chunk = store / "reflectance" / ("1.0.0" if version == 2 else "c/1/0/0")
    if change == "array":
        shutil.rmtree(store / "reflectance")
    elif change == "chunk":
        chunk.unlink()
    elif change == "rewritten":
        write_store(store, cube() * 2, version)
    elif change == "edited":
        chunk.write_bytes((older / chunk.relative_to(store)).read_bytes())
    else:
        shutil.rmtree(store)
        older.rename(store)
    with pytest.raises(sx.FileError, match="changed since it was opened"):
        sx.save(lazy, tmp_path / "out.nc", overwrite=True)
    assert_array_equal(sx.open_spectra(tmp_path / "out.nc"), cube())


@pytest.mark.parametrize("version", [2, 3])
def test_chunks_that_were_never_written_are_missing_values(tmp_path, version):
    spectra = cube()
    spectra[2:4] = np.nan
    write_store(tmp_path / "a.zarr", spectra, version)
    folder = tmp_path / "a.zarr/reflectance"
    (folder / ("1.0.0" if version == 2 else "c/1/0/0")).unlink(
        missing_ok=True
    )  # older zarr wrote it
    assert len(list(folder.glob("*.0.0" if version == 2 else "c/*/0/0"))) == 2
    assert_array_equal(sx.open_spectra(tmp_path / "a.zarr"), spectra)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("reopen", [False, True])
def test_a_forked_child_has_a_scratch_file_of_its_own(tmp_path, monkeypatch, reopen):
    monkeypatch.setattr("spectrax.io.staging.CHUNK_BYTES", 100)
    values = np.repeat(np.uint8([1, 2, 3]), 10)[:, None] * np.ones((8, 30, 20), "u1")
    xr.DataArray(values, dims=("band", "y", "x"), name="spectra").to_netcdf(
        tmp_path / "a.nc", encoding={"spectra": {"zlib": True, "chunksizes": (1, 10, 20)}}
    )
    opened = sx.open_spectra(tmp_path / "a.nc", chunks={"y": 10})

    def line(y, spectra=opened):
        return int(spectra[y, 0, 0].compute(scheduler="synchronous"))

    def read_bottom():
        go.wait(60)
        again = sx.open_spectra(tmp_path / "a.nc", chunks={"y": 10}) if reopen else opened
        assert line(25, again) == 3

    assert line(0) == 1
    context = multiprocessing.get_context("fork")
    go = context.Event()
    child = context.Process(target=read_bottom)
    child.start()
    before = line(15)
    go.set()
    child.join(60)
    assert (before, line(15), child.exitcode) == (2, 2, 0)


@pytest.mark.parametrize("name", ["a.npy", "a.img"])
def test_a_file_that_changes_while_a_block_is_read_is_an_error(tmp_path, monkeypatch, name):
    path, read = tmp_path / name, block_source.read_flat
    np.save(path, cube()) if name == "a.npy" else sx.save(cube(), path)
    lazy = sx.open_spectra(path, **({"dim": 2} if name == "a.npy" else {}))
    monkeypatch.setattr(block_source, "read_flat", lambda *a: os.utime(path, (1, 1)) or read(*a))
    with pytest.raises(sx.FileError, match="changed since it was opened"):
        lazy.compute()
