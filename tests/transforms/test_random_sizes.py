"""The kernels against plain NumPy on seeded random sizes, axes, layouts, types and missing bands.

Their vector loads and stores are unchecked and change path with the size: at 8 bands, at 16
spectra, and at 32 outputs in a run.
"""

from itertools import pairwise

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import spectrax as sx
from spectrax.transforms.linear_stages import banded_stage
from tests import plain
from tests.transforms.cases import labelled

# Random cases can lose many bands at gaps, or all of them to missing ones.
pytestmark = pytest.mark.filterwarnings(
    "ignore:.* loses .* bands at the", "ignore:The result is all NaN"
)

SEEDS = range(40)
DTYPES = ["f8", "f4", "f8", "f4", ">f8", ">f4", "f2", "u1", "i2", "u2", ">i2", "i4", "i8"]


def random_axis(rng, bands, even=False):
    return 900 + np.cumsum(np.full(bands, 2.0) if even else rng.uniform(1, 3, bands))


def random_runs(rng, shortest, even):
    """An axis of one to three runs, with a gap or an overlap between them, and their slices."""
    sizes = rng.integers(max(shortest, 4), max(shortest, 4) + 100, rng.integers(1, 4))
    runs = [random_axis(rng, sizes[0], even)]
    for size in sizes[1:]:
        run = random_axis(rng, size, even)
        runs.append(run - run[0] + runs[-1][-1] + rng.choice([100, -2.5]))
    parts = [slice(*ends) for ends in pairwise([0, *np.cumsum(sizes)])]
    return np.concatenate(runs), parts


def random_spectra(rng, w):
    """Labelled spectra of any type and layout, and their values with NaN for the missing ones."""
    dtype = np.dtype(rng.choice(DTYPES))
    values = rng.uniform(1, 250, (rng.integers(0, 41), len(w))).astype(dtype)
    if dtype.kind == "f":
        shape = values.shape if rng.random() < 0.5 else len(w)
        gone = rng.random(shape) < rng.choice([0, 0.005, 0.05, 0.3])
        gone = gone & (rng.random((len(values), 1)) < 0.8) | (rng.random((len(values), 1)) < 0.05)
        values[gone] = rng.choice([np.nan, np.inf, -np.inf], gone.sum())
    stored = [
        values,
        np.asfortranarray(values),
        values[::-1, ::-1].copy()[::-1, ::-1],
        np.repeat(values, 2, axis=1)[:, ::2],
        np.asfortranarray(np.pad(values, 3)[:, ::-1])[3:-3, ::-1][:, 3:-3],
    ][rng.integers(5)]
    return labelled(stored, w), np.where(np.isfinite(values), values.astype(float), np.nan)


def check(result, expected):
    tolerance = 2e-6 if result.dtype == np.float32 else 1e-8
    scale = np.abs(np.nan_to_num(expected)).max(axis=-1, initial=1e-3, keepdims=True)
    assert_allclose(result.values / scale, expected / scale, rtol=0, atol=tolerance)


def by_matrix(x, matrix):
    """x @ matrix, with NaN just where a missing band has weight."""
    has_weight = np.abs(matrix) > 1e-11 * np.abs(matrix).max(axis=0)
    return np.where(np.isnan(x) @ has_weight, np.nan, np.nan_to_num(x) @ matrix)


def run_by_run(x, w, parts, function, *arguments):
    matrices = [function(np.eye(len(w[part])), w[part], *arguments) for part in parts]
    return np.hstack([by_matrix(x[:, p], m) for p, m in zip(parts, matrices, strict=True)])


