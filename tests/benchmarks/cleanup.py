"""How much of simulated faults the clean-up removes, and its time and memory on a lazy cube."""

import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

import spectrax as sx
from tests.benchmarks.harness import Figure, run_python
from tests.support import PUBLIC
from tests.transforms.scans import dead, removed, rms, seeds, striped

STRIPES = {
    "independent": "stripes that differ from band to band",
    "few": "stripes in 3% of the elements",
    "smooth": "stripes that vary smoothly over the bands",
    "shared": "stripes that all bands share",
}
RECIPES = [
    "flat_field(2, 0.01, 0.5)",
    "panel({'y': (0, 50)})",
    "repair_pixels",
    "destripe",
    "flat_field(2, 0.01, 0.5) | repair_pixels(stuck=True) | destripe",
]
SCRIPT = """
import sys, spectrax as sx
sx.save(sx.open_spectra(sys.argv[1]).nir.apply(sys.argv[3]), sys.argv[2], overwrite=True)
"""


def scenes(quick):
    yield "Simulated leaf", sx.simulate.apple_leaf(bands=128).compute()
    if quick:
        return
    yield "Simulated seeds", seeds()
    for name in ("Jasper Ridge", "Indian Pines"):
        path = PUBLIC / "cubes" / f"{name.lower().replace(' ', '_')}.nc"
        if path.exists():
            yield name, max(xr.load_dataset(path).values(), key=np.size).astype(float)


def moment_matching(scan):
    """The usual method: each column gets the mean and the spread of its whole band."""
    mean, sd = scan.mean("y"), scan.std("y")
    return (scan - mean) / sd * sd.mean("x") + mean.mean("x")


def accuracy(quick):
    measure = "% of the RMS error removed"
    for name, truth in scenes(quick):
        change = 100 * rms(truth.nir.destripe() - truth) / rms(truth)
        yield Figure(f"{name}, no stripes", "RMS change, %", change)
        for kind, words in list(STRIPES.items())[: 1 if quick else None]:
            scan = striped(truth, kind)
            share = 100 * removed(truth, scan, scan.nir.destripe())
            yield Figure(f"{name}, {words}", measure, share, at_least=90)
        share = 100 * removed(truth, striped(truth), moment_matching(striped(truth)))
        yield Figure(f"{name}, {STRIPES['independent']}: moment matching", measure, share)
        for words, scene, recipe in [
            ("dead elements", truth, "repair_pixels"),
            ("dead elements and stripes", striped(truth), "repair_pixels | destripe"),
        ]:
            scan = scene.where(~dead(truth))
            share = 100 * removed(truth, scan.fillna(0), scan.nir.apply(recipe))
            yield Figure(f"{name}, {words}", measure, share, at_least=90)


def streaming(quick):
    lines, columns = (40, 32) if quick else (2048, 1024)
    leaf = sx.simulate.apple_leaf(lines, columns).reset_coords(drop=True)
    noise = np.random.default_rng(0).normal(1, 0.05, leaf.shape[1:]).astype(np.float32)
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "in.nc"), Path(folder, "out.nc")
        sx.save((leaf * np.where(dead(leaf), np.nan, noise)).rename("leaf"), files[0])
        copy = min(run_python("-c", SCRIPT, *files, "")[0] for _ in range(2))
        for recipe in RECIPES:
            seconds, peak = run_python("-c", SCRIPT, *files, recipe)
            job = f"{recipe.replace('|', 'then')}: {lines:,} × {columns:,} × 256, file to file"
            yield Figure(job, "time / plain copy", seconds / copy)
            yield Figure(job, "peak memory, MiB", peak, at_most=600)


def run(quick=False):
    yield from accuracy(quick)
    yield from streaming(quick)
