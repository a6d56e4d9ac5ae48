"""Outlier limits for the pixels of objects whose mean spectra a model was fitted to."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import spectrax as sx
from tests.imaging.scenes import scene

LABELS = np.kron(np.arange(1, 31).reshape(5, 6), np.pad(np.ones((8, 8), int), 1))
FITS = {
    "pca": lambda table: table.nir.pca(1),
    "pls": lambda table: table.nir.pls("label", 1, cv="venetian", preprocess="savgol(5)"),
    "search": lambda table: table.nir.calibrate("label", ["raw", "savgol(5)"], "pls", 2),
}


@pytest.mark.parametrize("kind", FITS)
def test_limits_from_pixels_hold_for_another_scan_and_leave_tables_alone(kind, tmp_path):
    cube, other = scene(LABELS), scene(LABELS, seed=1)
    table = cube.nir.per_object(LABELS)
    model = FITS[kind](table)
    with pytest.warns(sx.SpectraxWarning, match="limits_from"):
        assert model.outliers(other).outlier.values[LABELS > 0].mean() > 0.95
    pixels = cube.where((LABELS > 0)[..., None])
    model.limits_from([pixels[:20].chunk(y=7), pixels[20:]]).save(tmp_path / "model.nc")
    found = sx.load(tmp_path / "model.nc")
    flags = found.outliers(other, confidence=0.9)
    assert (flags.q > flags.q_limit).values[LABELS > 0].mean() == pytest.approx(0.1, abs=0.025)
    assert found.outliers(other + 0.02 * np.sin(other.wavelength)).outlier.all()
    assert_array_equal(found.outliers(table).q_limit, model.outliers(table).q_limit)


def test_too_few_pixels():
    cube = scene(LABELS)
    with pytest.raises(sx.DataError, match="there are 9"):
        cube.nir.per_object(LABELS).nir.pca(1).limits_from(cube[1:4, 1:4])
