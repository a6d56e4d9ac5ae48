import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import spectrax as sx
from tests import plain


def leak(treated):
    """The spread left on the fixed peaks, as a share of that on the analyte peak."""
    spread = treated.std("sample").groupby("peak").mean()
    return float(spread.sel(peak="fixed") / spread.sel(peak="analyte"))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("tol", [0.001, "auto"])
@pytest.mark.parametrize("order", [0, 1])
def test_fixed_peaks_stay_fixed(tol, order, seed):
    spectra = sx.simulate.peaks(sloped=order == 1, seed=seed)
    assert leak(spectra.nir.vsn(tol, order)) < 0.01
    assert leak(spectra.nir.snv()) > 0.2


def test_curved_baselines_need_order_2():
    spectra = sx.simulate.peaks()
    curve = np.linspace(-1, 1, spectra.wavelength.size) ** 2
    spectra = spectra + np.random.default_rng(0).normal(0, 0.1, (len(spectra), 1)) * curve
    assert leak(spectra.nir.vsn(0.001, order=2)) < 0.01
    assert leak(spectra.nir.vsn(0.01, order=1)) > 0.05


def test_vsn_is_weighted_detrend_and_snv():
    spectra = sx.simulate.peaks(sloped=True)
    x, w = spectra.values, spectra.wavelength.values
    weights = spectra.nir.vsn_weights(0.001, order=1).values
    expected = plain.snv(plain.detrend(x, w, 1, weights), w, 1, weights)
    assert_allclose(spectra.nir.vsn(0.001, order=1), expected, atol=1e-10)
    level = sx.simulate.peaks()
    assert_array_equal(level.nir.vsn(), level.nir.snv(weights=level.nir.vsn_weights()))


def test_weights_are_labelled_and_reproducible():
    spectra = sx.simulate.peaks()
    weights = spectra.nir.vsn_weights()
    assert_array_equal(weights.wavelength, spectra.wavelength)
    assert 0 <= weights.min() < weights.max() <= 1
    xr.testing.assert_identical(weights, spectra.chunk(sample=7, wavelength=50).nir.vsn_weights())
    assert_array_equal(weights, spectra.nir.vsn_weights(tol=weights.attrs["tol"]))
    assert not weights.equals(spectra.nir.vsn_weights(seed=1))
    assert_array_equal(sx.Pipeline("vsn").fit(spectra).learned(0).weights, weights)
    assert leak(sx.simulate.peaks(seed=9).nir.snv(weights=weights)) < 0.01


def test_the_automatic_tolerance_follows_the_scale_of_the_data():
    spectra = sx.simulate.peaks()
    plain_tol = spectra.nir.vsn_weights(pairs=50).attrs["tol"]
    assert (1024 * spectra).nir.vsn_weights(pairs=50).attrs["tol"] == pytest.approx(
        1024 * plain_tol
    )


def test_background_and_missing_bands_do_not_disturb_the_weights():
    spectra = sx.simulate.peaks()
    spectra[:20], spectra[20:30], spectra[:, 3] = 0.0, np.nan, np.nan
    weights = spectra.nir.vsn_weights(0.001)
    assert weights[3] == 0
    assert weights.where(spectra.peak == "analyte").median() < 0.1
    assert weights.where(spectra.peak == "fixed").median() > 0.9


@pytest.mark.parametrize(("tol", "advice"), [(1e-9, "almost no.*Raise"), (10, "same.*Lower")])
def test_collapsed_weights_warn(tol, advice):
    with pytest.warns(sx.SpectraxWarning, match=advice):
        sx.simulate.peaks().nir.vsn_weights(tol)


def test_one_spectrum_makes_no_pair():
    with pytest.raises(sx.DataError, match="only one valid spectrum"):
        sx.simulate.peaks()[0].nir.vsn()


@pytest.mark.parametrize(
    ("recipe", "percentages"),
    [
        ("snv", ("32", "42")),
        ("msc", ("34", "44")),
        ("rnv", ("79", "107")),
        ("pqn", ("212", "271")),
        ("vsn(tol=0.001)", ("0.10", "55")),
        ("vsn", ("0.04", "44")),
        ("vsn(tol=0.001, order=1)", ("0.12", "0.12")),
        ("vsn(order=1)", ("0.04", "0.04")),
    ],
)
def test_the_leak_on_level_and_on_sloped_baselines(recipe, percentages):
    for sloped, figure in enumerate(percentages):
        measured = 100 * leak(sx.simulate.peaks(sloped=bool(sloped)).nir.apply(recipe))
        assert round(measured, len(figure.partition(".")[2])) == float(figure)
