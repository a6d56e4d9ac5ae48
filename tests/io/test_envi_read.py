import time
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import spectrax as sx
from tests.io.makers import ENVI_TYPES, STORED_ORDER, braces, counts, write_envi
from tests.support import computes_at_most


@pytest.fixture
def header(tmp_path):
    return tmp_path / "leaf.hdr"


@pytest.mark.parametrize("code", ENVI_TYPES)
@pytest.mark.parametrize("order", [0, 1])
@pytest.mark.parametrize("interleave", STORED_ORDER)
def test_every_layout_gives_the_same_cube(header, interleave, order, code):
    write_envi(header, counts(), interleave, code, order, offset=13, fwhm=braces([5.5] * 6))
    with computes_at_most(0):
        cube = sx.open_spectra(header, chunks={"y": 3, "x": 2, "wavelength": 4})
    assert cube.dims == ("y", "x", "wavelength")
    assert cube.dtype == ENVI_TYPES[code]
    assert_array_equal(cube, counts())
    sx.save(sx.open_spectra(header), header.with_suffix(".nc"))
    saved = xr.load_dataset(header.with_suffix(".nc"))
    assert_array_equal(saved.spectra, counts())
    assert_array_equal(saved.wavelength, 1000 + 10.5 * np.arange(6))
    assert_array_equal(saved.fwhm, [5.5] * 6)


@pytest.mark.parametrize("interleave", STORED_ORDER)
def test_any_part_of_a_wide_cube(header, interleave):
    values = counts((7, 300, 40))
    write_envi(header, values, interleave, code=5)
    cube = xr.open_dataset(header, cache=False).spectra
    for key in (np.s_[2, 5:9], np.s_[..., 3], np.s_[::-2, 7, 1::3], np.s_[[5, 0], :0], (1, 2, 3)):
        assert_array_equal(cube[key], values[key])


def test_masked_then_scaled_once(header):
    values = counts() * 50
    values[1, 2] = -9999
    write_envi(
        header,
        values,
        reflectance_scale_factor="10000.0",
        data_gain_values=braces([0.0001] * 6),
        data_ignore_value="-9.99900000e+003",
        bbl="{1, 1, 0, 1.0, 1, 1}",
    )
    expected = np.where(values < 0, np.nan, values / 10000).astype("float32")
    expected[..., 2] = np.nan
    cube, stored = sx.open_spectra(header), sx.open_spectra(header, mask_and_scale=False)
    assert cube.dtype == "float32"
    assert_array_equal(cube, expected)
    assert_array_equal(stored, values)
    for i, spectra in enumerate((cube, stored)):
        for suffix in ("nc", "hdr", "zarr"):
            sx.save(spectra, path := header.with_name(f"again{i}.{suffix}"))
            assert_allclose(sx.open_spectra(path), expected, rtol=2e-7)


def test_gains_and_offsets_per_band(header):
    gains = [1, 2, 3, 4, 5, 0.5]
    write_envi(header, counts(), data_gain_values=braces(gains), data_offset_values=braces([1] * 6))
    assert_array_equal(sx.open_spectra(header, chunks=4), counts() * gains + 1)
    write_envi(header, counts(), data_gain_values=braces(gains), reflectance_scale_factor=2)
    with pytest.warns(sx.SpectraxWarning, match="gains"):
        assert_array_equal(sx.open_spectra(header), counts() / 2)


def test_no_data_value_that_the_type_cannot_hold(header):
    write_envi(header, np.full((1, 1, 2), 55537), code=12, data_ignore_value=-9999)
    assert_array_equal(sx.open_spectra(header), [[[55537, 55537]]])  # -9999 wraps to this


@pytest.mark.parametrize("data", ["", ".img", ".RAW", ".bil", ".vendor"])
def test_by_header_or_data_file(header, data):
    write_envi(header, counts(), data=data, byte_order=None, header_offset=None)
    header.with_suffix(".png").write_bytes(b"preview")
    for path in (header, header.with_suffix(data), str(header.with_suffix(".h*"))):
        assert_array_equal(sx.open_spectra(path), counts())
    assert_array_equal(xr.open_dataset(header.with_suffix(data)).spectra, counts())


def test_header_named_after_the_whole_data_file(tmp_path):
    write_envi(tmp_path / "leaf.bil.hdr", counts(), data="")
    assert_array_equal(sx.open_spectra(tmp_path / "leaf.bil"), counts())


def test_two_possible_data_files(header):
    write_envi(header, counts(), data=".raw")
    write_envi(header, counts() + 1, data=".dat")
    with pytest.raises(sx.FileError, match=r"'leaf.raw', 'leaf.dat'"):
        sx.open_spectra(header)
    assert_array_equal(sx.open_spectra(header.with_suffix(".dat")), counts() + 1)


