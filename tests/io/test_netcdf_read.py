import math
from concurrent.futures import ThreadPoolExecutor

import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import spectrax as sx
from spectrax.engine.streaming import CHUNK_BYTES
from spectrax.io.hdf5 import Hdf5Source
from tests.io.makers import add_variable, counts, cube, write_emit
from tests.support import computes_at_most


@pytest.fixture
def path(tmp_path):
    return tmp_path / "scene.nc"


def test_axis_in_a_group(path):
    expected = write_emit(path)
    with computes_at_most(0):
        scene = sx.open_spectra(path)
    assert scene.dims == ("downtrack", "crosstrack", "wavelength")
    assert_array_equal(scene, expected)
    assert_array_equal(scene.wavelength, np.arange(400, 560, 10))
    assert set(scene.coords) == {"wavelength", "fwhm", "good_band", "lat", "lon", "elev"}
    assert scene.attrs == {"title": "simulated scene", "units": "unitless"}
    stored = sx.open_spectra(path, mask_and_scale=False)
    assert (stored[0, 0, 0], stored[1, 1, 7]) == (-9999, np.float32(-0.01))


def test_packed_spectra_in_a_group(path):
    dims = ("number_of_lines", "pixels_per_line", "wavelength_3d")
    with netCDF4.Dataset(path, "w") as root:
        for name, size in zip((*dims, "number_of_bands"), (4, 5, 6, 9), strict=True):
            root.createDimension(name, size)
        bands, data = map(root.createGroup, ("sensor_band_parameters", "geophysical_data"))
        add_variable(bands, "wavelength", "number_of_bands", np.arange(300, 309), units="nm")
        add_variable(bands, "wavelength_3d", "wavelength_3d", np.arange(400, 406), units="nm")
        for name in ("Rrs", "Rrs_unc"):
            packing = {"scale_factor": 2e-6, "add_offset": 0.05}
            add_variable(data, name, dims, counts().astype("i2"), 3, **packing)
    with netCDF4.Dataset(path) as root:
        expected = root["geophysical_data/Rrs"][:].filled(np.nan)
    for variable in (None, "Rrs", "/geophysical_data/Rrs_unc"):
        scene = sx.open_spectra(path, variable)
        assert_allclose(scene, expected, rtol=2e-7)
        assert_array_equal(scene.wavelength, np.arange(400, 406))
        assert "scale_factor" not in scene.attrs


def test_axis_first_beside_a_matrix(path):
    with netCDF4.Dataset(path, "w") as root:
        root.createDimension("wavelength", 6)
        root.createDimension("series", None)
        add_variable(root, "wavelength", "wavelength", np.arange(400.0, 406))
        add_variable(root, "rho", ("wavelength", "series"), counts((6, 2)))
        add_variable(root, "err_corr", ("wavelength", "wavelength"), np.eye(6))
        add_variable(root, "start", "series", [0, 60], units="seconds since 2020-01-01")
        add_variable(root, "odd_time", "series", [0, 1], units="months since the flood")
    table = sx.open_spectra(path)
    assert table.dims == ("series", "wavelength")
    assert_array_equal(table, counts((6, 2)).T)
    assert table.start[1] == np.datetime64("2020-01-01T00:01")
    assert table.wavelength.attrs == {"units": "nm", "units_guessed": 1}


@pytest.mark.parametrize(
    ("dim", "coords", "found", "units"),
    [
        ("lambda", {"lambda": ([1e-6, 2e-6], {"units": "metres"})}, "wavelength", "m"),
        ("wl", {"wl": ([1e-6, 2e-6], {})}, "wavelength", "m"),
        ("wl", {"wl": (["1100", "1102"], {})}, "wavelength", "nm"),
        ("band", {"band": ([1, 2], {}), "Wavelength": ([1.1, 1.2], {})}, "wavelength", "um"),
        ("k", {"k": ([9000, 8000], {"units": "cm-1"})}, "wavenumber", "cm-1"),
        ("c", {"v": ([500, 600], {"standard_name": "radiation_wavelength"})}, "wavelength", "nm"),
        ("bands", {}, "band", None),
        ("bands", {"bands": ([1, 2], {})}, "band", None),
        ("band", {"band": (["red", "blue"], {})}, "band", None),
    ],
)
def test_names_of_the_axis(path, dim, coords, found, units):
    coords = {name: (dim, *rest) for name, rest in coords.items()}
    coords["x"] = ("x", [1.0, 2.0, 3.0], {"units": "um"})
    xr.Dataset({"v1": ((dim, "y", "x"), counts((2, 4, 3)))}, coords).to_netcdf(path)
    spectra = sx.open_spectra(path)
    assert spectra.dims == ("y", "x", found)
    assert spectra[found].attrs.get("units") == units
    assert_array_equal(spectra, counts((2, 4, 3)).transpose(1, 2, 0))


