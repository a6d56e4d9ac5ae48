"""These rest on the private names of dask's layers, and fail if a release changes them."""

import numpy as np
import pytest
import xarray as xr

import spectrax as sx
from spectrax.base.arrays import source_of, starts_in_memory
from spectrax.storage.provenance import read_from


@pytest.fixture
def cube():
    values = np.arange(120.0).reshape(4, 5, 6)
    return xr.DataArray(values, {"wavelength": np.arange(1000.0, 1006)}, ("y", "x", "wavelength"))


@pytest.mark.parametrize(
    ("name", "opener"),
    [("a.hdr", sx.open_spectra), ("a.nc", sx.open_spectra), ("a.nc", xr.open_dataarray)],
)
def test_the_graph_alone_tells_which_file_is_read(cube, tmp_path, name, opener):
    sx.save(cube, tmp_path / name)
    with opener(tmp_path / name, chunks={"y": 2}) as opened:
        assert tmp_path / name in read_from(xr.DataArray(2 * opened.data))


def test_a_file_is_found_behind_other_chunks_but_not_behind_other_values(cube, tmp_path):
    sx.save(cube, tmp_path / "a.hdr")
    data = sx.open_spectra(tmp_path / "a.hdr", chunks={"y": 2}).data
    for same in (data, data.rechunk((3, 5, 2))):
        assert np.array_equal(source_of(same).in_whole_spectra().compute(), cube)
    for other in (2 * data, data[1:], cube.chunk().data):
        assert source_of(other) is None
    assert not starts_in_memory(2 * data)
    assert starts_in_memory(2 * cube.chunk(y=2).data)
