"""`endmembers` finds the corners of simulated mixtures, and the materials of Jasper Ridge."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linear_sum_assignment

import spectrax as sx
from spectrax.imaging import endmembers as search
from tests.imaging.mixed_scenes import endmembers, public_cube, scene
from tests.support import needs_public_files

CENTRES = [(2, 3), (9, 14), (15, 2), (20, 10)]


def with_pure_patches():
    """Mixtures without noise, and 3 × 3 pure pixels of each material."""
    cube = scene(noise=0)
    for (i, j), pure in zip(CENTRES, endmembers().values, strict=True):
        cube[i - 1 : i + 2, j - 1 : j + 2] = pure
    return cube


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_the_pure_patches_are_found_and_unmix_the_scene(scale, tmp_path):
    cube = with_pure_patches() * scale
    found = cube.nir.endmembers(4)
    assert found.dims == ("endmember", "wavelength")
    assert found.endmember.values.tolist() == [1, 2, 3, 4]
    down = found.sortby("y", ascending=False)
    assert_allclose(down, endmembers() * scale, rtol=1e-12)
    assert_array_equal(np.c_[down.y, down.x], [(cube.y[i], cube.x[j]) for i, j in CENTRES])
    assert_allclose(xr.dot(cube.nir.unmix(found), found), cube, rtol=1e-9)
    sx.save(found, tmp_path / "pure.nc")
    assert_allclose(cube.nir.unmix(sx.open_spectra(tmp_path / "pure.nc")), cube.nir.unmix(found))


def test_a_table_gives_its_own_rows_and_no_exchange_gives_a_larger_simplex():
    values = np.random.default_rng(3).normal(size=(300, 4))
    table = xr.DataArray(values, {"sample": np.arange(300) + 1000}, ("sample", "band"))
    found = table.nir.endmembers(5)
    rows, points = found["sample"].values - 1000, np.c_[np.ones(300), values]
    assert_array_equal(found, values[rows])
    replicates = xr.DataArray(values.reshape(100, 3, 4), dims=("sample", "replicate", "band"))
    assert_array_equal(replicates.nir.endmembers(5), found)
    for corner in range(5):
        simplexes = np.repeat(points[rows][None], 300, axis=0)
        simplexes[:, corner] = points
        assert abs(np.linalg.det(simplexes)).argmax() == rows[corner]


@pytest.mark.parametrize("chunks", [{"y": 1}, {"y": 7, "x": 5, "wavelength": 11}])
def test_the_same_in_any_chunks_order_and_pieces_even_with_ties(chunks, monkeypatch):
    tied = with_pure_patches()
    tied[:8, :8] = endmembers().values[0]
    cubes = [scene(), tied.where(tied.x != tied.x[5]), scene().expand_dims(day=2)]
    expected = [cube.nir.endmembers(4) for cube in cubes]
    monkeypatch.setattr(search, "CHUNK_BYTES", 2000)
    monkeypatch.setattr(search, "_PIECE_VALUES", 100)
    for cube, wanted in zip(cubes, expected, strict=True):
        xr.testing.assert_identical(cube.T.chunk(chunks).nir.endmembers(4), wanted)


def test_missing_pixels_and_bands():
    cube = with_pure_patches()
    cube[5:7] = cube[..., 4] = np.nan
    found = cube.nir.endmembers(4)
    expected = endmembers().where(cube.notnull().any(["y", "x"]))
    assert_allclose(found.sortby("y", ascending=False), expected, rtol=1e-12)
    assert_array_equal(cube.nir.unmix(found).isnull().any("endmember"), cube[..., 0].isnull())
    cube[12, 8, 9] = np.nan
    with pytest.warns(sx.SpectraxWarning, match="1 of 357 spectra were left out"):
        xr.testing.assert_identical(cube.nir.endmembers(4), found)


def test_zeros_for_no_data_get_a_warning():
    cube = scene()
    cube[:4] = 0
    with pytest.warns(sx.SpectraxWarning, match="zero throughout"):
        cube.nir.endmembers(5)


def test_what_cannot_be_found_is_refused():
    with pytest.raises(sx.DataError, match="n=5 is too many: these spectra are all mixtures of 4"):
        with_pure_patches().nir.endmembers(5)
    with pytest.raises(sx.ArgumentError, match="n must be"):
        scene().nir.endmembers(1)
    for nothing in (scene() * np.nan, scene()[0, 0], scene()[:0]):
        with pytest.raises(sx.DataError, match="at least 2 valid spectra"):
            nothing.nir.endmembers(2)


@needs_public_files
def test_jasper_ridge():
    data = public_cube("jasper_ridge")
    found = data.reflectance.nir.endmembers(4)
    angles = np.degrees(found.nir.spectral_angle(data.endmembers).values)
    assert angles[linear_sum_assignment(angles)].mean() < 7.5
