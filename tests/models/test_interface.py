"""What a user can expect of any model, without knowing its kind."""

from functools import cache

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import balanced_accuracy_score, confusion_matrix, r2_score, recall_score
from sklearn.model_selection import cross_val_predict

import spectrax as sx
from spectrax.models.classifier import fit_sharpness
from spectrax.models.kinds.table import KINDS, predictors
from tests.models.cases import cube, mixtures
from tests.support import DATA, ROOT, computes_at_most

OF_NUMBERS = [
    "pls",
    "pcr",
    "mlr",
    "kernel_ridge",
    "local_pls",
    "gaussian_process",
    "estimator",
    "ensemble",
]
OF_CLASSES = ["plsda", "lda", "simca", "classifier", "ensemble_classifier"]


@cache
def fitted(kind, y=None, cv=4):
    spectra = mixtures(60).nir
    y = list(y) if y else "a" if kind in OF_NUMBERS else "kind"
    if kind in ("pca", "mnf", "kmeans"):
        return getattr(cube().nir, kind)(3)
    if kind.startswith("ensemble"):
        return spectra.calibrate(y, ["raw", "snv"], cv=cv)
    if kind in ("estimator", "classifier"):
        return spectra.estimator(
            Ridge(1e-3) if kind in OF_NUMBERS else LogisticRegression(), y, cv=cv
        )
    counts = [3] * bool(cv is None and predictors()[kind].method.counts)
    return getattr(spectra, kind)(y, *counts, cv=cv)


def test_the_classes_are_flat():
    assert max(len(kind.__mro__) for kind in KINDS) == len(["kind", "Regressor", "Model", "object"])


def test_plots_use_no_private_member_of_a_model():
    for path in (ROOT / "spectrax" / "plot").glob("*.py"):
        assert "model._" not in path.read_text(encoding="utf-8"), path.name


@pytest.mark.parametrize(
    ("kind", "y"), [*((kind, None) for kind in OF_NUMBERS + OF_CLASSES), ("pls", "ab")]
)
def test_metrics_are_the_cross_validated_figures_under_the_names_of_evaluate(kind, y):
    model = fitted(kind, y)
    metrics, tested, table = model.metrics, model.evaluate(mixtures(60)), model.calibration
    assert {k: v.dims for k, v in metrics.variables.items()} == {
        k: v.dims for k, v in tested.variables.items()
    }
    assert (metrics.n_samples == 60).all()
    measured, predicted = table.measured.values, table.cross_validated.values
    assert_array_equal(model.pairs().predicted, predicted)
    if kind in OF_NUMBERS:
        assert_allclose(metrics.rmse, np.sqrt(((predicted - measured) ** 2).mean(axis=0)))
        assert_allclose(metrics.r2, r2_score(measured, predicted, multioutput="raw_values"))
        assert f"R² {metrics.r2.values.ravel()[0]:.4g}," in repr(model)
    else:
        assert_allclose(metrics.accuracy, (measured == predicted).mean())
        counts = confusion_matrix(measured, predicted, labels=model.answers.values)
        assert_array_equal(metrics.confusion, counts[:3])
        assert f"accuracy {float(metrics.accuracy):.1%}" in repr(model)


@pytest.mark.parametrize("kind", ["local_pls", "pls", "lda"])
def test_a_summary_gives_no_fitted_figure_as_if_it_were_validated(kind):
    model = fitted(kind, cv=None)
    assert "not cross-validated" in repr(model)
    assert "R²" not in repr(model)
    assert "%" not in model.summary().get("y = kind", "")
    with pytest.raises(sx.DataError, match="without cv=None"):
        _ = model.metrics


