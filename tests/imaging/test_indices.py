"""Band formulas."""

import re

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import spectrax as sx
from spectrax.imaging.formulas import INDICES
from tests.imaging.scenes import scene
from tests.support import computes_at_most

W = np.arange(400.0, 2501)


def r(at):
    return 0.3 + 0.2 * np.sin(at / 97)


def difference(a, b):
    return (r(a) - r(b)) / (r(a) + r(b))


def absorbed(a, b):
    return (np.log(1 / r(a)) - np.log(1 / r(b))) / (np.log(1 / r(a)) + np.log(1 / r(b)))


def spectrum(centres=W, **attrs):
    return xr.DataArray(r(centres), {"wavelength": ("wavelength", centres, attrs)})


@pytest.mark.parametrize(
    ("formula", "expected"),
    {
        "NDVI": difference(800, 670),
        "gndvi": difference(800, 550),
        "ndre": difference(790, 720),
        "pri": difference(531, 570),
        "ndwi": difference(860, 1240),
        "ndii": difference(819, 1649),
        "nbr": difference(860, 2200),
        "sr": r(800) / r(670),
        "wbi": r(900) / r(970),
        "msi": r(1599) / r(819),
        "evi": 2.5 * (r(800) - r(670)) / (r(800) + 6 * r(670) - 7.5 * r(475) + 1),
        "savi": 1.5 * (r(800) - r(670)) / (r(800) + r(670) + 0.5),
        "mcari": (r(700) - r(670) - 0.2 * (r(700) - r(550))) * (r(700) / r(670)),
        "psri": (r(680) - r(500)) / r(750),
        "cai": (r(2000) + r(2200)) / 2 - r(2100),
        "ndni": absorbed(1510, 1680),
        "ndli": absorbed(1754, 1680),
        "-ndvi + 2 * r900.4^2": 2 * r(900) ** 2 - difference(800, 670),
        "sqrt(abs(-R500)) * log10(exp(R600))": r(500) ** 0.5 * r(600) / np.log(10),
    }.items(),
)
def test_values(formula, expected):
    assert_allclose(spectrum().nir.index(formula), expected, rtol=1e-12)


def test_the_docstring_gives_the_formula_of_every_named_index():
    rows = dict(
        re.findall(r"^ *``(\w+)`` +[A-Z][a-z ]+ (\S.*)$", sx.NirAccessor.index.__doc__, re.M)
    )
    assert set(rows) == set(INDICES)
    for name, written in rows.items():
        formula = re.sub(r"ND\((.+), (.+)\)", r"(\1 - \2) / (\1 + \2)", written).replace("·", "*")
        assert_allclose(spectrum().nir.index(formula), spectrum().nir.index(name), rtol=1e-12)


def test_unsigned_counts_on_an_unsorted_axis():
    counts = xr.DataArray(np.uint8([[200, 250, 100], [0, 9, 0]]), dims=("x", "wavelength"))
    found = counts.assign_coords(wavelength=[801, 550, 668]).nir.index("(R670 - R800) / R800 * 9")
    assert found.dtype == np.float32
    assert_array_equal(found, [-4.5, np.nan])
    assert found.bands_used.tolist() == [801, 668]


def test_infinities_do_not_turn_into_numbers():
    assert np.isnan(spectrum().nir.index("1 / (1 / (R800 - R800))"))


@pytest.mark.parametrize("unit", ["um", "cm-1", "angstrom"])
def test_other_units(unit):
    other = spectrum(units="nm").nir.convert_axis(unit)
    assert_allclose(other.nir.index("ndvi"), difference(800, 670))
    assert_allclose(other.nir.index("R1000"), r(1000))
    own = {"um": "R1.25", "cm-1": "R8000", "angstrom": "R12500"}[unit]
    assert_allclose(other.nir.index(own), r(1250))


def test_lazy_with_labels_in_any_order():
    cube = scene().assign_coords(x=np.arange(50) * 2.0, spatial_ref=0)
    with computes_at_most(0):
        found = cube.transpose("x", "wavelength", "y").chunk(y=9, wavelength=7).nir.index("ndvi")
    a, b = (cube.sel(wavelength=at, drop=True) for at in (800, 670))
    xr.testing.assert_allclose(found, ((a - b) / (a + b)).T)
    assert found.name == "ndvi"


