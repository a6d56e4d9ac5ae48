"""The rules that every transform obeys."""

import inspect
import pickle
import re

import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import spectrax as sx
from spectrax.pipeline.recipe import quantity_made_by
from spectrax.transforms.step import STEPS
from tests.support import computes_at_most
from tests.transforms.cases import CASES, W, cube, table
from tests.transforms.scans import IMAGE_CASES

# A transfer is made from standards, not by a method. test_instrument_transfer.py has its rules.
BUILT_IN = [name for name in STEPS if hasattr(sx.Pipeline, name)]


def cases(keep=lambda case: True):
    return pytest.mark.parametrize("case", [case for case in CASES if keep(case)], ids=str)


def assert_close(actual, expected, share=1e-10):
    expected = np.asarray(expected)
    assert np.isfinite(expected).any()
    assert_allclose(actual, expected, rtol=0, atol=share * np.nanmax(np.abs(expected)))


def fitted(case, data=None):
    data = table() if data is None else data
    return case(sx.Pipeline()).fit(data, case.y_for(data))


@cases(lambda case: case.method not in ("absorbance", "reflectance", "map"))
def test_the_recipe_and_the_label_agree_on_whether_it_is_still_reflectance(case):
    treated = fitted(case).transform(table().assign_attrs(long_name="reflectance"))
    is_kept = re.fullmatch(
        "(smoothed |median-filtered |splice-corrected )?reflectance", treated.long_name
    )
    assert (quantity_made_by(treated.nir_recipe) in (None, "reflectance")) == bool(is_kept)


def test_every_transform_has_a_case():
    assert {case.method for case in CASES + IMAGE_CASES} >= set(BUILT_IN)


@pytest.mark.parametrize("name", BUILT_IN)
def test_help_is_complete_on_every_face(name):
    for face in (cube().nir, cube().to_dataset().nir, sx.Pipeline()):
        method = getattr(face, name)
        parameters = inspect.signature(method).parameters
        assert name in dir(face)
        assert "numpy._typing" not in str(inspect.signature(method))  # aliases keep their names
        assert parameters["dim"].kind is inspect.Parameter.KEYWORD_ONLY
        section = method.__doc__.split("Parameters\n")[1].split("Returns\n")[0]
        heads = " ".join(line.split(" : ")[0] for line in section.splitlines() if line[:1] != " ")
        assert set(parameters) <= set(heads.replace(",", " ").replace("*", "").split())
        assert ">>>" in method.__doc__


# The dimension


@cases()
def test_finds_the_dimension(case):
    expected = case(table()).values
    for name in ("WL", "Bands"):
        assert_close(case(table().rename(wavelength=name)), expected)
    assert_close(case(table().rename(wavelength="channel"), dim="channel"), expected)
    as_rioxarray = table().assign_coords(band=("wavelength", np.arange(1, W.size + 1)))
    result = case(as_rioxarray.swap_dims(wavelength="band"))
    assert result.dims == ("sample", "band")
    assert_close(result, expected)
    assert_array_equal(result.wavelength, case(table()).wavelength)


@cases()
def test_lists_the_dimensions_when_unsure(case):
    with pytest.raises(sx.BandError, match=r"No dimension.*'sample', 'channel'"):
        case(table().rename(wavelength="channel"))
    with pytest.raises(sx.BandError, match=r"Several.*'band', 'wavelength'"):
        case(table().rename(sample="band"))
    with pytest.raises(sx.BandError, match="Did you mean 'wavelength'"):
        case(table(), dim="wavelenght")


# Labels


