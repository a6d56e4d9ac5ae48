import re

import numpy as np
import pytest
import xarray as xr

import spectrax as sx
from spectrax.axis.spectral_axis import find_axis
from spectrax.models.search.best_model import default_recipes
from tests.models.cases import mixtures


def recipes_for(spectra):
    return default_recipes(spectra, find_axis(spectra), True)[0]


@pytest.mark.parametrize(
    ("values", "unit", "expected"),
    [
        (np.arange(1100, 2500, 2), "nm", {7, 15, 25, 41}),
        (np.arange(2500, 1100, -2) / 1000 * (1 - 1e-9), "um", {7, 15, 25, 41}),
        (np.arange(400, 2500, 0.5), "nm", {29, 61, 101, 165}),
        (np.arange(400, 2500, 10), "nm", {5, 7, 11, 15}),
        (np.arange(700), None, {7, 15, 25, 41}),
        (np.arange(1000, 1200, 10), "nm", {5, 7}),
        (np.arange(1000, 1120, 10), "nm", set()),
    ],
)
def test_windows_follow_the_spacing_of_the_bands(values, unit, expected):
    coords = {"wavelength": ("wavelength", values, {"units": unit} if unit else {})}
    found = re.findall(r"savgol\((\d+)", str(recipes_for(xr.DataArray(values, coords))))
    assert set(map(int, found)) == expected


def test_only_plain_reflectance_is_converted():
    reflectance = mixtures().nir.reflectance()
    assert {"absorbance | snv", "snv"} <= set(recipes_for(reflectance))
    assert "absorbance" in recipes_for(reflectance.nir.savgol(5))
    assert "absorbance" in recipes_for(mixtures().rename("Transmittance"))
    for other in (mixtures(), reflectance.nir.snv(), reflectance.nir.savgol(5, deriv=1)):
        assert "absorbance" not in recipes_for(other)


def test_a_default_recipe_never_costs_a_spectrum():
    spectra = mixtures(bands=12).nir.reflectance()
    spectra[0, 3], spectra[1] = -0.01, 0.2
    with pytest.warns(sx.SpectraxWarning, match=r"drop_sel\({'sample': \['S000', 'S001'\]}\)"):
        model = spectra.nir.calibrate("a", models="pls")
    assert "because of sample 'S000', 'S001'" in str(model)
    assert model.n_samples == 48
    assert not any("absorbance" in r or "snv" in r for r in model.leaderboard.recipe.values)
    assert "Absorbance was not tried" in model.leaderboard.notes
    assert "such as 'snv'" in model.leaderboard.notes
