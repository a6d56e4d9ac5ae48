"""SNV and the usual chain, in memory, on dask and on small tables; hulls; VSN."""

import numpy as np
import xarray as xr
from spectral.algorithms.continuum import remove_continuum

import spectrax as sx
from tests import plain
from tests.benchmarks.data import BANDS, CHAIN, assert_same, leaf_table
from tests.benchmarks.harness import Figure, best_times
from tests.support import PUBLIC, reference_dataset


def numpy_chain(x, w):
    return plain.savgol(plain.detrend(plain.snv(x.astype("f8"), w), w), w, 11, deriv=1)


def run(quick=False):
    table = leaf_table(1000 if quick else 200_000)
    yield from _in_memory(table)
    yield from _on_dask(table)
    yield from _small(table[:100].copy())
    yield from _hull(table)
    if PUBLIC.is_dir():
        soil = reference_dataset("nirsoil")
        (seconds,) = best_times(soil.nir.vsn_weights, rounds=1 if quick else 3)
        yield Figure("`vsn_weights()` on the 825 × 700 soil library", "seconds", seconds)


def _in_memory(table):
    x, w, pipeline = table.values, table.wavelength.values, sx.Pipeline(CHAIN)
    assert_same(table.nir.snv(), plain.snv(x.astype("f8"), w), "snv")
    assert_same(pipeline.transform(table), numpy_chain(x.astype("f8"), w), CHAIN)
    copy, snv, chain, peer = best_times(
        x.copy,
        table.nir.snv,
        lambda: pipeline.transform(table),
        lambda: numpy_chain(x, w),
        rounds=15,
    )
    yield Figure("`ndarray.copy()`", "milliseconds", 1000 * copy)
    yield Figure("`snv`", "× the copy", snv / copy, at_most=1.5)
    yield Figure("The chain as a Pipeline", "× the copy", chain / copy, at_most=1.5)
    yield Figure(
        "The chain as a Pipeline", "× as fast as NumPy and SciPy", peer / chain, at_least=10
    )


def _on_dask(table):
    values, w = table.values.reshape(-1, 100, BANDS), table.wavelength
    cube = xr.DataArray(values, {"wavelength": w}, ("y", "x", "wavelength")).chunk(y=160).persist()

    def calls():
        return cube.nir.snv().nir.detrend().nir.savgol(11, deriv=1).values

    def pipeline():
        return sx.Pipeline(CHAIN).transform(cube).values

    assert_same(calls(), pipeline(), "three calls", share=1e-5)  # they round three times
    separate, together = best_times(calls, pipeline, rounds=15)
    job = "The chain as three accessor calls on a dask cube"
    yield Figure(job, "× the Pipeline on that cube", separate / together, at_most=1.5)


def _small(table):
    def snv_in_xarray():
        return (table - table.mean("wavelength")) / table.std("wavelength", ddof=1)

    def difference_in_xarray():
        return table.diff("wavelength")

    for name, ours, theirs in (
        ("snv", table.nir.snv, snv_in_xarray),
        ("absorbance", table.nir.absorbance, lambda: np.log10(1 / table)),
        ("difference", table.nir.difference, difference_in_xarray),
        ("center", table.nir.center, lambda: table - table.mean("sample")),
    ):
        assert_same(ours(), theirs(), name, share=1e-4)  # xarray works in float32
        mine, peer = best_times(ours, theirs, rounds=300)
        yield Figure(f"`{name}` on 100 spectra", "× the same in xarray", mine / peer, at_most=2)


def _hull(table):
    x, w = table.values[::100], table.wavelength.values
    assert_same(
        table.nir.remove_continuum()[::100], remove_continuum(x.astype("f8"), w), "remove_continuum"
    )
    ours, peer = best_times(table.nir.remove_continuum, lambda: remove_continuum(x, w))
    measure = "× as fast as Spectral Python"
    yield Figure("`remove_continuum`", measure, 100 * peer / ours, at_least=50)
