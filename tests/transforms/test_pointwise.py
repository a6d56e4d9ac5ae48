import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import spectrax as sx
from tests.support import computes_at_most
from tests.transforms.cases import W, cube, labelled


def test_absorbance():
    values = np.array([1, 0.1, 0, -0.01])
    expected = [0, 1, np.nan, np.nan]
    assert_array_equal(labelled(values, W[:4]).nir.absorbance(), expected)
    assert_array_equal(labelled(values.astype("f4"), W[:4]).nir.absorbance(), expected)
    percent = labelled(100 * values, W[:4]).assign_attrs(units="%", standard_name="albedo")
    assert_array_equal(percent.nir.absorbance(), expected)
    assert_array_equal(labelled(1e4 * values, W[:4]).nir.absorbance(10_000), expected)
    assert_allclose(percent.nir.kubelka_munk(), [0, 4.05, np.nan, np.nan])
    attrs = percent.nir.absorbance().attrs
    assert (attrs["units"], attrs["long_name"]) == ("1", "absorbance")
    assert "standard_name" not in attrs


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_logarithms_and_powers_over_the_whole_range(dtype):
    limits = np.finfo(dtype)
    exponents = np.linspace(np.log10(limits.tiny) + 1, np.log10(limits.max) - 1, 5001).astype(dtype)
    near_one = 1 + np.linspace(-0.3, 0.5, 5001) ** 5
    for values in ((10 ** exponents.astype("g")).astype(dtype), near_one.astype(dtype)):
        result = xr.DataArray(values, dims="band").nir.absorbance()
        assert_allclose(result, -np.log10(values.astype("g")), rtol=4 * limits.eps)
    result = xr.DataArray(exponents[100:-100], dims="band").nir.reflectance()
    assert_allclose(result, 10 ** -exponents[100:-100].astype("g"), rtol=4 * limits.eps)


def test_overflow_gives_nan():
    assert_array_equal(labelled(np.float32([-50, 500]), W[:2]).nir.reflectance(), [np.nan, 0])
    assert labelled(np.float32([1e-42]), W[:1]).nir.kubelka_munk().isnull().all()


@pytest.fixture
def frames():
    rng = np.random.default_rng(0)

    def frame(lines, low, high):
        counts = rng.integers(low, high, (lines, 4, W.size), dtype=np.uint16)
        return xr.DataArray(counts, {"x": range(4), "wavelength": W}, ("y", "x", "wavelength"))

    return frame(3, 0, 3000), frame(7, 3000, 4000), frame(5, 5, 30)


def test_flat_field_averages_references_over_the_scan(frames, tmp_path):
    raw, white, dark = frames
    w, d = white.values.mean(0), dark.values.mean(0)
    expected = (raw.values - d) / (w - d)
    assert_allclose(raw.nir.flat_field(white, dark), expected, rtol=1e-7)
    assert_allclose(raw[:, 1:3].nir.flat_field(white, dark), expected[:, 1:3], rtol=1e-7)
    assert_allclose(raw[0].nir.flat_field(white.T, dark[..., ::-1]), expected[0], rtol=1e-7)
    with computes_at_most(0):
        lazy = raw.chunk(y=2, x=3).nir.flat_field(white.chunk(y=2), dark.chunk(wavelength=9))
    assert_allclose(lazy, expected, rtol=1e-7)
    renamed = [frame.rename(y="line") for frame in frames]
    sx.Pipeline().flat_field(*renamed[1:], over="line").save(tmp_path / "flat.nc")
    assert_allclose(sx.load(tmp_path / "flat.nc").transform(renamed[0]), expected, rtol=1e-7)


def test_flat_field_pixel_by_pixel_and_with_one_spectrum(frames):
    raw, white, _ = frames
    for data in (raw, raw.chunk(y=1, x=3)):
        assert_allclose(data.nir.flat_field(white[:3], over=None), raw / white[:3], rtol=1e-7)
        assert_allclose(data.nir.flat_field(white[0, :1]), raw / white.values[0, 0], rtol=1e-7)
        assert_allclose(data.nir.flat_field(4000, 10), (raw - 10.0) / 3990, rtol=1e-7)


def test_flat_field_is_nan_where_white_is_not_brighter():
    with pytest.warns(sx.SpectraxWarning, match="NaN for 67%"):
        result = labelled([5, 5, 5], W[:3]).nir.flat_field([9, 1, 0], [1, 1, 1])
    assert_array_equal(result, [0.5, np.nan, np.nan])


