"""A row for each label."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client
from numpy.testing import assert_allclose, assert_array_equal

import spectrax as sx
from spectrax.imaging import object_statistics
from tests.imaging.scenes import CHUNKS, chunked, discs, scene


def expected(values, labels, statistic):
    frame = pd.DataFrame(np.where(np.isinf(values), np.nan, values).reshape(labels.size, -1))
    return frame.groupby(labels.ravel()).agg(statistic).drop(0, errors="ignore")


@pytest.mark.parametrize("chunks", CHUNKS)
@pytest.mark.parametrize("statistic", ["mean", "median", "std"])
def test_against_pandas(statistic, chunks, monkeypatch):
    monkeypatch.setattr("spectrax.imaging.object_statistics._MEDIAN_BYTES", 100_000)
    monkeypatch.setattr("spectrax.imaging.object_statistics.CHUNK_BYTES", 50_000)
    rng = np.random.default_rng(1)
    labels = rng.choice([0, -3, 2, 10**9], (40, 50))
    labels[0, 0], labels[20:30] = 7, 0
    cube = scene() + 1e6
    cube.values[rng.random(cube.shape) < 0.1] = np.nan
    cube.values[labels == 2, 5], cube.values[3, 3, 3] = np.nan, np.inf
    given = chunked(cube.transpose("x", "wavelength", "y"), chunks)
    table = given.nir.per_object(xr.DataArray(labels, dims=("y", "x")), statistic)
    wanted = expected(cube.values, labels, statistic)
    assert table.dims == ("sample", "wavelength")
    assert_array_equal(table["sample"], wanted.index)
    assert_allclose(table, wanted, rtol=1e-6 if statistic == "std" else 1e-14)


@pytest.mark.parametrize("chunks", CHUNKS)
def test_each_small_object_is_sorted_once_however_many_there_are(chunks, monkeypatch):
    calls, middle = [], object_statistics._middle
    monkeypatch.setattr(object_statistics, "_MEDIAN_BYTES", 100_000)
    monkeypatch.setattr(object_statistics, "_middle", lambda *a: calls.append(1) or middle(*a))
    labels = np.random.default_rng(0).permutation(2000).reshape(40, 50) // 5
    table = chunked(scene(), chunks).nir.per_object(labels, "median")
    assert_allclose(table, expected(scene().values, labels, "median"), rtol=1e-7)
    assert scene().nbytes > 200_000
    assert len(calls) == 399


def test_labels_area_and_centre():
    cube = (scene() * 400).clip(0).astype("u1").assign_coords(y=100 - 2.0 * np.arange(40))
    table = cube.assign_coords(area=9).nir.per_object(discs())
    assert table.dtype == np.float32
    assert_allclose(table, expected(cube.values, discs(), "mean"), rtol=1e-7)
    assert table.name == "reflectance"
    assert table.wavelength.units == "nm"
    assert table.area.values.tolist() == [81] * 3
    assert table.input_area == 9
    assert_allclose(table.y, [84, 76, 40])
    assert_allclose(table.x, [30, 10, 22])


def test_labels_are_matched_by_coordinate():
    cube = scene().assign_coords(x=np.arange(50) + 0.1)
    labels = xr.DataArray(discs(), {"x": cube.x.astype("f4")}, ("y", "x"))
    given = labels.where(labels > 0).isel(x=slice(None, None, -1)).T
    xr.testing.assert_identical(cube.nir.per_object(given), cube.nir.per_object(discs()))
    named = cube.assign_coords(seed=(("y", "x"), discs()))
    assert_array_equal(named.nir.per_object("seed"), cube.nir.per_object(discs()))
    assert_array_equal(cube.T.nir.per_object(discs().T), cube.nir.per_object(discs()))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda labels: labels[:30], "a value for each pixel"),
        (lambda labels: labels.values.T, "a value for each pixel"),
        (lambda labels: labels[0], "a value for each pixel"),
        (lambda labels: labels.assign_coords(x=labels.x + 0.5), "other pixels"),
        (lambda labels: labels / 2, "whole numbers"),
        (lambda labels: labels * 0, "no objects"),
        (lambda labels: "seeds", "no coordinate or variable"),
    ],
)
def test_bad_labels(change, message):
    cube = scene().assign_coords(x=5e6 + 0.5 * np.arange(50))
    with pytest.raises(sx.SpectraxError, match=message):
        cube.nir.per_object(change(xr.DataArray(discs(), {"x": cube.x}, ("y", "x"))))


@pytest.mark.parametrize("statistic", ["mean", "median"])
def test_a_models_maps_come_from_one_reading_of_each_block(statistic):
    cube, reads = scene(), []
    kind = xr.DataArray(np.where(discs() == 3, "b", "a"), dims=("y", "x"), name="kind")
    model = cube.nir.plsda(kind, 3, cv=None)

    def read(block):
        reads.append(1)
        return block

    lazy = cube.copy(data=cube.chunk(y=10).data.map_blocks(read, meta=cube.values[:0]))
    maps = model.apply(lazy)
    maps["kind_predicted"] = maps.kind_predicted.where(maps.x != 30, 1)
    table = maps.nir.per_object(discs(), statistic)
    assert len(reads) == 4
    assert table.kind_predicted.values.tolist() == [0, 0, 1]
    assert_allclose(table.q, expected(maps.q.values, discs(), statistic)[0])
    assert table.q_limit == maps.q_limit


def test_a_series_of_scans_keeps_its_time():
    series = xr.concat([scene(), 2 * scene()], "time").chunk(time=1, y=9)
    table = series.nir.per_object(discs())
    assert table.dims == ("sample", "time", "wavelength")
    assert_allclose(table[:, 1], 2 * expected(scene().values, discs(), "mean"))


def test_laboratory_values_join_by_label():
    labels = np.arange(1, 21).reshape(4, 5).repeat(3, 0).repeat(3, 1)
    table = scene(labels).nir.per_object(labels)
    laboratory = pd.Series(np.arange(1.0, 21), pd.Index(np.arange(1, 21), name="label"))[::-1]
    assert_allclose(table.nir.pls(laboratory, 1, cv=None).predict(table), table.label, atol=0.05)


@pytest.mark.parametrize("suffix", ["csv", "nc"])
def test_the_table_is_saved_whole(tmp_path, suffix):
    table = scene().nir.per_object(discs())
    sx.save(table, tmp_path / f"table.{suffix}")
    back = sx.open_spectra(tmp_path / f"table.{suffix}")
    assert_array_equal(back, table)
    assert_array_equal(back.area, table.area)


def test_on_a_cluster():
    cube = scene(background=0.08).chunk(y=9)
    options = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with dask.config.set(scheduler=None), Client(n_workers=1, host="127.0.0.1", **options):
        assert_array_equal(cube.nir.foreground("ndvi > 0.5").nir.objects(), discs())
        labels = cube.nir.foreground().nir.objects()
        for statistic in ("median", "std"):
            table = cube.nir.per_object(labels, statistic)
            assert_allclose(table, expected(cube.values, discs(), statistic))
