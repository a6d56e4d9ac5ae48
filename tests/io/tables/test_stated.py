"""What instrument files state beside their values: joins, labels, percent and raw blocks."""

import struct

import numpy as np
import pytest
import xarray as xr

import spectrax as sx
from tests.io.tables.support import W, X, assert_spectra, opened
from tests.io.tables.test_instruments import PLAIN, SINGLE, Y, asd, jcamp, spc
from tests.support import PUBLIC, needs_public_files

FULL = np.arange(350.0, 2501)


def stepped(tmp_path, name="a.asd", joins=(1000, 1800)):
    """A flat reflectance of 0.5, with the outer detectors off."""
    header = bytearray(b"as7".ljust(484, b"\0"))
    struct.pack_into("<B4xffB4xH", header, 186, 1, 350, 1, 2, FULL.size)
    struct.pack_into("<2f", header, 444, *joins)
    target = 0.5 + 0.02 * (joins[0] >= FULL) - 0.05 * (joins[1] < FULL)
    reference = struct.pack("<H16xH", 0xFFFF, 0) + np.ones(FULL.size).tobytes()
    return opened(tmp_path, bytes(header) + target.tobytes() + reference, name)


def is_flat(spectra):
    return bool(np.abs(spectra - 0.5).max() < 1e-9)


@pytest.mark.parametrize("unit", ["nm", "um", "cm-1"])
def test_splice_correction_uses_the_files_joins(tmp_path, unit):
    assert is_flat(stepped(tmp_path).nir.convert_axis(unit).nir.splice_correction())


@pytest.mark.parametrize("saved", ["all.nc", "all.csv"])
def test_joins_survive_stacking_and_saving(tmp_path, saved):
    stepped(tmp_path), stepped(tmp_path, "b.asd")
    sx.save(sx.open_spectra(tmp_path / "*.asd"), tmp_path / saved)
    again = sx.open_spectra(tmp_path / saved)
    assert (again.join_2.values.tolist(), again.join_2.units) == ([1800, 1800], "nm")
    assert is_flat(again.nir.splice_correction())
    assert is_flat(again[0].nir.splice_correction())


@pytest.mark.parametrize(("options", "flat"), [({}, True), ({"at": (1000, 1830)}, False)])
def test_recipes_and_saved_pipelines_keep_whether_joins_were_given(tmp_path, options, flat):
    spectra = stepped(tmp_path)
    direct = spectra.nir.splice_correction(**options)
    assert is_flat(direct) == flat
    sx.Pipeline().splice_correction(**options).fit(spectra).save(tmp_path / "steps.nc")
    for pipeline in (sx.Pipeline(direct.nir_recipe), sx.load(tmp_path / "steps.nc")):
        np.testing.assert_array_equal(pipeline.transform(spectra), direct)


def test_files_that_disagree_on_their_joins(tmp_path):
    first, _ = stepped(tmp_path), stepped(tmp_path, "b.asd", (1000, 1830))
    both = sx.open_spectra(tmp_path / "*.asd")
    with pytest.raises(sx.ArgumentError, match="1800 nm for some and 1830"):
        both.nir.splice_correction()
    assert is_flat(both.nir.splice_correction(at=(1000, 1830))[1])
    partly = xr.concat([first, first.assign_coords(join_2=("sample", [np.nan]))], "sample")
    with pytest.warns(sx.SpectraxWarning, match="Only some spectra have join_2"):
        assert is_flat(partly.nir.splice_correction())


def test_joins_outside_the_bands_are_left_out(tmp_path):
    assert "join_2" not in stepped(tmp_path, joins=(1000, 2600)).coords


@needs_public_files
def test_a_public_file_has_its_largest_step_behind_its_join():
    found = sx.open_spectra(PUBLIC / "instruments/asd_v7_field_reflectance.asd")[0]
    steps = abs(found.sel(wavelength=slice(980, 1020)).diff("wavelength", label="lower"))
    assert steps.idxmax() == found.join_1


def test_asd_saturation(tmp_path):
    data = bytearray(asd())
    data[422] = 2
    with pytest.warns(sx.SpectraxWarning, match="saturated"):
        opened(tmp_path, bytes(data))


@pytest.mark.parametrize(
    ("labels", "x_type", "expected"),
    [
        (b"Wavenumber (cm-1)", 0, ("cm-1", "absorbance", None)),
        (b"Raman shift\0% Reflectance", 3, ("cm-1", "reflectance", "%")),
        (b"\0%T", 3, ("nm", "transmittance", "%")),
        (b"Nanometers", 4, ("nm", "absorbance", None)),
        (b"Time (s)", 0, ("s", "absorbance", None)),
    ],
)
def test_spc_axis_labels(tmp_path, labels, x_type, expected):
    pytest.importorskip("spc_io")
    data = bytearray(spc(SINGLE[:1], flags=32, x_type=x_type))
    data[218 : 218 + len(labels)] = labels
    found = opened(tmp_path, bytes(data), "a.spc")
    assert (found[found.dims[1]].units, found.name, found.attrs.get("units")) == expected


def test_spc_transmittance_in_percent_with_a_deleted_value(tmp_path):
    pytest.importorskip("spc_io")
    values = SINGLE[:1] * 100
    values[0, 3] = -1.23e34
    data = bytearray(spc(values))
    data[29] = 128
    with pytest.warns(sx.SpectraxWarning, match="taken for percent"):
        found = opened(tmp_path, bytes(data), "a.spc")
    assert found.units == "%"
    assert_spectra(found, np.where(values < 0, np.nan, values))


def test_jcamp_transmittance_in_percent(tmp_path):
    with pytest.warns(sx.SpectraxWarning, match="taken for percent"):
        found = opened(tmp_path, jcamp("4000 190 20 180", 3, y_units="TRANSMITTANCE"))
    assert float(found.nir.absorbance()[0, 1]) == pytest.approx(1)
    assert not opened(tmp_path, jcamp("4000 1.9 0.2 1.8", 3, y_units="TRANSMITTANCE")).attrs


def test_jcamp_dark_and_reference_blocks(tmp_path):
    text = "".join(
        jcamp(table, title=f"oak: {title} SPECTRUM", y_units="Transmission (%)")
        for title, table in [("DARK", "4000" + " 8" * 10), ("PROCESSED", PLAIN)]
    )
    with pytest.warns(sx.SpectraxWarning, match="left out the raw readings 'dark'"):
        np.testing.assert_array_equal(opened(tmp_path, text), [Y / 2])
    dark = opened(tmp_path, text, variable="dark")
    assert (dark.name, dark.attrs, float(dark.mean())) == ("dark", {}, 4)


def test_jcamp_counts_called_percent_with_decimal_commas(tmp_path):
    counts = (X[0] * 2e4).round(2)
    table = "\n".join(f"{w:.2f}, {2 * y:.2f}" for w, y in zip(W, counts, strict=True))
    text = jcamp(table.replace(".", ","), 40, y_units="Transmission (%)", form="XYPOINTS=(XY..XY)")
    with pytest.warns(sx.SpectraxWarning, match="are counts"):
        found = opened(tmp_path, text.replace("FIRSTX=4000", "FIRSTX=1100,00"))
    assert_spectra(found, counts)
    assert (found.name, found.attrs) == ("counts", {})
