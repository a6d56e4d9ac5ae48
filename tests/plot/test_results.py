import numpy as np
import pytest
from sklearn.decomposition import PCA
from sklearn.metrics import confusion_matrix

import spectrax as sx
from tests.plot.support import legend_texts, points_by_label

FORAGE = sx.simulate.forage(60)[:, ::10]
TRAIN, TEST = FORAGE[:40], FORAGE[40:]


@pytest.fixture(scope="module")
def pls():
    return TRAIN.nir.pls("nitrogen", cv=4, max_components=8, preprocess="snv")


@pytest.fixture(scope="module")
def plsda():
    return TRAIN.nir.plsda("species", 3, cv=4)


def test_scores_and_loadings_are_those_of_the_components_asked_for():
    reference = PCA(3, svd_solver="full").fit(FORAGE.values)
    model = FORAGE.nir.pca(3)
    ax = model.plot.scores("species", components=(3, 1))
    expected = reference.transform(FORAGE.values)[FORAGE.species == "grass"][:, [2, 0]]
    np.testing.assert_allclose(points_by_label(ax)["grass"], expected, atol=1e-9)
    assert ax.get_ylabel() == f"PC1 ({reference.explained_variance_ratio_[0]:.1%})"
    (line, _) = model.plot.loadings(2).lines
    np.testing.assert_allclose(line.get_ydata(), reference.components_[1], atol=1e-9)
    bars = [bar.get_height() for bar in model.plot.explained_variance().patches]
    np.testing.assert_allclose(bars, 100 * reference.explained_variance_ratio_)


def test_one_component_is_drawn_against_position():
    model = FORAGE.nir.pca(1)
    points = model.plot.scores().collections[0].get_offsets()
    np.testing.assert_allclose(points, np.column_stack([np.arange(60), model.scores]))


def test_scores_and_outliers_of_a_lazy_cube():
    cube = sx.simulate.apple_leaf(110, 110, 6, chunks=(40, -1, -1))
    model = cube.nir.pca(2)
    points = points_by_label(model.plot.scores("leaf"))
    assert len(points["True"]) + len(points["False"]) == 10_000
    assert points["False"][:, 0].max() < points["True"][:, 0].min()
    assert model.plot.outliers().get_title("right") == "sample of 10,000 spectra"


def test_a_regression_is_coloured_by_its_response(pls):
    np.testing.assert_array_equal(pls.plot.scores().collections[0].get_array(), TRAIN.nitrogen)
    np.testing.assert_array_equal(pls.plot.coefficients().lines[0].get_ydata(), pls.coefficients)
    np.testing.assert_array_equal(pls.plot.vip().lines[0].get_ydata(), pls.vip)


def test_rmsecv_rings_the_count_in_use(pls):
    ax = pls.plot.rmsecv()
    np.testing.assert_array_equal(ax.lines[0].get_xydata().T, [np.arange(1, 9), pls.rmsecv])
    ring = [[pls.n_components, pls.rmsecv[pls.n_components - 1]]]
    np.testing.assert_array_equal(ax.collections[0].get_offsets(), ring)


def test_predicted_against_measured(pls):
    ax = pls.plot.predicted(TEST, ax=pls.plot.predicted())
    (first, _), (second, points) = points_by_label(ax).items()
    assert first.startswith(f"cross-validated\nRMSE {pls.rmsecv[pls.n_components - 1].item():.3g}")
    figures = pls.evaluate(TEST)
    assert second == f"predicted\nRMSE {figures.rmse.item():.3g}, R² {figures.r2.item():.3f}"
    np.testing.assert_allclose(points.T, [TEST.nitrogen, pls.predict(TEST)])
    assert ax.get_xlabel() == "measured nitrogen (%)"
    assert ax.get_xlim() == pytest.approx(ax.get_ylim())
    unvalidated = TRAIN.nir.pls("nitrogen", 2, cv=None)
    assert legend_texts(unvalidated.plot.predicted())[0].startswith("fitted")


def test_several_responses():
    model = TRAIN.nir.pls(["nitrogen", "moisture"], 4, cv=3)
    assert legend_texts(model.plot.rmsecv()) == ["nitrogen", "moisture"]
    assert legend_texts(model.plot.coefficients()) == ["nitrogen", "moisture"]
    ax = model.plot.predicted(response="moisture")
    np.testing.assert_array_equal(ax.collections[0].get_offsets()[:, 0], TRAIN.moisture)
    assert ax.get_xlabel() == "measured moisture (%)"
    with pytest.raises(sx.ArgumentError, match="'nitrogen', 'moisture'"):
        model.plot.predicted()


@pytest.mark.parametrize("kind", ["pls", "pcr", "mlr", "plsda"])
def test_every_plot_of_a_reloaded_model(kind, tmp_path):
    y = "species" if kind == "plsda" else "nitrogen"
    getattr(TRAIN.nir, kind)(y, 2, cv=3).save(tmp_path / "model.nc")
    plot = sx.load(tmp_path / "model.nc").plot
    names = {name for name in dir(plot) if not name.startswith("_")}
    for name in names - {
        "band_weights",
        "centres",
        "eigenvalues",
        "leaderboard",
        *(["predicted", "control"] if kind == "plsda" else ["confusion"]),
    }:
        ax = getattr(plot, name)()
        assert ax.has_data()
        assert ax.get_xlabel()
        assert ax.get_ylabel()


