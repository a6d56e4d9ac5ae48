"""Unmixing, spectral angles, MNF and k-means: against SciPy and Spectral Python, and in memory."""

import tempfile
from pathlib import Path

import numpy as np
import spectral
import xarray as xr
from scipy.optimize import nnls

import spectrax as sx
from tests.benchmarks.harness import Figure, best_times, run_python
from tests.support import PUBLIC

_JOBS = {
    "`spectral_angle`": "cube.nir.spectral_angle(pure)",
    "`unmix`": "cube.nir.unmix(pure)",
    "`endmembers(10)`": "cube.nir.endmembers(10)",
    "`spatial_filter(5)`": "cube.nir.spatial_filter(5)",
    "`spatial_filter(5, 'median')`": "cube.nir.spatial_filter(5, 'median')",
    "`mnf(10)` and its scores": "cube.nir.mnf(10).scores",
    "`mnf(10)` and `denoise`": "cube.nir.mnf(10).denoise(cube)",
    "`kmeans(8)` and its map": "cube.nir.kmeans(8).predict(cube)",
}


def run(quick=False):
    yield from _speeds(30 if quick else 500)
    if (path := PUBLIC / "cubes" / "jasper_ridge.nc").exists() and not quick:
        data = xr.load_dataset(path)
        yield _unmixing(data.reflectance, data.endmembers, "Jasper Ridge", rounds=20)
    yield from _memory(*((30, 40) if quick else (2048, 1024)))


def endmembers(cube):
    """The means of the simulated leaf's tissue, veins, lesions and background."""
    parts = [cube.leaf & ~cube.vein & ~cube.scab, cube.vein, cube.scab, ~cube.leaf]
    return np.array([cube.values[part.values].mean(axis=0, dtype=float) for part in parts])


def _speeds(side):
    cube = sx.simulate.apple_leaf(side, side).compute()
    pure, size = endmembers(cube), f"{side} × {side} × 256"
    yield _unmixing(cube, pure, size)
    exact = cube.values.astype(np.float64)
    # The peer takes lengths and means in the cube's own type, so only float64 can judge ours.
    expected = spectral.spectral_angles(exact, pure), _peer_mnf(exact)
    for spectra in (cube, cube.copy(data=exact)):
        yield from _against_spectral_python(spectra, pure, expected, f"{size} {spectra.dtype}")


def _unmixing(cube, pure, size, rounds=5):
    """The peer gets the usual heavy row of ones, and its inputs ready in float64."""
    table = cube.values.reshape(-1, cube.shape[-1])
    matrix, weight = np.ascontiguousarray(np.vstack([pure.T, np.full(len(pure), 1e5)])), 1e5
    targets = np.column_stack([table, np.full(len(table), weight)])

    def ours():
        return cube.nir.unmix(pure).values.reshape(len(table), -1)

    def peer():
        return np.array([nnls(matrix, target)[0] for target in targets])

    np.testing.assert_allclose(ours(), peer(), atol=1e-5)
    our_time, peer_time = best_times(ours, peer, rounds=rounds)
    job = f"Fully constrained `unmix` of {size}, {len(pure)} endmembers"
    return Figure(job, "times as fast as a loop over SciPy's `nnls`", peer_time / our_time, 30)


def _peer_mnf(values):
    fitted = spectral.mnf(spectral.calc_stats(values), spectral.noise_from_diffs(values))
    return fitted.reduce(values, num=10)


def _against_spectral_python(cube, pure, expected, size):
    values = cube.values

    def our_angles():
        return cube.nir.spectral_angle(pure).values

    def peer_angles():
        return spectral.spectral_angles(values, pure)

    def our_mnf():
        return cube.nir.mnf(10).scores.values

    def peer_mnf():
        return _peer_mnf(values)

    np.testing.assert_allclose(our_angles(), expected[0], rtol=1e-6)
    np.testing.assert_allclose(abs(our_mnf()), abs(expected[1]), atol=1e-5)
    for job, jobs in {
        f"`spectral_angle` of {size}, {len(pure)} references": (our_angles, peer_angles),
        f"`mnf(10)` with scores of {size}": (our_mnf, peer_mnf),
    }.items():
        our_time, peer_time = best_times(*jobs)
        yield Figure(job, "times as fast as Spectral Python", peer_time / our_time, at_least=3)


def _memory(height, width):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sx.save(sx.simulate.apple_leaf(height, width).reset_coords(drop=True), folder / "cube.nc")
        np.save(folder / "pure.npy", endmembers(sx.simulate.apple_leaf().compute()))
        for job, code in _JOBS.items():
            script = (
                f"import os, numpy, spectrax as sx; os.chdir({name!r}); "
                "cube, pure = sx.open_spectra('cube.nc'), numpy.load('pure.npy'); "
                f"sx.save({code}, 'out.nc', overwrite=True)"
            )
            job = f"{job}, from a {height * width / 2**20:.3g} GiB file to a file"
            yield Figure(job, "peak memory, MiB", run_python("-c", script)[1], at_most=600)
