"""File to file: time against xarray, peak memory in every layout, and growth with size.

Unless noted, a job is a whole process, imports included. The cubes are simulated. The largest needs
20 GiB of free disk. To run some of the parts: python -m tests.benchmarks.files compressed memory
"""

import argparse
import compileall
import gc
import tempfile
import time
import zlib
from functools import cache
from pathlib import Path

import h5py
import netCDF4
import numpy as np

import spectrax as sx
from tests.benchmarks.harness import Figure, run_python
from tests.support import ROOT

BANDS, WIDTH = 256, 1024  # so that a line is 1 MiB
STRIP = 8  # lines, which also make one compressed chunk
PIPELINE = "snv | detrend | savgol(11, deriv=1)"
LEARNING = "msc | detrend | savgol(11, deriv=1)"
MEMORY_TARGET = 600
LAYOUTS = {"BIP": "bip", "BIL": "bil", "BSQ": "bsq", "compressed NetCDF by band": "by band"}

XARRAY_COPY = """
import sys, xarray as xr
xr.open_dataset(sys.argv[1], chunks={"y": int(sys.argv[3])}).to_netcdf(sys.argv[2])
"""
BY_HAND = """
import os, sys
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # under dask, its threads only get in the way
import numpy as np, xarray as xr
from scipy.signal import savgol_filter
cube = xr.open_dataarray(sys.argv[1], chunks={"y": int(sys.argv[3])})
w = cube.wavelength.values
basis = np.linalg.qr(np.vander((w - w.mean()) / w.std(), 3))[0].astype("float32")
def treat(x):
    x = (x - x.mean(-1, keepdims=True)) / x.std(-1, ddof=1, keepdims=True)
    x -= x @ basis @ basis.T
    return savgol_filter(x, 11, 2, deriv=1, delta=w[1] - w[0])
bands = [["wavelength"]]
xr.apply_ufunc(
    treat, cube, input_core_dims=bands, output_core_dims=bands, dask="parallelized",
    output_dtypes=["float32"],
).isel(wavelength=slice(5, -5)).to_netcdf(sys.argv[2])
"""
MANY_CORES = """
import os, sys
os.sched_getaffinity = lambda process: range(64)
from spectrax.cli.main import main
sys.exit(main(sys.argv[1:]))
"""


@cache
def strip():
    return sx.simulate.apple_leaf(STRIP, WIDTH, BANDS).reset_coords(drop=True).compute()


def write_cube(path, lines, layout):
    """One simulated strip, repeated."""
    leaf = strip()
    if layout in ("bil", "bip", "bsq"):
        tall = leaf.chunk().isel(y=np.arange(lines) % STRIP).drop_vars("y", errors="ignore")
        sx.save(tall.chunk(y=16), path, interleave=layout)
        return
    with netCDF4.Dataset(path, "w") as root:
        root.set_fill_off()
        for name, size in (("y", lines), ("x", WIDTH), ("wavelength", BANDS)):
            root.createDimension(name, size)
        root.createVariable("wavelength", "f8", "wavelength")[:] = leaf.wavelength.values
        root["wavelength"].units = "nm"
        storage = {"zlib": True, "complevel": 1, "shuffle": True}
        if layout == "by band":
            dims, chunks = ("wavelength", "y", "x"), (1, lines, WIDTH)
            cube = root.createVariable("reflectance", "f4", dims, chunksizes=chunks, **storage)
            for band in range(BANDS):
                cube[band] = np.resize(leaf.values[..., band], (lines, WIDTH))
            return
        if layout == "contiguous":
            cube = root.createVariable("reflectance", "f4", leaf.dims)
            for start in range(0, lines, STRIP):
                cube[start : start + STRIP] = leaf.values[: lines - start]
            return
        root.createVariable("reflectance", "f4", leaf.dims, chunksizes=leaf.shape, **storage)
    # The chunk that the library would write, compressed only once.
    packed = zlib.compress(leaf.values.view("u1").reshape(-1, 4).T.tobytes(), 1)
    with h5py.File(path, "r+") as file:
        for start in range(0, lines, STRIP):
            file["reflectance"].id.write_direct_chunk((start, 0, 0), packed)


def measure(output, *arguments):
    """Seconds and peak MiB. Afterwards the last line of the output is read, and the file goes."""
    seconds, peak = run_python(*arguments)
    last_line = sx.open_spectra(output)[-1].values
    output.unlink()
    return seconds, peak, last_line


def apply(recipe, source, *flags, launch=("-m", "spectrax")):
    output = source.with_name("out.nc")
    return measure(output, *launch, "apply", recipe, source, "-o", output, *flags)


def by_xarray(script, source, lines):
    output = source.with_name("out.nc")
    return measure(output, "-c", script, source, output, lines)


def check(last_line):
    """Against plain NumPy and SciPy, so that no speed comes from leaving work out."""
    from scipy.signal import savgol_filter

    x, w = strip().values[-1].astype(float), strip().wavelength.values
    x = (x - x.mean(-1, keepdims=True)) / x.std(-1, ddof=1, keepdims=True)
    basis = np.linalg.qr(np.vander((w - w.mean()) / w.std(), 3))[0]
    expected = savgol_filter(x - x @ basis @ basis.T, 11, 2, deriv=1, delta=w[1] - w[0])[:, 5:-5]
    np.testing.assert_allclose(last_line, expected, atol=1e-4 * np.abs(expected).max())


def taking_turns(source, chunks, *flags):
    """Our best time and that of xarray's lazy copy, which gets each size of chunk in turn."""
    ours, copies = [], []
    for lines in chunks:
        seconds, _, last_line = apply(PIPELINE, source, *flags)
        check(last_line)
        ours.append(seconds)
        copies.append(by_xarray(XARRAY_COPY, source, lines)[0])
    return min(ours), min(copies)


