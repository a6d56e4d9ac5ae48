"""The cost of importing spectrax, and of the first call in a process."""

import os
import subprocess
import sys
import tempfile
import time

from tests.benchmarks.data import CHAIN
from tests.benchmarks.harness import Figure
from tests.support import PUBLIC

_TIMED = "import time; {}; start = time.perf_counter(); {}; print(time.perf_counter() - start)"


def _seconds(setup, statement):
    command = [sys.executable, "-c", _TIMED.format(setup, statement)]
    return float(subprocess.run(command, check=True, capture_output=True).stdout)


_TABLE = "import spectrax as sx; table = sx.simulate.forage().astype({!r}); "
_WAYS = {
    "as a Pipeline": f"sx.Pipeline({CHAIN!r}).transform(table)",
    "as three calls": "table.nir.snv().nir.detrend().nir.savgol(11, deriv=1)",
}
_MAIZE = PUBLIC / "envi" / "corn_kernel"
_CUBE = f"""
import spectrax as sx
stem = {str(_MAIZE)!r}
cube, white, dark = (sx.open_spectra(stem + end + ".hdr") for end in ("", "_white", "_dark"))
chain = sx.Pipeline().flat_field(white, dark).absorbance().snv().detrend().savgol(11, deriv=1)
chain.transform(cube).values
"""


def _whole_process(code, cache):
    """Seconds from start to exit, as for a user whose kernel cache is in this folder."""
    env = {k: v for k, v in os.environ.items() if not k.startswith("SPECTRAX_")}
    env |= {"NUMBA_CACHE_DIR": cache, "SPECTRAX_QUIET": "1"}
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", code], env=env, check=True)
    return time.perf_counter() - start


def _with_empty_cache(code):
    with tempfile.TemporaryDirectory() as cache:
        return _whole_process(code, cache)


def first_results(rounds):
    jobs = {
        f"The first chain {way}, {dtype}, 120 × 700, empty cache": _TABLE.format(dtype) + code
        for way, code in _WAYS.items()
        for dtype in ("float32", "float64")
    }
    codes = ["import xarray", *jobs.values()]
    times = [[_with_empty_cache(code) for code in codes] for _ in range(rounds)]
    theirs, *ours = map(min, zip(*times, strict=True))
    for job, seconds in zip(jobs, ours, strict=True):
        yield Figure(job, "× `import xarray`, as whole processes", seconds / theirs, at_most=4)
        yield Figure(job, "seconds, as a whole process", seconds)


def first_cube():
    with tempfile.TemporaryDirectory() as cache:
        for state in ("empty cache", "second process"):
            job = f"`flat_field`, `absorbance` and the chain on the maize kernel, {state}"
            yield Figure(job, "seconds, as a whole process", _whole_process(_CUBE, cache))


def run(quick=False):
    rounds = range(1 if quick else 11)
    times = [
        (_seconds("pass", "import spectrax"), _seconds("pass", "import xarray")) for _ in rounds
    ]
    ours, theirs = map(min, zip(*times, strict=True))
    yield Figure("`import spectrax`", "× `import xarray`", ours / theirs, at_most=1.2)
    yield Figure("`import spectrax`", "seconds", ours)
    yield from first_results(1 if quick else 5)
    if _MAIZE.parent.is_dir() and not quick:
        yield from first_cube()
    setup = "import os; os.environ['SPECTRAX_ALWAYS_COMPILE'] = '1'; "
    setup += "import spectrax; spectra = spectrax.simulate.forage()"
    first = min(_seconds(setup, "spectra.nir.snv()") for _ in rounds[:3])
    yield Figure("The first `snv` of a process, loading Numba and its cache", "seconds", first)
