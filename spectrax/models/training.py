"""The spectra that a calibration learns from."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis, find_axis
from spectrax.base.errors import DataError
from spectrax.labels.per_spectrum import categories, per_spectrum
from spectrax.labels.sample_table import take_positions
from spectrax.models.new_spectra import fit_and_treat
from spectrax.pipeline.pipeline import Pipeline
from spectrax.stats.completeness import (
    complete_spectra,
    count_non_empty,
    too_few_spectra,
    warn_left_out,
)

_FEWEST = 3


@dataclass(frozen=True, eq=False)
class Training:
    """An in-memory (sample, band) `table`, with a row of `y` and perhaps a group for each.

    They are those at the flat positions `rows` among the `total` spectra that were given. y is
    0/1 indicators if it holds `classes`. The coordinates in `not_samples` identify no sample.
    """

    table: xr.DataArray
    axis: Axis
    y: np.ndarray
    groups: np.ndarray | None
    rows: np.ndarray
    total: int
    not_samples: Sequence[Hashable]
    classes: bool

    @classmethod
    def of(
        cls,
        spectra: xr.DataArray,
        axis: Axis,
        y: np.ndarray,
        groups: Any,
        names: Sequence[Hashable],
        classes: bool = False,
    ) -> Training:
        """The spectra whose row of `y` is complete. No others are read."""
        rows = np.flatnonzero(np.isfinite(y).all(axis=1))
        if rows.size < _FEWEST:
            every = " for every response" if y.shape[1] > 1 else ""
            raise DataError(
                f"A calibration needs at least {_FEWEST} spectra with a reference value{every}, "
                f"but {rows.size} of the {len(y)} have one."
            )
        if groups is not None:
            groups = per_spectrum(spectra, axis.dim, groups, "groups")
            groups = categories(groups, "groups")[0][rows]
            if (groups < 0).any():
                raise DataError(
                    f"{(groups < 0).sum()} of the calibration spectra have no group. Give each "
                    "one, or leave those spectra out."
                )
        names = [*names, *(spectra.dims if spectra.ndim > 2 else ())]
        table = rows_of(spectra, axis, rows).compute()
        return cls(table, find_axis(table, axis.key), y[rows], groups, rows, len(y), names, classes)

    def treated(self, pipeline: Pipeline) -> tuple[Pipeline, xr.DataArray, Axis]:
        return fit_and_treat(pipeline, self.table, self.axis, self.y)

    def complete_after(self, pipelines: Sequence[Pipeline]) -> Training:
        """Without the spectra that miss a band after any of these pre-treatments."""
        keep = np.ones(len(self.y), bool)
        for pipeline in pipelines:
            keep &= complete_spectra(self.treated(pipeline)[1].values)[1]
        if keep.all():
            return self
        if keep.sum() < _FEWEST:
            raise too_few_spectra("A calibration", _FEWEST, int(keep.sum()), keep.size)
        warn_left_out(int(keep.sum()), count_non_empty(self.table.values, keep))
        groups = None if self.groups is None else self.groups[keep]
        return replace(
            self, table=self.table[keep], y=self.y[keep], groups=groups, rows=self.rows[keep]
        )


def rows_of(spectra: xr.DataArray, axis: Axis, rows: np.ndarray) -> xr.DataArray:
    """The spectra at flat positions, as a table. A table keeps its own dimension's name."""
    others = tuple(d for d in spectra.dims if d != axis.dim)
    if len(others) == 1:
        return spectra.isel({others[0]: rows}).transpose(others[0], axis.dim)
    return take_positions(spectra, others, rows)
