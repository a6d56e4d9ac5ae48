"""The equivalences and the differences that the manual gives for chemotools."""

import numpy as np
import pytest
from chemotools import (
    adaptation,
    baseline,
    derivative,
    feature_selection,
    outliers,
    physics,
    projection,
    regression,
    scale,
    scatter,
    smooth,
)
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.decomposition import PCA

import spectrax as sx
from tests.transforms.cases import W, Y, table

WEIGHTS = np.linspace(0.1, 1, 40)
SQUARED = (WEIGHTS**2).tolist()
WATER = np.exp(-(((W - 1200) / 40) ** 2))
X, NEW = table(), table(seed=5)


def ones_at(positions):
    return np.isin(np.arange(W.size), positions).astype(int).tolist()


@pytest.mark.parametrize(
    ("theirs", "recipe"),
    [
        (physics.IntensityConversion("reflectance", "pseudoabsorbance"), "absorbance"),
        (physics.IntensityConversion("transmittance", "absorbance"), "absorbance"),
        (physics.IntensityConversion("pseudoabsorbance", "reflectance"), "reflectance"),
        (physics.IntensityConversion("absorbance", "transmittance"), "reflectance"),
        (physics.IntensityConversion("reflectance", "kubelka_munk"), "kubelka_munk"),
        (scatter.StandardNormalVariate(), "snv(ddof=0)"),
        (scatter.MultiplicativeScatterCorrection(), "msc"),
        (scatter.MultiplicativeScatterCorrection("median"), "msc('median')"),
        (scatter.MultiplicativeScatterCorrection(weights=WEIGHTS), f"msc(weights={SQUARED})"),
        (scatter.ExtendedMultiplicativeScatterCorrection(), "emsc"),
        (
            scatter.ExtendedMultiplicativeScatterCorrection(
                interferences=WATER[None], weights=WEIGHTS
            ),
            f"emsc(interferents={WATER.tolist()}, weights={SQUARED})",
        ),
        (baseline.PolynomialCorrection(2), "detrend(2)"),
        (
            baseline.PolynomialCorrection(2, [0, 5, 20, 39]),
            f"detrend(2, {ones_at([0, 5, 20, 39])})",
        ),
        (baseline.LinearCorrection(), f"detrend(1, {ones_at([0, 39])})"),
        (baseline.ConstantBaselineCorrection(3, 5), f"detrend(0, {ones_at([3, 4, 5])})"),
        (baseline.RubberbandCorrection(), "remove_baseline"),
        (smooth.MeanFilter(11), "moving_average(11, 'nearest')"),
        (smooth.MedianFilter(5), "median_filter(5, 'nearest')"),
        (smooth.WhittakerSmooth(1e4), "whittaker(1e4)"),
        (smooth.SavitzkyGolayFilter(11, 2), "savgol(11, 2, edge='nearest')"),
        (derivative.SavitzkyGolay(11, 2, 1), "savgol(11, 2, 1, 'nearest', 'band')"),
        (derivative.SavitzkyGolay(11, 2, 1, mode="interp"), "savgol(11, 2, 1, 'fit', 'band')"),
        (scale.NormScaler(1), "normalize('l1')"),
        (scale.NormScaler(2), "normalize('l2')"),
        (scale.MinMaxScaler(), "normalize('minmax')"),
        (scale.MinMaxScaler(use_min=False), "normalize('max')"),
        (scale.ParetoScaler(0), "center"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_equals_chemotools(theirs, recipe):
    found = sx.Pipeline(recipe).fit(X).transform(NEW)
    assert_allclose(found, theirs.fit(X.values).transform(NEW.values), atol=1e-10)


@pytest.mark.parametrize(
    ("theirs", "recipe", "count"),
    [(scatter.RobustNormalVariate(25, 0), "rnv(25)", 10), (scale.ParetoScaler(1), "autoscale", 12)],
)
def test_only_the_sample_standard_deviation_differs(theirs, recipe, count):
    expected = theirs.fit_transform(X.values) * np.sqrt((count - 1) / count)
    assert_allclose(X.nir.apply(recipe), expected, atol=1e-10)


def test_norris_williams_divides_by_one_band_more():
    expected = derivative.NorrisWilliams(5, 3).fit_transform(X.values)[:, 3:-3]
    found = X.nir.apply("moving_average(5) | gap_derivative(per='band')")
    assert_allclose(found * 2 / 3, expected, atol=1e-12)


def test_asls_is_equal_once_both_have_converged():
    expected = baseline.AsLs().fit(X.values).transform(NEW.values)
    assert_allclose(NEW.nir.remove_baseline("asls", lam=1e4), expected, atol=1e-8)


@pytest.mark.parametrize(
    ("theirs", "method"), [(baseline.ArPls, "arpls"), (baseline.AirPls, "airpls")]
)
def test_the_reweighted_baselines_differ(theirs, method):
    found = X.nir.remove_baseline(method, lam=1e4)
    assert abs(found - theirs().fit_transform(X.values)).max() > 1e-6


def test_range_cut_leaves_out_its_end():
    theirs = feature_selection.RangeCut(W[3], W[9], W).fit_transform(X.values)
    assert_array_equal(X.nir.crop(W[3], W[9])[:, :-1], theirs)


def test_index_selector_is_sel():
    wanted = W[[3, 9]] + 1
    theirs = feature_selection.IndexSelector(wanted, W).fit_transform(X.values)
    assert_array_equal(X.sel(wavelength=wanted, method="nearest"), theirs)


@pytest.mark.parametrize("method", ["cubic", "linear"])
def test_interpolation(method):
    to = np.linspace(W[0] - 20, W[-1] + 20, 25)
    theirs = adaptation.XAxisInterpolator(to, method).fit_transform(X.values, x_axis=W)
    assert_allclose(X.nir.resample(to, method), theirs, atol=1e-10)


def test_osc():
    expected = projection.OrthogonalSignalCorrection(2, "fearn").fit(X.values, Y)
    found = sx.Pipeline("osc(2)").fit(X, Y)
    assert_allclose(found.transform(NEW), expected.transform(NEW.values), atol=1e-10)


def test_epo_differs_by_what_it_removes_from_the_mean():
    dry, wet = table(6, seed=1), table(6, seed=2)
    theirs = projection.ExternalParameterOrthogonalization(2)
    theirs.fit(X.values, X_external=np.vstack([dry, wet]), sample_ids=np.tile(range(6), 2))
    mean = X.mean(X.dims[0])
    found = (NEW - mean).nir.epo(wet - dry, 2) + mean
    assert_allclose(found, theirs.transform(NEW.values), atol=1e-10)


OTHER = X.copy(data=1.05 * X.values + 0.02 + 0.1 * table(seed=3).values)


def test_sst():
    theirs = adaptation.SpectralSpaceTransform(2).fit(X.values, X_source=OTHER.values)
    found = X.nir.transfer(OTHER, "sst", n_components=2).transform(NEW)
    assert_allclose(found, theirs.transform(NEW.values), atol=1e-10)


def test_ds_is_theirs_on_centred_spectra():
    ours, other = X.values.mean(axis=0), OTHER.values.mean(axis=0)
    # The last standard adds nothing once they are centred, except a direction of rounding noise.
    centred, target = (X.values - ours)[:-1], (OTHER.values - other)[:-1]
    theirs = adaptation.DirectStandardization().fit(centred, X_source=target)
    found = X.nir.transfer(OTHER, "ds").transform(NEW)
    assert_allclose(found, theirs.transform(NEW.values - ours) + other, atol=1e-8)


def test_pds_differs():
    theirs = adaptation.PiecewiseDirectStandardization(2, 2).fit(X.values, X_source=OTHER.values)
    found = X.nir.transfer(OTHER, "pds", window=5, n_components=2).transform(NEW)
    assert 1e-4 < abs(found - theirs.transform(NEW.values)).max() < 0.1


@pytest.fixture(scope="module")
def pls():
    return X.nir.pls(Y, 3), regression.PLSRegression(3, scale=False).fit(X.values, Y)


def test_pls(pls):
    ours, theirs = pls
    assert_allclose(ours.predict(NEW), theirs.predict(NEW.values).ravel(), atol=1e-8)


def test_vip(pls):
    ours, theirs = pls
    selector = feature_selection.VIPSelector(theirs).fit(X.values)
    assert_allclose(ours.vip.squeeze(), selector.feature_scores_, atol=1e-8)
    assert_array_equal(X.nir.select_bands("vip", n_components=3, y=Y), selector.transform(X.values))


def test_outlier_statistics(pls):
    n = len(X)
    for ours, theirs, ratio in ((X.nir.pca(3), PCA(3).fit(X.values), 1), (*pls, (n - 1) / n)):
        found = ours.outliers(NEW)
        t2, q = (
            outliers.HotellingT2(theirs).fit(X.values),
            outliers.QResiduals(theirs).fit(X.values),
        )
        assert_allclose(found.t2, ratio * t2.predict_residuals(NEW.values), rtol=1e-6)
        assert_allclose(found.q, q.predict_residuals(NEW.values), rtol=1e-6)
        assert found.t2_limit != pytest.approx(t2.critical_value_, rel=0.01)
        assert found.q_limit != pytest.approx(q.critical_value_, rel=0.01)
        leverage = outliers.Leverage(theirs).fit_predict_residuals(X.values)
        assert_allclose(ours.outliers().t2 / (n - 1), leverage, rtol=1e-6)
