import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import spectrax as sx
from tests import plain
from tests.support import computes_at_most
from tests.transforms.cases import W, cube, table


def test_fit_gives_a_new_pipeline_that_has_learned_from_the_earlier_steps():
    pipeline = sx.Pipeline("absorbance | msc | center")
    training, new = table(), table(seed=3)
    fitted = pipeline.fit(training)
    assert (pipeline.is_fitted, fitted.is_fitted) == (False, True)
    absorbance = -np.log10(training.values)
    expected = plain.msc(-np.log10(new.values), W, absorbance.mean(0))
    expected -= plain.msc(absorbance, W).mean(0)
    assert_allclose(fitted.transform(new), expected, atol=1e-13)
    assert_allclose(new.nir.apply(fitted), expected, atol=1e-13)
    assert_allclose(fitted.learned("msc").reference, absorbance.mean(0))
    assert_allclose(fitted.fit(new).learned(1).reference, -np.log10(new).mean("sample"))
    with pytest.raises(sx.ArgumentError, match="msc learns from data and is not fitted"):
        pipeline.transform(new)


def test_each_learning_step_is_one_pass_and_is_not_in_the_results_graph():
    reads = []

    def counted(block):
        reads.append(block.size)
        return block

    data = table().chunk(sample=4)
    data = data.copy(data=data.data.map_blocks(counted, meta=data.data._meta))
    with computes_at_most(2):
        result = data.nir.apply("msc | detrend | center")
    assert sum(reads) == 2 * data.size
    result[:4].compute()
    assert sum(reads) == 2 * data.size + 4 * W.size


def test_a_pipeline_keeps_its_own_copy_of_arrays():
    reference = table().mean("sample")
    pipeline = sx.Pipeline().msc(reference)
    expected = pipeline.transform(table())
    reference[:20] = 0
    assert_array_equal(pipeline.transform(table()), expected)


def test_float32_is_rounded_once():
    counts = (60_000 + 50 * table()).astype("f4")
    expected = plain.snv(plain.savgol(counts.values.astype("f8"), W, 7), W)
    assert_allclose(counts.nir.apply("savgol(7) | snv"), expected, atol=2e-7)


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1), (0, 2, 1), (1, 0, 2)])
@pytest.mark.parametrize("shape", [(3, 5000), (700, 19)])
@pytest.mark.parametrize("dtype", ["f4", "u2", ">f8"])
def test_many_tiles_on_many_threads(shape, order, dtype):
    values = np.random.default_rng(0).uniform(1, 9000, (*shape, 43)).astype(dtype)
    stored = np.ascontiguousarray(values.transpose(order)).transpose(np.argsort(order))
    w, white = np.arange(43.0), values[0] + 1.0
    data = xr.DataArray(stored, dims=("y", "x", "wavelength"), coords={"wavelength": w})
    pipeline = sx.Pipeline().flat_field(data[0].copy(data=white)).snv().savgol(5, deriv=1)
    expected = plain.savgol(plain.snv((values / white.astype("f8")).reshape(-1, 43), w), w, 5, 2, 1)
    with dask.config.set(num_workers=3):
        assert_allclose(pipeline.transform(data).values.reshape(-1, 39), expected, atol=1e-6)


def test_chained_lazy_calls_share_one_task_and_equal_separate_calls():
    data = cube().astype("f4").transpose("wavelength", ...)
    lazy = data.chunk(y=1)
    chained = lazy.nir.snv().nir.detrend().nir.savgol(5, deriv=1)
    xr.testing.assert_identical(
        chained.compute(), data.nir.snv().nir.detrend().nir.savgol(5, deriv=1)
    )


def test_changed_and_persisted_results_are_not_bypassed():
    changed = table().chunk(sample=5).nir.snv()
    changed[0] = np.nan
    assert changed.nir.detrend()[0].isnull().all()
    persisted = table().chunk(sample=5).nir.snv().persist()
    assert len(persisted.nir.detrend().data.dask) == 6
    across = table().chunk().nir.snv().nir.snv(dim="sample")
    assert_allclose(across, table().nir.snv().nir.snv(dim="sample"))


