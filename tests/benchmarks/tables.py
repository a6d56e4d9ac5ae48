"""Reading and writing CSV, against pandas when it is told the layout."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import spectrax as sx
from tests.benchmarks.harness import Figure, best_times, run_python

SAVE_CUBE = "import spectrax as sx; sx.save(sx.simulate.apple_leaf({0}, {0}, 256), {1!r})"


def _tables(frame, quick):
    """Each with its description, and the spectra in it."""
    size = f"{len(frame)} simulated spectra, {frame.shape[1]} bands"
    yield f"CSV of {size}", frame, frame
    frame = frame.round(6)
    yield f"CSV of {size}, 6 decimals", frame, frame
    tall = pd.concat([frame.iloc[:, ::35]] * (2 if quick else 40))
    tall.index = pd.Index([f"S{row}" for row in range(len(tall))], name="ID")
    yield f"CSV of {len(tall)} simulated spectra, {tall.shape[1]} bands, 6 decimals", tall, tall
    some = frame[:400]
    yield f"CSV of {some.size} values, one a row", some.stack().rename("absorbance"), some


def run(quick=False):
    spectra = sx.simulate.forage(30 if quick else 3000)
    frame = spectra.to_pandas()
    job = f"CSV of {spectra.shape[0]} simulated spectra, {spectra.shape[1]} bands"
    with tempfile.TemporaryDirectory() as folder:
        ours, theirs = Path(folder, "ours.csv"), Path(folder, "theirs.csv")
        saving = best_times(
            lambda: sx.save(spectra, ours, overwrite=True), lambda: frame.to_csv(theirs)
        )
        np.testing.assert_allclose(pd.read_csv(ours).iloc[:, -frame.shape[1] :], frame, rtol=1e-12)
        yield Figure(job, "saving, times faster than pandas", saving[1] / saving[0])

        for job, table, values in _tables(frame, quick):
            table.to_csv(theirs)
            np.testing.assert_array_equal(sx.open_spectra(theirs), values)
            times = best_times(lambda: sx.open_spectra(theirs), lambda: pd.read_csv(theirs))
            yield Figure(
                job, "opening, time as a multiple of pandas'", times[0] / times[1], at_most=1.5
            )

        side = 8 if quick else 400
        _, peak = run_python("-c", SAVE_CUBE.format(side, str(Path(folder, "cube.csv"))))
        yield Figure(f"{side} × {side} × 256 cube to CSV", "peak memory, MiB", peak, at_most=600)