@pytest.mark.parametrize("cv", [4, None])
@pytest.mark.parametrize("kind", [*OF_NUMBERS, *OF_CLASSES, "pca", "mnf", "kmeans"])
def test_hasattr_tells_what_a_model_holds(kind, cv):
    model = fitted(kind, cv=4 if kind.startswith("ensemble") else cv)
    held = {name for name in dir(model) if not name.startswith("_") and hasattr(model, name)}
    is_ensemble, predicts = kind.startswith("ensemble"), kind in OF_NUMBERS + OF_CLASSES
    assert ("metrics" in held) == (is_ensemble or (predicts and cv is not None))
    assert ("loadings" in held) == (not is_ensemble and kind != "kmeans")
    assert ("leaderboard" in held) == is_ensemble


def test_y_and_labels_are_one_argument(tmp_path):
    spectra, other = mixtures(60), mixtures(60).kind.rename("other")
    for kind in ("plsda", "lda", "simca"):
        model = getattr(spectra.nir, kind)(y=other, cv=4)
        assert_array_equal(model.predict(spectra), fitted(kind).predict(spectra))
    xr.testing.assert_identical(model.evaluate(spectra, y="kind"), model.evaluate(spectra, "kind"))
    model.report(tmp_path / "model.html", spectra, labels="kind")
    assert model.plot.confusion(spectra, y="kind").has_data()
    assert spectra.nir.calibrate(labels="kind", recipes="raw", models="plsda").classes.size == 3
    assert "accuracy_cv" in spectra.nir.compare(["raw"], labels="kind")
    with pytest.raises(sx.ArgumentError, match="two names for one"):
        spectra.nir.lda(y="kind", labels="kind")


def unbalanced(count=300, seed=0):
    spectra = mixtures(count, 8, seed)
    noisy = spectra.a.values + np.random.default_rng(seed).normal(0, 0.15, count)
    return spectra.assign_coords(grade=("sample", np.where(noisy > 1.3, "rare", "usual")))


@pytest.mark.parametrize("kind", ["plsda", "lda"])
def test_priors_weight_the_fit_and_the_accuracy_alike_in_every_kind(kind, tmp_path):
    spectra = unbalanced()
    fit, recalls = getattr(spectra.nir, kind), []
    for priors, shares in [("equal", [0.5, 0.5]), ({"usual": 1, "rare": 4}, [0.8, 0.2])]:
        fit("grade", priors=priors).save(tmp_path / "model.nc", overwrite=True)
        model = sx.load(tmp_path / "model.nc")
        pairs = model.pairs()
        recalls.append(recall_score(pairs.measured, pairs.predicted, average=None))
        assert_allclose(model.metrics.accuracy, recalls[-1] @ shares)
        assert "accuracy" in model.summary()["priors"]
    assert recalls[1][0] > recalls[0][0]
    pairs = fit("grade").pairs()
    assert balanced_accuracy_score(pairs.measured, pairs.predicted) < recalls[0].mean()


@pytest.mark.parametrize("kind", ["plsda", "ensemble_classifier"])
def test_probabilities_sum_to_one_agree_with_predict_and_stay_lazy(kind):
    model, image = fitted(kind), cube()
    image[0, 0] = np.nan
    with computes_at_most(0):
        lazy = model.probabilities(image.chunk(y=3))
    found = lazy.compute()
    assert found[0, 0].isnull().all()
    assert_allclose(found[1:].sum("label"), 1)
    assert_array_equal(found[1:].idxmax("label"), model.predict(image[1:], codes=False))


def test_the_sharpness_is_the_one_that_made_the_labels():
    rng = np.random.default_rng(0)
    scores = rng.normal(0, 0.4, (20_000, 3))
    indicators = np.array([rng.multinomial(1, chances) for chances in softmax(5 * scores, axis=1)])
    scores[0] = np.nan
    assert fit_sharpness(scores, indicators.astype(float), None) == pytest.approx(5, rel=0.03)


def test_a_few_spectra_without_a_mistake_give_no_certainty():
    indicators = np.repeat(np.eye(2), 8, axis=0)
    sharpness = fit_sharpness(indicators, indicators, None)
    assert softmax([sharpness, 0])[0] == pytest.approx(9 / 10, abs=1e-4)


