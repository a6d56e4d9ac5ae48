import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

from spectrax.kernels.quantiles import quantile
from tests import plain
from tests.transforms.cases import labelled

KINDS = {
    "smooth": lambda rng, n: rng.normal(size=n),
    "ties": lambda rng, n: rng.integers(0, rng.choice([1, 2, 5, 40]), n) * 1.0,
    "wild": lambda rng, n: rng.choice([-1, 1], n) * 10 ** rng.uniform(-300, 300, n),
    "adjacent": lambda rng, n: 1 + rng.integers(0, 4, n) * 2.0**-52,
    "clusters": lambda rng, n: rng.normal(size=n) + 1e12 * rng.integers(0, 2, n),
}


@numba.njit
def compiled_quantile(values, share):
    return quantile(values, share)


@pytest.mark.parametrize("kind", KINDS)
def test_quantiles_equal_numpy(kind):
    rng = np.random.default_rng(0)
    for _ in range(300):
        present = KINDS[kind](rng, rng.integers(1, 200))
        values = rng.permutation(np.r_[present, np.full(8 - present.size % 8, np.nan)])
        share = rng.choice([0.0, 0.25, 0.5, 1.0, rng.random()])
        found, below = compiled_quantile(values, share)
        assert_allclose(found, np.quantile(present, share), rtol=1e-12)
        assert below == present[present <= found].max()


@pytest.mark.parametrize("percentile", [25, 50, 87.3, 100])
@pytest.mark.parametrize("kind", ["counts", "gap"])
def test_rnv_of_tied_counts_and_across_a_gap(kind, percentile):
    rng = np.random.default_rng(1)
    x = 60_000.0 + rng.integers(0, 30, (40, 102))
    if kind == "gap":  # the median lies far above all the values that give the spread
        x[:, ::2] += 1e9
    result = labelled(x, np.arange(102.0)).nir.rnv(percentile)
    assert_allclose(result, plain.rnv(x, None, percentile), rtol=1e-9, atol=1e-9)