@pytest.mark.parametrize("seed", SEEDS)
def test_savgol(seed):
    rng = np.random.default_rng([1, seed])
    half = rng.integers(2, rng.choice([8, 40]))
    polyorder = rng.integers(5)
    arguments = 2 * half + 1, polyorder, rng.integers(polyorder + 1)
    w, parts = random_runs(rng, arguments[0], even=seed % 2)
    w = w if rng.random() < 0.5 else 4000 - w
    spectra, x = random_spectra(rng, w)
    expected = run_by_run(x, w, parts, plain.savgol_by_polyfit, *arguments)
    check(spectra.nir.savgol(*arguments, edge="fit"), expected)
    inside = np.concatenate([np.arange(part.start + half, part.stop - half) for part in parts])
    check(spectra.nir.savgol(*arguments), expected[:, inside])
    edges = ~np.isin(np.arange(len(w)), inside)
    check(spectra.nir.savgol(*arguments, edge="nan"), np.where(edges, np.nan, expected))


@pytest.mark.parametrize("seed", SEEDS)
def test_means_and_differences(seed):
    rng = np.random.default_rng([2, seed])
    order, lag, segment = rng.integers(1, [4, 14, 10])
    w, parts = random_runs(rng, segment + order * (lag + segment), even=True)
    spectra, x = random_spectra(rng, w)
    for method, *arguments in [
        ("moving_average", lag + segment),
        ("difference", order, lag),
        ("gap_derivative", order, lag, segment),
    ]:
        expected = run_by_run(x, w, parts, getattr(plain, method), *arguments)
        check(getattr(spectra.nir, method)(*arguments), expected)


@pytest.mark.parametrize("seed", SEEDS)
def test_new_bands(seed):
    rng = np.random.default_rng([3, seed])
    w = random_axis(rng, rng.integers(4, 301), even=seed % 2)
    spectra, x = random_spectra(rng, w)
    eye, size = np.eye(len(w)), rng.integers(1, min(len(w), 12))
    check(spectra.nir.bin(size), by_matrix(x, plain.bin_means(eye, w, size)))
    # Targets that slide by one band take the same path as a filter.
    to = w[:-1] if seed % 3 else rng.choice(w[:-1], rng.integers(1, 200))
    to = to + (0.4 if seed % 2 else rng.uniform(0.1, 0.9, len(to)))
    shuffled = spectra[:, rng.permutation(len(w))] if seed % 5 == 0 else spectra
    check(shuffled.nir.resample(to, "linear"), by_matrix(x, plain.resample(eye, w, to, "linear")))
    check(spectra.nir.resample_fwhm(to, 9), by_matrix(x, plain.resample_fwhm(eye, w, to, 9)))
    expected = np.full((len(x), len(to)), np.nan)
    for row, spectrum in zip(expected, x, strict=True):
        for part in np.ma.clump_unmasked(np.ma.masked_invalid(spectrum)):
            if (inside := (to > w[part][0]) & (to < w[part][-1])).any():
                row[inside] = plain.resample(spectrum[part], w[part], to[inside])
    check(spectra.nir.resample(to), expected)


def over_present(x, w, fewest, function, **per_band):
    """`function` of each spectrum's present bands, or NaN if it has fewer than `fewest`."""
    expected = np.full(x.shape, np.nan)
    for row, spectrum in zip(expected, x, strict=True):
        if (kept := np.isfinite(spectrum)).sum() >= fewest:
            own = {name: values[kept] for name, values in per_band.items()}
            row[kept] = function(spectrum[None, kept], w[kept], **own)[0]
    return expected