def test_merging_band_chunks_shrinks_the_others():
    zeros = dask.array.zeros((256, 2000, 1500), chunks=(1, -1, -1), dtype="f4")
    with pytest.warns(sx.SpectraxWarning, match="cut across its bands"):
        result = xr.DataArray(zeros, dims=("band", "y", "x")).nir.snv()
    assert np.prod(result.data.chunksize) * 4 <= 16 * 2**20


def test_datasets_are_fitted_variable_by_variable():
    data = xr.Dataset({"a": table(), "b": table(seed=1)})
    fitted = sx.Pipeline("center").fit(data)
    assert_allclose(fitted.transform(data.b).mean("sample"), 0, atol=1e-15)
    assert_allclose(fitted.learned(0, variable="a")["mean"], data.a.mean("sample"))
    with pytest.raises(sx.ArgumentError, match="fitted on 'a', 'b', not on 'c'"):
        fitted.transform(data.rename(b="c"))


def test_other_variables_keep_their_bands_when_new_ones_are_made():
    data = cube().to_dataset().assign(noise=cube() / 10).reset_coords(["fwhm", "good_band"])
    assert_array_equal(data.nir.snv().fwhm, data.fwhm)
    result = data.nir.bin(4, variables="leaf")
    assert set(result.data_vars) == {"leaf", "noise", "input_fwhm", "input_good_band"}
    assert_array_equal(result.noise.input_wavelength, W)
    assert_array_equal(result.nir.snv().noise, data.noise)


def test_reprs_show_the_state_and_escape_text():
    pipeline = sx.Pipeline().snv(dim="<b>").msc()
    assert repr(pipeline) == (
        "<spectrax.Pipeline: 2 steps, not fitted>\n  1. snv(dim='<b>')\n"
        "  2. msc  [learns from data]"
    )
    fitted = pipeline.fit(table().rename(wavelength="<b>"))
    assert "learned reference on 40 bands" in repr(fitted)
    assert "&lt;b&gt;" in fitted._repr_html_()
    assert "<b>" not in fitted._repr_html_()


def test_results_have_sound_indexes_and_share_no_attributes_with_the_input():
    data = cube().assign_coords(band=("wavelength", range(40))).swap_dims(wavelength="band")
    data = data.set_xindex("wavelength").stack(pixel=("y", "x"))
    for recipe in ("snv", "crop(1100, 1200)", "moving_average(3)", "bin(3)", "convert_axis('um')"):
        result = data.nir.apply(recipe)
        xr.testing.assert_identical(result, data.to_dataset().nir.apply(recipe).leaf)
        assert_array_equal(result.sel(wavelength=result.wavelength[1].item()), result[1])
        assert result.unstack().shape[1:] == (3, 4)
        result.wavelength.attrs["comment"] = result.height.attrs["units"] = "changed"
    assert (data.wavelength.comment, data.height.units) == ("in air", "cm")


def test_a_users_function_may_call_spectrax_itself():
    large = table(20_000)

    def with_inner_call(spectra, axis):
        return spectra + large.nir.apply("snv | detrend | snv").values[0]

    expected = plain.snv(large.values, W) + plain.snv(plain.detrend(large.values[:1], W), W)
    with dask.config.set(num_workers=2):
        assert_allclose(
            sx.Pipeline().snv().map(with_inner_call).transform(large), expected, atol=1e-9
        )


@pytest.mark.parametrize(("ddof", "order"), [(0, 0), (1, 2), (3, 5)])
def test_snv_and_detrend_in_one_kernel(ddof, order):
    data = table()
    data[1, 5], data[2, [0, 20]] = np.nan, np.inf
    result = sx.Pipeline().snv(ddof).detrend(order).transform(data).values
    for spectrum, treated in zip(data.values, result, strict=True):
        ok = np.isfinite(spectrum)
        expected = plain.detrend(plain.snv(spectrum[None, ok], W[ok], ddof), W[ok], order)
        assert_allclose(treated[ok], expected[0], atol=1e-12)
        assert np.isnan(treated[~ok]).all()


def test_what_one_variable_learned_is_not_used_for_another_in_a_dataset():
    fitted = sx.Pipeline("center").fit(table().to_dataset(name="reflectance"))
    with pytest.raises(sx.ArgumentError, match="fitted on 'reflectance', not on 'noise'"):
        fitted.transform(table().to_dataset(name="noise"))
