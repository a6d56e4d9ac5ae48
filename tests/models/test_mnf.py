import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.linalg import eigh

import spectrax as sx
from spectrax.models.kinds import mnf
from tests.imaging.mixed_scenes import public_cube, scene
from tests.support import computes_at_most, needs_public_files


def plain_eigenvalues(values):
    """Of (..., rows, columns, bands), from the complete pixels and pairs."""
    pixels, pairs = (
        (table := part.reshape(-1, part.shape[-1]))[np.isfinite(table).all(axis=1)]
        for part in (values, values[..., :-1, :-1, :] - values[..., 1:, 1:, :])
    )
    return eigh(np.cov(pixels.T), np.cov(pairs.T) / 2, eigvals_only=True)[::-1]


def test_equals_spectral_python():
    spectral = pytest.importorskip("spectral")
    cube = scene()
    theirs = spectral.mnf(spectral.calc_stats(cube.values), spectral.noise_from_diffs(cube.values))
    model = cube.nir.mnf(4)
    assert_allclose(model.all_eigenvalues, theirs.napc.eigenvalues, rtol=1e-10)
    assert_allclose(model.eigenvalues, theirs.napc.eigenvalues[:4], rtol=1e-10)
    assert_allclose(abs(model.transform(cube)), abs(theirs.reduce(cube.values, num=4)), atol=1e-9)
    assert_allclose(model.scores, model.transform(cube), atol=1e-10)
    assert_allclose(model.denoise(cube), theirs.denoise(cube.values, num=4), atol=1e-10)
    assert_allclose(model.denoise(cube, 2), theirs.denoise(cube.values, num=2), atol=1e-10)
    assert_allclose(model.inverse_transform(model.scores), model.denoise(cube), atol=1e-12)
    left = ((cube - model.denoise(cube)) ** 2).sum("wavelength")
    assert_allclose(model.outliers().q, left, atol=1e-12)
    assert 0.02 < (left > model.outliers().q_limit).mean() < 0.08


@pytest.mark.parametrize(
    "chunks",
    [None, {"y": 1}, {"x": 2}, {"y": 4, "x": 3, "wavelength": 7}, {"y": (9, 0, 14), "x": (16, 1)}],
)
def test_a_masked_image_is_read_once_in_any_chunks(chunks, monkeypatch):
    monkeypatch.setattr(mnf, "CHUNK_BYTES", 10_000)
    cube = scene().copy()
    cube[4:12, :6], cube[..., 7], cube[15, 8, 2], cube[20, 3, 0] = np.nan, np.nan, np.nan, np.inf
    with computes_at_most(1), pytest.warns(sx.SpectraxWarning, match="2 of 343 spectra were left"):
        model = (cube.chunk(chunks) if chunks else cube).nir.mnf(3)
    values = np.delete(cube.values, 7, axis=-1)
    assert_allclose(model.all_eigenvalues, plain_eigenvalues(values), rtol=1e-10)
    expected = ~np.isfinite(values).all(axis=-1)[..., None] | (np.arange(30) == 7)
    assert (model.denoise(cube).isnull() == expected).all()


@pytest.mark.parametrize("chunks", [None, {"time": 2, "y": 9, "x": 9}])
def test_several_images_of_unsigned_counts_in_another_order(chunks):
    counts = (20_000 * abs(scene(60, 50))).astype("u2").values.reshape(3, 20, 50, 30)
    cube = xr.DataArray(counts, dims=("time", "y", "x", "band")).transpose("x", "band", "time", "y")
    model = (cube.chunk(chunks) if chunks else cube).nir.mnf(3)
    assert_allclose(model.all_eigenvalues, plain_eigenvalues(counts.astype(float)), rtol=1e-10)
    denoised = model.denoise(cube)
    assert (denoised.dims, denoised.dtype) == (cube.dims, np.float32)


def test_denoising_nears_the_truth_and_keeps_the_labels():
    noisy, clean = scene(60, 50), scene(60, 50, noise=0)
    model = noisy.nir.mnf(3)
    assert (model.denoise(noisy) - clean).std() < 0.35 * (noisy - clean).std()
    other = noisy[..., ::-1].nir.convert_axis("um").transpose("wavelength", ...).chunk(y=7)
    with computes_at_most(0):
        found = model.denoise(other)
    assert found.coords.identical(other.coords)
    assert (found.name, found.dims, found.attrs["grid_mapping"]) == (other.name, other.dims, "crs")
    assert_allclose(found.transpose(*noisy.dims)[..., ::-1], model.denoise(noisy), atol=1e-12)
    cropped = noisy.nir.mnf(3, preprocess="crop(900, 2000)").denoise(noisy)
    assert_allclose(cropped.wavelength, noisy.nir.crop(900, 2000).wavelength)


def test_directions_without_variance_are_left_out():
    """SNV makes any band follow from the others, and the units of a band do not matter."""
    cube = scene()
    expected = plain_eigenvalues(cube.nir.snv().values[..., 1:])
    assert_allclose(cube.nir.mnf(3, preprocess="snv").all_eigenvalues, expected, rtol=1e-9)
    single = cube.astype("f4").nir.mnf(3, preprocess="snv")
    assert_allclose(single.eigenvalues, expected[:3], rtol=1e-2)
    odd = cube * 10.0 ** np.linspace(-8, 8, 30)
    odd[..., 4], odd[..., 5] = 0.3, odd[..., 6]
    expected = plain_eigenvalues(np.delete(cube.values, [4, 5], axis=-1))
    assert_allclose(odd.nir.mnf(3).all_eigenvalues, expected, rtol=1e-9)


def diagonal_band(cube):
    return cube.where(cube.wavelength > 400, cube.y + cube.x)


@pytest.mark.parametrize(
    ("change", "count", "message"),
    [
        (lambda c: c[0], 3, "needs an image"),
        (lambda c: c[:0], 3, "needs an image"),
        (lambda c: c[:1], 3, "from the 0 valid pixels"),
        (lambda c: c[:6, :6], 3, "30 bands cannot be estimated from the 25"),
        (lambda c: c.where(c.x % 20 == 0), 3, "from the 0 valid pixels"),
        (lambda c: c.where(False), 3, "at least 2 valid"),
        (lambda c: 0 * c + 0.1, 3, "are the same"),
        (lambda c: c * 1e200, 3, "too large"),
        (diagonal_band, 3, "has no noise"),
        (lambda c: c, 31, "only 30 directions"),
        (lambda c: c, 0.99, "whole number"),
    ],
)
def test_what_is_refused(change, count, message):
    with pytest.raises(sx.SpectraxError, match=message):
        change(scene()).nir.mnf(count)


@needs_public_files
@pytest.mark.parametrize("chunks", [None, {"y": 33, "x": 41, "wavelength": 70}])
@pytest.mark.parametrize(
    ("name", "variable", "expected"),
    [
        ("jasper_ridge", "reflectance", [59.0108, 15.277, 6.623]),
        ("indian_pines", "radiance", [17.719, 7.9311, 7.1221]),
    ],
)
def test_public_cubes(name, variable, expected, chunks):
    cube = public_cube(name)[variable]
    model = (cube.chunk(chunks) if chunks else cube).nir.mnf(3)
    assert_allclose(model.eigenvalues, expected, rtol=0, atol=5e-5)