def test_axis_in_an_attribute(path):
    attrs = {"wavelength": [1.0, 1.5], "wavelength_units": "Micrometers"}
    xr.DataArray(counts((3, 2)), {"band": [1, 2]}, ("sample", "band"), "a", attrs).to_netcdf(path)
    assert_array_equal(sx.open_spectra(path).wavelength, [1.0, 1.5])


def test_ambiguity_names_the_option(path):
    xr.Dataset({"reflectance": cube(), "radiance": cube() * 2}).to_netcdf(path)
    with pytest.raises(sx.FileError, match=r"'reflectance', 'radiance'.*variable="):
        sx.open_spectra(path)
    with pytest.raises(sx.ArgumentError, match="Did you mean 'radiance'"):
        sx.open_spectra(path, "radiant")
    assert_array_equal(sx.open_spectra(path, "radiance"), cube() * 2)
    xr.DataArray(counts(), dims=("a", "b", "c")).to_netcdf(path)
    with pytest.raises(sx.FileError, match=r"'a', 'b', 'c'.*dim="):
        sx.open_spectra(path)
    assert sx.open_spectra(path, dim="b").dims == ("a", "c", "band")


def test_unwritten_and_unsigned_values(path):
    with netCDF4.Dataset(path, "w", format="NETCDF3_CLASSIC") as root:
        root.createDimension("band", 2)
        root.createVariable("a", "f4", "band")[0] = 1
        add_variable(root, "b", "band", np.int8([-2, -1]), -1, _Unsigned="true")
    assert_array_equal(sx.open_spectra(path, "a"), [1, np.nan])
    assert_array_equal(sx.open_spectra(path, "b"), [254, np.nan])


@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_64BIT"])
@pytest.mark.parametrize("kept", [0, 0.01, 0.9])
def test_truncated(path, format, kept):
    cube().to_netcdf(path, format=format)
    content = path.read_bytes()
    path.write_bytes(content[: int(len(content) * kept)])
    with pytest.raises(sx.FileError, match="cut short"):
        sx.open_spectra(path)


@pytest.mark.parametrize(
    "encoding",
    [{}, {"chunksizes": (1, 300, 200)}, {"chunksizes": (1, 300, 200), "zlib": True}],
    ids=["contiguous", "by band", "compressed by band"],
)
def test_chunks_are_bounded_and_read_once(path, encoding, monkeypatch):
    values = counts((100, 300, 200)).astype("float32")
    stored = xr.DataArray(values, dims=("band", "y", "x"), name="a")
    stored.to_netcdf(path, encoding={"a": encoding})
    read, sizes = Hdf5Source.read, []
    monkeypatch.setattr(
        Hdf5Source, "read", lambda v, key: sizes.append((b := read(v, key)).size) or b
    )
    scene = sx.open_spectra(path)
    assert scene.chunks[-1] == (100,)
    assert math.prod(scene.data.chunksize) * 4 <= CHUNK_BYTES < scene.nbytes
    assert_array_equal(scene, values.transpose(1, 2, 0))
    assert sum(sizes) == values.size
    assert set(sizes) == {300 * 200} or "zlib" not in encoding


def test_chunks_align_with_those_on_disk(path):
    stored = xr.DataArray(np.zeros((300, 200, 100), "f4"), dims=("y", "x", "band"), name="a")
    stored.to_netcdf(path, encoding={"a": {"chunksizes": (17, 30, 40), "zlib": True}})
    rows = sx.open_spectra(path).chunks[0]
    assert len(rows) > 1
    assert all(size % 17 == 0 for size in rows[:-1])


def test_chunks_argument(path):
    cube().to_netcdf(path)
    assert isinstance(sx.open_spectra(path, chunks=None).data, np.ndarray)
    assert sx.open_spectra(path, chunks={"y": 4}).chunks == ((4, 2), (5,), (24,))
    for bad in ({"z": 1}, 0, "big", (1, 2)):
        with pytest.raises(sx.ArgumentError, match="chunks"):
            sx.open_spectra(path, chunks=bad)


def test_many_threads(tmp_path):
    def copy(i):
        write = tmp_path / f"{i}.nc"
        sx.save(sx.open_spectra(tmp_path / "in.nc", chunks={"y": 1}) + i, write)
        return sx.open_spectra(write).values

    cube().assign_coords(y=list("abcdef")).to_netcdf(tmp_path / "in.nc")
    with ThreadPoolExecutor(8) as pool:
        for i, values in enumerate(pool.map(copy, range(24))):
            assert_array_equal(values, cube() + i)


