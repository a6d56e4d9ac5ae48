"""GeoTIFF, held to files that GDAL writes and to what GDAL reads."""

import pickle
import struct
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import spectrax as sx
from spectrax.io.geotiff.reader import TiffValues
from tests.io.makers import braces, counts, cube, names_in, write_envi
from tests.support import PUBLIC, computes_at_most, needs_public_files

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

VALUES = counts((40, 35, 3)).astype("i2")
CENTRES = [450.25, 550.5, 865.0]


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def tiff(name="a.tif", values=VALUES, alpha_at=None, **options):
    size = dict(zip(("height", "width", "count"), values.shape, strict=True))
    image = rasterio.open(name, "w", "GTiff", dtype=values.dtype.name, **size, **options)
    if alpha_at is not None:
        kinds = list(image.colorinterp)
        kinds[alpha_at] = rasterio.enums.ColorInterp.alpha
        image.colorinterp = kinds
    image.write(np.moveaxis(values, 2, 0))
    return image


@pytest.mark.parametrize("staged", [False, True])
@pytest.mark.parametrize("interleave", ["pixel", "band"])
@pytest.mark.parametrize("tiles", [{}, {"tiled": True, "blockxsize": 16, "blockysize": 16}])
def test_layouts_and_packing(monkeypatch, staged, interleave, tiles):
    if staged:
        monkeypatch.setattr("spectrax.io.staging.CHUNK_BYTES", 100)
    with tiff(interleave=interleave, compress="lzw", nodata=7, **tiles) as image:
        image.scales, image.offsets, image.units = [0.5, 1, 2], [1, 1, 1], ["%"] * 3
    with computes_at_most(0):
        spectra = sx.open_spectra("a.tif", chunks={"y": 9, "x": 20})
    expected = np.where(VALUES == 7, np.nan, VALUES * [0.5, 1, 2] + 1)
    assert_array_equal(pickle.loads(pickle.dumps(spectra)), expected)
    assert (spectra.dims, spectra.units) == (("y", "x", "band"), "%")
    assert_array_equal(sx.open_spectra("a.tif", mask_and_scale=False), VALUES)


@pytest.mark.parametrize(
    "items",
    [
        lambda c: {"wavelength": c, "wavelength_units": "Nanometers", "fwhm": 10},
        lambda c: {"WAVELENGTH": c, "WAVELENGTH_UNIT": "nm", "BANDWIDTH": 10},
        lambda c: {"center_wavelength": f"{c} nm", "FWHM_UM": 0.01},
    ],
)
def test_centres_in_each_bands_items(items):
    with tiff() as image:
        for band, centre in enumerate(CENTRES, 1):
            image.update_tags(band, **items(centre))
            image.set_band_description(band, f"B{band}, 5%2C")
    spectra = sx.open_spectra("a.tif")
    assert (spectra.wavelength.values.tolist(), spectra.wavelength.attrs) == (
        CENTRES,
        {"units": "nm"},
    )
    assert_allclose(spectra.fwhm, 10)
    assert spectra.band_name[0] == "B1, 5%2C"


@pytest.mark.parametrize("place", ["imagery", "descriptions", "list", "header", "converted", "aux"])
def test_centres_elsewhere(place):
    fields = {"wavelength": braces(CENTRES), "wavelength_units": "nm"}
    with tiff(profile="BASELINE" if place == "aux" else "GDALGeoTIFF") as image:
        for band, centre in enumerate(CENTRES, 1):
            if place == "imagery":
                image.update_tags(band, ns="IMAGERY", CENTRAL_WAVELENGTH_UM=centre / 1000)
            elif place in ("descriptions", "aux"):
                image.set_band_description(band, f"Band {band} ({centre} nm)")
        if place == "list":
            image.update_tags(**fields)
    if place == "header":
        write_envi(Path("a.hdr"), VALUES, file_type="TIFF", **fields)
    elif place == "converted":
        write_envi(Path("b.hdr"), VALUES, **fields)
        rasterio.shutil.copy("b.img", "a.tif", driver="COG")
    axis = sx.open_spectra("a.tif").wavelength
    assert axis.attrs == {"units": "um" if place == "imagery" else "nm"}
    assert_allclose(axis * (1000 if place == "imagery" else 1), CENTRES)


