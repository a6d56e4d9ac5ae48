"""A short-wave infrared image of an apple leaf with scab."""

from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from spectrax.base.checks import shown, whole
from spectrax.base.errors import ArgumentError
from spectrax.engine.streaming import CHUNK_BYTES
from spectrax.simulate._tables import (
    CELLULOSE,
    WATER,
    absorption,
    noise_level,
    simulated_attrs,
    wavelength_coordinate,
)

_DIMS = ("y", "x", "wavelength")
_MASKS = {"leaf": "leaf, stalk included", "vein": "vein", "scab": "scab lesion"}
_FUNGUS = ((1725, 16, 0.008), (2308, 16, 0.016))
_NOISE_POOL_BITS = 20
_TILE_VALUES = 2**16

_TILT = 0.32
_HALF_LENGTH = 0.80
# Scab lesions as (along the midrib, across it, radius), before the seed moves them a little.
_LESIONS = np.array(
    [
        (-0.50, 0.17, 0.075),
        (-0.36, -0.24, 0.105),
        (-0.16, 0.27, 0.120),
        (-0.02, -0.13, 0.060),
        (0.14, -0.29, 0.070),
        (0.20, 0.15, 0.085),
        (0.42, -0.10, 0.065),
        (-0.60, -0.10, 0.040),
        (0.50, 0.10, 0.035),
    ]
)


def apple_leaf(
    height: int = 120,
    width: int = 160,
    bands: int = 256,
    *,
    noise: float = 0.001,
    seed: int = 0,
    chunks: Any = "auto",
) -> xr.DataArray:
    """Simulate a lazy reflectance image of an apple leaf with scab, from 1000 to 2500 nm.

    The leaf has water and cellulose bands, and lies on a dark background. Its curved surface
    makes shading (a gain) and gloss (an offset), which obscure lesions in the raw image. Scab
    lesions hold less water and a little lipid; veins hold more water. It is a
    plausible picture, not a radiative-transfer model.

    Parameters
    ----------
    height, width, bands
        The size of the cube. The same leaf fills any size, and nothing is made until it is used.
    noise
        The standard deviation of the white noise, in reflectance.
    seed
        Moves the lesions a little, and sets the mottling and the noise.
    chunks
        As for :meth:`xarray.DataArray.chunk`. The default is whole rows in chunks of about
        16 MiB. The values do not depend on the chunks.

    Returns
    -------
    xarray.DataArray
        float32 ``(y, x, wavelength)``, with the truth as lazy boolean ``(y, x)`` coordinates:
        ``leaf``, ``vein`` and ``scab``.

    Examples
    --------
    >>> cube = sx.simulate.apple_leaf(60, 80, 64)
    >>> cube.sizes["wavelength"], cube.scab.dims
    (64, ('y', 'x'))
    >>> sx.simulate.apple_leaf(10_000, 10_000).nbytes // 10**9  # lazy, so this is instant
    102
    """
    import dask.array

    shape = (whole("height", height, 1), whole("width", width, 1), whole("bands", bands, 1))
    leaf = _Leaf(shape, noise_level(noise), whole("seed", seed))
    positions = [
        dask.array.arange(size, chunks=(sizes,))
        for size, sizes in zip(shape, _chunk_sizes(chunks, shape), strict=True)
    ]

    def lazy(function: Any, index: str, dtype: type, name: str) -> Any:
        inputs = [item for pair in zip(positions, index, strict=False) for item in pair]
        meta: np.ndarray = np.empty((0,) * len(index), dtype)
        return dask.array.blockwise(
            function, index, *inputs, meta=meta, token=f"simulate-{name}", align_arrays=False
        )

    masks = {
        name: (_DIMS[:2], lazy(partial(leaf.mask, name), "yx", bool, name), {"long_name": meaning})
        for name, meaning in _MASKS.items()
    }
    return xr.DataArray(
        lazy(leaf.reflectance, "yxw", np.float32, "reflectance"),
        dims=_DIMS,
        coords={
            "y": np.arange(shape[0]),
            "x": np.arange(shape[1]),
            "wavelength": wavelength_coordinate(leaf.wavelength),
            **masks,
        },
        name="reflectance",
        attrs=simulated_attrs("apple_leaf", "reflectance"),
    )


