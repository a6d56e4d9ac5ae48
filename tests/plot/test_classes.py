"""Names, colours and legends of classes, across figures."""

from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_hex, to_rgb

import spectrax as sx
from tests.plot.support import legend_texts

NAMES = ["unlabelled", *(f"crop_number_{letter}" for letter in "ponmlkjihgfedcba")]


def class_map(codes, **attrs):
    return xr.DataArray(np.atleast_2d(codes), dims=("y", "x"), name="crop", attrs=attrs)


def key(ax):
    """The colour of each name in the legend."""
    found = [
        handle.get_color() if isinstance(handle, plt.Line2D) else handle.get_facecolor()
        for handle in ax.get_legend().legend_handles
    ]
    return dict(zip(legend_texts(ax), (to_hex(c) for c in found), strict=True))


@pytest.fixture(scope="module")
def cube():
    rng = np.random.default_rng(0)
    codes = np.arange(34 * 20).reshape(34, 20) // 40
    truth = class_map(codes, flag_values=np.arange(17), flag_meanings=" ".join(NAMES))
    values = rng.uniform(size=(17, 20))[codes] + rng.normal(0, 0.1, (34, 20, 20))
    coords = {"wavelength": np.linspace(1000, 1600, 20), "crop": truth}
    return xr.DataArray(values, coords, ("y", "x", "wavelength"))


@pytest.fixture(scope="module")
def model(cube):
    return cube.nir.plsda(cube.crop.where(cube.crop > 0), 16, cv=3)


@pytest.mark.parametrize(
    "draw",
    [
        lambda c, m: m.predict(c).nir.plot.classes(),
        lambda c, m: c[2:].nir.plot("crop"),
        lambda c, m: c[2:].nir.plot.mean("crop"),
        lambda c, m: c[2:].nir.plot.before_after("snv", "crop")[1],
        lambda c, m: m.plot.scores(),
        lambda c, m: m.plot.scores("crop"),
        lambda c, m: m.plot.coefficients(),
        lambda c, m: m.plot.rmsecv(),
        lambda c, m: m.plot.scores(ax=plt.subplots()[1]),
    ],
)
def test_every_figure_has_the_truth_s_names_and_colours_beside_the_data(cube, model, draw):
    truth = key(cube.crop.nir.plot.classes())
    ax = draw(cube, model)
    assert key(ax) == {name: truth[name] for name in NAMES[1:]}
    ax.figure.draw_without_rendering()
    box, page = ax.get_legend().get_window_extent(), ax.figure.bbox
    assert ax.bbox.x1 < box.x0 < box.x1 <= page.x1
    assert 0 <= box.y0 < box.y1 <= page.y1


@pytest.mark.parametrize("cmap", ["tab20", [f"#0000{n:02x}" for n in range(17)]])
def test_a_palette_of_one_s_own_is_shared_too(cube, model, cmap):
    truth = key(cube.crop.nir.plot.classes(cmap=cmap))
    assert key(model.predict(cube).nir.plot.classes(cmap=cmap)).items() < truth.items()


@pytest.mark.parametrize("codes", [range(17), range(10, 110, 10), [-1, 0, 22, 23, 46, 255]])
def test_colours_are_far_apart(codes):
    found = key(class_map(list(codes)).nir.plot.classes())
    assert len(found) == len(codes)
    pairs = combinations(map(to_rgb, found.values()), 2)
    assert min(np.linalg.norm(np.subtract(*pair)) for pair in pairs) > 0.15


@pytest.mark.parametrize("codes", [np.arange(5), np.arange(10, 60, 10), np.arange(40)])
def test_numbers_without_flags_keep_their_colours(codes):
    whole, part = (class_map(c).nir.plot.classes().images[0] for c in (codes, codes[2:] * 1.0))
    np.testing.assert_array_equal(whole.get_array()[:, 2:], part.get_array())


def test_a_table_of_text_agrees_with_its_class_map(cube):
    text = np.array(["wet soil", "leaf", "stem"])[cube.crop.values % 3]
    table = cube.assign_coords(tissue=(("y", "x"), text)).nir.take(cube.crop >= 0)
    model = table.nir.plsda("tissue", 4, cv=None)
    predicted = model.predict(cube)
    expected = {k.replace("_", " "): v for k, v in key(predicted.nir.plot.classes()).items()}
    assert key(table.nir.plot("tissue")) == key(model.plot.scores()) == expected
    part = table[table.tissue.values != "leaf"]
    del expected["leaf"]
    assert key(part.nir.plot(part.tissue.assign_attrs(predicted.attrs))) == expected


def test_other_numbers_do_not_get_the_names_of_the_classes(model):
    assert legend_texts(model.plot.scores(np.arange(model.n_samples) % 2 + 1)) == ["1", "2"]


def test_confusion_has_names_and_counts_that_fit_their_cells(cube, model):
    unseen = cube.crop.assign_attrs(flag_meanings=" ".join(["weeds", *NAMES[1:]]))
    ax = model.plot.confusion(cube, unseen)
    assert [text.get_text() for text in ax.get_xticklabels()] == NAMES[1:]
    assert [text.get_text() for text in ax.get_yticklabels()] == [*NAMES[1:], "weeds"]
    assert sum(int(text.get_text()) for text in ax.texts) == cube.crop.size
    assert min(text.get_size() for text in ax.texts) >= 7
    for drawn in (ax, model.plot.confusion(ax=plt.subplots(figsize=(4, 4), layout="tight")[1])):
        drawn.figure.draw_without_rendering()
        assert max(text.get_window_extent().width for text in drawn.texts) < drawn.bbox.width / 16


@pytest.mark.parametrize(
    ("values", "meanings"),
    [
        ("0, 1, 2", "soil leaf stem"),
        ("{0 1 2}", "soil, leaf, stem"),
        (["0", "1", "2"], ["soil", "leaf", "stem"]),
        ([0.0, 1.0, 2.0], "soil leaf stem"),
    ],
)
def test_flags_that_became_text_are_read(values, meanings):
    ax = class_map([2, 0, 1], flag_values=values, flag_meanings=meanings).nir.plot.classes()
    drawn = [to_hex(pixel) for pixel in ax.images[0].get_array()[0].data]
    assert drawn == [key(ax)[name] for name in ("stem", "soil", "leaf")]


@pytest.mark.parametrize("values", [[0, 1], [0, 1, 1], "a b c", [0, 0.5, 1], None])
def test_flags_that_do_not_pair_up_get_a_warning(values):
    image = class_map([0, 1, 2], flag_values=values, flag_meanings="soil leaf stem")
    with pytest.warns(sx.SpectraxWarning, match="flags of 'crop' cannot be used"):
        ax = image.nir.plot.classes()
    assert legend_texts(ax) == ["0", "1", "2"]
    assert ax.images[0].get_array()[..., 3].all()


def test_values_beside_the_flags():
    flags = {"flag_values": [0, 1], "flag_meanings": "soil leaf"}
    ax = class_map([0, 255], **flags).nir.plot.classes()
    assert ax.images[0].get_array()[0, :, 3].tolist() == [1, 0]
    for codes in ([7], [7, 9]):
        with pytest.warns(sx.SpectraxWarning, match="do not list"):
            ax = class_map(codes, **flags).nir.plot.classes()
        assert legend_texts(ax) == ["soil", "leaf", *map(str, codes)]
    with pytest.raises(sx.DataError, match="no pixel has a class"):
        class_map([np.nan], **flags).nir.plot.classes()
