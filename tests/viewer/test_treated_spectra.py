"""A pixel's treated spectrum is the one that the recipe gives it on the whole cube."""

import numpy as np
import pytest
from scipy.ndimage import uniform_filter

import spectrax as sx
from spectrax.transforms.step import STEPS
from spectrax.viewer import cube_reader, spectra_panel
from tests.viewer.asking import coded_cube, edit, lines


@pytest.fixture
def cube():
    cube = coded_cube(23, 17)
    noise = np.random.default_rng(1).uniform(0, 1000, cube.shape)
    return cube.copy(data=(noise + 500 * np.arange(1, 10)).astype(np.uint16))


def snv(values):
    return (values - values.mean(-1, keepdims=True)) / values.std(-1, ddof=1, keepdims=True)


def test_a_typed_recipe_treats_the_pixel_and_labels_the_chart(cube):
    viewer = cube.nir.explore()
    assert viewer._spectra["treated"] is None
    edit(viewer, "recipe", text="crop(1100, 1300) | snv")
    np.testing.assert_allclose(lines(viewer, "treated")[0], snv(cube.values[11, 8, 2:7]), 1e-5)
    chart = viewer._spectra["treated"]
    assert (chart["title"], chart["axis"]) == ("SNV of counts", "wavelength (nm)")
    assert chart["x"] == [1100, 1150, 1200, 1250, 1300]
    assert str(viewer.recipe) == "crop(1100, 1300) | snv"


@pytest.mark.parametrize(
    ("text", "message"),
    [("svn", "no step 'svn'"), ("savgol(101)", "101"), ("<b>", "Cannot read"), ("osc", "learns")],
)
def test_a_bad_recipe_is_explained_and_leaves_no_stale_spectrum(cube, text, message):
    viewer = cube.nir.explore("snv")
    edit(viewer, "recipe", text=text)
    edit(viewer, "pick", place=[0, 0])
    assert message in viewer._spectra["errors"][0]
    assert viewer._spectra["treated"] is None
    assert viewer._spectra["raw"]["lines"][0]["y"] == cube[0, 0].values.tolist()
    edit(viewer, "recipe", text="")
    assert viewer._spectra["errors"] == []


def test_any_error_of_a_function_and_warnings_are_shown(cube):
    def broken(spectrum, axis):
        raise KeyError("gain")

    viewer = cube.nir.explore(sx.Pipeline().map(broken))
    assert "gain" in viewer._spectra["errors"][0]
    assert len(viewer._spectra["raw"]["lines"]) == 1
    notes = cube.nir.explore("flat_field(1, 2)")._spectra["notes"]
    assert "not swapped" in notes[0]
    assert "leaves no values" in notes[1]


@pytest.mark.parametrize("dims", [("y", "x", "wavelength"), ("wavelength", "x", "y")])
def test_a_reference_for_each_column_finds_its_column_and_survives_typing(cube, dims):
    white = cube[:3] + 9000.0
    viewer = cube.transpose(*dims).nir.explore(sx.Pipeline().flat_field(white, 100))
    expected = (cube.values[4, 13] - 100) / (white.values[:, 13].mean(0) - 100)
    edit(viewer, "pick", place=[13, 4])
    np.testing.assert_allclose(lines(viewer, "treated")[0], expected, 1e-6)
    edit(viewer, "recipe", text=viewer._recipe_text + "| snv")
    np.testing.assert_allclose(lines(viewer, "treated")[0], snv(expected), 1e-5)


def test_a_step_learns_from_the_whole_cube_and_a_fitted_one_keeps_its_fit(cube):
    values = cube.values.astype(float)
    viewer = cube.chunk(y=4).nir.explore("center")
    expected = values[11, 8] - values.mean((0, 1))
    np.testing.assert_allclose(lines(viewer, "treated")[0], expected, 1e-5)
    assert viewer._spectra["notes"] == []
    viewer = cube.nir.explore(sx.Pipeline("center").fit(cube[0]).snv().center())
    treated = snv(values - values[0].mean(0))
    expected = treated[11, 8] - treated.mean((0, 1))
    np.testing.assert_allclose(lines(viewer, "treated")[0], expected, atol=1e-5)


