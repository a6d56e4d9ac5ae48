"""GDAL must place whatever we write where it placed the input."""

import sys
from pathlib import Path

import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from rasterio import Affine

import spectrax as sx
from spectrax.cli.main import main
from tests.io.makers import counts, write_envi

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

SHAPE = (7, 8, 6)
UTM = "{UTM, 1, 1, 500000, 4000000, 30, 30, 33, North, WGS-84%s}"
# A system, a place in it, and the size of a pixel.
SYSTEMS = [
    ("EPSG:32633", 500000, 4000000, 30),
    ("EPSG:26911", 400000, 3800000, 0.5),
    ("EPSG:28355", 300000, 5800000, 5),
    ("EPSG:27700", 400000, 300000, 2),
    ("EPSG:3035", 4300000, 3200000, 100),
    ("EPSG:2222", 1000000, 200000, 3),
    ("EPSG:4326", 10, 50, 1 / 3600),
    ("EPSG:4269", -100, 40, 0.01),
    (None, 100, 200, 2),
]


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def placed(path):
    """GDAL's system, and where it puts each pixel, by the value in its first band."""
    with rasterio.open(path) as image:
        rows, columns = np.indices(image.shape) + 0.5
        t = image.transform
        centres = np.stack([t.a * columns + t.b * rows + t.c, t.d * columns + t.e * rows + t.f], -1)
        values = np.round(image.read(1)).ravel().tolist()
        return image.crs, dict(zip(values, centres.reshape(-1, 2), strict=True))


def assert_in_place(output, source, count, pixel):
    (crs, before), (written, after) = placed(source), placed(output)
    assert len(after) == count
    assert_allclose(list(after.values()), [before[v] for v in after], rtol=0, atol=1e-4 * pixel)
    if crs is None or not (crs.is_projected or crs.is_geographic):
        assert written is None or not (written.is_projected or written.is_geographic)
        return
    ours, theirs = (pyproj.CRS(system.to_wkt()) for system in (written, crs))
    assert ours.datum.name.removesuffix(" ensemble") == theirs.datum.name.removesuffix(" ensemble")
    point = next(iter(after.values()))
    moved = pyproj.Transformer.from_crs(ours, theirs, always_xy=True).transform(*point)
    assert_allclose(moved, point, rtol=0, atol=1e-3 * pixel)


def save_for_gdal(obj, suffix):
    """The name under which GDAL finds the image."""
    sx.save(obj, f"out.{suffix}", interleave="bsq", compress=False)
    return f"ZARR:out.zarr:/{obj.name}" if suffix == "zarr" else f"out.{suffix}"


@pytest.mark.parametrize("seed", range(72))
def test_crops_strides_flips_and_maps_stay_in_place(seed):
    rng = np.random.default_rng(seed)
    crs, east, north, pixel = SYSTEMS[seed % len(SYSTEMS)]
    suffix = ("nc", "img", "tif", "zarr")[seed % 4]
    # GDAL's Zarr driver knows no rotation, and needs two rows and columns.
    angle = 0 if suffix == "zarr" else rng.choice([0, 0, 90, rng.uniform(-179, 179)])
    height = pixel if angle else pixel * rng.choice([1, 2, -1])
    turn, source = Affine.rotation(angle), rng.choice(["in.img", "in.tif"])
    steps = turn.a * pixel, -turn.b * height, east, turn.d * pixel, -turn.e * height, north
    size = dict(zip(("height", "width", "count"), SHAPE, strict=True))
    with rasterio.open(
        source,
        "w",
        "ENVI" if source == "in.img" else "GTiff",
        crs=crs,
        transform=Affine(*steps),
        dtype="float32",
        **size,
    ) as image:
        image.write(np.moveaxis(counts(SHAPE), 2, 0))
    cube = sx.open_spectra(source)
    for i in range(rng.integers(2)):
        sx.save(cube, via := f"via{i}.{rng.choice(['nc', 'zarr', 'hdr', 'tif'])}")
        cube = sx.open_spectra(via)
    strides = rng.integers(1, 3, 2)
    strides[1] = strides[0] if angle and suffix == "img" else strides[1]
    for dim, stride in zip("yx", strides, strict=True):
        cube = cube.isel({dim: slice(rng.integers(3), None, stride)})
        cube = cube.isel({dim: slice(None, None, rng.choice([1, -1]))})
    if suffix != "zarr" and not angle and rng.random() < 0.3:
        cube = cube.isel({rng.choice(["y", "x"]).item(): [1]})
    result = [cube, cube[..., 0].drop_attrs(deep=False), cube.transpose("x", ...)][rng.integers(3)]
    assert_in_place(save_for_gdal(result, suffix), source, cube[..., 0].size, pixel)


