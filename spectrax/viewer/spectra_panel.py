"""The spectra of a pixel and of regions, raw and treated, as the browser draws them."""

import secrets
import warnings
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from spectrax.axis.names import WAVENUMBER
from spectrax.axis.spectral_axis import Axis, band_runs, find_axis, joined_intervals
from spectrax.base.errors import DataError, SpectraxError, SpectraxWarning, warn
from spectrax.io.block_source import BlockSource, Key, as_dask
from spectrax.pipeline.pipeline import Pipeline
from spectrax.pipeline.planning import BoundStep, plan_steps
from spectrax.pipeline.running import fit_unfitted, measured
from spectrax.plot import canvas
from spectrax.viewer.cube_reader import CubeReader

# Steps learn from all of a cube up to this size.
_LEARN_FROM_ALL = 256 * 2**20


def typed_recipe(text: str, given: Pipeline) -> Pipeline:
    """The steps of `given` that `text` still starts with keep their arrays and their fit."""
    text = text.strip()
    for count in range(len(given), 0, -1):
        start = " | ".join(given.steps[:count])
        rest = text.removeprefix(start).lstrip()
        if text.startswith(start) and rest[:1] in ("", "|"):
            return Pipeline._of(given._steps[:count]).apply(rest[1:])
    return Pipeline(text)


