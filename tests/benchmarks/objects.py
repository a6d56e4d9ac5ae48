"""A table of objects against a plain mean, and the memory that masks and tables take."""

import numpy as np
import xarray as xr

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
