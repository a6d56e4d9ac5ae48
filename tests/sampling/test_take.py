import numpy as np
import pytest
import xarray as xr

import spectrax as sx
from spectrax.base.errors import ArgumentError
from tests.sampling.helpers import table
from tests.support import computes_at_most


@pytest.fixture
def cube():
    coords = {"y": [9.0, 8, 7], "x": [0.1, 0.2, 0.3], "wavelength": [1000, 1002]}
    cube = xr.DataArray(np.arange(18.0).reshape(3, 3, 2), coords, name="r", attrs={"units": "1"})
    return cube.assign_coords(mask=(("y", "x"), np.array([[0, 1, 1], [0, 0, 0], [1, 0, 0]], bool)))


def test_pixels_become_rows_that_keep_their_coordinates(cube):
    taken = cube.nir.take(cube.mask)
    assert taken.dims == ("sample", "wavelength")
    assert taken.values.tolist() == [[2, 3], [4, 5], [12, 13]]
    assert (taken.y.values.tolist(), taken.x.values.tolist()) == ([9, 9, 7], [0.2, 0.3, 0.1])
    assert (taken.name, taken.attrs) == ("r", {"units": "1"})


def test_a_mask_in_any_form(cube):
    mask = cube.mask
    rounded = mask.assign_coords(x=mask.x.astype("f4"))
    for given in [mask.T, "mask", mask.values, mask.astype("i1"), mask[::-1], mask[::2], rounded]:
        xr.testing.assert_identical(cube.nir.take(given), cube.nir.take(mask))
    xr.testing.assert_identical(cube.T.nir.take(mask), cube.nir.take(mask))
    xr.testing.assert_identical(cube.T.nir.take(mask.values.T), cube.nir.take(mask))
    assert cube.nir.take(cube.y == 8).values.tolist() == cube.values[1].tolist()


@pytest.mark.parametrize("empty", [False, True])
def test_lazy_spectra_stay_lazy(cube, empty):
    mask = cube.mask & (not empty)
    with computes_at_most(0):
        taken = cube.chunk(2).nir.take(mask)
    assert taken.chunks
    xr.testing.assert_identical(taken.compute(), cube.nir.take(mask))
    assert taken.shape == (0 if empty else 3, 2)


def test_unlabelled_pixels_get_their_positions(tmp_path):
    cube = xr.DataArray(np.ones((2, 3, 4)), dims=("line", "sample", "band"))
    taken = cube.nir.take(np.array([[0, 0, 1], [1, 0, 0]]))
    assert (taken.line.values.tolist(), taken.input_sample.values.tolist()) == ([0, 1], [2, 0])
    taken.to_netcdf(tmp_path / "taken.nc")


def test_a_stacked_cube(cube):
    taken = cube.stack(pixel=("y", "x")).nir.take("mask")
    xr.testing.assert_equal(taken.drop_vars("pixel", errors="ignore"), cube.nir.take("mask"))


def test_a_dataset_keeps_its_other_variables():
    forage = sx.simulate.forage(30).reset_coords()
    picked = forage.nir.kennard_stone(12)
    forage["second"] = 2 * forage.absorbance
    taken = forage.nir.take(picked.calibration)
    xr.testing.assert_identical(taken, forage.isel(sample=picked.calibration.values))
    assert taken.nir.pls("nitrogen", 2, cv=3, variable="absorbance").n_samples == 12


def test_masks_that_do_not_fit_are_refused(cube):
    mask = cube.mask
    for given, message in [
        (mask.assign_coords(y=[10.0, 9, 8]), "marks spectra that are not here"),
        (mask.assign_coords(y=[1, 2, 3]), "share no label"),
        (mask * 2, "True and False"),
        (cube > 3, "wavelength"),
        (mask.values[:2], "shape"),
        ("maks", "Did you mean 'mask'"),
        (cube.nir.kennard_stone(2), "picked.calibration"),
    ]:
        with pytest.raises(ArgumentError, match=message):
            cube.nir.take(given)
    with pytest.raises(ArgumentError, match="shape"):
        table(np.eye(5)).nir.take([0, 1])