class Treatment:
    """A pipeline, fitted to a cube once and then run on any of its pixels."""

    def __init__(self, reader: CubeReader, axis: Axis, pipeline: Pipeline) -> None:
        self._reader, self._dim = reader, axis.key
        steps = self._prepared(pipeline._steps)
        self._fitted = Pipeline._of(steps)
        reaches = [stage.reach for stage in plan_steps(steps, reader.cube, axis).stages]
        self._reach, self._passes = max([1, *reaches]), np.count_nonzero(reaches)
        nothing = _Part(reader, [np.arange(0)] * 2, np.empty(0))
        self.labels = self._treated(nothing, reader.cube.shape)

    @cached_property
    def axis(self) -> Axis:
        (dim,) = set(self.labels.dims) - set(self._reader.dims[:2])
        return find_axis(self.labels, self._dim if self._dim in self.labels.coords else dim)

    def raw_and_treated(self, picks: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Both as (rows, columns, bands), from one reading.

        The pixels stay in their place in a lazy cube of the full size. A reference for each
        column therefore finds its column, and a step finds its neighbours.
        """
        reader, dims = self._reader, self._reader.dims[:2]
        held, chunks = zip(*map(self._with_rim, picks, reader.shape), strict=True)
        values = reader.read([*held, np.arange(reader.shape[2])])
        by_dim = dict(zip(dims, chunks, strict=True))
        sizes = tuple(by_dim.get(dim, -1) for dim in reader.cube.dims)
        treated = self._treated(_Part(reader, held, values), sizes).variable
        wanted = treated.isel(dict(zip(dims, picks, strict=True))).transpose(*dims, ...)
        raw = values[np.ix_(*map(np.searchsorted, held, picks))]
        return raw, wanted.data.compute(scheduler="synchronous")

    def _treated(self, part: "_Part", chunks: tuple) -> xr.DataArray:
        """The lazy result for the whole cube, of which only `part` can be computed."""
        cube = self._reader.cube.copy(deep=False, data=as_dask(part, chunks))
        return self._fitted.transform(cube, dim=self._dim)

    def _with_rim(self, positions: np.ndarray, size: int) -> tuple[np.ndarray, tuple[int, ...]]:
        """The positions to read, and chunks that set them apart from the rest.

        Each step that looks at neighbours takes in one more chunk, which must be as wide as that.
        """
        tiles = np.minimum(np.arange(size) // self._reach, max(size // self._reach - 1, 0))
        needed = np.isin(np.arange(tiles[-1] + 1), tiles[positions])
        rings = needed.astype(int)
        for _ in range(self._passes):
            needed = np.convolve(needed, np.ones(3))[1:-1] > 0
            rings += needed
        edges = np.flatnonzero(np.diff(rings[tiles], prepend=-1, append=-1))
        return np.flatnonzero(needed[tiles]), tuple(np.diff(edges).tolist())

    def _prepared(self, steps: Sequence[BoundStep]) -> list[BoundStep]:
        """Fitted, and with any tile measured. That needs its own pixels, which no sample has."""
        cube, ready = self._reader.cube, []
        for placed in steps:
            ready.append(placed)
            if placed.is_fitted:
                ready = measured(ready, cube, self._dim)
            elif cube.nbytes <= _LEARN_FROM_ALL:
                ready = fit_unfitted(ready, cube, self._dim)
            else:
                ready = self._fit_to_sample(ready)
        return ready

    def _fit_to_sample(self, steps: Sequence[BoundStep]) -> list[BoundStep]:
        reader, cube = self._reader, self._reader.cube
        picks = reader.affordable(*map(np.arange, reader.shape[:2]))
        values = reader.read([*picks, np.arange(reader.shape[2])])
        dim, lines = reader.dims[reader.outer], picks[reader.outer]
        sample = cube.isel({dim: lines}).transpose(*reader.dims).copy(deep=False, data=values)
        warn(
            f"{steps[-1].name} learns from {len(lines):,} of the {cube.sizes[dim]:,} lines along "
            f"{dim}. Give explore a fitted Pipeline to use the whole cube."
        )
        return fit_unfitted(steps, sample.transpose(*cube.dims), self._dim)


class _Part(BlockSource):
    """Has the shape of the cube, but only the spectra at the rows and columns `held`."""

    def __init__(self, reader: CubeReader, held: Sequence[np.ndarray], values: np.ndarray) -> None:
        self.shape, self.dtype = reader.cube.shape, reader.cube.dtype
        self.identity = (secrets.token_hex(16),)
        self._axes, self._held, self._values = reader.cube.get_axis_num(reader.dims), held, values

    def read(self, key: Key) -> np.ndarray:
        down, across, bands = (key[axis] for axis in self._axes)
        rows, columns = (
            slice(*np.searchsorted(own, (part.start, part.stop)))
            for own, part in zip(self._held, (down, across), strict=True)
        )
        block = self._values[rows, columns, bands].transpose(np.argsort(self._axes))
        if block.shape != tuple(part.stop - part.start for part in key):
            raise DataError("The recipe needs the whole image. Apply it first, and explore that.")
        return block.astype(self.dtype)


class Pixels(NamedTuple):
    """Those of some rows and columns where `mask` is true."""

    rows: np.ndarray
    columns: np.ndarray
    mask: np.ndarray


class SpectraPanel:
    """Keeps the means that it last showed, so that a click reads no region again."""

    def __init__(self, reader: CubeReader, axis: Axis) -> None:
        self._reader, self._axis = reader, axis
        self.use(Pipeline())

    def use(self, pipeline: Pipeline) -> None:
        self._means: dict[Hashable, tuple[list[np.ndarray], Remarks]] = {}
        self._treatment, self._remarks = None, Remarks()
        if len(pipeline):
            with self._remarks.collecting():
                self._treatment = Treatment(self._reader, self._axis, pipeline)

    def refuse(self, error: Exception) -> None:
        """Show why there is no recipe, and no spectra of an earlier one."""
        self.use(Pipeline())
        self._remarks.errors.append(error_text(error))

    def described(self, lines: Sequence[tuple[str, Pixels]]) -> dict[str, Any]:
        """Both charts, with a line for each colour and its pixels, and any errors and notes."""
        keys = [tuple(part.tobytes() for part in pixels) for _, pixels in lines]
        self._means = {
            key: self._means.get(key) or self._mean(pixels)
            for key, (_, pixels) in zip(keys, lines, strict=True)
        }
        found = [self._means[key] for key in keys]
        remarks = [self._remarks, *(own for _, own in found)]

        def chart(i: int, spectra: xr.DataArray, axis: Axis, fallback: str) -> dict[str, Any]:
            drawn = [(c, m[i]) for (c, _), (m, _) in zip(lines, found, strict=True) if len(m) > i]
            return _chart(spectra, axis, fallback, drawn)

        treated = self._treatment
        return {
            "raw": chart(0, self._reader.cube, self._axis, "spectra"),
            "treated": treated and chart(1, treated.labels, treated.axis, "treated spectra"),
            "errors": list(dict.fromkeys(text for own in remarks for text in own.errors)),
            "notes": list(dict.fromkeys(text for own in remarks for text in own.notes)),
        }

    def _mean(self, pixels: Pixels) -> "tuple[list[np.ndarray], Remarks]":
        """The raw mean, and that of the treated spectra, as far as they can be had."""
        remarks, picks = Remarks(), [pixels.rows, pixels.columns]
        cubes: Sequence[np.ndarray] = ()
        if self._treatment is not None:
            with remarks.collecting():
                cubes = self._treatment.raw_and_treated(picks)
        if not cubes:
            with remarks.collecting():
                cubes = [self._reader.read([*picks, np.arange(self._axis.size)])]
        means = [_finite_mean(cube[pixels.mask]) for cube in cubes]
        if len(means) == 2 and np.isnan(means[1]).all() and not np.isnan(means[0]).all():
            remarks.notes.append("The recipe leaves no values of a spectrum that has some.")
        return means, remarks


class Remarks:
    """Errors and warnings as text. A notebook shows neither when they come from a widget."""

    def __init__(self) -> None:
        self.errors: list[str] = []
        self.notes: list[str] = []

    @contextmanager
    def collecting(self) -> Iterator[None]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SpectraxWarning)
            try:
                yield
            except Exception as error:  # a step of the user's own may raise anything
                self.errors.append(error_text(error))
        self.notes += [str(w.message) for w in caught if issubclass(w.category, SpectraxWarning)]


def error_text(error: Exception) -> str:
    return str(error) if isinstance(error, SpectraxError) else f"{type(error).__name__}: {error}"


def _finite_mean(table: np.ndarray) -> np.ndarray:
    present = np.isfinite(table)
    with np.errstate(invalid="ignore", over="ignore"):
        return table.sum(axis=0, dtype=np.float64, where=present) / present.sum(axis=0)


def _chart(
    spectra: xr.DataArray, axis: Axis, fallback: str, lines: Sequence[tuple[str, np.ndarray]]
) -> dict[str, Any]:
    """Titles and coloured lines for the browser, with None at gaps in the bands."""
    order, breaks = np.arange(axis.size), [start for start, _ in band_runs(axis.values)[1:]]
    if len(breaks) > axis.size / 5:  # shuffled bands, not a few detectors
        order = np.argsort(axis.values)
        after_gaps = np.unique(axis.values)[1:][~joined_intervals(axis.values)]
        breaks = np.searchsorted(axis.values[order], after_gaps).tolist()

    def listed(values: np.ndarray) -> list[float | None]:
        broken = np.insert(values[order], breaks, np.nan)
        return [
            v if ok else None for v, ok in zip(broken.tolist(), np.isfinite(broken), strict=True)
        ]

    name = spectra.attrs.get("long_name")
    title = name if isinstance(name, str) and name else spectra.name or fallback
    return {
        "title": with_units(title, spectra.attrs.get("units", "")),
        "axis": with_units(axis.name or "band", canvas.unit_of(axis)),
        "is_reversed": axis.unit == WAVENUMBER,
        "x": listed(axis.values),
        "lines": [{"colour": colour, "y": listed(values)} for colour, values in lines],
    }


def with_units(name: Any, units: Any) -> str:
    return str(name) if str(units).strip() in ("", "1") else f"{name} ({units})"
