"""The equivalences that the manual gives for chemotools."""

import numpy as np
import pytest
from chemotools import baseline, derivative, scale, scatter, smooth
from numpy.testing import assert_allclose

WEIGHTS = np.linspace(0.1, 1, 40)


@pytest.mark.parametrize(
    ("theirs", "recipe"),
    [
        (scatter.StandardNormalVariate(), "snv(ddof=0)"),
        (scatter.MultiplicativeScatterCorrection(), "msc"),
        (
            scatter.MultiplicativeScatterCorrection(weights=WEIGHTS),
            f"msc(weights={(WEIGHTS**2).tolist()})",
        ),
        (scatter.ExtendedMultiplicativeScatterCorrection(order=2), "emsc(order=2)"),
        (baseline.PolynomialCorrection(2), "detrend(2)"),
        (baseline.RubberbandCorrection(), "remove_baseline"),
        (smooth.MeanFilter(11), "moving_average(11)"),
        (smooth.MedianFilter(5), "median_filter(5, 'nearest')"),
        (smooth.WhittakerSmooth(1e4), "whittaker(1e4)"),
        (derivative.SavitzkyGolay(11, 2, 1, mode="interp"), "savgol(11, 2, 1, 'fit', 'band')"),
        (scale.NormScaler(2), "normalize('l2')"),
        (scale.MinMaxScaler(), "normalize('minmax')"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_equals_chemotools(spectra, theirs, recipe):
    ours = spectra.nir.apply(recipe)
    expected = spectra.copy(data=theirs.fit_transform(spectra.values))
    assert_allclose(ours, expected.sel(wavelength=ours.wavelength), atol=1e-10)