def _chunk_sizes(chunks: Any, shape: tuple[int, int, int]) -> tuple[tuple[int, ...], ...]:
    from dask.array.core import normalize_chunks

    wanted = chunks
    if isinstance(chunks, str) and chunks == "auto":
        pixels = max(1, CHUNK_BYTES // (4 * shape[2]))
        wanted = (max(1, pixels // shape[1]), min(pixels, shape[1]), -1)
    try:
        if isinstance(chunks, dict):
            wanted = {_DIMS.index(dim): size for dim, size in chunks.items()}
        return normalize_chunks(wanted, shape, dtype=np.float32)
    except (ValueError, TypeError, ZeroDivisionError) as error:
        raise ArgumentError(
            f"chunks must be 'auto', a size, or sizes for 'y', 'x' and 'wavelength', "
            f"got {shown(chunks)}."
        ) from error


@dataclass(frozen=True)
class _Leaf:
    """Makes any block from its positions alone. No matrix products: their rounding varies."""

    shape: tuple[int, int, int]
    noise: float
    seed: int

    @property
    def wavelength(self) -> np.ndarray:
        return np.linspace(1000.0, 2500.0, self.shape[2])

    def mask(self, name: str, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return getattr(_scene(rows, columns, self.shape[:2], self.seed), name) > 0.5

    def reflectance(self, rows: np.ndarray, columns: np.ndarray, bands: np.ndarray) -> np.ndarray:
        at = _scene(rows, columns, self.shape[:2], self.seed)
        water = 0.62 * (1 + 0.06 * at.mottle + 0.16 * at.vein - 0.30 * at.scab)
        amounts = np.array([at.leaf, water * at.leaf, at.scab], np.float32).reshape(3, -1, 1)
        gain = np.where(at.leaf, 0.62 * at.light * (1 - 0.05 * at.scab), 0.04)
        gain, gloss = np.array([gain, at.gloss * at.leaf], np.float32).reshape(2, -1, 1)
        tissue, per_water, per_fungus = self._log_transmittances(self.wavelength[bands])

        # Each pixel's noise is a stretch of one pool, which is far quicker than fresh draws.
        pool = _noise_pool(self.seed, self.noise, self.shape[2])[bands[0] :]
        stretches = np.lib.stride_tricks.sliding_window_view(pool, bands.size)
        starts = _scrambled(rows[:, None] * self.shape[1] + columns).ravel()

        out = np.empty((starts.size, bands.size), np.float32)
        step = max(1, _TILE_VALUES // bands.size)
        for first in range(0, starts.size, step):
            part = slice(first, first + step)
            tile = np.multiply(amounts[0, part], tissue, out=out[part])
            tile += amounts[1, part] * per_water
            tile += amounts[2, part] * per_fungus
            np.exp(tile, out=tile)
            tile *= gain[part]
            tile += gloss[part]
            tile += stretches[starts[part]]
        return out.reshape(rows.size, columns.size, bands.size)

    @staticmethod
    def _log_transmittances(wavelength: np.ndarray) -> np.ndarray:
        # Water's overlapping tails darken everything past its first strong band.
        steps = 0.07 * np.tanh((wavelength - 1400) / 60) + 0.08 * np.tanh((wavelength - 1890) / 50)
        tissue = 0.15 + steps + 0.13 * absorption(CELLULOSE, wavelength)
        absorbances = [tissue, absorption(WATER, wavelength), absorption(_FUNGUS, wavelength)]
        return (-np.log(10) * np.array(absorbances)).astype(np.float32)


@lru_cache(maxsize=2)
def _noise_pool(seed: int, noise: float, bands: int) -> np.ndarray:
    rng = np.random.default_rng([seed, 1])
    return noise * rng.standard_normal(2**_NOISE_POOL_BITS + bands, np.float32)


def _scrambled(pixels: np.ndarray) -> np.ndarray:
    """A position in the noise pool for each pixel number: a multiply-xorshift hash."""
    mixed = (pixels.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    return (mixed >> np.uint64(64 - _NOISE_POOL_BITS)).astype(np.intp)


class _Scene(NamedTuple):
    """Maps on (y, x). `vein` and `scab` are strengths from 0 to 1; `mottle` is from -1 to 1."""

    leaf: np.ndarray
    vein: np.ndarray
    scab: np.ndarray
    mottle: np.ndarray
    light: np.ndarray
    gloss: np.ndarray


def _scene(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int], seed: int) -> _Scene:
    """The scene at some rows and columns of an image of `shape`."""
    rng = np.random.default_rng(seed)
    down = ((rows[:, None] + 0.5) / shape[0] - 0.5) * 1.5
    right = ((columns[None, :] + 0.5) / shape[1] - 0.5) * 2.0 - 0.06
    along = right * np.cos(_TILT) - down * np.sin(_TILT)
    across = right * np.sin(_TILT) + down * np.cos(_TILT) + 0.12 * along**2 - 0.03
    side = np.abs(across)

    from_base = np.clip((along / _HALF_LENGTH + 1) / 2, 0, 1)
    teeth = 1 + 0.035 * ((16 * (along - 0.5 * side)) % 1 - 0.5)
    half_width = 1.5 * from_base**0.65 * (1 - from_base) ** 0.95 * teeth
    blade = side < half_width
    stalk = (side < 0.016) & (along > -1.02) & (along < 0)

    midrib = np.exp(-((across / (0.020 - 0.014 * from_base)) ** 2))
    rib_phase = 4.6 * (along - 0.55 * side - 0.9 * side**2) + 0.4 * (across > 0)
    ribs = np.exp(-(((rib_phase % 1 - 0.5) / 0.05) ** 2)) * (1 - 1.2 * side).clip(0)
    vein = np.where(blade, np.maximum(midrib, 0.8 * ribs), stalk)

    # The blade arches on either side of the midrib and ripples between the ribs.
    ripple = np.sin(2 * np.pi * rib_phase) * side
    facing = 0.75 * np.sin(6.5 * across + 0.5) - 0.45 * along + 0.35 * ripple
    light = 0.80 + 0.22 * facing
    gloss = 0.05 * np.exp(-(((facing - 0.9) / 0.35) ** 2))

    scab = _lesions(along, across, rng) * blade
    return _Scene(blade | stalk, vein, scab, _waves(along, across, 9, rng), light, gloss)


def _lesions(along: np.ndarray, across: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    ragged = 1 + 0.3 * _waves(along, across, 38, rng)
    nearest = np.full(along.shape, np.inf)
    for a, c, radius in _LESIONS + rng.uniform(-1, 1, _LESIONS.shape) * (0.03, 0.02, 0.008):
        np.minimum(nearest, ((along - a) ** 2 + (across - c) ** 2) / radius**2, out=nearest)
    return np.clip(0.5 + 2.0 * (1 - np.sqrt(nearest) * ragged), 0, 1)


def _waves(a: np.ndarray, b: np.ndarray, frequency: float, rng: np.random.Generator) -> np.ndarray:
    """A smooth random field: a few plane waves, so that any part can be made by itself."""
    angles = np.arange(4) * np.pi / 4 + rng.uniform(0, 0.6, 4)
    waves = [
        np.sin(frequency * scale * (a * np.cos(angle) + b * np.sin(angle)) + phase)
        for angle, scale, phase in zip(angles, *rng.uniform(0.6, (1.4, 7), (4, 2)).T, strict=True)
    ]
    return np.mean(waves, axis=0)