def named(lines):
    return f"{lines // 1024} GiB" if lines >= 1024 else f"{lines} MiB"


def compressed(source, gib):
    """xarray's copy keeps the settings of its input, which are also those of our output."""
    write_cube(source, gib // 2, "compressed")
    ours, copy = taking_turns(source, [STRIP] * (2 if gib == 1024 else 1), "--compress")
    job = f"`{PIPELINE}`, compressed NetCDF in and out, {named(gib // 2)}"
    yield Figure(job, "seconds", ours)
    yield Figure(job, "speed / xarray's lazy copy", copy / ours, at_least=3)
    write_cube(source, 2 * STRIP, "compressed")  # all strips are alike, so more would add nothing
    output, again = source.with_name("ours.nc"), source.with_name("library.nc")
    run_python("-m", "spectrax", "apply", PIPELINE, source, "-o", output, "--compress")
    run_python("-c", XARRAY_COPY, output, again, STRIP)
    ratio = output.stat().st_size / again.stat().st_size
    yield Figure(job, "file size / the NetCDF library's, in percent", 100 * ratio, at_most=105)


def uncompressed(source, gib):
    write_cube(source, 2 * gib, "contiguous")
    ours, copy = taking_turns(source, (16, 16, 64, 8)[: 4 if gib == 1024 else 1])
    job = f"`{PIPELINE}`, NetCDF to NetCDF, {named(2 * gib)}"
    yield Figure(job, "seconds", ours)
    yield Figure(job, "time / xarray's lazy copy", ours / copy, at_most=1)


def peak_memory(source, lines, layout):
    write_cube(source, lines, layout)
    peak = apply(LEARNING, source, *["--compress"] * (layout == "compressed"))[1]
    job = f"`{LEARNING}`, {layout} NetCDF, {named(lines)}"
    yield Figure(job, "peak MiB", peak, at_most=MEMORY_TARGET)


def memory(source, gib):
    yield from peak_memory(source, gib, "contiguous")
    yield from peak_memory(source, gib, "compressed")


def large(source, gib):
    yield from peak_memory(source, 10 * gib, "contiguous")


def large_compressed(source, gib):
    yield from peak_memory(source, 10 * gib, "compressed")


def many_cores(source, gib):
    for layout, flags in (("contiguous", []), ("compressed", ["--compress"])):
        write_cube(source, gib, layout)
        peak = apply(LEARNING, source, *flags, launch=("-c", MANY_CORES))[1]
        job = f"`{LEARNING}`, {layout} NetCDF, {named(gib)}, with the threads of a 64-core machine"
        yield Figure(job, "peak MiB", peak, at_most=MEMORY_TARGET)


def by_hand(source, gib):
    write_cube(source, 2 * gib, "contiguous")
    runs = [(apply(PIPELINE, source), by_xarray(BY_HAND, source, lines)) for lines in (16, 8)]
    check(runs[0][1][2])
    ours, hand = (min(run[0] for run in found) for found in zip(*runs, strict=True))
    job = f"`{PIPELINE}`, NetCDF to NetCDF, {named(2 * gib)}"
    yield Figure(job, "speed / `apply_ufunc` by hand", hand / ours, at_least=4)


def warm_seconds(source, rounds):
    """In this process, since start-up would hide how the time grows."""
    output, times = source.with_name("out.nc"), []
    for _ in range(rounds):
        gc.collect()  # or the last round's scratch file would be used again
        start = time.perf_counter()
        sx.save(sx.open_spectra(source).nir.apply(LEARNING), output)
        times.append(time.perf_counter() - start)
        output.unlink()
    return min(times)


def layouts(source, gib):
    folder, lines, expected = source.parent, 2 * gib, None
    for label, layout in LAYOUTS.items():
        with tempfile.TemporaryDirectory(dir=folder) as inner:
            suffix = ".nc" if layout == "by band" else ".hdr"
            small, source = Path(inner) / f"small{suffix}", Path(inner) / f"in{suffix}"
            write_cube(small, lines // 10, layout)
            write_cube(source, lines, layout)
            _, peak, last_line = apply(LEARNING, source)
            growth = warm_seconds(source, 2) / warm_seconds(small, 3)
        expected = last_line if expected is None else expected
        np.testing.assert_allclose(last_line, expected, atol=1e-4 * np.abs(expected).max())
        job = f"`{LEARNING}`, {label}, {named(lines)}"
        yield Figure(job, "peak MiB", peak, at_most=MEMORY_TARGET)
        yield Figure(job, "time / that of a tenth of the data", growth, at_most=12)


PARTS = (compressed, uncompressed, memory, large, large_compressed, many_cores, by_hand, layouts)


def run(quick=False, parts=PARTS):
    gib = 16 if quick else 1024
    with tempfile.TemporaryDirectory() as name:
        write_cube(source := Path(name) / "in.nc", STRIP, "contiguous")
        for recipe in (PIPELINE, LEARNING):
            apply(recipe, source)  # compiles the kernels, should they not be cached
    for part in parts[:3] if quick else parts:
        with tempfile.TemporaryDirectory() as name:
            yield from part(Path(name) / "in.nc", gib)


if __name__ == "__main__":
    by_name = {part.__name__: part for part in PARTS}
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks.files", description=__doc__)
    parser.add_argument("parts", nargs="+", choices=by_name)
    parser.add_argument("--quick", action="store_true", help="tiny sizes, and at most three parts")
    args = parser.parse_args()
    compileall.compile_dir(ROOT / "spectrax", quiet=1)
    for figure in run(args.quick, [by_name[name] for name in args.parts]):
        print(" | ".join(figure.row()), flush=True)
