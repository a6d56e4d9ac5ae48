"""scikit-learn's estimators as models."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import cross_val_predict
from sklearn.neighbors import KNeighborsRegressor
from sklearn.svm import SVC, SVR

import spectrax as sx
from tests.models.cases import cube, mixtures


def test_a_regressor_gives_its_own_numbers_and_is_left_unfitted():
    data, image, ridge = mixtures(), cube(), Ridge(0.01, copy_X=False)
    model, y = data.nir.estimator(ridge, ["a", "b"], cv=4), np.column_stack([data.a, data.b])
    assert not hasattr(ridge, "coef_")
    expected = Ridge(0.01).fit(data.values, y).predict(image.values.reshape(80, -1))
    assert_allclose(model.predict(image.chunk(y=3)), expected.reshape(8, 10, 2))
    tested = cross_val_predict(Ridge(0.01), data.values, y, cv=4)
    assert_allclose(model.calibration.cross_validated, tested)


def test_a_classifier_sees_the_real_labels():
    data, new = mixtures(), mixtures(20, seed=1)
    peer = LogisticRegression(C=100, class_weight={"leaf": 5, "root": 1, "dry stem": 1})
    model = data.nir.estimator(peer, "kind")
    peer = clone(peer).fit(data.values, data.kind.values)
    assert_array_equal(model.predict(new), peer.predict(new.values))
    assert_allclose(model.probabilities(new.chunk(sample=7)), peer.predict_proba(new.values))
    with pytest.raises(sx.ArgumentError, match="SVC gives no probabilities"):
        data.nir.estimator(SVC(C=100), "kind").probabilities(new)


def test_saving_is_refused_with_the_reason(tmp_path):
    with pytest.raises(sx.SpectraxError, match=r"SVR cannot be saved.*pickle"):
        mixtures().nir.estimator(SVR(), "a").save(tmp_path / "model.nc")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("wrong", [SVR, PCA(), "svr", None])
def test_what_is_no_estimator_is_refused(wrong):
    with pytest.raises(sx.ArgumentError, match="regressor or classifier"):
        mixtures().nir.estimator(wrong, "a")


def test_its_failure_is_reported_with_its_own_words():
    with pytest.raises(sx.DataError, match=r"KNeighborsRegressor failed.*n_neighbors"):
        mixtures().nir.estimator(KNeighborsRegressor(47), "a")
