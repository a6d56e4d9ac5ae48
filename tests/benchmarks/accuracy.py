"""The default search on the public calibration tasks: its errors, intervals, time and memory.

Each task has one split, and its test rows play no part in any fit. The search as it is without the
Gaussian process is `calibrate(y, average=5)`.
"""

import json
import time
import warnings
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.stats import gmean

import spectrax as sx
from tests.benchmarks.harness import Figure, run_python
from tests.support import PUBLIC

LARGE = "import spectrax as sx; sx.simulate.forage({}).nir.calibrate('nitrogen')"


class Task(NamedTuple):
    name: str
    train: xr.DataArray
    test: xr.DataArray
    y: str
    groups: str | None = None

    @classmethod
    def of(cls, name, spectra, y, groups=None):
        spectra = spectra[spectra[y].notnull()]
        train, test = (spectra[spectra.split == part] for part in ("train", "test"))
        return cls(f"{name}, {y}", train, test, y, groups)


class Result(NamedTuple):
    """Errors and the interval score are over the error of `pls(y)`."""

    error: float
    score: float
    coverage: float
    seconds: float


def listed_tasks(kind):
    for task in json.loads((PUBLIC / "calibration" / "tasks.json").read_text()):
        if task["kind"] == kind:
            (spectra,) = xr.load_dataset(PUBLIC / "calibration" / task["file"]).values()
            yield Task.of(task["file"].removesuffix(".nc"), spectra, task["y"], task["groups"])


def classic_tasks():
    def load(name):
        return xr.load_dataset(PUBLIC / "calibration" / f"{name}.nc")

    yield Task.of("gasoline", load("gasoline").absorbance, "octane")
    tablets = load("tablets").instrument1.sel(wavelength=slice(600, 1638))
    yield Task.of("tablets", tablets[tablets.suspect == 0], "assay")
    yield Task.of("tecator", load("tecator").absorbance, "fat")
    soil = xr.load_dataset(PUBLIC / "nirsoil.nc").set_coords(["Nt", "Ciso", "CEC"])
    soil = soil.absorbance.assign_coords(split=xr.where(soil.train == 1, "train", "test"))
    yield from (Task.of("soil", soil, y) for y in ("Nt", "Ciso", "CEC"))


def searched(task, **options):
    with warnings.catch_warnings(action="ignore"):  # one table is sorted by y
        unit = float(task.train.nir.pls(task.y).evaluate(task.test).rmse)
    start = time.process_time()
    model = task.train.nir.calibrate(task.y, groups=task.groups, **options)
    seconds = time.process_time() - start
    found = model.interval(task.test)
    errors, half = abs(found.prediction - found[task.y]), (found.upper - found.lower) / 2
    score = float((2 * half + 20 * (errors - half).clip(0)).mean())
    error = float((errors**2).mean()) ** 0.5
    return Result(error / unit, score / unit, float((errors <= half).mean()), seconds)


def run(quick=False):
    forage = sx.simulate.forage(30)[:, ::20].assign_coords(
        split=("sample", ["train", "train", "test"] * 10)
    )
    sets = {"simulated": ([Task.of("simulated", forage, "nitrogen")], None, None)}
    searched(sets["simulated"][0][0])  # so that no import or compilation is timed
    has_public = (PUBLIC / "calibration").exists() and not quick
    if has_public:
        sets = {
            "listed": ([*listed_tasks("regression")], 0.74, 3.65),
            "classic": ([*classic_tasks()], 0.67, None),
        }
    errors = []
    for name, (tasks, most_error, most_score) in sets.items():
        results = [[searched(task), searched(task, average=5)] for task in tasks]
        for task, (own, _) in zip(tasks, results, strict=True):
            yield Figure(task.name, f"× the error of `pls`; coverage {own.coverage:.0%}", own.error)
        ours, plain = (Result(*np.transpose(side)) for side in zip(*results, strict=True))
        job, errors = f"The {len(tasks)} {name} tasks", [*errors, *ours.error]
        yield Figure(job, "× the error of `pls`", gmean(ours.error), at_most=most_error)
        yield Figure(job, "the same without the process", gmean(plain.error))
        yield Figure(job, "interval score", gmean(ours.score), at_most=most_score)
        yield Figure(job, "the same without the process", gmean(plain.score))
        ratio = ours.seconds.sum() / plain.seconds.sum()
        yield Figure(job, "× the processor time without the process", ratio, at_most=5)
    yield Figure(f"All {len(errors)} tasks", "× the error of `pls`", gmean(errors))
    yield Figure(f"All {len(errors)} tasks", "the median of that", np.median(errors))
    for task in listed_tasks("classification") if has_public else ():
        model = task.train.nir.calibrate(task.train[task.y].astype(str), groups=task.groups)
        found = model.evaluate(task.test, task.test[task.y].astype(str))
        yield Figure(task.name, "accuracy", float(found.accuracy))
    if not quick:
        seconds, peak = run_python("-c", LARGE.format(5000))
        job = "`calibrate` on 5,000 simulated spectra × 700"
        yield Figure(job, "peak memory, MiB", peak, at_most=2048)
        yield Figure(job, "seconds", seconds)