@pytest.mark.parametrize("seed", SEEDS)
def test_statistics_of_each_spectrum(seed):
    rng = np.random.default_rng([4, seed])
    w = random_axis(rng, rng.integers(24, 301))[:: rng.choice([1, -1])]
    spectra, x = random_spectra(rng, w)
    weights, reference = rng.uniform(0.1, 1, (2, len(w)))
    order, nir = rng.integers(5), spectra.nir

    def expect(result, function, **per_band):
        check(result, over_present(x, w, 1, function, **per_band))

    expect(nir.snv(), plain.snv)
    expect(nir.snv(weights=weights), plain.snv, weights=weights)
    expect(nir.detrend(order), lambda x, w: plain.detrend(x, w, order))
    expect(nir.detrend(weights=weights), plain.detrend, weights=weights)
    expect(nir.snv_detrend(order), lambda x, w: plain.detrend(plain.snv(x, w), w, order))
    expect(nir.msc(reference, weights), plain.msc, reference=reference, weights=weights)
    emsc = nir.emsc(reference, order)
    expect(emsc, lambda x, w, reference: plain.emsc(x, w, reference, order), reference=reference)
    expect(nir.rnv(40), lambda x, w: plain.rnv(x, w, 40))
    expect(nir.pqn(reference), plain.pqn, reference=reference)
    for norm in ("l1", "l2", "max", "area", "minmax"):
        expect(nir.normalize(norm), lambda x, w, norm=norm: plain.normalize(x, w, norm))
    up = slice(None, None, 1 if w[0] < w[-1] else -1)
    expect(nir.continuum(), lambda x, w: plain.continuum(x[:, up], w[up])[:, up])


@pytest.mark.parametrize("seed", SEEDS)
def test_hulls_of_smooth_noisy_and_stepped_spectra(seed):
    rng = np.random.default_rng([9, seed])
    w = random_axis(rng, rng.integers(3, rng.choice([30, 400])), even=seed % 2)
    phase = np.linspace(0, rng.uniform(1, 12), len(w)) + rng.uniform(0, 6, (12, 1))
    x = 2 + np.sin(phase) + rng.choice([0, 1e-3, 0.1], (12, 1)) * rng.normal(size=phase.shape)
    x[:3] = np.round(20 * x[:3])  # many points in line
    x[:, 1:-1][rng.random((12, len(w) - 2)) < rng.choice([0, 0.1])] = np.nan
    if len(w) > 20:
        x[::4, :3] = x[1::4, -3:] = np.nan
    hull, turn = over_present(x, w, 2, plain.continuum), slice(None, None, rng.choice([1, -1]))
    nir = labelled(x[:, turn], w[turn]).nir
    check(nir.continuum(), hull[:, turn])
    check(nir.remove_continuum(), (x / hull)[:, turn])
    assert (nir.remove_continuum().max("wavelength") == 1).all()
    check(nir.remove_baseline(), (x + over_present(-x, w, 2, plain.continuum))[:, turn])
    curved = over_present(x[3:], w, 2, lambda x, w: plain.continuum(x, w, cubic=True))
    check(nir.continuum(interpolation="cubic")[3:], curved[:, turn])


@pytest.mark.parametrize("seed", SEEDS)
def test_hulls_with_repeated_centres(seed):
    rng = np.random.default_rng([10, seed])
    centres = random_axis(rng, rng.integers(3, 40))
    repeats = rng.integers(1, rng.choice([3, 30]), len(centres))
    x = rng.integers(1, rng.choice([4, 1000]), (10, repeats.sum())) / 7
    hull = plain.continuum(np.maximum.reduceat(x, np.cumsum(repeats) - repeats, axis=1), centres)
    check(labelled(x, centres.repeat(repeats)).nir.continuum(), hull.repeat(repeats, axis=1))


@pytest.mark.parametrize("seed", range(10))
def test_a_spectrum_gives_the_same_bits_whatever_comes_before_it(seed):
    rng = np.random.default_rng([11, seed])
    w = random_axis(rng, rng.integers(45, 200), even=seed % 2)
    x = rng.uniform(1, 250, (30, len(w))).astype(["f4", "f8", "f8"][seed % 3])
    patterns = rng.random((5, len(w))) < np.array([0, 0.02, 0.02, 0.4, 1])[:, None]
    x[patterns[rng.integers(5, size=len(x))]] = np.nan
    spectra, order = labelled(x, w), rng.permutation(len(x))
    for recipe in (
        "snv | detrend | savgol(11, deriv=1)",
        "savgol(11)",
        f"resample({(w[::2] + 0.3).tolist()})",
        "remove_continuum",
        "continuum(interpolation='cubic')",
        "rnv",
    ):
        transform = sx.Pipeline(recipe).transform
        together = transform(spectra).values
        assert_array_equal(transform(spectra[order]), together[order])
        assert_array_equal(transform(spectra[-1]), together[-1])