def test_a_mask_inside_the_file_and_a_world_file():
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True), tiff() as image:
        image.write_mask(VALUES[..., 0] > 500)
    Path("a.tfw").write_text("2\n0\n0\n-2\n101\n199\n")
    spectra = sx.open_spectra("a.tif", chunks={"y": 3})
    assert_array_equal(spectra, np.where(VALUES[..., :1] > 500, VALUES, np.nan))
    assert (spectra.x[1], spectra.y[1]) == (103, 197)


def as_gdal_masks(name="a.tif"):
    with rasterio.open(name) as image:
        return np.moveaxis(image.read(masked=True).astype(float).filled(np.nan), 0, 2)


LIMIT = float(np.finfo("f4").max)


@pytest.mark.parametrize(
    ("dtype", "stated", "stored", "other"),
    [
        ("f4", -3.40282e38, -LIMIT, -1e30),
        ("f4", -3.4e38, -LIMIT, LIMIT),
        ("f4", -LIMIT, -3.4e38, -1),
        ("f4", -9999, -9999.001, -9999.01),
        ("f8", -9999.9, float(np.float32(-9999.9)), -9999.91),
        ("f8", -1.79769e308, -np.finfo("f8").max, -LIMIT),
        ("f4", 0, 0, 1e-30),
        ("i4", 2**30, 2**30, 2**30 + 1),
    ],
)
def test_no_data_is_matched_within_rounding(dtype, stated, stored, other):
    values = (VALUES + 1).astype(dtype)
    values[0, 0], values[0, 1] = stored, other
    tiff(values=values, nodata=stated).close()
    spectra = sx.open_spectra("a.tif")
    assert np.isnan(spectra).sum() == np.isnan(spectra[0, 0]).sum() == 3
    assert_array_equal(spectra, as_gdal_masks())


def test_each_band_may_have_its_own_no_data_value():
    values = VALUES % 3
    tiff(values=values).close()
    band = '<PAMRasterBand band="{}"><NoDataValue>{}</NoDataValue></PAMRasterBand>'
    Path("a.tif.aux.xml").write_text(
        f"<PAMDataset>{band.format(1, 0)}{band.format(3, 2)}</PAMDataset>"
    )
    spectra = sx.open_spectra("a.tif", chunks={"band": 2})
    assert_array_equal(spectra, np.where(values == [0, -1, 2], np.nan, values))


@pytest.mark.parametrize(
    ("dtype", "count", "at"), [("u1", 3, 3), ("u2", 1, 1), ("f4", 5, 5), ("u2", 5, 3)]
)
@pytest.mark.parametrize("interleave", ["pixel", "band"])
def test_an_alpha_band_is_a_mask(dtype, count, at, interleave):
    values = (counts((40, 35, count)) % 200).astype(dtype)
    alpha = np.full((40, 35), 255, dtype)
    alpha[:, :3], alpha[:, 3:13] = 0, np.arange(1, 11) * 20  # a feathered edge
    with tiff(values=np.insert(values, at, alpha, 2), alpha_at=at, interleave=interleave) as image:
        for i, band in enumerate(b for b in image.indexes if b != at + 1):
            image.update_tags(band, wavelength=600 + 50 * i, wavelength_units="nm")
    spectra = sx.open_spectra("a.tif", chunks={"y": 7, "wavelength": 2})
    assert_array_equal(spectra, np.where(alpha[..., None] > 0, values, np.nan))
    assert_array_equal(spectra.wavelength, 600 + 50 * np.arange(count))
    if count < 4:  # GDAL's masks go no further, though gdalwarp does
        assert_array_equal(spectra, as_gdal_masks()[..., :count])
    for chunks in ({"y": 7}, None):
        stored = sx.open_spectra("a.tif", mask_and_scale=False, chunks=chunks)
        assert_array_equal(stored, values, strict=True)
        assert_array_equal(stored.alpha, alpha)


def test_a_fourth_band_that_gdal_calls_alpha_by_default_stays():
    values = np.random.default_rng(0).integers(0, 256, (40, 35, 4), "u1")
    with tiff(values=values) as image:
        assert image.colorinterp[3].name == "alpha"
    with pytest.warns(sx.SpectraxWarning, match="band 4 as alpha.*kept as a band"):
        assert_array_equal(sx.open_spectra("a.tif"), values, strict=True)
    with tiff(values=values) as image:
        image.update_tags(wavelength="450, 550, 650, 850")
    assert_array_equal(sx.open_spectra("a.tif"), values, strict=True)


