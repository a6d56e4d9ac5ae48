"""The rules of every transform, for the steps that need an image."""

import pickle
from functools import partial

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal

import spectrax as sx
from spectrax.cli.main import main
from tests.support import DATA, computes_at_most
from tests.transforms import test_contract as contract
from tests.transforms.cases import W, cube, table
from tests.transforms.scans import IMAGE_CASES, TILE, small_scan

pytestmark = pytest.mark.filterwarnings("ignore:.*elements never change")
cases = pytest.mark.parametrize("case", IMAGE_CASES, ids=str)
RECIPE = f"repair_pixels(stuck=True) | destripe | panel({TILE}, reflectance=0.5)"


def labelled_scan():
    small = cube()
    coords = {name: c for name, c in small.coords.items() if not {"y", "x"} & set(c.dims)}
    coords |= {"y": np.arange(20.0)[::-1], "x": np.arange(16)}
    coords |= {"height": (("y", "x"), np.arange(320.0).reshape(20, 16))}
    return small_scan().assign_coords(coords).rename("leaf").assign_attrs(small.attrs)


def with_gaps():
    scan = labelled_scan()
    scan[:, [0, 5, 6, 11], [3, 20, 20, 39]] = np.nan
    scan[7:9, 3:8] = np.nan
    return scan


@cases
@pytest.mark.parametrize(
    "rule",
    [
        contract.test_keeps_labels_and_leaves_the_input_alone,
        contract.test_any_dimension_order,
        contract.test_descending_axis,
        contract.test_axis_in_metres,
        contract.test_fitted_steps_give_the_same_values_on_a_reversed_axis_in_another_unit,
        contract.test_positions_stand_in_for_a_missing_coordinate,
        contract.test_statistics_use_the_other_bands,
        contract.test_float32_counts_with_a_large_offset_keep_their_digits,
        contract.test_the_recorded_recipe_replays_or_says_why_not,
        contract.test_attributes_and_plain_netcdf,
    ],
    ids=lambda rule: rule.__name__[5:],
)
def test_the_rules_for_tables(case, rule, monkeypatch, tmp_path):
    # The rules expect the bands second.
    monkeypatch.setattr(contract, "table", lambda **k: small_scan(**k).transpose("y", ..., "x"))
    monkeypatch.setattr(contract, "cube", labelled_scan)
    rule(case, *[tmp_path] * (rule.__code__.co_argcount - 1))


@cases
@pytest.mark.parametrize(("given", "expected"), [(">f4", "f4"), ("u1", "f4"), ("i4", "f8")])
def test_types(case, given, expected, monkeypatch):
    monkeypatch.setattr(contract, "table", small_scan)
    contract.test_types(case, given, expected)


@cases
@pytest.mark.parametrize("chunks", [{"y": 7}, {"y": 9, "x": 3}, {"wavelength": 7, "x": 1}], ids=str)
def test_lazy_and_independent_of_chunks(case, chunks):
    lazy = with_gaps().transpose("x", "wavelength", "y").chunk(chunks)
    measures = int(case.method == "panel")
    with computes_at_most(case.learns + measures):
        result = case(lazy)
    assert result.chunks is not None
    assert result.dtype == result.compute().dtype
    xr.testing.assert_allclose(result, case(with_gaps()).transpose(*lazy.dims), rtol=1e-12)
    fitted = case(sx.Pipeline()).fit(lazy)
    with computes_at_most(measures):
        assert fitted.transform(lazy).chunks is not None


@cases
def test_saved_pickled_and_on_datasets(case, tmp_path):
    fitted, new = case(sx.Pipeline()).fit(with_gaps()), 2 * with_gaps()
    fitted.save(tmp_path / "saved.nc")
    for again in (sx.load(tmp_path / "saved.nc"), pickle.loads(pickle.dumps(fitted))):
        assert str(again) == str(fitted)
        xr.testing.assert_identical(again.transform(new), fitted.transform(new))
    both = xr.Dataset({"a": with_gaps(), "b": (new**2).transpose("wavelength", ...), "note": 1})
    for name in "ab":
        xr.testing.assert_identical(case(both)[name], case(both[name]))
    assert_array_equal(case(both, variables="a").b, both.b)


@cases
@pytest.mark.parametrize("missing", [np.nan, np.inf])
def test_empty_spectra_and_bands_stay_empty(case, missing):
    scan = small_scan()
    scan[5:9, 4:12] = scan[..., 20] = missing
    assert_array_equal(case(scan).isnull(), ~np.isfinite(scan))