@pytest.mark.parametrize("bands", range(1, 24))
@pytest.mark.filterwarnings("ignore:.* takes reflectance or transmittance")
def test_few_bands(bands):
    rng = np.random.default_rng([5, bands])
    w = random_axis(rng, bands)
    spectra, x = random_spectra(rng, w)
    check(spectra.nir.absorbance(), -np.log10(x))
    check(spectra.nir.moving_average(1), x)
    check(spectra.nir.bin(bands), x.mean(axis=1, keepdims=True))
    check(spectra.nir.pqn(w), over_present(x, w, 1, plain.pqn, reference=w))
    expected = over_present(x, w, 1, lambda x, w: plain.normalize(x, w, "max"))
    check(spectra.nir.normalize("max"), expected)
    hull = over_present(x, w, 1, lambda x, w: plain.continuum(x, w) if len(w) > 1 else x)
    check(spectra.nir.continuum(), hull)
    if bands > 1:
        check(spectra.nir.snv(), over_present(x, w, 2, plain.snv))


@pytest.mark.parametrize("seed", SEEDS)
def test_any_banded_matrix_stays_inside_its_arrays(seed):
    rng = np.random.default_rng([6, seed])
    outputs, taps, spectra = rng.integers(1, [150, 30, 41])
    starts = np.cumsum(rng.random(outputs) < rng.choice([1, 0.98, 0.5]))
    starts -= starts[0]
    weights = rng.normal(size=(rng.choice([1, outputs]), taps)) * (rng.random(taps) < 0.7)
    weights = np.broadcast_to(weights - weights.mean(axis=1, keepdims=True), (outputs, taps))
    bands, margin = starts[-1] + taps, 64
    source = np.full(spectra * bands + 2 * margin, np.nan)
    target = np.full(spectra * outputs + 2 * margin, 7.0)
    x, out = (a[margin:-margin].reshape(spectra, -1) for a in (source, target))
    x[:] = rng.normal(size=x.shape)
    x.setflags(write=False)
    stage = banded_stage(starts, weights, np.zeros(outputs))
    stage.kernel(x, out, *stage.arguments)
    expected = (x[:, starts[:, None] + np.arange(taps)] * weights).sum(axis=-1)
    assert_allclose(out, expected, atol=1e-12)
    assert_array_equal([target[:margin], target[-margin:]], 7.0)


@pytest.mark.parametrize("seed", SEEDS)
def test_cubes_in_any_layout_and_tiles(seed, monkeypatch):
    rng = np.random.default_rng([7, seed])
    monkeypatch.setattr("spectrax.engine.tiles.TILE_VALUES", int(rng.choice([200, 3000, 2**18])))
    w = random_axis(rng, rng.integers(8, 120), even=True)
    shape = (*rng.integers(1, 20, rng.integers(2, 4)), len(w))
    values = rng.uniform(1, 250, shape).astype(rng.choice(DTYPES))
    stored = rng.permutation(len(shape))
    values = values.transpose(stored).copy().transpose(np.argsort(stored))
    dims = (*("y", "x", "time")[: len(shape) - 1], "wavelength")
    cube = xr.DataArray(values, {"wavelength": w}, dims)
    x = values.reshape(-1, len(w)).astype(float)
    x = plain.savgol(plain.detrend(plain.snv(x, w), w), w, 7, deriv=1)
    cube = cube.transpose(*rng.permutation(dims).tolist())
    cube = cube.chunk(y=7, wavelength=50) if seed % 3 == 0 else cube
    result = sx.Pipeline("snv | detrend | savgol(7, deriv=1) | center").fit_transform(cube)
    check(result.transpose(*dims), (x - x.mean(axis=0)).reshape(*shape[:-1], -1))
