"""Inputs as other libraries make them, which could be misread without any error."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import spectrax as sx
from tests import plain
from tests.transforms.cases import REFERENCE, W, cube, labelled, table


@pytest.mark.parametrize("attrs", [{"_FillValue": -9999}, {"scale_factor": 1e-4}])
def test_values_that_were_never_decoded_get_a_warning(attrs):
    stored = table().assign_attrs(attrs)
    with pytest.warns(sx.SpectraxWarning, match=f"{next(iter(attrs))}=.*mask_and_scale"):
        stored.nir.crop(1000, 1100)
    with pytest.warns(sx.SpectraxWarning, match="mask_and_scale"):
        table().nir.flat_field(stored)


def test_packing_that_changes_nothing_gets_none():
    spectra = table().assign_attrs(_FillValue=np.nan, scale_factor=1.0, add_offset=0.0)
    assert_allclose(spectra.nir.snv(), plain.snv(spectra.values, W))


def test_targets_worked_out_from_a_coordinate_are_taken_by_value():
    ramp = labelled(W)
    shifted = ramp.nir.resample(ramp.wavelength[:4] + 5)
    assert_allclose([shifted, shifted.wavelength], [W[:4] + 5] * 2)
    converted = ramp.nir.resample((ramp.wavelength[:4] / 1000).assign_attrs(units="um"))
    assert_allclose([converted, converted.wavelength], [W[:4], W[:4] / 1000])
    sensor = xr.DataArray([1105.0, 1205.0], {"band": [1, 2]}, name="wavelength")
    assert_allclose(ramp.nir.resample(sensor), [1105, 1205])


def test_dropping_bands_without_a_coordinate_leaves_a_gap():
    parabola = xr.DataArray(np.arange(40.0) ** 2, dims="band")
    slope = parabola.nir.drop_bands((10, 19)).nir.savgol(5, deriv=1)
    assert_allclose(slope, 2 * np.r_[2:8, 22:38])
    assert not parabola.nir.crop(10, 19).coords


def test_a_fitted_derivative_is_not_taken_per_band_and_per_nm_by_turns(tmp_path):
    spectra, bare = table(), table().drop_vars("wavelength")
    pipeline = sx.Pipeline("savgol(5, deriv=1) | autoscale")
    with pytest.raises(sx.BandError, match="fitted with a coordinate"):
        pipeline.fit(spectra).transform(bare)
    pipeline.fit(bare).save(tmp_path / "bare.nc")
    with pytest.raises(sx.BandError, match="fitted by band position"):
        sx.load(tmp_path / "bare.nc").transform(spectra)
    expected = plain.msc(spectra.values, W)
    assert_allclose(sx.Pipeline("msc").fit(spectra).transform(bare), expected)
    assert_allclose(sx.Pipeline("msc").fit(bare).transform(spectra), expected)


def test_centres_that_differ_by_column_get_a_warning():
    centres = ("x", "band"), W + np.arange(4)[:, None]
    smiling = xr.DataArray(cube().values, {"wavelength": centres}, ("y", "x", "band"))
    with pytest.warns(sx.SpectraxWarning, match="band positions stand in"):
        smiling.nir.savgol(5, deriv=1)


def test_masked_bands_of_a_reference_are_missing():
    masked = np.ma.masked_equal(np.where(W == 1100, -9999, REFERENCE), -9999)
    expected = plain.msc(table().values, W, REFERENCE.values, weights=1.0 * (W != 1100))
    assert_allclose(table().nir.msc(masked), expected)


def test_a_white_level_may_be_the_result_of_a_reduction():
    assert_allclose(table().nir.flat_field(table().max()), table() / table().max())


def test_cell_bounds_named_in_the_encoding_follow_the_axis():
    dataset = table().to_dataset(name="r")
    dataset.coords["edges"] = ("wavelength", "end"), np.c_[W - 5, W + 5]
    dataset.wavelength.encoding["bounds"] = "edges"
    result = dataset.nir.crop(1000, 1010).nir.convert_axis("um")
    assert result.wavelength.encoding["bounds"] == "edges"
    assert_allclose(result.edges, [[0.995, 1.005], [1.005, 1.015]])


def test_quality_flags_are_not_spectra():
    flags = (table() > 0.5).astype("u1").assign_attrs(flag_values=[0, 1], flag_meanings="ok bad")
    result = xr.Dataset({"r": table(), "quality": flags}).nir.savgol(5)
    assert result.quality.dtype == "u1"
    assert_array_equal(result.quality, flags[:, 2:-2])


@pytest.mark.parametrize("bands", [20, 100])
def test_a_derivative_too_large_for_float32_is_nan(bands):
    zigzag = labelled(np.float32(np.arange(bands) % 2), 1e-6 + 1e-9 * np.arange(bands), "m")
    with pytest.warns(sx.SpectraxWarning, match="too large for its type"):
        assert zigzag.nir.savgol(7, 6, deriv=6).isnull().all()


@pytest.mark.parametrize("dim", ["bands", "channel"])
def test_centres_that_a_dataset_holds_as_a_variable_are_its_axis(dim):
    parabola = ("sample", dim), [W**2, W**2]
    dataset = xr.Dataset({"r": parabola, "wavelengths": (dim, W, {"units": "nm"})})
    result = dataset.nir.apply("savgol(5, deriv=1) | msc | bin(2)", dim=dim)
    centres = W[2:-2].reshape(-1, 2).mean(axis=1)
    assert_allclose(result.wavelengths, centres)
    assert_allclose(result.r, [2 * centres] * 2)
    assert_allclose(dataset.nir.convert_axis("cm-1").wavenumber, 1e7 / W)
    assert_allclose(labelled(W).nir.resample(dataset), W)
    assert_allclose(table().nir.msc(dataset.isel(sample=0)), plain.msc(table().values, W, W**2))