@cases
def test_a_table_is_refused_with_the_way_out(case):
    with pytest.raises(sx.DataError, match=r"needs an image.*apply this step to the cube first"):
        case(table())
    with pytest.raises(sx.DataError, match="apply this step to the cube first"):
        labelled_scan().nir.pls("height", 2, preprocess=case(sx.Pipeline()))


@pytest.mark.parametrize("step", ["repair_pixels", "destripe"])
def test_the_scan_direction_is_named(step):
    expected = with_gaps().nir.apply(step)
    for names in ({"y": "x", "x": "y"}, {"y": "line", "x": "sample"}):
        result = with_gaps().rename(names).nir.apply(f"{step}(over={names['y']!r})")
        assert_array_equal(result, expected)
    with pytest.raises(sx.ArgumentError, match="one of 'line', 'sample' with over="):
        with_gaps().rename(names).nir.apply(step)


@pytest.mark.parametrize("step", ["repair_pixels(stuck=True)", "destripe"])
def test_a_fitted_step_knows_its_columns(step):
    scan = labelled_scan()
    fitted = sx.Pipeline(step).fit(scan)
    assert "on 40 bands" in repr(fitted)
    expected = fitted.transform(scan)
    part = {"y": slice(3, 5), "x": slice(None, 1, -1)}
    xr.testing.assert_allclose(fitted.transform(scan.isel(part)), expected.isel(part))
    assert_array_equal(fitted.transform(scan.drop_vars("x")), expected)
    assert_array_equal(fitted.transform(scan.expand_dims(day=2, axis=2))[:, :, 1], expected)
    assert fitted.transform(scan[:0]).shape == (0, 16, 40)
    with pytest.raises(sx.DataError, match="detector of 16 columns, but this image has 15"):
        fitted.transform(scan.drop_vars("x")[:, 1:])
    with pytest.raises(sx.DataError, match=r"other 'x' labels.*drop_vars"):
        fitted.transform(scan.assign_coords(x=scan.x + 100))


def test_a_pipeline_gives_what_its_steps_give_one_by_one():
    expected = with_gaps()
    for step in (steps := ["flat_field(2, 0.01)", *RECIPE.split(" | "), "savgol(5)"]):
        expected = expected.nir.apply(step)
    for scan in (with_gaps(), with_gaps().chunk(x=5)):
        xr.testing.assert_allclose(scan.nir.apply(" | ".join(steps)), expected, rtol=1e-9)


def test_in_a_pca_and_on_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scan = with_gaps().drop_vars("good_band")
    cleaned = scan.nir.apply(RECIPE)
    scan.nir.pca(2, preprocess=RECIPE).save("pca.nc")
    scores = sx.load("pca.nc").transform(scan)
    assert_allclose(scores, cleaned.nir.pca(2).transform(cleaned), atol=1e-9)
    assert scores.isnull().any("component").sum() == 10
    sx.save(scan, "scan.nc")
    assert main(["fit", RECIPE, "scan.nc", "-o", "fitted.nc"]) == 0
    for recipe in (RECIPE, "fitted.nc"):
        assert main(["apply", recipe, "scan.nc", "-o", "out.nc", "--overwrite"]) == 0
        assert_allclose(xr.load_dataset("out.nc").leaf, cleaned, rtol=1e-9)


def test_on_a_cluster():
    start = partial(LocalCluster, host="127.0.0.1", dashboard_address=None, threads_per_worker=1)
    pipeline = sx.Pipeline().flat_field((small_scan() * 0 + 2).chunk(y=5), reflectance=0.9)
    expected = with_gaps().nir.apply(pipeline.apply(RECIPE))
    with start(n_workers=1) as cluster, Client(cluster):
        result = with_gaps().chunk(y=10, x=8).nir.apply(pipeline.apply(RECIPE)).compute()
    xr.testing.assert_allclose(result, expected, rtol=1e-9)


def test_format_version_2_still_opens():
    """The file was fitted on `small_scan()`. It must never be written again."""
    pipeline = sx.load(DATA / "clean_up_v2.nc")
    assert str(pipeline) == (
        "flat_field(2, reflectance=<array>) | repair_pixels(stuck=True) | destripe | panel(<array>)"
    )
    assert np.argwhere(pipeline.learned(1).faulty.values).tolist() == [[9, 30]]
    scan, learned = small_scan(seed=3), pipeline.learned(2)
    expected = (scan / 2 * W / 2000 - learned.offset) / learned.gain
    expected = expected / expected[:3, :4].mean(("y", "x"))
    assert_allclose(pipeline.transform(scan)[..., :30], expected[..., :30], rtol=1e-12)
    assert learned.offset.std() > 0.001
