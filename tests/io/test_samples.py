"""Real ENVI and NetCDF files, against the values that independent readers found."""

import numpy as np
import pytest
from scipy.signal import savgol_filter

import spectrax as sx
from spectrax.cli.main import main
from tests.io.makers import plain_snv
from tests.support import PUBLIC, needs_public_files, public_files

pytestmark = needs_public_files
UNITS = {"nm": "nm", "Nanometers": "nm", "Micrometers": "um"}
CASES = [
    pytest.param(entry[key], entry["expected"], id=entry[key])
    for entry in public_files(("envi/", "netcdf/"))
    for key in ("path", "data_path")
    if key in entry and entry["expected"]["mean"] is not None
]


@pytest.mark.parametrize(("name", "expected"), CASES)
def test_shape_axis_and_values(name, expected):
    spectra = sx.open_spectra(PUBLIC / name, mask_and_scale=name.startswith("netcdf"))
    table = spectra.values.reshape(-1, spectra.shape[-1]).astype(np.float64)
    assert table.shape == (expected["n_spectra"], expected["n_bands"])
    assert table.mean() == pytest.approx(expected["mean"], rel=1e-7)
    np.testing.assert_allclose(table[0, :3] @ [1, 2, 4], expected["head_sum"], rtol=1e-12)
    if "lines" in expected:
        assert spectra.shape[:2] == (expected["lines"], expected["samples"])
    if expected["axis_first"] is None:
        assert spectra.dims[-1] == "band"
        return
    ends = spectra.wavelength.values[[0, -1]]
    np.testing.assert_allclose(ends, [expected["axis_first"], expected["axis_last"]])
    assert spectra.wavelength.units == UNITS.get(expected["axis_unit"], "nm")
    assert ("units_guessed" in spectra.wavelength.attrs) == (expected["axis_unit"] is None)


def test_header_without_data():
    header = (PUBLIC / "envi/hyspex_swir384_header_only.hdr").resolve(strict=True)
    with pytest.raises(sx.MissingFileError, match="no data file"):
        sx.open_spectra(header)


def test_flagged_bands_are_missing():
    cube = sx.open_spectra(PUBLIC / "envi/avirisng_bbl_ignore.hdr")
    assert cube.isnull().all(("y", "x")).sum() == (~cube.good_band).sum() == 53
    assert "UTM_Zone_11N" in cube.spatial_ref.crs_wkt


def test_reference_values_become_coordinates():
    soil = sx.open_spectra(PUBLIC / "nirsoil.nc")
    assert soil.shape == (825, 700)
    assert {"Nt", "Ciso", "CEC"} <= set(soil.coords)


def plain_maize(wavelength):
    raw, white, dark = (
        np.fromfile(PUBLIC / f"envi/corn_kernel{name}.raw", "<u2")
        .reshape(31, 580, 43)
        .transpose(0, 2, 1)
        .astype(np.float64)
        for name in ("", "_white", "_dark")
    )
    span = white.mean(0) - dark.mean(0)
    reflectance = (raw - dark.mean(0)) / np.where(span > 0, span, np.nan)
    table = plain_snv(-np.log10(np.where(reflectance > 0, reflectance, np.nan))).reshape(-1, 580)
    for row in table:
        known = np.isfinite(row)
        row -= np.polynomial.Polynomial.fit(wavelength[known], row[known], 2)(wavelength)
    slopes = np.empty((len(table), 570))
    for i in range(570):
        offsets = wavelength[i : i + 11] - wavelength[i + 5]
        slopes[:, i] = table[:, i : i + 11] @ np.linalg.pinv(np.vander(offsets, 3))[1]
    return slopes.reshape(31, 43, 570)


def test_maize_kernel_from_counts_to_derivative(tmp_path):
    names = [PUBLIC / f"envi/corn_kernel{name}.hdr" for name in ("", "_white", "_dark")]
    raw, white, dark = map(sx.open_spectra, names)
    treated = raw.nir.flat_field(white, dark).nir.absorbance().nir.snv().nir.detrend()
    sx.save(treated.nir.savgol(11, deriv=1), tmp_path / "python.nc")
    recipe = "absorbance | snv | detrend | savgol(11, deriv=1)"
    references = ["--white", str(names[1]), "--dark", str(names[2])]
    assert main(["apply", recipe, str(names[0]), *references, "-o", f"{tmp_path}/shell.nc"]) == 0
    expected = plain_maize(raw.wavelength.values)
    assert np.isfinite(expected).mean() > 0.8
    tolerance = 1e-5 * np.nanmax(np.abs(expected))
    for name in ("python.nc", "shell.nc"):
        found = sx.open_spectra(tmp_path / name).values
        np.testing.assert_allclose(found, expected, atol=tolerance, rtol=0)

    again = ["apply", "savgol(7, per='band')", f"{tmp_path}/python.nc", "-o", f"{tmp_path}/2.nc"]
    assert main(again) == 0
    whole = np.isfinite(expected[..., 100:]).all(-1)
    second = sx.open_spectra(tmp_path / "2.nc").values[whole][:, 100:]
    smoothed = savgol_filter(expected[whole][:, 100:], 7, 2)[:, 3:-3]
    assert whole.sum() > 500
    np.testing.assert_allclose(second, smoothed, atol=tolerance, rtol=0)