def test_flat_field_refuses_references_for_other_pixels(frames):
    raw, white, _ = frames
    with pytest.raises(sx.ArgumentError, match=r"3 positions along 'x'.* have 4"):
        raw.nir.flat_field(white[:, :3])
    with pytest.raises(sx.ArgumentError, match="other 'x' labels"):
        raw.nir.flat_field(white.assign_coords(x=[7, 8, 9, 10]))
    with pytest.raises(sx.ArgumentError, match=r"no dimension 'y'.*over="):
        raw.rename(y="line").nir.flat_field(white.rename(y="line"))


def test_scaling_is_stable_in_any_chunks():
    rng = np.random.default_rng(0)
    spread = np.where(rng.random((500, 3)) < 0.1, np.nan, rng.integers(-999, 999, (500, 3)) / 1024)
    spread[:100, 0] = np.nan
    expected = (spread - np.nanmean(spread, 0)) / np.nanstd(spread, 0, ddof=1)
    data = labelled(1e8 + spread, W[:3])
    for spectra in (data, data.chunk(sample=37)):
        assert_allclose(spectra.nir.autoscale(), expected, atol=1e-7)
        assert_allclose(spectra.nir.scale().std("sample", ddof=1), 1, rtol=1e-7)


def test_a_constant_band_has_no_scale(spectra):
    spectra[:, 3] = 0.1
    scaled = spectra.nir.block_scale()
    assert scaled.isnull().sum("sample").values.tolist() == [0] * 3 + [12] + [0] * 36
    assert_allclose(scaled.var("sample", ddof=1).sum(), 1)


def test_blocks_include_ancillary_variables_when_named(tmp_path):
    data = cube().reset_coords("height")
    data["soil"] = (("y", "x", "nutrient"), np.random.default_rng(0).random((3, 4, 5)))
    xr.testing.assert_identical(data.nir.block_scale().height, data.height)
    names = ["leaf", "height", "soil"]
    hard, normed = data.nir.block_scale(variables=names), data.nir.block_norm(2, variables=names)
    for name in names:
        assert hard[name].dims == data[name].dims
        assert_allclose(hard[name].var(("y", "x"), ddof=1).sum(), 1)
        assert_allclose((normed[name] ** 2).sum(), 2)
    sx.Pipeline().snv().block_scale("soft", variables=names).fit(data).save(tmp_path / "blocks.nc")
    soft = sx.load(tmp_path / "blocks.nc").transform(data)
    assert_allclose(soft.leaf.var(("y", "x"), ddof=1).sum(), np.sqrt(40))
    assert_allclose(soft.height, data.height / data.height.std(ddof=1))
    with pytest.raises(sx.ArgumentError, match="'height' does not hold spectra"):
        data.nir.snv(variables=names)


def test_map_passes_axis_and_options_and_may_change_bands(spectra):
    def slopes(x, w, factor):
        x *= factor
        return np.diff(x) / np.diff(w)

    before = spectra.copy()
    result = spectra.chunk(sample=5).nir.map(slopes, to=W[1:] - 5, units="nm-1", factor=3)
    assert_allclose(result, 0.3 * np.diff(spectra), atol=1e-15)
    assert_array_equal(result.wavelength, W[1:] - 5)
    assert result.attrs["units"] == "nm-1"
    xr.testing.assert_identical(spectra, before)
    with pytest.raises(sx.ArgumentError, match=r"shape \(12, 40\).*\(12, 39\).*to="):
        spectra.nir.map(slopes, factor=1)


def test_a_given_full_scale_overrides_the_units():
    hundredths = labelled([10_000.0, 1000.0], W[:2]).assign_attrs(units="% x 100")
    assert_array_equal(hundredths.nir.absorbance(10_000), [0, 1])


def test_kubelka_munk_takes_reflectance_above_that_of_the_white():
    assert_allclose(labelled([1.25, 2.0], W[:2]).nir.kubelka_munk(), [0.025, 0.25])


def test_flat_field_averages_the_reference_lines_that_are_present(frames):
    raw, white, _ = frames
    white = white.astype(float)
    white[0, 1, 2], white[3:5, 2] = np.nan, np.nan
    expected = raw.values / np.nanmean(white.values, axis=0)
    assert_allclose(raw.nir.flat_field(white), expected, rtol=1e-7)


def test_a_band_that_fitting_never_saw_is_not_passed_off_as_centred(spectra):
    fitted = sx.Pipeline("center").fit(spectra.where(spectra.wavelength != W[3]))
    expected = spectra.values - spectra.values.mean(axis=0)
    expected[:, 3] = np.nan
    assert_allclose(fitted.transform(spectra), expected, atol=1e-14)
