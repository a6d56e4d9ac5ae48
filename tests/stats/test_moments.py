import numpy as np
import pytest
from numpy.testing import assert_allclose

from spectrax.stats.moments import Moments, merge_moments, varies


@pytest.mark.parametrize("products", [np.multiply, np.outer])
def test_merged_moments_are_those_of_the_whole(products):
    def moments(rows):
        mean = rows.sum(axis=0) / max(len(rows), 1)
        nothing = products(np.zeros(3), np.zeros(3))
        return Moments(len(rows), mean, sum((products(d, d) for d in rows - mean), nothing))

    rows = np.random.default_rng(0).normal(100, 1, (20, 3))
    for cut in (0, 1, 7, 20):
        merged = merge_moments(moments(rows[:cut]), moments(rows[cut:]), products)
        for ours, whole in zip(merged, moments(rows), strict=True):
            assert_allclose(ours, whole, rtol=1e-11)


@pytest.mark.parametrize(("dtype", "limit"), [("f4", 2.0**-23), ("u2", 2.0**-23), ("f8", 2.0**-48)])
def test_a_spread_counts_only_above_the_rounding(dtype, limit):
    sd = 8 * limit * np.array([0, 1, 1.01, np.nan])
    assert varies(sd, np.array(-8.0), np.dtype(dtype)).tolist() == [False, False, True, False]
