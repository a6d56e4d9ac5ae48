import pytest
from numpy.testing import assert_allclose

import spectrax as sx
from tests.models.cases import mixtures

RECIPES = ["raw", "snv", "detrend"]


@pytest.mark.parametrize(("y", "options"), [("a", {}), (["a", "b"], {"response": "b"})])
def test_each_mark_is_a_trial_in_the_row_of_its_recipe(y, options):
    model = mixtures().nir.calibrate(y, RECIPES, average=2)
    ax, board = model.plot.leaderboard(2, **options), model.leaderboard.sel(options)
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert (len(names), names[0]) == (2, board.recipe[0])
    *kinds, mean = ax.lines
    for line in kinds:
        own = board.where(board.model == line.get_label(), drop=True).swap_dims(rank="recipe")
        assert_allclose(
            line.get_xdata(), own.rmsecv.sel(recipe=[names[i] for i in line.get_ydata()])
        )
    assert_allclose(ax.collections[0].get_offsets()[:, 0], board.rmsecv[:2])
    assert_allclose(mean.get_xdata(), float(model.rmsecv.sel(options)))


def test_every_member_is_ringed_however_few_recipes_are_asked_for():
    model = mixtures().nir.calibrate("a", RECIPES, "pls", 3)
    ax, board = model.plot.leaderboard(1), model.leaderboard
    assert [label.get_text() for label in ax.get_yticklabels()] == board.recipe[:3].values.tolist()
    assert_allclose(ax.collections[0].get_offsets()[:, 0], board.rmsecv[:3])


def test_classes_are_drawn_by_accuracy():
    model = mixtures().nir.calibrate("kind", RECIPES, "plsda", 1)
    assert_allclose(
        model.plot.leaderboard().lines[0].get_xdata(), 100 * model.leaderboard.accuracy_cv
    )


@pytest.mark.parametrize("model", [mixtures().nir.pca, lambda n: mixtures().nir.pls("a", n)])
def test_other_models_have_none(model):
    with pytest.raises(sx.SpectraxError, match="calibrate"):
        model(2).plot.leaderboard()
