"""The kind of model that the architecture page builds, with nothing but its row added."""

import re
from dataclasses import dataclass

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import zscore
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor

import spectrax as sx
from spectrax.cli.main import main
from spectrax.models.classifier import Classifier
from spectrax.models.kinds import table
from spectrax.models.parts.whole import Fitted
from spectrax.pipeline.saved_format import Record
from tests.models.cases import cube, mixtures
from tests.support import ROOT, computes_at_most

PAGE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
EXAMPLE = {"__name__": __name__}
exec(re.search(r"# models/kinds/nearest\.py\n(.*?)```", PAGE, re.DOTALL)[1], EXAMPLE)


class NearestClass(Classifier):
    kind, title = "nearest_class", "the commonest class of the nearest spectra"
    _method, _state = EXAMPLE["Nearest"], EXAMPLE["Neighbours"]


@pytest.fixture(autouse=True)
def _rows(monkeypatch):
    monkeypatch.setattr(table, "KINDS", [*table.KINDS, EXAMPLE["NearestModel"], NearestClass])


def snv(x):
    return zscore(x, axis=-1, ddof=1)


def error(count):
    x, y = snv(mixtures().values), mixtures().a.values
    return np.sqrt(np.mean((cross_val_predict(KNeighborsRegressor(count), x, y, cv=4) - y) ** 2))


def peer_predictions(count, new):
    peer = KNeighborsRegressor(count).fit(snv(mixtures().values), mixtures().a)
    return peer.predict(snv(new.values.reshape(-1, 24))).reshape(new.shape[:-1])


def test_the_search_picks_its_best_candidate_and_it_saves_and_maps_lazily(tmp_path):
    best = min((1, 3, 9), key=error)
    mixtures().nir.calibrate("a", "snv", "nearest", 1, cv=4).save(tmp_path / "model.nc")
    model, image = sx.load(tmp_path / "model.nc"), cube()
    assert model.summary()["neighbours"] == str(best)
    assert_allclose(model.metrics.rmse, error(best))
    expected = peer_predictions(best, image)
    image[0, 0, 3] = expected[0, 0] = np.nan
    image[0, 1] += np.sin(image.wavelength)
    with computes_at_most(0):
        result = model.apply(image.chunk(y=3).isel(wavelength=slice(None, None, -1)), coverage=0.8)
    assert_allclose(result.a_predicted[1:], expected[1:])
    assert np.isnan(result.a_upper[0, 0])
    assert result.outlier[0, 1]


def test_it_is_a_member_of_an_ensemble_that_moves_saves_and_reports(tmp_path):
    old, new = mixtures(), mixtures() + 0.1
    model = old.nir.calibrate("a", "raw", ["nearest", "pls"], 2, cv=4)
    model.transfer(new[:6], old[:6]).save(tmp_path / "model.nc")
    moved = sx.load(tmp_path / "model.nc")
    assert sorted(member.kind for member in moved.members) == ["nearest", "pls"]
    assert_allclose(moved.predict(new), model.predict(old))
    moved.report(tmp_path / "model.html", new)
    assert "nearest (neighbours " in (tmp_path / "model.html").read_text(encoding="utf-8")


def test_compare_cross_validates_it_as_scikit_learn_does():
    assert_allclose(mixtures().nir.compare(["snv"], "a", model="nearest", cv=4).rmsecv, error(3))
    x, labels = snv(mixtures().values), mixtures().kind.values
    right = cross_val_predict(KNeighborsClassifier(3), x, labels, cv=KFold(4)) == labels
    found = mixtures().nir.compare(["snv"], "kind", model="nearest_class", cv=KFold(4))
    assert_array_equal(found.accuracy_cv, right.mean())


def test_it_works_on_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sx.save(mixtures(), "known.nc")
    sx.save(new := mixtures(9, seed=3), "new.nc")
    fit = "calibrate known.nc --y a --model nearest --preprocess snv -o model.nc --report r.html"
    assert main(fit.split()) == 0
    assert main(["apply", "model.nc", "new.nc", "-o", "out.nc"]) == 0
    assert_allclose(xr.load_dataset("out.nc").a_predicted, peer_predictions(3, new))


def test_a_field_cannot_take_the_place_of_another_parts():
    @dataclass(frozen=True, eq=False)
    class Careless(Fitted):
        folds: int

    with pytest.raises(TypeError, match=r"Careless\.folds"):
        Careless(3).write(Record("careless", {"folds": 10}, {}), None)
