import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import spectrax as sx
from tests.imaging.mixed_scenes import endmembers, scene


def plain_angle(x, r):
    both = np.isfinite(x) & np.isfinite(r)
    x, r = x[both], r[both]
    return np.arccos(x @ r / np.sqrt((x @ x) * (r @ r)))


@pytest.mark.parametrize("dtype", ["f8", "f4", "u2", ">i2"])
def test_equals_spectral_python(dtype):
    spectral = pytest.importorskip("spectral")
    cube, pure = (20_000 * abs(scene())).astype(dtype), endmembers()
    found = cube.nir.spectral_angle(pure)
    assert found.dtype == (np.float64 if dtype == "f8" else np.float32)
    expected = spectral.spectral_angles(cube.values.astype(float), pure.values)
    assert_allclose(found, expected, rtol=1e-11 if dtype == "f8" else 1e-7)
    assert (found.name, found.attrs["units"]) == ("angle", "rad")


@pytest.mark.parametrize("missing", [False, True])
def test_angles_near_0_and_pi_keep_their_digits(missing):
    along, across = np.linalg.qr(np.random.default_rng(0).normal(size=(200, 2)))[0].T
    small = 10.0 ** -np.arange(0, 12.5, 0.5)
    angles = np.concatenate([[0], small, np.pi - small])
    values = 7 * (np.cos(angles)[:, None] * along + np.sin(angles)[:, None] * across)
    if missing:  # each has a band that the other lacks
        values = np.column_stack([values, np.full((len(values), 2), [np.nan, 5])])
        along = np.append(along, [5, np.nan])
    found = xr.DataArray(values, dims=("sample", "band")).nir.spectral_angle(3 * along)
    assert found.dims == ("sample",)
    assert_allclose(found, angles, rtol=1e-10, atol=1e-15)


def test_each_pair_uses_the_bands_that_both_have():
    table, pure = scene()[0].copy(), endmembers()
    table[1, 3], table[2, 5:20], table[3, 0], pure[1, 8:11] = np.nan, np.nan, np.inf, np.nan
    table[4], table[5], table[6, 1:] = np.nan, 0, np.nan
    for references in (pure, pure[2:]):
        found = table.nir.spectral_angle(references).values
        assert np.isnan(found[4:7]).all()
        kept = np.delete(table.values, [4, 5, 6], axis=0)
        expected = [[plain_angle(x, r) for r in references.values] for x in kept]
        assert_allclose(np.delete(found, [4, 5, 6], axis=0), expected, rtol=1e-11)


def test_a_reference_without_a_direction_is_named():
    with pytest.raises(sx.DataError, match="reference 'water' is zero"):
        scene().nir.spectral_angle(endmembers().where(lambda e: e.material != "water", 0))


def test_a_result_that_is_all_nan_gets_a_warning():
    cube, pure = scene(), endmembers()
    with pytest.warns(sx.SpectraxWarning, match="spectral_angle is all NaN"):
        cube.where(cube.wavelength < 900).nir.spectral_angle(pure.where(pure.wavelength > 900))
    assert cube.where(False).nir.spectral_angle(pure).isnull().all()