@pytest.mark.parametrize("suffix", ["nc", "img", "tif"])
@pytest.mark.parametrize("rotation", [0, 30])
def test_model_outputs_stay_in_place(suffix, rotation):
    write_envi(header := Path("in.hdr"), counts(SHAPE), map_info=UTM % f", rotation={rotation}")
    cube = sx.open_spectra(header).rename(spatial_ref="crs").assign_attrs(grid_mapping="crs")
    model = cube.nir.pls(cube[..., 0].drop_vars("wavelength").rename("first"), 1, cv=None)
    crop = cube[:0:-2, 1::2]
    assert_in_place(save_for_gdal(model.predict(crop), suffix), "in.img", 12, 30)
    maps = model.apply(crop)
    sx.save(maps, f"maps.{suffix}", interleave="bsq")
    first = f"netcdf:maps.nc:{next(iter(maps))}" if suffix == "nc" else f"maps.{suffix}"
    assert_in_place(first, "in.img", 12, 30)


ALBERS = "{9, 6378137, 6356752.3, 23, -96, 0, 0, 29.5, 45.5, North America 1983, Albers}"
LAMBERT = "{4, 6378137, 6356752.3, 23, -96, 1000, 2000, 33, 45, WGS-84, Lambert}"
MERCATOR = "{3, 6377563.4, 6356256.9, 49, -2, 400000, -100000, 0.9996, %s, Grid}"
BRITISH = "Ordnance Survey of Great Britain '36"
EQUAL_AREA = "{11, 6378137, 6356752.3, 52, 10, 4321000, 3210000, WGS-84, Europe}"


@pytest.mark.parametrize(
    ("info", "projection"),
    [
        ("UTM, 1, 1, 500000, 4e6, 30, 30, 11, North, North America 1983", None),
        ("UTM, 2.5, 3, 500000, 4e6, 30, 20, 11, North", None),
        ("UTM, 1, 1, 500000, 5e6, 30, 30, 32, North, European 1950", None),
        ("UTM, 1, 1, 5e5, 6e6, 30, 30, 55, South, Geocentric Datum of Australia 1994", None),
        ("UTM, 1, 1, 1500000, 9e6, 30, 30, 33, North, WGS-72, units=Feet", None),
        ("UTM, 1, 1, 500000, 4e6, 30, 30, 33, North, WGS-84, rotation=180", None),
        ("Geographic Lat/Lon, 1, 1, 36000, 180000, 1, 1, WGS-84, units=Seconds", None),
        ("Geographic Lat/Lon, 1, 1, -100, 40, 0.1, 0.1, North America 1927", None),
        ("Albers Conical Equal Area, 1, 1, 1e5, 2e5, 30, 30, North America 1983", ALBERS),
        ("Lambert Conformal Conic, 1, 1, 1e5, 2e5, 30, 30, WGS-84", LAMBERT),
        (f"Transverse Mercator, 1, 1, 1e5, 2e5, 30, 30, {BRITISH}", MERCATOR % BRITISH),
        ("Lambert Azimuthal Equal Area, 1, 1, 4e6, 3e6, 30, 30, WGS-84", EQUAL_AREA),
    ],
)
def test_systems_that_a_header_only_names(info, projection):
    fields = {"map_info": f"{{{info}}}", "projection_info": projection}
    crop = sx.open_spectra(write_envi(Path("in.hdr"), counts(), **fields))[1:, 2:]
    pixel = 1e-4 if "Geographic" in info else 30
    for suffix in ("nc", "img", "tif"):
        assert_in_place(save_for_gdal(crop, suffix), "in.img", 9, pixel)
    assert ("projection info = {" in Path("out.hdr").read_text()) == bool(projection)
    stated = crop.spatial_ref.attrs
    expected = pyproj.CRS(stated["crs_wkt"]).to_cf()
    assert stated["grid_mapping_name"] == expected["grid_mapping_name"]
    for name in stated.keys() - {
        "grid_mapping_name",
        "crs_wkt",
        "spatial_ref",
        "GeoTransform",
        "envi_projection",
    }:
        assert_allclose(stated[name], expected[name], rtol=1e-9)


def test_a_grid_that_envi_cannot_describe_is_not_misplaced():
    crop = sx.open_spectra(write_envi(Path("in.hdr"), counts(), map_info=UTM % ", rotation=30"))[
        :, ::2
    ]
    with pytest.warns(sx.SpectraxWarning, match="cannot describe this grid"):
        sx.save(crop, "out.hdr")
    with rasterio.open("out.img") as image:
        assert image.transform.is_identity
    assert_allclose(sx.open_spectra("out.hdr").xc, crop.xc, rtol=0, atol=1e-6)


