"""Predictions for one spectrum, a line and a cube, and `compare`, on the soil library.

Without that library, simulated spectra of its size stand in.
"""

import time
from functools import partial

import numpy as np
import xarray as xr
from chemotools.derivative import SavitzkyGolay
from chemotools.scatter import StandardNormalVariate
from sklearn.cross_decomposition import PLSRegression
from sklearn.pipeline import make_pipeline

import spectrax as sx
from tests.benchmarks.harness import Figure, best_times
from tests.benchmarks.models import comparing, recipes
from tests.support import PUBLIC

RECIPE = "snv | savgol(11, deriv=1)"


def run(quick=False):
    if (path := PUBLIC / "nirsoil.nc").exists() and not quick:
        spectra = xr.load_dataset(path).set_coords(["Ciso", "train"]).absorbance
        known, y, what = spectra[(spectra.train == 1) & spectra.Ciso.notnull()], "Ciso", "soils"
    else:
        spectra = known = sx.simulate.forage(40 if quick else 548).astype(float)
        y, what = "nitrogen", "simulated spectra"
    model = known.nir.pls(y, 10, preprocess=RECIPE)
    yield from _few(model, known, y, spectra, what, 1 if quick else 50)
    searched = known.nir.calibrate(y, *((["raw", "snv"], "pls") if quick else ()))
    for dtype in ("float32", "float64"):
        cube = _cube(spectra.astype(dtype), 10 if quick else 300)
        yield from _in_copies(f"PLS after `{RECIPE}`", model, cube, cube, 1.5)
    cube = cube.astype("float32")
    yield from _in_copies("`calibrate`", searched, cube[:20], cube, 367)
    for member in searched.members:
        job = partial(member.predict, cube[:10])
        copy, own = best_times(cube.values.copy, job, clock=time.process_time)
        share = own / copy * len(cube) / 10
        yield Figure(
            f"Its {member.kind} after `{member.preprocess or 'raw'}`", "processor copies", share
        )
    twelve = recipes()[::4][: 2 if quick else 12]
    yield from comparing(known, y, twelve, 3 if quick else 20, f" {what}")


def _few(model, known, y, spectra, what, calls):
    steps = StandardNormalVariate(), SavitzkyGolay(11, 2, 1), PLSRegression(10, scale=False)
    peer = make_pipeline(*steps).fit(known.values, known[y].values)
    # chemotools extends the ends of a spectrum, where the timed model drops them.
    alike = known.nir.pls(y, 10, preprocess="snv | savgol(11, deriv=1, edge='nearest')")
    np.testing.assert_allclose(alike.predict(spectra), peer.predict(spectra.values), atol=1e-6)
    for new, target in (spectra[0], 1), (spectra[:300], 3):
        table = np.atleast_2d(new.values)
        jobs = partial(model.predict, new), partial(peer.predict, table)
        repeated = [partial(_repeat, job, calls) for job in jobs]
        ours, theirs = best_times(*repeated, rounds=9, clock=time.process_time)
        job = f"PLS after `{RECIPE}` for {len(table)} of the {what}"
        yield Figure(job, "times as fast as chemotools", theirs / ours, at_least=target)


def _repeat(job, calls):
    for _ in range(calls):
        job()


def _cube(spectra, side):
    rows = np.random.default_rng(0).integers(len(spectra), size=(side, side))
    coords, dims = {"wavelength": spectra.wavelength}, ("y", "x", "wavelength")
    return xr.DataArray(spectra.values[rows], coords, dims, spectra.name, spectra.attrs)


def _in_copies(name, model, part, cube, target):
    """A slow model maps a `part`. A copy of so little would come from the processor's cache."""
    for measure, clock in ("copies", time.perf_counter), ("processor copies", time.process_time):
        copy, ours = best_times(cube.values.copy, lambda: model.predict(part), clock=clock)
        at_most = target if clock is time.perf_counter else None
        share = ours / copy * cube.size / part.size
        yield Figure(f"{name} on a {cube.dtype} cube", measure, share, at_most=at_most)
