"""A cube that the user chunked band by band is read in whole spectra, or else gets a warning."""

import tracemalloc

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import spectrax as sx
from tests.io.makers import cube, plain_snv

BY_BAND = {"y": -1, "x": -1, "wavelength": 1}


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr("spectrax.engine.streaming._REREAD_ABOVE", 1000)
    monkeypatch.setattr("spectrax.engine.streaming._WARN_ABOVE", 2000)
    cube().to_netcdf(tmp_path / "a.nc")
    return tmp_path / "a.nc"


@pytest.mark.parametrize("later", [False, True])
def test_our_own_source_is_read_again(path, later):
    spectra = (
        sx.open_spectra(path).chunk(BY_BAND) if later else sx.open_spectra(path, chunks=BY_BAND)
    )
    result = spectra.nir.snv()
    assert not any(name.startswith("rechunk") for name in result.data.dask.layers)
    assert_allclose(result, plain_snv(cube()), atol=1e-5)
    with pytest.raises(sx.FileError, match="destroy the input"):
        sx.save(result.drop_vars("wavelength").drop_encoding(), path, overwrite=True)


@pytest.mark.parametrize(
    "change", [np.square, lambda a: a[::-1], lambda a: a[1:], lambda a: a[..., ::-1]]
)
def test_what_was_done_to_it_is_kept_with_a_warning(path, change):
    with pytest.warns(sx.SpectraxWarning, match="cut across its bands.*open_spectra"):
        result = change(sx.open_spectra(path, chunks=BY_BAND)).nir.snv()
    assert_allclose(result, plain_snv(change(cube())), atol=1e-5)


def test_only_what_would_fill_memory_gets_the_warning(path):
    with xr.open_dataarray(path) as opened:
        with pytest.warns(sx.SpectraxWarning, match="cut across its bands"):
            opened.chunk(BY_BAND).nir.snv()
        opened.chunk(y=2, wavelength=1).nir.snv()
    (cube().chunk(BY_BAND) * 2).nir.snv()


def test_memory_is_bounded(tmp_path):
    spectra = cube((1, 256, 64)).chunk().isel(y=np.zeros(1024, int)).chunk(y=64)
    sx.save(spectra, tmp_path / "a.bsq")
    result = sx.open_spectra(tmp_path / "a.bsq", chunks=BY_BAND).nir.snv()
    result[0].compute()
    tracemalloc.start()
    try:
        with dask.config.set(scheduler="synchronous"):
            assert abs(result.data.sum().compute()) < 100
        assert tracemalloc.get_traced_memory()[1] < 0.6 * spectra.nbytes
    finally:
        tracemalloc.stop()
