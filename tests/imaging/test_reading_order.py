"""Objects that were laid out in rows get the numbers that a person would give them."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import spectrax as sx


def tray(shape, degrees, pitch=(24, 24), jitter=3, radii=(7, 7), without=()):
    """The true label image of simulated seeds."""
    places = np.indices(shape).reshape(2, -1).T * pitch
    places = np.delete(places, list(without), axis=0)
    places = places + np.random.default_rng(0).uniform(-jitter, jitter, places.shape)
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    places = places @ [[cos, sin], [-sin, cos]]
    places += 20 - places.min(axis=0)
    y, x = np.indices(places.max(axis=0).astype(int) + 20)
    inside = [np.hypot((y - a) / radii[0], (x - b) / radii[1]) < 1 for a, b in places]
    return xr.DataArray(np.tensordot(np.arange(1, len(places) + 1), inside, 1), dims=("y", "x"))


@pytest.mark.parametrize("degrees", [0, 1.5, -4, 12])
@pytest.mark.parametrize(
    "layout",
    [
        {"shape": (4, 5)},
        {"shape": (3, 20)},
        {"shape": (1, 6)},
        {"shape": (6, 1)},
        {"shape": (1, 1)},
        {"shape": (8, 2), "pitch": (22, 70)},
        {"shape": (3, 8), "pitch": (44, 14), "radii": (15, 3), "jitter": 2},
        {"shape": (3, 5), "without": (13, 14)},
    ],
    ids=str,
)
def test_askew_rows_are_read_from_left_to_right(layout, degrees):
    truth = tray(degrees=degrees, **layout)
    assert_array_equal((truth > 0).nir.objects(in_rows=True), truth)
    assert_array_equal((truth > 0).T.nir.objects(in_rows=True).T, truth)


def test_a_missing_object_is_pointed_out():
    truth = tray((4, 5), 3, without=[7])
    with pytest.warns(sx.SpectraxWarning, match="rows hold 5, 4, 5, 5 objects"):
        assert_array_equal((truth > 0).nir.objects(in_rows=True), truth)


def test_dropped_specks_take_no_part():
    truth = tray((3, 4), -5)
    mask = truth > 0
    mask[0, 3] = mask[-1, -1] = True
    assert_array_equal(mask.nir.objects(10, in_rows=True), truth)
