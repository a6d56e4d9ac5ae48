import datetime
import json
import os
import subprocess
import sys

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import spectrax as sx
from spectrax.storage.legal_netcdf import is_unread
from tests.io.makers import counts, cube, names_in, plain_snv, write_envi
from tests.support import computes_at_most

FORMATS = ["nc", "zarr", "hdr", "csv"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs links, modes and signals")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_packing_and_ranges_do_not_follow_the_values(tmp_path):
    packing = {"dtype": "int16", "scale_factor": 1e-4, "_FillValue": -1}
    source = cube().assign_attrs(valid_range=[0, 10000])
    source.to_netcdf(tmp_path / "a.nc", encoding={"reflectance": packing})
    opened = xr.load_dataarray(tmp_path / "a.nc")
    expected = plain_snv(opened)
    by_hand = opened.copy(data=expected).drop_attrs()
    for result in (opened.nir.snv(), sx.open_spectra(tmp_path / "a.nc").nir.snv(), by_hand):
        sx.save(result, tmp_path / "b.nc", overwrite=True)
        with netCDF4.Dataset(tmp_path / "b.nc") as root:
            assert_allclose(root["reflectance"][:].filled(np.nan), expected, atol=1e-5)


def test_binned_integer_wavelengths(tmp_path):
    cube().assign_coords(wavelength=np.arange(1000, 1024, dtype="i2")).to_netcdf(tmp_path / "a.nc")
    sx.save(sx.open_spectra(tmp_path / "a.nc").nir.bin(2), tmp_path / "b.nc")
    with netCDF4.Dataset(tmp_path / "b.nc") as root:
        assert root["wavelength"][0] == 1000.5
        assert "_FillValue" not in root["wavelength"].ncattrs()


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_illegal_forms_are_made_legal(tmp_path, suffix):
    table = cube().stack(pixel=("y", "x")).rename("1/R").astype(">f2")
    table.attrs = {
        "none": None,
        "yes": True,
        "a/b": {"k": np.arange(2)},
        "matrix": np.eye(2),
        "mixed": [1, "a"],
        "names": ("a", "b"),
        "day": datetime.date(2020, 1, 2),
        "huge": 2**70,
        "empty": [],
        "NAME": "x",
        3: b"\xff",
    }
    table = table.assign_coords(
        {
            "kind": ("pixel", pd.Categorical(["a", "b", None] * 10)),
            "dry matter": ("pixel", np.array([1, None, 2.5] * 10, object)),
            "when": ("pixel", pd.date_range("2020", periods=30, tz="UTC")),
            "ok": ("pixel", np.arange(30) < 2),
        }
    )
    sx.save(table, tmp_path / f"a.{suffix}")
    back = xr.load_dataset(tmp_path / f"a.{suffix}")["1_R"]
    assert_array_equal(back, table)
    assert_array_equal(back.x, table.x)
    assert json.loads(back.a_b) == {"k": [0, 1]}
    assert (back.yes, back.none, back.day, back.huge) == (1, "null", "2020-01-02", str(2**70))
    assert (json.loads(back.mixed), back.attrs["names"]) == ([1, "a"], ["a", "b"])
    assert back.kind.values[:3].tolist() == ["a", "b", ""]
    assert_array_equal(back.coords["dry_matter"][:3], [1, np.nan, 2.5])
    assert (back.when[1], back.ok.dtype) == (np.datetime64("2020-01-02"), bool)
    assert table.attrs["none"] is None


@pytest.mark.parametrize("compress", [None, False, True, 9])
@pytest.mark.parametrize("chunks", [None, {"y": (1, 3, 2), "wavelength": 7}])
def test_independent_readers(tmp_path, compress, chunks):
    spectra = cube().where(cube() > 0.3)
    for name in ("a.nc", "a.zarr"):
        with computes_at_most(1):
            sx.save(
                spectra.chunk(chunks) if chunks else spectra, tmp_path / name, compress=compress
            )
        xr.testing.assert_identical(sx.open_spectra(tmp_path / name), spectra)
    with netCDF4.Dataset(tmp_path / "a.nc") as root:
        assert_array_equal(root["reflectance"][:].filled(np.nan), spectra)
        assert root["reflectance"].filters()["complevel"] == int(compress or 0)
    stored = zarr.open_group(tmp_path / "a.zarr", mode="r")["reflectance"]
    assert_array_equal(stored[:], spectra)
    assert bool(stored.compressors) == (compress is not False)


def test_zarr_written_by_xarray(tmp_path):
    packing = {"dtype": "int16", "scale_factor": 0.5, "_FillValue": -1}
    spectra = cube().copy(data=np.where(counts((6, 5, 24)) % 7, 1.5, np.nan))
    for version in (2, 3):
        path = tmp_path / f"{version}.zarr"
        options = {"zarr_format": version, "consolidated": False, "group": "scan"}
        spectra.to_zarr(path, encoding={"reflectance": packing}, **options)
        assert_array_equal(sx.open_spectra(path), spectra)


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_trees_scalars_and_empty_arrays(tmp_path, suffix):
    lazy = cube().chunk(y=2)
    groups = {"/": xr.Dataset({"mean": lazy.max(), "none": lazy[:0]}), "/a/b": lazy.to_dataset()}
    groups["/"] = groups["/"].rename(y="empty").assign_attrs(title="simulated")
    tree = xr.DataTree.from_dict(groups)
    sx.save(tree, tmp_path / f"a.{suffix}")
    with xr.open_datatree(tmp_path / f"a.{suffix}") as back:
        xr.testing.assert_identical(back, tree)


def test_class_maps_stay_whole_numbers(tmp_path):
    classes = xr.DataArray([0.0, np.nan, 1.0], dims="x", name="c", attrs={"flag_values": [0, 1]})
    classes.encoding = {"dtype": "int16", "_FillValue": -1}
    sx.save(classes.chunk(), tmp_path / "a.nc")
    assert xr.load_dataarray(tmp_path / "a.nc", decode_cf=False).values.tolist() == [0, -1, 1]


@posix_only
@pytest.mark.parametrize("suffix", FORMATS)
def test_never_over_the_input(tmp_path, suffix, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sx.save(cube()[0] if suffix == "csv" else cube(), name := f"a.{suffix}")
    os.mkdir("sub")
    os.symlink(name, f"soft.{suffix}")
    os.symlink(tmp_path, "folder")
    spellings = [name, tmp_path / name, f"sub/../{name}", f"soft.{suffix}", f"folder/{name}"]
    if suffix == "zarr":
        spellings.append("a.zarr/inside.nc")
    else:
        os.link(name, f"hard.{suffix}")
        spellings.append(f"hard.{suffix}")
    if suffix == "hdr":
        os.link("a.img", "data.img")
        spellings += ["a.img", "a.bil", "data.hdr"]
    before, opened = contents(tmp_path), sx.open_spectra(name)
    derived = [opened, opened.nir.snv(), opened.nir.bin(2).compute(), (opened * 2).compute()]
    if suffix != "csv":
        derived += [(opened * 2).mean("wavelength"), xr.open_dataset(name, chunks={}).mean("x")]
    if suffix == "nc":
        derived.append(xr.open_dataset(name, chunks={}).mean("wavelength"))
    for result in derived:
        for spelling in spellings:
            with pytest.raises(sx.FileError, match=r"destroy the input|share the header|taken for"):
                sx.save(result, spelling, overwrite=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("suffix", FORMATS)
def test_a_failing_write_leaves_the_old_output(tmp_path, suffix):
    def fail_later(block, block_id=None):
        if block_id[0] == 4:
            raise ZeroDivisionError
        return block

    sx.save(cube(), path := tmp_path / f"a.{suffix}")
    before, names = contents(tmp_path), names_in(tmp_path)
    failing = cube().copy(data=cube().chunk(y=1).data.map_blocks(fail_later, dtype="f4"))
    with pytest.raises(FileExistsError, match="overwrite=True"):
        sx.save(failing, path)
    with pytest.raises(ZeroDivisionError):
        sx.save(failing, path, overwrite=True)
    assert (contents(tmp_path), names_in(tmp_path)) == (before, names)
    sx.save(cube() + 1, path, overwrite=True)
    assert_allclose(sx.open_spectra(path).values.ravel(), cube().values.ravel() + 1, rtol=1e-7)
    assert names_in(tmp_path) == names


KILLED = """
import os, sys, dask.array, xarray as xr, spectrax as sx
seen = []
def die_later(block):
    seen.append(block)
    if len(seen) > 20:
        os.kill(os.getpid(), 9)
    return block
data = dask.array.ones((40, 5, 24), chunks=(1, 5, 24)).map_blocks(die_later)
sx.save(xr.DataArray(data, dims=("y", "x", "band")), sys.argv[1], overwrite=True)
"""


@posix_only
@pytest.mark.parametrize("suffix", ["nc", "zarr", "hdr"])
def test_a_killed_write_leaves_the_old_output(tmp_path, suffix):
    sx.save(cube(), path := tmp_path / f"a.{suffix}")
    names = names_in(tmp_path)
    assert subprocess.run([sys.executable, "-c", KILLED, path]).returncode == -9
    assert_array_equal(sx.open_spectra(path), cube())
    (left,) = set(names_in(tmp_path)) - set(names)
    assert (left[0], left.rpartition(".")[2]) == (".", "partial")


@posix_only
@pytest.mark.parametrize("suffix", FORMATS)
def test_a_full_disk_is_one_of_our_errors(tmp_path, suffix):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    spectra = cube((100, 50, 24)).chunk(y=50)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
    try:
        with pytest.raises(sx.FileError, match="Cannot write"):
            sx.save(spectra, tmp_path / f"a.{suffix}")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert names_in(tmp_path) == []


@posix_only
def test_permissions(tmp_path):
    (tmp_path / "plain").touch()
    sx.save(cube(), path := tmp_path / "a.nc")
    assert path.stat().st_mode == (tmp_path / "plain").stat().st_mode
    path.chmod(0o600)
    sx.save(cube(), path, overwrite=True)
    assert path.stat().st_mode & 0o777 == 0o600


def test_mistakes(tmp_path):
    (tmp_path / "mine.zarr").mkdir()
    for name, options, message in [
        ("a.png", {}, "names no format"),
        ("no/a.nc", {}, "does not exist"),
        ("mine.zarr", {"overwrite": True}, "is a folder"),
        ("a.nc", {"compress": 12}, "0 to 9"),
        ("a.hdr", {"compress": True}, "for NetCDF, Zarr and GeoTIFF"),
        ("a.nc", {"interleave": "bil"}, "can be bip or bsq"),
        ("a.bil", {"interleave": "bip"}, "contradicts"),
        ("a.nc", {"overwrite": "no"}, "True or False"),
    ]:
        with pytest.raises(sx.SpectraxError, match=message):
            sx.save(cube(), tmp_path / name, **options)
    with pytest.raises(sx.ArgumentError, match="first argument"):
        sx.save(tmp_path / "a.nc", cube())
    assert names_in(tmp_path) == ["mine.zarr"]


def test_a_learning_step_takes_two_passes(tmp_path):
    """With the mean in the same graph as its use, dask would hold the whole cube."""
    opened = sx.open_spectra(write_envi(tmp_path / "a.hdr", counts() + 1), chunks={"y": 1})
    with computes_at_most(1):
        corrected = opened.nir.msc()
    first_row = corrected[0].data
    graph = first_row.__dask_optimize__(first_row.dask, first_row.__dask_keys__())
    assert sum("read-" in str(key) and "original" not in str(key) for key in graph) <= 1
    assert len(graph) <= 4
    with computes_at_most(1):
        sx.save(corrected, tmp_path / "b.nc")
    assert_allclose(sx.open_spectra(tmp_path / "b.nc")[2, 3], counts().mean((0, 1)) + 1, rtol=1e-5)


def test_values_that_xarray_has_not_read_are_recognised(tmp_path):
    cube().to_netcdf(tmp_path / "a.nc")
    with xr.open_dataarray(tmp_path / "a.nc") as opened:
        assert is_unread(opened.variable)
        assert not is_unread(opened.chunk().variable)
        assert not is_unread(opened.load().variable)


@pytest.mark.filterwarnings("ignore::spectrax.SpectraxWarning")
@pytest.mark.parametrize("suffix", ["csv", "sli"])
def test_a_column_named_like_an_axis_does_not_cost_the_axis(tmp_path, suffix):
    table = sx.simulate.forage(4)[:, :30].assign_coords(wl=("sample", [3, 1, 4, 1]))
    sx.save(table, tmp_path / f"a.{suffix}")
    back = sx.open_spectra(tmp_path / f"a.{suffix}")
    assert_array_equal(back, table)
    assert_array_equal(back.wavelength, table.wavelength)
