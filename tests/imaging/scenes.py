"""Small simulated scenes whose objects are known."""

import numpy as np
import xarray as xr

WAVELENGTHS = np.arange(500.0, 1001, 10)
LEAF = 0.05 + 0.5 / (1 + np.exp((715 - WAVELENGTHS) / 12))
CHUNKS = [None, {"y": 7}, {"y": 11, "x": 13}, {"x": 9, "wavelength": 20}]


def discs(rows=40, columns=50, centres=((8, 30), (12, 10), (30, 22)), radius=5):
    y, x = np.ogrid[:rows, :columns]
    return sum(n * (np.hypot(y - a, x - b) <= radius) for n, (a, b) in enumerate(centres, 1))


def scene(labels=None, background=0.02, noise=0.002, seed=0):
    labels = discs() if labels is None else labels
    values = np.where(labels[..., None] > 0, LEAF * (1 + 0.1 * labels[..., None]), background)
    values = values + np.random.default_rng(seed).normal(0, noise, values.shape)
    coords = {"wavelength": ("wavelength", WAVELENGTHS, {"units": "nm"})}
    return xr.DataArray(values, coords, ("y", "x", "wavelength"), name="reflectance")


def chunked(array, chunks):
    return (
        array
        if chunks is None
        else array.chunk({d: n for d, n in chunks.items() if d in array.dims})
    )
