"""Repairs of a push-broom image: dead detector elements and stripes."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.checks import flag, whole
from spectrax.base.errors import warn
from spectrax.engine.overlap import AlongLines
from spectrax.engine.stage import Stage
from spectrax.transforms.detector import (
    band_order,
    column_dim,
    lone_elements,
    on_elements,
    over_argument,
    per_element,
    sampled_lines,
    stuck_elements,
)
from spectrax.transforms.step import BaseStep, Given, Learned, Plan

# Of its band's level. An element that is off by less is a stripe, and worth keeping.
_HOT = 0.1


class _OnDetector(BaseStep):
    """The base of steps that treat each column and band of a push-broom by itself."""

    _prepares = True
    over: str

    def _columns(self, spectra: xr.DataArray, axis: Axis) -> Hashable:
        others = [dim for dim in spectra.dims if dim != axis.dim]
        return column_dim(self.name, spectra, others, self.over)


class RepairPixels(_OnDetector):
    """Fill the values that dead detector elements leave missing, from their neighbours.

    A missing value becomes the straight line between the nearest bands of its own pixel, plus
    what the nearest pixels to the left and right have above that line in their spectra, scaled
    to its brightness. All other values stay exactly as they are. Empty spectra stay empty, and a
    band stays missing where no neighbour has it.

    Parameters
    ----------
    widest : int
        The most pixels in a row that may miss a band and be filled.
    stuck : bool
        Whether to replace stuck and hot elements too: those that never change, and those that
        stand far out from the columns and bands around them. The step then learns which they
        are, from at most 512 lines that it reads at the call or in `Pipeline.fit`.
    over : str
        The scan direction. A dead element draws a line along it.

    Examples
    --------
    >>> line = [[1.0, 4.0, 3.0], [2.0, np.nan, 6.0], [3.0, 12.0, 9.0]]
    >>> xr.DataArray([line], dims=("y", "x", "wavelength")).nir.repair_pixels().values[0, 1]
    array([2., 8., 6.])
    """

    name = "repair_pixels"

    def __init__(self, *, widest: int = 4, stuck: bool = False, over: str = "y") -> None:
        self.widest = whole("widest", widest, 1)
        self.stuck = self._learns = flag("stuck", stuck)
        self.over = over_argument(over)

    def _learn(self, spectra: xr.DataArray, axis: Axis, y: np.ndarray | None) -> Learned:
        columns = self._columns(spectra, axis)
        sample = sampled_lines(spectra, axis, columns)
        faulty = stuck_elements(sample) | lone_elements(sample, _HOT)
        return {"faulty": per_element(faulty, spectra, axis, columns)}

    def _plan(self, given: Given) -> Plan:
        from spectrax.kernels.detector_faults import even_out, fill_gaps

        axis = given.axis
        columns = column_dim(self.name, given.spectra, given.other_dims, self.over)
        order = band_order(axis)
        arguments = order, axis.values[order], self.widest
        fill = AlongLines(fill_gaps, axis.size, arguments, reach=self.widest).across(columns)
        if not self.stuck:
            return Plan([fill])
        faulty = on_elements(self.name, given.learned["faulty"], given, columns)
        references = [np.zeros_like(faulty), np.where(faulty, np.nan, 1.0)]
        return Plan([Stage(even_out, axis.size, references=2), fill], references=references)


class Destripe(_OnDetector):
    """Even out the columns of a push-broom image: ``(x - offset) / gain`` for each element.

    Gains and offsets come from the differences between neighbouring columns, in at most 512 lines
    that are read at the call or in `Pipeline.fit`. What differs in every line is a stripe, as far
    as the scene's own spectra and edges do not explain it. Each band's gains average 1 and its
    offsets 0. A fitted pipeline applies the same ones to later scans from that camera.

    Parameters
    ----------
    widest : int
        The widest line, in pixels, that is taken for a stripe however much it stands out. A
        wider one that runs through the whole scan, such as a stem, is taken for an object.
    over : str
        The scan direction, along which the stripes run.

    Examples
    --------
    >>> leaf = sx.simulate.apple_leaf(40, 60, 32).compute()
    >>> striped = leaf + np.random.default_rng(0).normal(0, 0.01, (60, 32))
    >>> bool((striped.nir.destripe() - leaf).std() < 0.003)
    True
    """

    name = "destripe"
    uses_axis = False
    _learns = True

    def __init__(self, *, widest: int = 2, over: str = "y") -> None:
        self.widest = whole("widest", widest, 0, 20)
        self.over = over_argument(over)

    def _learn(self, spectra: xr.DataArray, axis: Axis, y: np.ndarray | None) -> Learned:
        from spectrax.transforms.stripes.estimate import find_stripes

        columns = self._columns(spectra, axis)
        sample = sampled_lines(spectra, axis, columns)
        if (stuck := stuck_elements(sample)).any():
            warn(
                f"{stuck.sum()} of the detector's elements never change, so destripe can correct "
                "only their level. Run repair_pixels(stuck=True) before it."
            )
        found = find_stripes(sample, stuck, self.widest)
        gain, offset = (per_element(values, spectra, axis, columns) for values in found)
        return {"gain": gain, "offset": offset}

    def _plan(self, given: Given) -> Plan:
        from spectrax.kernels.detector_faults import even_out

        columns = column_dim(self.name, given.spectra, given.other_dims, self.over)
        offset, gain = (
            on_elements(self.name, given.learned[key], given, columns) for key in ("offset", "gain")
        )
        return Plan([Stage(even_out, given.axis.size, references=2)], references=[offset, 1 / gain])
