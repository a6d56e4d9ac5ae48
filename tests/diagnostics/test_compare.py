import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.model_selection import KFold, cross_val_predict

import spectrax as sx
from tests.models.cases import cube, mixtures
from tests.support import computes_at_most


def test_rows_equal_scikit_learn():
    spectra = mixtures()
    table = spectra.nir.compare(["raw", "snv"], "a", n_components=3).to_pandas()
    y = spectra.a.values
    for name, x in (("raw", spectra.values), ("snv", stats.zscore(spectra.values, axis=1, ddof=1))):
        row, pls = table.loc[name], PLSRegression(3, scale=False).fit(x, y)
        assert_allclose(row[["pc1", "pc2", "pc3"]], PCA(3).fit(x).explained_variance_ratio_)
        assert_allclose(
            [row.r2, row.sec**2], [pls.score(x, y), ((pls.predict(x) - y) ** 2).sum() / 44]
        )
        assert_allclose(row.rmsecv**2, np.mean((cross_val_predict(pls, x, y, cv=10) - y) ** 2))


def test_all_recipes_get_the_same_folds_even_from_a_random_splitter():
    splitter = KFold(4, shuffle=True, random_state=np.random.RandomState(0))
    found = mixtures().nir.compare({"one": "snv", "two": "snv"}, "a", cv=splitter)
    assert found.rmsecv.sel(recipe="one") == found.rmsecv.sel(recipe="two")


def test_a_spectrum_that_one_recipe_loses_is_left_out_of_all():
    spectra = mixtures()
    spectra[0, 3] = -1
    with pytest.warns(sx.SpectraxWarning, match="1 of 48"):
        found = spectra.nir.compare([None, "absorbance"], "a", n_components=3)
    assert_allclose(found.rmsecv.sel(recipe="raw"), spectra[1:].nir.pls("a", 3).rmsecv[-1])


def test_classes_other_models_and_several_responses():
    spectra = mixtures()
    found, model = (
        spectra.nir.compare("snv", "kind").squeeze(),
        spectra.nir.plsda("kind", preprocess="snv"),
    )
    assert found.accuracy == model.evaluate(spectra).accuracy
    assert found.accuracy_cv == (model.calibration.cross_validated == spectra.kind).mean()
    with pytest.warns(sx.SpectraxWarning, match="none of its calibration spectra"):
        assert "accuracy" in spectra.nir.compare("", "batch", model="plsda", n_components=1)
    found = spectra.nir.compare(["raw", "msc"], ["a", "b"], model="mlr", n_components=2, cv=None)
    assert (found.sec.dims, found.pc1.dims) == (("recipe", "response"), ("recipe",))
    assert_allclose(found.sec[0], spectra.nir.mlr(["a", "b"], 2).sec)


def test_a_lazy_cube_takes_a_pass_per_recipe():
    image = cube()
    with computes_at_most(2):
        found = image.chunk(y=3, wavelength=7).nir.compare(["raw", "snv"])
    assert list(found) == ["pc1", "pc2", "pc3"]
    assert_allclose(
        found.pc1[0], PCA(1).fit(image.values.reshape(80, 24)).explained_variance_ratio_
    )


@pytest.mark.parametrize(
    ("recipes", "options", "message"),
    [
        ([], {}, "must be a list"),
        (["snv", "snv()"], {}, "both called 'snv'"),
        (["snw"], {}, "snv"),
        (["snv"], {"groups": "batch"}, "need y"),
        (["snv"], {"y": "a", "model": "svm"}, "model must be"),
    ],
)
def test_bad_requests(recipes, options, message):
    with pytest.raises(sx.SpectraxError, match=message):
        mixtures().nir.compare(recipes, **options)


def test_each_row_names_a_recipe_that_a_model_takes():
    spectra = mixtures()
    table = spectra.nir.compare([None, "snv"], "a", n_components=3)
    for recipe in table.recipe.values:
        row = table.sel(recipe=recipe)
        assert spectra.nir.pls("a", 3, preprocess=recipe).sec == row.sec
        assert float(spectra.nir.pca(1, recipe).explained_variance_ratio[0]) == pytest.approx(
            row.pc1.item()
        )