def test_probabilities_are_calibrated_on_held_out_spectra_and_not_on_fitted_ones():
    spectra, labels = mixtures(60, 80), np.random.default_rng(0).choice(["p", "q"], 60)
    model = spectra.nir.plsda(labels, 12)
    assert (model.calibration.fitted == labels).all()
    assert model.probabilities(mixtures(200, 80, seed=1)).max("label").mean() < 0.65
    with pytest.raises(sx.DataError, match="without cv=None"):
        spectra.nir.plsda(labels, 12, cv=None).probabilities(spectra)


def test_a_model_of_the_first_format_has_metrics_and_probabilities():
    model = sx.load(DATA / "model_plsda_v1.nc")
    table = model.calibration
    assert model.metrics.accuracy == (table.measured == table.cross_validated).mean()
    assert_allclose(model.probabilities(model.mean + 0.1).sum(), 1)


def test_apply_gives_intervals_under_the_names_of_the_command_line():
    model, new = fitted("pls", "ab"), mixtures(5, seed=2)
    applied, interval = model.apply(new, coverage=0.8), model.interval(new, 0.8)
    for name in "ab":
        assert_allclose(applied[f"{name}_lower"], interval.lower.sel(response=name))
        half = applied[f"{name}_upper"] - applied[f"{name}_predicted"]
        assert_allclose(half, model.margin(0.8).sel(response=name))
    assert model.responses.units.values.tolist() == ["%", "g/kg"]


@pytest.mark.parametrize("kind", predictors())
def test_compare_takes_every_kind(kind):
    of_numbers = kind in OF_NUMBERS
    most = {"max_components": 10} if kind in ("mlr", "simca") else {}
    found = mixtures(60).nir.compare(
        ["raw"], "a" if of_numbers else "kind", model=kind, cv=4, **most
    )
    ours, theirs = ("rmsecv", "rmse") if of_numbers else ("accuracy_cv", "accuracy")
    assert_allclose(found[ours], fitted(kind).metrics[theirs])


def test_advice_leads_to_a_call_that_works():
    spectra = mixtures(60)
    with pytest.raises(sx.ArgumentError, match=r"compare\(recipes, y, model='simca'\)"):
        spectra.nir.calibrate("kind", models="simca")
    with pytest.raises(sx.ArgumentError, match="lda takes no n_components"):
        spectra.nir.compare(["raw"], "kind", model="lda", n_components=3)
    with pytest.raises(sx.DataError, match="Each of its members"):
        _ = fitted("ensemble").loadings
    with pytest.raises(sx.ArgumentError, match="Use preprocess="):
        spectra.nir.kmeans(3, "snv")


def test_estimators_take_part_in_a_search(tmp_path):
    spectra = mixtures(60)
    model = spectra.nir.calibrate("a", "raw", [Ridge(10), "pls", Ridge(1e-3)], 3, cv=4)
    board = model.leaderboard.to_pandas().set_index("settings")
    for alpha in (10, 1e-3):
        errors = cross_val_predict(Ridge(alpha), spectra.values, spectra.a, cv=4) - spectra.a.values
        assert_allclose(board.rmsecv[repr(Ridge(alpha))], np.sqrt(np.mean(errors**2)))
    with pytest.raises(sx.ArgumentError, match="cannot be saved"):
        model.save(tmp_path / "model.nc")
    peer = LinearDiscriminantAnalysis()
    best = spectra.nir.calibrate("kind", "raw", peer, 1)
    assert_array_equal(best.predict(spectra), peer.fit(spectra, spectra.kind).predict(spectra))


def test_with_priors_a_small_class_counts_as_much_for_the_sharpness_as_a_large_one():
    indicators = np.repeat(np.eye(2), [998, 98], axis=0)
    scores = np.tile([1.0, 0.0], (len(indicators), 1))
    chance = softmax([fit_sharpness(scores, indicators, np.array([0.7, 0.3])), 0])[0]
    assert chance == pytest.approx(0.7 * 999 / 1000 + 0.3 / 100, abs=1e-4)
