import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import spectrax as sx
from spectrax.models.kinds import kmeans
from spectrax.sampling import points
from tests.imaging.mixed_scenes import endmembers, scene
from tests.support import computes_at_most


def patches():
    """Four pure materials in stripes, and their numbers by area."""
    truth = xr.DataArray(np.repeat([3, 1, 4, 2], [3, 7, 2, 5]), dims="x")
    noise = scene() - scene(noise=0)
    return noise + endmembers().drop_vars("material")[truth - 1], truth.broadcast_like(
        noise[..., 0]
    )


def test_finds_separate_materials_and_numbers_them_by_size():
    cube, truth = patches()
    model = cube.nir.kmeans(4)
    found = model.apply(cube)
    assert_array_equal(found.cluster, truth)
    means = np.array([cube.values[truth.values == k].mean(axis=0) for k in (1, 2, 3, 4)])
    assert_allclose(model.centres, means)
    assert_allclose(model.shares, np.array([7, 5, 3, 2]) / 17)
    assert_allclose(found.distance, np.linalg.norm(cube.values - means[truth - 1], axis=-1))
    assert model.centres.dims == ("cluster", "wavelength")
    xr.testing.assert_equal(model.predict(cube[..., ::-1]), found.cluster)


def test_is_as_tight_as_scikit_learn_and_follows_its_seed():
    from sklearn.cluster import KMeans

    cube = scene()
    theirs = KMeans(9, n_init=10, random_state=0).fit(cube.nir.snv().values.reshape(-1, 30))
    model = cube.nir.kmeans(9, preprocess="snv")
    assert_allclose((model.apply(cube).distance ** 2).sum(), theirs.inertia_)
    assert not np.allclose(cube.nir.kmeans(9, 1, "snv").centres, model.centres)


@pytest.mark.parametrize("chunks", [{"y": 4}, {"y": 9, "x": 5, "wavelength": 7}])
def test_a_streamed_sample_is_the_same_in_any_chunks_and_order(chunks, monkeypatch):
    monkeypatch.setattr(points, "HELD_BYTES", 0)
    monkeypatch.setattr(kmeans, "_MOST_BYTES_FITTED", 8 * 30 * 100)
    cube = scene().where(lambda c: c.y > 3900)
    expected = cube.nir.kmeans(5)
    assert "from a sample of 100" in repr(expected)
    lazy = cube.transpose("x", "wavelength", "y").chunk(chunks)
    model = lazy.nir.kmeans(5)
    assert_allclose(model.centres, expected.centres, rtol=1e-12)
    with computes_at_most(0):
        found = model.predict(lazy)
    xr.testing.assert_identical(found.T.compute(), expected.predict(cube))


def test_missing_bands_and_pixels_of_unsigned_counts():
    cube, truth = patches()
    counts = (10_000 * abs(cube)).astype("u2")
    assert_array_equal(counts.nir.kmeans(4).predict(counts), truth)
    cube[..., 0], cube[0], cube[1, 1, 5], cube[2, 2, 6] = np.nan, np.nan, np.nan, np.inf
    with pytest.warns(sx.SpectraxWarning, match="2 of 374 spectra were left out"):
        model = cube.nir.kmeans(4)
    assert_array_equal(model.centres.isnull().any("cluster"), np.arange(30) == 0)
    assert_array_equal(
        model.predict(cube), truth.where(np.isfinite(cube[..., 1:]).all("wavelength"))
    )


@pytest.mark.parametrize(
    ("change", "n", "message"),
    [
        (lambda c: c[0, :3], 4, "n=4 needs at least 4 valid spectra, but there are 3"),
        (lambda c: c.where(False), 2, "there are 0"),
        (lambda c: c[:1, [0, 1] * 5], 3, "filled only 2"),
        (lambda c: c, 0, "whole number"),
    ],
)
def test_what_is_refused(change, n, message):
    with pytest.raises(sx.SpectraxError, match=message):
        change(scene()).nir.kmeans(n)
