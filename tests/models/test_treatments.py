import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.cross_decomposition import PLSRegression
from sklearn.model_selection import KFold

import spectrax as sx
from spectrax.axis.spectral_axis import find_axis
from spectrax.models.fitting import training_set
from spectrax.transforms.msc import Msc
from tests.models.cases import mixtures

RECIPES = ["snv", "snv | msc", "snv | msc | savgol(5)", "snv | msc | savgol(5) | autoscale"]


@pytest.mark.parametrize("room", [0, 2**20])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_recipes_with_a_common_start_give_what_each_gives_alone(monkeypatch, room, dtype):
    monkeypatch.setattr(training_set, "_KEPT_BYTES", room)
    spectra = mixtures().astype(dtype)
    table = spectra.nir.compare(RECIPES, "a", n_components=3, cv=3)
    for recipe, rmsecv in zip(RECIPES, table.rmsecv.values, strict=True):
        errors = []
        for test in np.arange(48).reshape(3, 16):
            model = spectra.drop_isel(sample=test).nir.pls("a", 3, None, preprocess=recipe)
            errors.append(model.predict(spectra[test]).values - spectra.a.values[test])
        assert_allclose(rmsecv, np.sqrt(np.mean(np.square(errors))), 1e3 * np.finfo(dtype).eps)


def test_a_common_start_learns_once_in_each_fold(monkeypatch):
    calls, learn = [], Msc._learn
    monkeypatch.setattr(Msc, "_learn", lambda *given: calls.append(1) or learn(*given))
    monkeypatch.setattr("spectrax.engine.threads.thread_count", lambda: 1)
    mixtures().nir.compare(RECIPES, "a", cv=3)
    assert len(calls) == 1 + 3


def test_steps_that_read_alike_but_hold_other_arrays_are_not_confused():
    spectra = mixtures()
    recipes = {f"{i}": sx.Pipeline().msc(spectra[i].reset_coords(drop=True)) for i in (0, 1)}
    table = spectra.nir.compare(recipes, "a", n_components=3)
    assert_allclose(table.rmsecv[1], spectra.nir.pls("a", 3, preprocess=recipes["1"]).rmsecv[-1])
    assert table.rmsecv[0] != table.rmsecv[1]


@pytest.mark.parametrize(
    "recipe", ["msc", "snv | msc | savgol(5)", "msc | savgol(5, edge='nan')", "emsc", "center"]
)
def test_a_recipe_that_learns_is_refitted_in_each_fold(recipe):
    spectra, pipeline = mixtures(), sx.Pipeline(recipe)
    y, expected = np.c_[spectra.a, spectra.b], []
    for train, test in KFold(3).split(y):
        x = pipeline.fit(spectra[train]).transform(spectra).dropna("wavelength").values
        expected += list(PLSRegression(4, scale=False).fit(x[train], y[train]).predict(x[test]))
    model = spectra.nir.pls(["a", "b"], 4, cv=3, preprocess=pipeline)
    assert_allclose(model.calibration.cross_validated, expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("recipe", "rescales"),
    [
        ("msc", True),
        ("snv | msc | savgol(5)", True),
        ("msc | savgol(5) | savgol(7, deriv=1)", True),
        ("pqn | moving_average(3)", True),
        ("msc | savgol(5, deriv=1) | snv", False),
        ("emsc", False),
        ("center", False),
    ],
)
def test_folds_that_only_rescale_the_spectra_give_what_refitting_gives(recipe, rescales):
    spectra, pipeline = mixtures(), sx.Pipeline(recipe)
    y, expected = np.c_[spectra.a, spectra.b], []
    for train, test in KFold(3).split(y):
        x = pipeline.fit(spectra[train]).transform(spectra).values
        expected += list(PLSRegression(4, scale=False).fit(x[train], y[train]).predict(x[test]))
    model = spectra.nir.pls(["a", "b"], 4, cv=3, preprocess=pipeline)
    assert_allclose(model.calibration.cross_validated, expected, rtol=1e-9)
    lines = training_set.TreatmentCache(spectra, find_axis(spectra), y).lines(pipeline, [train])
    assert (lines is not None) == rescales
