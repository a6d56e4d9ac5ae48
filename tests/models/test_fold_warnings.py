"""Statistics that would flatter or cry wolf."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.model_selection import KFold

import spectrax as sx
from tests.models.cases import constituents, cube, mixtures
from tests.support import PUBLIC, needs_public_files
from tests.transforms.cases import labelled


def noisy(count, seed, tails=None):
    rng = np.random.default_rng(seed)
    heights = rng.normal(size=(count, 4)) if tails is None else rng.standard_t(tails, (count, 4))
    x = heights @ np.random.default_rng(0).normal(size=(4, 60)) + rng.normal(0, 0.5, (count, 60))
    return labelled(x, np.arange(60.0) + 1000).assign_coords(a=("sample", heights[:, 0]))


def replicates():
    rng = np.random.default_rng(0)
    scans = np.tile(rng.normal(size=(30, 40)), (2, 1)) + 0.01 * rng.normal(size=(60, 40))
    ids = [f"s{i}" for i in range(30)]
    y = pd.Series(rng.normal(size=30), pd.Index(ids, name="ID"))
    return labelled(scans).assign_coords(ID=("sample", ids * 2)), y


def test_calibration_spectra_get_the_beta_limit():
    spectra = mixtures(20)
    spectra[3] = 5 * spectra[3] + 1
    model = spectra.nir.pca(5)
    found = model.outliers()
    assert_allclose(found.t2_limit, 19**2 / 20 * stats.beta.ppf(0.95, 5 / 2, 14 / 2))
    assert found.t2[3] > found.t2_limit
    assert not (mixtures(6).nir.pca(5).outliers().outlier).any()


@pytest.mark.parametrize("cv", [None, 5])
def test_the_q_limit_is_a_quantile_of_held_out_residuals(cv):
    spectra = noisy(59, seed=1)
    x, y, q = spectra.values, spectra.a.values, np.empty(59)
    for fold in range(10):
        test = np.arange(59) % 10 == fold
        peer = PLSRegression(3, scale=False).fit(x[~test], y[~test])
        q[test] = ((x[test] - peer.inverse_transform(peer.transform(x[test]))) ** 2).sum(axis=1)
    model = spectra.nir.pls("a", 3, cv=cv)
    assert_allclose(model.outliers(spectra).q_limit, np.sort(q)[56])  # rank 0.95 × 60
    assert model.outliers(spectra, confidence=0.999).q_limit > q.max()


def test_a_pca_s_q_limit_is_that_of_leaving_one_out_in_any_chunks():
    spectra, q = noisy(19, seed=1), []
    for i, row in enumerate(spectra.values):
        peer = PCA(3).fit(np.delete(spectra.values, i, axis=0))
        q.append(((row - peer.inverse_transform(peer.transform([row]))) ** 2).sum())
    for given in (spectra, spectra[::-1].chunk(sample=4)):
        limit = given.nir.pca(3).outliers(spectra, confidence=0.9).q_limit
        assert_allclose(limit, np.sort(q)[17])


@pytest.mark.parametrize(("count", "tails"), [(30, None), (150, 2)])
def test_about_a_tenth_of_good_spectra_are_flagged(count, tails):
    new = noisy(2000, 99, tails)
    models = (noisy(count, seed, tails).nir.pls("a", 6, cv=None) for seed in range(1, 13))
    assert 0.05 < np.mean([model.outliers(new).outlier.mean() for model in models]) < 0.12


@needs_public_files
@pytest.mark.parametrize(
    ("file", "variable", "y"),
    [("calibration/corn.nc", "m5", "protein"), ("calibration/tecator.nc", "absorbance", "fat")],
)
def test_real_held_out_spectra_are_seldom_flagged(file, variable, y):
    data = xr.load_dataset(PUBLIC / file).isel(wavelength=slice(None, None, 2))
    rng, shares, count = np.random.default_rng(0), [], data.sizes["sample"]
    for _ in range(12):
        train = rng.permutation(count) < 0.7 * count
        model = data.isel(sample=train).nir.pls(y, 10, cv=None, variable=variable)
        shares.append(model.outliers(data[variable][~train]).outlier.mean())
    assert 0.05 <= np.mean(shares) <= 0.12
    for other in {"mp5", "mp6"} & set(data):
        assert model.outliers(data[other]).outlier.all()


def test_replicates_on_both_sides_of_a_fold_get_a_warning():
    spectra, y = replicates()
    with pytest.warns(sx.SpectraxWarning, match="share their 'ID'.*groups='ID'"):
        spectra.nir.pls(y)
    with pytest.warns(sx.SpectraxWarning, match="are alike and share their y"):
        spectra.drop_vars("ID").nir.pls(np.tile(y, 2))
    assert spectra.nir.pls(y, groups="ID").rmsecv.min() > 0.5 * y.std()
    spectra.sortby("ID").nir.pls(y)  # side by side, they stay in one block


def test_pixels_of_one_object_are_replicates_and_rounded_values_are_not():
    image = cube().assign_coords(leaf=(("y", "x"), np.tile(np.arange(10), (8, 1))))
    classes = pd.Series(list("ababababab"), pd.Index(range(10), name="leaf"))
    with pytest.warns(sx.SpectraxWarning, match="share their 'leaf'"):
        image.nir.plsda(classes, 2)
    spectra = noisy(100, seed=1)
    spectra.assign_coords(a=spectra.a.round(1)).nir.pls("a", 3)


def test_blocks_of_a_sorted_table_get_a_warning():
    by_y, by_class = mixtures().sortby("a")[::-1], mixtures().sortby("kind")
    with pytest.warns(sx.SpectraxWarning, match="sorted by y"):
        by_y.nir.pls(["b", "a"], 3)
    with pytest.warns(sx.SpectraxWarning, match="sorted by y"):
        by_class.nir.plsda("kind", 3, cv=KFold(4))
    by_y.nir.pls("a", 3, cv=KFold(5, shuffle=True, random_state=0))
    by_class.nir.plsda("kind", 3)


def test_a_class_that_is_never_predicted_gets_a_warning():
    spectra = noisy(200, seed=1)
    labels = np.where(spectra.a > spectra.a.quantile(0.97), "high", "ok")
    with pytest.warns(sx.SpectraxWarning, match="none of its calibration spectra the class 'high'"):
        model = spectra.nir.plsda(labels, 2)
    assert (model.calibration.cross_validated == "ok").all()


def triplicates(lab_error):
    """Forty simulated samples, of which some share their y, each scanned and analysed thrice."""
    rng, samples = np.random.default_rng(0), np.repeat(np.arange(40), 3)
    table = constituents(40)[samples].reset_coords(drop=True)
    fat = constituents(20).fat.values[samples % 20]
    fat = fat + lab_error * fat.std() * rng.normal(size=120)
    return (table + 1e-6 * rng.normal(size=table.shape)).assign_coords(fat=("sample", fat)), samples


def test_replicates_with_a_laboratory_value_each_are_still_replicates():
    table, samples = triplicates(0.1)
    table = table.assign_coords(ID=("sample", samples))
    with pytest.warns(sx.SpectraxWarning, match="groups='ID'"):
        table.nir.pls("fat", 2, cv="venetian")
    with pytest.warns(sx.SpectraxWarning, match="120 scans of 40"):
        table.nir.pls("fat", 2, groups="ID").margin(0.99)


def test_samples_that_happen_to_share_a_value_are_no_replicates():
    table, samples = triplicates(0)
    folds = [(np.flatnonzero(samples % 3 != k), np.flatnonzero(samples % 3 == k)) for k in range(3)]
    assert table.nir.pls("fat", 2, cv=folds).n_samples == 120
    with pytest.warns(sx.SpectraxWarning, match="are alike and share their y"):
        table.nir.pls("fat", 2, cv="venetian")
