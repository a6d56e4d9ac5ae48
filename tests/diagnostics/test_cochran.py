import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.decomposition import PCA

import spectrax as sx
from spectrax.diagnostics.cochran import _test
from tests.models.cases import cube, mixtures
from tests.support import computes_at_most

SHAPE = np.array([1.0, 3.0, 2.0, 6.0])


def triplicates(spreads):
    levels = (np.arange(len(spreads))[:, None] + np.outer(spreads, [-1, 0, 1])).ravel()
    groups = np.repeat([f"G{i}" for i in range(len(spreads))], 3)
    return xr.DataArray(levels[:, None] + SHAPE, {"group": ("sample", groups)}, ("sample", "band"))


def test_the_statistic_and_the_tabulated_critical_value():
    found = triplicates([1, 1, 2, 1, 1]).nir.cochran("group")
    assert_allclose(found.variance, [1, 1, 4, 1, 1])
    assert_allclose(found.statistic, np.array([1, 1, 4, 1, 1]) / 8)
    assert_allclose(found.critical, 0.6838, atol=5e-5)  # 5 groups of 3, at 5%
    assert_allclose(found.critical, 1 / (1 + 4 / stats.f.ppf(0.99, 2, 8)))
    assert not found.outlier.any()


@pytest.mark.parametrize("summary", ["mean", "pc1"])
def test_the_test_repeats_until_none_fails(summary):
    found = triplicates([1, 100, 1, 10, 1, 1]).nir.cochran("group", summary=summary)
    assert found.group[found.outlier].values.tolist() == ["G1", "G3"]
    assert np.flatnonzero(found.suspect).tolist() == [3, 4, 5, 9, 10, 11]
    assert_allclose(found.statistic, [0.25, 10000 / 10104, 0.25, 100 / 104, 0.25, 0.25])


def test_unequal_groups_raise_false_alarms_at_the_stated_rate():
    freedom = np.array([1, 1, 2, 4, 9, 3])
    draws = np.random.default_rng(0).chisquare(freedom, (4000, 6)) / freedom
    alarms = [_test(variances, freedom, 0.05, 0)[2].any() for variances in draws]
    assert np.mean(alarms) == pytest.approx(0.05, abs=0.01)


def test_a_missing_band_is_no_disagreement_and_single_scans_are_not_tested():
    spectra = triplicates([0.01] * 6)
    spectra[4, 3], spectra[:2] = np.nan, np.nan
    spectra = spectra - spectra.group.str.slice(1).astype(int)
    found = spectra.nir.cochran("group")
    assert found.n_replicates.values.tolist() == [1, 3, 3, 3, 3, 3]
    assert np.isnan(found.statistic[0])
    assert not found.outlier.any()


def test_a_lazy_cube_is_streamed():
    image = cube()
    with computes_at_most(2):
        found = image.chunk(y=3, wavelength=7).nir.cochran("x")
    assert_allclose(found.variance, image.mean("wavelength").var("y", ddof=1))
    assert found.suspect.dims == ("y", "x")


def test_what_cannot_be_tested():
    with pytest.raises(sx.DataError, match="summary='pc1'"):
        cube().nir.snv().nir.cochran("x")
    with pytest.raises(sx.DataError, match="at least 2 groups"):
        triplicates([1, 1]).nir.cochran(np.arange(6))
    with pytest.raises(sx.ArgumentError, match="alpha"):
        triplicates([1, 1]).nir.cochran("group", alpha=5)


@pytest.mark.parametrize("component", [1, 2])
def test_a_component_s_summary_is_the_score_on_that_component(component):
    spectra = mixtures()
    scores = PCA(2).fit_transform(spectra.values)[:, component - 1]
    found = spectra.nir.cochran("batch", summary=f"pc{component}")
    assert_allclose(found.variance, scores.reshape(8, 6).var(axis=0, ddof=1))


def test_each_round_has_the_critical_value_of_the_groups_that_are_left():
    found = triplicates([1, 100, 1, 10, 1, 1]).nir.cochran("group")
    left = np.array([4, 6, 4, 5, 4, 4])
    f = stats.f.isf(0.05 / left, 2, 2 * (left - 1))
    assert_allclose(found.critical, 1 / (1 + (left - 1) / f))


def test_a_spectrum_without_a_group_is_not_suspect():
    spectra = triplicates([1, 1, 1, 1, 100])
    found = spectra.nir.cochran(["", *spectra.group.values[1:]])
    assert np.flatnonzero(found.suspect).tolist() == [12, 13, 14]
