"""A table of objects against a plain mean, its memory, and how its time grows."""

import shutil
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

import spectrax as sx
from spectrax.cli.main import main
from tests.benchmarks.data import BANDS, assert_same, leaf_table
from tests.benchmarks.harness import Figure, best_times, run_python

SCRIPT = """
import spectrax as sx
cube = sx.simulate.apple_leaf({side}, {side}).reset_coords(drop=True)
cube.nir.index("ndii", tolerance=1000).compute()
labels = cube.nir.foreground().nir.objects(20)
cube.nir.per_object(labels, "std"), cube.nir.per_object(labels + 1, "median")
"""


def run(quick=False):
    rows = 10 if quick else 400
    table = leaf_table(rows * 500)
    values = table.values.reshape(rows, 500, BANDS)
    cube = xr.DataArray(values, {"wavelength": table.wavelength}, ("y", "x", "wavelength"))
    labels = np.arange(1, 201).reshape(10, 20).repeat(rows // 10, 0).repeat(25, 1)
    assert_same(cube.nir.per_object(labels)[6], values[labels == 7].mean(0, np.float64), "mean")
    for where, given in (("in memory", cube), ("on dask", cube.chunk(y=32).persist())):
        ours, plain = best_times(
            lambda given=given: given.nir.per_object(labels),
            lambda given=given: given.mean(("y", "x"), skipna=False).values,
            rounds=15,
        )
        job = f"`per_object`, 200 objects that fill a {rows} × 500 cube, {where}"
        yield Figure(job, "× a plain mean of the cube", ours / plain, at_most=2)
    _, peak = run_python("-c", SCRIPT.format(side=40 if quick else 1450))
    job = "`index`, `foreground`, `objects` and `per_object` with medians, lazy 2 GiB cube"
    yield Figure(job, "peak memory, MiB", peak, at_most=600)
    yield from growth_with_objects(100 if quick else 1000)
    with tempfile.TemporaryDirectory() as folder:
        yield from growth_with_files(Path(folder), 2 if quick else 100)


def growth(job, small, large):
    """Time in proportion would be 10. It is processor time, which other programs disturb less."""
    few, many = best_times(small, large, rounds=3, clock=time.process_time)
    return Figure(job, "× the processor time for a tenth as many", many / few, at_most=13)


def tiles(count):
    """A cube of 200 bands that `count` objects of 10 × 10 pixels fill, and their labels."""
    labels = np.arange(1, count + 1).reshape(-1, 50).repeat(10, 0).repeat(10, 1)
    values = np.random.default_rng(0).random((*labels.shape, 200), "f4")
    axis = {"wavelength": ("wavelength", np.linspace(1000, 1700, 200), {"units": "nm"})}
    return xr.DataArray(values, axis, ("y", "x", "wavelength")), labels


def as_classes(cube):
    codes = (3 * cube.isel(wavelength=0, drop=True)).astype("i1")
    return codes.assign_attrs(flag_values=[0, 1, 2], flag_meanings="a b c")


def growth_with_objects(count):
    scenes = [tiles(count), tiles(10 * count)]
    cube, labels = scenes[0]
    median = np.median(cube.values[labels == 7], 0)
    assert_same(cube.nir.per_object(labels, "median")[6], median, "median")
    for what, statistic, form in (
        ("medians", "median", lambda cube: cube),
        ("medians on dask", "median", lambda cube: cube.chunk(y=20).persist()),
        ("means", "mean", lambda cube: cube),
        ("standard deviations", "std", lambda cube: cube),
        ("commonest classes", "mean", as_classes),
    ):
        jobs = (partial(form(cube).nir.per_object, labels, statistic) for cube, labels in scenes)
        yield growth(f"`per_object`, {what} of {10 * count:,} objects", *jobs)


def growth_with_files(folder, count):
    scan = tiles(100)[0][:, :20, ::10] * 0.01 + 0.02
    scan[5:15, 5:15] += np.linspace(0.4, 0.8, 20, dtype="f4")
    sx.save(scan, folder / "scan.hdr")
    sx.save(scan[0].rename(x="sample"), folder / "scan.csv")
    sets = [folder / "few", folder / "many"]
    for own, size in zip(sets, (count, 10 * count), strict=True):
        own.mkdir()
        for i in range(size):
            for ending in ("hdr", "img", "csv"):
                shutil.copy(folder / f"scan.{ending}", own / f"{i}.{ending}")

    def command(words, own):
        out = tempfile.mkdtemp(dir=folder)
        assert main([*(word.format(own=own, out=out) for word in words.split()), "--quiet"]) == 0

    for job, words in {
        "`spectrax objects` on {:,} scans": "objects {own} --no-pictures -o {out}/table.csv",
        "`spectrax apply` on {:,} cubes": "apply snv {own}/*.hdr -o {out}/ --format hdr",
        "`spectrax apply`, stacking {:,} tables": "apply snv {own}/*.csv -o {out}/table.nc",
    }.items():
        yield growth(job.format(10 * count), *(partial(command, words, own) for own in sets))
