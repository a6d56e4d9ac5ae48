"""SPXY, against the whole distance matrix."""

import tracemalloc

import numpy as np
import pytest
import xarray as xr
from scipy.spatial.distance import pdist, squareform

import spectrax as sx
from spectrax.cli.main import main
from spectrax.sampling import points
from tests.sampling.helpers import picks


def table(x, **coords):
    along = {name: ("sample", values) for name, values in coords.items()}
    return xr.DataArray(x, along, ("sample", "wavelength"))


def brute_force(x, y, n, groups=None, start=None):
    dx, dy = (squareform(pdist(np.reshape(one, (len(x), -1)))) for one in (x, y))
    distances, chosen = (dx / dx.max() + dy / dy.max()).round(11), []

    def add(i):
        members = [] if groups is None else np.flatnonzero(groups == groups[i])
        chosen.extend(j for j in dict.fromkeys([i, *members]) if j not in chosen)

    for i in start or np.unravel_index(distances.argmax(), distances.shape):
        add(i)
    while len(chosen) < n:
        nearest = distances[chosen].min(axis=0)
        nearest[chosen] = -1
        add(nearest.argmax())
    return chosen


def random(seed, count=120):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(count, 20)) * np.geomspace(5, 0.1, 20), rng.gamma(2, size=count)


@pytest.mark.parametrize("seed", range(8))
def test_numbers_and_ties(seed):
    x, y = random(seed)
    assert picks(table(x).nir.spxy(y, 25)) == brute_force(x, y, 25)
    x, y = np.sign(x[:, :3]), (y > 2) * 1.0
    assert picks(table(x).nir.spxy(y, 25)) == brute_force(x, y, 25)


def test_several_responses_classes_groups_init_and_components():
    x, y = random(0)
    two, groups = np.column_stack([y, 1000 * random(1)[1]]), np.arange(120) // 3
    classes = np.array(list("aaaaaaabbc" * 12))
    spectra = table(x, batch=groups, kind=classes)
    assert picks(spectra.nir.spxy(two, 20)) == brute_force(x, two / two.std(axis=0), 20)
    assert picks(spectra.nir.spxy("kind", 20)) == brute_force(x, classes[:, None] == [*"abc"], 20)
    assert picks(spectra.nir.spxy(y, 20, groups="batch")) == brute_force(x, y, 20, groups)
    assert picks(spectra.nir.spxy(y, 9, init=[5, 2])) == brute_force(x, y, 9, start=[5, 2])
    whitened = np.linalg.svd(x - x.mean(axis=0), full_matrices=False)[0][:, :3]
    assert picks(spectra.nir.spxy(y, 20, "mahalanobis", 3)) == brute_force(whitened, y, 20)


@pytest.mark.parametrize("held", [points.HELD_BYTES, 0])
def test_a_lazy_transposed_cube_with_some_reference_values(held, monkeypatch):
    monkeypatch.setattr(points, "HELD_BYTES", held)
    x, y = random(2)
    y[::4] = np.nan
    known = np.flatnonzero(np.isfinite(y))
    cube = xr.DataArray(x.reshape(10, 12, 20), dims=("y", "x", "wavelength"))
    cube = cube.assign_coords(fat=(("y", "x"), y.reshape(10, 12))).T.chunk(x=6)
    result = cube.nir.spxy("fat", 6).transpose("y", "x")
    order = result.order.values.ravel()
    assert order[known[brute_force(x[known], y[known], 6)]].tolist() == [1, 2, 3, 4, 5, 6]
    assert np.flatnonzero(result.calibration | result.validation).tolist() == known.tolist()


def test_bad_y():
    x, y = random(0, 10)
    with pytest.raises(sx.DataError, match="y is the same for all 10"):
        table(x).nir.spxy(np.ones(10), 3)
    y[:2] = np.nan
    with pytest.raises(sx.DataError, match="8 of the 10 have one"):
        table(x).nir.spxy(y, 9)
    with pytest.raises(sx.DataError, match="without a reference value"):
        table(x).nir.spxy(y, 4, init=[0])
    with pytest.warns(sx.SpectraxWarning, match="2 of 10 spectra were left out"):
        table(x).nir.spxy(y, 4)


def test_a_large_table_needs_no_distance_matrix():
    x, y = random(0, 30_000)
    table(x[:9]).nir.spxy(y[:9], 3)
    tracemalloc.start()
    table(x).nir.spxy(y, 10)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * x.nbytes


def test_on_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    x, y = random(0, 30)
    table(x, fat=y).rename("spectra").to_netcdf("in.nc")
    assert main(["select", "spxy", "in.nc", "--y", "fat", "-n", "5", "-o", "picks.nc"]) == 0
    assert picks(xr.load_dataset("picks.nc")) == brute_force(x, y, 5)
    assert main(["select", "spxy", "in.nc", "-n", "5", "-o", "picks.csv"]) == 1
    assert "Add --y NAME" in capsys.readouterr().err