def test_missing_half(header):
    write_envi(header, counts())
    header.rename(header.with_name("other.hdr"))
    with pytest.raises(sx.MissingFileError, match="no data file"):
        sx.open_spectra(header.with_name("other.hdr"))
    with pytest.raises(sx.MissingFileError, match=r"leaf\.hdr is not beside"):
        sx.open_spectra(header.with_suffix(".img"))


def test_wrong_size_is_noticed_on_opening(header):
    write_envi(header, counts(), lines=5)
    with pytest.raises(sx.FileError, match=r"has 240 bytes.*describes 300"):
        sx.open_spectra(header)
    write_envi(header, counts(), lines=3)
    with pytest.warns(sx.SpectraxWarning, match=r"has 240 bytes.*describes 180"):
        assert_array_equal(sx.open_spectra(header), counts()[:3])


def test_data_that_changes_after_opening(header):
    cube = sx.open_spectra(write_envi(header, counts()))
    write_envi(header, counts((8, 5, 6)))
    with pytest.raises(sx.FileError, match="changed"):
        cube.compute()


def test_huge_claims_allocate_nothing(header):
    sx.open_spectra(write_envi(header, counts()))
    write_envi(header, counts(), lines=10**9, samples=10**9, bands=10**9, wavelength=None)
    tracemalloc.start()
    with pytest.raises(sx.FileError, match="has 240 bytes"):
        sx.open_spectra(header)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**20


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x" * 2**24, "16 MiB"),
        ("a = 1\n" * 100_001, "100,000 fields"),
        ("a = " + "{" * 10**6, "never closes"),
        (" " * 10**6 + "\n" * 10**6, "no 'lines'"),
    ],
    ids=["size", "fields", "nesting", "blank"],
)
def test_limits(header, text, message):
    header.write_text("ENVI\n" + text)
    start = time.process_time()
    with pytest.raises(sx.FileError, match=message):
        sx.open_spectra(header)
    assert time.process_time() - start < 5  # a quadratic parser would take hours


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"data_type": 6}, "complex"),
        ({"data_type": None}, "no 'data type'"),
        ({"byte_order": 2}, "byte order"),
        ({"samples": "five"}, "'samples' as 'five'"),
        ({"lines": 0}, "at least 1"),
        ({"wavelength": "{1, 2}"}, "2 values of 'wavelength' for 6"),
        ({"wavelength": braces(["1000,5"] * 6)}, "Decimal commas"),
        ({"wavelength": "{1, 2, 3, x, 5, 6}"}, "'x' in 'wavelength'"),
        ({"bbl": "{1}"}, "'bbl'"),
        ({"file_compression": 1}, "compressed"),
        ({"major_frame_offsets": "{0, 4}"}, "frame offsets"),
        ({"file_type": "TIFF"}, "TIFF"),
        ({"reflectance_scale_factor": 0}, "positive"),
        ({"SAMPLES": 4}, "twice"),
    ],
)
def test_bad_fields_are_named(header, fields, message):
    with pytest.raises(sx.FileError, match=message):
        sx.open_spectra(write_envi(header, counts(), **fields))


def test_missing_interleave(header):
    for interleave, data in (("bil", ".bil"), ("bsq", ".img")):
        write_envi(header, counts(), interleave, data=data)
        header.write_text(header.read_text().replace("interleave", "; interleave"))
        if data == ".bil":
            assert_array_equal(sx.open_spectra(header), counts())
    with pytest.warns(sx.SpectraxWarning, match="bsq, is assumed"):
        assert_array_equal(sx.open_spectra(header.with_suffix(".img")), counts())


@pytest.mark.parametrize(
    ("fields", "dim", "first", "attrs"),
    [
        ({"wavelength_units": "Micrometers"}, "wavelength", 1000, {"units": "um"}),
        ({"wavelength_units": "Wavenumber"}, "wavenumber", 1000, {"units": "cm-1"}),
        ({"wavelength_units": "Unknown"}, "wavelength", 1000, {"units": "nm", "units_guessed": 1}),
        ({"wavelength_units": "Index"}, "band", 1000, {}),
        ({"wavelength": None}, "band", 0, {}),
        ({"band_names": [f"{400 + i}.5 Nanometers" for i in range(6)]}, "wavelength", 400.5, None),
        ({"band_names": [f"Band {i} ({400 + i} nm)" for i in range(6)]}, "wavelength", 400, None),
        ({"band_names": [f"Band {400 + i}" for i in range(6)]}, "band", 0, {}),
        ({"band_names": range(1, 7)}, "band", 0, {}),
    ],
)
def test_axis(header, fields, dim, first, attrs):
    if "band_names" in fields:
        names = braces(fields["band_names"])
        fields = {"band_names": names, "wavelength": None, "wavelength_units": None}
    cube = sx.open_spectra(write_envi(header, counts(), **fields))
    assert (cube.dims[-1], cube[dim][0]) == (dim, first)
    assert cube[dim].attrs == ({"units": "nm"} if attrs is None else attrs)


