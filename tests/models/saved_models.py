"""The simulated spectra behind tests/data/model_*.nc.

``python -m tests.models.saved_models`` writes the files of the current format version. It never
replaces one: they stand for files that users hold.
"""

import numpy as np
import xarray as xr

from spectrax.pipeline.saved_format import FORMAT_VERSION
from tests.models.cases import GUARDED, KINDS, fit, fit_guarded
from tests.support import DATA


def simulated(rows):
    """In closed form, so that no random generator's version matters."""
    i, w = np.array(rows)[:, None], np.linspace(1100.0, 2200.0, 12)
    heights = 1 + 0.5 * np.sin(i * [1.3, 2.9, 4.1])
    peaks = np.exp(-(((w - np.array([[1300], [1650], [2000]])) / 200) ** 2))
    values = (heights @ peaks) * (1 + 0.1 * np.cos(i)) + 0.01 * np.sin(i * i * w / 7)
    coords = {
        "wavelength": ("wavelength", w, {"units": "nm"}),
        "a": ("sample", heights[:, 0], {"units": "%"}),
        "kind": ("sample", np.where(heights[:, 0] > 1, "rich", "poor")),
    }
    return xr.DataArray(values, coords, ("sample", "wavelength"), attrs={"source": "simulated"})


def simulated_image():
    table = simulated(range(72)).reset_coords(drop=True)
    return xr.DataArray(table.values.reshape(8, 9, 12), table.coords, ("y", "x", "wavelength"))


def with_a_slip_and_replicates():
    """Two scans each of 60 leaves. The value of the last is a hundred times too large."""
    leaves = np.repeat(np.arange(60), 2)
    scans = simulated(leaves)
    return scans.assign_coords(a=scans.a * np.where(leaves == 59, 100, 1), leaf=("sample", leaves))


def noisy_pixels():
    pixels = simulated(range(200))
    return pixels + 0.1 * np.sin(np.arange(pixels.size) ** 2).reshape(pixels.shape)


if __name__ == "__main__":
    for kind in [*KINDS, *GUARDED]:
        if not (path := DATA / f"model_{kind}_v{FORMAT_VERSION}.nc").exists():
            fitting = fit_guarded if kind in GUARDED else fit
            fitting(kind, simulated(range(20)), preprocess="msc").save(path)
    if not (path := DATA / f"model_ensemble_v{FORMAT_VERSION}.nc").exists():
        simulated(range(20)).nir.calibrate("a", ["raw", "msc"], "pls").save(path)
    if not (path := DATA / f"model_replicates_v{FORMAT_VERSION}.nc").exists():
        with_a_slip_and_replicates().nir.pls("a", 3, groups="leaf").save(path)
    if not (path := DATA / f"model_pixels_v{FORMAT_VERSION}.nc").exists():
        fit_guarded("simca", simulated(range(20))).limits_from(noisy_pixels()).save(path)
    if not (path := DATA / f"model_blend_v{FORMAT_VERSION}.nc").exists():
        later = simulated(range(20, 25))
        simulated(range(20)).nir.calibrate("a").update(later, later.a + 0.5).save(path)
    for kind in ("mnf", "kmeans"):
        if not (path := DATA / f"model_{kind}_v{FORMAT_VERSION}.nc").exists():
            getattr(simulated_image().nir, kind)(3, preprocess="savgol(5)").save(path)