@cases()
def test_keeps_labels_and_leaves_the_input_alone(case):
    data = cube()
    result = case(data)
    xr.testing.assert_identical(data, cube())
    assert not np.shares_memory(result.values, data.values)
    assert (result.name, result.dims) == ("leaf", data.dims)
    for name in ("y", "x", "height", "crs"):
        xr.testing.assert_identical(result[name], data[name])
    assert set(result.xindexes) == {"y", "x", "wavelength"}
    assert result.wavelength.attrs["comment"] == "in air"
    if case.bands != "new":
        assert (result.sizes == data.sizes) == (case.bands == "same")
        for name in ("fwhm", "good_band"):
            xr.testing.assert_identical(result[name], data[name].sel(wavelength=result.wavelength))
    elif case.method == "convert_axis":
        assert_close(result.fwhm, data.fwhm / 1000)
    else:
        assert "good_band" not in result.coords
        assert "fwhm" not in result.coords or (result.fwhm == 20).all()


@cases()
def test_any_dimension_order(case):
    expected = case(cube())
    for order in (("wavelength", "y", "x"), ("y", "wavelength", "x"), ("x", "y", "wavelength")):
        stored = cube().transpose(*order)
        result = case(stored.copy(data=np.ascontiguousarray(stored.values)))
        assert result.dims == order
        assert_close(result, expected.transpose(*order))


@cases()
def test_one_spectrum_alone_in_a_batch_and_after_loading(case, tmp_path):
    pipeline, new = fitted(case), table(seed=5)
    batch = pipeline.transform(new)
    xr.testing.assert_identical(pipeline.transform(new[3]), batch[3])
    assert_close(pipeline.transform(table()), case(table()))
    xr.testing.assert_identical(pickle.loads(pickle.dumps(pipeline)).transform(new), batch)
    if case.method != "map":
        pipeline.save(tmp_path / "saved.nc")
        loaded = sx.load(tmp_path / "saved.nc")
        assert str(loaded) == str(pipeline)
        xr.testing.assert_identical(loaded.transform(new), batch)


# The axis


@cases(lambda case: not case.by_position)
def test_descending_axis(case):
    uneven = table(w=W + 2 * np.sin(W)) if "<array>" not in str(case(sx.Pipeline())) else table()
    result = case(uneven[:, ::-1])
    if case.bands != "new":
        assert (np.diff(result.wavelength) < 0).all()
    assert_close(result.sortby("wavelength"), case(uneven), 1e-9)


@cases(lambda case: not case.in_units)
def test_axis_in_metres(case):
    metres = table().assign_coords(wavelength=("wavelength", W * 1e-9, {"units": "m"}))
    assert_close(case(metres), case(table()), 1e-9)


@cases()
def test_fitted_steps_give_the_same_values_on_a_reversed_axis_in_another_unit(case):
    pipeline, new = fitted(case), table(seed=5)
    turned = new.assign_coords(wavelength=("wavelength", W / 1000, {"units": "µm"}))[:, ::-1]
    result = pipeline.transform(turned)
    if case.bands != "new":
        assert result.wavelength.attrs["units"] == "µm"
        assert (np.diff(result.wavelength) < 0).all()
    assert_close(result.sortby("wavelength"), pipeline.transform(new), 1e-9)


@cases(lambda case: not case.in_units and case.method != "convert_axis")
def test_positions_stand_in_for_a_missing_coordinate(case):
    result = case(table().drop_vars("wavelength"))
    if case.method == "select_bands" and "wavelength" in result.coords:  # it has left a gap
        assert_array_equal(W[result.wavelength], case(table()).wavelength)
    else:
        assert "wavelength" not in result.coords
    assert_close(result, case(table()), 1e-9)


# Laziness


@cases()
@pytest.mark.parametrize("chunks", [{"y": 2, "x": 3}, {"wavelength": 7, "x": 1}], ids=str)
def test_lazy_and_independent_of_chunks(case, chunks):
    lazy = cube().transpose("y", "wavelength", "x").chunk(chunks)
    with computes_at_most(int(case.learns)):
        result = case(lazy)
    assert result.chunks is not None
    assert result.dtype == result.compute().dtype
    expected = case(lazy.compute())
    assert_close(result, expected)
    xr.testing.assert_identical(result.copy(data=expected.values), expected)
    pipeline = fitted(case, lazy)
    with computes_at_most(0):
        assert pipeline.transform(lazy).chunks is not None


