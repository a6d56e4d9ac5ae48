"""What an ENVI header says beyond the layout: titles, markers, lists and classes."""

import numpy as np
import pytest
import rasterio
import spectral
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import spectrax as sx
from tests.io.makers import braces, counts, cube, write_envi
from tests.support import PUBLIC, needs_public_files

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


@pytest.fixture
def header(tmp_path):
    return tmp_path / "in.hdr"


@pytest.mark.parametrize(
    ("title", "stated", "dim", "unit"),
    [
        ("Wavenumbers (cm-1)", None, "wavenumber", "cm-1"),
        ("Wavenumber", "Unknown", "wavenumber", "cm-1"),
        ("Wavelength [Angstroms]", None, "wavelength", "angstrom"),
        ("Wavenumbers (cm-1)", "Nanometers", "wavelength", "nm"),
    ],
)
def test_the_plot_titles_give_the_units(header, title, stated, dim, unit):
    fields = {"z_plot_titles": f"{{{title}, Reflectance (%)}}", "wavelength_units": stated}
    spectra = sx.open_spectra(write_envi(header, counts(), **fields))
    assert (spectra[dim].attrs, spectra.units) == ({"units": unit}, "%")
    sx.save(spectra.nir.snv(), header.with_name("out.hdr"))
    assert "z plot" not in header.with_name("out.hdr").read_text()


@needs_public_files
def test_a_real_image_with_wavenumbers_in_its_titles():
    spectra = sx.open_spectra(PUBLIC / "wild/example2.hdr")
    assert (spectra.shape, spectra.wavenumber.units) == ((30, 14, 1738), "cm-1")
    assert_allclose(spectra.wavenumber[[0, -1]], [649.9, 3999.7], atol=0.01)


@pytest.mark.parametrize(
    ("marker", "code", "stated"),
    [
        (-1.23e34, 4, None),
        (-1.23e34, 5, None),
        (float(np.float32(-1.23e34)), 5, -9999),
        (float(np.finfo("f4").min), 4, "-3.40282e+38"),
    ],
)
def test_no_data_markers(header, marker, code, stated):
    values = np.where(counts() == 7, marker, counts())
    write_envi(header, values, code=code, data_ignore_value=stated)
    assert_array_equal(sx.open_spectra(header), np.where(counts() == 7, np.nan, counts()))
    assert sx.open_spectra(header, mask_and_scale=False).min() < -1e34


def test_lists_follow_the_bands_and_keep_their_braces(header):
    fields = {
        "solar_irradiance": braces([10, 20, 30, 40, 50, 60]),
        "smoothing_factors": braces([1, 2, 3, 4, 5, 6]),
        "lamp_currents": "{1,\n 2, 3}",
    }
    sx.save(
        sx.open_spectra(write_envi(header, counts(), **fields))[..., 1:4],
        out := header.with_name("out.hdr"),
    )
    written = spectral.envi.read_envi_header(str(out))
    assert written["solar irradiance"] == ["20.0", "30.0", "40.0"]
    assert written["smoothing factors"] == ["2.0", "3.0", "4.0"]
    assert written["lamp currents"] == ["1", "2", "3"]


def test_tie_points_do_not_outlive_a_crop(header):
    whole = sx.open_spectra(write_envi(header, counts(), geo_points="{1, 1, 50, 10}", x_start=7))
    sx.save(whole, out := header.with_name("out.hdr"))
    assert "geo points = {1, 1, 50, 10}" in out.read_text()
    with pytest.warns(sx.SpectraxWarning, match="geo points"):
        sx.save(whole[1:], out, overwrite=True)
    assert not {"geo points", "x start"} & spectral.envi.read_envi_header(str(out)).keys()


@pytest.mark.parametrize("suffix", ["hdr", "nc", "zarr", "tif"])
def test_stored_values_with_gains_by_band_unpack_once(header, suffix):
    gains, offsets = np.arange(1, 7), np.arange(6) / 2
    fields = {"data_gain_values": braces(gains), "data_offset_values": braces(offsets)}
    write_envi(header, counts(), data_ignore_value=7, **fields)
    sx.save(
        sx.open_spectra(header, mask_and_scale=False)[..., 1:],
        out := header.with_name(f"out.{suffix}"),
    )
    expected = np.where(counts() == 7, np.nan, counts() * gains + offsets)
    assert_array_equal(sx.open_spectra(out), expected[..., 1:])


