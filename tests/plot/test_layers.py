"""Plots of angles, abundances, MNF and clusters."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_rgba
from numpy.testing import assert_allclose

import spectrax as sx
from tests.imaging.mixed_scenes import NAMES, endmembers, scene
from tests.plot.support import legend_texts, points_by_label, shown_at
from tests.support import computes_at_most

CUBE, PURE = scene(), endmembers()


@pytest.mark.parametrize("names", [{}, {"y": "row", "x": "column"}])
def test_a_named_map_for_each_endmember_on_one_scale(names):
    found = CUBE.rename(names).chunk().nir.unmix(PURE).transpose("material", ...)
    with computes_at_most(1):
        axes = found.nir.plot()
    assert [ax.get_title("left") for ax in axes] == NAMES
    assert_allclose([shown_at(ax, 530, 3950) for ax in axes], found[:, 5, 3])
    assert len({ax.images[0].get_clim() for ax in axes}) == 1
    assert axes[-1].images[0].colorbar.ax.get_ylabel() == "abundance"


def test_own_axes_one_angle_and_the_nearest_reference():
    angles, given = CUBE.nir.spectral_angle(PURE), plt.subplots(2, 2)[1]
    assert list(angles.nir.plot(ax=given, vmax=0.3)) == list(given.flat)
    assert given[1, 0].images[0].get_clim()[1] == 0.3
    with pytest.raises(sx.ArgumentError, match="must be 4 matplotlib Axes"):
        angles.nir.plot(ax=given[0])
    ax = angles.sel(material="soil").nir.plot()
    assert ax.images[0].colorbar.ax.get_ylabel() == "spectral angle (rad)"
    ax = angles.idxmin("material").nir.plot()
    assert legend_texts(ax) == sorted(NAMES)
    assert ax.get_legend().get_title().get_text() == "material"


def test_a_table_gets_points_and_a_spectrum_bars():
    found = CUBE[3].nir.unmix(PURE)
    ax = found.nir.plot()
    assert legend_texts(ax) == NAMES
    assert_allclose(points_by_label(ax)["soil"][:, 1], found.sel(material="soil"))
    ax = found[2].nir.plot()
    assert [label.get_text() for label in ax.get_xticklabels()] == NAMES
    assert_allclose([bar.get_height() for bar in ax.patches], found[2])


def test_unnamed_bands_are_not_taken_for_layers():
    cube = CUBE.drop_vars(["wavelength", "fwhm"]).rename(wavelength="channel")
    with pytest.raises(sx.BandError, match="dim="):
        cube.nir.plot()
    assert cube.nir.plot(dim="channel").collections
    with pytest.raises(sx.DataError, match="30 layers"):
        cube.nir.plot.layers()


def test_centres_have_the_colours_of_the_cluster_map():
    model = CUBE.nir.kmeans(3)
    clusters = model.predict(CUBE)
    image, lines = clusters.nir.plot(), model.plot.centres().lines
    assert legend_texts(image) == ["1", "2", "3"]
    assert_allclose([line.get_ydata() for line in lines], model.centres)
    number = int(clusters.sel(x=530, y=3950))
    assert_allclose(shown_at(image, 530, 3950), to_rgba(lines[number - 1].get_color()))
    assert_allclose(clusters[0].nir.plot().collections[0].get_offsets()[:, 1], clusters[0])
    with pytest.raises(sx.ArgumentError, match="is for MNF"):
        model.plot.eigenvalues()
    with pytest.raises(sx.ArgumentError, match="no report"):
        model.report("clusters.html")


def test_mnf(tmp_path):
    model = CUBE.nir.mnf(3)
    every, kept, _ = model.plot.eigenvalues().lines
    assert_allclose(every.get_ydata(), model.all_eigenvalues)
    assert np.array_equal(kept.get_xdata(), [1, 2, 3])
    ax = model.scores.nir.plot()[2]
    assert ax.get_title("left") == "component 3"
    assert_allclose(ax.images[0].get_clim(), np.percentile(model.scores[..., 2], [2, 98]))
    assert model.plot.scores().get_xlabel().startswith("MNF")
    model.report(tmp_path / "mnf.html")
    assert "minimum noise fraction" in (tmp_path / "mnf.html").read_text(encoding="utf-8")
