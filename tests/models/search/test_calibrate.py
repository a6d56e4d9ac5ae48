import importlib
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.cross_decomposition import PLSRegression
from sklearn.model_selection import KFold, cross_val_predict

import spectrax as sx
from spectrax.models.kinds import kernel_ridge
from spectrax.models.search import best_model
from tests.models.cases import cube, mixtures, msc
from tests.models.saved_models import simulated
from tests.support import DATA, computes_at_most

RECIPES = ["raw", "snv", "msc | savgol(5, deriv=1)"]


@pytest.fixture(scope="module")
def model():
    return mixtures(110).nir.calibrate("a", RECIPES, average=9, cv=4)


def level(spectra):
    """Something that the spectra show exactly, as z-scores."""
    values = spectra[:, 3:8].mean("wavelength")
    return (values - values.mean()) / values.std()


def rmse(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def test_a_row_of_pls_is_what_scikit_learn_finds(model):
    spectra, board = mixtures(110), model.leaderboard.to_pandas().set_index(["model", "recipe"])
    row = board.loc["pls", "raw"]
    peer = PLSRegression(int(row.settings.split()[0]), scale=False)
    predicted = cross_val_predict(peer, spectra.values, spectra.a.values, cv=4)
    assert_allclose(row.rmsecv, rmse(predicted - spectra.a.values))
    assert board.rmsecv.is_monotonic_increasing
    assert len(board) == 9
    assert "optimistic" in model.leaderboard.notes
    assert "optimistic" in repr(model)


def test_each_member_is_the_model_that_its_own_method_fits(model):
    spectra, new = mixtures(110), mixtures(6, seed=4)
    for member, rmsecv in zip(model.members, model.leaderboard.rmsecv.values, strict=True):
        options = {"cv": 4, "preprocess": str(member.preprocess)}
        if member.kind == "kernel_ridge":
            options |= {"gamma": member.gamma, "alpha": member.alpha}
        if member.kind == "local_pls":
            options |= {"neighbours": 50, "n_components": (3, 10)}
        alone = getattr(spectra.nir, member.kind)("a", **options)
        assert_allclose(member.predict(new), alone.predict(new), rtol=1e-6)
        table = alone.calibration
        # The search keeps the median distance of all spectra in each fold of kernel ridge.
        tolerance = 0.02 if member.kind == "kernel_ridge" else 1e-6
        assert_allclose(rmsecv, rmse(table.cross_validated - table.measured), rtol=tolerance)


def test_it_is_the_mean_of_its_members_and_flags_outliers_by_the_best(model):
    image = cube()
    image[0, 0] += np.sin(image.wavelength.values)
    with computes_at_most(0):
        found = model.apply(image.chunk(y=3))
    assert_allclose(found.a_predicted, np.mean([m.predict(image) for m in model.members], axis=0))
    assert_allclose(found.q, model.members[0].outliers(image).q)
    assert found.outlier[0, 0]
    assert_array_equal(model.outliers(image).outlier, found.outlier)
    assert_array_equal(model.outliers().t2, model.members[0].outliers().t2)
    held_out = np.mean([m.calibration.cross_validated for m in model.members], axis=0)
    assert_allclose(model.calibration.cross_validated, held_out)
    assert_allclose(model.rmsecv, rmse(held_out - mixtures(110).a))


@pytest.mark.parametrize(("y", "average"), [("a", 3), ("a", 1), (["a", "b"], 2), ("kind", 9)])
def test_it_saves_and_reloads(y, average, tmp_path):
    model = mixtures(110).nir.calibrate(y, RECIPES[1:], average=average, cv=3, nested=y == "a")
    model.save(tmp_path / "model.nc")
    loaded = sx.load(tmp_path / "model.nc")
    assert (type(loaded), loaded._repr_html_()) == (type(model), model._repr_html_())
    xr.testing.assert_identical(loaded.leaderboard, model.leaderboard)
    xr.testing.assert_identical(loaded.apply(cube()), model.apply(cube()))
    if y != "kind":
        xr.testing.assert_identical(loaded.interval(cube()), model.interval(cube()))


def test_a_file_of_format_version_2_still_gives_the_right_values():
    train, new = simulated(range(20)), simulated(range(20, 30))
    model, expected = sx.load(DATA / "model_ensemble_v2.nc"), []
    assert sorted(model.leaderboard.recipe.values) == ["msc", "raw"]
    for member in model.members:
        x, x_new = (
            msc(s.values, train.values.mean(axis=0)) if len(member.preprocess) else s.values
            for s in (train, new)
        )
        own, more = (
            PLSRegression(count, scale=False).fit(x, train.a.values).predict(x_new)
            for count in (member.n_components, 9)
        )
        assert_allclose(member.predict(new, n_components=9), more)
        expected.append(own)
    assert_allclose(model.predict(new), np.mean(expected, axis=0))


def test_a_transfer_reaches_every_member(model):
    old = mixtures(30, seed=5)
    new = 1.2 * old + 0.1
    moved = model.transfer(new[:12], old[:12], "slope_bias")
    assert rmse(moved.predict(new) - model.predict(old)) < 0.5 * rmse(
        model.predict(new) - model.predict(old)
    )
    after, before = moved.interval(new[0]), model.interval(old[0])
    assert after.upper - after.lower > before.upper - before.lower


def test_the_best_single_model_is_of_its_own_kind():
    spectra = mixtures()
    best = spectra.nir.calibrate("a", RECIPES, "pls", 1, cv=4, preprocess="crop(1200, 2400)")
    recipes = [f"crop(1200, 2400) | {recipe}".removesuffix(" | raw") for recipe in RECIPES]
    table = spectra.nir.compare(recipes, "a", cv=4).sortby("rmsecv")
    assert_array_equal(best.leaderboard.recipe, table.recipe)
    assert isinstance(best, sx.PLSModel)
    assert str(best.preprocess) == table.recipe[0]
    assert best.leaderboard.used.values.tolist() == [True, False, False]
    assert not hasattr(best, "nested")
    assert not hasattr(spectra.nir.pls("a"), "leaderboard")


def test_it_finds_a_curve_that_pls_cannot_follow():
    spectra = mixtures(200)
    spectra["curved"] = level(spectra) ** 2
    train, test = spectra[:120], spectra[120:]
    best = train.nir.calibrate("curved", ["raw", "snv"], average=2)
    assert best.evaluate(test).rmse < 0.5 * train.nir.pls("curved").evaluate(test).rmse


@pytest.mark.parametrize("average", [1, 3])
def test_classes_that_no_line_separates(average):
    spectra = mixtures(240)
    spectra["zone"] = ("sample", np.where(abs(level(spectra)) < 0.7, "inner", "outer"))
    train, test = spectra[:140], spectra[140:]
    best = train.nir.calibrate("zone", ["raw", "snv"], average=average, nested=average == 1)
    assert set(best.leaderboard.model.values) == {"plsda", "lda", "kernel_ridge", "local_pls"}
    assert (np.diff(best.leaderboard.accuracy_cv) <= 0).all()
    assert (best.predict(test) == test.zone).mean() > 0.85
    if average == 1:
        assert 0.8 < best.nested.accuracy <= 1
        assert best.accuracy_cv == best.leaderboard.accuracy_cv[0]


def test_the_nested_estimate_is_a_whole_search_in_each_fold():
    spectra, errors = mixtures(60), []
    found = spectra.nir.calibrate("a", RECIPES, "pls", 2, cv=5, nested=True)
    for train, test in KFold(5).split(spectra):
        inner = spectra[train].nir.calibrate("a", RECIPES, "pls", 2, cv=4)
        errors += list(inner.predict(spectra[test]).values - spectra.a.values[test])
    assert_allclose(found.nested.rmse, rmse(errors))
    assert f"The nested RMSE is {rmse(errors):.4g}" in repr(found)


def test_with_shuffled_y_the_nested_estimate_shows_no_skill():
    spectra, rng, nested, own = mixtures(30, 40), np.random.default_rng(0), [], []
    recipes = ["raw", "snv", "savgol(5, deriv=1)", "savgol(5, deriv=2) | snv", "savgol(11)"]
    for _ in range(4):
        y = rng.permutation(spectra.a.values)
        model = spectra.nir.calibrate(y, recipes, average=2, nested=True)
        nested.append(model.nested.rmse / y.std())
        own.append(model.leaderboard.rmsecv[0] / y.std())
    assert np.mean(nested) > max(1, np.mean(own))


def test_intervals_come_from_winners_that_were_chosen_without_each_fold(monkeypatch):
    monkeypatch.setattr("spectrax.models.kinds.linear._MOST_IN_A_SEARCH", 10)
    spectra = mixtures(40)
    y = np.random.default_rng(3).normal(size=40)
    recipes = ["raw", "snv", "savgol(5, deriv=1)", "savgol(5, deriv=2)", "detrend"]
    tables = [spectra.nir.apply(recipe).values for recipe in recipes[1:]] + [spectra.values]
    predicted = [
        cross_val_predict(PLSRegression(count, scale=False), x, y, cv=4)
        for x in tables
        for count in range(1, 11)
    ]
    errors = (np.array(predicted) - y).reshape(-1, 4, 10)
    winners = [(np.delete(errors, k, axis=1) ** 2).sum(axis=(1, 2)).argmin() for k in range(4)]
    assert len(set(winners)) > 1
    found = spectra.nir.calibrate(y, recipes, "pls", 1, cv=4).interval(spectra[0], 0.5)
    expected = np.sort(abs(errors[winners, range(4)]).ravel())[20]
    assert_allclose(found.upper - found.prediction, expected)


def test_default_folds_keep_groups_whole_and_follow_the_seed():
    spectra = mixtures()
    spectra["a"] = spectra.a.where(np.arange(48) > 2)

    def errors(**options):
        return float(spectra.nir.calibrate("a", "snv", "pls", **options).rmsecv)

    assert errors() == errors() != errors(seed=1)
    assert errors(groups="batch") == pytest.approx(errors(groups="batch", cv="loo"))


def test_a_large_table_is_searched_in_part_and_needs_no_square_array(monkeypatch):
    monkeypatch.setattr(best_model, "MOST_SEARCHED", 120)
    monkeypatch.setattr(kernel_ridge, "MOST_EXACT", 120)
    monkeypatch.setattr(kernel_ridge, "CENTRES", 60)
    spectra = mixtures(5000, 12)
    spectra[:100].nir.calibrate("a", "raw", cv=3)  # compiling takes memory too
    tracemalloc.start()
    model = spectra.nir.calibrate("a", ["raw", "snv"], average=1, cv=3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5000**2 * 4
    board = model.leaderboard
    assert board.n_samples.values.tolist() == [5000] * 3 + [120] * 3
    assert "120 of the 5,000" in board.notes
    assert "approximated around 60" in board.notes
    assert model.n_samples == 5000


def test_the_progress_bar_is_drawn_on_request_and_wiped(capsys):
    importlib.import_module("ipykernel")  # which does not make this a notebook
    mixtures().nir.calibrate("a", "snv", "pls")
    assert not capsys.readouterr().err
    mixtures().nir.calibrate("a", "snv", "pls", 1, progress=True)
    drawn = capsys.readouterr().err
    assert " 50% " in drawn
    assert drawn.endswith(" \r")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s[:9].nir.calibrate("a"), "at least 10 spectra"),
        (lambda s: s.nir.calibrate(s.a * 0 + 2), "nothing to predict"),
        (lambda s: (s * 0 + 1).nir.calibrate("a"), "all the same"),
        (lambda s: s.nir.calibrate("a", average=0), "average must be"),
        (lambda s: s.nir.calibrate("a", cv=None), "cannot be None"),
        (lambda s: s.nir.calibrate("a", []), "must be a list"),
        (lambda s: s.nir.calibrate("a", models=[]), "at least one kind"),
        (lambda s: s.nir.calibrate("a", models="svm"), "'kernel_ridge'"),
        (lambda s: s.nir.calibrate("a", models="plsda"), "look like measurements"),
        (lambda s: s.nir.calibrate("a", groups=np.zeros(48)), "at least 2 groups"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(sx.SpectraxError, match=message):
        call(mixtures())
