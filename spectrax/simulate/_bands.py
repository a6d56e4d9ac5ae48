"""Absorption bands and labels that the simulations share."""

import numpy as np
import xarray as xr

from spectrax.base.checks import number, shown
from spectrax.base.errors import ArgumentError

# Each band is (centre in nm, standard deviation in nm, height in absorbance).
Bands = tuple[tuple[float, float, float], ...]

WATER: Bands = (
    (1195, 40, 0.025),
    (1440, 36, 0.33),
    (1495, 52, 0.20),
    (1925, 32, 0.70),
    (1985, 52, 0.42),
    (2530, 95, 0.60),
)
CELLULOSE: Bands = (
    (1205, 32, 0.10),
    (1365, 18, 0.06),
    (1485, 50, 0.50),
    (1580, 55, 0.32),
    (1780, 60, 0.30),
    (1935, 42, 0.35),
    (2100, 68, 0.90),
    (2272, 34, 0.62),
    (2338, 30, 0.52),
    (2490, 85, 1.10),
)


def absorption(bands: Bands, wavelength: np.ndarray) -> np.ndarray:
    """The sum of Gaussian bands."""
    centre, width, height = np.array(bands, dtype=np.float64).T[:, :, None]
    return (height * np.exp(-0.5 * ((wavelength - centre) / width) ** 2)).sum(axis=0)


def wavelength_coordinate(values: np.ndarray) -> xr.Variable:
    return xr.Variable("wavelength", values, {"units": "nm", "long_name": "wavelength"})


def simulated_attrs(function: str, long_name: str) -> dict[str, str]:
    source = f"simulated by spectrax.simulate.{function}; not a measurement"
    return {"long_name": long_name, "units": "1", "source": source}


def noise_level(noise: float) -> float:
    if number("noise", noise) < 0:
        raise ArgumentError(f"noise must be 0 or more, got {shown(noise)}.")
    return float(noise)
