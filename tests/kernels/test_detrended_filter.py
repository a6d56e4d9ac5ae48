"""The detrend folded into a filter, against plain NumPy and against the steps one by one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import spectrax as sx
from spectrax.engine.tiles import fused
from spectrax.kernels.basis_fit import filter_detrended
from tests import plain
from tests.transforms.cases import labelled
from tests.transforms.test_random_sizes import (
    SEEDS,
    check,
    over_present,
    random_runs,
    random_spectra,
    run_by_run,
)

CHAIN = "snv | detrend | savgol(11, deriv=1)"
W = np.linspace(1000, 2500, 101)


@pytest.fixture
def both_ways(monkeypatch):
    """A function that runs a recipe as one folded stage, and then with nothing fused."""

    def folded(stages):
        (stage,) = fused(stages)
        assert stage.kernel is filter_detrended
        return [stage]

    def run(recipe, spectra):
        for plan in (folded, list):
            monkeypatch.setattr("spectrax.pipeline.planning.fused", plan)
            yield sx.Pipeline(recipe).transform(spectra)

    return run


@pytest.mark.parametrize("seed", SEEDS)
def test_random_chains(seed, both_ways):
    rng = np.random.default_rng([8, seed])
    window, polyorder, order = 2 * rng.integers(2, 12) + 1, rng.integers(4), rng.integers(3)
    arguments, ddof = (window, polyorder, rng.integers(polyorder + 1)), [None, 0, 1][seed % 3]
    w, parts = random_runs(rng, window + 31, even=seed % 2)
    w = w if rng.random() < 0.5 else 4000 - w
    spectra, x = random_spectra(rng, w)
    recipe = "detrend({}) | savgol({}, {}, {})".format(order, *arguments)
    if ddof is not None:
        recipe, x = f"snv({ddof}) | {recipe}", over_present(x, w, 2, lambda *a: plain.snv(*a, ddof))
    x = over_present(x, w, order + 1, lambda x, w: plain.detrend(x, w, order))
    inside = np.concatenate([np.arange(p.start + window // 2, p.stop - window // 2) for p in parts])
    folded, apart = both_ways(recipe, spectra)
    check(folded, run_by_run(x, w, parts, plain.savgol_by_polyfit, *arguments)[:, inside])
    check(folded, apart.values)


@pytest.mark.parametrize("recipe", [CHAIN, "detrend | moving_average(3)"])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_degenerate_spectra(recipe, dtype, both_ways):
    x = np.random.default_rng(0).uniform(size=(9, W.size))
    x[0], x[1], x[2:4], x[4] = 0.1, np.nan, 3 + W / 700 - (W / 900) ** 2, 0.0
    x[3, 0], x[3, 40], x[5, 2:], x[6, 3:], x[7, 12:] = np.inf, np.nan, np.nan, np.nan, np.nan
    folded, apart = (result.values for result in both_ways(recipe, labelled(x.astype(dtype), W)))
    assert_allclose(folded, apart, rtol=0, atol=1e-7)
    # A parabola leaves only rounding, which must not reach a later step.
    assert_array_equal(folded[2], 0)
    assert np.nanmax(np.abs(folded[3])) == 0
    assert not np.signbit(folded[2]).any()
    assert np.isnan(folded[[1, 5]]).all()


def test_too_large_a_result_is_missing(both_ways):
    x = (3e38 * (-1.0) ** np.arange(W.size)).astype("f4")
    for result in both_ways("detrend | difference", labelled([x, x / 2], W)):
        assert result[0].isnull().all()
        assert np.isfinite(result[1]).all()


@pytest.mark.parametrize("missing", [[], [0, 50]])
def test_float32_counts_on_a_large_offset_and_slope_keep_their_digits(missing):
    noise = np.random.default_rng(1).normal(size=(20, W.size))
    counts = (60_000 + 2 * W + noise).astype("f4")
    counts[:, missing] = np.nan
    x = over_present(counts.astype("f8"), W, 3, lambda x, w: plain.detrend(plain.snv(x, w), w))
    expected = run_by_run(x, W, [slice(None)], plain.savgol_by_polyfit, 11, 2, 1)[:, 5:-5]
    result = labelled(counts, W).nir.apply(CHAIN)
    assert_allclose(result, expected, rtol=2**-24, atol=1e-9 * np.nanmax(np.abs(expected)))


@pytest.mark.parametrize(
    "recipe",
    [
        "snv | detrend(3) | savgol(11)",
        "snv | detrend | savgol(11, edge='fit')",
        "snv | detrend | savgol(11, edge='nan')",
        f"snv | detrend(weights={[0.2, 1.0] * 50 + [3.0]}) | savgol(11)",
        f"msc({np.sin(W).tolist()}) | savgol(11)",
    ],
    ids=["cubic", "fitted edges", "missing edges", "weights", "msc"],
)
def test_chains_that_cannot_be_folded(recipe):
    spectra = expected = labelled(np.random.default_rng(2).uniform(size=(5, W.size)), W)
    for step in recipe.split("|"):
        expected = expected.nir.apply(step)
    check(spectra.nir.apply(recipe), expected.values)
