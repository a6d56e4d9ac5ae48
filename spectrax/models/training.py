"""The spectra that a calibration learns from."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis, find_axis
from spectrax.base.errors import ArgumentError, DataError
from spectrax.engine.threads import thread_map
from spectrax.labels.per_spectrum import categories, per_spectrum
from spectrax.labels.sample_table import take_positions
from spectrax.models.treatments import Treated, Treatments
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
    `weights` are positive, with a mean of 1.
    """

    table: xr.DataArray
    axis: Axis
    y: np.ndarray
    groups: np.ndarray | None
    rows: np.ndarray
    total: int
    not_samples: Sequence[Hashable]
    classes: bool
    weights: np.ndarray | None = None
    _treatments: list[Treatments] = field(default_factory=list)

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

    def treated(self, pipeline: Pipeline, train: np.ndarray | None = None) -> Treated:
        """All spectra, after the pipeline has been fitted to those at `train`, or to all."""
        return self.treatments.of(pipeline, train)

    @property
    def treatments(self) -> Treatments:
        kept = self._treatments
        # A copy with other spectra or another y must not get the results of this one.
        if not (kept and kept[0].table is self.table and np.array_equal(kept[0].y, self.y)):
            self.expect(kept[0].pipelines if kept else [])
        return kept[0]

    def expect(self, pipelines: Sequence[Pipeline]) -> None:
        """Say which pre-treatments are to come, so that they can share their work."""
        self._treatments[:] = [Treatments(self.table, self.axis, self.y, pipelines)]

    def complete_after(self, pipelines: Sequence[Pipeline]) -> Training:
        """Without the spectra that miss a band after any of these pre-treatments."""
        self.expect(pipelines)
        complete = thread_map(lambda p: complete_spectra(self.treated(p)[1].values)[1], pipelines)
        keep = np.all(complete, axis=0)
        if keep.all():
            return self
        if keep.sum() < _FEWEST:
            raise too_few_spectra("A calibration", _FEWEST, int(keep.sum()), keep.size)
        warn_left_out(int(keep.sum()), count_non_empty(self.table.values, keep))
        return self.only(keep)

    def only(self, keep: np.ndarray) -> Training:
        """Some of the spectra, by mask or by position."""
        return replace(
            self,
            table=self.table[keep],
            y=self.y[keep],
            groups=None if self.groups is None else self.groups[keep],
            rows=self.rows[keep],
            weights=None if self.weights is None else self.weights[keep],
            _treatments=list(self._treatments),
        )

    def weighted(self, spectra: xr.DataArray, axis: Axis, weights: Any) -> Training:
        """With a weight for each of the given `spectra`. Those of weight 0 are left out."""
        values = per_spectrum(spectra, axis.dim, weights, "weights").values.ravel()[self.rows]
        if values.dtype.kind not in "biuf" or not (np.isfinite(values) & (values >= 0)).all():
            raise ArgumentError(
                "weights must hold a finite number, 0 or more, for each calibration spectrum."
            )
        if (count := np.count_nonzero(values)) < _FEWEST:
            raise DataError(
                f"A calibration needs at least {_FEWEST} spectra with a weight above 0, "
                f"but {count} have one."
            )
        values = values.astype(np.float64)
        weighted = replace(self, weights=values / values[values > 0].mean())
        return weighted if values.all() else weighted.only(values > 0)


def rows_of(spectra: xr.DataArray, axis: Axis, rows: np.ndarray) -> xr.DataArray:
    """The spectra at flat positions, as a table. A table keeps its own dimension's name."""
    others = tuple(d for d in spectra.dims if d != axis.dim)
    if len(others) == 1:
        return spectra.isel({others[0]: rows}).transpose(others[0], axis.dim)
    return take_positions(spectra, others, rows)
