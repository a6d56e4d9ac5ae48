from itertools import combinations

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.optimize import nnls

import spectrax as sx
from spectrax.kernels import angles_and_abundances
from tests.imaging.mixed_scenes import endmembers, public_cube, scene
from tests.support import needs_public_files

CONSTRAINTS = ["none", "nonnegative", "full"]


def unmixed(values, pure, constraint):
    return xr.DataArray(values, dims=("sample", "band")).nir.unmix(pure, constraint).values


def by_trying_every_subset(x, pure, constraint):
    if constraint == "none":
        return np.linalg.lstsq(pure.T, x, rcond=None)[0]
    trials = [] if constraint == "full" else [np.zeros(len(pure))]
    for size in range(1, len(pure) + 1):
        for first, *rest in combinations(range(len(pure)), size):
            a = np.zeros(len(pure))
            if constraint == "full":
                a[rest] = np.linalg.lstsq((pure[rest] - pure[first]).T, x - pure[first])[0]
                a[first] = 1 - a.sum()
            else:
                a[[first, *rest]] = np.linalg.lstsq(pure[[first, *rest]].T, x)[0]
            trials += [a] if (a >= 0).all() else []
    return min(trials, key=lambda a: np.linalg.norm(a @ pure - x))


@pytest.mark.parametrize("constraint", CONSTRAINTS)
@pytest.mark.parametrize(("count", "bands"), [(2, 9), (3, 3), (5, 6), (6, 40)])
def test_equals_the_best_of_all_subsets(constraint, count, bands):
    rng = np.random.default_rng(count)
    pure = rng.random((count, bands)) + rng.normal(size=(count, 1)) * np.linspace(-1, 1, bands)
    values = rng.normal(0.2, 0.7, (60, count)) @ pure + rng.normal(0, 0.3, (60, bands))
    values = np.vstack([values, pure, -pure, pure[:2].mean(axis=0), np.zeros(bands)])
    expected = [by_trying_every_subset(x, pure, constraint) for x in values]
    assert_allclose(unmixed(values, pure, constraint), expected, atol=1e-11)


@pytest.mark.parametrize("constraint", ["nonnegative", "full"])
@pytest.mark.parametrize("count", [2, 3, 4, 6])
@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_few_endmembers_get_the_same_from_their_subsets(constraint, count, scale, monkeypatch):
    rng = np.random.default_rng(count)
    pure = scale * rng.random((count, 21))
    values = rng.normal(0.2, 0.5, (300, count)) @ pure + scale * rng.normal(0, 0.1, (300, 21))
    quick = unmixed(values, pure, constraint)
    monkeypatch.setattr(angles_and_abundances, "_FEW", 0)
    exact = unmixed(values, pure, constraint)
    assert_allclose(quick, exact, atol=1e-13, rtol=0)
    assert ((quick == 0) == (exact == 0)).all()
    assert (quick != exact).any(axis=1).mean() > 0.1  # so they did go different ways


@pytest.mark.parametrize("count", [7, 8, 16, 60])
def test_many_similar_endmembers(count):
    rng, w = np.random.default_rng(count), np.linspace(0, 1, 120)
    pure = 0.3 + 0.3 * np.exp(-(((w - rng.random((count, 1))) / 0.2) ** 2))
    pure += rng.normal(0, 1e-4, pure.shape)
    values = rng.dirichlet(np.full(count, 0.2), 100) @ pure + rng.normal(0, 0.01, (100, 120))
    expected = [nnls(pure.T, x, maxiter=10_000)[0] for x in values]
    assert_allclose(unmixed(values, pure, "nonnegative"), expected, atol=1e-8)
    # The nearest point of a convex hull is exactly this other non-negative problem, rescaled.
    target = np.append(np.zeros(120), 1)
    scaled = np.array([nnls(np.vstack([(pure - x).T, np.ones(count)]), target)[0] for x in values])
    found = unmixed(values, pure, "full")
    assert_allclose(found, scaled / scaled.sum(axis=1, keepdims=True), atol=1e-8)
    assert found.min() == 0
    assert_allclose(found.sum(axis=1), 1, atol=1e-14)