def test_oblong_rotated_pixels_lie_where_gdal_puts_them():
    info = "{UTM, 2, 3, 500000, 4000000, 20, 10, 33, North, WGS-84, rotation=-27}"
    with pytest.warns(sx.SpectraxWarning, match="Programs differ"):
        cube = sx.open_spectra(write_envi(Path("in.hdr"), counts(), map_info=info))
    for suffix in ("nc", "img", "tif"):
        assert_in_place(save_for_gdal(cube[1:, 2:], suffix), "in.img", 9, 10)


@pytest.mark.parametrize("suffix", ["hdr", "tif"])
def test_uneven_rows_have_no_position(suffix):
    picked = sx.open_spectra(write_envi(Path("in.hdr"), counts(), map_info=UTM % ""))[[0, 1, 3]]
    with pytest.warns(sx.SpectraxWarning, match="not evenly spaced"):
        sx.save(picked, f"out.{suffix}")
    assert "y" not in sx.open_spectra(f"out.{suffix}").coords
    sx.save(picked, "out.nc")
    assert "GeoTransform" not in sx.open_spectra("out.nc").spatial_ref.attrs


def write_cf(x, y, crs, order=("wavelength", "y", "x")):
    coords = {"wavelength": np.arange(6.0) + 1000} | ({"x": x, "y": y} if x else {})
    cube = xr.DataArray(counts().astype("f4"), coords, ("y", "x", "wavelength")).transpose(*order)
    mapping = {"grid_mapping": "crs"} if crs else {}
    xr.Dataset(
        {"reflectance": cube.assign_attrs(mapping)} | ({"crs": ((), 0, crs)} if crs else {})
    ).to_netcdf("in.nc")


@pytest.mark.parametrize("suffix", ["nc", "img", "tif"])
@pytest.mark.parametrize("kind", ["parameters", "wkt2", "transform", "range"])
def test_netcdf_from_other_writers(suffix, kind):
    crs = pyproj.CRS("EPSG:32633").to_cf()
    x, y = (
        (
            a,
            start + 30.0 * np.arange(n),
            {"standard_name": f"projection_{a}_coordinate", "units": "m"},
        )
        for a, start, n in (("x", 5e5, 5), ("y", 4e6, 4))
    )
    if kind == "parameters":
        del crs["crs_wkt"]
    elif kind == "transform":
        x, crs["GeoTransform"] = None, "500000 24 18 4000000 18 -24"
    elif kind == "range":
        x[2]["actual_range"], y[2]["actual_range"] = x[1][[0, -1]], y[1][[0, -1]]
    write_cf(x, y, crs)
    assert_in_place(save_for_gdal(sx.open_spectra("in.nc")[1:, 2:], suffix), "in.nc", 9, 30)


@pytest.mark.parametrize(
    ("dims", "key", "words", "is_recognised"),
    [
        (("y", "x"), "standard_name", "projection_y_coordinate projection_x_coordinate", True),
        (("y", "x"), "standard_name", "latitude longitude", True),
        (("y", "x"), "long_name", "Latitude Longitude", True),
        (("y", "x"), "axis", "Y X", True),
        (("y", "x"), "units", "degrees_north degree_east", True),
        (("y", "x"), "units", "degrees_N degrees_E", True),
        (("lat", "lon"), "note", "a b", True),
        (("y", "x"), "units", "degreesN degreesE", False),
        (("y", "x"), "axis", "Y unknown", False),
        (("y", "x"), "note", "a b", False),
    ],
)
@pytest.mark.parametrize("columns", [5, 1])
def test_ascending_rows_lie_right_for_every_release_of_gdal(
    dims, key, words, is_recognised, columns
):
    y, x = 40 + 2.0 * np.arange(4), 10 + 3.0 * np.arange(5)
    coords = {
        d: (d, v, {key: word}) for d, v, word in zip(dims, (y, x), words.split(), strict=True)
    }
    coords["crs"] = ((), 0, pyproj.CRS("EPSG:4326").to_cf() | {"GeoTransform": "0 3 0 0 0 2"})
    cube = xr.DataArray(counts().astype("f4"), coords, (*dims, "band"), "counts")[:, :columns]
    centres = placed(save_for_gdal(cube, "nc"))[1]
    for row, column in np.ndindex(4, columns):
        assert_allclose(centres[counts()[row, column, 0]], [x[column], y[row]])
    with xr.open_dataset("out.nc") as saved:
        xr.testing.assert_equal(saved.counts.transpose(*cube.dims), cube)
        # Releases differ on what it means, once they have turned the image over.
        assert ("GeoTransform" in saved.crs.attrs) == (columns == 1 or not is_recognised)


