"""A Dataset's other variables follow the bands alike in Python and on the command line."""

import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from spectrax.cli.main import main
from tests.transforms.cases import W, cube


@pytest.fixture(params=["python", "command line"])
def treat(request, tmp_path):
    noise = (cube() / 10).assign_attrs(actual_range=[0.0, 0.1])
    data = cube().to_dataset().assign(noise=noise).drop_vars("good_band")

    def run(recipe):
        if request.param == "python":
            return data.nir.apply(recipe, variables="leaf")
        paths = [str(tmp_path / name) for name in ("in.nc", "out.nc")]
        data.to_netcdf(paths[0])
        options = ["--variable", "leaf", "--overwrite", "-o", paths[1]]
        assert main(["apply", recipe, paths[0], *options]) == 0
        return xr.load_dataset(paths[1])

    return run


def test_a_crop_trims_them_and_drops_their_actual_range(treat):
    noise = treat("crop(1100, 1200)").noise
    assert_array_equal(noise, cube().sel(wavelength=slice(1100, 1200)) / 10)
    assert "actual_range" not in noise.attrs
    assert "actual_range" in treat("snv").noise.attrs


def test_after_binning_they_keep_the_old_bands_and_widths(treat):
    noise = treat("bin(4)").noise
    assert_array_equal(noise, cube() / 10)
    assert_array_equal(noise.input_wavelength, W)
    assert_array_equal(noise.input_fwhm, W / 100)
