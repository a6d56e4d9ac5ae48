"""Simulated mixtures with known abundances, and the public cubes."""

import numpy as np
import xarray as xr

from tests.support import PUBLIC

NAMES = ["leaf", "soil", "water", "road"]


def endmembers(bands=30):
    w = np.linspace(400.0, 2400.0, bands)
    values = 0.1 + 0.6 * np.exp(-(((w - np.array([[800], [1300], [500], [2000]])) / 500) ** 2))
    coords = {"material": NAMES, "wavelength": ("wavelength", w, {"units": "nm"})}
    return xr.DataArray(values, coords, ("material", "wavelength"), name="reflectance")


def scene(height=23, width=17, bands=30, noise=0.02):
    """Smooth fields of the four materials on a map, with noise that differs between bands."""
    pure, (i, j) = endmembers(bands), np.mgrid[:height, :width]
    fields = np.exp(3 * np.sin(i[..., None] * [0.2, 0.1, -0.3, 0] + j[..., None] / [9, -4, 7, 3]))
    values = fields / fields.sum(axis=-1, keepdims=True) @ pure.values
    values += (
        noise * np.linspace(0.5, 2, bands) * np.random.default_rng(0).normal(size=values.shape)
    )
    coords = {
        "y": ("y", 4000.0 - 10 * np.arange(height), {"units": "m"}),
        "x": ("x", 500.0 + 10 * np.arange(width), {"units": "m"}),
        "wavelength": pure.wavelength,
        "fwhm": ("wavelength", np.linspace(8, 12, bands)),
        "crs": 0,
    }
    attrs = {"grid_mapping": "crs", "source": "simulated"}
    return xr.DataArray(values, coords, ("y", "x", "wavelength"), "reflectance", attrs)


def public_cube(name):
    return xr.load_dataset(PUBLIC / "cubes" / f"{name}.nc")
