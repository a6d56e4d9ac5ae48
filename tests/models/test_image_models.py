"""Saving and applying the models of images, and all four methods for maps on a cluster."""

import numpy as np
import pytest
import xarray as xr
from distributed import Client
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import eigh
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

import spectrax as sx
from spectrax.cli.main import main
from spectrax.pipeline.saved_format import read_record, write_record
from spectrax.sampling import points
from tests.imaging.mixed_scenes import endmembers, public_cube, scene
from tests.io.test_schedulers import cluster  # noqa: F401
from tests.models.saved_models import simulated, simulated_image
from tests.support import DATA, needs_public_files, needs_todays_lda

KINDS = ["mnf", "kmeans"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_saved_model_is_applied_from_the_command_line(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cube = scene().where(lambda c: c.x > 510)
    model = getattr(cube.nir, kind)(3, preprocess="savgol(5) | msc")
    model.save("model.nc")
    loaded = sx.load("model.nc")
    assert type(loaded) is {"mnf": sx.MNFModel, "kmeans": sx.KMeansModel}[kind]
    assert loaded._repr_html_() == model._repr_html_()
    expected = model.apply(cube)
    xr.testing.assert_identical(loaded.apply(cube), expected)
    sx.save(cube, "cube.nc")
    for output in ("out.nc", "out.tif"):
        assert main(["apply", "model.nc", "cube.nc", "-o", output]) == 0
    found = xr.load_dataset("out.nc")
    for name in expected:
        assert_allclose(found[name], expected[name])
    assert_array_equal(found.x, cube.x)
    if kind == "kmeans":
        assert found.cluster.encoding["dtype"] == np.int16


def test_the_saved_mnf_of_version_2():
    x = simulated_image().nir.savgol(5).values
    pairs = (x[:-1, :-1] - x[1:, 1:]).reshape(-1, 8)
    values, vectors = eigh(np.cov(x.reshape(-1, 8).T), np.cov(pairs.T) / 2)
    model, new = sx.load(DATA / "model_mnf_v2.nc"), simulated(range(90, 99))
    assert_allclose(model.eigenvalues, values[:-4:-1])
    scores = (new.nir.savgol(5).values - x.mean(axis=(0, 1))) @ vectors[:, :-4:-1]
    assert_allclose(abs(model.transform(new)), abs(scores))


def test_the_saved_kmeans_of_version_2():
    image, model = simulated_image(), sx.load(DATA / "model_kmeans_v2.nc")
    x, found = image.nir.savgol(5).values, model.predict(image).values
    assert_allclose(model.centres, [x[found == k].mean(axis=0) for k in (1, 2, 3)])


@pytest.mark.parametrize(("kind", "array"), [("mnf", "loadings"), ("kmeans", "centres")])
def test_a_damaged_model_is_refused(kind, array, tmp_path):
    record = read_record(DATA / f"model_{kind}_v2.nc")
    record.arrays[array] = record.arrays[array][:, 1:]
    write_record(record, tmp_path / "bad.nc", False)
    with pytest.raises(sx.FileError, match="shape"):
        sx.load(tmp_path / "bad.nc")


def test_on_a_cluster(cluster, tmp_path, monkeypatch):  # noqa: F811
    def results(cube):
        mnf, clusters = cube.nir.mnf(3, preprocess="snv"), cube.nir.kmeans(3)
        maps = [cube.nir.spectral_angle(endmembers()), cube.nir.unmix(endmembers())]
        return [*maps, mnf.scores, mnf.denoise(cube), clusters.predict(cube)]

    monkeypatch.setattr(points, "HELD_BYTES", 0)
    expected = results(scene())
    sx.save(scene(), tmp_path / "cube.nc")
    with Client(cluster):
        before = cluster.scheduler.n_tasks
        lazy = results(sx.open_spectra(tmp_path / "cube.nc", chunks={"y": 8, "x": 9}))
        for found, wanted in zip(lazy, expected, strict=True):
            assert found.chunks
            assert_allclose(found, wanted, atol=1e-9)
        assert cluster.scheduler.n_tasks > before


@needs_public_files
@pytest.mark.parametrize("chunks", [None, {"y": 50, "x": 80, "wavelength": 70}])
@needs_todays_lda
def test_the_classes_of_indian_pines(chunks):
    data = public_cube("indian_pines")
    cube, truth = data.radiance.chunk(chunks) if chunks else data.radiance, data.truth
    is_training = (145 * data.y + data.x) % 7 == 0
    train, test = (truth.where((truth > 0) & part) for part in (is_training, ~is_training))
    with pytest.warns(sx.SpectraxWarning, match="gives none of its calibration spectra"):
        plsda = cube.nir.plsda(train, 20, cv=None)  # as many as cross-validation chooses
    svc = make_pipeline(StandardScaler(), SVC(C=100))
    models = [plsda, cube.nir.lda(train, cv=None), cube.nir.estimator(svc, train, cv=None)]
    found = [float(model.evaluate(cube, test).accuracy) for model in models]
    assert [round(found[0], 3), round(found[1], 4), round(found[2], 3)] == [0.629, 0.7617, 0.841]
