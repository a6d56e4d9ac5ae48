"""Spectra as sums of Gaussian bands under scatter: ground forage, and three plain peaks."""

import numpy as np
import xarray as xr

from spectrax.base.checks import flag, number, shown, whole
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

_ANALYTE: Bands = ((1800, 46, 1.0),)
_FIXED: Bands = ((1350, 50, 1.0), (2200, 50, 0.8))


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


def peaks(
    samples: int = 60, *, sloped: bool = False, noise: float = 1e-4, seed: int = 0
) -> xr.DataArray:
    """Simulate spectra with one analyte peak, two fixed peaks, and random offsets and gains.

    Each spectrum is ``offset + gain * (fixed peaks + analyte * analyte peak) + noise``. After a
    perfect scatter correction, the spectra differ on the analyte peak (1800 nm) and nowhere else.

    Parameters
    ----------
    samples
        The number of spectra.
    sloped
        Also add a straight baseline of random slope to each spectrum.
    noise
        The standard deviation of the white noise.
    seed
        The same seed gives the same spectra.

    Returns
    -------
    xarray.DataArray
        ``(sample, wavelength)``, 1100 to 2495 nm in 5 nm steps. The coordinates ``analyte``,
        ``offset`` and ``gain`` hold each sample's truth. The per-band coordinate ``peak`` is
        ``"analyte"`` or ``"fixed"`` within the half height of a peak, and ``"none"`` elsewhere.

    Examples
    --------
    >>> spectra = sx.simulate.peaks()
    >>> spread = ((spectra - spectra.offset) / spectra.gain).std("sample")
    >>> on = spread.groupby("peak").mean()
    >>> bool(on.sel(peak="fixed") < 0.01 * on.sel(peak="analyte"))
    True
    """
    samples, noise = whole("samples", samples, 1), noise_level(noise)
    rng = np.random.default_rng(whole("seed", seed))
    wavelength = np.arange(1100.0, 2500.0, 5.0)
    analyte = rng.uniform(0.2, 1.2, samples)
    offset = rng.uniform(0.0, 0.5, samples)
    gain = rng.uniform(0.7, 1.3, samples)
    slope = rng.uniform(-0.3, 0.3, samples) * flag("sloped", sloped)

    pure = absorption(_FIXED, wavelength) + np.outer(analyte, absorption(_ANALYTE, wavelength))
    values = offset[:, None] + gain[:, None] * pure
    values += np.outer(slope, np.linspace(0, 1, wavelength.size))
    values += rng.normal(0, noise, values.shape)

    peak = np.full(wavelength.size, "none", dtype="U7")
    for kind, bands in (("analyte", _ANALYTE), ("fixed", _FIXED)):
        for band in bands:
            peak[absorption((band,), wavelength) >= band[2] / 2] = kind
    return xr.DataArray(
        values,
        dims=("sample", "wavelength"),
        coords={
            "wavelength": wavelength_coordinate(wavelength),
            "peak": ("wavelength", peak),
            "analyte": ("sample", analyte),
            "offset": ("sample", offset),
            "gain": ("sample", gain),
        },
        name="absorbance",
        attrs=simulated_attrs("peaks", "absorbance"),
    )
