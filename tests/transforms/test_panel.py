import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import spectrax as sx
from tests.transforms.cases import W, labelled
from tests.transforms.scans import small_scan

TILE = np.zeros((20, 16), bool)
TILE[2:5, 3:9] = True
GREY = labelled([0.48, 0.52], [1000, 1400])
TRUTH = small_scan().assign_coords(y=4e6 - 0.1 * np.arange(20), x=10 + np.arange(16))
TRUTH.values[TILE] = 0.48 + (W - 1000) / 10_000
MASK = TRUTH[..., 0].copy(data=TILE)


def scan(lamp=3000 + W):
    return (TRUTH * lamp).assign_coords(tile=MASK.variable)


@pytest.mark.parametrize(
    "mask",
    [
        MASK,
        MASK.T[::-1].chunk(),
        MASK.where(MASK) * 3,
        TILE,
        TILE.tolist(),
        "tile",
        {"x": (13, 18), "y": slice(4e6 - 0.2, 4e6 - 0.4)},
    ],
)
def test_each_scan_is_divided_by_its_own_tile(mask, tmp_path):
    assert_allclose(scan().nir.panel(mask, GREY), TRUTH)
    sx.Pipeline().panel(mask, GREY).center().fit(scan()).save(tmp_path / "panel.nc")
    dimmer = sx.load(tmp_path / "panel.nc").transform(scan(lamp=5000 - 2 * W).chunk(x=5))
    assert_allclose(dimmer, TRUTH - TRUTH.mean(("y", "x")), atol=1e-14)


def test_the_mean_is_of_the_marked_values_that_are_present():
    counts, mask = (60_000 * small_scan()).astype("u2"), np.eye(20, 16, dtype=bool)
    assert_allclose(counts.nir.panel(mask), counts / counts.values[mask].mean(0), rtol=1e-6)
    counts = counts.astype(float)
    counts[3, 3, 5], counts[..., 7] = np.nan, -1
    expected = (counts / np.nanmean(counts.values[mask], 0)).where(W[7] != W)
    result = xr.Dataset({"counts": counts, "white": (("y", "x"), mask)}).nir.panel("white").counts
    assert_allclose(result, expected)
    assert (result.units, result.long_name) == ("1", "reflectance")
    assert_allclose(counts.nir.panel({"x": (None, 1)})[:, :2, :5].mean(("y", "x")), 1)


def test_only_the_tile_is_read_at_the_call():
    read = []
    lazy = scan().chunk(y=5)
    spied = lazy.data.map_blocks(lambda b, block_id: read.append(block_id[0]) or b, meta=lazy.data)
    lazy.copy(data=spied).nir.panel(MASK)
    assert read == [0]


@pytest.mark.parametrize(
    ("mask", "message"),
    [
        (MASK & False, "marks no pixel"),
        ({"x": (0, 5)}, "marks no pixel.*x from 10 to 25"),
        (TILE.T, "a value for each pixel"),
        (MASK[:10], "a value for each pixel"),
        (MASK.assign_coords(x=MASK.x + 1), "other pixels"),
        (MASK * MASK.x, "6 different labels"),
        (MASK * 0.3, "Make a mask by comparing"),
        ("tiles", "Did you mean 'tile'"),
        ({"z": (0, 1)}, "ranges of 'y', 'x'"),
        ({"x": 3}, "two numbers"),
        (None, "must be an image"),
    ],
)
def test_bad_masks(mask, message):
    for call in (lambda: scan().nir.panel(mask), lambda: sx.Pipeline().panel(mask).fit(scan())):
        with pytest.raises(sx.ArgumentError, match=message):
            call()


def test_a_tile_that_was_masked_away_and_a_stack_of_scans():
    with pytest.raises(sx.DataError, match="18 pixels of the tile hold no values"):
        scan().where(~MASK).nir.panel(MASK)
    with pytest.raises(sx.DataError, match="one scan at a time"):
        scan().expand_dims(day=2).nir.panel(MASK)
    assert_allclose(scan().expand_dims("day").nir.panel(MASK, GREY)[0], TRUTH)