def test_a_mask_beside_the_file():
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False), tiff() as image:
        image.write_mask(VALUES[..., 0] > 500)
    assert names_in(Path()) == ["a.tif", "a.tif.msk"]
    assert np.isnan(as_gdal_masks()).any()
    assert_array_equal(sx.open_spectra("a.tif", chunks={"y": 3}), as_gdal_masks())
    with tiff("a.tif.msk", (VALUES > 500) * np.uint8(255)) as mask:  # one for each band
        mask.update_tags(**{f"INTERNAL_MASK_FLAGS_{band}": 0 for band in mask.indexes})
    assert_array_equal(as_gdal_masks(), np.where(VALUES > 500, VALUES, np.nan))
    assert_array_equal(sx.open_spectra("a.tif", chunks={"band": 2}), as_gdal_masks())


@pytest.mark.parametrize("name", ["a.tif", "a.img"])
@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("dtype", "attrs"),
    [
        ("i2", {"_FillValue": np.int16(-9999), "missing_value": np.int16(-1)}),
        ("i2", {"missing_value": [-9999, -1]}),
        ("f4", {"_FillValue": np.nan, "missing_value": np.array([-1.0, -9999.0])}),
    ],
)
def test_stored_values_with_two_no_data_values(name, lazy, dtype, attrs):
    stored = (cube() * 100).astype(dtype).assign_attrs(attrs)
    stored[0, :2] = np.array([[-9999], [-1]])
    expected = stored.where(stored >= 0)
    sx.save(stored.chunk(y=2) if lazy else stored, name)
    assert_array_equal(as_gdal_masks(name), expected)
    assert_array_equal(sx.open_spectra(name), expected)
    assert (stored[0, 1] == -1).all()


@pytest.mark.parametrize("stored", [-LIMIT, -3.4e38])
def test_a_rounded_no_data_value_survives_in_stored_values(stored):
    values = VALUES.astype("f4")
    values[0] = stored
    tiff(values=values, nodata=-3.4e38).close()
    sx.save(sx.open_spectra("a.tif", mask_and_scale=False), "b.nc")
    assert_array_equal(sx.open_spectra("b.nc"), as_gdal_masks())


WORLD = "10\n0\n0\n-10\n500005\n3999995\n"


@pytest.mark.parametrize("name", ["a.tfw", "a.TFW", "a.tifw", "a.wld", "a.hdr", "a.tif.MSK"])
def test_side_files_go_with_the_file_that_is_replaced(name):
    sx.save(cube(), "a.tif")
    Path(name).write_text("ENVI\nfile type = TIFF\n" if name == "a.hdr" else WORLD)
    sx.save(cube(), "a.tif", overwrite=True)
    assert names_in(Path()) == ["a.tif"]


@pytest.mark.parametrize(
    ("images", "name"),
    [([], "a.tfw"), (["a.tif", "a.tiff"], "a.tfw"), (["a.tif", "a.png"], "a.wld")],
)
def test_a_side_file_that_may_be_another_images_stays_with_a_warning(images, name):
    for file in (*images, name):
        Path(file).write_text(WORLD)
    sx.save(cube(), "a.hdr")
    with pytest.warns(sx.SpectraxWarning, match=f"older '{name}', which will be read"):
        sx.save(cube(), "a.tif", overwrite=True)
    assert {name, "a.hdr"} <= set(names_in(Path()))


def test_no_other_file_is_opened():
    tiff("other.tif", np.zeros_like(VALUES)).close()
    rasterio.shutil.copy("other.tif", "other.vrt", driver="VRT")
    pointer = Path("other.vrt").read_text()
    with pytest.raises(sx.FileError):  # as if it took a TIFF's place after that was recognised
        TiffValues(Path("other.vrt"))
    for start in ("", "II*\0"):
        Path("b.tif").write_text(start + pointer)
        with pytest.raises(sx.FileError):
            sx.open_spectra("b.tif")
    tiff().close()
    flags = '<Metadata><MDI key="INTERNAL_MASK_FLAGS_1">2</MDI></Metadata><VRTRasterBand'
    Path("a.tif.msk").write_text(pointer.replace("<VRTRasterBand", flags, 1))
    with rasterio.open("a.tif") as image:
        assert not image.read_masks(1).any()  # GDAL left to itself follows it
    with pytest.warns(sx.SpectraxWarning, match="not applied"):
        assert_array_equal(sx.open_spectra("a.tif"), VALUES)


