"""The logic by which a search and a model choose, each against a rule worked out here."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.cross_decomposition import PLSRegression
from sklearn.model_selection import KFold, cross_val_predict

from spectrax.axis.spectral_axis import find_axis
from spectrax.models.fitting.cross_validation import HeldOut
from spectrax.models.fitting.method import Tuned
from spectrax.models.fitting.training_set import TrainingSet
from spectrax.models.kinds.table import predictors
from spectrax.models.parts.targets import Classes, Responses
from spectrax.models.search import best_model
from spectrax.pipeline.pipeline import Pipeline
from tests.models.cases import mixtures


def board_of(model):
    return model.leaderboard.to_pandas()


def training_set(spectra, y, predicts=Responses):
    return TrainingSet.of(spectra, find_axis(spectra), y, predicts, None, [Pipeline()])


def test_the_other_kinds_try_the_eight_best_recipes_of_the_first():
    recipes = [f"crop({low}, {low + 300})" for low in range(1100, 2200, 100)]
    board = board_of(mixtures(40).nir.calibrate("a", recipes, ["kernel_ridge", "pls"], cv=3))
    of_pls, of_ridge = (board[board.model == kind] for kind in ("pls", "kernel_ridge"))
    assert len(of_pls) == 11
    assert set(of_ridge.recipe) == set(of_pls.nsmallest(8, "rmsecv").recipe)


def test_the_standard_recipes_are_tried_by_every_kind_however_they_did(monkeypatch):
    monkeypatch.setattr(best_model, "_FINALISTS", 1)
    board = board_of(mixtures(30).nir.calibrate("a", cv=3))
    standard = {"raw", "snv", "savgol(7, deriv=1)", "snv | savgol(7, deriv=1)"}
    best = board[board.model == "pls"].recipe.iloc[0]
    assert set(board[board.model == "kernel_ridge"].recipe) == {best, *standard}


def test_the_unit_of_a_response_does_not_decide_the_ranking():
    spectra, recipes = mixtures(60), ["crop(1100, 1500)", "crop(1650, 2000)", "raw"]
    board = spectra.nir.calibrate(["a", "b"], recipes, "pcr", cv=4).leaderboard
    relative = (board.rmsecv**2 / np.var([spectra.a, spectra.b], axis=1)).mean("response")
    assert (np.diff(relative) > 0).all()
    assert not (np.diff((board.rmsecv**2).sum("response")) > 0).all()


def test_classes_are_ranked_by_accuracy_and_then_by_error():
    training = training_set(mixtures(), "kind", Classes)

    def loss(accuracy, square):
        return HeldOut(None, np.full((1, 3), square), np.array([accuracy])).loss(training)

    assert loss(0.9, 0.1) < loss(0.9, 0.2) < loss(0.8, 0.01)


@pytest.mark.parametrize("seed", [0, 1])
def test_each_default_fold_spans_the_range_of_y_and_shares_out_the_classes(seed):
    spectra = mixtures(100)
    deciles = spectra.a.values.argsort().argsort() // 10
    for _, test in best_model.default_folds(training_set(spectra, "a"), seed):
        assert sorted(deciles[test]) == list(range(10))
    training = training_set(spectra, "kind", Classes)
    counts = [training.y[test].sum(axis=0) for _, test in best_model.default_folds(training, seed)]
    assert np.ptp(counts, axis=0).max() <= 1


@pytest.mark.parametrize(
    ("count", "y", "kinds"),
    [
        (14, "a", {"pls"}),
        (15, "a", {"pls", "kernel_ridge"}),
        (100, "a", {"pls", "kernel_ridge", "local_pls"}),
        (35, "kind", {"plsda", "kernel_ridge"}),
        (36, "kind", {"plsda", "kernel_ridge", "lda"}),
    ],
)
def test_a_kind_joins_the_default_search_once_it_has_spectra_enough(count, y, kinds):
    assert set(board_of(mixtures(count, 12).nir.calibrate(y, "raw", cv=3)).model) == kinds


@pytest.mark.parametrize(("count", "words"), [(35, "shrinkage auto"), (36, "shrinkage none")])
def test_lda_is_shrunk_where_there_are_under_three_spectra_for_each_band(count, words):
    assert board_of(mixtures(count, 12).nir.calibrate("kind", "raw", "lda")).settings[1] == words


@pytest.mark.parametrize(("count", "tried"), [(190, [50]), (200, [50, 100])])
def test_local_pls_takes_the_best_neighbourhood_that_leaves_out_a_third(count, tried):
    spectra, components = mixtures(count), {50: (3, 10), 100: (4, 15)}
    errors = [spectra.nir.local_pls("a", n, components[n], cv=4).rmsecv for n in components]
    assert errors[1] < errors[0]
    best = spectra.nir.calibrate("a", "raw", "local_pls", 1, cv=4)
    assert best.neighbours == tried[-1]


def test_each_kinds_leader_on_part_of_a_large_table_is_tried_on_all(monkeypatch):
    monkeypatch.setattr(best_model, "MOST_SEARCHED", 60)
    recipes, kinds = ["crop(1900, 2480)", "raw"], ["pls", "kernel_ridge"]
    board = board_of(mixtures(90).nir.calibrate("a", recipes, kinds, 1, cv=3))
    leaders = board[board.n_samples == 90]
    assert sorted(zip(leaders.model, leaders.recipe, strict=True)) == [
        ("kernel_ridge", "raw"),
        ("pls", "raw"),
    ]


def test_the_fewest_components_within_the_f_test_are_chosen():
    y = np.random.default_rng(0).normal(size=(30, 2)) * [1, 100]
    factor = stats.f.ppf(0.75, 30, 30)
    relative = np.array([[3, 3], [1.01 * factor] * 2, [1.98 * factor - 0.5, 0.5], [1, 1]])
    assert HeldOut(None, relative * y.var(axis=0), None).fewest_by_error(y) == 3
    relative[2] = [2.02 * factor - 0.5, 0.5]
    assert HeldOut(None, relative * y.var(axis=0), None).fewest_by_error(y) == 4


def test_the_fewest_components_within_a_standard_error_are_chosen_for_classes():
    accuracy = np.array([0.5, 0.869, 0.871, 0.9])  # of 100 spectra, so ± 0.03
    assert HeldOut(None, None, accuracy).fewest_by_accuracy(np.empty((100, 2))) == 3


def test_plsda_chooses_by_accuracy_and_not_by_error():
    spectra = mixtures(60)
    spectra["high"] = spectra.a > 1
    model = spectra.nir.plsda("high", cv=KFold(4))
    indicator, accuracy = spectra.high.values.astype(float), []
    for count in range(1, 11):
        peer = PLSRegression(count, scale=False)
        found = cross_val_predict(peer, spectra.values, indicator, cv=4)
        accuracy.append(((found > 0.5) == spectra.high.values).mean())
    assert_allclose(model.accuracy_cv[:10], accuracy)
    best = float(model.accuracy_cv.max())
    assert model.n_components == 1 + np.argmax(accuracy >= best - np.sqrt(best * (1 - best) / 60))
    assert model.n_components != spectra.nir.pls(indicator, cv=4).n_components


def test_outer_folds_join_those_of_the_search():
    training = training_set(mixtures(40), "a")
    training.folds[:] = KFold(10).split(training.y)
    tests = [test for _, test in best_model.outer_folds(training)]
    assert len(tests) == 5
    assert_array_equal(tests[1], [4, 5, 6, 7, 24, 25, 26, 27])


def test_the_names_of_classes_do_not_settle_a_split_vote():
    from sklearn.linear_model import RidgeClassifier

    spectra, rng = mixtures(60), np.random.default_rng(0)
    y = spectra.a.values
    is_high = y + y.std() * rng.normal(size=60) > np.median(y)
    new = spectra + 0.01 * rng.normal(size=spectra.shape)
    found = []
    for names in (["a", "b"], ["b", "a"]):
        labels, folds = np.array(names)[is_high * 1], list(KFold(3).split(is_high))
        model = spectra.nir.calibrate(labels, ["raw", "autoscale"], RidgeClassifier(), cv=folds)
        found.append((model.predict(new) == names[1]).values)
        votes = [
            member._parts.predicted(member._parts.treat_table(new, None, None)).argmax(axis=1)
            for member in model.members
        ]
        assert (votes[0] != votes[1]).any()
    assert_array_equal(*found)


@pytest.mark.parametrize("seed", [1, 3])
def test_a_search_on_noise_is_less_sure_than_the_folds_that_chose_it(seed):
    spectra, labels = mixtures(130), np.random.default_rng(seed).choice(["a", "b"], 30)
    model = spectra[:30].nir.calibrate(labels, models="plsda")
    unaware = replace(model._parts.search, held_out=None)
    flattered = type(model)(replace(model._parts, search=unaware))
    ours, theirs = (m.probabilities(spectra[30:]).max("label").mean() for m in (model, flattered))
    assert ours < theirs


@pytest.mark.parametrize(
    ("errors", "kept"),
    [
        ([1, 1, 0.99, 1], "cde"),
        ([1, 1, 1.1, 1.1], "aac"),
        ([1, 1, 1.04, 1.04], "cdd"),
        ([1.1, 1, 1.2, 1.2], "abc"),
    ],
)
def test_slow_members_yield_while_the_blend_loses_under_one_percent(errors, kept):
    """Each of three members counts a ninth. The process and the quick "c" err by 1."""
    y = np.arange(5.0)[:, None]

    def trial(name, kind, error):
        held_out = HeldOut((y + error)[:, None], np.zeros((1, 1)), np.zeros(1))
        predictor = predictors()[kind]
        return best_model.Trial(predictor, name, Tuned(predictor.method, "", held_out, y))

    a, b, d, e = map(trial, "abde", ["local_pls", "local_pls", "pls", "pls"], errors)
    trials = [a, b, trial("c", "pls", 1), trial("x", "local_pls", 1), d, e]
    found = best_model._quickest_of_equals(trials, 3, trial("", "gaussian_process", 1), y)
    assert sorted(one.recipe for one in found) == list(kept)


@pytest.mark.parametrize(
    ("errors", "kept"), [([1.05, 1.02], "50"), ([1.2, 1.05], "100"), ([1.2, 1.1], "200")]
)
def test_a_slow_member_takes_the_quickest_settings_that_lose_under_one_percent(errors, kept):
    """It counts a sixth, so it may err by 6% more than the 1 of the others."""
    y, local, pls = np.arange(5.0)[:, None], predictors()["local_pls"], predictors()["pls"]

    def tuned(predictor, words, error):
        held_out = HeldOut((y + error)[:, None], np.zeros((1, 1)), np.zeros(1))
        return Tuned(predictor.method, words, held_out, y)

    earlier = tuple(map(tuned, [local] * 2, ["50", "100"], errors))
    slow = best_model.Trial(local, "a", tuned(local, "200", 1)._replace(earlier=earlier))
    quick = best_model.Trial(pls, "b", tuned(pls, "3", 1))
    process = predictors()["gaussian_process"]
    partner = best_model.Trial(process, "", tuned(process, "", 1))
    found = best_model._quickest_of_equals([slow, quick], 2, partner, y)
    assert [trial.tuned.words for trial in found] == [kept, "3"]
