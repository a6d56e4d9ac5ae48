"""A dead element is NaN after flat_field even where noise puts white above dark."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import spectrax as sx
from spectrax.cli.main import main

SHAPE = (6, 60, 40)
COORDS = {"x": np.arange(60), "wavelength": 1000 + 10.0 * np.arange(40)}


def scan(values):
    values = np.broadcast_to(values, SHAPE).copy()
    return xr.DataArray(values, COORDS, ("y", "x", "wavelength"))


def healthy():
    return np.random.default_rng(0).uniform(2700, 3300, SHAPE[1:])


def with_dead(where=np.s_[20, 7]):
    """Counts, white and the true result, for a reflectance of 0.4 and a dark level of 100."""
    span, truth = healthy(), np.full(SHAPE[1:], 0.4)
    counts = 100 + 0.4 * span
    span[where], counts[where], truth[where] = 0.2, 104, np.nan
    return scan(counts), scan(100 + span), scan(truth)


@pytest.mark.parametrize(
    "where", [np.s_[20, 7], np.s_[0, 7], np.s_[-2:, 0], np.s_[20:27, 7], np.s_[20], np.s_[:9:2, 3]]
)
def test_dead_elements_are_nan_wherever_they_lie(where):
    counts, white, truth = with_dead(where)
    assert_allclose(counts.nir.flat_field(white, 100), truth)


@pytest.mark.parametrize("dark", [100, scan(100), scan(100)[0], scan(100).chunk(x=7)])
@pytest.mark.parametrize("options", [{}, {"over": None}, {"saturation": 4095}])
@pytest.mark.parametrize("form", [lambda w: w, lambda w: w[0], lambda w: w.T.chunk(x=10, y=2)])
def test_every_form_of_reference(form, options, dark):
    counts, white, truth = with_dead()
    assert_allclose(counts.nir.flat_field(form(white), dark, **options), truth)


def test_a_crop_another_scan_direction_and_a_saved_pipeline(tmp_path):
    counts, white, truth = with_dead()
    assert_allclose(counts[:, 20:22].nir.flat_field(white, 100), truth[:, 20:22])
    assert_allclose(counts[:, 5:].nir.flat_field(white, scan(100)[:, 5:]), truth[:, 5:])
    turned = [array.rename(x="y", y="x") for array in (counts, white)]
    assert_allclose(turned[0].nir.flat_field(turned[1], 100, over="x"), truth)
    sx.Pipeline().flat_field(white, 100).fit(counts).save(tmp_path / "steps.nc")
    assert_allclose(sx.load(tmp_path / "steps.nc").transform(counts), truth)


def test_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    counts, white, truth = with_dead()
    for name, array in {"scan": counts, "white": white, "dark": scan(100.0)}.items():
        sx.save(array, f"{name}.nc")
    references = ["--white", "white.nc", "--dark", "dark.nc"]
    assert main(["apply", "flat_field", "scan.nc", *references, "-o", "out.nc"]) == 0
    assert_allclose(xr.load_dataarray("out.nc"), truth, rtol=1e-6)


@pytest.mark.parametrize("shadow", [0, 1, 3, 12, 40])
def test_dim_but_healthy_elements_keep_their_values(shadow):
    span = healthy() * np.exp(-(np.linspace(-2, 2, 60)[:, None] ** 2))
    span[:shadow] *= 0.01
    span[:, 10] *= 0.001  # a line in the lamp
    span[:, 30:] = np.random.default_rng(1).normal(0.5, 1, (60, 10))  # beyond its range
    span[[0, 30, 34], 10] = 4000  # hot elements
    expected = 1 / np.where(span > 0, span, np.nan)
    assert_array_equal(scan(1.0).nir.flat_field(scan(span)[0]), scan(expected))


def test_the_rows_of_a_table_are_no_neighbours():
    white = with_dead()[1][0].rename(x="sample") - 100
    assert_allclose((white / 2).nir.flat_field(white, over=None), 0.5)
