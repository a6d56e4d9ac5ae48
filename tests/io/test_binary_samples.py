"""Real MATLAB, R, NEON and OMNIC files, against the values that independent readers found."""

import numpy as np
import pytest

import spectrax as sx
from spectrax.cli.main import main
from tests.support import PUBLIC, needs_public_files, public_files

pytestmark = needs_public_files
CASES = [
    pytest.param(PUBLIC / entry["path"], entry["expected"], id=entry["path"])
    for entry in public_files("wild/")
    if entry["format"] in ("mat", "rdata", "neon_h5", "omnic")
]


@pytest.mark.parametrize(("path", "expected"), CASES)
def test_values_and_a_copy(path, expected, tmp_path):
    variable = expected.get("variable")
    spectra = sx.open_spectra(path, variable)
    table = spectra.values.reshape(-1, spectra.shape[-1]).astype(np.float64)
    assert table.shape == (expected["n_spectra"], expected["n_bands"])
    assert table.mean() == pytest.approx(expected["mean"], rel=1e-7)
    axis = spectra[spectra.dims[-1]]
    if expected["axis_first"] is None:
        assert axis.name == "band"
    else:
        np.testing.assert_allclose(axis[[0, -1]], [expected["axis_first"], expected["axis_last"]])
        assert axis.units == expected.get("axis_units", "nm")
    chosen = ["--variable", variable] if variable else []
    assert main(["info", str(path), *chosen]) == 0
    assert main(["apply", "", str(path), "-o", str(tmp_path / "out.nc"), *chosen]) == 0
    np.testing.assert_array_equal(sx.open_spectra(tmp_path / "out.nc"), spectra)