def test_bands_must_be_near():
    gapped = spectrum(np.r_[1000:1341:10, 1460:1800:10] * 1.0)
    assert gapped.nir.index("R1348").bands_used == 1340
    for formula in ("R1400", "ndvi", "R1355"):
        with pytest.raises(sx.BandError, match="the nearest is at"):
            gapped.nir.index(formula)
    assert gapped.nir.index("R1400", tolerance=60).bands_used == 1340
    camera = spectrum(np.array([480.0, 560, 660, 865]))
    with pytest.raises(sx.BandError, match="800 nm"):
        camera.nir.index("ndvi")
    wide = camera.assign_coords(fwhm=("wavelength", [0.06, 0.06, 0.06, 0.14], {"units": "um"}))
    wide.wavelength.attrs["units"] = "nm"
    assert_allclose(wide.nir.index("ndvi"), difference(865, 660))
    with pytest.raises(sx.BandError, match="both nearest"):
        wide.nir.index("pri")


def test_a_bad_band_is_passed_over():
    flagged = spectrum().assign_coords(good_band=("wavelength", W != 800))
    assert_allclose(flagged.nir.index("R800"), r(799))


def test_band_numbers_are_no_wavelengths():
    numbered = xr.DataArray(r(W), {"band": np.arange(1, W.size + 1)})
    assert_allclose(numbered.nir.index("R1"), r(400))
    for spectra in (numbered, numbered.drop_vars("band")):
        with pytest.raises(sx.BandError, match="needs the bands' wavelengths"):
            spectra.nir.index("ndvi")


def test_named_indices_know_their_quantity():
    percent = (100 * spectrum()).assign_attrs(units="%")
    assert_allclose(percent.nir.index("evi"), spectrum().nir.index("evi"))
    assert_allclose(percent.nir.index("R800"), 100 * r(800))
    (10_000 * spectrum()).nir.index("ndvi")
    for scaled in (10_000 * spectrum(), (10_000 * spectrum()).astype("u2").chunk()):
        with pytest.warns(sx.SpectraxWarning, match="from 0 to 1"):
            scaled.nir.index("savi")
    with pytest.warns(sx.SpectraxWarning, match="labelled as absorbance"):
        spectrum().nir.absorbance().nir.index("ndvi")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("ndiv", "did you mean"),
        ("R800 +", "invalid syntax"),
        ("open('x')", "not allowed"),
        ("R800.real", "not allowed"),
        ("R800 == 1", "no comparison"),
        ("(R800 > 1) + 1", "not allowed"),
        ("1 + 2", "no band"),
        ("R800 * 1" + "0" * 400, "too large"),
        ("-" * 990 + "R800", "too large"),
        ("", "Cannot read"),
        (800, "must be text"),
    ],
)
def test_bad_formulas(formula, message):
    with pytest.raises(sx.ArgumentError, match=message):
        spectrum().nir.index(formula)


def green_leaves():
    bands = np.linspace(400, 1000, 61)
    shape = 0.05 + 0.45 / (1 + np.exp(-(bands - 715) / 12))
    values = shape * np.random.default_rng(0).uniform(0.9, 1.1, (4, 5, 1))
    coords = {"wavelength": ("wavelength", bands, {"units": "nm"})}
    return xr.DataArray(
        values, coords, ("y", "x", "wavelength"), attrs={"long_name": "reflectance"}
    )


@pytest.mark.parametrize("label", [{}, {"long_name": "reflectance"}])
@pytest.mark.parametrize(
    "recipe", ["detrend", "rnv", "autoscale", "remove_baseline", "savgol(5, deriv=1)", "absorbance"]
)
def test_a_named_index_reads_the_recipe_as_well_as_the_label(recipe, label):
    with pytest.warns(sx.SpectraxWarning, match="defined on reflectance.*after"):
        green_leaves().nir.apply(recipe).assign_attrs(label).nir.index("ndvi")


@pytest.mark.parametrize("label", ["log(1/R)", "log reflectance", "detrended reflectance"])
def test_a_named_index_knows_what_people_call_other_quantities(label):
    with pytest.warns(sx.SpectraxWarning, match="defined on reflectance"):
        green_leaves().assign_attrs(long_name=label).nir.index("ndvi")


@pytest.mark.parametrize("recipe", ["savgol(3) | crop(500, 900)", "absorbance | reflectance"])
def test_steps_that_leave_reflectance_give_an_index_no_doubt(recipe):
    found = green_leaves().nir.apply(recipe).nir.index("ndvi")
    assert_allclose(found, green_leaves().nir.index("ndvi"), atol=0.01)


def test_lazy_percent_is_noticed_when_it_is_read():
    with computes_at_most(0):
        found = (100 * green_leaves()).chunk(y=1).nir.index("savi")
    with pytest.warns(sx.SpectraxWarning, match="look like counts"):
        found.compute()
