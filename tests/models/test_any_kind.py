"""A kind of model with no loadings needs only its own arithmetic."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import zscore
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor

import spectrax as sx
from spectrax.axis.spectral_axis import find_axis
from spectrax.models.classifier import Classifier
from spectrax.models.kinds import KINDS
from spectrax.models.predictor import Fit, Predictor
from spectrax.models.regressor import Regressor
from tests.models.cases import cube, mixtures
from tests.support import computes_at_most


def snv(x):
    return zscore(x, axis=1, ddof=1)


def nearest_means(x, y, new):
    order = np.linalg.norm(new[:, None] - x, axis=2).argsort(axis=1)[:, :3]
    return y[order].cumsum(axis=1) / np.arange(1, 4)[:, None]


class Nearest(Predictor):
    _title, _candidate, _noun = "nearest neighbours", "count", "neighbours"

    @classmethod
    def _fit(cls, data, mean):
        validation = data.cross_validate(nearest_means)
        chosen = cls._choose(validation, data.y)
        arrays = {"x": xr.DataArray(data.x, dims=("row", "column"))}
        return Fit({"k": chosen}, arrays, nearest_means(data.x, data.y, data.x), validation, chosen)

    @property
    def _chosen(self):
        return self._parameters["k"]

    def _predict_table(self, table):
        x, y = self._arrays["x"].values, self._arrays["measured"].values
        return nearest_means(x, y, table)[:, self._chosen - 1]


class NearestNumber(Regressor, Nearest):
    kind = "nearest_number"


class NearestClass(Classifier, Nearest):
    kind = "nearest_class"


def fit(kind, y):
    data = mixtures()
    return kind._calibrate(data, find_axis(data), y, [sx.Pipeline("snv")], KFold(4), None)[0]


def test_it_is_cross_validated_as_scikit_learn_does():
    x, y = snv(mixtures().values), mixtures().a.values
    tested = [cross_val_predict(KNeighborsRegressor(k), x, y, cv=4) for k in (1, 2, 3)]
    model = fit(NearestNumber, "a")
    assert_allclose(model.rmsecv, np.sqrt(((np.array(tested) - y) ** 2).mean(axis=1)))
    assert_allclose(model.calibration.cross_validated, tested[model._chosen - 1])
    assert_array_equal(model.calibration.sample, mixtures().sample)
    labels = mixtures().kind.values
    right = cross_val_predict(KNeighborsClassifier(1), x, labels, cv=KFold(4)) == labels
    assert fit(NearestClass, "kind").accuracy_cv[0] == right.mean()


def test_it_saves_and_maps_lazily(tmp_path, monkeypatch):
    monkeypatch.setitem(KINDS, NearestNumber.kind, NearestNumber)
    fit(NearestNumber, "a").save(tmp_path / "model.nc")
    model, image = sx.load(tmp_path / "model.nc"), cube()
    peer = KNeighborsRegressor(model._chosen).fit(snv(mixtures().values), mixtures().a)
    expected = peer.predict(snv(image.values.reshape(80, -1))).reshape(8, 10)
    image[0, 0, 3] = expected[0, 0] = np.nan
    with computes_at_most(0):
        result = model.apply(image.chunk(y=3).isel(wavelength=slice(None, None, -1)))
    assert list(result) == ["a_predicted"]
    assert_allclose(result.a_predicted, expected)
    with pytest.raises(sx.BandError):
        model.predict(image[..., 1:])


def test_it_is_a_model_that_says_it_has_no_components():
    model = fit(NearestClass, "kind")
    assert isinstance(model, sx.Model)
    assert "By count" in model._repr_html_()
    assert not hasattr(model, "loadings")
    with pytest.raises(sx.DataError, match="nearest_class model has no components"):
        model.outliers(mixtures())
