"""LDA and SIMCA."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax
from scipy.stats import chi2, multivariate_normal
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_predict
from sklearn.svm import SVC

import spectrax as sx
from tests.models.cases import mixtures
from tests.support import PUBLIC, needs_public_files, needs_todays_lda


def clusters(count, seed=0, names=("oat", "rye", "spelt"), bands=30):
    """Each class varies along two directions of its own."""
    shapes, rng = np.random.default_rng(7).normal(size=(4, 3, bands)), np.random.default_rng(seed)
    kind = np.arange(count) % len(names)
    mix = np.column_stack([np.ones(count), rng.normal(0, 0.5, (count, 2))])
    values = np.einsum("ij,ijk->ik", mix, shapes[kind]) + rng.normal(0, 0.05, (count, bands))
    coords = {
        "wavelength": 1000.0 + 10 * np.arange(bands),
        "kind": ("sample", np.take(names, kind)),
    }
    return xr.DataArray(values, coords, ("sample", "wavelength"))


@pytest.mark.parametrize("two", [False, True])
@pytest.mark.parametrize("shrinkage", [None, "auto", 0.2])
def test_lda_is_scikit_learns(two, shrinkage):
    data, new = mixtures(90), mixtures(20, seed=1)
    labels = (data.kind == "leaf") if two else data.kind
    model = data.nir.lda(labels, shrinkage=shrinkage, cv=5)
    peer = LinearDiscriminantAnalysis("lsqr" if shrinkage else "svd", shrinkage)
    expected = peer.fit(data - data.mean("sample"), labels).predict_proba(new - data.mean("sample"))
    assert_allclose(model.probabilities(new), expected, atol=1e-8)
    logarithms = new.values @ model.coefficients.values + model.intercept.values
    assert_allclose(softmax(logarithms, axis=1), expected, atol=1e-8)
    tested = cross_val_predict(peer, data.values, labels.values, cv=5)
    assert_array_equal(model.calibration.cross_validated, tested)
    assert model.accuracy_cv == (tested == labels.values).mean()


@pytest.mark.parametrize(
    ("priors", "shares"),
    [("equal", [1, 1, 1]), ({"root": 1, "leaf": 2, "dry stem": 5}, [5, 2, 1]), ([1, 1, 2],) * 2],
)
def test_priors_follow_bayes_rule(priors, shares):
    data, new = mixtures(2000, 4), mixtures(20, 4, seed=1)
    members = [data.values[data.kind == kind] for kind in np.unique(data.kind)]
    pooled = np.cov(np.concatenate([x - x.mean(axis=0) for x in members]).T)
    odds = np.array([multivariate_normal(x.mean(axis=0), pooled).pdf(new) for x in members]).T
    expected = odds * shares / (odds @ shares)[:, None]
    assert_allclose(data.nir.lda("kind", priors, cv=None).probabilities(new), expected, atol=1e-3)


@pytest.mark.parametrize(
    "options",
    [{"priors": p} for p in ("even", [1, 1], {"leaf": 1}, [1, 0, 1], 3)] + [{"shrinkage": 2}],
)
def test_bad_settings_of_lda_are_named(options):
    with pytest.raises(sx.ArgumentError, match=next(iter(options))):
        mixtures().nir.lda("kind", **options)


def test_equal_priors_make_plsda_the_fit_to_a_balanced_table():
    data, new = mixtures(200), mixtures(300, seed=1)
    rare, common = np.flatnonzero(data.kind == "root")[:6], np.flatnonzero(data.kind != "root")[:96]
    labels, table = data.kind == "root", data[np.append(rare, common)]
    model = table.nir.plsda(labels, 3, cv=3, priors="equal")
    balanced = np.append(np.repeat(rare, 16), common)
    peer = PLSRegression(3, scale=False).fit(data.values[balanced], labels.values[balanced])
    assert_allclose(model.indicators(new).sel(label=1), peer.predict(new.values), atol=1e-9)
    found = model.calibration
    each = (found.measured == found.cross_validated).groupby(found.measured).mean()
    assert_allclose(model.accuracy_cv[-1], each.mean())
    assert "mean over the classes" in repr(model)
    with pytest.warns(sx.SpectraxWarning, match="lda with priors='equal'"):
        table.nir.plsda(labels, 3, cv=3)
    with pytest.raises(sx.ArgumentError, match="priors"):
        table.nir.plsda(labels, priors=[1, 1, 1])


@pytest.mark.parametrize("kind", ["lda", "simca"])
@pytest.mark.filterwarnings("ignore:The model gives none of its calibration spectra")
def test_a_fold_may_lack_a_class(kind):
    model = getattr(clusters(60).nir, kind)("kind", groups="kind")
    assert not model.accuracy_cv.any()


def plain_simca(x, new):
    """The probabilities for one class of two components."""

    def distances(train, test):
        pca = PCA(2, svd_solver="full").fit(train)
        scores = pca.transform(test)
        q = ((test - pca.inverse_transform(scores)) ** 2).sum(axis=1)
        return np.column_stack([(scores**2 / pca.explained_variance_).sum(axis=1), q])

    fold = np.arange(len(x)) % 10
    held = np.concatenate([distances(x[fold != k], x[fold == k]) for k in set(fold)])
    factors = 2 * held.mean(axis=0) / held.var(axis=0, ddof=1)
    mean, variance = (held @ factors).mean(), (held @ factors).var(ddof=1)
    far = distances(x, new) @ factors
    return chi2.sf(far, 2 * mean**2 / variance, scale=variance / 2 / mean)


def test_simca_follows_its_formula():
    data, new = clusters(69), clusters(12, seed=1)
    expected = plain_simca(data.values[data.kind == "rye"], new.values)
    model = data.nir.simca("kind", 2, cv=None)
    assert_allclose(model.probabilities(new).sel(label="rye"), expected, atol=1e-7)
    assert model.n_components == 2


@pytest.mark.parametrize("confidence", [0.8, 0.95])
def test_simca_accepts_its_members_as_often_as_it_says(confidence):
    model = clusters(240).nir.simca("kind", confidence=confidence)
    assert abs(model.evaluate(clusters(3000, seed=1)).accuracy - confidence) < 0.04
    table = model.calibration
    right = (table.cross_validated == table.measured).mean()
    assert model.accuracy_cv.sel(component=model.n_components) == right < 1


def test_replicates_do_not_tighten_a_class():
    data = clusters(60, bands=200)[np.repeat(np.arange(60), 3)]
    model = data.nir.simca("kind", 6, groups=np.arange(180) // 3, cv=4)
    assert model.evaluate(clusters(300, seed=1, bands=200)).accuracy > 0.85
    assert model.accuracy_cv[-1] > 0.8


@pytest.mark.parametrize(
    ("names", "none"),
    [(["a", "b", "c", "d"], "none of these"), ([4, 5, 6, 7], -1), ([-1, 5, 6, 7], -2)],
)
def test_a_stranger_is_none_of_these(names, none, tmp_path):
    model, new = clusters(90, names=names[:3]).nir.simca("kind", 2), clusters(40, 1, names)
    assert (model.predict(new)[3::4] == none).all()
    found = model.evaluate(new)
    assert found.confusion.sel(true_label=names[3], predicted_label=none) == 10
    assert found.accuracy > 0.85
    assert model.evaluate(new[3::4]).accuracy == 1
    image = xr.DataArray(new.values.reshape(10, 4, -1), dims=("y", "x", "wavelength"))
    image = image.assign_coords(wavelength=new.wavelength)
    image[0, 3] = np.nan
    sx.save(model.predict(image.chunk(y=3)), tmp_path / "map.nc")
    saved = xr.load_dataarray(tmp_path / "map.nc")
    assert saved.flag_meanings.split()[-1] == "none_of_these"
    assert_array_equal(saved[:, 3], [np.nan] + [saved.flag_values[-1]] * 9)
    assert len(set(saved.flag_values)) == 4


def test_simca_names_what_it_cannot_model():
    with pytest.raises(sx.DataError, match="5 different spectra of each class, which 'spelt'"):
        clusters(14).nir.simca("kind")
    with pytest.raises(sx.DataError, match="no class supports more than 4"):
        clusters(21).nir.simca("kind", 8)


@needs_public_files
@pytest.mark.filterwarnings("ignore::spectrax.SpectraxWarning")
@needs_todays_lda
def test_indian_pines_gives_the_accuracies_of_scikit_learn():
    scene = xr.load_dataset(PUBLIC / "cubes/indian_pines.nc")
    cube, truth = scene.radiance, scene.truth.where(scene.truth > 0)
    trained = (145 * scene.y + scene.x) % 7 == 0
    labels, others = truth.where(trained), truth.where(~trained)
    for model, accuracy, digits in [
        (cube.nir.plsda(labels), 0.629, 3),
        (cube.nir.lda(labels, cv=None), 0.7617, 4),
        (cube.nir.estimator(SVC(C=100), labels, preprocess="autoscale", cv=None), 0.841, 3),
    ]:
        assert round(float(model.evaluate(cube, others).accuracy), digits) == accuracy


def test_simca_accepts_its_members_where_noise_fills_more_components_than_it_refits():
    rng = np.random.default_rng(0)

    def two_classes(count):
        values = rng.normal(size=(2 * count, 150)) + np.repeat([0, 3], count)[:, None]
        kinds = ("sample", np.repeat(["p", "q"], count))
        return xr.DataArray(values, {"kind": kinds}, ("sample", "band"))

    model = two_classes(200).nir.simca("kind", 2, cv=None)
    assert model.evaluate(two_classes(500)).accuracy == pytest.approx(0.95, abs=0.04)