def test_one_of_the_ascending_rows_keeps_the_height_of_its_pixels():
    cube = sx.open_spectra(write_envi(Path("in.hdr"), counts(), map_info=UTM % ""))[::-1]
    saved = sx.open_spectra(save_for_gdal(cube, "nc"))
    xr.testing.assert_equal(saved, cube)
    with rasterio.open(save_for_gdal(saved[:1], "tif")) as image:
        assert image.transform == Affine(30, 0, 500000, 0, 30, 4000000 - 4 * 30)


@pytest.mark.parametrize("suffix", ["img", "tif"])
def test_longitudes_first_and_without_a_datum(suffix):
    x = ("x", np.float32(100 + 0.001 * np.arange(5)), {"units": "degrees_east"})
    y = ("y", np.float32(50 + 0.001 * np.arange(4)), {"units": "degrees_north"})
    write_cf(x, y, None, ("x", "y", "wavelength"))
    crs, centres = placed(save_for_gdal(sx.open_spectra("in.nc").rename(x="a", y="b"), suffix))
    assert crs.is_geographic
    assert_allclose(centres[counts()[3, 1, 0]], [100.001, 50.003], rtol=0, atol=1e-5)


def test_without_pyproj_a_system_is_kept_or_its_loss_is_told(monkeypatch):
    crs = pyproj.CRS("EPSG:32633").to_cf()
    del crs["crs_wkt"]
    write_cf(("x", np.arange(5.0)), ("y", np.arange(4.0)), crs)
    monkeypatch.setitem(sys.modules, "pyproj", None)
    with pytest.warns(sx.SpectraxWarning, match="'geotiff' extra"):
        sx.save(sx.open_spectra("in.nc"), "out.hdr")
    sx.save(sx.open_spectra(write_envi(Path("a.hdr"), counts(), map_info=UTM % "")), "b.hdr")
    assert "UTM zone 33N" in sx.open_spectra("b.hdr").spatial_ref.crs_wkt


def test_esri_header():
    counts().astype("u1").transpose(0, 2, 1).tofile("in.bil")
    lines = "NROWS 4\nNCOLS 5\nNBANDS 6\nULXMAP 500015\nULYMAP 3999985\nXDIM 30\nYDIM 20\n"
    Path("in.hdr").write_text(lines)
    Path("in.prj").write_text(pyproj.CRS("EPSG:32633").to_wkt("WKT1_ESRI"))
    assert_in_place(save_for_gdal(sx.open_spectra("in.hdr")[1:], "img"), "in.bil", 15, 30)
    assert "33, North, WGS-84}" in Path("out.hdr").read_text()


@pytest.mark.parametrize("source", ["in.hdr", "last.nc"])
def test_bands_first_on_the_command_line(source):
    write_envi(Path("in.hdr"), counts(), map_info=UTM % ", rotation=30")
    assert main(["apply", "", "in.hdr", "-o", "last.nc"]) == 0
    assert main(["apply", "", source, "-o", "out.nc", "--interleave", "bsq"]) == 0
    assert_in_place("out.nc", "in.img", 20, 30)
    assert_array_equal(sx.open_spectra("out.nc"), counts())
    with netCDF4.Dataset("last.nc") as root:
        assert root["spectra"].dimensions == ("y", "x", "wavelength")


def test_our_rotated_files_without_a_stated_convention_stay_where_they_were_saved(tmp_path):
    """The header of a 30 m grid at 30°, flipped and strided, as the first release wrote it."""
    np.zeros((4, 3, 2), "<f4").tofile(tmp_path / "a.img")
    (tmp_path / "a.hdr").write_text(
        "ENVI\nsamples = 3\nlines = 4\nbands = 2\ndata type = 4\ninterleave = bip\n"
        "byte order = 0\ntext escapes = percent\nmap info = {UTM, 1, 1, 500047.00961894327, "
        "3999888.5769515457, 60, -30, 33, North, WGS-84, rotation=30}\n"
    )
    with pytest.warns(sx.SpectraxWarning, match="that it was saved with"):
        pixel = sx.open_spectra(tmp_path / "a.hdr")[1, 1]
    cos, sin, middle = np.cos(np.pi / 6), 0.5, 30 * 2.5  # the original's third row and column
    assert float(pixel.xc) == pytest.approx(500_000 + middle * (cos + sin), abs=1e-6)
    assert float(pixel.yc) == pytest.approx(4_000_000 + middle * (sin - cos), abs=1e-6)
