"""Simulated push-broom scans and their faults, for the tests and the benchmark of the clean-up."""

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter, gaussian_filter1d

from tests.transforms.cases import Case, W, table

DIMS = ("y", "x", "wavelength")
TILE = {"y": [0, 2], "x": [1, 4]}
IMAGE_CASES = [
    Case("panel", (TILE,), {"reflectance": 0.5}),
    Case("spatial_filter", (3,)),
    Case("spatial_filter", (5,), {"statistic": "median"}),
    Case("repair_pixels"),
    Case("repair_pixels", options={"stuck": True}, learns=True),
    Case("destripe", learns=True),
]


def image(values, w=None):
    w = np.linspace(1000, 2500, values.shape[-1]) if w is None else w
    return xr.DataArray(values, {"wavelength": ("wavelength", w, {"units": "nm"})}, DIMS)


def small_scan(w=W, seed=0):
    """20 × 16 pixels with stripes and one hot element."""
    values = table(320, w, seed).values.reshape(20, 16, -1)
    values = values + np.random.default_rng(7).normal(0, 0.01, values.shape[1:])
    values[:, 9, 30] = 0.99
    return image(values, w)


def seeds(lines=120, columns=160, bands=100, stem=False, noise=0.002):
    """Shaded seeds of three mixed materials on an unevenly lit belt, with hard edges.

    The `stem`, in the four middle columns, runs through the whole scan and is of a fourth material.
    """
    rng, t = np.random.default_rng(1), np.linspace(0, 1, bands)
    spectra = 0.3 + 0.25 * np.sin(rng.uniform(3, 12, (4, 1)) * t + rng.uniform(0, 6, (4, 1)))
    values = np.tile(0.1 + 0.05 * t, (lines, columns, 1))
    y, x = np.mgrid[:lines, :columns]
    for row, column in rng.uniform(0, (lines, columns), (lines * columns // 500, 2)):
        far = ((y - row) / 9) ** 2 + ((x - column) / 6) ** 2
        values[far < 1] = np.outer(1.1 - 0.4 * far[far < 1], rng.dirichlet([1] * 3) @ spectra[:3])
    if stem:
        values[:, columns // 2 - 2 : columns // 2 + 2] = spectra[3]
    values *= 1 - 0.3 * (2 * x[..., None] / columns - 1) ** 2
    return image(values + rng.normal(0, noise, values.shape))


def textured_scene(bands=120, size=64):
    """Four materials, mixed in a fine texture."""
    rng = np.random.default_rng(0)
    shapes = 0.3 + 0.6 * gaussian_filter1d(rng.normal(size=(4, bands)), 8, axis=1)
    shares = np.exp(2 * gaussian_filter(rng.normal(size=(size, size, 4)), (1, 1, 0)))
    values = shares @ shapes / 4 + rng.normal(0, 0.001, (size, size, bands))
    return image(values, np.linspace(400, 2500, bands))


def pattern(kind, shape, rng):
    """A number of about unit size for each element. Each band's add up to 0."""
    values = rng.normal(size=shape)
    if kind == "smooth":
        values = gaussian_filter1d(values, shape[1] / 30, axis=1)
        values /= values.std()
    elif kind == "shared":
        values = np.broadcast_to(values[:, :1], shape)
    elif kind == "few":
        values = 4 * values * (rng.random(shape) < 0.03)
    else:
        assert kind == "independent"
    return values - values.mean(axis=0)


def striped(scene, kind="independent", gain=0.05, offset=0.02, seed=0):
    """`offset` is a share of the scene's mean."""
    rng = np.random.default_rng(seed)
    gains, offsets = (pattern(kind, scene.shape[1:], rng) for _ in range(2))
    return scene * (1 + gain * gains) + offset * float(scene.mean()) * offsets


def dead(scene, share=0.005, seed=1):
    elements = np.random.default_rng(seed).random(scene.shape[1:]) < share
    return xr.DataArray(elements, dims=DIMS[1:])


def rms(values):
    return float(np.sqrt(np.mean(np.square(np.asarray(values, float)))))


def removed(truth, faulty, cleaned):
    """The share of the root mean square error that is gone."""
    return 1 - rms(cleaned - truth) / rms(faulty - truth)
