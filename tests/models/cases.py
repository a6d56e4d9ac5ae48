"""Simulated spectra for the model tests, and plain NumPy references."""

import numpy as np
import xarray as xr

KINDS = ["pca", "pls", "pcr", "mlr", "plsda"]
# The kinds with a global PLS for their outliers, and the arguments that the tests fit them with.
GUARDED = {
    "local_pls": ("a", 12, (2, 4), 3),
    "kernel_ridge": ("a",),
    "lda": ("kind",),
    "simca": ("kind", 2),
}


def mixtures(count=48, bands=24, seed=0):
    """Three overlapping peaks with a gain, an offset and noise. `a` and `b` are two heights."""
    rng = np.random.default_rng(seed)
    w = np.linspace(1100.0, 2480.0, bands)
    peaks = np.exp(-(((w - np.array([[1400], [1750], [2150]])) / 180) ** 2))
    heights = rng.uniform(0.5, 1.5, (count, 3))
    values = (heights @ peaks + 0.5) * rng.uniform(0.9, 1.1, (count, 1))
    values += rng.normal(0, 0.05, (count, 1)) + rng.normal(0, 0.01, values.shape)
    coords = {
        "sample": [f"S{i:03d}" for i in range(count)],
        "wavelength": ("wavelength", w, {"units": "nm"}),
        "a": ("sample", heights[:, 0], {"units": "%"}),
        "b": ("sample", 10 * heights[:, 1], {"units": "g/kg"}),
        "kind": ("sample", np.array(["leaf", "dry stem", "root"])[heights.argmax(axis=1)]),
        "batch": ("sample", np.arange(count) % 6),
    }
    return xr.DataArray(values, coords, ("sample", "wavelength"), name="absorbance")


def cube(height=8, width=10, bands=24, seed=1):
    table = mixtures(height * width, bands, seed)
    maps = {
        name: (("y", "x"), table[name].values.reshape(height, width)) for name in ("a", "b", "kind")
    }
    coords = {
        "y": 0.1 * np.arange(height),
        "x": 0.1 * np.arange(width),
        "wavelength": table.wavelength,
    }
    values = table.values.reshape(height, width, bands)
    return xr.DataArray(values, coords | maps, ("y", "x", "wavelength"), name="absorbance")


def fit(kind, spectra, count=3, **options):
    if kind == "pca":
        return spectra.nir.pca(count, **options)
    return getattr(spectra.nir, kind)("kind" if kind == "plsda" else "a", count, **options)


def fit_guarded(kind, spectra, **options):
    return getattr(spectra.nir, kind)(*GUARDED[kind], **options)


def msc(x, reference):
    slopes, offsets = np.polyfit(reference, x.T, 1)
    return (x - offsets[:, None]) / slopes[:, None]


def least_squares(x, y):
    """The intercept and coefficients, and the residual sum of squares."""
    design = np.column_stack([np.ones(len(x)), x])
    solution = np.linalg.lstsq(design, y, rcond=None)[0]
    return solution, ((y - design @ solution) ** 2).sum()


def forward_selection(x, y, count):
    """By trying every band at every step."""
    chosen = []
    for _ in range(count):
        others = [band for band in range(x.shape[1]) if band not in chosen]
        chosen.append(min(others, key=lambda band: least_squares(x[:, [*chosen, band]], y)[1]))
    return chosen


def labelled(values, low=1100, high=2400, **attrs):
    bands = ("wavelength", np.linspace(low, high, values.shape[-1]), {"units": "nm"})
    dims = ("sample", "wavelength") if values.ndim == 2 else ("y", "x", "wavelength")
    return xr.DataArray(values, {"wavelength": bands}, dims, attrs=attrs)


def constituents(count=80, bands=60, seed=0, noise=0.002):
    """Absorbance of six constituents, with two responses and three classes."""
    rng, centres = np.random.default_rng(seed), np.array([1200, 1450, 1700, 1940, 2100, 2300])
    pure = np.exp(-(((np.linspace(1100, 2400, bands) - centres[:, None]) / 90) ** 2))
    amounts = rng.uniform(0.1, 0.5, (count, 6))
    table = labelled(0.3 + amounts @ pure + noise * rng.normal(size=(count, bands)))
    return table.assign_coords(
        fat=("sample", 10 * amounts[:, 1] + 0.03 * rng.normal(size=count)),
        water=("sample", 5 * amounts[:, 3] + 0.03 * rng.normal(size=count)),
        kind=("sample", np.array(["a", "b", "c"])[np.digitize(amounts[:, 2], [0.23, 0.37])]),
    )


def two_halves():
    """A cube whose left half is sound and whose right half is mouldy."""
    values = 0.5 + 0.005 * np.random.default_rng(0).normal(size=(12, 20, 20))
    values[:, 10:] += 0.2 * np.sin(np.arange(20) / 3)
    return labelled(values).assign_coords(y=np.arange(12), x=np.arange(20))
