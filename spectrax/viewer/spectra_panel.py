"""The spectra of a pixel and of regions, raw and treated, as the browser draws them."""

import warnings
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from spectrax.axis.runs import band_runs, joined_intervals
from spectrax.axis.spectral_axis import Axis
from spectrax.axis.units import WAVENUMBER
from spectrax.base.errors import SpectraxError, SpectraxWarning
from spectrax.pipeline.pipeline import Pipeline
from spectrax.plot import canvas
from spectrax.viewer.cube_reader import CubeReader
from spectrax.viewer.treated_pixels import Treatment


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
        "title": _with_units(title, spectra.attrs.get("units", "")),
        "axis": _with_units(axis.name or "band", canvas.unit_of(axis)),
        "is_reversed": axis.unit == WAVENUMBER,
        "x": listed(axis.values),
        "lines": [{"colour": colour, "y": listed(values)} for colour, values in lines],
    }


def _with_units(name: Any, units: Any) -> str:
    return str(name) if str(units).strip() in ("", "1") else f"{name} ({units})"