@pytest.mark.parametrize("suffix", ["hdr", "tif"])
def test_stored_values_of_the_other_sign(tmp_path, suffix):
    stored = cube((1, 1, 2)).copy(data=np.int8([[[-6, -1]]]))
    sx.save(stored.assign_attrs(_Unsigned="true", _FillValue=np.int8(-1)), tmp_path / f"a.{suffix}")
    assert_array_equal(sx.open_spectra(tmp_path / f"a.{suffix}"), [[[250, np.nan]]])


def class_map(codes, flags):
    attrs = {"flag_values": flags, "flag_meanings": "soil dry_leaf stem"}
    return xr.DataArray(np.array([codes, codes]), dims=("y", "x"), name="tissue", attrs=attrs)


@pytest.mark.parametrize("suffix", ["img", "tif"])
@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("codes", "flags"),
    [
        ([0, 1, 2], [0, 1, 2]),
        ([2, np.nan, 5], [2, 3, 5]),
        ([-1, 300, 7], [-1, 7, 300]),
        ([0, 1.5, 999], [0, 1, 2]),
    ],
)
def test_a_class_map_keeps_its_numbers_and_legend(tmp_path, suffix, lazy, codes, flags):
    given = class_map(codes, flags)
    sx.save(given.chunk() if lazy else given, tmp_path / f"a.{suffix}")
    back = sx.open_spectra(tmp_path / f"a.{suffix}").squeeze()
    sx.save(back, tmp_path / "b.nc")
    for found in (back, xr.load_dataarray(tmp_path / "b.nc")):
        assert_array_equal(found, given)
        assert (found.flag_values.tolist(), found.flag_meanings) == (flags, given.flag_meanings)


def test_a_prediction_is_an_envi_classification(tmp_path):
    given = class_map([2, np.nan, 4], [1, 2, 4]).chunk()
    given.encoding = {"dtype": np.dtype("i2"), "_FillValue": -1}
    sx.save(given.to_dataset(), tmp_path / "a.hdr")
    written = spectral.envi.read_envi_header(str(tmp_path / "a.hdr"))
    assert (written["file type"], written["classes"]) == ("ENVI Classification", "5")
    assert written["class names"] == ["Unclassified", "soil", "dry_leaf", "Unused", "stem"]
    with rasterio.open(tmp_path / "a.img") as image:
        assert (image.read(1)[0].tolist(), image.nodata) == ([2, 255, 4], 255)
        assert len({image.colormap(1)[code] for code in (0, 1, 2, 4)}) == 4
    with pytest.raises(sx.DataError, match="do not list"):
        sx.save(given.copy(data=given.data * 100), tmp_path / "b.hdr")
    sx.save(xr.Dataset({"tissue": given, "q": given.drop_attrs() / 3}), tmp_path / "c.hdr")
    assert sx.open_spectra(tmp_path / "c.hdr").tissue_flag_meanings == given.flag_meanings


def test_envis_own_class_names(header):
    fields = {
        "file_type": "ENVI Classification",
        "class_names": "{Unclassified, Bare soil,\n Corn}",
        "class_lookup": "{0, 0, 0,\n 255, 0, 0, 0, 255, 0}",
    }
    classes = sx.open_spectra(
        write_envi(header, counts((4, 5, 1)) % 3, code=1, wavelength=None, **fields)
    )
    assert classes.flag_meanings == "Unclassified Bare_soil Corn"
    assert classes.flag_values.tolist() == [0, 1, 2]
    sx.save(classes[1:], out := header.with_name("out.hdr"))
    written = spectral.envi.read_envi_header(str(out))
    assert written["class names"] == ["Unclassified", "Bare soil", "Corn"]
    assert written["class lookup"][3:6] == ["255", "0", "0"]
