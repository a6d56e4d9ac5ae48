"""The units of the spectral axis, and when two band centres are the same."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import spectrax as sx
from tests.transforms.cases import W, labelled, table

# 1250 nm in each unit, by spelling.
SAME_BAND = {
    12_500: ["angstrom", "Angstroms", "Å"],
    1250: ["nm", "Nanometers", "nanometre"],
    1.25: ["um", "µm", "μm", "microns", "Micrometers"],
    1.25e-3: ["mm", "millimetres"],
    1.25e-4: ["cm", "centimeter"],
    1.25e-6: ["m", "metres"],
    8000: ["cm-1", "cm^-1", "1/cm", "cm⁻¹", "1 / cm"],
}


@pytest.mark.parametrize(
    ("centre", "units"), [(centre, units) for centre, names in SAME_BAND.items() for units in names]
)
def test_every_unit_converts_to_and_from_nanometres(centre, units):
    assert_allclose(labelled([0.5], [centre], units).nir.convert_axis("nm").wavelength, [1250])
    converted = labelled([0.5], [1250.0]).nir.convert_axis(units)
    assert_allclose(converted[converted.dims[0]], [centre])


def test_wavenumbers_without_a_unit_are_per_centimetre():
    spectrum = labelled([0.5, 0.6], [8000.0, 5000.0], None).rename(wavelength="wavenumber")
    assert_allclose(spectrum.nir.convert_axis("nm").wavelength, [1250, 2000])


def test_band_widths_are_converted_from_their_own_unit():
    spectrum = labelled([0.5, 0.6], [1.25, 2.0], "um")
    spectrum.coords["fwhm"] = ("wavelength", [10.0, 20.0], {"units": "nm"})
    converted = spectrum.nir.convert_axis("cm-1")
    assert_allclose(converted.fwhm, [64, 50])
    assert converted.fwhm.units == "cm-1"


def test_band_bounds_are_converted_with_the_centres():
    edges = np.column_stack([W - 5, W + 5])
    data = table().to_dataset(name="leaf").assign_coords(edges=(("wavelength", "side"), edges))
    data.wavelength.attrs["bounds"] = "edges"
    assert_allclose(data.nir.convert_axis("um").edges, edges / 1000)


def test_bands_match_within_float32_rounding_and_no_further():
    spectra = table()
    fitted = sx.Pipeline("center").fit(spectra)
    rounded = labelled(spectra.values, (W / 1000).astype("f4"), "um")
    assert_allclose(fitted.transform(rounded), spectra - spectra.values.mean(0), atol=1e-14)
    with pytest.raises(sx.BandError, match=r"1000\.002"):
        fitted.transform(labelled(spectra.values, W + 0.002))


@pytest.mark.parametrize("units", ["%", "% reflectance", "Percent", "pct"])
def test_every_spelling_of_percent_sets_the_full_scale(units):
    spectrum = labelled([100.0, 10.0], W[:2]).assign_attrs(units=units)
    assert_array_equal(spectrum.nir.absorbance(), [0, 1])