def test_lists_and_patterns_stack_in_natural_order(tmp_path):
    for i in (1, 2, 10):
        (cube()[:2, 0] + i).to_netcdf(tmp_path / f"s{i}.nc")
    table = sx.open_spectra(tmp_path / "s*.nc")
    assert table.file.values[::2].tolist() == ["s1.nc", "s2.nc", "s10.nc"]
    assert_array_equal(table[4:], cube()[:2, 0] + 10)
    with pytest.raises(sx.FileError, match="destroy the input"):
        sx.save(table.nir.snv(), tmp_path / "s2.nc", overwrite=True)
    cube().to_netcdf(tmp_path / "s[1].nc")
    assert sx.open_spectra(tmp_path / "s[1].nc").ndim == 3


def test_bad_paths(path):
    cube().to_netcdf(path)
    for given, error, message in [
        (path.with_name("scenes.nc"), FileNotFoundError, "Did you mean 'scene.nc'"),
        (path.with_name("*.hdr"), FileNotFoundError, "No file matches"),
        (path.parent, sx.FileError, "is a folder"),
        ([], sx.ArgumentError, "empty"),
        (3, sx.ArgumentError, "Give a path"),
    ]:
        with pytest.raises(error, match=message):
            sx.open_spectra(given)
    with pytest.raises(sx.ArgumentError, match="for tables"):
        sx.open_spectra(path, separator=";")


@pytest.mark.parametrize("dims", [("y", "x", "band"), ("y",)])
def test_huge_claims_are_refused(path, dims):
    with netCDF4.Dataset(path, "w") as root:
        for name, size in (("y", 10**9), ("x", 10**6), ("band", 100)):
            root.createDimension(name, size)
        root.createVariable("a" if dims[1:] else "y", "f4", dims, chunksizes=[10] * len(dims))
    with pytest.raises(sx.FileError, match=r"claims.*limit"):
        sx.open_spectra(path)


def test_no_file_stays_open(path):
    cube().to_netcdf(path)
    scene = sx.open_spectra(path, chunks={"y": 1})
    assert_array_equal(scene[0], cube()[0])
    sx.save(scene[:3], path.with_name("part.nc"))
    cube((9, 5, 24)).to_netcdf(path)  # the library refuses this while the file is open
    with pytest.raises(sx.FileError, match="changed"):
        scene.compute()


def test_a_file_with_text_that_xarray_holds_open(path):
    """Read in the plain way, this ends in a segmentation fault."""
    cube().assign_coords(y=list("abcdef")).to_netcdf(path)
    with xr.open_dataarray(path) as held:
        for _ in range(5):
            xr.testing.assert_identical(sx.open_spectra(path), held)


@pytest.mark.parametrize("dim", ["wavelength", "bands", "n"])
@pytest.mark.parametrize(
    ("name", "values"),
    [("wave_height", [1.0, 2, 3]), ("peak_wl", [900.0, 910, 920]), ("ID_Wavelength", list("abc"))],
)
def test_a_column_with_a_spectral_word_in_its_name_is_no_axis(tmp_path, dim, name, values):
    spectra, centres = np.arange(12.0).reshape(3, 4), [1000.0, 1100, 1200, 1300]
    dataset = xr.Dataset({"s": (("time", dim), spectra), name: ("time", values)})
    dataset.assign_coords(wavelength=(dim, centres)).to_netcdf(tmp_path / "a.nc")
    found = sx.open_spectra(tmp_path / "a.nc")
    assert found.dims == ("time", "wavelength")
    assert found.values.tolist() == spectra.tolist()
    assert (list(found.wavelength), list(found[name].values)) == (centres, values)


@pytest.mark.parametrize(("name", "values"), [("wave_height", [1.0, 2]), ("ID_wl", ["a", "b"])])
def test_such_a_column_does_not_stand_in_for_a_missing_axis(tmp_path, name, values):
    dataset = xr.Dataset({"s": (("time", "band"), np.ones((2, 4))), name: ("time", values)})
    dataset.to_netcdf(tmp_path / "a.nc")
    assert dict(sx.open_spectra(tmp_path / "a.nc").sizes) == {"time": 2, "band": 4}


@pytest.mark.parametrize(("own", "first"), [(True, 400), (False, 900)], ids=["own", "parent's"])
def test_the_nearest_centres_are_taken_where_several_fit(path, own, first):
    firsts = {"/calibration": 1500, "/": 900} | ({"/vnir": 400} if own else {})
    with netCDF4.Dataset(path, "w") as root:
        root.createDimension("sample", 2)
        root.createDimension("band", 3)
        root.createVariable("/vnir/reflectance", "f4", ("sample", "band"))[:] = 0.5
        for group, start in firsts.items():
            name = f"{group.rstrip('/')}/wavelength"
            root.createVariable(name, "f8", ("band",))[:] = start + np.arange(3)
    assert_array_equal(sx.open_spectra(path).wavelength, first + np.arange(3))
