"""`spatial_filter` on cubes, on maps of numbers and on maps of classes."""

from collections import Counter

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import spectrax as sx
from spectrax.cli.main import main
from spectrax.transforms import spatial
from tests.imaging.mixed_scenes import endmembers, public_cube, scene
from tests.support import computes_at_most, needs_public_files

FLAGS = {"flag_values": np.array([1, 2, 3, 4]), "flag_meanings": "leaf road soil water"}


def by_scipy(values, size, function):
    def on_window(window):
        return np.nan if np.isnan(window[window.size // 2]) else function(window)

    sizes = (size, size, 1)[: values.ndim]
    return ndimage.generic_filter(np.asarray(values, float), on_window, sizes, mode="nearest")


def majority(window):
    votes, own = Counter(window[np.isfinite(window)]), window[window.size // 2]
    return max(votes, key=lambda code: (votes[code], code == own, -code))


def class_map():
    codes = np.random.default_rng(0).integers(1, 5, (13, 41)).astype(np.float32)
    codes[2:6, 3:9] = codes[0, 0] = np.nan
    return xr.DataArray(codes, dims=("y", "x"), name="cover", attrs=FLAGS)


@pytest.mark.parametrize("size", [1, 3, 5, 7, 11])
@pytest.mark.parametrize("shape", [(23, 17, 5), (1, 4, 1), (3, 1, 37)])
def test_a_cube_gives_what_scipy_gives(size, shape, monkeypatch):
    monkeypatch.setattr(spatial, "CHUNK_BYTES", 1)  # so that it takes several slabs
    cube, window = scene(*shape), (size, size, 1)
    mean = ndimage.uniform_filter(cube.values, window, mode="nearest")
    assert_allclose(cube.nir.spatial_filter(size), mean, rtol=1e-12)
    median = ndimage.median_filter(cube.values, window, mode="nearest")
    assert_array_equal(cube.nir.spatial_filter(size, "median"), median)


@pytest.mark.parametrize(("statistic", "plain"), [("mean", np.nanmean), ("median", np.nanmedian)])
def test_missing_values_are_skipped_and_stay_in_any_chunks(statistic, plain):
    cube = scene(12, 9, 3)
    cube = cube.where(np.random.default_rng(0).random(cube.shape) > 0.3)
    result = cube.fillna(-np.inf).nir.spatial_filter(5, statistic)
    assert_allclose(result, by_scipy(cube.values, 5, plain), rtol=1e-12)
    assert_array_equal(cube.chunk(y=1, x=4).nir.spatial_filter(5, statistic), result)
    layers = cube.drop_vars(["wavelength", "fwhm"]).rename(wavelength="material")
    for maps in (layers, layers.chunk(y=5, x=1, material=2)):
        assert_array_equal(maps.nir.spatial_filter(5, statistic), result)
        assert_array_equal(maps[..., 0].T.nir.spatial_filter(5, statistic), result[..., 0].T)


@pytest.mark.parametrize("size", [3, 5])
@pytest.mark.parametrize("chunks", [None, {"y": 4, "x": 7}])
def test_every_kind_of_class_map_gets_its_majority_and_keeps_its_kind(size, chunks):
    codes = class_map()
    expected = codes.copy(data=by_scipy(codes.values, size, majority).astype("f4"))
    words = np.array(["", *FLAGS["flag_meanings"].split()])

    def text(image):
        return xr.DataArray(words[image.fillna(0).astype(int)], dims=image.dims)

    unlabelled = {"flag_values": np.arange(5), "flag_meanings": "Unclassified a b c d"}
    for kind in (
        lambda image: image,
        lambda image: image.fillna(-9).astype("i2").assign_attrs(FLAGS, _FillValue=-9),
        lambda image: image.fillna(0).astype("u1").assign_attrs(unlabelled).expand_dims("band", 2),
        text,
        lambda image: text(image).astype(object).where(image.notnull()),
    ):
        given = kind(codes).chunk(chunks) if chunks else kind(codes)
        with computes_at_most(0):
            result = given.nir.spatial_filter(size)
        assert (result.chunks is None) == (chunks is None)
        assert result.dtype == result.compute().dtype == given.dtype
        xr.testing.assert_equal(result, kind(expected))
        assert all(np.array_equal(result.attrs[key], v) for key, v in given.attrs.items())


def test_a_mask_stays_a_mask():
    mask = class_map() > 2
    result = mask.nir.spatial_filter(3)
    assert result.dtype == bool
    assert_array_equal(result, ndimage.median_filter(mask.values, 3, mode="nearest"))


def test_plain_numbers_are_classes_only_on_request():
    plain = xr.DataArray(class_map().fillna(1).astype(int).values, dims=("row", "column"))
    assert_array_equal(plain.nir.spatial_filter(3, "majority"), by_scipy(plain, 3, majority))
    with pytest.warns(sx.SpectraxWarning, match="use statistic='majority'"):
        assert_allclose(plain.nir.spatial_filter(3), by_scipy(plain, 3, np.mean))
    angles = scene().nir.spectral_angle(endmembers().values)
    nearest = angles.idxmin("reference", keep_attrs=True)
    assert_array_equal(nearest.nir.spatial_filter(3), by_scipy(nearest, 3, majority))
    bare = angles.idxmin("reference", keep_attrs=False).astype(float).chunk()
    for masked in (plain.where(plain > 1), bare):
        with pytest.warns(sx.SpectraxWarning, match="use statistic='majority'"):
            masked.nir.spatial_filter(3)
    assert_allclose(plain.assign_attrs(units="1").nir.spatial_filter(1), plain)
    with pytest.raises(sx.DataError, match="holds fractions"):
        (plain / 3).nir.spatial_filter(3, "majority")


def test_the_maps_that_the_package_makes(tmp_path):
    cube = scene(noise=0.2)
    nearest = cube.nir.spectral_angle(endmembers()).idxmin("material")
    model = cube.nir.lda(nearest, cv=None)
    smooth = model.predict(cube).nir.spatial_filter(3)
    assert smooth.flag_meanings == model.predict(cube).flag_meanings
    names = np.array(smooth.flag_meanings.split())[smooth.astype(int)]
    assert_array_equal(model.predict(cube, codes=False).nir.spatial_filter(3), names)
    assert set(nearest.nir.spatial_filter(3).values.flat) <= set(endmembers().material.values)
    assert set(cube.nir.kmeans(3).predict(cube).nir.spatial_filter(3).values.flat) == {1, 2, 3}
    results = model.apply(cube)
    xr.testing.assert_equal(results.nir.spatial_filter(3)[smooth.name], smooth)
    assert_array_equal(results.nir.spatial_filter(3, variables=smooth.name).q, results.q)
    sx.save(smooth, tmp_path / "map.nc")
    assert xr.load_dataset(tmp_path / "map.nc")[smooth.name].encoding["dtype"] == np.int16


def test_maps_in_pipelines_and_beside_spectra(tmp_path):
    codes = class_map()
    expected = codes.nir.spatial_filter(3).nir.spatial_filter(5)
    sx.Pipeline("spatial_filter(3) | spatial_filter(5)").fit(codes).save(tmp_path / "steps.nc")
    xr.testing.assert_identical(sx.load(tmp_path / "steps.nc").transform(codes), expected)
    both = xr.Dataset({"cube": scene(13, 41), "cover": codes})
    result = both.nir.apply("snv | spatial_filter(3, variables='cover') | spatial_filter(5)")
    assert_array_equal(result.cover, codes.nir.spatial_filter(3))
    assert_allclose(result.cube, both.cube.nir.snv().nir.spatial_filter(5))


def test_on_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sx.save(scene(), "cube.nc")
    assert main(["apply", "spatial_filter(3, 'median')", "cube.nc", "-o", "out.nc"]) == 0
    assert_array_equal(sx.open_spectra("out.nc"), scene().nir.spatial_filter(3, "median"))
    sx.save(class_map(), "map.hdr")
    assert main(["apply", "spatial_filter(3)", "map.hdr", "-o", "tidy.hdr"]) == 0
    tidy = sx.open_spectra("tidy.hdr").squeeze()
    assert_array_equal(tidy, class_map().nir.spatial_filter(3))
    assert tidy.flag_meanings == FLAGS["flag_meanings"]


def test_models_use_it_on_whole_images_and_refuse_it_on_labelled_pixels():
    cube, step = scene(), "spatial_filter(3)"
    smooth, y = cube.nir.apply(step), cube.isel(wavelength=3, drop=True)
    for method in ("pca", "mnf"):
        model, plain = (getattr(c.nir, method) for c in (cube, smooth))
        expected = plain(2).transform(smooth)
        assert_allclose(model(2, preprocess=step).transform(cube.chunk(y=5)), expected, atol=1e-8)
    clusters = cube.nir.kmeans(3, preprocess=step)
    assert_array_equal(clusters.predict(cube), smooth.nir.kmeans(3).predict(smooth))
    for refused in (
        lambda: cube.nir.lda(y > 0.4, preprocess=step),
        lambda: cube.nir.calibrate(y, [step, "snv"]),
        lambda: cube.nir.compare(["snv", step], y),
        lambda: clusters.predict(cube.stack(sample=["y", "x"])),
    ):
        with pytest.raises(sx.DataError, match="apply this step to the cube first"):
            refused()


def test_bad_input_is_refused():
    with pytest.raises(sx.ArgumentError, match=r"must be odd.*Use 3 or 5"):
        scene().nir.spatial_filter(4)
    with pytest.raises(sx.ArgumentError, match="is for a map of classes"):
        scene().nir.spatial_filter(3, "majority")
    with pytest.raises(sx.DataError, match="needs an image"):
        class_map()[0].nir.spatial_filter(3)
    with pytest.raises(sx.DataError, match="real numbers"):
        (1j * scene()[..., 0]).nir.spatial_filter(3)
    for table in (
        class_map().rename(y="sample", x="feature"),
        scene()[0].nir.unmix(endmembers()),
        scene().rename(y="sample", x="replicate"),
    ):
        with pytest.raises(sx.DataError, match="dimensions of a table"):
            table.nir.spatial_filter(3)


@needs_public_files
@pytest.mark.filterwarnings("ignore::spectrax.SpectraxWarning")
def test_indian_pines_on_blocks_apart_from_the_training_pixels():
    data = public_cube("indian_pines")
    cube, truth = data.radiance, data.truth.where(data.truth > 0)
    blocks = (data.y // 15 + data.x // 15) % 2 == 0
    labels = truth.where(blocks & ((145 * data.y + data.x) % 7 == 0))
    far = truth.notnull().values & ~ndimage.maximum_filter(blocks.values, 7)
    smooth = cube.nir.spatial_filter(5)
    raw, after_mean = (c.nir.lda(labels, cv=None).predict(c) for c in (cube, smooth))
    found = [(m == truth).values[far].mean() for m in (raw, raw.nir.spatial_filter(5), after_mean)]
    assert found[0] + 0.1 < found[1]
    assert found[2] >= 0.76