# Missing values


@cases()
@pytest.mark.parametrize("missing", [np.nan, np.inf, -np.inf])
def test_missing_values_stay_where_they_are(case, missing):
    pipeline, data = fitted(case), table()
    clean = pipeline.transform(data)
    data[2] = missing
    data[[5, 6], 20] = missing
    data[7, 21] = missing
    result = pipeline.transform(data)
    assert not np.isinf(result).any()
    assert result[2].isnull().all()
    untouched = [0, 1, 3, 4, 8, 9, 10, 11]
    assert_array_equal(result[untouched], clean[untouched])
    scale = 1000 if case.method == "convert_axis" else 1
    for row, band in ((5, 20), (6, 20), (7, 21)):
        if case.dense or (case.method == "select_bands" and W[band] not in result.wavelength):
            assert (result[row].isnull() == case.dense).all()
            continue
        distance = abs(result.wavelength * scale - W[band])[result[row].isnull()]
        assert 1 <= distance.size <= (7 if case.local else 1)
        assert distance.max() <= (35 if case.local else 1e-9)


@cases(lambda case: not case.local)
def test_statistics_use_the_other_bands(case):
    data = table()
    data[:, 20] = np.nan
    if case.dense:  # it can do without a band only if its arrays miss that too
        arguments = [v.where(data[0].notnull()) if np.ndim(v) else v for v in case.arguments]
        case = case._replace(arguments=arguments)
    fewer = case._replace(
        arguments=[_without_band(value) for value in case.arguments],
        options={name: _without_band(value) for name, value in case.options.items()},
    )
    assert_close(case(data).dropna("wavelength"), fewer(_without_band(table())), 1e-9)


def _without_band(value):
    return value.drop_isel(wavelength=20) if isinstance(value, xr.DataArray) else value


@cases()
def test_degenerate_spectra_give_no_infinity_and_no_warning(case):
    data = table()
    data[0], data[1], data[2, 1:], data[3, 2:] = 0.1, 0.0, np.nan, np.nan
    for dtype in (np.float64, np.float32):
        result = fitted(case).transform(data.astype(dtype))
        assert not np.isinf(result).any()
        assert np.isfinite(result[4:]).all()


@cases()
def test_empty_block(case):
    expected = case(table())[:0]
    for empty in (table()[:0], table()[:0].chunk()):
        result = fitted(case).transform(empty) if case.needs_y else case(empty)
        assert result.compute().shape == expected.shape


# Types


@cases()
@pytest.mark.parametrize(
    ("given", "expected"),
    [("f4", "f4"), (">f4", "f4"), (">f8", "f8"), ("u1", "f4"), (">i2", "f4"), ("i4", "f8")],
)
@pytest.mark.filterwarnings("ignore:.* takes reflectance or transmittance")
def test_types(case, given, expected):
    data = table() * (1 if "f" in given or case.method == "reflectance" else 250)
    data = data.copy(data=data.values.astype(given))
    if case.method == "vsn" and "f" not in given:
        case = case._replace(options={**case.options, "tol": 2.0})
    result = case(data)
    assert result.dtype == np.dtype(expected)
    assert_close(result, case(data.astype("f8")), 4 * np.finfo(expected).eps)


@cases()
def test_read_only_and_strided_arrays(case):
    spread = np.zeros((24, 2 * W.size))
    spread[::2, ::2] = table().values
    spread.setflags(write=False)
    assert_close(case(table().copy(data=spread[::2, ::2])), case(table()))


@cases(lambda case: case.method != "reflectance")
@pytest.mark.filterwarnings("ignore:.* takes reflectance or transmittance")
def test_float32_counts_with_a_large_offset_keep_their_digits(case):
    counts = (60_000 + 200 * table()).astype("f4")
    if case.method == "vsn":
        case = case._replace(options={**case.options, "tol": 2.0})
    assert_close(case(counts), case(counts.astype("f8")), 4 * np.finfo("f4").eps)


