"""Numbered outlines."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.imaging.scenes import discs, scene


@pytest.mark.parametrize("max_size", [1000, 25])
def test_numbers_stand_on_their_objects_in_map_coordinates(max_size):
    cube = scene().assign_coords(x=100 + 2.0 * np.arange(50), y=50 - np.arange(40.0))
    ax = cube.T.nir.plot.objects(discs().T, max_size=max_size)
    assert [text.get_text() for text in ax.texts] == ["1", "2", "3"]
    places = [text.get_position() for text in ax.texts]
    assert_allclose(places, [(160, 42), (120, 38), (144, 20)], atol=1.01)


def test_an_outline_follows_the_pixels_edges_and_a_name_stays_text():
    cube = scene()
    ax = cube.nir.plot.objects(cube.nir.regions({"$a$": {"x": (3, 5), "y": (10, 11)}}))
    corners = np.concatenate(ax.collections[-1].get_segments())
    assert_allclose([corners.min(axis=0), corners.max(axis=0)], [(2.5, 9.5), (5.5, 11.5)])
    assert len(corners) == 2 * 10
    assert ax.texts[0].get_text() == r"\$a\$"
