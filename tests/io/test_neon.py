import pickle

import h5py
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import spectrax as sx
from spectrax.cli.main import main
from tests.io.binary_support import CUBE, NM, assert_cuts_refused, assert_refused
from tests.support import computes_at_most

STORED = (CUBE * 8).astype(np.int16)
STORED[1, 2] = -9999
EXPECTED = np.where(STORED == -9999, np.nan, STORED / 10_000)
MAP = "UTM,  1.000,  1.000,  257000.00,  4112000.0,  1.0,  1.0,  11,  North,  WGS-84,  units=Meters"
DATA = "SJER/Reflectance/Reflectance_Data"


@pytest.fixture
def path(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        cube = file.create_dataset(DATA, data=STORED, chunks=(2, 3, 7), compression="gzip")
        cube.attrs.update(Scale_Factor=[10_000.0], Data_Ignore_Value=-9999.0)
        about = file.create_group("SJER/Reflectance/Metadata")
        about["Spectral_Data/Wavelength"], about["Spectral_Data/FWHM"] = NM, NM / 200
        about["Spectral_Data/Wavelength"].attrs["Units"] = np.bytes_("nanometers")
        about["Coordinate_System/Map_Info"] = MAP + ", 0"
    return tmp_path / "a.h5"


def test_a_tile(path):
    with computes_at_most(0):
        cube = sx.open_spectra(path)
    assert (cube.name, cube.dims) == ("reflectance", ("y", "x", "wavelength"))
    assert cube.chunks
    assert_allclose(pickle.loads(pickle.dumps(cube)), EXPECTED, rtol=1e-7)
    assert_array_equal([cube.wavelength, cube.fwhm], [NM, NM / 200])
    assert cube.wavelength.attrs == {"units": "nm"}
    assert_array_equal(cube.x, 257_000.5 + np.arange(6))
    assert_array_equal(cube.y, 4_111_999.5 - np.arange(4))
    assert "32611" in cube.spatial_ref.crs_wkt


def test_stored_values_unpack_once_when_saved(path, tmp_path):
    stored = sx.open_spectra(path, DATA, mask_and_scale=False)
    assert_array_equal(stored, STORED)
    sx.save(stored, tmp_path / "a.nc")
    assert_allclose(sx.open_spectra(tmp_path / "a.nc"), EXPECTED, rtol=1e-6)


def test_the_early_layout(path):
    with h5py.File(path, "w") as file:
        file["Reflectance"], file["wavelength"] = STORED.transpose(2, 0, 1), NM[:, None] / 1000
        file["Reflectance"].attrs.update({"Scale Factor": 10_000, "data ignore value": "-9999.0"})
        file["map info"] = [MAP.encode()]
    cube = sx.open_spectra(path)
    assert_allclose(cube, EXPECTED, rtol=1e-7)
    assert (cube.wavelength.units, cube.x[0]) == ("um", 257_000.5)


def test_two_sites(path):
    with h5py.File(path, "r+") as file:
        file.copy("SJER", "SOAP")
        file["SOAP/Reflectance/Reflectance_Data"].attrs["Scale_Factor"] = 1000
    assert_refused(path, "several cubes: 'SJER/.*'SOAP/")
    assert_allclose(sx.open_spectra(path, "SOAP"), EXPECTED * 10, rtol=1e-7)


def test_the_command_line(path, tmp_path, capsys):
    assert main(["info", str(path)]) == 0
    assert "NEON HDF5" in capsys.readouterr().out
    assert main(["apply", "crop(1100, 1110)", str(path), "-o", str(tmp_path / "out.nc")]) == 0
    assert_allclose(sx.open_spectra(tmp_path / "out.nc"), EXPECTED[..., :6], rtol=1e-7)


@pytest.mark.parametrize("name", ["a.nc", "a.h5"])
def test_netcdf_is_not_searched_for_neon(tmp_path, monkeypatch, name):
    monkeypatch.setattr("spectrax.io.neon.recognise", lambda path: pytest.fail("searched"))
    xr.DataArray(CUBE, {"wavelength": NM}, ("y", "x", "wavelength")).to_netcdf(tmp_path / name)
    assert_array_equal(sx.open_spectra(tmp_path / name), CUBE)


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"shape": (10**6, 10**6, 30), "chunks": (8, 8, 30)}, "more than the file can hold"),
        ({"shape": (4, 6, 30), "maxshape": (None, 6, 30), "chunks": (10**7, 6, 30)}, "unpacked"),
        ({"shape": (4, 6, 30), "external": [("other", 0, 1440)]}, "in other files"),
        ({"shape": (4, 6, 29)}, "30 wavelengths for a cube"),
    ],
)
def test_absurd_cubes(path, options, match):
    with h5py.File(path, "r+") as file:
        del file[DATA]
        file.create_dataset(DATA, dtype="i2", **options)
    assert_refused(path, match)


def test_radiance_is_refused_by_name(path):
    with h5py.File(path, "w") as file:
        file["SJER/Radiance/RadianceDecimalPart"] = STORED
    assert_refused(path, "holds radiance")


def test_damage(path):
    with h5py.File(path) as file:
        start = file[DATA].id.get_chunk_info(1).byte_offset
    data = path.read_bytes()
    path.write_bytes(data[:start] + bytes(20) + data[start + 20 :])
    assert_refused(path, "damaged")
    assert_cuts_refused(path)