def test_confusion(plsda):
    for ax, truth, guess in [
        (plsda.plot.confusion(TEST), TEST.species, plsda.predict(TEST)),
        (plsda.plot.confusion(), TRAIN.species, plsda.calibration.cross_validated),
    ]:
        counts = [int(text.get_text()) for text in ax.texts]
        assert counts == confusion_matrix(truth, guess).ravel().tolist()
        assert ax.get_title("right") == f"accuracy {np.mean(truth.values == guess.values):.1%}"


def test_outliers_are_marked_and_named(pls):
    spectra = TEST.copy()
    spectra[7] += 0.05 * np.sin(spectra.wavelength)
    ax, found = pls.plot.outliers(spectra), pls.outliers(spectra)
    assert ax.texts[0].get_text() == "F048"
    marked = points_by_label(ax)["outlier"]
    np.testing.assert_array_equal(marked.T, [found.t2[found.outlier], found.q[found.outlier]])


def test_picks_on_their_own_scores():
    picked = FORAGE.nir.duplex(6, pcs=3)
    ax = picked.nir.plot.picks(numbered=True)
    points = points_by_label(ax)
    for name in ("calibration", "validation"):
        np.testing.assert_array_equal(points[name], picked.scores[picked[name]][:, :2])
    assert len(points["not picked"]) == 48
    assert sorted(int(text.get_text()) for text in ax.texts) == sorted([*range(1, 7)] * 2)


def test_picks_from_a_cube_without_scores():
    cube = sx.simulate.apple_leaf(12, 16, 6).astype(float)
    picked = cube.nir.kennard_stone(5)
    points = points_by_label(cube.T.nir.plot.picks(picked))
    scores = PCA(2, svd_solver="full").fit_transform(cube.values.reshape(-1, 6))
    assert list(points) == ["not picked", "calibration"]
    expected = scores[picked.calibration.values.ravel()]
    np.testing.assert_allclose(points["calibration"], expected, atol=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: FORAGE.nir.pca(2).plot.rmsecv(), "this is a 'pca' model"),
        (lambda m: m.plot.predicted(), r"plot\.confusion"),
        (lambda m: m.plot.scores(components=(0, 1)), "from 1 to 3"),
        (lambda m: m.plot.scores(components=(1, 2, 3)), "one or two"),
        (lambda m: m.plot.loadings([]), "empty"),
        (lambda m: m.plot.confusion(labels="species"), "without their spectra"),
        (lambda m: FORAGE.nir.plot.picks(), "result of a sampling method"),
        (lambda m: FORAGE.nir.honigs(3).nir.plot.picks(), "no scores"),
        (lambda m: FORAGE[::-1].nir.plot.picks(FORAGE.nir.honigs(3)), "another order"),
    ],
)
def test_mistakes_are_named(plsda, call, message):
    with pytest.raises(sx.SpectraxError, match=message):
        call(plsda)


def test_ignored_bands_are_gaps_in_the_coefficients():
    holed = TRAIN.copy()
    holed[:, 10:13] = np.nan
    line = holed.nir.pls("nitrogen", 3, cv=None).plot.coefficients().lines[0]
    assert np.flatnonzero(np.isnan(line.get_ydata())).tolist() == [10, 11, 12]


def test_curves_of_several_responses_are_named():
    ax = FORAGE.nir.correlation(["moisture", "nitrogen"]).nir.plot()
    assert legend_texts(ax) == ["moisture", "nitrogen"]


def test_the_class_map_among_a_model_s_results_needs_no_naming():
    leaf = sx.simulate.apple_leaf(20, 30, 11)
    ax = leaf.nir.plsda("scab", 2, cv=None).apply(leaf).nir.plot.classes()
    assert legend_texts(ax) == ["not_scab", "scab"]


def test_cumulative_variance_is_a_share_of_all_the_variance():
    shares = PCA(2, svd_solver="full").fit(FORAGE.values).explained_variance_ratio_
    (line,) = FORAGE.nir.pca(2).plot.explained_variance().lines
    np.testing.assert_allclose(line.get_ydata(), 100 * shares.cumsum())


def test_the_limits_are_drawn_at_the_confidence_asked_for(pls):
    upright, level = pls.plot.outliers(TEST, confidence=0.8).lines
    found = pls.outliers(TEST, confidence=0.8)
    assert (upright.get_xdata()[0], level.get_ydata()[0]) == (found.t2_limit, found.q_limit)


def test_confusion_is_shaded_by_the_share_of_each_true_class(plsda):
    truth = np.roll(TEST.species.values, 1)
    expected = confusion_matrix(truth, plsda.predict(TEST), normalize="true")
    np.testing.assert_allclose(plsda.plot.confusion(TEST, truth).images[0].get_array(), expected)
