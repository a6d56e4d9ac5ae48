"""Three peaks under scatter: the simplest test of a scatter correction."""

import numpy as np
import xarray as xr

from spectrax.base.checks import flag, whole
from spectrax.simulate._bands import (
    Bands,
    absorption,
    noise_level,
    simulated_attrs,
    wavelength_coordinate,
)

_ANALYTE: Bands = ((1800, 46, 1.0),)
_FIXED: Bands = ((1350, 50, 1.0), (2200, 50, 0.8))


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