@pytest.mark.parametrize("name", ["a.tif", "a.cog.tif"])
@pytest.mark.parametrize("compress", [None, True])
@pytest.mark.parametrize("chunks", [None, {"y": 7, "x": 20, "wavelength": 3}])
def test_round_trip(monkeypatch, name, compress, chunks):
    monkeypatch.setattr("spectrax.io.geotiff.writer.BLOCK_BYTES", 5000)
    spectra = cube((40, 35, 4)).where(lambda values: values > 0.3)
    spectra.coords["fwhm"] = ("wavelength", np.full(4, 8.5), {"units": "nm"})
    spectra.attrs = {"history": " one\n<two> & µ", "a=b": 2.5, "gains": np.arange(3), "units": "1"}
    sx.save(spectra.chunk(chunks) if chunks else spectra, name, compress=compress)
    assert names_in(Path()) == [name]
    xr.testing.assert_identical(sx.open_spectra(name), spectra)
    with rasterio.open(name) as image:
        assert_array_equal(np.moveaxis(image.read(), 0, 2), spectra)
        assert (image.compression is not None) == bool(compress)
        assert (image.tags(ns="IMAGE_STRUCTURE").get("LAYOUT") == "COG") == ("cog" in name)
        assert float(image.tags(2, ns="IMAGERY")["CENTRAL_WAVELENGTH_UM"]) == 1.01


@pytest.mark.parametrize("dtype", ["u1", "i1", ">u2", "i8", "f8"])
@pytest.mark.parametrize("interleave", ["bip", "bsq"])
def test_types_and_empty_strips(dtype, interleave):
    for values in (counts((4, 5, 4)), np.zeros((4, 5, 4))):
        spectra = cube((4, 5, 4)).copy(data=values.astype(dtype))
        sx.save(spectra, "a.tif", overwrite=True, interleave=interleave, compress=True)
        back = sx.open_spectra("a.tif")
        assert back.dtype == np.dtype(dtype).newbyteorder("=")
        assert_array_equal(back, values)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(("shape", "overviews"), [((140, 270, 9), []), ((20, 600, 2), [2])])
def test_cloud_optimised_files_of_several_tiles(monkeypatch, lazy, shape, overviews):
    monkeypatch.setattr("spectrax.io.geotiff.writer.BLOCK_BYTES", 5000)
    sx.save(cube(shape).chunk(y=50) if lazy else cube(shape), "a.cog.tif")
    with rasterio.open("a.cog.tif") as image:
        assert_array_equal(np.moveaxis(image.read(), 0, 2), cube(shape))
        assert image.overviews(1) == overviews


@pytest.mark.parametrize("interleave", ["bip", "bsq"])
def test_a_cube_in_tiles_is_written_in_tiles(interleave):
    sx.save(cube((20, 600, 9)).chunk(x=200), "a.tif", interleave=interleave)
    with rasterio.open("a.tif") as image:
        assert_array_equal(np.moveaxis(image.read(), 0, 2), cube((20, 600, 9)))
        assert image.block_shapes[0] == (128, 128)


def test_all_or_nothing_and_stale_sidecars():
    sx.save(cube(), "a.tif")
    opened = sx.open_spectra("a.tif")
    with pytest.raises(sx.FileError, match="destroy the input"):
        sx.save(opened * 2, "a.tif", overwrite=True)
    failing = cube().copy(data=cube().chunk().data.map_blocks(lambda block: 1 / 0, dtype="f4"))
    with pytest.raises(ZeroDivisionError):
        sx.save(failing, "a.tif", overwrite=True)
    assert_array_equal(opened, cube())
    Path("a.tif.aux.xml").write_text(
        "<PAMDataset><GeoTransform>5,1,0,5,0,-1</GeoTransform></PAMDataset>"
    )
    sx.save(cube((2, 2, 3)), "a.tif", overwrite=True)
    assert names_in(Path()) == ["a.tif"]
    with pytest.raises(sx.FileError, match="changed since"):
        opened.compute()
    with pytest.raises(sx.ArgumentError, match="holds images"):
        sx.save(cube()[0], "b.tif")


