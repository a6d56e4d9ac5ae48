"""The compiled baselines against a loop over pybaselines, and the filters against their peers."""

import dask
import numpy as np
from chemotools.smooth import WhittakerSmooth
from pybaselines import Baseline
from scipy import ndimage

from tests.benchmarks.data import BANDS, assert_same, leaf_table
from tests.benchmarks.harness import Figure, best_times


def run(quick=False):
    table = leaf_table(40 if quick else 8192).astype(np.float64)
    for method in ("asls", "arpls", "airpls"):
        yield from _baseline(table, method)
    smoother = WhittakerSmooth(100).fit(table.values)
    for recipe, name, peer in [
        ("whittaker(100)", "chemotools", smoother.transform),
        ("median_filter(7, 'nearest')", "SciPy", _median),
    ]:
        yield _filter(table, recipe, name, peer)


def _baseline(table, method):
    fit = getattr(Baseline(table.wavelength.values), method)
    some = table[::8]  # the loop takes the same time for each spectrum

    def loop():
        return [row - fit(row)[0] for row in some.values]

    def on_one_thread():
        with dask.config.set(num_workers=1):
            return table.nir.remove_baseline(method)

    assert_same(on_one_thread()[::8], loop(), method)
    peer, ours, single = best_times(
        loop, lambda: table.nir.remove_baseline(method), on_one_thread, rounds=3
    )
    peer *= len(table) / len(some)
    job = f"remove_baseline({method!r}), {len(table):,} × {BANDS}"
    yield Figure(job, "times as fast as a loop over pybaselines", peer / ours, at_least=20)
    yield Figure(job, "the same, on one thread", peer / single)


def _median(values):
    return ndimage.median_filter(values, (1, 7), mode="nearest")


def _filter(table, recipe, name, peer):
    assert_same(table.nir.apply(recipe), peer(table.values), recipe)
    ours, theirs = best_times(lambda: table.nir.apply(recipe), lambda: peer(table.values), rounds=3)
    return Figure(f"{recipe}, {len(table):,} × {BANDS}", f"times as fast as {name}", theirs / ours)