@pytest.mark.parametrize("constraint", CONSTRAINTS)
@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_endmembers_that_differ_in_the_eighth_digit(constraint, scale):
    """Normal equations would keep no digit of these abundances."""
    rng = np.random.default_rng(0)
    pure = scale * (rng.random(80) + 1e-8 * rng.normal(size=(6, 80)))
    truth = rng.dirichlet(np.ones(6), 200) * (rng.random((200, 6)) < [1, 0.5, 0.5, 0.5, 0.5, 0.5])
    truth /= truth.sum(axis=1, keepdims=True)
    assert_allclose(unmixed(truth @ pure, pure, constraint), truth, atol=1e-6)


@pytest.mark.parametrize("constraint", CONSTRAINTS)
def test_each_spectrum_is_fitted_on_the_bands_that_it_has(constraint):
    table, pure = scene(noise=0.1)[0].copy(), endmembers()
    table[1:3, 3], table[3, 5:20], table[7, 0], pure[1, 8:11] = np.nan, np.nan, np.inf, np.nan
    table[4], table[5, 2:] = np.nan, np.nan
    found = table.nir.unmix(pure, constraint).values
    assert np.isnan(found[4:6]).all()
    for row in [0, 1, 2, 3, 6, 7, 8]:
        x = table.values[row]
        has = np.isfinite(x) & np.isfinite(pure.values).all(axis=0)
        expected = by_trying_every_subset(x[has], pure.values[:, has], constraint)
        assert_allclose(found[row], expected, atol=1e-11)


def test_shade_and_one_more_endmember_than_bands():
    corners = {"shade": [0, 0], "a": [1, 0], "b": [0, 1]}
    found = unmixed([[0.2, 0.3], [1, 1], [-1, 0.5]], corners, "full")
    assert_allclose(found, [[0.5, 0.2, 0.3], [0, 0.5, 0.5], [0.5, 0, 0.5]], atol=1e-15)


def test_unsigned_counts():
    cube, pure = ((10_000 * abs(part)).astype("u2") for part in (scene(), endmembers()))
    found = cube.nir.unmix(pure)
    assert found.dtype == np.float32
    assert_allclose(found, cube.astype(float).nir.unmix(pure.astype(float)), atol=1e-7)


def with_fifth(values, dtype="f8"):
    pure = endmembers()
    return {**dict(zip("abcd", pure.astype(dtype), strict=True)), "e": values(pure).astype(dtype)}


@pytest.mark.parametrize(
    ("pure", "constraint", "message"),
    [
        (with_fifth(lambda e: e[1]), "full", "endmember 'e' is a copy"),
        (with_fifth(lambda e: 0.3 * e[0] + 0.7 * e[2], "f4"), "full", "'e' is a copy"),
        (with_fifth(lambda e: 2 * e[1]), "none", "'e' is a copy"),
        (with_fifth(lambda e: 0 * e[1]), "nonnegative", "stands for shade"),
        (with_fifth(lambda e: np.nan * e[1]), "full", "'e' has no values"),
        (np.random.default_rng(0).random((31, 30)), "none", "at most 30 of them apart"),
        (endmembers()[0], "full", "at least two"),
        (endmembers(), "non-negative", "Did you mean 'nonnegative'"),
    ],
)
def test_what_cannot_be_unmixed(pure, constraint, message):
    with pytest.raises(sx.SpectraxError, match=message):
        scene().chunk().nir.unmix(pure, constraint)


@pytest.mark.parametrize("lazy", [False, True])
def test_spectra_on_another_scale_get_a_warning(lazy):
    cube, pure = scene().chunk(y=12) if lazy else scene(), endmembers()
    with pytest.warns(sx.SpectraxWarning, match="times larger"):
        (100 * cube).nir.unmix(pure).compute(scheduler="synchronous")
    with pytest.warns(sx.SpectraxWarning, match="times smaller"):
        cube.nir.unmix(10_000 * pure).compute(scheduler="synchronous")
    (cube / 100).nir.unmix(pure).compute()  # only dark


@needs_public_files
@pytest.mark.parametrize("chunks", [None, {"y": 33, "x": 41, "wavelength": 70}])
def test_jasper_ridge(chunks):
    data = public_cube("jasper_ridge")
    cube = data.reflectance.chunk(chunks) if chunks else data.reflectance
    errors = [cube.nir.unmix(data.endmembers, c) - data.abundance for c in CONSTRAINTS]
    found = [float(np.sqrt((error**2).mean())) for error in errors]
    assert [round(found[0], 5), round(found[1], 5), round(found[2], 4)] == [
        0.17094,
        0.08978,
        0.0851,
    ]
