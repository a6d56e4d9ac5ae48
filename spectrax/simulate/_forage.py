"""Dried, ground forage, with the effects of particle size."""

import numpy as np
import xarray as xr

from spectrax.base.checks import whole
from spectrax.simulate._bands import (
    CELLULOSE,
    WATER,
    Bands,
    absorption,
    noise_level,
    simulated_attrs,
    wavelength_coordinate,
)

_PROTEIN: Bands = (
    (1190, 28, 0.11),
    (1505, 48, 0.55),
    (1590, 50, 0.20),
    (1695, 22, 0.22),
    (1745, 45, 0.30),
    (1975, 45, 0.45),
    (2055, 28, 0.72),
    (2174, 46, 0.95),
    (2295, 38, 0.72),
    (2350, 25, 0.40),
    (2480, 85, 1.00),
)
_SUGAR: Bands = (
    (1200, 30, 0.10),
    (1445, 35, 0.45),
    (1560, 65, 0.42),
    (1760, 65, 0.26),
    (1945, 45, 0.30),
    (2080, 60, 0.98),
    (2275, 45, 0.70),
    (2480, 100, 1.10),
)
_OIL: Bands = (
    (1210, 20, 0.35),
    (1405, 25, 0.20),
    (1724, 14, 0.90),
    (1762, 14, 0.60),
    (2144, 18, 0.25),
    (2308, 13, 1.90),
    (2348, 14, 1.50),
    (2450, 70, 1.00),
)
_LIGNIN: Bands = ((1440, 40, 0.35), (1675, 28, 0.45), (2140, 40, 0.55), (2262, 35, 0.70))

# Mean nitrogen, in percent of dry matter.
_SPECIES = {"grass": 2.0, "lucerne": 2.9, "clover": 3.4}
_PROTEIN_PER_NITROGEN = 6.25
_LABORATORY_ERROR = 0.05


def forage(samples: int = 120, *, noise: float = 1e-4, seed: int = 0) -> xr.DataArray:
    """Simulate log 1/R spectra of dried, ground forage.

    Protein, fibre, sugar, oil, lignin and water add up as Gaussian bands near their usual
    positions. Coarser particles lengthen the light's path and raise, tilt and bend the baseline,
    and that, not the chemistry, is most of the variance. The spectra look like forage, but they
    are no basis for a real calibration.

    Parameters
    ----------
    samples
        The number of spectra.
    noise
        The standard deviation of the white noise, in absorbance.
    seed
        The same seed gives the same spectra.

    Returns
    -------
    xarray.DataArray
        ``(sample, wavelength)``, 1100 to 2498 nm in 2 nm steps. ``sample`` holds identifiers.
        Other coordinates: ``nitrogen`` (%, with a laboratory error of 0.05), ``moisture`` (%),
        ``particle_size`` (mm) and ``species`` (grass, lucerne or clover).

    Examples
    --------
    >>> forage = sx.simulate.forage()
    >>> forage.shape
    (120, 700)
    >>> forage.sample.values[:2].tolist(), forage.species.values[:2].tolist()
    (['F001', 'F002'], ['grass', 'lucerne'])
    """
    samples, noise = whole("samples", samples, 1), noise_level(noise)
    rng = np.random.default_rng(whole("seed", seed))
    wavelength = np.arange(1100.0, 2500.0, 2.0)
    kind = np.arange(samples) % len(_SPECIES)
    nitrogen = np.array(list(_SPECIES.values()))[kind] * rng.lognormal(0, 0.16, samples)
    moisture = rng.uniform(5.0, 9.0, samples)
    particle_size = 0.5 * rng.lognormal(0, 0.3, samples)

    protein = _PROTEIN_PER_NITROGEN * nitrogen / 100
    sugar = rng.uniform(0.10, 0.20, samples)
    oil = rng.uniform(0.02, 0.04, samples)
    lignin = np.array([0.04, 0.09, 0.05])[kind] * rng.lognormal(0, 0.12, samples)
    fibre = 1 - protein - sugar - oil - lignin
    amounts = np.column_stack([protein, sugar, oil, lignin, fibre, 3 * moisture / 100])
    constituents = (_PROTEIN, _SUGAR, _OIL, _LIGNIN, CELLULOSE, WATER)
    chemistry = amounts @ np.array([absorption(bands, wavelength) for bands in constituents])

    values = _scattered(0.3 * chemistry, particle_size / 0.5, rng)
    values += rng.normal(0, noise, values.shape)
    measured = np.round(nitrogen + rng.normal(0, _LABORATORY_ERROR, samples), 2)
    return xr.DataArray(
        values,
        dims=("sample", "wavelength"),
        coords={
            "sample": [f"F{i + 1:03d}" for i in range(samples)],
            "wavelength": wavelength_coordinate(wavelength),
            "nitrogen": ("sample", measured, {"units": "%"}),
            "moisture": ("sample", moisture.round(2), {"units": "%"}),
            "particle_size": (
                "sample",
                particle_size.round(3),
                {"units": "mm", "long_name": "particle size"},
            ),
            "species": ("sample", np.array(list(_SPECIES))[kind]),
        },
        name="absorbance",
        attrs=simulated_attrs("forage", "log 1/R"),
    )


def _scattered(
    absorbance: np.ndarray, coarseness: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Path length and baseline follow particle size; how the cup was packed adds some chance."""
    samples, bands = absorbance.shape
    ramp = np.linspace(0, 1, bands)
    offset, tilt, bend = rng.normal(0, [[0.012], [0.008], [0.008]], (3, samples))[:, :, None]
    path = coarseness[:, None] ** 0.4
    baseline = 0.10 + 0.10 * ramp + 0.06 * path * ramp**2
    return path * (absorbance + baseline) + offset + tilt * ramp + bend * ramp**2