# Attributes


@cases()
def test_attributes_and_plain_netcdf(case, tmp_path):
    packed = cube().assign_attrs(valid_range=[0, 10_000], actual_range=[0.2, 0.9], site="orchard")
    packed["wavelength"] = packed.wavelength.astype("i2").assign_attrs(units="nm")
    packing = {"dtype": "i2", "scale_factor": 1e-4, "_FillValue": -9999}
    packed.to_netcdf(tmp_path / "in.nc", encoding={"leaf": packing})
    result = case(xr.load_dataarray(tmp_path / "in.nc"))
    assert not {"valid_range", "actual_range"} & set(result.attrs)
    assert (result.attrs["site"], result.attrs["grid_mapping"]) == ("orchard", "crs")
    assert result.attrs["nir_recipe"] == str(case(sx.Pipeline()))
    first, second = result.attrs["history"].split("\n")
    assert first == "measured"
    assert second.endswith(result.attrs["nir_recipe"])
    result.to_netcdf(tmp_path / "out.nc")
    with netCDF4.Dataset(tmp_path / "out.nc") as file:
        assert_array_equal(file["leaf"][:].filled(np.nan), result.values)
        assert_array_equal(file["wavelength"][:], result.wavelength)
        assert "_FillValue" not in file["wavelength"].ncattrs()


@cases()
def test_the_recorded_recipe_replays_or_says_why_not(case):
    result = case(table())
    recipe = result.attrs["nir_recipe"]
    if "<" in recipe:
        with pytest.raises(sx.RecipeError, match="saved pipeline"):
            table().nir.apply(recipe)
    else:
        xr.testing.assert_identical(table().nir.apply(recipe, y=case.y_for(table())), result)


# Reference values


@cases(lambda case: case.needs_y)
def test_y_is_matched_by_label_and_spectra_without_one_teach_nothing(case):
    data = table(14).assign_coords(sample=np.arange(14))
    y = xr.DataArray(case.y_for(data), {"sample": np.arange(12)})
    step = case(sx.Pipeline())
    expected = step.fit(data[:12], y.values).transform(data)
    assert_close(step.fit_transform(data[::-1], y)[::-1], expected)
    assert_close(step.fit_transform(data.assign_coords(fat=y.reindex_like(data)), "fat"), expected)


@cases(lambda case: case.needs_y)
def test_y_is_required_and_must_vary(case):
    step = case(sx.Pipeline())
    with pytest.raises(sx.ArgumentError, match="learns from reference values"):
        getattr(table().nir, case.method)()
    with pytest.raises(sx.ArgumentError, match="takes no y"):
        case(sx.Pipeline(), y="fat")
    with pytest.raises(sx.DataError, match="y is the same for all 12"):
        step.fit(table(), np.ones(12))
    with pytest.raises(sx.DataError, match="at least 3 spectra"):
        step.fit(table(2), [1.0, 2.0])
    with pytest.raises(sx.DataError, match="all the same"):
        step.fit(0 * table() + 0.1, np.arange(12.0))


# Datasets


@cases()
def test_datasets(case):
    other = cube().copy(data=cube().values[::-1] * 1.1).transpose("wavelength", ...)
    if case.method == "select_bands":  # each variable must choose the same bands
        other = other.copy(data=2 * cube().transpose(*other.dims).values)
    data = xr.Dataset({"a": cube(), "b": other, "note": ("x", list("wxyz"))}, attrs={"title": "T"})
    before = data.copy(deep=True)
    result = case(data)
    xr.testing.assert_identical(data, before)
    for name in "ab":
        xr.testing.assert_identical(result[name], case(data[name]))
    xr.testing.assert_identical(result.note, data.note)
    assert result.attrs["title"] == "T"

    chosen = case(data, variables="a")
    assert_array_equal(chosen.a, result.a)
    kept = data.b.sel(wavelength=result.wavelength) if case.bands == "subset" else data.b
    assert_array_equal(chosen.b, kept)