def test_on_a_large_cube_a_step_learns_from_some_lines_and_says_so(cube, monkeypatch):
    monkeypatch.setattr(spectra_panel, "_LEARN_FROM_ALL", 0)
    monkeypatch.setattr(cube_reader, "_BYTES_KEPT", 4 * 17 * 9 * 4)
    viewer = cube.nir.explore("center")
    expected = cube.values[11, 8] - cube.values[[2, 8, 14, 20]].mean((0, 1))
    np.testing.assert_allclose(lines(viewer, "treated")[0], expected, 1e-5)
    assert "center learns from 4 of the 23 lines along y" in viewer._spectra["notes"][0]


@pytest.fixture
def blur(monkeypatch):
    class Blur(sx.Step):
        name = "viewer_blur"

        def __init__(self, reach):
            self.neighbouring_pixels = self.reach = reach

        def transform(self, spectra, axis):
            return uniform_filter(spectra, 2 * self.reach + 1, mode="nearest", axes=(0, 1))

    monkeypatch.setitem(STEPS, Blur.name, Blur)
    return lambda reach: Blur._called_with([reach], {})


@pytest.mark.parametrize("place", [(0, 0), (8, 11), (16, 22), (15, 20), (3, 21)])
def test_steps_that_look_at_neighbours_get_them(cube, blur, place):
    pipeline = sx.Pipeline()._then(blur(3), None, None).snv()._then(blur(1), None, None)
    viewer = cube.nir.explore(pipeline)
    edit(viewer, "pick", place=place)
    expected = blur(1).transform(snv(blur(3).transform(cube.values * 1.0, None)), None)
    np.testing.assert_allclose(lines(viewer, "treated")[0], expected[place[::-1]], atol=1e-6)


@pytest.mark.parametrize("recipe", ["repair_pixels", "destripe", "snv | panel({'x': (0, 2)})"])
def test_clean_up_gives_a_pixel_what_it_gives_it_in_the_cube(cube, recipe):
    cube = cube.astype(float)
    cube[:, 7:10, 4] = np.nan
    viewer = cube.chunk(y=5).nir.explore(recipe)
    np.testing.assert_allclose(lines(viewer, "treated")[0], cube.nir.apply(recipe)[11, 8])


def test_a_tile_is_measured_whole_even_where_later_steps_learn_from_a_sample(cube, monkeypatch):
    monkeypatch.setattr(spectra_panel, "_LEARN_FROM_ALL", 0)
    monkeypatch.setattr(cube_reader, "_BYTES_KEPT", 4 * 17 * 9 * 4)
    viewer = cube.nir.explore("panel({'x': (3, 5), 'y': (0, 1)}) | center")
    reflectance = cube.values / cube.values[:2, 3:6].mean((0, 1))
    expected = reflectance[11, 8] - reflectance[[2, 8, 14, 20]].mean((0, 1))
    np.testing.assert_allclose(lines(viewer, "treated")[0], expected, atol=1e-6)


def test_lines_break_at_gaps_and_missing_bands_and_shuffled_bands_are_sorted():
    centres = [1000, 1010, 1020, 1030, 1040, 1500, 1510, 1520, 1530]
    cube = coded_cube(1, 1).assign_coords(wavelength=centres)
    cube[..., 1] = np.nan
    for bands in (slice(None), [4, 0, 7, 2, 8, 1, 5, 3, 6]):
        chart = cube[..., bands].nir.explore()._spectra["raw"]
        assert chart["x"] == [*centres[:5], None, *centres[5:]]
        assert chart["lines"][0]["y"] == [0, None, 2, 3, 4, None, 5, 6, 7, 8]


def test_a_recipe_may_change_the_axis(cube):
    chart = cube.nir.explore("convert_axis('cm-1')")._spectra["treated"]
    assert (chart["axis"], chart["is_reversed"]) == ("wavenumber (cm⁻¹)", True)
    assert max(chart["x"]) == 10_000