def test_units_argument(header):
    write_envi(header, counts(), wavelength_units=None)
    assert sx.open_spectra(header, units="1/cm").wavenumber.attrs == {"units": "cm-1"}
    with pytest.raises(sx.ArgumentError, match="states that its axis is in nm"):
        sx.open_spectra(write_envi(header, counts()), units="um")
    with pytest.raises(sx.ArgumentError, match="'furlong'"):
        sx.open_spectra(header, units="furlong")


def test_library(header):
    values = counts((3, 4, 1))
    fields = {"wavelength": "{.5,.6,.7,.9}", "spectra_names": "{\n 007, red tile,\n water}"}
    write_envi(header, values, data=".sli", file_type="ENVI Spectral Library", **fields)
    library = sx.open_spectra(header)
    assert library.dims == ("sample", "wavelength")
    assert library.sample.values.tolist() == ["007", "red tile", "water"]
    assert_array_equal(library, values[..., 0])


def test_map_info_gives_pixel_centres(header):
    info = "{UTM, 2.5, 1, 500030, 4000000, 20, 10, 33, South, WGS-84, units=Meters}"
    cube = sx.open_spectra(write_envi(header, counts(), map_info=info))
    assert_array_equal(cube.x, 500010 + 20 * np.arange(5))
    assert_array_equal(cube.y, 3999995 - 10 * np.arange(4))
    assert cube.grid_mapping == "spatial_ref"
    assert cube.spatial_ref.crs_wkt.endswith('AUTHORITY["EPSG","32733"]]')


def test_rotation_is_anticlockwise(header):
    info = "{UTM, 1, 1, 100, 200, 2, 2, 11, North, WGS-84, rotation=90}"
    cube = sx.open_spectra(write_envi(header, counts(), map_info=info))
    assert_allclose(cube.yc[0], [201, 203, 205, 207, 209])  # a line runs north
    assert_allclose(cube.xc[:, 0], [101, 103, 105, 107])


def test_esri_header(header):
    write_envi(header, counts(), order=1, data=".bil")
    text = "BYTEORDER M\nLAYOUT BIL\nNROWS 4\nNCOLS 5\nNBANDS 6\nNBITS 16\nBANDROWBYTES 10\n"
    header.write_text(text + "WAVELENGTHS\n900\n910\n920\n930\n940\n950\nWAVELENGTHS_END\n")
    cube = sx.open_spectra(header)
    assert_array_equal(cube, counts())
    assert cube.wavelength[-1] == 950
    header.write_text(text.replace("BYTES 10", "BYTES 12"))
    with pytest.raises(sx.FileError, match="pads"):
        sx.open_spectra(header)
    header.write_text("#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n")
    with pytest.raises(sx.FileError, match="not an ENVI header"):
        sx.open_spectra(header)


def test_xarray_backend(header):
    write_envi(header, counts(), data_ignore_value=7, fwhm=braces([5] * 6))
    xr.testing.assert_identical(xr.open_dataset(header).spectra, sx.open_spectra(header))
    assert xr.open_dataset(header, chunks={}).spectra.chunks == ((4,), (5,), (6,))
    assert xr.open_dataarray(header, mask_and_scale=False)[0, 1, 1] == 7
    assert xr.open_dataarray(header, decode_cf=False)[0, 1, 1] == 7
    assert "fwhm" not in xr.open_dataset(header, drop_variables="fwhm")


def test_a_stray_byte_spoils_no_other_text(header):
    write_envi(header, counts(), wavelength_units="µm")
    header.write_bytes(header.read_bytes() + b"description = 20 \xb0C\n")
    cube = sx.open_spectra(header)
    assert (cube.wavelength.units, cube.description) == ("um", "20 °C")


@pytest.mark.parametrize(
    ("zone", "meridian", "northing"), [("33, South", 15, 10_000_000), ("11, North", -117, 0)]
)
def test_a_utm_zone_gives_its_meridian_and_false_northing(header, zone, meridian, northing):
    info = f"{{UTM, 1, 1, 500000, 4000000, 20, 20, {zone}, WGS-84}}"
    wkt = sx.open_spectra(write_envi(header, counts(), map_info=info)).spatial_ref.crs_wkt
    assert f'["central_meridian",{meridian}]' in wkt
    assert f'["false_northing",{northing}]' in wkt


def test_bad_bands_are_masked_in_any_chunk_of_bands(header):
    good = np.array([1, 0, 1, 1, 1, 0])
    cube = sx.open_spectra(write_envi(header, counts(), bbl=braces(good)), chunks={"wavelength": 2})
    assert_array_equal(cube, np.where(good, counts(), np.nan))
