"""A class has one name and one colour, from the drawn region to the saved map."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import rasterio
import spectral
import xarray as xr
from matplotlib.colors import to_hex
from numpy.testing import assert_array_equal

import spectrax as sx
from tests.plot.support import legend_texts

NAMES = ["blé dur", "PS, {clear}", "PA6", "小麦 50%"]
COLOURS = dict(zip(NAMES, ["#e69f00", "#009e73", "#cc79a7", "#56b4e9"], strict=True))
SHAPES = {name: {"x": (10 * i, 10 * i + 9), "y": (0, 9)} for i, name in enumerate(NAMES)}
pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


@pytest.fixture(autouse=True)
def figures():
    plt.switch_backend("Agg")
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def cube():
    """Four simulated materials side by side."""
    rng = np.random.default_rng(0)
    values = np.repeat(rng.uniform(0.2, 0.8, (4, 20)), 10, 0) + rng.normal(0, 0.01, (30, 40, 20))
    coords = {"wavelength": ("wavelength", np.linspace(950, 1700, 20), {"units": "nm"})}
    return xr.DataArray(values, coords, ("y", "x", "wavelength"))


@pytest.fixture(scope="module")
def model(cube, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "model.nc"
    cube.nir.lda(cube.nir.regions(SHAPES)).save(path)
    return sx.load(path)


def legend(image):
    ax = image.nir.plot.classes()
    colours = [to_hex(patch.get_facecolor()) for patch in ax.get_legend().get_patches()]
    return dict(zip(legend_texts(ax), colours, strict=True))


def colours_in(path):
    """Those of the four materials, as GDAL reads them."""
    with rasterio.open(path) as image:
        table = image.colormap(1)
        return [f"#{bytes(table[code][:3]).hex()}" for code in image.read(1)[15, 5::10]]


def test_a_models_summary_names_the_drawn_classes(model):
    assert "blé dur (100), PS, {clear} (100), PA6 (100)" in str(model)
    assert model.answers["name"].values.tolist() == NAMES


def test_the_viewer_the_labels_and_the_map_have_one_legend(cube, model):
    viewer = cube.nir.explore(shapes=SHAPES)
    drawn = {region["name"]: region["colour"].lower() for region in viewer._spectra["regions"]}
    assert drawn == legend(viewer.labels) == legend(model.predict(cube)) == COLOURS


def test_probabilities_have_names_beside_their_codes(cube, model, tmp_path):
    found = model.probabilities(cube.chunk(x=20))
    assert found.label_name.values.tolist() == NAMES
    assert found.sel(label=3).label_name == "PA6"
    assert found.sel(label=3)[:, 20:30].min() > 0.99
    assert [ax.get_title("left") for ax in found.nir.plot()] == NAMES
    points = model.probabilities(cube[0].rename(x="sample")).nir.plot.layers().collections
    assert {own.get_label(): to_hex(own.get_facecolor()[0]) for own in points} == COLOURS
    for name in ("a.tif", "a.hdr"):
        sx.save(found, tmp_path / name)
        bands = sx.open_spectra(tmp_path / name).band_name.values.tolist()
        assert bands == [f"probabilities {own}" for own in NAMES]


@pytest.mark.parametrize("name", ["a.nc", "a.img", "a.tif", "a.cog.tif"])
def test_a_saved_map_keeps_its_legend(cube, model, tmp_path, name):
    sx.save(model.predict(cube.chunk(x=20)), path := tmp_path / name)
    back = xr.load_dataarray(path) if name == "a.nc" else sx.open_spectra(path)
    assert legend(back) == COLOURS
    if name != "a.nc":
        assert colours_in(path) == list(COLOURS.values())
    if name == "a.img":
        written = spectral.envi.read_envi_header(str(tmp_path / "a.hdr"))["class names"]
        assert (len(written), written[1]) == (5, "blé dur")


@pytest.mark.parametrize("name", ["a.img", "a.tif"])
@pytest.mark.parametrize("lazy", [False, True])
def test_the_map_of_the_nearest_reference_is_saved_as_it_is_drawn(cube, tmp_path, name, lazy):
    known = {own: cube[0, 10 * i] for i, own in enumerate(NAMES)}
    angles = (cube.chunk(x=20) if lazy else cube).nir.spectral_angle(known)
    nearest = angles.idxmin("reference").where(cube.y > 0)
    sx.save(nearest, tmp_path / name)
    back, drawn = sx.open_spectra(tmp_path / name), legend(nearest)
    assert legend(back) == drawn
    assert colours_in(tmp_path / name) == [drawn[own] for own in NAMES]
    assert_array_equal(back.isnull().squeeze(), nearest.isnull())
    assert not {"units", "long_name"} & back.attrs.keys()


def test_text_that_carries_flags_is_saved_with_their_codes(tmp_path):
    flags = {"flag_values": [3, 5, 7], "flag_meanings": "soil stem dry_leaf"}
    text = xr.DataArray([["dry leaf", "soil"]] * 2, dims=("y", "x"), attrs=flags)
    sx.save(text, tmp_path / "a.tif")
    back = sx.open_spectra(tmp_path / "a.tif")
    assert back[0, :, 0].values.tolist() == [7, 3]
    assert legend(back) == legend(text)


def test_a_mask_does_not_take_the_names_of_the_map_that_it_came_from(cube, tmp_path):
    labels = cube.nir.regions(SHAPES)
    mask = (labels == 3).assign_attrs(labels.attrs)
    assert list(legend(mask)) == ["False", "True"]
    sx.save(mask, tmp_path / "a.tif")
    assert list(legend(sx.open_spectra(tmp_path / "a.tif"))) == ["0", "1"]


def test_the_most_probable_class_has_its_colour(cube, model, tmp_path):
    sx.save(model.probabilities(cube).idxmax("label"), tmp_path / "a.tif")
    assert colours_in(tmp_path / "a.tif") == list(COLOURS.values())