@pytest.mark.parametrize("share", [0.5, 0.99])
def test_a_full_disk_leaves_nothing(share):
    resource = pytest.importorskip("resource")
    spectra, limits = cube((40, 35, 24)), resource.getrlimit(resource.RLIMIT_FSIZE)
    sx.save(spectra, "a.tif")
    resource.setrlimit(
        resource.RLIMIT_FSIZE, (int(share * Path("a.tif").stat().st_size), limits[1])
    )
    try:
        with pytest.raises(sx.FileError, match="Cannot write"):
            sx.save(spectra, "b.tif")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert names_in(Path()) == ["a.tif"]


@pytest.mark.parametrize("driver", ["GTiff", "COG"])
def test_truncated_files_are_refused_on_opening(driver):
    tiff("b.tif").close()
    rasterio.shutil.copy("b.tif", "a.tif", driver=driver)
    content = Path("a.tif").read_bytes()
    for size in (4, 9, 100, len(content) // 2, len(content) - 10):
        Path("cut.tif").write_bytes(content[:size])
        with pytest.raises(sx.FileError, match="cut short"):
            sx.open_spectra("cut.tif")


@pytest.mark.parametrize("compression", [1, 8])
@pytest.mark.parametrize(
    ("rows", "columns", "bands"),
    [(2**31 - 1, 1, 1), (10**6, 10**6, 1), (9000, 9000, 4), (50, 50, 60000)],
)
def test_absurd_sizes_are_refused_in_little_memory(compression, rows, columns, bands):
    tags = {
        256: columns,
        257: rows,
        258: 32,
        259: compression,
        262: 1,
        273: 8,
        277: bands,
        278: rows,
        279: 8,
    }
    entries = b"".join(struct.pack("<HHII", tag, 4, 1, value) for tag, value in tags.items())
    Path("a.tif").write_bytes(struct.pack("<4sI8xH", b"II*", 16, len(tags)) + entries + bytes(4))
    tracemalloc.start()
    try:
        with pytest.raises(sx.FileError, match=r"claims|damaged"):
            sx.open_spectra("a.tif")
        assert tracemalloc.get_traced_memory()[1] < 2**26
    finally:
        tracemalloc.stop()


def test_the_extra_is_named(monkeypatch):
    tiff().close()
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(sx.MissingExtraError, match="'geotiff'"):
        sx.open_spectra("a.tif")


@needs_public_files
@pytest.mark.parametrize(
    ("name", "shape", "ends", "unit", "mean"),
    [
        ("CORE_XYZ_cropped", (68, 335, 8), [560.84, 735.41], "nm", 1167.4903917910449),
        ("gdal_wl_fwhm", (2, 5, 2), [0.4, 0.5], "um", 9.5),
    ],
)
def test_real_files(name, shape, ends, unit, mean):
    spectra = sx.open_spectra(PUBLIC / f"wild/{name}.tif")
    assert (spectra.shape, spectra.wavelength.units) == (shape, unit)
    assert spectra.wavelength[[0, -1]].values.tolist() == ends
    assert_allclose(spectra.astype(float).mean(), mean, rtol=1e-12)


@needs_public_files
@pytest.mark.parametrize("name", ["cubes/maize_plant.nc", "envi/corn_kernel.hdr"])
def test_real_cubes_come_back_unchanged(name):
    spectra = sx.open_spectra(PUBLIC / name)
    sx.save(spectra, "a.tif", compress=True)
    back = sx.open_spectra("a.tif")
    xr.testing.assert_equal(back, spectra)
    assert (back.name, back.dtype, back.attrs) == (spectra.name, spectra.dtype, spectra.attrs)


def test_the_overviews_of_a_class_map_hold_only_its_classes():
    codes = np.random.default_rng(0).choice(np.array([1, 9], "u1"), (20, 600))
    flags = {"flag_values": [1, 9], "flag_meanings": "soil leaf"}
    sx.save(xr.DataArray(codes, dims=("y", "x"), name="kind", attrs=flags), "a.cog.tif")
    with rasterio.open("a.cog.tif", overview_level=0) as overview:
        assert overview.shape == (10, 300)
        assert_array_equal(np.unique(overview.read()), [1, 9])
