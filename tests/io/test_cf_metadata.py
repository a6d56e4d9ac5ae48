"""Fill values, packing and CF's cross-references, held to what netCDF4 reads."""

import gc
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import spectrax as sx
from spectrax.cli.main import main
from tests.io.makers import add_variable, cube, names_in

TABLE = ("sample", "wavelength")


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(samples=4, spectra=True):
    root = netCDF4.Dataset("a.nc", "w")
    root.createDimension("sample", samples)
    root.createDimension("wavelength", 6)
    add_variable(root, "wavelength", "wavelength", np.arange(6) * 100.0 + 1000, units="nm")
    if spectra:
        add_variable(root, "reflectance", TABLE, np.eye(4, 6, dtype="f4"))
    return root


@pytest.mark.parametrize("dtype", ["f4", "f8", "i2", "i4", "u2"])
def test_unwritten_reference_values_are_missing(dtype):
    with table() as root:
        root.createVariable("nitrogen", dtype, "sample")[:2] = [1, 2]
        root.createVariable("plot", dtype, "sample")[:] = 7
    spectra = sx.open_spectra("a.nc")
    assert_array_equal(spectra.nitrogen, [1, 2, np.nan, np.nan])
    assert spectra["plot"].dtype == dtype


def test_a_zarr_store_gives_its_stored_values():
    packing = {"dtype": "int16", "scale_factor": 0.25, "_FillValue": -1}
    xr.full_like(cube(), 1.5).to_zarr("a.zarr", zarr_format=2, encoding={"reflectance": packing})
    stored = sx.open_spectra("a.zarr", mask_and_scale=False)
    assert (stored.dtype, stored.scale_factor, stored[0, 0, 0]) == ("int16", 0.25, 6)


def test_the_largest_whole_number_that_we_save_is_not_missing():
    sx.save(cube()[0].assign_coords(count=("x", np.full(5, 65535, "u2"))), "a.nc")
    assert_array_equal(sx.open_spectra("a.nc")["count"], 65535)


def test_unwritten_packed_spectra_are_missing():
    with table(spectra=False) as root:
        packed = root.createVariable("reflectance", "i2", TABLE)
        packed.scale_factor = 0.5
        packed[:2] = 4
    assert_array_equal(sx.open_spectra("a.nc")[:, 0], [4, 4, np.nan, np.nan])


def test_an_unpacked_coordinate_loses_its_packed_range():
    with table() as root:
        packing = {"scale_factor": 0.01, "valid_range": np.int16([100, 1000])}
        add_variable(root, "nitrogen", "sample", np.int16([150, 200, 300, 400]), **packing)
    sx.save(sx.open_spectra("a.nc"), "b.nc")
    with netCDF4.Dataset("b.nc") as root:
        assert_allclose(root["nitrogen"][:].filled(np.nan), [1.5, 2, 3, 4])


@pytest.mark.parametrize(
    ("stored", "attrs", "expected"),
    [
        (np.uint8(250), {"_Unsigned": "false"}, -6),
        (np.int8(-6), {"_Unsigned": "true"}, 250),
        (np.int8(-6), {"_Unsigned": "true", "missing_value": np.int16(250)}, np.nan),
        (np.uint8(250), {"_Unsigned": "false", "missing_value": np.int8(-6)}, np.nan),
    ],
)
def test_unsigned(stored, attrs, expected):
    with table(spectra=False) as root:
        add_variable(root, "spectra", TABLE, np.full((4, 6), stored), **attrs)
    assert_array_equal(sx.open_spectra("a.nc"), expected)


def test_a_saved_file_names_only_variables_that_it_has():
    with table() as root:
        root.Conventions = "CF-1.8"
        root.createDimension("nv", 2)
        add_variable(root, "unc", TABLE, np.ones((4, 6)))
        add_variable(root, "depth", "sample", np.ones(4), bounds="depth_bnds")
        add_variable(root, "depth_bnds", ("sample", "nv"), np.ones((4, 2)))
        root["reflectance"].setncatts({"ancillary_variables": "unc depth", "grid_mapping": "crs"})
    spectra = sx.open_spectra("a.nc")
    sx.save(spectra, "b.nc")
    assert spectra.Conventions == "CF-1.8"
    with netCDF4.Dataset("b.nc") as root:
        assert root.Conventions == "CF-1.8"
        assert root["reflectance"].ancillary_variables == "depth"
        assert not {"Conventions", "grid_mapping"} & set(root["reflectance"].ncattrs())
        assert "bounds" not in root["depth"].ncattrs()
    assert main(["apply", "snv", "a.nc", "-o", "c.nc"]) == 0
    with netCDF4.Dataset("c.nc") as root:
        assert root["depth"].bounds == "depth_bnds"


@pytest.mark.parametrize("options", [[], ["--compress"]])
def test_apply_keeps_enums_and_unlimited_dimensions(options):
    members = {"leaf": 0, "dry soil": 1}
    with table(samples=None) as root:
        kind = root.createEnumType("u1", "kind_t", members)
        root.createVariable("kind", kind, "sample")[:] = np.uint8([0, 1, 1, 0])
        add_variable(root.createGroup("lab"), "nitrogen", "sample", np.arange(4.0))
    assert sx.open_spectra("a.nc").kind.flag_meanings == "leaf dry_soil"
    assert main(["apply", "", "a.nc", "-o", "b.nc", *options]) == 0
    with netCDF4.Dataset("b.nc") as root:
        assert root["kind"].datatype.enum_dict == members
        assert root.dimensions["sample"].isunlimited()
        assert_array_equal(root["reflectance"][:], np.eye(4, 6))
        assert_array_equal(root["lab/nitrogen"][:], np.arange(4))
    assert main(["apply", "", "a.nc", "-o", "b.zarr"]) == 0
    assert sx.open_spectra("b.zarr").kind.flag_meanings == "leaf dry_soil"


def test_a_lazy_cube_fills_an_unlimited_dimension():
    dataset = cube().chunk(y=2).to_dataset()
    dataset.encoding["unlimited_dims"] = {"y"}
    sx.save(xr.DataTree.from_dict({"/": dataset, "/sub": dataset * 2}), "a.nc")
    with netCDF4.Dataset("a.nc") as root:
        assert root.dimensions["y"].isunlimited()
        assert_array_equal(root["reflectance"][:], cube())
        assert_array_equal(root["sub/reflectance"][:], cube() * 2)


def test_a_damaged_file_is_released(tmp_path):
    table().close()
    Path("cut.nc").write_bytes(Path("a.nc").read_bytes()[:3000])
    with pytest.raises(sx.FileError):
        sx.open_spectra("cut.nc")
    gc.collect()
    if sys.platform == "linux":
        assert str(tmp_path / "cut.nc") not in Path("/proc/self/maps").read_text()
    Path("cut.nc").unlink()  # which Windows refuses while it is open or mapped


def test_zarr_folder_names_are_legal_on_windows_and_macos():
    names = ("C:N", "N", "n", "a\\b", "aux", "wt.")
    columns = {name: ("x", np.full(5, i)) for i, name in enumerate(names)}
    sx.save(cube()[0].assign_coords(columns).assign_attrs(ancillary_variables="C:N"), "a.zarr")
    back = sx.open_spectra("a.zarr")
    for i, name in enumerate(("C_N", "N", "n_", "a_b", "_aux", "wt_")):
        assert name in names_in(Path("a.zarr"))
        assert_array_equal(back[name], i)
    assert back.ancillary_variables == "C_N"
